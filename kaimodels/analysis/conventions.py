"""The names that clock models share, and the defaults that follow from them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import xarray as xr

from kaimodels.analysis.sweeps import FAILURE, MAX_POINTS
from kaimodels.errors import InputError, at_most, finite, unknown_name
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model.plain import declared_outputs

RHYTHM = "phosphorylation"
SEQUESTERED = "kaiA_sequestered"
INACTIVE = "inactive"
INPUT = "atp_fraction"
NO_RHYTHM = "no rhythm"
TOO_SHORT = "too short to tell"
FAILED = "failed"

FULL_SEQUESTRATION = 0.99
INPUT_LEVELS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
PULSE_LEVEL, PULSE_DURATION = 0.4, 6.0
DAY_LEVEL: float = 0.9
NIGHT_LEVEL: float = 0.3
TRANSIENT_CYCLES = 10

_TIME_LABELS = {
    "time": "time",
    "period": "period",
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

Models: TypeAlias = ModelSource | Iterable[ModelSource]


def verdicts(result: xr.Dataset, oscillates: xr.DataArray | None = None) -> xr.DataArray:
    """In words, why each entry has no measures; empty where it has them."""
    # Stored results may lack `too_short`.
    reasons = xr.where(result.get("too_short", False), TOO_SHORT, NO_RHYTHM)
    oscillates = result["oscillates"] if oscillates is None else oscillates
    if FAILURE in result:
        finer = [name for name in result[FAILURE].dims if name not in oscillates.dims]
        reasons = xr.where((result[FAILURE] != "").all(finer), FAILED, reasons)
    return xr.DataArray(xr.where(oscillates, "", reasons))


def measure_label(column: str, time_unit: str = "") -> str:
    """What an axis calls a column. `time_unit` is a suffix, as from `provenance.time_unit`."""
    return (
        _TIME_LABELS[column] + time_unit
        if column in _TIME_LABELS
        else _OTHER_LABELS.get(column, column)
    )


def load_all(models: Models) -> list[Model]:
    if isinstance(models, str) or not isinstance(models, Iterable):
        return [load(models)]
    loaded = [load(each) for each in at_most(MAX_POINTS, "models", models)]
    if not loaded:
        raise InputError("Give at least one model.")
    return loaded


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


def distinct_values(name: str, values: Any) -> list[float]:
    """A number or several, as a list without repeats."""
    given = values if isinstance(values, Iterable) else [values]
    listed = [finite(name, each) for each in at_most(MAX_POINTS, f"values of {name}", given)]
    if not listed:
        raise InputError(f"Give at least one value for {name}.")
    return list(dict.fromkeys(listed))


def only_item(what: str, given: Mapping[str, object]) -> str:
    if len(given) != 1:
        raise InputError(f"Give one parameter {what}, not {', '.join(given) or 'none'}.")
    return next(iter(given))


def require_input(models: Iterable[Model], way_out: str) -> None:
    for model in models:
        if INPUT not in model.parameters:
            raise InputError(f"{model.label} has no {INPUT}, so say {way_out}.")
