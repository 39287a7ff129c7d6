"""The result of `compare`: a scan and phase response curves, and the figures that sum them up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, TOO_SHORT, verdicts
from kaimodels.analysis.prc.tables import off_cycle
from kaimodels.display.tables import Readable, Table, cell
from kaimodels.loading.model import Model
from kaimodels.simulation.provenance import time_unit
from kaimodels.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Readable):
    models: tuple[Model, ...]
    rhythms: xr.Dataset
    """As from `scan`."""
    responses: xr.Dataset
    """As from `prc`."""
    courses: pd.DataFrame
    """Three cycles of each model at the first and the last scanned `level`."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Per model: changes in percent over the scan, and the extreme phase shifts."""
        return pd.DataFrame([self._row(index) for index in range(len(self.models))])

    def tables(self) -> Sequence[Table]:
        over, unit = self.rhythms.attrs["parameter"], time_unit(self.rhythms)
        first, last = self.rhythms[over].values[[0, -1]]
        measures = ("period_change", "amplitude_change", "largest_advance", "largest_delay")
        rows = []
        for row in self.summary.to_dict("records"):
            others = (cell(row[each], row[f"{each}_se"], 3) for each in measures)
            rows.append([row["model"], cell(row["period"], row["period_se"]), *others, row["note"]])
        columns = (
            "model",
            f"period{unit}",
            "period change (%)",
            "amplitude change (%)",
            f"largest advance{unit}",
            f"largest delay{unit}",
            "note",
        )
        pulse = f"{self.responses.attrs['parameter']} = {self.responses.attrs['level']:g}"
        durations = self.responses["duration"].to_numpy().ravel()
        if lengths := " or ".join(dict.fromkeys(cell(e) for e in durations if np.isfinite(e))):
            pulse += f" for {lengths} {unit.strip(' ()')}".rstrip()
        note = f"Changes are from {over} = {first:g} to {last:g}. Shifts follow a pulse of {pulse}."
        if self.summary["period_se"].notna().any():
            note += f" ± is the standard error; seed {self.rhythms.attrs['seed']}."
        return [Table("", columns, rows, note)]

    def save(self, folder: PathLike) -> Path:
        """Write figures, tables, the whole results and one page, whose path is returned."""
        kaimodels.save(self, folder)
        return Path(folder) / "index.html" if Path(folder).is_dir() else Path(folder)

    def _figure(self) -> "Figure":
        from kaimodels.analysis.compare.figure import draw_tradeoff

        return draw_tradeoff(self.summary, self.rhythms)

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary, "courses": self.courses}

    def _repr_html_(self) -> str:
        from kaimodels.display.style import data_url

        images = (
            f'<img src="{data_url(png)}" alt="{name}" style="max-height:26em">'
            for name, png in self._pictures.items()
        )
        return super()._repr_html_() + "".join(images)

    @cached_property
    def _pictures(self) -> dict[str, bytes]:
        from kaimodels.analysis.compare.figure import pictures

        return pictures(self.summary, self.courses, self.rhythms, self.responses)

    def _row(self, index: int) -> dict[str, Any]:
        rhythms, curve = self.rhythms.isel(model=index), self.responses.isel(model=index)
        row = {"model": rhythms["model"].item()}
        row |= {name: rhythms[name].values[0] for name in ("period", "period_se")}
        for name in ("period", "amplitude"):
            row[f"{name}_change"], row[f"{name}_change_se"] = percent_change(rhythms, name)
        for name, sign in (("largest_advance", 1), ("largest_delay", -1)):
            row[name], row[f"{name}_se"], _ = largest_shift(curve, sign)
        levels, found = rhythms[self.rhythms.attrs["parameter"]].values, verdicts(rhythms).values
        notes = [
            verdict if at.all() else f"{verdict} at {', '.join(map(cell, levels[at]))}"
            for verdict in (NO_RHYTHM, TOO_SHORT, FAILED)
            if (at := found == verdict).any()
        ]
        if len(onsets := off_cycle(curve)):
            notes.append(f"no return to the cycle after onset {', '.join(map(cell, onsets))}")
        return row | {"note": "; ".join(notes)}


def percent_change(rhythms: xr.Dataset, measure: str) -> tuple[float, float]:
    """From one model's first scanned value to its last, with the standard error."""
    first, last = rhythms[measure].values[[0, -1]]
    first_se, last_se = rhythms[f"{measure}_se"].values[[0, -1]]
    if not first:
        return math.nan, math.nan
    error = 100 * math.hypot(last_se, first_se * last / first) / abs(first)
    return 100 * (last / first - 1), error


def largest_shift(curve: xr.Dataset, sign: int) -> tuple[float, float, float]:
    """The largest advance (+1) or delay (−1) of one model: its size, standard error and onset."""
    shifts = sign * curve["phase_advance"].values
    if np.isnan(shifts).all():
        return math.nan, math.nan, math.nan
    place = np.nanargmax(shifts)
    error, onset = curve["phase_advance_se"].values[place], curve["onset"].values[place]
    return max(0.0, shifts[place]), error, onset
