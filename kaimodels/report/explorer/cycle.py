"""The stretch of time that the slider covers: one settled cycle, if the model has a rhythm."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kaimodels.analysis import conventions
from kaimodels.analysis.free_running import Clock, free_run, run_past_trough
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.together import alone
from simulators.arrays import Floats

# Half an hour of a day; stochastic counts need twice that.
_FRAMES, _STOCHASTIC_FRAMES, _SAMPLES = 48, 24, 240
_CYCLES_FOR_A_PERIOD, _MOST_SERIES = 8, 24


@dataclass(frozen=True)
class TimeCourse:
    fences: Floats
    """The times between the slider's frames, and at its ends."""
    series: dict[str, Floats]
    words: str


class TimeCourses:
    """A view takes its flux from the ODEs or from agents, and its course from that same run."""

    def __init__(self, model: Model, until: float, *, seeks_cycle: bool) -> None:
        self._model, self._until, self._seeks_cycle = model, until, seeks_cycle
        self._found: dict[Settings, TimeCourse] = {}
        self.last: TimeCourse | None = None

    def fences(self, settings: Settings) -> Floats:
        if settings not in self._found:
            self._found[settings] = self._course(settings)
        self.last = self._found[settings]
        return self.last.fences

    def _course(self, settings: Settings) -> TimeCourse:
        names = [*self._model.outputs, *self._model.observables]
        # If the model singles out none, the first will do.
        with suppress(InputError):
            names.insert(0, conventions.rhythm_output(self._model, None))
        seeks_cycle = self._seeks_cycle and names
        cycle = _cycle(Clock(self._model, settings, names[0])) if seeks_cycle else None
        begin, end = cycle or (0.0, self._until)
        times = np.linspace(begin, end, _SAMPLES + 1)
        trace = solve(Run(self._model, settings, end, end, times=times))
        frames = _STOCHASTIC_FRAMES if settings.is_stochastic else _FRAMES
        words = f"one cycle, from a trough of {names[0]}" if cycle else "time from the start"
        return TimeCourse(
            times[:: _SAMPLES // frames].copy(),
            {name: trace.values[name] for name in names[:_MOST_SERIES]},
            f"{words} ({settings.method})",
        )


def _cycle(clock: Clock) -> tuple[float, float] | None:
    """From trough to trough, in a run from the model's start."""
    free = alone(free_run(clock, _CYCLES_FOR_A_PERIOD, None))
    if free.period is None:
        return None
    start = None if clock.settings.is_stochastic else free.final
    trough, _ = alone(run_past_trough(clock, free.period, start))
    return trough, trough + free.period
