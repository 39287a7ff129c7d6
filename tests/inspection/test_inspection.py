"""show, check, diff and new."""

import pytest
import sympy
from helpers import BIRTH_AND_DEATH, SWITCH, model_of

import kaimodels as km
from kaimodels.formats.pysb.rule_files import bundled_files


def test_odes_are_the_written_ones():
    model = model_of(
        SWITCH + 'Rule("pair", A(s="on") + A(s="on") >> None, Expression("k", k_on / total))'
    )
    off, on, k_on, k_off = (
        sympy.Symbol(name, real=True) for name in ("[off]", "[on]", "k_on", "k_off")
    )
    assert (
        sympy.simplify(km.odes(model)[on] - (k_on * off - k_off * on - k_on / (on + off) * on**2))
        == 0
    )


def test_conserved_quantities():
    totals, rates = km.conserved("vanzon"), km.odes("vanzon")
    assert list(totals) == ["total KaiA", "total KaiB", "total KaiC"]
    assert all(sympy.expand(total.xreplace(rates)) == 0 for total in totals.values())
    assert list(km.conserved("paijmans")) == ["total KaiA", "total KaiC"]
    converting = """
        Monomer("A"), Monomer("B"), Parameter("k", 1)
        Rule("r", A() >> B() + B(), k), Initial(A(), k)
    """
    (invariant,) = km.conserved(model_of(converting)).values()
    assert sympy.expand(invariant.xreplace(km.odes(model_of(converting)))) == 0
    assert km.conserved(model_of(BIRTH_AND_DEATH)) == {}


def test_show_in_text_and_in_a_notebook():
    text = str(km.show("paijmans"))
    assert all(
        each in text
        for each in ("2,354,352", "kaiA_binds_CII", "1/(µM h)", "total_phosphorylation")
    )
    page = model_of(SWITCH + 'parameter("k", 1, meaning="<script>[bold]x")')._repr_html_()
    assert "&lt;script&gt;[bold]x" in page


def test_check_finds_each_kind_of_oddity():
    findings = km.check(
        model_of(
            SWITCH
            + """
Monomer("B"), Parameter("spare", 1)
Rule("ghost", A() + B() >> A(), k_on)
Rule("stalled", A(s="on") >> A(s="off"), Expression("never", Parameter("zero", 0) * time))
Rule("idle", A(s="on") >> A(s="off"), zero)
"""
        )
    )
    assert findings.ok
    said = "\n".join(findings.warnings)
    for part in (
        "'ghost' (model.py:13) can never fire",
        "'idle' (model.py:15) never fires",
        "'spare'",
        "B is not conserved",
    ):
        assert part in said
    assert findings.engines["ode"] is None
    assert "depends on time" in findings.engines["ssa"]


def test_check_without_a_network(write):
    assert km.check("paijmans").warnings == ()
    text = bundled_files()["paijmans"].read_text(encoding="utf-8")
    edited = write(
        "edited.py",
        text.replace('    change("CI_hydrolyses_ATP", kCIhyd, CI=("ATP", "ADP"))\n', ""),
    )
    assert "'CI_replaces_ADP'" in km.check(edited).warnings[0]


def test_check_reports_errors(write):
    assert "broken.py:2" in km.check(write("broken.py", "import pysb\npysb.Nothing()")).errors[0]
    negative = model_of(SWITCH + 'Rule("bad", A() >> None, Expression("k", k_off - k_on))')
    assert "rule 'bad' is -0.5" in km.check(negative).errors[0]


CHAIN = """
Monomer("A", ["l", "r"]), Tag("x")
ends = Observable("ends", A(l=None))
Rule("join", A(r=None) + A(l=None) >> A(r=1) % A(l=1), Parameter("k", 1))
Initial(A(l=None, r=None), Parameter("A_0", 9))
"""


def test_check_names_the_kernel_and_recommends_only_what_works():
    findings = km.check(model_of(CHAIN))
    assert findings.ok
    assert "site-graph kernel, as rule 'join'" in findings.kernel
    assert findings.engines["agents"] is None
    assert "use the method 'agents'" in findings.engines["ode"]
    assert "never fire" in findings.untried[0]
    assert "counter kernel" in km.check(model_of(SWITCH)).kernel
    timed = km.check(model_of(CHAIN + 'Rule("loss", A() >> None, Expression("k_t", k * time))'))
    assert timed.errors == ("No engine can run this model.",)
    assert not any("use the method" in each.lower() for each in timed.engines.values())


@pytest.mark.parametrize(("rate", "value"), [("k - ends", -8), ("k - 3 * ends(x)", -2)])
def test_check_finds_a_bad_rate_without_a_network(rate, value):
    model = model_of(CHAIN + f'Rule("bad", A() @ x >> None, Expression("rate", {rate}))')
    assert f"rule 'bad' is {value} at time 0" in km.check(model).errors[0]


def test_what_there_is_no_time_for_is_not_reported_as_impossible(monkeypatch):
    monkeypatch.setattr("kaimodels.inspection.checking._SECONDS", 0)
    monkeypatch.setattr("kaimodels.inspection.summary._SECONDS", 0)
    model = model_of(SWITCH.replace("flip", "turn"))
    assert "Not known within" in repr(km.show(model))
    findings = km.check(model)
    assert findings.ok
    assert {"ode", "ssa"} <= set(findings.undecided)
    assert "not known" in repr(findings)
    assert km.simulate(model, 1).attrs["method"] == "ode"


def test_the_minimal_models_differ_in_two_mechanisms():
    changes = km.diff("antagonism", "fixed_cycle").changes
    mechanisms = {each.name: each.change for each in changes if each.kind == "mechanism"}
    assert mechanisms == {"threonine_site": "removed", "conformational_switch": "changed"}


def test_a_diff_reaches_the_rules_and_their_graph():
    difference = km.diff("rust", "rust:positive_feedback=off,kB=1")
    assert ("parameter", "kB", "changed", "0.133 1/h", "1 1/h") in difference.changes
    coloured = {
        edge["rules"]: edge["change"]
        for *_, edge in difference.graph().edges(data=True)
        if edge["change"] != "same"
    }
    assert coloured == {"SB_to_DB": "removed", "D_binds_kaiB": "changed", "S_binds_kaiB": "changed"}
    assert km.diff("rust", "vanzon").graph().graph["view"] == "mechanisms"


@pytest.mark.parametrize("name", bundled_files())
def test_new_gives_a_working_copy_and_overwrites_nothing(name, tmp_path):
    path = tmp_path / "mine.py"
    km.new(path, name)
    assert not km.diff(path, name)
    path.write_text("edited")
    with pytest.raises(km.InputError, match="exists already"):
        km.new(path, name)
    assert path.read_text() == "edited"


def test_new_takes_a_loaded_model_only_if_its_file_says_the_same(tmp_path):
    model = km.load("rust")
    km.new(tmp_path / "mine.py", model)
    assert not km.diff(tmp_path / "mine.py", model)
    for other in (model.with_parameters(atp_fraction=0.3), model_of(SWITCH)):
        with pytest.raises(km.InputError, match="rule file is not known"):
            km.new(tmp_path / "other.py", other)
