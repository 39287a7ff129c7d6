"""The stretch of a run in which its conditions stay as they are, or repeat in a cycle.

Samples from two regimes would blend their rhythms into one that never was.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kaimodels.errors import withholding_warnings
from kaimodels.simulation.protocol import DayNight, Pulse
from kaimodels.simulation.runs import Run
from kaimodels.simulation.segments import Segment, segments

_LEAST_CYCLES, _MOST_SEGMENTS_PER_CYCLE = 3, 100
# As a share of the run so far
_BRIEF = 0.1
# Times are typed with few digits.
_SAME_LENGTH = 0.02


class Regime(NamedTuple):
    start: float
    stop: float
    held: dict[str, float] | None = None
    """The values that the protocol gives to parameters; None if conditions keep changing."""
    period: float | None = None
    """With which they then repeat, if they do."""


def regime_at(run: Run, end: float) -> Regime:
    """The one in force just before `end`. A brief pulse or two are no change."""
    brief = _BRIEF * (end - run.begin)
    pulses = [each for each in run.protocol if isinstance(each, Pulse) and each.start < run.until]
    lone = [each for each in pulses if each.duration <= brief] if len(pulses) < 3 else []
    protocol = [each for each in run.protocol if each not in lone]
    day = max((each.period for each in protocol if isinstance(each, DayNight)), default=0)
    with withholding_warnings():
        parts = segments(run.model, protocol, run.begin, run.until + _LEAST_CYCLES * day)
    now = max(0, bisect_left(parts, end, key=lambda each: each.start) - 1)
    if cycles := list(_cycles(parts, now, end)):
        starts, stops, periods = zip(*cycles, strict=True)
        return Regime(min(starts), min(max(stops), run.until), period=min(periods))
    first = now + 1
    while first and parts[first - 1].stop - parts[first - 1].start < max(brief, day):
        first -= 1
    if now - first >= _LEAST_CYCLES:
        return Regime(parts[first].start, end)
    return Regime(parts[now].start, min(parts[now].stop, run.until), _held(parts[now]))


def _cycles(parts: list[Segment], now: int, end: float) -> Iterator[tuple[float, float, float]]:
    """The start, stop and period of each stretch round the segment `now` that repeats itself."""
    numbers: dict[object, int] = {}
    kinds = np.array([numbers.setdefault(_conditions(each), len(numbers)) for each in parts])
    starts, stops = np.array([(each.start, each.stop) for each in parts]).T
    for count in range(1, min(len(parts), 1 + _MOST_SEGMENTS_PER_CYCLE)):
        lengths = stops - starts
        # A train goes on until its next turn would be due.
        if now >= count and end - starts[now] <= lengths[now - count] * (1 + _SAME_LENGTH):
            lengths[now] = lengths[now - count]
        repeats = kinds[count:] == kinds[:-count]
        repeats &= np.isclose(lengths[count:], lengths[:-count], rtol=_SAME_LENGTH, atol=0)
        for (own,) in ndimage.find_objects(ndimage.label(repeats)[0]):
            first, last = own.start, own.stop + count
            if first <= now < last and last - first >= _LEAST_CYCLES * count:
                yield starts[first], stops[last - 1], starts[first + count] - starts[first]


def _held(segment: Segment) -> dict[str, float]:
    return {name: value for name, value in segment.changes.items() if name not in segment.shares}


def _conditions(segment: Segment) -> object:
    doses = tuple(replace(each, at=0) for each in segment.amount_changes)
    return tuple((name, f"{value:.9g}") for name, value in _held(segment).items()), doses
