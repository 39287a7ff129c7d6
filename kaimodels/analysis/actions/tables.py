"""The result of `run_actions` as a flat table, and in a few readable lines."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table, cell
from kaimodels.simulation.provenance import seed_note
from kaimodels.simulation.tables import series_table

FUNCTION = "run_actions"


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    if "time" in result.dims:
        return result
    labels = [name for name in result.coords if name != "time"]
    return result.reset_coords(labels).expand_dims("time").set_coords(labels)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    number = result.attrs["numbering"]
    scanned = [name for name in result.coords if name not in (number, "time")]
    names = [number, *scanned, "time", *result.data_vars]
    frame = pd.DataFrame({name: np.atleast_1d(result[name]) for name in names})
    if "suffix" not in frame:
        suffixes = [each["suffix"] for each in json.loads(result.attrs["actions"])]
        frame.insert(1, "suffix", [suffixes[each - 1] for each in frame[number]])
    return {"trace": frame}


def summary(result: xr.Dataset) -> list[Table]:
    tables = []
    for about, part in parts_of(result):
        names = shown(part)
        if name := about.get("parameter"):
            headings = (name, *names)
            columns = [part[each].values for each in headings]
            rows = [list(map(cell, row)) for row in zip(*columns, strict=True)]
            tables.append(Table(about["title"], headings, rows))
        else:
            tables.append(series_table(about["title"], [(n, part[n].values) for n in names]))
    note = seed_note(result, result.attrs["method"] != "ode")
    return [*tables, Table("", note=note)] if note else tables


def parts_of(result: xr.Dataset) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """Each scan, and each simulation with those that continue it by the same method."""
    numbers = result[result.attrs["numbering"]].values
    groups: list[tuple[dict[str, Any], list[int]]] = []
    for number, about in enumerate(json.loads(result.attrs["actions"]), 1):
        last = groups[-1][0] if groups else {}
        if not about["continues"] or "parameter" in last or about["method"] != last.get("method"):
            groups.append((about, []))
        groups[-1][1].append(number)
    for about, members in groups:
        if (part := result.isel(time=np.isin(numbers, members))).sizes["time"]:
            which = "–".join(dict.fromkeys(map(str, (members[0], members[-1]))))
            what = f"scan of {about['parameter']}, " if "parameter" in about else ""
            if about["suffix"] not in ("", about.get("parameter")):
                which += f" ({about['suffix']})"
            title = f"{which}: {what}{about['method']}"
            yield about | {"title": f"{title} to time {part['time'].values[-1]:g}"}, part


def shown(result: xr.Dataset) -> list[str]:
    """The observables, as functions are mostly rate laws."""
    names = [str(name) for name in result.data_vars]
    return [name for name in names if result[name].attrs.get("role") == "observable"] or names
