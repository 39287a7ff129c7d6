"""Saving results, and repeating them."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias, overload

import networkx as nx
import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.analysis.compare.comparison import Comparison
from kaimodels.display.tables import Readable, write_csv
from kaimodels.errors import InputError, warn
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.formats.stored.netcdf import FORMAT_VERSION, read_result, write_result
from kaimodels.loading.model import Model
from kaimodels.report.measurements import Result, Rhythm, dataset_of, frames_of, plot
from kaimodels.simulation.provenance import (
    arguments_of,
    function_of,
    measurement_of,
    models_in,
    recorded_versions,
    versions,
    with_record_on_time,
)
from kaimodels.simulation.settings import METHODS
from kaimodels.support.checkpoints import resumable
from kaimodels.support.files import (
    PathLike,
    as_path,
    check_output_file,
    check_output_folder,
    note_output,
    output_file,
)
from kaimodels.support.type_checks import shown
from kaimodels.support.writing import write_file, write_text, writing_folder

SUFFIXES = (".csv", ".nc", ".png", ".svg", ".pdf")
Repeatable: TypeAlias = xr.Dataset | xr.DataArray | Rhythm | PathLike
COMPARISON_TABLES = ("rhythm.csv", "prc.csv", "summary.csv", "courses.csv")


def check_destination(path: PathLike, holds: Iterable[str] = ()) -> Path:
    """A name without an extension is a folder, which will get the files that `holds` names."""
    if Path(path).suffix:
        return check_output_file(path, SUFFIXES)
    return check_output_folder(path, holds)


def save(result: Result, path: PathLike) -> None:
    """Write a result as netCDF (.nc), as a table (.csv) or as a plot (.png, .svg, .pdf).

    Only netCDF keeps all of it. A path without an extension is a folder, which gets the netCDF
    files, every table and the plots, and of a fit or a comparison its page. A graph is written as
    by `draw`. If `path` cannot be written, the `InputError` names a copy that was saved elsewhere.
    """
    suffix = Path(path).suffix.lower()
    if isinstance(result, Comparison) and suffix not in SUFFIXES:
        return _save_comparison(result, as_path(path))
    if isinstance(result, nx.Graph):
        return kaimodels.draw(result, path)
    target = output_file(path, SUFFIXES if suffix else ())
    if not isinstance(result, Readable | pd.DataFrame):
        result = dataset_of(result)
    if suffix == ".csv":
        write_csv(next(iter(frames_of(result).values())), target)
    elif suffix == ".nc" and isinstance(result, xr.Dataset):
        write_result(result, target)
    elif suffix == ".nc":
        raise InputError(
            f"This does not fit in one .nc file. Save it as a folder, {target.with_suffix('')}."
        )
    elif suffix:
        _save_plot(result, target)
    else:
        save_folder(result, target)


def _save_plot(result: Result, path: Path) -> bytes:
    from kaimodels.display import style

    return style.save_figure(plot(result), path)


def save_folder(result: Result, target: Path) -> None:
    frames = frames_of(result)
    for name in frames:
        note_output(target / f"{name}.csv")
    with writing_folder(target):
        for name, frame in frames.items():
            write_csv(frame, target / f"{name}.csv")
        if isinstance(result, xr.Dataset):
            function = function_of(result)
            save(result, target / f"{function}.nc")
            png = _save_plot(result, output_file(target / f"{function}.png", SUFFIXES))
            if function == "fit":
                from kaimodels.report.fit import save_report

                save_report(result, target, png)


def load_result(path: PathLike) -> xr.Dataset:
    """Open a result that was saved as netCDF. It is checked, and runs no code."""
    result = read_result(path)
    # The parts of `paper` are stored with no record of a call.
    if "function" in result.attrs or "arguments" in result.attrs:
        try:
            _checked_record(result)
        except InputError as error:
            raise InputError(f"{path}: {error} xarray.open_dataset reads its arrays.") from None
    return with_record_on_time(result)


@overload
def repeat(result: Comparison) -> Comparison: ...
@overload
def repeat(result: Repeatable) -> xr.Dataset: ...
def repeat(result: Repeatable | Comparison) -> xr.Dataset | Comparison:
    """Make a result again from what it records; the rule file is not needed.

    With the same versions and kind of processor, the numbers are the same to the last bit.
    """
    if isinstance(result, Comparison):
        scanned = _checked_record(result.rhythms)
        del scanned["threshold"]
        return kaimodels.compare(**_checked_record(result.responses) | scanned)
    stored = load_result(result) if isinstance(result, str | os.PathLike) else dataset_of(result)
    measure = resumable(measurement_of(stored))
    arguments = _checked_record(stored) if stored is result else arguments_of(stored)
    then, now = recorded_versions(stored), json.loads(versions())
    changed = [name for name in ("kaimodels", "numpy") if then.get(name) != now[name]]
    if others := " and ".join(f"{name} {then.get(name)}" for name in changed):
        warn(f"This result was made with {others}; a seeded run may now differ.")
    if "trace" in stored.attrs:
        from kaimodels.analysis.rhythm.ensembles import recorded_runs
        from kaimodels.analysis.rhythm.tables import is_of_runs
        from kaimodels.analysis.rhythm.traces import recorded_trace

        trace = (
            recorded_runs(stored)
            if is_of_runs(stored)
            else recorded_trace(stored, arguments["trace"])
        )
        return dataset_of(measure(**arguments | {"trace": trace}))
    return measure(**arguments)


def _checked_record(result: xr.Dataset) -> dict[str, Any]:
    """Its arguments. The attributes that restate them for readers must make sense, and agree."""
    arguments, about = arguments_of(result), result.attrs
    models = arguments.get("models") or models_in(arguments)
    differences = []
    with reading_stored("The result's record of how it was made"):
        if not 1 <= about.get("format_version", 1) <= FORMAT_VERSION:
            raise ValueError(f"its format version is {about['format_version']}")
        if not set(about.get("method", "ode").split(", ")) <= set(METHODS):
            raise ValueError(f"its attribute 'method' is {shown(about['method'])}")
        stated = [{name: about[name] for name in ("method", "volume", "seed") if name in about}]
        if "parameters" in about:
            try:
                values = json.loads(about["parameters"])
                stated += [dict(each) for each in (values.values() if models[1:] else [values])]
            except (ValueError, TypeError, AttributeError):
                raise ValueError("its attribute 'parameters' is no table of values") from None
        used = [arguments, *(each.values for each in models if isinstance(each, Model))]
        for said, true in zip(stated, used, strict=False):
            differences += [
                f"{name} = {value} where the run had {true[name]}"
                for name, value in said.items()
                if true.get(name) not in (None, value)
            ]
    if differences:
        warn(
            f"The result's attributes were edited: they say {', '.join(differences[:5])}. "
            "That changes nothing, as `repeat` goes by the attribute 'arguments'."
        )
    return arguments


def _save_comparison(comparison: Comparison, folder: Path) -> None:
    from kaimodels.report.comparison import page_of

    with writing_folder(folder):
        for name, result in (("rhythm", comparison.rhythms), ("prc", comparison.responses)):
            save(result, folder / f"{name}.nc")
            save(result, folder / f"{name}.csv")
        save_folder(comparison, folder)
        for name, png in comparison._pictures.items():
            write_file(folder / f"{name}.png", png)
        write_text(folder / "index.html", page_of(comparison))
