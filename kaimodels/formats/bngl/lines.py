"""Cutting a .bngl file into its statements."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.calls import read_call
from kaimodels.support.files import read_text

_BLOCKS = {
    "parameters": "parameter",
    "compartments": "compartment",
    "molecule types": "monomer",
    "molecule type": "monomer",
    "molecules": "monomer",
    "seed species": "initial",
    "species": "initial",
    "observables": "observable",
    "functions": "function",
    "energy patterns": "energy_pattern",
    "reaction rules": "rule",
    "protocol": "protocol",
    "actions": None,
    "model": None,
    # These only say how a hybrid simulation may lump molecules, which changes no result.
    "population types": "population",
    "population maps": "population",
}
_ACTION = re.compile(r"(?:\d+\s+)?(\w+\s*\(.*)")
_LONE_PARAMETER = re.compile(r"(?:parameter|param|par)\s+(.+)", re.IGNORECASE)
_INCLUDE = re.compile(r"read(File|Model)\b.*\.bngl['\"]")


class SourceLine(NamedTuple):
    kind: str
    path: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.path}:{self.number}"


def read_lines(path: Path, within: tuple[Path, ...] = ()) -> Iterator[SourceLine]:
    """The statements, with those of each .bngl file that `readFile` names in its place."""
    block = None
    for number, text in _joined(read_text(path)):
        if edge := re.fullmatch(r"(begin|end)\s+([a-z_\s]+)", text):
            name = " ".join(edge[2].replace("_", " ").split())
            if name not in _BLOCKS:
                raise UnsupportedError(
                    f"{path}:{number}: the block '{name}' is not supported; remove it."
                )
            block = _BLOCKS[name] if edge[1] == "begin" else None
        elif block:
            yield SourceLine(block, path, number, text)
        elif _INCLUDE.match(text):
            line = SourceLine("action", path, number, text)
            yield from _included(line, (*within, path.resolve()))
        elif found := _LONE_PARAMETER.fullmatch(text):
            yield SourceLine("parameter", path, number, found[1])
        elif found := _ACTION.fullmatch(text):
            yield SourceLine("action", path, number, found[1])


def _joined(content: str) -> Iterator[tuple[int, str]]:
    """Lines without comments. A backslash joins two with nothing put between them."""
    text, first = "", 1
    for number, line in enumerate([*re.split(r"\r\n?|\n", content.replace("\x1a", "")), ""], 1):
        text += line.partition("#")[0].rstrip()
        if text.endswith("\\"):
            text = text[:-1]
            continue
        if text.strip():
            yield first, text.strip()
        text, first = "", number + 1


def _included(line: SourceLine, within: tuple[Path, ...]) -> Iterator[SourceLine]:
    options = read_call(line.text).options
    path = line.path.parent / str(options.get("file"))
    if path.resolve() in within:
        raise InputError(f"{line.place}: {path} reads itself.")
    blocks = options.get("blocks")
    wanted = {_BLOCKS.get(str(each), "") or "action" for each in blocks or _BLOCKS}
    wanted -= {"action"} if options.get("skip_actions", "0") != "0" else set()
    return (each for each in read_lines(path, within) if each.kind in wanted)
