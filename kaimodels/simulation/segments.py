"""A protocol, cut into times of constant parameters."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from kaimodels.errors import InputError, warn
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.simulation.protocol import Action, AmountChange, DayNight, Dilute, Pulse, Step, tidy


class Segment(NamedTuple):
    """A time with constant parameters, which begins with its changes of amounts, in order."""

    start: float
    stop: float
    changes: dict[str, float]
    """The value of each parameter that the protocol ever changes."""
    amount_changes: list[AmountChange]
    shares: dict[str, float]
    """Of those, the ones that are now a multiple of the model's own value."""


class _Hold(NamedTuple):
    start: float
    stop: float
    value: float


def segments(
    model: Model,
    protocol: Iterable[Action],
    start: float,
    stop: float,
    varied: Collection[str] = (),
) -> list[Segment]:
    """Cut the time from `start` to `stop` wherever something happens.

    The cuts also serve for other values of the `varied` parameters.
    """
    amount_changes: dict[float, list[AmountChange]] = {}
    layers: dict[tuple[int, str], list[_Hold]] = {}
    for action in protocol:
        if isinstance(action, AmountChange):
            amount_changes.setdefault(tidy(action.at), []).append(action)
        else:
            rank = (Step, DayNight, Pulse).index(type(action))
            layers.setdefault((rank, action.parameter), []).extend(_holds(model, action, stop))
    timelines = {key: _without_clashes(*key, layers[key]) for key in sorted(layers)}
    cuts = {time for holds in timelines.values() for hold in holds for time in hold[:2]}
    inner = sorted(time for time in cuts | amount_changes.keys() if start < time < stop)
    dilutions = _Dilutions(itertools.chain(*amount_changes.values()))
    diluted = _diluted_parameters(model) if dilutions.times else ()
    values, result = model.values, list[Segment]()
    for begin, end in itertools.pairwise([start, *inner, stop]):
        shares = {name: 1.0 for _, name in timelines}
        shares |= dict.fromkeys(diluted, dilutions.left(math.nextafter(start, -1), begin))
        changes = {name: values[name] * share for name, share in shares.items()}
        for (_, name), holds in timelines.items():
            latest = bisect_right(holds, (begin, math.inf, math.inf)) - 1
            if latest >= 0 and begin < holds[latest].stop:
                left = dilutions.left(holds[latest].start, begin) if name in diluted else 1
                changes[name] = holds[latest].value * left
                shares.pop(name, None)
        last = result[-1] if result and begin not in amount_changes else None
        if (
            last
            and last.changes == changes
            and all(last.shares.get(name) == shares.get(name) for name in varied)
        ):
            result[-1] = last._replace(stop=end)
        else:
            result.append(Segment(begin, end, changes, amount_changes.get(begin, []), shares))
    return result


class _Dilutions:
    def __init__(self, actions: Iterable[AmountChange]) -> None:
        found = sorted((tidy(each.at), each.fold) for each in actions if isinstance(each, Dilute))
        self.times = [time for time, _ in found]
        self._folds = [fold for _, fold in found]

    def left(self, after: float, until: float) -> float:
        """The share that is left by those after one time, and up to another."""
        first, last = bisect_right(self.times, after), bisect_right(self.times, until)
        return 1 / math.prod(self._folds[first:last])


def check_acts_on_run(model: Model, name: str) -> None:
    """Refuse to change, during a run, a parameter that only matters at the start."""
    starts, used = _uses(model.structure)
    if name not in starts:
        return
    if name not in used:
        raise InputError(
            f"{name} only sets an initial amount, so changing it during a run would do nothing. "
            "Change the amount with Add or Set (--add, --set-amount)."
        )
    warn(
        f"Changing {name} during a run changes the formulas that use it, but not the amount of "
        f"{starts[name]}, which it sets at the start. Add and Set change amounts."
    )


def _diluted_parameters(model: Model) -> list[str]:
    """Those that are declared as amounts. Others that look like one draw a warning."""
    starts, used = _uses(model.structure)
    declared = model.amount_parameters
    if doubtful := [
        name
        for name in model.values
        if name in used and name not in declared and (name in starts or "tot" in name.lower())
    ]:
        warn(
            f"Dilute leaves {', '.join(doubtful)} unchanged in the formulas of {model.label}. "
            "Declare a total of molecules with parameter(..., amount=True), or add a Step."
        )
    return declared


@lru_cache(maxsize=32)
def _uses(model: Model) -> tuple[dict[str, str], set[str]]:
    """The parameters that set a start amount, with its name; and those that matter later.

    The amount of a fixed species follows its parameters, so those matter throughout.
    """
    starts = {
        name: each.name
        for each in reversed(model.initials)
        if not each.fixed
        for name in names_in(model.expand(each.amount))
    }
    formulas = [name for each in model.directions.values() for name in each.rate_inputs]
    formulas += [*model.outputs, *(each.amount for each in model.initials if each.fixed)]
    return starts, {name for each in formulas for name in names_in(model.expand(each))}


def _holds(model: Model, action: Step | Pulse | DayNight, until: float) -> Iterator[_Hold]:
    given = (action.day, action.night) if isinstance(action, DayNight) else (action.value,)
    values = [model.checked_value(action.parameter, value) for value in given]
    check_acts_on_run(model, action.parameter)
    if isinstance(action, Step):
        yield _Hold(tidy(action.at), math.inf, values[0])
    elif isinstance(action, Pulse):
        yield _Hold(tidy(action.start), tidy(action.start + action.duration), values[0])
    else:
        stop = until if action.stop is None else min(until, action.stop)
        days = math.ceil((stop - action.start) / action.period)
        for day in range(days):
            turns = (day, day + action.day_fraction, day + 1)
            times = [tidy(min(stop, action.start + turn * action.period)) for turn in turns]
            for (begin, end), value in zip(itertools.pairwise(times), values, strict=True):
                if begin < end:
                    yield _Hold(begin, end, value)


def _without_clashes(rank: int, name: str, holds: list[_Hold]) -> list[_Hold]:
    """The holds of one sort in order, with overlapping equal ones joined."""
    joined: list[_Hold] = []
    for hold in sorted(holds):
        last = joined[-1] if joined else None
        # A later step simply ends the one before.
        if last is None or hold.start >= last.stop or (rank == 0 and hold.start > last.start):
            joined.append(hold)
        elif hold.value == last.value:
            joined[-1] = last._replace(stop=max(last.stop, hold.stop))
        else:
            raise InputError(
                f"The protocol contradicts itself: at time {hold.start:g} it sets {name} to both "
                f"{last.value:g} and {hold.value:g}."
            )
    return joined
