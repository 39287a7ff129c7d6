"""Whether progress is shown, for work that lies far below the call that said so."""

import functools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

WANTED: ContextVar[bool] = ContextVar("progress", default=True)


def is_shown() -> bool:
    return WANTED.get() and sys.stderr.isatty()


def heeding_progress(function: Callable[..., Any]) -> Callable[..., Any]:
    """``progress=False`` then holds for all that the function does."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        token = WANTED.set(WANTED.get() and bool(keywords.get("progress", True)))
        try:
            return function(*arguments, **keywords)
        finally:
            WANTED.reset(token)

    return call
