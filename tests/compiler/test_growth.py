"""Telling complexes that grow without end from those that only look as if they might."""

import pytest
from helpers import model_of, needs

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.network_size import has_many_species

UNIT = "A(l,r,n~0)"
CASES = {
    "A(r) + A(l) -> A(r!1).A(l!1) 1": True,
    "A(l,r) + A(l,r) -> A(l,r!1).A(l!1,r) 1": False,
    "A(l,r) + A(l,r) -> A(l,r!1).A(l!1,r) 1\nA(l!+,r) + A(l,r) -> A(l!+,r!1).A(l!1,r) 1": True,
    "A(r) -> A(r!1).A(l!1,r,n~0) 1": True,
    "A(r) + A(l) -> A(r!1).A(l!1) 1 exclude_products(1,A().A().A().A())": False,
    # Each unit must be made ready alone, and the tip must ripen, before the next can join.
    "A(l,r,n~0) -> A(l,r,n~1) 1\nA(r,n~1) -> A(r,n~2) 1\n"
    "A(r,n~2) + A(l,r,n~1) -> A(r!1,n~2).A(l!1,r,n~1) 1": True,
    # The states count the units.
    "A(r,n~0) + A(l,r,n~0) -> A(r!1,n~0).A(l!1,r,n~1) 1\n"
    "A(r,n~1) + A(l,r,n~0) -> A(r!1,n~1).A(l!1,r,n~2) 1": False,
    # The only free ends are those that a deletion leaves.
    "A(l,r,n~0) -> A(l,r!1,n~1).A(l!1,r!2,n~2).A(l!2,r,n~2) 1\nA(n~2) -> 0 1 DeleteMolecules\n"
    "A(r,n~1) + A(l,n~1) -> A(r!1,n~1).A(l!1,n~1) 1": True,
    "A(r,n~2) + A(l) -> A(r!1,n~2).A(l!1) 1": False,
}


@pytest.mark.parametrize(("rules", "grows"), CASES.items(), ids=range(len(CASES)))
def test_growth_is_found_only_where_it_is(rules, grows):
    blocks = {"molecule types": "A(l,r,n~0~1~2)", "species": f"{UNIT} 9", "reaction rules": rules}
    text = "".join(f"begin {name}\n{body}\nend {name}\n" for name, body in blocks.items())
    assert bool(compiled(model_of(text, "model.bngl")).growth) == grows


@pytest.mark.parametrize(("sites", "many"), [(6, False), (7, True)])
def test_a_census_claims_many_species_only_where_there_are(sites, many):
    """With n states of a monomer there are n + n(n + 1)/2 species: 2,144 and 8,384."""
    model = model_of(f"""
        names = [f"y{{i}}" for i in range({sites})]
        Monomer("R", ["d", *names], dict.fromkeys(names, ["u", "p"])), Parameter("k", 1)
        for name in names:
            Rule(f"mark_{{name}}", R({{name: "u"}}) | R({{name: "p"}}), k, k)
        Rule("pair", R(d=None) + R(d=None) >> R(d=1) % R(d=1), k)
        Initial(R(d=None, **dict.fromkeys(names, "u")), k)
    """)
    assert has_many_species(model, compiled(model).rewrites) == many


def among_idle_rules(sites):
    """2^sites species, whose rules are few among those of a molecule that is never there."""
    return model_of(f"""
        names, idle = [f"y{{i}}" for i in range({sites})], [f"s{{i}}" for i in range(1000)]
        Monomer("R", names, dict.fromkeys(names, ["u", "p"])), Monomer("X", ["s"], {{"s": idle}})
        Initial(R(**dict.fromkeys(names, "u")), Parameter("k", 1))
        for name in names:
            Rule(f"mark_{{name}}", R({{name: "u"}}) | R({{name: "p"}}), k, k)
        for state in idle:
            Rule(f"lose_{{state}}", X(s=state) >> None, k)
    """)


@pytest.mark.parametrize(("sites", "many"), [(13, False), (18, True)])
def test_a_census_that_rules_seldom_advance_claims_only_what_is_beyond_the_limit(sites, many):
    model = among_idle_rules(sites)
    assert has_many_species(model, compiled(model).rewrites) == many


@needs("bionetgen")
def test_the_default_method_starts_no_listing_that_a_census_rules_out(monkeypatch):
    monkeypatch.delattr("kaimodels.compiler.bionetgen.program.run_bionetgen")
    model = model_of("""
        names = [f"y{i}" for i in range(16)]
        Monomer("R", names, dict.fromkeys(names, ["u", "p"])), Parameter("k", 1)
        for name in names:
            Rule(f"mark_{name}", R({name: "u"}) | R({name: "p"}), k, k, total_rate=True)
        Initial(R(**dict.fromkeys(names, "u")), k), Observable("total", R())
    """)
    with pytest.warns(km.KaimodelsWarning, match="over 5,000 species.*'agents'"):
        assert km.simulate(model, 1, seed=1)["total"][-1] == 1
