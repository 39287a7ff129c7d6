"""The errors that reach users. Each names its cause and, where there is one, the way out."""

import difflib
import inspect
import math
import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral, Rational, Real
from typing import TypeVar

_Item = TypeVar("_Item")
_WITHHELD: ContextVar[list[str] | None] = ContextVar("withheld warnings", default=None)


class KaimodelsError(Exception):
    """Base of every error that is the user's to act on; the command line exits with status 2."""


class InputError(KaimodelsError, ValueError):
    """A name, value or file is wrong."""


class UnsupportedError(KaimodelsError):
    """The model is valid, but the chosen engine or format cannot treat it exactly."""


class SimulationError(KaimodelsError):
    """A run could not go on: a rate is not a valid number, or the solver failed."""


class WriteError(InputError):
    """A file could not be written, as to a full disk."""


class OutOfMemory(SimulationError, MemoryError):
    """The machine, or a cap on the process, has too little for the work."""


class KaimodelsWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(message: str, kind: type[KaimodelsWarning] = KaimodelsWarning) -> None:
    """A `KaimodelsWarning` at the line of the user's code that led here."""
    if (withheld := _WITHHELD.get()) is not None:
        withheld.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def withholding_warnings() -> Iterator[list[str]]:
    """They go into the list. Unlike `warnings.catch_warnings`, this leaves other threads alone."""
    token = _WITHHELD.set(messages := list[str]())
    try:
        yield messages
    finally:
        _WITHHELD.reset(token)


@contextmanager
def explaining_memory() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # A cap on memory also leaves no room for a thread's stack.
        is_lack = isinstance(error, MemoryError) or "can't start new thread" in str(error)
        if isinstance(error, KaimodelsError) or not is_lack:
            raise
        raise OutOfMemory(
            "Out of memory. Ask for fewer samples, runs, starts or molecules, or for fewer jobs at "
            "once, or give the process more memory."
        ) from error


def unknown_name(kind: str, name: str, known: Iterable[str], where: str = "") -> InputError:
    """An error for a name that does not exist, with the nearest one that does."""
    by_lower_case = {each.lower(): each for each in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    message = f"Unknown {kind} '{name}'" + (f" in {where}." if where else ".")
    if close:
        return InputError(f"{message} Did you mean '{by_lower_case[close[0]]}'?")
    if not by_lower_case:
        return InputError(f"{message} There are none.")
    names = list(by_lower_case.values())
    listed = names if len(names) <= 15 else [*names[:15], "…"]
    return InputError(f"{message} Choose from: {', '.join(listed)}.")


def finite(what: str, value: object) -> float:
    """`value` as a float, or an error that names `what`."""
    if not isinstance(value, Real) or _is_huge(value) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {_given(value)}.")
    return float(value)


def number(what: str, text: str) -> float:
    """The finite number that `text` spells, or an error that names `what`."""
    try:
        return finite(what, float(text))
    except ValueError:
        raise InputError(f"{what} must be a finite number, not '{text}'.") from None


def positive(what: str, value: object) -> float:
    """`value` as a float above zero, or an error that names `what`."""
    checked = finite(what, value)
    if checked <= 0:
        raise InputError(f"{what} must be above zero, not {checked:g}.")
    return checked


def whole(what: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """`value` as an integer from `least` to `most`, or an error that names `what`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {_given(value)}.")
    if finite(what, value) > most:
        raise InputError(f"{what} = {int(value):,} is over the limit of {most:,}.")
    return int(value)


def at_most(most: int, what: str, items: Iterable[_Item]) -> list[_Item]:
    """The items, of which a range or a generator could have more than any memory holds."""
    listed = list(islice(items, most + 1))
    if len(listed) > most:
        raise InputError(f"There are more {what} than the limit of {most:,}.")
    return listed


def _is_huge(value: object) -> bool:
    """Python's whole numbers and fractions can be too large for a float."""
    return isinstance(value, Rational) and not abs(int(value.numerator)) <= (
        int(sys.float_info.max) * int(value.denominator)
    )


def _given(value: object) -> str:
    """So that the text "5" and an array that holds 5 do not look like the number."""
    if _is_huge(value):
        return "one of over 300 digits"
    if isinstance(value, Real | None):
        return str(value)
    return reprlib.repr(value) if isinstance(value, str) else f"of type {type(value).__name__}"
