"""Whether a measured value bears out a stated one, or is too uncertain to tell."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy import special

from kaimodels.display.tables import cell

CONFIDENCE = 0.997
RULE = (
    "A claim agrees if the measured value lies within the tolerance of the stated one. A round "
    "percentage is allowed a quarter of itself, and a phase shift one hour. ± is one standard "
    f"error of a sampled value. Such a claim is undecided unless its whole {CONFIDENCE:.1%} "
    "interval (Student's t) lies inside the tolerance, or outside it."
)


class Estimate(NamedTuple):
    value: float
    error: float = math.nan
    """The standard error."""
    samples: float | None = None
    """How many cycles, runs or batches the error rests on; None if the value is not sampled."""
    bounds: tuple[float, float] | None = None
    """The interval of a value whose uncertainty is no standard error."""

    @property
    def interval(self) -> tuple[float, float]:
        if self.samples is None:
            return self.bounds or (self.value, self.value)
        half_width = self.error * special.stdtrit(self.samples - 1, (1 + CONFIDENCE) / 2)
        half_width = math.inf if math.isnan(half_width) else half_width
        return self.value - half_width, self.value + half_width

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, abs(factor) * self.error, self.samples)

    def minus(self, other: "Estimate") -> "Estimate":
        """Of independent estimates. The fewer samples count, which errs towards undecided."""
        sampled = [(e.error, e.samples) for e in (self, other) if e.samples is not None]
        if not sampled:
            return Estimate(self.value - other.value)
        errors, samples = zip(*sampled, strict=True)
        return Estimate(self.value - other.value, math.hypot(*errors), min(samples))


class Claim(NamedTuple):
    claim: str
    stated: str
    measured: str
    tolerance: str
    verdict: str
    note: str


def within(
    claim: str,
    measured: Estimate,
    stated: str,
    limits: tuple[float, float],
    unit: str,
    tolerance: str,
    note: str = "",
) -> Claim:
    (low, high), (least, most) = limits, measured.interval
    verdict = "agrees" if low <= least and most <= high else "differs"
    if verdict == "differs" and least <= high and low <= most:
        verdict = "undecided"
        span = f"Its interval is {least:.3g} to {most:.3g} {unit}".strip()
        note = f"{span if math.isfinite(most) else 'Its interval is unbounded'}. {note}".strip()
    text = f"{cell(measured.value, measured.error, 3)} {unit}".strip()
    text = "undefined" if math.isnan(measured.value) else text
    return Claim(claim, stated, text, tolerance, verdict, note)


def about(
    claim: str,
    measured: Estimate,
    stated: float,
    unit: str,
    tolerance: float | None = None,
    note: str = "",
) -> Claim:
    slack = tolerance or abs(stated) / 4
    text, limits = f"{stated:g} {unit}".strip(), (stated - slack, stated + slack)
    return within(claim, measured, text, limits, unit, f"± {slack:g}", note)


def signed(claim: str, measured: Estimate, sign: int, unit: str, note: str = "") -> Claim:
    stated, limits = ("above 0", (1e-9, math.inf)) if sign > 0 else ("below 0", (-math.inf, -1e-9))
    return within(claim, measured, stated, limits, unit, "its sign", note)


def tally(verdicts: Iterable[str]) -> str:
    given = list(verdicts)
    agree, differ, undecided = map(given.count, ("agrees", "differs", "undecided"))
    return f"{agree} of {len(given)} agree, {differ} differ, and {undecided} are undecided."
