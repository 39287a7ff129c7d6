"""What the engines have in common."""

import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from simulators.arrays import Bits, Floats, Ints
from simulators.native.memory import Snapshot, address_table, restored, snapshot_of

Key = TypeVar("Key", bound=Hashable)
Progress = Callable[[float], None] | None
"""Told the time reached, now and then."""

DONE, PAUSED, BAD_RATE = range(3)
"""Statuses of every kernel. It pauses every few hundredths of a second, to let Ctrl-C through."""

MEMORY_VARIABLE, _GB = "KAIMODELS_MEMORY_GB", 1 << 30

cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)
"""Once this event is set, runs in this context stop: threads get no KeyboardInterrupt."""


class Cancelled(Exception):
    """The run was abandoned."""


class EngineError(Exception):
    """The run cannot go on. The message is for the user."""


def bad_rate(rule: str, value: float, time: float) -> EngineError:
    return EngineError(
        f"The rate of rule '{rule}' is {value:.6g} at time {time:.6g}; "
        "a rate must be a finite number of at least zero."
    )


def pause(progress: Progress, time: float) -> None:
    if (event := cancellation.get()) is not None and event.is_set():
        raise Cancelled
    if progress:
        progress(time)


def most_agents(needed: int, size: float, what: str, way_out: str, default_bytes: int) -> int:
    """How many of so many bytes each fit in the memory of one run. More `needed` are refused."""
    limit, given = float(default_bytes), os.environ.get(MEMORY_VARIABLE, "").strip()
    if given:
        try:
            limit = float(given) * _GB
        except ValueError:
            limit = math.nan
        if not 0 < limit < math.inf:
            raise EngineError(f"{MEMORY_VARIABLE} must be a number above 0, not '{given}'.")
    most = int(limit // max(size, 1))
    if needed > most:
        enough = math.ceil(1.1 * needed * size / _GB)
        raise EngineError(
            f"The run needs {needed:,} {what}, and the limit for this model is {most:,} in "
            f"{limit / _GB:.3g} GB. {way_out} Or allow more memory with the environment variable "
            f"{MEMORY_VARIABLE}={enough}, or higher if the {what} multiply."
        )
    return most


@dataclass(frozen=True)
class Sampling:
    times: Floats
    counted: Sequence[int] = ()
    """Rules whose firings are reported, after the observables."""
    progress: Progress = None


class Engine(ABC, Generic[Key]):
    """One stochastic run. Amounts are in molecules."""

    _memory: Any

    def __init__(self, sampling: Sampling, observable_count: int) -> None:
        self.sampling = sampling
        self.samples = np.zeros((len(sampling.times), observable_count + len(sampling.counted)))
        self._observable_count = observable_count

    @abstractmethod
    def add(self, amounts: Mapping[Key, float]) -> None:
        """Add to the amounts of some species; a negative amount removes."""

    @abstractmethod
    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        """Run from `start` to `stop` at constant parameters, and fill the given samples."""

    @abstractmethod
    def amounts(self) -> dict[Key, float]:
        """The amount of each species that is present now."""

    @property
    def events(self) -> int:
        """How many reactions have fired."""
        return 0

    def snapshot(self) -> Snapshot:
        """While it tells its progress: its state, less the rate cache."""
        return snapshot_of(self._memory, "rows")

    def restore(self, snapshot: Snapshot) -> None:
        """Jump ahead, while telling the progress of the same call of `advance` in an equal run."""
        addresses = [each.copy() for each in self._addresses()]
        self._memory = restored(self._memory, snapshot)
        for place, own in zip(self._addresses(), addresses, strict=True):
            place[:] = own
        self._table = address_table(self._memory)

    def _addresses(self) -> list[Ints]:
        """The parts of its memory that hold only in this process."""
        return []

    def _pause(self, time: float) -> None:
        pause(self.sampling.progress, time)

    def _columns(self, rules: Sequence[int] | Ints) -> Ints:
        """For each rule, the column that counts it, or -1."""
        column = {rule: self._observable_count + i for i, rule in enumerate(self.sampling.counted)}
        return np.array([column.get(int(rule), -1) for rule in rules], dtype=np.int64)


def generator_state(seed: np.random.SeedSequence) -> Bits:
    return np.array(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)


def random_order(count: int, state: Bits) -> Ints:
    """The order in which equal complexes are removed. The kernel's state serves as a seed."""
    return np.random.default_rng(state).permutation(count)


def check_constants(
    constants: Floats, rules: Sequence[int] | Ints, names: Sequence[str], time: float
) -> None:
    if bad := np.flatnonzero(~(np.isfinite(constants) & (constants >= 0))).tolist():
        raise bad_rate(names[rules[bad[0]]], constants[bad[0]], time)
