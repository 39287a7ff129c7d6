"""`lay_out`: choosing a layout for a graph, and the general ones. Lengths are in inches."""

import networkx as nx
import numpy as np

from kaimodels.graphs.layout.contact import contact_layout
from kaimodels.graphs.layout.feedback import place_loop_labels, ring_layout
from kaimodels.graphs.layout.geometry import CAPTION_SIZE, GraphLayout, node_size, route, text_size
from simulators.arrays import Floats

_GAP, _LEAST_PAGE_WIDTH = 0.6, 7.0
_MOST_NODES_IF_SMALL, _MOST_NODES_ROUND_A_RING = 12, 30


def lay_out(graph: nx.MultiDiGraph) -> GraphLayout:
    if any(kind == "monomer" for _, kind in graph.nodes(data="kind")):
        return contact_layout(graph)
    if "loops" in graph.graph and len(graph) <= _MOST_NODES_ROUND_A_RING:
        layout = ring_layout(graph)
    else:
        layout = _position_nodes(graph)
        layout.sizes = {node: node_size(graph, node) for node in graph}
        route(graph, layout)
    place_loop_labels(graph, layout)
    return layout


def _position_nodes(graph: nx.MultiDiGraph) -> GraphLayout:
    nodes = [attributes for _, attributes in graph.nodes(data=True)]
    if nodes and all("panel" in each for each in nodes):
        return _panels(graph)
    if nodes and all("column" in each for each in nodes):
        return _grid(graph)
    return GraphLayout(_unconstrained(graph))


def _grid(graph: nx.MultiDiGraph) -> GraphLayout:
    """Numbered rows rise; named ones are ordered so that linked rows are neighbours."""
    row_of, column_of = dict(graph.nodes(data="row")), dict(graph.nodes(data="column"))
    is_plane = "column_title" in graph.graph
    if is_plane:
        rows = sorted(set(row_of.values()), key=lambda row: [int(n) for n in row.split(",") if n])
    else:
        pairs = ((row_of[a], row_of[b]) for a, b in graph.edges())
        linked = nx.Graph((one, other) for one, other in pairs if one != other)
        linked.add_nodes_from(row_of.values())
        rows = list(nx.utils.cuthill_mckee_ordering(linked))
        first = rows.index(next(iter(row_of.values())))
        rows = rows if first > len(rows) / 2 else rows[::-1]
    columns = sorted(set(column_of.values()))
    width = max(node_size(graph, node)[0] for node in graph)
    step = np.array([width + _GAP - 0.2, 0.72] if is_plane else [width + _GAP, 0.85])
    cells = {node: [columns.index(column_of[node]), rows.index(row_of[node])] for node in graph}
    layout = GraphLayout({node: step * cell for node, cell in cells.items()})
    left = -width / 2 - 0.15
    if is_plane:
        middle = step * [len(columns) - 1, len(rows) - 1] / 2
        layout.captions.append((middle[0], -0.45, f"{graph.graph['column_title']} →", "center"))
        if graph.graph["row_title"]:
            layout.captions.append((left, middle[1], f"{graph.graph['row_title']} ↑", "right"))
    else:
        layout.captions += [(left, step[1] * index, row, "right") for index, row in enumerate(rows)]
    return layout


def _panels(graph: nx.MultiDiGraph) -> GraphLayout:
    """The largest panel first, and the others after it in rows, like words on a page."""
    members: dict[str, list[str]] = {}
    for node, title in graph.nodes(data="panel"):
        members.setdefault(title, []).append(node)
    layout, left, top, bottom, page_width = GraphLayout({}), 0.0, 0.0, 0.0, _LEAST_PAGE_WIDTH
    for title, nodes in sorted(members.items(), key=lambda item: -len(item[1])):
        sizes = {node: node_size(graph, node) for node in nodes}
        panel = GraphLayout(_unconstrained(graph.subgraph(nodes)), sizes=sizes)
        low, high = panel.bounds
        width = max(high[0] - low[0], text_size(title, CAPTION_SIZE)[0])
        page_width = max(page_width, width + _GAP)
        if left + width > page_width:
            left, top = 0.0, bottom - 0.25
        shift = np.array([left - low[0], top - high[1] - 0.3])
        layout.positions |= {node: place + shift for node, place in panel.positions.items()}
        layout.captions.append((left, top - 0.1, title, "left"))
        left, bottom = left + width + _GAP, min(bottom, low[1] + shift[1])
    return layout


def _unconstrained(graph: nx.MultiDiGraph) -> dict[str, Floats]:
    ordered = sorted(graph, key=lambda node: graph.nodes[node].get("order", 0))
    simple = nx.Graph()
    simple.add_nodes_from(ordered)
    simple.add_edges_from(sorted((a, b) for a, b in graph.edges() if a != b))
    if len(simple) <= 2:
        widths = sum(node_size(graph, node)[0] for node in ordered)
        step = max(1.4, widths / 2 + _GAP)
        return {node: np.array([index * step, 0.0]) for index, node in enumerate(ordered)}
    if graph.graph.get("layout") == "circle":
        return _scale_apart(graph, _polygon(ordered))
    positions = _tutte_embedding(simple)
    return _scale_apart(graph, positions) if positions else _spring_embedding(graph, simple)


def _polygon(nodes: list[str]) -> dict[str, Floats]:
    """Clockwise from the top left."""
    angles = np.pi / 2 + np.pi / len(nodes) - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    return dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))


def _tutte_embedding(simple: nx.Graph) -> dict[str, Floats] | None:
    """A drawing without crossings, in which the first of the largest faces is the outer one."""
    is_planar, embedding = nx.check_planarity(simple)
    if not is_planar or len(simple) > _MOST_NODES_IF_SMALL:
        return None
    is_ring = nx.is_connected(simple) and all(degree == 2 for _, degree in simple.degree)
    if not is_ring and nx.node_connectivity(simple) < 3:
        return None
    nodes = list(simple)
    faces = [[nodes.index(n) for n in embedding.traverse_face(*edge)] for edge in embedding.edges]
    faces += [face[::-1] for face in faces]
    outer = min(faces, key=lambda face: (-len(face), sum(face), face))
    equations = nx.laplacian_matrix(simple).toarray().astype(float)
    targets = np.zeros((len(nodes), 2))
    equations[outer] = np.eye(len(nodes))[outer]
    targets[outer] = list(_polygon([nodes[index] for index in outer]).values())
    return dict(zip(nodes, np.linalg.solve(equations, targets), strict=True))


def _scale_apart(graph: nx.MultiDiGraph, positions: dict[str, Floats]) -> dict[str, Floats]:
    """Scale up until there is room for an arrow between any two nodes."""
    points = np.array(list(positions.values()))
    sizes = np.array([node_size(graph, node) for node in positions])
    apart = np.abs(points[:, None] - points[None]) + 1e-9
    needed = (((sizes[:, None] + sizes[None]) / 2 + _GAP) / apart).min(axis=2)
    scale = needed[~np.eye(len(points), dtype=bool)].max()
    return {node: place * scale for node, place in positions.items()}


def _spring_embedding(graph: nx.MultiDiGraph, simple: nx.Graph) -> dict[str, Floats]:
    import pygraphviz

    springs = pygraphviz.AGraph(overlap="vpsc", sep="+9", start="1", pack="20")
    number = {node: str(index) for index, node in enumerate(simple)}
    sizes = {node: node_size(graph, node) for node in simple}
    for node, (width, height) in sizes.items():
        springs.add_node(number[node], label="", shape="box", width=width, height=height)
    crowding = max(1.0, np.sqrt(simple.size() / len(simple) / 1.5))
    for a, b in simple.edges:
        length = 0.3 * (sizes[a][0] + sizes[b][0]) + 0.65
        springs.add_edge(number[a], number[b], len=crowding * length)
    is_small = len(simple) <= _MOST_NODES_IF_SMALL and nx.is_connected(simple)
    if is_small:
        springs.graph_attr.update(epsilon="1e-10", maxiter="5000", overlap="true")
    springs.layout("neato")
    points = np.array([springs.get_node(n).attr["pos"].split(",") for n in number.values()], float)
    if not is_small:
        return dict(zip(simple, points / 72, strict=True))
    # A small graph looks tidier with its long axis level and its first node on the left.
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points)[2].T
    points *= 1 if points[0, 0] < 0 else -1
    return _scale_apart(graph, dict(zip(simple, points, strict=True)))
