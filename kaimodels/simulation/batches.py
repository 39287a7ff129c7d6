"""One run for each of many parameter sets. A set that fails does not stop the others."""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Expanded
from kaimodels.errors import InputError, SimulationError
from kaimodels.model.plain import located
from kaimodels.simulation.runs import Run, execute
from kaimodels.simulation.schedule import diluted
from kaimodels.simulation.solving import Clamps, Solver
from kaimodels.simulation.state import State
from simulators.arrays import Floats, Ints, floats
from simulators.engine import EngineError
from simulators.native.memory import int_zeros

_NO_START = "The run that it continues had failed."
_MOST_VALUES = 10_000_000


@dataclass(frozen=True)
class Finals:
    """The last state of each set: `states` of a stochastic engine, or else arrays."""

    states: Sequence[State | None] = ()
    expanded: Expanded | None = None
    amounts: Floats = field(default_factory=lambda: floats(()))
    """Sets by the species of `expanded`; NaN where the run failed."""
    clamps: Sequence[Clamps | None] = ()
    dilutions: Floats = field(default_factory=lambda: floats(()))

    def take(self, sets: Sequence[int] | Ints) -> "Finals":
        if not self.expanded:
            return Finals([self.states[each] for each in sets])
        clamps, rows = [self.clamps[each] for each in sets], list(sets)
        return Finals((), self.expanded, self.amounts[rows], clamps, self.dilutions[rows])

    def state(self, index: int, time: float) -> State | None:
        """With its clock put at `time`; None if the run failed."""
        if not self.expanded:
            state = self.states[index]
            return state and replace(state, time=time)
        if np.isnan(row := self.amounts[index]).any():
            return None
        amounts = {key: n for key, n in zip(self.expanded.keys, row.tolist(), strict=True) if n}
        return State(time, amounts, self.clamps[index], dilution=float(self.dilutions[index]))


@dataclass(frozen=True)
class Traces:
    times: Floats
    values: dict[str, Floats]
    """The outputs, then the observables: sets by times. NaN where a run failed, or has ended."""
    firings: dict[str, Floats]
    finals: Finals
    failures: list[str | None]
    events: Ints
    cautions: tuple[str, ...] = ()


def execute_many(
    run: Run, values: Floats, starts: Finals | None = None, untils: Floats | None = None
) -> Traces:
    """`values` is sets by parameters. Stochastic sets all use the run's stream of random numbers.

    `starts` replace `run.start`, and their clocks are put at `run.begin`. `untils` end sets before
    `run.until`.
    """
    values = floats(values)
    ends = [run.until] * len(values) if untils is None else floats(untils).tolist()
    if not all(run.begin <= end <= run.until for end in ends):
        raise ValueError("Each set must end within the run")
    return (_sample_each if run.settings.is_stochastic else _solve_each)(run, values, starts, ends)


def _solve_each(run: Run, values: Floats, starts: Finals | None, ends: list[float]) -> Traces:
    model, count = run.model, len(values)
    schedule = run.schedule(list(model.values) if run.protocol else ())
    species: Collection[Hashable] | None = run.start.amounts if run.start else None
    if starts and starts.expanded:
        species = starts.expanded.keys
    solver = Solver(schedule, run.settings, model.value_array, species)
    engine, starts = solver.engine, _in_network(solver, starts, run.start, count)
    dilutions = starts.dilutions if starts else np.ones(count)
    values = diluted(model, values, dilutions)
    columns = np.empty((engine.samples.shape[1], count, len(schedule.times)))
    amounts = np.empty((count, len(engine.state)))
    clamps: list[Clamps | None] = [None] * count
    failures: list[str | None] = [None] * count
    events = int_zeros(count)
    lacks_start: Any = np.isnan(starts.amounts).any(axis=1).tolist() if starts else [False] * count
    is_brief = (
        0 < count * len(schedule.parts) * (len(engine.state) + values.shape[1]) < _MOST_VALUES
    )
    in_force: Any = schedule.parameters(values) if is_brief else [None] * count
    left_over: Iterable[int] = range(count)
    if is_brief and min(ends) == run.until and not any(lacks_start):
        firsts = starts.amounts if starts else np.zeros_like(amounts)
        if solved := solver.solve_alike(
            values, firsts, starts.clamps if starts else clamps, in_force
        ):
            (events, amounts, samples), clamps = solved[0], [solved[1]] * count
            columns[:] = samples.transpose(2, 0, 1)
            left_over, events = np.flatnonzero(events < 0).tolist(), events.clip(0)
    for index in left_over:
        end = ends[index]
        try:
            if lacks_start[index]:
                raise EngineError(_NO_START)
            start, held = (starts.amounts[index], starts.clamps[index]) if starts else (None, None)
            until = math.inf if end == run.until else end
            clamps[index] = solver.solve(values[index], start, held, until, in_force[index])
        except (EngineError, InputError) as error:
            failures[index] = located(model, error)
            columns[:, index], amounts[index] = math.nan, math.nan
        else:
            columns[:, index], amounts[index] = engine.samples.T, engine.state
            events[index] = engine.events
    series, firings = schedule.series(values, columns)
    if any(failures) or min(ends, default=math.inf) < run.until:
        is_missing = (schedule.times > floats(ends)[:, None]) | np.array(failures, bool)[:, None]
        series = {name: np.where(is_missing, math.nan, each) for name, each in series.items()}
    left = {end: schedule.left_at(end) for end in set(ends)}
    dilutions = dilutions * [left[end] for end in ends]
    finals = Finals((), solver.expanded, amounts, clamps, dilutions)
    return Traces(schedule.times, series, firings, finals, failures, events, solver.cautions)


def _in_network(
    solver: Solver, starts: Finals | None, shared: State | None, count: int
) -> Finals | None:
    """The starts, by the species of the solver's network."""
    if starts is None:
        if shared is None:
            return None
        row, dilution = solver.vector(shared.amounts), floats([shared.dilution])
        return Finals((), solver.expanded, row[None], [shared.clamps], dilution).take([0] * count)
    if starts.expanded is solver.expanded:
        return starts
    assert starts.expanded, "ODEs continue from ODEs"
    amounts = np.zeros((count, len(solver.expanded.keys)))
    amounts[:, [solver.expanded.number_of[key] for key in starts.expanded.keys]] = starts.amounts
    return replace(starts, expanded=solver.expanded, amounts=amounts)


def _sample_each(run: Run, values: Floats, starts: Finals | None, ends: list[float]) -> Traces:
    model, count, times = run.model, len(values), run.schedule().times
    series, firings = (
        {name: np.full((count, len(times)), math.nan) for name in names}
        for names in ((*model.outputs, *model.observables), run.counted)
    )
    states: list[State | None] = [None] * count
    failures: list[str | None] = [None] * count
    events, cautions = int_zeros(count), dict[str, None]()
    for index, end in enumerate(ends):
        given = zip(model.values.items(), values[index].tolist(), strict=True)
        start = starts.state(index, run.begin) if starts else run.start
        reached = int(np.searchsorted(times, end, "right"))
        own = replace(run, until=end, start=start, times=np.union1d(times[:reached], end))
        try:
            if starts and not start:
                raise SimulationError(_NO_START)
            changed = model.with_parameters({name: new for (name, old), new in given if new != old})
            trace = execute(replace(own, model=changed))
        except (SimulationError, InputError) as error:
            failures[index] = str(error).removeprefix(f"{model.label}: ")
            continue
        for gathered, found in ((series, trace.values), (firings, trace.firings)):
            for name, each in found.items():
                gathered[name][index, :reached] = each[:reached]
        states[index], events[index] = trace.final, trace.events
        cautions |= dict.fromkeys(trace.cautions)
    return Traces(times, series, firings, Finals(states), failures, events, tuple(cautions))
