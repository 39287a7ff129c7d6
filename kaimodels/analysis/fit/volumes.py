"""The volumes at which a stochastic model stands for a test tube, which has no molecular noise.

The variance of that noise falls as one over the volume, and the work rises with it.
"""

import math

from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model
from kaimodels.model.formulas import names_in
from kaimodels.model.units import base_units, molecules_per_amount
from kaimodels.simulation.amounts import initial_mixtures

NEGLIGIBLE = 0.02
"""A share of the squared errors, which is 1% of their root mean square."""
SEARCHED_NOISE = 0.3
"""An ensemble averages over 16 runs or more, which makes this share negligible."""
MOST_EVENTS, MOST_SEARCHED_EVENTS = 1.5e9, 7e7
"""Of all experiments, for one set of values: about 30 s and 1.5 s."""
GROWTH = 2.5
_FIRST_MOLECULES, _LEAST_OF_EACH = 400, 20


def smallest_volume(model: Model) -> float | None:
    """Where a search begins; None if the model's amounts are molecules, and so state its size."""
    amounts = [each for each, _ in initial_mixtures(compiled(model), model.value_array) if each > 0]
    names = {name for each in model.initials for name in names_in(model.expand(each.amount))}
    is_molar = any("L" in base_units(model.parameters[name].unit or "") for name in names)
    if not (model.defaults.volume or is_molar or (amounts and min(amounts) < 1)):
        return None
    if not amounts:
        return model.defaults.volume or 1.0
    molecules = max(_FIRST_MOLECULES / sum(amounts), _LEAST_OF_EACH / min(amounts))
    return rounded(molecules / molecules_per_amount(1.0))


def grown(volume: float, factor: float, events: float, most_events: float) -> float:
    """By the factor, as far as the work allows. It is the same if there is little to gain."""
    factor = min(factor, most_events / events if events else math.inf)
    return rounded(volume * factor) if 1.3 < factor < math.inf else volume


def rounded(volume: float) -> float:
    return float(f"{volume:.2g}")
