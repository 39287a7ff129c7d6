"""A wrong type, in any argument of any public function, gives a result or a KaimodelsError."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import SWITCH, model_of

import kaimodels as km
from kaimodels.support.type_checks import explaining_types, type_errors

WRONG = [None, 3, "2", b"x", [[1]], {"k_on": "1"}, np.ones((2, 2)), pd.DataFrame({"a": [1]}), len]


@pytest.fixture(scope="module")
def model():
    return model_of(SWITCH)


def calls(model):
    result = km.simulate(model, 1, dt=0.5)
    run = {"model": model, "until": 1, "dt": 0.5}
    return [
        (km.simulate, run),
        (km.save, {"result": result, "path": "a.csv"}),
        (km.export, {"model": model}),
        (km.graph, {"model": model, "view": "contact"}),
        (km.show, {"model": model, "sections": "rules"}),
        (km.diff, {"first": model, "second": model}),
        (km.new, {"path": "copy.py", "source": "rust"}),
        (km.draw, {"graph": km.graph(model, "contact"), "path": "a.dot"}),
        (km.diff(model, model).graph, {"view": "contact"}),
        (km.Step, {"parameter": "k_on", "value": 1, "at": 1}),
        (km.DayNight, {"parameter": "k_on", "day": 1, "night": 2}),
        (km.Set, {"species": "A", "amount": 1, "at": 1}),
    ]


@pytest.mark.filterwarnings("ignore::kaimodels.KaimodelsWarning")
def test_each_argument_in_turn(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = 0
    for function, valid in calls(model):
        for name in inspect.signature(function).parameters:
            for value in WRONG:
                if list(type_errors(function, {name: value})):
                    try:
                        function(**valid | {name: value})
                    except km.KaimodelsError:
                        refused += 1
    assert refused > 200


def test_every_public_function_refuses_a_wrong_first_argument():
    for function in filter(inspect.isfunction, (getattr(km, name) for name in km.__all__)):
        parameters = list(inspect.signature(function).parameters.values())
        required = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        # `check` reports what is wrong among its findings.
        if parameters and function is not km.check:
            with pytest.raises(km.KaimodelsError):
                function(*[object()] * max(1, len(required)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: km.simulate(m, "5"), "until must be a finite number, not '5'"),
        (lambda m: km.simulate(m, executor=ThreadPoolExecutor), "executor must be a concurrent"),
        (lambda m: km.simulate(m, 10**400), "until must be a finite number, not one of over 300"),
        (lambda m: km.simulate(m, volume=10**5000), "volume must be a finite number"),
        (lambda m: km.simulate(m, runs=10**5000), "runs must be a finite number"),
        (lambda m: km.Step("k_on", 1, 10**400), "'at' of Step must be a finite number"),
        (lambda m: km.simulate(m, sizes="no"), "sizes must be True or False, not 'no'"),
        (lambda m: km.DayNight("k_on", 1, 2, stop=10**400, start=0.5), "stop"),
        (lambda m: km.save(km.simulate(m, 1), "a\0.nc"), "no file's name"),
        (lambda m: km.save(km.simulate(m, 1), "a\0"), "no file's name"),
        (lambda m: km.read_parameters("a\0.csv"), "no file's name"),
        (lambda m: km.simulate(m, 1, start=pd.Series(["a"])), "saved state"),
        (lambda m: km.scan(m, over="k_on"), "over|parameter"),
        (lambda m: m.without(1), "Unknown mechanism '1'"),
        (lambda m: m.with_parameters([1]), "values must be a dict"),
        (lambda m: km.load("rust").swap(kaiB_binding=1), "kaiB_binding must be a string"),
        (lambda m: km.load("rust").swap(kaiB_binding=len), "written with def"),
        (lambda m: km.Add(m, 1, 1), "'species' of Add must be a string, not a Model"),
    ],
)
def test_the_message_names_the_argument(model, call, message):
    with pytest.raises(km.InputError, match=message):
        call(model)


def test_another_failure_is_not_blamed_on_the_arguments():
    @explaining_types
    def faulty(values: list[float]):
        return values[5]

    with pytest.raises(IndexError):
        faulty(np.ones(2))


def test_public_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(km.simulate)) is km.simulate
