"""`draw`: a graph as a picture, as a page, or as a file for other tools."""

import io
import json
from typing import overload

import networkx as nx
from matplotlib.figure import Figure

from kaimodels.display import style
from kaimodels.graphs.dot import dot_text
from kaimodels.graphs.drawing import figure_of
from kaimodels.inspection.differences import Difference
from kaimodels.support.files import PathLike, output_file
from kaimodels.support.writing import printable, write_text

GRAPH_SUFFIXES = (*style.PICTURE_SUFFIXES, ".html", ".dot", ".gv", ".graphml")


@overload
def draw(graph: nx.MultiDiGraph | Difference, path: None = None) -> Figure: ...
@overload
def draw(graph: nx.MultiDiGraph | Difference, path: PathLike) -> None: ...
@style.styled
def draw(graph: nx.MultiDiGraph | Difference, path: PathLike | None = None) -> Figure | None:
    """Return a picture of a graph, or write it as SVG, PNG, PDF, HTML, DOT or GraphML.

    HTML is a page to explore, which needs no network. It has the model's other views too.
    A result of `diff` is drawn in its default view.
    """
    target = None if path is None else output_file(path, GRAPH_SUFFIXES)
    if isinstance(graph, Difference):
        graph = graph.graph()
    elif isinstance(graph.graph.get("loops"), str):  # read back from GraphML
        graph = graph.copy()
        graph.graph["loops"] = json.loads(graph.graph["loops"])
    if target is None:
        return figure_of(graph)
    if (suffix := target.suffix.lower()) == ".graphml":
        flat = graph.copy()
        if "loops" in flat.graph:
            flat.graph["loops"] = json.dumps(flat.graph["loops"], ensure_ascii=False)
        nx.write_graphml_xml(flat, buffer := io.BytesIO())
        write_text(target, printable(buffer.getvalue().decode()))
    elif suffix in (".dot", ".gv"):
        write_text(target, printable(dot_text(graph)))
    elif suffix == ".html":
        from kaimodels.report.explorer.page import page_of

        write_text(target, printable(page_of(graph)))
    else:
        style.save_figure(figure_of(graph), target)
    return None
