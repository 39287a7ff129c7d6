"""The paper's claims about single hexamers."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr

from kaimodels.analysis.cycles.simulated import batch_error
from kaimodels.reproduction.experiments import (
    COMMITTED_SWITCH,
    LEVELS,
    MINIMAL,
    PEAK_PHASE,
    Results,
)
from kaimodels.reproduction.verdicts import Claim, Estimate, about, signed, within


def hexamer_claims(results: Results) -> Iterator[Claim]:
    for group in (_cycle_times, _hexamer_states, _minimal_models):
        yield from group(results)


def _cycle_times(results: Results) -> Iterator[Claim]:
    runs = [results.at("cycles", "paijmans", level) for level in LEVELS]
    cycles = [run.sel(interval="t_cycle") for run in runs]
    for level, cycle in zip(LEVELS, cycles, strict=True):
        period = cycle["period"].item()
        peaks = (_mode(cycle), _batched(partial(_second_peak, period), cycle, "density"))
        for turn, peak in enumerate(peaks, 1):
            claim = f"paijmans at {level:g}: peak {turn} of t_cycle, in periods"
            yield about(claim, turn, peak.times(1 / period), "", 0.1)
    tails = [_batched(partial(_tail, each["period"].item()), each, "density") for each in cycles]
    yield signed(
        "paijmans: change in the share of cycles beyond 1.5 periods",
        1,
        tails[1].minus(tails[0]),
        "points",
        f"From {tails[0].value:.0f}% to {tails[1].value:.0f}%.",
    )
    modes = [_mode(run.sel(interval="t_active")) for run in runs]
    yield within(
        "paijmans: change of the mode of t_active",
        "at most 1 to 2 h",
        modes[1].minus(modes[0]),
        -2,
        2,
        "h",
        "± 2",
        f"From {modes[0].value:.1f} h to {modes[1].value:.1f} h.",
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
            half.minus(full),
            "",
            f"From {full.value:.2f} to {half.value:.2f}, at the last switch before six KaiB "
            "are bound.",
        )
    for level, run, stated in zip(LEVELS, runs, (40, 10), strict=True):
        measured = Estimate(math.nan)
        if "N_D_at_sequestration" in run:
            measured = Estimate(
                100 * (1 - run["N_D_at_sequestration"].values[0]),
                100 * run["N_D_at_sequestration_se"].values[0],
                run["sequestrations"].item(),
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
    error = batch_error([statistic(each) for each in batches])
    return Estimate(statistic(run[name]), error, len(batches))


def _mode(interval: xr.Dataset) -> Estimate:
    return Estimate(interval["mode"].item(), interval["mode_se"].item(), interval.sizes["batch"])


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
            Estimate(change),
            "h",
            "From {:.1f} h to {:.1f} h; exact.".format(*pair),
        )
    yield signed(
        "fixed_cycle: size of that change, less antagonism's",
        1,
        Estimate(abs(changes[1]) - abs(changes[0])),
        "h",
    )
