"""Tables on standard output."""

import shutil
from collections.abc import Sequence

import click

from kaimodels.display.tables import Table, as_text

_WIDTH_OF_A_PIPE = 160


def print_tables(tables: Sequence[Table]) -> None:
    click.echo(as_text(tables, shutil.get_terminal_size((_WIDTH_OF_A_PIPE, 0)).columns))


def report_written(path: object) -> None:
    click.echo(f"Wrote {path}", err=True)
