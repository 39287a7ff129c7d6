"""A periodic curve fitted to samples, with an envelope, a baseline and a phase that may wander."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaimodels.analysis.timeseries import spacing_of, variance_inflation, wrapped
from simulators.arrays import Floats

HARMONICS = 10
_PHASES = np.arange(960) / 960


@dataclass(frozen=True)
class Wave:
    """``baseline + exp(−decay · share) · shape(turns)``, where `share` runs from −½ to ½."""

    times: Floats
    turns: Floats
    """The phase at each time, in cycles."""
    period: float
    period_se: float
    decay: float
    decay_se: float
    coefficients: Floats
    """Of the cosine and the sine of each harmonic."""
    covariance: Floats
    baseline: Floats
    periodic: Floats
    residuals: Floats
    freedom: float
    """How many independent residuals are left."""

    @property
    def harmonics(self) -> int:
        return len(self.coefficients) // 2

    @property
    def powers(self) -> Floats:
        return (self.coefficients.reshape(-1, 2) ** 2).sum(axis=1)

    @property
    def cycles(self) -> float:
        """How many the samples cover."""
        return float((np.ptp(self.times) + spacing_of(self.times)) / self.period)

    @property
    def samples_per_cycle(self) -> float:
        return self.period / spacing_of(self.times)

    @property
    def scatter(self) -> float:
        return float(self.residuals.std())

    @property
    def variance(self) -> float:
        """Of the noise, of which the fit has taken up a part."""
        size = len(self.residuals)
        return self.scatter**2 * size / max(1, size - len(self.coefficients) - 4)

    @property
    def white_noise(self) -> float:
        """The part of the scatter that neighbouring residuals do not share."""
        return float(np.diff(self.residuals, 2).std() / 6**0.5)

    @property
    def envelope(self) -> Floats:
        return np.exp(-self.decay * ((self.times - self.times[0]) / np.ptp(self.times) - 0.5))

    def in_units(self, level: float, unit: float) -> "Wave":
        """The wave of ``level + unit · values``."""
        scaled = {
            name: unit * vars(self)[name] for name in ("coefficients", "periodic", "residuals")
        }
        baseline = level + unit * self.baseline
        return replace(self, baseline=baseline, covariance=unit**2 * self.covariance, **scaled)

    @cached_property
    def shape(self) -> Floats:
        """One cycle, from phase 0, in the middle of the trace."""
        return harmonics_at(_PHASES, self.harmonics) @ self.coefficients

    @property
    def amplitude(self) -> float:
        return float(np.ptp(self.shape))

    @property
    def peak_phase(self) -> float:
        return float(_PHASES[self.shape.argmax()])

    @property
    def trough_phase(self) -> float:
        return float(_PHASES[self.shape.argmin()])

    def at(self, times: Floats) -> Floats:
        """The curve, at times within the trace."""
        shares = (times - self.times[0]) / np.ptp(self.times) - 0.5
        shape = np.interp(np.interp(times, self.times, self.turns), _PHASES, self.shape, period=1)
        return np.interp(times, self.times, self.baseline) + np.exp(-self.decay * shares) * shape

    def first_peak(self) -> tuple[float, float]:
        """Its time and error, from that of the phase in mid-trace and that of the period."""
        # Harmonic k of the slope has the coefficients (k·sine, −k·cosine).
        orders = 2 * np.pi * np.repeat(np.arange(1, self.harmonics + 1), 2)
        waves = harmonics_at(np.array([self.peak_phase]), self.harmonics)[0]
        derivatives = orders * (waves.reshape(-1, 2)[:, ::-1] * [-1, 1]).ravel()
        bend = (orders**2 * waves) @ self.coefficients
        shift = np.clip(derivatives @ self.coefficients / bend, -_PHASES[1], _PHASES[1])
        phase_se = min(0.25, np.sqrt(derivatives @ self.covariance @ derivatives) / abs(bend))
        time = float(next(iter(self.times_at(self.peak_phase + shift)), np.nan))
        turns_away = (self.times.mean() - time) / self.period
        return time, float(np.hypot(phase_se * self.period, turns_away * self.period_se))

    def times_at(self, phase: float) -> Floats:
        """Each time within the trace at which the curve is at this phase."""
        turns = np.arange(np.ceil(self.turns[0] - phase), self.turns[-1] - phase) + phase
        return np.interp(turns, self.turns, self.times)

    def shape_measures(self) -> dict[str, float]:
        """Errors are half the range as the coefficients move by one error along each axis."""
        sizes, axes = np.linalg.eigh(self.covariance)
        moves = harmonics_at(_PHASES, self.harmonics) @ (axes * np.sqrt(np.maximum(sizes, 0)))
        up, down = (self.shape[:, None] + sign * moves for sign in (1, -1))
        rises = [_PHASES[each.argmax(axis=0)] - _PHASES[each.argmin(axis=0)] for each in (up, down)]
        rise = (self.peak_phase - self.trough_phase) % 1
        rise_se = np.linalg.norm(wrapped(rises[0] - rises[1])) / 2 * self.period
        return {
            "amplitude": self.amplitude,
            "amplitude_se": float(np.linalg.norm(np.ptp(up, axis=0) - np.ptp(down, axis=0)) / 2),
            "t_phosphorylation": rise * self.period,
            "t_phosphorylation_se": float(np.hypot(rise_se, rise * self.period_se)),
            "t_dephosphorylation": (1 - rise) * self.period,
            "t_dephosphorylation_se": float(np.hypot(rise_se, (1 - rise) * self.period_se)),
        }


def harmonics_at(turns: Floats, count: int) -> Floats:
    waves = np.cumprod(np.repeat(np.exp(2j * np.pi * turns)[:, None], count, axis=1), axis=1)
    return waves.view(np.float64)


def fit_wave(
    times: Floats, values: Floats, turns: Floats, harmonics: int, slow: Floats, is_steady: bool
) -> Wave:
    """Least squares on the baseline's axes, `slow`. A steady clock's period is refined too."""
    span = np.ptp(times)
    shares = (times - times[0]) / span - 0.5
    harmonics = max(1, min(harmonics, len(times) // 5))
    orders, size = np.arange(1, harmonics + 1), 2 * harmonics
    # Harmonics that the samples cannot tell apart go to the lowest, and stay finite.
    ridge = np.append(1e-3 * np.repeat(orders**2, 2), np.full(slow.shape[1] + 2, 1e-9))

    def solve(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
        inverse = np.linalg.inv(columns.T @ columns + np.diag(ridge[: columns.shape[1]]))
        return inverse @ (columns.T @ target), inverse

    extra = decay = 0.0  # `extra` is in cycles over the whole trace
    for remaining in reversed(range(20)):
        waves = harmonics_at(turns + extra * shares, harmonics) * np.exp(-decay * shares)[:, None]
        weights = solve(np.hstack([waves, slow]), values)[0]
        periodic, baseline = waves @ weights[:size], slow @ weights[size:]
        pairs = weights[:size].reshape(-1, 2)
        slope = waves @ (2 * np.pi * orders[:, None] * pairs[:, ::-1] * [1, -1]).ravel()
        # The ridge is the prior that a harmonic falls as its order, weighed against the noise.
        unexplained = (values - periodic - baseline).var() / max(periodic.var(), 1e-12)
        ridge[:size] = np.clip(unexplained, 1e-3, 0.1) * np.repeat(orders**2, 2)
        changes = [-shares * periodic, shares * slope * is_steady]
        steps, inverse = solve(np.column_stack([waves, slow, *changes]), values)
        # A step that is small beside its error gains nothing.
        errors = np.sqrt(np.abs(np.diag(inverse)[-2:]) * (values - periodic - baseline).var())
        if (np.abs(steps[-2:]) < np.maximum(1e-4, errors / 10)).all() or not remaining:
            break
        decay += np.clip(steps[-2], -1, 1)
        extra += np.clip(steps[-1], -0.25 / harmonics, 0.25 / harmonics)
    residuals = values - periodic - baseline
    period = span / (np.ptp(turns) + extra)
    # Residuals that are alike count for fewer; but each cycle has an amplitude and a phase.
    alike = np.clip(variance_inflation(residuals), 1, max(1, period / spacing_of(times) / 2))
    freedom = max(1, len(times) - len(ridge))
    covariance = inverse * (residuals @ residuals) / freedom * alike
    errors = np.sqrt(np.abs(np.diag(covariance)))
    return Wave(
        times,
        turns + extra * shares,
        float(period),
        float(errors[-1] * period**2 / span),
        float(decay),
        float(errors[-2]),
        weights[:size],
        covariance[:size, :size],
        baseline,
        periodic,
        residuals,
        float(freedom / alike),
    )
