"""A model whose counters are slow to compile begins on site graphs, and a long run moves on."""

import math
from copy import deepcopy

import pytest
from helpers import SWITCH, model_of

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from kaimodels.simulation import stochastic
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import settings_for
from kaimodels.simulation.solve import solve
from simulators.agents.engine import AgentEngine

# Fuel is fixed, and is used up by every event of one rule.
FUELLED = (
    SWITCH
    + """
Monomer("F"), Monomer("W")
Initial(F(), Parameter("F_0", 50), fixed=True)
Rule("burn", F() >> W(), k_on)
Observable("fuel", F()), Observable("waste", W())
"""
)
OPTIONS = {"method": "agents", "seed": 1, "count": ["flip", "burn"]}


@pytest.fixture
def moves(monkeypatch):
    """The counter engines that are made."""
    made = []
    monkeypatch.setattr("kaimodels.compiler.kernel_choice._AFFORDABLE", 0)
    monkeypatch.setattr(stochastic, "_MANY_EVENTS", 200_000)
    monkeypatch.setattr(stochastic, "AgentEngine", lambda *a: made.append(a) or AgentEngine(*a))
    return made


@pytest.fixture
def model(moves):
    return model_of(FUELLED, "deferred.py")


def test_a_hub_of_many_ligands_is_prepared_without_counters():
    model = model_of("""
kinds = [f"k{i}" for i in range(300)]
H, L = Monomer("H", ["s"]), Monomer("L", ["p", "n"], {"n": kinds})
Rule("bind", H(s=None) + L(p=None) >> H(s=1) % L(p=1), Parameter("k", 1))
Initial(H(s=None), Parameter("H_0", 5)), Initial(L(p=None, n="k7"), Parameter("L_0", 8))
Observable("free", L(p=None))
""")
    assert km.simulate(model, 50, method="agents", seed=1)["free"][-1] == 3
    assert "longer to compile" in compiled(model).counter_obstacle
    assert "_program" not in vars(compiled(model))


@pytest.mark.parametrize("name", ["paijmans", "vanzon", "rust"])
def test_bundled_models_begin_on_counters(name):
    assert compiled(km.load(name)).counter_obstacle is None


def test_a_long_run_moves_and_keeps_its_past_whatever_the_sampling(model, moves):
    short = km.simulate(model, 500, dt=10, **OPTIONS)
    assert not moves
    long = km.simulate(model, 4000, dt=10, **OPTIONS)
    assert len(moves) == 1
    assert long.sel(time=short.time).equals(short)
    other = km.simulate(model, 3000, dt=500, **OPTIONS)
    assert long.sel(time=other.time).equals(other)
    assert (long["fuel"] == 50).all()
    assert (long["total"] == 200).all()
    assert (long["waste"] == long["fired_burn"]).all()
    assert (long["on"] == long["fired_flip"] - long["fired_flip_reverse"]).all()
    assert long["waste"][-1] == pytest.approx(200_000, abs=4 * math.sqrt(200_000))
    assert long.events == sum(long[name][-1] for name in long if name.startswith("fired"))
    later = km.simulate(model, 4001, start=long, method="agents", seed=1)
    assert later["waste"][0] == long["waste"][-1]


def test_a_run_of_short_segments_moves_too(model, moves):
    protocol = [km.Add("A", 1, time) for time in range(100, 2000, 100)]
    result = km.simulate(model, 2000, dt=50, protocol=protocol, **OPTIONS)
    assert len(moves) == 1
    assert (result["total"] == 200 + result.time.clip(max=1900) // 100).all()


def test_a_long_run_stays_where_counters_would_be_refused(model, moves, monkeypatch):
    monkeypatch.setattr("simulators.agents.engine._ARENA_WORDS", 1 << 24)
    result = km.simulate(model, 4000, dt=1000, **OPTIONS)
    assert not moves
    assert result["waste"][-1] == pytest.approx(200_000, abs=4 * math.sqrt(200_000))


def test_more_molecules_than_site_graphs_hold_are_counted(model):
    result = km.simulate(model.with_parameters(F_0=1e10), 1e-7, **OPTIONS)
    assert result["waste"][-1] == pytest.approx(1000, abs=130)


@pytest.mark.parametrize("stop", [500, 3000])
def test_a_run_resumes_on_either_kernel(stop, model, monkeypatch):
    saved = []

    class Kept:
        journal = True

        def save(self, value):
            saved.append(deepcopy(value))

        def part(self):
            return self

        def load(self):
            return saved[-1:]

    def interrupt(share):
        if saved and share > stop / 4000:
            raise KeyboardInterrupt

    run = Run(model, settings_for(model, "agents", seed=1), 4000, 10, counted=("burn",))
    whole = solve(run)
    monkeypatch.setattr(stochastic, "current", Kept)
    monkeypatch.setattr(stochastic, "_SNAPSHOT_SECONDS", -1)
    monkeypatch.setattr(stochastic, "BYTES_PER_SECOND", -1)
    with pytest.raises(KeyboardInterrupt):
        solve(run, progress=interrupt)
    assert saved[-1][0] == (stop == 3000)
    resumed = solve(run)
    assert (resumed.values["on"] == whole.values["on"]).all()
    assert (resumed.firings["burn"] == whole.firings["burn"]).all()
    assert resumed.events == whole.events
