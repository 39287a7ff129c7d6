"""The cosinor fit: a sinusoid about a level, the MESOR, by least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from kaimodels.analysis.timeseries import RESOLUTION, binned, spacing_of, variance_inflation
from simulators.arrays import Floats

_TRIALS_PER_CYCLE, _MOST_CYCLES = 10, 100
_LEAST_SAMPLES_PER_CYCLE = 3


def phasor_weights(turns: Floats, weights: Floats | None = None) -> np.ndarray:
    """The fit at given phases, in cycles, as a matrix that takes samples to two complex numbers.

    The first has the amplitude of the sinusoid, and the angle of its peak. The second is the MESOR.
    With `weights`, each row of `turns` is a fit of its own.
    """
    roots = (np.ones(len(turns)) if weights is None else np.sqrt(weights))[..., None]
    inverse = np.linalg.pinv(_columns(turns) * roots) * roots.swapaxes(-1, -2)
    cosine, sine, mesor = np.moveaxis(inverse, -2, 0)
    return np.array([cosine + 1j * sine, mesor])


def acrophase(times: Floats, values: Floats, period: float) -> Any:
    """When the fit peaks, as a share of the period after time zero. `values` may have rows."""
    return np.angle(values @ phasor_weights(times / period)[0]) / (2 * np.pi)


@dataclass(frozen=True)
class Cosinor:
    mesor: float
    measures: dict[str, float]
    """Period, amplitude and first peak, with their errors."""
    p_value: float
    """The chance that noise about a level would fit as well, at any of the periods tried."""

    def at(self, times: Floats) -> Floats:
        period, amplitude, peak = (self.measures[n] for n in ("period", "amplitude", "peak_time"))
        return self.mesor + amplitude / 2 * np.cos(2 * np.pi * (times - peak) / period)


def fit_cosinor(times: Floats, values: Floats, period: float | None = None) -> Cosinor | None:
    """None if the samples do not fix one. Without a `period`, they must span a whole cycle."""
    is_free, unknowns = period is None, 3 + (period is None)
    if len(np.unique(times)) <= unknowns or np.ptp(values) <= RESOLUTION * np.abs(values).max():
        return None
    since, trials = times - times[0], 1.0
    if period is None:
        trials = min(_MOST_CYCLES, since[-1] / spacing_of(times) / _LEAST_SAMPLES_PER_CYCLE)
        if not (period := _best_period(since, values, trials)):
            return None
    columns = _columns(since / period)
    (cosine, sine, level), left = _fitted(since / period, values)
    by_period = (cosine * columns[:, 1] - sine * columns[:, 0]) * 2 * np.pi * since / period**2
    columns = np.column_stack([columns, by_period])[:, :unknowns]
    scales, radius = np.linalg.norm(columns, axis=0), np.hypot(cosine, sine)
    if scales.min() < 1e-6 * scales[2] * min(1, radius) or np.linalg.cond(columns / scales) > 1e6:
        return None
    # Residuals that are alike count for fewer.
    freedom = len(times) - unknowns
    variance = left @ left / freedom * variance_inflation(left)
    covariance = variance * np.linalg.inv(columns.T @ columns)
    peak = np.arctan2(sine, cosine) / (2 * np.pi) % 1
    per_turn = period / (2 * np.pi * radius**2)
    measures = {
        "period": (period, [0, 0, 0, 1]),
        "amplitude": (2 * radius, [2 * cosine / radius, 2 * sine / radius, 0, 0]),
        "peak_time": (times[0] + peak * period, [-sine * per_turn, cosine * per_turn, 0, peak]),
    }
    result: dict[str, float] = {}
    for name, (value, gradient) in measures.items():
        along = np.array(gradient[:unknowns])
        result |= {name: float(value), f"{name}_se": float(np.sqrt(along @ covariance @ along))}
    if not is_free:
        result["period_se"] = np.nan
    ratio = (values.var() * len(values) - left @ left) / 2 / max(variance, 1e-300)
    # Searching a band is worth about three independent trials for each cycle of its width.
    p_value = scipy.special.fdtrc(2, freedom, ratio) * (3 * trials if is_free else 1)
    return Cosinor(float(level), result, float(min(1, p_value)))


def _best_period(since: Floats, values: Floats, most_cycles: float) -> float | None:
    span = since[-1]
    since, values = binned(since, values, span / _MOST_CYCLES / 10)

    def misfit(cycles: float) -> float:
        left = _fitted(since * cycles / span, values)[1]
        return float(left @ left)

    grid = np.arange(0.5, most_cycles, 1 / _TRIALS_PER_CYCLE)
    best = int(np.argmin([misfit(each) for each in grid]))
    if not 0 < best < len(grid) - 1:
        return None
    bounds = (grid[best - 1], grid[best + 1])
    cycles = scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-9}).x
    return float(span / cycles) if span + spacing_of(since) >= span / cycles else None


def _columns(turns: Floats) -> Floats:
    angles = 2 * np.pi * turns
    return np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)], axis=-1)


def _fitted(turns: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The coefficients of `_columns`, and the residuals."""
    phasor, mesor = phasor_weights(turns) @ values
    coefficients = np.array([phasor.real, phasor.imag, mesor.real])
    return coefficients, values - _columns(turns) @ coefficients
