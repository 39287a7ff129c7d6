"""The result of `entrain` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.entrain.seasons import DAY_FRACTION, SLOPES
from kaimodels.analysis.sweeps import failed
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.points import (
    dimensions_of,
    failure_note,
    headings_of,
    points,
    text_of,
    varied,
)
from kaimodels.simulation.provenance import is_random, seed_note

FUNCTION = "entrain"
_INNER = (DAY_FRACTION, "depth", "drive_period")
_BY_VARIANT = ("free_period", "too_short", DAY_FRACTION)
_BY_CELL = ("locked", "phase", "recovery_days", "undecided", "acrophase", "acrophase_se")
COLUMNS = (*_INNER, *_BY_VARIANT, *_BY_CELL, *SLOPES)


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    outer = dimensions_of(result)

    def lacks(variable: xr.DataArray, dimension: str) -> bool:
        if variable.name in _BY_VARIANT:
            return dimension in outer
        return dimension != DAY_FRACTION or variable.name not in SLOPES

    return expanded(result, [*outer, *_INNER], lacks)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {FUNCTION: flat(result)}


def undecided(result: xr.Dataset) -> xr.DataArray:
    """Stored results may lack it."""
    return result.get("undecided", xr.zeros_like(result["locked"]))


def summary(result: xr.Dataset) -> list[Table]:
    return [_locking(result), *([_seasons(result)] if varied(result, [DAY_FRACTION]) else [])]


def _seasons(result: xr.Dataset) -> Table:
    inner, rows = ["depth", "drive_period"], []
    names = [*headings_of(result), *inner]
    for line in points(result, [*dimensions_of(result), *inner]):
        if line["phase_slope"].notnull():
            peak, fit, error = (line[name].item() for name in SLOPES)
            count = f"{line['locked'].sum().item()} of {line.sizes[DAY_FRACTION]}"
            place = (text_of(line[name].item()) for name in names)
            rows.append([*place, count, cell(round(peak, 2)), cell(round(fit, 2), error)])
    columns = (*names, "locks at day fractions", "the peak", "the peak of a cosinor fit")
    note = "" if rows else "That takes a clock that is seen to lock at two of the day fractions."
    return Table("How much later the peak comes, per unit of time more of day", columns, rows, note)


def _locking(result: xr.Dataset) -> Table:
    rows, inner = [], [name for name in _INNER[:2] if name in result.dims]
    middle = result["drive_period"].values[result.sizes["drive_period"] // 2]
    names = headings_of(result)
    for line in points(result, [*dimensions_of(result), *inner]):
        periods, lost = line["drive_period"].values, failed(line, "phase").values
        locked = ", ".join(map(cell, periods[line["locked"].values]))
        unsure = undecided(line).values
        typical = line.sel(drive_period=middle)
        verdict = verdicts(line, line["free_period"].notnull()).item()
        rows.append(
            (
                *(text_of(line[name].item()) for name in names),
                verdict or cell(line["free_period"].item()),
                *(cell(line[name].item()) for name in inner),
                locked or ("" if (lost | unsure).any() else "none"),
                ", ".join(map(cell, periods[unsure])),
                ", ".join(map(cell, periods[lost])),
                cell(typical["phase"].item(), digits=3),
                cell(typical["recovery_days"].item()),
            )
        )
    columns = (
        *names,
        "period by day",
        *inner,
        "locks to periods",
        "undecided at",
        "failed at",
        f"peak after dawn at {middle:g}",
        f"days to recover at {middle:g}",
    )
    title = (
        f"{result.attrs['parameter']} is {result.attrs['day']:g} by day, and differs by the depth "
        "at night"
    )
    advice = "Where it is undecided, more --days can tell." if undecided(result).any() else ""
    notes = advice, failure_note(result), seed_note(result, is_random(result))
    return Table(title, columns, rows, " ".join(filter(None, notes)))
