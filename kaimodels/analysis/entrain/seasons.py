"""How the peak of a locked clock follows the length of the day."""

import numpy as np
import xarray as xr

from simulators.arrays import Floats

DAY_FRACTION = "day_fraction"
SLOPES = ("phase_slope", "acrophase_slope", "acrophase_slope_se")


def seasonal_slopes(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Of straight lines through the day lengths that lock: 0 follows dawn, and 1 follows dusk."""
    given = [result[name] for name in (DAY_FRACTION, "phase", "acrophase", "acrophase_se")]
    found = xr.apply_ufunc(
        _slopes,
        *given,
        result["drive_period"],
        input_core_dims=[*[[DAY_FRACTION]] * len(given), []],
        output_core_dims=[[]] * len(SLOPES),
        vectorize=True,
    )
    return dict(zip(SLOPES, found, strict=True))


def unwrapped(peaks: Floats, days: Floats, period: float) -> Floats:
    """A peak that moves past dawn goes on from there.

    That is judged against midday, which is right for any clock between dawn's pace and dusk's.
    """
    known, since_midday = np.isfinite(peaks), peaks - days / 2
    since_midday[known] = np.unwrap(since_midday[known], period=period)
    return since_midday + days / 2


def _slopes(
    fractions: Floats, peaks: Floats, fitted: Floats, errors: Floats, period: float
) -> tuple[float, float, float]:
    if (locked := np.isfinite(peaks)).sum() < 2:
        return np.nan, np.nan, np.nan
    days = period * (fractions[locked] - fractions[locked].mean())
    weights = days / (days @ days)
    of_peak, of_fit = (weights @ unwrapped(each[locked], days, period) for each in (peaks, fitted))
    return of_peak, of_fit, float(np.linalg.norm(weights * errors[locked]))
