"""Formulas cost time in proportion to their size as written: each of these would take hours."""

import math

import numpy as np
import pytest
import sympy
from helpers import ENGINES, assert_mean, model_of
from scipy.integrate import solve_ivp

import kaimodels as km


def converting(*functions):
    """100 molecules turn to P at the rate f()."""
    blocks = {
        "parameters": "k 1",
        "molecule types": "A(s~u~p)",
        "seed species": "A(s~u) 100",
        "observables": "Molecules P A(s~p)",
        "functions": "\n".join(functions),
        "reaction rules": "A(s~u) -> A(s~p) f()",
    }
    text = "".join(f"begin {name}\n{body}\nend {name}\n" for name, body in blocks.items())
    return model_of(text, "model.bngl")


def steps(template):
    text = "1"
    for n in range(150, 0, -1):
        text = template.format(n=n, value=(n - 1) % 3 + 1, rest=text)
    return f"f() = {text}"


def chain(depth):
    yield "g0() = min(9, max(-9, P / 50 - k))"
    yield from (f"g{n + 1}() = (g{n}() + sqrt(g{n}()^2 + 0.01)) / 2" for n in range(depth))
    yield f"f() = g{depth}()"


def chain_rate(p, depth=30):
    g = p / 50 - 1
    for _ in range(depth):
        g = (g + math.sqrt(g * g + 0.01)) / 2
    return g


CASES = {
    "ifs in else": ([steps("if(P<{n},{value},{rest})")], lambda p: p // 1 % 3 + 1),
    "ifs in then": ([steps("if(P>={n},{rest},{value})")], lambda p: p // 1 % 3 + 1),
    "ifs in a condition": (
        [
            "a() = " + "+".join(f"if(P>={10 * n},if(P<{10 * n + 5},1,0),0)" for n in range(20)),
            "f() = if(a() * k * (P - 7) > 0, 2, 1)",
        ],
        lambda p: 2 if p % 10 < 5 and p > 7 else 1,
    ),
    "shared at every level": (list(chain(30)), chain_rate),
}


@pytest.mark.parametrize("case", CASES)
def test_large_formulas_give_their_answers_and_are_stored(case, tmp_path):
    functions, rate = CASES[case]
    result = km.simulate(converting(*functions), 1, dt=1)
    truth = solve_ivp(
        lambda _, p: (100 - p) * rate(p[0]), (0, 1), [0], rtol=1e-10, atol=1e-10, max_step=1e-3
    )
    assert result["P"][-1] == pytest.approx(truth.y[0, -1], rel=1e-6)
    assert result["f"][-1] == pytest.approx(rate(truth.y[0, -1]), rel=1e-6)
    km.save(result, tmp_path / "run.nc")
    assert km.repeat(tmp_path / "run.nc")["P"].equals(result["P"])


@pytest.mark.parametrize("method", [each for each in ENGINES if each != "ode"])
def test_large_formulas_in_the_stochastic_engines(method):
    table = "h" + steps("if(P<{n},{value},{rest})")[1:]
    model = converting(table, *list(chain(12))[:-1], "f() = g12() + h()")
    rates = np.array([(100 - p) * (chain_rate(p, 12) + p % 3 + 1) for p in range(101)])
    chances = solve_ivp(
        lambda _, q: np.diff(-rates * q, prepend=0), (0, 0.5), np.eye(101)[0], rtol=1e-8, atol=1e-10
    ).y[:, -1]
    runs = km.simulate(model, 0.5, dt=0.5, method=method, runs=200, seed=1, jobs=1)
    assert_mean(runs["P"].values[:, -1], chances @ np.arange(101))


def test_a_large_formula_still_serves_sympy():
    formula = converting(*chain(6)).expand("f")
    p, k = sorted(formula.free_symbols, key=str)
    truth, slope = chain_rate(20, 6), (chain_rate(20.001, 6) - chain_rate(19.999, 6)) / 0.002
    assert float(formula.subs({p: 20, k: 1})) == pytest.approx(truth)
    assert sympy.lambdify([p, k], formula)(20, 1) == pytest.approx(truth)
    assert float(formula.diff(p).subs({p: 20, k: 1})) == pytest.approx(slope)


def test_shared_parts_stay_shared_in_bngl():
    model = converting(*chain(24))
    exported = model_of(km.export(model), "again.bngl")
    assert km.simulate(exported, 1)["P"][-1] == pytest.approx(km.simulate(model, 1)["P"][-1].item())


def test_a_steep_sigmoid_does_not_overflow(tmp_path):
    """sympy takes the constant out of an exponent, where it is too small for a double."""
    from_pysb = model_of("""
        Monomer("A", ["s"], {"s": ["u", "p"]}), Observable("P", A(s="p"))
        Initial(A(s="u"), Parameter("A_0", 100))
        Rule("turn", A(s="u") >> A(s="p"), Expression("f", 1 / (1 + sympy.exp(3e3 * (time - 0.5)))))
    """)
    direct = converting("f() = 1 / (1 + exp(3000 * (time() - 0.5)))")
    inlined = converting("x() = 3000 * (time() - 0.5)", "f() = 1 / (1 + exp(x()))")
    for model in (from_pysb, direct, inlined):
        km.save(km.simulate(model, 1), tmp_path / "run.nc")
        assert km.repeat(tmp_path / "run.nc")["P"][-1] == pytest.approx(100 - 100 * math.exp(-0.5))


STEEP = """
Monomer("A"), Monomer("P"), Parameter("K", 5000), Parameter("tiny", 1e-9)
Initial(A(), Parameter("A_0", 5000)), Observable("a", A()), Observable("p", P())
"""


@pytest.mark.parametrize("method", ENGINES)
def test_a_steep_switch_on_an_amount_keeps_its_value(method):
    rule = 'Rule("make", None >> P(), Expression("rate", 2000 / (1 + (a / K)**100)))'
    result = km.simulate(model_of(STEEP + rule), 1, dt=1, method=method, seed=1)
    assert result["rate"].values == pytest.approx(1000)
    assert result["p"][-1] == pytest.approx(1000, abs=1e-3 if method == "ode" else 4.5 * 1000**0.5)


@pytest.mark.parametrize("hour", ["3600", "3600.0"])
def test_a_steep_switch_on_time_is_integrated(hour):
    rate = f"(time / {hour})**100 / (1 + (time / {hour})**100)"
    rule = f'from pysb import time\nRule("make", None >> P(), Expression("rate", {rate}))'
    result = km.simulate(model_of(STEEP + rule), 7200, dt=7200)
    assert result["p"][-1] == pytest.approx(7200 - 36 * math.pi / math.sin(math.pi / 100))
    assert km.repeat(result).equals(result)


def test_steep_powers_keep_their_value_in_outputs_and_exports():
    values = {
        "(2 * tiny * a / K / 1e-9)**40": 2.0**40,
        "(a / K)**40.5 * (tiny / 1e-9)**100": 1,
        "-3 * (a / K)**200 * a": -15000,
        "(K**2 / a / 5000)**101": 1,
        "(a / K)**100 * (tiny * 2e9)**-30": 2.0**-30,
        "(-a / K)**101": -1,
    }
    outputs = "\n".join(f'output("y{n}", {text})' for n, text in enumerate(values))
    model = model_of(STEEP + outputs + '\nRule("make", None >> P(), K)')
    for each in (
        model,
        km.load(model.to_pysb()),
        model_of(km.export(model, format="bngl"), "m.bngl"),
    ):
        result = km.simulate(each, 1, dt=1)
        assert [result[f"y{n}"][0] for n in range(len(values))] == pytest.approx([*values.values()])
    inlined = converting("r() = (P + 1) * 1e-9", "f() = 1 / (1 + (r() / (1e-9 * k))^40)")
    assert km.simulate(inlined, 1)["f"][0] == pytest.approx(0.5)
