"""The result of `simulate` as flat tables, and in a few readable lines."""

import math
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.grid import FAILURE, MODEL, SET
from kaimodels.simulation.points import dimensions_of, models_of, name_of, points, text_of
from kaimodels.simulation.provenance import arguments_of, seed_note
from kaimodels.simulation.sizes import COMPLEXES, SIZE

FUNCTION = "simulate"
_MOST_POINTS_SHOWN = 40


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    if "time" in result.dims:
        return result
    return expanded(result, ["time"], lambda v, _: "role" in v.attrs).transpose(..., "time")


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    series = result[[*series_of(result), "time"]]
    trace = flat(series if "run" in series.coords else series.assign_coords(run=0))
    if headings := _headings(result):
        names = [*headings, "run", "time", *series_of(result), FAILURE]
        trace = trace[[name for name in names if name in trace]]
    tables = {"trace": trace}
    if COMPLEXES in result:
        counts = result[[COMPLEXES]]
        sizes = flat(counts if "run" in counts.coords else counts.assign_coords(run=0))
        tables["sizes"] = sizes[sizes[COMPLEXES] != 0]
    return tables


def _headings(result: xr.Dataset) -> list[str]:
    names = [*dimensions_of(result), *(arguments_of(result).get("parameter_sets") or ())]
    return [name for name in names if name in result.coords]


def outer_dimensions(result: xr.Dataset) -> list[str]:
    """Of models and axes, those that no selection has taken away."""
    return [name for name in dimensions_of(result) if name in result.dims]


def title_of(result: xr.Dataset) -> str:
    """The model or models, and any point that was selected."""
    chosen = [n for n in dimensions_of(result) if n in result.coords and n not in result.dims]
    named = [] if MODEL in chosen else [result.attrs["model"]]
    return ", ".join(filter(None, [*named, name_of(result, chosen)]))


def _of_points(result: xr.Dataset) -> Table:
    """A row for each, with the values at the end."""
    names, headings, outer = shown_series(result), _headings(result), outer_dimensions(result)
    rows = [
        [
            *(text_of(own[name].item()) for name in headings),
            *(cell(float(own[name].mean())) for name in names),
            max(np.ravel(own[FAILURE].values)),
        ]
        for own in islice(points(result.isel(time=-1), outer), _MOST_POINTS_SHOWN)
    ]
    about, count = result.attrs, math.prod(result.sizes[name] for name in outer)
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.sizes else ""
    title = f"{title_of(result)}: {about['method']}, at time {about['final_time']:g}{runs}"
    what = "sets" if outer == [SET] else "points"
    more = f"The first {len(rows)} of {count:,} {what}; -o saves all. " if count > len(rows) else ""
    note = more + seed_note(result, about["method"] != "ode")
    return Table(title, (*headings, *names, FAILURE), rows, note)


def summary(result: xr.Dataset) -> list[Table]:
    if outer_dimensions(result):
        return [_of_points(result)]
    about = result.attrs
    fired = [name for name in series_of(result) if result[name].attrs.get("role") == "firings"]
    names = shown_series(result) + fired
    means = [(name, np.atleast_2d(result[name].values).mean(axis=0)) for name in names]
    is_stochastic = about["method"] != "ode"
    volume = f" in {about['volume']:g} µm³" if "volume" in about and is_stochastic else ""
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.sizes else ""
    title = f"{title_of(result)}: {about['method']}{volume} to time {about['final_time']:g}{runs}"
    work = f"{about['events']:,.0f} {'events' if is_stochastic else 'steps'}. "
    trace = series_table(title, means, work + seed_note(result, is_stochastic))
    return [trace, _sizes(result)] if COMPLEXES in result else [trace]


def series_table(title: str, series: list[tuple[str, np.ndarray]], note: str = "") -> Table:
    rows = [[name, *map(cell, (v[0], v[-1], v.min(), v.mean(), v.max()))] for name, v in series]
    return Table(title, ("", "start", "end", "least", "mean", "most"), rows, note)


def _sizes(result: xr.Dataset) -> Table:
    """Sizes up to 8 one by one, and then in ranges that double."""
    counts, sizes = np.atleast_2d(result[COMPLEXES].values).mean(axis=0), result[SIZE].values
    tops = np.where(sizes <= 8, sizes, 2 ** np.ceil(np.log2(sizes)).astype(int))
    rows = []
    for top in np.unique(tops[counts != 0]):
        own = (tops == top) & (counts != 0)
        span = "–".join(map(str, dict.fromkeys(sizes[own][[0, -1]])))
        share = counts[own] @ sizes[own] / (counts @ sizes)
        rows.append([span, cell(counts[own].sum()), f"{share:.1%}"])
    return Table("Complexes at the end", ("size", "complexes", "share of molecules"), rows)


def shown_series(result: xr.Dataset) -> list[str]:
    """What a plot or summary shows: the declared outputs, or else the observables.

    The first of every model comes before the second of any.
    """
    roles = {name: result[name].attrs.get("role") for name in series_of(result)}
    places: dict[str, list[int]] = {}
    for model in models_of(result).values():
        declared = declared_outputs(model)
        # Undeclared expressions are mostly rate laws, which are not what one wants to see.
        own = (
            [name for name in roles if name in declared]
            or [name for name in roles if name in model.observables]
            or [name for name in roles if roles[name] != "firings"]
        )
        for place, name in enumerate(own):
            places.setdefault(name, []).append(place)
    return sorted(places, key=lambda name: (min(places[name]), -len(places[name])))


def series_of(result: xr.Dataset) -> list[str]:
    """The outputs, observables and firings of a simulation."""
    outer = {"run", *dimensions_of(result)}
    return [
        str(name) for name, each in result.data_vars.items() if set(each.dims) - outer == {"time"}
    ]
