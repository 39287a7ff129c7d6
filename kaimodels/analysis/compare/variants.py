"""The variants of a comparison: its models, along every axis but the one that is scanned."""

import xarray as xr

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, TOO_SHORT, verdicts
from kaimodels.analysis.prc.tables import stimuli_of
from kaimodels.analysis.sweeps import failed
from kaimodels.display.tables import cell
from kaimodels.model.plain import bearing_on
from kaimodels.simulation.axes import NONE
from kaimodels.simulation.grid import SET, UNBUILT
from kaimodels.simulation.points import (
    axes_of,
    dimensions_of,
    grid_of,
    model_at,
    models_of,
    points,
    text_of,
)
from kaimodels.simulation.provenance import arguments_of

UNUSED = "does not use"


def scanned_range(rhythms: xr.Dataset) -> tuple[str, float, float]:
    """The parameter, with its first and last value."""
    over = axes_of(rhythms)[0]
    return over, rhythms[over].values[0], rhythms[over].values[-1]


def variant_dimensions(rhythms: xr.Dataset) -> list[str]:
    return [name for name in dimensions_of(rhythms) if name != axes_of(rhythms)[0]]


def scans_of(rhythms: xr.Dataset) -> list[xr.Dataset]:
    return list(points(rhythms, variant_dimensions(rhythms)))


def variant_name(scan: xr.Dataset) -> str:
    """In the form of a model's edits: all that its label does not say."""
    ((label, model),) = models_of(scan).items()
    over, *others = grid_of(arguments_of(scan)).over
    # Its pulses start from this value, whatever is scanned.
    is_set = over in dict(model.changes) and not model.alias and f"{over}=" not in label
    edits = [f"{over}={model.values[over]:g}"] if is_set and over in model.values else []
    for name, axis in zip([*others, SET], axes_of(scan)[1:], strict=False):
        value, own = text_of(scan[axis].item()), model.mechanisms.get(name)
        if not own or value != (own.chosen or NONE):
            edits.append(f"without={name}" if value == NONE else f"{name}={value}")
    return f"{label}{',' if ':' in label else ':'}{','.join(edits)}" if edits else label


def gaps_in_scan(scan: xr.Dataset) -> str:
    """Why its change of period is missing, or says nothing of its robustness."""
    over = axes_of(scan)[0]
    levels, found = scan[over].values, verdicts(scan).values
    gaps = [
        verdict if at.all() else f"{verdict} at {', '.join(map(cell, levels[at]))}"
        for verdict in (NO_RHYTHM, TOO_SHORT, FAILED, UNBUILT)
        if (at := found == verdict).any()
    ]
    return "; ".join(gaps) or _unused(scan, [over])


def gaps_in_response(curve: xr.Dataset) -> str:
    """Why its largest shifts are missing, may be larger, or say nothing."""
    if verdict := str(verdicts(curve).item()):
        return verdict
    if failed(curve, "phase_advance").any():
        return f"the pulse {FAILED}"
    if not curve["phase_advance"].count():
        return "the pulse stops it"
    return _unused(curve, list(stimuli_of(curve).to))


def _unused(point: xr.Dataset, parameters: list[str]) -> str:
    model = model_at(point)
    is_used = bearing_on(model, model.outputs).intersection(parameters)
    return "" if is_used else f"{UNUSED} {' or '.join(parameters)}"
