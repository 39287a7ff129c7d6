"""The look of every picture, and how one is saved. No global matplotlib state is changed."""

import base64
import io
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

from kaimodels.support.writing import printable, write_file
from simulators.arrays import Floats

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

PICTURE_SUFFIXES = (".svg", ".png", ".pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart, and three of Paul Tol's
_PALETTE = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#332288",
    "#999933",
    "#882255",
)
# Variants have colours of their own, so that adding one changes no other model's colour.
_OF_MODELS = (
    "#882255",
    "#56b4e9",
    "#e69f00",
    "#332288",
    "#009e73",
    "#0072b2",
    "#cc79a7",
    "#d55e00",
)
_OF_VARIANTS = ("#222222", "#aa3bd6", "#999933", "#8c5a2b", "#ee4466", "#22bccc", "#8d939c")
# In Oklab. The nearest two of Okabe and Ito's colours, their orange and vermilion, are 0.156 apart.
_DISTINCT = 0.15
DOTS_PER_INCH, _MOST_DOTS = 170, 8000
# A curve whose peak is this many times below the top of its axis looks flat.
_FLAT = 25.0
_SETTINGS: Any = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "kaimodels",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.cycler(color=_PALETTE),
    "legend.frameon": False,
    "lines.markersize": 4,
    "figure.constrained_layout.use": True,
}


class Picture(Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", 100)


def colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def model_colours(labels: Iterable[str]) -> dict[str, str]:
    """By label. A colour follows from the label alone, unless two in one picture look alike.

    Then the later in the alphabet takes the next that is distinct, or else the most distinct that
    is free. Colours repeat after fifteen.
    """
    colours: dict[str, str] = {}
    taken: set[str] = set()
    for label in sorted(set(map(str, labels)), key=lambda each: (":" in each, each)):
        own, other = (_OF_VARIANTS, _OF_MODELS) if ":" in label else (_OF_MODELS, _OF_VARIANTS)
        first = zlib.adler32(label.encode()) % len(own)
        choices = own[first:] + own[:first] + other
        if len(taken) == len(choices):
            taken.clear()
        gaps = [min([_DISTINCT, *(_difference(c, each) for each in taken)]) for c in choices]
        colours[label] = choices[gaps.index(max(gaps))]
        taken.add(colours[label])
    return colours


def _difference(first: str, second: str) -> float:
    """The perceived difference of two colours."""
    srgb = np.array([to_rgb(first), to_rgb(second)])
    one, other = oklab(np.where(srgb > 0.04045, ((srgb + 0.055) / 1.055) ** 2.4, srgb / 12.92))
    return float(np.linalg.norm(one - other))


def oklab(linear_rgb: Floats) -> Floats:
    """Björn Ottosson's colour space, in which equal distances look about equal."""
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    axes = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.asarray(np.cbrt(linear_rgb @ np.transpose(cones)) @ np.transpose(axes))


def legend_label(label: str, width: int = 28) -> str:
    """A model's label, broken after its colon and commas where a line would be too long."""
    lines = [""]
    for part in label.replace(":", ":\0").replace(",", ",\0").split("\0"):
        if lines[-1] and len(lines[-1] + part) > width:
            lines.append("")
        lines[-1] += part
    # The space keeps a label that starts with an underscore in the legend.
    return " " + "\n ".join(lines)


def title_of(label: str) -> str:
    """The same, above a panel."""
    return "\n".join(line.strip() for line in legend_label(label, 32).split("\n"))


def styled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(function)
    def with_style(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with matplotlib.rc_context(_SETTINGS):
            return function(*args, **kwargs)

    return with_style


def by_magnitude(series: Mapping[str, Any], most: int = 4) -> list[list[str]]:
    """The names in at most `most` groups that can each share a linear axis, the largest first."""
    sizes = {name: np.abs(np.asarray(each, dtype=float)) for name, each in series.items()}
    peaks = {name: each.max(where=np.isfinite(each), initial=0) for name, each in sizes.items()}
    ratio = _FLAT
    while True:
        floors = [max(peaks.values()) / ratio]
        for peak in sorted(filter(None, peaks.values()), reverse=True):
            if peak < floors[-1]:
                floors.append(peak / ratio)
        if len(floors) <= most:
            break
        ratio *= 2
    # What is 0 throughout reads the same on any axis.
    places = {name: sum(0 < peak < each for each in floors) for name, peak in peaks.items()}
    return [[name for name in peaks if places[name] == index] for index in range(len(floors))]


def plain_ticks(axis: Axis) -> None:
    """A logarithmic axis labels itself in TeX, which pictures do not parse."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def series_style(index: int) -> dict[str, Any]:
    """A series keeps its colour and dashes in whichever panel it is."""
    return {"color": colour(index), "linestyle": ("-", "--", ":")[index // len(_PALETTE) % 3]}


def shared_legend(figure: Figure, columns: int = 4, place: str = "upper center") -> None:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    keys = {label: handle for each in pairs for handle, label in each}
    if keys:
        figure.legend(keys.values(), keys, loc=f"outside {place}", ncols=min(columns, len(keys)))


def save_figure(figure: Figure, path: Path) -> bytes:
    """Returns what it wrote."""
    content = render(figure, path.suffix.lower()[1:])
    write_file(path, content)
    return content


def png_of(figure: Figure) -> bytes:
    return render(figure, "png")


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@styled
def render(figure: Figure, format: str, dots_per_inch: float = DOTS_PER_INCH) -> bytes:
    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))
    buffer = io.BytesIO()
    dpi = min(dots_per_inch, _MOST_DOTS / figure.get_size_inches().max())
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    figure.savefig(buffer, format=format, dpi=dpi, metadata=undated, facecolor="white")
    content = buffer.getvalue()
    return printable(content.decode()).encode() if format == "svg" else content
