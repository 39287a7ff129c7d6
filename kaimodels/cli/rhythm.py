"""The command that measures the rhythms in a table."""

from __future__ import annotations

from typing import Any

import click

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.data_options import names, read_given, table_options
from kaimodels.cli.printing import print_tables, report_written


@click.command()
@click.argument("table")
@click.option("--after", type=float, help="The time from which samples count.")
@click.option(
    "--settle", type=float, help="Count from this long after the last change of conditions."
)
@click.option("--period", type=float, help="Fit a sinusoid of this known period.")
@click.option(
    "--read",
    "output",
    metavar="NAME,...",
    callback=shared.parsed(names),
    help="The series to measure; by default, all but the conditions.",
)
@shared.together(table_options, shared.result_file)
def rhythm(table: str, path: str | None, **options: Any) -> None:
    """Measure the rhythm of each series in a .csv, .tsv or .xlsx table."""
    from kaimodels.report.measurements import summary_of
    from kaimodels.report.storage import check_destination

    if path is not None:
        check_destination(path)
    result = km.rhythm(read_given(table, options), **options)
    print_tables(summary_of(result))
    if path is not None:
        km.save(result, path)
        report_written(path)
