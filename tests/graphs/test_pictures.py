"""What a picture must get right: nesting, distinct colours, and scales that match the lines."""

import itertools

import numpy as np
import pygraphviz
import pytest
from helpers import SWITCH, model_of
from matplotlib.colors import to_rgb

import kaimodels as km
from kaimodels.graphs.colours import coloured_by
from kaimodels.graphs.layout.placement import lay_out


def drawn(graph):
    """The lines of the edges, the other lines, and all words."""
    (axes,) = km.draw(graph).axes
    edges = [each for each in axes.lines if (each.get_gid() or "").startswith("edge-")]
    others = [each for each in axes.lines if each not in edges]
    return edges, others, [each.get_text() for each in axes.texts]


def holds(layout, node, points):
    return (abs(points - layout.positions[node]) < layout.sizes[node] / 2 - 1e-9).all(axis=-1)


def test_a_contact_map_nests_states_in_sites_in_molecules(tmp_path):
    graph = km.graph("vanzon", "contact")
    layout = lay_out(graph)
    assert graph.has_edge("KaiC", "KaiC.form")
    assert [box.text for box in layout.texts["KaiC.form"]] == ["form", "active", "inactive"]
    for site, molecule in graph.nodes(data="parent"):
        if molecule:
            corners = layout.positions[site] + np.outer([-0.5, 0.5], layout.sizes[site])
            assert holds(layout, molecule, corners).all()
            for box in layout.texts[site][1:]:
                corners = layout.positions[site] + box.centre + np.outer([-0.5, 0.5], box.size)
                assert holds(layout, site, corners).all()
            assert not any(holds(layout, site, each).any() for each in layout.routes.values())
    km.draw(graph, tmp_path / "map.dot")
    dot = pygraphviz.AGraph(str(tmp_path / "map.dot"))
    assert set(dot.get_subgraph("cluster_KaiA")) == {"KaiA", "KaiA.C"}
    assert dot.get_node("KaiC.form").attr["label"] == "{form|{active|inactive}}"


def test_no_edge_of_a_feedback_diagram_runs_under_a_box():
    layout = lay_out(km.graph("rust", "feedback"))
    for route, node in itertools.product(layout.routes.values(), layout.positions):
        points = np.linspace(route[:-1], route[1:], 30)
        assert not holds(layout, node, points).any()


@pytest.mark.parametrize("count", [12, 30])
def test_no_two_mechanisms_look_alike(count):
    model = model_of(f"""
        states = [f"s{{i}}" for i in range({count})]
        Monomer("A", ["s"], {{"s": states}}), Parameter("k", 1), Initial(A(s="s0"), k)
        for i in range({count}):
            with mechanism(f"m{{i}}", ""):
                Rule(f"r{{i}}", A(s=states[i - 1]) >> A(s=states[i]), k)
    """)
    edges, _, words = drawn(km.graph(model, "species"))
    colours = [to_rgb(each.get_color()) for each in edges]
    assert len(set(colours)) == count
    if count > 12:  # each has its number on its edge and in the key
        assert all(words.count(str(number + 1)) == 2 for number in range(count))
    else:
        assert (
            min(
                itertools.starmap(
                    np.linalg.norm,
                    ([np.subtract(a, b)] for a, b in itertools.combinations(colours, 2)),
                )
            )
            > 0.2
        )


def test_the_scale_of_flux_matches_the_edges():
    graph = km.graph(model_of(SWITCH), flux=True, until=100)
    for (*_, edge), flux in zip(graph.edges(data=True), (7.3, 0.5), strict=True):
        edge["flux"] = flux
    edges, samples, words = drawn(graph)
    assert words[-5:-1] == ["net flux (molecules per unit of time):", "0.05", "0.5", "5"]
    assert samples[-2].get_linewidth() == edges[1].get_linewidth()
    assert edges[1].get_linewidth() < samples[-1].get_linewidth() < edges[0].get_linewidth()


def test_values_diverge_from_grey():
    graph = coloured_by(km.graph("rust"), {"U_to_T": -0.5, "T_to_U": 0.5, "T_to_D": 0}, "share")
    edges, _, words = drawn(graph)
    rules = [each for *_, each in graph.edges(data="rules")]
    colour = {name: to_rgb(line.get_color()) for name, line in zip(rules, edges, strict=True)}
    assert (np.argmax(colour["U_to_T"]), np.argmax(colour["T_to_U"])) == (2, 0)
    assert np.ptp(colour["T_to_D"]) < 0.02
    assert {"share", "−0.5", "+0.5"} <= set(words)


def test_a_loops_badge_and_caption_bear_its_name_and_a_diff_explains_its_arrows():
    model = model_of("""
        Monomer("A"), Monomer("B"), Monomer("C"), Parameter("k", 1), Parameter("g", 1)
        Rule("make", None >> A(), k), Rule("turn", A() >> B(), k)
        Rule("call", B() >> B() + C(), k), Rule("kill", C() + A() >> C(), g)
    """)
    (axes,) = km.draw(km.graph(model, "feedback")).axes
    own = [each.get_text() for each in axes.texts if (each.get_gid() or "").startswith("loop-0-")]
    assert own.count("−") == 2
    assert any(each.startswith("Negative feedback") for each in own)
    difference = km.diff(model, model.with_parameters(g=0))
    assert "activates or becomes" in drawn(difference.graph("feedback"))[2]
