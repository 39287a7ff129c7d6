"""Other simulators, each given the same model as kaimodels. A missing one raises `Missing`."""

import os
import re
import subprocess
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import kaimodels as km
from kaimodels.compiler.bionetgen.program import bionetgen_folder
from kaimodels.formats.parameters.kmc import PARAMETERS
from kaimodels.model.units import molecules_per_amount

Solve = Callable[[], np.ndarray]
"""Integrates afresh, and returns the phosphorylation at every sample."""


class Missing(Exception):
    """The peer is not installed."""


def authors_seconds(
    binary: Path | None, model: km.Model, volume: float, until: float, folder: Path
) -> float:
    """KMC_KaiC, on a parameter file written from the rule file's values."""
    if binary is None:
        raise Missing("give --kmc")
    theirs = {ours: key for key, ours in PARAMETERS.items()}
    settings = {
        "rnd_seed": 1,
        "output_filename": "out",
        "tend": until,
        "tequ": 0,
        "t_sample_incr": 0.1,
    }
    settings |= {"volume": volume, "start_phosphorylated": 0, "nAseq": 6, "nBseq": 6}
    lines = settings | {theirs.get(name, name): value for name, value in model.values.items()}
    (folder / "run.par").write_text("".join(f"{key} {value}\n" for key, value in lines.items()))
    began = time.perf_counter()
    subprocess.run([binary.resolve(), "run.par"], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def nfsim_seconds_per_event(model: km.Model, until: float, folder: Path) -> float:
    """By its own clock, which leaves out reading the model."""
    action = f'simulate({{method=>"nf",t_end=>{until},n_steps=>10,seed=>1,param=>"-utl 2"}})'
    found = re.search(
        r"You just simulated (\d+) reactions in ([\d.e+-]+)s", _bionetgen(model, action, folder)
    )
    assert found
    return float(found[2]) / int(found[1])


def roadrunner_ode(model: km.Model, times: np.ndarray, rtol: float, atol: float) -> Solve:
    runner = module("roadrunner").RoadRunner(km.export(model, format="sbml", volume=1))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol

    def solve() -> np.ndarray:
        runner.resetAll()
        return np.array(runner.simulate(0, times[-1], len(times), ["phosphorylation"]))[:, 0]

    return solve


def bngsim_ode(model: km.Model, times: np.ndarray, rtol: float, atol: float, folder: Path) -> Solve:
    # At this volume one molecule is one µM, so the tolerances mean the same.
    simulator = _bngsim(model, 1 / molecules_per_amount(1), "ode", folder)

    def solve() -> np.ndarray:
        result = simulator.run((0, times[-1]), len(times), rtol=rtol, atol=atol, start="initial")
        return _phosphorylation(model, result.observables)

    return solve


def bngsim_ssa(model: km.Model, volume: float, times: np.ndarray, folder: Path) -> Solve:
    simulator = _bngsim(model, volume, "ssa", folder)

    def solve() -> np.ndarray:
        result = simulator.run((0, times[-1]), len(times), seed=1, start="initial")
        return _phosphorylation(model, result.observables)

    return solve


def pysb_ode(model: km.Model, times: np.ndarray, rtol: float, atol: float) -> Solve:
    """With LSODA and the exact Jacobian; without either, `vanzon` takes many minutes."""
    os.environ["BNGPATH"] = str(bionetgen())
    simulator = module("pysb.simulator").ScipyOdeSimulator(
        model.to_pysb(),
        times,
        integrator="lsoda",
        compiler="python",
        use_analytic_jacobian=True,
        integrator_options={"rtol": rtol, "atol": atol},
    )
    return lambda: np.array(simulator.run().expressions["phosphorylation"])


def _phosphorylation(model: km.Model, observables: Any) -> np.ndarray:
    formula = model.expand("phosphorylation")
    symbols = list(formula.free_symbols)
    function = module("sympy").lambdify(symbols, formula)
    return np.asarray(function(*(observables[each.name] for each in symbols)))


def _bngsim(model: km.Model, volume: float, method: str, folder: Path) -> Any:
    bngsim = module("bngsim")
    _bionetgen(model, "generate_network({overwrite=>1})", folder, volume)
    return bngsim.Simulator(bngsim.Model.load(str(folder / "peer.net")), method=method)


def _bionetgen(model: km.Model, action: str, folder: Path, volume: float | None = None) -> str:
    (folder / "peer.bngl").write_text(f"{km.export(model, volume=volume)}{action}\n")
    command = ["perl", bionetgen() / "BNG2.pl", "peer.bngl"]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def bionetgen() -> Path:
    try:
        return bionetgen_folder("")
    except km.UnsupportedError:
        raise Missing("needs BioNetGen") from None


def module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise Missing(f"needs {name}") from None
