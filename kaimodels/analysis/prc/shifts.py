"""How far a perturbed run is ahead of its control."""

from typing import TypeAlias

import numpy as np
from scipy import signal

from kaimodels.analysis import timeseries
from kaimodels.analysis.oscillation.cosinor import acrophase
from kaimodels.simulation.protocol import Pulse
from simulators.arrays import Floats

# An onset this share of a period before a trough counts as at that trough.
AT_TROUGH = 1e-3

Series: TypeAlias = tuple[Floats, Floats]
"""Times since a trough, and the output."""


def fitted_advance(control: Series, perturbed: Series, pulse: Pulse, period: float) -> float:
    """From sinusoids fitted to three cycles, starting one cycle after the pulse. In periods."""
    begin = pulse.start + pulse.duration + period
    phases = []
    for times, values in (control, perturbed):
        window = (times >= begin) & (times < begin + 3 * period)
        phases.append(acrophase(times[window], values[window], period))
    return float(timeseries.wrapped(phases[0] - phases[1]))


def trough_advance(control: Series, perturbed: Series, pulse: Pulse, period: float) -> float:
    """The control's second trough after the onset, minus the nearest perturbed one. In periods."""
    depth = 0.01 * np.ptp(control[1])
    troughs = []
    for times, values in (control, perturbed):
        apart = period / 2 / (times[1] - times[0])
        places = signal.find_peaks(-values, prominence=depth, distance=apart)[0]
        troughs.append(timeseries.refine_peaks(times, -values, places)[0])
    later = troughs[0][troughs[0] > pulse.start + AT_TROUGH * period][1:]
    # After a long pulse, the second trough would still lie within its direct effect.
    reference = later[later > pulse.start + pulse.duration + period / 2][0]
    gaps = reference - troughs[1][np.abs(reference - troughs[1]) < 0.75 * period]
    return float(gaps[np.abs(gaps).argmin()] / period) if len(gaps) else float("nan")
