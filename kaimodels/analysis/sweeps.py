"""Sweeps over many points: how large one may be, and how a point that fails is marked."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from kaimodels.errors import InputError, KaimodelsError, SimulationError, warn
from kaimodels.simulation.parameter_sets import FAILURE as FAILURE
from kaimodels.simulation.workers import Workers

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_POINTS = 100_000


def check_points(count: int, parts: str) -> None:
    """`parts` says what was multiplied."""
    if count > MAX_POINTS:
        raise InputError(
            f"That is {count:,} points ({parts}), and the limit is {MAX_POINTS:,}. "
            "Give fewer values, or split the work into several calls."
        )


def attempt(function: Callable[[Task], Result], task: Task) -> Result | KaimodelsError:
    """The result, or the error if the task's own values may be its cause."""
    try:
        return function(task)
    except (SimulationError, InputError) as error:
        # Its frames, and those of its cause, would keep the run's arrays alive.
        error.__context__ = None
        return error.with_traceback(None)


def sweep(
    workers: Workers, function: Callable[[Task], Result], tasks: Sequence[Task], title: str
) -> list[Result | KaimodelsError]:
    return workers.map(partial(attempt, function), tasks, title)


def errors_in(outcomes: Sequence[object]) -> list[KaimodelsError]:
    return [each for each in outcomes if isinstance(each, KaimodelsError)]


def first_error(outcomes: Sequence[object]) -> KaimodelsError | None:
    return next(iter(errors_in(outcomes)), None)


def reason_of(outcome: object) -> str:
    return str(outcome) if isinstance(outcome, KaimodelsError) else ""


def report_failures(outcomes: Sequence[object]) -> bool:
    """Whether any point failed, with a warning. If all did there is no result, only the error."""
    errors = errors_in(outcomes)
    if errors and len(errors) == len(outcomes):
        raise errors[0]
    if errors:
        warn(
            f"{len(errors)} of {len(outcomes)} points failed; the column '{FAILURE}' has each "
            f"reason. The first: {errors[0]}"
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


def failure_note(result: xr.Dataset) -> str:
    reasons = [each for each in result[FAILURE].values.ravel() if each] if FAILURE in result else []
    return f"The first failure: {reasons[0]}" if reasons else ""
