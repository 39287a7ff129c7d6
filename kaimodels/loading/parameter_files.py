"""`read_parameters`: parameter values from TOML, JSON, CSV and .par files."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError, KaimodelsWarning
from kaimodels.files import PathLike, read_text
from kaimodels.formats.parameters.kmc import read_par
from kaimodels.formats.parameters.mappings import read_mapping
from kaimodels.formats.parameters.tables import read_table
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load


@dataclass(frozen=True)
class ParameterFile:
    path: Path
    values: dict[str, float]
    settings: dict[str, Any] = field(default_factory=dict)
    """From a .par file: `until`, `dt`, `volume`, `seed`, and `after`, where the record begins."""
    mechanisms: dict[str, str | None] = field(default_factory=dict)
    """The alternative for each, or None to leave it out."""
    headings: tuple[str, ...] = field(default=(), repr=False)

    def apply(self, model: ModelSource) -> Model:
        """The model with these mechanisms and values."""
        model = load(model)
        try:
            for heading in self.headings:
                if difflib.get_close_matches(heading, model.parameters, cutoff=0.85):
                    raise InputError(f"{heading} has no number beside it.")
            for name, choice in self.mechanisms.items():
                model = model.swap(**{name: choice}) if choice else model.without(name)
            return model.with_parameters(self.values)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def read_parameters(path: PathLike) -> ParameterFile:
    """Read a .toml, .json, .csv or .par file; ``read_parameters(path).apply(model)`` uses it."""
    source = Path(path)
    suffix, rest = source.suffix.lower(), dict[str, Any]()
    if suffix not in (".toml", ".json", ".csv", ".tsv", ".par"):
        raise InputError(f"Cannot read {source}: its name must end in .toml, .json, .csv or .par.")
    text = read_text(source).replace("\x1a", "")
    if suffix == ".par":
        rows, rest = read_par(source, text)
        for message in rest.pop("ignored"):
            warnings.warn(f"{source}: {message}.", KaimodelsWarning, stacklevel=2)
    elif suffix in (".csv", ".tsv"):
        rows, headings = read_table(source, text)
        rest = {"headings": tuple(headings)}
    else:
        rows = list(read_mapping(source, text))
    if not (rows or rest.get("settings") or rest.get("mechanisms")):
        raise InputError(f"{source} holds no rows of a name and a number.")
    return ParameterFile(source, _without_repeats(source, rows), **rest)


def _without_repeats(path: Path, rows: Iterable[tuple[str, float]]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, value in rows:
        if values.setdefault(name, value) != value:
            raise InputError(f"{path}: {name} is given as both {values[name]:g} and {value:g}.")
    return values
