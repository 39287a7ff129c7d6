"""Small cases that released simulators have got wrong."""

import math

import numpy as np
import pytest
from helpers import BIRTH_AND_DEATH, ENGINES, STOCHASTIC, SWITCH, assert_mean, model_of

import kaimodels as km
from kaimodels.compiler.compiled import compiled

every_engine = pytest.mark.parametrize("method", ENGINES)
stochastic_engines = pytest.mark.parametrize("method", STOCHASTIC)


def final(model, until, name, method, **options):
    """The last value of each of 200 runs; of two, for ODEs."""
    runs = 2 if method == "ode" else 200
    result = km.simulate(model, until, dt=until, method=method, runs=runs, seed=1, **options)
    return result[name].values[:, -1]


@every_engine
def test_a_pulse_between_samples_is_not_missed(method):
    pulse = km.Pulse("k_birth", 1, 50, 0.1)
    result = km.simulate(
        model_of(BIRTH_AND_DEATH), 100, dt=10, protocol=pulse, method=method, volume=1e4, seed=1
    )
    assert result["n"].sel(time=50) == 0
    assert result["n"][-1] == pytest.approx(0.1, rel=1e-6 if method == "ode" else 0.006)


@every_engine
@pytest.mark.parametrize(("start", "length"), [(1, 1), (0.1, 0.2)])
def test_adjacent_pulses_are_one(method, start, length):
    model = model_of(SWITCH)
    joint = km.Pulse("k_on", 5, start, 2 * length)
    apart = [
        km.Pulse("k_on", 5, start, length),
        km.Pulse("k_on", 5, round(start + length, 9), length),
    ]
    one, two = (km.simulate(model, 5, protocol=p, method=method, seed=3) for p in (joint, apart))
    assert one.equals(two)


@every_engine
def test_a_rate_set_to_zero_never_fires_again(method):
    stop = km.Step("k_on", 0, at=5)
    fired = km.simulate(model_of(SWITCH), 50, protocol=stop, count="flip", method=method)[
        "fired_flip"
    ]
    assert fired.sel(time=5) > 0
    np.testing.assert_allclose(fired.sel(time=slice(5, None)), fired.sel(time=5), rtol=1e-12)


def test_a_rate_that_follows_time_is_integrated_or_refused():
    model = model_of(
        BIRTH_AND_DEATH.replace('Parameter("k_birth", 0)', 'Expression("k", 1.0 * time)')
    )
    assert km.simulate(model, 10)["n"][-1] == pytest.approx(50, rel=1e-7)
    for method in ("ssa", "agents"):
        with pytest.raises(km.UnsupportedError, match=r"rule 'birth'.*time.*'ode'"):
            km.simulate(model, 10, method=method)


def test_a_brief_window_written_in_time_is_not_missed():
    window = 'Expression("k", sympy.Piecewise((1, (time >= 50) & (time < 50.1)), (0, True)))'
    model = model_of(BIRTH_AND_DEATH.replace('Parameter("k_birth", 0)', window))
    assert km.simulate(model, 100, dt=10)["n"][-1] == pytest.approx(0.1, rel=1e-6)


@stochastic_engines
def test_a_slow_event_does_not_leak_into_an_earlier_sample(method):
    model = model_of(BIRTH_AND_DEATH).with_parameters(A_0=1, k_death=0.001)
    assert final(model, 1, "n", method).mean() > 0.98


@every_engine
def test_sampling_does_not_change_a_run(method):
    model = model_of(SWITCH)
    few, many = (km.simulate(model, 10, dt=dt, method=method, seed=5) for dt in (10, 0.005))
    assert few.sizes["time"] == 2
    assert few.isel(time=-1).equals(many.isel(time=-1))


@stochastic_engines
def test_runs_differ_and_repeat_from_the_recorded_seed(method):
    model = model_of(SWITCH)
    first = km.simulate(model, 5, runs=3, method=method)
    assert len({row.tobytes() for row in first["on"].values}) == 3
    assert first.equals(km.simulate(model, 5, runs=3, method=method, seed=first.attrs["seed"]))
    assert first.attrs["seed"] != km.simulate(model, 5, method=method).attrs["seed"]


@every_engine
def test_with_nothing_to_do_the_trace_is_constant(method):
    idle = model_of(BIRTH_AND_DEATH).with_parameters(A_0=7)
    ruleless = model_of('Monomer("A"); Initial(A(), Parameter("A_0", 7)); Observable("n", A())')
    for model in (idle, ruleless):
        assert (km.simulate(model, 1e6, method=method)["n"] == 7).all()


@every_engine
@pytest.mark.parametrize("product", ["A(b=1) % A(b=1)", "A2()"])
def test_dimerisation_has_a_symmetry_factor(method, product):
    model = model_of(f"""
        Monomer("A", ["b"]), Monomer("A2")
        Rule("pair", A(b=None) + A(b=None) >> {product}, Parameter("k", 1))
        Initial(A(b=None), Parameter("A_0", 1))
        Observable("free", A(b=None))
    """)
    assert_mean(final(model, 1, "free", method, volume=3), 0.5, floor=2e-4)


@every_engine
def test_a_symmetric_catalyst_counts_once(method):
    model = model_of("""
        Monomer("E", ["d"]), Monomer("S", ["s"], {"s": ["u", "p"]})
        dimer = E(d=1) % E(d=1)
        Rule("convert", dimer + S(s="u") >> dimer + S(s="p"), Parameter("k", 2.5e-5))
        Initial(dimer, Parameter("E_0", 10)), Initial(S(s="u"), Parameter("S_0", 4000))
        Observable("left", S(s="u"))
    """)
    assert_mean(final(model, 2000, "left", method), 4000 * math.exp(-0.5), floor=1e-3)


def test_identical_sites_collapse():
    model = model_of("""
        Monomer("A", 6 * ["s"], {"s": ["u", "p"]})
        Rule("modify", A(s="u") >> A(s="p"), Parameter("k", 2))
        Initial(A(s=MultiState(*"uuuuuu")), Parameter("A_0", 1))
    """)
    network = compiled(model).expanded().network
    assert network.species_count == 7
    assert list(network.rate_constants(model.value_array)) == [12, 10, 8, 6, 4, 2]


@every_engine
@pytest.mark.parametrize(
    "pattern", ["({0}) @ x", "x @ X(y=1, s='{1}') % Y(b=1)", "Y(b=1) % (x @ X(y=1, s='{1}'))"]
)
@pytest.mark.parametrize("order", ["X(y=1{0}) % Y(b=1)", "Y(b=1) % X(y=1{0})"])
def test_the_order_of_a_pattern_does_not_change_a_local_rate(method, pattern, order):
    before, after = (pattern.format(order.format(f", s='{state}'"), state) for state in "up")
    model = model_of(f"""
        Monomer("X", ["y", "s"], {{"s": ["u", "p"]}}), Monomer("Y", ["b"]), Tag("x")
        Observable("pairs", {order.format("")}), Observable("left", X(y=WILD, s="u"))
        Rule("change", ({before}) >> ({after}), Expression("rate", 0.5 * pairs(x)))
        Initial(X(y=1, s="u") % Y(b=1), Parameter("X_0", 20))
    """)
    assert_mean(final(model, 1, "left", method), 20 * math.exp(-0.5), floor=1e-5)


@every_engine
def test_a_long_chain_is_not_cut_short(method):
    model = model_of("""
        Monomer("A", ["s"], {"s": [f"s{i}" for i in range(120)]})
        Parameter("k", 1)
        for i in range(119):
            Rule(f"step_{i}", A(s=f"s{i}") >> A(s=f"s{i + 1}"), k)
        Initial(A(s="s0"), Parameter("A_0", 5))
        Observable("last", A(s="s119"))
    """)
    assert compiled(model).expanded().network.species_count == 120
    assert km.simulate(model, 1000, method=method, seed=1)["last"][-1] == pytest.approx(5)


def test_polymerisation_in_a_context_is_refused_by_name():
    model = model_of("""
        Monomer("A", ["l", "r"]), Monomer("N", ["r", "x"])
        tip, unit = A(l=ANY, r=None), A(l=None, r=None)
        Rule("grow", tip + unit >> tip(r=1) % unit(l=1), Parameter("k", 1))
        Initial(A(l=None, r=None), Parameter("A_0", 100))
        Initial(N(r=1, x=None) % A(l=1, r=None), Parameter("N_0", 1))
    """)
    with pytest.raises(km.UnsupportedError, match=r"rule 'grow'.* can polymerise.*'agents'"):
        km.simulate(model, 1, method="ode")


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_polymerisation_is_refused_by_name(method):
    model = model_of("""
        Monomer("A", ["l", "r"])
        Rule("grow", A(r=None) + A(l=None) >> A(r=1) % A(l=1), Parameter("k", 1))
        Initial(A(l=None, r=None), Parameter("A_0", 100))
    """)
    with pytest.raises(km.UnsupportedError, match="rule 'grow'"):
        km.simulate(model, 1, method=method)


@every_engine
def test_numpy_floats_work(method):
    model = model_of("""
        import numpy
        Monomer("A")
        Parameter("k", numpy.float64(1))
        Expression("rate", k * numpy.float64(2) * sympy.exp(numpy.float64(0)))
        Rule("birth", None >> A(), rate)
        Observable("n", A())
    """).with_parameters(k=np.float32(5))
    assert_mean(final(model, np.float64(1), "n", method), 10, floor=1e-6)


@every_engine
def test_names_mean_the_users_components(method):
    model = model_of("""
        from pysb import Parameter as P
        from sympy import exp as e
        Monomer("S"), Monomer("E")
        names = "I N beta gamma exp np t p o n0 lambda_ inf out state max".split()
        product = sympy.Mul(*(P(name, 1 + i / 100) for i, name in enumerate(names)))
        Observable("pi", E())
        Rule("birth", None >> S(), Expression("log", product * e(pi - 1)))
        Initial(E(), P("E_0", 1))
        Observable("r", S())
    """)
    assert_mean(final(model, 1, "r", method), math.prod(1 + i / 100 for i in range(15)), floor=1e-6)


@every_engine
def test_an_invalid_rate_names_the_rule_and_the_time(method):
    """Each rate is valid until its own parameter is 1, so one kernel serves them all."""
    model = model_of("""
        Monomer("A"), Monomer("B"), Observable("n", A())
        Rule("clock", None >> A(), Parameter("k", 1))
        a, b, c, d = (Parameter(f"k{i}", 0) for i in range(4))
        for i, rate in enumerate([2.5 - a * n, 1 / (1 - b), sympy.sqrt(2.5 - c * n), 1 - 2 * d]):
            Rule(f"culprit{i}", None >> B(), Expression(f"rate{i}", rate))
    """)
    for i, shown in enumerate(["-", "inf", "nan", "-1"]):
        with pytest.raises(km.SimulationError, match=rf"rule 'culprit{i}' is {shown}.* at time \d"):
            km.simulate(model.with_parameters({f"k{i}": 1}), 50, method=method, seed=1)


@every_engine
def test_an_invalid_local_rate_names_the_rule(method):
    model = model_of(
        SWITCH
        + """
Tag("x")
Rule("culprit", A() @ x >> None, Expression("rate", k_off - on(x)))
"""
    )
    with pytest.raises(km.SimulationError, match=r"rule 'culprit' is -0.5 at time \d"):
        km.simulate(model, 50, method=method, seed=1)
