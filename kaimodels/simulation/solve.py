"""`solve`: the one way into the engines, for a batch of parameter sets or for one."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaimodels.errors import SimulationError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.deterministic import integrate
from kaimodels.simulation.runs import Batch, Run, Samples
from kaimodels.simulation.schedule import Schedule, diluted
from kaimodels.simulation.state import State, StateMatrix
from kaimodels.simulation.stochastic import sample
from kaimodels.simulation.together import in_batch
from simulators.arrays import Floats, Ints, floats
from simulators.engine import EngineError
from simulators.tracking.tracker import Tracks

# So few stay in the processor's cache. More are taken at once only to fill the lanes.
_FEW_SAMPLES, _MOST_SAMPLES, _ENOUGH_RUNS = 100_000, 1_000_000, 16


@dataclass(frozen=True)
class Solution:
    """In a batch, each series has a row for each set, with NaN where it failed or has ended."""

    times: Floats
    values: dict[str, Floats]
    """The outputs, then the observables."""
    firings: dict[str, Floats]
    """Since the start of the run, in the units of amounts."""
    species: Floats
    reactions: Floats
    """Each is over the sets, the species or reactions that the run asks for, and the times."""
    finals: Sequence[State | None]
    """The last state of each set; None if it failed."""
    failures: list[str | None]
    events: Ints
    """Of each set: reactions fired, or steps of the ODE solver."""
    tracks: Tracks | None

    @property
    def final(self) -> State:
        """Of a single run."""
        (state,) = self.finals
        assert state
        return state


def solve(
    run: Run,
    values: Floats | None = None,
    starts: Sequence[State | None] | None = None,
    untils: Floats | None = None,
    times: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """Make the run once for each row of `values`. A set that fails does not stop the others.

    With no `values` it is a batch of one, at the model's own. The solution then lacks the axis of
    sets, and a failure is raised. Stochastic sets all use the run's stream of random numbers.

    Args:
        values: sets by parameters.
        starts: one for each set, in place of `run.start`. Their clocks are put at `run.begin`.
        untils: end sets before `run.until`.
        times: of ODEs with no protocol, a row for each set, which then runs from its first to its
            last. Those of `run` do not count.
        progress: is told the share of a run that is done.
    """
    (found,) = _samples([batch := _batch(run, values, starts, untils, times, progress)])
    return _solution(batch, found)


async def solved(run: Run) -> Solution:
    """As `solve`, for a task whose runs can share the ODE engine's lanes with those of others."""
    if run.settings.is_stochastic:
        return solve(run)
    return _solution(*await in_batch(_integrated, _batch(run)))


def _integrated(batches: list[Batch]) -> Iterator[tuple[Batch, Samples]]:
    """A few at a time, as each task keeps only a little of its solution."""
    samples = max(len(each.schedule.times) for each in batches)
    step = max(1, _FEW_SAMPLES // samples, min(_ENOUGH_RUNS, _MOST_SAMPLES // samples))
    for first in range(0, len(batches), step):
        yield from zip(own := batches[first : first + step], _samples(own), strict=True)


def _batch(
    run: Run,
    values: Floats | None = None,
    starts: Sequence[State | None] | None = None,
    untils: Floats | None = None,
    times: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Batch:
    model = run.model
    sets = model.value_array[None] if values is None else floats(values)
    ends = [run.until] * len(sets) if untils is None else floats(untils).tolist()
    if untils is not None and not all(run.begin <= end <= run.until for end in ends):
        raise ValueError("Each set must end within the run")
    if starts is None:
        dilutions = np.full(len(sets), run.start.dilution if run.start else 1.0)
    elif isinstance(starts, StateMatrix):
        dilutions = starts.dilutions
    else:
        dilutions = floats([each.dilution if each else 1.0 for each in starts])
    schedule = run.schedule(list(model.values) if values is not None and run.protocol else ())
    if times is not None:
        assert not (run.protocol or run.settings.is_stochastic)
        schedule = Schedule(model, times, schedule.segments, run.counted)
        ends = times[:, -1].tolist()
    told = progress and (lambda time: progress((time - run.begin) / (run.until - run.begin or 1)))
    return Batch(run, schedule, sets, starts, ends, dilutions, told, is_single=values is None)


def _samples(batches: list[Batch]) -> list[Samples]:
    model, settings = batches[0].run.model, batches[0].run.settings
    try:
        return list(map(sample, batches)) if settings.is_stochastic else integrate(batches)
    except EngineError as error:
        raise _for_the_user(model, error) from None


def _for_the_user(model: Model, error: EngineError) -> SimulationError:
    return SimulationError(f"{model.label}: {located(model, error)}")


def _solution(batch: Batch, found: Samples) -> Solution:
    run, schedule, sets, _, ends, dilutions, _, is_single = batch
    model = run.model
    if is_single and (failure := found.errors[0]):
        raise _for_the_user(model, failure) if isinstance(failure, EngineError) else failure
    in_force, columns = diluted(model, sets, dilutions), found.columns
    if is_single:
        in_force, columns = in_force[0], columns[:, 0]
    series, firings = schedule.series(in_force, columns) if run.outputs else ({}, {})
    if series and (any(found.errors) or min(ends) < run.until):
        has_failed = np.array([bool(each) for each in found.errors])
        is_missing = (schedule.times > floats(ends)[:, None]) | has_failed[:, None]
        series = {name: np.where(is_missing, math.nan, each) for name, each in series.items()}
    species, extents = columns[found.species], columns[found.species.stop :]
    return Solution(
        schedule.times,
        series,
        firings,
        species.swapaxes(0, -2),
        (extents if run.reactions else extents[:0]).swapaxes(0, -2),
        found.finals,
        [located(model, each) if each else None for each in found.errors],
        found.events,
        found.tracks,
    )
