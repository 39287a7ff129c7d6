"""Rule files, variants and alternatives."""

import pickle
import runpy
import sys

import pysb
import pytest
from helpers import BIRTH_AND_DEATH, ENGINES, PRELUDE, SWITCH, model_of
from pysb.core import SelfExporter

import kaimodels as km
from kaimodels.formats.pysb.rule_files import bundled_files, fresh_pysb
from kaimodels.model.formulas import local

FAST_BINDING = """
from pysb import Expression, Rule
from kaimodels.declare import alternative

@alternative("kaiB_binding")
def fast(KaiC, kB):
    "Only S binds, and sooner."
    S = KaiC(form="S", KaiB="no")
    Rule("S_binds_kaiB", S >> S(KaiB="B"), Expression("k", 3 * kB))
"""


@pytest.mark.parametrize("name", bundled_files())
def test_a_bundled_file_is_a_plain_pysb_model(name, monkeypatch):
    monkeypatch.syspath_prepend(bundled_files()[name].parent)
    with fresh_pysb():
        raw = runpy.run_path(str(bundled_files()[name]))["model"]
    sys.modules.pop("_single_hexamer", None)
    model = km.load(name)
    assert isinstance(raw, pysb.Model)
    assert not km.diff(model, raw)
    assert pickle.loads(pickle.dumps(model)) == model
    assert all(each.meaning for each in model.parameters.values())
    assert all(each.mechanism for each in model.rules.values())


def test_to_pysb_keeps_values_and_variants():
    variant = km.load("rust").swap(kaiB_binding="instant").with_parameters(K_half=0.5)
    exported = variant.to_pysb()
    assert exported.parameters["K_half"].value == 0.5
    assert km.simulate(exported, 30).equals(km.simulate(variant, 30))


def test_loading_leaves_nothing_behind():
    before = dict(vars(SelfExporter)), list(sys.path), sys.dont_write_bytecode
    first, second = km.load("rust"), km.load("antagonism")
    first.swap(kaiB_binding="instant").without("positive_feedback").with_parameters(kB=1)
    assert (first, second) == (km.load("rust"), km.load("antagonism"))
    assert before == (dict(vars(SelfExporter)), sys.path, sys.dont_write_bytecode)
    assert "_single_hexamer" not in sys.modules


@pytest.mark.parametrize("method", ENGINES)
def test_an_edit_to_a_file_or_its_import_counts_at_once(method, write):
    path = write("main.py", PRELUDE + BIRTH_AND_DEATH + "import extra\nextra.add(A, k_birth)")
    for made in (1, 2):
        products = " + ".join(["A()"] * made).ljust(12)
        write("extra.py", f"from pysb import *\ndef add(A, k): Rule('more', None >> {products}, k)")
        model = km.load(path).with_parameters(k_birth=1e4)
        assert km.simulate(model, 1, method=method, seed=1)["n"][-1] == pytest.approx(
            1e4 * (1 + made), rel=0.05
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    path = tmp_path / "mes modèles" / "horloge été.py"
    path.parent.mkdir()
    path.write_text(
        bundled_files()["rust"].read_text(encoding="utf-8"), encoding=encoding, newline="\r\n"
    )
    assert km.load(path).name == "horloge été"
    assert not km.diff(path, "rust")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Rule('r', A() >> B(), k)", r"model.py:5: NameError: name 'A'"),
        ("Monomer('A'", r"model.py:5: '\(' was never closed"),
        ("parameter('x', 2, range=(0, 1))", r"model.py:5: x = 2 is outside its range"),
        ("raise SystemExit", r"model.py:5: SystemExit"),
        ("Parameter('x', float('nan'))", r"model.py:5\) must be a finite number"),
    ],
)
def test_an_error_names_its_file_and_line(line, message):
    with pytest.raises(km.InputError, match=message):
        model_of(line)


def test_a_rule_whose_sides_do_not_correspond_is_named():
    model = model_of(SWITCH + "Rule('odd', A(s='on') >> A(), k_on)")
    with pytest.raises(km.InputError, match=r"rule 'odd' \(model.py:11\)"):
        km.simulate(model)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("rsut", "Did you mean 'rust'"),
        ("missing.py", "no rule file missing.py"),
        ("rust:atp_fractoin=1", "Did you mean 'atp_fraction'"),
        ("rust:atp_fraction=50", "outside its range, 0 to 1"),
        ("rust:kB=nan", "finite number"),
        ("rust:kaiB_binding=instnat", "Did you mean 'instant'"),
        ("vanzon:without=kaiA_affinity", "'kaiA_leaves_0' is undefined, but rule 'kaiA_binds_0'"),
    ],
)
def test_bad_names_and_values(spec, message):
    with pytest.raises(km.InputError, match=message):
        km.load(spec)


def test_an_alternative_from_a_file_of_ones_own(write):
    rust, path = km.load("rust"), write("mine.py", FAST_BINDING)
    variant = rust.swap(kaiB_binding=path)
    assert variant.label == "rust:kaiB_binding=fast"
    assert "D_binds_kaiB" not in variant.rules
    assert variant.expand("k") == 3 * rust.expand("kB")
    assert not km.diff(variant.swap(kaiB_binding="default"), rust)
    assert km.load(f"rust:kaiB_binding={path}:fast") == pickle.loads(pickle.dumps(variant))
    with pytest.raises(km.InputError, match="Did you mean 'kB'"):
        rust.swap(kaiB_binding=write("bad.py", FAST_BINDING.replace("KaiC, kB", "KaiC, kb")))


def test_an_alternative_from_a_function():
    def none():
        pysb.Parameter("leftover", 1)

    assert "D_binds_kaiB" not in km.load("rust").swap(kaiB_binding=none).rules
    assert "leftover" not in globals()


def test_losing_a_measured_rule_is_a_warning():
    with pytest.warns(km.KaimodelsWarning, match="the flux"):
        assert km.load("rust").without("phosphorylation").flux is None


def test_each_alternative_of_an_ode_model_changes_the_trace():
    for model in map(km.load, ("vanzon", "rust")):
        base = km.simulate(model, 30)["phosphorylation"]
        for name, mechanism in model.mechanisms.items():
            for each in mechanism.alternatives:
                changed = km.simulate(model.swap(**{name: each.name}), 30)["phosphorylation"]
                assert abs(changed - base).max() > 1e-3, each.name


def test_total_phosphorylation_cannot_tell_the_two_sites_apart():
    barrier = km.load("paijmans:switch_control=total_phosphorylation").expand("G_off")
    swapped = {local("N_T", "x"): local("N_S", "x"), local("N_S", "x"): local("N_T", "x")}
    assert barrier.xreplace(swapped) == barrier
    assert km.load("paijmans").expand("G_off").xreplace(swapped) != km.load("paijmans").expand(
        "G_off"
    )


@pytest.mark.parametrize("markers", [True, False])
def test_a_model_in_a_package_imports_its_siblings_afresh(markers, write, tmp_path):
    (tmp_path / "lab/models").mkdir(parents=True)
    for folder in ("lab", "lab/models") * markers:
        write(f"{folder}/__init__.py", "")
    sibling = "lab" if markers else "units"
    write(f"lab/models/{sibling}.py", "scale = 10")
    text = f"from ..rates import value\nfrom .{sibling} import scale\nParameter('k', value * scale)"
    path = write("lab/models/main.py", f"from pysb import *\nModel()\n{text}")
    for value in (1, 2):
        write("lab/rates.py", f"value = {value}")
        assert km.load(path).values == {"k": 10 * value}
    assert "lab" not in sys.modules


def test_a_model_may_have_any_name_if_it_is_the_only_one(write):
    text = "from pysb import *\nm = Model('m', _export=False)\n"
    text += "m.add_component(Parameter('k', 2, _export=False))\n"
    assert km.load(write("one.py", text)).values == {"k": 2}
    with pytest.raises(km.InputError, match=r"several models \(m, n\)"):
        km.load(write("two.py", text + "n = Model('n', _export=False)"))


def test_a_copy_of_a_site_can_have_a_state_and_a_bond():
    text = """
Monomer("K", ["a", "a"], {"a": ["u", "p"]}), Monomer("L", ["k"])
Observable("n", K(a=MultiState("p", ("p", 1))) % L(k=1))
"""
    model = model_of(text)
    assert str(model.observables["n"].patterns[0]) == "K(a~p,a~p!1).L(k!1)"
    assert km.load(model.to_pysb()).observables == model.observables
    with pytest.raises(km.InputError, match="Dangling"):
        model_of(text.replace(" % L(k=1)", ""))


def test_models_loaded_twice_are_compared_in_full_only_once(monkeypatch):
    first, second = km.load("rust"), km.load("rust")
    assert first == second != second.with_parameters(kB=0.25)
    assert first != second.without("positive_feedback")
    monkeypatch.setattr(type(first.declared[0]), "__eq__", None)
    assert first.with_parameters(kB=0.25) == second.with_parameters(kB=0.25)
