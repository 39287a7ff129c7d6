"""Tiny, huge and negative amounts under `ode`, at its default tolerances."""

import numpy as np
import pytest
from helpers import model_of
from scipy.integrate import solve_ivp
from scipy.special import wrightomega

import kaimodels as km

pytestmark = pytest.mark.usefixtures("either_ode_kernel")

HEAD = """
Monomer("A"), Monomer("B"), Monomer("Water")
Observable("a", A()), Observable("b", B())
Initial(A(), Parameter("A_0", 0)), Initial(B(), Parameter("B_0", 0))
Initial(Water(), Parameter("Water_0", 55.5))
Parameter("one", 1), Parameter("k", 1)
"""


@pytest.mark.parametrize("water", [0, 55.5, 6e23])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_each_species_is_as_accurate_whatever_its_scale(scale, water):
    model = model_of(f'{HEAD}Rule("decay", A() >> None, one), Rule("turnover", None | B(), k, one)')
    scale *= 1e6 if water > 1e20 else 1
    result = km.simulate(model.with_parameters(A_0=scale, k=scale, Water_0=water), 10, dt=1)
    np.testing.assert_allclose(result["a"], scale * np.exp(-result["time"]), rtol=3e-6)
    np.testing.assert_allclose(result["b"], -scale * np.expm1(-result["time"]), rtol=1e-6)


@pytest.mark.parametrize("seed", [{"A_0": 1e-15, "k": 0}, {"k": 1e-15}])
def test_growth_from_a_trace_or_from_nothing_comes_on_time(seed):
    model = model_of(
        f'{HEAD}Rule("seed", B() >> A(), k), Rule("grow", A() + B() >> A() + A(), one)'
    )
    result = km.simulate(model.with_parameters(B_0=1, **seed), -np.log(1e-15))
    assert result["a"][-1] == pytest.approx(0.5, rel=1e-5)


def test_a_population_returns_from_a_deep_trough():
    model = model_of(f'{HEAD}Rule("kill", A() >> None, k), Rule("grow", A() >> A() + A(), one)')
    result = km.simulate(model.with_parameters(A_0=1, k=2), 80, protocol=km.Step("k", 0, at=40))
    assert result["a"][-1] == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("atol", [None, 1e-6])
@pytest.mark.parametrize("half", [1e3, 1e-4, 1e-9, 1e-15])
def test_saturated_removal_stops_at_zero(half, atol):
    model = model_of(f'{HEAD}Rule("remove", A() >> B(), Expression("rate", 1e6 / (k + a)))')
    result = km.simulate(model.with_parameters(A_0=1e6, k=half), 10, dt=0.4, atol=atol)
    truth = half * wrightomega(np.log(1e6 / half) + 1e6 * (1 - result["time"].values) / half)
    np.testing.assert_allclose(result["a"], truth, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(result["b"], 1e6 - truth, rtol=1e-6, atol=1e-5)


def test_rounding_in_a_formula_does_not_stall_a_species_that_it_feeds():
    model = model_of(f"""{HEAD}
Rule("convert", A() >> B(), one), Monomer("C"), Observable("c", C())
Rule("leak", None >> C(), Expression("r", sympy.Abs(A_0 - a - b) + 1 - sympy.cos(time / 100)))""")
    result = km.simulate(model.with_parameters(A_0=3), 20)
    assert result["c"][-1] == pytest.approx(20 - 100 * np.sin(0.2), rel=1e-6)
    assert result.attrs["events"] < 3000


def test_a_step_at_1e20_is_instant():
    model = model_of(f"""{HEAD}
Monomer("Half"), Monomer("Full"), Observable("full", Full())
Rule("first", A() + B() >> Half(), Parameter("on", 3e6))
Rule("second", Half() + B() >> Full(), Parameter("instant", 1e20))
Rule("release", Full() >> A() + B() + B(), Parameter("off", 100))
Rule("loss", Full() >> B() + B(), one)""")
    result = km.simulate(model.with_parameters(A_0=1, B_0=2.5), 10, dt=1)

    def slopes(_, y):
        bound = 3e6 * y[0] * (2.5 - 2 * y[1]) - 100 * y[1]
        return [-bound, bound - y[1]]

    truth = solve_ivp(slopes, (0, 10), [1, 0], "LSODA", result["time"], rtol=1e-11, atol=1e-18).y
    np.testing.assert_allclose([result["a"], result["full"]], truth, rtol=1e-5)


def test_an_amount_that_grows_without_bound_is_reported():
    model = model_of(f'{HEAD}Rule("explode", A() + A() >> A() + A() + A(), Parameter("two", 2))')
    with pytest.raises(km.SimulationError, match=r"failed at time (1|0\.9999).*without bound"):
        km.simulate(model.with_parameters(A_0=1), 2)


@pytest.mark.parametrize("atol", [1e-4, 1e-6])
def test_an_atol_above_amounts_that_matter_does_no_harm(atol):
    """Free KaiA falls to 4e-11, and binds at 1e20."""
    coarse, fine = (km.simulate("vanzon", 100, atol=each) for each in (atol, None))
    np.testing.assert_allclose(coarse["phosphorylation"], fine["phosphorylation"], atol=1e-3)


def test_a_counter_below_zero_is_read_as_it_is():
    model = model_of(f"""{HEAD}
Monomer("Debt"), Observable("debt", Debt())
Initial(Debt(), Parameter("Debt_0", -10, nonnegative=False))
Rule("repay", None >> Debt(), one), Rule("record", Debt() >> Debt() + B(), one)
Rule("worry", None >> A(), Expression("rate", sympy.Max(0, -debt) + sympy.Abs(b)))""")
    result = km.simulate(model, 15)
    final = [result[name][-1] for name in ("debt", "b", "a")]
    assert final == pytest.approx([5, -37.5, 50 + 562.5], rel=1e-6)


@pytest.mark.parametrize("span", [60, 80, 200])
def test_what_multiplies_regrows_from_a_deep_trough(span):
    model = model_of(f"""{HEAD}
Rule("die", A() >> None, one), Rule("divide", A() >> A() + A(), k)""").with_parameters(A_0=1, k=0)
    result = km.simulate(model, 2 * span, protocol=km.Step("k", 2, at=span))
    assert result["a"][-1] == pytest.approx(1, rel=1e-6 * span)


def test_a_seed_far_below_all_else_is_followed():
    model = model_of(f"""{HEAD}
Rule("divide", A() >> A() + A(), one)""")
    result = km.simulate(model.with_parameters(A_0=1e-30, B_0=1), 60)
    assert result["a"][-1] == pytest.approx(1e-30 * np.exp(60), rel=1e-5)


def test_removal_of_order_one_half_stops_at_zero():
    model = model_of(f'{HEAD}Rule("remove", A() >> B(), Expression("rate", 1 / sympy.sqrt(a)))')
    result = km.simulate(model.with_parameters(A_0=1), times=[1, 2, 5])
    np.testing.assert_allclose(result["b"], [0.75, 1, 1], atol=1e-7)
