"""Slopes of period and amplitude, against equations written out here and against the sum rule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BRUSSELATOR, SWITCH, model_of, needs, reference
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.display.tables import as_text
from kaimodels.model.rule_factors import with_rule_factors
from kaimodels.report.measurements import frames_of, summary_of

# The Brusselator, with its b written in every awkward way. At these values it is 3.
AWKWARD = """
Monomer("X"), Monomer("Y")
defaults(period=7)
parameter("one", 1), parameter("nothing", 0), parameter("spare", 5), parameter("unchecked", 1)
parameter("minus", -1, range=(-9, 9)), parameter("share", 1, range=(0, 1))
parameter("pinned", 1, range=(1, 1)), Parameter("sites", 6, integer=True)
parameter("gate", 1), parameter("flag", 1)
on = sympy.Piecewise((1, gate >= 1), (0, True)) * sympy.Piecewise((1.1, flag > 1), (1, True))
Rule("feed", None | X(), one, one)
Rule("convert", X() >> Y(), Expression("b", (sites / 3 - minus + nothing) * share * pinned * on))
Rule("amplify", X() + X() + Y() >> X() + X() + X(), Expression("twice", 2 * one))
Rule("leak", X() >> Y(), Expression("rest", 1 - unchecked))
Initial(X(), Parameter("X_0", 1))
Observable("x", X())
"""
LOTKA_VOLTERRA = """
Monomer("X"), Monomer("Y")
defaults(period=7)
Rule("birth", X() >> X() + X(), Parameter("a", 1))
Rule("eat", X() + Y() >> Y() + Y(), Parameter("b", 1))
Rule("death", Y() >> None, Parameter("c", 1))
Initial(X(), Parameter("X_0", 2)), Initial(Y(), Parameter("Y_0", 1))
Observable("x", X())
"""
EVERY_LAW = """
begin parameters
k 0.7
K 0.5
end parameters
begin molecule types
A(s~0~1,s~0~1)
B(s~0~1)
E()
F(b)
G(b)
end molecule types
begin seed species
A(s~0,s~0) 3
B(s~0) 2
E() 1
F(b) 1
G(b) 2
end seed species
begin observables
Molecules a A(s~1)
Molecules b B(s~1)
Molecules fg F(b!+)
end observables
begin functions
f(x) = k*(1 + a(x))
end functions
begin energy patterns
F(b!1).G(b!1) -1
end energy patterns
begin reaction rules
nearby: %x:A(s~0) -> %x:A(s~1) f(x)
overall: A(s~1) -> A(s~0) K TotalRate
enzyme: B(s~0) + E() -> B(s~1) + E() MM(k,K)
steep: B(s~1) -> B(s~0) Hill(k,K,2)
both: B(s~1) <-> B(s~0) k, K*a
bind: F(b) + G(b) <-> F(b!1).G(b!1) Arrhenius(0.3,K)
end reaction rules
"""


def table_of(result):
    return frames_of(result)["sensitivity"]


def by_name(*models, **options):
    return table_of(km.sensitivity(*models, jobs=1, **options)).set_index("name")


def log_measures(rates, start, settle):
    """ln(period) and ln(amplitude) of the first variable, from SciPy's turning points."""
    span = (0, settle + 20)
    run = solve_ivp(
        rates, span, start, "DOP853", events=lambda t, y: rates(t, y)[0], rtol=1e-9, atol=1e-11
    )
    times, heights = run.t_events[0], run.y_events[0][:, 0]
    return np.log([times[-1] - times[-3], abs(heights[-1] - heights[-2])])


def brusselator(b):
    def rates(_, z):
        return [1 - (1 + b) * z[0] + z[0] ** 2 * z[1], b * z[0] - z[0] ** 2 * z[1]]

    return log_measures(rates, [1, 0], 20)


@pytest.fixture(scope="module")
def rust():
    return km.sensitivity("rust", kinds=["rule", "mechanisms"], jobs=1)


@pytest.fixture(scope="module")
def awkward():
    return km.sensitivity(model_of(AWKWARD), kinds="parameter", jobs=1)


def test_rust_matches_its_equations(rust):
    expected = reference("rust_period_control").set_index("name")
    named = by_name("rust", names=list(expected.index[expected["kind"] == "parameter"]))
    found = pd.concat([table_of(rust).set_index("name"), named]).loc[expected.index]
    assert list(found["kind"]) == list(expected["kind"])
    assert np.allclose(found["period"], expected["period"], rtol=0, atol=0.001)


def test_a_mechanism_is_the_sum_of_its_rules(rust):
    period = table_of(rust).set_index("name")["period"]
    both = period["D_binds_kaiB"] + period["S_binds_kaiB"]
    assert period["kaiB_binding"] == pytest.approx(both, abs=1e-4)


def test_the_shares_sum_to_a_change_of_time(rust):
    others = [
        km.sensitivity("vanzon", kinds="mechanism", jobs=1),
        km.sensitivity(model_of(BRUSSELATOR), kinds="rule", jobs=1),
    ]
    for result in (rust, *others):
        assert np.allclose(result["period"].sum("name"), -1, atol=1e-3)
        assert np.allclose(result["amplitude"].sum("name"), 0, atol=1e-3)
        assert "(sum) -1.000 +0.000" in " ".join(as_text(summary_of(result)).split())
    assert "With no rule to speed up: kaiA_affinity" in as_text(summary_of(others[0]))
    assert "(sum)" not in as_text(summary_of(rust.sel(name=["U_to_T", "kaiB_binding"])))


@needs("bionetgen")
@pytest.mark.filterwarnings("ignore:TotalRate")
def test_factors_on_every_kind_of_rate_speed_up_time():
    model = model_of(EVERY_LAW, "laws.bngl")
    variant, factors = with_rule_factors(model)
    quick = km.simulate(variant.with_parameters(dict.fromkeys(factors.values(), 2)), 1, dt=0.1)
    slow = km.simulate(model, 2, dt=0.2)
    for name in ("a", "b", "fg"):
        assert slow[name][-1] > 0.1
        assert np.allclose(quick[name], slow[name], atol=1e-6)


def test_awkward_parameters_have_the_slopes_of_the_equations(awkward):
    found = table_of(awkward).set_index("name")[["period", "amplitude"]]
    along_b = (brusselator(3 * np.exp(0.002)) - brusselator(3 * np.exp(-0.002))) / 0.004
    # Each is d ln(b) / d ln(value).
    weights = {"share": 1, "minus": 1 / 3, "unchecked": -1 / 3, "nothing": 0, "spare": 0, "X_0": 0}
    for name, weight in weights.items():
        assert np.allclose(found.loc[name], weight * along_b, atol=0.002), name
    through = [brusselator(sites / 3 + 1) for sites in (5, 6, 7)]
    parabola = np.polyfit(np.log(np.array([5, 6, 7]) / 6), through, 2)
    assert np.allclose(found.loc["sites"], parabola[1], atol=1e-3)


def test_what_has_no_slope_is_marked(awkward):
    found = table_of(awkward).set_index("name")
    assert set(found.index[found["period"].isna()]) == {"gate", "flag", "pinned"}
    notes = {
        "gate": "the rhythm dies at -0.01%",
        "flag": "a jump",
        "pinned": "no room",
        "share": "below 1 only",
        "unchecked": "below 1 only",
        "sites": "from 5 to 7",
    }
    for name, words in notes.items():
        assert words in found.loc[name, "note"]
    assert any("dies" in each.get_text() for each in km.plot(awkward).axes[0].texts)


def test_the_step_shrinks_next_to_the_birth_of_a_rhythm():
    found = by_name(model_of(BRUSSELATOR).with_parameters(b=2.015), names="b").loc["b"]
    # Past Hopf's bifurcation at b = 2, the amplitude grows as the root of the distance.
    # The next term of that series adds a slope of order 1.
    assert found["amplitude"] == pytest.approx(2.015 / 0.015 / 2, abs=2)
    assert found["step"] < 0.001
    assert abs(found["period"]) < 1


def test_a_cycle_that_remembers_its_start_is_run_from_there():
    def measures(a=1, x=2):
        return log_measures(lambda _, z: [z[0] * (a - z[1]), z[1] * (z[0] - 1)], [x, 1], 0)

    found = by_name(model_of(LOTKA_VOLTERRA), kinds="parameter")[["period", "amplitude"]]
    up, down = np.exp([0.002, -0.002])
    assert np.allclose(found.loc["a"], (measures(a=up) - measures(a=down)) / 0.004, atol=1e-3)
    slopes = (measures(x=2 * up) - measures(x=2 * down)) / 0.004
    assert np.allclose(found.loc["X_0"], slopes, atol=1e-3)


def test_stochastic_errors_cover_the_slopes_of_the_odes(rust):
    options = {"method": "ssa", "volume": 2, "seed": 1, "cycles": 20}
    found = by_name("rust", kinds="mechanism", **options)
    expected = table_of(rust).set_index("name").loc[found.index]
    for measure in ("period", "amplitude"):
        errors = found[f"{measure}_se"]
        assert errors.between(0.002, 0.1).all()
        assert ((found[measure] - expected[measure]).abs() < 4 * errors).all()


def test_a_model_without_a_rhythm_is_marked_beside_the_others():
    models = ["rust", "rust:positive_feedback=off", "rust:kaiB_binding=instant"]
    result = km.sensitivity(models, names=["S_binds_kaiB", "K_half"], jobs=1)
    table = table_of(result)
    assert list(table["name"]) == ["S_binds_kaiB", "K_half"] * 2 + ["K_half"]
    assert list(table["note"] == "no rhythm") == list(table["period"].isna())
    assert list(result["oscillates"]) == [True, False, True]
    assert "rust:positive_feedback=off: no rhythm" in as_text(summary_of(result))
    assert len(km.plot(result).axes) == 8
    assert len(km.plot(result.sel(model="rust", kind="rule")).axes) == 2


def test_the_command_saves_a_result_that_loads_and_repeats(shell):
    shell("sensitivity rust --name kB,kaiB_binding --name U_to_T -o out.nc")
    stored = km.load_result("out.nc")
    km.save(stored, "out.csv")
    table = pd.read_csv("out.csv")
    assert list(table.columns[:5]) == ["model", "kind", "name", "period", "amplitude"]
    assert list(table["kind"]) == ["mechanism", "rule", "parameter"]
    xr.testing.assert_equal(km.repeat(stored), stored)
    assert "kaiB_binding" in as_text(summary_of(stored))


def test_a_graph_takes_the_shares(rust):
    shares = table_of(rust).set_index("name")
    edges = km.graph("rust", sensitivity=rust, shares="amplitude").edges(data=True)
    assert {e["rules"]: e["value"] for *_, e in edges} == dict(shares["amplitude"][4:])
    nodes = km.graph("rust", "mechanisms", sensitivity=rust.sel(kind="mechanism")).nodes
    assert dict(nodes(data="value")) == dict(shares["period"][:4])
    with pytest.warns(km.KaimodelsWarning, match="other values"):
        km.graph(km.load("rust").with_parameters(kB=0.2), sensitivity=rust)
    for model, options, message in (
        ("rust:kaiB_binding=instant", {"sensitivity": rust}, "those of rust, and not of"),
        ("rust", {"sensitivity": rust.sel(kind="mechanism")}, "no shares of rules"),
        ("rust", {"sensitivity": rust, "view": "contact"}, "no steps to colour"),
        ("rust", {"shares": "period"}, "km.sensitivity"),
    ):
        with pytest.raises(km.InputError, match=message):
            km.graph(model, **options)


def test_the_graph_command_measures_shares_or_reads_them(rust, shell):
    km.save(rust, "rust.nc")
    printed = shell("graph rust --sensitivity rust.nc").output
    assert "-0.442" in printed
    assert "Warning" not in printed
    assert "-0.523" in shell("graph rust --view mechanisms --shares amplitude").output


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("rust", {"kinds": "rul"}, "Did you mean 'rule'"),
        ("rust", {"names": "kaiA_totl"}, "Did you mean 'kaiA_total'"),
        ("rust", {"names": []}, "at least one name"),
        ("rust", {"names": "kB", "kinds": "rule"}, "'kB' is a parameter"),
        ("vanzon", {"names": "kaiA_affinity"}, "no rule to speed up.*kA_off_step"),
        ("rust", {"method": "ssa", "cycles": 20_000}, "limit is 1,000,000"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(km.InputError, match=message):
        km.sensitivity(model, **options)


def test_too_many_entries_are_refused():
    with pytest.raises(km.InputError, match="2,052 entries, and the limit is 2,000"):
        km.sensitivity([km.load("rust")] * 54)


def test_a_kind_that_a_model_lacks_is_refused():
    with pytest.raises(km.InputError, match="has no mechanism"):
        km.sensitivity(model_of(SWITCH), kinds="mechanism", output="on")
