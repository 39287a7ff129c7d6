"""The rhythm of a model as it is, and how it is measured at values nearby."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaimodels.analysis.free_running import Clock, free_run, sampled, settled
from kaimodels.analysis.oscillation.measures import Measures
from kaimodels.analysis.sensitivity.perturbations import Perturbation
from kaimodels.errors import InputError, SimulationError
from kaimodels.simulation.state import State

MEASURES = ("period", "amplitude")
# The least span whose later half holds the three returns that show a limit cycle.
_CYCLES_FROM_NEARBY = 7
# Two searches that end on one limit cycle agree to some 10⁻⁶ each.
_SAME_CYCLE, _TRIAL_CHANGE = 1e-5, 0.01


@dataclass(frozen=True)
class Baseline:
    clock: Clock
    measures: Measures
    on_cycle: State | None = None
    """Where ODEs with other rates can start, if that leads where their own start does."""

    async def perturbed(self, perturbation: Perturbation, offset: float, cycles: int) -> Measures:
        """Random numbers go by its name, so they do not depend on what else is asked."""
        clock = self._changed(perturbation.values_at(offset))
        if clock.settings.is_stochastic:
            stream = zlib.crc32(f"{perturbation.kind} {perturbation.name} {offset:.6f}".encode())
            period = float(self.measures["period"])
            return sampled(clock.branch(stream), period, cycles, None).measures
        return await self._settled(clock, self.on_cycle if _can_restart(perturbation) else None)

    def _changed(self, values: Mapping[str, float]) -> Clock:
        return replace(self.clock, model=self.clock.model.with_parameters(values))

    async def _settled(self, clock: Clock, start: State | None) -> Measures:
        span = _CYCLES_FROM_NEARBY * self.measures["period"] if start else None
        return (await settled(clock, None, start, span)).measures

    async def is_independent_of_start(self, perturbations: Sequence[Perturbation]) -> bool:
        """Whether, with all these changed at once, the cycle and the start lead to one rhythm.

        They do not if rates decide for good how an amount is shared out, or if cycles lie side
        by side, as those of Lotka and Volterra do.
        """
        # Uneven, so that no two changes cancel.
        generator = np.random.default_rng(0)
        offsets = generator.uniform(-_TRIAL_CHANGE, _TRIAL_CHANGE, len(perturbations))
        values: dict[str, float] = {}
        for perturbation, wanted in zip(perturbations, offsets, strict=True):
            offset = perturbation.offset_near(wanted) or perturbation.offset_near(-wanted) or 0
            values |= perturbation.values_at(offset)
        try:
            clock = self._changed(values)
            cold, warm = await self._settled(clock, None), await self._settled(clock, self.on_cycle)
        except (InputError, SimulationError):
            return False
        return all(abs(warm[each] / cold[each] - 1) < _SAME_CYCLE for each in MEASURES)


async def find_baseline(
    clock: Clock, perturbations: Sequence[Perturbation], cycles: int
) -> Baseline:
    run = await free_run(clock, cycles, None)
    baseline = Baseline(clock, run.measures)
    restarting = [each for each in perturbations if _can_restart(each) and not each.no_effect]
    # The trial costs as much as restarts save on two perturbations.
    if clock.settings.is_stochastic or not run.period or len(restarting) <= 2:
        return baseline
    warm = replace(baseline, on_cycle=run.final)
    return warm if await warm.is_independent_of_start(restarting) else baseline


def _can_restart(perturbation: Perturbation) -> bool:
    """The state on the cycle holds the old totals, and a whole step leads far from it."""
    return not (perturbation.sets_start or perturbation.is_whole)
