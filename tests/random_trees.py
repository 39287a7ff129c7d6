"""Random models in which ligands hold ligands, as BNGL text that BioNetGen can be given unchanged.

C holds B, which holds A, which holds Z. S is a rival of B, W has a repeated site, and R pairs up.
"""

import random

from random_bngl import bngl_of, filled_in

MOLECULES = """
C(f~a~b,l,l,m)
B(c,a,t~u~p)
A(b,z)
Z(a)
S(c)
W(c,w,w)
R(r,z,t~u~p)
X()
"""
SEEDS = {
    "C(f~a,l,l,m)": 1,
    "C(f~a,l!1,l,m).B(c!1,a!2,t~p).A(b!2,z)": 1,
    "B(c,a,t~u)": 1,
    "A(b,z)": 1,
    "Z(a)": 2,
    "S(c)": 1,
    "W(c,w,w)": 1,
    "R(r,z,t~u)": 2,
    "X()": 1,
}
OBSERVABLES = """
Molecules fb C(f~b)
Molecules Bp B(t~p)
Molecules BA B(a!1).A(b!1)
Molecules chain A(b!1).B(a!1,c!2).C(l!2)
Molecules twice C(l!1,l!2).B(c!1,a!+).B(c!2)
Molecules apart B(t~p).A()
Molecules two Z().Z()
Molecules open C(l!+).A()
Molecules kin B().B(t~p)
Molecules deep A(z!1).Z(a!1)
Molecules arms W(w!+)
Molecules sides W(w,w!?)
Molecules rival S(c!+)
Molecules dimer R(r!1,z!+).R(r!1)
Molecules Rp R(t~p)
Species anyA A()
Species withZ C().Z()
Molecules nA A()
Molecules nB B()
Molecules nZ Z()
"""
FUNCTIONS = """
load(x) = 0.3 + 0.5*nA(x) + if(Bp(x) > 0, 1, 0)
own(x) = 0.2 + BA(x) + 0.7*Bp(x)
whole() = 1.5/(1 + BA + apart)
"""
# Braces hold alternatives, of which one is drawn for each letter and used throughout the rule.
CHOICES = {
    "f": ["", "f~a,"],
    "n": ["", ",l", ",l!+"],
    "a": ["", ",a", ",a!+"],
    "c": ["", "c,", "c!+,"],
    "t": ["", ",t~u", ",t~p"],
    "z": ["", ",z"],
    "w": ["", ",w"],
}
ALWAYS = [
    "C({f}l{n}) + B(c{a}) <-> C({f}l!1{n}).B(c!1{a}) K, K",
    "B({c}a{t}) + A(b{z}) <-> B({c}a!1{t}).A(b!1{z}) K, K",
]
# Each of these multiplies the species, so a model has one.
BRANCHES = [
    "A(z) + Z(a) <-> A(z!1).Z(a!1) K, K",
    "C(l) + S(c) <-> C(l!1).S(c!1) K, K\nC(l!1).B(c!1) + S(c) -> C(l!1).S(c!1) + B(c) K",
    "C(m) + W(c) <-> C(m!1).W(c!1) K, K\nW(w{w}) + Z(a) <-> W(w!1{w}).Z(a!1) K, K",
    "B(a) + Z(a) <-> B(a!1).Z(a!1) K, K\nB(a!1).A(b!1) + Z(a) -> B(a!1).Z(a!1) + A(b) K",
    "R(r{t}) + R(r) <-> R(r!1{t}).R(r!1) K, K\nR(z) + Z(a) <-> R(z!1).Z(a!1) K, K\n"
    "R(r!1,t~u).R(r!1,z!+) -> R(r!1,t~p).R(r!1,z!+) K",
    "C(m) + A(b) <-> C(m!1).A(b!1) K, K\n"
    "C(l!1,m).B(c!1,a!2).A(b!2) -> C(l!1,m!2).B(c!1,a).A(b!2) K",
    "C(m) + W(c) -> C(m!1).W(c!1) K\nW(w,w) + Z(a) + Z(a) -> W(w!1,w!2).Z(a!1).Z(a!2) K\n"
    "W(w!1).Z(a!1) -> W(w) K",
]
OTHERS = [
    "B({c}t~u) <-> B({c}t~p) K, K",
    "B(a!1,t~p).A(b!1) -> B(a,t~u) + A(b) K",
    "C(l!1).B(c!1,a!2).A(b!2) -> C(l) + B(c,a) + A(b) K",
    "C(l) + B(c,a) + A(b) -> C(l!1).B(c!1,a!2).A(b!2) K",
    "C(f~a,l!1).B(c!1,a!2).A(b!2) <-> C(f~b,l!1).B(c!1,a!2).A(b!2) K, whole()",
    "C(f~a).A() -> C(f~b).A() K",
    "C(f~a,l!+).B(t~p) -> C(f~b,l!+).B(t~u) K",
    "B(t~p).A() -> B(t~u).A() K",
    "B(t~p).B(t~p) -> B(t~u).B(t~u) K",
    "B(t~u).B() -> B(t~p).B() K",
    "C(l!1,l!2).B(c!1,a!3).B(c!2,a).A(b!3) -> C(l!1,l!2).B(c!1,a).B(c!2,a!3).A(b!3) K",
    "B(a!1).A(b!1) + B(a,t~u) -> B(a) + B(a!1,t~u).A(b!1) K",
    "C(l!1).B(c!1{a}) + C(l,l) -> C(l) + C(l!1,l).B(c!1{a}) K",
    "B(a!1).A(b!1) + C(f~a,l,l) -> B(a!1).A(b!1) + C(f~b,l,l) K",
    "B(c,t~u) + B(c,t~u) -> B(c,t~p) + B(c,t~p) K",
    "%x:C(f~a) -> %x:C(f~b) load(x)",
    "%x:B(t~p) -> %x:B(t~u) load(x)",
    "B(t~u)%x -> B(t~p)%x own(x)",
    "B(c!1)%x.C(l!1) -> B(c)%x + C(l) own(x)",
    "B(t~p) -> 0 K DeleteMolecules",
    "A(b!+) -> 0 K DeleteMolecules",
    "A(b!+) -> 0 K",
    "C(l!1).B(c!1) -> C(l) K",
    "C(l!1).B(c!1) -> C(l) K DeleteMolecules",
    "B(a!1).A(b!1) -> A(b) K",
    "C(l!1).B(c!1,a!2).A(b!2) -> C(l) + A(b) K",
    "C(f~a,l!+,l) -> 0 K DeleteMolecules",
    "X() + C(l) -> C(l!1).B(c!1,a!2,t~u).A(b!2,z) K",
    "X() + A(b) -> A(b!1).B(c,a!1,t~u) K",
    "X() -> B(c,a!1,t~p).A(b!1,z) K",
]


def random_tree_model(seed):
    """Every rule is in some model among any `len(OTHERS) // 3` seeds in a row."""
    generator = random.Random(seed)
    in_turn = [OTHERS[(seed + i * len(OTHERS) // 3) % len(OTHERS)] for i in range(3)]
    drawn = generator.choice([each for each in OTHERS if each not in in_turn])
    templates = (*ALWAYS, BRANCHES[seed % len(BRANCHES)], *in_turn, drawn)
    rules = filled_in(templates, generator, CHOICES, (0.3, 1.3))
    return bngl_of(MOLECULES, SEEDS, OBSERVABLES, FUNCTIONS, rules)
