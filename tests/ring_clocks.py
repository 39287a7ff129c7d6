"""A molecule that steps round a ring of states at one rate: a clock whose precision is known.

`python tests/ring_clocks.py` prints how often the estimates hold the truth.
"""

import numpy as np
import pandas as pd

import kaimodels as km

PERIOD = 24
FORMS = {
    "cosine": lambda turns: np.cos(2 * np.pi * turns),
    "sawtooth": lambda turns: turns,
    "square": lambda turns: 1.0 * (turns < 0.5),
}


def truth(states):
    """A cycle is a sum of exponential steps; the autocorrelation decays as the slowest mode."""
    rate = states / PERIOD
    return {
        "period_sd": np.sqrt(states) / rate,
        "correlation_time": 1 / (rate * (1 - np.cos(2 * np.pi / states))),
    }


def trace(states, cycles, seed, form="cosine", noise=0.0):
    random = np.random.default_rng(seed)
    steps = random.exponential(PERIOD / states, states * cycles).cumsum()
    times = np.arange(0, steps[-1], PERIOD / 96)
    values = FORMS[form](np.searchsorted(steps, times) % states / states)
    return pd.Series(values + noise * random.normal(size=len(times)), times)


def scores(states, cycles, count, **options):
    """By measure: the share with a value, its mean over the truth, and the share in two errors."""
    found = pd.DataFrame(
        [dict(km.rhythm(trace(states, cycles, seed, **options), after=0)) for seed in range(count)]
    )
    return {
        name: (
            found[name].notna().mean(),
            found[name].mean() / true,
            (abs(found[name] - true) < 2 * found[f"{name}_se"]).sum() / found[name].count(),
        )
        for name, true in truth(states).items()
    }


if __name__ == "__main__":
    for cycles in (50, 400):
        for options in ({}, {"form": "sawtooth"}, {"form": "square"}, {"noise": 0.3}):
            found = scores(200, cycles, 200, **options)
            print(
                cycles, options, {name: np.round(each, 2).tolist() for name, each in found.items()}
            )
