"""The `ode` engine against CVODE, as libRoadRunner has it."""

import numpy as np
import pytest
from helpers import mild_network, needs, network

import kaimodels as km

pytestmark = needs("roadrunner")


def assert_agrees(model, until, rtol, longest_step=0):
    """Each species is judged against its own size."""
    import roadrunner

    names = list(model.observables)
    runner = roadrunner.RoadRunner(km.export(model, format="sbml", volume=1))
    solver = runner.integrator
    solver.relative_tolerance, solver.absolute_tolerance = 1e-11, 1e-24
    solver.maximum_num_steps, solver.maximum_time_step = 1_000_000, longest_step
    theirs = np.array(runner.simulate(0, until, 21, names))
    ours = km.simulate(model, until, dt=until / 20)
    for name, truth in zip(names, theirs.T, strict=True):
        floor = 1e-3 * rtol * truth.max() + 1e-21
        np.testing.assert_allclose(ours[name], truth, rtol=rtol, atol=floor, err_msg=name)


def random_network(seed, size=8):
    """Amounts over 15 decades and speeds over 7; a third of the rates switch, saturate or pulse."""
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-12, 3, size)
    reactions = [((), (i,), scales[i] * rng.uniform(0, 0.1)) for i in range(size)]
    for _ in range(2 * size):
        a, b, c = rng.choice(size, 3, replace=False)
        speed = 10 ** rng.uniform(-2, 5)
        left, right, rate = [
            ((a,), (b,), speed),
            ((a,), (), min(speed, 1)),
            ((a, b), (c,), speed / max(scales[a], scales[b])),
            ((a, b), (b, c), speed / scales[b]),
        ][rng.integers(4)]
        if rng.random() < 1 / 3:
            moment, slow = rng.uniform(1, 9), min(rate, rate * 10 / speed)
            rate = f"{slow} * " + rng.choice(
                [
                    f"Piecewise((1, time > {moment}), (0.1, True))",
                    f"Piecewise((1, sin({moment} * time / 3) > 0.5), (0.01, True))",
                    f"Piecewise((0.2, x{a} > {scales[a] / 2}), (1, True))",
                    f"Max(0, 1 - x{c} / {scales[c]})",
                    f"{scales[a]} / ({scales[a] / 100} + x{a})",
                    f"exp(-((time - {moment}) / 0.1) ** 2)",
                ]
            )
        reactions.append((left, right, rate))
    return network(scales * (rng.random(size) < 0.7), reactions)


@pytest.mark.usefixtures("either_ode_kernel")
@pytest.mark.parametrize("seed", range(6))
def test_random_networks_with_wide_scales_and_switches(seed):
    assert_agrees(random_network(seed), 10, 2e-5, longest_step=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_in_the_lanes(seed, monkeypatch):
    """Eleven sets with a step, so that lanes are refilled, and none is left to the other kernel."""
    import roadrunner

    monkeypatch.delattr("simulators.ode.engine._Finisher.finish")
    model, rng = mild_network(seed), np.random.default_rng(seed)
    names = list(model.observables)
    sets = {name: rng.uniform(0.3, 2, 11) for name in ("k0", "k1", "k5", "start0")}
    ours = km.simulate(model, 8, dt=0.5, parameter_sets=sets, protocol=km.Step("k2", 1.5, at=3))
    for index in range(11):
        own = model.with_parameters({name: values[index] for name, values in sets.items()})
        runner = roadrunner.RoadRunner(km.export(own, format="sbml", volume=1))
        solver = runner.integrator
        solver.relative_tolerance, solver.absolute_tolerance = 1e-11, 1e-15
        solver.maximum_num_steps, solver.maximum_time_step = 1_000_000, 0.02
        before = np.array(runner.simulate(0, 3, 7, names))
        runner["k2"] = 1.5
        truth = np.vstack([before[:-1], runner.simulate(3, 8, 11, names)])
        found = ours[names].isel(set=index).to_dataarray().T
        np.testing.assert_allclose(found, truth, rtol=2e-6, atol=1e-8)


# From Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.10
STIFF = {
    "Robertson": (
        [1, 0, 0],
        [((0,), (1,), 0.04), ((1, 1), (1, 2), 6e7), ((1, 2), (0, 2), 1e4)],
        1e11,
    ),
    "Oregonator": (
        [1, 2, 3],
        [
            ((1,), (0, 1), 77.27), ((0,), (0, 0), 77.27), ((0, 0), (0,), 2 * 77.27 * 8.375e-6),
            ((0, 1), (1,), 77.27), ((2,), (1, 2), 1 / 77.27), ((1,), (), 1 / 77.27),
            ((0, 1), (0,), 1 / 77.27), ((0,), (0, 2), 0.161), ((2,), (), 0.161),
        ],
        360,
    ),
    "HIRES": (
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        [
            ((), (0,), 0.0007), ((0,), (1,), 1.71), ((1,), (0,), 0.43), ((2,), (0,), 8.32),
            ((1,), (3,), 8.32), ((2,), (3,), 1.71), ((3,), (2,), 0.43), ((4,), (2,), 0.035),
            ((3,), (5,), 0.69), ((4,), (5,), 1.71), ((5,), (4,), 0.43), ((5, 7), (6,), 280),
            ((6,), (5, 7), 0.69), ((6,), (4, 7), 0.43), ((6,), (7,), 0.69),
        ],
        321.8122,
    ),
    "E5": (
        [1.76e-3, 0, 0, 0],
        [
            ((0,), (1, 2), 7.89e-10), ((0, 2), (3,), 1.1e7), ((1, 2), (), 1.13e9),
            ((3,), (2,), 1.13e3),
        ],
        1e6,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", STIFF)
def test_standard_stiff_problems(name):
    starts, reactions, until = STIFF[name]
    assert_agrees(network(starts, reactions), until, 2e-5)
