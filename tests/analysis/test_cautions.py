"""What a single run warns of, every measurement warns of: once, wherever its runs were made."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from helpers import SWITCH, model_of

import kaimodels as km

# The Brusselator, and a leak whose rate is negative while b is below 3.5.
LEAKY = """
begin parameters
b 3
leak 0.01
end parameters
begin seed species
X() 1
Y() 0
end seed species
begin observables
Molecules x X()
end observables
begin reaction rules
0 <-> X() 1, 1
X() -> Y() b
X() + X() + Y() -> X() + X() + X() 2
drain: X() -> 0 leak*(b-3.5)
end reaction rules
"""
DECAY = """
begin parameters
k 1
end parameters
begin seed species
A() 1
end seed species
begin observables
Molecules a A()
end observables
begin reaction rules
drain: A() -> 0 k-0.5
end reaction rules
"""
BACKWARDS = "rule 'drain'"


@pytest.fixture(scope="module")
def leaky():
    return model_of(LEAKY, "leaky.bngl")


def said(subject, function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", km.KaimodelsWarning)
        function(*arguments, **options)
    found = [each for each in caught if subject in str(each.message)]
    assert all(each.filename == __file__ for each in found)
    return [str(each.message) for each in found]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("simulate", {"until": 5, "parameter_sets": {"b": [4, 3, 2.5]}}),
        ("scan", {"b": [4, 3, 2.5]}),
        ("scan", {"b": [1, 1.5], "steady": True}),
        ("prc", {"to": {"b": 2}, "onsets": [1, 2], "duration": 1}),
        ("entrain", {"parameter": "b", "day": 3, "night": 2, "periods": [7], "days": 6}),
        ("sensitivity", {}),
        ("graph", {"view": "species", "flux": True}),
    ],
)
def test_a_rate_that_is_negative_in_any_run_draws_one_warning(leaky, function, options):
    assert len(said(BACKWARDS, getattr(km, function), leaky, **options)) == 1


def test_no_warning_where_no_run_has_a_negative_rate(leaky):
    assert not said(BACKWARDS, km.scan, leaky, b=[3.6, 4])


def test_the_warning_does_not_depend_on_the_workers(leaky):
    with ThreadPoolExecutor(2) as executor:
        ways = [{"jobs": 1}, {"jobs": 2}, {"executor": executor}]
        alone, *others = (said(BACKWARDS, km.scan, leaky, b=[4, 3, 2.5], **way) for way in ways)
    assert alone and others == [alone, alone]


@pytest.mark.parametrize(("k", "count"), [(0.2, 1), (1.5, 0)])
def test_a_fit_warns_of_its_best_values_and_not_of_those_it_tried(k, count):
    times = [0.5, 1, 1.5, 2]
    amounts = [math.exp((0.5 - k) * t) * (1 + 0.01 * (-1) ** i) for i, t in enumerate(times)]
    model, data = model_of(DECAY, "decay.bngl"), pd.DataFrame({"time": times, "a": amounts})
    assert len(said(BACKWARDS, km.fit, model, data, "k=0.05:3", starts=2, seed=1)) == count


def test_an_addition_that_is_rounded_away_draws_one_warning_in_an_ensemble():
    options = {"method": "ssa", "runs": 3, "seed": 1, "protocol": km.Add("A", 0.3, at=0.5)}
    assert len(said("rounds to 0", km.simulate, model_of(SWITCH), 1, **options)) == 1
