"""Measurements whose points share batches: each gets what it would by itself."""

import numpy as np
import pytest
from helpers import BRUSSELATOR, model_of

import kaimodels as km
from kaimodels.simulation.together import alone, in_batch, together
from simulators.ode import engine

pytestmark = pytest.mark.filterwarnings("ignore::kaimodels.KaimodelsWarning")
CLOCK = model_of(BRUSSELATOR.replace("b * speed", "speed * b * sympy.sign(b - 0.2)"))
# It has a negative rate, rests, rings, and oscillates gently or in spikes.
LEVELS = [0.1, 0.5, 1.9, 2.1, 3, 8]
MEASUREMENTS = {
    "scan": {},
    "prc": {"to": {"speed": 2}, "duration": 1, "onsets": [1, 2, 4]},
    "entrain": {"parameter": "speed", "day": 1, "night": 0.5, "periods": [7, 9], "days": 8},
    "sensitivity": {"kinds": "parameter"},
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_no_point_depends_on_the_others(name, monkeypatch):
    sizes, packed = [], engine._packed

    def counting(structure, batches):
        sizes.append(sum(len(each.starts) for each in batches))
        return packed(structure, batches)

    def measure(levels, jobs):
        sets = {"b": levels}
        result = getattr(km, name)(CLOCK, parameter_sets=sets, jobs=jobs, **MEASUREMENTS[name])
        return result.drop_vars(["set", "failure"], errors="ignore")

    monkeypatch.setattr(engine, "_packed", counting)
    whole = measure(LEVELS, 1)
    assert max(sizes) >= len(LEVELS)
    assert measure(LEVELS[::-1], 2).isel(set=slice(None, None, -1)).equals(whole)
    for place in (2, 5):
        assert measure([LEVELS[place]], 1).equals(whole.isel(set=[place]))


def test_a_steady_state_does_not_depend_on_the_others():
    whole = km.scan(CLOCK, b=LEVELS[1:], steady=True)
    for level in LEVELS[1:]:
        assert km.scan(CLOCK, b=[level], steady=True).equals(whole.sel(b=[level]))
    np.testing.assert_allclose(whole["x"][0], [1, 1, np.nan, np.nan, np.nan], rtol=1e-6)


def test_like_requests_are_answered_at_once_and_an_error_stays_with_its_task():
    batches = []

    def halves(numbers):
        batches.append(numbers)
        if odd := [each for each in numbers if each % 2]:
            raise km.InputError(f"{odd[0]} is odd")
        return [each // 2 for each in numbers]

    async def quarter(number):
        return await in_batch(halves, await in_batch(halves, number))

    first, second, third = together([quarter(8), quarter(6), quarter(4)])
    assert (first, str(second), third) == (2, "3 is odd", 1)
    assert batches == [[8, 6, 4], [4, 3, 2], [4], [3], [2]]
    with pytest.raises(km.InputError, match="5 is odd"):
        alone(quarter(5))
