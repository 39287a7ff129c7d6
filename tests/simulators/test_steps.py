"""Private events that the counter kernel draws ahead, and the shared ones that cancel them."""

import numpy as np
import pytest
from helpers import assert_mean, model_of
from scipy import linalg, stats

import kaimodels as km
from simulators.factors.memory import Memory
from simulators.native.cache import Kernel, _assemble
from simulators.native.intrinsics import bits_of
from simulators.native.jit import compiled, translate
from simulators.native.memory import address_table
from simulators.native.random import exponential_of, split_bits

# Nobody feels a → b. b → c changes a weight, c → d an input, and d → a a pool.
RING = """
Monomer("A", ["s"], {"s": list("abcd")}), Monomer("B"), Monomer("P"), Monomer("Q"), Tag("x")
seen = {state: Observable(f"in_{state}", A(s=state)) for state in "abcd"}
k = Parameter("k", 1)
for before, after, rate in ("ab3", "ba2", "bc2", "cd1"):
    Rule(before + after, A(s=before) >> A(s=after), Expression(f"k_{before}{after}", int(rate) * k))
Rule("da", A(s="d") >> A(s="a") + P(), k)
Rule("push", A(s="a") + B() >> A(s="c") + B(), Parameter("k_push", 0.7))
Rule("pull", A(s="b") + B() >> A(s="a") + B(), k_push)
Rule("report", None >> Q(), Expression("reporting", 2 * seen["d"]))
Initial(A(s="a"), Parameter("A_0", 300)), Initial(B(), Parameter("B_0", 1))
Observable("p", P()), Observable("q", Q())
mark("start", rules="ab"), mark("end", rules="da"), track(A, {"late": seen["d"](x)})
"""
FUSE = """
Monomer("A", ["s"], {"s": ["a", "b", "c"]}), Monomer("B"), Tag("x")
in_b = Observable("in_b", A(s="b"))
Rule("light", A(s="a") >> A(s="b"), Parameter("k", 1))
Rule("blow", A(s="b") @ x >> A(s="c") @ x, Expression("bad", -k * in_b(x)))
Rule("defuse", A(s="a") + B() >> A(s="c") + B(), Parameter("k_defuse", 0))
Initial(A(s="a"), Parameter("A_0", 20)), Initial(B(), Parameter("B_0", 1))
"""


@pytest.fixture(scope="module")
def ring():
    return model_of(RING)


def run(model, until, **options):
    return km.simulate(model, until, method="agents", seed=1, **options)


def chances(k, push, time):
    """Of one agent's states, and then the time that it has spent in d."""
    rates = np.zeros((5, 5))
    rates[0, 1], rates[1, 0], rates[1, 2], rates[2, 3], rates[3, 0] = k * np.array([3, 2, 2, 1, 1])
    rates[[0, 1], [2, 0]] += push
    rates -= np.diag(rates.sum(axis=1))
    rates[3, 4] = 1
    return linalg.expm(rates * time)[0]


@pytest.mark.parametrize(("k", "push"), [(1, 0.7), (1, 30), (40, 0.7)])
def test_a_crowd_follows_the_master_equation(ring, k, push):
    result = run(ring.with_parameters(A_0=20_000, k=k, k_push=push), 2, dt=0.25, runs=12)
    expected = 20_000 * np.array([chances(k, push, time) for time in result["time"].values]).T
    for name, mean in zip(("in_a", "in_b", "in_c", "in_d"), expected, strict=False):
        assert_mean(result[name], mean, sigmas=5.5)
    assert_mean(result["p"], k * expected[4], sigmas=5.5)
    assert_mean(result["q"], 2 * expected[4], sigmas=5.5)


@pytest.mark.parametrize("agents", [1, 7, 200])
def test_a_few_agents_settle_as_the_master_equation_says(ring, agents):
    result = run(ring.with_parameters(A_0=agents), 600_000 / agents, dt=6)
    counts = [result[f"in_{state}"][1:].sum().item() for state in "abcd"]
    assert stats.chisquare(counts, sum(counts) * chances(1, 0.7, 50)[:4]).pvalue > 1e-4


def test_every_sample_shows_one_moment(ring):
    result = run(ring, 3, dt=0.001, count=["cd", "da"], protocol=km.Step("k", 2, at=1.0005))
    np.testing.assert_array_equal(result["p"], result["fired_da"])
    np.testing.assert_array_equal(result["in_d"], result["fired_cd"] - result["fired_da"])


def test_sampling_tracking_and_the_end_change_nothing(ring):
    fine, coarse = (run(ring, 8, dt=dt, track=True) for dt in (2**-8, 2))
    for name in ("passage_time", "passage_agent", "passage_mark"):
        np.testing.assert_array_equal(fine[name], coarse[name])
    assert (fine["passage_time"].diff("passage") >= 0).all()
    np.testing.assert_array_equal(fine["agents_by_late"][:, 1], fine["in_d"])
    for plain in (run(ring, 8, dt=2**-5), run(ring, 3, dt=1)):
        for name in plain:
            np.testing.assert_array_equal(plain[name], fine[name].sel(time=plain["time"]))


@pytest.mark.parametrize("track", [False, True])
def test_close_samples_of_a_crowd_count_as_distant_ones_do(ring, track):
    """The first add up a few changes each, and the others count every agent."""
    crowd = ring.with_parameters(A_0=5000)
    protocol = [km.Add("A(s~b)", 40, at=0.3), km.Step("k", 2, at=0.6)]
    options = {"count": ["cd", "da"], "protocol": protocol, "track": track}
    close, distant = (run(crowd, 1, dt=dt, **options) for dt in (2**-12, 2**-3))
    np.testing.assert_array_equal(close["in_d"], close["fired_cd"] - close["fired_da"])
    total = sum(close[f"in_{state}"] for state in "abcd")
    np.testing.assert_array_equal(total, 5000 + 40 * (close["time"] > 0.3))
    for name in ("in_a", "in_b", "in_c", "in_d", "p", "q"):
        np.testing.assert_array_equal(distant[name], close[name].sel(time=distant["time"]))


def test_close_samples_follow_agents_that_come_and_go():
    model = model_of("""
        Monomer("A", ["s"] * 3, {"s": ["u", "p"]}), Parameter("k", 1)
        bare = A(s=MultiState("u", "u", "u"))
        Rule("make", None >> bare, Parameter("supply", 3000)), Rule("lose", A() >> None, k)
        Rule("mark", A(s="u") >> A(s="p"), k), Initial(bare, supply)
        Observable("all", A()), Observable("pairs", A(s=MultiState("p", "p")))
    """)
    close, distant = (run(model, 1, dt=dt, count=["make", "lose"]) for dt in (2**-12, 2**-2))
    np.testing.assert_array_equal(close["all"], 3000 + close["fired_make"] - close["fired_lose"])
    np.testing.assert_array_equal(distant["pairs"], close["pairs"].sel(time=distant["time"]))


def test_a_sudden_rush_in_a_long_window(ring):
    """Steps run out of room, and what is left goes on the heap."""
    protocol = [km.Step("k", 1, at=1e4), km.Step("k_push", 30, at=1e4)]
    model = ring.with_parameters(A_0=20, k=0, k_push=0)
    result = run(model, None, times=1e4 + 6 * np.arange(1, 2000), protocol=protocol)
    counts = [result[f"in_{state}"].sum().item() for state in "abcd"]
    assert stats.chisquare(counts, sum(counts) * chances(1, 30, 50)[:4]).pvalue > 1e-4


def test_a_slow_event_outlasts_a_heap_full_of_cancelled_ones():
    model = model_of("""
        Monomer("A", ["s"], {"s": ["fresh", "old"]}), Monomer("B")
        Rule("age", A(s="fresh") >> A(s="old"), Parameter("k", 1))
        Rule("touch", A(s="fresh") + B() >> A(s="fresh") + B() + B(), Parameter("k_touch", 300))
        Initial(A(s="old"), Parameter("A_0", 1)), Initial(B(), Parameter("B_0", 1), fixed=True)
        Observable("fresh", A(s="fresh"))
    """)
    # While nothing happens, windows grow long.
    result = run(model, None, times=[1001], protocol=km.Add("A(s~fresh)", 50, at=1000), runs=60)
    assert_mean(result["fresh"][:, -1], 50 / np.e)


def test_a_bad_rate_stops_only_the_run_that_reaches_it():
    model = model_of(FUSE)
    assert run(model, 1e-6).attrs["events"] == 0
    assert run(model.with_parameters(k_defuse=1e7), 5).attrs["events"] == 20
    with pytest.raises(km.SimulationError, match="rule 'blow' is -1"):
        run(model, 5)


@compiled
def draw(m: Memory) -> int:
    for i in range(int(m.parameters[0])):
        bits = split_bits(np.uint64(7), i) if m.parameters[1] else bits_of(m.inputs[i])
        m.values[i] = exponential_of(bits)
    return 0


def waits(bits, are_split):
    memory = Memory(np.array([len(bits), are_split], float), bits.view(float), np.zeros(len(bits)))
    Kernel(_assemble([translate(draw)], draw.symbol))(address_table(memory))
    return memory.values


def test_waits_by_inversion():
    bits = np.random.default_rng(1).integers(0, 2**64, 100_000, np.uint64)
    bits[:128] = [each for n in range(64) for each in (2**n - 1, 2**64 - 2**n)]
    exact = -np.log1p(-((bits >> np.uint64(16)) + 0.5) / 2**48)
    np.testing.assert_allclose(waits(bits, False), exact, rtol=2e-15)
    assert stats.kstest(waits(bits, True), "expon").pvalue > 1e-4
