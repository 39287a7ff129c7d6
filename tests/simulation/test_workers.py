"""Threads, processes, Dask, the kernel cache and Ctrl-C."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import pytest
from helpers import PRELUDE, SWITCH, model_of, needs

import kaimodels as km
from kaimodels.formats.pysb.rule_files import bundled_files

SCRIPT = (
    "import kaimodels as km, sys; print(km.simulate(sys.argv[1], 3, method='ssa', "
    "seed=1)['on'].sum().item())"
)


def test_threads_and_spawned_processes_equal_the_serial_run():
    def work(**workers):
        return [
            km.scan(
                ["rust", "paijmans"], atp_fraction=[1, 0.7], cycles=5, volume=0.5, seed=1, **workers
            ),
            km.simulate("paijmans", 5, runs=3, seed=1, **workers),
            km.prc("rust", onsets=[4], **workers, seed=1),
        ]

    serial = work(jobs=1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for results in (work(jobs=2), work(executor=pool)):
            assert all(a.identical(b) for a, b in zip(serial, results, strict=True))


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a folder with no rule file."""
    from distributed import Client

    (folder := tmp_path / "cluster").mkdir()
    common = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
    scheduler = ["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common], cwd=folder, stderr=subprocess.DEVNULL
        )
        for role in (scheduler, worker, worker)
    ]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@needs("distributed")
def test_dask_equals_the_serial_run_even_if_a_worker_dies(cluster, shell, write):
    client, victim = cluster
    write("mine.py", bundled_files()["paijmans"].read_text(encoding="utf-8"))
    line = "run mine.py --until 40 --runs 24 --seed 1"
    shell(f"{line} --jobs 1 -o serial.nc")

    def kill_when_busy():
        deadline = time.monotonic() + 120
        while not all(client.processing().values()) and time.monotonic() < deadline:
            time.sleep(0.02)
        victim.kill()

    (killer := threading.Thread(target=kill_when_busy)).start()
    shell(f"{line} --scheduler {client.scheduler.address} -o dask.nc")
    killer.join()
    assert victim.wait() != 0
    assert km.load_result("dask.nc").identical(km.load_result("serial.nc"))


@pytest.mark.long
def test_processes_that_race_for_the_cache_give_the_right_result(write, tmp_path):
    path = write("model.py", PRELUDE + SWITCH + 'Rule("r", A() >> None, Expression("k", on / 999))')
    truth = km.simulate(path, 3, method="ssa", seed=1)["on"].sum().item()

    def run(cache, copies=1):
        environment = os.environ | {"KAIMODELS_CACHE": str(cache)}
        command = [sys.executable, "-c", SCRIPT, path]
        started = [
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)
            for _ in range(copies)
        ]
        return [float(each.communicate()[0]) for each in started]

    assert run(tmp_path / "cache", 2) == [truth] * 2
    assert {each.suffix for each in (tmp_path / "cache").iterdir()} == {
        ".kernel",
        ".bitcode",
        ".formulas",
    }


def test_a_corrupt_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    from simulators.native.cache import kept_on_disk

    monkeypatch.setenv("KAIMODELS_CACHE", str(tmp_path))
    assert [kept_on_disk("key", "kernel", each.encode) for each in ("old", "new")] == [b"old"] * 2
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"x")
    assert kept_on_disk("key", "kernel", b"new".strip) == b"new"
    # Not even root can make a folder inside a file.
    monkeypatch.setenv("KAIMODELS_CACHE", str(entry / "cache"))
    assert kept_on_disk("key", "kernel", b"newer".strip) == b"newer"


def test_a_changed_parameter_compiles_nothing(monkeypatch):
    from simulators.native import cache

    km.simulate(model_of(SWITCH), 1, method="agents")
    monkeypatch.setattr(cache, "_cached", None)
    edited = model_of(SWITCH.replace("0.5", "0")).with_parameters(k_on=50)
    assert km.simulate(edited, 1, method="agents", volume=1)["on"][-1] == pytest.approx(200)


@pytest.mark.parametrize("options", [{}, {"runs": 4}, {"method": "ssa"}])
def test_ctrl_c_stops_a_run_that_would_take_days(options, request):
    # A job in the background is started with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model, options = model_of(SWITCH), {"method": "agents"} | options
    km.simulate(model, 1, **options)
    threads = threading.active_count()
    (timer := threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])).start()
    with pytest.raises(KeyboardInterrupt):
        km.simulate(model, 1e11, **options)
    timer.join()
    assert threading.active_count() == threads
