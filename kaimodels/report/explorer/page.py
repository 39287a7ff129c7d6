"""The page itself: pictures, data, style and script in one file."""

import base64
import hashlib
import json
import re
from html import escape
from importlib.resources import files
from string import Template

import networkx as nx

from kaimodels.graphs.drawing import check_drawable, svg_of
from kaimodels.graphs.views import request_of
from kaimodels.report.explorer.content import model_content, view_content
from kaimodels.report.explorer.views import View, page_views

_SCRIPTS = ("viewport.js", "details.js", "cycle.js", "main.js")
_NO_MODEL = (
    "This graph did not come straight from graph(), so there are no other views, and rules have "
    "only their names."
)


def page_of(graph: nx.MultiDiGraph) -> str:
    """Opens on `graph`, and has the other views of the model that it came from."""
    check_drawable(graph)
    request = request_of(graph)
    views, left_out = page_views(graph, request) if request else ([View(graph)], {})
    model = request.model if request else None
    data = {
        "views": [view_content(each, model) for each in views],
        "first": [each.name for each in views].index(request.view) if request else 0,
        "leftOut": list(left_out.items()),
        "note": "" if request else _NO_MODEL,
        **(model_content(model) if model else {"rules": [], "definitions": []}),
    }
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    return Template(_asset("page.html")).substitute(
        title=escape(str(graph.graph.get("title", "graph"))),
        style=_asset("page.css"),
        script=script,
        # The browser runs this script and no other, and fetches nothing.
        digest="sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        pictures="\n".join(
            f'<template id="picture-{index}">{_inline(svg_of(each.graph, titled=False))}</template>'
            for index, each in enumerate(views)
        ),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _inline(svg: str) -> str:
    """Without what only a file of its own needs, and with coordinates to two decimals."""
    box = re.search(r'viewBox="[^"]*"', svg)
    assert box
    body = svg[svg.index("</metadata>") + len("</metadata>") :]
    return f"<svg {box[0]}>" + re.sub(r"(?<=\d\.\d\d)\d+(?=[^<>]*>)|\n *(?=<)", "", body)
