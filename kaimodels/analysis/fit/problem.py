"""What a fit needs to know of one model and its data, and the space that it searches."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from kaimodels.simulation.settings import DEFAULT_RTOL
from simulators.arrays import Floats, floats

Kind: TypeAlias = Literal["parameter", "incubation", "scale", "offset", "sigma"]
Curves: TypeAlias = dict[tuple[str, str], tuple[Floats, Floats]]
"""Times and predictions, by experiment and series."""
FIRST_UNUSED_DRAW = 4
"""The search takes draw 0 of the random numbers, and ranks its ends by the others below this."""
# Where a bound is infinite, starts are drawn within this factor of the given value.
_OPEN_FACTOR = 100.0
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Free:
    """A quantity to estimate. All its numbers are plain values, whatever the scale."""

    name: str
    low: float
    high: float
    start: float
    log: bool = False
    """Whether it is searched on a log scale."""
    kind: Kind = "parameter"
    solved: bool = False
    """Its best value has a closed form, so it is not searched, and its bounds may be infinite."""


@dataclass(frozen=True)
class Evaluation:
    """Every field has a row for each point. Where a point failed, its numbers are NaN."""

    points: Floats
    """As given, with the solved quantities filled in."""
    predicted: Floats
    """A column for each measurement, in its units."""
    sigma: Floats
    residuals: Floats
    """Measured less predicted, over sigma, on the scale on which the noise is additive."""
    log_likelihood: Floats
    cost: Floats
    """What is minimised: the negative log of the likelihood, times the prior if there is one."""
    failures: list[str | None]
    squares: Floats | None = None
    """Smooth terms whose sum of squares rises with `cost`, if the likelihood has such a form.
    Least squares then does the local search, which is several times quicker."""


class Nights(NamedTuple):
    meaning: str = ""
    """Such as "atp_fraction is below 1"."""
    spans: Sequence[tuple[str, float, float]] = ()
    """Each is an experiment, a start and an end."""


class Problem(ABC):
    """It is pickled for workers, and used by several threads at once."""

    label: str
    free: tuple[Free, ...]
    measurements: pd.DataFrame
    """`experiment`, `series`, `time` and `measured`. Problems that are ranked share it."""
    likelihood: str
    """The noise model, in a sentence for the report."""
    is_stochastic: bool = False
    rtol: float = DEFAULT_RTOL
    """Of the ODE solver, for the final results. No stage of a search is solved more tightly."""

    @abstractmethod
    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        """Simulate and score each row of `points`, which has a column for each of `free`.

        A row's result depends on no other row, and a failed run raises nothing. NaN in the column
        of a solved quantity asks for its best value. `rtol` is for the ODE solver. `draw` chooses
        the random numbers, which all rows share.
        """

    @abstractmethod
    def curves(self, point: Floats) -> Curves:
        """Predictions on a fine grid. A series that has none is drawn at its measured times."""

    @abstractmethod
    def parameter_values(self, point: Floats) -> dict[str, float]:
        """What the model's parameter file is to hold."""

    def log_priors(self, points: Floats) -> Floats | None:
        """The log density of each quantity in each row, if there are priors."""
        return None

    def nights(self) -> Nights:
        return Nights()

    def until(self, time: float) -> "Problem | None":
        """The same with only the measurements up to a time, which a search may fit first."""
        return None

    def held_out(self, point: Floats) -> "Problem | None":
        """The experiments that were not fitted. Only what belongs to them alone is still free."""
        return None

    def exact_intervals(self, point: Floats, level: float) -> dict[str, tuple[float, float]]:
        """Those that have a closed form, by name."""
        return {}

    @property
    def degrees_of_freedom(self) -> float:
        """Of the estimate of the noise; infinite if the noise is known."""
        noises = sum(each.kind == "sigma" for each in self.free)
        return len(self.measurements) - len(self.free) + noises if noises else float("inf")


class SearchSpace:
    """Scaled coordinates: each range, linear or log, is 0 to 1. Infinite bounds lie beyond."""

    def __init__(self, free: Sequence[Free]) -> None:
        self.is_log = np.array([each.log for each in free], dtype=bool)
        self.is_solved = np.array([each.solved for each in free], dtype=bool)
        self.searched = np.flatnonzero(~self.is_solved)
        self._bounds = floats([[each.low, each.high] for each in free]).reshape(-1, 2).T
        ranges = floats([_sampled_range(each) for each in free]).reshape(-1, 2)
        self._origin, self.width = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
        self.low, self.high = self.scaled(self._bounds)
        given = self.scaled(np.clip(floats([each.start for each in free]), *self._bounds))
        self.start = np.where(self.is_solved, math.nan, np.where(np.isfinite(given), given, 0.5))

    def scaled(self, points: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.where(self.is_log, np.log(points), points) - self._origin) / self.width

    def unscaled(self, x: Floats) -> Floats:
        linear = self._origin + x * self.width
        values = np.where(self.is_log, np.exp(np.minimum(linear, _LARGEST_EXPONENT)), linear)
        low, high = self._bounds
        inside = np.clip(values, low, high)
        return np.where(x <= self.low, low, np.where(x >= self.high, high, inside))

    def steps(self, x: Floats, share: float) -> Floats:
        """For finite differences: those that change each value by about this share of itself."""
        size = np.clip(np.abs(self._origin / self.width + x), 1e-3, 1)
        return np.minimum(share * np.where(self.is_log, 1 / self.width, size), 0.1)


def _sampled_range(free: Free) -> tuple[float, float]:
    low, high, start = free.low, free.high, free.start
    if free.log:
        low, high, start = (math.log(x) if x > 0 else -math.inf for x in (low, high, start))
    if not math.isfinite(start):
        start = 0.0
    start = min(max(start, low), high)
    reach = math.log(_OPEN_FACTOR) if free.log else 2 * abs(start) or 1.0
    return (low if low > -math.inf else start - reach, high if high < math.inf else start + reach)
