"""Results on standard output, or in a file."""

import shutil
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import click

import kaimodels as km
from kaimodels.display.tables import Table, as_text

if TYPE_CHECKING:
    import xarray as xr

_WIDTH_OF_A_PIPE = 160


def print_tables(tables: Sequence[Table]) -> None:
    click.echo(as_text(tables, shutil.get_terminal_size((_WIDTH_OF_A_PIPE, 0)).columns))


def report_written(path: object) -> None:
    click.echo(f"Wrote {path}", err=True)


def deliver(path: str | None, compute: Callable[[], "xr.Dataset"]) -> None:
    """Check the destination before the work, then save the result or print its summary."""
    if path is None:
        from kaimodels.report.measurements import summary_of

        print_tables(summary_of(compute()))
        return
    from kaimodels.report.storage import check_destination
    from kaimodels.simulation.provenance import is_random

    check_destination(path)
    result = compute()
    km.save(result, path)
    report_written(f"{path} (seed {result.attrs['seed']})" if is_random(result) else path)
