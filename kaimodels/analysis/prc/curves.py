"""The runs behind phase response curves: controls, stimuli at each onset, and their means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kaimodels.analysis import sweeps, timeseries
from kaimodels.analysis.conventions import TOO_SHORT
from kaimodels.analysis.free_running import Clock, FreeRun, free_run
from kaimodels.analysis.prc.resetting import UNKNOWN, resetting
from kaimodels.analysis.prc.shifts import AT_TROUGH, Control, Shifts
from kaimodels.analysis.prc.stimuli import Stimuli, Stimulus
from kaimodels.analysis.prc.troughs import Trough, cycles_apart, find_troughs, troughs_on
from kaimodels.errors import InputError, KaimodelsError, SimulationError
from kaimodels.simulation.runs import check_size
from kaimodels.simulation.together import alone
from kaimodels.simulation.workers import Workers
from simulators.arrays import Floats, floats

USUAL_ONSETS = 24
# Each control holds a whole cycle of every species.
_CLOCKS_AT_ONCE = 128


@dataclass
class Curve:
    """One clock's response to one stimulus. With no rhythm, or after an error, it has no onsets."""

    too_short: bool
    error: KaimodelsError | None
    period: float = math.nan
    stimulus: Stimulus | None = None
    onsets: list[float] = field(default_factory=list)
    period_after: float = math.nan
    resetting: str = ""
    is_noisy: bool = False
    shifts: list[list[Shifts | KaimodelsError]] = field(default_factory=list)
    """By onset and run."""

    def columns(self) -> dict[str, np.ndarray]:
        """By onset. If one run fails, so does its onset: the mean of the rest would be biased."""
        pairs = [[s if isinstance(s, tuple) else (np.nan, np.nan) for s in o] for o in self.shifts]
        turns, lasting = floats(pairs).T
        centre = np.array([timeseries.circular_mean(column) for column in turns.T])
        shifts = self.period * (centre + timeseries.wrapped(turns - centre))
        spread = shifts.std(axis=0, ddof=1) if len(turns) > 1 else np.full(len(centre), np.nan)
        has_run = np.array([isinstance(own[0], tuple) for own in self.shifts])
        return {
            "phase_advance": shifts.mean(axis=0),
            "phase_advance_sd": spread,
            "phase_advance_se": spread / np.sqrt(len(turns)),
            "lasting_advance": self.period * lasting[0],
            "off_cycle": has_run & np.isnan(turns[0] if self.is_noisy else lasting[0]),
        }


@dataclass
class _Work:
    """A curve, and for each run the trough before its stimulus and the control."""

    curve: Curve
    stimulus: Stimulus
    troughs: list[Trough]
    after: Sequence[Trough | KaimodelsError]
    """The controls' troughs. They are the same, unless the stimulus may last."""


def curves_of(
    clocks: Sequence[Clock | KaimodelsError],
    stimuli: Stimuli,
    onsets: list[float] | None,
    runs: int,
    workers: Workers,
) -> list[Curve]:
    """By clock, and then by stimulus."""
    curves: list[Curve] = []
    may_last = any(each.may_last for each in stimuli.each(1))
    for first in range(0, len(clocks), _CLOCKS_AT_ONCE):
        works = []
        found = find_troughs(clocks[first : first + _CLOCKS_AT_ONCE], runs, workers, apart=may_last)
        for free, own in zip(*found, strict=True):
            error = sweeps.first_error([free, *own])
            too_short = not isinstance(free, FreeRun) or bool(error or free.measures["too_short"])
            if not (troughs := [each for each in own if isinstance(each, Trough) and not error]):
                curves += [Curve(too_short, error)] * stimuli.count
                continue
            period, is_noisy = troughs[0].period, troughs[0].clock.settings.is_stochastic
            times = onsets or _round_onsets(period, is_noisy)
            for stimulus in stimuli.each(period):
                curves.append(
                    Curve(False, None, period, stimulus, times, period, is_noisy=is_noisy)
                )
                works.append(_Work(curves[-1], stimulus, troughs, troughs))
        _find_cycles_after([each for each in works if each.stimulus.may_last], runs, workers)
        _measure([each for each in works if each.after], workers)
    return curves


def _round_onsets(period: float, is_noisy: bool) -> list[float]:
    step = timeseries.round_step(period / (USUAL_ONSETS / 2 if is_noisy else USUAL_ONSETS))
    return [float(f"{each:.12g}") for each in np.arange(0, (1 - AT_TROUGH) * period, step)]


def _find_cycles_after(works: list[_Work], runs: int, workers: Workers) -> None:
    stimuli, firsts = [each.stimulus for each in works], [each.troughs[0] for each in works]
    settled = sweeps.sweep(
        workers, partial(_cycle_after, cycles=cycles_apart(runs)), "Settling anew", firsts, stimuli
    )
    clocks = [first.clock_after(each) for first, each in zip(firsts, stimuli, strict=True)]
    found = troughs_on(clocks, settled, runs, workers, apart=True)
    for work, free, own in zip(works, settled, found, strict=True):
        work.after, curve = own, work.curve
        curve.period_after = (isinstance(free, FreeRun) and free.period) or math.nan
        if not own:
            lost = free if isinstance(free, KaimodelsError) else (math.nan, math.nan)
            curve.shifts = [[lost]] * len(curve.onsets)


async def _cycle_after(trough: Trough, stimulus: Stimulus, cycles: int) -> FreeRun:
    """If ODEs can also rest, it may depend on the onset whether they find their cycle."""
    clock, found = trough.clock_after(stimulus), []
    for share in (0,) if clock.settings.is_stochastic else (0, 1 / 2, 1 / 4, 3 / 4):
        state = await trough.state_at(share * trough.period, trough.state.time)
        start = Trough(clock.branch(0), trough.period, state)
        state = (await start.continued(stimulus.end + trough.period, stimulus)).final
        found.append(await free_run(clock, cycles, None, state))
        if found[-1].period:
            return found[-1]
    if any(each.measures["too_short"] for each in found):
        raise SimulationError(
            f"The run of {clock.model.label} was {TOO_SHORT} if it has a rhythm after the stimulus."
        )
    return found[0]


def _measure(works: list[_Work], workers: Workers) -> None:
    """A control runs as long as the latest stimulus needs."""
    troughs: dict[int, Trough | KaimodelsError] = {}
    spans: dict[int, float] = {}
    for work in works:
        for after in work.after:
            troughs[id(after)], span = after, 0.0
            if isinstance(after, Trough):
                onset = work.curve.onsets[-1] * after.period / work.curve.period
                span = after.span_needed(replace(work.stimulus, onset=onset))
                _check_span(after, span)
            spans[id(after)] = max(span, spans.get(id(after), 0))
    found = sweeps.sweep(workers, Control.of, "Controls", [*troughs.values()], [*spans.values()])
    controls = dict(zip(troughs, found, strict=True))
    tasks = [
        (controls[id(after)], replace(work.stimulus, onset=onset), before)
        for work in works
        for onset in work.curve.onsets
        for before, after in zip(work.troughs, work.after, strict=True)
    ]
    shifts = iter(
        sweeps.sweep(workers, Control.shifts, "Phase response", *zip(*tasks, strict=True))
    )
    steep = []
    for work in works:
        work.curve.shifts = [[next(shifts) for _ in work.troughs] for _ in work.curve.onsets]
        work.curve.resetting = resetting(*_in_turns(work.curve))
        if work.curve.resetting == UNKNOWN and not work.curve.is_noisy:
            steep.append((controls[id(work.after[0])], work.curve, work.stimulus, work.troughs[0]))
    verdicts = sweeps.sweep(workers, _probed, "Resetting", *zip(*steep, strict=True))
    for (_, curve, *_), verdict in zip(steep, verdicts, strict=True):
        curve.resetting = verdict if isinstance(verdict, str) else UNKNOWN


def _check_span(trough: Trough, span: float) -> None:
    try:
        check_size(trough.run(span))
    except InputError:
        raise InputError(
            f"A run cannot hold the samples of {span / trough.period:.3g} cycles. Give an earlier "
            "onset or a shorter pulse; a duration of inf is a step."
        ) from None


def _in_turns(curve: Curve) -> tuple[Floats, Floats, Floats]:
    """The onsets, the advances that last longest, and their errors."""
    columns = curve.columns()
    advances = columns["phase_advance" if curve.is_noisy else "lasting_advance"]
    onsets, errors = floats(curve.onsets), columns["phase_advance_se"]
    return onsets / curve.period, advances / curve.period, errors / curve.period


async def _probed(control: Control, curve: Curve, stimulus: Stimulus, before: Trough) -> str:
    def probe(share: float) -> float:
        return alone(control.shifts(replace(stimulus, onset=share * curve.period), before))[1]

    return resetting(*_in_turns(curve), probe)
