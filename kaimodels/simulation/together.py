"""Tasks that are each written for one point, and whose runs are made together.

A task is a coroutine. It waits at each request until all have made theirs, and like requests are
then answered in one batch. No answer depends on what else is in its batch.
"""

from collections.abc import Callable, Coroutine, Generator, Hashable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from kaimodels.errors import InputError, KaimodelsError, SimulationError

Item = TypeVar("Item")
Result = TypeVar("Result")
Task = Coroutine[Any, Any, Result]
OF_ONE_POINT = SimulationError, InputError
"""The errors that a task's own values may cause."""


class in_batch(Generic[Item, Result]):
    """Await what `function` gives for `item`, in a list with other items of the same `key`."""

    def __init__(
        self, function: Callable[[list[Item]], Iterable[Result]], item: Item, key: Hashable = None
    ) -> None:
        self.kind, self.item = (function, key), item

    def __await__(self) -> Generator[Any, Result, Result]:
        return (yield self)


def together(tasks: Sequence[Task[Result]]) -> list[Result | KaimodelsError]:
    """The result of each, or its error."""
    results: list[Any] = [None] * len(tasks)
    waiting: dict[Any, dict[int, Any]] = {}

    def resume(index: int, answer: object) -> None:
        task = tasks[index]
        try:
            request = task.throw(answer) if isinstance(answer, OF_ONE_POINT) else task.send(answer)
            waiting.setdefault(request.kind, {})[index] = request.item
        except StopIteration as end:
            results[index] = end.value
        except OF_ONE_POINT as error:
            results[index] = without_frames(error)

    try:
        for index in range(len(tasks)):
            resume(index, None)
        while waiting:
            kind = next(iter(waiting))
            items = waiting.pop(kind)
            for index, answer in zip(items, _answers(kind[0], list(items.values())), strict=True):
                resume(index, answer)
    finally:
        for task in tasks:
            task.close()
    return results


def alone(task: Task[Result]) -> Result:
    """The result of one task; its error is raised."""
    (result,) = together([task])
    if isinstance(result, KaimodelsError):
        raise result
    return result


def without_frames(error: KaimodelsError) -> KaimodelsError:
    """Its frames, and those of its cause, would keep a run's arrays alive."""
    error.__context__ = None
    return error.with_traceback(None)


def _answers(function: Callable[[list[Any]], Iterable[Any]], items: list[Any]) -> Iterable[Any]:
    """If the batch fails as a whole, each of the rest is tried by itself."""
    done = 0
    try:
        for answer in function(items):
            done += 1
            yield answer
    except OF_ONE_POINT as error:
        if len(items) == 1:
            yield without_frames(error)
        for item in items[done:] if items[1:] else ():
            yield from _answers(function, [item])
