"""Small circuits whose loops are known, in the ways that people write them."""

import pytest
from helpers import model_of

import kaimodels as km

BINDS = "P(g)+{0}(b)<->P(g!1).{0}(b!1) 1,1"
PAIR_BINDS = "P(d!1,g).P(d!1,g)+{0}(b)<->P(d!1,g!2).P(d!1,g).{0}(b!2) 1,1"


def feedback(types, seeds, rules, observables="", functions=""):
    blocks = {
        "molecule types": types.split(),
        "seed species": seeds,
        "observables": [observables],
        "functions": [functions],
        "reaction rules": rules,
    }
    text = "".join("\n".join([f"begin {k}", *v, f"end {k}\n"]) for k, v in blocks.items())
    return km.graph(model_of(text, "model.bngl"), "feedback")


def loops(graph):
    return [(each["sign"], each["text"]) for each in graph.graph["loops"]]


@pytest.mark.parametrize(
    ("gene", "rate", "decoys", "loop"),
    [
        ("G(b)", 10, 0, (-1, "P → P·G ⊣ P")),
        # Here the bond saves as much P from decay as it keeps from being made, or more.
        ("G(b)", 1, 0, (-1, "free P → P·G ⊣ P → free P")),
        ("G(b)", 0.5, 0, (-1, "free P → P·G ⊣ P → free P")),
        ("G(b)", 10, 10, (-1, "free P → P·G ⊣ P → free P")),
        ("G(b!+)", 10, 10, (1, "free P → P·G → P → free P")),
        ("G(b!+)", 0, 10, None),
    ],
)
def test_a_protein_on_its_own_promoter(gene, rate, decoys, loop):
    rules = [f"{gene}->{gene}+P(g) {rate}", "0<->P(g) 0.1,1", *map(BINDS.format, "GD")]
    graph = feedback("G(b) D(b) P(g)", ["G(b) 1", f"D(b) {decoys}"], rules)
    assert loops(graph) == [loop] * bool(loop)


@pytest.mark.parametrize("decoys", [0, 1])
def test_a_dimer_on_its_own_promoter(decoys):
    rules = ["G(b!+)->G(b!+)+M() 9", "M()->M()+P(d,g) 1", "0<->M() 1,1", "P(d,g)->0 1"]
    rules += ["P(d,g)+P(d,g)<->P(d!1,g).P(d!1,g) 1,1", *map(PAIR_BINDS.format, "GD")]
    graph = feedback("G(b) D(b) M() P(d,g)", ["G(b) 1", f"D(b) {decoys}"], rules)
    assert all(sign for *_, sign in graph.edges(data="sign"))
    assert {sign for sign, _ in loops(graph)} == {1}


@pytest.mark.parametrize("back", [["Kp()->K() 1"], ["Kp()->Kq() 1", "Kq()->K() 1"]])
def test_forms_with_a_constant_sum_add_no_loop(back):
    rules = ["K()+Y()->Kp()+Y() 1", "K()->K()+Y() 1", "Y()->0 1", *back]
    graph = feedback("K() Kp() Kq() Y()", ["K() 10"], rules)
    assert loops(graph) == [(-1, "K → Y ⊣ K")]
    assert len(graph) == 2 * len(back)


def test_going_round_a_regulated_cycle_is_no_loop():
    rules = ["K(s~a)->K(s~b) f()", "K(s~b)->K(s~c) 1", "K(s~c)->K(s~a) 1"]
    graph = feedback("K(s~a~b~c)", ["K(s~a) 10"], rules, "Molecules c K(s~c)", "f() 1/(1+c^8)")
    assert loops(graph) == [(-1, "K(s~b) → K(s~c) ⊣ K(s~b)")]


@pytest.mark.parametrize("making", ["X()+E()->X()+E()+Y() 1", "X()->X()+Y() f()"])
def test_a_knock_out_loses_its_loop_and_what_it_makes(making):
    rules = [making, "0->X() 1", "X()+Y()->Y() 1", "Y()->0 1"]
    whole, without = (
        feedback("X() Y() E()", [f"E() {n}"], rules, "Molecules e E()", "f() e^2/(1+e^2)")
        for n in (1, 0)
    )
    assert loops(whole) == [(-1, "X → Y ⊣ X")]
    assert (list(without), loops(without)) == (["X()"], [])
    assert "never made: E, Y." in without.graph["notes"]


def test_a_rival_for_a_site_outlasts_the_cut_to_a_dozen_nodes():
    chain = [f"X{i}()" for i in range(14)]
    rules = [f"{a}->{a}+{b} 1" for a, b in zip(["G(b!1).P(g!1)", *chain], chain, strict=False)]
    rules += [BINDS.format("G"), "R(g)+G(b)<->R(g!1).G(b!1) 1,1"]
    graph = feedback(" ".join(["G(b) P(g) R(g)", *chain]), ["G(b) 1", "P(g) 1", "R(g) 1"], rules)
    labels = {label for _, label in graph.nodes(data="label")}
    assert labels & {"G·R", "R·G"}
    assert "X13" not in labels
    assert "X13" in graph.graph["notes"]
