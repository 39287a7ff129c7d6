"""The measures of a rhythm: period, amplitude, the two phases, flux and sequestration."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from kaimodels.analysis import conventions
from kaimodels.analysis.oscillation.detection import Detection
from kaimodels.analysis.oscillation.precision import PRECISION, precision_of
from kaimodels.analysis.timeseries import standard_error
from simulators.arrays import Floats, floats

MEASURES = (
    "period",
    "amplitude",
    "t_phosphorylation",
    "t_dephosphorylation",
    "flux",
    "t_sequestered",
)
ERRORS = tuple(f"{name}_se" for name in MEASURES)
OF_PRECISION = tuple(each for name in PRECISION for each in (name, f"{name}_se"))
COLUMNS = (*MEASURES, "oscillates", *ERRORS, "too_short", *OF_PRECISION)

Measures: TypeAlias = dict[str, float | bool]


def measured(values: Mapping[str, float] | None = None, *, too_short: bool = False) -> Measures:
    """Every column. With no values there is no rhythm, unless it was too short to tell."""
    blank: Measures = dict.fromkeys(COLUMNS, np.nan)
    numbers = {name: float(value) for name, value in (values or {}).items()}
    return blank | numbers | {"oscillates": bool(values), "too_short": too_short}


def running_totals(
    times: Floats, series: Mapping[str, Floats], carried: Floats | None, threshold: float
) -> dict[str, Floats]:
    """What is measured per cycle, summed up to each time. `carried` is the sum for `flux`."""
    totals = {} if carried is None else {"flux": carried}
    if conventions.SEQUESTERED in series:
        is_full = floats(series[conventions.SEQUESTERED] > threshold)
        trapezoids = np.diff(times) * (is_full[1:] + is_full[:-1]) / 2
        totals["t_sequestered"] = np.cumsum(np.append(0, trapezoids))
    return totals


def of_samples(detection: Detection, times: Floats, totals: Mapping[str, Floats]) -> Measures:
    if detection.wave is None:
        return measured(too_short=detection.too_short)
    wave, cycles = detection.wave, detection.cycles
    values = {"period": wave.period, "period_se": wave.period_se} | precision_of(wave, cycles)
    per_cycle = {}
    if cycles:
        per_cycle["amplitude"] = cycles.amplitudes
        per_cycle["t_phosphorylation"] = cycles.peak_times[1:] - cycles.trough_times
        per_cycle["t_dephosphorylation"] = cycles.trough_times - cycles.peak_times[:-1]
    else:
        values |= wave.shape_measures()
    for name, total in totals.items():
        # A cycle that lacks samples says nothing of what happened in it.
        fences = wave.times_at(wave.peak_phase)
        widest = np.maximum.reduceat(
            np.diff(times, append=times[-1]), np.searchsorted(times, fences)
        )
        amounts = np.diff(np.interp(fences, times, total))
        per_cycle[name] = amounts[widest[:-1] < wave.period / 4]
    for name, each in per_cycle.items():
        if len(each):
            values |= {name: each.mean(), f"{name}_se": standard_error(each)}
    return measured(values)
