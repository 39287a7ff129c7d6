"""`cycles`: how single agents go round their cycle, simulated or exact."""

from collections.abc import Iterable

import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.cycles.exact import exact_cycles
from kaimodels.analysis.cycles.simulated import simulated_cycles
from kaimodels.analysis.options import RunOptions
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, positive
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.tracking import tracking_request

DEFAULT_PHASES = (0.0, 0.2, 0.4, 0.6, 0.8)


def cycles(
    model: ModelSource,
    until: float | None = None,
    *,
    exact: bool = False,
    phases: Iterable[float] = DEFAULT_PHASES,
    output: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The times between an agent's declared marks, and its states at the switches.

    Where the population has a rhythm, a simulation also gives occupancy and net flux at `phases`,
    which are shares of the time from trough to trough. By default it runs for 100 periods, or for
    50,000 cycles of agents if that takes longer.

    With `exact`, all comes from the Markov chain of one agent, for models whose agents never meet.
    """
    model = load(model)
    tracking_request(compiled(model))
    arguments: dict[str, object] = {"model": model, "exact": exact}
    if exact:
        if until is not None:
            raise InputError("An exact result comes from no run, so it takes no until.")
        result = exact_cycles(model)
    else:
        shares = conventions.distinct_values("phases", phases)
        if not all(0 <= share < 1 for share in shares):
            raise InputError("Phases are shares of a period, from 0 up to but not including 1.")
        options = RunOptions(output, "agents", volume, seed, progress=progress)
        clock = options.clock(model)
        with options.workers.bar(model.label) as show:
            result = simulated_cycles(
                clock, None if until is None else positive("until", until), shares, show
            )
        arguments |= {"until": until, "phases": shares, "output": output}
        arguments |= {"volume": clock.settings.volume, "seed": options.seed}
    about = {"plane": " ".join(model.tracking.plane if model.tracking else ())}
    return result.assign_attrs(provenance("cycles", [model], arguments) | about)
