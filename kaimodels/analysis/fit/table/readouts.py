"""How a table's series were read out: their scales, offsets and errors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.likelihood import ERROR_PER_RTOL
from kaimodels.analysis.fit.table.data import Experiments, filled_columns
from kaimodels.analysis.fit.table.ranges import ANY, Bounds, groups_of, parse_bounds, split_range
from kaimodels.errors import InputError, number, positive, unknown_name, warn
from kaimodels.formats.tables.error_bars import kind_of_heading
from simulators.arrays import Floats

LOG, BARS = "log", "bars"


@dataclass(frozen=True)
class Readout:
    """A series in some experiments: `scale` × output + `offset`, with a sigma of its own."""

    name: str
    series: str
    experiments: tuple[str, ...]
    scale: Bounds = (1.0, 1.0)
    offset: Bounds = (0.0, 0.0)

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != ((1, 1), (0, 0))

    @property
    def unknowns(self) -> dict[str, Bounds]:
        both = {"scale": self.scale, "offset": self.offset}
        return {kind: (low, high) for kind, (low, high) in both.items() if low < high}

    def best(
        self, x: Floats, y: Floats, weights: Floats, given: Sequence[Floats], rtol: float
    ) -> tuple[Floats, Floats]:
        """The scale and offset that take each row of `x` nearest to `y`, where `given` has NaN."""
        (a_low, a_high), (b_low, b_high) = (
            (np.where(np.isnan(own), low, own), np.where(np.isnan(own), high, own))
            for own, (low, high) in zip(given, (self.scale, self.offset), strict=True)
        )
        x_mean, y_mean = np.sum(x * weights, axis=1), np.sum(y * weights)
        x, y = x - x_mean[:, None], y - y_mean
        xx, xy = np.sum(x * x * weights, axis=1), np.sum(x * y * weights, axis=1)
        # What varies by no more than the solver's error is flat, and no scale may magnify that.
        is_flat = xx <= (ERROR_PER_RTOL * rtol * x_mean / 10) ** 2
        xx, xy = np.where(is_flat, 0, xx), np.where(is_flat, 0, xy)

        def ratio(above: Floats, below: Floats) -> Floats:
            return np.clip(above / np.where(below > 0, below, math.inf), a_low, a_high)

        # The squares are convex. So if the best offset is out of bounds, the nearest bound is best.
        free = y_mean - ratio(xy, xx) * x_mean
        offset = np.clip(free, b_low, b_high)
        at_bound = ratio(xy + x_mean * (y_mean - offset), xx + x_mean**2)
        return np.where(offset == free, ratio(xy, xx), at_bound), offset


class Errors(NamedTuple):
    """What the user said of one series."""

    is_log: bool = False
    sigma: float = math.nan
    columns: tuple[tuple[str, str], ...] = ()
    """Each of error bars, with that of the counts by whose root it is divided, if any."""

    def text(self, series: str) -> str:
        """With the columns named, as they must be for a table that has lost its attributes."""
        bars = "|".join(f"{bar}/sqrt({count})" if count else bar for bar, count in self.columns)
        parts = [
            LOG if self.is_log else "",
            "" if math.isnan(self.sigma) else repr(self.sigma),
            bars,
        ]
        return f"{series}={':'.join(filter(None, parts))}"


def read_errors(texts: Iterable[str], table: pd.DataFrame) -> dict[str, Errors]:
    """From ``[SERIES=][log][:][SIGMA|COLUMN|bars]``, by column. With no series, it is for each."""
    columns, found = filled_columns(table), dict[str, Errors]()
    for text in sorted(texts, key=lambda each: "=" in each):
        series, _, kind = (part.strip() for part in text.rpartition("="))
        is_log = kind.partition(":")[0] == LOG
        size = kind.removeprefix(LOG).removeprefix(":").strip() if is_log else kind
        if series and series not in columns:
            raise unknown_name("measured series", series, columns)
        for name in [series] if series else columns:
            found[name] = _errors(table, name, size)._replace(is_log=is_log)
        if size == BARS and not any(e.columns for n, e in found.items() if series in ("", n)):
            raise InputError(
                f"{series or 'The data'} has no column of standard deviations or errors. Name one, "
                f"as in --errors {series or 'SERIES'}=COLUMN."
            )
    return found


def _errors(table: pd.DataFrame, series: str, size: str) -> Errors:
    columns = filled_columns(table)
    own = [name for name, of in table.attrs["errors"].items() if of == series and name in columns]
    count = next((name for name in own if kind_of_heading(name) == "n"), "")
    if size == BARS:
        kinds = ("sem", "error", "sd")
        names = [name for kind in kinds for name in own if kind_of_heading(name) == kind]
        return Errors(
            columns=tuple((n, count if kind_of_heading(n) == "sd" else "") for n in names)
        )
    pairs = [each.removesuffix(")").partition("/sqrt(")[::2] for each in size.split("|")]
    pairs = [(size, "")] if size in columns else pairs
    if all(bar in columns and count in ("", *columns) for bar, count in pairs):
        return Errors(columns=tuple(pairs))
    if size[:1].isalpha():
        raise unknown_name("kind or column of errors", size, [LOG, BARS, *columns])
    what = f"The error of {series}"
    return Errors(sigma=positive(what, number(what, size))) if size else Errors()


def with_errors(data: Experiments, errors: Mapping[str, Errors]) -> pd.DataFrame:
    """The measurements, with `is_log`, and the `sigma` of those where it is known."""
    table, extras = data.table, dict[str, dict[str, Any]]()
    for series in data.series:
        own, values = errors.get(series, Errors()), table[series]
        bars = pd.Series(math.nan, table.index)
        for bar, count in own.columns:
            bars = bars.fillna(table[bar] / np.sqrt(table[count].fillna(1) if count else 1))
        is_wrong = values.notna() & ~(bars.isna() | bars.between(0, math.inf, "neither"))
        _refuse(table, is_wrong, f"the error bar of {series} is not above zero. Mend or empty it")
        is_wrong = (values <= 0) & own.is_log
        _refuse(table, is_wrong, f"{series} is not above zero, so it has no log. Empty that cell")
        if own.columns and (lacking := int((values.notna() & bars.isna()).sum())):
            warn(f"{lacking} of the values of {series} have no error bar, so theirs is estimated.")
        sigma = (bars / values if own.is_log else bars).fillna(own.sigma)
        extras[series] = {"is_log": own.is_log, "sigma": sigma}
    return data.measurements(extras)


def _refuse(table: pd.DataFrame, is_wrong: "pd.Series[bool]", what: str) -> None:
    for experiment, time in table.loc[is_wrong, ["experiment", "time"]].to_numpy():
        raise InputError(f"In {experiment} at time {time:g}, {what}.")


def read_readouts(
    scales: Iterable[str], offsets: Iterable[str], errors: Mapping[str, Errors], data: Experiments
) -> list[Readout]:
    """Those that are scaled, and then what is left of each series."""
    offset_of = {name: parse_bounds(f"offset {name}", b) for name, b in map(split_range, offsets)}
    found: list[Readout] = []
    for text in scales:
        target, bounds = (text, "") if text.partition("@")[2] in data.names else split_range(text)
        series, groups = groups_of(target, data)
        if series not in data.series:
            raise unknown_name("measured series", series, data.series)
        scale, offset = parse_bounds(f"scale {target}", bounds), offset_of.get(series, ANY)
        if errors.get(series, Errors()).is_log:
            if offset_of.get(series, (0, 0)) != (0, 0) or scale[1] <= 0:
                raise InputError(
                    f"With errors on a log scale, {series} takes a positive scale and no offset. "
                    "Subtract the background, or make it a parameter of the model's output."
                )
            scale, offset = (max(scale[0], 0.0), scale[1]), (0.0, 0.0)
        for name, members in groups.items():
            if any(e.series == series and set(e.experiments) & set(members) for e in found):
                raise InputError(f"{name} is given a scale twice.")
            found.append(Readout(name, series, tuple(members), scale, offset))
    for name in offset_of.keys() - {each.series for each in found}:
        raise InputError(
            f"An offset is for a whole series that has a scale, and '{name}' is none. For an "
            "offset alone, give the scale as 1, as in --scale SERIES=1."
        )
    for series in data.series:
        scaled = {name for each in found if each.series == series for name in each.experiments}
        if rest := tuple(name for name in data.names if name not in scaled):
            found.append(Readout(series, series, rest))
    return found
