"""Models with many rules, types and states: their values, and the work of preparing them."""

import math

import numpy as np
import pytest
from helpers import STOCHASTIC, model_of
from random_graphs import random_graph_model

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.counters import embeddings


def bngl(types, seeds, observed, rules, functions=()):
    blocks = {
        "molecule types": types,
        "seed species": seeds,
        "observables": [f"Molecules o{i} {each}" for i, each in enumerate(observed)],
        "functions": functions,
        "reaction rules": rules,
    }
    lines = (
        line for name, own in blocks.items() for line in (f"begin {name}", *own, f"end {name}")
    )
    return model_of("\n".join(lines), "large.bngl")


def steps(n, *rules, amount=2000):
    """A molecule that counts up, so that its state is Poisson."""
    return bngl(
        ["A(l,r,s" + "".join(f"~s{i}" for i in range(n)) + ")"],
        [f"A(l,r,s~s0) {amount}"],
        [f"A(s~s{i})" for i in range(n)],
        [*rules, *(f"A(s~s{i}) -> A(s~s{i + 1}) 1" for i in range(n - 1))],
    )


def star(n):
    ligands = [f"L{i}(a)" for i in range(n)]
    rules = [f"A(b) + L{i}(a) <-> A(b!1).L{i}(a!1) 1, 1" for i in range(n)]
    return bngl(["A(b)", *ligands], [f"{each} 1" for each in ("A(b)", *ligands)], ligands, rules)


@pytest.mark.parametrize("method", ["ode", "ssa", "agents"])
def test_many_states_give_the_right_values(method):
    last = km.simulate(steps(300), 3, method=method, seed=1).isel(time=-1)
    expected = np.array([2000 * math.exp(-3) * 3**i / math.factorial(i) for i in range(8)])
    assert (abs([last[f"o{i}"] for i in range(8)] - expected) < 4 * np.sqrt(expected)).all()
    assert sum(last[f"o{i}"] for i in range(300)) == pytest.approx(2000)


@pytest.mark.parametrize("shape", [steps, star])
def test_the_search_for_patterns_grows_with_the_rules(shape, monkeypatch):
    tried, extend = [], embeddings._PlacementSearch._slot

    def counted(search, *arguments):
        tried.append(len(extend(search, *arguments).fits) + 1)
        return extend(search, *arguments)

    monkeypatch.setattr(embeddings._PlacementSearch, "_slot", counted)
    _ = compiled(shape(201)).program
    assert sum(tried) < 30 * 201


def test_the_tables_of_site_graphs_grow_with_the_rules_and_a_molecule_does_not():
    program = compiled(steps(400, "A(r) + A(l) <-> A(r!1).A(l!1) 1, 1")).site_graphs.program
    assert len(program.dependencies) < 4 * 400
    assert program.record_words * program.types[1].span < 20
    assert len(compiled(star(300)).site_graphs.program.bond_views) < 5 * 300


def test_thousands_of_sites_run_on_site_graphs():
    names = [f"M{i}(l,r)" for i in range(1001)]
    rules = [f"M{i}(r) + M1000(l) -> M{i}(r!1).M1000(l!1) 1" for i in (999, 1000)]
    model = bngl(names, ["M999(l,r) 3", "M1000(l,r) 5"], ["M1000(l)"], rules)
    assert km.simulate(model, 100, method="agents", seed=1)["o0"][-1] <= 2


@pytest.mark.parametrize("method", STOCHASTIC[::2])
def test_many_functions_of_a_long_sum(method):
    names = [f"M{i}()" for i in range(450)]
    functions = [f"f{i}() if(o0>{i},o0/{900 + i},0)" for i in range(150)]
    rules = [f"0 -> B() f{i}()" for i in range(150)]
    seeds = [f"{each} 2" for each in names]
    model = bngl([*names, "B()"], seeds, [" ".join(names), "B()"], rules, functions)
    expected = 100 * sum(900 / (900 + i) for i in range(150))
    made = km.simulate(model, 100, method=method, seed=1)["o1"][-1]
    assert made == pytest.approx(expected, abs=4 * math.sqrt(expected))


@pytest.mark.parametrize("seed", range(16))
def test_the_layout_of_records_changes_no_trajectory(seed, monkeypatch):
    def run(name):
        model = model_of(random_graph_model(seed), name)
        result = km.simulate(model, 5, dt=0.5, method="agents", seed=1, runs=5, sizes=True)
        return result, compiled(model).site_graphs.program

    plain, program = run("plain.bngl")
    monkeypatch.setattr("kaimodels.compiler.sitegraph.records._LEAST_WORDS_SAVED", 1)
    # Weights of molecules are drawn in the order of their numbers, which spans can change.
    if not program.formulas.molecule_weights:
        monkeypatch.setattr("kaimodels.compiler.sitegraph.records.CACHE_LINE_WORDS", 3)
    assert run("packed.bngl")[0].equals(plain)


def test_lists_grow_with_each_type_that_is_made(monkeypatch):
    monkeypatch.setattr("simulators.sitegraph.allocation._FREE_ENTRIES", 0)
    names = [f"M{i}()" for i in range(120)]
    rules = [f"M{i}() -> M{i + 1}() 1" for i in range(10)]
    last = km.simulate(bngl(names, ["M0() 5000"], names, rules), 60, method="agents", seed=1)
    assert last["o10"][-1] == 5000
