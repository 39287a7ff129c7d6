"""The rhythm of each series in a table, as one result that holds the samples and curves too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.oscillation.measures import ERRORS, OF_PRECISION, Measures
from kaimodels.analysis.oscillation.measures import MEASURES as TRACE_MEASURES
from kaimodels.analysis.rhythm.series import MEASURES, RHYTHM, SeriesRhythm, series_rhythm
from kaimodels.analysis.rhythm.tables import FUNCTION
from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.headings import words
from kaimodels.simulation.provenance import provenance
from simulators.arrays import Floats

_FEWEST_POINTS, _MOST_POINTS, _POINTS_PER_CYCLE = 200, 5000, 40
_MOST_SERIES = 10_000


def of_table(
    table: pd.DataFrame,
    outputs: Sequence[str] | None,
    after: float | None,
    settle: float | None,
    period: float | None,
) -> xr.Dataset:
    """`table` is what `read_data` returns."""
    table = _without_steady_states(table, outputs)
    names = _chosen(table, outputs)
    experiments = list(table["experiment"].unique())
    shape = len(experiments), len(names)
    if shape[0] * shape[1] > _MOST_SERIES:
        raise InputError(
            f"{shape[0]:,} × {shape[1]:,} experiments and series are over the limit of "
            f"{_MOST_SERIES:,}. Choose series with --only, or check --experiment."
        )
    if after is not None and after > (end := table["time"].max()):
        raise InputError(f"The table ends at {end:g}, which leaves nothing after {after:g}.")
    night, changing = _changing(table, names)
    starts = _starts(table, changing, after, settle)
    rhythms, used = {}, np.zeros((shape[1], len(table)), bool)
    times, values = table["time"].to_numpy(), table[names].to_numpy().T
    places = pd.Index(experiments).get_indexer(table["experiment"])
    for i, j in np.ndindex(shape):
        rows = np.flatnonzero((places == i) & np.isfinite(values[j]))
        if len(rows):
            rows = rows[np.lexsort((values[j, rows], times[rows]))]
            start = starts[experiments[i]]
            rhythms[i, j] = rhythm = series_rhythm(times[rows], values[j, rows], start, period)
            used[j, rows] = rhythm.used
    _mention_other_periods(rhythms, experiments, names, period)
    result = _dataset(rhythms, table[["experiment", "time", *names]], used)
    if night:
        result["condition"] = ("sample", table[night].to_numpy(), {"long_name": night})
    unit = table.attrs["time_unit"] or ""
    kept = table[["experiment", "time", *names, *changing]]
    kept = kept.rename(columns={"time": f"time ({unit})"} if unit else {})
    columns = kept.astype(object).where(kept.notna(), None).to_dict("list")
    arguments = {"trace": columns, "output": names}
    arguments |= {"after": after, "settle": settle, "period": period}
    return result.assign_attrs(provenance(FUNCTION, [], arguments), time_unit=unit)


def leave_out_steady_states(count: int, is_any_left: bool, what: str = "The table") -> None:
    if not is_any_left:
        raise InputError(f"{what} has only steady states. A rhythm needs samples over time.")
    warn(f"Left out {count:,} row{'s' if count > 1 else ''} at steady state.")


def _without_steady_states(table: pd.DataFrame, outputs: Sequence[str] | None) -> pd.DataFrame:
    """And without the series and experiments that have no other samples."""
    if not (is_steady := table["time"] == np.inf).any():
        return table
    kept = table[~is_steady].dropna(axis="columns", how="all")
    for name in (each for each in outputs or () if each in table and each not in kept):
        leave_out_steady_states(is_steady.sum(), False, name)
    series = [e for e in kept.columns[2:] if e in (outputs or ()) or e not in _no_series(table)]
    leave_out_steady_states(is_steady.sum(), bool(series))
    sampled = kept.dropna(subset=series, how="all")["experiment"]
    return kept[kept["experiment"].isin(sampled)].reset_index(drop=True)


def of_one_series(
    name: str, times: Floats, values: Floats, measures: Measures, after: float | None
) -> xr.Dataset:
    """The `measures` of one trace, in the same form."""
    used = times >= (-np.inf if after is None else after)
    verdict = conventions.TOO_SHORT if measures["too_short"] else conventions.NO_RHYTHM
    numbers = {name: measures[name] for name in (*TRACE_MEASURES, *ERRORS, *OF_PRECISION)}
    rhythm = SeriesRhythm(RHYTHM if measures["oscillates"] else verdict, used, numbers)
    table = pd.DataFrame({"experiment": "", "time": times, name: values})
    return _dataset({(0, 0): rhythm}, table, used[None])


def _dataset(
    rhythms: dict[tuple[int, int], SeriesRhythm], table: pd.DataFrame, used: np.ndarray
) -> xr.Dataset:
    """`rhythms` are by experiment and series, and `used` is series by rows of the table."""
    places, experiments = pd.factorize(table["experiment"])
    names, times = list(table.columns[2:]), table["time"].to_numpy()
    spans = {(i, j): times[(places == i) & used[j]] for i, j in rhythms}
    shape = len(experiments), len(names)
    variables = _measures(rhythms, shape) | _curves(rhythms, spans, shape)
    variables["value"] = ("series", "sample"), table[names].to_numpy().T
    variables["used"] = ("series", "sample"), used
    variables["sample_time"] = "sample", times
    variables["sample_experiment"] = "sample", table["experiment"].to_numpy(str)
    return xr.Dataset(variables, {"experiment": list(experiments), "series": names})


def _chosen(table: pd.DataFrame, outputs: Sequence[str] | None) -> list[str]:
    known = list(table.columns[2:])
    if outputs is not None:
        for name in outputs:
            if name not in known:
                raise unknown_name("series", name, known)
        if not len(outputs):
            raise InputError("Name at least one series.")
        return list(dict.fromkeys(outputs))
    sure = _no_series(table)
    candidates = [name for name in known if name not in sure] or known
    if len(candidates) > _MOST_SERIES:
        return candidates
    names = [name for name in candidates if not _is_setting(table, name)] or candidates
    if others := [name for name in candidates if name not in names]:
        warn(f"{', '.join(map(repr, others))}: taken for conditions. To measure one, give --read.")
    return names


def _no_series(table: pd.DataFrame) -> list[str]:
    return [*table.attrs["conditions"], *table.attrs.get("errors", ()), conventions.INPUT]


def _is_setting(table: pd.DataFrame, name: str) -> bool:
    """A temperature, or what keeps to one or two levels in each experiment."""
    is_temperature = "°" in table.attrs["units"].get(name, "") or "temperature" in words(name)
    return is_temperature or table.groupby("experiment")[name].nunique().max() <= 2


def _changing(table: pd.DataFrame, names: list[str]) -> tuple[str | None, list[str]]:
    """The conditions that change during an experiment; and first, the one to shade, if obvious."""
    levels = table.drop(columns=["time", *names]).groupby("experiment").nunique().max()
    stated = table.attrs["conditions"]
    changing = [
        str(name)
        for name, count in levels.items()
        if count == 2 or (count > 2 and (name == conventions.INPUT or name in stated))
    ]
    if conventions.INPUT in changing:
        return conventions.INPUT, changing
    return (changing[0] if len(changing) == 1 else None), changing


def _starts(
    table: pd.DataFrame, changing: list[str], after: float | None, settle: float | None
) -> dict[str, float | None]:
    """By experiment, the time from which samples count."""
    starts: dict[str, float | None] = {}
    for name, rows in table.groupby("experiment"):
        changes = rows["time"][(rows[changing].ffill().diff().abs() > 0).any(axis=1)]
        settled = None if settle is None else max(changes, default=0.0) + settle
        starts[str(name)] = max(
            (each for each in (after, settled) if each is not None), default=None
        )
    return starts


def _measures(
    rhythms: dict[tuple[int, int], SeriesRhythm], shape: tuple[int, int]
) -> dict[str, Any]:
    columns = [each for name in MEASURES for each in (name, f"{name}_se")]
    numbers = {name: np.full(shape, np.nan) for name in columns}
    verdict, count = np.full(shape, "", object), np.zeros(shape, int)
    for place, rhythm in rhythms.items():
        verdict[place], count[place] = rhythm.verdict, rhythm.used.sum()
        for name, value in rhythm.measures.items():
            numbers.setdefault(name, np.full(shape, np.nan))[place] = value
    arrays = {"oscillates": verdict == RHYTHM} | numbers
    arrays |= {"too_short": verdict == conventions.TOO_SHORT, "verdict": verdict.astype(str)}
    return {name: (("experiment", "series"), a) for name, a in (arrays | {"n": count}).items()}


def _curves(
    rhythms: dict[tuple[int, int], SeriesRhythm],
    spans: dict[tuple[int, int], np.ndarray],
    shape: tuple[int, int],
) -> dict[str, Any]:
    cycles = [np.ptp(spans[p]) / a.measures["period"] for p, a in rhythms.items() if a.curve]
    most = max(_FEWEST_POINTS, _MOST_POINTS // max(1, shape[0] * shape[1] // 100))
    size = int(np.clip(_POINTS_PER_CYCLE * max(cycles, default=0), _FEWEST_POINTS, most))
    times, curves = np.full((2, *shape, size), np.nan)
    for place, rhythm in rhythms.items():
        if rhythm.curve:
            times[place] = np.linspace(spans[place].min(), spans[place].max(), size)
            curves[place] = rhythm.curve(times[place])
    over = ("experiment", "series", "point")
    return {"curve_time": (over, times), "curve": (over, curves)}


def _mention_other_periods(
    rhythms: dict[tuple[int, int], SeriesRhythm],
    experiments: list[str],
    names: list[str],
    period: float | None,
) -> None:
    """Certain, and enough to slip a quarter of a cycle in three."""
    others = [
        f"{names[j]}{f' of {experiments[i]}' if experiments[1:] else ''} has {own[0]:.3g}"
        for (i, j), rhythm in rhythms.items()
        if period and (own := rhythm.own_period)
        if abs(own[0] - period) > max(3 * own[1], period / 12)
    ]
    if others:
        more = f", and {len(others) - 3} more differ" if others[3:] else ""
        warn(f"The period is not {period:g} throughout: {', '.join(others[:3])}{more}.")
