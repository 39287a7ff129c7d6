"""Rules between agents, where nearly every plain trial would choose the same agent twice."""

import itertools

import numpy as np
import pytest
from helpers import model_of

import kaimodels as km

SIZES = ("heavy", "big", "small", "tiny")
RULES = f"""
Monomer("A", ["size", "m"], {{"size": {list(SIZES)}, "m": ["no", "yes"]}}), Monomer("P")
x, y, z = Tag("x"), Tag("y"), Tag("z")
parts = []
for size in {SIZES}:
    Initial(A(size=size, m="no"), Parameter(f"n_{{size}}", 0))
    Observable(f"marked_{{size}}", A(size=size, m="yes"))
    parts.append((Parameter(f"w_{{size}}", 1), Observable(f"is_{{size}}", A(size=size))))
wx, wy, wz = (sum(w * n(tag) for w, n in parts) for tag in (x, y, z))
pair = Expression("pair", Parameter("k_pair", 0) * wx * wy)
Rule("mark", A(m="no") @ x + A() @ y >> A(m="yes") @ x + A() @ y, pair)
Rule("unmark", A(m="yes") @ x + A() @ y >> A(m="no") @ x + A() @ y, pair)
three = A() @ x + A() @ y + A() @ z
Rule("meet", three >> three + P(), Expression("trio", Parameter("k_trio", 0) * wx * wy * wz))
Rule("tick", A() >> A() + P(), Parameter("k_tick", 0))
"""


@pytest.fixture(scope="module")
def run():
    model = model_of(RULES)

    def run(**values):
        variant = model.with_parameters(values)
        counted = ["mark", "unmark", "meet", "tick"]
        return km.simulate(variant, 1, dt=1, method="agents", seed=1, count=counted).isel(time=-1)

    return run


def assert_poisson(count, mean):
    assert abs(count - mean) <= 4.5 * np.sqrt(mean)


@pytest.mark.parametrize(("agents", "rule"), [(1, "k_pair"), (1, "k_trio"), (2, "k_trio")])
def test_too_few_molecules_for_a_fast_rule_get_on_with_the_others(run, agents, rule):
    end = run(n_heavy=agents, k_tick=20_000, **{rule: 1e18})
    assert end["fired_mark"] == end["fired_meet"] == 0
    assert_poisson(end["fired_tick"], agents * 20_000)


def test_a_heavy_agent_meets_each_light_one_at_its_own_rate(run):
    light, each = {"big": 9e-10, "small": 5.2e-10, "tiny": 1e-10}, 20_000
    end = run(
        k_pair=1,
        n_heavy=1,
        w_heavy=1e9,
        **{f"n_{size}": each for size in light},
        **{f"w_{size}": weight for size, weight in light.items()},
    )
    assert_poisson(end["fired_mark"] + end["fired_unmark"], 2e9 * each * sum(light.values()))
    for size, weight in light.items():
        assert_poisson(end[f"marked_{size}"], each * (1 - np.exp(-2e9 * weight)) / 2)


def test_two_heavy_agents_need_a_third(run):
    weights = [3e9, 5e4, *4 * [3e-10], *3 * [1.1e-10]]
    counts = dict(zip((f"n_{size}" for size in SIZES), (1, 1, 4, 3), strict=True))
    end = run(k_trio=1, w_heavy=3e9, w_big=5e4, w_small=3e-10, w_tiny=1.1e-10, **counts)
    assert_poisson(end["fired_meet"], sum(map(np.prod, itertools.combinations(weights, 3))))
