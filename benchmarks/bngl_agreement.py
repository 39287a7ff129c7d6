"""Compare kaimodels with BioNetGen on folders of .bngl files, actions included.

    python benchmarks/bngl_agreement.py FOLDER... --results DIR [--seconds 60]

BioNetGen's output and our verdicts are kept in DIR, and a second call tries only the files that
did not agree. BioNetGen runs each file's actions as Perl, so give it only files that you trust.

Every column of every .gdat and .scan file is compared: an ODE's at each sample, to 0.1% of the
column's largest value; a stochastic run's by its mean over each quarter of the run, which must lie
within 6 standard deviations of 10 runs of ours. Where a file simulates nothing, it must load, and
its network must have as many species.
"""

import argparse
import json
import multiprocessing
import re
import resource
import shutil
import subprocess
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import kaimodels as km
from kaimodels.analysis.actions.tables import parts_of
from kaimodels.compiler.bionetgen.program import bionetgen_folder
from kaimodels.compiler.compiled import compiled

SHARE, SIGMAS, RUNS, FEWEST_RUNS = 1e-3, 6, 10, 5
PEER_ATOL = 1e-8
AGREES, NOT_RUN = "agrees", "BioNetGen does not run it"


def limit(seconds: int) -> None:
    """In CPU time, which a busy machine does not stretch."""
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))


def run_peer(file: Path, output: Path, seconds: int) -> str:
    """Why BioNetGen fails; empty if it does not."""
    status = output / "status"
    if not status.exists():
        shutil.rmtree(output, ignore_errors=True)
        output.mkdir(parents=True)
        command = ["perl", bionetgen_folder("") / "BNG2.pl", "--outdir", output, file.name]
        done = subprocess.run(
            command,
            cwd=file.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            preexec_fn=lambda: limit(seconds),
        )
        reason = re.search(r"ABORT.*", done.stdout + done.stderr)
        status.write_text((reason[0][:200] if reason else "stopped") if done.returncode else "")
    return status.read_text()


def read_table(path: Path) -> dict[str, np.ndarray]:
    lines = path.read_text().splitlines()
    names = [name.removesuffix("()") for name in lines[0].split()[1:]]
    return dict(zip(names, np.loadtxt(lines, ndmin=2).T, strict=False))


def outputs(result: xr.Dataset, stem: str) -> dict[str, xr.Dataset]:
    """By the names that BioNetGen's files may have. Like those, a later one replaces an earlier."""
    found = {}
    for about, part in parts_of(result):
        ending = ".scan" if "parameter" in about else ".gdat"
        names = [f"{stem}_{about['suffix']}", about["suffix"]] if about["suffix"] else [stem]
        found |= {name + ending: part for name in names}
        if about["suffix"].endswith("backward") and "parameter" in about:
            # bifurcate leaves a file for each observable, with both ways side by side.
            start = f"{stem}_{about['suffix'].removesuffix('backward')}"
            for name, back in part.items():
                ways = {f"{name}_fwd": found[f"{start}forward.scan"][name]}
                ways[f"{name}_bwd"] = ways[f"{name}_fwd"].copy(data=back.values[::-1])
                found[f"{start}bifurcation_{name}.scan"] = xr.Dataset(ways)
    return found


def differences(theirs: dict[str, np.ndarray], runs: list[xr.Dataset]) -> Iterator[str]:
    axis, *names = theirs
    if len(theirs[axis]) != runs[0].sizes["time"]:
        yield f"{len(theirs[axis])} rows there, {runs[0].sizes['time']} here"
        return
    # NFsim counts time from the start of its own run.
    if not np.allclose(np.diff(theirs[axis]), np.diff(runs[0][axis]), rtol=1e-4, atol=0):
        yield f"other values of {axis}"
    for name in (each for each in names if not each.startswith("_")):
        own = next((each for each in (name, f"Obs_{name}") if each in runs[0]), None)
        if own is None:
            yield f"no {name}"
            continue
        ours, peer = np.array([each[own].values for each in runs]), theirs[name]
        allowed = SHARE * np.nanmax(np.abs(peer), initial=0) + 100 * PEER_ATOL
        if len(runs) > 1:
            quarters = np.array_split(np.arange(len(peer)), min(4, len(peer)))
            ours = np.array([ours[:, each].mean(axis=1) for each in quarters]).T
            peer = np.array([peer[each].mean() for each in quarters])
            # One molecule stands for events too rare to have been seen.
            allowed += SIGMAS * ours.std(axis=0, ddof=1) + 1 / len(quarters[-1]) ** 0.5
        gaps = np.abs(ours.mean(axis=0) - peer)
        if (bad := ~(gaps <= allowed) & np.isfinite(peer)).any():
            row = bad.argmax()
            yield f"{name} is {peer[row]:.6g} there and {ours.mean(axis=0)[row]:.6g} here"


def judge(file: Path, output: Path, seconds: int) -> tuple[str, str]:
    tables = [each for each in sorted(output.iterdir()) if each.suffix in (".gdat", ".scan")]
    if not tables:
        model = km.load(file)
        for net in output.glob(f"{file.stem}.net"):
            listed = re.search(r"begin species\n(.*?)end species", net.read_text(), re.DOTALL)
            sizes = (
                len(listed[1].splitlines() if listed else ()),
                len(compiled(model).expanded().keys),
            )
            if "begin reactions" in net.read_text() and sizes[0] != sizes[1]:
                return "differs", "{} species there, {} here".format(*sizes)
        return AGREES, "it simulates nothing"
    results = [km.run_actions(file, seed=1, progress=False)]
    while results[0].attrs["method"] != "ode" and len(results) < RUNS:
        if len(results) >= FEWEST_RUNS and time.process_time() > seconds / 4:
            break
        results.append(km.run_actions(file, seed=len(results) + 1, progress=False))
    runs, found = [outputs(each, file.stem) for each in results], list[str]()
    for table in tables:
        if table.name not in runs[0]:
            return "not compared", f"nothing here corresponds to {table.name}"
        parts = [each[table.name] for each in runs]
        found += [f"{table.name}: {each}" for each in differences(read_table(table), parts)]
    return ("differs", "; ".join(found[:3])) if found else (AGREES, results[0].attrs["method"])


def write_verdict(file: Path, output: Path, seconds: int) -> None:
    limit(seconds)
    warnings.simplefilter("ignore")
    try:
        verdict = judge(file, output, seconds)
    except km.KaimodelsError as error:
        verdict = "refused", str(error)
    except Exception:
        verdict = "crashes", traceback.format_exc(-2)
    (output / "verdict").write_text(json.dumps(verdict))


def verdict_of(file: Path, output: Path, seconds: int) -> tuple[str, str]:
    if reason := run_peer(file, output, seconds):
        return NOT_RUN, reason
    kept = output / "verdict"
    if not kept.exists() or json.loads(kept.read_text())[0] != AGREES:
        kept.write_text(json.dumps(["unfinished", f"killed, or over {seconds} s"]))
        child = multiprocessing.get_context("fork").Process(
            target=write_verdict, args=(file, output, seconds)
        )
        child.start()
        child.join()
    kind, detail = json.loads(kept.read_text())
    return kind, detail


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--seconds", type=int, default=60, help="CPU time per file and program")
    parser.add_argument("--only", default="", help="a regular expression for the files' names")
    given, counts = parser.parse_args(), Counter[str]()
    for folder in given.folders:
        place = given.results.resolve() / folder.resolve().name
        # Actions may write beside their file, so they run in a copy.
        shutil.copytree(folder, place / "input", dirs_exist_ok=True)
        for file in sorted((place / "input").glob("*.bngl")):
            if re.search(given.only, file.name):
                kind, detail = verdict_of(file, place / "output" / file.stem, given.seconds)
                counts[kind] += 1
                print(f"{place.name}/{file.name}: {kind} ({detail})", flush=True)
    print(", ".join(f"{kind}: {count}" for kind, count in counts.most_common()))


if __name__ == "__main__":
    main()
