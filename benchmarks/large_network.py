"""The ODEs of a network of 705 species, beside bngsim and BioNetGen's sparse `run_network`."""

import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers

import kaimodels as km

MODEL = Path(__file__).with_name("receptor.bngl")
UNTIL, STEPS, TOLERANCE = 300, 100, 1e-8

Timed = Callable[[], tuple[float, np.ndarray]]
"""Integrates afresh, and returns the seconds taken and `recruited` at every sample."""


def ours(tolerance: float = TOLERANCE) -> Timed:
    peers.bionetgen()
    model, settings = km.load(MODEL), {"rtol": tolerance, "atol": tolerance, "progress": False}
    km.simulate(model, 1e-9)
    return _timed(lambda: km.simulate(model, UNTIL, dt=UNTIL / STEPS, **settings)["recruited"].data)


def bngsim(folder: Path) -> Timed:
    module = peers.module("bngsim")
    simulator = module.Simulator(module.Model.load(str(_network(folder))), method="ode")
    settings = {"rtol": TOLERANCE, "atol": TOLERANCE, "start": "initial"}
    return _timed(lambda: simulator.run((0, UNTIL), STEPS + 1, **settings).observables["recruited"])


def run_network(folder: Path) -> Timed:
    """By its own clock, which leaves out reading the network."""
    net = _network(folder).name
    options = f"-o out -p cvode -b -a {TOLERANCE} -r {TOLERANCE} --cdat 0 -g {net} {net}"
    program = next((peers.bionetgen() / "bin").glob("run_network*"))
    command = [program, *options.split(), str(UNTIL / STEPS), str(STEPS)]

    def solve() -> tuple[float, np.ndarray]:
        said = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        found = re.search(r"Propagation took (\S+) CPU", said.stdout)
        assert found
        return float(found[1]), np.loadtxt(folder / "out.gdat")[:, 2]

    return solve


def _timed(solve: Callable[[], np.ndarray]) -> Timed:
    def timed() -> tuple[float, np.ndarray]:
        began = time.process_time()
        values = solve()
        return time.process_time() - began, np.asarray(values)

    return timed


def _network(folder: Path) -> Path:
    net = folder / "receptor.net"
    if not net.exists():
        (folder / MODEL.name).write_text(f"{MODEL.read_text()}generate_network()\n")
        command = ["perl", peers.bionetgen() / "BNG2.pl", MODEL.name]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return net
