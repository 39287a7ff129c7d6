"""Small models, reference data and peers for the tests."""

import os
import shutil
import subprocess
import tempfile
import textwrap
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kaimodels as km
from kaimodels.compiler.bionetgen.program import bionetgen_folder

DATA = Path(__file__).parent / "data"


class OnSiteGraphs(str):
    """The method "agents". A test that is given it gets the site-graph kernel for every model."""


SITE_GRAPHS = OnSiteGraphs("agents")
STOCHASTIC = ("ssa", "agents", SITE_GRAPHS)
ENGINES = ("ode", *STOCHASTIC)
PRELUDE = "from pysb import *\nimport sympy\nfrom kaimodels.declare import *\nModel()\n"

BIRTH_AND_DEATH = """
Monomer("A")
Rule("birth", None >> A(), Parameter("k_birth", 0))
Rule("death", A() >> None, Parameter("k_death", 0))
Initial(A(), Parameter("A_0", 0))
Observable("n", A())
"""
SWITCH = """
Monomer("A", ["s"], {"s": ["off", "on"]})
Rule("flip", A(s="off") | A(s="on"), Parameter("k_on", 1), Parameter("k_off", 0.5))
Initial(A(s="off"), Parameter("A_0", 200))
Observable("on", A(s="on"))
Observable("total", A())
"""
BRUSSELATOR = """
Monomer("X"), Monomer("Y")
Parameter("speed", 1), Parameter("b", 3)
Rule("feed", None | X(), speed, speed)
Rule("convert", X() >> Y(), Expression("conversion", b * speed))
Rule("amplify", X() + X() + Y() >> X() + X() + X(), Expression("amplification", 2 * speed))
Initial(X(), Parameter("X_0", 1))
Observable("x", X())
"""
# In polar coordinates about (3, 3): r' = rate·r(1 − r²), and θ' = 1 + shear·rate·(1 − r²). So
# θ − shear·ln r advances evenly, and is the asymptotic phase. A short, strong `push` moves x.
STUART_LANDAU = """
Monomer("X"), Monomer("Y"), Observable("x", X()), Observable("y", Y())
Parameter("rate", 0.02), Parameter("shear", 2), Parameter("push", 0), Parameter("speed", 1)
u, v = x - 3, y - 3
growth = rate * (1 - u**2 - v**2)
turn = 1 + shear * growth
Rule("x_up", None >> X(), Expression("x_gain", speed * (20 + push + growth * u - turn * v)))
Rule("y_up", None >> Y(), Expression("y_gain", speed * (20 + growth * v + turn * u)))
Rule("x_down", X() >> None, Expression("x_loss", speed * 20 / x))
Rule("y_down", Y() >> None, Expression("y_loss", speed * 20 / y))
Initial(X(), Parameter("X_0", 4)), Initial(Y(), Parameter("Y_0", 3))
defaults(rhythm="x")
"""


def model_of(source, name="model.py"):
    """Load rules, which in a .py file follow the usual imports and Model()."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        path.write_text(PRELUDE * name.endswith(".py") + textwrap.dedent(source), encoding="utf-8")
        return km.load(path)


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def assert_mean(samples, expected, sigmas=4.5, floor=1e-9):
    """The samples' mean is within sampling error of the expected value."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    gap = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gap <= sigmas * error + floor), (samples.mean(axis=0), expected, error)


def needs(*modules):
    """Skip without these peers, except under CI, where they must be there."""
    missing = [name for name in modules if not find_spec(name)]
    missing += ["perl"] if "bionetgen" in modules and not shutil.which("perl") else []
    return pytest.mark.skipif(bool(missing) and not os.environ.get("CI"), reason=f"needs {missing}")


def run_bionetgen(bngl, actions, folder):
    """Run BioNetGen itself, and return the stem of the files that it wrote."""
    (folder / "peer.bngl").write_text(f"{bngl}\n{actions}\n")
    command = ["perl", bionetgen_folder("") / "BNG2.pl", "peer.bngl"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / "peer"


def read_table(path):
    """A .gdat or .cdat file."""
    names = path.read_text().partition("\n")[0].split()[1:]
    return pd.DataFrame(np.loadtxt(path, ndmin=2), columns=names)


def network(starts, reactions):
    """A model from its start amounts and its reactions, as (reactants, products, rate)."""
    lines = ["from sympy import Max, Piecewise, exp, sin"]
    for i, amount in enumerate(starts):
        lines += [f'Monomer("S{i}"), Observable("x{i}", S{i}())']
        lines += [f'Initial(S{i}(), Parameter("start{i}", {amount}))']
    for j, (*sides, rate) in enumerate(reactions):
        left, right = (" + ".join(f"S{i}()" for i in side) or "None" for side in sides)
        kind = "Expression" if isinstance(rate, str) else "Parameter"
        lines += [f'Rule("r{j}", {left} >> {right}, {kind}("k{j}", {rate}))']
    return model_of("\n".join(lines))


def mild_network(seed, size=5):
    """Nothing is stiff. Rates k0 to k9 are numbers; the rest switch, saturate or pulse."""
    rng = np.random.default_rng(seed)
    reactions = [((), (i,), rng.uniform(0.1, 1)) for i in range(size)]
    reactions += [((i,), (), rng.uniform(0.1, 1)) for i in range(size)]
    for _ in range(2 * size):
        (a, b, c), level, moment = rng.permutation(size)[:3], rng.uniform(0.3, 2), rng.uniform(1, 7)
        rates = [
            f"Piecewise((1, time > {moment}), (0.1, True))",
            f"Piecewise((1, sin({moment} * time / 3) > 0.5), (0.01, True))",
            f"Max(0, 1 - x{c} / {level})",
            f"1 / (1 + (x{c} / {level}) ** {moment})",
            f"x{a} ** 3 / ({level} + x{a} ** 3)",
            f"exp(-((time - {moment}) / 0.1) ** 2)",
            f"exp(-x{b})",
        ]
        left, right = [((a,), (b,)), ((a, b), (c,)), ((a, a), (b,))][rng.integers(3)]
        reactions.append((left, right, str(rng.choice(rates))))
    return network(rng.uniform(0, 2, size) * (rng.random(size) < 0.7), reactions)
