"""Many short runs of `rust`, as a fit or a map makes them: each with its own kB, and a step."""

from collections.abc import Callable
from functools import cache

import numpy as np
import peers

import kaimodels as km

Solve = Callable[[int], np.ndarray]
"""Runs so many sets, and returns the phosphorylation of the last."""

UNTIL, STEP = 75, km.Step("atp_fraction", 0.4, at=30)
MODEL = km.load("rust")


def values(sets: int) -> np.ndarray:
    return np.linspace(0.14, 0.12, sets)[::-1]


def one_by_one(sets: int, rtol: float = 1e-8, dt: float = 0.25) -> np.ndarray:
    for value in values(sets):
        model = MODEL.with_parameters(kB=value)
        result = km.simulate(model, UNTIL, dt=dt, protocol=STEP, rtol=rtol)
    return result["phosphorylation"].values


def together(rtol: float, dt: float = 0.25) -> Solve:
    def solve(sets: int) -> np.ndarray:
        options = {"dt": dt, "protocol": STEP, "rtol": rtol, "jobs": 1, "progress": False}
        result = km.simulate(MODEL, UNTIL, parameter_sets={"kB": values(sets)}, **options)
        return result["phosphorylation"].values[-1]

    return solve


def roadrunner(rtol: float, dt: float = 0.25) -> Solve:
    runner = peers.module("roadrunner").RoadRunner(km.export(MODEL, format="sbml", volume=1))
    runner.integrator.relative_tolerance = rtol
    runner.timeCourseSelections = ["phosphorylation"]

    def solve(sets: int) -> np.ndarray:
        for value in values(sets):
            runner.reset()
            runner["kB"], runner[STEP.parameter] = value, MODEL.values[STEP.parameter]
            before = np.array(runner.simulate(0, STEP.at, round(STEP.at / dt) + 1))
            runner[STEP.parameter] = STEP.value
            after = np.array(runner.simulate(STEP.at, UNTIL, round((UNTIL - STEP.at) / dt) + 1))
        return np.concatenate([before[:-1, 0], after[:, 0]])

    return solve


def error(curve: np.ndarray) -> float:
    return float(np.abs(curve - _truth(UNTIL / (len(curve) - 1))).max())


@cache
def _truth(dt: float) -> np.ndarray:
    return one_by_one(1, 1e-13, dt)
