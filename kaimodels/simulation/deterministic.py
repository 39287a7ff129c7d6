"""Running batches on the ODE engine. Those of one network go in one call of its kernels."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import fixed_keys, initial_matrix
from kaimodels.simulation.doses import Dose, Doses, doses_of
from kaimodels.simulation.runs import NO_START, Batch, Samples
from kaimodels.simulation.schedule import diluted
from kaimodels.simulation.state import State, StateMatrix, species_vector
from kaimodels.support.cautions import caution
from simulators import symbols
from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import EngineError
from simulators.network import Network
from simulators.ode.engine import OdeBatch, OdeSolution, OdeSolver, solve_batches
from simulators.ode.structure import structure_of

Clamps = Mapping[str, float]
# Of parameters and doses, that one batch may hand the kernels at once
_MOST_VALUES = 10_000_000


def integrate(batches: Sequence[Batch]) -> list[Samples]:
    runners, alike = list(map(_OdeRunner, batches)), dict[OdeSolver, list[_OdeRunner]]()
    for runner in runners:
        alike.setdefault(runner.solver, []).append(runner)
    for solver, left in alike.items():
        while left := [each for each in left if not each.is_done]:
            parts = [each.next_part() for each in left]
            solutions = solve_batches(solver, parts, batches[0].progress)
            for runner, solution in zip(left, solutions, strict=True):
                runner.take(solution)
    return [runner.samples() for runner in runners]


class _OdeRunner:
    """One batch. It goes to the engine in parts, if its sets have very many segments."""

    def __init__(self, batch: Batch) -> None:
        run, schedule, count = batch.run, batch.schedule, len(batch.values)
        self._batch, self._schedule, self._forms = batch, schedule, (forms := compiled(run.model))
        self._values = diluted(run.model, batch.values, batch.dilutions)
        starts = [run.start] if batch.starts is None and run.start else batch.starts
        seeds = list(_species_in(starts) if starts else _initial_species(forms))
        self._is_dosed = bool(fixed_keys(forms)) or any(s.amount_changes for s in schedule.segments)
        if self._is_dosed:
            # The model's own values are valid, which those of a set need not be.
            seeds += [key for given in self._doses(run.model.value_array).given for key in given]
        self._expanded = expanded = forms.expanded(seeds)
        self._errors: dict[int, Exception]
        if starts:
            matrix = StateMatrix.of(starts, expanded, forms)
            matrix = matrix if len(matrix) == count else matrix.take([0] * count)
            self._starts, self._clamps = matrix.amounts, list(matrix.clamps)
            missing = np.flatnonzero(np.isnan(matrix.amounts.sum(axis=1))).tolist()
            self._errors = dict.fromkeys(missing, EngineError(NO_START))
        else:
            self._starts, self._errors = initial_matrix(forms, expanded, self._values)
            self._clamps = [None] * count
        network, counted = expanded.network, tuple(schedule.sampling().counted)
        observed = network.observables.shape[0]
        if run.species:
            network = _observing_species(network, run.model.structure, run.species)
        if run.reactions:
            network = _with_a_rule_per_reaction(network)
            counted = tuple(range(len(network.reactions)))
        self._saved = slice(observed, network.observables.shape[0])
        options = run.settings.rtol, run.settings.atol, run.model.defaults.signed_rates
        self.solver = OdeSolver(structure_of(network, counted), *options)
        self._solutions, self._first = list[OdeSolution](), 0

    @property
    def is_done(self) -> bool:
        return self._first >= len(self._values)

    def next_part(self) -> OdeBatch:
        schedule, segments = self._schedule, self._schedule.segments
        size = len(segments) * (1 + self._values.shape[1] + self._is_dosed * self._starts.shape[1])
        sets = slice(self._first, self._first + max(1, _MOST_VALUES // size))
        values, times = self._values[sets], np.atleast_2d(schedule.times)
        spans = floats([[(each.start, each.stop) for each in segments]])
        end_samples = ints([[each.stop for each in schedule.samples]])
        counts = np.full(len(values), len(segments))
        if schedule.times.ndim > 1:
            times = times[sets]
            spans = times[:, None, [0, -1]]
        elif min(self._batch.ends) < self._batch.run.until:
            ends = floats(self._batch.ends[sets])[:, None]
            counts, spans = (spans[..., 0] <= ends).sum(axis=1), np.minimum(spans, ends[..., None])
            end_samples = np.minimum(end_samples, np.searchsorted(schedule.times, ends, "right"))
        dose_of, doses = self._dose_table(counts)
        counts[[i - sets.start for i in self._errors if sets.start <= i < sets.stop]] = 0
        starts, parameters = self._starts[sets], schedule.parameters(values)
        return OdeBatch(starts, parameters, spans, counts, times, end_samples, dose_of, doses)

    def take(self, solution: OdeSolution) -> None:
        self._errors |= {self._first + index: each for index, each in solution.errors.items()}
        self._solutions.append(solution)
        self._first += len(solution.steps)

    def samples(self) -> Samples:
        batch, parts = self._batch, self._solutions
        columns, amounts, steps = parts[0][:3]
        if parts[1:]:
            columns = np.concatenate([each.columns for each in parts], axis=1)
            amounts, steps = (np.concatenate([each[i] for each in parts]) for i in (1, 2))
        if failed := list(self._errors):
            columns[:, failed], amounts[failed], steps[failed] = np.nan, np.nan, 0
        ends = floats(batch.ends)
        if self._schedule.times.ndim == 1 and min(batch.ends) < batch.run.until:
            columns[:, self._schedule.times > ends[:, None]] = np.nan
        dilutions = batch.dilutions
        if self._is_dosed:
            left = {end: self._schedule.left_at(end) for end in set(batch.ends)}
            dilutions = dilutions * [left[end] for end in batch.ends]
        for rule, time in {each for part in parts for each in part.reversals}:
            message = (
                f"The rate of rule '{rule}' is negative at time {time:.6g}, so its reactions run "
                "backwards. No stochastic method can do that."
            )
            caution({f"{batch.run.model.label} {rule}": located(self._forms.model, message)})
        clamps = self._clamps if self._is_dosed else [{}] * len(ends)
        finals = StateMatrix(self._expanded, ends, amounts, clamps, dilutions)
        errors = list(map(self._errors.get, range(len(ends))))
        return Samples(columns, finals, errors, steps, self._saved)

    def _dose_table(self, counts: Ints) -> tuple[Ints, Floats]:
        """Of the next part, whose sets take so many segments. Most differ in rates alone."""
        dose_of = np.full((len(counts) if self._is_dosed else 1, len(self._schedule.segments)), -1)
        doses, known = list[Floats](), dict[object, tuple[Ints, Sequence[Clamps]]]()
        deciding = _dosing_parameters(self._forms)
        for place, count in enumerate(counts.tolist() if self._is_dosed else ()):
            if (index := self._first + place) in self._errors:
                continue
            values, clamps = self._values[index], self._clamps[index]
            if (key := (values[deciding].tobytes(), *(clamps or {}).items())) not in known:
                try:
                    found = self._doses(values, clamps)
                except InputError as error:
                    self._errors[index] = error.with_traceback(None)
                    continue
                for segment, own in enumerate(found.by_segment):
                    if own := [each for each in own if each.cleared or each.given or each.fold > 1]:
                        dose_of[place, segment] = len(doses)
                        doses.append(self._in_network(own))
                known[key] = dose_of[place], found.clamps
            dose_of[place], self._clamps[index] = known[key][0], known[key][1][count - 1]
        return dose_of, floats(doses).reshape(len(doses), 2, self._starts.shape[1])

    def _doses(self, values: Floats, clamps: Clamps | None = None) -> Doses:
        timed = list(zip(self._schedule.segments, self._schedule.parameters(values), strict=True))
        return doses_of(self._forms, values, State(0.0, {}, clamps), timed)

    def _in_network(self, doses: list[Dose]) -> Floats:
        """One after another, as the share of each species that stays and the amount that comes."""
        numbers = self._expanded.number_of
        change = floats([[1], [0]]).repeat(len(numbers), axis=1)
        for dose in doses:
            kept = np.full(len(numbers), 1 / dose.fold)
            kept[[numbers[key] for key in fixed_keys(self._forms)]] = 1
            kept[[numbers[key] for key in dose.cleared if key in numbers]] = 0
            change *= kept
            change[1] += species_vector(dose.given, self._expanded, self._forms)
        return change


def _species_in(starts: Sequence[State | None]) -> Iterable[Hashable]:
    if isinstance(starts, StateMatrix):
        return starts.expanded.keys
    return {key: None for each in starts if each for key in each.amounts}


def _initial_species(forms: Compiled) -> Iterable[Hashable]:
    return (key for start in forms.starts for key in start.keys)


@lru_cache(maxsize=32)
def _dosing_parameters(forms: Compiled) -> Ints:
    """The places of those on which the amount of a clamp, or the form of an initial, depends."""
    deciding = [each.initial.name for each in forms.starts if each.initial.fixed or each.keys[1:]]
    needed = forms.model.all_needed(deciding)
    return ints([index for index, name in enumerate(forms.model.values) if name in needed])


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
