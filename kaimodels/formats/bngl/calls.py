"""The syntax of actions, which are calls in Perl. They are parsed, never run."""

import re
from collections import deque
from dataclasses import dataclass
from typing import Any

from kaimodels.errors import InputError

_TOKEN = re.compile(r"""(?:"[^"]*"|'[^']*'|=>|[\[\]{}(),]|(?:[^\[\]{}(),"'=]|=(?!>))+)""")
_RANGE = re.compile(r"\(?\s*(\d{1,6})\s*\.\.\s*(\d{1,6})\s*\)?")
_ENDS = ("", ",", "=>", "]", "}")


@dataclass(frozen=True)
class Call:
    name: str
    arguments: list[Any]
    """Each is text, a list or a dict. Numbers stay text, as they may be formulas."""
    text: str

    @property
    def options(self) -> dict[str, Any]:
        return next((each for each in self.arguments if isinstance(each, dict)), {})


def read_call(text: str) -> Call:
    try:
        if not (found := re.fullmatch(r"(?:\d+\s+)?(\w+)\s*\((.*)\)[\s;]*", text)):
            raise ValueError
        tokens = [each.strip() for each in _TOKEN.findall(found[2])]
        return Call(found[1], _items(deque([*filter(None, tokens), ""]), ""), text)
    except (ValueError, IndexError, TypeError):
        raise InputError(f"Cannot read the action {text}") from None


def _items(tokens: deque[str], end: str) -> list[Any]:
    items = []
    while tokens[0] != end:
        value = _value(tokens)
        if isinstance(value, str) and (span := _RANGE.fullmatch(value)):
            items += [str(each) for each in range(int(span[1]), int(span[2]) + 1)]
        else:
            items.append(value)
        while tokens[0] in (",", "=>"):
            tokens.popleft()
    tokens.popleft()
    return items


def _value(tokens: deque[str]) -> Any:
    if tokens[0] in _ENDS:
        raise ValueError
    if tokens[0] in ("[", "{"):
        if tokens.popleft() == "[":
            return _items(tokens, "]")
        items = _items(tokens, "}")
        return dict(zip(items[::2], items[1::2], strict=True))
    text = ""
    while tokens[0] not in _ENDS or text.count("(") > text.count(")"):
        text += tokens.popleft().strip("\"'")
    return text
