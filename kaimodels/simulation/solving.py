"""The ODEs of one schedule, set up once and solved for any values of the parameters."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import fixed_keys
from kaimodels.simulation.doses import Dose, Doses, doses_of
from kaimodels.simulation.schedule import Schedule
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from simulators.arrays import Floats, Ints, ints
from simulators.engine import Progress
from simulators.ode.engine import OdeEngine, Portion, Segment, Solutions

Clamps = Mapping[str, float]


class _Change(NamedTuple):
    """A dose, by the network's numbers: the share of each species that stays, and what comes."""

    kept: Floats | None
    given: Portion


class Solver:
    """`values` are any that are valid. A solver for saved states is told their `species`."""

    def __init__(
        self,
        schedule: Schedule,
        settings: Settings,
        values: Floats,
        species: Collection[Hashable] | None = None,
        progress: Progress = None,
    ) -> None:
        self._schedule, self._forms = schedule, compiled(schedule.model)
        self._continues = species is not None
        self._dosing = _dosing_parameters(schedule.model.structure)
        parameters = schedule.parameters(values)
        doses = self._doses(values, parameters, None)
        seeds = [*(species or ()), *(key for given in doses.given for key in given)]
        self.expanded = self._forms.expanded(list(map(self._forms.exact_key, seeds)))
        self._last = self._changes(self._mark(values, None), doses)
        self.engine = OdeEngine(
            self.expanded.network,
            schedule.sampling(progress),
            settings.rtol,
            settings.atol,
            schedule.model.defaults.signed_rates,
        )

    def vector(self, amounts: Mapping[Hashable, float]) -> Floats:
        vector = np.zeros(len(self.expanded.keys))
        for key, amount in amounts.items():
            vector[self.expanded.number_of[self._forms.exact_key(key)]] += amount
        return vector

    def solve(
        self,
        values: Floats,
        start: Floats | None = None,
        clamps: Clamps | None = None,
        until: float = math.inf,
        parameters: Floats | None = None,
    ) -> Clamps:
        """Leaves the samples and the last state in `engine`, and returns the clamps in force."""
        schedule, engine = self._schedule, self.engine
        parameters = schedule.parameters(values) if parameters is None else parameters
        _, by_segment, clamps_after = self._changes_for(values, parameters, clamps)
        engine.reset()
        if start is not None:
            engine.put(Portion.of(start))
        for index, part in enumerate(schedule.parts):
            for kept, given in by_segment[index]:
                if kept is not None:
                    engine.state *= kept
                engine.put(given)
            samples = schedule.samples[index]
            if until < part.stop:
                reached = int(np.searchsorted(schedule.times, until, "right"))
                engine.samples[reached:] = math.nan
                samples = range(samples.start, reached)
            engine.advance(part.start, min(part.stop, until), parameters[index], samples)
            if until < part.stop:
                break
        return clamps_after[index]

    def solve_alike(
        self, values: Floats, starts: Floats, clamps: Sequence[Clamps | None], parameters: Floats
    ) -> tuple[Solutions, Clamps] | None:
        """What `solve` gives, for whole runs in one call. None unless their doses are plain, and
        the same."""
        dosing, held = values[:, self._dosing], clamps[0] or None
        if (dosing != dosing[0]).any() or any((each or None) != held for each in clamps):
            return None
        try:
            _, by_segment, clamps_after = self._changes_for(values[0], parameters[0], held)
        except InputError:
            return None
        if starts.min(initial=0) < 0 or any(
            len(own) > 1 or own[0].given.least < 0 for own in by_segment if own
        ):
            return None
        ones, segments, schedule = np.ones(starts.shape[1]), [], self._schedule
        for part, samples, own in zip(schedule.parts, schedule.samples, by_segment, strict=True):
            kept, given = (own[0].kept, own[0].given.amounts) if own else (None, 0 * ones)
            segments.append(
                Segment(part.start, part.stop, samples, ones if kept is None else kept, given)
            )
        return self.engine.advance_many(segments, starts, parameters), clamps_after[-1]

    @property
    def cautions(self) -> tuple[str, ...]:
        if not self.engine.reversal:
            return ()
        rule, time = self.engine.reversal
        caution = (
            f"The rate of rule '{rule}' is negative at time {time:.6g}, so its reactions run "
            "backwards. No stochastic method can do that."
        )
        return (located(self._forms.model, caution),)

    def _changes_for(
        self, values: Floats, parameters: Floats, clamps: Clamps | None
    ) -> tuple[object, list[list[_Change]], list[Clamps]]:
        """Most sets differ in rates alone, and are given the same amounts."""
        if (mark := self._mark(values, clamps)) != self._last[0]:
            self._last = self._changes(mark, self._doses(values, parameters, clamps))
        return self._last

    def _mark(self, values: Floats, clamps: Clamps | None) -> object:
        """Equal for runs whose doses are."""
        return values[self._dosing].tobytes(), clamps or None

    def _doses(self, values: Floats, parameters: Floats, clamps: Clamps | None) -> Doses:
        start = State(0.0, {}, clamps) if self._continues else None
        timed = list(zip(self._schedule.parts, parameters, strict=True))
        return doses_of(self._forms, values, start, timed)

    def _changes(
        self, mark: object, doses: Doses
    ) -> tuple[object, list[list[_Change]], list[Clamps]]:
        changes = [
            [self._change(dose) for dose in own if dose.cleared or dose.given or dose.fold > 1]
            for own in doses.by_segment
        ]
        return mark, changes, doses.clamps

    def _change(self, dose: Dose) -> _Change:
        kept, numbers = None, self.expanded.number_of
        if dose.cleared or dose.fold > 1:
            kept = np.full(len(numbers), 1 / dose.fold)
            kept[[numbers[key] for key in fixed_keys(self._forms)]] = 1
            kept[[numbers[key] for key in dose.cleared if key in numbers]] = 0
        return _Change(kept, Portion.of(self.vector(dose.given)))


@lru_cache(maxsize=32)
def _dosing_parameters(model: Model) -> Ints:
    """The places of those on which an initial's amount or form depends."""
    needed = model.all_needed(each.name for each in model.initials)
    return ints([index for index, name in enumerate(model.values) if name in needed])
