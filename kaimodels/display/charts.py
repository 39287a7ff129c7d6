"""Small charts as data, and as SVG for a page that holds thousands of them.

matplotlib takes a twentieth of a second to lay out and draw each set of axes.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from html import escape
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from simulators.arrays import Floats

SHADE = "#dde1e8"
CSS = f"""
.charts {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(15rem, 1fr)); }}
.charts > div {{ content-visibility: auto; contain-intrinsic-size: auto 10rem; font-size: .85rem;
  display: grid; align-content: space-between; padding: .2rem; overflow-wrap: anywhere; }}
.charts text {{ font-size: 26px; text-anchor: middle; }} .charts .y text {{ text-anchor: end; }}
path {{ fill: none; stroke: black; stroke-width: 2; stroke-linejoin: round; }}
rect {{ fill: {SHADE}; shape-rendering: crispEdges; }}
.band {{ stroke-width: 0; opacity: .2; }}
.curve, .dashes {{ stroke-width: 4; }} .points {{ stroke-width: 9; stroke-linecap: round; }}
.key {{ position: sticky; top: 0; z-index: 1; background: #fff; font-size: .9rem; }}
.key span {{ display: inline-block; margin-right: 1.2rem; }} .key svg {{ width: 1.6rem; }}
"""
# So fine that whole numbers serve as coordinates
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 600, 300, 120, 580, 12, 255
_TICK, _DASH, _ROOM = 8, 24, 1.1


class Trace(NamedTuple):
    look: Literal["curve", "points", "joined", "dashes", "bars", "band"]
    """`bars` are lines, each ended by NaN. A `band` is the outline of an area."""
    x: Floats
    y: Floats
    colour: str
    label: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    traces: Sequence[Trace]
    scale: Hashable
    """Charts with the same share their vertical scale."""
    shaded: Sequence[tuple[float, float]]
    x_ticks: dict[float, str] | None = None
    has_zero_line: bool = False
    x_label: str = ""
    """If it is not that of the others."""
    is_log_x: bool = False
    is_log_y: bool = False
    """Only matplotlib heeds this."""


def grid_html(charts: Sequence[Chart], shading: str) -> str:
    """With a key to the traces, and to the `shading` if there is any."""
    extents = [heights_of(each) for each in charts]
    alike = defaultdict[Hashable, list[tuple[float, ...]]](list)
    for chart, extent in zip(charts, extents, strict=True):
        alike[chart.scale] += [extent] if extent else []
    # The few charts that go far beyond the others widen only their own scale.
    shared = {
        scale: np.quantile(own, [0.05, 0.95], axis=0, method="nearest").diagonal()
        for scale, own in alike.items()
        if own
    }
    cells = (
        f"<div>{escape(_title(chart))}{_svg(chart, [*own, *shared.get(chart.scale, ())])}</div>"
        for chart, own in zip(charts, extents, strict=True)
    )
    return _key(charts, shading) + '<div class="charts">' + "\n".join(cells) + "</div>"


def _title(chart: Chart) -> str:
    return f"{chart.title}, by {chart.x_label}" if chart.x_label else chart.title


def heights_of(chart: Chart) -> tuple[float, ...]:
    """The least and the most that it must show. A wide band may run off the chart."""
    heights = [each.y for each in chart.traces if each.look != "band"]
    return _extent([*heights, np.zeros(int(chart.has_zero_line))])


def _key(charts: Sequence[Chart], shading: str) -> str:
    traces = {each.label: each for chart in charts for each in chart.traces if each.label}
    marks = {
        label: _marks(each, np.array([[30, 12]] if each.look == "points" else [[12, 12], [48, 12]]))
        for label, each in traces.items()
    }
    if any(chart.shaded for chart in charts):
        marks[shading] = '<rect width="60" height="24"/>'
    entries = (
        f'<span><svg viewBox="0 0 60 24">{mark}</svg> {escape(label)}</span>'
        for label, mark in marks.items()
    )
    return f'<div class="key">{"".join(entries)}</div>'


def _svg(chart: Chart, heights: Sequence[float]) -> str:
    if chart.is_log_x:
        traces = [each._replace(x=np.log10(each.x)) for each in chart.traces]
        ticks = {math.log10(at): text for at, text in (chart.x_ticks or {}).items()}
        chart = replace(chart, traces=traces, x_ticks=ticks)
    times = _extent([*(each.x for each in chart.traces), np.ravel(chart.shaded)])
    (left, right), (low, high) = _limits(times), _limits(heights)
    stretch = np.array([(_RIGHT - _LEFT) / (right - left), (_TOP - _BOTTOM) / (high - low)])

    def placed(x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> Floats:
        return np.asarray((np.column_stack([x, y]) - (left, low)) * stretch + (_LEFT, _BOTTOM))

    parts, lines = [], f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}"
    for span in chart.shaded:
        start, end = placed(span, span)[:, 0]
        size = f'width="{end - start:.1f}" height="{_BOTTOM - _TOP}"'
        parts.append(f'<rect x="{start:.1f}" y="{_TOP}" {size}/>')
    for value, text in (chart.x_ticks or _ticks(left, right)).items():
        x = round(_LEFT + (value - left) * stretch[0])
        lines += f"M{x} {_BOTTOM}v{_TICK}"
        parts.append(f'<text x="{x}" y="{_HEIGHT - _TICK}">{text}</text>')
    parts.append('<g class="y">')
    for value, text in _ticks(low, high).items():
        y = round(_BOTTOM + (value - low) * stretch[1])
        lines += f"M{_LEFT} {y}h{-_TICK}"
        parts.append(f'<text x="{_LEFT - 2 * _TICK}" y="{y + _TICK}">{text}</text>')
    if chart.has_zero_line:
        lines += f"M{_LEFT} {_BOTTOM - low * stretch[1]:.0f}H{_RIGHT}"
    parts.append(f'</g><path d="{lines}"/>')
    parts += [_marks(each, placed(each.x, np.clip(each.y, low, high))) for each in chart.traces]
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'


def _marks(trace: Trace, places: Floats) -> str:
    """A line breaks where a value is not finite."""
    finite, steps = places[np.isfinite(places).all(axis=1)], dict[str, list[str]]()
    if not len(finite):
        return ""
    if trace.look in ("curve", "joined", "bars", "band"):
        path = Path(places)
        path.simplify_threshold = 0.5
        path = path.cleaned(remove_nans=True, simplify=True)
        corners = zip(path.codes.tolist(), _whole(path.vertices[:-1]), strict=False)
        steps[trace.look] = [f"{'M' if c == Path.MOVETO else ' '}{x} {y}" for c, (x, y) in corners]
    if trace.look in ("points", "joined", "dashes"):
        look, length = ("dashes", _DASH) if trace.look == "dashes" else ("points", 0)
        steps[look] = [f"M{x - length // 2} {y}h{length}" for x, y in _whole(finite)]
    paint = "fill" if trace.look == "band" else "stroke"
    return "".join(
        f'<path class="{look}" style="{paint}:{trace.colour}" d="{"".join(each)}"/>'
        for look, each in steps.items()
    )


def _whole(places: Floats) -> list[list[int]]:
    return list(np.rint(places).astype(int).tolist())


def _extent(arrays: Sequence[Floats]) -> tuple[float, ...]:
    """The least and the most of the finite values, if there are any."""
    values = np.concatenate(arrays)
    values = values[np.isfinite(values)]
    return (values.min(), values.max()) if len(values) else ()


def _limits(values: Sequence[float]) -> tuple[float, float]:
    low, high = min(values, default=0.0), max(values, default=0.0)
    # The six digits of a label must tell the ticks apart.
    spread = max(high - low, 1e-4 * abs(high)) if high > low else abs(high) or 1.0
    return (low + high - _ROOM * spread) / 2, (low + high + _ROOM * spread) / 2


@lru_cache(maxsize=256)
def _ticks(low: float, high: float) -> dict[float, str]:
    values = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    values[np.abs(values) < 1e-9 * (high - low)] = 0
    return {
        each: re.sub(r"e\+?(-?)0*", r"e\1", f"{each:g}").replace("-", "−")
        for each in values.tolist()
        if low <= each <= high
    }
