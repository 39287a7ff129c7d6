"""Exports, run by the programs that they are for."""

import re

import numpy as np
import pytest
from helpers import SWITCH, model_of, needs, read_table, run_bionetgen

import kaimodels as km
from kaimodels.compiler.compiled import compiled

AWKWARD = (
    SWITCH
    + """
Expression("exp", Parameter("pi", 0.1) * sympy.floor(A_0 / 70) / Parameter("s0", 2))
Rule("leak", A(s="on") >> None, exp)
"""
)


@needs("libsbml", "roadrunner")
@pytest.mark.parametrize("name", ["vanzon", "rust", "antagonism", "awkward"])
def test_roadrunner_reproduces_the_sbml(name):
    import libsbml
    import roadrunner

    model = (
        model_of(AWKWARD) if name == "awkward" else km.load(name).with_parameters(atp_fraction=0.7)
    )
    text, read = km.export(model, format="sbml"), "on" if name == "awkward" else "phosphorylation"
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    problems = [document.getError(i) for i in range(document.getNumErrors())]
    # What remains says only that bare numbers and some formulas have no declared units.
    assert [
        each.getMessage()
        for each in problems
        if each.getErrorId() not in (99505, 99508, 80701, 20702)
    ] == []
    peer = roadrunner.RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-9, 1e-13
    peer.integrator.maximum_num_steps = 100_000
    theirs = peer.simulate(0, 60, 61, [read])[:, 0]
    np.testing.assert_allclose(
        km.simulate(model, 60, dt=1, method="ode")[read], theirs, rtol=1e-5, atol=1e-5
    )


@needs("libsbml")
def test_sbml_has_units():
    import libsbml

    document = libsbml.readSBMLFromString(km.export("vanzon", format="sbml"))
    unit = document.getModel().getParameter("kB_on_1").getDerivedUnitDefinition()
    assert (
        libsbml.UnitDefinition.printUnits(unit, True)
        == "(1e-06 mole)^-1, (1 litre)^1, (3600 second)^-1"
    )


@needs("bionetgen")
@pytest.mark.parametrize("name", ["vanzon", "rust", "antagonism", "fixed_cycle"])
def test_bionetgen_builds_our_network_from_the_bngl(name, tmp_path):
    model = km.load(name)
    actions = """generate_network({overwrite=>1})
    simulate({method=>"ode",t_end=>30,n_steps=>30,atol=>1e-10,rtol=>1e-9})"""
    stem = run_bionetgen(km.export(model), actions, tmp_path)
    assert read_table(stem.with_suffix(".cdat")).shape[1] - 1 == len(
        compiled(model).expanded().complexes
    )
    ours, theirs = km.simulate(model, 30, dt=1, method="ode"), read_table(stem.with_suffix(".gdat"))
    for observable in model.observables:
        scaled = theirs[observable] / (602.2 * 2 if model.defaults.volume else 1)
        np.testing.assert_allclose(ours[observable], scaled, atol=2e-5, err_msg=observable)


@needs("bionetgen")
def test_nfsim_agrees_with_agents_on_paijmans(tmp_path):
    model = km.load("paijmans:atp_fraction=0.7")
    actions = 'simulate({method=>"nf",t_end=>15,n_steps=>5,seed=>1,param=>"-utl 2"})'
    theirs = read_table(
        run_bionetgen(km.export(model, volume=0.25), actions, tmp_path).with_suffix(".gdat")
    )
    ours = km.simulate(model, 15, dt=3, volume=0.25, runs=60, seed=1) * (602.2 * 0.25)
    for name in (
        "N_U",
        "N_T",
        "N_D",
        "N_S",
        "kaiC_inactive",
        "adp_in_CI",
        "kaiB_bound",
        "kaiA_on_CI",
        "kaiA_on_CII",
    ):
        gaps = np.abs(theirs[name] - ours[name].mean("run"))[1:]
        assert np.all(gaps <= 4.5 * ours[name].std("run")[1:] + 3), name


@pytest.mark.parametrize("name", ["rust", "antagonism"])
def test_our_bngl_reads_back(name):
    model = km.load(name)
    again = model_of(km.export(model), "again.bngl")
    ours, theirs = (
        km.simulate(each, 30, method="ode")["phosphorylation"] for each in (model, again)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_latex_holds_the_equations_and_keeps_names_as_text():
    text = km.export(
        model_of(SWITCH + r'parameter("k_x", 1, "µM²", "50% of \\input{a} & $b")'), format="latex"
    )
    assert r"\frac{d\text{[on]}}{dt} = \text{[off]} \cdot \text{k\_on} - \text{[on]}" in text
    assert r"50\% of \textbackslash{}input\{a\} \& \$b" in text
    assert re.findall(r"\\begin\{(.*?)\}", text)[1:] == re.findall(r"\\end\{(.*?)\}", text)[:-1]
