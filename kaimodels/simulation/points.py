"""The points of a result that was made on a `Grid`: where each lies, and what it is called."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from kaimodels.display.tables import cell
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.axes import VOLUME
from kaimodels.simulation.grid import FAILURE, MODEL, SET, UNBUILT, Grid
from kaimodels.simulation.provenance import arguments_of, models_in
from simulators.arrays import floats

_MOST_REASONS = 4


def axes_of(result: xr.Dataset) -> list[str]:
    """Without `model`. Stored scans and runs may name them in other ways."""
    about, older = result.attrs, SET if SET in result.coords else ""
    if about.get("function") == "scan":
        older = about["parameter"]
    return [name for name in str(about.get("axes", older)).split(", ") if name]


def dimensions_of(result: xr.Dataset) -> list[str]:
    """Those that tell its variants apart."""
    return [*([MODEL] if MODEL in result.coords else []), *axes_of(result)]


def headings_of(result: xr.Dataset) -> list[str]:
    """Those dimensions, and the parameters of any sets."""
    return [*dimensions_of(result), *parameters_of_sets(result)]


def parameters_of_sets(result: xr.Dataset) -> list[str]:
    if SET not in result.dims:
        return []
    return [
        str(n)
        for n, each in result.coords.items()
        if each.dims == (SET,) and n not in (SET, FAILURE)
    ]


def varied(result: xr.Dataset, dimensions: Sequence[str]) -> list[str]:
    return [name for name in dimensions if result.sizes.get(name, 1) > 1]


def is_quantity(result: xr.Dataset, name: str) -> bool:
    """Whether a line can run along it, unlike mechanisms and what is only numbered."""
    return result[name].dtype.kind == "f"


def points(result: xr.Dataset, dimensions: Sequence[str]) -> Iterator[xr.Dataset]:
    """The result at every combination along these."""
    for index in itertools.product(*(range(result.sizes[name]) for name in dimensions)):
        yield result.isel(dict(zip(dimensions, index, strict=True)))


def text_of(value: Any) -> str:
    """Of a coordinate."""
    return cell(value, digits=6) if isinstance(value, float) else str(value)


def name_of(point: xr.Dataset, dimensions: Sequence[str] | None = None) -> str:
    """Such as "rust, kB = 0.2": where it lies along these, or else along all its axes."""
    names = dimensions_of(point) if dimensions is None else dimensions
    texts = {name: text_of(point[name].item()) for name in names}
    return ", ".join(text if name == MODEL else f"{name} = {text}" for name, text in texts.items())


def axis_label(result: xr.Dataset, name: str) -> str:
    models = models_in(arguments_of(result))
    units = {model.parameters[name].unit for model in models if name in model.parameters}
    units = units or ({"µm³"} if name == VOLUME else set())
    return f"{name} ({next(iter(units))})" if len(units) == 1 and all(units) else name


def failure_note(result: xr.Dataset) -> str:
    found = result[FAILURE].values.ravel() if FAILURE in result.variables else ()
    first_of_kind: dict[str, str] = {}
    for reason in filter(None, dict.fromkeys(found)):
        # Those of one cause differ only in a time or a value.
        first_of_kind.setdefault("".join(filter(str.isalpha, reason)), reason)
    kinds = list(first_of_kind.values())
    if len(kinds) == 1 and not kinds[0].startswith(UNBUILT.capitalize()):
        return f"The first failure: {kinds[0]}"
    more = [f"The column '{FAILURE}' has the rest."] if kinds[_MOST_REASONS:] else []
    return "\n\n".join([*kinds[:_MOST_REASONS], *more])


def models_of(result: xr.Dataset) -> dict[str, Model]:
    """By label, those that no selection has taken away."""
    models = models_in(arguments_of(result))
    known = dict(zip(labels(models), models, strict=True))
    kept = result[MODEL].values.ravel() if MODEL in result.coords else known
    return {label: known[label] for label in kept if label in known} or known


def grid_of(arguments: Mapping[str, Any]) -> Grid:
    """From what a result records."""
    over = {name: list(values) for name, values in (arguments.get("over") or {}).items()}
    sets = {name: floats(each) for name, each in (arguments.get("parameter_sets") or {}).items()}
    return Grid(models_in(arguments), over, sets)


def places_of(point: xr.Dataset, grid: Grid) -> list[Sequence[int]]:
    """Along each dimension of the grid: the point's place, or all if it has lost that label."""
    places: list[Sequence[int]] = []
    for name, values in zip([MODEL, *axes_of(point)], grid.coordinates.values(), strict=False):
        own = point[name].values.tolist() if name in point.coords else None
        places.append([values.index(own)] if own in values else range(len(values)))
    return places + [range(size) for size in grid.shape[len(places) :]]


def model_at(point: xr.Dataset) -> Model:
    """With the mechanisms and values that it has there."""
    grid = grid_of(arguments_of(point))
    return grid.variant([each[0] for each in places_of(point, grid)]).model
