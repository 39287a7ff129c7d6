"""Rate laws, total rates, limits and local functions in networks."""

import math
import warnings

import numpy as np
import pytest
from helpers import ENGINES, assert_mean, model_of, needs, read_table, run_bionetgen

import kaimodels as km
from kaimodels.compiler.bionetgen import program as bionetgen
from kaimodels.compiler.compiled import Compiled, compiled

pytestmark = needs("bionetgen")

LAWS = """
setOption("NumberPerQuantityUnit",3)
setOption("SpeciesObservables","CountUnique")
setOption("MoleculesObservables","CountUnique")
begin parameters
  k 2
  K 5
  n 1.5
  slow 0.5
end parameters
begin compartments
  cell 3 k * 2
end compartments
begin molecule types
  E(s~u~p)
  S(s~u~p,d)
  H(s~u~p)
  Pair(s~u~p,s~u~p)
end molecule types
begin seed species
  E(s~u)@cell 3
  @cell:$E(s~p) 1
  S(s~u,d)@cell 20
  H(s~u)@cell 9
end seed species
begin observables
  Molecules Sp S(s~p)
  Molecules Hp H(s~p)
  Molecules dimers S(d!1).S(d!1)
  Species either S(s~u), S(s~p)
  Molecules mixed Pair(s~u,s~p)
  Molecules pairs Pair()
end observables
begin reaction rules
  S(s~u) + E(s~u) -> S(s~p) + E(s~u) MM(k,K)
  S(s~p) + E(s~p) <-> S(s~u) + E(s~p) Sat(k,K,n), Sat(slow,K)
  H(s~u) <-> H(s~p) Hill(k,K,n), Hill(slow,K,k)
  S(d) + S(d) -> S(d!1).S(d!1) Sat(slow,K)
  H(s%1) + H(s%2) <-> Pair(s%1,s%2) k, slow
  0 -> H(s~u)@cell 1
  E(s~p) -> E(s~u) 1 priority=2
  E(s~p) -> E(s~u) 7
end reaction rules
"""
TOTALS = """
Monomer("A", ["s"], {"s": ["u", "v", "p"]}), Monomer("B", ["b"]), Monomer("C", ["b"])
Monomer("D", ["d"]), Monomer("E")
Parameter("k", 2)
Rule("convert", A(s="u") >> A(s="p"), k, total_rate=True)
Rule("tag", A() + E() >> A(), k, total_rate=True)
Rule("bind", B(b=None) + C(b=None) >> B(b=1) % C(b=1), k, total_rate=True)
Rule("pair", D(d=None) + D(d=None) >> D(d=1) % D(d=1), k, total_rate=True)
Initial(A(s="u"), Parameter("u", 30)), Initial(A(s="v"), Parameter("v", 10))
Initial(B(b=None), u), Initial(C(b=None), Parameter("c", 50)), Initial(E(), u)
Initial(D(d=None), Parameter("d", 61))
Observable("made", A(s="p")), Observable("bound", B(b=ANY)), Observable("paired", D(d=ANY))
Observable("left", E())
"""
CHAIN = """
begin molecule types
  A(l,r,s~a~b~c~d)
end molecule types
begin seed species
  A(l,r,s~a) 100
end seed species
begin observables
  Molecules ends A(l)
  Molecules last A(s~d)
end observables
begin reaction rules
  RULES
end reaction rules
"""
JOIN = "A(r) + A(l) <-> A(r!1).A(l!1) 0.01, 1"
PAIR = "A(l,r) + A(l,r) <-> A(l,r!1).A(l!1,r) 0.01, 1"
STEPS = "A(s~a) -> A(s~b) 1\nA(s~b) -> A(s~c) 1\nA(s~c) -> A(s~d) 1"
LOCAL = """
begin molecule types
  C(l,l,f~a~b)
  L(c,s~u~p)
  P(x,y,s~u~p)
end molecule types
begin seed species
  C(l!1,l!2,f~a).L(c!1,s~u).L(c!2,s~u) 1
  BYSTANDER
end seed species
begin observables
  Molecules held L(c!1).C(l!1)
  Species any L(c!1).C(l!1)
  Molecules b C(f~b)
  Molecules next P(x!1).P(y!1,s~p)
  Molecules on P(s~p)
end observables
begin functions
  f(z) = held(z) + 0.25*any(z)
end functions
begin reaction rules
  C(f~a)%z -> C(f~b) f(z)
  RULE
end reaction rules
"""


def solved_by_bionetgen(text, folder):
    actions = 'simulate({method=>"ode",t_end=>2,n_steps=>2,atol=>1e-12,rtol=>1e-10})'
    return read_table(run_bionetgen(text, actions, folder).with_suffix(".gdat"))


def test_rate_laws_options_labels_and_priorities_also_exported(tmp_path):
    model, truth = model_of(LAWS, "laws.bngl"), solved_by_bionetgen(LAWS, tmp_path)
    (tmp_path / "again").mkdir()
    scaled = solved_by_bionetgen(km.export(model, volume=1 / 60.22), tmp_path / "again")
    result = km.simulate(model, 2, dt=1, count="_R1")
    for name in model.observables:
        np.testing.assert_allclose(result[name], truth[name], rtol=1e-5, atol=1e-9, err_msg=name)
        np.testing.assert_allclose(scaled[name], 10 * truth[name], rtol=1e-5, atol=1e-9)
    assert 0 < result["fired__R1"][-1] < 2 * 2 * 3
    many = km.simulate(model, 2, dt=1, method="ssa", volume=20, seed=1)
    assert many["Sp"][-1] == pytest.approx(truth["Sp"][2], rel=0.03)
    assert "MM(k, K)" in str(km.show(model, "rules"))
    assert all(
        each.free_symbols <= {*km.odes(model), *map(model.expand, model.values)}
        for each in km.odes(model).values()
    )
    with pytest.raises(km.UnsupportedError, match="PySB cannot state"):
        model.to_pysb()
    km.save(result, tmp_path / "laws.nc")
    assert km.repeat(tmp_path / "laws.nc").equals(result)
    changes = km.diff(model, model_of(LAWS.replace("MM(", "Sat("), "laws.bngl")).changes
    assert [(each.name, each.after[-9:]) for each in changes] == [("_R1", "Sat(k, K)")]


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("volume", [None, 3 / 602.2])
def test_a_total_rate_holds_until_the_last_match_is_gone(method, volume):
    runs = 2 if method == "ode" else 60
    result = km.simulate(
        model_of(TOTALS), 60, dt=5, method=method, volume=volume, runs=runs, seed=1
    )
    for name, at_5, end in (("made", 10, 30), ("bound", 10, 30), ("left", 20, 0)):
        assert_mean(result[name][:, 1], at_5, floor=1e-5)
        np.testing.assert_allclose(result[name][:, -1], end, atol=1e-5)
    assert_mean(result["paired"][:, 1], 20, floor=1e-5)
    odd_one = 0 if method == "ode" else 1 / 3 if volume else 1
    np.testing.assert_allclose(result["paired"][:, -1], 61 - odd_one, atol=1e-5)


@needs("roadrunner", "libsbml")
def test_a_total_rate_is_exported_to_sbml():
    import roadrunner

    peer = roadrunner.RoadRunner(km.export(model_of(TOTALS), format="sbml"))
    peer.selections = ["made", "bound", "paired"]
    np.testing.assert_allclose(peer.simulate(0, 5, 2)[-1], [10, 10, 20], rtol=1e-5)


@pytest.mark.parametrize(
    ("rules", "limit", "species", "cuts"),
    [
        (JOIN, "max_stoich=>{A=>3}", 3, True),
        (JOIN, "max_agg=>4", 4, True),
        (JOIN, "max_iter=>2", 4, True),
        (PAIR, "max_agg=>2,max_stoich=>{'A'=>2},max_iter=>2", 2, False),
        (PAIR, "max_agg=>1", 1, True),
        (STEPS, "max_iter=>2", 3, True),
        (STEPS, "max_iter=>3", 4, False),
        (f"{STEPS} priority=1", "max_iter=>3,max_agg=>1", 4, False),
        (f"{STEPS} priority=1\nA(s~d) -> 0 1", "max_iter=>3", 4, True),
    ],
)
def test_limits_warn_only_if_they_cut(rules, limit, species, cuts):
    text = f"{CHAIN.replace('RULES', rules)}generate_network({{{limit}}})"
    model = model_of(text, "chain.bngl")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert len(Compiled(model).expanded().complexes) == species
    assert [limit.partition("=")[0] in str(each.message) for each in said] == [True] * cuts
    assert str(model_of(km.export(model), "again.bngl").limits) == str(model.limits)


def test_a_network_is_generated_once_for_all_values(monkeypatch):
    compiled(model_of(LAWS, "laws.bngl")).expanded()
    monkeypatch.setattr(bionetgen, "run_bionetgen", None)
    assert km.simulate(model_of(LAWS.replace("K 5", "K 6"), "other.bngl"), 1)["Sp"][-1] > 0


@pytest.mark.filterwarnings("ignore:.*BioNetGen finds none")
@pytest.mark.parametrize("ring", [False, True])
def test_a_tagged_molecule_counts_alike_in_both_compilers(ring, tmp_path):
    text = LOCAL.replace("BYSTANDER", "P(x!1,y!2,s~u).P(x!2,y!1,s~u) 1" * ring).replace("RULE", "")
    model = model_of(text, "local.bngl")
    assert bool(compiled(model).obstacle) == ring
    assert km.simulate(model, 1)["b"][-1] == pytest.approx(1 - math.exp(-2.25))
    assert solved_by_bionetgen(km.export(model), tmp_path)["b"][1] == pytest.approx(
        1 - math.exp(-2.25)
    )


@pytest.mark.filterwarnings("ignore:.*BioNetGen finds none")
def test_in_bngl_the_first_of_two_like_molecules_is_the_tagged_one():
    seed = "P(x!1,y,s~u).P(y!1,x!2,s~p).P(y!2,x,s~p) 1"
    rule = "P(s~p)%z -> P(s~u)%z next(z)"
    result = km.simulate(
        model_of(LOCAL.replace("BYSTANDER", seed).replace("RULE", rule), "m.bngl"), 1
    )
    # Only the middle one has a neighbour in state p at its x.
    assert result["on"][-1] == pytest.approx(1 + math.exp(-1))
