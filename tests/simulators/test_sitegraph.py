"""Chains, rings and aggregates under `agents`, against closed forms."""

import math

import numpy as np
import pytest
from helpers import SITE_GRAPHS, assert_mean, model_of
from scipy import stats

import kaimodels as km

pytestmark = pytest.mark.filterwarnings("ignore:.*no finite network")

CHAINS = """
Monomer("A", ["l", "r", "s"], {"s": ["u", "p"]}), Tag("x")
link = A(r=1) % A(l=1)
Rule("join", A(r=None) + A(l=None) | link, Parameter("k_on", 1e-3), Parameter("k_off", 1))
Rule("close", A(r=None) % A(l=None) | link, Parameter("k_close", 0), Parameter("k_open", 0))
Rule("flip", A(s="u") | A(s="p"), Parameter("k_mark", 0), Parameter("k_unmark", 0))
Initial(A(l=None, r=None, s="u"), Parameter("A_0", 2000))
Observable("ends", A(l=None)), Observable("marked", A(s="p")), Observable("total", A())
Observable("complexes", A(), match="species")
track(A, {"held": Observable("bonds", link)(x), "is_marked": marked(x)}, plane=["held"])
mark("up", rules=flip), mark("down", rules="flip.reverse")
"""


@pytest.fixture(scope="module")
def chains():
    return model_of(CHAINS)


def bngl(**blocks):
    text = "".join(f"begin {name}\n{body}\nend {name}\n" for name, body in blocks.items())
    return model_of(text.replace("_types", " types").replace("_rules", " rules"), "model.bngl")


def test_a_model_with_no_finite_network_runs_under_agents_and_says_so(chains):
    with pytest.warns(km.KaimodelsWarning, match=r"no finite network: rule 'join'.*'agents'"):
        assert km.simulate(chains, 1).attrs["method"] == "agents"


@pytest.mark.parametrize(("molecules", "runs"), [(2000, 60), (200_000, 1)])
def test_a_reversible_chain_has_geometric_lengths(chains, molecules, runs):
    """With K·A = 2, half of all ends are bound. The larger run draws its reactants ahead."""
    model = chains.with_parameters(A_0=molecules, k_on=2 / molecules)
    result = km.simulate(model, 5, dt=5, runs=runs, sizes=True, seed=1)
    counts = result["complexes_of_size"].sum("run").values
    assert counts @ result["complex_size"].values == molecules * runs
    expected = molecules * runs / 2 * 0.5 ** np.arange(1, 9)
    assert np.all(np.abs(counts[:8] - expected) < 4.5 * np.sqrt(expected))


def test_rings_and_chains_follow_detailed_balance(chains):
    """Of three molecules. A ring of n has n ways to open, and its weight is K^(n−1)·C/n."""
    K, C = 0.7, 1.5
    model = chains.with_parameters(A_0=3, k_on=K, k_close=C, k_open=1)
    chain, ring = (
        {n: K ** (n - 1) * f for n, f in each}
        for each in (((1, 1), (2, 1), (3, 1)), ((2, C / 2), (3, C / 3)))
    )
    ends = {3: chain[1] ** 3 / 6, 2: chain[2], 1: chain[3] + ring[2], 0: ring[3]}
    seen = km.simulate(model, 2e5, dt=10, seed=1)["ends"].values[1:].astype(int)
    chances = np.array([ends[n] for n in range(4)]) / sum(ends.values())
    assert stats.chisquare(np.bincount(seen), chances * len(seen)).pvalue > 1e-4


def test_branched_aggregates_follow_flory_and_stockmayer():
    model = bngl(
        molecule_types="A(s,s,s)",
        species="A(s,s,s) 3000",
        reaction_rules="A(s) + A(s) <-> A(s!1).A(s!1) 5e-5, 1",
    )
    result = km.simulate(model, 8, dt=8, runs=30, sizes=True, seed=1)
    x = 5e-5 * 9000
    p = 1 + (1 - math.sqrt(1 + 4 * x)) / (2 * x)
    trees = [
        3 * math.factorial(2 * n) / math.factorial(n) / math.factorial(n + 2) for n in range(1, 7)
    ]
    expected = [3000 * w * p**n * (1 - p) ** (n + 3) for n, w in enumerate(trees)]
    assert_mean(result["complexes_of_size"][:, :6], expected)


@pytest.mark.parametrize("molecules", [1, 3000])
def test_choices_that_cannot_react_do_not_spin(chains, molecules):
    """All ends meet at once; then the only two left are in one chain, at a rate of 1e15."""
    model = chains.with_parameters(A_0=molecules, k_on=1e15, k_off=0, k_mark=1, k_unmark=1)
    assert km.simulate(model, 20, seed=1)["complexes"][-1] == 1
    rings = model.with_parameters(k_close=1e15, k_off=1e15, k_on=0)
    start = km.simulate(
        model.with_parameters(k_close=1e-3), 1e5, protocol=km.Step("k_mark", 0, 0), seed=1
    )
    assert km.simulate(rings, 1e5 + 1, start=start, seed=1)["complexes"][-1] == 1


@pytest.mark.parametrize("method", [SITE_GRAPHS])
def test_the_few_choices_that_can_react_keep_their_rate(method):
    """One light A beside a heavy one, whose pairings with itself outweigh theirs 1e12 times."""
    model = bngl(
        molecule_types="A(w~heavy~light)\nB()",
        species="A(w~heavy) 1\nA(w~light) 1",
        observables="Molecules heavy A(w~heavy)\nMolecules b B()",
        functions="f(x) = 1e-12 + heavy(x)\ng(y) = 1e-12 + heavy(y)",
        reaction_rules="%x:A() + %y:A() -> %x:A() + %y:A() + B() 1e12*f(x)*g(y)",
    )
    made = km.simulate(model, 5000, method=method, seed=1)["b"][-1]
    assert abs(made - 5000) < 4.5 * math.sqrt(5000)


def test_a_total_rate_holds_while_any_choice_can_react():
    model = bngl(
        molecule_types="A(l,r)",
        species="A(l,r) 30",
        observables="Molecules ends A(l)",
        reaction_rules="A(r) + A(l) -> A(r!1).A(l!1) 2 TotalRate",
    )
    ends = km.simulate(model, 60, dt=5, runs=200, seed=1)["ends"]
    assert_mean(ends[:, 1], 20)
    assert (ends[:, -1] == 1).all()


def test_a_fixed_monomer_feeds_chains():
    """Chains start at 2 × 0.01 × 10 × 9 / 2 a unit of time, and each grows at 10."""
    model = bngl(
        molecule_types="A(l,r)",
        species="$A(l,r) 10",
        observables="Molecules free A(l,r)\nMolecules tips A(l!+,r)\nMolecules held A(l!+)",
        reaction_rules="A(l,r) + A(l,r) -> A(l,r!1).A(l!1,r) 0.01\n"
        "A(l!+,r) + A(l,r) -> A(l!+,r!1).A(l!1,r) 1",
    )
    result = km.simulate(model, 4, dt=1, runs=300, seed=1)
    assert (result["free"] == 10).all()
    assert_mean(result["tips"][:, -1], 0.9 * 4)
    assert_mean(result["held"][:, -1], 0.9 * 4 + 0.9 * 10 * 4**2 / 2)


def test_tracking_counting_and_sampling_leave_a_run_unchanged(chains):
    model = chains.with_parameters(A_0=300, k_on=0.01, k_mark=1, k_unmark=2, k_close=1, k_open=1)
    plain = km.simulate(model, 10, dt=10, seed=3)
    result = km.simulate(model, 10, dt=0.1, seed=3, track=True, count="join")
    assert plain.attrs["final_states"] == result.attrs["final_states"]
    held = (result["agents_by_held"] * result["held_value"]).sum("held_value")
    np.testing.assert_array_equal(held, 2 * result["bonds"])
    np.testing.assert_array_equal(result["agents_by_is_marked"][:, 1], result["marked"])
    joined = result["fired_join"] - result["fired_join_reverse"]
    np.testing.assert_array_equal(joined, 300 - result["complexes"])
    passages = np.bincount(result["passage_mark"] == "up")
    assert passages[1] - passages[0] == result["marked"][-1]


def test_a_state_is_stored_continued_and_repeated(chains, tmp_path):
    model = chains.with_parameters(k_close=1, k_open=1, k_mark=1)
    km.save(km.simulate(model, 2, sizes=True, seed=1), tmp_path / "half.nc")
    half = km.load_result(tmp_path / "half.nc")
    assert km.repeat(half).equals(half)
    # The same molecules, with sites, states and monomers in another order
    turned = CHAINS.replace(
        'Monomer("A", ["l", "r", "s"], {"s": ["u", "p"]})',
        'Monomer("B"), Monomer("A", ["s", "r", "l"], {"s": ["p", "u"]})',
    )
    for variant in (model, model_of(turned)):
        rest = km.simulate(variant, 2 + 1e-9, start=half, sizes=True, seed=1)
        assert rest.isel(time=-1, drop=True).equals(half.isel(time=-1, drop=True))
    with pytest.raises(km.InputError, match="holds a ring"):
        km.simulate(model_of(CHAINS.replace('Rule("close"', "# ")), 3, start=half)
    km.save(half, tmp_path / "all")
    assert (tmp_path / "all/sizes.csv").read_text().startswith("run,complex_size,complexes_of_size")


def test_protocols_add_and_wash_out_complexes(chains):
    dimer = "A(l,r!1,s~p).A(l!1,r,s~u)"
    protocol = [km.Add(dimer, 7, 1), km.Set("A", 5, 2), km.Set(dimer, 2, 3)]
    result = km.simulate(chains.with_parameters(k_on=0, k_off=0), 4, dt=1, protocol=protocol)
    assert result["total"].values.tolist() == [2000, 2014, 19, 9, 9]
    with pytest.raises(km.InputError, match="not a connected complex"):
        km.simulate(chains, 2, protocol=km.Add("A(l!1,r,s~u).A(l!1,r,s~u)", 1, 1))


def test_the_limit_on_molecules_holds_at_the_start_and_as_they_multiply(chains, monkeypatch):
    with pytest.raises(km.SimulationError, match="1,000,000,000 molecules, and the limit"):
        km.simulate(chains.with_parameters(A_0=1e9), 1)
    monkeypatch.setattr("simulators.sitegraph.engine.MAX_AGENT_BYTES", 1 << 20)
    model = model_of(CHAINS + 'Rule("grow", A(r=None) >> A(r=1) % A(l=1, r=None, s="u"), k_off)')
    with pytest.raises(km.SimulationError, match="molecules, and the limit"):
        km.simulate(model, 1000)


def test_an_aggregate_that_a_smaller_volume_cannot_hold_is_not_lost_silently(chains):
    model = chains.with_parameters(A_0=1, k_on=1e6, k_off=0)
    whole = km.simulate(model, 1, volume=0.3, seed=1)
    with pytest.warns(km.KaimodelsWarning) as said:
        km.simulate(model, 2, volume=0.2, start=whole, seed=1)
    assert any("a species of size 181" in str(each.message) for each in said)
