"""How the points of a result are shared among the panels and colours of a picture."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels.display import style
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.points import is_quantity, points, text_of

# So many curves can be told apart by their shade.
MOST_CURVES = 8


def some_points(
    figure: Figure, result: xr.Dataset, dimensions: Sequence[str], most: int
) -> list[xr.Dataset]:
    """One for each panel. The figure says so if that is not all."""
    shown = list(islice(points(result, dimensions), most))
    say_if_cut(figure, len(shown), math.prod(result.sizes[name] for name in dimensions), "panels")
    return shown


def say_if_cut(figure: Figure, shown: int, count: int, what: str) -> None:
    if shown < count:
        advice = "Select from the result to draw others."
        figure.supxlabel(f"The first {shown} of {count:,} {what}. {advice}", size="medium")


def hues(result: xr.Dataset, name: str, title: str = "") -> list[dict[str, Any]]:
    """The colour and label of each value along a dimension. Of many, only some are labelled."""
    values = result[name].values
    if name == MODEL:
        colours = style.model_colours(values)
        return [{"color": colours[each], "label": style.legend_label(each)} for each in values]
    ranks, step = values.argsort().argsort(), math.ceil(len(values) / MOST_CURVES)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(values)))
    looks: list[dict[str, Any]] = []
    for index, (value, rank) in enumerate(zip(values.tolist(), ranks, strict=True)):
        looks.append(
            {"color": tuple(shades[rank]) if is_quantity(result, name) else style.colour(index)}
        )
        if rank % step == 0 or not is_quantity(result, name):
            looks[-1]["label"] = f" {title or name} = {text_of(value)}"
    return looks
