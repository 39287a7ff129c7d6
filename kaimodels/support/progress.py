"""Whether to show progress, as a context variable, so that no call has to pass it down."""

import functools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")
WANTED: ContextVar[bool] = ContextVar("progress", default=True)


def is_shown() -> bool:
    return WANTED.get() and sys.stderr.isatty()


def with_progress_option(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """``progress=False`` then holds for all that the function does."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> _Result:
        token = WANTED.set(WANTED.get() and bool(keywords.get("progress", True)))
        try:
            return function(*arguments, **keywords)
        finally:
            WANTED.reset(token)

    return call
