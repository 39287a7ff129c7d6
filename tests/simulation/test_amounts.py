"""Setting amounts, clamps, and what a continued run starts from."""

import numpy as np
import pytest
import xarray as xr
from helpers import ENGINES, STOCHASTIC, SWITCH, assert_mean, model_of, needs

import kaimodels as km
from kaimodels.simulation.rounding import balanced

pytestmark = pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")

RECEPTOR = """
Monomer("R", ["l", "l", "s", "s", "s"], {"s": ["u", "p"]}), Monomer("L", ["r"])
Monomer("E"), Monomer("P")
Initial(R(l=MultiState(None, None), s=MultiState("u", "u", "u")), Parameter("R_0", 7))
Initial(L(r=None), Parameter("L_0", 9))
Initial(E(), Parameter("E_0", 1), fixed=True)
with mechanism("binding"):
    Rule("bind", R(l=None) + L(r=None) | R(l=1) % L(r=1), Parameter("f", 1), Parameter("b", 1))
Rule("mark", R(s="u") | R(s="p"), Parameter("k", 1), k)
Rule("make", E() >> E() + P(), Parameter("k_make", 0))
Observable("receptors", R()), Observable("ligands", L()), Observable("free", L(r=None))
Observable("e", E()), Observable("p", P())
output("per_ligand", receptors / L_0)

@alternative("binding")
def in_twos(R, L, f, b):
    Rule("bind", R(l=None) + L(r=None) | R(l=1) % L(r=1), f, b)
    Rule("pair", R(l=None) + R(l=None) | R(l=1) % R(l=1), f, b)
"""


@pytest.fixture(scope="module")
def receptor():
    return model_of(RECEPTOR)


@pytest.fixture(scope="module")
def settled(receptor):
    return km.simulate(receptor, 5, dt=1)


@pytest.mark.parametrize("method", ENGINES)
def test_set_puts_one_species_at_a_value_and_leaves_the_rest(receptor, method):
    protocol = [km.Set("L", 0, at=2), km.Add("L", 5, 3), km.Set("L(r)", 40, 3), km.Add("L", 2, 3)]
    options = {"method": method, "seed": 1, "dt": 1}
    result = km.simulate(receptor, 4, protocol=protocol, **options)
    before = km.simulate(receptor, 2, **options)
    assert result["free"].values[[2, 3]] == pytest.approx([0, 42])
    assert float(result["ligands"][2]) == pytest.approx(9 - float(before["free"][-1]))
    assert float(result["ligands"][4]) == pytest.approx(float(result["ligands"][3]))
    xr.testing.assert_identical(km.repeat(result), result)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_run_goes_on_exactly_after_a_wash_out(method):
    protocol = [km.Set("A", 0, at=0), km.Add("A(s~on)", 90, 0.5), km.Set("A(s~on)", 30, 0.5)]
    protocol += [km.Set("A", 0, at=1)]
    result = km.simulate(
        model_of(SWITCH), 2, dt=1, method=method, protocol=protocol, runs=150, seed=1, jobs=1
    )
    stays_on = 2 / 3 + np.exp(-1.5 * np.array([0.5, 1])) / 3
    assert_mean(result["on"], [0, *(30 * np.cumprod(stays_on))])
    assert (result["total"][:, 2] == result["on"][:, 1]).all()


def test_set_finds_a_complex_however_its_molecules_are_ordered(receptor):
    pairing = receptor.swap(binding="in_twos").with_parameters(k=0, R_0=200, L_0=100, f=0.01)
    single = "L(r!1).R(l,l!1,s~u,s~u,s~u)"
    options = {"method": "agents", "seed": 1, "dt": 1}
    once = km.simulate(pairing, 2, protocol=km.Set(single, 0, 1), **options)
    twice = [km.Set(single, 0, 1), km.Set("R(l!1,l,s~u,s~u,s~u).L(r!1)", 3, 1)]
    again = km.simulate(pairing, 2, protocol=twice, **options)
    assert 200 - once["receptors"][1] == 100 - once["ligands"][1] > 5
    assert again["receptors"][1] == once["receptors"][1] + 3


@pytest.mark.parametrize("method", ENGINES)
def test_a_clamp_follows_its_parameter(receptor, method):
    making = receptor.with_parameters(k_make=1000)
    options = {"method": method, "seed": 1, "dt": 1}
    first = km.simulate(making, 1, **options)
    continued = km.simulate(making.with_parameters(E_0=5), 2, start=first, **options)
    pulsed = km.simulate(making, 3, protocol=km.Pulse("E_0", 5, 1, 1), **options)
    assert pulsed["e"].values.tolist() == [1, 5, 1, 1]
    found = [float(continued["p"][-1]), float(pulsed["p"][-1])]
    assert found == pytest.approx([6000, 7000], rel=0.05)
    xr.testing.assert_identical(km.repeat(continued), continued)


def test_a_clamp_that_was_set_stays_until_its_parameter_changes(receptor):
    first = km.simulate(receptor, 1, protocol=km.Set("E", 3, 0.5))
    assert km.simulate(receptor, 2, start=first)["e"][-1] == 3
    stepped = km.simulate(receptor, 1, protocol=km.Step("E_0", 3, 0.5))
    assert km.simulate(receptor, 2, start=stepped)["e"][-1] == 1


def test_a_start_amount_that_cannot_take_effect_is_said(receptor, settled):
    with pytest.warns(km.KaimodelsWarning, match=r"L\(r\) from 9 to 20"):
        km.simulate(receptor.with_parameters(L_0=20), 6, start=settled)
    with pytest.warns(km.KaimodelsWarning, match=r"not the amount of L\(r\)"):
        km.simulate(receptor, 2, protocol=km.Step("L_0", 20, 1))
    with pytest.warns(km.KaimodelsWarning, match="continues from time 5"):
        km.simulate(receptor, 6, start=settled, protocol=km.Add("L", 1, at=0))
    with pytest.raises(km.InputError, match="only sets an initial amount"):
        km.simulate(receptor, 2, protocol=km.Step("R_0", 20, 1))


@pytest.mark.parametrize("method", STOCHASTIC)
def test_whole_molecules_keep_the_total_of_every_monomer(receptor, settled, method):
    options = {"method": method, "seed": 1, "jobs": 1}
    drops = [km.Add("L", 0.4, 5 + 0.01 * (i + 1)) for i in range(50)]
    result = km.simulate(receptor, 6, dt=1, start=settled, runs=10, protocol=drops, **options)
    assert (result["receptors"] == 7).all()
    assert (result["ligands"] == [9, 29]).all()

    one = 1 / 602.2
    large = km.simulate(receptor, 1, volume=10 * one, **options)
    small = km.simulate(receptor, 2, volume=one, start=large, **options)
    assert [small[name][0] for name in ("receptors", "ligands", "e")] == pytest.approx([7, 9, 1])


def test_rounding_is_right_on_average_and_exact_in_its_totals():
    generator = np.random.default_rng(1)
    spread = generator.dirichlet(np.ones(40)) * 10
    samples = [balanced(spread, np.ones((40, 1), int), generator) for _ in range(2000)]
    assert_mean(samples, spread, floor=0.005)
    for _ in range(15):
        makeups = np.vstack([np.eye(3, dtype=int), generator.integers(0, 4, (30, 3))])
        real = generator.exponential(0.5, 33) * np.r_[3 * [1e-6], 30 * [1]]
        counts = balanced(real, makeups, generator)
        assert counts.min() >= 0
        assert (counts @ makeups == np.rint(real @ makeups)).all()


def test_what_rounding_must_lose_is_said(receptor):
    with pytest.warns(km.KaimodelsWarning, match="added of L is 0.4 molecules"):
        km.simulate(receptor, 2, method="ssa", protocol=km.Add("L", 0.4, 1))
    with pytest.warns(km.KaimodelsWarning, match="set for L is 0.4 molecules"):
        km.simulate(receptor, 2, method="ssa", protocol=km.Set("L", 0.4, 1))
    little = km.simulate(receptor.with_parameters(k_make=0.3), 1)
    with pytest.warns(km.KaimodelsWarning, match="total of P in the saved state is 0.3 "):
        km.simulate(receptor, 2, method="ssa", start=little)


def test_an_altered_result_does_not_continue_in_silence(receptor):
    options = {"method": "ssa", "dt": 1, "jobs": 1}
    runs, others = (km.simulate(receptor, 1, runs=4, seed=seed, **options) for seed in (1, 2))
    for averaged in (
        runs.mean("run"),
        runs.mean("run", keep_attrs=True),
        runs.coarsen(run=4).mean(keep_attrs=True),
        runs.isel(run=2, drop=True),
    ):
        for count in (None, 4):
            with pytest.raises(km.InputError, match="no state"):
                km.simulate(receptor, 2, start=averaged, runs=count, **options)
    one = runs.sel(run=2)
    for altered, count in (
        (one.assign(ligands=2 * one["ligands"]), None),
        (xr.concat([runs, others], "run"), 8),
    ):
        with pytest.warns(km.KaimodelsWarning, match="not what the run ended with"):
            km.simulate(receptor, 2, start=altered, runs=count, **options)
    assert km.simulate(receptor, 2, start=one[["free"]], **options)["free"][0] == one["free"][-1]


def test_counters_continue_in_a_variant_with_complexes_of_any_shape(receptor, settled):
    result = km.simulate(receptor.swap(binding="in_twos"), 6, start=settled, method="agents")
    assert (result["receptors"] == 7).all()
    assert (result["ligands"] == 9).all()
    xr.testing.assert_identical(km.repeat(result), result)


@needs("bionetgen")
def test_counters_continue_in_a_variant_that_bionetgen_expands():
    rings = """
Monomer("B", ["a", "b"])
Rule("ring", B(a=None, b=None) + B(a=None, b=None) >> B(a=1, b=2) % B(a=2, b=1), k_on)
Initial(B(a=None, b=None), Parameter("B_0", 0))
"""
    first = km.simulate(model_of(SWITCH), 1)
    result = km.simulate(model_of(SWITCH + rings), 2, start=first)
    assert float(result["on"][-1]) == pytest.approx(200 * 2 / 3 * (1 - np.exp(-3)))


def test_only_ode_takes_an_amount_below_zero():
    model = model_of(SWITCH.replace('Parameter("A_0", 200)', 'Expression("A_0", k_on - 5)'))
    result = km.simulate(model, 1)
    assert float(result["total"][-1]) == pytest.approx(-4)
    for start in (None, result):
        with pytest.raises(km.InputError, match="Only the method 'ode'"):
            km.simulate(model, 2, method="ssa", start=start)


def test_tracking_follows_a_wash_out():
    tracked = model_of(f'{SWITCH}track(A, {{"is_on": on(Tag("x"))}})')
    protocol = [km.Set("A(s~on)", 3, 1), km.Set("A", 0, 2)]
    options = {"method": "agents", "seed": 1, "dt": 1, "protocol": protocol}
    result = km.simulate(tracked, 3, track=range(203), **options)
    (followed,) = (each for each in result.data_vars.values() if "agent" in each.dims)
    assert followed.count("agent").values.tolist() == result["total"].values.tolist()
    assert followed.sum("agent").values.tolist() == result["on"].values.tolist()
    xr.testing.assert_equal(km.simulate(tracked, 3, **options)["on"], result["on"])
