"""Compare `agents` with NFsim on folders of .bngl files; and with RuleMonkey where they differ.

    python benchmarks/nfsim_agreement.py FOLDER... [--seconds 60]

Each model runs for about 20,000 events, or until little more happens. The mean of a peer's runs
must lie within 5 standard errors of the mean of ours, in every observable.
"""

import argparse
import multiprocessing
import resource
import subprocess
import tempfile
import warnings
from collections import Counter
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path

import network_free
import numpy as np
import peers
import xarray as xr

import kaimodels as km

EVENTS, RUNS, PEER_RUNS, SIGMAS = 20_000, 12, 4, 5


def span(model: km.Model) -> float:
    events = 0.0
    for until in 1e-6 * 4.0 ** np.arange(19):
        before, events = events, ours(model, until, 1).attrs["events"]
        if events > EVENTS or 20 < events < 1.3 * before:
            break
    return float(until * min(1, EVENTS / max(events, 1)) if events > 4 * EVENTS else until)


def ours(model: km.Model, until: float, runs: int) -> xr.Dataset:
    options = {"method": "agents", "seed": 1, "jobs": 1, "progress": False}
    return km.simulate(model, until, dt=until, runs=runs, **options)


def verdict(file: Path, folder: Path) -> tuple[str, str]:
    try:
        model = km.load(file)
        result = ours(model, until := span(model), RUNS)
    except km.KaimodelsError as error:
        return "refused", str(error)
    own = np.array([result[name].values[:, -1] for name in model.observables]).reshape(-1, RUNS)
    gaps = []
    try:
        xml = network_free.write_xml(file, folder)
    except subprocess.SubprocessError:
        return "runs; no peer does", ""
    for name, peer in (("NFsim", network_free.nfsim), ("RuleMonkey", network_free.rulemonkey)):
        try:
            theirs = np.array([peer(xml, until, seed + 1)[0] for seed in range(PEER_RUNS)]).T
        except (peers.Missing, subprocess.SubprocessError):
            continue
        theirs = theirs[: len(own)].reshape(-1, PEER_RUNS)
        spread = np.maximum(own.var(axis=1, ddof=1), theirs.var(axis=1, ddof=1)) + 0.1
        errors = (theirs.mean(axis=1) - own.mean(axis=1)) / np.sqrt(
            spread / RUNS + spread / PEER_RUNS
        )
        if np.all(np.abs(errors) < SIGMAS):
            return f"agrees with {name}", "; ".join(gaps)
        worst = np.abs(errors).argmax()
        gaps.append(
            f"{list(model.observables)[worst]} at time {until:.3g} is {own[worst].mean():.5g}, "
            f"and {theirs[worst].mean():.5g} in {name}"
        )
    return ("differs", "; ".join(gaps)) if gaps else ("runs; no peer does", "")


def limited_verdict(file: Path, seconds: int) -> tuple[str, str]:
    """In a process of its own, as neither a kernel nor RuleMonkey stops when asked."""
    limit = (resource.RLIMIT_CPU, (seconds, seconds))
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(
            1, multiprocessing.get_context("fork"), resource.setrlimit, limit
        ) as one,
    ):
        try:
            return one.submit(verdict, file, Path(folder)).result()
        except BrokenProcessPool:
            stage = "a peer" if (Path(folder) / "peer.bngl").exists() else "kaimodels"
            return f"{stage} ran out of time, or crashed", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seconds", type=int, default=60, help="of CPU time for each file")
    arguments = parser.parse_args()
    # Once, so that each file's process starts with all imported.
    ours(km.load(Path(__file__).parent / "models/rings.bngl"), 1e-9, 1)
    warnings.simplefilter("ignore", km.KaimodelsWarning)
    tally: Counter[str] = Counter()
    for given in arguments.folders:
        for file in sorted(given.rglob("*.bngl")) if given.is_dir() else [given]:
            outcome, detail = limited_verdict(file, arguments.seconds)
            tally[outcome] += 1
            print(f"{file.name}: {outcome}. {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))


if __name__ == "__main__":
    main()
