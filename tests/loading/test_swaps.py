"""Taking a mechanism from a whole model."""

import pickle

import pytest
from helpers import PRELUDE, model_of

import kaimodels as km
from kaimodels.formats.pysb.rule_files import bundled_files

pytestmark = pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")

HOST = """
Monomer("A", ["s", "t"], {"s": ["u", "p"], "t": ["u", "p"]})
Initial(A(s="u", t="u"), Parameter("A_0", 1))
Parameter("k", 1)
with mechanism("supply"):
    Expression("drive", 2 * k)
with mechanism("marking"):
    Rule("mark", A(s="u", t="u") >> A(s="p", t="u"), drive)
"""


@pytest.fixture(scope="module")
def rust():
    return km.load("rust")


@pytest.fixture
def edited_rust(write):
    def edited(*edits):
        text = bundled_files()["rust"].read_text(encoding="utf-8")
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        return write("mine.py", text)

    return edited


def rates(model):
    return {name: model.expand(each.rate) for name, each in model.directions.items()}


def test_an_edited_copy_gives_its_own_mechanism_with_what_that_needs(rust, edited_rust, shell):
    mine = edited_rust(
        ('"kB", 0.133', '"kB", 0.3'),
        ('"K_half", 0.43', '"K_half", 9'),
        ("S >> SB, kB)", 'S >> SB, Expression("slowed", kB * kaiC / slowness))'),
        ("# Rates", 'slowness = parameter("slowness", 7, "µM")'),
    )
    variant = rust.swap(kaiB_binding=mine)
    assert variant.label == "rust:kaiB_binding=mine"
    assert variant.values == rust.values | {"kB": 0.3, "slowness": 7}
    assert rates(variant) == rates(km.load(mine)) != rates(rust)
    assert not km.diff(variant.swap(kaiB_binding="default"), rust)
    assert pickle.loads(pickle.dumps(variant)) == variant
    assert rust.swap(kaiB_binding=km.load(mine)) == variant
    assert "slowness" in shell("show rust --swap kaiB_binding=mine.py").stdout


def test_a_name_picks_an_alternative_of_a_whole_model(rust, edited_rust):
    mine = edited_rust(('"held_by_S", 2', '"held_by_S", 3'))
    instant = rust.swap(kaiB_binding="instant")
    variant = rust.swap(kaiB_binding=f"{mine}:instant")
    assert variant.values == instant.values | {"held_by_S": 3}
    assert rates(variant) == rates(instant)
    assert not km.diff(rust.swap(kaiB_binding="rust:instant"), instant)
    assert not km.diff(instant.swap(kaiB_binding="rust"), rust)
    with pytest.raises(km.InputError, match="Did you mean 'instant'"):
        rust.swap(kaiB_binding=f"{mine}:instand")


def test_a_value_that_the_rest_of_the_model_shares_is_said(rust, edited_rust):
    with pytest.warns(km.KaimodelsWarning, match="its own K_half"):
        variant = rust.swap(phosphorylation=edited_rust(('"K_half", 0.43', '"K_half", 9')))
    assert variant.values["K_half"] == 9


def test_all_that_is_missing_is_listed_at_once(rust, write):
    with pytest.raises(km.InputError, match="form~inactive of KaiC, the site B of KaiC"):
        rust.swap(kaiB_binding="paijmans")
    other = """
Monomer("A", ["s", "s", "x"], {"s": ["u", "q"]}), Monomer("B")
with mechanism("marking"):
    Rule("mark", A(s=MultiState("u", "q"), x=None) + B() >> None, Parameter("k", 1))
"""
    with pytest.raises(km.InputError) as refusal:
        model_of(HOST).swap(marking=write("other.py", PRELUDE + other))
    for lack in ("2 copies of the site s of A", "site x of A", "state s~q of A", "molecule B"):
        assert lack in str(refusal.value)
    with pytest.raises(km.InputError, match="Unknown mechanism 'supply' in other"):
        model_of(HOST).swap(supply=write("other.py", PRELUDE + other))


def test_what_another_mechanism_provides_goes_on_following_it(write):
    other = HOST.replace('["s", "t"]', '["t", "s"]').replace("2 * k", "5 * k")
    with pytest.warns(km.KaimodelsWarning, match="'drive' differs"):
        variant = model_of(HOST).swap(marking=write("other.py", PRELUDE + other))
    assert variant.rules == model_of(HOST).rules
    assert rates(variant) == rates(model_of(HOST))


def test_a_file_that_imports_a_model_gives_its_own_alternative(rust, write):
    text = """
    from rust import *

    @alternative("kaiB_binding")
    def only_S():
        Rule("S_binds_kaiB", S >> SB, kB)
    """
    variant = rust.swap(kaiB_binding=write("short.py", text))
    assert rust.rules.keys() - variant.rules.keys() == {"D_binds_kaiB"}


@pytest.mark.filterwarnings("ignore::kaimodels.KaimodelsWarning")
@pytest.mark.parametrize("name", ["vanzon", "paijmans"])
def test_a_model_gives_itself_the_same_mechanisms(name):
    model = km.load(name)
    for mechanism, declared in model.mechanisms.items():
        for choice in ("default", *(each.name for each in declared.alternatives)):
            donor = model.swap(**{mechanism: choice})
            variant = model.swap(**{mechanism: donor})
            assert dict(variant.components).keys() == donor.components.keys()
            assert variant.values == donor.values
            assert rates(variant) == rates(donor)


def test_a_value_that_was_set_outlives_a_swap(rust):
    with pytest.warns(km.KaimodelsWarning) as said:
        variant = rust.with_parameters(atp_fraction=0.5).swap(phosphorylation="rust")
    assert variant.values["atp_fraction"] == 0.5
    assert [str(each.message) for each in said] == [
        "atp_fraction stays at 0.5, as it was set; rust has 1."
    ]
