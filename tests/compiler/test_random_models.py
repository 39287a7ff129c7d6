"""Random models: our network is BioNetGen's, and both engines follow the master equation."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pytest
from helpers import SITE_GRAPHS, STOCHASTIC, model_of, needs, read_table, run_bionetgen
from random_graphs import random_graph_model
from random_models import random_model
from random_trees import random_tree_model
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from kaimodels.model.identity import Identity
from kaimodels.model.patterns import parse_complex
from kaimodels.simulation.amounts import expected, initial_mixtures
from simulators.printing import vectorised

ACTIONS = """generate_network({overwrite=>1})
simulate({method=>"ode",t_end=>1,n_steps=>4,atol=>1e-12,rtol=>1e-10})"""


def block(net, name):
    return [
        line.split() for line in re.search(f"begin {name}\n(.*?)end", net, re.S)[1].splitlines()
    ]


@needs("bionetgen")
@pytest.mark.parametrize(
    ("generator", "seed"),
    [*((random_model, n) for n in range(24)), *((random_tree_model, n) for n in range(10))],
)
def test_network_equals_bionetgens(generator, seed, tmp_path):
    text = generator(seed)
    model = model_of(text, "random.bngl")
    assert compiled(model).obstacle is None
    ours, stem = compiled(model).expanded(), run_bionetgen(text, ACTIONS, tmp_path)
    net = stem.with_suffix(".net").read_text()

    number = {Identity(each): index for index, each in enumerate(ours.complexes)}
    theirs = [number[Identity(parse_complex(line[1]))] for line in block(net, "species")]
    names = list(range(len(ours.complexes)))
    assert sorted(names) == sorted(theirs)

    def side(listed):
        return tuple(sorted(theirs[int(n) - 1] for n in listed.split(",") if n != "0"))

    reactions = {
        tuple(tuple(sorted(names[i] for i in each)) for each in reaction[1:3])
        for reaction in ours.network.reactions
        if reaction.reactants != reaction.products
    }
    assert reactions == {(side(line[1]), side(line[2])) for line in block(net, "reactions")}

    trace, peer = km.simulate(model, 1, dt=0.25), read_table(stem.with_suffix(".gdat"))
    for name in model.observables:
        np.testing.assert_allclose(trace[name], peer[name], rtol=1e-5, atol=1e-7, err_msg=name)


@lru_cache(maxsize=2)
def master_equation(model, until):
    """The mean and variance of every observable."""
    expanded = compiled(model).expanded()
    network, parameters = expanded.network, model.value_array
    constants, factors = network.rate_constants(parameters), vectorised(network.factors)
    shares, by_first = network.observables.toarray(), {}
    for constant, reaction in zip(constants, network.reactions, strict=True):
        by_first.setdefault(reaction.reactants[0], []).append((constant, reaction))
    start = expected(initial_mixtures(compiled(model), parameters))
    states = [tuple(sorted(expanded.number_of[k] for k, n in start.items() for _ in range(int(n))))]
    number, entries = {states[0]: 0}, []
    for source, state in enumerate(states):
        values = factors(p=parameters, o=shares[:, state].sum(axis=1))
        for rate, reaction in (each for first in set(state) for each in by_first.get(first, ())):
            left = Counter(state)
            for species in reaction.reactants:
                rate, left[species] = rate * left[species], left[species] - 1
            if rate > 0:
                target = tuple(sorted([*left.elements(), *reaction.products]))
                if number.setdefault(target, len(states)) == len(states):
                    states.append(target)
                rate *= values[reaction.factor]
                entries += [(rate, number[target], source), (-rate, source, source)]
    rates, rows, columns = zip(*entries, strict=True)
    generator = sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
    chances = expm_multiply(generator * until, np.eye(1, len(states))[0])
    counts = np.array([shares[:, state].sum(axis=1) for state in states])
    return chances @ counts, np.maximum(chances @ counts**2 - (chances @ counts) ** 2, 0)


def assert_follows_master_equation(model, method, seed, until=0.8, runs=500):
    means, variances = master_equation(model, until)
    result = km.simulate(model, until, dt=until, method=method, runs=runs, seed=seed, jobs=1)
    measured = np.array([result[name][:, -1].mean() for name in model.observables])
    # The second term is for events so rare that their count is far from normal.
    assert np.all(np.abs(measured - means) <= 4.5 * np.sqrt(variances / runs) + 3 / runs)


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize("seed", range(8))
def test_engines_follow_the_master_equation(seed, method):
    assert_follows_master_equation(model_of(random_model(seed), "random.bngl"), method, seed)


@pytest.mark.parametrize("method", ["agents", SITE_GRAPHS])
@pytest.mark.parametrize("seed", [2, 4, 5])
def test_trees_follow_the_master_equation(seed, method):
    model = model_of(random_tree_model(seed), "random.bngl")
    assert bool(compiled(model).counter_obstacle) == (method is SITE_GRAPHS)
    assert_follows_master_equation(model, method, seed)


@needs("bionetgen")
@pytest.mark.parametrize("seed", range(16))
def test_site_graphs_follow_the_master_equation_of_bionetgens_network(seed):
    model = model_of(random_graph_model(seed), "random.bngl")
    assert_follows_master_equation(model, "agents", seed, until=1.2)
