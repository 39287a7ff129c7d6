"""Steady states, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import BIRTH_AND_DEATH, BRUSSELATOR, PRELUDE, SWITCH, model_of

import kaimodels as km
from kaimodels.analysis.oscillation.attractors import find_attractors
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import settings_for
from kaimodels.simulation.solve import solve

# dx/dt = −(x − 1)(x − 2)(x − 3), beside a store that fills from X, and can grow by itself
BISTABLE = model_of("""
Monomer("X"), Monomer("Store")
Observable("x", X()), Observable("store", Store())
Parameter("fill", 0), Parameter("leak", 0), Parameter("breed", 0), Parameter("limit", 10)
Rule("make", None >> X(), Expression("making", 6 + 6 * x**2))
Rule("lose", X() >> None, Expression("losing", 11 + x**2))
Rule("fills", None >> Store(), Expression("filling", fill * sympy.sqrt(limit - x)))
Rule("leaks", Store() >> None, leak)
Rule("breeds", Store() >> Store() + Store(), breed)
Initial(X(), Parameter("X_0", 1.5)), Initial(Store(), Parameter("Store_0", 1))
""")


def steady(model, **over):
    return km.scan(model, steady=True, jobs=1, **over).squeeze()


def test_a_dose_response_from_the_shell(write, shell):
    write("switch.py", PRELUDE + SWITCH)
    shell("scan switch.py --over k_on=0,1e-6:1e6:5:log --over k_off=1e-7,1 --steady -o out")
    table = pd.read_csv("out/scan.csv")
    assert list(table) == ["model", "k_on", "k_off", "on", "total", "steady", "reason"]
    assert table["steady"].all()
    share = table["k_on"] / (table["k_on"] + table["k_off"])
    np.testing.assert_allclose(table["on"], 200 * share, rtol=1e-6)
    stored = km.load_result("out/scan.nc")
    assert km.repeat(stored).identical(stored)
    assert km.plot(stored).axes[0].get_xscale() == "symlog"


def test_the_state_is_the_one_that_the_run_reaches():
    found = steady(BISTABLE, X_0=[0, 1.9999, 2.0001, 9])
    np.testing.assert_allclose(found["x"], [1, 1, 3, 3], rtol=1e-6)


def test_a_slow_drift_is_not_rest():
    found = steady(BISTABLE.with_parameters(fill=1e-9), leak=[1e-9, 1e-12, 0])
    np.testing.assert_allclose(found["store"], [3, np.nan, np.nan], rtol=1e-6)
    assert list(found["reason"].values[[0, 2]]) == ["", "grows without bound"]
    assert steady(BISTABLE, leak=[1e-13])["reason"] == "still drifts"
    np.testing.assert_allclose(found["x"], 1, rtol=1e-6)
    assert steady(BISTABLE, fill=[1], output="x")["steady"]


def test_growth_decay_and_failure():
    assert steady(BISTABLE, breed=[1])["reason"] == "grows without bound"
    rates = np.geomspace(1e-6, 1e6, 25)
    decayed = steady(model_of(BIRTH_AND_DEATH).with_parameters(A_0=5), k_death=[0, *rates])
    np.testing.assert_allclose(decayed["n"], [5, *0 * rates], atol=1e-9)
    with pytest.warns(km.KaimodelsWarning, match="1 of 2 points failed"):
        found = steady(BISTABLE.with_parameters(fill=1, leak=1), limit=[1.2, 5])
    assert "'fills'" in found["failure"][0].item()
    assert list(found["reason"].values) == ["failed", ""]
    np.testing.assert_allclose(found["store"], [np.nan, 2], rtol=1e-6)


def test_an_unstable_fixed_point_is_no_steady_state_and_a_slow_spiral_is_one():
    found = steady(model_of(BRUSSELATOR), b=[1, 1.99, 2.01, 3])
    np.testing.assert_allclose(found["x"], [1, 1, np.nan, np.nan], rtol=1e-6)
    assert list(found["reason"].values) == ["", "", "oscillates", "oscillates"]
    assert "oscillates" in [each.get_label() for each in km.plot(found).axes[0].lines]


def test_a_drive_is_not_mistaken_for_rest_and_a_late_switch_is_waited_for():
    model = model_of(
        BIRTH_AND_DEATH
        + """
from pysb.core import time
wave = Parameter("wave", 0) * sympy.sin(2 * sympy.pi * time)
Rule("feed", None >> A(), Expression("feeding", wave + sympy.Piecewise((2, time > 1e3), (1, True))))
"""
    )
    found = steady(model.with_parameters(k_death=1), wave=[0, 1])
    np.testing.assert_allclose(found["n"], [2, np.nan], rtol=1e-6)
    assert found["reason"][1] == "oscillates"


def test_sets_go_on_from_states_of_their_own():
    settings, names = settings_for(BISTABLE), list(BISTABLE.values)
    values = np.tile(BISTABLE.value_array, (3, 1))
    values[:, names.index("X_0")] = 0, 5, 5
    starts = solve(Run(BISTABLE, settings, 100, 100), values).finals
    values[:, names.index("X_0")], values[2, names.index("breed")] = 0, 1
    found = find_attractors(BISTABLE, settings, values, starts)
    np.testing.assert_allclose([each.levels["x"] for each in found[:2]], [1, 3], rtol=1e-6)
    assert [each.kind for each in found] == ["steady", "steady", "grows without bound"]


def test_a_stochastic_method_is_refused_with_a_way_out():
    with pytest.raises(km.UnsupportedError, match="--method ode"):
        steady(model_of(SWITCH), k_on=[1], method="ssa")


def test_rest_at_a_weakly_damped_focus_costs_no_steps():
    model = model_of(BRUSSELATOR).with_parameters(b=1.95)
    short, long = (km.simulate(model, until, dt=until / 10) for until in (2e3, 2e5))
    assert long.attrs["events"] < 2 * short.attrs["events"]
    assert long["x"][-1] == pytest.approx(1, abs=1e-9)
