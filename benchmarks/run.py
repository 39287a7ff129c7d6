"""Time kaimodels beside its peers, and print the table of docs/performance.md.

Run it on an otherwise idle machine:  python benchmarks/run.py [--kmc PATH] [SECTION ...]
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import large_network
import network_free
import numpy as np
import peers
import preparation
import short_runs

import kaimodels as km

Row = tuple[str, str, str]
"""The work, kaimodels, and the peers."""

MODELS = Path(__file__).parent / "models"
# Not `getrusage`, whose peak a child inherits from its parent.
STATUS = Path("/proc/self/status")
PEAK_MEMORY = f"""
import sys, kaimodels as km
until, volume, dt = map(float, sys.argv[1:4])
km.simulate("paijmans", until, volume=volume, dt=dt, seed=1, track=sys.argv[4] == "tracked")
print(int(open("{STATUS}").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def best(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of several times, as other load only ever adds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peer(name: str, measure: Callable[[], str]) -> str:
    try:
        return f"{name} {measure()}"
    except peers.Missing as reason:
        return f"{name} missing ({reason})"


def peak_memory(until: float, volume: float, dt: float, tracked: str = "plain") -> str:
    if not STATUS.exists():
        return "needs Linux"
    command = [sys.executable, "-c", PEAK_MEMORY, *map(str, (until, volume, dt)), tracked]
    return f"{float(subprocess.run(command, check=True, capture_output=True).stdout):.0f} MB"


def agents(kmc: Path | None, folder: Path) -> Iterator[Row]:
    model = km.load("paijmans")
    km.simulate(model, 1)
    for volume, until in ((2, 480), (6, 144), (20, 48), (200, 48)):
        yield _agents_at(model, volume, until, kmc, folder)
    yield "the same, peak memory", peak_memory(48, 200, 0.1), ""
    short, long = (peak_memory(until, 2, until / 100) for until in (100, 20_000))
    yield "peak memory over 1 million, and over 230 million events", f"{short}, {long}", ""


def _agents_at(model: km.Model, volume: float, until: float, kmc: Path | None, folder: Path) -> Row:
    def run() -> float:
        return km.simulate(model, until, volume=volume, dt=0.1, seed=1, progress=False).attrs[
            "events"
        ]

    events, seconds = run(), best(run, 20 if volume < 200 else 3)

    def authors() -> str:
        theirs = min(peers.authors_seconds(kmc, model, volume, until, folder) for _ in range(2))
        return f"{1e6 * theirs / events:.2f} µs ({theirs / seconds:.0f}×)"

    def nfsim() -> str:
        theirs = peers.nfsim_seconds_per_event(model, 10, folder)
        return f"{1e6 * theirs:.0f} µs ({theirs * events / seconds:.0f}×)"

    others = [peer("KMC_KaiC", authors)] if volume < 200 else []
    others += [peer("NFsim", nfsim)] if volume == 2 else []
    return (
        f"`paijmans`, {volume} µm³, per event",
        f"{1e9 * seconds / events:.0f} ns",
        "; ".join(others),
    )


def ligands(_: Path | None, folder: Path) -> Iterator[Row]:
    tutorial = (Path(__file__).parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
    (folder / "partners.py").write_text(
        re.findall(r"(?s)# partners\.py\n(.*?)```", tutorial)[0], encoding="utf-8"
    )

    def per_event(choice: str) -> float:
        model = km.load("paijmans").swap(kaiB_binding=choice)
        run = partial(km.simulate, model, 480, dt=0.1, seed=1, progress=False)
        events = run().attrs["events"]
        return best(run) / events

    plain = per_event("default")
    for work, choice in (
        ("`paijmans` with KaiB as a molecule, per event", "explicit"),
        ("the same, with the tutorial's SasA and CikA", str(folder / "partners.py")),
    ):
        seconds = per_event(choice)
        yield work, f"{1e9 * seconds:.0f} ns ({seconds / plain:.1f}× `paijmans`)", ""


def ode(_: Path | None, folder: Path) -> Iterator[Row]:
    model, times, tolerances = km.load("vanzon"), np.linspace(0, 480, 4801), (1e-8, 1e-12)

    def ours(rtol: float = tolerances[0], atol: float = tolerances[1]) -> np.ndarray:
        return km.simulate(model, 480, dt=0.1, rtol=rtol, atol=atol, progress=False)[
            "phosphorylation"
        ].values

    truth = ours(1e-12, 1e-16)

    def timed(solve: peers.Solve, repeats: int = 5) -> str:
        results = []
        seconds = best(lambda: results.append(solve()), repeats)
        return f"{seconds:.2g} s (error {np.abs(results[-1] - truth).max():.0e})"

    others = [
        peer("libRoadRunner", lambda: timed(peers.roadrunner_ode(model, times, *tolerances))),
        peer("bngsim", lambda: timed(peers.bngsim_ode(model, times, *tolerances, folder))),
        peer("PySB", lambda: timed(peers.pysb_ode(model, times, *tolerances), 1)),
    ]
    yield "`vanzon` ODE, 480 h, rtol 1e-8, atol 1e-12", timed(ours), "; ".join(others)


def loops(_: Path | None, __: Path) -> Iterator[Row]:
    def row(work: str, ours: short_runs.Solve, peers_rtol: float, sets: int, dt: float) -> Row:
        try:
            solvers = [ours, short_runs.roadrunner(peers_rtol, dt)]
        except peers.Missing:
            solvers = [ours]
        # In turn, as the speed of a shared machine drifts within seconds.
        rounds = [
            [best(partial(each, sets), 1) for each in solvers] for _ in range(8 + 500 // sets)
        ]
        times = np.median(rounds, axis=0) / sets
        own, *others = (
            f"{1e6 * seconds:,.1f} µs (error {short_runs.error(each(sets)):.0e})"
            for each, seconds in zip(solvers, times, strict=True)
        )
        theirs = f"{others[0]}, {times[1] / times[0]:.2g}×" if others else "missing"
        return work, own, f"libRoadRunner {theirs}"

    work = "`rust`, 75 h, a changed parameter and a `Step`, default tolerances"
    yield row(work, short_runs.one_by_one, 1e-6, 1, 0.25)
    # Each pair of tolerances gives about equal errors.
    for dt, (ours, theirs) in product((1, 0.25), ((1e-5, 1e-6), (3e-8, 1e-9))):
        work = f"the same, per run of 1,000 sets, a sample every {dt:g} h, rtol {ours:g}"
        yield row(work, short_runs.together(ours, dt), theirs, 1000, dt)


def large(_: Path | None, folder: Path) -> Iterator[Row]:
    def timed(solve: large_network.Timed) -> str:
        seconds, values = min((solve() for _ in range(3)), key=lambda each: each[0])
        error = np.abs(values - large_network.ours(1e-12)()[1]).max() / values.max()
        return f"{seconds:.2g} s (error {error:.0e})"

    others = [
        peer("sparse `run_network`", lambda: timed(large_network.run_network(folder))),
        peer("bngsim", lambda: timed(large_network.bngsim(folder))),
    ]
    work = "a receptor's ODEs, 705 species, rtol and atol 1e-8"
    yield work, peer("", lambda: timed(large_network.ours())).strip(), "; ".join(others)


def ssa(_: Path | None, folder: Path) -> Iterator[Row]:
    model, times = km.load("rust"), np.linspace(0, 480, 4801)

    def run() -> float:
        return km.simulate(
            model, 480, dt=0.1, method="ssa", volume=20, seed=1, progress=False
        ).attrs["events"]

    events, seconds = run(), best(run)

    def bngsim() -> str:
        theirs = best(peers.bngsim_ssa(model, 20, times, folder))
        return f"{1e9 * theirs / events:.0f} ns ({theirs / seconds:.1f}×)"

    yield (
        "`rust` under `ssa`, 20 µm³, per event",
        f"{1e9 * seconds / events:.0f} ns",
        peer("bngsim", bngsim),
    )


def complexes(_: Path | None, folder: Path) -> Iterator[Row]:
    for name in ("filaments", "crosslinks", "rings"):
        file = MODELS / f"{name}.bngl"
        yield _site_graphs(f"`{name}`, per event", file, 100, folder)
        seconds, events = _time_site_graphs(km.load(file).with_parameters(size=100), 10, 1)
        yield "the same with 100 times the molecules", f"{1e9 * seconds / events:.0f} ns", ""
    gel = folder / "gel.bngl"
    gel.write_text((MODELS / "crosslinks.bngl").read_text().replace("0.0002/", "0.002/"))
    yield _site_graphs("`crosslinks` above the gel point, per event", gel, 10, folder)


def _time_site_graphs(model: km.Model, until: float, repeats: int) -> tuple[float, float]:
    options = {"dt": until / 100, "method": "agents", "seed": 1, "progress": False}
    km.simulate(model, 1e-9, **options)
    events = []
    seconds = best(
        lambda: events.append(km.simulate(model, until, **options).attrs["events"]), repeats
    )
    return seconds, events[0]


def _site_graphs(work: str, file: Path, until: float, folder: Path) -> Row:
    """The peers run for 10 units of time."""
    model = km.load(file)
    seconds, events = _time_site_graphs(model, until, 5)
    their_events = _time_site_graphs(model, 10, 1)[1]

    def timed(run: Callable[[Path, float, int], tuple[object, float]]) -> str:
        each = run(network_free.write_xml(file, folder), 10, 1)[1] / their_events
        return f"{1e6 * each:.1f} µs ({each * events / seconds:.0f}×)"

    others = {"NFsim": network_free.nfsim, "RuleMonkey": network_free.rulemonkey}
    row = "; ".join(peer(name, partial(timed, run)) for name, run in others.items())
    return work, f"{1e9 * seconds / events:.0f} ns", row


def prepare(_: Path | None, folder: Path) -> Iterator[Row]:
    return preparation.rows(folder, preparation.SHAPES, [2000], ["agents", "ssa", "ode"])


def tracking(*_: object) -> Iterator[Row]:
    model, until = km.load("paijmans"), 400 * 24.3
    km.simulate(model, 1, track=True)
    plain, tracked = (
        best(
            lambda each=each: km.simulate(model, until, dt=0.1, seed=1, track=each, progress=False),
            2,
        )
        for each in (False, True)
    )
    memory = peak_memory(until, 2, 0.1, "tracked")
    yield (
        "400 tracked cycles of `paijmans`",
        f"{tracked:.1f} s, {tracked / plain:.2f}× untracked, {memory}",
        "",
    )


def ensemble(*_: object) -> Iterator[Row]:
    model = km.load("paijmans")
    one, two = (
        best(lambda jobs=jobs: km.simulate(model, 480, runs=8, seed=1, jobs=jobs, progress=False))
        for jobs in (1, 2)
    )
    yield "8 runs of 480 h on two cores", f"{one / two:.2f}× one core", ""


def maps(*_: object) -> Iterator[Row]:
    def scan(n: int) -> None:
        over = {"atp_fraction": np.linspace(0.2, 1, n), "kaiA_total": np.linspace(0.3, 2.5, n)}
        km.scan("rust", over, jobs=2, progress=False)

    for size, repeats in ((20, 3), (100, 2)):
        seconds = best(partial(scan, size), repeats)
        yield f"a {size} × {size} map of `rust`, two cores", f"{seconds:.2g} s", ""
    over = {"kaiA_total": np.linspace(1, 1.6, 8)}
    for measure in (km.prc, km.entrain, km.sensitivity):
        seconds = best(partial(measure, "rust", over=over, jobs=2, progress=False))
        yield f"`{measure.__name__}` of 8 variants of `rust`, two cores", f"{seconds:.2g} s", ""


def mechanisms(*_: object) -> Iterator[Row]:
    """Once, as listing each network is part of the work."""
    km.scan("rust", progress=False)
    over, begin = dict.fromkeys(km.load("vanzon").mechanisms, "all"), time.process_time()
    count = km.scan("vanzon", over, progress=False)["period"].size
    seconds = time.process_time() - begin
    yield f"all {count} combinations of `vanzon`'s alternatives", f"{seconds:.1f} CPU s", ""


def sensitivities(*_: object) -> Iterator[Row]:
    def timed(model: str, **options: object) -> tuple[str, float]:
        results = []
        run = partial(km.sensitivity, model, seed=1, progress=False, **options)
        seconds = best(lambda: results.append(run()), 1)
        return f"{seconds:.0f} s", float(results[0]["period_se"].fillna(0).max())

    yield "`sensitivity` of all of `vanzon`, two cores", timed("vanzon")[0], ""
    seconds, error = timed("paijmans", kinds="mechanism")
    yield "the same of the mechanisms of `paijmans`", f"{seconds} (errors up to {error:.3f})", ""


def reports(_: Path | None, folder: Path) -> Iterator[Row]:
    random, times = np.random.default_rng(1), np.arange(0, 49, 4.0)
    for count, series in ((200, ["phosphorylation"]), (1000, ["phosphorylation", "T", "S"])):
        sets = {"atp_fraction": np.linspace(0.4, 1, count)}
        runs = km.simulate("rust", times=times, parameter_sets=sets, progress=False)
        data = runs[series].to_dataframe().reset_index().rename(columns={"set": "experiment"})
        data[series] += random.normal(0, 0.02, data[series].shape)
        result = km.fit("rust", data, free=["kB"], starts=0, progress=False)
        seconds = best(partial(km.save, result, folder / "report"), 2)
        work = f"the report of a fit to {count:,} experiments of {len(series)} series"
        yield work, f"{seconds:.1f} s", ""


def starts(_: Path | None, folder: Path) -> Iterator[Row]:
    lines = ("run rust", "run rust -o run.csv", "show rust", "check rust", "scan rust")
    calls = [["-c", "import pysb"], *(["-m", "kaimodels", *line.split()] for line in lines)]
    run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
    # In turn, as the speed of a shared machine drifts within seconds.
    rounds = [[best(partial(run, [sys.executable, *c]), 1) for c in calls] for _ in range(7)]
    pysb, *times = np.min(rounds, axis=0)
    for line, seconds in zip(lines, times, strict=True):
        ours = f"{seconds:.2f} s ({seconds / pysb:.1f}× the import)"
        yield f"`kaimodels {line}`, warm", ours, f"`import pysb` {pysb:.2f} s"


def commands(_: Path | None, folder: Path) -> Iterator[Row]:
    environment = os.environ | {"KAIMODELS_CACHE": str(folder / "cache")}

    def command(line: str, repeats: int = 1) -> str:
        words = [sys.executable, "-m", "kaimodels", *line.split()]
        seconds = best(
            lambda: subprocess.run(
                words, cwd=folder, env=environment, check=True, capture_output=True
            ),
            repeats,
        )
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"

    yield "`kaimodels --help`", command("--help", 5), ""
    copy = km.new(folder / "mine.py", "paijmans")[0]
    yield (
        "`kaimodels run paijmans --until 100`, empty cache",
        command("run mine.py --until 100"),
        "",
    )
    yield "the same, warm cache", command("run mine.py --until 100", 5), ""
    copy.write_bytes(copy.read_bytes().replace(b"exp(-G_off(x))", b"exp(-G_off(x) / 2)"))
    yield "the same, after a rule is edited", command("run mine.py --until 100"), ""
    chains = folder / "chains.bngl"
    chains.write_bytes((MODELS / "rings.bngl").read_bytes())
    yield (
        "`kaimodels run rings.bngl --until 10`, first use",
        command("run chains.bngl --until 10"),
        "",
    )
    chains.write_bytes(chains.read_bytes().replace(b"^1.5", b"^2"))
    yield "the same, after a rule is edited", command("run chains.bngl --until 10"), ""
    for line in ("compare", "paper --quick"):
        environment["KAIMODELS_CACHE"] = str(folder / line)
        yield f"`kaimodels {line}`, empty cache", command(f"{line} -o out"), ""


def main() -> None:
    sections = {
        each.__name__: each
        for each in (
            agents,
            ligands,
            ode,
            loops,
            large,
            ssa,
            complexes,
            prepare,
            tracking,
            ensemble,
            maps,
            mechanisms,
            sensitivities,
            reports,
            starts,
            commands,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--kmc", type=Path, help="the binary of the authors' program, KMC_KaiC")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - sections.keys():
        parser.error(f"unknown section {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | kaimodels | peers |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.sections or sections:
            for row in sections[name](arguments.kmc, Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
