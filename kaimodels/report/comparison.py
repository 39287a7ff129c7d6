"""`compare`: period robustness against phase response, for any set of models."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.analysis import conventions
from kaimodels.analysis.phase_response import checked_pulse, prc
from kaimodels.analysis.scan import scan
from kaimodels.errors import KaimodelsError, whole
from kaimodels.files import PathLike, atomic, check_output_folder, write_text
from kaimodels.graphs.drawing import figure_of
from kaimodels.graphs.views import graph
from kaimodels.inspection.differences import diff
from kaimodels.loading.model import Model
from kaimodels.report.page import Page
from kaimodels.report.plots import plot, time_unit
from kaimodels.report.storage import save
from kaimodels.report.summaries import NO_RHYTHM, summary_of
from kaimodels.simulation.settings import choose_seed
from kaimodels.tables import Readable, Table, cell, write_csv

DEFAULT_MODELS = ("vanzon", "rust", "paijmans")
DEFAULT_RUNS = 5


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Readable):
    models: tuple[Model, ...]
    rhythms: xr.Dataset
    """As from `scan`."""
    responses: xr.Dataset
    """As from `prc`."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Per model: changes in percent over the scan, and the extreme phase shifts."""
        return pd.DataFrame([self._row(index) for index in range(len(self.models))])

    def tables(self) -> Sequence[Table]:
        over, unit = self.rhythms.attrs["parameter"], self._unit
        first, last = self.rhythms[over].values[[0, -1]]
        measures = (
            "period",
            "period_change",
            "amplitude_change",
            "largest_advance",
            "largest_delay",
        )
        rows = [
            [
                row["model"],
                *(
                    cell(row[each], row[f"{each}_se"], 4 if each == "period" else 3)
                    for each in measures
                ),
                row["note"],
            ]
            for row in self.summary.to_dict("records")
        ]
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
        note = f"Changes are from {over} = {first:g} to {last:g}. Shifts follow a pulse of {pulse}."
        if self.summary["period_se"].notna().any():
            note += f" ± is the standard error; seed {self.rhythms.attrs['seed']}."
        return [Table("", columns, rows, note)]

    def save(self, folder: PathLike) -> Path:
        """Write figures, tables, the whole results and one page, whose path is returned."""
        target = check_output_folder(folder)
        target.mkdir(parents=True, exist_ok=True)
        for name, result in (("rhythm", self.rhythms), ("prc", self.responses)):
            save(result, target / f"{name}.nc")
            save(result, target / f"{name}.csv")
        write_csv(self.summary, target / "summary.csv")
        for name, png in self._pictures.items():
            with atomic(target / f"{name}.png") as scratch:
                scratch.write_bytes(png)
        write_text(target / "index.html", self._page())
        return target / "index.html"

    def _repr_html_(self) -> str:
        images = (
            f'<img src="{style.data_url(png)}" alt="{name}" style="max-height:26em">'
            for name, png in self._pictures.items()
        )
        return super()._repr_html_() + "".join(images)

    @cached_property
    def _unit(self) -> str:
        return time_unit(self.rhythms)

    @cached_property
    def _pictures(self) -> dict[str, bytes]:
        figures = {
            "tradeoff": self._tradeoff(),
            "rhythm": plot(self.rhythms),
            "prc": plot(self.responses),
        }
        return {name: style.png_of(figure) for name, figure in figures.items()}

    def _row(self, index: int) -> dict[str, Any]:
        rhythms, curve = self.rhythms.isel(model=index), self.responses.isel(model=index)
        row = {
            "model": rhythms["model"].item(),
            **{n: rhythms[n].values[0] for n in ("period", "period_se")},
        }
        for name in ("period", "amplitude"):
            row[f"{name}_change"], row[f"{name}_change_se"] = percent_change(rhythms, name)
        for name, sign in (("largest_advance", 1), ("largest_delay", -1)):
            row[name], row[f"{name}_se"], _ = largest_shift(curve, sign)
        over = self.rhythms.attrs["parameter"]
        silent = ", ".join(map(cell, rhythms[over].values[~rhythms["oscillates"].values]))
        partly = f"{NO_RHYTHM} at {silent}" if silent else ""
        return row | {"note": partly if rhythms["oscillates"].any() else NO_RHYTHM}

    @style.styled
    def _tradeoff(self) -> Figure:
        figure = style.Picture(figsize=(7.5, 4))
        axes, table = figure.subplots(), self.summary
        changes, spans = (
            table["period_change"].abs(),
            table["largest_advance"] + table["largest_delay"],
        )
        errors = (
            table["period_change_se"].fillna(0),
            np.hypot(table["largest_advance_se"], table["largest_delay_se"]).fillna(0),
        )
        for index, (name, note) in enumerate(zip(table["model"], table["note"], strict=True)):
            is_shown = not math.isnan(changes[index] + spans[index])
            label = f" {name}".replace(":", ":\n ") + (
                "" if is_shown else f"\n ({note or NO_RHYTHM})"
            )
            look = {
                "marker": "o" if is_shown else "x",
                "markersize": 9,
                "linestyle": "",
                "color": style.colour(index),
            }
            axes.errorbar(
                changes[index],
                spans[index],
                errors[1][index],
                errors[0][index],
                label=label,
                **look,
            )
        over = self.rhythms.attrs["parameter"]
        first, last = self.rhythms[over].values[[0, -1]]
        axes.set_xlim(0, 1.12 * max(1.0, (changes + errors[0]).fillna(0).max()))
        axes.set_ylim(0, 1.12 * ((spans + errors[1]).fillna(0).max() or 1))
        axes.set_xlabel(f"change of period, {over} from {first:g} to {last:g} (%)")
        axes.set_ylabel("largest advance + largest delay" + self._unit)
        axes.set_title("Left is more robust; up is more entrainable")
        figure.legend(loc="outside right upper")
        return figure

    def _page(self) -> str:
        names = list(self.summary["model"])
        page = Page("Period robustness and phase response")
        page.paragraph(
            "A good clock keeps its period under a steady change, yet shifts its phase after a "
            "passing one."
        )
        page.table(self.tables()[0])
        page.picture(
            self._pictures["tradeoff"], "Change of period against the range of phase shifts"
        )
        page.heading("The rhythm under a steady change")
        page.picture(
            self._pictures["rhythm"],
            "Rhythm measures",
            "Bars are standard errors. A cross marks a value with no rhythm.",
        )
        page.table(summary_of(self.rhythms)[0], folded_as="The numbers")
        page.heading("The phase after a pulse")
        page.picture(
            self._pictures["prc"],
            "Phase response curves",
            "A band is the standard deviation between runs; bars are standard errors.",
        )
        page.table(summary_of(self.responses)[0], folded_as="The numbers")
        page.heading("The models")
        originals: dict[str, Model] = {}
        for name, model in zip(names, self.models, strict=True):
            page.table(Table(name, note=model.description.partition("\n\n")[0]))
            _add_graph(page, partial(graph, model), f"Graph of {name}")
            # Variants of one model, and edited copies of it, have the same molecules and sites.
            kin = str([(each.name, each.sites) for each in model.monomers.values()])
            if difference := diff(originals.setdefault(kin, model), model):
                page.table(difference.tables()[0])
                _add_graph(page, difference.graph, f"What {name} changes")
        made_with = json.loads(self.rhythms.attrs["versions"])
        return page.html(", ".join(f"{name} {version}" for name, version in made_with.items()))


def compare(
    models: conventions.Models = DEFAULT_MODELS,
    *,
    over: Mapping[str, Iterable[float]] | None = None,
    to: Mapping[str, float] | None = None,
    duration: float | None = None,
    onsets: Iterable[float] | None = None,
    cycles: int | None = None,
    runs: int = DEFAULT_RUNS,
    output: str | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Comparison:
    """Run `scan` and `prc`, whose arguments these are, and set the two against each other.

    By default the ATP fraction is scanned from 1 to 0.5, and pulsed to 0.4 for 6 h.
    """
    loaded = conventions.load_all(models)
    if over is None:
        conventions.require_input(loaded, "what to vary (--over NAME=V1,V2,… and --to NAME=VALUE)")
        over = {conventions.INPUT: conventions.INPUT_LEVELS}
    checked_pulse(loaded, to, duration)
    whole("runs", runs)
    shared: dict[str, Any] = {
        "output": output,
        "method": method,
        "volume": volume,
        "seed": choose_seed(seed),
    }
    shared |= {"jobs": jobs, "executor": executor, "progress": progress}
    rhythms = scan(loaded, over, cycles=cycles, **shared)
    return Comparison(
        tuple(loaded),
        rhythms,
        prc(loaded, to, duration=duration, onsets=onsets, runs=runs, **shared),
    )


def percent_change(rhythms: xr.Dataset, measure: str) -> tuple[float, float]:
    """From one model's first scanned value to its last, with the standard error."""
    (first, last), errors = (
        rhythms[measure].values[[0, -1]],
        rhythms[f"{measure}_se"].values[[0, -1]],
    )
    if not first:
        return math.nan, math.nan
    return 100 * (last / first - 1), 100 * math.hypot(errors[1], errors[0] * last / first) / abs(
        first
    )


def largest_shift(curve: xr.Dataset, sign: int) -> tuple[float, float, float]:
    """The largest advance (+1) or delay (−1) of one model: its size, standard error and onset."""
    shifts = sign * curve["phase_advance"].values
    if np.isnan(shifts).all():
        return math.nan, math.nan, math.nan
    place = np.nanargmax(shifts)
    return (
        max(0.0, shifts[place]),
        curve["phase_advance_se"].values[place],
        curve["onset"].values[place],
    )


def _add_graph(page: Page, build: Callable[[], nx.MultiDiGraph], description: str) -> None:
    try:
        page.picture(style.png_of(figure_of(build())), description)
    except KaimodelsError as error:
        page.paragraph(f"No graph: {error}")
