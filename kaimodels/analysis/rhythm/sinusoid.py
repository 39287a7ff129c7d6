"""The sinusoid about a level that fits samples best: what can be said of a cycle or two."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from kaimodels.analysis.oscillation.samples import RESOLUTION
from kaimodels.analysis.waves import binned, memory_of, spacing_of
from simulators.arrays import Floats

_TRIALS_PER_CYCLE, _MOST_CYCLES = 10, 100
_LEAST_SAMPLES_PER_CYCLE = 3


@dataclass(frozen=True)
class Sinusoid:
    level: float
    measures: dict[str, float]
    """Period, amplitude and first peak, with their errors."""
    chance: float
    """That noise about a level would fit as well, at any of the periods tried."""

    def at(self, times: Floats) -> Floats:
        period, amplitude, peak = (self.measures[n] for n in ("period", "amplitude", "peak_time"))
        return self.level + amplitude / 2 * np.cos(2 * np.pi * (times - peak) / period)


def fit_sinusoid(times: Floats, values: Floats, period: float | None = None) -> Sinusoid | None:
    """None if the samples do not fix one. Without a `period`, they must span a whole cycle."""
    is_free, unknowns = period is None, 3 + (period is None)
    if len(np.unique(times)) <= unknowns or np.ptp(values) <= RESOLUTION * np.abs(values).max():
        return None
    since, trials = times - times[0], 1.0
    if period is None:
        trials = min(_MOST_CYCLES, since[-1] / spacing_of(times) / _LEAST_SAMPLES_PER_CYCLE)
        if not (period := _best_period(since, values, trials)):
            return None
    columns = _columns(since, period)
    (cosine, sine, level), left = _solved(columns, values)
    slope = (cosine * columns[:, 1] - sine * columns[:, 0]) * 2 * np.pi * since / period**2
    columns = np.column_stack([columns, slope])[:, :unknowns]
    scales, radius = np.linalg.norm(columns, axis=0), np.hypot(cosine, sine)
    if scales.min() < 1e-6 * scales[2] * min(1, radius) or np.linalg.cond(columns / scales) > 1e6:
        return None
    # Residuals that are alike count for fewer.
    freedom = len(times) - unknowns
    variance = left @ left / freedom * memory_of(left)
    covariance = variance * np.linalg.inv(columns.T @ columns)
    peak = np.arctan2(sine, cosine) / (2 * np.pi) % 1
    per_turn = period / (2 * np.pi * radius**2)
    measures = {
        "period": (period, [0, 0, 0, 1]),
        "amplitude": (2 * radius, [2 * cosine / radius, 2 * sine / radius, 0, 0]),
        "peak_time": (times[0] + peak * period, [-sine * per_turn, cosine * per_turn, 0, peak]),
    }
    result: dict[str, float] = {}
    for name, (value, slopes) in measures.items():
        along = np.array(slopes[:unknowns])
        result |= {name: float(value), f"{name}_se": float(np.sqrt(along @ covariance @ along))}
    if not is_free:
        result["period_se"] = np.nan
    ratio = (values.var() * len(values) - left @ left) / 2 / max(variance, 1e-300)
    # Searching a band is worth about three independent trials for each cycle of its width.
    chance = special.fdtrc(2, freedom, ratio) * (3 * trials if is_free else 1)
    return Sinusoid(float(level), result, float(min(1, chance)))


def _best_period(since: Floats, values: Floats, most_cycles: float) -> float | None:
    span = since[-1]
    since, values = binned(since, values, span / _MOST_CYCLES / 10)

    def misfit(cycles: float) -> float:
        left = _solved(_columns(since, span / cycles), values)[1]
        return float(left @ left)

    grid = np.arange(0.5, most_cycles, 1 / _TRIALS_PER_CYCLE)
    best = int(np.argmin([misfit(each) for each in grid]))
    if not 0 < best < len(grid) - 1:
        return None
    bounds = (grid[best - 1], grid[best + 1])
    cycles = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-9}).x
    return float(span / cycles) if span + spacing_of(since) >= span / cycles else None


def _columns(since: Floats, period: float) -> Floats:
    angles = 2 * np.pi * since / period
    return np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(since))])


def _solved(columns: Floats, values: Floats) -> tuple[Floats, Floats]:
    weights: Floats = np.asarray(np.linalg.lstsq(columns, values)[0], float)
    return weights, values - columns @ weights
