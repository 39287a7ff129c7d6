"""Sweeps over many points, in which one that fails is marked and stops no other."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from kaimodels.errors import InputError, KaimodelsError, SimulationError, warn
from kaimodels.simulation.grid import FAILURE, reason_of
from kaimodels.simulation.workers import Workers

Task = TypeVar("Task")
Result = TypeVar("Result")


def attempt(function: Callable[[Task], Result], task: Task) -> Result | KaimodelsError:
    """The result, or the error if the task's own values may be its cause."""
    try:
        return function(task)
    except (SimulationError, InputError) as error:
        # Its frames, and those of its cause, would keep the run's arrays alive.
        error.__context__ = None
        return error.with_traceback(None)


def sweep(
    workers: Workers, function: Callable[..., Result], title: str, *columns: Sequence[Any]
) -> list[Result | KaimodelsError]:
    """As `map`. Where an argument is the error of an earlier sweep, so is the result."""
    if not (rows := list(zip(*columns, strict=True))):
        return []
    errors = list(map(first_error, rows))
    tasks = [row for row, error in zip(rows, errors, strict=True) if not error]
    found = iter(workers.map(partial(attempt, partial(_applied, function)), tasks, title))
    return [error or next(found) for error in errors]


def _applied(function: Callable[..., Result], arguments: Sequence[Any]) -> Result:
    return function(*arguments)


def errors_in(outcomes: Sequence[object]) -> list[KaimodelsError]:
    return [each for each in outcomes if isinstance(each, KaimodelsError)]


def first_error(outcomes: Sequence[object]) -> KaimodelsError | None:
    return next(iter(errors_in(outcomes)), None)


def report_failures(outcomes: Sequence[object]) -> bool:
    """Whether any point failed, with a warning. If all did there is no result, only the error."""
    errors = errors_in(outcomes)
    if errors and len(errors) == len(outcomes):
        raise errors[0]
    if errors:
        warn(
            f"{len(errors)} of {len(outcomes)} points failed; the column '{FAILURE}' has each "
            f"reason. The first: {reason_of(errors[0])}"
        )
    return bool(errors)


def with_failures(result: xr.Dataset, like: str, outcomes: Sequence[object]) -> xr.Dataset:
    """If a point failed, add the reasons, in the shape of the variable `like`."""
    if not report_failures(outcomes):
        return result
    reasons = np.reshape([reason_of(each) for each in outcomes], result[like].shape)
    return result.assign({FAILURE: (result[like].dims, reasons)})


def failed(result: xr.Dataset, like: str) -> xr.DataArray:
    """Which entries of the variable `like` failed."""
    return result[FAILURE] != "" if FAILURE in result else xr.zeros_like(result[like], dtype=bool)
