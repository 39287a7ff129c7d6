"""What a fit needs to know of one model and its data, wherever the predictions come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import pandas as pd

from simulators.arrays import Floats

Kind: TypeAlias = Literal["parameter", "incubation", "scale", "offset", "sigma"]
Curves: TypeAlias = dict[tuple[str, str], tuple[Floats, Floats]]
"""Times and predictions, by experiment and series."""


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


@dataclass(frozen=True)
class Nights:
    meaning: str = ""
    """Such as "atp_fraction is below 1"."""
    spans: list[tuple[str, float, float]] = field(default_factory=list)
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
