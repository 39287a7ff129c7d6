"""Whether a measured value bears out a stated one."""

import math
from typing import NamedTuple

from kaimodels.tables import cell

RULE = (
    "A claim agrees if the measured value lies within the tolerance of the stated one. A round "
    "percentage is allowed a quarter of itself, and a phase shift one hour. ± is one standard "
    "error of a stochastic value; where the verdict could turn within two of them, the note says "
    "so."
)

Estimate = tuple[float, float]
"""A value and its standard error, which is NaN if it is not from sampling."""


class Claim(NamedTuple):
    claim: str
    stated: str
    measured: str
    tolerance: str
    verdict: str
    note: str


def within(
    claim: str,
    stated: str,
    measured: Estimate,
    low: float,
    high: float,
    unit: str,
    tolerance: str,
    note: str = "",
) -> Claim:
    value, error = measured
    if min(abs(value - low), abs(value - high)) < 2 * error:
        note = f"Within two standard errors of the limit. {note}".strip()
    text = f"{cell(value, error, 3)} {unit}".strip() if not math.isnan(value) else "undefined"
    return Claim(
        claim, stated, text, tolerance, "agrees" if low <= value <= high else "differs", note
    )


def about(
    claim: str,
    stated: float,
    measured: Estimate,
    unit: str,
    tolerance: float | None = None,
    note: str = "",
) -> Claim:
    slack = tolerance or abs(stated) / 4
    return within(
        claim,
        f"{stated:g} {unit}".strip(),
        measured,
        stated - slack,
        stated + slack,
        unit,
        f"± {slack:g}",
        note,
    )


def signed(claim: str, sign: int, measured: Estimate, unit: str, note: str = "") -> Claim:
    low, high = (1e-9, math.inf) if sign > 0 else (-math.inf, -1e-9)
    return within(
        claim, "above 0" if sign > 0 else "below 0", measured, low, high, unit, "its sign", note
    )


def minus(first: Estimate, second: Estimate) -> Estimate:
    errors = [each[1] for each in (first, second) if not math.isnan(each[1])]
    return first[0] - second[0], math.hypot(*errors) if errors else math.nan
