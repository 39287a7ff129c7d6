"""What a fit needs to know of one model and its data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.likelihood import Likelihood, size_of
from kaimodels.errors import withholding_warnings
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import with_cautions
from simulators.arrays import Floats, Ints

Kind: TypeAlias = Literal["parameter", "incubation", "scale", "offset", "sigma"]
CURVE_STEPS = 300
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Free:
    """A quantity to estimate. All its numbers are plain values, whatever the scale."""

    name: str
    low: float
    high: float
    start: float
    kind: Kind = "parameter"
    solved: bool = False
    """Its best value has a closed form, so it is not searched, and its bounds may be infinite."""
    unit: str = ""
    size: float = 0.0
    """How large it may be expected to be, if its `start` does not tell."""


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
    """What is minimised: the negative log of the likelihood, times any priors."""
    failures: list[str | None]
    events: Floats
    """Of a stochastic model."""

    @property
    def errors(self) -> Floats:
        return self.residuals * self.sigma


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
    """`experiment`, `series`, `time` and `measured`; and in a dose–response, `dose` and
    `dose_name`. Problems that are ranked share it."""
    likelihood: Likelihood
    description: str
    """Of the likelihood, in a sentence for the report."""
    is_least_squares: bool = True
    """Whether the gradient of the cost is that of the squared residuals, at a fixed sigma."""
    moderates_sigmas: bool = False
    """Whether it marks the groups of its likelihood that are small."""
    scaled_rows: Sequence[Ints] = ()
    """Of each read-out that has a scale."""
    is_stochastic: bool = False
    volume: float | None = None
    """Of a stochastic model."""
    runs: int = 1
    """A prediction is their mean."""
    is_test_tube: bool = False
    """Whether the fit may enlarge that volume until its noise does not matter."""
    rtol: float = DEFAULT_RTOL
    """Of the ODE solver, for the final results. No stage of a search is solved more tightly."""

    @abstractmethod
    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        """Simulate and score each row of `points`, which has a column for each of `free`.

        A row's result depends on no other row, and a failed run raises nothing. NaN in the column
        of a solved quantity asks for its best value. `rtol` is for the ODE solver. `draw` and a
        row's searched values choose its random numbers.
        """

    @abstractmethod
    def grid(self) -> pd.DataFrame:
        """Where curves are drawn: rows like `measurements`, less `measured`, panel by panel."""

    @abstractmethod
    def curves(self, points: Floats, draw: int = 0) -> Floats:
        """The predictions of each point on the `grid`."""

    @abstractmethod
    def parameter_values(self, point: Floats) -> dict[str, float]:
        """What the model's parameter file is to hold."""

    def log_priors(self, points: Floats) -> Floats | None:
        """The log density of each quantity in each row, if there are priors."""
        return None

    def nights(self) -> Nights:
        return Nights()

    def part(self, rows: Ints) -> "Problem | None":
        """The same unknowns with only these measurements, which a search may fit first."""
        return None

    def at_volume(self, volume: float) -> "Problem":
        return self

    def held_out(self, point: Floats) -> "Problem | None":
        """The experiments that were not fitted. Only what belongs to them alone is still free."""
        return None

    def with_held_out(self, values: dict[str, float]) -> "Problem":
        """The same, with curves for the held-out experiments too, whose own `values` are given."""
        return self

    @property
    def sizes(self) -> Floats:
        """For each measurement, the typical value of its series."""
        sizes, measured = np.ones(len(self.measurements)), self.likelihood.measured
        for rows in self.measurements.groupby("series").indices.values():
            sizes[rows] = size_of(measured[rows], self.likelihood.is_log[rows[0]])
        return sizes

    @property
    def degrees_of_freedom(self) -> float:
        """Of the estimate of the noise; infinite if the noise is known."""
        if not self.likelihood.groups:
            return math.inf
        return len(self.measurements) - sum(each.kind != "sigma" for each in self.free)


def quietly(function: Callable[..., _Result], *arguments: object) -> _Result:
    """For values that a fit only tries. The curves of its best give their cautions."""
    with np.errstate(all="ignore"), withholding_warnings():
        return with_cautions(function, *arguments)[0]


def places(table: pd.DataFrame) -> Floats:
    """Of each measurement along its panel: the dose, if it has one, or else the time."""
    return (table["dose"].fillna(table["time"]) if "dose" in table else table["time"]).to_numpy()
