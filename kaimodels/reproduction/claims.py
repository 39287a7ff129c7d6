"""The paper's claims, each beside what this run measured."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.compare.comparison import percent_change
from kaimodels.analysis.cycles.simulated import batch_error
from kaimodels.analysis.prc.tables import largest_shift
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
from kaimodels.reproduction.verdicts import Claim, Estimate, about, signed, within

# The largest advance and delay, in hours; 0 where the paper states none
_STATED_SHIFTS = {"paijmans": (4, 4), "vanzon": (4, 4), "rust": (10, 4)}
_STATED_SHIFTS |= {"vanzon_low": (1, 1), "rust_low": (0, 1)}
_SHIFT_SLACK = 1.0
_DEAD = 0.5


def claims_of(results: Results) -> list[Claim]:
    groups = [_rhythm, _sequestration, _phase_response]
    groups += [_cycle_times, _hexamer_states, _minimal_models]
    return [claim for group in groups for claim in group(results)]


def _rhythm(results: Results) -> Iterator[Claim]:
    def change(name: str, measure: str) -> tuple[str, Estimate]:
        value, error = percent_change(results.scans[name], measure)
        return f"{name}: change of {measure}", _estimate(value, error, results.sizes.claimed_cycles)

    yield about(*change("vanzon", "period"), 20, "%")
    yield about(*change("rust", "period"), -20, "%")
    yield about(*change("paijmans", "period"), 0, "%", 5, "Stated as almost constant.")
    period = _ends(results, "paijmans", "period")[0]
    yield about("paijmans: period in pure ATP", period, 24.3, "h", 0.3)
    claim, reference = change("paijmans", "amplitude")
    yield about(claim, reference, -40, "%")
    for name, sign in (("rust", -1), ("vanzon", 1)):
        claim, own = change(name, "amplitude")
        yield signed(f"{claim}, less that of paijmans", own.minus(reference), sign, "points")
    for name in CLOCKS:
        yield signed(*change(name, "t_phosphorylation"), 1, "%")
    for name in CLOCKS:
        yield signed(*change(name, "t_dephosphorylation"), 1 if name == "vanzon" else -1, "%")
    for name, stated in zip(CLOCKS, (-15, -15, -60), strict=True):
        yield about(*change(name, "flux"), stated, "%")
    full, half = (_atp_occupancy(results.models["paijmans"], level) for level in LEVELS)
    claim = "paijmans: change of ATP in a CII pocket, with KaiA bound"
    note = f"From {full:.3f} to {half:.3f}."
    yield about(claim, Estimate(100 * (half / full - 1)), -15, "%", note=note)


def _atp_occupancy(model: Model, level: float) -> float:
    model = model.with_parameters(atp_fraction=level)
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
        yield signed(f"{name}: change of t_sequestered", last.minus(first), -1, "h", note)
    low, full = [
        100 * results.at("trace", "vanzon", a)[conventions.SEQUESTERED].max().item()
        for a in (LEAST_FULLY_SEQUESTERED, 1)
    ]
    claim = f"vanzon: most KaiA sequestered, at an ATP fraction of {LEAST_FULLY_SEQUESTERED}"
    note = f"{full:.1f}% in pure ATP."
    yield within(claim, Estimate(low), "above 99 %", (99, math.inf), "%", "none", note)


def _phase_response(results: Results) -> Iterator[Claim]:
    def shift(name: str, sign: int) -> Estimate:
        return _estimate(*largest_shift(results.curves[name], sign)[:2], results.sizes.runs)

    for name, hours in _STATED_SHIFTS.items():
        title = name.replace("_low", " at K = 0.19")
        for what, sign, size in zip(("advance", "delay"), (1, -1), hours, strict=True):
            if size:
                yield about(f"{title}: largest {what}", shift(name, sign), size, "h", _SHIFT_SLACK)
    gap = shift("paijmans", 1).minus(shift("rust_low", 1))
    claim = "paijmans: largest advance, less that of rust at K = 0.19"
    yield within(claim, gap, "a little above 0", (0, _SHIFT_SLACK), "h", "0 to 1")
    note = f"The first onset after the largest advance that advances by under {_DEAD} h."
    for name in CLOCKS:
        start = _dead_zone(results.curves[name], results.sizes.runs)
        yield about(f"{name}: start of the dead zone", start, 12, "h", note=note)


def _dead_zone(curve: xr.Dataset, runs: int) -> Estimate:
    """Its start, and where that would be with every advance at either end of its interval."""
    late = curve.sel(onset=slice(largest_shift(curve, 1)[2], None))
    pairs = zip(late["phase_advance"].values, late["phase_advance_se"].values, strict=True)
    advances = [_estimate(*pair, runs) for pair in pairs]

    def start(shifts: list[float], otherwise: float) -> float:
        return float(next(iter(late["onset"].values[np.less(shifts, _DEAD)]), otherwise))

    earliest, latest = (start([a.interval[end] for a in advances], math.inf) for end in (0, 1))
    return Estimate(start([each.value for each in advances], math.nan), bounds=(earliest, latest))


def _ends(results: Results, name: str, measure: str) -> list[Estimate]:
    """At the first value of the scan, and at the last."""
    values, errors = (results.scans[name][each].values for each in (measure, f"{measure}_se"))
    return [_estimate(values[end], errors[end], results.sizes.claimed_cycles) for end in (0, -1)]


def _estimate(value: float, error: float, samples: int) -> Estimate:
    """From a scan or a response curve, which gives no error where a model is deterministic."""
    return Estimate(value, error, None if math.isnan(error) else samples)


def _cycle_times(results: Results) -> Iterator[Claim]:
    tails, modes = [], []
    for level, run in results.tracked().items():
        cycle, period = run.sel(interval="t_cycle"), run["period"].item()
        peaks = (_mode(cycle), _batched(partial(_second_peak, period), cycle, "density"))
        for turn, peak in enumerate(peaks, 1):
            claim = f"paijmans at {level:g}: peak {turn} of t_cycle, in periods"
            yield about(claim, peak.times(1 / period), turn, "", 0.1)
        tails.append(_batched(partial(_tail, period), cycle, "density"))
        modes.append(_mode(run.sel(interval="t_active")))
    claim = "paijmans: change in the share of cycles beyond 1.5 periods"
    note = f"From {tails[0].value:.0f}% to {tails[1].value:.0f}%."
    yield signed(claim, tails[1].minus(tails[0]), 1, "points", note)
    claim = "paijmans: change of the mode of t_active"
    note = f"From {modes[0].value:.1f} h to {modes[1].value:.1f} h."
    yield within(claim, modes[1].minus(modes[0]), "at most 1 to 2 h", (-2, 2), "h", "± 2", note)


def _hexamer_states(results: Results) -> Iterator[Claim]:
    runs = results.tracked()
    for (level, run), low in zip(runs.items(), (4, 2), strict=True):
        at_peak = run.sel(phase=PEAK_PHASE)
        held = _batched(partial(_percent_with_n_T, [low, low + 1]), at_peak, "occupancy")
        shares = at_peak["occupancy"].sum("n_S_value")
        mode, mean = shares.idxmax().item(), _mean("n_T", shares)
        note = f"The commonest n_T there is {mode:.0f}, and the mean {mean:.1f}."
        which = f"hexamers with n_T of {low} or {low + 1} at the peak of phosphorylation"
        claim = f"paijmans at {level:g}: {which}"
        yield within(claim, held, "most", (50, 100), "%", "above 50", note)
    committed = [run.sel(COMMITTED_SWITCH) for run in runs.values()]
    for name in ("n_T", "n_S"):
        full, half = (_batched(partial(_mean, name), run, "at_last_switch") for run in committed)
        claim = f"paijmans: change of {name} at the switch to inactive"
        when = "at the last switch before six KaiB are bound"
        note = f"From {full.value:.2f} to {half.value:.2f}, {when}."
        yield signed(claim, half.minus(full), -1, "", note)
    notes = ("The paper's text says 50% ATP for both; the first must be 100%.", "")
    for (level, run), stated, note in zip(runs.items(), (40, 10), notes, strict=True):
        with_D = Estimate(math.nan)
        if "N_D_at_sequestration" in run:
            none, error = (run[f"N_D_at_sequestration{end}"].values[0] for end in ("", "_se"))
            with_D = Estimate(1 - none, error, run["sequestrations"].item()).times(100)
        claim = f"paijmans at {level:g}: hexamers with a D subunit at full sequestration"
        yield about(claim, with_D, stated, "%", note=note)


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
    sizes = []
    for name, sign in zip(MINIMAL, (-1, 1), strict=True):
        full, half = (results.at("exact", name, a)["cycle_time_mode"].item() for a in LEVELS)
        sizes.append(abs(half - full))
        claim = f"{name}: change of the cycle time's mode"
        note = f"From {full:.1f} h to {half:.1f} h; exact."
        yield signed(claim, Estimate(half - full), sign, "h", note)
    claim = "fixed_cycle: size of that change, less antagonism's"
    yield signed(claim, Estimate(sizes[1] - sizes[0]), 1, "h")
