"""`compare`: period robustness against phase response, for any set of models."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.compare.comparison import Comparison
from kaimodels.analysis.compare.courses import time_courses
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.measure import checked_pulse, prc
from kaimodels.analysis.scan.grid import Grid
from kaimodels.analysis.scan.measure import scan
from kaimodels.errors import whole
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable

DEFAULT_MODELS = ("vanzon", "rust", "paijmans")
DEFAULT_RUNS = 5


@cautions_once
@resumable
def compare(
    models: conventions.Models = DEFAULT_MODELS,
    *,
    over: Mapping[str, Iterable[float]] | None = None,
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

    By default the ATP fraction is scanned from 1 to 0.5, and pulsed to 0.4 for 6 h.
    """
    loaded = conventions.load_all(models)
    if over is None:
        conventions.require_input(loaded, "what to vary (--over NAME=V1,V2,… and --to NAME=VALUE)")
        over = {conventions.INPUT: conventions.INPUT_LEVELS}
    conventions.only_item("to scan", over)
    over = Grid.of(loaded, over).axes
    onsets = None if onsets is None else conventions.distinct_values("onsets", onsets)
    pulse = checked_pulse(loaded, to, duration)
    whole("runs", runs, most=sweeps.MAX_POINTS)
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    arguments: dict[str, object] = {"models": loaded, "over": over, "cycles": cycles}
    arguments |= {"pulse": pulse, "duration": duration, "onsets": onsets, "runs": runs}
    options = options.resumed("compare", arguments, seed)
    shared = vars(options)
    rhythms = scan(loaded, over, cycles=cycles, **shared)
    return Comparison(
        tuple(loaded),
        rhythms,
        prc(loaded, to, duration=duration, onsets=onsets, runs=runs, **shared),
        time_courses(loaded, rhythms, options),
    )
