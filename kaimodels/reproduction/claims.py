"""The paper's claims, each beside what this run measured."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.compare.comparison import largest_shift, percent_change
from kaimodels.loading.model import Model
from kaimodels.model import formulas
from kaimodels.reproduction.experiments import (
    CLOCKS,
    LEAST_FULLY_SEQUESTERED,
    LEVELS,
    Results,
)
from kaimodels.reproduction.hexamer_claims import hexamer_claims
from kaimodels.reproduction.verdicts import Claim, Estimate, about, signed, within

_SHIFT_TOLERANCE = 1.0
_DEAD = 0.5


def claims_of(results: Results) -> list[Claim]:
    groups = (_rhythm, _sequestration, _phase_response, hexamer_claims)
    return [claim for group in groups for claim in group(results)]


def _rhythm(results: Results) -> Iterator[Claim]:
    def change(name: str, measure: str) -> Estimate:
        return _estimate(
            *percent_change(results.scans[name], measure), results.sizes.claimed_cycles
        )

    yield about("vanzon: change of period", 20, change("vanzon", "period"), "%")
    yield about("rust: change of period", -20, change("rust", "period"), "%")
    yield about(
        "paijmans: change of period",
        0,
        change("paijmans", "period"),
        "%",
        5,
        "Stated as almost constant.",
    )
    period = _ends(results, "paijmans", "period")[0]
    yield about("paijmans: period in pure ATP", 24.3, period, "h", 0.3)
    amplitudes = {name: change(name, "amplitude") for name in CLOCKS}
    yield about("paijmans: change of amplitude", -40, amplitudes["paijmans"], "%")
    for name, sign in (("rust", -1), ("vanzon", 1)):
        gap = amplitudes[name].minus(amplitudes["paijmans"])
        yield signed(f"{name}: change of amplitude, less that of paijmans", sign, gap, "points")
    for name in CLOCKS:
        yield signed(
            f"{name}: change of t_phosphorylation", 1, change(name, "t_phosphorylation"), "%"
        )
    for name in CLOCKS:
        sign = 1 if name == "vanzon" else -1
        yield signed(
            f"{name}: change of t_dephosphorylation", sign, change(name, "t_dephosphorylation"), "%"
        )
    for name, stated in zip(CLOCKS, (-15, -15, -60), strict=True):
        yield about(f"{name}: change of flux", stated, change(name, "flux"), "%")
    occupancies = [
        _atp_occupancy(results.models["paijmans"].with_parameters(atp_fraction=a)) for a in LEVELS
    ]
    note = "From {:.3f} to {:.3f}.".format(*occupancies)
    yield about(
        "paijmans: change of ATP in a CII pocket, with KaiA bound",
        -15,
        Estimate(100 * (occupancies[1] / occupancies[0] - 1)),
        "%",
        note=note,
    )


def _atp_occupancy(model: Model) -> float:
    values = {formulas.symbol(name): value for name, value in model.values.items()}
    values[formulas.local("kaiA_on_CII", "x")] = 1
    gain, loss = (
        float(model.expand(model.rules[f"U_{way}_ATP"].rate).subs(values))
        for way in ("gains", "loses")
    )
    return gain / (gain + loss)


def _sequestration(results: Results) -> Iterator[Claim]:
    for name in CLOCKS:
        first, last = _ends(results, name, "t_sequestered")
        note = "" if first.value else "Sequestration never passes 99%, so this time is zero."
        yield signed(f"{name}: change of t_sequestered", -1, last.minus(first), "h", note)
    peaks = [
        100 * results.at("trace", "vanzon", a)[conventions.SEQUESTERED].max().item()
        for a in (LEAST_FULLY_SEQUESTERED, 1)
    ]
    claim = f"vanzon: most KaiA sequestered, at an ATP fraction of {LEAST_FULLY_SEQUESTERED}"
    yield within(
        claim,
        "above 99 %",
        Estimate(peaks[0]),
        99,
        math.inf,
        "%",
        "none",
        f"{peaks[1]:.1f}% in pure ATP.",
    )


def _phase_response(results: Results) -> Iterator[Claim]:
    def shift(name: str, sign: int) -> Estimate:
        curve = results.curves[name]
        return _estimate(*largest_shift(curve, sign)[:2], results.sizes.runs)

    stated = {
        "paijmans": (4, 4),
        "vanzon": (4, 4),
        "rust": (10, 4),
        "vanzon_low": (1, 1),
        "rust_low": (None, 1),
    }
    for name, hours in stated.items():
        title = name.replace("_low", " at K = 0.19")
        for what, sign, size in zip(("advance", "delay"), (1, -1), hours, strict=True):
            if size:
                yield about(
                    f"{title}: largest {what}", size, shift(name, sign), "h", _SHIFT_TOLERANCE
                )
    gap = shift("paijmans", 1).minus(shift("rust_low", 1))
    yield within(
        "paijmans: largest advance, less that of rust at K = 0.19",
        "a little above 0",
        gap,
        0,
        _SHIFT_TOLERANCE,
        "h",
        "0 to 1",
    )
    for name in CLOCKS:
        start, interval = _dead_zone(results.curves[name], results.sizes.runs)
        note = f"The first onset after the largest advance that advances by under {_DEAD} h."
        yield about(f"{name}: start of the dead zone", 12, start, "h", None, note, interval)


def _dead_zone(curve: xr.Dataset, runs: int) -> tuple[Estimate, tuple[float, float]]:
    """Its start, and where that would be with every advance at either end of its interval."""
    late = curve.sel(onset=slice(largest_shift(curve, 1)[2], None))
    pairs = zip(late["phase_advance"].values, late["phase_advance_se"].values, strict=True)
    advances = [_estimate(*pair, runs) for pair in pairs]

    def start(shifts: list[float], otherwise: float) -> float:
        return float(next(iter(late["onset"].values[np.less(shifts, _DEAD)]), otherwise))

    earliest, latest = (start([a.interval[end] for a in advances], math.inf) for end in (0, 1))
    return Estimate(start([each.value for each in advances], math.nan)), (earliest, latest)


def _ends(results: Results, name: str, measure: str) -> list[Estimate]:
    """At the first value of the scan, and at the last."""
    values, errors = (results.scans[name][each].values for each in (measure, f"{measure}_se"))
    return [_estimate(values[end], errors[end], results.sizes.claimed_cycles) for end in (0, -1)]


def _estimate(value: float, error: float, samples: int) -> Estimate:
    """From a scan or a response curve, which gives no error where a model is deterministic."""
    return Estimate(value, error, None if math.isnan(error) else samples)
