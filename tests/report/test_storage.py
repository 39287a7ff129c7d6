"""Stored results."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BRUSSELATOR, DATA, SWITCH, model_of

import kaimodels as km
from kaimodels.formats.pysb.rule_files import bundled_files
from kaimodels.formats.stored.encoding import from_json, to_json
from kaimodels.graphs.views import request_of
from kaimodels.report.measurements import summary_of
from kaimodels.support.files import atomic

RESULTS = {
    "ensemble": lambda: km.simulate(
        "rust:kaiB_binding=instant",
        5,
        method="ssa",
        runs=2,
        protocol=[km.Pulse("atp_fraction", 0.4, 1, 2), km.Add("KaiC", 1, 3)],
    ),
    "continued": lambda: km.simulate(
        "paijmans", 2, start=km.simulate("paijmans", 1), track=[3], count="inactivation"
    ),
    "scan": lambda: km.scan(["rust", "rust:kB=0.2"], atp_fraction=[1, 0.1]),
    "prc": lambda: km.prc(model_of(BRUSSELATOR), {"b": 2}),
    "silent prc": lambda: km.prc(model_of(SWITCH), {"k_on": 2}, output="on"),
    "cycles": lambda: km.cycles("paijmans", 300, volume=0.5),
    "exact": lambda: km.cycles("fixed_cycle", exact=True),
    "entrain": lambda: km.entrain("rust", periods=[24], depths=[0.6], days=9),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_loads_back_whole_and_repeats_exactly(kind, tmp_path):
    result = RESULTS[kind]()
    km.save(result, tmp_path / "all")
    stored = km.load_result(next(tmp_path.glob("all/*.nc")))
    assert stored.identical(result)
    assert km.repeat(stored).identical(result)
    assert all(len(pd.read_csv(path)) for path in tmp_path.glob("all/*.csv"))
    assert next(tmp_path.glob("all/*.png")).stat().st_size > 5000


@pytest.mark.parametrize("name", bundled_files())
def test_a_model_survives_its_stored_form(name):
    model = km.load(name)
    assert from_json(to_json(model), [km.Model]) == model


@pytest.mark.filterwarnings("ignore:This result was made with")
def test_format_1_opens_repeats_and_continues():
    stored = km.load_result(DATA / "format_1.nc")
    assert (stored.attrs["format_version"], stored.attrs["model"]) == (
        1,
        "rust:kaiB_binding=instant",
    )
    assert json.loads(stored.attrs["parameters"])["K_half"] == 0.5
    np.testing.assert_allclose(
        km.repeat(stored)["phosphorylation"], stored["phosphorylation"], atol=1e-6
    )
    continued = km.simulate("rust:kaiB_binding=instant", 13, start=stored)
    assert continued["phosphorylation"][0] == pytest.approx(stored["phosphorylation"][-1])


@pytest.mark.parametrize(
    ("function", "variable"), [("prc", "phase_advance"), ("entrain", "phase"), ("fit", "value")]
)
def test_measurements_of_format_1_are_shown_and_repeated(function, variable, tmp_path):
    stored = km.load_result(DATA / f"format_1_{function}.nc")
    km.save(stored, tmp_path)
    assert (tmp_path / f"{function}.png").exists() and summary_of(stored)[0].rows
    with warnings.catch_warnings(action="ignore"):  # of other versions
        again = km.repeat(stored)
    assert set(stored) <= set(again)
    np.testing.assert_allclose(again[variable], stored[variable], rtol=1e-4, atol=1e-6)


def test_a_model_pickled_by_release_0_1_loads():
    model = pickle.loads((DATA / "model_0_1.pickle").read_bytes())
    assert isinstance(model, km.Model)
    assert km.simulate(model, 1)["left"][-1] == pytest.approx(np.exp(-2))


def test_objects_pickled_by_release_0_2_load():
    source, odes, graph, colours = pickle.loads((DATA / "objects_0_2.pickle").read_bytes())
    model = km.load(source)
    assert model.parameters["k"].unit == "1/h"
    assert km.simulate(model, 1)["left"][-1] == pytest.approx(np.exp(-2))
    assert str(odes) == str(km.odes(model))
    assert request_of(graph).build().edges == graph.edges
    assert colours.measure == "period"


@pytest.mark.parametrize("name", ["paper", "new", "compare", "Step", "InputError", "__dir__"])
def test_a_result_leads_only_to_a_measurement(name):
    forged = km.load_result(DATA / "format_1.nc").assign_attrs(function=name)
    for use in (km.repeat, km.plot):
        with pytest.raises(km.InputError, match="no such measurement"):
            use(forged)


def test_files_that_are_not_ours_are_explained(tmp_path):
    result = km.simulate("rust", 1)
    km.save(result.assign_attrs(format_version=99), tmp_path / "future.nc")
    km.save(result, tmp_path / "table.csv")
    for name, message in (
        ("future.nc", "Upgrade"),
        ("table.csv", "only .nc"),
        ("none.nc", "no file"),
    ):
        with pytest.raises(km.InputError, match=message):
            km.load_result(tmp_path / name)


def test_a_failed_write_loses_nothing(write, tmp_path):
    path = write("kept.csv", "precious")
    with pytest.raises(km.InputError, match="No space"), atomic(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["precious"]


def test_a_name_is_no_formula_in_a_csv_file(tmp_path):
    km.save(km.scan(model_of(BRUSSELATOR, "=cmd().py"), b=[3]), tmp_path / "scan.csv")
    assert pd.read_csv(tmp_path / "scan.csv")["model"][0] == "'=cmd()"


@pytest.mark.parametrize(
    ("declared", "shown"), [("", ["on", "total"]), ('output("share", on / total)', ["share"])]
)
def test_a_plot_shows_declared_outputs_or_else_observables(declared, shown):
    model = model_of(f'{SWITCH}Expression("rate_law", 2 * on)\n{declared}')
    legend = km.plot(km.simulate(model, 1)).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == shown
