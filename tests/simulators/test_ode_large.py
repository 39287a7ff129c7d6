"""Networks whose Jacobian fills in too much to factorise at every step."""

import numpy as np
import pytest
from helpers import model_of
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.compiler.compiled import compiled
from simulators.ode.structure import Structure, structure_of

# Five sites that share an enzyme and nothing else: 243 states, but the equations of five sites.
SITES = """
names = [f"s{i}" for i in range(5)]
Monomer("R", names, dict.fromkeys(names, ["u", "p"])), Monomer("E", ["r"])
Parameter("speed", 1), Observable("free", E(r=None))
for i, site in enumerate(names):
    u, p, bound = R(**{site: "u"}), R(**{site: "p"}), R(**{site: ("u", 1)}) % E(r=1)
    on, off = Expression(f"on{i}", speed * (i + 1)), Expression(f"off{i}", speed * 2)
    Rule(f"bind{i}", u + E(r=None) | bound, on, off)
    Rule(f"turn{i}", bound >> p + E(r=None), Expression(f"k{i}", 1 / (0.1 + free)))
    Rule(f"undo{i}", p >> u, Parameter(f"back{i}", 0.3))
    Observable(f"p{i}", p)
Initial(R(**dict.fromkeys(names, "u")), Parameter("R_0", 1))
Initial(E(r=None), Parameter("E_0", 2))
"""


@pytest.mark.parametrize(("speed", "is_too_stiff_for_gmres"), [(1, False), (1e9, True)])
def test_a_large_network_agrees_with_its_few_equations(speed, is_too_stiff_for_gmres):
    model = model_of(SITES).with_parameters(speed=speed)
    result = km.simulate(model, 10, dt=1, atol=1e-10)

    def slopes(_, y):
        bound, done = y.reshape(2, 5)
        free = 2 - bound.sum()
        turned = bound / (0.1 + free)
        binding = speed * (np.arange(1, 6) * (1 - bound - done) * free - 2 * bound)
        return [*(binding - turned), *(turned - 0.3 * done)]

    truth = solve_ivp(
        slopes, (0, 10), np.zeros(10), "LSODA", result["time"], rtol=1e-10, atol=1e-12
    )
    np.testing.assert_allclose([result[f"p{i}"] for i in range(5)], truth.y[5:], rtol=1e-6)
    structure = structure_of(compiled(model).expanded().network, ())
    assert len(structure.pattern.matrix_columns) < 5000
    assert (Structure.complete_pattern.attrname in vars(structure)) == is_too_stiff_for_gmres
