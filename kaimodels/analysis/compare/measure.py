"""`compare`: period robustness against phase response, for any set of models."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from kaimodels.analysis import conventions
from kaimodels.analysis.compare.comparison import Comparison
from kaimodels.analysis.compare.courses import time_courses
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.measure import prc, stimulated_clocks
from kaimodels.analysis.prc.stimuli import Stimuli
from kaimodels.analysis.scan.measure import scan
from kaimodels.errors import InputError, whole
from kaimodels.loading.sources import Models
from kaimodels.simulation.axes import MAX_POINTS, PARAMETER, Over, distinct_values
from kaimodels.simulation.grid import Grid
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable

DEFAULT_MODELS = ("vanzon", "rust", "paijmans")
DEFAULT_RUNS = 5


@cautions_once
@resumable
def compare(
    models: Models = DEFAULT_MODELS,
    *,
    over: Over | None = None,
    parameter_sets: ParameterSets | None = None,
    to: Mapping[str, float] | None = None,
    duration: float | None = None,
    onsets: Iterable[float] | None = None,
    cycles: int | None = None,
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
) -> Comparison:
    """Run `scan` and `prc`, whose arguments these are, and set the two against each other.

    By default the ATP fraction is scanned from 1 to 0.5, and pulsed to 0.4 for 6 h. The first
    parameter in `over` is scanned in its place. Any other axis, such as a mechanism, makes variants
    that are compared as the models are.
    """
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    grid = options.grid(models, over, parameter_sets)
    if not grid.named(PARAMETER):
        conventions.require_input(
            grid.models, "what to vary (--over NAME=V1,V2,… and --to NAME=VALUE)"
        )
        usual = {conventions.INPUT: conventions.INPUT_LEVELS}
        grid = Grid.of(grid.models, usual | grid.over, grid.sets or None)
    grid = grid.led_by_a_parameter()
    variants = Grid(grid.models, dict(list(grid.over.items())[1:]), grid.sets)
    onsets = None if onsets is None else distinct_values("onsets", onsets)
    stimuli = Stimuli.of(grid.models, to, None, duration)
    if stimuli.dimensions:
        raise InputError("compare takes one pulse. For several strengths or durations, use prc.")
    whole("runs", runs, most=MAX_POINTS)
    # What `prc` would refuse, before the scan has run
    stimulated_clocks(variants, stimuli, options, runs, onsets)
    arguments = (
        grid.recorded | stimuli.recorded | {"cycles": cycles, "onsets": onsets, "runs": runs}
    )
    options = options.resumed("compare", arguments, seed)
    loaded, shared = grid.models, dict[str, Any](vars(options), parameter_sets=grid.sets or None)
    rhythms = scan(loaded, grid.over, cycles=cycles, **shared)
    return Comparison(
        tuple(loaded),
        rhythms,
        prc(loaded, to, duration=duration, onsets=onsets, over=variants.over, runs=runs, **shared),
        time_courses(grid, rhythms, options),
    )
