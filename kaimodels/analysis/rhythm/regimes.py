"""The stretch of a run in which its conditions stay as they are, or repeat in a cycle.

Samples from two regimes would blend their rhythms into one that never was.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kaimodels.errors import KaimodelsWarning
from kaimodels.simulation.protocol import DayNight, Pulse
from kaimodels.simulation.runs import Run
from kaimodels.simulation.segments import Segment, segments

_LEAST_CYCLES, _MOST_SEGMENTS_PER_CYCLE = 3, 8
# As a share of the run so far
_BRIEF = 0.1


class Regime(NamedTuple):
    start: float
    stop: float
    held: dict[str, float]
    """The values that the protocol gives to parameters, if they stay."""
    period: float | None = None
    """Of the drive, if they repeat."""


def regime_at(run: Run, end: float) -> Regime:
    """The one in force just before `end`. A brief pulse or two that have passed are no change."""
    pulses = [each for each in run.protocol if isinstance(each, Pulse)]
    passed = [p for p in pulses if p.duration <= min(end - p.start, _BRIEF * (end - run.begin))]
    protocol = [each for each in run.protocol if len(pulses) > 2 or each not in passed]
    drives = [each for each in protocol if isinstance(each, DayNight)]
    beyond = run.until + _LEAST_CYCLES * max((each.period for each in drives), default=0)
    with warnings.catch_warnings(action="ignore", category=KaimodelsWarning):
        parts = segments(run.model, protocol, run.begin, beyond)
    starts = np.array([each.start for each in parts])
    now = max(0, int(np.searchsorted(starts, end)) - 1)
    numbers: dict[object, int] = {}
    kinds = np.array([numbers.setdefault(_conditions(each), len(numbers)) for each in parts])
    for count in range(1, min(len(parts), 1 + _MOST_SEGMENTS_PER_CYCLE)):
        lengths = np.diff(starts, append=beyond)
        # A train goes on until its next turn would be due.
        if now >= count and end - starts[now] <= lengths[now - count] * (1 + 1e-9):
            lengths[now] = lengths[now - count]
        repeats = kinds[count:] == kinds[:-count]
        repeats &= np.isclose(lengths[count:], lengths[:-count], rtol=1e-3, atol=0)
        for (own,) in ndimage.find_objects(ndimage.label(repeats)[0]):
            first, last = own.start, own.stop + count
            if first <= now < last and last - first >= _LEAST_CYCLES * count:
                period = float(starts[first + count] - starts[first])
                return Regime(starts[first], min(parts[last - 1].stop, run.until), {}, period)
    # Two drives together, or one of a day or two, need not repeat.
    if active := [each for each in drives if each.start < end <= (each.stop or end)]:
        latest = max(active, key=lambda each: each.start)
        return Regime(max(latest.start, run.begin), run.until, {}, latest.period)
    return Regime(starts[now], min(parts[now].stop, run.until), _held(parts[now]))


def _held(segment: Segment) -> dict[str, float]:
    return {name: value for name, value in segment.changes.items() if name not in segment.shares}


def _conditions(segment: Segment) -> object:
    doses = tuple(replace(each, at=0) for each in segment.amount_changes)
    return tuple(_held(segment).items()), doses
