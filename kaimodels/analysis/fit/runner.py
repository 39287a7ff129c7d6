"""Running a fit's experiments for many parameter sets at once, be they a table's or PEtab's.

An experiment is a sequence of periods on one clock, which is also the `time` of the model's rates.
Experiments that begin alike share those runs.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kaimodels.analysis.oscillation.attractors import STEADY, find_attractors
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.formulas import TIME, Formula, names_in, symbol
from kaimodels.simulation.protocol import Action, AmountChange, Step
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import State, StateMatrix
from simulators import symbols
from simulators.arrays import Floats, Ints, floats, ints
from simulators.printing import UnknownFunction, vectorised

# A fit tries thousands of sets, and can do without those that take a thousand cycles to settle.
_MOST_STEPS = 300_000
# So few stay in the processor's cache.
_SAMPLES_AT_ONCE = 50_000

Value: TypeAlias = float | Formula
Values: TypeAlias = dict[str, Floats]
"""Each has a number for each set."""


@dataclass(frozen=True)
class Period:
    """All its new values are worked out before any is set. The first reach the initial amounts."""

    time: float
    """When it begins; minus infinity for a pre-equilibration."""
    changes: tuple[tuple[str, Value], ...] = ()
    amounts: tuple[tuple[Hashable, Value], ...] = ()
    """Of species, by their keys."""
    actions: tuple[AmountChange, ...] = ()
    """At time 0 of the period, after its changes."""
    lead: Value = 0.0
    """An incubation begins so long before its `time`."""


class Experiment(NamedTuple):
    name: str
    model: Model
    periods: tuple[Period, ...]


@dataclass
class Prediction:
    values: dict[str, Floats]
    """Each is sets by samples, with NaN where a run failed."""
    failures: list[str | None]
    events: Floats

    def note(self, failures: Sequence[str | None], where: str) -> None:
        if any(failures):
            pairs = zip(self.failures, failures, strict=True)
            self.failures = [old or (new and where + new) for old, new in pairs]


class ArrayFormula:
    """A formula on arrays. Its names are replaced by numbers, so none of them becomes code."""

    def __init__(self, formula: Formula) -> None:
        self.names = sorted(names_in(formula))
        numbers = {symbol(name): symbols.parameter(i) for i, name in enumerate(self.names)}
        try:
            self._evaluate = vectorised([formula.xreplace(numbers | {TIME: symbols.TIME})])
        except UnknownFunction as unknown:
            raise UnsupportedError(
                f"A formula of the problem uses {unknown}, which cannot be compiled."
            ) from None

    def __call__(self, values: Mapping[str, Any], time: Floats | float) -> Any:
        return self._evaluate(p=[values[name] for name in self.names], t=np.asarray(time))[0]


array_formula = lru_cache(maxsize=4096)(ArrayFormula)


@dataclass(eq=False)
class _Segment:
    """What one run covers: a period of ODEs, or all those of a stochastic model after time 0."""

    experiment: Experiment
    periods: tuple[Period, ...]
    parent: "_Segment | None"
    stop: float
    """Minus infinity if it ends with its last sample, and infinity if at a steady state."""
    rows: Ints = field(default_factory=lambda: ints([]))
    times: Floats = field(default_factory=lambda: floats([]))
    """Its start, its samples and its end."""
    places: Ints = field(default_factory=lambda: ints([]))
    """Of the `rows` among the `times`."""

    @property
    def where(self) -> str:
        name, is_first = self.experiment.name, self.periods[0].time == -math.inf
        place = f"experiment '{name}': " if name else ""
        return f"{place}pre-equilibration: " if is_first else place


class _Snapshot(NamedTuple):
    values: Values
    states: Sequence[State | None] | None
    """None before the model is initialised."""


@dataclass(frozen=True)
class Runner:
    levels: Sequence[Sequence[_Segment]]
    """Each segment continues one of the level before."""
    size: int
    names: Sequence[str]
    read_at_ends: Sequence[str]
    keeps_fixed: bool

    @classmethod
    def of(
        cls,
        samples: Sequence[tuple[Experiment, Ints]],
        times: Floats,
        names: Sequence[str],
        *,
        is_stochastic: bool = False,
        keeps_fixed: bool = False,
    ) -> "Runner":
        """To predict `names` at `times`, of which each experiment has some rows.

        With `keeps_fixed`, a fixed species keeps its amount whatever becomes of its parameter.
        """
        levels: dict[int, dict[object, _Segment]] = defaultdict(dict)
        for experiment, rows in samples:
            parent = None
            for depth, (periods, stop) in enumerate(_cut(experiment, times[rows], is_stochastic)):
                new = _Segment(experiment, periods, parent, stop)
                parent = levels[depth].setdefault((experiment.model, periods, parent, stop), new)
                # A change comes before a measurement at the same time.
                is_own = times[rows] < (math.inf if stop == -math.inf else stop)
                if stop == math.inf:
                    is_own = np.full(len(rows), periods[0].time > -math.inf)
                parent.rows, rows = np.append(parent.rows, rows[is_own]), rows[~is_own]
        read = set[str]()
        for each in (segment for level in levels.values() for segment in level.values()):
            first = each.periods[0]
            begin = 0.0 if first.time == -math.inf else first.time
            if each.stop == math.inf and each.parent and first.time > -math.inf:
                begin = each.parent.times[-1]
            own = np.append(times[each.rows], [begin, each.stop])
            each.times = np.unique(own[np.isfinite(own)])
            each.places = np.searchsorted(each.times, times[each.rows])
            formulas = (new for _, new in (*first.changes, *first.amounts))
            used = {name for f in formulas if not isinstance(f, float) for name in names_in(f)}
            read |= used and used & each.experiment.model.observables.keys()
        ordered = [sorted(each.values(), key=lambda s: len(s.times)) for each in levels.values()]
        return cls(ordered, len(times), names, sorted(read), keeps_fixed)

    def predict(self, values: Values, sets: int, settings: Settings) -> Prediction:
        """`values` replace the models' own, and hold all else that the periods' formulas name."""
        empty = {name: np.full((sets, self.size), math.nan) for name in self.names}
        found = Prediction(empty, [None] * sets, np.zeros(sets))
        ends: dict[_Segment | None, _Snapshot] = {None: _Snapshot(values, None)}
        for level in self.levels:
            if settings.is_stochastic:
                ends = {each: _sample(each, ends[each.parent], settings, found) for each in level}
                continue
            starts = {each: self._begin(each, ends[each.parent], settings, found) for each in level}
            ends = {}
            for batch in _batches(starts, sets):
                ends |= self._integrate(batch, [starts[each] for each in batch], settings, found)
        return found

    def _begin(
        self, segment: _Segment, now: _Snapshot, settings: Settings, found: Prediction
    ) -> _Snapshot:
        """After the changes and actions of its period."""
        (period,), model, time = segment.periods, segment.experiment.model, segment.times[0]
        sets, changed = len(found.failures), _new_values(period.changes, now.values, time)
        values, states = now.values | changed, now.states
        if period.actions or (states is None and (period.amounts or segment.stop == math.inf)):
            run = Run(model, settings, 0.0, protocol=period.actions, times=floats([0.0]))
            solution = solve(run, _matrix(model, [values], sets), states)
            found.note(solution.failures, segment.where)
            states = solution.finals
        if states is None:
            return _Snapshot(values, None)
        assert isinstance(states, StateMatrix)
        if period.actions:
            # Diluted here, so that a later condition can replace them.
            for name in set(model.amount_parameters) - changed.keys():
                values[name] = values.get(name, model.values[name]) * states.dilutions
            states = replace(states, dilutions=np.ones(sets))
        if period.amounts:
            states = replace(states, amounts=states.amounts.copy())
            for key, amount in _new_values(period.amounts, now.values, time).items():
                states.amounts[:, states.expanded.number_of[key]] = amount
        if self.keeps_fixed:
            states = replace(states, clamps=[None] * sets)
        return _Snapshot(values, states)

    def _integrate(
        self, batch: list[_Segment], starts: list[_Snapshot], settings: Settings, found: Prediction
    ) -> dict[_Segment | None, _Snapshot]:
        model, sets = batch[0].experiment.model, len(found.failures)
        parameters = _matrix(model, [each.values for each in starts], sets)
        given: list[Any] = [each.states for each in starts]
        states = None if given[0] is None else StateMatrix.joined(given)
        rows = np.empty((len(batch), sets, 1 + max(len(each.times) for each in batch)))
        for own, segment, start in zip(rows, batch, starts, strict=True):
            own[:] = segment.times[-1]
            own[:, 1 : 1 + len(segment.times)] = segment.times
            own[:, 0] = segment.times[0] - _value(segment.periods[0].lead, start.values, 0.0)
        times = rows.reshape(len(parameters), -1)
        failures: list[str | None] = [None] * len(times)
        if batch[0].stop == math.inf:
            assert states
            states, failures = _steady(model, settings, parameters, states, times[:, 0])
        run = Run(model, settings, 0.0, times=floats([0.0]))
        solution = solve(run, parameters, states, times=times)
        assert isinstance(solution.finals, StateMatrix)
        ends: dict[_Segment | None, _Snapshot] = {}
        for index, (segment, start) in enumerate(zip(batch, starts, strict=True)):
            part = slice(index * sets, (index + 1) * sets)
            found.note(failures[part], segment.where)
            found.note(solution.failures[part], segment.where)
            places = np.minimum(segment.places + 1, times.shape[1] - 1)
            for name in self.names if len(places) else ():
                if name in solution.values:
                    own = solution.values[name][part][:, places]
                else:
                    own = np.reshape(start.values[name], (-1, 1))
                found.values[name][:, segment.rows] = own
            last = {name: solution.values[name][part, -1] for name in self.read_at_ends}
            ends[segment] = _Snapshot(start.values | last, solution.finals.part(part))
        return ends


def _cut(
    experiment: Experiment, times: Floats, is_stochastic: bool
) -> Iterator[tuple[tuple[Period, ...], float]]:
    """The periods and the stop of each segment, as far as these samples need."""
    last = times.max()
    periods = tuple(takewhile(lambda each: each.time <= last, experiment.periods))
    for index, period in enumerate(periods):
        # Moving a state between stochastic runs is slow, so steps go within one.
        if index == len(periods) - 1 or (is_stochastic and period.lead == 0):
            yield periods[index:], -math.inf
            break
        yield (period,), math.inf if period.time == -math.inf else periods[index + 1].time
    if last == math.inf:
        yield (Period(periods[-1].time),), math.inf


def _batches(starts: Mapping[_Segment, _Snapshot], sets: int) -> Iterator[list[_Segment]]:
    """Segments that one call of the solver can take. They come in order of size."""
    alike: dict[object, list[_Segment]] = defaultdict(list)
    for segment, (_, states) in starts.items():
        network = id(states.expanded) if isinstance(states, StateMatrix) else None
        # The finder of steady states starts all its sets at one time.
        steady_from = segment.times[0] if segment.stop == math.inf else None
        own = alike[key := (segment.experiment.model, network, steady_from)]
        if own and (len(own) + 1) * sets * len(segment.times) > _SAMPLES_AT_ONCE:
            yield alike.pop(key)
        alike[key].append(segment)
    yield from alike.values()


def _steady(
    model: Model, settings: Settings, parameters: Floats, starts: StateMatrix, begins: Floats
) -> tuple[StateMatrix, list[str | None]]:
    starts = replace(starts, times=begins)
    found = find_attractors(model, settings, parameters, starts, most_steps=_MOST_STEPS)
    why = [
        None
        if each.kind == STEADY
        else each.failure or f"no steady state was reached ({each.kind})"
        for each in found
    ]
    states = [None if failure else each.state for each, failure in zip(found, why, strict=True)]
    amounts = StateMatrix.of(states, starts.expanded, compiled(model)).amounts
    return replace(starts, amounts=amounts), why


def _sample(segment: _Segment, now: _Snapshot, settings: Settings, found: Prediction) -> _Snapshot:
    """Stochastic rates cannot depend on time, so each run counts it from 0.

    Each set has random numbers of its own, which its values and the experiment's periods choose.
    """
    (first, *later), model, sets = segment.periods, segment.experiment.model, len(found.failures)
    changed, zeros = _new_values(first.changes, now.values, first.time), np.zeros(sets)
    values = now.values | {name: new + zeros for name, new in changed.items()}
    parameters, leads = _matrix(model, [values], sets), _value(first.lead, values, 0.0) + zeros
    steps = [
        (name, new + zeros, each.time - first.time)
        for each in later
        for name, new in _new_values(each.changes, values, each.time).items()
    ]
    actions = [replace(a, at=p.time - first.time) for p in segment.periods for a in p.actions]
    name = repr((segment.periods, segment.parent and segment.parent.periods)).encode()
    finals: list[State | None] = [None] * sets
    for index in (each for each in range(sets) if not found.failures[each]):
        own = b"".join(each[index].tobytes() for each in now.values.values())
        stream = settings.branch(zlib.crc32(name), zlib.crc32(own))
        times = segment.times - first.time + leads[index]
        start = None if now.states is None else [now.states[index]]
        try:
            protocol: list[Action] = [Step(name, new[index], at) for name, new, at in steps]
            run = Run(model, stream, float(times[-1]), 1.0, (*protocol, *actions), times=times)
            solution = solve(run, parameters[[index]], start)
        except InputError as error:
            found.failures[index] = segment.where + str(error)
            continue
        (finals[index],), (failure,) = solution.finals, solution.failures
        found.failures[index] = failure and segment.where + failure
        found.events[index] += solution.events[0]
        for series, predicted in found.values.items():
            predicted[index, segment.rows] = solution.values[series][0, segment.places]
    return _Snapshot(values, finals)


def _value(given: Value, values: Values, time: float) -> Any:
    return given if isinstance(given, float) else array_formula(given)(values, time)


def _new_values(
    changes: Sequence[tuple[Any, Value]], values: Values, time: float
) -> dict[Any, Any]:
    return {name: _value(new, values, time) for name, new in changes}


def _matrix(model: Model, values: Sequence[Values], sets: int) -> Floats:
    """A row of the model's parameters for each set of each of the `values`."""
    matrix = np.tile(model.value_array, (len(values), sets, 1))
    columns = {name: index for index, name in enumerate(model.values)}
    for rows, own in zip(matrix, values, strict=True):
        for name in own.keys() & columns.keys():
            rows[:, columns[name]] = own[name]
    return matrix.reshape(len(values) * sets, -1)
