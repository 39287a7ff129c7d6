"""Random models of rings, short chains and unbonded context, whose networks are finite.

Bonds can form only between molecules that the rule shows to be at the end of a small complex, or
within a complex, so that no complex outgrows a few molecules.
"""

import random

from random_bngl import bngl_of, filled_in

MOLECULES = """
A(l,r,s~u~p)
H(h,h,t~u~p)
B(b,c,t~u~p)
X()
"""
SEEDS = {"A(l,r,s~u)": 3, "H(h,h,t~u)": 2, "B(b,c,t~u)": 1, "X()": 1}
OBSERVABLES = """
Molecules Ap A(s~p)
Molecules links A(r!1).A(l!1)
Molecules triangles A(l!1,r!2).A(l!2,r!3).A(l!3,r!1)
Molecules ends A(l).A(r)
Molecules apart A(s~p).A()
Molecules twos A(r!1).A(l!1).A(s~u)
Species chains A(r!+)
Species marked A(s~p).A(s~p)
Species pairs A==2
Species large A>1,H>1
Molecules Hp H(t~p)
Molecules arms H(h!+)
Molecules bare H(h,h)
Molecules twice H(h!1,h!2).H(h!1,h!2)
Molecules Bp B(t~p)
Molecules held B(b!1).H(h!1)
Molecules nA A()
Molecules nX X()
"""
FUNCTIONS = """
size(z) = 1/nA(z) + 0.4*Ap(z)
own(z) = 0.3 + 0.6*Ap(z)
whole() = 1.5/(1 + Hp + chains)
"""
CHOICES = {
    "s": ["", ",s~u", ",s~p"],
    "z": ["", ",s~u"],
    "t": ["", ",t~u", ",t~p"],
    "h": ["", ",h", ",h!+"],
    "e": ["l", "l!+", "r"],
}
ALWAYS = [
    "A(l,r{z}) + A(l,r) <-> A(l,r!1{z}).A(l!1,r) K, K",
    "A(l,r!1).A(l!1,r) + A(l,r) -> A(l,r!1).A(l!1,r!2).A(l!2,r) K",
    "H(h,h) + H(h,h) -> H(h!1,h).H(h!1,h) K",
    "A(s~u) -> A(s~p) K",
    "H(t~u{h}) <-> H(t~p{h}) K, K",
]
RINGS = [
    "A(l).A(r) <-> A(l!1).A(r!1) K, K",
    "A(l{s}).A(r) -> A(l!1{s}).A(r!1) K",
    "%z:A(l).A(r) -> %z:A(l!1).A(r!1) size(z)",
    "A(l,r!1).A(l!1,r!2).A(l!2,r) <-> A(l!3,r!1).A(l!1,r!2).A(l!2,r!3) K, K",
    "H(h).H(h) <-> H(h!1).H(h!1) K, K",
    "H(h,h!1).H(h,h!1) -> H(h!2,h!1).H(h!2,h!1) K",
    "A(l,r) <-> A(l!1,r!1) K, K",
]
OTHERS = [
    "A(r!1{s}).A(l!1) -> A(r{s}) + A(l) K",
    "A(r!1).A(l!1{s}) -> A(r).A(l{s}) K",
    "H(h!1{t}).H(h!1) -> H(h{t}) + H(h) K",
    "H(h!1).H(h!1) -> H(h).H(h) K",
    "H(h!1,t~u).H(h!1,t~u) -> H(h!1,t~p).H(h!1,t~p) K",
    "H(h!1,t~p).H(h!1{t}) -> H(h!1,t~u).H(h!1{t}) K",
    "A(s~p).A({e}) -> A(s~u).A({e}) K",
    "A(s~p).A(s~p) -> A(s~u).A(s~u) K",
    "A(s~p).A(s~u) -> A(s~u).A(s~p) K",
    "A(s~p) + A(s~p) -> A(s~u) + A(s~u) K",
    "A(s~p) + A({e}) -> A(s~u) + A({e}) K",
    "A(r!1,s~p).A(l!1,r!2).A(l!2{s}) -> A(r!1,s~u).A(l!1,r!2).A(l!2{s}) K",
    "A(r!1).A(l!1) + H(t~u) -> A(r!1).A(l!1) + H(t~p) K",
    "A().A() + B(t~u) -> A().A() + B(t~p) K",
    "%z:A() + B(t~u) -> %z:A() + B(t~p) size(z)",
    "%z:A(s~p) -> %z:A(s~u) size(z)",
    "A(s~p)%z -> A(s~u)%z own(z)",
    "A(s~p) -> A(s~u) whole()",
    "H(h) + B(b,c) <-> H(h!1).B(b!1,c) K, K",
    "H(h{t}) + B(b,c) -> H(h!1{t}).B(b!1,c) K\nB(c).H(h) <-> B(c!1).H(h!1) K, K",
    "H(h) + B(b,c) -> H(h!1).B(b!1,c) K\nH(h!1).B(b!1,c) + H(h,h) -> H(h) + H(h!1,h).B(b!1,c) K",
    "A(s~p) -> 0 K",
    "A(s~p) -> 0 K DeleteMolecules",
    "H(t~p) -> 0 K DeleteMolecules",
    "A(r!1).A(l!1,s~p) -> A(r) K",
    "A(r!1).A(l!1,s~p) -> A(r) K DeleteMolecules",
    "H(h!1).H(h!1,t~p) -> H(h) K",
    "X() + H(h) -> H(h!1).B(b!1,c,t~p) K",
    "X() -> H(h!1,h!2,t~p).H(h!1,h!2,t~u) K",
    "A(s~p) -> A(s~u) K exclude_reactants(1,A(l,r))",
    "H(t~p) + A(s~p) -> H(t~u) + A(s~u) K include_reactants(2,A(s~u),A(l!+,r!+))",
    "A(r!1).A(l!1) -> A(r) + A(l) K exclude_products(1,A(s~p))",
]


def random_graph_model(seed):
    """Every other rule is in some model among any `len(OTHERS) // 2` seeds in a row."""
    generator = random.Random(seed)
    in_turn = [OTHERS[(2 * seed + i) % len(OTHERS)] for i in (0, 1)]
    drawn = generator.sample([each for each in OTHERS if each not in in_turn], 2)
    templates = (*ALWAYS, *generator.sample(RINGS, 2), *in_turn, *drawn)
    rules = filled_in(templates, generator, CHOICES, (0.4, 1.6))
    return bngl_of(MOLECULES, SEEDS, OBSERVABLES, FUNCTIONS, rules)
