"""Rates that switch, pulse or chatter under `ode`, against closed forms."""

import math

import numpy as np
import pytest
from helpers import model_of
from scipy.integrate import quad, solve_ivp

import kaimodels as km

pytestmark = pytest.mark.usefixtures("either_ode_kernel")

HEAD = """
from sympy import *
def when(condition, value=1, otherwise=0):
    return Piecewise((value, condition), (otherwise, True))
Monomer("A"), Monomer("B"), Monomer("Clock")
Observable("a", A()), Observable("b", B()), Observable("clock", Clock())
Rule("tick", None >> Clock(), Parameter("one", 1))
"""

# A rate in t, and its integral up to 240
PULSES = [
    ("when(t >= 100, 100)", 14_000),
    ("when(t > 0)", 240),
    ("when((Mod(t, 24) >= 7.3) & (Mod(t, 24) < 7.55))", 2.5),
    ("when(sin(2 * pi * t / 24) > 0.9999)", 240 * math.acos(0.9999) / math.pi),
    ("when(sin(t) * cos(t) > 0.49999)", 77 * math.acos(0.99998)),
    ("when(Abs(t - 53) < 1e-3)", 2e-3),
    ("when(t**2 - 100 * t + 2500 < 1e-4)", 0.02),
    ("when(Eq(floor(t), 77) | Eq(ceiling(t / 2), 50))", 3),
    ("Heaviside(t - 30) * Heaviside(30.01 - t)", 0.01),
    ("1 + sign(t - 200)", 80),
    ("floor(t / 100) + Mod(t, 2)", 420),
    ("when(t > 140, sqrt(t - 140))", 2000 / 3),
    ("when(t < 100, sqrt(100 - t))", 2000 / 3),
    ("when(t > 100, floor(300 / t))", 190),
    ("Max(0, t - 60)", 16_200),
    ("Max(0, 1 - 100 * Abs(t - 53))", 0.01),
    ("exp(-(((t - 53) / 0.01) ** 2))", 0.01 * math.sqrt(math.pi)),
    ("t / 1e4 + exp(-(((t - 153) / 1e-3) ** 2))", 2.88 + 1e-3 * math.sqrt(math.pi)),
    ("1 / (1 + ((t - 53) / 0.01) ** 8)", 0.0025 * math.pi / math.sin(math.pi / 8)),
    ("tanh(500 * (t - 53)) - tanh(500 * (t - 53.1))", 0.2),
    ("1 / (1 + exp(-300 * (t - 53))) / (1 + exp(300 * (t - 54)))", 1),
    ("1 / cosh(100 * (t - 53))", math.pi / 100),
    ("sin(pi * t / 24) ** 2000", 240 * math.comb(2000, 1000) / 2**2000),
    ("2 ** (-1e4 * (t - 53) ** 2)", 0.01 * math.sqrt(math.pi / math.log(2))),
]


@pytest.mark.parametrize("t", ["time", "clock"])
@pytest.mark.parametrize(("rate", "integral"), PULSES)
def test_no_window_or_pulse_is_stepped_over(t, rate, integral):
    model = model_of(f'{HEAD}t = {t}\nRule("make", None >> A(), Expression("k", {rate}))')
    few, many = (km.simulate(model, 240, dt=dt)["a"].values for dt in (240, 0.3))
    assert few[-1] == pytest.approx(integral, rel=3e-6)
    assert few[-1] == many[-1]


def test_every_function_is_integrated():
    rates = {
        "tan(x) + sinh(x) + cosh(x)": lambda x: math.tan(x) + math.exp(x),
        "asin(x) + 2 * acos(x)": lambda x: math.asin(x) + 2 * math.acos(x),
        "atan(x) + atanh(x)": lambda x: math.atan(x) + math.atanh(x),
        "asinh(x) + acosh(1 + x)": lambda x: math.asinh(x) + math.acosh(1 + x),
        "log(1 + x) + x**x + x**2.5": lambda x: math.log1p(x) + x**x + x**2.5,
        "4 + atan2(x - 0.3, x - 0.6)": lambda x: 4 + math.atan2(x - 0.3, x - 0.6),
        "Min(x, 0.5, 1 - x / 1.2) * (1 + x) ** -3": lambda x: (
            min(x, 0.5, 1 - x / 1.2) / (1 + x) ** 3
        ),
    }
    for rate, function in rates.items():
        model = model_of(f'{HEAD}x = clock\nRule("make", None >> A(), Expression("k", {rate}))')
        truth = quad(function, 0, 0.9, points=(0.3, 0.5, 0.6))[0]
        assert km.simulate(model, 0.9)["a"][-1] == pytest.approx(truth, rel=1e-6), rate


def test_a_rate_switches_on_and_fills_an_empty_pool_from_a_large_one():
    model = model_of(f"""{HEAD}
Initial(A(), Parameter("A_0", 1e6))
Rule("convert", A() >> B(), Expression("k", when(clock >= 60, 0.02)))""")
    result = km.simulate(model, 100, dt=5)
    truth = -1e6 * np.expm1(-0.02 * np.maximum(result["time"] - 60, 0))
    np.testing.assert_allclose(result["b"], truth, rtol=1e-6, atol=1e-6)


def test_an_amount_that_peeps_over_a_threshold_is_seen():
    model = model_of(f"""{HEAD}
Monomer("C"), Initial(C(), Parameter("C_0", 1))
Rule("rise", C() >> A(), one), Rule("fall", A() >> None, one)
Rule("count", None >> B(), Expression("k", when(a > 0.9999 * exp(-1))))""")
    above = km.simulate(model, 50, rtol=1e-10)["b"][-1]
    assert above == pytest.approx(2 * math.sqrt(2e-4), rel=1e-4)


@pytest.mark.parametrize(
    "source",
    [
        "when(a < 5, 10)",
        "when(a >= 5, 0, 10)",
        "10 * Heaviside(5 - a)",
        "Max(0, 10 - 10 * floor(a / 5))",
    ],
)
def test_a_rate_that_chatters_slides_along_its_threshold_and_leaves_it(source):
    model = model_of(f"""{HEAD}
Rule("make", None >> A(), Expression("k", {source}))
Rule("convert", A() >> B(), Expression("loss", time / 10))""")
    result = km.simulate(model, 30, dt=0.5)
    t = result["time"].values

    def free(start, amount):
        slope = lambda t, a: 10 - t * a / 10  # noqa: E731
        solution = solve_ivp(
            slope, (start, 30), [amount], rtol=1e-11, atol=1e-12, dense_output=True
        )
        return solution.sol(np.maximum(t, start))[0]

    truth = np.where(t < 1, np.minimum(free(0, 0), 5), free(20, 5))
    np.testing.assert_allclose(result["a"], truth, rtol=1e-6)
    converted = result["b"].sel(time=20) - result["b"].sel(time=10)
    assert converted == pytest.approx(75, rel=1e-6)
    assert result.attrs["events"] < 5000


@pytest.mark.parametrize("removal", ["when(a > 0, 3 / a)", "3 / (1e-14 + a)"])
def test_removal_at_a_constant_rate_stops_at_zero(removal):
    model = model_of(f"""{HEAD}
Initial(A(), Parameter("A_0", 4)), Rule("make", None >> A(), Parameter("supply", 1))
Rule("remove", A() >> B(), Expression("k", {removal}))""")
    for supply in (0, 1):
        result = km.simulate(model.with_parameters(supply=supply), 10, dt=0.25)
        t = result["time"]
        np.testing.assert_allclose(result["a"], np.maximum(4 - (3 - supply) * t, 0), atol=1e-7)
        np.testing.assert_allclose(result["b"], np.minimum(3 * t, 4 + supply * t), atol=1e-7)


def test_equal_amounts_in_one_switch_do_not_hide_a_window_in_another():
    model = model_of(f"""{HEAD}
Monomer("C"), Observable("c", C())
Rule("make_a", None | A(), one, one), Rule("make_b", None | B(), one, one)
Rule("count", None >> C(), Expression("k", Min(a, b) + when(Abs(time - 13) < 1e-3, 500)))""")
    assert km.simulate(model, 20)["c"][-1] == pytest.approx(20, rel=1e-7)


def test_twins_that_several_switches_compare_do_not_hang():
    model = model_of(f"""{HEAD}
lead = 1 / (1 + exp(b - a)) - 0.5
Expression("k", 1 + Max(a, b) / 10 + when(lead > 0, lead) + when(lead < 0, -lead))
Rule("make_a", None >> A(), k), Rule("make_b", None >> B(), k)""")
    assert km.simulate(model, 100)["a"][-1] == pytest.approx(10 * math.expm1(10), rel=1e-5)


def test_endless_switching_is_refused_by_name():
    model = model_of(
        f'{HEAD}Rule("flicker", None >> A(), Expression("k", when(sin(1e7 * time) > 0)))'
    )
    with pytest.raises(km.SimulationError, match="rule 'flicker' chatters"):
        km.simulate(model, 100)


def test_a_negative_rate_within_a_brief_window_is_reported():
    model = model_of(
        f'{HEAD}Rule("make", None >> A(), Expression("k", when(Abs(time - 53) < 0.01, -1, 1)))'
    )
    with pytest.raises(km.SimulationError, match=r"'make' is -1 at time 52\.99"):
        km.simulate(model, 100)


@pytest.mark.parametrize("t", ["time", "clock"])
@pytest.mark.parametrize("window", ["(t > 50.3) & (t < 50.3 + w)", "(t - 50.3) ** 2 < w**2 / 4"])
def test_a_loose_tolerance_loses_nothing_of_a_narrow_window(t, window):
    rule = f'Rule("make", None >> A(), Expression("k", when({window}) / w))'
    model = model_of(f'{HEAD}t, w = {t}, Parameter("w", 1)\n{rule}')
    result = km.simulate(model, 100, dt=50, rtol=1e-3, over={"w": [1e-7, 1e-5, 1e-2]})
    np.testing.assert_allclose(result["a"][:, -1], 1, rtol=1e-5)


NET_RATES = """
begin parameters
speed 1
end parameters
begin molecule types
U()
V()
end molecule types
begin seed species
U() 0.5
V() 1.5
end seed species
begin observables
Molecules u U()
Molecules v V()
end observables
begin functions
du() = speed * (v - 0.5)
dv() = speed * (0.5 - u)
end functions
begin reaction rules
0 -> U() du()
0 -> V() dv()
end reaction rules
"""


def test_a_net_rate_may_leave_zero_backwards_and_take_amounts_below_it():
    model, protocol = model_of(NET_RATES, "circle.bngl"), km.Pulse("speed", 1, 4, 1)
    with pytest.warns(km.KaimodelsWarning, match="run backwards"):
        result = km.simulate(model, 20, dt=0.5, over={"speed": [1e-3, 1, 2]}, protocol=protocol)
    pulsed = (result["time"] - 4).clip(0, 1)
    phases = result["speed"] * (result["time"] - pulsed) + pulsed
    np.testing.assert_allclose(result["u"], 0.5 + np.sin(phases), atol=2e-6)
    np.testing.assert_allclose(result["v"], 0.5 + np.cos(phases), atol=2e-6)


@pytest.mark.filterwarnings("ignore:.*run backwards")
def test_beside_net_rates_a_vanished_amount_has_a_root_and_a_negative_one_has_none():
    text = NET_RATES.replace("speed * (v - 0.5)", "-speed * u")
    fading = model_of(text.replace("speed * (0.5 - u)", "u^1.5"), "fading.bngl")
    result = km.simulate(fading, 100, over={"speed": np.geomspace(1, 1000, 12)})
    np.testing.assert_allclose(
        result["v"][:, -1], 1.5 + 0.5**1.5 / 1.5 / result["speed"], rtol=1e-6
    )
    text = NET_RATES.replace("speed * (v - 0.5)", "-speed")
    with pytest.raises(km.SimulationError, match=r"is nan at time 0\.5"):
        km.simulate(model_of(text.replace("speed * (0.5 - u)", "u^1.5"), "falling.bngl"), 1)
