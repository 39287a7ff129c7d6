"""The result of `simulate` as flat tables, and in a few readable lines."""

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.parameter_sets import FAILURE, SET
from kaimodels.simulation.provenance import arguments_of, seed_note
from kaimodels.simulation.sizes import COMPLEXES, SIZE

FUNCTION = "simulate"
_MOST_SETS_SHOWN = 40


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    if "time" in result.dims:
        return result
    return expanded(result, ["time"], lambda v, _: "role" in v.attrs).transpose(..., "time")


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    series = result[[*series_of(result), "time"]]
    with_runs = series if "run" in series.coords else series.assign_coords(run=0)
    tables = {"trace": flat(with_runs) if not varied_in(result) else _with_sets(with_runs)}
    if COMPLEXES in result:
        counts = result[[COMPLEXES]]
        sizes = flat(counts if "run" in counts.coords else counts.assign_coords(run=0))
        tables["sizes"] = sizes[sizes[COMPLEXES] != 0]
    return tables


def _with_sets(series: xr.Dataset) -> pd.DataFrame:
    """Each row names its set and the values that it has."""
    table, given = series.to_dataframe().reset_index(), varied_in(series)
    first = [name for name in (SET, *given, "run", "time") if name in table]
    return table[[*first, *series_of(series), FAILURE]].sort_values([SET, "run", "time"])


def varied_in(result: xr.Dataset) -> list[str]:
    return list(arguments_of(result).get("parameter_sets") or ())


def _of_sets(result: xr.Dataset) -> Table:
    """A row for each set, with the values at the end."""
    ends = result.isel({"time": -1, SET: slice(_MOST_SETS_SHOWN)})
    names, given = shown_series(result), varied_in(result)
    rows = [
        [
            str(own[SET].item()),
            *(cell(float(own[name].mean())) for name in (*given, *names)),
            max(np.ravel(own[FAILURE].values)),
        ]
        for own in (ends.isel({SET: index}) for index in range(ends.sizes[SET]))
    ]
    about, count = result.attrs, result.sizes[SET]
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.sizes else ""
    title = f"{about['model']}: {about['method']}, at time {about['final_time']:g}{runs}"
    more = f"The first {len(rows)} of {count:,} sets; -o saves all. " if count > len(rows) else ""
    note = more + seed_note(result, about["method"] != "ode")
    return Table(title, (SET, *given, *names, FAILURE), rows, note)


def summary(result: xr.Dataset) -> list[Table]:
    if SET in result.dims:
        return [_of_sets(result)]
    about = result.attrs
    fired = [name for name in series_of(result) if result[name].attrs.get("role") == "firings"]
    names = shown_series(result) + fired
    means = [(name, np.atleast_2d(result[name].values).mean(axis=0)) for name in names]
    is_stochastic = about["method"] != "ode"
    volume = f" in {about['volume']:g} µm³" if "volume" in about and is_stochastic else ""
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.sizes else ""
    title = f"{about['model']}: {about['method']}{volume} to time {about['final_time']:g}{runs}"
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
    """What a plot or summary shows: the declared outputs, or else the observables."""
    roles = {name: result[name].attrs.get("role") for name in series_of(result)}
    declared = declared_outputs(arguments_of(result)["model"])
    # Undeclared expressions are mostly rate laws, which are not what one wants to see.
    return (
        [name for name in roles if name in declared]
        or [name for name in roles if roles[name] == "observable"]
        or [name for name in roles if roles[name] != "firings"]
    )


def series_of(result: xr.Dataset) -> list[str]:
    """The outputs, observables and firings of a simulation."""
    return [
        str(name)
        for name, each in result.data_vars.items()
        if set(each.dims) - {"run", SET} == {"time"}
    ]
