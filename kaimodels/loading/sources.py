"""Loading models from names, files and PySB objects."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pysb

from kaimodels.errors import InputError, UnsupportedError, at_most, number, unknown_name
from kaimodels.formats.bngl.reading import read_bngl
from kaimodels.formats.pysb.reading import from_pysb
from kaimodels.formats.pysb.rule_files import bundled_files, read_rule_file
from kaimodels.loading.model import Model, ParameterValues, public
from kaimodels.model.components import Alternative, Mechanism, Parameter
from kaimodels.model.plain import labelled
from kaimodels.support.files import PathLike, read_text

ModelSource: TypeAlias = Model | pysb.Model | PathLike
Models: TypeAlias = ModelSource | Iterable[ModelSource] | Mapping[str, ModelSource]

_MOST_MODELS = 100_000

_VARIANT = re.compile(r"(?P<model>.+?):(?P<edits>\w+=.*)")
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FOREIGN_FORMATS = {
    r"\A\s*<[\s\S]*<ListOfMoleculeTypes": "BioNetGen's XML. Load the .bngl file that it came from",
    r"\A\s*<[\s\S]*<sbml": (
        "SBML, which kaimodels writes but does not read. Convert it to BNGL, as with "
        "`bionetgen atomize`"
    ),
    r"^format_version:": "a PEtab problem, not a model. `kaimodels fit` takes one by itself",
    r"^\s*%(agent|init|var|obs):": (
        "Kappa, which kaimodels does not read. Write its rules in BNGL or PySB"
    ),
    r"^\s*begin reactions\s+\d+\s+[\d,]+\s+[\d,]+\s": (
        "a network that BioNetGen made, not rules. Load the .bngl file that it came from"
    ),
}
_BNGL = r"^\s*begin (reaction.rules|seed.species)"


def load(source: ModelSource) -> Model:
    """Load a bundled model by name, a PySB rule file, a .bngl file or a `pysb.Model`.

    A name or path may end in edits: ``"rust:kaiB_binding=instant,K_atp_adp=0.19,without=…"``.
    The edit ``label=WT`` names it in results.

    A rule file is Python and runs as code, anew at every call: load only files that you trust.
    """
    return load_given(source, {})


def is_one_model(models: Models) -> bool:
    return isinstance(models, str) or not isinstance(models, Iterable)


def load_all(models: Models) -> list[Model]:
    """One, a list, or a dict by label."""
    given: Any = [models] if is_one_model(models) else models
    if isinstance(given, Mapping):
        loaded = [labelled(load(each), label) for label, each in given.items()]
    else:
        loaded = [load(each) for each in at_most(_MOST_MODELS, "models", given)]
    if not loaded:
        raise InputError("Give at least one model.")
    return loaded


def load_given(source: ModelSource, values: Mapping[str, float]) -> Model:
    """`values` are for names that a BNGL file leaves undefined or derives, and no others."""
    if isinstance(source, Model):
        return source
    if isinstance(source, pysb.Model):
        return public(from_pysb(source, (source.name or "model").rpartition(".")[2].strip("_")))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is a name, a path or a pysb.Model, not {type(source).__name__}."
            + _way_out(source)
        )
    if re.search(r"\n\s*begin ", os.fspath(source)):
        raise InputError("This is the text of a model. Save it as a .bngl file, and give its path.")
    name, edits = split_edits(os.fspath(source))
    if edits:
        numbers = {key: number(key, text) for key, text in edits if _NUMBER.fullmatch(text)}
        return _edited(load_given(name, {**values, **numbers}), edits)
    _refuse_foreign(path := locate(source))
    is_bngl = path.suffix.lower() == ".bngl"
    return public(read_bngl(path, values) if is_bngl else read_rule_file(path))


def _way_out(source: object) -> str:
    if isinstance(source, ParameterValues | Parameter):
        return " Give it to load(MODEL).with_parameters."
    if isinstance(source, Mechanism | Alternative):
        return " Give it to load(MODEL).swap."
    if "arguments" in getattr(source, "attrs", ()):
        return " To run a result's model again, give the result to kaimodels.repeat."
    return ""


def edits_in(source: str) -> dict[str, str | None]:
    """What a model's name sets, as text; None for a mechanism that it leaves out."""
    _, edits = split_edits(source)
    return dict((text, None) if name == "without" else (name, text) for name, text in edits)


def split_edits(source: str) -> tuple[str, list[tuple[str, str]]]:
    """``rust:kB=1`` gives "rust" and [("kB", "1")], unless a file has that whole name."""
    if not (variant := _VARIANT.fullmatch(source)) or os.path.isfile(source):  # noqa: PTH113
        return source, []
    pairs = (each.strip().partition("=") for each in variant["edits"].split(","))
    return variant["model"], [(name, text) for name, _, text in pairs]


def _edited(model: Model, edits: list[tuple[str, str]]) -> Model:
    values: dict[str, str] = {}
    choices: dict[str, str] = {}
    for name, value in edits:
        chosen = (value, "nothing") if name == "without" else (name, value)
        if chosen[0] in model.mechanisms and choices.setdefault(*chosen) != chosen[1]:
            raise InputError(
                f"The edits give {chosen[0]} as both {choices[chosen[0]]} and {chosen[1]}."
            )
        if name == "without":
            model = model.without(value)
        elif name in model.mechanisms:
            model = model.swap(**{name: value})
        elif values.setdefault(name, value) != value:
            raise InputError(f"The edits give {name} as both {values[name]} and {value}.")
    # A parameter of that name comes first.
    if "label" in values and "label" not in model.parameters:
        model = labelled(model, values.pop("label"))
    if unknown := values.keys() - model.parameters.keys() - model.expressions.keys():
        known = [*model.mechanisms, *model.parameters]
        raise unknown_name("mechanism or parameter", min(unknown), known, model.label)
    return model.with_parameters({name: number(name, text) for name, text in values.items()})


def locate(source: PathLike) -> Path:
    """The file of a bundled name or a path."""
    bundled, path = bundled_files(), Path(source)
    if source in bundled:
        return bundled[str(source)]
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on names that are too long
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no rule file {path}.")
    raise unknown_name("model", str(source), bundled)


def _refuse_foreign(path: Path) -> None:
    """Recognise a model file of another program, to say what it is."""
    if (suffix := path.suffix.lower()) == ".py":
        return
    text = read_text(path)
    for sign, what in _FOREIGN_FORMATS.items():
        if re.search(sign, text, re.MULTILINE) or (suffix == ".ka" and what.startswith("Kappa")):
            raise UnsupportedError(f"{path} is {what}.")
    if suffix != ".bngl" and re.search(_BNGL, text, re.MULTILINE):
        raise UnsupportedError(f"{path} is BNGL, so its name must end in .bngl.")
