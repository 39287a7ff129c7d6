"""A self-contained HTML page: no script, and nothing to fetch."""

import base64
from collections.abc import Sequence
from html import escape
from urllib.parse import quote

from kaimodels.display import charts, style
from kaimodels.display.tables import Table
from kaimodels.support.writing import printable

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 68rem; margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; } h3 { font-size: 1rem; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #d8dde4; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #e3e7ec; vertical-align: top; }
th { background: #f3f5f8; } td.differs { color: #b3261e; font-weight: 600; }
figure { margin: 1rem 0; } img { max-width: 100%; height: auto; }
figcaption, footer { color: #55606e; font-size: .9rem; } footer { margin-top: 3rem; }
.lead { font-size: 1.2rem; font-weight: 600; } .lead a { font-weight: 400; font-size: 1rem; }
summary { cursor: pointer; margin: .5rem 0; }
@media (max-width: 40rem) {
  thead, td:empty { display: none; }
  table, tbody, tr, td { display: block; } td { border: 0; padding: 0; overflow-wrap: anywhere; }
  tr { padding: .4rem 0; border-bottom: 1px solid #e3e7ec; } td:first-child { font-weight: 600; }
  td + td::before { content: attr(data-column) ": "; color: #55606e; }
}
"""
_SCREEN_DOTS_PER_INCH = 96


class Page:
    """All text that it is given stays text."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = title, list[str]()
        self._style = _STYLE

    def heading(self, text: str) -> None:
        self._parts.append(f'<h2 id="{quote(text)}">{escape(text)}</h2>')

    def lead(self, text: str, heading: str = "") -> None:
        """The finding, with a link to any heading of its details."""
        link = f'<a href="#{quote(heading)}">{escape(heading)} ↓</a>' if heading else ""
        self._parts.append(f'<p class="lead">{escape(text)} {link}</p>')

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, table: Table, folded_as: str | None = None) -> None:
        markup = table.html().replace(">differs</td>", ' class="differs">differs</td>')
        folded = f"<details><summary>{escape(folded_as or '')}</summary>{markup}</details>"
        self._parts.append(folded if folded_as else markup)

    def picture(self, png: bytes, description: str, caption: str = "") -> None:
        dots = int.from_bytes(png[16:20], "big")
        width = dots * _SCREEN_DOTS_PER_INCH // style.DOTS_PER_INCH
        image = f'<img src="{style.data_url(png)}" width="{width}" alt="{escape(description)}">'
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def charts(self, listed: Sequence[charts.Chart], shading: str, caption: str) -> None:
        self._style = _STYLE + charts.CSS
        self.paragraph(caption)
        self._parts.append(f"<figure>{charts.grid_html(listed, shading)}</figure>")

    def drawing(self, svg: str, description: str) -> None:
        source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
        self._parts.append(f'<figure><img src="{source}" alt="{escape(description)}"></figure>')

    def html(self, versions: dict[str, str]) -> str:
        footer = ", ".join(f"{name} {version}" for name, version in versions.items())
        title, body = escape(self._title), "\n".join(self._parts)
        return printable(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{title}</title><style>{self._style}</style></head>\n"
            f"<body><h1>{title}</h1>\n{body}\n<footer>{escape(footer)}</footer></body></html>\n"
        )
