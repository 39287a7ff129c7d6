"""Following single agents."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import SITE_GRAPHS, model_of

import kaimodels as km
from simulators import symbols
from simulators.engine import EngineError
from simulators.tracking.request import LogFormat, TrackingRequest
from simulators.tracking.tracker import Tracker

RING = """
Monomer("A", ["s"], {"s": ["a", "b", "c"]}), Tag("x")
in_b, in_c = Observable("in_b", A(s="b"))(x), Observable("in_c", A(s="c"))(x)
for before, after, rate in (("a", "b", 1), ("b", "c", 2), ("c", "a", 4)):
    Rule(f"leave_{before}", A(s=before) >> A(s=after), Parameter(f"k_{before}", rate))
Initial(A(s="a"), Parameter("A_0", 20))
defaults(period=1.75, rhythm="in_b")
mark("start", rules="leave_c", begins="t_early")
mark("late", when=in_c > 0, begins="t_late")
track(A, {"place": in_b + 2 * in_c}, plane=["place"], switches="leave_a")
"""
MANY_SITES = """
Monomer("A", 22 * ["s"], {"s": ["U", "P"]}), Tag("x")
Initial(A(s=MultiState(*22 * "U")), Parameter("A_0", 10))
n = Observable("n", A(s="P"))(x)
orders = Observable("orders", A(s=MultiState(*22 * "P")))
Rule("gain", A(s="U") >> A(s="P"), Parameter("k", 1))
"""


@pytest.fixture(scope="module")
def tracked():
    return km.simulate("paijmans", 30, seed=7, track=True)


def test_tracking_and_counting_leave_a_seeded_run_unchanged(tracked):
    plain = km.simulate("paijmans", 30, seed=7, count="inactivation")
    assert plain.drop_vars("fired_inactivation").equals(tracked[list(plain)[:-1]])
    assert tracked["switch_counts"].sum() == round(
        plain["fired_inactivation"][-1].item() * 2 * 602.2
    )


def test_histograms_add_up_to_the_observables(tracked):
    for form in "UTDS":
        counted = (tracked[f"agents_by_N_{form}"] * tracked[f"N_{form}_value"]).sum(
            f"N_{form}_value"
        )
        np.testing.assert_allclose(counted, tracked[f"N_{form}"] * 2 * 602.2)
    assert (tracked["agent_n_T"] == tracked["agent_N_T"] + tracked["agent_N_D"]).all()


def test_net_moves_account_for_the_change_in_occupancy(tracked):
    change = np.zeros((tracked.sizes["time"], 7, 7))
    for sign, end in ((-1, "from"), (1, "to")):
        np.add.at(
            change,
            (slice(None), tracked[f"edge_{end}_n_T"], tracked[f"edge_{end}_n_S"]),
            sign * tracked["net_moves"].values,
        )
    np.testing.assert_array_equal(change[1:], tracked["occupancy"].diff("time"))


both_kernels = pytest.mark.parametrize("method", ["agents", SITE_GRAPHS])


@both_kernels
def test_agents_that_come_and_go_are_followed(method):
    model = model_of(
        RING
        + 'Rule("turnover", None | A(s="b"), Parameter("make", 300), k_a)\nObservable("all", A())'
    )
    result = km.simulate(
        model, 20, method=method, track=True, seed=1, protocol=km.Add("A", 500, 10)
    )
    assert result["all"].max() > 1000
    np.testing.assert_array_equal(result["occupancy"].sum("place_value"), result["all"])
    np.testing.assert_array_equal(result["occupancy"].sel(place_value=2), result["in_c"])


def test_the_exact_cycle_is_a_sum_of_exponentials():
    result = km.cycles(model_of(RING), exact=True)
    time = result["duration"]
    truth = 8 / 3 * np.exp(-time) - 4 * np.exp(-2 * time) + 4 / 3 * np.exp(-4 * time)
    np.testing.assert_allclose(result["cycle_time_density"], truth, atol=1e-9)
    assert result["cycle_time_mean"] == pytest.approx(1.75)
    assert result["place_at_leave_a"] == pytest.approx(1)


@both_kernels
def test_first_passage_times(method):
    result = km.cycles(model_of(RING), seed=1)
    assert list(result["interval"]) == ["t_cycle", "t_early", "t_late"]
    assert (abs(result["mean"] - [1.75, 1.5, 0.25]) < 4.5 * result["mean_se"]).all()


def test_an_executor_makes_the_run_of_cycles_and_its_options_are_recorded():
    model, options = model_of(RING), {"method": "agents", "seed": 1, "rtol": 1e-9, "atol": 1e-12}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        result = km.cycles(model, 50, **options, executor=executor)
    with pytest.raises(RuntimeError, match="shutdown"):
        km.cycles(model, 50, executor=executor)
    assert json.loads(result.attrs["arguments"]).items() >= options.items()
    assert km.repeat(result).identical(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ssa"}, "no identity.*Use 'agents'"),
        ({"method": "agent"}, "Did you mean 'agents'"),
        ({"rtol": 2}, "rtol must lie"),
        ({"exact": True, "until": 5}, "takes no until"),
    ],
)
def test_cycles_refuses_options_that_it_cannot_use(options, message):
    with pytest.raises(km.KaimodelsError, match=message):
        km.cycles(model_of(RING), **options)


def test_an_exact_cycle_is_the_same_at_any_volume_and_seed():
    model = model_of(RING)
    given = km.cycles(model, exact=True, volume=3, seed=2, phases=[0.5], output="in_b")
    assert given.equals(km.cycles(model, exact=True))


def test_interacting_agents_have_no_exact_cycle():
    with pytest.raises(km.UnsupportedError, match="rule 'kaiA_binds_CII'"):
        km.cycles("paijmans", exact=True)


def test_formulas_of_counters_neither_truncate_nor_overflow():
    model = model_of(
        MANY_SITES
        + """
Monomer("B", ["s"], {"s": ["off", "on"]}), Initial(B(s="off"), A_0), Observable("on", B(s="on"))
Rule("sense", A() @ x + B(s="off") >> A() @ x + B(s="on"), Expression("rate", orders(x) / 1e21))
mark("full", when=n**n > 22.0**21.9)
share, far = 2**22 / 2**sympy.Max(n, 20), 10**12 * sympy.Min(1, 2**22 / 2**n)
track(A, {"share": share, "far": far, "thirds": 0.3 * (10 * n)}, plane=["share", "far"])
"""
    )
    end = km.simulate(model, 50, dt=25, method="agents", seed=1, track=True).isel(time=-1)
    assert end["orders"] == pytest.approx(10 * math.factorial(22))
    assert end["on"] == 10
    assert end.sizes["passage"] == 10
    assert [end[f"agent_{q}"][0] for q in ("share", "far", "thirds")] == [1, 10**12, 66]
    assert end["occupancy"].sel(share_value=1, far_value=10**12) == 10


@pytest.mark.parametrize("quantity", ["orders(x)", "10**n", "10**18 + 0 * n", "1 / n", "n / 2"])
def test_a_quantity_that_has_no_bins_is_refused(quantity):
    model = model_of(MANY_SITES + f'track(A, {{"q": {quantity}}})')
    with pytest.raises(km.SimulationError, match="quantity 'q'"):
        km.simulate(model, 1, method="agents", track=True)


@both_kernels
@pytest.mark.parametrize(
    "use",
    [
        'track(A, {"q": sympy.Mod(n**50, 7)})',
        'track(A, {"q": n}), mark("m", when=sympy.Eq(n**50 - 7 * sympy.floor(n**50 / 7), 2))',
    ],
)
def test_the_last_digits_of_a_huge_number_are_refused(method, use):
    model = model_of(MANY_SITES.replace("22", "3") + use)
    with pytest.raises(km.KaimodelsError, match="digits are lost"):
        km.simulate(model, 1, method=method, track=True)


@pytest.mark.parametrize("count", [-2, 1, 8, 2**62])
def test_a_value_outside_its_range_stops_the_tracker(count):
    log_format = LogFormat(1, ("n0 = state[0]",), (range(4),), (), ())
    request = TrackingRequest(0, (("half", symbols.counter(0) / 2),), plane=(0,))
    tracker = Tracker(log_format, request, np.zeros(1), np.zeros(0), (), 0.0)
    tracker.add_agents(0, np.array([[0], [6]]))
    with pytest.raises(EngineError, match=r"'half' became .* from 0 to 3"):
        tracker.add_agents(2, np.array([[count]]))


@both_kernels
def test_a_new_molecule_does_not_take_over_a_lost_ones_cycle(method):
    """One that is lost at rate 1 and completes a step of rate k has waited 1 / (k + 1)."""
    model = model_of(RING + 'Rule("make", None >> A(s="a"), k_c), Rule("lose", A() >> None, k_a)')
    result = km.cycles(model, 20_000, seed=1)
    assert (abs(result["mean"] - [31 / 30, 5 / 6, 1 / 5]) < 4.5 * result["mean_se"]).all()
    first = km.simulate(model, 50, method=method, track=[0], seed=1)["agent_place"][:, 0]
    assert np.isnan(first[-1])
    assert (np.diff(np.isnan(first).astype(int)) >= 0).all()


def test_cycles_counts_the_agents_of_a_model_with_chains():
    text = RING.replace('["s"]', '["s", "l", "r"]').replace(
        'Initial(A(s="a"', 'Initial(A(s="a", **free'
    )
    chain = 'Rule("chain", A(r=None) + A(l=None) >> A(r=1) % A(l=1), Parameter("k_chain", 0.01))'
    model = model_of(f"free = dict(l=None, r=None){text}{chain}")
    assert km.cycles(model, 50, seed=1)["agents"] == 20
