"""The variants of a comparison: its models, along every axis but the one that is scanned."""

import xarray as xr

from kaimodels.simulation.axes import DEFAULT, NONE
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.points import axes_of, dimensions_of, points, text_of


def scanned_range(rhythms: xr.Dataset) -> tuple[str, float, float]:
    """The parameter, with its first and last value."""
    over = axes_of(rhythms)[0]
    return over, rhythms[over].values[0], rhythms[over].values[-1]


def variant_dimensions(rhythms: xr.Dataset) -> list[str]:
    return [name for name in dimensions_of(rhythms) if name != axes_of(rhythms)[0]]


def scans_of(rhythms: xr.Dataset) -> list[xr.Dataset]:
    return list(points(rhythms, variant_dimensions(rhythms)))


def variant_name(scan: xr.Dataset) -> str:
    """As the command line would take it."""
    choices = {name: text_of(scan[name].item()) for name in axes_of(scan)[1:]}
    edits = [
        f"without={n}" if v == NONE else f"{n}={v}" for n, v in choices.items() if v != DEFAULT
    ]
    label = str(scan[MODEL].item())
    return f"{label}{',' if ':' in label else ':'}{','.join(edits)}" if edits else label
