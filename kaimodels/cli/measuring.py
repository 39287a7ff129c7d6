"""Commands that measure models, and the rhythms in a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.data_options import TABLE_OPTIONS, names, read_given, table_options
from kaimodels.cli.printing import deliver, print_tables, report_written
from kaimodels.support.files import check_output_folder

if TYPE_CHECKING:
    import xarray as xr

_RANDOM = ("volume", "seed")
_models = click.argument("models", metavar="MODEL...", nargs=-1, required=True)


@click.command()
@click.argument("models", metavar="[MODEL]...", nargs=-1)
@shared.output_folder("comparison", "For the figures, tables and page.")
@shared.together(
    shared.axes,
    shared.cycles,
    shared.pulse,
    shared.read,
    shared.run_options,
)
def compare(models: tuple[str, ...], folder: str, **options: Any) -> None:
    """Set period robustness against phase response.

    By default: vanzon, rust and paijmans, at ATP fractions from 1 to 0.5. The paper's sample sizes
    are --cycles 400 --runs 10. The first parameter under --over is scanned; any other axis makes
    variants to compare.
    """
    from kaimodels.analysis.compare.measure import DEFAULT_MODELS
    from kaimodels.report.storage import COMPARISON_TABLES

    check_output_folder(folder, COMPARISON_TABLES)
    loaded = shared.load_models(models or DEFAULT_MODELS, options, _RANDOM)
    options["to"] = shared.once("--to", options["to"]) or None
    comparison = km.compare(loaded, **shared.given(options))
    try:
        print_tables(comparison.tables())
    finally:  # A closed pipe must not cost the result.
        report_written(comparison.save(folder))


@click.command()
@_models
@shared.axes
@click.option("--edges", is_flag=True, help="Find where the rhythm dies along the first, and how.")
@click.option("--steady", is_flag=True, help="Read the outputs' steady state, not a rhythm.")
@shared.together(shared.cycles, shared.read)
@click.option("--threshold", type=float, help="For full sequestration.  [default: 0.99]")
@shared.together(shared.run_options, shared.result_file)
def scan(models: tuple[str, ...], path: str | None, **options: Any) -> None:
    """Measure the rhythm or steady state, along any axes."""
    from kaimodels.analysis.scan.tables import edge_table

    loaded = shared.load_models(models, options, _RANDOM)

    def compute() -> xr.Dataset:
        result = km.scan(loaded, **shared.given(options))
        # A single CSV file or picture does not hold them all.
        if options["edges"] and path:
            print_tables([edge_table(result)])
        return result

    deliver(path, compute)


@click.command()
@_models
@shared.pulse
@shared.parsed_option(
    "--add",
    "SPECIES=AMOUNTS",
    shared.named_numbers,
    "Put in molecules at the onset.",
    multiple=True,
)
@shared.together(shared.axes, shared.read, shared.run_options, shared.result_file)
def prc(models: tuple[str, ...], path: str | None, **options: Any) -> None:
    """Measure the phase response to a pulse, a step or an addition.

    Lists of values, amounts and durations give a curve for every combination.
    """
    options |= {name: shared.once(f"--{name}", options[name]) or None for name in ("to", "add")}
    loaded = shared.load_models(models, options, _RANDOM)
    deliver(path, lambda: km.prc(loaded, **shared.given(options)))


@click.command()
@click.argument("model")
@click.option("--exact", is_flag=True, help="From the Markov chain of one agent, with no run.")
@click.option("--until", type=float, help="The length of the run.")
@shared.parsed_option(
    "--phases", "P1,P2,...", shared.numbers, "Shares of the period at which to map the population."
)
@shared.together(shared.read, shared.run_options, shared.result_file)
def cycles(model: str, path: str | None, **options: Any) -> None:
    """Follow single agents round their cycle."""
    takes = () if options["exact"] else (*_RANDOM, "until")
    (loaded,) = shared.load_models([model], options, takes)
    deliver(path, lambda: km.cycles(loaded, **shared.given(options)))


@click.command()
@_models
@click.option("--parameter", metavar="NAME", help="What changes.  [default: atp_fraction]")
@click.option("--day", type=float, help="Its value by day.  [default: 0.9]")
@click.option("--night", type=float, help="Its value in the deepest night.  [default: 0.3]")
@shared.parsed_option("--periods", "T1,T2,...", shared.numbers, "Of the drive.")
@shared.parsed_option("--depths", "D1,D2,...", shared.numbers, "Differences between day and night.")
@shared.parsed_option(
    "--day-fraction",
    "F1,F2,...",
    shared.one_or_more,
    "The day's share of a period.  [default: 0.5]",
)
@click.option("--days", type=int, help="Before the shift, and again after it.  [default: 30]")
@shared.together(shared.axes, shared.read, shared.run_options, shared.result_file)
def entrain(models: tuple[str, ...], path: str | None, **options: Any) -> None:
    """Map where a clock locks to day and night."""
    loaded = shared.load_models(models, options, _RANDOM)
    deliver(path, lambda: km.entrain(loaded, **shared.given(options)))


@click.command()
@shared.output_folder("paper", "For the figures, data and page.")
@click.option("--quick", is_flag=True, help="Small samples, with wide errors.")
@shared.parsed_option(
    "--use",
    "NAME=MODEL",
    shared.assignment,
    "Put a variant in the place of a bundled model.",
    multiple=True,
)
@shared.together(shared.seed, shared.workers)
def paper(folder: str, use: list[tuple[str, str]], **options: Any) -> None:
    """Reproduce the paper, and check its claims.

    Finished parts are kept in DIR, so an interrupted run resumes.
    """
    reproduction = km.paper(folder, use=shared.once("--use", use), **shared.given(options))
    print_tables(reproduction.tables())
    report_written(reproduction.page)


def _listed(_context: click.Context, _option: click.Parameter, given: Any) -> list[str] | None:
    return [part.strip() for text in given for part in text.split(",")] or None


@click.command()
@_models
@click.option(
    "--kind",
    "kinds",
    multiple=True,
    metavar="KIND,...",
    callback=_listed,
    help="Any of parameter, rule and mechanism.  [default: all]",
)
@click.option(
    "--name", "names", multiple=True, metavar="NAME,...", callback=_listed, help="Only these."
)
@click.option(
    "--cycles", type=int, help="Of each stochastic run.  [default: 50; 150 for a mechanism]"
)
@shared.together(shared.axes, shared.read, shared.run_options, shared.result_file)
def sensitivity(models: tuple[str, ...], path: str | None, **options: Any) -> None:
    """Rank what sets the period and the amplitude.

    Gives d ln(measure) / d ln(value) for each parameter, rule and mechanism. A rule's value is a
    factor on its rates, and a mechanism's is one on all its rules.
    """
    loaded = shared.load_models(models, options, _RANDOM)
    deliver(path, lambda: km.sensitivity(loaded, **shared.given(options)))


@click.command()
@click.argument("table")
@click.option("--after", type=float, help="The time from which samples count.")
@click.option(
    "--settle", type=float, help="Count from this long after the last change of conditions."
)
@click.option("--period", type=float, help="Make a cosinor fit at this known period.")
@shared.parsed_option(
    "--read", "NAME,...", names, "The series to measure; by default, all but the conditions."
)
@shared.together(table_options, shared.workers, shared.result_file)
def rhythm(table: str, read: list[str] | None, path: str | None, **options: Any) -> None:
    """Measure the rhythm of each series in a .csv, .tsv or .xlsx table, or of the runs in a .nc."""
    from kaimodels.analysis.rhythm.measure import is_stored
    from kaimodels.report.measurements import summary_of
    from kaimodels.report.storage import check_destination

    if path is not None:
        check_destination(path)
    if is_stored(table):
        if any(options.pop(name) for name in TABLE_OPTIONS):
            raise km.InputError("A stored run is no table, so leave out the options of its layout.")
        result = km.rhythm(
            table, read[0] if read and len(read) == 1 else read, **shared.given(options)
        )
    else:
        result = km.rhythm(read_given(table, options), read, **shared.given(options))
    print_tables(summary_of(result))
    if path is not None:
        km.save(result, path)
        report_written(path)


COMMANDS = (compare, scan, prc, cycles, entrain, paper, sensitivity, rhythm)
