"""The five models against the reference data; tests/data/README.md says where that is from."""

import numpy as np
import pytest
from helpers import ENGINES, STOCHASTIC, reference

import kaimodels as km

ODE_MODELS = {
    "vanzon": "vanzon",
    "vanzon_concerted": "vanzon:kaiB_binding=concerted,kaiA_sequestration=concerted",
    "rust": "rust",
}
ODE_CASES = pytest.mark.parametrize(
    ("name", "affinity"),
    [*((n, k) for n in ("vanzon", "rust") for k in (1.0, 0.19)), ("vanzon_concerted", 1.0)],
)
EXPERIMENTS = {
    "atp100": "paijmans",
    "atp50": "paijmans:atp_fraction=0.5",
    "no_kaiB": "paijmans:without=kaiB_binding",
    "kaiC_alone": "paijmans:without=kaiB_binding,start=phosphorylated,kaiA_total=0",
}


@ODE_CASES
def test_rhythm_of_the_ode_models(name, affinity):
    rows = reference("ode_metrics").query("model == @name and K_atp_adp == @affinity")
    model = km.load(ODE_MODELS[name]).with_parameters(K_atp_adp=affinity)
    result = km.scan(model, atp_fraction=rows["atp_fraction"]).isel(model=0)
    for column in ("period", "t_phosphorylation", "t_dephosphorylation", "t_sequestered"):
        np.testing.assert_allclose(result[column], rows[column], atol=0.05, err_msg=column)
    for column in ("amplitude", "flux"):
        np.testing.assert_allclose(result[column], rows[column], atol=0.003, err_msg=column)


@ODE_CASES
def test_phase_response_of_the_ode_models(name, affinity):
    rows = reference("ode_prc").query("model == @name and K_atp_adp == @affinity")
    result = km.prc(km.load(ODE_MODELS[name]).with_parameters(K_atp_adp=affinity)).isel(model=0)
    assert list(result["onset"]) == list(rows["onset"])
    np.testing.assert_allclose(result["phase_advance"], rows["phase_advance"], atol=0.1)


def test_rhythm_of_paijmans():
    rows, cycles = reference("paijmans_metrics").iloc[[0, -1]], 80
    result = km.scan("paijmans", atp_fraction=rows["atp_fraction"], cycles=cycles, seed=1).isel(
        model=0
    )
    for column in (
        "period",
        "amplitude",
        "t_phosphorylation",
        "t_dephosphorylation",
        "t_sequestered",
    ):
        error = result[f"{column}_se"].values * np.sqrt(1 + cycles / rows["cycles"].values)
        assert np.all(np.abs(result[column].values - rows[column].values) < 4.5 * error), column


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_traces_of_paijmans(experiment):
    rows, runs = reference("paijmans_traces").query("experiment == @experiment"), 20
    result = km.simulate(EXPERIMENTS[experiment], rows["time"].max(), dt=1, runs=runs, seed=1)
    for name in ("phosphorylation", *"UTDS", "inactive", "kaiA_free", "kaiA_sequestered"):
        ours = result[name].sel(time=rows["time"].values)
        error = np.sqrt(ours.var("run", ddof=1).values / runs + rows[f"{name}_sd"].values ** 2 / 40)
        # The floor is one molecule in the mean, and the table's rounding.
        assert np.all(np.abs(ours.mean("run").values - rows[name].values) < 4.5 * error + 2e-4), (
            name
        )


@pytest.mark.parametrize(
    "row",
    list(reference("minimal_exact").itertuples()),
    ids=lambda row: f"{row.model}-{row.atp_fraction}",
)
def test_exact_cycles_of_the_minimal_models(row):
    result = km.cycles(
        km.load(row.model).with_parameters(atp_fraction=row.atp_fraction), exact=True
    )
    assert result["cycle_time_mode"] == pytest.approx(row.cycle_time_mode, abs=0.02)
    for column in (
        "cycle_time_mean",
        "nT_at_inactivation",
        "nS_at_inactivation",
        "inactive_fraction",
    ):
        assert result[column] == pytest.approx(getattr(row, column), abs=1e-3)


@pytest.mark.parametrize("name", ["antagonism", "fixed_cycle"])
def test_simulated_cycles_match_the_exact_ones(name):
    exact, simulated = km.cycles(name, exact=True), km.cycles(name, until=4e5, seed=1)
    cycle = simulated.sel(interval="t_cycle")
    width = 2 * cycle["duration"].values[0]
    truth = (
        exact["cycle_time_density"]
        .cumulative_integrate("duration")
        .interp(duration=cycle["duration"].values[:300] + width / 2)
    )
    # The Kolmogorov–Smirnov bound for a chance of one in a thousand
    assert np.abs(
        cycle["density"].values[:300].cumsum() * width - truth.values
    ).max() < 1.95 / np.sqrt(cycle["count"])
    assert abs(simulated["at_switch"] - exact["at_switch"]).max() < 0.015


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize(
    ("name", "until", "volumes"), [("rust", 20, (0.2, 20)), ("vanzon", 1.5, (0.1, 10))]
)
def test_stochastic_runs_approach_the_ode_as_the_volume_grows(method, name, until, volumes):
    truth = km.simulate(name, until, dt=until / 10)["phosphorylation"]
    small, large = (
        np.sqrt(
            (
                (
                    km.simulate(
                        name, until, dt=until / 10, method=method, volume=volume, runs=3, seed=1
                    )["phosphorylation"]
                    - truth
                )
                ** 2
            ).mean()
        )
        for volume in volumes
    )
    assert large < min(small / 3, 0.008)


@pytest.mark.parametrize(
    ("name", "method"),
    [*(("vanzon", m) for m in ENGINES), *(("rust", m) for m in ENGINES), ("paijmans", "agents")],
)
def test_kaiA_and_kaiC_are_conserved(name, method):
    result = km.simulate(name, 20, method=method, volume=0.2, seed=1)
    kaiA = result["kaiA"] if "kaiA" in result else result["kaiA_free"] + result["kaiA_sequestered"]
    for total in (kaiA, result["kaiC"]):
        np.testing.assert_allclose(total, total[0], rtol=1e-9 if method == "ode" else 1e-15)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_vanzon_binds_in_pairs_and_sequesters_an_odd_kaiA_too(method):
    """The wait for the second of a pair is far below the rounding of the time."""
    result = km.simulate("vanzon", 40, dt=0.1, method=method, volume=0.1, seed=1)
    kaiA, held, free, holders = (
        (result[name].values * 60.22).round()
        for name in ("kaiA", "kaiA_held", "kaiA_unbound", "kaiC_sequestering")
    )
    assert held.max() == kaiA[0] == 35
    assert result["kaiA_sequestered"].max() == 1
    waiting = 2 * holders - held
    assert set(waiting) == {0, 1}
    assert not (waiting * free).any()


def test_the_model_of_2007():
    trace = km.simulate(km.load("rust").swap(kaiB_binding="instant"), 400).sel(
        time=slice(200, None)
    )
    assert km.rhythm(trace)["period"] == pytest.approx(20.71, abs=0.01)
    assert [trace["phosphorylation"].min(), trace["phosphorylation"].max()] == pytest.approx(
        [0.263, 0.664], abs=1e-3
    )


def test_uniform_affinity_shortens_the_period_of_paijmans():
    result = km.scan("paijmans:kaiA_affinity=uniform", atp_fraction=[1], seed=1).squeeze()
    assert result["period"] == pytest.approx(22.6, abs=0.05 + 4 * result["period_se"].item())


def test_paijmans_has_no_network():
    with pytest.raises(km.UnsupportedError, match=r"2,354,353 states.*'agents'"):
        km.simulate("paijmans", method="ode")
