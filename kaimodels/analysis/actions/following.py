"""Following actions one by one, as runs of our own engines."""

import itertools
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from kaimodels.analysis.actions.nfsim import differences_from_nfsim
from kaimodels.analysis.actions.parameters import Parameters
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, UnsupportedError, warn
from kaimodels.formats.bngl.actions import (
    Action,
    SaveOrReset,
    Scan,
    SetAmount,
    SetParameter,
    Simulate,
)
from kaimodels.model.formulas import Formula, names_in, symbol
from kaimodels.simulation.protocol import tidy
from kaimodels.simulation.runs import MAX_VALUES, Run, check_method
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings, warn_of_total_rates
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.state import State
from simulators.arrays import Floats
from simulators.printing import vectorised

_BIONETGEN_ATOL = 1e-8
_FINEST_RTOL = 1e-13


@dataclass(frozen=True)
class Record:
    """What one action reports: a time course, or the end of the run for each value of a scan."""

    method: str
    suffix: str
    times: Floats
    values: dict[str, Floats]
    continues: bool = False
    scanned: tuple[str, Floats] | None = None


class Follower:
    def __init__(self, parameters: Parameters, seed: int, method: str | None) -> None:
        self._parameters, self._seed, self._method = parameters, seed, method
        self._forms = compiled(parameters.structure)
        # An amount stays a formula, and follows its parameters, until it has been simulated.
        self._amounts: dict[Hashable, Formula | float] = {
            start.keys[0]: symbol(start.initial.amount) for start in self._forms.starts
        }
        self._saved: dict[tuple[str, str], dict[Any, Any]] = {
            ("Concentrations", ""): dict(self._amounts),
            ("Parameters", ""): dict(parameters.definitions),
        }
        self._time: float | None = None
        self._runs = 0
        self._said: set[str] = set()

    def follow(self, action: Action, *, end_only: bool = False) -> Iterator[Record]:
        match action:
            case Simulate():
                yield from self._simulate(action, end_only=end_only)
            case Scan():
                yield self._scan(action)
            case SetParameter():
                self._parameters.set(action.name, action.value)
            case SetAmount():
                self._set_amount(action)
            case SaveOrReset():
                self._remember(action)

    def _remember(self, action: SaveOrReset) -> None:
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
        value: Formula | float = action.value
        if names_in(model.expand(action.value)) & model.observables.keys():
            value = self._parameters.value(action.value, self._observed())
        if action.adds:
            value = self._number(value) + self._number(self._amounts.get(key, 0.0))
        self._amounts[key] = value

    def _scan(self, scan: Scan) -> Record:
        values = np.array([self._parameters.value(each) for each in scan.values])
        before, ends = dict(self._amounts), []
        for value in values:
            self._parameters.set(scan.parameter, sympy.Float(float(value)))
            ends.append([r for each in scan.body for r in self.follow(each, end_only=True)][-1])
            if scan.resets:
                self._amounts = dict(before)
        final = {name: np.array([e.values[name][-1] for e in ends]) for name in ends[0].values}
        times = np.array([each.times[-1] for each in ends])
        return Record(ends[0].method, scan.suffix, times, final, scanned=(scan.parameter, values))

    def _simulate(self, action: Simulate, *, end_only: bool) -> Iterator[Record]:
        given = {name: self._parameters.value(each) for name, each in action.numbers.items()}
        goes_on = action.continues or action.is_network_free
        begin = given.get("t_start", (self._time or 0.0) if goes_on else 0.0)
        times = self._sample_times(action, given, begin)
        settings = self._settings(action, given)
        state = first = self._state(begin)
        if not action.is_network_free or self._method:
            warn_of_total_rates(self._forms.model, settings.method)
        else:
            self._warn_once(differences_from_nfsim(self._forms, state))
        if action.until_steady and settings.method != "ode":
            self._warn_once([f"Under '{settings.method}', steady_state has no effect."])
        if action.is_network_free and given.get("equil", 0) > 0:
            rested = self._run(settings, state, np.array([begin, begin + given["equil"]]))
            state = replace(rested.final, time=begin)
        if action.until_steady and settings.method == "ode" and len(times) > 1:
            traces = self._until_steady(settings, state, times, given.get("atol", _BIONETGEN_ATOL))
        else:
            traces = []
            for stretch in _even_stretches(np.unique(times[[0, -1]]) if end_only else times):
                traces.append(self._run(settings, traces[-1].final if traces else state, stretch))
        last = traces[-1].final if action.keeps_state else first
        self._amounts = dict(last.amounts)
        # After NFsim, BioNetGen's clock is unset.
        self._time = None if action.is_network_free else last.time
        skipped = int(action.continues and len(times) > 1)

        def joined(columns: list[Floats]) -> Floats:
            return np.concatenate([columns[0][skipped:], *(each[1:] for each in columns[1:])])

        values = {name: joined([each.values[name] for each in traces]) for name in traces[0].values}
        times = joined([each.times for each in traces])
        yield Record(settings.method, action.suffix, times, values, action.continues)

    def _warn_once(self, messages: Iterable[str]) -> None:
        for message in messages:
            # The runs of a scan meet the same thing at different times.
            if (gist := re.sub(r" at time \S+", "", message)) not in self._said:
                self._said.add(gist)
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
        since = (tidy(begin - origin + (end - begin) * n / steps) for n in range(int(steps) + 1))
        return np.array([tidy(origin + each) for each in since])

    def _settings(self, action: Simulate, given: dict[str, float]) -> Settings:
        method = self._method or action.method
        if action.is_network_free and not self._method and not self._forms.model.limits:
            try:
                check_method(self._forms, method)
            except UnsupportedError:
                method = "ssa"  # It is the same process, through a network.
        rtol = max(_FINEST_RTOL, min(DEFAULT_RTOL, given.get("rtol", 1)))
        atol = given["atol"] if 0 < given.get("atol", 1) < 1e-12 else None
        return Settings(method, self._forms.model.defaults.volume, self._seed, (), rtol, atol)

    def _until_steady(
        self, settings: Settings, state: State, times: Floats, tolerance: float
    ) -> list[Solution]:
        """Up to the first sample at which the derivatives are small, by BioNetGen's measure."""
        traces = []
        for time in times[1:]:
            traces.append(self._run(settings, state, np.array([state.time, time])))
            state = traces[-1].final
            slopes = self._slopes(state)
            if np.linalg.norm(slopes) <= tolerance * len(slopes):
                return traces
        warn(f"No steady state is reached by time {times[-1]:g}; the actions go on from there.")
        return traces

    def _slopes(self, state: State) -> Floats:
        expanded, parameters = self._forms.expanded(list(state.amounts)), self._parameters.model
        network, values = expanded.network, parameters.value_array
        amounts = np.zeros(network.species_count)
        for key, amount in state.amounts.items():
            amounts[expanded.number_of[key]] = amount
        factors = vectorised(network.factors)(
            p=values, o=network.observables @ amounts, t=state.time
        )
        rates = network.rate_constants(values) * np.array(factors, dtype=float)[network.factor_of]
        rates *= [amounts[list(each.reactants)].prod() for each in network.reactions]
        return np.asarray(rates @ network.stoichiometry, dtype=float)

    def _observed(self) -> dict[str, float]:
        method = "agents" if self._time is None and self._runs else "ode"
        settings = Settings(method, self._forms.model.defaults.volume, self._seed)
        now = self._time or 0.0
        trace = self._run(settings, self._state(now), np.array([now]))
        return {name: float(values[0]) for name, values in trace.values.items()}

    def _run(self, settings: Settings, state: State, times: Floats) -> Solution:
        """The times are evenly spaced."""
        self._runs += 1
        # An engine knows no time before 0.
        origin = min(state.time, 0.0)
        start = replace(state, time=state.time - origin)
        model = self._parameters.counting_from(origin)
        # It needs some time to run over, even to report only its start.
        end = float(times[-1]) - origin if len(times) > 1 else start.time * (1 + 1e-9) + 1e-12
        step = (end - start.time) / max(1, len(times) - 1)
        trace = solve(Run(model, settings.branch(self._runs), end, step, start=start))
        # Those of a stochastic run ask for a volume, which actions cannot be given.
        self._warn_once(() if settings.is_stochastic else trace.cautions)
        if len(times) > 1:
            final = replace(trace.final, time=float(times[-1]))
            return replace(trace, times=times, finals=[final]) if origin else trace
        values = {name: each[:1] for name, each in trace.values.items()}
        return replace(trace, times=times, values=values, finals=[state])

    def _state(self, time: float) -> State:
        return State(time, {key: self._number(each) for key, each in self._amounts.items()})

    def _number(self, amount: Formula | float) -> float:
        return self._parameters.value(amount) if isinstance(amount, sympy.Basic) else amount


def _even_stretches(times: Floats) -> list[Floats]:
    """Each begins where the one before ends."""
    steps = np.diff(times)
    turns = np.flatnonzero(np.abs(np.diff(steps)) > 1e-12 * np.maximum(times[2:], -times[0])) + 1
    return [times[a : b + 1] for a, b in itertools.pairwise([0, *turns, len(times)])]
