"""Bringing a clock to a trough, from which pulses are timed."""

from dataclasses import dataclass, replace
from functools import partial

from kaimodels.analysis import sweeps
from kaimodels.analysis.free_running import Clock, FreeRun, free_run, run_past_trough
from kaimodels.errors import KaimodelsError
from kaimodels.simulation.protocol import Pulse
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.state import State
from kaimodels.simulation.workers import Workers

_SETTLING_CYCLES = 8


@dataclass(frozen=True)
class Trough:
    """A clock on its limit cycle, stopped at a trough. Runs from here agree until a pulse."""

    clock: Clock
    period: float
    state: State

    def continued(self, span: float, pulse: Pulse | None = None) -> Solution:
        return solve(self.run(span, pulse))

    def run(self, span: float, pulse: Pulse | None = None) -> Run:
        """`pulse.start` counts from the trough."""
        run = self.clock.run(self.state.time + span, self.period, self.state)
        timed = (replace(pulse, start=self.state.time + pulse.start),) if pulse else ()
        return replace(run, protocol=timed)

    def span_needed(self, pulse: Pulse) -> float:
        cycles = 4 if self.clock.settings.is_stochastic else 3.6
        return pulse.start + pulse.duration + cycles * self.period


def troughs_of(clocks: list[Clock], runs: int, workers: Workers) -> list[list[Trough]]:
    """The troughs of `find_troughs`, or its first error."""
    settled, found = find_troughs(clocks, runs, workers)
    if error := sweeps.first_error([*settled, *(each for own in found for each in own)]):
        raise error
    return [[each for each in own if isinstance(each, Trough)] for own in found]


def find_troughs(
    clocks: list[Clock], runs: int, workers: Workers
) -> tuple[list[FreeRun | KaimodelsError], list[list[Trough | KaimodelsError]]]:
    """Each clock's free run, and its troughs: none if it has no rhythm, one of ODEs, or `runs`."""
    settle = partial(free_run, cycles=_SETTLING_CYCLES, threshold=None)
    settled = sweeps.sweep(workers, settle, clocks, "Settling")
    starts = []
    for clock, free in zip(clocks, settled, strict=True):
        copies = range(runs if clock.settings.is_stochastic else 1)
        period, state = (free.period, free.final) if isinstance(free, FreeRun) else (None, None)
        starts.append(
            [Trough(clock.branch(i), period, state) for i in copies] if period and state else []
        )
    tasks = [each for own in starts for each in own]
    found = iter(sweeps.sweep(workers, _next_trough, tasks, "Troughs"))
    return settled, [[next(found) for _ in own] for own in starts]


def _next_trough(start: Trough) -> Trough:
    exact = replace(start, clock=start.clock.precise())
    time, _ = run_past_trough(exact.clock, start.period, start.state)
    # The same seed retraces the same path, this time as far as the trough.
    state = exact.continued(time - start.state.time).final
    return Trough(start.clock.branch(0), start.period, state)
