"""A unit means the same to every reader."""

import warnings
from dataclasses import replace

import pandas as pd
import pytest
from helpers import model_of, needs

import kaimodels as km
from kaimodels.model.units import SECONDS, TIME_SYMBOLS, UNITS

DECAY = """
A = Monomer("A")
Initial(A(), Parameter("A0", 1))
Rule("decay", A() >> None, parameter("k", 1, "1/h"))
Observable("a", A())
"""
TIMES = [
    (form, symbol)
    for word, symbol in TIME_SYMBOLS.items()
    for form in ([word] if len(word) < 2 or word == "ms" else [word, word.title(), word.upper()])
]
# Each spelling, with a plain one of the same unit
SPELLINGS = [
    (f"{word}/h", f"{symbol}/h")
    for symbol, unit in UNITS.items()
    for word in unit.spellings
    if symbol not in (*SECONDS, "%")
]
SPELLINGS += [(f"1/{word}", f"1/{symbol}") for word, symbol in TIMES]
SPELLINGS += [
    (each, "1/min")
    for each in ["per min", "Per Minute", "/min", "min^-1", "min⁻¹", "min-1", "min**(-1)"]
]
SPELLINGS += [(each, "1/(uM h)") for each in ["1/(µM·h)", "µM⁻¹ hr⁻¹", "/uM/H", "(μM*hours)^-1"]]


@pytest.fixture(scope="module")
def decay():
    return model_of(DECAY)


def in_unit(model, unit):
    parts = (replace(each, unit=unit) if each.name == "k" else each for each in model.declared)
    return replace(model, declared=tuple(parts))


def test_parameter_files_know_every_spelling(decay, tmp_path):
    warnings.simplefilter("error", km.KaimodelsWarning)
    path, other = tmp_path / "p.csv", in_unit(decay, "kg")
    for spelling, plain in [*SPELLINGS, *((each, "%") for each in UNITS["%"].spellings)]:
        for text in (f"name,value ({spelling})\nk,2", f"name,value,unit\nk,2,{spelling}"):
            path.write_text(text, encoding="utf-8")
            file = km.read_parameters(path)
            assert file.apply(in_unit(decay, plain)).values["k"] == 2
            with pytest.raises(km.InputError, match="Convert the value"):
                file.apply(other)


def test_rule_files_know_every_spelling(decay):
    for spelling, plain in SPELLINGS:
        assert in_unit(decay, spelling).time_unit == in_unit(decay, plain).time_unit != ""


@pytest.mark.parametrize("spelling", ["1/min", "1/mins", "1/Minute"])
def test_a_condition_must_be_in_its_parameters_unit(decay, spelling):
    data = pd.DataFrame({"time": [0.0], "a": [1.0], f"k ({spelling})": [1.0]})
    km.fit(in_unit(decay, "per min"), data, starts=0)
    with pytest.raises(km.InputError, match="Convert the column"):
        km.fit(decay, data, starts=0)


@pytest.mark.parametrize(
    "text",
    [
        "name,value (30 °C)\nk,2",
        "name,value (Std)\nk,2",
        "k,2,30°C",
        "k,2,30 °C",
        "name,value,unit\nk,2,1/h (30°C)",
        "name,value,unit\nk,2,a.u.",
    ],
)
@pytest.mark.filterwarnings("ignore:.*is unknown")
def test_a_note_beside_a_value_contradicts_no_unit(decay, tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text, encoding="utf-8")
    assert km.read_parameters(path).apply(decay).values["k"] == 2


def test_times_know_every_spelling(decay):
    for word, symbol in TIMES:
        tables = [
            km.read_data(pd.DataFrame({f"time ({word})": [0, 9], "a": [1, 2]})),
            km.read_data(pd.DataFrame({"time": [f"0 {word}", f"9 {word}"], "a": [1, 2]})),
            km.read_data(pd.DataFrame({"time": [0, 9], "a": [1, 2]}), time_unit=word),
        ]
        assert [each["time"][1] for each in tables] == pytest.approx([SECONDS[symbol] / 400] * 3)
        assert replace(decay, defaults=replace(decay.defaults, time_unit=word)).time_unit == symbol


def test_a_fit_converts_to_the_time_of_the_rates(decay):
    data = pd.DataFrame({"time (secs)": [0, 60, 120], "a": [1, 0.36788, 0.13534]})
    result = km.fit(in_unit(decay, "1/mins"), data, starts=0, jobs=1, progress=False)
    assert result["rmse"].item() < 1e-4


@needs("libsbml")
def test_sbml_knows_every_spelling():
    import libsbml

    lines = (
        f"parameter('k{i}_{j}', 1, {pair[j]!r})" for i, pair in enumerate(SPELLINGS) for j in (0, 1)
    )
    text = km.export(model_of(DECAY + "\n".join(lines)), format="sbml")
    document = libsbml.readSBMLFromString(text)
    for i, (_, plain) in enumerate(SPELLINGS):
        ours, theirs = (document.getModel().getParameter(f"k{i}_{j}").getUnits() for j in (0, 1))
        assert ours == theirs != "", plain


def test_a_power_of_ten_counts_and_an_unknown_unit_in_a_heading_is_mentioned(decay, tmp_path):
    (path := tmp_path / "p.csv").write_text("name,value (10^-3/h)\nk,2")
    with pytest.raises(km.InputError, match="Convert the value"):
        km.read_parameters(path).apply(decay)
    path.write_text("name,value (1/fortnight)\nk,2")
    with pytest.warns(km.KaimodelsWarning, match="is unknown"):
        km.read_parameters(path).apply(decay)


@pytest.mark.parametrize("label", ["S", "D", "L", "S/D", "S1", "day 1", "2 mM", "Min", "g"])
def test_labels_are_not_taken_for_units(label):
    assert f"P ({label})" in km.read_data(pd.DataFrame({"time": [0], f"P ({label})": [1]}))


def test_columns_keep_the_names_that_releases_gave_them():
    names = ["lum (counts/s)", "P (ng)", "P (mg/mL)", "P (molecules)", "v (nM/min)", "k (h^-1)"]
    table = pd.DataFrame({"time": [0], "P (uM)": [1], **{name: [1] for name in names}})
    assert list(km.read_data(table))[-7:] == ["P", *names]


@pytest.mark.parametrize("unit", ["0.001/h", "1e-3/h", "1000/h", "1/(24 h)", "per 10 h"])
def test_a_number_in_a_unit_is_not_passed_over(decay, tmp_path, unit):
    (path := tmp_path / "p.csv").write_text(f"name,value,unit\nk,2,{unit}", encoding="utf-8")
    with pytest.warns(km.KaimodelsWarning, match="is unknown"):
        km.read_parameters(path).apply(decay)
    assert in_unit(decay, unit.replace("1e-3", "0.001")).time_unit == ""


@pytest.mark.parametrize("unit", ["1/min [12]", "1.0/min", "0.001/min", "1/(10 min)"])
def test_a_number_does_not_hide_a_wrong_unit(decay, tmp_path, unit):
    (path := tmp_path / "p.csv").write_text(f"k,2,{unit}", encoding="utf-8")
    with pytest.raises(km.InputError, match="Convert the value"):
        km.read_parameters(path).apply(decay)


def test_a_row_of_units_knows_every_spelling_of_time(tmp_path):
    for word, symbol in TIMES:
        (path := tmp_path / "d.csv").write_text(f"Time,P\n{word},%\n0,10\n3600,20\n")
        assert km.read_data(path)["time"].max() == pytest.approx(SECONDS[symbol])
