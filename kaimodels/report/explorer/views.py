"""Which views a page holds, and why it leaves out the others."""

from dataclasses import dataclass, field, replace

import networkx as nx

from kaimodels.errors import KaimodelsError
from kaimodels.graphs.views import VIEWS, ViewRequest
from kaimodels.report.explorer.cycle import TimeCourse, TimeCourses
from kaimodels.support.cautions import cautions_once
from kaimodels.support.deadline import OutOfTime, within
from simulators.arrays import Floats

# For a view that was not asked for. Drawing this many edges takes about as long.
_SECONDS, _MOST_EDGES = 5, 1500


@dataclass(frozen=True)
class View:
    graph: nx.MultiDiGraph
    course: TimeCourse | None = None
    fluxes: dict[tuple[str, str, str], Floats] = field(default_factory=dict)
    """By edge: the mean over the course, then each frame."""
    remark: str = ""

    @property
    def name(self) -> str:
        return str(self.graph.graph.get("view", "graph"))


@cautions_once
def page_views(graph: nx.MultiDiGraph, request: ViewRequest) -> tuple[list[View], dict[str, str]]:
    """`graph`, as it is now, among the other views; and the reason for each that is missing."""
    views, left_out, averaging = [], {}, request.averaging
    seeks_cycle = request.until is None
    courses = averaging and TimeCourses(request.model, averaging.until, seeks_cycle=seeks_cycle)
    for name in VIEWS:
        own = replace(request, view=name, sites=request.sites if name == "projection" else ())
        again = f"Ask for it with --view {name}."
        try:
            with within(_SECONDS):
                plain = graph if name == request.view else replace(own, averaging=None).build()
        except OutOfTime:
            left_out[name] = f"It takes over {_SECONDS} s. {again}"
        except KaimodelsError as error:
            left_out[name] = str(error)
        else:
            if plain is not graph and not len(plain):
                left_out[name] = "It would be empty."
            elif plain is not graph and max(plain.size(), 3 * len(plain)) > _MOST_EDGES:
                size = f"{len(plain):,} nodes and {plain.size():,} edges"
                left_out[name] = f"Its {size} take long to draw. {again}"
            else:
                views.append(_time_resolved(plain, own, courses) if courses else View(plain))
    return views, left_out


def _time_resolved(graph: nx.MultiDiGraph, request: ViewRequest, courses: TimeCourses) -> View:
    """The view with its fluxes in each frame of the time slider."""
    assert request.averaging
    averaging = replace(request.averaging, fences=courses.fences)
    try:
        timed = replace(request, averaging=averaging).build()
    except KaimodelsError as error:
        return View(graph, remark=str(error))
    graph, fluxes = graph.copy(), {}
    graph.graph["flux_label"] = timed.graph["flux_label"]
    for *key, edge in graph.edges(keys=True, data=True):
        flux = timed.get_edge_data(*key, default={}).get("flux")
        if courses.last and flux is not None:
            fluxes[tuple(key)] = flux = flux + 0 * courses.last.fences
            edge["flux"] = float(flux[0])
    return View(graph, courses.last if fluxes else None, fluxes)
