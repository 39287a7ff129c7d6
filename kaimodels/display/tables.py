"""Titled tables that read well in a terminal, in a notebook and on a page, and CSV files."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from kaimodels.support.files import PathLike
from kaimodels.support.type_checks import with_explaining_methods
from kaimodels.support.writing import printable, write_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LONGEST_WORD = 48


@dataclass(frozen=True)
class Table:
    """Cells are plain text, whatever they hold. Columns that are empty throughout are left out."""

    title: str
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    note: str = ""

    def text(self, width: int) -> str:
        from kaimodels.display.wrapping import table_lines, wrap

        header, *rows = self._filled()
        lines = wrap(self.title, width) if self.title else []
        lines += table_lines(header, rows, width) if rows and header else []
        return "\n".join(lines + (wrap(self.note, width) if self.note else []))

    def html(self) -> str:
        header, *rows = self._filled()
        parts = [f"<h3>{html.escape(self.title)}</h3>"] if self.title else []
        if rows:
            body = "".join(_html_row(row, "td", header) for row in rows)
            head = _html_row(header, "th", header)
            table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
            parts.append(f'<div style="overflow-x:auto">{table}</div>')
        paragraphs = (each for each in self.note.split("\n\n") if each)
        return printable("\n".join([*parts, *(f"<p>{html.escape(p)}</p>" for p in paragraphs)]))

    def _filled(self) -> list[list[str]]:
        kept = [i for i in range(len(self.columns)) if any(row[i] for row in self.rows)]
        return [[row[i] for i in kept] for row in (self.columns, *self.rows)]


class Readable:
    """Gives `str`, `repr` and a notebook's HTML to any class that defines `tables`."""

    def __init_subclass__(cls) -> None:
        with_explaining_methods(cls)

    def tables(self) -> Sequence[Table]:
        raise NotImplementedError

    def _figure(self) -> "Figure | None":
        """What `plot` gives."""
        return None

    def _frames(self) -> dict[str, "pd.DataFrame"]:
        """What `save` writes as CSV, by name."""
        import pandas as pd

        filled = [each for each in self.tables() if each.rows] or [Table("", ["note"])]
        return {
            f"table_{number}": pd.DataFrame(list(each.rows), columns=list(each.columns))
            for number, each in enumerate(filled, 1)
        }

    def __repr__(self) -> str:
        return as_text(self.tables())

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self.tables())


def as_text(tables: Sequence[Table], width: int = 120) -> str:
    return "\n\n".join(table.text(width) for table in tables)


def how_many(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def cell(value: float, error: float = math.nan, digits: int = 4) -> str:
    """A number, to the precision of its error if it has one; empty for NaN."""
    if math.isnan(value):
        return ""
    if math.isnan(error) or error <= 0:
        return f"{value + 0:.{digits}g}"
    decimals = max(0, -math.floor(math.log10(error / 3)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def expanded(
    data: "xr.Dataset", dimensions: Sequence[str], lacks: Callable[["xr.DataArray", str], bool]
) -> "xr.Dataset":
    """With those `dimensions` that a selection has dropped, in the variables that `lacks` them."""
    for name in (each for each in dimensions if each in data.coords and each not in data.dims):
        own = {n: v.variable.set_dims([name, *v.dims]) for n, v in data.items() if lacks(v, name)}
        data = data.assign_coords({name: [data[name].item()]}).assign(own)
    return data.transpose(*dimensions, ..., missing_dims="ignore")


def flat(data: "xr.Dataset") -> "pd.DataFrame":
    """One row per point, with the coordinates first."""
    data = data.expand_dims([name for name, each in data.coords.items() if not each.ndim])
    first = max((each.dims for each in data.data_vars.values()), key=len, default=tuple(data.dims))
    order = [*first, *(name for name in data.dims if name not in first)]
    # A further label of a dimension, as the parameters of a set are, stands beside it.
    labels = [n for dim in order for n in {dim: 0, **data.coords} if data[n].dims == (dim,)]
    frame = data.to_dataframe(order).reset_index()
    return frame[[*labels, *(name for name in frame if name not in labels)]]


def write_csv(frame: "pd.DataFrame", path: PathLike) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def escaped(value: object) -> object:
        is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    texts = {name: frame[name].map(escaped) for name in frame if frame[name].dtype.kind in "OSUT"}
    safe = frame.assign(**texts).rename(columns=escaped)
    write_file(path, partial(safe.to_csv, index=False, lineterminator="\n", errors="replace"))


def _html_row(cells: Sequence[str], tag: str, header: Sequence[str]) -> str:
    """Each cell knows its column, for screens too narrow for a table. Long patterns may wrap."""
    row = ""
    for text, column in zip(cells, header, strict=True):
        has_long_word = any(len(word) > _LONGEST_WORD for word in text.split())
        css = "text-align:left;overflow-wrap:anywhere" if has_long_word else "text-align:left"
        attrs = f'data-column="{html.escape(column)}" style="{css}"'
        row += f"<{tag} {attrs}>{html.escape(text)}</{tag}>"
    return f"<tr>{row}</tr>"
