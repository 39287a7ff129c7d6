"""Made-up fits with known truths, for the tests of `fit` and for benchmarks/coverage.py."""

import functools
import warnings

import numpy as np
import pandas as pd
from helpers import model_of

import kaimodels as km

# A is made, turns into B, and B decays.
CHAIN = """
Monomer("A"), Monomer("B")
parameter("v", 0), parameter("k1", 1), parameter("k2", 0.2), parameter("A0", 1)
Rule("make", None >> A(), v), Rule("turn", A() >> B(), k1), Rule("decay", B() >> None, k2)
Initial(A(), A0)
Observable("a", A()), Observable("b", B())
"""
TRUTH = {"k1": 0.8, "k2": 0.25}


@functools.cache
def chain(prelude=""):
    return model_of(prelude + CHAIN)


def a_at(times, k1=0.8, start=1.0):
    return start * np.exp(-k1 * times)


def b_at(times, k1=0.8, k2=0.25, start=1.0):
    return start * k1 / (k1 - k2) * (np.exp(-k2 * times) - np.exp(-k1 * times))


def fitted(model, data, free=(), **options):
    """From the given values alone, unless `starts` says otherwise, and with no warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.KaimodelsWarning)
        return km.fit(model, data, free, **{"starts": 1, "jobs": 1, "seed": 1} | options)


def estimates(result, names=TRUTH):
    """For each name: the value, and the ends of its interval."""
    own = result.isel(model=0).sel(name=list(names))
    return np.column_stack([own["value"], own["low"], own["high"]])


def _series(random, counts, sigmas=(0.02, 0.02)):
    a, b = (np.linspace(0.3, 8, count + 2)[1:-1] for count in counts)
    parts = {"a": (a / 2, a_at), "b": (b, b_at)}
    return pd.concat(
        pd.DataFrame({"time": times, name: truth(times) + random.normal(0, sigma, len(times))})
        for (name, (times, truth)), sigma in zip(parts.items(), sigmas, strict=True)
    )


def _gels(random, gels, lanes, noise_follows_gain=True):
    parts, times = [], np.geomspace(0.2, 10, lanes)
    for gel in range(gels):
        gain = 100 * random.lognormal(0, 0.7)
        noise = random.normal(0, 0.015, lanes) * (gain if noise_follows_gain else 100)
        values = gain * b_at(times) + random.uniform(0, 20) + noise
        parts.append(pd.DataFrame({"experiment": f"g{gel}", "time": times, "b": values}))
    return pd.concat(parts)


def _bars(random):
    times, bars = np.linspace(0.3, 10, 8), random.uniform(0.005, 0.05, 8)
    return {"time": times, "b": b_at(times) + random.normal(0, bars), "b_sem": bars}


def _logs(random):
    times = np.linspace(0.3, 25, 8)
    return {"time": times, "b": b_at(times) * random.lognormal(0, 0.1, 8)}


TUBE = {"method": "ssa", "intervals": "curvature"}
DESIGNS = {
    "one series of 6": (lambda r: _series(r, (0, 6)).drop(columns="a"), {}),
    "two series of 6, with sigmas 1:5": (lambda r: _series(r, (6, 6), (0.05, 0.01)), {}),
    "15 values, and 1 of another series": (lambda r: _series(r, (1, 15)), {}),
    "12 values, and 3 of another series": (lambda r: _series(r, (3, 12)), {}),
    "8 scaled gels of 4 lanes": (lambda r: _gels(r, 8, 4), {"scale": "b@each"}),
    "the same, with noise that ignores the scale": (
        lambda r: _gels(r, 8, 4, noise_follows_gain=False),
        {"scale": "b@each"},
    ),
    "6 scaled gels of 8 lanes": (lambda r: _gels(r, 6, 8), {"scale": "b@each"}),
    "8 values with error bars": (_bars, {"errors": "bars"}),
    "8 values with errors on a log scale": (_logs, {"errors": "log"}),
    "stochastic, as a test tube": (lambda r: _series(r, (10, 10)), TUBE),
    "stochastic, with 120 molecules": (lambda r: _series(r, (10, 10)), TUBE | {"volume": 0.2}),
}


def covered(design, seed, intervals="profile"):
    """Whether the interval of each rate holds the truth, in one set of data."""
    make, options = DESIGNS[design]
    options = {"intervals": intervals, "seed": seed} | options
    result = fitted(
        chain("defaults(volume=1)"), make(np.random.default_rng(seed)), list(TRUTH), **options
    )
    _, low, high = estimates(result).T
    return (low <= list(TRUTH.values())) & (list(TRUTH.values()) <= high)
