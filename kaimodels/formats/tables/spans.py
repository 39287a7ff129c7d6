"""From when, and until when, the rows of a table of conditions hold."""

from dataclasses import replace

import pandas as pd

from kaimodels.errors import InputError
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.columns import Column, is_blank
from kaimodels.formats.tables.layouts import Series, TableLayout, find_series
from kaimodels.formats.tables.records import TableReader
from kaimodels.formats.tables.times import is_time


def read_spans(
    columns: list[Column], layout: TableLayout, reader: TableReader
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The conditions at the times when they begin, and at those when they end, if any are given."""
    timed = [each for each in columns if any(map(is_time, each.cells))]
    parts = {headings.end_of_span(layout.renamed(e.heading) or e.heading): e for e in timed}
    start, end = parts.get("start"), parts.get("end")
    has_time = layout.time or any(headings.time_likeness(e.heading) == 2 for e in timed)
    if start and not has_time:
        layout = replace(layout, time=start.heading)
    reader.known += [each.heading for each in (start, end) if each]
    found = find_series([each for each in columns if each is not end], layout, needs_time=False)
    for column in (each.values for each in found if not each.time):
        if headings.may_be_time(column.heading) and not layout.renamed(column.heading):
            raise InputError(
                f"{column.sheet} has no column of times. If its rows hold from '{column.heading}' "
                f"on, give --column 'from={column.heading}'. If that is a condition too, name it "
                f"with --column 'NAME={column.heading}', and all hold from 0."
            )
    ending = [_ending(each, end) for each in found] if end else []
    return reader.table(found, is_conditions=True), reader.table(ending, is_conditions=True)


def check_ends(starts: pd.DataFrame, ends: pd.DataFrame, data: pd.DataFrame, where: str) -> None:
    """A condition holds until the next row, so none may end with nothing to follow it."""
    lasts = data.groupby("experiment")["time"].max()
    for name in ends.columns[2:]:
        following = set(starts.dropna(subset=name)[["experiment", "time"]].itertuples(index=False))
        for experiment, time in ends.dropna(subset=name)[["experiment", "time"]].to_numpy():
            last = lasts.get(experiment, lasts.max() if "" in (experiment, *lasts.index) else 0)
            if time < last and (experiment, time) not in following:
                whose = f" of {experiment}" if experiment else ""
                raise InputError(
                    f"{where}: {name} ends at time {time:g}{whose}, before the last sample. "
                    "Add a row that says what it is from then on."
                )


def _ending(series: Series, end: Column) -> Series:
    pairs = zip(series.values.cells, end.cells, strict=True)
    cells = ["" if is_blank(time) else cell for cell, time in pairs]
    return replace(series, values=replace(series.values, cells=cells), time=end)
