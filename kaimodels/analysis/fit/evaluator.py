"""Evaluating the objective for many searches at once, and keeping the best point seen.

A call of the simulator has a fixed cost, and a cluster needs large batches. But an optimiser asks
for a few points at a time. So each search runs in a thread, and their requests are answered
together. No answer depends on the rest of its batch, so a fit does not depend on the workers.

An optimiser's state cannot be saved. A resumed search starts again, and gets the same answers from
the checkpoint, so it retraces its path at no cost.
"""

import hashlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kaimodels.analysis.fit.problem import Evaluation, Problem, quietly
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import BYTES_PER_SECOND, MOST_BYTES, Checkpoint, current
from simulators.arrays import Floats
from simulators.engine import Cancelled

Result = TypeVar("Result")
_MOST_AT_ONCE = 128
# A task should last well over what it costs to hand it to a thread, or to a cluster.
_SECONDS_FOR_A_THREAD, _SECONDS_FOR_A_CLUSTER = 0.02, 0.1
_MOST_TASKS = 256
# What finished searches leave in the evaluator, and so is kept with their ends
_TALLY = ("best", "_best_cost", "evaluations", "failures", "failure", "_seconds_each")
_WAKE_SECONDS = 0.2
# An answer that took less is made again sooner than it is worth saving.
_SECONDS_WORTH_KEEPING = 0.01


class Objective(NamedTuple):
    """What a search is handed. `evaluate` waits until the other searches have asked too."""

    problem: Problem
    rtol: float
    evaluate: Callable[[Floats], Evaluation]


class _Request(NamedTuple):
    search: int
    points: Floats
    answer: "Future[Evaluation]"


class Evaluator:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.problem, self.workers = problem, workers
        self.best: Floats | None = None
        self.evaluations = self.failures = 0
        self.failure = ""
        self._best_cost = self._seconds_each = math.inf
        self._checkpoint, self._bytes_kept = current().part(), 0

    def evaluate(self, points: Floats, rtol: float = 0.0, draw: int = 0) -> Evaluation:
        rtol = max(rtol, self.problem.rtol)
        return self._evaluate(self.problem, np.atleast_2d(points), rtol, draw, self._checkpoint)

    def draws(self, point: Floats, draws: Sequence[int]) -> Evaluation:
        """One point, with a row for each set of random numbers."""
        tasks = [(self.problem, point[None], self.problem.rtol, each) for each in draws]
        done = dict(self.workers.resuming(_timed, tasks, self._checkpoint.part()))
        return _joined([done[index][0] for index in range(len(tasks))])

    def set_volume(self, volume: float | None) -> None:
        """Costs at different volumes do not compare."""
        if volume and volume != self.problem.volume:
            self.problem = self.problem.at_volume(volume)
            self._best_cost = self._seconds_each = math.inf

    @contextmanager
    def objectives(
        self, parts: Sequence[Problem], title: str, rounds: int
    ) -> Iterator[list[Objective]]:
        """For searches whose batches are large already. A round asks each of the problems."""
        with self.workers.bar(f"{self.problem.label}: {title}") as show:
            answers = count(1)

            def evaluate(part: Problem, points: Floats) -> Evaluation:
                found = self._evaluate(part, points, part.rtol, 0, self._checkpoint)
                show(next(answers) / (rounds * len(parts)))
                return found

            yield [Objective(each, each.rtol, partial(evaluate, each)) for each in parts]

    def run(
        self,
        searches: Sequence[Callable[[Objective], Result]],
        title: str,
        rtol: float,
        part: Problem | None = None,
        rounds: int = 0,
    ) -> list[Result]:
        """Run searches side by side. `rounds` is how often each will ask, if that is known."""
        results: list[Result] = []
        problem, rtol = part or self.problem, max(rtol, self.problem.rtol)
        with self.workers.bar(f"{self.problem.label}: {title}") as show:

            def show_group(done: float) -> None:
                show((len(results) + done) / len(searches))

            for first in range(0, len(searches), _MOST_AT_ONCE):
                checkpoint, group = self._checkpoint.part(), searches[first : first + _MOST_AT_ONCE]
                if kept := checkpoint.load():
                    ends, tally = kept[0]
                    vars(self).update(tally)
                else:
                    ends = self._run_group(group, problem, rtol, checkpoint, rounds, show_group)
                    checkpoint.save((ends, {name: getattr(self, name) for name in _TALLY}))
                    self._bytes_kept = 0
                results += ends
        return results

    def _run_group(
        self,
        searches: Sequence[Callable[[Objective], Result]],
        problem: Problem,
        rtol: float,
        checkpoint: Checkpoint,
        rounds: int,
        show: Callable[[float], None],
    ) -> list[Result]:
        inbox: SimpleQueue[_Request | Future[Result]] = SimpleQueue()
        over = Event()

        def ask(search: int, points: Floats) -> Evaluation:
            inbox.put(request := _Request(search, points, Future()))
            while not over.is_set():
                try:
                    return request.answer.result(_WAKE_SECONDS)
                except TimeoutError:
                    continue
            raise Cancelled

        with ThreadPoolExecutor(len(searches)) as threads:
            try:
                results = [
                    threads.submit(search, Objective(problem, rtol, partial(ask, index)))
                    for index, search in enumerate(searches)
                ]
                for result in results:
                    result.add_done_callback(inbox.put)
                left, answered, waiting = len(results), 0, list[_Request]()
                while left:
                    try:
                        message = inbox.get(timeout=_WAKE_SECONDS)
                    except Empty:
                        continue
                    if isinstance(message, Future):
                        message.result()
                        left -= 1
                    else:
                        waiting.append(message)
                    if waiting and len(waiting) == left:
                        waiting.sort(key=lambda each: each.search)
                        self._answer(waiting, problem, rtol, checkpoint)
                        answered, waiting = answered + len(waiting), []
                    show(answered / rounds if rounds else len(results) - left)
            finally:
                over.set()
                threads.shutdown(wait=False, cancel_futures=True)
        return [each.result() for each in results]

    def _answer(
        self, requests: Sequence[_Request], problem: Problem, rtol: float, checkpoint: Checkpoint
    ) -> None:
        points = np.vstack([each.points for each in requests])
        found = self._evaluate(problem, points, rtol, 0, checkpoint)
        fields, end = vars(found), 0
        for request in requests:
            begin, end = end, end + len(request.points)
            request.answer.set_result(Evaluation(**{n: v[begin:end] for n, v in fields.items()}))

    def _evaluate(
        self, problem: Problem, points: Floats, rtol: float, draw: int, checkpoint: Checkpoint
    ) -> Evaluation:
        # By the points, since on another processor a search may stray from its first path.
        name = f"{hashlib.sha256(points.tobytes()).hexdigest()[:32]} {rtol} {draw} {problem.volume}"
        done: dict[int, Evaluation] = {}
        for first, found in self._pieces(problem, points, rtol, draw, checkpoint.part(name)):
            done[first] = found
            self.evaluations += len(found.cost)
            self.failures += sum(map(bool, found.failures))
            costs = finite_costs(found)
            if problem is self.problem and draw == 0 and costs.min() < self._best_cost:
                self.best, self._best_cost = found.points[costs.argmin()].copy(), costs.min()
        whole = _joined([done[first] for first in sorted(done)])
        self.failure = self.failure or next(filter(None, whole.failures), "")
        return whole

    def _pieces(
        self, problem: Problem, points: Floats, rtol: float, draw: int, checkpoint: Checkpoint
    ) -> Iterator[tuple[int, Evaluation]]:
        """Each with its first row: those that were kept, and then the gaps between them."""
        gaps, end = [], 0
        for first, found, taken in sorted(checkpoint.load(), key=lambda each: each[0]):
            if first >= end:  # The same points may have been asked for twice.
                gaps.append(np.arange(end, first))
                end, self._seconds_each = first + len(found.cost), taken / len(found.cost)
                yield first, found
        gaps = [each for each in (*gaps, np.arange(end, len(points))) if len(each)]
        parts = [
            rows for each in gaps for rows in np.array_split(each, self._task_count(len(each)))
        ]
        tasks, seconds = [(problem, points[rows], rtol, draw) for rows in parts], 0.0
        for index, (found, taken) in self.workers.as_finished(_timed, tasks):
            first, seconds = int(parts[index][0]), seconds + taken
            size = sum(getattr(each, "nbytes", 0) for each in vars(found).values())
            is_dear = taken > max(_SECONDS_WORTH_KEEPING, size / BYTES_PER_SECOND)
            if is_dear and self._bytes_kept + size < MOST_BYTES:
                checkpoint.save((first, found, taken), replaces=False)
                self._bytes_kept += size
            yield first, found
        if parts:
            self._seconds_each = seconds / sum(map(len, parts))

    def _task_count(self, points: int) -> int:
        seconds, workers = self._seconds_each * points, self.workers
        if workers.executor:
            most = min(_MOST_TASKS, seconds / _SECONDS_FOR_A_CLUSTER)
        else:
            most = min(workers.count, seconds / _SECONDS_FOR_A_THREAD)
            # Slow work goes in pieces of a second or so, which Ctrl-C does not lose.
            most = max(most, min(seconds, _MOST_TASKS) if seconds < math.inf else 0)
        return max(1, int(min(most, points)))


def finite_costs(found: Evaluation) -> Floats:
    """A point that failed is worse than any other."""
    return np.where(np.isfinite(found.cost), found.cost, math.inf)


def _timed(task: tuple[Problem, Floats, float, int]) -> tuple[Evaluation, float]:
    problem, points, rtol, draw = task
    begun = time.thread_time()
    found = quietly(problem.evaluate, points, rtol, draw)
    return found, time.thread_time() - begun


def _joined(parts: Sequence[Evaluation]) -> Evaluation:
    if len(parts) == 1:
        return parts[0]
    joined: dict[str, Any] = {"failures": [each for part in parts for each in part.failures]}
    for name, first in vars(parts[0]).items():
        if isinstance(first, np.ndarray):
            joined[name] = np.concatenate([getattr(part, name) for part in parts])
    return Evaluation(**joined)
