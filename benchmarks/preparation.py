"""Time to a first result, beside BioNetGen with NFsim, on generated models of growing size.

    python benchmarks/preparation.py [SHAPE ...] [--sizes 250 2000] [--methods agents ssa ode]

Times are CPU seconds, with each engine's own code in the cache and nothing of the model's.
"""

import argparse
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import network_free
import peers

import kaimodels as km
from simulators.native.cache import cache_folder

Lines = Iterable[str]
UNTIL = 1e-9


def bngl(
    types: Lines,
    seeds: Lines,
    rules: Lines,
    observed: Lines = ("A()",),
    parameters: Lines = (),
    functions: Lines = (),
) -> str:
    blocks = {
        "parameters": ["k 1", *parameters],
        "molecule types": types,
        "seed species": [f"{each} 10" for each in seeds],
        "observables": [f"Molecules o{i} {each}" for i, each in enumerate(observed)],
        "functions": functions,
        "reaction rules": rules,
    }
    return "".join("\n".join([f"begin {b}", *lines, f"end {b}\n"]) for b, lines in blocks.items())


def _site(n: int) -> str:
    return "s" + "".join(f"~s{i}" for i in range(n))


def _cycle(n: int, rate: str = "k") -> list[str]:
    return [f"A(s~s{i}) -> A(s~s{(i + 1) % n}) {rate.format(i)}" for i in range(n)]


def states(n: int) -> str:
    """A rule for each state of one site."""
    return bngl([f"A({_site(n)})"], ["A(s~s0)"], _cycle(n))


def chains(n: int) -> str:
    """The same on a molecule that polymerises, so that there is no network."""
    join = "A(r) + A(l) <-> A(r!1).A(l!1) k, k"
    return bngl([f"A(l,r,{_site(n)})"], ["A(l,r,s~s0)"], [join, *_cycle(n)])


def types(n: int) -> str:
    """Each molecule turns into the next, and is seeded and observed."""
    names = [f"M{i}()" for i in range(n)]
    return bngl(names, names, [f"M{i}() -> M{(i + 1) % n}() k" for i in range(n)], names)


def pairs(n: int) -> str:
    """Kinases, each with a substrate of its own."""
    each = range(max(1, n // 4))
    steps = (
        "K{0}(b) + S{0}(b,p~U) <-> K{0}(b!1).S{0}(b!1,p~U) k, k",
        "K{0}(b!1).S{0}(b!1,p~U) -> K{0}(b) + S{0}(b,p~P) k",
        "S{0}(b,p~P) -> S{0}(b,p~U) k",
    )
    return bngl(
        [name.format(i) for i in each for name in ("K{}(b)", "S{}(b,p~U~P)")],
        [name.format(i) for i in each for name in ("K{}(b)", "S{}(b,p~U)")],
        [step.format(i) for i in each for step in steps],
        [f"S{i}(p~P)" for i in each],
    )


def scaffolds(n: int) -> str:
    """Each molecule binds the next, round a ring of types."""
    names = [f"M{i}(l,r)" for i in range(n // 2)]
    bind = "M{0}(r) + M{1}(l) <-> M{0}(r!1).M{1}(l!1) k, k"
    rules = [bind.format(i, (i + 1) % len(names)) for i in range(len(names))]
    return bngl(names, names, rules, ["M0(r)"])


def sites(n: int) -> str:
    """One molecule with many sites, each of which is modified."""
    each = range(n // 10)
    declared, seed = (",".join(f"s{i}{states}" for i in each) for states in ("~U~P", "~U"))
    rules = [f"A(s{i}~U) <-> A(s{i}~P) k, k" for i in each]
    return bngl([f"A({declared})"], [f"A({seed})"], rules, [f"A(s{i}~P)" for i in each])


def observables(n: int) -> str:
    """Each state is seeded and observed."""
    each = [f"A(s~s{i})" for i in range(n)]
    return bngl([f"A({_site(n)})"], each, _cycle(n)[:2], each)


def parameters(n: int) -> str:
    """Each rule has a rate of its own, derived from a parameter of its own."""
    values = [line for i in range(n) for line in (f"a{i} {i + 1}", f"k{i} k*a{i}/2")]
    return bngl([f"A({_site(n)})"], ["A(s~s0)"], _cycle(n, "k{}"), parameters=values)


def functions(n: int) -> str:
    """Each rule has a rate that depends on an observable of its own."""
    n //= 4
    observed = [f"A(s~s{i})" for i in range(n)]
    laws = [f"f{i}() k/(1+o{(i + 1) % n})" for i in range(n)]
    return bngl([f"A({_site(n)})"], ["A(s~s0)"], _cycle(n, "f{}()"), observed, functions=laws)


def hub(n: int) -> str:
    """A hub that takes up to seven ligands in turn, of many kinds."""
    kinds = range(max(2, n // 20))

    def holding(count: int) -> str:
        own = ",".join(f"s{i}!{i + 1}" if i < count else f"s{i}" for i in range(7))
        return "".join(f"L(p!{i + 1})." for i in reversed(range(count))) + f"H({own})"

    rules = [f"L(p) + {holding(i)} -> {holding(i + 1)} k" for i in range(7)]
    rules += [f"{holding(1).replace('p!1', f'p!1,s~s{i}')} -> A() k" for i in kinds]
    seeds = [holding(0), *(f"L(p,s~s{i})" for i in kinds)]
    return bngl([f"L(p,{_site(len(kinds))})", holding(0), "A()"], seeds, rules)


WITH_NETWORK = (states, types, pairs, observables, parameters, functions)
SHAPES = {each.__name__: each for each in (*WITH_NETWORK, chains, scaffolds, sites, hub)}


def cpu_seconds(work: Callable[[], object]) -> float:
    """With those of child processes."""
    began = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - began


def ours(file: Path, method: str) -> float:
    with warnings.catch_warnings(action="ignore"):
        return cpu_seconds(
            lambda: km.simulate(km.load(file), UNTIL, method=method, seed=1, progress=False)
        )


def theirs(file: Path) -> float:
    folder = file.parent
    return cpu_seconds(lambda: network_free.nfsim(network_free.write_xml(file, folder), UNTIL, 1))


@contextmanager
def engines_only(folder: Path) -> Iterator[None]:
    """A cache with the engines' code, and no model's."""
    for method, shape in (
        ("ode", states),
        ("ssa", functions),
        ("agents", states),
        ("agents", chains),
    ):
        (file := folder / "first.bngl").write_text(shape(8))
        ours(file, method)
    before, own = cache_folder(), folder / "preparation"
    own.mkdir(exist_ok=True)
    for each in [*before.glob("*.bitcode"), *before.glob("*.ode*.kernel")]:
        shutil.copy(each, own)
    os.environ["KAIMODELS_CACHE"] = str(own)
    try:
        yield
    finally:
        os.environ["KAIMODELS_CACHE"] = str(before)


def rows(
    folder: Path, shapes: Iterable[str], sizes: Collection[int], methods: Collection[str]
) -> Iterator[tuple[str, str, str]]:
    with engines_only(folder):
        for name in shapes:
            for size in sizes:
                times = []
                for method in methods:
                    if method == "agents" or SHAPES[name] in WITH_NETWORK:
                        # A model of another name shares nothing that has been compiled.
                        (file := folder / f"{name}_{method}.bngl").write_text(SHAPES[name](size))
                        times.append(f"{method} {ours(file, method):.2f} s")
                try:
                    peer = f"BioNetGen with NFsim {theirs(file):.2f} s"
                except peers.Missing as reason:
                    peer = f"NFsim: {reason}"
                yield f"preparing `{name}` of size {size:,}", "; ".join(times), peer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=list(SHAPES), help=", ".join(SHAPES))
    parser.add_argument("--sizes", nargs="+", type=int, default=[250, 2000])
    parser.add_argument("--methods", nargs="+", default=["agents", "ssa", "ode"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for row in rows(Path(scratch), given.shapes, given.sizes, given.methods):
            print(*row, sep=" | ", flush=True)
