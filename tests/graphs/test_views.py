"""Views of models, and their files."""

from textwrap import dedent
from xml.etree import ElementTree

import networkx as nx
import pygraphviz
import pytest
from helpers import BIRTH_AND_DEATH, PRELUDE, SWITCH, model_of

import kaimodels as km
from kaimodels.graphs.views import VIEWS


def steps(graph):
    label = dict(graph.nodes(data="label"))
    return {(label[a], label[b]): edge for a, b, edge in graph.edges(data=True)}


def test_rust_is_the_papers_scheme():
    found = steps(km.graph("rust"))
    both_ways = [("U", "T"), ("T", "D"), ("D", "S"), ("S", "U"), ("D·B", "S·B")]
    one_way = [("D", "D·B"), ("S", "S·B"), ("D·B", "T"), ("S·B", "U")]
    assert set(found) == {*both_ways, *(pair[::-1] for pair in both_ways), *one_way}
    assert found["S·B", "D·B"]["mechanism"] == "positive_feedback"


def test_vanzon_is_a_ladder():
    ladder = nx.Graph(km.graph("vanzon", sites=["form", "p"]).to_undirected())
    assert nx.is_isomorphic(ladder, nx.ladder_graph(7))


def test_paijmans_is_projected_without_its_network():
    plane = nx.Graph(km.graph("paijmans", sites=["n_T", "n_S"]).to_undirected())
    assert nx.is_isomorphic(plane, nx.grid_2d_graph(7, 7))
    assert steps(km.graph("paijmans", sites="CII"))["U·ATP", "T·ADP"]["rules"] == "U_to_T"


def test_contacts_and_influence():
    bonds = {
        frozenset(e[:2])
        for e in km.graph("paijmans", "contact").edges(data="kind")
        if e[2] == "bond"
    }
    assert bonds == {frozenset(("KaiA.C", "KaiC.A_CI")), frozenset(("KaiA.C", "KaiC.A_CII"))}
    influence = km.graph("rust", "influence")
    assert set(influence["U_to_T"]["T_to_D"]) == {"feeds"}
    assert set(influence["U_to_T"]["U_to_S"]) == {"depletes"}
    assert "modulates" in influence["S_binds_kaiB"]["U_to_T"]
    assert not influence.has_edge("U_to_T", "D_to_S")
    mechanisms = km.graph("paijmans", "mechanisms")
    assert set(mechanisms.predecessors("CI_nucleotides")) == {
        "switch_control",
        "phosphotransfer",
        "kaiB_binding",
    }
    assert not mechanisms.has_edge("kaiA_sequestration", "phosphotransfer")


def test_flux_is_net_and_per_unit_time():
    found = steps(km.graph(model_of(SWITCH), flux=True, until=100))
    assert found["off", "on"]["flux"] == pytest.approx(200 / 1.5 / 100, rel=1e-4)
    assert found["on", "off"]["flux"] == 0


def test_flux_without_a_network_runs_round_the_plane():
    found = steps(km.graph("paijmans", "projection", flux=True, until=48, seed=1))
    assert found["0,0", "1,0"]["flux"] > 0 == found["1,0", "0,0"]["flux"]
    assert found["0,1", "0,0"]["flux"] > 0


@pytest.mark.parametrize("view", [each for each in VIEWS if each != "projection"])
@pytest.mark.parametrize(
    "source", [SWITCH, BIRTH_AND_DEATH.replace(", 0)", ", 1)"), 'Monomer("A")', ""]
)
def test_the_smallest_models_draw(view, source, tmp_path):
    km.draw(km.graph(model_of(source), view), tmp_path / "graph.svg")
    assert "model" in "".join(ElementTree.parse(tmp_path / "graph.svg").getroot().itertext())


def test_every_format_keeps_names_as_text(tmp_path):
    graph, name = km.graph("rust"), '<b>"a" & $x_1$ \\</b>'
    graph.graph["title"] = graph.nodes[next(iter(graph))]["label"] = name
    for suffix in ("svg", "png", "pdf", "dot", "graphml"):
        km.draw(graph, tmp_path / f"graph.{suffix}")
    assert name in ElementTree.parse(tmp_path / "graph.svg").getroot().itertext()
    assert (tmp_path / "graph.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "graph.pdf").read_bytes().startswith(b"%PDF")
    assert pygraphviz.AGraph(str(tmp_path / "graph.dot")).number_of_edges() == 14
    assert name in dict(nx.read_graphml(tmp_path / "graph.graphml").nodes(data="label")).values()


@pytest.mark.parametrize("view", VIEWS)
def test_copies_and_parts_of_every_view_draw(view, tmp_path):
    model = km.load("rust")
    graph = km.graph(
        model, view, sites=model.monomers["KaiC"].sites if view == "projection" else ()
    )
    nodes = list(graph)
    for part in (graph.copy(), graph.subgraph(nodes[::2]), graph.subgraph([])):
        for suffix in ("html", "dot", "graphml"):
            km.draw(part, tmp_path / f"graph.{suffix}")


def test_a_feedback_diagram_draws_the_same_from_its_graphml(tmp_path):
    graph = km.graph("rust", "feedback")
    km.draw(graph, tmp_path / "graph.graphml")
    back = nx.read_graphml(tmp_path / "graph.graphml", force_multigraph=True)
    words = [[text.get_text() for text in km.draw(each).axes[0].texts] for each in (graph, back)]
    assert words[0] == words[1]


def test_a_diff_draws_as_its_graph(tmp_path):
    difference = km.diff("rust", "rust:kaiB_binding=instant")
    km.draw(difference, tmp_path / "a.dot")
    km.draw(difference.graph(), tmp_path / "b.dot")
    assert (tmp_path / "a.dot").read_bytes() == (tmp_path / "b.dot").read_bytes()


def test_the_sites_of_a_polymer_are_drawn_from_its_rules():
    model = model_of("""
        Monomer("A", ["l", "r", "n"], {"n": ["T", "D"]})
        Rule("join", A(r=None) + A(l=None, n="T") | A(r=1) % A(l=1, n="T"), Parameter("k", 1), k)
        Rule("age", A(l=ANY, n="T") >> A(l=ANY, n="D"), k)
        Initial(A(l=None, r=None, n="T"), Parameter("A_0", 9))
    """)
    assert set(km.graph(model, sites=["l", "n"]).edges(data="rules")) == {
        ("A(l,n~T)", "A(l!A,n~T)", "join"),
        ("A(l!A,n~T)", "A(l,n~T)", "join.reverse"),
        ("A(l!A,n~T)", "A(l!A,n~D)", "age"),
    }
    assert {panel for _, panel in km.graph(model, "sites").nodes(data="panel")} == {
        "A: l",
        "A: r",
        "A: n",
    }
    with pytest.raises(km.UnsupportedError, match="rule 'join'"):
        km.graph(model, "species")


def test_influence_passes_through_freed_sites_and_unbonded_parts():
    model = model_of("""
        Monomer("A", ["l", "r"]), Monomer("X", ["a"]), Parameter("k", 1)
        Rule("uncap", X() >> None, k, delete_molecules=True)
        Rule("join", A(r=None) + A(l=None) >> A(r=1) % A(l=1), k)
        Rule("close", A(r=None) % A(l=None) >> A(r=1) % A(l=1), k)
        Initial(A(l=None, r=1) % X(a=1), k)
    """)
    edges = set(km.graph(model, "influence").edges(keys=True))
    assert {("uncap", "join", "feeds"), ("join", "close", "feeds")} <= edges
    assert ("A(r!X)", "A(r)", "uncap") in km.graph(model, "sites").edges(data="rules")


def test_synthesis_is_not_netted_against_decay():
    model = model_of("""
        Monomer("M"), Monomer("P"), Parameter("k", 2), Initial(M(), Parameter("M_0", 1))
        Rule("turn", None | M(), k, k), Rule("translate", M() >> M() + P(), k)
    """)
    graph = km.graph(model, "species", flux=True, until=1)
    found = steps(graph)
    assert [found["∅", "M"]["flux"], found["M", "∅"]["flux"]] == pytest.approx([2, 2])
    assert "M() → M() + P()" in graph


def test_a_default_view_in_pieces_points_to_feedback(shell, tmp_path):
    rules = PRELUDE + dedent("""
        for name in "{}":
            A, k = Monomer(name, ["s"], {{"s": ["u", "p"]}}), Parameter(f"k{{name}}", 1)
            Initial(A(s="u"), k), Rule(f"turn{{name}}", A(s="u") >> A(s="p"), k)
    """)
    for names, ending in (("X", "2 nodes, 1 edge from"), ("XY", "use --view feedback")):
        (path := tmp_path / f"{names}.py").write_text(rules.format(names), encoding="utf-8")
        said = " ".join(shell(f"graph {path}").output.split())
        assert ending in said
        assert ("pieces" in said) == (len(names) > 1)


def test_a_numbered_state_is_labelled_by_its_number():
    model = model_of("""
        Monomer("A", ["p"], {"p": ["_0", "_1"]}), Initial(A(p="_0"), Parameter("A_0", 1))
        Rule("step", A(p="_0") >> A(p="_1"), Parameter("k", 1))
    """)
    assert set(steps(km.graph(model, "sites"))) == {("0", "1")}
