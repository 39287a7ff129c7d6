"""A stored result that was edited is refused with one message, wherever it is used."""

import base64
import json
import zlib
from dataclasses import replace

import h5py
import pysb
import pytest
from helpers import SITE_GRAPHS, SWITCH, model_of

import kaimodels as km
from kaimodels.formats.stored import netcdf
from kaimodels.model.validity import check_fields
from kaimodels.simulation import state


@pytest.fixture(scope="module")
def result():
    model = model_of(f'{SWITCH}output("share", on / total)')
    return km.simulate(model, 1, dt=0.5, protocol=km.Step("k_on", 2, 0.5))


def part(arguments, kind):
    return next(each for each in arguments["model"]["declared"] if each["$"] == kind)


def site(arguments):
    return part(arguments, "Rule")["reactants"][0]["molecules"][0]["sites"][0]


def formula(tree):
    return lambda arguments: part(arguments, "Expression")["formula"].update(tree=tree)


EDITS = {
    "model as a name": lambda a: a.update(model="rust"),
    "model in a list": lambda a: a.update(model=["rust"]),
    "unknown argument": lambda a: a.update(folder="x"),
    "text for a number": lambda a: a.update(until="1"),
    "name of two lines": lambda a: part(a, "Observable").update(name="on\n"),
    "name of two words": lambda a: part(a, "Parameter").update(name="k on"),
    "text for a value": lambda a: part(a, "Parameter").update(value="1"),
    "text for a flag": lambda a: part(a, "Initial").update(fixed="no"),
    "unknown field": lambda a: part(a, "Rule").update(colour=1),
    "unknown class": lambda a: part(a, "Rule").update({"$": "Path"}),
    "monomer for a rate": lambda a: part(a, "Rule").update(rate="A"),
    "state with a bracket": lambda a: site(a).update(state="on)"),
    "undeclared state": lambda a: site(a).update(state="half"),
    "empty complex": lambda a: part(a, "Initial")["pattern"].update(molecules=[]),
    "text for a bond": lambda a: site(a).update(bond="1"),
    "text for a formula": lambda a: part(a, "Expression").update(formula="on / total"),
    "symbol with a sign": formula("on + 1"),
    "tag with a bracket": formula(["local", "on", "x)"]),
    "no operation": formula(["Symbol", "on"]),
    "endless power": formula(["Pow", ["Rational", 9, 1], ["Rational", 10**12, 1]]),
    "endless factorial": formula(["factorial", ["Rational", 10**12, 1]]),
    "text in the protocol": lambda a: a["protocol"][0].update(value="2"),
    "model's name of two lines": lambda a: a["model"].update(name="a\nb"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edited_arguments_are_refused(result, edit, tmp_path):
    arguments = json.loads(result.attrs["arguments"])
    EDITS[edit](arguments)
    edited = result.assign_attrs(arguments=json.dumps(arguments))
    km.save(edited, tmp_path / "edited.nc")
    for use in (
        lambda: km.load_result(tmp_path / "edited.nc"),
        lambda: km.repeat(edited),
        lambda: km.plot(edited),
        lambda: km.simulate(model_of(SWITCH), 2, start=edited),
    ):
        with pytest.raises(km.InputError, match="damaged or was altered"):
            use()


@pytest.mark.parametrize(
    "attributes",
    [
        *({"arguments": "{"}, {"arguments": 3}, {"versions": "[]"}, {"final_time": "1"}),
        *({"seed": "x"}, {"format_version": -3}, {"method": "x y"}, {"parameters": "x y"}),
    ],
)
def test_edited_attributes_are_refused(result, attributes):
    with pytest.raises(km.InputError, match="damaged or was altered"):
        km.repeat(result.assign_attrs(attributes))


def test_attributes_that_contradict_the_arguments_are_named(result, tmp_path):
    edited = result.assign_attrs(parameters='{"k_on": 5}', method="ssa")
    km.save(edited, tmp_path / "edited.nc")
    for source in (edited, tmp_path / "edited.nc"):
        with pytest.warns(km.KaimodelsWarning, match="method = ssa.*k_on = 5 where the run had 1"):
            assert km.repeat(source).equals(result)
    km.save(result.assign_attrs(format_version=-3), tmp_path / "edited.nc")
    with pytest.raises(km.InputError, match="not written by kaimodels"):
        km.load_result(tmp_path / "edited.nc")


def with_state(result, edit):
    content = json.loads(zlib.decompress(base64.b64decode(result.attrs["final_states"])))
    edit(content)
    packed = base64.b64encode(zlib.compress(json.dumps(content).encode())).decode()
    return result.assign_attrs(final_states=packed)


@pytest.mark.parametrize(
    "edit",
    [
        lambda c: c.pop("time"),
        lambda c: c.update(time="1"),
        lambda c: c.update(clamps=[1]),
        lambda c: c.update(kinds=3),
        lambda c: c["kinds"]["A"].update(counts=[[2, -1], [0, 1]]),
        lambda c: c["kinds"]["A"].update(amounts=[1]),
        lambda c: c["kinds"]["A"].update(amounts=[1, float("nan")]),
    ],
)
def test_an_edited_state_is_refused(result, edit):
    with pytest.raises(km.InputError, match="saved state is damaged"):
        km.simulate(model_of(SWITCH), 2, start=with_state(result, edit))


@pytest.mark.parametrize("method", [SITE_GRAPHS])
def test_an_edited_state_of_site_graphs_is_refused(method):
    model = model_of(SWITCH)
    result = km.simulate(model, 1, method=method, seed=1)
    large = [4, base64.b64encode(b"\xff" * 8).decode()]
    for field in ("monomers", "amounts", "sizes", "types", "states", "partners"):
        for value in (None, [], large):
            edited = with_state(result, lambda c, f=field, v=value: c["graphs"].update({f: v}))
            with pytest.raises(km.InputError, match="saved state"):
                km.simulate(model, 2, method=method, start=edited)


def test_what_unpacks_too_far_or_lies_elsewhere_is_refused(result, tmp_path, monkeypatch):
    km.save(result, tmp_path / "a.nc")
    monkeypatch.setattr(state, "MAX_STATE_BYTES", 20)
    with pytest.raises(km.InputError, match="unpacks"):
        km.simulate(model_of(SWITCH), 2, start=result)
    monkeypatch.setattr(netcdf, "MAX_BYTES", 20)
    with pytest.raises(km.InputError, match="unpacks"):
        km.load_result(tmp_path / "a.nc")
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["more"] = h5py.ExternalLink(str(tmp_path / "b.nc"), "on")
    with pytest.raises(km.InputError, match="'more' is not an array"):
        km.load_result(tmp_path / "a.nc")


def test_a_model_from_pysb_is_held_to_the_same_names():
    source = model_of(SWITCH).to_pysb()
    assert isinstance(source, pysb.Model)
    source.monomers["A"].site_states["s"].append("two words")
    with pytest.raises(km.InputError, match="'two words' is not a valid name"):
        km.load(source)
    check_fields(replace(model_of(SWITCH), description="Any\ntext"))
