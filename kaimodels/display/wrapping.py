"""Fitting text and tables to a terminal, with no name or number broken across lines.

rich's tables break lines only at spaces, and cut or fold a longer pattern in mid-name.
"""

import re
from collections.abc import Sequence

from rich.cells import cell_len

_GAP = "  "
# A line may end after a space, an argument, a molecule, a state or a factor.
_BREAKS = re.compile(
    r"(?<= )(?! )|(?<=,)(?=[^\d ])|(?<=\)\.)(?=\w)|(?<=\w\|)(?=\w)|(?<=\w\()(?=[^)])"
    r"|(?<=[\w)]\*)(?=[\w(])"
)
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# Prose in a narrower column is a word or two to the line.
_NARROWEST = 16


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most `width`, but for a name that is longer by itself."""
    lines = []
    for paragraph in _CONTROLS.sub(" ", text).split("\n"):
        line = ""
        for word in re.findall(r"\S+ *| +", paragraph):
            for piece in [word] if cell_len(word.rstrip()) <= width else _BREAKS.split(word):
                if line.strip() and cell_len(line + piece.rstrip()) > width:
                    lines.append(line.rstrip())
                    line = ""
                line += piece
        lines.append(line.rstrip())
    return lines


def table_lines(header: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """In columns if they fit, and otherwise one row after the other."""
    widths = _column_widths([header, *rows], width)
    if widths is None:
        return [line for row in rows for line in ("", *_record(header, row, width))]
    rule = "─" * (sum(widths) + len(_GAP) * (len(widths) - 1))
    return [*_row(header, widths), rule, *(line for row in rows for line in _row(row, widths))]


def _column_widths(rows: Sequence[Sequence[str]], width: int) -> list[int] | None:
    """The widest columns give way first, each down to its longest name."""
    header, *body = rows
    columns = list(zip(*rows, strict=True))
    full = [_widest([line for text in each for line in text.split("\n")]) for each in columns]
    room = width - len(_GAP) * (len(columns) - 1)
    if sum(full) <= room:
        return full
    least = [
        _widest(wrap(title, 0) + [line for row in body for line in wrap(row[index], _NARROWEST)])
        for index, title in enumerate(header)
    ]
    for limit in range(room, -1, -1):
        widths = [max(low, min(high, limit)) for low, high in zip(least, full, strict=True)]
        if sum(widths) <= room:
            return widths
    return None


def _widest(lines: Sequence[str]) -> int:
    return max(map(cell_len, lines))


def _row(cells: Sequence[str], widths: Sequence[int]) -> list[str]:
    columns = [wrap(text, width) for text, width in zip(cells, widths, strict=True)]
    height = max(map(len, columns))
    padded = [
        [line + " " * (width - cell_len(line)) for line in lines + [""] * (height - len(lines))]
        for lines, width in zip(columns, widths, strict=True)
    ]
    return [_GAP.join(parts).rstrip() for parts in zip(*padded, strict=True)]


def _record(header: Sequence[str], row: Sequence[str], width: int) -> list[str]:
    lines = []
    for title, text in zip(header, row, strict=True):
        if text:
            first, *rest = wrap(f"{title}: {text}" if title else text, width - len(_GAP))
            lines += [first, *(_GAP + line for line in rest)]
    return lines
