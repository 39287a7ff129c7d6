"""The command that holds models against measurements."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.data_options import TABLE_OPTIONS, read_given, table_options
from kaimodels.cli.printing import print_tables, report_written
from kaimodels.errors import InputError
from kaimodels.support.files import allow_replacing, check_output_folder, read_text

if TYPE_CHECKING:
    import pandas as pd

_PETAB_OPTIONS = ["starts", "generations", "intervals"]
_PETAB_OPTIONS += ["method", "seed", "rtol", "atol", "jobs", "scheduler"]


@click.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@shared.repeatable("--data", "TABLE", "Measurements and conditions; may be repeated.")
@shared.repeatable(
    "--free",
    "NAME[@EXPERIMENTS|@each][=LOW:HIGH|=xFACTOR],...",
    "Parameters to fit.  [default: x10]",
)
@shared.repeatable(
    "--incubation",
    "EXPERIMENTS[=LOW:HIGH|=TIME|=steady]",
    "A time before 0 that these share; * is wild, as in 'sD*=0:50'.",
)
@shared.repeatable(
    "--scale",
    "NAME[@EXPERIMENTS|@each][=positive|=LOW:HIGH]",
    "Fit a scale and offset for this series.",
)
@shared.repeatable("--offset", "NAME=VALUE|LOW:HIGH", "Of a scaled series, as in P=0.")
@shared.repeatable(
    "--errors",
    "[NAME=]bars|log|log:bars|SIGMA|COLUMN",
    "Known errors, or errors on a log scale.  [default: estimated]",
)
@shared.repeatable("--dose", "NAME", "A condition in which each row is a reaction of its own.")
@shared.repeatable(
    "--edit",
    "NAME[@EXPERIMENTS]=VALUE",
    "As in 'without@r*=kaiB_binding', or with a formula of columns, 'kaiA_total=KaiA/2'.",
)
@shared.repeatable("--hold-out", "EXPERIMENTS", "Predict these instead of fitting them.")
@click.option(
    "--starts",
    type=int,
    help="Local searches; 0 scores the values as given.  [default: 8 for each unknown]",
)
@click.option("--generations", type=int, help="Of the evolution that finds starts.  [default: 20]")
@click.option(
    "--intervals", metavar="profile|curvature|none", help="By default, profile if it can be."
)
@click.option(
    "--runs",
    type=int,
    help="Of a stochastic model, for each prediction.  [default: 4 at a --volume]",
)
@shared.output_folder("fit", "For the page, tables and parameter files.")
@shared.together(table_options, shared.run_options)
def fit(models: tuple[str, ...], data: tuple[str, ...], folder: str, **options: Any) -> None:
    """Fit models to measurements, and rank them.

    A column named like an output or observable is a measurement. One named like a parameter is a
    condition, which holds from its row's time on. Columns `add NAME`, `set NAME` and `dilute`
    change amounts.

    A model's edits may include its own free, edit, starts, generations, intervals, runs, method
    and volume: rust:kaiC_total=10.5,free=kB,free=K_half=0.1:2.

    A PEtab 2 problem states its own model, data and free parameters: kaimodels fit PROBLEM.yaml.

    Ctrl-C writes the best values so far.
    """
    from kaimodels.analysis.fit.measure import petab_source
    from kaimodels.analysis.fit.table.setup import own_options
    from kaimodels.analysis.fit.tables import FILES, PETAB_TABLE, SOURCES, run_commands
    from kaimodels.report.measurements import summary_of
    from kaimodels.report.storage import SUFFIXES, check_destination, save_folder

    is_file = Path(folder).suffix.lower() in SUFFIXES
    is_petab = bool(petab_source(models))
    check = check_destination if is_file else check_output_folder
    check(folder, [*FILES, PETAB_TABLE] if is_petab else FILES)
    if is_petab:
        result = km.fit(models, **shared.given(_for_petab(options)))
    else:
        names, own = zip(*map(own_options, models), strict=True)
        given, swaps = options["params"], ",".join(map("=".join, options["swap"]))
        loaded = shared.load_models(names, options, ("volume", "seed"), own_edits_win=True)
        if not is_file:
            _check_parameter_files(Path(folder), loaded, given)
        tables = _read_each(data, options)
        result = km.fit(loaded, tables or None, per_model=own, **shared.given(options))
        typed = (("," if "=" in each else ":").join(filter(None, [each, swaps])) for each in names)
        result.encoding[SOURCES] = dict(zip(result["model"].values.tolist(), typed, strict=True))
    try:
        print_tables(summary_of(result))
    finally:  # A closed pipe must not cost the result.
        (km.save if is_file else save_folder)(result, Path(folder))
    for command in () if is_file else run_commands(result, Path(folder)).values():
        click.echo(command, err=True)
    report_written(folder if is_file else Path(folder) / "index.html")
    if result.attrs["interrupted"]:
        raise KeyboardInterrupt


def _check_parameter_files(folder: Path, models: Sequence[km.Model], given: Sequence[str]) -> None:
    """A refit may start from the files of a fit and renew them, but not one that a user wrote."""
    from kaimodels.analysis.fit.tables import PARAMETER_FILE_HEADER, file_names
    from kaimodels.model.plain import labels

    for path in (Path(each) for each in given if each.endswith(".toml")):
        if path.is_file() and read_text(path).startswith(PARAMETER_FILE_HEADER):
            allow_replacing(path)
    check_output_folder(folder, file_names(labels(models)).values())


def _for_petab(options: shared.Options) -> shared.Options:
    """The options of the search. Any other is refused."""
    from kaimodels.analysis.fit.measure import refuse_for_petab

    context = click.get_current_context()
    for each in context.command.params:
        is_given = context.get_parameter_source(str(each.name)) is ParameterSource.COMMANDLINE
        if is_given and each.name not in ("models", "folder", *_PETAB_OPTIONS):
            refuse_for_petab(**{each.opts[-1]: True})
    return {name: value for name, value in options.items() if name in _PETAB_OPTIONS}


def _read_each(paths: tuple[str, ...], options: shared.Options) -> list[pd.DataFrame]:
    """Apply and remove the `table_options`."""
    conditions = options["conditions"] or (None,)
    if len(conditions) not in (1, len(paths)):
        raise InputError("Give --conditions once for all tables, or once for each --data.")
    pairs = zip(paths, conditions * len(paths), strict=False)
    layout = {name: options.pop(name) for name in TABLE_OPTIONS}
    tables = [read_given(path, layout | {"conditions": second}) for path, second in pairs]
    for path, table in zip(paths, tables, strict=True):
        table.attrs["file"] = path
    return tables


for _option in fit.params:
    if isinstance(_option, click.Option) and _option.name == "conditions":
        _option.multiple, _option.help = True, f"{_option.help} Once, or once for each --data."
