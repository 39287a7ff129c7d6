"""A measurement that was stopped goes on where it was, and only if nothing has changed."""

import math
import os
import subprocess
import sys
from concurrent.futures import Executor, Future

import pandas as pd
import pytest
from helpers import BRUSSELATOR, SITE_GRAPHS, SWITCH, model_of, needs
from petab_problems import write_problem

import kaimodels as km
from kaimodels.simulation import stochastic
from kaimodels.support.journal import Journal

DATA = pd.DataFrame({"time": [0.2, 0.5, 1, 2, 3, 4], "on": [35, 70, 105, 125, 133, 131]})
NOISY = {"method": "ssa", "volume": 0.2, "cycles": 5}


class Inline(Executor):
    """Counts its tasks, and presses Ctrl-C in place of the one after `most`."""

    def __init__(self, most=math.inf):
        self.most, self.count = most, 0

    def submit(self, function, *arguments):
        self.count += 1
        if self.count == self.most + 1:
            raise KeyboardInterrupt
        (future := Future()).set_result(function(*arguments))
        return future


@pytest.fixture(autouse=True)
def keeping_everything(monkeypatch):
    monkeypatch.setattr("kaimodels.support.journal.QUIET_SECONDS", 0)
    monkeypatch.setattr("kaimodels.simulation.workers._AHEAD_FOR_A_CLUSTER", 1)
    monkeypatch.setattr("kaimodels.analysis.fit.evaluator._SECONDS_WORTH_KEEPING", -1)
    monkeypatch.setattr("kaimodels.analysis.fit.evaluator.BYTES_PER_SECOND", -1)


@pytest.fixture(scope="module")
def clock():
    return model_of(BRUSSELATOR + "defaults(period=7)")


def stopped(measure, *arguments, after=2, **options):
    with pytest.raises(KeyboardInterrupt):
        measure(*arguments, **options, executor=Inline(after))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("scan", {"b": [3, 3.5, 4], **NOISY}),
        ("scan", {"b": [n / 25 for n in range(40)], "steady": True}),
        ("prc", {"to": {"b": 2}, "onsets": [1, 2]}),
        ("entrain", {"parameter": "b", "day": 3, "night": 2, "periods": [7], "days": 6}),
        ("sensitivity", {"kinds": "parameter"}),
    ],
)
@pytest.mark.filterwarnings("ignore::kaimodels.KaimodelsWarning")
def test_a_measurement_does_only_what_is_left(function, options, clock, checkpoints, capsys):
    measure, rest, whole = getattr(km, function), Inline(), Inline()
    stopped(measure, clock, **options)
    resumed = measure(clock, **options, executor=rest)
    assert f"Resuming the {function}" in capsys.readouterr().err
    assert resumed.identical(measure(clock, **options, seed=resumed.seed, executor=whole))
    assert rest.count == whole.count - 2
    assert not list(checkpoints.iterdir())


def test_a_comparison_keeps_its_scan_while_its_prc_runs(clock):
    options, rest, whole = (
        {"over": {"b": [3, 4]}, "to": {"b": 2.9}, "onsets": [1]},
        Inline(),
        Inline(),
    )
    stopped(km.compare, clock, **options, after=3)
    resumed = km.compare(clock, **options, executor=rest)
    unbroken = km.compare(clock, **options, seed=resumed.rhythms.seed, executor=whole)
    assert resumed.responses.identical(unbroken.responses)
    assert rest.count == whole.count - 3


@pytest.mark.parametrize("options", [{"starts": 1}, {"starts": 5, "generations": 2}])
def test_a_fit_retraces_its_path_however_often_it_is_stopped(options, checkpoints, monkeypatch):
    monkeypatch.setattr("kaimodels.analysis.fit.evaluator._MOST_AT_ONCE", 2)
    monkeypatch.setattr("kaimodels.analysis.fit.evaluator._MOST_TASKS", 2)
    monkeypatch.setattr("kaimodels.analysis.fit.evaluator._SECONDS_FOR_A_CLUSTER", 1e-12)
    given, whole, rest = (model_of(SWITCH), DATA, "k_on,k_off"), Inline(), Inline()
    options = options | {"seed": 1}
    unbroken = km.fit(*given, **options, executor=whole)
    for _ in range(4):
        with pytest.warns(km.KaimodelsWarning, match="Interrupted"):
            assert km.fit(*given, **options, executor=Inline(whole.count // 5)).interrupted
    assert km.fit(*given, **options, executor=rest).identical(unbroken)
    assert rest.count < whole.count / 4
    assert not list(checkpoints.iterdir())


@pytest.mark.parametrize(
    ("method", "volume"), [("ssa", 4), ("agents", 4), (SITE_GRAPHS, 0.5), (None, 0.2)]
)
def test_one_long_point_resumes_in_the_middle_of_its_run(method, volume, clock, monkeypatch):
    """`paijmans` also tracks its agents."""
    model, over = (clock, {"b": [3]}) if method else ("paijmans", {"atp_fraction": [1]})
    options = {"over": over, "method": method, "volume": volume, "cycles": 10}
    pause, times, most = stochastic._StochasticRunner._pause, [], math.inf

    def watched(runner, time):
        times.append(time)
        if len(times) > most:
            raise KeyboardInterrupt
        runner._interval = -1 if most == 3 else math.inf
        pause(runner, time)

    monkeypatch.setattr(stochastic._StochasticRunner, "_pause", watched)
    unbroken, every, most = km.scan(model, **options, seed=1), times.copy(), 3
    times.clear()
    with pytest.raises(KeyboardInterrupt):
        km.scan(model, **options, seed=1)
    times, most = [], math.inf
    assert km.scan(model, **options, seed=1).identical(unbroken)
    assert times == every[:1] + every[3:]


@needs("petab")
def test_a_petab_fit_resumes_until_a_table_changes(tmp_path, capsys):
    with pytest.warns(km.KaimodelsWarning, match="Interrupted"):
        km.fit(write_problem(tmp_path), starts=1, executor=Inline(4))
    km.fit(write_problem(tmp_path, measurement=["y||0|1.2", "y||2|2.6"]), starts=1)
    assert "Resuming" not in capsys.readouterr().err
    resumed = km.fit(write_problem(tmp_path), starts=1)
    assert "Resuming" in capsys.readouterr().err
    assert km.repeat(resumed).identical(resumed)


def test_no_change_reuses_stale_work(clock, monkeypatch, capsys):
    options = {"b": [3, 4, 5], "seed": 1}
    stopped(km.scan, clock, **options)
    km.scan(
        model_of(BRUSSELATOR.replace("2 * speed", "3 * speed") + "defaults(period=7)"), **options
    )
    km.scan(clock.with_parameters(speed=2), **options)
    for change in ({"b": [4, 3, 5]}, {"seed": 2}, {"seed": None}, {"rtol": 1e-7}, {"steady": True}):
        km.scan(clock, **options | change)
    for name in ("versions", "_source_digest"):
        with monkeypatch.context() as patch:
            patch.setattr(f"kaimodels.simulation.resuming.{name}", lambda: "another")
            km.scan(clock, **options)
    with pytest.warns(km.KaimodelsWarning, match="Interrupted"):
        km.fit(model := model_of(SWITCH), DATA, "k_on", starts=1, executor=Inline(3))
    km.fit(model, DATA.replace(70, 71), "k_on", starts=1)
    assert "Resuming" not in capsys.readouterr().err
    km.scan(clock, **options, jobs=2)
    assert "Resuming" in capsys.readouterr().err


def test_a_damaged_checkpoint_is_harmless(clock, checkpoints):
    options = {"b": [3, 4, 5], "seed": 1}
    unbroken = km.scan(clock, **options)
    stopped(km.scan, clock, **options)
    (path,) = checkpoints.iterdir()
    whole = path.read_bytes()
    period = unbroken["period"].values[0, :1].astype(">f8").tobytes()
    assert period in whole
    for damaged in (b"", whole[:5000], whole[::-1], whole.replace(period, bytes(8))):
        path.write_bytes(damaged)
        assert km.scan(clock, **options).identical(unbroken)
        assert not list(checkpoints.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="goes by a folder's mode")
def test_a_folder_that_others_can_write_is_not_used_and_the_run_goes_on(clock, checkpoints, capsys):
    stopped(km.scan, clock, b=[3, 4, 5])
    checkpoints.chmod(0o777)
    assert km.scan(clock, b=[3, 4, 5], executor=(tasks := Inline()))["oscillates"].all()
    assert tasks.count == 3
    assert capsys.readouterr().err.count("open to other users") == 1


def test_a_short_call_touches_no_file(clock, checkpoints, monkeypatch):
    monkeypatch.setattr("kaimodels.support.journal.QUIET_SECONDS", math.inf)
    monkeypatch.setattr("kaimodels.simulation.resuming._source_digest", None)
    km.scan(clock, b=[3, 4])
    assert not checkpoints.exists()


def test_the_checkpoint_of_a_process_is_free_once_it_is_killed(checkpoints):
    script = (
        "import sys, pathlib, kaimodels.support.journal as j; j.QUIET_SECONDS = 0;"
        "own = j.Journal(pathlib.Path(sys.argv[1]), 'scan', str, 7);"
        "own.save('point', 24.0, replaces=True); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, checkpoints], **pipes) as process:
        process.stdout.readline()
        beside = Journal(checkpoints, "scan", str, 8)
        process.kill()
    after = Journal(checkpoints, "scan", str, 9)
    assert [(each.seed, each.load("point")) for each in (beside, after)] == [(8, []), (7, [24.0])]
    after.close(remove=True)
    assert not list(checkpoints.iterdir())


def test_a_command_keeps_its_checkpoint_until_the_result_is_saved(shell, monkeypatch, checkpoints):
    def interrupt(*_):
        raise KeyboardInterrupt

    line = "scan rust --over kB=0.1,0.2 -o scan.csv --jobs"
    with monkeypatch.context() as patch:
        patch.setattr(km, "save", interrupt)
        shell(f"{line} 1", status=130)
    monkeypatch.setattr("kaimodels.analysis.scan.measure.free_run", None)
    assert "Resuming the scan" in shell(f"{line} 2").stderr
    assert not list(checkpoints.iterdir())
