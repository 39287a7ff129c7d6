"""What is done to a system while it runs. Every interval includes its start and not its end."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields

from kaimodels.errors import InputError, at_most, finite, positive
from kaimodels.model.validity import check_fields
from kaimodels.support.type_checks import plain

MAX_CHANGES = 200_000


@dataclass(frozen=True)
class Step:
    """Give a parameter a new value from time `at` on."""

    parameter: str
    value: float
    at: float

    def __post_init__(self) -> None:
        _check_fields(self)
        _check_not_negative("A step's time", self.at)


@dataclass(frozen=True)
class Pulse:
    """Hold a parameter at a value for a while. A pulse overrides steps, and day and night."""

    parameter: str
    value: float
    start: float
    duration: float

    def __post_init__(self) -> None:
        _check_fields(self)
        _check_not_negative("A pulse's start", self.start)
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
        _check_fields(self)
        positive("The period of day and night", self.period)
        _check_not_negative("The start of day and night", self.start)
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
        _check_fields(self)
        positive("The amount to add", self.amount)
        _check_not_negative("The time of an addition", self.at)


@dataclass(frozen=True)
class Set:
    """Put the amount of a species at a value at time `at`, as in a wash-out.

    `species` is given as for `Add`. Other complexes that hold the same molecules are left alone.
    """

    species: str
    amount: float
    at: float

    def __post_init__(self) -> None:
        _check_fields(self)
        _check_not_negative("The amount to set", self.amount)
        _check_not_negative("The time at which an amount is set", self.at)


@dataclass(frozen=True)
class Dilute:
    """Dilute the sample `fold` times with buffer at time `at`: 2 halves every amount.

    Fixed species keep theirs, and parameters that are declared as amounts are diluted too. A
    stochastic run keeps its volume, in which each complex stays with probability 1 / `fold`.
    """

    fold: float
    at: float

    def __post_init__(self) -> None:
        _check_fields(self)
        if finite("A dilution", self.fold) < 1:
            raise InputError(
                f"A dilution is 1-fold or more, not {self.fold:g}: 2 halves every amount."
            )
        _check_not_negative("The time of a dilution", self.at)


AmountChange = Add | Set | Dilute
Action = Step | Pulse | DayNight | AmountChange


def as_protocol(protocol: Action | Iterable[Action]) -> tuple[Action, ...]:
    given = protocol if isinstance(protocol, Iterable) else (protocol,)
    actions = tuple(at_most(MAX_CHANGES, "changes in the protocol", given))
    for action in actions:
        if not isinstance(action, Action):
            raise InputError(
                f"A protocol holds Step, Pulse, DayNight, Add, Set and Dilute, not {action!r}."
            )
    return actions


def check_changes(protocol: Iterable[Action], until: float) -> None:
    """Of all actions together. A pulse is two changes, and so is each day with its night."""
    count = 0
    for action in protocol:
        if isinstance(action, DayNight):
            stop = until if action.stop is None else min(until, action.stop)
            count += 2 * math.ceil(min(max(0, stop - action.start) / action.period, MAX_CHANGES))
        else:
            count += 2 if isinstance(action, Pulse) else 1
    if count > MAX_CHANGES:
        raise InputError(
            f"The protocol changes over {MAX_CHANGES:,} times, which is the limit. Lengthen any "
            "period of day and night, or end sooner and continue from that result."
        )


def tidy(time: float) -> float:
    """Drop rounding noise, so that 0.1 + 0.2 and 0.3 are the same moment."""
    return float(f"{time:.14g}")


def _check_fields(action: Action) -> None:
    vars(action).update({f.name: plain(getattr(action, f.name), f.type) for f in fields(action)})
    check_fields(action)


def _check_not_negative(what: str, value: float) -> None:
    if finite(what, value) < 0:
        raise InputError(f"{what} must not be negative, but is {value:g}.")
