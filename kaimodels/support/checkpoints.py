"""Resuming a measurement that was stopped: it runs again, and skips the parts that it had finished.

Its arguments and seed fix all its work, so a part is known by its place in the order of that work.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from kaimodels.errors import KaimodelsError, WriteError
from kaimodels.support.journal import Journal

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

BYTES_PER_SECOND = 4 << 20
"""Unfinished work is kept at no more than this rate, which costs about 1% of its time."""
MOST_BYTES = 256 << 20
"""Of one part's unfinished work."""


class Checkpoint:
    """The place of one part of the work. With no journal it keeps nothing."""

    def __init__(self, journal: Journal | None = None, key: str = "/") -> None:
        self.journal, self._key, self._numbers = journal, key, itertools.count()

    def part(self, name: object = None) -> "Checkpoint":
        """A part of this one: by default the next, so every run must ask in the same order."""
        if not self.journal:
            return self
        name = next(self._numbers) if name is None else name
        return Checkpoint(self.journal, f"{self._key}{name}/")

    def load(self) -> list[Any]:
        """What an earlier run saved here."""
        return self.journal.load(self._key) if self.journal else []

    def save(self, value: object, *, replaces: bool = True) -> None:
        """By default in place of all that was saved here, and in any part of this."""
        if self.journal:
            self.journal.save(self._key, value, replaces=replaces)

    def suspend(self) -> None:
        """For a call that was interrupted, but returns: keep the file, and use it no further."""
        if self.journal:
            _JOURNALS.get([]).remove(self.journal)
            self.journal.close()


_CURRENT: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)
_JOURNALS: ContextVar[list[Journal]] = ContextVar("journals to remove")


def current() -> Checkpoint:
    return _CURRENT.get() or Checkpoint()


def run_within(
    part: Checkpoint | None, function: Callable[..., _Result], /, *arguments: Any
) -> _Result:
    """What the function keeps goes into this part; with None, nowhere."""
    token = _CURRENT.set(part or Checkpoint())
    try:
        return function(*arguments)
    finally:
        _CURRENT.reset(token)


def resumable(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a measurement that calls `begin`."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        token = _CURRENT.set(_CURRENT.get())
        try:
            with keeping_checkpoints():
                return function(*arguments, **keywords)
        finally:
            _CURRENT.reset(token)

    return call


def begin(open_journal: Callable[[], Journal]) -> Journal | None:
    """None within another measurement, whose checkpoint then serves."""
    if _CURRENT.get():
        return None
    _JOURNALS.get().append(journal := open_journal())
    _CURRENT.set(Checkpoint(journal))
    return journal


@contextmanager
def keeping_checkpoints() -> Iterator[None]:
    """They are removed at the end of the outermost of these, unless a second try could use them."""
    if _JOURNALS.get(None) is not None:
        yield
        return
    token, is_over = _JOURNALS.set([]), False
    try:
        yield
        is_over = True
    except KaimodelsError as error:
        is_over = not isinstance(error, WriteError | MemoryError)
        raise
    finally:
        for journal in _JOURNALS.get():
            journal.close(remove=is_over)
        _JOURNALS.reset(token)
