"""Results in a few readable lines."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from kaimodels.report.frames import frames_of, function_of, series_of
from kaimodels.tables import Table, cell

NO_RHYTHM = "no rhythm"


def summary_of(result: xr.Dataset) -> list[Table]:
    return _SUMMARIES[function_of(result)](result)


def _seed_note(result: xr.Dataset, is_random: bool) -> str:
    return f"Seed {result.attrs['seed']}." if is_random else ""


def _simulation(result: xr.Dataset) -> list[Table]:
    about = result.attrs
    names = series_of(result)
    shown = [name for name in names if result[name].attrs.get("role") != "observable"]
    rows = []
    for name in (
        shown if any(result[name].attrs.get("role") == "output" for name in shown) else names
    ):
        values = np.atleast_2d(result[name].values).mean(axis=0)
        rows.append(
            [name, *map(cell, (values[0], values[-1], values.min(), values.mean(), values.max()))]
        )
    volume = (
        f" in {about['volume']:g} µm³" if "volume" in about and about["method"] != "ode" else ""
    )
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.sizes else ""
    title = f"{about['model']}: {about['method']}{volume} to time {about['final_time']:g}{runs}"
    work = f"{about['events']:,.0f} {'steps' if about['method'] == 'ode' else 'events'}. "
    note = work + _seed_note(result, about["method"] != "ode")
    return [Table(title, ("", "start", "end", "least", "mean", "most"), rows, note)]


def _scan(result: xr.Dataset) -> list[Table]:
    name = result.attrs["parameter"]
    measures = [str(each) for each in result.data_vars if f"{each}_se" in result]
    rows = [
        [row["model"], cell(row[name]), *(cell(row[each], row[f"{each}_se"]) for each in measures)]
        for row in frames_of(result)["scan"].to_dict("records")
    ]
    for row, oscillates in zip(rows, result["oscillates"].values.ravel(), strict=True):
        row[2] = row[2] if oscillates else NO_RHYTHM
    note = _seed_note(result, bool(result["period_se"].notnull().any()))
    return [
        Table("", ("model", name, *measures), rows, note and f"± is the standard error. {note}")
    ]


def _prc(result: xr.Dataset) -> list[Table]:
    curves = [result.isel(model=index) for index in range(result.sizes["model"])]
    rows = [
        [
            cell(onset),
            *(
                cell(
                    each["phase_advance"].values[i].round(6), each["phase_advance_se"].values[i], 3
                )
                for each in curves
            ),
        ]
        for i, onset in enumerate(result["onset"].values)
    ]
    notes = [
        f"{each['model'].item()} has {NO_RHYTHM}." for each in curves if not each["oscillates"]
    ]
    notes.append(_seed_note(result, bool(result["phase_advance_se"].notnull().any())))
    lengths = " or ".join(
        dict.fromkeys(cell(each["duration"].item()) for each in curves if each["oscillates"])
    )
    title = f"Phase advance after {result.attrs['parameter']} = {result.attrs['level']:g}"
    title += f" for {lengths}" if lengths else ""
    return [
        Table(title, ("onset", *map(str, result["model"].values)), rows, " ".join(notes).strip())
    ]


def _cycles(result: xr.Dataset) -> list[Table]:
    name = result.attrs["model"]
    if "cycle_time_mode" in result:
        rows = [
            (str(key), cell(each.item(), digits=5)) for key, each in result.items() if not each.dims
        ]
        return [Table(f"{name}: exact cycle", ("measure", "value"), rows), *_switch_tables(result)]
    tables = []
    if "interval" in result.sizes:
        lines = [
            (
                row["interval"],
                f"{row['count']:,}",
                cell(row["mode"], row["mode_se"], 3),
                cell(row["mean"], row["mean_se"]),
                cell(row["sd"], digits=3),
                cell(row["beyond_1_5_periods"], digits=2),
            )
            for row in frames_of(result)["intervals"].to_dict("records")
        ]
        columns = ("interval", "count", "mode", "mean", "sd", "share beyond 1.5 periods")
        period = cell(result["period"].item())
        note = f"The population's period is {period}. " if period else ""
        title = f"{name}: {result['agents'].item():,} tracked"
        tables.append(Table(title, columns, lines, note + _seed_note(result, True)))
    return [*tables, *_switch_tables(result), *_sequestration_tables(result)]


def _switch_tables(result: xr.Dataset) -> list[Table]:
    plane = result.attrs["plane"].split()
    counted = [("every firing", result["at_switch"])] if "at_switch" in result else []
    if "at_last_switch" in result:
        counted += [
            (f"the last before {mark}", result["at_last_switch"].sel(mark=mark))
            for mark in result["mark"].values
        ]
    rows = [
        (
            str(switch),
            which,
            *(
                cell(
                    (shares.sel(switch=switch) * result[f"{name}_value"]).sum(skipna=False).item(),
                    digits=3,
                )
                for name in plane
            ),
        )
        for which, shares in counted
        for switch in result["switch"].values
    ]
    return [Table("Mean state at a switch", ("rule", "counting", *plane), rows)] if rows else []


def _sequestration_tables(result: xr.Dataset) -> list[Table]:
    suffix, rows = "_at_sequestration", []
    for name, shares in result.items():
        if str(name).endswith(suffix):
            values = shares[shares.dims[0]]
            means = ((shares * values).sum().item(), shares[values > 0].sum().item())
            rows.append((str(name).removesuffix(suffix), *(cell(each, digits=3) for each in means)))
    title = "When KaiA first is fully sequestered"
    return [Table(title, ("quantity", "mean", "share above zero"), rows)] if rows else []


def _entrainment(result: xr.Dataset) -> list[Table]:
    rows = []
    middle = result["drive_period"].values[result.sizes["drive_period"] // 2]
    for name in result["model"].values:
        for depth in result["depth"].values:
            line = result.sel(model=name, depth=depth)
            locked = (
                ", ".join(map(cell, line["drive_period"].values[line["locked"].values])) or "none"
            )
            typical = line.sel(drive_period=middle)
            free = cell(line["free_period"].item()) or NO_RHYTHM
            rows.append(
                (
                    str(name),
                    free,
                    cell(depth),
                    locked,
                    cell(typical["phase"].item(), digits=3),
                    cell(typical["recovery_days"].item()),
                )
            )
    columns = (
        "model",
        "period by day",
        "depth",
        "locks to periods",
        f"peak after dawn at {middle:g}",
        f"days to recover at {middle:g}",
    )
    title = (
        f"{result.attrs['parameter']} is {result.attrs['day']:g} by day, and differs by the depth "
        "at night"
    )
    return [Table(title, columns, rows, _seed_note(result, True))]


_SUMMARIES: dict[str, Callable[[xr.Dataset], list[Table]]] = {
    "simulate": _simulation,
    "scan": _scan,
    "prc": _prc,
    "cycles": _cycles,
    "entrain": _entrainment,
}
