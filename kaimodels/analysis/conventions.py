"""The names that clock models share, and the defaults that follow from them."""

from collections.abc import Iterable

import xarray as xr

from kaimodels.errors import InputError, unknown_name
from kaimodels.loading.model import Model
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.grid import FAILURE, UNBUILT

RHYTHM = "phosphorylation"
SEQUESTERED = "kaiA_sequestered"
INACTIVE = "inactive"
INPUT = "atp_fraction"
NO_RHYTHM = "no rhythm"
TOO_SHORT = "too short to tell"
FAILED = "failed"
NOT_LOCKED, UNDECIDED = "not locked", "undecided"

FULL_SEQUESTRATION = 0.99
INPUT_LEVELS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
PULSE_LEVEL, PULSE_DURATION = 0.4, 6.0
DAY_LEVEL: float = 0.9
NIGHT_LEVEL: float = 0.3
TRANSIENT_CYCLES = 10

_TIME_LABELS = {
    "time": "time",
    "period": "period",
    "period_sd": "spread of the period",
    "correlation_time": "correlation time",
    "peak_time": "time of the peak",
    "t_phosphorylation": "time from trough to peak",
    "t_dephosphorylation": "time from peak to trough",
    "t_sequestered": "time per cycle with KaiA sequestered",
    "t_cycle": "time for one cycle",
    "phase_advance": "phase advance",
}
_OTHER_LABELS = {
    "amplitude": "amplitude, peak minus trough",
    "flux": "share that cycles per period",
}


def verdicts(result: xr.Dataset, oscillates: xr.DataArray | None = None) -> xr.DataArray:
    """In words, why each entry has no measures; empty where it has them."""
    # Stored results may lack `too_short`.
    reasons = xr.where(result.get("too_short", False), TOO_SHORT, NO_RHYTHM)
    oscillates = result["oscillates"] if oscillates is None else oscillates
    if FAILURE in result:
        finer = [name for name in result[FAILURE].dims if name not in oscillates.dims]
        reasons = xr.where((result[FAILURE] != "").all(finer), FAILED, reasons)
        is_unbuilt = result[FAILURE].astype(str).str.startswith(UNBUILT.capitalize())
        reasons = xr.where(is_unbuilt.all(finer), UNBUILT, reasons)
    return xr.DataArray(xr.where(oscillates, "", reasons))


def measure_label(column: str, time_unit: str = "") -> str:
    """What an axis calls a column. `time_unit` is a suffix, as from `provenance.time_unit`."""
    return (
        _TIME_LABELS[column] + time_unit
        if column in _TIME_LABELS
        else _OTHER_LABELS.get(column, column)
    )


def rhythm_output(model: Model, output: str | None) -> str:
    """The output or observable to read the rhythm from."""
    known = [*model.outputs, *model.observables]
    obvious = [RHYTHM] if RHYTHM in known else list(declared_outputs(model)) or known
    name = output or model.defaults.rhythm or (obvious[0] if len(obvious) == 1 else None)
    if name is None:
        choices = ", ".join(known) or "it has no observables"
        raise InputError(
            f"Say which output of {model.label} shows the rhythm (output=, or --read): {choices}."
        )
    if name not in known:
        raise unknown_name("output", name, known, model.label)
    return name


def require_input(models: Iterable[Model], way_out: str) -> None:
    for model in models:
        if INPUT not in model.parameters:
            raise InputError(f"{model.label} has no {INPUT}, so say {way_out}.")
