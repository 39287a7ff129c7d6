"""A second table, whose rows say what holds from their time on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.blocks import find_columns
from kaimodels.formats.tables.cells import Column, Sheet, is_blank, label, some
from kaimodels.formats.tables.dates import is_date
from kaimodels.formats.tables.layouts import Series, find_series
from kaimodels.formats.tables.options import TableLayout
from kaimodels.formats.tables.records import KEYS, TableReader
from kaimodels.formats.tables.times import is_time, with_steady_states


def read_conditions(
    sheet: Sheet, layout: TableLayout, reader: TableReader, data: pd.DataFrame
) -> tuple[pd.DataFrame, list[Column]]:
    """It may lack times, or experiments, and so hold from the start, or for all."""
    headed = [label(each) for row in sheet.rows[:50] for each in row.cells]
    is_named = layout.time and any(headings.is_called(each, layout.time) for each in headed)
    layout = replace(layout, time=layout.time if is_named else None, only=(), wide=None)
    layout = replace(layout, is_conditions=True, finds_errors=False)
    layout.has_step &= bool(is_named)
    columns = find_columns(sheet, None, layout.time, needs_time=False)
    table, ends = _read_spans(columns, layout.with_decimal_of(columns), reader)
    if table.empty:
        raise InputError(f"{sheet} holds no conditions: no column has numbers.")
    _check_ends(table, ends, data, sheet.name)
    for name in table.columns[2:]:
        # To add or dilute twice is not to do it once.
        adds_up = headings.is_action(name) and not name.lower().startswith("set")
        counts = table.groupby(KEYS, sort=False)[name].agg("count" if adds_up else "nunique")
        if (counts > 1).any():
            experiment, at = counts.index[counts > 1][0]
            raise InputError(
                f"{sheet}: {name} has several values at time {at:g}"
                + (f" of {experiment}." if experiment else ". Head a column 'experiment'.")
            )
    return table.groupby(KEYS, sort=False, as_index=False).first(), columns


def merged(table: pd.DataFrame, second: pd.DataFrame, where: str) -> pd.DataFrame:
    names, listed = (list(each["experiment"].unique()) for each in (table, second))
    if listed == [""] or (names == [""] and len(listed) == 1):
        second = pd.concat([second.assign(experiment=name) for name in names])
    elif not set(names) & set(listed):
        raise InputError(
            f"{where} gives conditions for {some(listed)}, but the experiments are "
            f"{some(each or 'not named' for each in names)}. See --experiment and --wide."
        )
    else:
        if missing := [name for name in names if name not in listed]:
            warn(f"{where} gives no conditions for {some(missing)}.")
        if spare := [name or "no name" for name in listed if name not in names]:
            warn(f"{where}: left out: the rows of {some(spare)}, of which there are no data.")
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


def _read_spans(
    columns: list[Column], layout: TableLayout, reader: TableReader
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The conditions at the times when they begin, and at those when they end, if any are given."""
    timed = [each for each in columns if any(map(is_time, each.cells))]
    parts = {headings.end_of_span(layout.renamed(e.heading) or e.heading): e for e in timed}
    start, end = parts.get("start"), parts.get("end")
    is_dated = True in layout.timing.dated and not any(
        headings.time_likeness(e.heading) for e in timed
    )
    start = start or next(
        (e for e in timed if is_dated and e is not end and is_date(e.cells[0])), None
    )
    has_time = layout.time or any(headings.time_likeness(e.heading) == 2 for e in timed)
    if start and not has_time:
        layout = replace(layout, time=start.heading)
    reader.known += [each.heading for each in (start, end) if each]
    found = find_series([each for each in columns if each is not end], layout)
    for column in (each.values for each in found if not each.rows.time):
        if headings.may_be_time(column.heading) and not layout.renamed(column.heading):
            raise InputError(
                f"{column.sheet} has no column of times. If its rows hold from '{column.heading}' "
                f"on, give --column 'from={column.heading}'. If that is a condition too, name it "
                f"with --column 'NAME={column.heading}', and all hold from 0."
            )
    for column in (e for e in timed if is_date(e.cells[0]) and not any(s.rows.time for s in found)):
        raise column.fault(0, ", but the data have no dates as times. Write the time as they do.")
    ending = [_ending(each, end, layout) for each in found] if end else []
    return reader.table(found, layout), reader.table(ending, layout)


def _ending(series: Series, end: Column, layout: TableLayout) -> Series:
    pairs = zip(series.values.cells, end.cells, strict=True)
    cells = ["" if is_blank(time) else cell for cell, time in pairs]
    hours = with_steady_states(end, layout.timing.hours(end, layout.decimal))
    end.mark_read(np.flatnonzero(~np.isnan(hours)).tolist())
    return Series(replace(series.values, cells=cells), replace(series.rows, time=end, hours=hours))


def _check_ends(starts: pd.DataFrame, ends: pd.DataFrame, data: pd.DataFrame, where: str) -> None:
    """A condition holds until the next row, so none may end with nothing to follow it."""
    lasts = data.groupby("experiment")["time"].max()
    for name in ends.columns[2:]:
        following = set(starts.dropna(subset=name)[KEYS].itertuples(index=False))
        for experiment, time in ends.dropna(subset=name)[KEYS].to_numpy():
            last = lasts.get(experiment, lasts.max() if "" in (experiment, *lasts.index) else 0)
            if time < last and (experiment, time) not in following:
                whose = f" of {experiment}" if experiment else ""
                raise InputError(
                    f"{where}: {name} ends at time {time:g}{whose}, before the last sample. "
                    "Add a row that says what it is from then on."
                )
