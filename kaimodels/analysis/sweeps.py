"""Sweeps over many points, in which one that fails is marked and stops no other."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from kaimodels.analysis.free_running import Clock
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import KaimodelsError, warn
from kaimodels.simulation.grid import FAILURE, reason_of
from kaimodels.simulation.together import Task, together
from kaimodels.simulation.workers import Workers
from simulators.network import Network

Result = TypeVar("Result")
_MOST_REACTIONS = 200


def sweep(
    workers: Workers, function: Callable[..., Task[Result]], title: str, *columns: Sequence[Any]
) -> list[Result | KaimodelsError]:
    """The task of each row, or its error if its own values may be the cause.

    Rows that begin with a clock, or with what has one, may be run together. Where an argument is
    the error of an earlier sweep, so is the result.
    """
    if not (rows := list(zip(*columns, strict=True))):
        return []
    errors = list(map(first_error, rows))
    rows = [row for row, error in zip(rows, errors, strict=True) if not error]
    kinds = _batch_kinds([getattr(row[0], "clock", row[0]) for row in rows])
    found = iter(workers.map_batches(partial(_applied, function), rows, kinds, title))
    return [error or next(found) for error in errors]


def _applied(
    function: Callable[..., Task[Result]], rows: list[tuple[Any, ...]]
) -> list[Result | KaimodelsError]:
    return together([function(*row) for row in rows])


def _batch_kinds(clocks: list[object]) -> list[object]:
    """Small ODEs go together with their like, to fill the lanes. The others go alone."""
    structures = [
        each.model.structure if isinstance(each, Clock) and each.settings.method == "ode" else None
        for each in clocks
    ]
    small = set()
    for model, count in Counter(structures).items():
        with suppress(KaimodelsError):  # Each task will meet it again.
            if model and count > 1 and _is_small(compiled(model).expanded().network):
                small.add(model)
    return [each if each in small else None for each in structures]


def _is_small(network: Network) -> bool:
    """A run of more reactions takes long enough to be a task, and a checkpoint, of its own."""
    return len(network.reactions) <= _MOST_REACTIONS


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
