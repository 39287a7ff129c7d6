"""A row for each variant: a matrix of what is swapped or set, beside a dot for each measure."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from kaimodels.analysis.plotting import GAPS, error_bars, spare_rounding
from kaimodels.display import style
from kaimodels.simulation.axes import DEFAULT, NONE
from kaimodels.simulation.grid import MODEL, SET
from kaimodels.simulation.panels import hues, say_if_cut
from kaimodels.simulation.points import parameters_of_sets, text_of

MOST_ROWS = 64
# In inches
_ROW, _LETTER, _PANEL = 0.26, 0.068, 2.1
_SWAPPED, _LEFT_OUT, _FAINT = "#cfe3f3", "#f6d5bd", "#777777"


def draw_matrix(
    result: xr.Dataset,
    dimensions: Sequence[str],
    titles: Mapping[str, str],
    reasons: xr.DataArray,
    hue: str | None = None,
) -> Figure:
    """`titles` are by variable. Each value of `hue` is a further dot in every row."""
    rows = [name for name in dimensions if name != hue]
    count = math.prod(result.sizes[name] for name in rows)
    shown = min(count, MOST_ROWS)

    def by_row(values: xr.DataArray) -> np.ndarray:
        order = [*rows, *([hue] if hue else [])]
        return values.broadcast_like(reasons).transpose(*order).values.reshape(count, -1)[:shown]

    names = [*rows, *(parameters_of_sets(result) if SET in rows else ())]
    texts = {name: list(map(text_of, by_row(result[name])[:, 0].tolist())) for name in names}
    widths = [2.5 + max(map(len, [*own, *_lines(name)])) for name, own in texts.items()]
    size = _LETTER * sum(widths) + _PANEL * len(titles), _ROW * shown + 1.3
    size = (size[0] + 1.9, max(size[1], 2.6)) if hue else size
    figure = style.Picture(figsize=size)
    ratios = [_LETTER * sum(widths), *[_PANEL] * len(titles)]
    matrix, *panels = figure.subplots(1, 1 + len(titles), sharey=True, width_ratios=ratios)
    choices = [n for n in rows if n != MODEL and result[n].dtype.kind in "UO"]
    _draw_cells(matrix, texts, widths, choices)
    colours = style.model_colours(texts.get(MODEL, ()))
    own = [colours[each] for each in texts.get(MODEL, ())] or [style.colour(0)] * shown
    looks = hues(result, hue) if hue else [{}]
    # Dots that would hide each other stand a little apart.
    offsets = np.linspace(-0.22, 0.22, len(looks)).tolist() if len(looks) > 1 else [0.0]
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        values = by_row(result[name])
        errors = by_row(error_bars(result, name))
        for place, (look, offset) in enumerate(zip(looks, offsets, strict=True)):
            heights, colour = np.arange(shown) + offset, look.get("color")
            axes.errorbar(
                values[:, place], heights, None, errors[:, place], "none", ecolor="#555555", lw=1
            )
            colouring = {"color": colour} if hue else {"c": own}
            axes.scatter(
                values[:, place], heights, 22, zorder=3, label=look.get("label"), **colouring
            )
        for row in range(1, shown, 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
        axes.set_title(textwrap.fill(title, 28), size=9)
        axes.margins(x=0.15)
        axes.tick_params(left=False)
        axes.locator_params(axis="x", nbins=4)
        spare_rounding(axes, "x")
    _mark_gaps(panels[0], by_row(reasons), looks, offsets)
    matrix.set(ylim=(shown - 0.5, -0.5), yticks=[])
    style.shared_legend(figure, 1, "right center")
    say_if_cut(figure, shown, count, "rows")
    return figure


def _draw_cells(
    axes: Axes, texts: Mapping[str, list[str]], widths: list[float], choices: Sequence[str]
) -> None:
    edges = np.cumsum([0, *widths])
    for (name, own), left, width in zip(texts.items(), edges, widths, strict=False):
        middle, heading = left + width / 2, "\n".join(_lines(name))
        at_top = {"transform": axes.get_xaxis_transform(), "va": "bottom"}
        axes.text(middle, 1.005, heading, ha="center", size=8.5, **at_top)
        for row, text in enumerate(own):
            is_default = name in choices and text == DEFAULT
            if name in choices and not is_default:
                fill = _LEFT_OUT if text == NONE else _SWAPPED
                axes.add_patch(
                    Rectangle((left + 0.3, row - 0.44), width - 0.6, 0.88, color=fill, lw=0)
                )
            colour = _FAINT if is_default else "black"
            axes.text(middle, row, text, ha="center", va="center", size=8.5, color=colour)
    axes.set_xlim(0, edges[-1])
    axes.set_axis_off()


def _mark_gaps(
    axes: Axes, reasons: np.ndarray, looks: Sequence[Mapping[str, object]], offsets: Sequence[float]
) -> None:
    """In words, if a whole row has one reason; otherwise by a mark at its left."""
    across = axes.get_yaxis_transform()
    for row, own in enumerate(reasons):
        if own[0] and (own == own[0]).all():
            look = {"size": 8.5, "style": "italic", "color": _FAINT, "transform": across}
            axes.text(0.5, row, own[0], ha="center", va="center", **look)
            continue
        for place in np.flatnonzero(own != "").tolist():
            marks = {"marker": GAPS[own[place]].marker, "linestyle": "", "fillstyle": "none"}
            colour = looks[place]["color"]
            axes.plot(
                0.04, row + offsets[place], color=colour, transform=across, scalex=False, **marks
            )
            axes.plot([], [], color=_FAINT, label=own[place], **marks)


def _lines(name: str) -> list[str]:
    """A long name is broken after an underscore."""
    first, mark, rest = name.partition("_")
    return [first + mark, rest] if rest and len(name) > 10 else [name]
