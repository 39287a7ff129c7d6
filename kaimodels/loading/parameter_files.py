"""`read_parameters`: parameter values from TOML, JSON, CSV and .par files."""

import difflib
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError, finite, warn
from kaimodels.formats.parameters.kmc import read_par
from kaimodels.formats.parameters.tables import read_table
from kaimodels.loading.model import Model, ParameterValues
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model.units import base_units, contradicts, has_factor
from kaimodels.support.files import PathLike, read_text


@dataclass(frozen=True, repr=False)
class ParameterFile(ParameterValues):
    path: Path
    values: dict[str, float]
    settings: dict[str, Any] = field(default_factory=dict)
    """From a .par file: `until`, `dt`, `volume`, `seed`, `after`, where the record begins, and
    `adp_phase`, the fields of a `Pulse`."""
    mechanisms: dict[str, str | None] = field(default_factory=dict)
    """The alternative for each, or None to leave it out."""
    headings: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()
    """What a table has beside a value that may be its unit."""
    optional: dict[str, str] = field(default_factory=dict)
    """Names that a model may lack, each with what to say then, if anything."""
    are_units: bool = False
    """The table heads them so."""

    def __repr__(self) -> str:
        return f"<ParameterFile {self.path}: {len(self.values)} values>"

    def apply(self, model: ModelSource) -> Model:
        """The model with these mechanisms and values."""
        model = load(model)
        try:
            for heading in self.headings:
                if difflib.get_close_matches(heading, model.parameters, cutoff=0.85):
                    raise InputError(f"{heading} has no number beside it.")
            for name, choice in self.mechanisms.items():
                model = model.swap({name: choice})
            self._check_units(model)
            return model.with_parameters(self._usable(model))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _check_units(self, model: Model) -> None:
        parameters = model.parameters
        for name, unit in self.units:
            declared = parameters[name].unit if name in parameters else ""
            if name in parameters and contradicts(unit, declared):
                raise InputError(
                    f"{name} is given in {unit}, but {model.name} takes it "
                    f"{f'in {declared}' if declared else 'as a pure number'}. Convert the value."
                )
            is_unknown = has_factor(unit) or (self.are_units and not base_units(unit))
            if declared and unit != declared and is_unknown and any(map(str.isalpha, unit)):
                warn(
                    f"{self.path}: the unit '{unit}' is unknown, and {name} is taken in {declared}."
                )

    def _usable(self, model: Model) -> dict[str, float]:
        absent = self.optional.keys() - model.parameters.keys()
        for reason in dict.fromkeys(filter(None, self.optional.values())):
            if names := [n for n, own in self.optional.items() if n in absent and own == reason]:
                warn(f"{self.path}: not used, since {reason}: {', '.join(names)}.")
        return {name: value for name, value in self.values.items() if name not in absent}


def read_parameters(path: PathLike | ParameterFile) -> ParameterFile:
    """Read a .toml, .json, .csv, .xlsx or .par file; ``.apply(model)`` uses the result."""
    if isinstance(path, ParameterFile):
        return path
    if isinstance(path, Mapping | Model):
        raise InputError(
            "read_parameters takes the path of a file. Give a dict, such as another model's "
            "`values`, to model.with_parameters."
        )
    source = Path(path)
    suffix, rest = source.suffix.lower(), dict[str, Any]()
    if suffix not in (".toml", ".json", ".csv", ".tsv", ".xlsx", ".par"):
        raise InputError(
            f"Cannot read {source}: its name must end in .toml, .json, .csv, .xlsx or .par."
        )
    if suffix in (".csv", ".tsv", ".xlsx"):
        rows, rest = read_table(source)
    elif suffix == ".par":
        rows, rest, remarks = read_par(source, read_text(source).replace("\x1a", ""))
        for remark in remarks:
            warn(f"{source}: {remark}.")
    else:
        rows = list(_read_toml_or_json(source, read_text(source).replace("\x1a", "")))
    if not (rows or rest.get("settings") or rest.get("mechanisms")):
        raise InputError(f"{source} holds no rows of a name and a number.")
    return ParameterFile(source, _without_repeats(source, rows), **rest)


def _without_repeats(path: Path, rows: Iterable[tuple[str, float]]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, value in rows:
        if values.setdefault(name, value) != value:
            raise InputError(f"{path}: {name} is given as both {values[name]:g} and {value:g}.")
    return values


def _read_toml_or_json(path: Path, text: str) -> Iterator[tuple[str, float]]:
    """Names and numbers, at the top or under `parameters`."""
    try:
        if path.suffix.lower() == ".json":
            content = json.loads(text, object_pairs_hook=tuple)
        else:
            content = tuple(tomllib.loads("\n".join(text.splitlines())).items())
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    if not isinstance(content, tuple):
        raise InputError(f"{path} must hold an object of names and numbers.")
    for key, held in content:
        is_section = key == "parameters" and isinstance(held, dict | tuple)
        pairs = held if is_section else [(key, held)]
        for name, value in pairs.items() if isinstance(pairs, dict) else pairs:
            given = value if type(value) in (int, float) else repr(value)
            yield name, finite(f"{path}: {name}", given)
