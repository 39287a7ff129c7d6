"""Reading BNGL as people write it."""

import pytest
from helpers import model_of


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        # What BioNetGen 2.9.3's run_network gives.
        ("-2^2+5", 1),
        ("-2^a+5", 1),
        ("-a^2+5", 9),
        ("3*-2^2", -12),
        ("-2^2^3", -64),
        ("2^-1^2", 0.25),
        ("rint(2.5)+10*rint(-2.5)", -17),
        ("1<2==1", 1),
        ("1||0&&0", 0),
        ("asinh(0)+!0+2*!a", 1),
    ],
)
def test_formulas_mean_what_they_do_in_bionetgen(formula, value):
    model = model_of(f"begin parameters\na 2\nb {formula}\nend parameters", "m.bngl")
    formula = model.expand("b")
    assert float(formula.subs({s: model.values[s.name] for s in formula.free_symbols})) == value
