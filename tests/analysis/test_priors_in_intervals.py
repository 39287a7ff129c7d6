"""Correlated residuals weaken the data, and leave a prior as it is."""

import math

import numpy as np
import pytest
from helpers import needs
from petab_problems import write_problem

import kaimodels as km


@needs("petab")
@pytest.mark.parametrize("method", ["profile", "curvature"])
@pytest.mark.parametrize("spread", [0.01, 0.3])
def test_the_interval_of_a_mean_with_a_normal_prior(tmp_path, method, spread):
    values = 2 + 0.5 * np.sin(np.linspace(0, 2 * math.pi, 20))
    path = write_problem(
        tmp_path,
        parameter=[f"mean|true|2|0.1|10|normal|2.1;{spread}"],
        observable=["y|mean|0.5"],
        measurement=[f"y||{time}|{value}" for time, value in enumerate(values)],
    )
    result = km.fit(path, starts=1, intervals=method, jobs=1).squeeze(["model", "name"])
    assert result.inflation > 5
    information = len(values) / 0.5**2 / float(result.inflation) + spread**-2
    assert float(result.high - result.low) / 2 == pytest.approx(1.96 / information**0.5, rel=0.03)
