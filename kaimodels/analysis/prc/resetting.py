"""Weak or strong resetting: Winfree's types 1 and 0.

As the onset goes once round the cycle, the phase after the stimulus does so too if resetting is
weak. If it is strong, that phase comes back without going round.
"""

from collections.abc import Callable

import numpy as np

from kaimodels.analysis.timeseries import wrapped
from simulators.arrays import Floats

WEAK, STRONG, UNKNOWN = "weak", "strong", "cannot tell"
# In turns. Past a half, a step would be counted the wrong way round.
_WIDEST_GAP, _CLEAR_STEP = 1 / 4, 1 / 3
_MOST_PROBES = 12


def resetting(
    onsets: Floats, advances: Floats, errors: Floats, probe: Callable[[float], float] | None = None
) -> str:
    """All are in turns. `probe` gives the advance at a further onset, to look into a steep step."""
    order = np.argsort(onsets % 1)
    onsets, advances, errors = onsets[order] % 1, advances[order], np.nan_to_num(errors[order])
    for _ in range(_MOST_PROBES + 1):
        gaps = np.diff(onsets, append=onsets[0] + 1)
        if np.isnan(advances).any() or gaps.max() > _WIDEST_GAP * 1.1:
            break
        steps = wrapped(gaps + np.diff(advances, append=advances[0]))
        reach = np.abs(steps) + 2 * np.hypot(errors, np.roll(errors, -1))
        if reach.max() < _CLEAR_STEP:
            return {1: WEAK, 0: STRONG}.get(round(steps.sum()), UNKNOWN)
        if not probe:
            break
        place = int(reach.argmax())
        middle = onsets[place] + gaps[place] / 2
        onsets, advances, errors = (
            np.insert(each, place + 1, value)
            for each, value in ((onsets, middle), (advances, probe(middle % 1)), (errors, 0))
        )
    return UNKNOWN
