"""The pictures of a comparison."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.analysis.conventions import NO_RHYTHM
from kaimodels.analysis.prc.figure import draw as draw_prc
from kaimodels.analysis.scan.figure import draw as draw_scan
from kaimodels.simulation.provenance import time_unit


def pictures(summary: pd.DataFrame, rhythms: xr.Dataset, responses: xr.Dataset) -> dict[str, bytes]:
    """As PNG, by name."""
    figures = {
        "tradeoff": _tradeoff(summary, rhythms),
        "rhythm": draw_scan(rhythms),
        "prc": draw_prc(responses),
    }
    return {name: style.png_of(figure) for name, figure in figures.items()}


@style.styled
def _tradeoff(table: pd.DataFrame, rhythms: xr.Dataset) -> Figure:
    figure = style.Picture(figsize=(7.5, 4))
    axes = figure.subplots()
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
        label = f" {name}".replace(":", ":\n ") + ("" if is_shown else f"\n ({note or NO_RHYTHM})")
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
    over = rhythms.attrs["parameter"]
    first, last = rhythms[over].values[[0, -1]]
    axes.set_xlim(0, 1.12 * max(1.0, (changes + errors[0]).fillna(0).max()))
    axes.set_ylim(0, 1.12 * ((spans + errors[1]).fillna(0).max() or 1))
    axes.set_xlabel(f"change of period, {over} from {first:g} to {last:g} (%)")
    axes.set_ylabel("largest advance + largest delay" + time_unit(rhythms))
    axes.set_title("Left is more robust; up is more entrainable")
    figure.legend(loc="outside right upper")
    return figure
