"""The options that say how a table of measurements is laid out."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import click

import kaimodels as km
from kaimodels.cli.options import Options, assignment, once, parsed_option, together
from kaimodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

TABLE_OPTIONS = [
    "sheet",
    "header",
    "time",
    "time_unit",
    "time_step",
    "at",
    "days",
    "date_order",
    "experiment",
    "column",
    "only",
    "wide",
    "percent",
    "decimal",
    "conditions",
]


def _rows(text: str) -> tuple[int, int]:
    if text.strip().lower() == "none":
        return 0, 0
    if not (found := re.fullmatch(r"(\d+)(?:[-:,](\d+))?", text.strip())):
        raise InputError(f"--header takes a row's number, two as in 3-4, or none, not '{text}'.")
    return int(found[1]), int(found[2] or found[1])


def names(text: str) -> list[str]:
    """A comma in brackets is part of a heading."""
    return [each.strip() for each in re.split(r",(?![^(\[]*[)\]])", text)]


def _percent(text: str) -> bool | list[str]:
    return {"all": True, "none": False}.get(text, names(text))


table_options = together(
    click.option("--sheet", metavar="NAME", help="Of a workbook; * makes each an experiment."),
    parsed_option("--header", "ROW[-ROW]|none", _rows, "Where the headings are."),
    click.option("--time", metavar="HEADING", help="The column of times."),
    click.option("--time-unit", metavar="s|min|h|d", help="If the heading does not say."),
    click.option(
        "--time-step", metavar="TIME", help="From row to row, as 10min, if no column says."
    ),
    click.option("--at", metavar="TIME|steady", help="Of every row, if no column says."),
    click.option("--days", metavar="consecutive|same", help="Where a ZT or time of day decreases."),
    click.option("--date-order", metavar="dmy|mdy|ymd", help="Where 1/2/2024 leaves doubt."),
    parsed_option("--experiment", "HEADING,...", names, "The columns that name the experiment."),
    parsed_option(
        "--column",
        "NAME=HEADING",
        assignment,
        "Rename a column, as to an output or parameter.",
        multiple=True,
    ),
    parsed_option("--only", "NAME,...", names, "Use just these columns."),
    click.option("--wide", metavar="NAME", help="Each column is an experiment that measured NAME."),
    parsed_option(
        "--percent",
        "[NAME,...|none]",
        _percent,
        "The columns in per cent; all, if none is named.",
        is_flag=False,
        flag_value="all",
    ),
    click.option("--decimal", metavar=".|,", help="The decimal mark, where 1,234 leaves doubt."),
    click.option("--conditions", metavar="TABLE", help="A second file, or sheet, of conditions."),
)


def read_given(path: str, options: Options) -> pd.DataFrame:
    """Apply and remove the `table_options`."""
    layout = {name: options.pop(name) for name in TABLE_OPTIONS}
    columns = once("--column", layout.pop("column"))
    return km.read_data(path, columns=columns, verbose=True, **layout)
