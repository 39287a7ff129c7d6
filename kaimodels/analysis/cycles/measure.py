"""`cycles`: how single agents go round their cycle, simulated or exact."""

from collections.abc import Iterable
from concurrent.futures import Executor

import xarray as xr

from kaimodels.analysis.cycles.exact import exact_cycles
from kaimodels.analysis.cycles.simulated import simulated_cycles
from kaimodels.analysis.options import RunOptions
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, UnsupportedError, positive, unknown_name
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.axes import distinct_values
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import DEFAULT_RTOL, METHODS
from kaimodels.simulation.tracking import tracking_request
from kaimodels.support.cautions import cautions_once

DEFAULT_PHASES = (0.0, 0.2, 0.4, 0.6, 0.8)


@cautions_once
def cycles(
    model: ModelSource,
    until: float | None = None,
    *,
    exact: bool = False,
    phases: Iterable[float] = DEFAULT_PHASES,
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
    """The times between an agent's declared marks, and its states at the switches.

    Where the population has a rhythm, a simulation also gives occupancy and net flux at `phases`,
    which are shares of the time from trough to trough. By default it runs for 100 periods, or for
    50,000 cycles of agents if that takes longer. The `method` can only be "agents"; `rtol` and
    `atol` serve the search for the period in the ODEs, if the model declares none.

    With `exact`, all comes from the Markov chain of one agent, for models whose agents never meet.
    It holds at any volume and for any seed, so the options of a run have no effect.
    """
    model = load(model)
    tracking_request(compiled(model))
    arguments: dict[str, object] = {"model": model, "exact": exact}
    if exact:
        if until is not None:
            raise InputError("An exact result comes from no run, so it takes no until.")
        result = exact_cycles(model)
    else:
        shares = distinct_values("phases", phases)
        if not all(0 <= share < 1 for share in shares):
            raise InputError("Phases are shares of a period, from 0 up to but not including 1.")
        if method not in (None, *METHODS):
            raise unknown_name("method", str(method), METHODS)
        if method not in (None, "agents"):
            raise UnsupportedError(
                f"Under '{method}' molecules have no identity, and so no cycles. Use 'agents', or "
                "`scan` for the rhythm of the population."
            )
        options = RunOptions(output, "agents", volume, seed, rtol, atol, jobs, executor, progress)
        clock = options.clock(model)
        until = None if until is None else positive("until", until)
        result = simulated_cycles(clock, until, shares, options.workers)
        arguments |= {"until": until, "phases": shares, **options.recorded}
        arguments |= {"volume": clock.settings.volume}
    about = {"plane": " ".join(model.tracking.plane if model.tracking else ())}
    return result.assign_attrs(provenance("cycles", [model], arguments) | about)
