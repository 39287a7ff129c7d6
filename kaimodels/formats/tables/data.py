"""`read_data`: measurements and their conditions, from any layout to the plainest."""

import re
import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TypeAlias
from zipfile import is_zipfile

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, unknown_name, warn, whole
from kaimodels.formats.tables.blocks import NO_HEADER, find_columns
from kaimodels.formats.tables.cells import EVERY_SHEET, Column, Sheet, of_frame, some
from kaimodels.formats.tables.conditions import merged, read_conditions
from kaimodels.formats.tables.headings import HOURS, is_called, is_time_of_day, part, time_likeness
from kaimodels.formats.tables.layouts import Series, find_series
from kaimodels.formats.tables.options import TableLayout
from kaimodels.formats.tables.records import TableReader
from kaimodels.formats.tables.sheets import read_sheet, read_sheets, with_names_like_comments
from kaimodels.formats.tables.timing import Timing
from kaimodels.formats.tables.unread import describe_unread, mention_unread
from kaimodels.support.files import PathLike

DataSource: TypeAlias = PathLike | pd.DataFrame
UNNAMED = "data"
"""The experiment of a table that names none."""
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
    time_step: float | str | None = None,
    at: float | str | None = None,
    days: str | None = None,
    date_order: str | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """A CSV, TSV or xlsx file or a DataFrame, as columns `experiment`, `time` and numbers.

    Each cell ends as data or as a heading, or is named in a warning. A time such as "steady" or
    "inf" is a steady state, and becomes infinity.

    Args:
        sheet: of a workbook; "*" makes each an experiment.
        header: a row's number from 1, or the first and last; 0 if there is none.
        time: the heading of the times. Those with a unit, their own or `time_unit`, become hours.
        experiment: the headings that name the experiment; "none" pools all rows.
        columns: new names, as ``{"total": "pNet"}``.
        only: the columns to keep.
        wide: each column is an experiment that measured the quantity so named.
        percent: the columns in per cent, or True for all and False for none; they become fractions.
        decimal: "." or ",".
        conditions: a second table, or a sheet of the same workbook, whose rows hold from their
            time on.
        time_step: the time from row to row, as 0.5 or "10min", where no column has it; or the
            length of the steps that the column `time` counts.
        at: the time of every row, as 24, "90min" or "steady", in a table with no column of times,
            such as one with a row for each dose. A table with times keeps them.
        days: where a time of day or ZT decreases, "consecutive" if the next day has begun, and
            "same" if the rows are replicates.
        date_order: "dmy", "mdy" or "ymd".
        verbose: say on standard error what was read and converted, as commands do.

    In ``attrs``, `conditions` lists the columns from the second table, `units` has those that
    headings state, and `time_unit` is "h", or None if nothing stated a unit. If some columns are
    errors of others, `errors` maps the former to the latter.
    """
    renames, earlier = dict(columns or {}), source.attrs if isinstance(source, pd.DataFrame) else {}
    time, keys = renames.pop("time", time), _names(renames.pop("experiment", experiment))
    for heading, count in Counter(renames.values()).items():
        if count > 1:
            raise InputError(f"The column '{heading}' can take one new name, not {count}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not '{decimal}'.")
    timing = Timing.checked(time_unit, time_step, days, date_order, conditions is not None, at)
    layout = TableLayout(timing, time, keys, renames, _names(only), wide, decimal)
    layout.has_step, layout.finds_errors = bool(timing.step), "conditions" not in earlier
    reader = TableReader(percent if isinstance(percent, bool | None) else _names(percent))

    sheets, rows = _sheets(source, sheet, time or time_step, at), _header_rows(header)
    if isinstance(source, pd.DataFrame):
        rows = rows or (1, source.columns.nlevels)
        if source.index.nlevels > 1 and not keys:
            levels = [str(each) for each in source.index.names if each is not None]
            has_days = any(map(is_time_of_day, levels))
            levels = [e for e in levels if not (has_days and part(e) == "day")]
            layout.experiment = [e for e in levels if not (time_likeness(e) or e == time)]
            if at is not None and not _has_times(source, time):
                layout.experiment = [e for e in layout.experiment if not _is_dose(source.index, e)]
    second = None if conditions is None else _conditions(conditions, source)
    if sheet == EVERY_SHEET and second:
        sheets = [each for each in sheets if each.name != second.name]
    found = {
        each: find_columns(each, rows, time, has_step=layout.has_step, has_at=at is not None)
        for each in sheets
    }
    own = layout.with_decimal_of([each for group in found.values() for each in group])
    series = [
        each
        for cells in sheets
        for each in _series(found[cells], own, sheet == EVERY_SHEET and keys != ["none"])
    ]
    table, where = (
        reader.table(series, own),
        sheets[0].name if sheet != EVERY_SHEET else str(source),
    )
    held = [layout.renamed(name) or name for name in earlier.get("conditions", ())]
    if layout.only:
        _pass_over(found, series, layout)
    if second:
        settings, found[second] = read_conditions(second, layout, reader, table)
    _check_names(reader, layout, where)
    if table.empty:
        unread = describe_unread(sheets[0], found[sheets[0]])
        more = f" Left out: {unread}. If those are headings, see --header." if unread else ""
        raise InputError(f"{where} has no column of numbers beside the time.{more}")
    # Conditions with no times hold from the first row.
    counts_first = not (second and settings["time"].any())
    if True in timing.dated and counts_first:
        _count_from_first_rows(table, reader)
    if second:
        table, held = merged(table, settings, second.name), [*held, *settings.columns[2:]]
    if True in timing.dated and not counts_first:
        _count_from_first_rows(table, reader)
    for cells, group in found.items():
        mention_unread(cells, group)
    table["experiment"] = table["experiment"].replace("", UNNAMED).astype(str)
    _mention_summaries(list(table["experiment"].unique()))
    units = {layout.renamed(name) or name: u for name, u in earlier.get("units", {}).items()}
    table.attrs = {
        "conditions": [name for name in dict.fromkeys(held) if name in table],
        "units": {name: u for name, u in (units | reader.units).items() if name in table},
        "time_unit": "h" if any(timing.scales) else earlier.get("time_unit"),
    }
    if errors := {
        e: m for e, m in (earlier.get("errors", {}) | reader.errors).items() if e in table
    }:
        table.attrs["errors"] = errors
    if verbose:
        print(f"Read {where}: {_summary(table, reader, own)}.", file=sys.stderr)
    return table


def _series(columns: list[Column], layout: TableLayout, is_named: bool) -> list[Series]:
    """With `is_named`, the name of the sheet begins that of each experiment."""
    found = find_series(columns, layout)
    if not (is_named and (title := columns[0].sheet.title)):
        return found
    rows = {id(each.rows): each.rows for each in found}
    for key, each in rows.items():
        rows[key] = replace(each, experiments=[f"{title} {e}".strip() for e in each.experiments])
    return [replace(each, rows=rows[id(each.rows)]) for each in found]


def _count_from_first_rows(table: pd.DataFrame, reader: TableReader) -> None:
    first = table.groupby("experiment")["time"].transform("min")
    first = first.clip(upper=table["experiment"].map(reader.starts))
    table["time"] -= first.replace(np.inf, 0.0)


def _pass_over(found: dict[Sheet, list[Column]], series: list[Series], layout: TableLayout) -> None:
    """What the user left out with `only` needs no warning."""
    kept = {
        (column.sheet, column.position)
        for each in series
        if layout.keeps(each.values.heading)
        for column in filter(None, (each.values, each.rows.time))
    }
    for column in (each for group in found.values() for each in group):
        if (column.sheet, column.position) not in kept:
            column.mark_read()


def _summary(table: pd.DataFrame, reader: TableReader, layout: TableLayout) -> str:
    conditions, errors = table.attrs["conditions"], table.attrs.get("errors", {})
    series = [name for name in table.columns[2:] if name not in (*conditions, *errors)]
    experiments, counts = list(table["experiment"].unique()), table[series].notna()
    times = table["time"][counts.any(axis=1)]
    most = counts.groupby([table["experiment"], table["time"]]).sum().to_numpy().max(initial=0)
    unit = " h" if table.attrs["time_unit"] else " (no unit)"
    finite = times[times < np.inf]
    when = [f"at times {finite.min():g} to {finite.max():g}{unit}"] if len(finite) else []
    when += ["at steady state"] if len(finite) < len(times) else []
    parts = [
        f"{len(experiments):,} experiment{'s' if experiments[1:] else ''}"
        + ("" if experiments == [UNNAMED] else f" ({some(experiments, 3)})")
        + f", {len(series):,} series ({some(series, 3)}), {counts.to_numpy().sum():,} values"
        + f" {' and '.join(when)}"
        + (f", up to {most} at one time" if most > 1 else ""),
        *(each.strip() for each in dict.fromkeys(layout.timing.conversions)),
    ]
    for what, names in {
        "from per cent to fractions": reader.in_percent,
        "conditions": conditions,
        "errors": errors,
    }.items():
        parts += [f"{what}: {some(names, 3)}"] if names else []
    return "; ".join(parts + (["decimal commas"] if layout.decimal == "," else []))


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
    if (first, last) == NO_HEADER:
        return NO_HEADER
    return whole("The header's row", first), whole("The header's last row", last, int(first))


def _sheets(
    source: DataSource, sheet: str | None, has_time: object, at: object = None
) -> list[Sheet]:
    if not isinstance(source, pd.DataFrame):
        hint = "Choose one with --sheet, or make each an experiment with --sheet '*'."
        return list(map(with_names_like_comments, read_sheets(source, sheet, hint)))
    if sheet is not None:
        raise InputError(f"A DataFrame has no sheet '{sheet}'.")
    is_bare = source.index.names == [None] and source.index.dtype.kind in "fmM"
    if is_bare and not has_time and not any(time_likeness(str(each)) for each in source.columns):
        if at is not None and source.index.dtype.kind == "f":
            raise InputError(
                "The table's index may hold times or doses. Name it, as with .rename_axis('KaiA')."
            )
        source = source.rename_axis("time")
    return [of_frame(source)]


def _has_times(frame: pd.DataFrame, time: str | None) -> bool:
    return any(e == time or time_likeness(str(e)) for e in (*frame.index.names, *frame.columns))


def _is_dose(index: pd.Index, level: str) -> bool:
    values = index.get_level_values(list(map(str, index.names)).index(level))
    return values.dtype.kind in "fiu" and part(level) != "experiment"


def _conditions(given: DataSource, source: DataSource) -> Sheet:
    is_sheet = isinstance(given, str) and not (Path(given).suffix or Path(given).exists())
    if is_sheet and not isinstance(source, pd.DataFrame) and is_zipfile(source):
        return _sheets(source, str(given), None)[0]
    if isinstance(given, pd.DataFrame):
        return _sheets(given, None, None)[0]
    return with_names_like_comments(read_sheet(given))


def _check_names(reader: TableReader, layout: TableLayout, where: str) -> None:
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
    unit, scales = layout.timing.unit, layout.timing.scales
    if unit and scales and HOURS[unit] not in scales:
        heading = next(iter(scales.values())).heading
        raise InputError(f"{where}: '{heading}' contradicts --time-unit {unit}.")
