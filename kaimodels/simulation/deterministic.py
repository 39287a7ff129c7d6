"""Running a batch on the ODE engine, which is set up once for all its parameter sets."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import fixed_keys
from kaimodels.simulation.doses import Dose, Doses, doses_of
from kaimodels.simulation.runs import NO_START, Batch, Samples
from kaimodels.simulation.schedule import diluted
from kaimodels.simulation.state import State, StateMatrix, species_vector
from kaimodels.support.cautions import caution
from simulators import symbols
from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import EngineError
from simulators.network import Network
from simulators.ode.engine import AmountVector, OdeEngine, OdeSegment

Clamps = Mapping[str, float]
# What one call of the kernel for many sets may be handed
_MOST_VALUES = 10_000_000


def integrate(batch: Batch) -> Samples:
    """The kernel takes as many sets in one call as it can. The rest go one by one."""
    runner = _OdeRunner(batch)
    for index in runner.run_together():
        runner.run_alone(index)
    return runner.samples()


class _Change(NamedTuple):
    """A dose, by the network's numbers: the share of each species that stays, and what comes."""

    kept: Floats | None
    given: AmountVector


class _Dosing(NamedTuple):
    key: object
    """Equal for sets whose doses are. Most sets differ in rates alone."""
    changes: list[list[_Change]]
    clamps: list[Clamps]
    """Both are by segment."""


class _OdeRunner:
    def __init__(self, batch: Batch) -> None:
        run, schedule, count = batch.run, batch.schedule, len(batch.values)
        self._batch, self._schedule, self._forms = batch, schedule, compiled(run.model)
        self._values = diluted(run.model, batch.values, batch.dilutions)
        self._dosing_parameters = _dosing_parameters(run.model.structure)
        starts = [run.start] if batch.starts is None and run.start else batch.starts
        self._continues = starts is not None
        # The model's own values are valid, which those of a set need not be.
        own = run.model.value_array
        doses = self._doses(own, schedule.parameters(own), None)
        seeds = [*_species_in(starts or ()), *(key for given in doses.given for key in given)]
        self._expanded = self._forms.expanded(list(map(self._forms.exact_key, seeds)))
        self._dosing = self._in_network(self._dosing_key(own, None), doses)
        self._starts = StateMatrix.of(starts, self._expanded, self._forms) if starts else None
        if self._starts and batch.starts is None and count > 1:
            self._starts = self._starts.take([0] * count)
        network, sampling = self._expanded.network, schedule.sampling(batch.progress)
        observed = network.observables.shape[0]
        if run.species:
            network = _observing_species(network, run.model.structure, run.species)
        if run.reactions:
            network = _with_a_rule_per_reaction(network)
            sampling = replace(sampling, counted=range(len(network.reactions)))
        self._saved = slice(observed, network.observables.shape[0])
        self._engine = engine = OdeEngine(
            network, sampling, run.settings.rtol, run.settings.atol, run.model.defaults.signed_rates
        )
        # A single run's samples stay where the engine puts them.
        shape = (engine.samples.shape[1], count, len(schedule.times))
        self._columns = engine.samples.T[:, None] if count == 1 else np.empty(shape)
        self._amounts, self._steps = np.empty((count, len(engine.state))), ints([0] * count)
        self._clamps: list[Clamps | None] = [None] * count
        self._errors: list[Exception | None] = [None] * count

    def run_together(self) -> Iterable[int]:
        """Whole runs with the same plain doses, in one call. Returns the sets that are left."""
        batch, schedule, values = self._batch, self._schedule, self._values
        every, size = range(len(values)), self._amounts.size + values.size
        if len(values) < 2 or size * len(schedule.segments) > _MOST_VALUES:
            return every
        starts = self._starts.amounts if self._starts else np.zeros_like(self._amounts)
        clamps = [each or None for each in (self._starts.clamps if self._starts else self._clamps)]
        dosing = values[:, self._dosing_parameters]
        are_alike = (dosing == dosing[0]).all() and clamps.count(clamps[0]) == len(clamps)
        if not (are_alike and min(batch.ends) == batch.run.until and (starts >= 0).all()):
            return every
        parameters = schedule.parameters(values)
        try:
            _, changes, clamps_after = self._dosing_for(values[0], parameters[0], clamps[0])
        except InputError:
            return every
        if any(len(own) > 1 or own[0].given.least < 0 for own in changes if own):
            return every
        ones, segments = np.ones(starts.shape[1]), []
        for segment, samples, own in zip(schedule.segments, schedule.samples, changes, strict=True):
            kept, given = (own[0].kept, own[0].given.amounts) if own else (None, 0 * ones)
            kept = ones if kept is None else kept
            segments.append(OdeSegment(segment.start, segment.stop, samples, kept, given))
        self._steps, self._amounts, found = self._engine.solve_batch(segments, starts, parameters)
        self._columns[:] = found.transpose(2, 0, 1)
        self._clamps = [clamps_after[-1]] * len(values)
        return np.flatnonzero(self._steps < 0).tolist()

    def run_alone(self, index: int) -> None:
        engine = self._engine
        try:
            self._clamps[index] = self._advance(index)
        except (EngineError, InputError) as error:
            self._errors[index] = error.with_traceback(None)
            self._columns[:, index], self._amounts[index], self._steps[index] = np.nan, np.nan, 0
        else:
            if len(self._values) > 1:
                self._columns[:, index] = engine.samples.T
            self._amounts[index], self._steps[index] = engine.state, engine.events

    def samples(self) -> Samples:
        ends = self._batch.ends
        left = {end: self._schedule.left_at(end) for end in set(ends)}
        dilutions = self._batch.dilutions * [left[end] for end in ends]
        finals = StateMatrix(self._expanded, floats(ends), self._amounts, self._clamps, dilutions)
        if self._engine.reversal:
            rule, time = self._engine.reversal
            message = (
                f"The rate of rule '{rule}' is negative at time {time:.6g}, so its reactions run "
                "backwards. No stochastic method can do that."
            )
            caution({f"{self._batch.run.model.label} {rule}": located(self._forms.model, message)})
        return Samples(self._columns, finals, self._errors, self._steps, self._saved)

    def _advance(self, index: int) -> Clamps:
        """Leaves the samples and the last state in the engine, and returns the clamps in force."""
        schedule, engine, starts = self._schedule, self._engine, self._starts
        if starts and math.isnan(starts.amounts[index].sum()):
            raise EngineError(NO_START)
        values, until = self._values[index], self._batch.ends[index]
        parameters = schedule.parameters(values)
        dosing = self._dosing_for(values, parameters, starts.clamps[index] if starts else None)
        engine.reset()
        if starts:
            engine.put(AmountVector.of(starts.amounts[index]))
        for place, segment in enumerate(schedule.segments):
            for kept, given in dosing.changes[place]:
                if kept is not None:
                    engine.state *= kept
                engine.put(given)
            samples = schedule.samples[place]
            if until < segment.stop:
                reached = int(np.searchsorted(schedule.times, until, "right"))
                engine.samples[reached:] = math.nan
                samples = range(samples.start, reached)
            engine.advance(segment.start, min(segment.stop, until), parameters[place], samples)
            if until < segment.stop:
                break
        return dosing.clamps[place]

    def _dosing_for(self, values: Floats, parameters: Floats, clamps: Clamps | None) -> _Dosing:
        if (key := self._dosing_key(values, clamps)) != self._dosing.key:
            self._dosing = self._in_network(key, self._doses(values, parameters, clamps))
        return self._dosing

    def _dosing_key(self, values: Floats, clamps: Clamps | None) -> object:
        return values[self._dosing_parameters].tobytes(), clamps or None

    def _doses(self, values: Floats, parameters: Floats, clamps: Clamps | None) -> Doses:
        start = State(0.0, {}, clamps) if self._continues else None
        timed = list(zip(self._schedule.segments, parameters, strict=True))
        return doses_of(self._forms, values, start, timed)

    def _in_network(self, key: object, doses: Doses) -> _Dosing:
        changes = [
            [self._change(dose) for dose in own if dose.cleared or dose.given or dose.fold > 1]
            for own in doses.by_segment
        ]
        return _Dosing(key, changes, doses.clamps)

    def _change(self, dose: Dose) -> _Change:
        kept, numbers = None, self._expanded.number_of
        if dose.cleared or dose.fold > 1:
            kept = np.full(len(numbers), 1 / dose.fold)
            kept[[numbers[key] for key in fixed_keys(self._forms)]] = 1
            kept[[numbers[key] for key in dose.cleared if key in numbers]] = 0
        given = species_vector(dose.given, self._expanded, self._forms)
        return _Change(kept, AmountVector.of(given))


def _species_in(starts: Sequence[State | None]) -> Iterable[Hashable]:
    if isinstance(starts, StateMatrix):
        return starts.expanded.keys
    return {key: None for each in starts if each for key in each.amounts}


@lru_cache(maxsize=32)
def _dosing_parameters(model: Model) -> Ints:
    """The places of those on which an initial's amount or form depends."""
    needed = model.all_needed(each.name for each in model.initials)
    return ints([index for index, name in enumerate(model.values) if name in needed])


def _with_a_rule_per_reaction(network: Network) -> Network:
    """The engine counts firings by rule."""
    return replace(
        network,
        reactions=tuple(each._replace(rule=index) for index, each in enumerate(network.reactions)),
        rule_names=tuple(network.rule_names[rule] for rule in network.rule_of),
    )


@lru_cache(maxsize=32)
def _observing_species(network: Network, model: Model, outputs: tuple[str, ...] | bool) -> Network:
    """With one more observable for each species, or for each that bears on the `outputs`."""
    singles = sparse.eye_array(network.species_count, format="csr")
    if not isinstance(outputs, bool):
        names = {name for each in outputs for name in names_in(model.expand(each))}
        read = [index for index, name in enumerate(model.observables) if name in names]
        singles = singles[_upstream(network, read)]
    observables = sparse.csr_array(sparse.vstack([network.observables, singles]))
    return replace(network, observables=observables)


def _upstream(network: Network, read: list[int]) -> Ints:
    """Species depend on reactions, and those on reactants and, through rates, on observables."""
    from scipy.sparse import csgraph  # Slow to load, and plain runs do without it.

    first_reaction = network.species_count
    first_observable = first_reaction + len(network.reactions)
    root = first_observable + network.observables.shape[0]
    inputs = [symbols.indices("o", factor) for factor in network.factors]
    needs = [(root, first_observable + each) for each in read]
    for node, reaction in enumerate(network.reactions, first_reaction):
        needs += [(node, species) for species in reaction.reactants]
        needs += [(node, first_observable + each) for each in inputs[reaction.factor]]
    reactions, changed = network.stoichiometry.nonzero()
    observables, counted = network.observables.nonzero()
    needs += zip(changed, first_reaction + reactions, strict=True)
    needs += zip(first_observable + observables, counted, strict=True)
    ends = np.array(needs, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(needs)), tuple(ends)), shape=(root + 1, root + 1))
    reached = csgraph.breadth_first_order(graph, root, return_predecessors=False)
    return np.sort(reached[reached < first_reaction]).astype(np.int64)
