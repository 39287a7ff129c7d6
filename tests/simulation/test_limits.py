"""What is too large is refused before the memory is taken, and what fits stays within it."""

import gc
import itertools
import threading
import tracemalloc

import pandas as pd
import pytest
from helpers import SITE_GRAPHS, SWITCH, model_of

import kaimodels as km
from kaimodels.simulation.protocol import check_changes
from kaimodels.simulation.workers import Workers
from simulators.engine import Engine
from simulators.garbage import uncollected

HUGE = 10**12
DATA = pd.DataFrame({"time": [1, 2, 3], "phosphorylation": [0.1, 0.2, 0.3]})
DIVIDING = """
Monomer("A", ["s"], {"s": ["u", "p"]}), Tag("x")
Rule("divide", A(s="u") >> A(s="u") + A(s="u"), Parameter("k", 1))
Rule("meet", A(s="u") + A(s="u") >> A(s="u") + A(s="p"), Parameter("k_meet", 1e-9))
Initial(A(s="u"), Parameter("A_0", 1000))
track(A, {"state": Observable("p", A(s="p"))(x)})
"""


@pytest.mark.parametrize(
    "call",
    [
        lambda: km.fit("rust", DATA, "kB", starts=HUGE),
        lambda: km.fit("rust", DATA, "kB", generations=HUGE),
        lambda: km.fit(f"rust:runs={HUGE}", DATA, "kB"),
        lambda: km.compare("rust", runs=HUGE),
        lambda: km.prc("rust", onsets=range(HUGE)),
        lambda: km.entrain("rust", periods=itertools.count(1)),
        lambda: km.entrain(model_of(SWITCH), parameter="k_on", output="on", days=50_000),
        lambda: km.scan(itertools.repeat("rust"), kB=[1]),
        lambda: km.simulate("rust", parameter_sets={"kB": range(HUGE)}),
        lambda: km.simulate("paijmans", track=range(HUGE)),
        lambda: km.simulate("rust", protocol=itertools.repeat(km.Step("kB", 1, 1))),
        lambda: km.simulate("rust", protocol=km.DayNight("kB", 1, 2, 1e-320)),
    ],
)
def test_a_huge_count_is_refused_with_its_limit(call):
    with pytest.raises(km.InputError, match="limit"):
        call()


def test_the_changes_of_a_protocol_are_counted_together():
    protocol = [km.DayNight("a", 1, 2, 1, stop=50_000), km.DayNight("b", 1, 2, 2, start=2)]
    protocol += [km.Pulse("c", 1, 2, 3)]
    check_changes(protocol, 100_000)
    with pytest.raises(km.InputError, match="200,000"):
        check_changes([*protocol, km.Dilute(2, 1)], 100_000)


def test_huge_jobs_start_no_more_threads_than_a_machine_bears():
    counts = Workers(HUGE).map(lambda _: threading.active_count(), range(3000), "")
    assert len(counts) == 3000
    assert max(counts) <= Workers().count + 64 + threading.active_count()


@pytest.mark.parametrize("track", [False, True])
@pytest.mark.parametrize("method", ["agents", SITE_GRAPHS])
def test_a_growing_population_stays_within_the_stated_memory(method, track, monkeypatch):
    model, limit = model_of(DIVIDING), 24 << 20
    km.simulate(model, 0.1, method=method, track=track)
    for engine in ("agents", "sitegraph"):
        monkeypatch.setattr(f"simulators.{engine}.engine.MAX_AGENT_BYTES", limit)
    monkeypatch.setattr("simulators.agents.engine._PACKED_FROM_WORDS", 0)
    tracemalloc.start()
    try:
        with pytest.raises(km.SimulationError, match="the limit for this model"):
            km.simulate(model, 30, method=method, track=track, seed=1)
        assert limit / 2 < tracemalloc.get_traced_memory()[1] < 1.4 * limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["agents", SITE_GRAPHS])
def test_the_limit_on_memory_is_raised_as_its_refusal_says(method, monkeypatch):
    model = model_of(SWITCH).with_parameters(A_0=100_000)
    monkeypatch.setenv("KAIMODELS_MEMORY_GB", "0.001")
    with pytest.raises(km.SimulationError, match=r"in 0\.001 GB.* KAIMODELS_MEMORY_GB=1,"):
        km.simulate(model, 0.1, method=method)
    monkeypatch.setenv("KAIMODELS_MEMORY_GB", "1")
    assert km.simulate(model, 0.1, method=method)["total"][-1] == 100_000
    for wrong in ("lots", "0", "nan"):
        monkeypatch.setenv("KAIMODELS_MEMORY_GB", wrong)
        with pytest.raises(km.SimulationError, match="must be a number above 0"):
            km.simulate(model, 0.1, method=method)


def test_saving_memory_changes_no_trajectory(monkeypatch):
    def run():
        return km.simulate("paijmans", 30, dt=1, seed=1, track=True, protocol=km.Dilute(2, 9))

    roomy = run()
    monkeypatch.setattr("simulators.agents.engine._PACKED_FROM_WORDS", 0)
    monkeypatch.setattr("simulators.native.memory._PIECE", 100)
    monkeypatch.setattr("simulators.tracking.tracker._FIRST_MOVES", 0)
    assert run().identical(roomy)


def test_the_passages_of_tracked_agents_have_a_limit(monkeypatch):
    monkeypatch.setattr("simulators.tracking.tracker.MAX_PASSAGE_BYTES", 1000)
    with pytest.raises(km.SimulationError, match="shorter time"):
        km.simulate("paijmans", 30, track=True)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_a_lack_of_memory_is_one_message(error, shell, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("kaimodels.report.measurements.summary_of", fail)
    (message,) = shell("run rust --until 1", status=2).stderr.splitlines()
    assert message.startswith("Error: Out of memory.")
    monkeypatch.setattr("kaimodels.simulation.simulate.solve", fail)
    with pytest.raises(km.SimulationError, match="Out of memory") as caught:
        km.simulate(model_of(SWITCH), 1, runs=2, jobs=2)
    assert isinstance(caught.value, MemoryError)


@pytest.mark.parametrize("method", ["ssa", "agents"])
def test_a_run_frees_its_engine_without_waiting_for_the_collector(method):
    model = model_of(SWITCH)
    km.simulate(model, 1, method=method, seed=1)  # To compile leaves garbage of its own.
    gc.collect()
    with uncollected():
        km.simulate(model, 1, method=method, seed=1)
        assert not [each for each in gc.get_objects() if issubclass(type(each), Engine)]
