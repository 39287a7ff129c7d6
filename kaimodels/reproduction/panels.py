"""What the paper's figures share."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.display.style import model_colours
from kaimodels.display.tables import flat
from kaimodels.reproduction.experiments import CLOCKS, MINIMAL

MODEL_COLOURS = model_colours((*CLOCKS, *MINIMAL))
LEVEL_LOOKS = {
    # Not the colour of any of the models.
    1.0: {"color": "#332288", "linestyle": "-"},
    0.5: {"color": "#b58900", "linestyle": "--"},
}
N_T, N_S = "threonine phosphates", "serine phosphates"


@dataclass(frozen=True)
class Plate:
    figure: Figure
    caption: str
    data: dict[str, pd.DataFrame]
    """By the letters of the panels that show it."""


def letter(axes: Axes, label: str, title: str = "") -> None:
    axes.set_title(title, loc="center")
    axes.set_title(label, loc="left", weight="bold", size=12)


def percent(level: float) -> str:
    return f"{100 * level:.0f}% ATP"


def labelled(data: xr.Dataset | xr.DataArray, **labels: object) -> pd.DataFrame:
    """A flat table with constant columns in front."""
    frame = flat(data.to_dataset() if isinstance(data, xr.DataArray) else data)
    rest = frame.drop(columns=list(labels), errors="ignore")
    return pd.concat([pd.DataFrame(labels, index=frame.index), rest], axis=1)


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True)
