"""The volumes at which a stochastic model stands for a test tube, which has no molecular noise.

The variance of that noise falls as one over the volume, and the work rises with it.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from kaimodels.analysis.fit.problem import Problem
from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.model.units import base_units, molecules_per_amount
from kaimodels.simulation.amounts import initial_mixtures
from simulators.arrays import Floats, floats

_FIRST_MOLECULES, _LEAST_OF_EACH = 400, 20


class Aim(NamedTuple):
    """A volume is large enough once it meets any of these."""

    noise: float
    """The variance between runs, as a share of the squared errors."""
    precision: float
    """Its root, as a share of the size of the data. Else exact data would know no end."""
    events: float
    """Of all experiments, for one set of values. 5e7 take about a second."""

    def volume(
        self, problem: Problem, noise: float, variances: Floats, events: float, most: float
    ) -> float | None:
        """The problem's own if that will do, or else a larger one, by a factor of at `most`."""
        if not (problem.is_test_tube and problem.volume):
            return problem.volume
        precision = float(np.mean(variances / problem.sizes**2)) / self.precision**2
        if not min(noise / self.noise, precision) > 1:
            return problem.volume
        factor = min(most, precision, self.events / events if events else math.inf)
        return rounded(problem.volume * factor) if factor > _LEAST_GROWTH else problem.volume


SCORING = Aim(0.04, 0.002, 1.2e9)
"""In the mean of four runs, that noise adds 0.5% to the root mean square error."""
SEARCHING = Aim(0.3, 0.008, 7e7), Aim(0.03, 0.002, 2e6)
"""An ensemble averages over 16 runs or more, which makes the first do. The second costs little."""
GROWTH, _LEAST_GROWTH = 2.5, 1.75


def smallest_volume(model: Model, starts: Iterable[Mapping[str, float]]) -> float | None:
    """Where a search begins, for experiments that begin with these values.

    None if the model's amounts are molecules, and so state its size.
    """
    mixtures = (
        initial_mixtures(compiled(model), floats([own.get(*each) for each in model.values.items()]))
        for own in starts
    )
    amounts = [own for each in mixtures if (own := [amount for amount, _ in each if amount > 0])]
    names = {name for each in model.initials for name in names_in(model.expand(each.amount))}
    is_molar = any("L" in base_units(model.parameters[name].unit or "") for name in names)
    if not (model.defaults.volume or is_molar or any(min(each) < 1 for each in amounts)):
        return None
    if not amounts:
        return model.defaults.volume or 1.0
    molecules = max(max(_FIRST_MOLECULES / sum(e), _LEAST_OF_EACH / min(e)) for e in amounts)
    return rounded(molecules / molecules_per_amount(1.0))


def rounded(volume: float) -> float:
    return float(f"{volume:.2g}")
