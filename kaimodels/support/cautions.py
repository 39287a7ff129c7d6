"""What runs have to warn of. A worker's warning would reach nobody, and a scan's would repeat."""

import functools
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from kaimodels.errors import warn

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_GATHERED: ContextVar[dict[str, str] | None] = ContextVar("cautions", default=None)


def caution(messages: Mapping[str, str]) -> None:
    """Each is under its subject. They are warned of now, unless a caller is gathering them."""
    gathered = _GATHERED.get()
    for subject, message in messages.items():
        if gathered is None:
            warn(message)
        else:
            # Not the first to arrive, which would depend on the workers.
            gathered[subject] = min(message, gathered.get(subject, message))


def with_cautions(
    function: Callable[_Arguments, _Result],
    /,
    *arguments: _Arguments.args,
    **keywords: _Arguments.kwargs,
) -> tuple[_Result, dict[str, str]]:
    """The function's result, and one message on each subject, which nobody has been told."""
    gathered: dict[str, str] = {}
    token = _GATHERED.set(gathered)
    try:
        return function(*arguments, **keywords), gathered
    finally:
        _GATHERED.reset(token)


def cautions_once(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that makes many runs: it warns of each subject once, as it returns."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        result, gathered = with_cautions(function, *arguments, **keywords)
        caution(dict(sorted(gathered.items())))
        return result

    return call
