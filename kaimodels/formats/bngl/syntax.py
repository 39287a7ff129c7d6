"""Taking BNGL text apart: a file into statements, an action into arguments, a rule into its parts.

Actions are calls in Perl. They are parsed, never run.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.namespace import PATTERN
from kaimodels.formats.bngl.perl import perl_value
from kaimodels.support.files import read_text

# The kind of statement in each block, in the order in which they are read
MODEL_BLOCKS = {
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
}
_BLOCKS = MODEL_BLOCKS | {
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
_TOKEN = re.compile(r"""(?:"[^"]*"|'[^']*'|=>|[\[\]{}(),]|(?:[^\[\]{}(),"'=]|=(?!>))+)""")
_RANGE = re.compile(r"\(?\s*(\d{1,6})\s*\.\.\s*(\d{1,6})\s*\)?")
_ENDS = ("", ",", "=>", "]", "}")
KEYWORDS = {
    "DeleteMolecules": "delete_molecules",
    "MoveConnected": "move_connected",
    "TotalRate": "total_rate",
}
_RULE = re.compile(
    rf"(?P<left>.+?)\s*(?P<arrow><->|->)\s*(?P<right>{PATTERN}(?:\s*\+\s*{PATTERN})*)\s+(?P<rest>.+)"
)
_FILTER = re.compile(
    r"\b(in|ex)clude_(reactants|products)\s*\(\s*(\d+)\s*,((?:[^()]|\([^()]*\))+)\)"
)
_PRIORITY = re.compile(r"\bpriority\s*=\s*(-?\d+)")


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


@dataclass(frozen=True)
class Call:
    name: str
    arguments: list[Any]
    """Each is text, a list or a dict. Numbers are text too, as in Perl."""
    text: str

    @property
    def options(self) -> dict[str, Any]:
        return next((each for each in self.arguments if isinstance(each, dict)), {})


def read_call(text: str, *, is_perl: bool = True) -> Call:
    try:
        if not (found := re.fullmatch(r"(?:\d+\s+)?(\w+)\s*\((.*)\)[\s;]*", text)):
            raise ValueError
        tokens = [each.strip() for each in _TOKEN.findall(found[2])]
        unquoted = perl_value if is_perl else str
        return Call(found[1], _items(deque([*filter(None, tokens), ""]), "", unquoted), text)
    except (ValueError, IndexError, TypeError):
        raise InputError(f"Cannot read the action {text}") from None


def _items(tokens: deque[str], end: str, unquoted: Callable[[str], str]) -> list[Any]:
    items = []
    while tokens[0] != end:
        value = _value(tokens, unquoted)
        if isinstance(value, str) and (span := _RANGE.fullmatch(value)):
            items += [str(each) for each in range(int(span[1]), int(span[2]) + 1)]
        else:
            items.append(value)
        while tokens[0] in (",", "=>"):
            tokens.popleft()
    tokens.popleft()
    return items


def _value(tokens: deque[str], unquoted: Callable[[str], str]) -> Any:
    if tokens[0] in _ENDS:
        raise ValueError
    if tokens[0] in ("[", "{"):
        if tokens.popleft() == "[":
            return _items(tokens, "]", unquoted)
        items = _items(tokens, "}", unquoted)
        pairs = zip(items[::2], items[1::2], strict=True)
        return {str(key): value for key, value in pairs if value != "undef"}
    if tokens[0][0] in "\"'":
        # Perl's operators on text have no counterpart in a formula.
        if tokens[1] not in _ENDS:
            raise ValueError
        return tokens.popleft()[1:-1]
    text = ""
    while tokens[0] not in _ENDS or text.count("(") > text.count(")"):
        if (token := tokens.popleft())[:1] in ("'", '"') and text.count("(") == text.count(")"):
            raise ValueError
        text += token.strip("\"'")
    return unquoted(text)


@dataclass(frozen=True)
class RuleText:
    reactants: list[str]
    products: list[str]
    is_reversible: bool
    rates: list[str]
    flags: dict[str, bool]
    filters: dict[tuple[bool, str, int], list[str]]
    """Patterns, by whether they include, the side, and the index in it."""
    priority: int


def split_rule(text: str) -> RuleText:
    if not (found := _RULE.fullmatch(text)):
        raise ValueError
    sides = {
        name: [each for each in re.findall(PATTERN, found[side]) if each != "0"]
        for name, side in (("reactants", "left"), ("products", "right"))
    }
    filters: dict[tuple[bool, str, int], list[str]] = {}
    for kind, side, number, listed in _FILTER.findall(found["rest"]):
        if not 1 <= int(number) <= len(sides[side]):
            raise InputError(f"{kind}clude_{side} names number {number}, which the rule lacks.")
        filters.setdefault((kind == "in", side, int(number) - 1), []).extend(split_commas(listed))
    priority = _PRIORITY.search(found["rest"])
    words = _PRIORITY.sub(" ", _FILTER.sub(" ", found["rest"])).split()
    is_reversible = found["arrow"] == "<->"
    if "$" in found["left"] + found["right"]:
        if is_reversible or filters:
            raise _fixed_in_rule()
        sides["reactants"], sides["products"] = _without_fixed(*sides.values())
    return RuleText(
        sides["reactants"],
        sides["products"],
        is_reversible,
        split_commas(" ".join(word for word in words if word not in KEYWORDS)),
        {field: keyword in words for keyword, field in KEYWORDS.items()},
        filters,
        int(priority[1]) if priority else 0,
    )


def split_commas(text: str) -> list[str]:
    """At the commas outside all parentheses."""
    pieces = [""]
    for piece in text.split(","):
        is_open = pieces[-1].count("(") > pieces[-1].count(")")
        pieces[-1:] = [f"{pieces[-1]},{piece}"] if is_open else [pieces[-1], piece]
    return [each.strip() for each in pieces[1:]]


def _without_fixed(reactants: list[str], products: list[str]) -> tuple[list[str], list[str]]:
    """In a rule, $ marks a reactant that is not used up, or a product that is not made."""

    def molecules(patterns: list[str]) -> set[str]:
        return set(re.findall(r"(?:^|[.$:])(\w+)", ".".join(patterns)))

    kept = [each for each in reactants if "$" in each]
    made = [each for each in products if "$" not in each]
    unmade = [each for each in products if "$" in each and each not in kept]
    if molecules(unmade) & molecules(reactants) or molecules(kept) & molecules(made):
        raise _fixed_in_rule()
    return reactants, made + kept


def _fixed_in_rule() -> UnsupportedError:
    return UnsupportedError("$ is not supported in this rule. Put it on the seed species instead.")
