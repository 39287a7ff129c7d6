"""Reading a .bngl file. Whatever has no exact counterpart is refused, with its line.

PySB's importer needs Perl, and drops TotalRate, MatchOnce and quantifiers without a word.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from kaimodels.errors import (
    InputError,
    KaimodelsError,
    KaimodelsWarning,
    UnsupportedError,
)
from kaimodels.files import read_text
from kaimodels.formats.bngl.statements import Statements
from kaimodels.model.plain import PlainModel

_BLOCKS = {
    "parameters": "parameter",
    "compartments": "compartment",
    "molecule types": "monomer",
    "molecules": "monomer",
    "seed species": "initial",
    "species": "initial",
    "observables": "observable",
    "functions": "function",
    "energy patterns": "energy_pattern",
    "reaction rules": "rule",
}
_REFUSED = re.compile(r"\b(Sat|MM|Hill|FunctionProduct)\s*\(|\b(priority)\s*=|(~PLUS|~MINUS)\b")
_NETWORK_LIMIT = re.compile(r"max_stoich|max_agg")
_CHANGES_THE_MODEL = re.compile(
    r"(setParameter|setConcentration|addConcentration|setVolume|setOption|readFile)\b"
)


def read_bngl(path: Path) -> PlainModel:
    """The model of a BNGL file. Its actions are not run."""
    lines = list(_lines(path))
    reader = Statements(declares_molecules=any(kind == "monomer" for kind, _, _ in lines))
    order = list(dict.fromkeys(_BLOCKS.values()))
    for kind, number, text in sorted(lines, key=lambda line: order.index(line[0])):
        reader.origin = f"{path.name}:{number}"
        try:
            if refused := _REFUSED.search(text):
                raise UnsupportedError(
                    f"{refused[refused.lastindex or 0]} is not supported. Say the same with plain "
                    "rules and functions of observables."
                )
            getattr(reader, kind)(text)
        except KaimodelsError as error:
            raise type(error)(f"{path}:{number}: {error}") from None
        except ValueError:
            raise InputError(f"{path}:{number}: Cannot read this {kind}: {text}") from None
    if not reader.components:
        raise InputError(f"{path} defines no model.")
    model = PlainModel(path.stem, "", tuple(reader.components.values()))
    _ = model.components
    return model


def _lines(path: Path) -> Iterator[tuple[str, int, str]]:
    """The kind, line number and text of each statement."""
    block, text = None, ""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        text += line.partition("#")[0].strip()
        if text.endswith("\\"):
            text = text[:-1] + " "
            continue
        if edge := re.fullmatch(r"(begin|end)\s+(.+)", text):
            name = " ".join(edge[2].replace("_", " ").split())
            if name not in (*_BLOCKS, "model", "actions"):
                raise UnsupportedError(
                    f"{path}:{number}: the block '{name}' is not supported; remove it."
                )
            block = _BLOCKS.get(name) if edge[1] == "begin" else None
        elif text and block:
            yield block, number, text
        elif limit := _NETWORK_LIMIT.search(text):
            raise UnsupportedError(
                f"{path}:{number}: {limit[0]} cuts the network short, which kaimodels never does. "
                "Limit the size of complexes through the rules' context, and remove it."
            )
        elif action := _CHANGES_THE_MODEL.match(text):
            warnings.warn(
                f"{path}:{number}: the action {action[1]} is not applied.",
                KaimodelsWarning,
                stacklevel=4,
            )
        text = ""
