"""A comparison in a few sentences: which variant keeps its period best, and which shifts most."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kaimodels.analysis.conventions import NO_RHYTHM
from kaimodels.analysis.prc.resetting import STRONG
from kaimodels.display.tables import cell
from kaimodels.simulation.grid import UNBUILT

# A difference counts from so many of its standard errors, as elsewhere.
_ERRORS = 3
# What ODEs resolve: of a change of period, in per cent; of shifts at some 24 onsets, in periods
_LEAST_CHANGE, _LEAST_SHIFT = 0.01, 0.01
_MOST_NAMED = 3


class _Words(NamedTuple):
    claim: str
    its: str
    alone: str


_ROBUST = _Words("keeps its period best", "it changes by", "the period of {} changes by")
_SHIFTING = _Words("shifts most", "its advances and delays span", "the shifts of {} span")


class _Score(NamedTuple):
    """Less is better."""

    value: float
    error: float
    resolution: float
    name: str
    text: str
    is_saturated: bool = False

    def ties(self, other: "_Score") -> bool:
        if self.is_saturated and other.is_saturated:
            return True
        margin = _ERRORS * math.hypot(self.error, other.error)
        return abs(self.value - other.value) <= max(margin, self.resolution, other.resolution)


def answer_of(
    summary: pd.DataFrame,
    names: Sequence[str],
    gaps: Sequence[tuple[str, str]],
    change: str,
    pulse: str,
    unit: str,
) -> str:
    """`gaps` say why each cannot be ranked, by period and by shift.

    With no words for the `change` or the `pulse`, that ranking is left out.
    """
    rows = list(zip(names, summary.to_dict("records"), gaps, strict=True))
    robust = [_robustness(name, row) for name, row, gap in rows if change and not gap[0]]
    shifting = [_shift(name, row, unit) for name, row, gap in rows if pulse and not gap[1]]
    steadiest, first = _ranking(robust, f"As {change}", _ROBUST)
    freest, second = _ranking(shifting, f"After {pulse}", _SHIFTING)
    sentences = [first, second]
    if len(strong := [each.name for each in shifting if each.is_saturated]) > 1:
        sentences.append(f"In {_listed(strong)} resetting is strong, so shifts span a period.")
    # Only one that is no clock at all is known not to win.
    are_known = all(set(gap) <= {""} or set(gap) <= {NO_RHYTHM, UNBUILT} for gap in gaps)
    if are_known and len(robust) > 1 and len(shifting) > 1:
        both = [name for name in steadiest if name in freest]
        if not both:
            sentences.append("So none is best at both.")
        elif len(steadiest) == len(freest) == 1:
            sentences.append(f"So {both[0]} is best at both.")
    unranked: dict[str, dict[str, list[str]]] = {}
    for name, _, gap in rows:
        ways = {"": gap[0]} if gap[0] == gap[1] else {" by period": gap[0], " by shift": gap[1]}
        for way, reason in ways.items():
            if reason:
                unranked.setdefault(way, {}).setdefault(reason, []).append(name)
    for way, by_reason in sorted(unranked.items()):
        listed = (f"{_listed(own)} ({reason})" for reason, own in by_reason.items())
        sentences.append(f"Not ranked{way}: {'; '.join(listed)}.")
    return " ".join(filter(None, sentences))


def _robustness(name: str, row: dict[Any, Any]) -> _Score:
    change, error = row["period_change"], row["period_change_se"]
    shown = cell(abs(change), error, 3) if abs(change) >= _LEAST_CHANGE or error > 0 else "0"
    sign = "" if shown == "0" else "−" if change < 0 else "+"
    return _Score(abs(change), _known(error, row), _LEAST_CHANGE, name, f"{sign}{shown}%")


def _shift(name: str, row: dict[Any, Any], unit: str) -> _Score:
    span = row["largest_advance"] + row["largest_delay"]
    error = math.hypot(row["largest_advance_se"], row["largest_delay_se"])
    resolution = float(np.nan_to_num(_LEAST_SHIFT * row["period"]))
    text, is_strong = cell(round(span, 6), error, 3) + unit, row.get("resetting") == STRONG
    return _Score(-span, _known(error, row), resolution, name, text, is_strong)


def _known(error: float, row: dict[Any, Any]) -> float:
    """ODEs have none. That of a single stochastic run could be anything."""
    return error if math.isfinite(error) else 0 if math.isnan(row["period_se"]) else math.inf


def _ranking(scores: list[_Score], opening: str, words: _Words) -> tuple[list[str], str]:
    """The leaders, and the sentence."""
    if not (scores := sorted(each for each in scores if math.isfinite(each.value))):
        return [], ""
    best = scores[0]
    leaders = [each for each in scores if each.ties(best)]
    rest = [f"{each.text} in {each.name}" for each in scores if not each.ties(best)]
    if len(scores) == 1:
        found = f"{words.alone.format(best.name)} {best.text}"
    elif len(leaders) == 1:
        found = f"{best.name} {words.claim}: {words.its} {best.text}"
    else:
        doubt = "the errors leave open which" if any(e.error for e in leaders) else "no single one"
        found = f"{doubt} {words.claim}: {_listed([f'{e.text} in {e.name}' for e in leaders])}"
    against = f", against {_listed(rest)}" if rest else ""
    return [each.name for each in leaders], f"{opening}, {found}{against}."


def _listed(items: Sequence[str]) -> str:
    *first, last = (
        items
        if len(items) <= _MOST_NAMED + 1
        else [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED} more"]
    )
    return f"{', '.join(first)} and {last}" if first else last
