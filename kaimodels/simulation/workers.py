"""Spreading independent tasks over threads, or over any executor, with a progress bar."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat, starmap
from typing import Any, TypeVar

from kaimodels.errors import whole
from kaimodels.support.cautions import caution, with_cautions
from kaimodels.support.checkpoints import Checkpoint, current, run_within
from kaimodels.support.progress import WANTED, is_shown
from simulators.engine import cancellation
from simulators.native.cache import compile_in_background

Task = TypeVar("Task")
Result = TypeVar("Result")
_LIKELY_CLUSTER = 16
# More threads than cores gain nothing, and each takes memory.
_MOST_SPARE_THREADS = 64
# Tasks are handed out this far ahead. Each look at them all would be slow with a million.
_AHEAD_PER_THREAD, _AHEAD_FOR_A_CLUSTER = 8, 2000
_SHARES_PER_WORKER, _FULL_LANES, _LARGEST_BATCH = 4, 16, 256


@dataclass(frozen=True)
class Workers:
    """Where tasks run. Results do not depend on it, as every task carries its own seed."""

    jobs: int | None = None
    executor: Executor | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole("jobs", self.jobs)

    @property
    def count(self) -> int:
        """Of an executor, a guess."""
        if self.executor:
            return _LIKELY_CLUSTER
        return min(self.jobs or _cores(), _cores() + _MOST_SPARE_THREADS)

    @property
    def shares(self) -> int:
        """Into how many parts to cut work that gains from large ones, so that no worker waits."""
        return 1 if self.count == 1 else _SHARES_PER_WORKER * self.count

    def prepare_odes(self) -> None:
        """Before other work, with ODEs to follow: a spare core can compile their kernel."""
        if self.executor is None and self.count > 1:
            compile_in_background("ode")

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], title: str
    ) -> list[Result]:
        """The results in order. The first failure, or Ctrl-C, abandons the rest."""
        return self.map_batches(partial(_each, function), tasks, [None] * len(tasks), title)

    def map_batches(
        self,
        function: Callable[[list[Task]], list[Result]],
        tasks: Sequence[Task],
        kinds: Sequence[object],
        title: str,
    ) -> list[Result]:
        """As `map`, of a function that takes several tasks of a kind. One of None comes alone."""
        results: dict[int, Result] = {}
        with self.bar(title) as show:
            for index, result in self._resuming(function, tasks, kinds, current().part()):
                results[index] = result
                show(len(results) / len(tasks))
        return [results[index] for index in range(len(tasks))]

    def resuming(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], checkpoint: Checkpoint
    ) -> Iterator[tuple[int, Result]]:
        """As `as_finished`. Results and their cautions go into the checkpoint, or come from it."""
        return self._resuming(partial(_each, function), tasks, [None] * len(tasks), checkpoint)

    def _resuming(
        self,
        function: Callable[[list[Task]], list[Result]],
        tasks: Sequence[Task],
        kinds: Sequence[object],
        checkpoint: Checkpoint,
    ) -> Iterator[tuple[int, Result]]:
        """Each result is kept by itself, as the batches depend on the workers."""
        missing = []
        for index in range(len(tasks)):
            if kept := checkpoint.part(index).load():
                caution(kept[0][1])
                yield index, kept[0][0]
            else:
                missing.append(index)
        batches = self._batches(missing, kinds)
        parts = [checkpoint.part(batch[0]) for batch in batches]
        gathering, left = partial(_gathering, function), [[tasks[i] for i in b] for b in batches]
        for place, (results, cautions) in self.as_finished(gathering, left, parts):
            caution(cautions)
            for index, result in zip(batches[place], results, strict=True):
                checkpoint.part(index).save((result, cautions))
                yield index, result

    def _batches(self, indices: list[int], kinds: Sequence[object]) -> list[list[int]]:
        """As large as leaves each worker a few, in the order of their first tasks."""
        alike: dict[object, list[int]] = {}
        for index in indices:
            alike.setdefault(kinds[index], []).append(index)
        least = min(_FULL_LANES, math.ceil(len(indices) / self.count))
        size = min(_LARGEST_BATCH, max(least, math.ceil(len(indices) / self.shares)))
        batches: list[list[int]] = []
        for kind, own in alike.items():
            # Neighbours cost about the same, so they are dealt out in turn.
            count = len(own) if kind is None else math.ceil(len(own) / size)
            batches += [own[first::count] for first in range(count)]
        return sorted(batches)

    def as_finished(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        parts: Sequence[Checkpoint] = (),
    ) -> Iterator[tuple[int, Result]]:
        """Each task's index and result, as soon as it is ready.

        In a thread of this process, a task may keep unfinished work in its one of the `parts`.
        """
        own = parts if parts and self.executor is None else repeat(None)
        calls: Iterator[Any] = (
            (part, function, task) for part, task in zip(own, tasks, strict=False)
        )
        threads = min(self.count, len(tasks))
        if self.executor is None and threads <= 1:
            yield from enumerate(starmap(run_within, calls))
            return
        abandoned, is_wanted = threading.Event(), WANTED.get()

        def prepare() -> None:
            cancellation.set(abandoned)
            WANTED.set(is_wanted)

        with ExitStack() as stack:
            # Kernels release the interpreter lock, so threads use every core and start at once.
            executor = self.executor or stack.enter_context(
                ThreadPoolExecutor(threads, initializer=prepare)
            )
            ahead = _AHEAD_FOR_A_CLUSTER if self.executor else _AHEAD_PER_THREAD * threads
            waiting, pending = enumerate(calls), dict[Future[Result], int]()
            try:
                while True:
                    for index, call in islice(waiting, ahead - len(pending)):
                        pending[executor.submit(run_within, *call)] = index
                    if not pending:
                        return
                    for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                        yield pending.pop(future), future.result()
            finally:
                abandoned.set()
                for future in pending:
                    future.cancel()

    @contextmanager
    def bar(self, title: str) -> Iterator[Callable[[float], None]]:
        """A function that shows the share done, if standard error is a terminal."""
        if not (self.progress and is_shown()):
            yield lambda _: None
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as display:
            task = display.add_task(escape(title), total=1.0)
            yield lambda share: display.update(task, completed=share)


def _each(function: Callable[[Task], Result], tasks: list[Task]) -> list[Result]:
    return list(map(function, tasks))


def _gathering(function: Callable[[Task], Result], task: Task) -> tuple[Result, dict[str, str]]:
    return with_cautions(function, task)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
