"""The alternative of `paijmans` in which KaiB is a molecule."""

import numpy as np
import pytest

import kaimodels as km
from kaimodels.compiler.compiled import compiled


@pytest.fixture(scope="module")
def explicit():
    return km.load("paijmans").swap(kaiB_binding="explicit")


def test_it_oscillates_on_counters_and_needs_kaiB(explicit):
    assert compiled(explicit).counter_obstacle is None
    assert km.rhythm(km.simulate(explicit, 240, dt=0.5, seed=1))["period"] == pytest.approx(
        26, abs=1
    )
    bare = km.simulate(explicit.with_parameters(kaiB_total=0), 100, dt=1, seed=1)
    assert bare["phosphorylation"][50:].std() < 0.02


def test_with_switched_kaiB_in_excess_it_is_the_published_model(explicit):
    excess = explicit.with_parameters(kaiB_total=100, kaiB_level=100, kBswitch=100, kBrevert=0)
    ours, published = (km.simulate(m, 36, dt=2, volume=10, seed=1) for m in (excess, "paijmans"))
    for name in ("phosphorylation", "inactive"):
        np.testing.assert_allclose(ours[name], published[name], atol=0.025)


def test_a_stored_run_continues_and_is_tracked(explicit, tmp_path):
    first = km.simulate(explicit, 20, dt=1, seed=1)
    assert first["kaiA_sequestered"][-1] > 0.5
    km.save(first, tmp_path / "first.nc")
    stored = km.load_result(tmp_path / "first.nc")
    later = km.simulate(explicit, 60, dt=1, start=stored, seed=2, track=True)
    for name in explicit.observables:
        assert later[name][0] == pytest.approx(first[name][-1].item())
    counted = (later["agents_by_N_S"] * later["N_S_value"]).sum("N_S_value")
    np.testing.assert_allclose(counted, later["N_S"] * 2 * 602.2)
    assert (later["passage_mark"] == "halfway").sum() > 300


def test_a_restated_mechanism_can_still_be_left_out(explicit):
    assert "KaiB" in str(explicit.rules["kaiA_binds_CI"])
    assert explicit.rules["kaiA_binds_CI"].mechanism == "kaiA_sequestration"
    assert "kaiA_binds_CI" not in explicit.without("kaiA_sequestration").rules
    assert explicit.swap(kaiB_binding="default").components == km.load("paijmans").components


def test_a_site_is_drawn_with_all_that_hangs_from_it(explicit):
    graph = km.graph(explicit, "projection", sites=["KaiC.B"])
    assert {label for _, label in graph.nodes(data="label")} == {
        "empty",
        "KaiB, KaiB(switched)",
        "KaiB, KaiB(switched)·KaiA",
    }
