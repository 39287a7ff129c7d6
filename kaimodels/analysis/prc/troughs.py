"""Bringing a clock to a trough, from which stimuli are timed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from kaimodels.analysis import sweeps
from kaimodels.analysis.free_running import Clock, FreeRun, free_run, run_past_trough
from kaimodels.analysis.prc.stimuli import Stimulus
from kaimodels.errors import KaimodelsError
from kaimodels.simulation.protocol import tidy
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import Solution, solved
from kaimodels.simulation.state import State
from kaimodels.simulation.workers import Workers

_SETTLING_CYCLES, _MOST_CYCLES = 8, 10_000


@dataclass(frozen=True)
class Trough:
    """A clock on its limit cycle, stopped at a trough. Runs from here agree until a stimulus."""

    clock: Clock
    period: float
    state: State

    async def continued(self, span: float, stimulus: Stimulus | None = None) -> Solution:
        return await solved(self.run(span, stimulus))

    def run(self, span: float, stimulus: Stimulus | None = None) -> Run:
        """The stimulus's onset counts from the trough."""
        run = self.clock.run(self.state.time + span, self.period, self.state)
        return replace(run, protocol=stimulus.protocol(self.state.time) if stimulus else ())

    async def state_at(self, onset: float, time: float) -> State:
        """With its clock put at `time`, as a protocol rounds that."""
        is_later = self.state.time + onset > self.state.time
        state = (await self.continued(onset)).final if is_later else self.state
        return replace(state, time=tidy(time))

    def clock_after(self, stimulus: Stimulus) -> Clock:
        """With random numbers of its own."""
        return replace(self.clock.branch(1), model=stimulus.model_after(self.clock.model))

    def span_needed(self, stimulus: Stimulus) -> float:
        cycles = 4 if self.clock.settings.is_stochastic else 3.6
        return stimulus.end + cycles * self.period


def troughs_of(clocks: list[Clock], runs: int, workers: Workers) -> list[list[Trough]]:
    """The troughs of `find_troughs`, or its first error."""
    settled, found = find_troughs(clocks, runs, workers)
    if error := sweeps.first_error([*settled, *(each for own in found for each in own)]):
        raise error
    return [[each for each in own if isinstance(each, Trough)] for own in found]


def find_troughs(
    clocks: Sequence[Clock | KaimodelsError], runs: int, workers: Workers, *, apart: bool = False
) -> tuple[list[FreeRun | KaimodelsError], list[list[Trough | KaimodelsError]]]:
    """Each clock's free run, and its troughs: none if it has no rhythm, one of ODEs, or `runs`.

    `apart` is for runs whose controls start elsewhere, so that no error of the free run cancels.
    """
    cycles = cycles_apart(runs) if apart else _SETTLING_CYCLES
    settle = partial(free_run, cycles=cycles, threshold=None)
    settled = sweeps.sweep(workers, settle, "Settling", clocks)
    return settled, troughs_on(clocks, settled, runs, workers, apart=apart)


def cycles_apart(runs: int) -> int:
    """The error of a period over so many adds a hundredth to that of the mean of the runs."""
    return min(20 * max(runs, 3), _MOST_CYCLES)


def troughs_on(
    clocks: Sequence[Clock | KaimodelsError],
    settled: Sequence[FreeRun | KaimodelsError],
    runs: int,
    workers: Workers,
    *,
    apart: bool,
) -> list[list[Trough | KaimodelsError]]:
    starts: list[list[Trough]] = []
    for clock, free in zip(clocks, settled, strict=True):
        starts.append([])
        if isinstance(clock, Clock) and isinstance(free, FreeRun) and free.period and free.final:
            copies = range(runs if clock.settings.is_stochastic else 1)
            starts[-1] = [Trough(clock.branch(i), free.period, free.final) for i in copies]
    tasks = [each for own in starts for each in own]
    found = iter(sweeps.sweep(workers, partial(_next_trough, apart=apart), "Troughs", tasks))
    return [[next(found) for _ in own] for own in starts]


async def _next_trough(start: Trough, apart: bool) -> Trough:
    """`start` is anywhere on the cycle."""
    if apart and start.clock.settings.is_stochastic:
        # All runs have this state, whose chance amplitude would move their troughs alike.
        forgetting = replace(start, clock=start.clock.branch(2))
        later = await forgetting.continued(_SETTLING_CYCLES * start.period)
        start = replace(start, state=later.final)
    exact = replace(start, clock=start.clock.precise())
    time, _ = await run_past_trough(exact.clock, start.period, start.state)
    # The same seed retraces the same path, this time as far as the trough.
    state = (await exact.continued(time - start.state.time)).final
    return Trough(start.clock.branch(0), start.period, state)
