"""The derivatives of ln(period) and ln(amplitude), from a parabola through three runs."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kaimodels.analysis.conventions import NO_RHYTHM, TOO_SHORT
from kaimodels.analysis.oscillation.measures import Measures
from kaimodels.analysis.sensitivity.baseline import MEASURES, Baseline
from kaimodels.analysis.sensitivity.perturbations import Perturbation
from kaimodels.errors import InputError, SimulationError
from simulators.arrays import Floats


class _Steps(NamedTuple):
    steps: tuple[float, ...]
    """In ln(value). Each is tried if the one before bends too much or loses the rhythm."""
    bias: float
    """What a step may cost in accuracy, in a derivative of up to 1."""


# A limit cycle is exact to 10⁻⁶. Its cube root balances that error against the step's own.
_SMOOTH = _Steps((0.01, 0.001, 0.0001), 0.001)
# Noise falls as the step grows. A time a + b/k has a third derivative under 0.1 in logarithms, so
# a step of 0.2 costs it under 0.001; the bend gives away what is less tame.
_NOISY = _Steps((0.2, 0.1, 0.05), 0.02)


def _blank() -> Floats:
    return np.full(len(MEASURES), np.nan)


@dataclass(frozen=True)
class Derivative:
    """With a value and a standard error for each of `MEASURES`."""

    values: Floats = field(default_factory=_blank)
    errors: Floats = field(default_factory=_blank)
    step: float = math.nan
    note: str = ""

    def filling(self, wider: "Derivative") -> "Derivative":
        """This, but for a measure that a wider step already gave, and with less noise."""
        kept = np.isfinite(wider.values)
        values = np.where(kept, wider.values, self.values)
        return replace(self, values=values, errors=np.where(kept, wider.errors, self.errors))


async def derivative_along(
    baseline: Baseline, perturbation: Perturbation, cycles: int
) -> Derivative:
    """Where there is none, its note says why."""
    if not baseline.measures["oscillates"]:
        return Derivative(note=TOO_SHORT if baseline.measures["too_short"] else NO_RHYTHM)
    is_noisy = baseline.clock.settings.is_stochastic
    if perturbation.no_effect:
        zeros = np.zeros(len(MEASURES))
        return Derivative(zeros, zeros if is_noisy else _blank(), note=perturbation.no_effect)

    known: dict[float, Measures | str] = {}

    async def run(offset: float) -> Measures | str:
        if offset not in known:
            try:
                known[offset] = await baseline.perturbed(perturbation, offset, cycles)
            except (InputError, SimulationError) as error:
                known[offset] = str(error)
        return known[offset]

    plan, derivative = _NOISY if is_noisy else _SMOOTH, Derivative()
    for step in plan.steps:
        wanted = [step, -step]
        offsets = [perturbation.offset_near(each) for each in wanted]
        # A side is closed by the parameter's range, or by a rate that turns invalid there.
        is_open = [each is not None and not isinstance(await run(each), str) for each in offsets]
        if sum(is_open) == 1:
            side = is_open.index(True)
            # Whole steps are too wide for a parabola to reach back from.
            further = None if perturbation.is_whole else perturbation.offset_near(2 * wanted[side])
            offsets = [offsets[side], further]
        points = {each: await run(each) for each in offsets if each is not None}
        narrower = _through(baseline.measures, points, perturbation, plan.bias)
        derivative = narrower.filling(derivative)
        if np.isfinite(derivative.values).all():
            break
    return derivative


def _through(
    baseline: Measures, points: dict[float, Measures | str], perturbation: Perturbation, bias: float
) -> Derivative:
    if not points:
        return Derivative(note="its range leaves no room for a change")
    rows = [baseline]
    for offset, point in points.items():
        where = f"at {perturbation.words_for(offset)}"
        if isinstance(point, str):
            return Derivative(note=f"the run fails {where}: {point}")
        if not point["oscillates"]:
            fate = TOO_SHORT if point["too_short"] else "the rhythm dies"
            return Derivative(note=f"{fate} {where}")
        rows.append(point)
    offsets = np.array([0, *points])
    sizes = np.array([[row[each] for each in MEASURES] for row in rows])
    noise = np.array([[row[f"{each}_se"] for each in MEASURES] for row in rows]) / sizes
    weights = np.linalg.inv(np.vander(offsets, increasing=True))
    terms, errors = weights @ np.log(sizes / sizes[0]), np.sqrt(weights**2 @ noise**2)
    step = float(np.abs(offsets[1:]).min())
    if perturbation.is_whole:
        ends = offsets.min(), offsets.max()
        note = f"a whole number, from {' to '.join(map(perturbation.words_for, ends))}"
        return Derivative(terms[1], errors[1], step, note)
    if len(points) > 1:
        # The slope changes by `bend` over a step. If each derivative is as many times the last,
        # as near a singularity, the slope is off by half the square of that.
        bend = 2 * step * (np.abs(terms[2]) - 2 * np.nan_to_num(errors[2]))
        is_sharp = bend > math.sqrt(2 * bias) * np.maximum(1, np.abs(terms[1]))
        if is_sharp.any():
            terms[1, is_sharp] = errors[1, is_sharp] = np.nan
            note = f"no slope: a jump or a sharp turn within {perturbation.words_for(offsets[1])}"
            return Derivative(terms[1], errors[1], step, note)
    side = "below" if offsets.max() == 0 else "above" if offsets.min() == 0 else None
    return Derivative(terms[1], errors[1], step, f"from factors {side} 1 only" if side else "")
