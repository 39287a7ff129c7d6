"""Notation, wrapping, reprs, help, the unit of time, and warnings that would be noise."""

import inspect
import pydoc
import re

import pysb
import pytest
from helpers import SWITCH, model_of

import kaimodels as km
from kaimodels.display.tables import as_text
from kaimodels.formats.pysb.reading import read_complex
from kaimodels.inspection.component_text import rule_text

EVERY_NOTATION = """
from pysb import ANY, WILD, Compartment, MatchOnce, MultiState
Monomer("A", ["b", "b", "s"], {"s": ["u", "p"]}), Monomer("B", ["a"])
Tag("x"), Parameter("k", 1), Compartment("cell")
Rule("bind", A(b=MultiState(None, ANY)) + B(a=None) | A(b=MultiState(1, ANY)) % B(a=1), k, k)
Rule("tagged", A(s=("u", WILD)) @ x >> A(s=("p", WILD)) @ x, k)
Rule("whole", x @ A(s="u") >> x @ A(s="p"), k)
Rule("pair", (A(b=1) % B(a=1)) @ x + A() >> (A(b=1) % B(a=1)) @ x, k)
Rule("placed", MatchOnce((A(b=1) % B(a=1)) ** cell) >> None, k)
Rule("made", None >> B(a=None) ** cell, k)
"""


@pytest.mark.filterwarnings("ignore:Rule .* not used in rates")
@pytest.mark.parametrize("source", ["vanzon", "paijmans", EVERY_NOTATION], ids=lambda s: s[:6])
def test_pysb_reads_a_shown_rule_back_as_the_same_rule(source):
    model = model_of(source) if "\n" in source else km.load(source)
    names = vars(pysb) | dict(model.to_pysb().components.items())
    for rule in model.rules.values():
        read = eval(rule_text(rule), names)
        sides = [
            tuple(read_complex(each) for each in side.complex_patterns if each is not None)
            for side in (read.reactant_pattern, read.product_pattern)
        ]
        assert sides == [rule.reactants, rule.products], rule.name
        assert read.is_reversible == bool(rule.reverse_rate)


def test_each_file_keeps_its_notation_and_its_unit_of_time(tmp_path):
    assert 'KaiC(form="U", KaiB="no") >>' in str(km.show("rust", "rules"))
    km.export("rust", tmp_path / "rust.bngl")
    assert "KaiC(form~U,KaiB~no) ->" in str(km.show(tmp_path / "rust.bngl", "rules"))
    assert km.load(tmp_path / "rust.bngl").time_unit == "h"


def test_no_width_breaks_a_name():
    tables = km.show("paijmans", ["mechanisms", "rules", "parameters", "outputs"]).tables()
    word = r"\d[\d.]*(?:e[-+]\d+)?|\w+"
    whole = set(re.findall(word, as_text(tables, 10_000)))
    for width in (1, 20, 40, 60, 80, 100, 120):
        text = as_text(tables, width)
        assert set(re.findall(word, text)) == whole
        assert width < 60 or max(map(len, text.splitlines())) <= width


def test_reprs_fit_on_a_line():
    model = km.load("paijmans")
    groups = (model.components, model.directions, model.mechanisms)
    for each in (model, *(part for group in groups for part in group.values())):
        assert len(repr(each)) < 90
    rust = km.load("rust")
    assert repr(rust.parameters["kB"]) == "<Parameter kB: 0.133 1/h>"
    assert repr(rust.mechanisms["kaiB_binding"]) == "<Mechanism kaiB_binding: default (or instant)>"


def test_help_spells_out_no_types_yet_tools_find_them():
    assert "\nload(source)\n" in pydoc.render_doc(km.load, renderer=pydoc.plaintext)
    assert "PathLike[" not in pydoc.render_doc(km, renderer=pydoc.plaintext)
    assert inspect.signature(km.load).return_annotation is km.Model


@pytest.mark.parametrize(
    ("lines", "unit"),
    [
        ("", ""),
        ('parameter("a", 1, "1/(µM s)"), parameter("wait", 1, "min")', "s"),
        ('parameter("a", 1, "min⁻¹")', "min"),
        ('parameter("a", 1, "nM per day")', "d"),
        ('parameter("a", 1, "1/h"), parameter("b", 1, "1/s")', ""),
        ('parameter("b", 1, "1/s"), defaults(time_unit="hours")', "h"),
    ],
)
def test_the_unit_of_time(lines, unit):
    assert model_of(SWITCH + lines).time_unit == unit


@pytest.mark.parametrize(
    ("rule", "warned_of"),
    [
        ("None >> B(a=None)", ""),
        ("A() >> A() + B(a=None)", ""),
        ("B(a=None) >> None", ""),
        ("A(b=1) % B(a=1) >> A(b=None) + C()", ""),
        ("A(b=None) >> A(b=1) % B(a=1)", "B"),
        ("A(b=1) % B(a=1) >> A(b=None)", "B"),
        ("B() >> None", "A"),
    ],
)
def test_check_tells_turnover_from_a_forgotten_molecule(rule, warned_of):
    model = model_of(f"""
        Monomer("A", ["b"]), Monomer("B", ["a"]), Monomer("C"), Parameter("k", 1)
        Initial(A(b=1) % B(a=1), k), Rule("r", {rule}, k)
    """)
    warned = [each[0] for each in km.check(model).warnings if "not conserved" in each]
    assert "".join(warned) == warned_of
