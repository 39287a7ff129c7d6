"""`read_data`: measurements and their conditions, from any layout to the plainest."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TypeAlias
from zipfile import is_zipfile

import pandas as pd

from kaimodels.errors import InputError, unknown_name, warn, whole
from kaimodels.formats.tables.blocks import find_columns, is_called
from kaimodels.formats.tables.cells import Sheet, label, of_frame
from kaimodels.formats.tables.headings import HOURS, time_likeness
from kaimodels.formats.tables.layouts import TableLayout, find_series
from kaimodels.formats.tables.records import TableReader, check_ends, read_spans
from kaimodels.formats.tables.sheets import read_sheet
from kaimodels.model.units import time_symbol
from kaimodels.support.files import PathLike

DataSource: TypeAlias = PathLike | pd.DataFrame
UNNAMED = "data"
"""The experiment of a table that names none."""
KEYS = ["experiment", "time"]
_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|sum|means?|average|avg|median|sd|std|st\.? ?dev|sem)[.:]?",
    re.IGNORECASE,
)


def read_data(
    source: DataSource,
    *,
    sheet: str | None = None,
    header: int | tuple[int, int] | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    experiment: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    only: str | Sequence[str] | None = None,
    wide: str | None = None,
    percent: bool | str | Sequence[str] | None = None,
    decimal: str | None = None,
    conditions: DataSource | None = None,
) -> pd.DataFrame:
    """A CSV, TSV or xlsx file or a DataFrame, as columns `experiment`, `time` and numbers.

    `sheet` and `header` (a row's number from 1, or the first and last) say where the table is.
    `time` and `experiment` name those columns; the experiment "none" pools all rows. Times with a
    unit, their own or `time_unit`, become hours. `columns` renames, as ``{"total": "pNet"}``, and
    `only` keeps just those named. With `wide`, each column is an experiment that measured the
    quantity so named. `percent` names columns in per cent, or is True for all and False for none;
    they become fractions. `decimal` is "." or ",". `conditions` is a second table, or a sheet of
    the same workbook, whose rows hold from their time on.

    In ``attrs``, `conditions` lists the columns from that table, `units` has those that headings
    state, and `time_unit` is "h", or None if nothing stated a unit.
    """
    renames = dict(columns or {})
    time_unit = time_unit and time_symbol(str(time_unit))
    time, keys = renames.pop("time", time), _names(renames.pop("experiment", experiment))
    layout = TableLayout(time, keys, renames, _names(only), wide, time_unit)
    for heading, count in Counter(renames.values()).items():
        if count > 1:
            raise InputError(f"The column '{heading}' can take one new name, not {count}.")
    if time_unit is not None and time_unit not in HOURS:
        raise unknown_name("unit of time", time_unit, ["s", "min", "h", "d"])
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not '{decimal}'.")
    shares = percent if isinstance(percent, bool | None) else _names(percent)
    reader = TableReader(layout, time_unit, shares, decimal)

    cells, rows = _sheet(source, sheet, time), _header_rows(header)
    if isinstance(source, pd.DataFrame):
        rows = rows or (1, source.columns.nlevels)
        if source.index.nlevels > 1 and not keys:
            levels = [str(each) for each in source.index.names if each is not None]
            layout.experiment = [e for e in levels if not (time_likeness(e) or e == time)]
    table = reader.table(find_series(find_columns(cells, rows, time), layout))
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    held = [layout.renamed(name) or name for name in earlier.get("conditions", ())]
    second = None if conditions is None else _conditions(conditions, source, reader, table)
    _check_names(reader, cells.name)
    if time_unit and reader.scales and HOURS[time_unit] not in reader.scales:
        heading = next(iter(reader.scales.values())).heading
        raise InputError(f"{cells.name}: '{heading}' contradicts --time-unit {time_unit}.")
    if table.empty:
        raise InputError(f"{cells.name} has no column of numbers beside the time.")
    if second is not None:
        table, held = _merged(table, second), [*held, *second.columns[2:]]
    table["experiment"] = table["experiment"].replace("", UNNAMED).astype(str)
    _mention_summaries(list(table["experiment"].unique()))
    if True in reader.dated:
        table["time"] -= table.groupby("experiment")["time"].transform("min")
    units = {layout.renamed(name) or name: u for name, u in earlier.get("units", {}).items()}
    table.attrs = {
        "conditions": [name for name in dict.fromkeys(held) if name in table],
        "units": {name: u for name, u in (units | reader.units).items() if name in table},
        "time_unit": "h" if any(reader.scales) else earlier.get("time_unit"),
    }
    return table


def _mention_summaries(experiments: list[str]) -> None:
    found = [f"'{each}'" for each in experiments if _SUMMARY.fullmatch(each)]
    if 0 < len(found) < len(experiments):
        warn(
            f"Among the experiments is {' and '.join(found)}. If that sums up the others, delete "
            "it from the table, or they count twice; if not, rename it."
        )


def _names(given: str | Collection[str] | None) -> list[str]:
    if not isinstance(given, Collection | None):
        raise InputError(f"Give the name of a column, or a list of names, not {given!r}.")
    return [given] if isinstance(given, str) else list(() if given is None else given)


def _header_rows(header: int | tuple[int, int] | None) -> tuple[int, int] | None:
    if header is None:
        return None
    first, last = (header, header) if isinstance(header, int | Integral) else header
    return whole("The header's row", first), whole("The header's last row", last, int(first))


def _sheet(source: DataSource, sheet: str | None, time: str | None) -> Sheet:
    if not isinstance(source, pd.DataFrame):
        return read_sheet(source, sheet, if_several="Choose one with --sheet.")
    if sheet is not None:
        raise InputError(f"A DataFrame has no sheet '{sheet}'.")
    is_bare = source.index.names == [None] and source.index.dtype.kind in "fmM"
    if is_bare and not time and not any(time_likeness(str(each)) for each in source.columns):
        source = source.rename_axis("time")
    return of_frame(source)


def _conditions(
    given: DataSource, source: DataSource, reader: TableReader, data: pd.DataFrame
) -> pd.DataFrame:
    """It may lack times, or experiments, and so hold from the start, or for all."""
    is_sheet = isinstance(given, str) and not (Path(given).suffix or Path(given).exists())
    if is_sheet and not isinstance(source, pd.DataFrame) and is_zipfile(source):
        cells = read_sheet(source, str(given))
    else:
        cells = _sheet(given, None, None) if isinstance(given, pd.DataFrame) else read_sheet(given)
    own, headed = reader.layout, [label(each) for row in cells.rows[:50] for each in row.cells]
    time = own.time if own.time and any(is_called(each, own.time) for each in headed) else None
    columns = find_columns(cells, None, time, needs_time=False)
    layout = TableLayout(time, own.experiment, own.columns, time_unit=own.time_unit)
    table, ends = read_spans(columns, layout, reader)
    if table.empty:
        raise InputError(f"{cells.name} holds no conditions: no column has numbers.")
    check_ends(table, ends, data, cells.name)
    for name in table.columns[2:]:
        counts = table.groupby(KEYS, sort=False)[name].nunique()
        if (counts > 1).any():
            experiment, at = counts.index[counts > 1][0]
            raise InputError(
                f"{cells.name}: {name} has several values at time {at:g}"
                + (f" of {experiment}." if experiment else ". Head a column 'experiment'.")
            )
    table = table.groupby(KEYS, sort=False, as_index=False).first()
    table.attrs["name"] = cells.name
    return table


def _merged(table: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    where, names = second.attrs["name"], list(table["experiment"].unique())
    listed = list(second["experiment"].unique())
    if listed == [""] or (names == [""] and len(listed) == 1):
        second = pd.concat([second.assign(experiment=name) for name in names])
    elif not set(names) & set(listed):
        raise InputError(
            f"{where} gives conditions for {', '.join(listed[:5])}, but the experiments are "
            f"{', '.join(each or 'not named' for each in names[:5])}. See --experiment and --wide."
        )
    elif missing := [name for name in names if name not in listed]:
        warn(f"{where} gives no conditions for {', '.join(missing)}.")
    if twice := set(table.columns[2:]) & set(second.columns[2:]):
        raise InputError(
            f"{min(twice)} is in {where} and in the data. Leave one out, as with --only."
        )
    order = {name: i for i, name in enumerate(names)}
    second = second[second["experiment"].isin(names)]
    # A row of conditions joins the first sample at its time, as it would on a second reading.
    table = table.assign(_repeat=table.groupby(KEYS).cumcount())
    both = table.merge(second.assign(_repeat=0), how="outer", on=[*KEYS, "_repeat"])
    both = both.sort_values("experiment", key=lambda each: each.map(order), kind="stable")
    return both.drop(columns="_repeat").reset_index(drop=True)


def _check_names(reader: TableReader, where: str) -> None:
    layout = reader.layout
    asked = {old: new for new, old in layout.columns.items() if new not in ("quantity", "value")}
    shares = () if isinstance(reader.percent, bool | None) else reader.percent

    def is_known(name: str) -> bool:
        return any(is_called(each, name) for each in reader.known)

    for name in (*asked, *layout.only, *shares):
        if name != layout.wide and not is_known(name):
            if name in asked and is_known(asked[name]):
                raise InputError(
                    f"{where} has no column '{name}'. The new name goes first: NAME=HEADING."
                )
            raise unknown_name("column", name, dict.fromkeys(reader.known), where)
