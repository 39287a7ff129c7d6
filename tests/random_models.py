"""Random core-and-ligand models, as BNGL text that BioNetGen can be given unchanged."""

import random

from random_bngl import bngl_of, filled_in

MOLECULES = """
C(f~a~b,s~u~p~q,s~u~p~q,l~x~y,l~x~y,m)
L(c,t~u~p)
M(c,e)
D(d,t~u~p)
X()
"""
SEEDS = {
    "C(f~a,s~u,s~u,l~x,l~x,m)": 2,
    "L(c,t~u)": 2,
    "M(c,e)": 1,
    "D(d,t~u)": 2,
    "D(d,t~p)": 1,
    "X()": 2,
}
OBSERVABLES = """
Molecules sp C(s~p)
Molecules pairs C(s~u,s)
Molecules fb C(f~b)
Molecules held C(l!1).L(c!1)
Molecules both C(l!+,l!+)
Molecules Lp L(t~p)
Species withL L(c!+)
Molecules loose C().L()
Molecules Mfree M(c,e)
Molecules Dp D(t~p)
Molecules dimer D(d!1).D(d!1)
Species anyD D()
Molecules nX X()
"""
FUNCTIONS = """
local(z) = 0.3 + sp(z)*0.5 + if(fb(z) > 0, 1, 0)
crowd(z) = 1/(1 + held(z))
whole() = 1.5/(1 + Lp)
"""
# Braces hold alternatives, of which one is drawn for each letter and used throughout the rule.
CHOICES = {
    "f": ["", "f~a,", "f~b,"],
    "o": ["", ",s~u", ",s~p", ",s"],
    "l": ["", "~x", "~y"],
    "n": ["", ",l", ",l!+", ",l~x!?"],
    "t": ["", ",t~u", ",t~p"],
    "u": ["", ",t~u", ",t~p"],
    "r": ["local(z)", "crowd(z)"],
}
BINDING = [
    "C({f}l{l}{n}) + L(c{t}) <-> C({f}l{l}!1{n}).L(c!1{t}) K, K",
    "C(l,l) + L(c{t}) + L(c{u}) <-> C(l!1,l!2).L(c!1{t}).L(c!2{u}) K, K",
    "%z:C(l) + L(c) -> %z:C(l!1).L(c!1) {r}",
]
OTHERS = [
    "C({f}s~u{o}) <-> C({f}s~p{o}) K, K",
    "C(s~u,s~u) -> C(s~p,s~p) K",
    "C(s~u,s~u) -> C(s~p,s~q) K",
    "C(s~p,s) -> C(s~q,s~u) K",
    "C(f~a{n}) <-> C(f~b{n}) K, whole()",
    "%z:C(s~u) -> %z:C(s~p) {r}",
    "%z:C(f~a) + X() -> %z:C(f~b) + X() {r}",
    "C(l~x!?) <-> C(l~y!?) K, K",
    "C(l{l}!1).L(c!1,t~u) -> C(l{l}!1).L(c!1,t~p) K",
    "C(s~u,l!1).L(c!1{t}) -> C(s~p,l) + L(c{t}) K",
    "C(f~a).L(t~u) -> C(f~b).L(t~p) K",
    "L(t~u) <-> L(t~p) K, K",
    "C(l!1).L(c!1,t~p) + L(c,t~u) -> C(l!1).L(c!1,t~u) + L(c,t~p) K",
    "C(l!1).L(c!1) + C(f~a,l) -> C(l) + C(f~a,l!1).L(c!1) K",
    "C(m) + M(c,e) <-> C(m!1).M(c!1,e) K, K",
    "C(m) + M(c,e) <-> C(m!1).M(c,e!1) K, K",
    "C(f~a) + C(f~a) -> C(f~b) + C(f~b) K",
    "C(f~a) + C({f}s~u) -> C(f~b) + C({f}s~u) K",
    "D(d{t}) + D(d{u}) <-> D(d!1{t}).D(d!1{u}) K, K",
    "D(d{t}) + D(d{t}) <-> D(d!1{t}).D(d!1{t}) K, K",
    "D(t~u) <-> D(t~p) K, whole()",
    "D(d!1,t~u).D(d!1{t}) -> D(d!1,t~p).D(d!1{t}) K",
    "D(d!1).D(d!1) + L(t~u) -> D(d!1).D(d!1) + L(t~p) K",
    "D() + D() + C(f~a) -> D() + D() + C(f~b) K",
    "D(d,t~p) + M(c,e) <-> D(d!1,t~p).M(c!1,e) K, K",
    "D(t~p) -> 0 K",
    "D(t~p) -> 0 K DeleteMolecules",
    "L(t~p) -> 0 K DeleteMolecules",
    "L(t~p) -> 0 K",
    "C(l!1).L(c!1{t}) -> C(l) K",
    "C(f~b) -> 0 K DeleteMolecules",
    "X() + X() -> M(c,e) K",
    "X() -> D(d!1,t~u).D(d!1,t~p) K",
    "X() + C(l) -> C(l!1).L(c!1,t~p) K",
    "X() + X() -> X() whole()",
]


def random_model(seed):
    """No rule makes more than it uses up for ever, so the master equation is finite."""
    generator = random.Random(seed)
    templates = (generator.choice(BINDING), *generator.sample(OTHERS, 4))
    rules = filled_in(templates, generator, CHOICES, (0.2, 1.2))
    return bngl_of(MOLECULES, SEEDS, OBSERVABLES, FUNCTIONS, rules)
