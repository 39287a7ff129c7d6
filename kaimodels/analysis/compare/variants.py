"""The variants of a comparison: its models, along every axis but the one that is scanned."""

import xarray as xr

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, TOO_SHORT, verdicts
from kaimodels.analysis.sweeps import failed
from kaimodels.display.tables import cell
from kaimodels.model.plain import bearing_on
from kaimodels.simulation.axes import DEFAULT, NONE
from kaimodels.simulation.grid import MODEL, SET, UNBUILT
from kaimodels.simulation.points import axes_of, dimensions_of, model_at, points, text_of
from kaimodels.simulation.provenance import arguments_of


def scanned_range(rhythms: xr.Dataset) -> tuple[str, float, float]:
    """The parameter, with its first and last value."""
    over = axes_of(rhythms)[0]
    return over, rhythms[over].values[0], rhythms[over].values[-1]


def variant_dimensions(rhythms: xr.Dataset) -> list[str]:
    return [name for name in dimensions_of(rhythms) if name != axes_of(rhythms)[0]]


def scans_of(rhythms: xr.Dataset) -> list[xr.Dataset]:
    return list(points(rhythms, variant_dimensions(rhythms)))


def variant_name(scan: xr.Dataset) -> str:
    """In the form of a model's edits."""
    names = [*arguments_of(scan)["over"], SET]
    choices = {
        n: text_of(scan[axis].item()) for n, axis in zip(names[1:], axes_of(scan)[1:], strict=False)
    }
    edits = [
        f"without={n}" if v == NONE else f"{n}={v}" for n, v in choices.items() if v != DEFAULT
    ]
    label = str(scan[MODEL].item())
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
    if not gaps and over not in bearing_on(model := model_at(scan), model.outputs):
        return f"does not use {over}"
    return "; ".join(gaps)


def gaps_in_response(curve: xr.Dataset) -> str:
    """Why its largest shifts are missing, or may be larger."""
    if not (verdict := str(verdicts(curve).item())) and failed(curve, "phase_advance").any():
        return f"the pulse {FAILED}"
    return verdict or ("" if curve["phase_advance"].count() else "the pulse stops it")
