"""Executing the actions of a BNGL file one by one, as runs of our own engines."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from kaimodels.analysis.actions.peers import differences_from_bionetgen, differences_from_nfsim
from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.readings import other_readings
from kaimodels.errors import InputError, UnsupportedError, warn
from kaimodels.formats.bngl.actions import (
    Action,
    Actions,
    SaveOrReset,
    Scan,
    SetAmount,
    SetParameter,
    Simulate,
)
from kaimodels.loading.model import Model
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, local_calls, names_in, symbol
from kaimodels.simulation.protocol import tidy
from kaimodels.simulation.runs import MAX_VALUES, Run, check_method, sample_times
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import State, species_vector
from kaimodels.support.cautions import caution, with_cautions
from simulators.arrays import Floats, floats
from simulators.printing import vectorised

_BIONETGEN_ATOL = 1e-8
_FINEST_RTOL = 1e-13


class ActionParameters:
    """An action may set a formula, or set a parameter to one, which then follows its inputs.

    Whatever is set becomes a plain parameter of one model, so that this is compiled only once.
    """

    def __init__(self, model: Model, actions: Actions) -> None:
        self.definitions: dict[str, Formula] = {}
        self._sizes: dict[str, str] = {}
        declared = dict(model.components)
        for name in sorted(actions.changed):
            part = declared[name]
            if isinstance(part, parts.Compartment):
                size = unused_name(f"{name}_size", declared)
                declared[name], self._sizes[name] = replace(part, size=size), size
                name, formula = size, symbol(part.size) if part.size else sympy.Integer(1)
            elif isinstance(part, parts.Parameter):
                formula = sympy.Float(part.value)
            else:
                formula = model.expressions[name].formula
            self.definitions[name] = formula
            if not (isinstance(part, parts.Parameter) and part.range[0] == part.range[1]):
                declared[name] = parts.Parameter(name, 1.0, range=(-math.inf, math.inf))
        if actions.prints_functions and model.script:
            for name in (*model.outputs, *model.script.functions):
                if isinstance(each := declared.get(name), parts.Expression):
                    declared[name] = replace(each, is_output=not local_calls(model.expand(name)))
        self.structure = replace(model, declared=tuple(declared.values()), changes=())

    @property
    def model(self) -> Model:
        """With the values that hold now."""
        return self.structure.with_parameters({n: self.value(symbol(n)) for n in self.definitions})

    def set(self, name: str, formula: Formula) -> None:
        name = self._sizes.get(name, name)
        is_circular = name in self._inputs(formula)
        self.definitions[name] = sympy.Float(self.value(formula)) if is_circular else formula

    def value(self, formula: Formula, observed: Mapping[str, float] | None = None) -> float:
        """`observed` has the values of any observables in the formula."""
        whole, known = self.structure.expand(formula), {**self.structure.values, **(observed or {})}
        names = names_in(whole)
        if TIME in whole.free_symbols or not names <= known.keys():
            raise InputError(f"{formula} is not a formula of parameters alone.")
        known |= {name: self.value(self.definitions[name]) for name in names & {*self.definitions}}
        result = sympy.sympify(whole.xreplace({symbol(n): sympy.Float(known[n]) for n in names}))
        if not result.is_real:
            raise InputError(f"{formula} is not a finite number, but {result}.")
        return float(result)

    def _inputs(self, formula: Formula) -> frozenset[str]:
        names = frozenset(names_in(self.structure.expand(formula)))
        indirect = (self._inputs(self.definitions[name]) for name in names & {*self.definitions})
        return names.union(*indirect)


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class ActionOutput:
    """What one action reports: a time course, or the end of the run for each value of a scan."""

    method: str
    suffix: str
    times: Floats
    values: dict[str, Floats]
    continues: bool = False
    scanned: tuple[str, Floats] | None = None


class Interpreter:
    def __init__(self, model: Model, actions: Actions, seed: int, method: str | None) -> None:
        self._parameters = parameters = ActionParameters(model, actions)
        self._seed, self._method = seed, method
        self._forms = compiled(parameters.structure)
        self._functions = model.script.functions if model.script else ()
        # An amount stays a formula, and follows its parameters, until it has been simulated.
        self._amounts: dict[Hashable, Formula | float] = {
            start.keys[0]: symbol(start.initial.amount) for start in self._forms.starts
        }
        self._saved: dict[tuple[str, str], dict[Any, Any]] = {
            ("Concentrations", ""): dict(self._amounts),
            ("Parameters", ""): dict(parameters.definitions),
        }
        self._time: float | None = None
        self.runs: list[Run] = []
        self._warned: set[str] = set()

    def execute(self, action: Action, *, end_only: bool = False) -> Iterator[ActionOutput]:
        match action:
            case Simulate():
                yield self._simulate(action, end_only=end_only)
            case Scan():
                yield self._scan(action)
            case SetParameter():
                self._parameters.set(action.name, action.value)
            case SetAmount():
                self._set_amount(action)
            case SaveOrReset():
                self._save_or_reset(action)

    def _save_or_reset(self, action: SaveOrReset) -> None:
        key = action.what, action.label
        current: dict[Any, Any] = (
            self._amounts if action.what == "Concentrations" else self._parameters.definitions
        )
        if not action.restores:
            self._saved[key] = dict(current)
        elif key in self._saved:
            current.clear()
            current.update(self._saved[key])
        else:
            raise InputError(f"Nothing was saved as '{action.label}'.")

    def _set_amount(self, action: SetAmount) -> None:
        key, model = self._forms.key(action.species), self._parameters.structure
        exact: dict[Hashable, Formula | float] = {}
        for known, amount in self._amounts.items():
            same = self._forms.exact_key(known)
            exact[same] = exact[same] + amount if same in exact else amount
        self._amounts = exact
        # Observables and functions give their present values; parameters stay in the formula.
        names = names_in(action.value) & {*model.observables, *self._functions}
        is_observed = names_in(model.expand(action.value)) & model.observables.keys()
        observed = self._observed() if is_observed else {}
        present = {s: sympy.Float(self._parameters.value(s, observed)) for s in map(symbol, names)}
        value: Formula | float = action.value.xreplace(present)
        if action.adds:
            value = self._number(value) + self._number(self._amounts.get(key, 0.0))
        self._amounts[key] = value

    def _scan(self, scan: Scan) -> ActionOutput:
        values = np.array([self._parameters.value(each) for each in scan.values])
        before, ends = dict(self._amounts), []
        for value in values:
            self._parameters.set(scan.parameter, sympy.Float(float(value)))
            ends.append([r for each in scan.body for r in self.execute(each, end_only=True)][-1])
            if scan.resets:
                self._amounts = dict(before)
        final = {name: np.array([e.values[name][-1] for e in ends]) for name in ends[0].values}
        times = np.array([each.times[-1] for each in ends])
        scanned = scan.parameter, values
        return ActionOutput(ends[0].method, scan.suffix, times, final, scanned=scanned)

    def _simulate(self, action: Simulate, *, end_only: bool) -> ActionOutput:
        given = {name: self._parameters.value(each) for name, each in action.numbers.items()}
        begin = self._begin(action, given)
        times = self._sample_times(action, given, begin)
        settings = self._settings(action, given)
        state = first = self._state(begin)
        self._warn_once(self._readings(action, settings.method, state))
        if action.until_steady and settings.method != "ode":
            self._warn_once([f"Under '{settings.method}', steady_state has no effect."])
        if action.nfsim and given.get("equil", 0) > 0:
            _, state = self._run(settings, state, floats([begin, begin + given["equil"]]))
        if action.until_steady and settings.method == "ode" and len(times) > 1:
            times, values, state = self._until_steady(settings, state, times, given)
        else:
            times = np.unique(times[[0, -1]]) if end_only else times
            values, state = self._run(settings, state, times)
        last = state if action.keeps_state else first
        self._amounts = dict(last.amounts)
        # After NFsim, BioNetGen's clock is unset.
        self._time = None if action.nfsim else last.time
        if action.continues and len(times) > 1:
            times, values = times[1:], {name: each[1:] for name, each in values.items()}
        return ActionOutput(settings.method, action.suffix, times, values, action.continues)

    def _begin(self, action: Simulate, given: dict[str, float]) -> float:
        goes_on = action.continues or action.nfsim
        return given.get("t_start", (self._time or 0.0) if goes_on else 0.0)

    def _readings(self, action: Simulate, method: str, state: State) -> Iterator[str]:
        model = self._parameters.structure
        # Only doubts depend on the present values, which a scan would be slow to work out twice.
        if any(each.doubts for each in model.expressions.values()):
            model = self._parameters.model
        if not action.nfsim or self._method:
            yield from other_readings(model, method)
        else:
            yield from differences_from_nfsim(model, action.nfsim, state.amounts, state.time)
        if method == action.method == "ode":
            yield from differences_from_bionetgen(self._forms)

    def foresee(self, action: Action) -> Iterator[str]:
        """The other readings that `execute` would warn of, as far as they show without a run."""
        match action:
            case Simulate():
                given = {name: self._parameters.value(x) for name, x in action.numbers.items()}
                state = self._state(self._begin(action, given))
                yield from self._readings(action, action.method, state)
            case Scan():
                yield from (reading for each in action.body for reading in self.foresee(each))
            case SetParameter():
                self._parameters.set(action.name, action.value)

    def _warn_once(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)

    def _sample_times(self, action: Simulate, given: dict[str, float], begin: float) -> Floats:
        listed = [self._parameters.value(each) for each in action.sample_times]
        end, steps = given.get("t_end", max(listed, default=0.0)), given.get("n_steps", 1)
        if not 1 <= steps <= MAX_VALUES // (len(self._forms.model.observables) + 1):
            raise InputError(f"n_steps = {steps:g} is too few or too many.")
        if end <= begin:
            warn(f"A simulation from {begin:g} to {end:g} reports only its start.")
            return np.array([begin])
        if listed:
            return np.array([begin, *sorted({each for each in listed if begin < each < end}), end])
        origin = min(begin, 0.0)
        elapsed = sample_times(begin - origin, end - origin, (end - begin) / steps)
        return floats([tidy(origin + each) for each in elapsed[: int(steps) + 1]])

    def _settings(self, action: Simulate, given: dict[str, float]) -> Settings:
        method = self._method or action.method
        if action.nfsim and not self._method and not self._forms.model.limits:
            try:
                check_method(self._forms, method)
            except UnsupportedError:
                method = "ssa"  # It is the same process, through a network.
        rtol = max(_FINEST_RTOL, min(DEFAULT_RTOL, given.get("rtol", 1)))
        atol = given["atol"] if 0 < given.get("atol", 1) < 1e-12 else None
        return Settings(method, self._forms.model.defaults.volume, self._seed, (), rtol, atol)

    def _until_steady(
        self, settings: Settings, state: State, times: Floats, given: dict[str, float]
    ) -> tuple[Floats, dict[str, Floats], State]:
        """Up to the first sample at which the derivatives are small, by BioNetGen's measure."""
        steps = []
        for interval in itertools.pairwise(times):
            step, state = self._run(settings, state, floats(interval))
            steps.append(step)
            rates = self._derivatives(state)
            if np.linalg.norm(rates) <= given.get("atol", _BIONETGEN_ATOL) * len(rates):
                break
        else:
            warn(f"No steady state is reached by time {times[-1]:g}; the actions go on from there.")
        values = {n: floats([v[0], *(each[n][1] for each in steps)]) for n, v in steps[0].items()}
        return times[: len(steps) + 1], values, state

    def _derivatives(self, state: State) -> Floats:
        expanded, p = self._forms.expanded(list(state.amounts)), self._parameters.model.value_array
        network, amounts = expanded.network, species_vector(state.amounts, expanded, self._forms)
        factors = vectorised(network.factors)(p=p, o=network.observables @ amounts, t=state.time)
        rates = network.rate_constants(p) * floats(factors)[network.factor_of]
        rates *= [amounts[list(each.reactants)].prod() for each in network.reactions]
        return floats(rates @ network.stoichiometry)

    def _observed(self) -> dict[str, float]:
        method = "agents" if self._time is None and self.runs else "ode"
        settings = Settings(method, self._forms.model.defaults.volume, self._seed)
        now = self._time or 0.0
        values, _ = self._run(settings, self._state(now), floats([now]))
        return {name: float(each[0]) for name, each in values.items()}

    def _run(
        self, settings: Settings, state: State, times: Floats
    ) -> tuple[dict[str, Floats], State]:
        """The values at `times`, and the last state. `state` holds at the first of them."""
        # The stochastic engines take no time below 0, and none of their rates depends on it.
        origin = min(float(times[0]), 0.0) if settings.is_stochastic else 0.0
        model, elapsed = self._parameters.model, times - origin
        stream = settings.branch(len(self.runs) + 1)
        start = replace(state, time=float(elapsed[0]))
        self.runs.append(Run(model, stream, float(elapsed[-1]), start=start, times=elapsed))
        solution, cautions = with_cautions(solve, self.runs[-1])
        values = solution.values
        if origin:
            observed = [values[name] for name in model.observables]
            outputs = self._forms.evaluate_outputs(p=model.value_array, o=observed, t=times)
            values |= {n: v + 0 * times for n, v in zip(self._forms.outputs, outputs, strict=True)}
        # Those of a stochastic run ask for a volume, which actions cannot be given.
        caution({} if settings.is_stochastic else cautions)
        return values, replace(solution.final, time=float(times[-1])) if len(times) > 1 else state

    def _state(self, time: float) -> State:
        return State(time, {key: self._number(each) for key, each in self._amounts.items()})

    def _number(self, amount: Formula | float) -> float:
        return self._parameters.value(amount) if isinstance(amount, sympy.Basic) else amount


def readings_of_actions(model: Model) -> Iterator[str]:
    """Where BioNetGen or NFsim would follow the model's actions otherwise. Nothing is run."""
    if model.script:
        actions = Actions(model, model.script)
        yield from actions.remarks
        interpreter = Interpreter(model, actions, 0, None)
        for _, action in actions.steps:
            yield from interpreter.foresee(action)
