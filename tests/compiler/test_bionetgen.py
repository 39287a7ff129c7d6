"""PySB's examples and models beyond core-and-ligand, against BioNetGen."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pysb
import pytest
from helpers import model_of, needs, read_table, run_bionetgen
from pysb.export import export

import kaimodels as km
from kaimodels.compiler.bionetgen import program as bionetgen
from kaimodels.compiler.compiled import compiled

EXAMPLES = Path(pysb.__file__).parent / "examples"
NAMES = sorted(p.stem for p in EXAMPLES.glob("[!_]*.py") if not p.stem.startswith("run_"))
RING = """
begin molecule types
  A(l,r,s~0~1)
  B(a,c)
  C(a,b)
end molecule types
begin parameters
  lambda 2
  k = lambda^2/8  # a comment
end parameters
begin seed species
  1 A(l,r,s~0) 5
  2 B(a,c) 4
  3 $C(a,b) -lambda^2
end seed species
begin observables
  Molecules B B(a!+), B(c!+)
  Species rings A(l!1,r!3).B(a!1,c!2).C(b!2,a!3)
  Molecules on A(s~1)
end observables
begin functions
  f(x) = k*(1 + B(x))*if(B(x) > 1 && lambda > 0, 2, 1)
  g() 1/(1 + rings)
end functions
begin reaction rules
  A(l,r) + B(a,c) <-> A(l!1,r).B(a!1,c) g(), 1
  grow: B(a!+,c) + C(a,b) -> \\
        B(a!+,c!1).C(a,b!1) k
  A(l!1,r).B(a!1,c!2).C(b!2,a) -> A(l!1,r!3).B(a!1,c!2).C(b!2,a!3) 3*k
  %x::A(s~0) -> %x::A(s~1) f(x)
end reaction rules
"""
COMPARTMENTS = """
Parameter("outer", 7), Parameter("area", 0.3), Parameter("inner", 3)
Compartment("EC", None, 3, outer), Compartment("PM", EC, 2, area), Compartment("CP", PM, 3, inner)
Monomer("L", ["r"]), Monomer("R", ["l"]), Monomer("P")
Rule("bind", L(r=None) + R(l=None) | L(r=1) % R(l=1), Parameter("kf", 2), Parameter("kr", 1))
Rule("signal", R(l=ANY) ** PM >> R(l=ANY) ** PM + P() ** CP, Parameter("k", 1))
Rule("pair", P() + P() >> None, k)
Initial(L(r=None) ** EC, Parameter("L_0", 10)), Initial(R(l=None) ** PM, Parameter("R_0", 4))
Observable("bound", R(l=ANY)), Observable("made", P() ** CP)
"""
ENERGY = """
Monomer("A", ["b", "s"], {"s": ["u", "p"]}), Monomer("B", ["a"])
Parameter("phi", 0.3), Parameter("Ea", 0.5), Parameter("G", -1.5, nonnegative=False)
EnergyPattern("bond", A(b=1) % B(a=1), G)
EnergyPattern("boost", A(b=1, s="p") % B(a=1), Parameter("dG", 0.7))
Rule("bind", A(b=None) + B(a=None) | A(b=1) % B(a=1), phi, Ea, energy=True)
Rule("flip", A(s="u") | A(s="p"), phi, Ea, energy=True)
Initial(A(b=None, s="u"), Parameter("A_0", 2)), Initial(B(a=None), Parameter("B_0", 3))
Observable("bound", A(b=ANY)), Observable("on", A(s="p"))
"""


def assert_agrees(model, bngl, until, folder, names=None):
    """BioNetGen expands and integrates `bngl` all by itself."""
    actions = f"""generate_network({{overwrite=>1}})
    simulate({{method=>"ode",t_end=>{until},n_steps=>5,atol=>1e-12,rtol=>1e-10}})"""
    stem = run_bionetgen(bngl, actions, folder)
    assert (
        len(compiled(model).expanded().complexes)
        == read_table(stem.with_suffix(".cdat")).shape[1] - 1
    )
    trace = km.simulate(model, until, dt=until / 5, rtol=1e-10)
    peer = read_table(stem.with_suffix(".gdat")) if model.observables else {}
    for name in model.observables:
        truth = peer[(names or {}).get(name, name)]
        np.testing.assert_allclose(
            trace[name], truth, rtol=1e-4, atol=1e-7 * max(truth.max(), 1e-3), err_msg=name
        )


@needs("bionetgen")
@pytest.mark.parametrize("name", NAMES)
def test_pysb_example_agrees_with_bionetgen(name, tmp_path):
    model = km.load(EXAMPLES / f"{name}.py")
    if not model.initials:
        # BioNetGen refuses these.
        assert km.simulate(model, 1).sizes["time"] == 1001
        return
    assert_agrees(model, export(model.to_pysb(), "bngl"), 20, tmp_path)


@needs("bionetgen")
def test_a_bngl_file_with_rings(tmp_path):
    model = model_of(RING, "ring.bngl")
    assert "both can hold further bonds" in compiled(model).obstacle
    assert_agrees(model, RING, 3, tmp_path, {"Obs_B": "B"})
    assert km.simulate(model, 50, method="ssa", seed=1)["rings"][-1] == 4
    assert km.graph(model, "species").size() > 10


@needs("bionetgen")
@pytest.mark.parametrize(
    ("source", "change"), [(COMPARTMENTS, {"outer": 2, "inner": 11}), (ENERGY, {"G": 1})]
)
def test_compartments_and_energies_follow_their_parameters(source, change, tmp_path):
    for model in (model_of(source), model_of(source).with_parameters(change)):
        assert_agrees(model, export(model.to_pysb(), "bngl"), 2, tmp_path)
        assert_agrees(model_of(km.export(model), "again.bngl"), km.export(model), 2, tmp_path)
        with pytest.raises(km.UnsupportedError, match=r"cannot run as agents.*'ode' or 'ssa'"):
            km.simulate(model, method="agents")


@needs("bionetgen")
def test_filters_and_quantifiers(tmp_path):
    text = RING.replace("g(), 1", "g(), 1 exclude_reactants(1,A(s~1)) include_products(1,C,A(s~0))")
    text = text.replace("Molecules on", "Species alone C==0, B(a!+)>=1\n  Molecules on")
    assert_agrees(model_of(text, "ring.bngl"), text, 3, tmp_path, {"Obs_B": "B"})


def test_without_perl_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(km.UnsupportedError, match=r"compartment 'EC'.*install .*Perl"):
        km.simulate(model_of(COMPARTMENTS + "Parameter('unused', 1)"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 3*k", " MM(k,1)", r":\d+: MM\(k,1\) does not fit a rule with 1 reactants"),
        ("A(s~1) f(x)", "A(s~2) f(x)", "Unknown state"),
        (" 3*k", " 3*kk", "'kk' is undefined"),
        (" 3*k", " 3*(k", "Cannot read the formula"),
    ],
)
def test_bngl_with_no_counterpart_is_refused(old, new, message):
    with pytest.raises(km.KaimodelsError, match=message):
        model_of(RING.replace(old, new), "ring.bngl")


@needs("bionetgen")
@pytest.mark.parametrize(("progress", "runs"), [(True, None), (False, None), (False, 2)])
def test_an_expansion_shows_progress_only_if_asked(progress, runs, monkeypatch, capsys):
    monkeypatch.setattr(bionetgen, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(bionetgen, "kept_on_disk", lambda _key, _kind, make: make())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    model = model_of(RING, f"ring_{progress}_{runs}.bngl")
    km.simulate(model, 1e-3, method="ode", runs=runs, jobs=2, progress=progress)
    assert ("Expanding" in capsys.readouterr().err) == progress
