"""Telling complexes that grow without end from those that only look as if they might."""

import pytest
from helpers import model_of

from kaimodels.compiler.compiled import compiled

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
    "A(r,n~2) + A(l) -> A(r!1,n~2).A(l!1) 1": False,
}


@pytest.mark.parametrize(("rules", "grows"), CASES.items(), ids=range(len(CASES)))
def test_growth_is_found_only_where_it_is(rules, grows):
    blocks = {"molecule types": "A(l,r,n~0~1~2)", "species": f"{UNIT} 9", "reaction rules": rules}
    text = "".join(f"begin {name}\n{body}\nend {name}\n" for name, body in blocks.items())
    assert bool(compiled(model_of(text, "model.bngl")).growth) == grows
