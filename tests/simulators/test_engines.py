"""The engines against closed forms and equations written out here."""

import math

import numpy as np
import pytest
from helpers import BIRTH_AND_DEATH, ENGINES, STOCHASTIC, SWITCH, assert_mean, model_of
from scipy import stats
from scipy.integrate import solve_ivp

import kaimodels as km

every_engine = pytest.mark.parametrize("method", ENGINES)
stochastic_engines = pytest.mark.parametrize("method", STOCHASTIC)


def test_a_stiff_system_matches_scipy():
    model = model_of("""
        Monomer("A"), Monomer("B"), Monomer("C")
        Rule("one", A() >> B(), Parameter("k1", 0.04))
        Rule("two", B() + B() >> B() + C(), Parameter("k2", 3e7))
        Rule("three", B() + C() >> A() + C(), Parameter("k3", 1e4))
        Initial(A(), Parameter("A_0", 1))
        Observable("a", A()), Observable("b", B()), Observable("c", C())
    """)

    def robertson(_, y):
        one, two, three = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [three - one, one - two - three, two]

    result = km.simulate(model, 1e5, dt=1e3, atol=1e-14)
    truth = solve_ivp(
        robertson, (0, 1e5), [1, 0, 0], "Radau", result["time"], rtol=1e-11, atol=1e-16
    )
    np.testing.assert_allclose([result[name] for name in "abc"], truth.y, rtol=2e-6, atol=1e-13)


def test_tiny_concentrations_keep_their_accuracy():
    result = km.simulate(model_of(BIRTH_AND_DEATH).with_parameters(A_0=1e-15, k_death=1), 3)
    np.testing.assert_allclose(result["n"], 1e-15 * np.exp(-result["time"]), rtol=1e-6)


def test_a_blow_up_is_a_solver_failure():
    model = model_of(
        BIRTH_AND_DEATH + 'Rule("boom", A() + A() >> A() + A() + A(), Parameter("k", 2))'
    )
    with pytest.raises(km.SimulationError, match=r"solver failed at time (1|0\.9999)"):
        km.simulate(model.with_parameters(A_0=1), 5)


@stochastic_engines
def test_births_and_deaths_settle_on_a_poisson_distribution(method):
    model = model_of(
        SWITCH + 'Rule("turnover", None | A(s="off"), Parameter("b", 4), Parameter("d", 2))'
    )
    counts = km.simulate(model, 2e5, dt=20, method=method, seed=2)["total"].values[10:]
    # Per arrival, a molecule stays 1/d off, and k_on/k_off times as long on.
    observed = np.bincount(np.minimum(counts, 14).astype(int), minlength=15)
    chances = np.append(stats.poisson.pmf(range(14), 6), stats.poisson.sf(13, 6))
    assert stats.chisquare(observed, chances * len(counts)).pvalue > 1e-4


@pytest.mark.parametrize("agents", [1, 50, 20_000])
def test_waiting_times_are_exponential(agents):
    model = model_of(
        SWITCH + 'mark("up", rules=flip); mark("down", rules="flip.reverse"); track(A, {})'
    )
    until = 3 * 60_000 / agents + 40
    result = km.simulate(
        model.with_parameters(A_0=agents), until, method="agents", track=True, seed=4
    )
    passages = result[["passage_time", "passage_agent", "passage_mark"]].to_dataframe()
    passages["wait"] = -passages.groupby("passage_agent")["passage_time"].diff(-1)
    for mark, rate in (("up", 0.5), ("down", 1.0)):
        waits = passages[
            (passages["passage_mark"] == mark) & (passages["passage_time"] < until - 39)
        ]
        assert stats.kstest(waits["wait"] * rate, "expon").pvalue > 1e-4


@stochastic_engines
@pytest.mark.parametrize("partner", ["", " + B()"])
def test_rates_over_twenty_orders_of_magnitude_leave_no_drift(method, partner):
    model = model_of(f"""
        Monomer("A", ["s"], {{"s": ["slow", "fleeting", "done"]}}), Monomer("B")
        Rule("enter", A(s="slow"){partner} >> A(s="fleeting"){partner}, Parameter("k", 1e-3))
        Rule("leave", A(s="fleeting"){partner} >> A(s="done"){partner}, Parameter("fast", 1e21))
        Initial(A(s="slow"), Parameter("A_0", 5000)), Initial(B(), Parameter("B_0", 1))
        Observable("left", A(s="slow"))
    """)
    result = km.simulate(model, 2000, dt=500, method=method, runs=20, seed=1)
    assert_mean(result["left"], 5000 * np.exp(-1e-3 * result["time"].values))


@every_engine
def test_a_rate_that_entangles_local_and_global_parts(method):
    model = model_of("""
        Monomer("A", ["s", "s"], {"s": ["u", "p"]}), Monomer("G"), Tag("x")
        Observable("marked", A(s="p")), Observable("g", G())
        Rule("mark", A(s="u") @ x >> A(s="p") @ x, Expression("rate", 3 / (1 + g * marked(x))))
        Initial(A(s=MultiState("u", "u")), Parameter("A_0", 100)), Initial(G(), Parameter("G_0", 2))
    """)
    one, none = 6 / (1 - 6) * (math.exp(-3) - math.exp(-0.5)), math.exp(-3)
    runs = km.simulate(model, 0.5, method=method, runs=100, seed=1, dt=0.5)["marked"][:, -1]
    assert_mean(runs, 100 * (one + 2 * (1 - one - none)), floor=1e-5)


@every_engine
def test_volume_scales_every_order(method):
    model = model_of("""
        Monomer("A"), Monomer("B"), Monomer("C")
        Observable("a", A()), Observable("b", B()), Observable("c", C())
        Rule("zero", None >> A(), Expression("supply", 0.5 / (1 + c)))
        Rule("two", A() + B() >> C(), Parameter("k2", 0.7))
        Rule("three", A() + A() + C() >> B(), Parameter("k3", 0.6))
        Initial(A(), Parameter("A_0", 1)), Initial(B(), Parameter("B_0", 2))
    """)

    def slopes(_, y):
        two, three = 0.7 * y[0] * y[1], 0.6 / 2 * y[0] ** 2 * y[2]
        return [0.5 / (1 + y[2]) - two - 2 * three, three - two, two - three]

    truth = solve_ivp(slopes, (0, 2), [1, 2, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    result = km.simulate(model, 2, method=method, volume=2000, seed=1).isel(time=-1)
    np.testing.assert_allclose(
        [result[name] for name in "abc"], truth, atol=1e-6 if method == "ode" else 4e-3
    )


@every_engine
def test_a_complex_wider_than_one_word_with_many_rules(method):
    model = model_of("""
        states = [f"s{i}" for i in range(40)]
        Monomer("A", ["s", "s"], {"s": states})
        Parameter("k", 1)
        for i in range(39):
            Rule(f"step_{i}", A(s=states[i]) >> A(s=states[i + 1]), k)
        Initial(A(s=MultiState("s0", "s0")), Parameter("A_0", 300))
        Observable("last", A(s="s39"))
    """)
    runs = km.simulate(model, 40, dt=40, method=method, runs=20, seed=1)["last"][:, -1]
    assert_mean(runs, 600 * stats.poisson.sf(38, 40), floor=1e-3)


@every_engine
def test_a_fixed_species_stays_fixed(method):
    model = model_of("""
        Monomer("F"), Monomer("P")
        Rule("use", F() >> P(), Parameter("k", 2))
        Initial(F(), Parameter("F_0", 5), fixed=True)
        Observable("f", F()), Observable("made", P())
    """)
    result = km.simulate(model, 3, dt=3, method=method, runs=100, seed=1)
    assert (result["f"] == 5).all()
    assert_mean(result["made"][:, -1], 30, floor=1e-6)


@every_engine
def test_firings_account_for_the_change(method):
    result = km.simulate(model_of(SWITCH), 10, count="flip", method=method, seed=1)
    np.testing.assert_allclose(
        result["fired_flip"] - result["fired_flip_reverse"], result["on"], atol=1e-8
    )
    assert result["fired_flip_reverse"][-1] > 300


@every_engine
def test_added_molecules_arrive_on_time(method):
    protocol = [km.Add("A", 50, at=2), km.Add("A(s~on)", 7, at=3.5)]
    total = km.simulate(model_of(SWITCH), 5, dt=0.5, protocol=protocol, method=method)["total"]
    np.testing.assert_allclose(total, [200] * 4 + [250] * 3 + [257] * 4, rtol=1e-9)


def test_day_and_night_yield_to_a_pulse():
    protocol = [
        km.Step("k_birth", 100, at=0),
        km.DayNight("k_birth", 2, 1, period=10, day_fraction=0.3, start=1, stop=21),
        km.Pulse("k_birth", 0, 2, 1),
    ]
    result = km.simulate(model_of(BIRTH_AND_DEATH), 22, protocol=protocol)
    assert result["n"][-1] == pytest.approx(100 + 2 * (3 * 2 + 7 * 1) - 2 + 100)


@every_engine
@pytest.mark.parametrize("first", ["ode", "agents"])
def test_a_saved_state_continues_in_any_engine(method, first, tmp_path):
    model = model_of(SWITCH).with_parameters(A_0=20_000)
    km.save(km.simulate(model, 0.5, method=first, seed=1), tmp_path / "half.nc")
    half = km.load_result(tmp_path / "half.nc")
    rest = km.simulate(model, 1, start=half, method=method, seed=1)
    assert rest["time"][0] == 0.5
    assert rest["on"][0] == pytest.approx(half["on"][-1], abs=0.5)
    tolerance = 1e-6 if method == first == "ode" else 0.03
    assert rest["on"][-1] == pytest.approx(20_000 / 1.5 * (1 - math.exp(-1.5)), rel=tolerance)


def test_each_run_of_an_ensemble_continues_from_its_own_state():
    model = model_of(SWITCH)
    first = km.simulate(model, 1, runs=3, method="ssa", seed=1)
    assert (
        km.simulate(model, 2, runs=3, start=first, method="ssa")["on"].values[:, 0].tolist()
        == first["on"].values[:, -1].tolist()
    )
    assert km.simulate(model, 2, start=first.sel(run=2))["on"][0] == first["on"][2, -1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": math.nan}, "until must be a finite number"),
        ({"dt": 0}, "dt must be above zero"),
        ({"dt": 1e-9}, "would hold .* values"),
        ({"method": "agent"}, "Did you mean 'agents'"),
        ({"count": "flop"}, "Did you mean 'flip'"),
        ({"runs": 0}, "runs must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"protocol": km.Step("A_0", 1, 1)}, "only sets an initial amount"),
        ({"protocol": km.Step("k_on", -1, 1)}, "outside its range"),
        ({"protocol": km.Add("A(s~up)", 1, 1)}, "not a connected complex"),
        (
            {"protocol": [km.Pulse("k_on", 1, 1, 2), km.Pulse("k_on", 2, 2, 2)]},
            "at time 2 .* both 1 and 2",
        ),
        ({"method": "agents", "volume": 1e9}, "agents, and the limit"),
        ({"method": "ssa", "track": True}, "no identity"),
        ({"method": "agents", "track": True}, "does not say which agents"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(km.KaimodelsError, match=message):
        km.simulate(model_of(SWITCH), **options)


def test_rounding_to_whole_molecules_is_not_silent():
    with pytest.warns(km.KaimodelsWarning, match="0.4 molecules.*give a volume"):
        km.simulate(model_of(SWITCH).with_parameters(A_0=0.4), 1, method="ssa")
