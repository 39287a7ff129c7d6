"""Reading a problem's files. The library holds the YAML file and each row to the specification."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import jsonschema
import petab.v2 as library
import pydantic
import yaml
from petab.v1.yaml import SCHEMAS, validate_yaml_syntax

from kaimodels.errors import InputError, UnsupportedError, unknown_name, warn
from kaimodels.formats.petab import problem as parts
from kaimodels.formats.petab.checking import check_problem
from kaimodels.formats.petab.expressions import parse_formula, parse_species
from kaimodels.formats.tables.cells import Column, Row, Sheet, is_numeric, label, some
from kaimodels.formats.tables.sheets import read_sheet
from kaimodels.model.formulas import Formula, names_in
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from kaimodels.support.files import read_text

_Read = TypeVar("_Read")
_Row = dict[str, str]
_Changes = list[tuple[str, Formula]]

_COLUMNS = {
    "parameter": ("parameterId", "estimate"),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "time", "measurement"),
    "condition": ("conditionId", "targetId", "targetValue"),
    "experiment": ("experimentId", "time"),
    "mapping": ("petabEntityId",),
}
_NUMBERS = ("time", "measurement", "lowerBound", "upperBound", "nominalValue", "targetValue")
# PEtab 2 would pass over these as notes, and so fit another problem than was meant.
_OF_VERSION_1 = {
    "simulationConditionId": "experimentId",
    "preequilibrationConditionId": "experimentId",
    "observableTransformation": "noiseDistribution",
    "objectivePriorType": "priorDistribution",
}


def read_problem(path: Path, load: Callable[[Path], PlainModel]) -> parts.PetabProblem:
    """`load` reads the model's file, once all else is known to be readable."""
    settings = _settings(path)
    ((model_id, model_file),) = settings["model_files"].items()

    def table(kind: str, read: Callable[[_Row], _Read]) -> list[_Read]:
        files = [_local(path, each) for each in settings.get(f"{kind}_files", ())]
        return [each for file in files for each in _read_rows(file, kind, read)]

    conditions: dict[str, _Changes] = defaultdict(list)
    for name, change in table("condition", _change):
        conditions[name].append(change)
    periods: dict[str, dict[float, _Changes]] = defaultdict(dict, {"": {0.0: []}})
    for name, time, changes in table("experiment", lambda row: _period(row, conditions)):
        periods[name].setdefault(time, []).extend(changes)
    observables = table("observable", _observable)
    measurements = table(
        "measurement", lambda row: _measurement(row, model_id, observables, periods)
    )
    parameters = table("parameter", _parameter)
    species = [each for each in table("mapping", _species) if each]
    model = load(_local(path, model_file["location"]))
    measured = dict.fromkeys(each.experiment for each in measurements)
    problem = parts.PetabProblem(
        settings.get("id") or model_id,
        model,
        tuple(parameters),
        tuple(_experiment(name, periods[name]) for name in measured),
        tuple(observables),
        tuple(measurements),
        tuple(species),
    )
    try:
        check_problem(problem)
        formulas = [formula for changes in conditions.values() for _, formula in changes]
        _check_all_used(problem, formulas + [f for o in observables for f in (o.formula, o.noise)])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return problem


def _settings(path: Path) -> dict[str, Any]:
    try:
        settings = yaml.safe_load(read_text(path))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}.") from None
    if not isinstance(settings, dict) or "format_version" not in settings:
        raise InputError(f"{path} is not a PEtab problem: it has no format_version.")
    version = settings["format_version"] = str(settings["format_version"])
    if not re.fullmatch(r"2(\.0(\.\w+)*)?", version):
        message = f"{path} is PEtab {version}, and kaimodels reads PEtab 2.0 with a PySB model."
        if version.startswith("1"):
            message += " The models of PEtab 1 are SBML, which it does not read."
        raise UnsupportedError(message)
    for name, extension in _entries(settings, "extensions"):
        if extension.get("required") is not False:
            raise UnsupportedError(
                f"{path} requires the PEtab extension '{name}', and kaimodels supports none."
            )
        warn(f"{path} has the optional PEtab extension '{name}', which is not used.")
    for name, model in _entries(settings, "model_files"):
        if str(language := model.get("language", "pysb")).lower() != "pysb":
            raise UnsupportedError(
                f"In {path}, the language of the model '{name}' is {str(language).upper()}. "
                "kaimodels fits PEtab problems whose model is PySB (language: pysb)."
            )
    try:
        validate_yaml_syntax(settings, SCHEMAS[2, 0])
    except jsonschema.ValidationError as error:
        where = "".join(f"{each}: " for each in error.absolute_path)
        raise InputError(f"{path} is not a valid PEtab problem: {where}{error.message}.") from None
    if not (models := settings["model_files"]):
        raise InputError(f"{path} names no model under model_files.")
    if len(models) > 1:
        raise UnsupportedError(
            f"{path} has several models ({', '.join(models)}), and kaimodels fits a PEtab problem "
            "with one. Write a problem for each, or join them in one model."
        )
    return settings


def _entries(settings: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """Before the schema is asked, so that what is unsupported is named first."""
    given = settings.get(key)
    pairs = given.items() if isinstance(given, dict) else ()
    return [(name, each) for name, each in pairs if isinstance(each, dict)]


def _local(path: Path, location: str) -> Path:
    if re.match(r"[a-zA-Z][\w+.-]+://", location):
        raise UnsupportedError(
            f"{path} refers to the URL {location}, and kaimodels downloads nothing. Save that file "
            "beside the problem, and give its name."
        )
    return path.parent / location


def _read_rows(path: Path, kind: str, read: Callable[[_Row], _Read]) -> Iterator[_Read]:
    """A row is given to `read` without its empty cells."""
    required = _COLUMNS[kind]
    sheet = read_sheet(
        path, lambda rows: (sum(len({*e.cells} & {*required}) for e in rows),), delimiters="\t;,"
    )
    for each in sheet.comments:
        warn(f"{sheet}, line {each.line}: left out as a comment: '{each.cells[0]}'.")
    if not sheet.rows:
        return
    (line, cells), *rows = sheet.rows
    header = list(map(label, cells))
    with _at(f"{path}, line {line}"):
        for name in filter(None, header):
            if header.count(name) > 1:
                raise ValueError(f"there are two columns {name}")
        if missing := [each for each in required if each not in header]:
            raise ValueError(f"the {kind} table has no column {missing[0]}, but {some(header)}")
    columns = [_texts(sheet, name, i, rows) for i, name in enumerate(header)]
    for (line, cells), *texts in zip(rows, *columns, strict=True):
        with _at(f"{path}, line {line}"):
            if beyond := [each for each in cells[len(header) :] if each != ""]:
                raise ValueError(f"there are more cells than columns: '{label(beyond[0])}'")
            row = {name: cell for name, cell in zip(header, texts, strict=True) if cell}
            for name in required:
                if name not in row:
                    raise ValueError(f"{name} is empty")
            for old, new in _OF_VERSION_1.items():
                if row.get(old, "lin") != "lin":
                    raise ValueError(f"{old} is a column of PEtab 1, and PEtab 2 has {new} for it")
            yield read(row)


def _texts(sheet: Sheet, name: str, position: int, rows: list[Row]) -> list[str]:
    """A column's cells, with numbers as Python writes them."""
    cells = [row.at(position) for row in rows]
    is_number = [isinstance(e, float) or (name in _NUMBERS and is_numeric(e)) for e in cells]
    spelled = [cell if own else "" for cell, own in zip(cells, is_number, strict=True)]
    column = Column(sheet, name, spelled, [row.line for row in rows], position)
    values = column.numbers(
        None, if_in_doubt="Write it without a thousands separator, or with a point."
    )
    return [
        repr(value).removesuffix(".0") if own else str(cell)
        for cell, value, own in zip(cells, values.tolist(), is_number, strict=True)
    ]


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except pydantic.ValidationError as errors:
        first = errors.errors()[0]
        cell = "".join(f"{column} is {first['input']!r}. " for column in first["loc"][:1])
        fault = first["msg"].removeprefix("Value error, ").removesuffix(".")
        raise InputError(f"{place}: {cell}{fault}.") from None
    except ValueError as error:
        raise InputError(f"{place}: {str(error).removesuffix('.')}.".replace("?.", "?")) from None


def _only(row: _Row, *columns: str) -> dict[str, Any]:
    """A column of notes must not be taken for one of the library's fields."""
    return {name: row[name] for name in columns if name in row}


def _formula(row: _Row, column: str) -> Formula:
    try:
        return parse_formula(row[column])
    except ValueError as error:
        raise ValueError(f"cannot read the {column} '{row[column][:200]}': {error}") from None


def _listed(row: _Row, column: str) -> list[str]:
    return [each.strip() for each in row.get(column, "").split(";") if each.strip()]


def _change(row: _Row) -> tuple[str, tuple[str, Formula]]:
    change = library.Change(targetId=row["targetId"], targetValue=_formula(row, "targetValue"))
    condition = library.Condition(conditionId=row["conditionId"], changes=[change])
    return condition.id, (change.target_id, change.target_value)


def _period(row: _Row, conditions: dict[str, _Changes]) -> tuple[str, float, _Changes]:
    if (condition := row.get("conditionId")) and condition not in conditions:
        raise unknown_name("condition", condition, conditions)
    name = library.Experiment(**_only(row, "experimentId")).id
    time = library.ExperimentPeriod(**_only(row, "time")).time
    return name, time, conditions.get(condition or "", [])


def _experiment(name: str, changes: dict[float, _Changes]) -> parts.PetabExperiment:
    if max(changes) == -math.inf:
        changes = changes | {0.0: []}
    periods = (parts.PetabPeriod(time, tuple(changes[time])) for time in sorted(changes))
    return parts.PetabExperiment(name, tuple(periods))


def _observable(row: _Row) -> parts.PetabObservable:
    columns = ("observableId", "noiseDistribution", "observablePlaceholders", "noisePlaceholders")
    formulas = {each: _formula(row, each) for each in ("observableFormula", "noiseFormula")}
    read = library.Observable(**_only(row, *columns), **formulas)
    return parts.PetabObservable(
        read.id,
        read.formula,
        read.noise_formula,
        cast(parts.Noise, read.noise_distribution.value),
        tuple(map(str, read.observable_placeholders)),
        tuple(map(str, read.noise_placeholders)),
    )


def _measurement(
    row: _Row, model: str, observables: Sequence[parts.PetabObservable], experiments: dict[str, Any]
) -> parts.PetabMeasurement:
    read = library.Measurement(**_only(row, "observableId", "experimentId", "time", "measurement"))
    for kind, known in {
        "model": [model],
        "observable": [each.name for each in observables],
        "experiment": experiments,
    }.items():
        if (name := row.get(f"{kind}Id")) and name not in known:
            raise unknown_name(kind, name, filter(None, known))
    return parts.PetabMeasurement(
        read.observable_id,
        read.experiment_id or "",
        read.time,
        read.measurement,
        tuple(map(_override, _listed(row, "observableParameters"))),
        tuple(map(_override, _listed(row, "noiseParameters"))),
    )


def _override(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _parameter(row: _Row) -> parts.PetabParameter:
    columns = ("parameterId", "lowerBound", "upperBound", "nominalValue", "estimate")
    read = library.Parameter(**_only(row, *columns, "priorParameters"))
    return parts.PetabParameter(
        read.id,
        read.nominal_value,
        read.estimate,
        -math.inf if read.lb is None else read.lb,
        math.inf if read.ub is None else read.ub,
        row.get("priorDistribution"),
        tuple(read.prior_parameters),
    )


def _species(row: _Row) -> tuple[str, Complex] | None:
    """Any other entity of a PySB model has a valid name, so its row is only a note."""
    read = library.Mapping(**_only(row, "petabEntityId", "modelEntityId"))
    if read.model_id in (None, read.petab_id):
        return None
    return read.petab_id, parse_species(str(read.model_id))


def _check_all_used(problem: parts.PetabProblem, formulas: Sequence[Formula]) -> None:
    """A misspelt parameter would leave the model's own value in force."""
    known = set(problem.model.parameters).union(*map(names_in, formulas))
    for each in problem.measurements:
        known.update(x for x in each.all_overrides if isinstance(x, str))
    for parameter in problem.parameters:
        if parameter.name not in known:
            where = "the parameter table: neither the model nor a formula has it"
            raise unknown_name("parameter", parameter.name, sorted(known), where)
