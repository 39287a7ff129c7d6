"""The paper's claims, each beside what this run measured."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.compare.comparison import largest_shift, percent_change
from kaimodels.analysis.cycles.simulated import batch_error
from kaimodels.loading.model import Model
from kaimodels.model import formulas
from kaimodels.reproduction.experiments import (
    CLOCKS,
    COMMITTED_SWITCH,
    LEAST_FULLY_SEQUESTERED,
    LEVELS,
    MINIMAL,
    PEAK_PHASE,
    Results,
)
from kaimodels.reproduction.verdicts import Claim, Estimate, about, minus, signed, within

_SHIFT_TOLERANCE = 1.0
_DEAD = 0.5


def claims_of(results: Results) -> list[Claim]:
    groups = (
        _rhythm,
        _sequestration,
        _phase_response,
        _cycle_times,
        _hexamer_states,
        _minimal_models,
    )
    return [claim for group in groups for claim in group(results)]


def _rhythm(results: Results) -> Iterator[Claim]:
    def change(name: str, measure: str) -> Estimate:
        return percent_change(results.scans[name], measure)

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
    full = results.scans["paijmans"].isel({conventions.INPUT: 0})
    yield about(
        "paijmans: period in pure ATP",
        24.3,
        (full["period"].item(), full["period_se"].item()),
        "h",
        0.3,
    )
    amplitudes = {name: change(name, "amplitude") for name in CLOCKS}
    yield about("paijmans: change of amplitude", -40, amplitudes["paijmans"], "%")
    for name, sign in (("rust", -1), ("vanzon", 1)):
        gap = minus(amplitudes[name], amplitudes["paijmans"])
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
        yield signed(f"{name}: change of t_sequestered", -1, minus(last, first), "h", note)
    peaks = [
        100 * results.at("trace", "vanzon", a)[conventions.SEQUESTERED].max().item()
        for a in (LEAST_FULLY_SEQUESTERED, 1)
    ]
    claim = f"vanzon: most KaiA sequestered, at an ATP fraction of {LEAST_FULLY_SEQUESTERED}"
    yield within(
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
                yield about(
                    f"{title}: largest {what}", size, shift(name, sign), "h", _SHIFT_TOLERANCE
                )
    gap = minus(shift("paijmans", 1), shift("rust_low", 1))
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
        curve = results.curves[name]
        late = curve.sel(onset=slice(largest_shift(curve, 1)[2], None))
        quiet = late["onset"].values[late["phase_advance"].values < _DEAD]
        note = f"The first onset after the largest advance that advances by under {_DEAD} h."
        yield about(
            f"{name}: start of the dead zone",
            12,
            (quiet[0] if len(quiet) else math.nan, math.nan),
            "h",
            note=note,
        )


def _cycle_times(results: Results) -> Iterator[Claim]:
    runs = [results.at("cycles", "paijmans", level) for level in LEVELS]
    cycles = [run.sel(interval="t_cycle") for run in runs]
    for level, cycle in zip(LEVELS, cycles, strict=True):
        period = cycle["period"].item()
        peaks = (_mode(cycle), _batched(partial(_second_peak, period), cycle, "density"))
        for turn, (peak, error) in enumerate(peaks, 1):
            claim = f"paijmans at {level:g}: peak {turn} of t_cycle, in periods"
            yield about(claim, turn, (peak / period, error / period), "", 0.1)
    tails = [_batched(partial(_tail, each["period"].item()), each, "density") for each in cycles]
    yield signed(
        "paijmans: change in the share of cycles beyond 1.5 periods",
        1,
        minus(tails[1], tails[0]),
        "points",
        f"From {tails[0][0]:.0f}% to {tails[1][0]:.0f}%.",
    )
    modes = [_mode(run.sel(interval="t_active")) for run in runs]
    yield within(
        "paijmans: change of the mode of t_active",
        "at most 1 to 2 h",
        minus(modes[1], modes[0]),
        -2,
        2,
        "h",
        "± 2",
        f"From {modes[0][0]:.1f} h to {modes[1][0]:.1f} h.",
    )


def _hexamer_states(results: Results) -> Iterator[Claim]:
    runs = [results.at("cycles", "paijmans", level) for level in LEVELS]
    for level, run, low in zip(LEVELS, runs, (4, 2), strict=True):
        at_peak = run.sel(phase=PEAK_PHASE)
        held = _batched(partial(_percent_with_n_T, [low, low + 1]), at_peak, "occupancy")
        shares = at_peak["occupancy"].sum("n_S_value")
        note = (
            f"The commonest n_T there is {shares.idxmax().item():.0f}, and the mean "
            f"{_mean('n_T', shares):.1f}."
        )
        claim = (
            f"paijmans at {level:g}: hexamers with n_T of {low} or {low + 1} at the peak of "
            "phosphorylation"
        )
        yield within(claim, "most", held, 50, 100, "%", "above 50", note)
    for name in ("n_T", "n_S"):
        full, half = (
            _batched(partial(_mean, name), run.sel(COMMITTED_SWITCH), "at_last_switch")
            for run in runs
        )
        yield signed(
            f"paijmans: change of {name} at the switch to inactive",
            -1,
            minus(half, full),
            "",
            f"From {full[0]:.2f} to {half[0]:.2f}, at the last switch before six KaiB are bound.",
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
        yield about(
            f"paijmans at {level:g}: hexamers with a D subunit at full sequestration",
            stated,
            measured,
            "%",
            note=note,
        )


def _batched(statistic: Callable[[xr.DataArray], float], run: xr.Dataset, name: str) -> Estimate:
    batches = run[f"batch_{name}"].transpose("batch", ...)
    return statistic(run[name]), batch_error([statistic(each) for each in batches])


def _mode(interval: xr.Dataset) -> Estimate:
    return interval["mode"].item(), interval["mode_se"].item()


def _second_peak(period: float, density: xr.DataArray) -> float:
    later = density.sel(duration=slice(1.5 * period, 2.5 * period))
    return float(later.rolling(duration=9, center=True).mean().idxmax())


def _tail(period: float, density: xr.DataArray) -> float:
    width = 2 * density["duration"][0]
    return float(100 * (1 - width * density.sel(duration=slice(0, 1.5 * period)).sum()))


def _percent_with_n_T(counts: list[int], shares: xr.DataArray) -> float:
    return float(100 * shares.sel(n_T_value=counts).sum())


def _mean(quantity: str, shares: xr.DataArray) -> float:
    return float((shares * shares[f"{quantity}_value"]).sum())


def _minimal_models(results: Results) -> Iterator[Claim]:
    modes = [
        [results.at("exact", name, level)["cycle_time_mode"].item() for level in LEVELS]
        for name in MINIMAL
    ]
    changes = [low - full for full, low in modes]
    for name, sign, change, pair in zip(MINIMAL, (-1, 1), changes, modes, strict=True):
        yield signed(
            f"{name}: change of the cycle time's mode",
            sign,
            (change, math.nan),
            "h",
            "From {:.1f} h to {:.1f} h; exact.".format(*pair),
        )
    yield signed(
        "fixed_cycle: size of that change, less antagonism's",
        1,
        (abs(changes[1]) - abs(changes[0]), math.nan),
        "h",
    )
