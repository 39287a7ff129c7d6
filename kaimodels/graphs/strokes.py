"""Lines with heads, and the sign of a loop, for a picture and for its key."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from kaimodels.graphs.colours import LOOP_COLOURS
from kaimodels.graphs.geometry import POINT, left_of, shortened, unit
from simulators.arrays import Floats

HEADS = {"bond": "", "depletes": "bar", "inhibits": "bar", "varies": "diamond"}
"""By kind of edge, where it is no arrow."""
DASHED = ("modulates", "varies")
# Outlines, as lengths back from the tip and across, and how far back the line stops.
_OUTLINES: dict[str, tuple[list[tuple[float, float]], float]] = {
    "arrow": ([(0, 0), (1, 0.42), (1, -0.42)], 0.9),
    "bar": ([(0, 0.8), (0.24, 0.8), (0.24, -0.8), (0, -0.8)], 0.1),
    "diamond": ([(0, 0), (0.65, 0.42), (1.3, 0), (0.65, -0.42)], 1.3),
}


class Stroke(NamedTuple):
    colour: str
    width: float = 1.5
    kind: str = ""
    alpha: float = 1.0
    tag: str = ""
    """A mechanism's number, written on the line."""


def paint_stroke(
    axes: Axes, points: Floats, stroke: Stroke, name: str | None = None, size: float = 4.6
) -> None:
    head = HEADS.get(stroke.kind, "arrow")
    look: dict[str, Any] = {"alpha": stroke.alpha, "clip_on": False, "zorder": 2 + stroke.alpha}
    if head:
        outline, stop = _OUTLINES[head]
        length = (size + 1.3 * stroke.width) * POINT
        back = unit(shortened(points, length)[-1] - points[-1]) * length
        corners = [points[-1] + along * back + across * left_of(back) for along, across in outline]
        fill, rim = ("white", min(1.2, stroke.width)) if head == "diamond" else (stroke.colour, 0)
        shape = Polygon(corners, fc=fill, ec=stroke.colour, lw=rim, **look)
        axes.add_artist(shape).set_gid(name and f"{name}-head")
        points = shortened(points, stop * length)
    dashes = (0, (3, 2)) if stroke.kind in DASHED else "solid"
    line = Line2D(*points.T, color=stroke.colour, lw=stroke.width, ls=dashes, gid=name, **look)
    line.set_solid_capstyle("butt")
    axes.add_artist(line)
    if stroke.tag:
        disc = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": stroke.colour, "lw": 0.7}
        middle, gid = shortened(points, np.inf)[-1], name and f"{name}-tag"
        axes.text(
            *middle, stroke.tag, size=6, ha="center", va="center", bbox=disc, gid=gid, zorder=4
        )


def paint_band(
    axes: Axes, points: Floats, sign: int, width: float, name: str | None = None
) -> None:
    line = Line2D(*points.T, color=LOOP_COLOURS[sign][1], lw=width, clip_on=False, gid=name)
    line.set(solid_capstyle="round", zorder=1)
    axes.add_artist(line)


def paint_badge(axes: Axes, centre: Floats, sign: int, radius: float, tag: str = "") -> None:
    """A sign in a circular arrow."""
    colour, band = LOOP_COLOURS[sign]
    angles = np.radians(np.linspace(60, -262, 48))
    circle = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    axes.add_artist(Polygon(circle, fc=band, lw=0, clip_on=False, zorder=2))
    paint_stroke(axes, circle, Stroke(colour, 8 * radius), size=4.2 * radius / 0.145)
    look = {"color": colour, "weight": "bold", "va": "center_baseline", "zorder": 4}
    axes.text(*centre, "−±+"[sign + 1], size=85 * radius, ha="center", **look)
    axes.text(*centre + radius * np.array([0.95, -0.95]), tag, size=7, **look)
