"""The result of `prc` as flat tables, and in a few readable lines."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, verdicts
from kaimodels.analysis.prc.resetting import STRONG, UNKNOWN, WEAK
from kaimodels.analysis.prc.stimuli import DURATION, TO, Stimuli
from kaimodels.analysis.sweeps import failed
from kaimodels.analysis.timeseries import wrapped
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.grid import FAILURE, MODEL
from kaimodels.simulation.points import (
    dimensions_of,
    failure_note,
    headings_of,
    name_of,
    points,
    text_of,
    varied,
)
from kaimodels.simulation.provenance import arguments_of, seed_note
from simulators.arrays import Floats

FUNCTION, LASTING, OFF_CYCLE = "prc", "lasting_advance", "off_cycle"
BY_VARIANT = ("oscillates", "period", DURATION, "too_short")
BY_CURVE = ("resetting", "period_after")
# An hour of a day, as a share of the period
LARGE = 1 / 24
# More curves than this are summed up in a row each.
_MOST_COLUMNS, _MOST_NOTES = 6, 6


def stimuli_of(result: xr.Dataset) -> Stimuli:
    given = arguments_of(result)
    return Stimuli(given[TO] or {}, given.get("add", {}), given[DURATION])


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    outer, stimuli = dimensions_of(result), stimuli_of(result)

    def lacks(variable: xr.DataArray, dimension: str) -> bool:
        if variable.name in (*BY_VARIANT, *stimuli.columns):
            return dimension in outer
        return dimension != "onset" or variable.name not in BY_CURVE

    return expanded(result, [*outer, *stimuli.dimensions, "onset"], lacks)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    frame = flat(result if result.sizes["onset"] else result.reindex(onset=[float("nan")]))
    # Clocks have onsets of their own; one with no rhythm keeps a row that says so.
    is_first = ~frame.duplicated([*dimensions_of(result), *stimuli_of(result).dimensions])
    unmeasured = ~frame["oscillates"] & (is_first | bool(arguments_of(result)["onsets"]))
    has_failed = frame["oscillates"] & (frame.get(FAILURE, "") != "")
    is_measured = frame[[n for n in ("phase_advance", LASTING) if n in frame]].notna().any(axis=1)
    return {FUNCTION: frame[is_measured | frame.get(OFF_CYCLE, False) | unmeasured | has_failed]}


def curve_dimensions(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["phase_advance"].dims if name != "onset"]


def telling(result: xr.Dataset) -> list[str]:
    """The dimensions by which its curves are named."""
    return [MODEL, *varied(result, curve_dimensions(result)[1:])]


def meanings(result: xr.Dataset) -> dict[str, str]:
    """What a reader calls the columns of the stimulus."""
    columns = stimuli_of(result).columns
    return {c: f"{kind} {name}" for c, (kind, name) in columns.items()}


def stimulus_in_words(result: xr.Dataset, unit: str = "") -> str:
    """Such as "a pulse of atp_fraction = 0.4 for 6 h". What differs between curves is left out."""
    stimuli, pulsed, added = stimuli_of(result), list[str](), list[str]()
    for column, (kind, name) in stimuli.columns.items():
        values = np.unique(result[column] if column in result.variables else stimuli.values[column])
        value = cell(values.item()) if len(values) == 1 else ""
        if kind == TO:
            pulsed.append(f"{name} = {value}" if value else name)
        else:
            added.append(f"{value} {name}".strip())
    durations = [each for each in np.unique(result[DURATION]) if not math.isnan(each)]
    words = [f"an addition of {' and '.join(added)}"] if added else []
    if pulsed:
        kind = "step" if durations == [math.inf] else "pulse"
        is_said = kind == "pulse" and durations and not varied(result, [DURATION])
        length = f" for {' or '.join(map(cell, durations))}{unit}" if is_said else ""
        words.insert(0, f"a {kind} of {' and '.join(pulsed)}{length}")
    return " with ".join(words)


def off_cycle(curve: xr.Dataset) -> Floats:
    """Of one model: the onsets after which its ODEs do not return. Stored results may not say."""
    return curve["onset"].values[curve[OFF_CYCLE].values] if OFF_CYCLE in curve else np.zeros(0)


def resetting_of(curve: xr.Dataset) -> str:
    """Stored results may not say."""
    return str(curve["resetting"].item()) if "resetting" in curve else ""


def differences(curve: xr.Dataset) -> Floats:
    """Of one model: the lasting advance less the early one, round the shorter way."""
    period = curve["period"].item()
    lasting = curve.get(LASTING, curve["phase_advance"] * np.nan)  # Stored results may lack it.
    return period * wrapped((lasting - curve["phase_advance"]).values / period)


def transient_notes(result: xr.Dataset) -> list[str]:
    """What to say of ODEs whose early shifts mislead."""
    names = telling(result)
    found = (
        _transient_note(each, name_of(each, names))
        for each in points(result, curve_dimensions(result))
    )
    notes = list(itertools.islice(filter(None, found), _MOST_NOTES + 1))
    more = (
        [f"More curves are like these; see {LASTING} and {OFF_CYCLE}."]
        if notes[_MOST_NOTES:]
        else []
    )
    return notes[:_MOST_NOTES] + more


def _transient_note(curve: xr.Dataset, name: str) -> str:
    gaps, notes = np.abs(differences(curve)), []
    what = "pulse" if 0 < curve[DURATION].item() < math.inf else "stimulus"
    if (is_large := gaps > LARGE * curve["period"].item()).any():
        worst = curve.isel(onset=np.nanargmax(gaps))
        early, lasting = (cell(worst[n].item(), digits=3) for n in ("phase_advance", LASTING))
        notes.append(
            f"{name} is not yet back on its cycle where phase_advance is read, at "
            f"{is_large.sum()} of {curve['phase_advance'].count().item()} onsets. At onset "
            f"{worst['onset'].item():g} that is {early}, and {LASTING} is {lasting}."
        )
    if has_died(curve):
        notes.append(f"{name} has {NO_RHYTHM} after the {what}, and so no phase.")
    elif len(onsets := off_cycle(curve)):
        notes.append(
            f"{name} is not seen to return to its cycle after the {what} at onset "
            f"{', '.join(map(cell, onsets))}, so it has no {LASTING} there."
        )
    return " ".join(notes)


def has_died(curve: xr.Dataset) -> bool:
    return bool(
        len(off_cycle(curve)) and "period_after" in curve and curve["period_after"].isnull()
    )


def largest_shift(curve: xr.Dataset, sign: int) -> tuple[float, float, float]:
    """The largest advance (+1) or delay (−1) of one curve: its size, standard error and onset."""
    shifts = sign * curve["phase_advance"].values
    if np.isnan(shifts).all():
        return math.nan, math.nan, math.nan
    place = np.nanargmax(shifts)
    error, onset = curve["phase_advance_se"].values[place], curve["onset"].values[place]
    return max(0.0, shifts[place]), error, onset


def summary(result: xr.Dataset) -> list[Table]:
    curves = list(points(result.assign(verdict=verdicts(result)), curve_dimensions(result)))
    title = f"Phase advance after {stimulus_in_words(result)}"
    notes = [*transient_notes(result), failure_note(result)]
    notes.append(seed_note(result, bool(result["phase_advance_se"].count())))
    tables = [_by_curve(result, curves)]
    if len(curves) <= _MOST_COLUMNS:
        tables.insert(0, _by_onset(result, curves))
    else:
        title += "; -o saves every onset"
    note = " ".join(filter(None, [tables[0].note, *notes]))
    return [replace(tables[0], title=title, note=note), *tables[1:]]


def _by_onset(result: xr.Dataset, curves: list[xr.Dataset]) -> Table:
    columns, names, note = [("onset", list(map(cell, result["onset"].values)))], telling(result), ""
    for curve in curves:
        advances = zip(curve["phase_advance"].values, curve["phase_advance_se"].values, strict=True)
        cells = [cell(value.round(6), error, 3) for value, error in advances]
        lost = failed(curve, "phase_advance").values
        columns.append((name_of(curve, names), np.where(lost, FAILED, cells).tolist()))
        if LASTING in curve and curve[LASTING].count():
            columns.append(("lasting", [cell(e, digits=3) for e in curve[LASTING].values.round(3)]))
            note = "'lasting' is the shift once the ODEs are back on their cycle."
    headings, cells_by_column = zip(*columns, strict=True)
    return Table("", headings, list(zip(*cells_by_column, strict=True)), note)


def _by_curve(result: xr.Dataset, curves: list[xr.Dataset]) -> Table:
    names, rows = [*headings_of(result), *stimuli_of(result).dimensions], []
    for curve in curves:
        period, after = curve["period"].item(), curve.get("period_after", curve["period"]).item()
        rows.append(
            [
                *(text_of(curve[name].item()) for name in names),
                curve["verdict"].item() or cell(period),
                NO_RHYTHM if has_died(curve) else cell(after) if after != period else "",
                *(cell(*largest_shift(curve, sign)[:2], 3) for sign in (1, -1)),
                resetting_of(curve),
                ""
                if curve["verdict"].item()
                else cell(failed(curve, "phase_advance").sum().item() or math.nan),
            ]
        )
    measures = (
        "period",
        "period after",
        "largest advance",
        "largest delay",
        "resetting",
        "onsets that failed",
    )
    note = " ".join(_changes_of_type(result))
    return Table("", (*(meanings(result).get(n, n) for n in names), *measures), rows, note)


def _changes_of_type(result: xr.Dataset) -> list[str]:
    """Along the strength of the stimulus, or else along its duration."""
    if "resetting" not in result:
        return []
    notes, names = [], telling(result)
    for along in varied(result, list(stimuli_of(result).dimensions))[:1]:
        others = [name for name in curve_dimensions(result) if name != along]
        said = stimuli_of(result).columns.get(along, (along, along))[1]
        for line in points(result.sortby(along), others):
            known = [
                p
                for p in zip(line[along].values, line["resetting"].values, strict=True)
                if p[1] in (WEAK, STRONG)
            ]
            for one, other in itertools.pairwise(known):
                if one[1] != other[1]:
                    weak, strong = (one, other) if one[1] == WEAK else (other, one)
                    notes.append(
                        f"In {name_of(line, [n for n in names if n != along])}, resetting turns "
                        f"from weak to strong between {said} = {weak[0]:g} and {strong[0]:g}."
                    )
    if (result["resetting"] == UNKNOWN).any():
        notes.append(
            "To tell weak from strong takes onsets all round the cycle, a return to the cycle "
            "after each, and of a stochastic model more onsets or runs where the curve is steep."
        )
    return notes
