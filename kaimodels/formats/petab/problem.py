"""A PEtab problem as plain data. These classes and their fields are part of the stored format."""

import math
from dataclasses import dataclass
from typing import Literal

from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel

Noise = Literal["normal", "log-normal", "laplace", "log-laplace"]


@dataclass(frozen=True)
class PetabParameter:
    name: str
    nominal: float | None
    is_estimated: bool
    low: float = -math.inf
    high: float = math.inf
    prior: str | None = None
    prior_parameters: tuple[float, ...] = ()


@dataclass(frozen=True)
class PetabPeriod:
    time: float
    """When it begins; minus infinity for a pre-equilibration."""
    changes: tuple[tuple[str, Formula], ...] = ()
    """The targets of all its conditions, with their new values."""


@dataclass(frozen=True)
class PetabExperiment:
    name: str
    """Empty for the model as it is, from time 0."""
    periods: tuple[PetabPeriod, ...]
    """In order of time. The last begins at a finite time."""

    @property
    def begin(self) -> float:
        """After any pre-equilibration."""
        return next(each.time for each in self.periods if each.time > -math.inf)

    def period_at(self, time: float) -> int:
        """A change comes before a measurement at the same time."""
        return sum(each.time <= time for each in self.periods) - 1


@dataclass(frozen=True)
class PetabObservable:
    name: str
    formula: Formula
    noise: Formula
    distribution: Noise = "normal"
    placeholders: tuple[str, ...] = ()
    noise_placeholders: tuple[str, ...] = ()

    @property
    def all_placeholders(self) -> tuple[str, ...]:
        return self.placeholders + self.noise_placeholders


@dataclass(frozen=True)
class PetabMeasurement:
    observable: str
    experiment: str
    time: float
    """Infinity for a steady state."""
    value: float
    overrides: tuple[float | str, ...] = ()
    """A number or a parameter for each placeholder."""
    noise_overrides: tuple[float | str, ...] = ()

    @property
    def all_overrides(self) -> tuple[float | str, ...]:
        return self.overrides + self.noise_overrides

    @property
    def place(self) -> str:
        where = f" in experiment '{self.experiment}'" if self.experiment else ""
        return f"the measurement of '{self.observable}' at time {self.time:g}{where}"


@dataclass(frozen=True)
class PetabProblem:
    """Only the experiments that were measured are kept."""

    name: str
    model: PlainModel
    parameters: tuple[PetabParameter, ...]
    experiments: tuple[PetabExperiment, ...]
    observables: tuple[PetabObservable, ...]
    measurements: tuple[PetabMeasurement, ...]
    species: tuple[tuple[str, Complex], ...] = ()
    """From the mapping table. Such a name hides a component of the model that has it too."""

    @property
    def estimated(self) -> list[PetabParameter]:
        return [each for each in self.parameters if each.is_estimated]

    @property
    def fixed(self) -> dict[str, float]:
        """The rest of the parameter table."""
        return {each.name: each.nominal or 0.0 for each in self.parameters if not each.is_estimated}

    @property
    def targets(self) -> set[str]:
        """All that a condition sets."""
        periods = (period for each in self.experiments for period in each.periods)
        return {name for period in periods for name, _ in period.changes}


STORED_CLASSES = (
    PetabParameter,
    PetabPeriod,
    PetabExperiment,
    PetabObservable,
    PetabMeasurement,
    PetabProblem,
)
