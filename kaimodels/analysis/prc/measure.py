"""`prc`: how far a stimulus shifts the clock, by when in the cycle it comes."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis import sweeps
from kaimodels.analysis.free_running import Clock, are_noisy
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.curves import USUAL_ONSETS, Curve, curves_of
from kaimodels.analysis.prc.stimuli import DURATION, Stimuli, Strengths
from kaimodels.analysis.prc.tables import BY_CURVE, BY_VARIANT, OFF_CYCLE, transient_notes
from kaimodels.errors import InputError, KaimodelsError, warn, whole
from kaimodels.loading.sources import Models
from kaimodels.simulation.axes import Over, check_points, distinct_values
from kaimodels.simulation.grid import FAILURE, MODEL, Grid, reason_of
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable

DEFAULT_RUNS = 10
# Shifts are small against the noise of a model's usual volume.
VOLUME_FACTOR = 3
_EARLY = ("phase_advance", "phase_advance_sd", "phase_advance_se")


@cautions_once
@resumable
def prc(
    models: Models,
    to: Strengths | None = None,
    *,
    add: Strengths | None = None,
    duration: float | Iterable[float] | None = None,
    onsets: Iterable[float] | None = None,
    over: Over | None = None,
    parameter_sets: ParameterSets | None = None,
    runs: int = DEFAULT_RUNS,
    output: str | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Phase response curves, over `model`, any axes, and `onset`. An advance is positive.

    `phase_advance` is read soon after the stimulus, as in the paper. `lasting_advance` is the shift
    once ODEs are back on their cycle; it is NaN if they never are (`off_cycle`), or if stochastic.
    A warning points out a large difference. `resetting` is "weak", "strong" or "cannot tell". If a
    run fails, `failure` holds the reason.

    Args:
        to: parameters, and their values during the pulse; by default ``{"atp_fraction": 0.4}``.
            A list of values adds a dimension `to`.
        add: species, and the amounts put in at the onset. A list adds a dimension `add`.
        duration: by default 6, or a quarter of the period if that is far from 24. Infinity is a
            step that never ends. A list adds a dimension.
        onsets: times after a trough; by default a round step apart, which gives about 24 to the
            period, or 12 for stochastic models.
        over, parameter_sets: further axes, as in `scan`.
        runs: of a stochastic model, over which `phase_advance_sd` and `_se` are taken.
        volume: by default three times the model's own.
    """
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    grid = options.grid(models, over, parameter_sets)
    stimuli = Stimuli.of(grid.models, to, add, duration)
    others = ("onset", "lasting_advance", OFF_CYCLE, *stimuli.columns)
    grid = grid.beside([*_EARLY, *BY_VARIANT, *BY_CURVE, *others])
    asked = None if onsets is None else sorted(distinct_values("onsets", onsets))
    if asked and asked[0] < 0:
        raise InputError(f"Onsets count from a trough, so cannot be negative: {asked[0]:g}.")
    whole("runs", runs)
    arguments = grid.recorded | stimuli.recorded | {"onsets": asked, "runs": runs}
    options = options.resumed("prc", arguments, seed)
    clocks = stimulated_clocks(grid, stimuli, options, runs, asked)
    curves = curves_of(clocks, stimuli, asked, runs, options.workers)
    result = grid.spread(_dataset(curves, stimuli, asked))
    result = result.assign_attrs(provenance("prc", grid.models, arguments | options.recorded))
    for name, level in list(stimuli.each(1)[0].levels.items())[:1]:
        result.attrs |= {"parameter": name, "level": level}
    for note in transient_notes(result):
        warn(note)
    return result


def stimulated_clocks(
    grid: Grid, stimuli: Stimuli, options: RunOptions, runs: int, onsets: list[float] | None
) -> list[Clock | KaimodelsError]:
    """Once it is known that the stimuli suit them, and that the work is not too much."""
    count = len(onsets) if onsets else USUAL_ONSETS
    grid.check_size({"stimuli": stimuli.count, "onsets": count})
    clocks = options.clocks(grid, VOLUME_FACTOR, stimuli.checked)
    noisy = sum(are_noisy(clocks))
    copies = len(clocks) + (runs - 1) * noisy
    check_points(copies * stimuli.count * count, "curves × runs × onsets")
    return clocks


def _dataset(curves: list[Curve], stimuli: Stimuli, asked: list[float] | None) -> xr.Dataset:
    """Each clock has onsets of its own. One that failed before any has its reason at all."""
    onsets = asked or sorted({onset for each in curves for onset in each.onsets})
    shape = (len(curves) // stimuli.count, *map(len, stimuli.dimensions.values()))
    places, size = {onset: index for index, onset in enumerate(onsets)}, (len(curves), len(onsets))
    arrays: dict[str, Any] = {name: np.full(size, np.nan) for name in (*_EARLY, "lasting_advance")}
    arrays |= {OFF_CYCLE: np.zeros(size, bool), FAILURE: np.full(size, "", object)}
    outcomes: list[KaimodelsError | None] = []
    for index, curve in enumerate(curves):
        own = index, [places[onset] for onset in curve.onsets]
        errors = list(map(sweeps.first_error, curve.shifts))
        outcomes += errors or [curve.error]
        arrays[FAILURE][index] = reason_of(curve.error)
        arrays[FAILURE][own] = list(map(reason_of, errors))
        for name, values in curve.columns().items() if curve.shifts else ():
            arrays[name][own] = values
    firsts, by_curve = curves[:: stimuli.count], (MODEL, *stimuli.dimensions)
    by_onset = {
        n: ((*by_curve, "onset"), a.reshape(*shape, len(onsets))) for n, a in arrays.items()
    }
    variables: dict[str, Any] = {
        **{name: by_onset[name] for name in _EARLY},
        "oscillates": (MODEL, [bool(each.onsets) for each in firsts]),
        "period": (MODEL, [each.period for each in firsts]),
        DURATION: (MODEL, [each.stimulus.duration if each.stimulus else np.nan for each in firsts]),
        "too_short": (MODEL, [each.too_short for each in firsts]),
        **{name: by_onset[name] for name in ("lasting_advance", OFF_CYCLE)},
        **{name: (MODEL, [stimuli.values[name]] * len(firsts)) for name in stimuli.columns},
        **{n: (by_curve, np.reshape([vars(each)[n] for each in curves], shape)) for n in BY_CURVE},
    }
    if sweeps.report_failures(outcomes):
        dimensions, reasons = by_onset[FAILURE]
        variables[FAILURE] = dimensions, reasons.astype(str)
    variables = {name: each for name, each in variables.items() if name not in stimuli.dimensions}
    return xr.Dataset(variables, {**stimuli.dimensions, "onset": np.array(onsets, dtype=float)})
