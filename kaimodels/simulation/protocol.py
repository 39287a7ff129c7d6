"""What is done to a system while it runs. Every interval includes its start and not its end."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from kaimodels.errors import InputError, finite, positive, warn
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.model.validity import check_fields

MAX_SEGMENTS = 200_000


@dataclass(frozen=True)
class Step:
    """Give a parameter a new value from time `at` on."""

    parameter: str
    value: float
    at: float

    def __post_init__(self) -> None:
        check_fields(self)
        _check_time("A step's time", self.at)


@dataclass(frozen=True)
class Pulse:
    """Hold a parameter at a value for a while. A pulse overrides steps, and day and night."""

    parameter: str
    value: float
    start: float
    duration: float

    def __post_init__(self) -> None:
        check_fields(self)
        _check_time("A pulse's start", self.start)
        positive("A pulse's duration", self.duration)


@dataclass(frozen=True)
class DayNight:
    """Alternate a parameter between two values, beginning with a day at time `start`."""

    parameter: str
    day: float
    night: float
    period: float = 24.0
    day_fraction: float = 0.5
    start: float = 0.0
    stop: float | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        positive("The period of day and night", self.period)
        _check_time("The start of day and night", self.start)
        if not 0 < finite("day_fraction", self.day_fraction) < 1:
            raise InputError(f"day_fraction must lie between 0 and 1, not {self.day_fraction:g}.")
        if self.stop is not None:
            positive("The time from the start of day and night to its stop", self.stop - self.start)


@dataclass(frozen=True)
class Add:
    """Put in more of a species at time `at`.

    `species` is a monomer's name, for the form in which it starts, or a complex in BioNetGen's
    notation, such as ``"KaiC(form~T,KaiB~no)"``.
    """

    species: str
    amount: float
    at: float

    def __post_init__(self) -> None:
        check_fields(self)
        positive("The amount to add", self.amount)
        _check_time("The time of an addition", self.at)


@dataclass(frozen=True)
class Set:
    """Put the amount of a species at a value at time `at`, as in a wash-out.

    `species` is given as for `Add`. Other complexes that hold the same molecules are left alone.
    """

    species: str
    amount: float
    at: float

    def __post_init__(self) -> None:
        check_fields(self)
        if finite("The amount to set", self.amount) < 0:
            raise InputError(f"The amount to set must not be negative, but is {self.amount:g}.")
        _check_time("The time at which an amount is set", self.at)


@dataclass(frozen=True)
class Dilute:
    """Dilute the sample `fold` times with buffer at time `at`: 2 halves every amount.

    Fixed species keep theirs, and parameters that are declared as amounts are diluted too. A
    stochastic run keeps its volume, in which each complex stays with probability 1 / `fold`.
    """

    fold: float
    at: float

    def __post_init__(self) -> None:
        check_fields(self)
        if finite("A dilution", self.fold) < 1:
            raise InputError(
                f"A dilution is 1-fold or more, not {self.fold:g}: 2 halves every amount."
            )
        _check_time("The time of a dilution", self.at)


Handling = Add | Set | Dilute
Action = Step | Pulse | DayNight | Handling


class Segment(NamedTuple):
    """A time with constant parameters, which begins with the handlings, in their order."""

    start: float
    stop: float
    changes: dict[str, float]
    """The value of each parameter that the protocol ever changes."""
    handlings: list[Handling]
    shares: dict[str, float]
    """Of those, the ones that are now a multiple of the model's own value."""


class _Hold(NamedTuple):
    start: float
    stop: float
    value: float


def as_protocol(protocol: Action | Iterable[Action]) -> tuple[Action, ...]:
    actions = tuple(protocol) if isinstance(protocol, Iterable) else (protocol,)
    for action in actions:
        if not isinstance(action, Action):
            raise InputError(
                f"A protocol holds Step, Pulse, DayNight, Add, Set and Dilute, not {action!r}."
            )
    return actions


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
    handlings: dict[float, list[Handling]] = {}
    layers: dict[tuple[int, str], list[_Hold]] = {}
    for action in protocol:
        if isinstance(action, Handling):
            handlings.setdefault(tidy(action.at), []).append(action)
        else:
            rank = (Step, DayNight, Pulse).index(type(action))
            layers.setdefault((rank, action.parameter), []).extend(_holds(model, action, stop))
    timelines = {key: _without_clashes(*key, layers[key]) for key in sorted(layers)}
    cuts = {time for holds in timelines.values() for hold in holds for time in hold[:2]}
    inner = sorted(time for time in cuts | handlings.keys() if start < time < stop)
    dilutions = _Dilutions(handlings)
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
        last = result[-1] if result and begin not in handlings else None
        if (
            last
            and last.changes == changes
            and all(last.shares.get(name) == shares.get(name) for name in varied)
        ):
            result[-1] = last._replace(stop=end)
        else:
            result.append(Segment(begin, end, changes, handlings.get(begin, []), shares))
    return result


class _Dilutions:
    def __init__(self, handlings: dict[float, list[Handling]]) -> None:
        found = [(t, a.fold) for t in handlings for a in handlings[t] if isinstance(a, Dilute)]
        self.times = [time for time, _ in sorted(found)]
        self._folds = [fold for _, fold in sorted(found)]

    def left(self, after: float, until: float) -> float:
        """The share that is left by those after one time, and up to another."""
        first, last = bisect_right(self.times, after), bisect_right(self.times, until)
        return 1 / math.prod(self._folds[first:last])


def tidy(time: float) -> float:
    """Drop rounding noise, so that 0.1 + 0.2 and 0.3 are the same moment."""
    return float(f"{time:.14g}")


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


def _check_time(what: str, time: float) -> None:
    if finite(what, time) < 0:
        raise InputError(f"{what} must not be negative, but is {time:g}.")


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
        if 2 * days > MAX_SEGMENTS:
            raise InputError(f"{action} changes over {MAX_SEGMENTS:,} times. Lengthen its period.")
        for day in range(days):
            turns = (day, day + action.day_fraction, day + 1)
            times = [tidy(min(stop, action.start + turn * action.period)) for turn in turns]
            yield from (
                _Hold(times[i], times[i + 1], values[i]) for i in (0, 1) if times[i] < times[i + 1]
            )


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
