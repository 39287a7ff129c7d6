"""Signs and loops of the feedback view, against equations and circuits written out here."""

import itertools
import json
import math
import random

import circuits
import networkx as nx
import numpy as np
import pytest
from helpers import BRUSSELATOR, SWITCH, model_of

import kaimodels as km
from kaimodels.graphs.feedback.loops import ARROWS


def feedback(source):
    if "\n" in source:
        source = model_of(source, "model.bngl" if "begin " in source else "model.py")
    return km.graph(source, "feedback")


def signs(graph):
    label = dict(graph.nodes(data="label"))
    return {(label[a], label[b]): sign for a, b, sign in graph.edges(data="sign")}


def marked(graph):
    return [(each["sign"], each["text"]) for each in graph.graph["loops"] if each["marked"]]


def jacobian_signs(drift, states):
    """Off the diagonal, by complex steps. `states` has a row of samples for each name."""
    found = {}
    for source in states:
        moved = drift(**states | {source: states[source] + 1e-30j})
        for target, change in moved.items():
            slopes = np.imag(change)
            seen = {int(each) for each in np.sign(np.atleast_1d(slopes))} - {0}
            if seen and target != source:
                found[source, target] = sum(seen)
    return found


def between_others(found):
    return {(a, b): sign for (a, b), sign in found.items() if a != b}


@pytest.mark.parametrize("seed", range(8))
def test_signs_are_those_of_the_jacobian_of_a_random_network(seed):
    draw, names = random.Random(seed), "ABCDE"
    forms = [
        "1",
        "1",
        "{0}**2 / (4 + {0}**2)",
        "1 / (1 + {0})",
        "{0} / (1 + {0}**2)",
        "{0} / (1 + {1})",
    ]
    reactions = [
        (
            draw.sample(names, draw.randint(0, 2)),
            draw.choices(names, k=draw.randint(0, 2)),
            f"{draw.uniform(0.5, 2)} * " + draw.choice(forms).format(*draw.sample("abcde", 2)),
        )
        for _ in range(7)
    ]
    lines = [
        f'Monomer("{n}"), Observable("{n.lower()}", {n}()), Rule("turn_{n}", None | {n}(), k, k)'
        for n in names
    ]
    for index, (reactants, products, rate) in enumerate(reactions):
        left, right = (
            " + ".join(f"{n}()" for n in each) or "None" for each in (reactants, products)
        )
        if reactants or products:
            lines.append(f'Rule("r{index}", {left} >> {right}, Expression("v{index}", k * {rate}))')

    def drift(**x):
        amounts = {name.lower(): value for name, value in x.items()}
        speeds = [
            eval(rate, {}, amounts) * math.prod(x[n] for n in used) for used, _, rate in reactions
        ]
        return {
            n: sum(
                (made.count(n) - used.count(n)) * v
                for (used, made, _), v in zip(reactions, speeds, strict=True)
            )
            for n in names
        }

    states = dict(
        zip(names, 10 ** np.random.default_rng(seed).uniform(-3, 3, (5, 5000)), strict=True)
    )
    graph = feedback("\n".join(['Parameter("k", 1)', *lines]))
    assert between_others(signs(graph)) == jacobian_signs(drift, states)


def test_bonds_and_totals_have_the_signs_of_their_equations():
    def drift(**x):
        change = {}
        for gene, repressor in zip("ABC", "CAB", strict=True):
            bound = x[f"{repressor}·g{gene}"]
            free = x[repressor] - bound
            change[f"{repressor}·g{gene}"] = (1 - bound) * free - 9 * bound
            change[f"m{gene}"] = 0.5 * (1 - bound - x[f"m{gene}"])
            change[repressor] = 0.5 * (x[f"m{repressor}"] - free)
        return change

    graph, generator = feedback(circuits.PROMOTERS), np.random.default_rng(0)
    names = [label for _, label in graph.nodes(data="label")]
    states = {name: generator.random(100) + ("·" not in name) for name in names}
    assert signs(graph) == jacobian_signs(drift, states)


@pytest.mark.parametrize("has_positive", [True, False])
def test_rust_has_the_signs_of_its_published_equations(has_positive):
    def drift(U, T, D, S, DB, SB, kaiA):
        f = kaiA / (0.43 + kaiA)
        UT, TD, SD, US = (k * f for k in (0.479077, 0.212923, 0.505692, 0.0532308))
        TU, DT, DS, SU = 0.21 + 0.0798462 * f, 0.173 * f, 0.31 - 0.319385 * f, 0.11 - 0.133077 * f
        back = SD * SB * has_positive
        return {
            "U": TU * T + SU * (S + SB) - (UT + US) * U,
            "T": UT * U + DT * (D + DB) - (TU + TD) * T,
            "D": TD * T + SD * S - (DT + DS + 0.133) * D,
            "S": US * U + DS * D - (SU + SD + 0.133) * S,
            "DB": 0.133 * D + back - (DT + DS) * DB,
            "SB": 0.133 * S + DS * DB - back - SU * SB,
        }

    generator = np.random.default_rng(0)
    forms = 3.4 * generator.dirichlet(6 * [0.3], 2000).T
    states = dict(zip(["U", "T", "D", "S", "DB", "SB"], forms, strict=True))
    expected = jacobian_signs(drift, states | {"kaiA": generator.uniform(0, 1.3, 2000)})
    expected |= {("DB", "kaiA_held"): 1, ("SB", "kaiA_held"): 1, ("kaiA_held", "kaiA"): -1}
    graph = feedback("rust" if has_positive else "rust:positive_feedback=off")
    short = {
        tuple(n.removeprefix("KaiC ").replace("·", "") for n in pair): s
        for pair, s in signs(graph).items()
    }
    assert short == expected
    assert marked(graph) == [
        (-1, "kaiA → KaiC D → KaiC S → KaiC S·B → kaiA_held ⊣ kaiA"),
        *[(1, "kaiA ⊣ KaiC S·B → kaiA_held ⊣ kaiA")] * has_positive,
    ]
    assert any(each["sign"] == 1 for each in graph.graph["loops"]) == has_positive
    if has_positive:
        edge = graph.edges["kaiA", "KaiC(form~S!?,KaiB~B!?)", -1]
        assert (edge["speeds"], edge["slows"]) == ("SB_to_DB", "DB_to_SB SB_to_U")
        assert "positive_feedback" in edge["mechanisms"].split()


@pytest.mark.parametrize(
    ("name", "path"),
    [
        (
            "vanzon",
            "KaiA on KaiC(A) → KaiC p0 to p6 → KaiC inactive → "
            "KaiB on KaiC(B1) → KaiB on KaiC(B2) → KaiA on KaiC(A1)",
        ),
        (
            "paijmans",
            "KaiA on KaiC(A_CII) → KaiC CII: D → KaiC CI: ADP → KaiC inactive → "
            "KaiC B: KaiB → KaiA on KaiC(A_CI)",
        ),
    ],
)
def test_hexamers_feed_back_through_sequestered_kaiA(name, path):
    graph = feedback(name)
    loop = graph.graph["loops"][0]
    assert (loop["sign"], loop["text"]) == (-1, f"free KaiA → {path} ⊣ free KaiA")
    assert graph.nodes[loop["nodes"][-1]]["mechanism"] == "kaiA_sequestration"
    assert len(graph) <= 12
    for each in graph.graph["loops"]:
        pairs = itertools.pairwise([*each["nodes"], each["nodes"][0]])
        assert each["sign"] == math.prod(next(iter(graph[a][b].values()))["sign"] for a, b in pairs)
    found = signs(graph)
    if name == "vanzon":  # affinity falls with every phosphate, and sequestration peaks midway
        assert found["KaiC p0 to p6", "KaiA on KaiC(A)"] == -1
        assert found["KaiC p0 to p6", "KaiA on KaiC(A1)"] == 0
    else:  # antagonism, and the energies of differential affinity
        assert [found[f"KaiC CII: {X}", "KaiC CI: ADP"] for X in "TDS"] == [-1, 1, 1]
        assert [found[f"KaiC CII: {X}", "KaiA on KaiC(A_CII)"] for X in "TDS"] == [1, -1, -1]


@pytest.mark.parametrize(
    ("source", "loops"),
    [
        (circuits.REPRESSILATOR, ["mLacI → LacI ⊣ mTetR → TetR ⊣ mCI → CI ⊣ mLacI"]),
        (circuits.PROMOTERS, ["mA → A → A·gB ⊣ mB → B → B·gC ⊣ mC → C → C·gA ⊣ mA"]),
        (
            circuits.OPERATORS,
            ["mLac → Lac → Lac·gTet ⊣ mTet → Tet → Tet·gCI ⊣ mCI → CI → CI·gLac ⊣ mLac"],
        ),
        (circuits.ONE_TYPE_EACH, ["M[a] → P[a] → P[a]·G[b] ⊣ M[b] → P[b] → P[b]·G[a] ⊣ M[a]"]),
        (circuits.TOGGLE, ["U ⊣ V ⊣ U"]),
        (
            circuits.TOGGLE.replace("a / (1 + v**2)", "sympy.Piecewise((a, v < 37), (0, True))"),
            ["U ⊣ V ⊣ U"],
        ),
        (circuits.CASCADE, ["Raf on → MEK U to PP → ERK U to PP ⊣ Raf on"]),
        (circuits.SHUTTLE, ["M → Per in cytosol → Per in nucleus ⊣ M"]),
        (circuits.TITRATION, ["A → G·A → mR → R ⊣ A", "A → G·A → mA → A"]),
        (circuits.PLAIN_ENZYMES, ["Xp → XpY → Yp → YpX → Xp"]),
        (BRUSSELATOR, ["X → X", "X ◇ Y → X"]),
        (SWITCH, []),
    ],
    ids=range(12),
)
def test_textbook_circuits(source, loops):
    def sign(text):
        return math.prod(value ** text.count(arrow) for value, arrow in ARROWS.items())

    assert sorted(marked(feedback(source))) == sorted((sign(each), each) for each in loops)


@pytest.mark.parametrize(("second", "sign"), [(5, 1), (0.2, -1), (1, None)])
def test_cooperativity_is_a_bond_acting_on_itself(second, sign):
    graph = feedback(f"""
        Monomer("R", ["l", "l"]), Monomer("L", ["r"]), Parameter("k", 1), Parameter("k2", {second})
        Initial(R(l=MultiState(None, None)), k), Initial(L(r=None), k)
        for name, other, rate in (("first", None, k), ("second", ANY, k2)):
            before, after = (R(l=MultiState(other, bond)) for bond in (None, 1))
            Rule(name, before + L(r=None) >> after % L(r=1), rate)
        Rule("leave", R(l=1) % L(r=1) >> R(l=None) + L(r=None), k)
    """)
    assert signs(graph).get(("L·R", "L·R")) == sign


def test_a_pool_that_binding_drains_is_no_loop():
    graph = feedback("""
        Monomer("R", ["a", "b"]), Monomer("L", ["r"]), Parameter("k", 1)
        Initial(R(a=None, b=None), k), Initial(L(r=None), k)
        Rule("first", R(a=None) + L(r=None) | R(a=1) % L(r=1), k, k)
        Rule("second", R(a=ANY, b=None) + L(r=None) >> R(a=ANY, b=1) % L(r=1), k)
    """)
    assert signs(graph)["L on R(b)", "free L"] == -1
    assert graph.graph["loops"] == []


def test_signs_follow_the_parameters():
    model = model_of("""
        Monomer("A"), Monomer("B"), Observable("a", A()), Parameter("k", 1)
        Rule("turn", None | A(), k, k)
        Rule("make", None >> B(), Expression("v", sympy.exp(parameter("g", 1, range=(-9, 9)) * a)))
    """)
    found = [signs(km.graph(model.with_parameters(g=g), "feedback")) for g in (1, 0, -1)]
    assert found == [{("A", "B"): 1}, {}, {("A", "B"): -1}]


@pytest.mark.parametrize("genes", [14, 15])
def test_a_long_ring_is_cut_to_a_dozen_nodes_and_keeps_its_sign(genes):
    graph = feedback(f"""
        X = [Monomer(f"X{{i}}") for i in range({genes})]
        Parameter("k", 1)
        for i in range({genes}):
            rate = Expression(f"v{{i}}", 1 / (1 + Observable(f"o{{i}}", X[i - 1]())))
            Rule(f"r{{i}}", None | X[i](), rate, k)
    """)
    (loop,) = graph.graph["loops"]
    assert (len(graph), loop["sign"]) == (12, (-1) ** genes)
    assert sum(len(via.split(", ")) for *_, via in graph.edges(data="via") if via) == genes - 12
    assert "left out" in graph.graph["notes"]


def test_what_cannot_be_signed_is_refused():
    with pytest.raises(km.InputError, match="no flux"):
        km.graph("rust", "feedback", flux=True)
    with pytest.raises(km.UnsupportedError, match=r"rule 'flip'.*influence"):
        feedback("""
            Monomer("A", ["s"], {"s": ["a", "b"]}), Parameter("k", 1), Initial(A(s="a"), k)
            EnergyPattern("b", A(s="b"), k)
            Rule("flip", A(s="a") | A(s="b"), Parameter("phi", 0.5), k, energy=True)
        """)


def test_files_and_the_terminal_carry_signs_and_loops(shell, tmp_path):
    graph = feedback(circuits.TOGGLE)
    for suffix in ("graphml", "dot", "svg"):
        km.draw(graph, tmp_path / f"graph.{suffix}")
    stored = nx.read_graphml(tmp_path / "graph.graphml")
    assert json.loads(stored.graph["loops"]) == graph.graph["loops"]
    assert [sign for *_, sign in stored.edges(data="sign")] == [-1, -1]
    assert (tmp_path / "graph.dot").read_text(encoding="utf-8").count('"tee"') == 2
    assert "Positive feedback" in (tmp_path / "graph.svg").read_text(encoding="utf-8")
    assert "kaiA ⊣ KaiC S·B → kaiA_held ⊣ kaiA" in shell("graph rust --view feedback").output


def test_a_function_that_cannot_be_compiled_is_refused_by_name():
    model = model_of("""
Monomer("A"), Initial(A(), Parameter("A_0", 1)), Observable("a", A())
Rule("decay", A() >> None, Expression("rate", sympy.erf(a)))
""")
    with pytest.raises(km.UnsupportedError, match=r"rule 'decay'.* uses erf"):
        km.graph(model, "feedback")
