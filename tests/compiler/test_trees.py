"""Ligands that hold ligands. test_random_models.py holds their networks to BioNetGen's."""

import numpy as np
import pytest
from helpers import model_of

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from kaimodels.inspection.equations import rules_changing_totals
from kaimodels.model.patterns import parse_complex

TREE = """
Monomer("C", ["l", "l"]), Monomer("B", ["c", "a", "t"], {"t": ["u", "p"]}), Monomer("A", ["b"])
k, x = Parameter("k", 1), Tag("x")
Initial(C(l=MultiState(1, 2)) % B(c=1, a=3, t="u") % B(c=2, a=None, t="u") % A(b=3), k)
Observable("marked", B(t="p"))
"""
TAGGED = """
begin molecule types
  C(l,l)
  B(c,a,t~u~p)
  A(b)
end molecule types
begin seed species
  C(l!1,l!2).B(c!1,a!3,t~u).B(c!2,a,t~u).A(b!3) 1
end seed species
begin observables
  Molecules marked B(t~p)
  Molecules held B(a!1).A(b!1)
  Molecules near B().A()
end observables
begin functions
  f(x) = 3*held(x) + near(x)
end functions
begin reaction rules
  RULE
end reaction rules
"""
LEAVE = 'Rule("leave", C(l=1) % B(c=1) >> C(l=None) + B(c=None), k)\n'


def test_a_tag_on_a_ligand_counts_the_matches_that_include_it():
    model = model_of(TAGGED.replace("RULE", "B(t~u)%x -> B(t~p)%x f(x)"), "tagged.bngl")
    assert compiled(model).obstacle is None
    result = km.simulate(model, 1, dt=0.25)
    time = result["time"]
    np.testing.assert_allclose(result["marked"], 2 - np.exp(-4 * time) - np.exp(-time), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*BioNetGen finds none")
def test_a_tag_on_one_of_several_bystanders_is_beyond_counters():
    model = model_of(TAGGED.replace("RULE", "B(t~u).A()%x -> B(t~p).A()%x f(x)"), "tagged.bngl")
    assert "marks a ligand on a site where the rule changes nothing" in compiled(model).obstacle


def test_a_species_has_one_key_however_it_is_written():
    forms = compiled(model_of(TREE))
    one = forms.key(parse_complex("C(l!1,l!2).B(c!1,a!3,t~p).B(c!2,a,t~u).A(b!3)"))
    assert one == forms.key(parse_complex("A(b!7).B(c!2,a,t~u).C(l!2,l!4).B(c!4,a!7,t~p)"))
    assert one != forms.key(parse_complex("C(l!1,l!2).B(c!1,a!3,t~u).B(c!2,a,t~p).A(b!3)"))
    assert one == forms.key(forms.complex(one))
    for impossible in ("C(l!1,l!2).B(c!1,a!2,t~u)", "C(l,l).A(b)", "C(l!1,l).A(b!1)"):
        with pytest.raises(km.InputError, match="can form"):
            forms.key(parse_complex(impossible))


def test_a_long_chain_of_distinct_molecules_is_a_tree():
    model = model_of("""
chain, k = [Monomer(f"M{i}", ["l", "r"]) for i in range(9)], Parameter("k", 1)
for i, (a, b) in enumerate(zip(chain, chain[1:])):
    Rule(f"join{i}", a(r=None) + b(l=None) | a(r=1) % b(l=1), k, k)
    Observable(f"joined{i}", a(r=1) % b(l=1))
for each in chain:
    Initial(each(l=None, r=None), k)
""")
    assert compiled(model).obstacle is None
    assert len(compiled(model).expanded().complexes) == 9 * 10 / 2
    end = km.simulate(model, 30).isel(time=-1)
    np.testing.assert_allclose([end[f"joined{i}"] for i in range(8)], (3 - 5**0.5) / 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("addition", "reason"),
    [
        ('Rule("bridge", B(a=None) + C(l=None) >> B(a=1) % C(l=1), k)', "chains or rings"),
        (
            'Monomer("W", ["b", *"pqrstuvwxy"], dict.fromkeys("pqrstuvwxy", ["u", "p"]))\n'
            'Monomer("V", ["w", *"pqrstuvwxy"], dict.fromkeys("pqrstuvwxy", ["u", "p"]))\n'
            'Rule("pair", W(b=None) + V(w=None) >> W(b=1) % V(w=1), k)',
            "has over 512 states",
        ),
        (
            'Rule("part", C(l=1) % B(c=1) % A() >> C(l=None) + B(c=None) % A(), k)',
            "whether rule 'part'",
        ),
        ('track(B, {"n": marked(x)})', "B is tracked"),
    ],
)
def test_what_counters_cannot_say_goes_to_site_graphs_with_a_reason(addition, reason):
    forms = compiled(model_of(TREE + addition))
    assert reason in forms.counter_obstacle


def test_a_complex_that_vanishes_takes_the_ligands_of_its_ligands_along():
    model = model_of(TREE + 'Rule("lose", C() >> None, k)')
    assert set(rules_changing_totals(model)) == {"A", "B", "C"}


def test_a_small_ligand_may_be_fixed():
    model = model_of(
        TREE
        + LEAVE
        + """
Initial(B(c=None, a=None, t="u"), Parameter("B_0", 500), fixed=True)
Rule("mark", B(c=None, t="u") >> B(c=None, t="p"), k)
Observable("supply", B(c=None, a=None, t="u"))
"""
    )
    assert compiled(model).counter_obstacle is None
    result = km.simulate(model, 20, method="agents", seed=1)
    assert (result["supply"] == 500).all()
    assert result["marked"][-1] == pytest.approx(10_001, abs=450)


def test_a_homodimer_is_one_species_whichever_half_changed():
    model = model_of("""
Monomer("D", ["d", "t"], {"t": ["u", "p"]})
Initial(D(d=1, t="u") % D(d=1, t="u"), Parameter("D_0", 1000))
Rule("flip", D(t="u") | D(t="p"), Parameter("k", 1), k)
Observable("mixed", D(d=1, t="u") % D(d=1, t="p"))
""")
    clearing = km.Set("D(d!1,t~u).D(d!1,t~p)", 0, 2)
    mixed = km.simulate(model, 3, dt=1, method="agents", seed=1, protocol=clearing)["mixed"]
    assert mixed[1] > 400
    assert mixed[2] == 0
