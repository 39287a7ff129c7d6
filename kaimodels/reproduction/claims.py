"""The paper's claims, each beside what this run measured."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.model import formulas
from kaimodels.model.model import Model
from kaimodels.report.comparison import largest_shift, percent_change
from kaimodels.reproduction.experiments import (
    CLOCKS,
    LEAST_FULLY_SEQUESTERED,
    LEVELS,
    MINIMAL,
    PEAK_PHASE,
    Results,
)
from kaimodels.tables import cell

RULE = (
    "A claim agrees if the measured value lies within the tolerance of the stated one. A round "
    "percentage is allowed a quarter of itself, and a phase shift one hour. ± is one standard "
    "error of a stochastic value; where the verdict could turn within two of them, the note says "
    "so."
)
_SHIFT_TOLERANCE = 1.0
_DEAD = 0.5

Estimate = tuple[float, float]
"""A value and its standard error, which is NaN if it is not from sampling."""


class Claim(NamedTuple):
    claim: str
    stated: str
    measured: str
    tolerance: str
    verdict: str
    note: str


def claims_of(results: Results) -> list[Claim]:
    groups = (_rhythm, _sequestration, _phase_response, _hexamers, _minimal_models)
    return [claim for group in groups for claim in group(results)]


def _within(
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


def _about(
    claim: str,
    stated: float,
    measured: Estimate,
    unit: str,
    tolerance: float | None = None,
    note: str = "",
) -> Claim:
    slack = tolerance or abs(stated) / 4
    return _within(
        claim,
        f"{stated:g} {unit}".strip(),
        measured,
        stated - slack,
        stated + slack,
        unit,
        f"± {slack:g}",
        note,
    )


def _signed(claim: str, sign: int, measured: Estimate, unit: str, note: str = "") -> Claim:
    low, high = (1e-9, math.inf) if sign > 0 else (-math.inf, -1e-9)
    return _within(
        claim, "above 0" if sign > 0 else "below 0", measured, low, high, unit, "its sign", note
    )


def _minus(first: Estimate, second: Estimate) -> Estimate:
    errors = [each[1] for each in (first, second) if not math.isnan(each[1])]
    return first[0] - second[0], math.hypot(*errors) if errors else math.nan


def _rhythm(results: Results) -> Iterator[Claim]:
    def change(name: str, measure: str) -> Estimate:
        return percent_change(results.scans[name], measure)

    yield _about("vanzon: change of period", 20, change("vanzon", "period"), "%")
    yield _about("rust: change of period", -20, change("rust", "period"), "%")
    yield _about(
        "paijmans: change of period",
        0,
        change("paijmans", "period"),
        "%",
        5,
        "Stated as almost constant.",
    )
    full = results.scans["paijmans"].isel({conventions.INPUT: 0})
    yield _about(
        "paijmans: period in pure ATP",
        24.3,
        (full["period"].item(), full["period_se"].item()),
        "h",
        0.3,
    )
    amplitudes = {name: change(name, "amplitude") for name in CLOCKS}
    yield _about("paijmans: change of amplitude", -40, amplitudes["paijmans"], "%")
    for name, sign in (("rust", -1), ("vanzon", 1)):
        gap = _minus(amplitudes[name], amplitudes["paijmans"])
        yield _signed(f"{name}: change of amplitude, less that of paijmans", sign, gap, "points")
    for name in CLOCKS:
        yield _signed(
            f"{name}: change of t_phosphorylation", 1, change(name, "t_phosphorylation"), "%"
        )
    for name in CLOCKS:
        sign = 1 if name == "vanzon" else -1
        yield _signed(
            f"{name}: change of t_dephosphorylation", sign, change(name, "t_dephosphorylation"), "%"
        )
    for name, stated in zip(CLOCKS, (-15, -15, -60), strict=True):
        yield _about(f"{name}: change of flux", stated, change(name, "flux"), "%")
    occupancies = [
        _atp_occupancy(results.models["paijmans"].with_parameters(atp_fraction=a)) for a in LEVELS
    ]
    note = "From {:.3f} to {:.3f}.".format(*occupancies)
    yield _about(
        "paijmans: change of ATP in a CII pocket, with KaiA bound",
        -15,
        (100 * (occupancies[1] / occupancies[0] - 1), math.nan),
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
        scan = results.scans[name]
        first, last = zip(
            *(scan[each].values[[0, -1]] for each in ("t_sequestered", "t_sequestered_se")),
            strict=True,
        )
        note = "" if first[0] else "Sequestration never passes 99%, so this time is zero."
        yield _signed(f"{name}: change of t_sequestered", -1, _minus(last, first), "h", note)
    peaks = [
        100 * results.at("trace", "vanzon", a)[conventions.SEQUESTERED].max().item()
        for a in (LEAST_FULLY_SEQUESTERED, 1)
    ]
    claim = f"vanzon: most KaiA sequestered, at an ATP fraction of {LEAST_FULLY_SEQUESTERED}"
    yield _within(
        claim,
        "above 99 %",
        (peaks[0], math.nan),
        99,
        100,
        "%",
        "none",
        f"{peaks[1]:.1f}% in pure ATP.",
    )


def _phase_response(results: Results) -> Iterator[Claim]:
    def shift(name: str, sign: int) -> Estimate:
        return largest_shift(results.curves[name], sign)[:2]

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
                yield _about(
                    f"{title}: largest {what}", size, shift(name, sign), "h", _SHIFT_TOLERANCE
                )
    gap = _minus(shift("paijmans", 1), shift("rust_low", 1))
    yield _within(
        "paijmans: largest advance, less that of rust at K = 0.19",
        "a little above 0",
        gap,
        0,
        _SHIFT_TOLERANCE,
        "h",
        "0 to 1",
    )
    for name in CLOCKS:
        curve = results.curves[name]
        late = curve.sel(onset=slice(largest_shift(curve, 1)[2], None))
        quiet = late["onset"].values[late["phase_advance"].values < _DEAD]
        note = f"The first onset after the largest advance that advances by under {_DEAD} h."
        yield _about(
            f"{name}: start of the dead zone",
            12,
            (quiet[0] if len(quiet) else math.nan, math.nan),
            "h",
            note=note,
        )


def _hexamers(results: Results) -> Iterator[Claim]:
    runs = [results.at("cycles", "paijmans", level) for level in LEVELS]
    cycle = [run.sel(interval="t_cycle") for run in runs]
    for level, each in zip(LEVELS, cycle, strict=True):
        period = each["period"].item()
        later = (
            each["density"]
            .sel(duration=slice(1.5 * period, 2.5 * period))
            .rolling(duration=9, center=True)
            .mean()
        )
        peaks = (each["mode"].item(), later.idxmax().item())
        for turn, peak in enumerate(peaks, 1):
            yield _about(
                f"paijmans at {level:g}: peak {turn} of t_cycle, in periods",
                turn,
                (peak / period, math.nan),
                "",
                0.1,
            )
    tails = [_share(each["beyond_1_5_periods"].item(), each["count"].item()) for each in cycle]
    note = f"From {tails[0][0]:.0f}% to {tails[1][0]:.0f}%."
    yield _signed(
        "paijmans: change in the share of cycles beyond 1.5 periods",
        1,
        _minus(tails[1], tails[0]),
        "points",
        note,
    )
    modes = [run["mode"].sel(interval="t_active").item() for run in runs]
    yield _within(
        "paijmans: change of the mode of t_active",
        "at most 1 to 2 h",
        (modes[1] - modes[0], math.nan),
        -2,
        2,
        "h",
        "± 2",
        "From {:.1f} h to {:.1f} h.".format(*modes),
    )
    for level, run, low in zip(LEVELS, runs, (4, 2), strict=True):
        shares = run["occupancy"].sel(phase=PEAK_PHASE).sum("n_S_value")
        held = 100 * shares.sel(n_T_value=[low, low + 1]).sum().item()
        note = (
            f"The commonest n_T there is {shares.idxmax().item():.0f}, and the mean "
            f"{(shares * shares['n_T_value']).sum().item():.1f}."
        )
        claim = (
            f"paijmans at {level:g}: hexamers with n_T of {low} or {low + 1} at the peak of "
            "phosphorylation"
        )
        yield _within(claim, "most", (held, math.nan), 50, 100, "%", "above 50", note)
    for name in ("n_T", "n_S"):
        means = [_mean(committed_switch(run), name) for run in runs]
        note = "From {:.2f} to {:.2f}, at the last switch before six KaiB are bound.".format(*means)
        yield _signed(
            f"paijmans: change of {name} at the switch to inactive",
            -1,
            (means[1] - means[0], math.nan),
            "",
            note,
        )
    for level, run, stated in zip(LEVELS, runs, (40, 10), strict=True):
        measured = (math.nan, math.nan)
        if "N_D_at_sequestration" in run:
            measured = (
                100 * (1 - run["N_D_at_sequestration"].values[0]),
                100 * run["N_D_at_sequestration_se"].values[0],
            )
        note = (
            "The paper's text says 50% ATP for both; the first must be 100%." if level == 1 else ""
        )
        yield _about(
            f"paijmans at {level:g}: hexamers with a D subunit at full sequestration",
            stated,
            measured,
            "%",
            note=note,
        )


def committed_switch(run: xr.Dataset) -> xr.DataArray:
    """A hexamer turns inactive many times; the last before the half-way mark holds."""
    return run["at_last_switch"].sel(mark="halfway", switch="inactivation", drop=True)


def _mean(shares: xr.DataArray, quantity: str) -> float:
    return float((shares * shares[f"{quantity}_value"]).sum())


def _share(share: float, count: int) -> Estimate:
    return 100 * share, 100 * float(np.sqrt(share * (1 - share) / count))


def _minimal_models(results: Results) -> Iterator[Claim]:
    modes = [
        [results.at("exact", name, level)["cycle_time_mode"].item() for level in LEVELS]
        for name in MINIMAL
    ]
    changes = [low - full for full, low in modes]
    for name, sign, change, pair in zip(MINIMAL, (-1, 1), changes, modes, strict=True):
        yield _signed(
            f"{name}: change of the cycle time's mode",
            sign,
            (change, math.nan),
            "h",
            "From {:.1f} h to {:.1f} h; exact.".format(*pair),
        )
    yield _signed(
        "fixed_cycle: size of that change, less antagonism's",
        1,
        (abs(changes[1]) - abs(changes[0]), math.nan),
        "h",
    )
