"""The result of `compare`: a scan and phase response curves, and the figures that sum them up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.analysis.compare.answer import answer_of
from kaimodels.analysis.compare.variants import (
    gaps_in_response,
    gaps_in_scan,
    scanned_range,
    scans_of,
    variant_dimensions,
    variant_name,
)
from kaimodels.analysis.prc.tables import largest_shift, off_cycle, resetting_of, stimulus_in_words
from kaimodels.display.tables import Readable, Table, cell
from kaimodels.loading.model import Model
from kaimodels.model.plain import time_units
from kaimodels.simulation.points import dimensions_of, failure_note, points, text_of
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
        """Per variant: changes in percent over the scan, and the extreme phase shifts."""
        curves = points(self.responses, dimensions_of(self.responses))
        return pd.DataFrame(map(_row, scans_of(self.rhythms), curves))

    @cached_property
    def answer(self) -> str:
        """Which keeps its period best and which shifts most, as far as the errors can tell."""
        scans = scans_of(self.rhythms)
        curves = points(self.responses, dimensions_of(self.responses))
        gaps = list(zip(map(gaps_in_scan, scans), map(gaps_in_response, curves), strict=True))
        over, first, last = scanned_range(self.rhythms)
        change = "" if first == last else f"{over} goes from {first:g} to {last:g}"
        unit, *others = time_units(self.models) or [""]
        shown = time_unit(self.rhythms, " {}")
        pulse = "" if others else stimulus_in_words(self.responses, shown)
        answer = answer_of(self.summary, list(map(variant_name, scans)), gaps, change, pulse, shown)
        if others:
            answer += f" Shifts in {unit} cannot be set against those in {others[0]}."
        return answer.strip()

    def tables(self) -> Sequence[Table]:
        names, unit = variant_dimensions(self.rhythms), time_unit(self.rhythms)
        measures = ("period_change", "amplitude_change", "largest_advance", "largest_delay")
        rows = []
        for row in self.summary.to_dict("records"):
            others = (cell(row[each], row[f"{each}_se"], 3) for each in measures)
            place = (text_of(row[name]) for name in names)
            rows.append([*place, cell(row["period"], row["period_se"]), *others, row["note"]])
        columns = (
            *names,
            f"period{unit}",
            "period change (%)",
            "amplitude change (%)",
            f"largest advance{unit}",
            f"largest delay{unit}",
            "note",
        )
        note = "Changes are from {} = {:g} to {:g}.".format(*scanned_range(self.rhythms))
        pulse = stimulus_in_words(self.responses, time_unit(self.rhythms, " {}"))
        note += f" Shifts follow {pulse}."
        if self.summary["period_se"].notna().any():
            note += f" ± is the standard error; seed {self.rhythms.attrs['seed']}."
        note = "\n\n".join(
            filter(None, [note, *dict.fromkeys(map(failure_note, (self.rhythms, self.responses)))])
        )
        return [Table("", columns, rows, note), Table("", note=self.answer)]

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


def _row(scan: xr.Dataset, curve: xr.Dataset) -> dict[str, Any]:
    row = {name: scan[name].item() for name in variant_dimensions(scan)}
    row |= {name: scan[name].values[0] for name in ("period", "period_se")}
    for name in ("period", "amplitude"):
        row[f"{name}_change"], row[f"{name}_change_se"] = percent_change(scan, name)
    for name, sign in (("largest_advance", 1), ("largest_delay", -1)):
        row[name], row[f"{name}_se"], _ = largest_shift(curve, sign)
    notes, of_pulse = [gaps_in_scan(scan)], gaps_in_response(curve)
    if of_pulse not in notes[0]:
        notes.append(of_pulse if curve["oscillates"] else f"{of_pulse} before the pulse")
    if len(onsets := off_cycle(curve)):
        notes.append(f"no return to the cycle after onset {', '.join(map(cell, onsets))}")
    return row | {"note": "; ".join(filter(None, notes)), "resetting": resetting_of(curve)}


def percent_change(rhythms: xr.Dataset, measure: str) -> tuple[float, float]:
    """From one model's first scanned value to its last, with the standard error."""
    first, last = rhythms[measure].values[[0, -1]]
    first_se, last_se = rhythms[f"{measure}_se"].values[[0, -1]]
    if not first:
        return math.nan, math.nan
    error = 100 * math.hypot(last_se, first_se * last / first) / abs(first)
    return 100 * (last / first - 1), error
