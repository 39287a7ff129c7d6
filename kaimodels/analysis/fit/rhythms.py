"""A fit to the rhythms of the data, whatever their phases, with which a search can begin.

Against an oscillation, a curve with the wrong phase scores worse than a flat line, and so a search
of the likelihood tends to end flat. Here each cycle gets a cosinor fit, and what counts is its
level, its amplitude, and how far its phase has moved from earlier cycles: that is, the period.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from kaimodels.analysis.fit.likelihood import Likelihood
from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.oscillation.cosinor import fit_cosinor, phasor_weights
from kaimodels.analysis.oscillation.detection import find_rhythm
from simulators.arrays import Floats, Ints, floats, ints

# Of each series, so many of the longest time courses are searched for a period.
_MOST_TESTED = 24
_MOST_EXPERIMENTS = 6
_SIGNIFICANCE = 0.01
_LEAST_CYCLES = 1.5
# Three samples fix a sinusoid, but only if they are well spread.
_LEAST_SAMPLES, _MOST_NOISE_GAIN = 4, 3.0
_LAGS = (1, 2, 4)
"""In half cycles. A short lag tells a distant period, and a long one a near period."""
_LOST = 0.1
"""A share of the measured amplitude."""


@dataclass(frozen=True)
class Cycles:
    """Windows of one period, half a period apart, in each time course of a rhythmic series."""

    weights: Any
    """Takes the measurements to the phasor of each window, and then its level."""
    samples: Floats
    """How many each window stands for."""
    pairs: Ints
    """Two rows: windows of one time course that lie some of the `_LAGS` apart."""
    rows: Ints
    """The measurements of those time courses."""
    sure: dict[str, Ints]
    """The windows of each time course whose own rhythm is significant, by experiment and series."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Cycles | None":
        """None if the measurements show no rhythm."""
        times, blocks = floats(table["time"]), list[tuple[Ints, np.ndarray]]()
        pairs, samples, rows, sure = [], [], [], dict[str, Ints]()
        for name, own, period, is_sure in _time_courses(table):
            windows = dict(_windows(times[own], period))
            number = {place: len(blocks) + i for i, place in enumerate(windows)}
            if len(windows) > 1:
                blocks += [(own[inside], weights) for inside, weights in windows.values()]
                pairs += [
                    (number[i], number[i + n]) for i in number for n in _LAGS if i + n in number
                ]
                samples += [len(own) / len(windows)] * len(windows)
                rows.append(own)
                sure |= {name: ints(list(number.values()))} if is_sure else {}
        if not sure:
            return None
        columns = np.concatenate([each for each, _ in blocks])
        starts = np.cumsum([0, *(len(each) for each, _ in blocks)])
        both = np.hstack([each for _, each in blocks])
        parts = [
            sparse.csr_array((each, columns, starts), (len(blocks), len(table))) for each in both
        ]
        weights = sparse.csr_array(sparse.vstack(parts))
        return cls(
            weights, floats(samples), ints(pairs).reshape(-1, 2).T, np.concatenate(rows), sure
        )

    def features(self, values: Floats) -> Floats:
        """Of each row. Their squares are on the scale of the values' own."""
        phasors, levels = np.split((self.weights @ values.T).T, 2, axis=1)
        sizes, (early, late) = np.abs(phasors), self.pairs
        between = np.sqrt(sizes[:, early] * sizes[:, late])
        turned = phasors[:, late] * phasors[:, early].conj() / np.where(between > 0, between, 1)
        turned *= np.sqrt(self.samples[early] / 2)
        weights = np.sqrt(self.samples)
        others = np.delete(values, self.rows, axis=1)
        return np.hstack([levels.real * weights, sizes * weights, turned.real, turned.imag, others])

    def lost(self, measured: Floats, predicted: Floats) -> list[str]:
        """The time courses whose last cycle has a rhythm in the data, but hardly as predicted."""
        phasors, names = self.weights @ np.column_stack([measured, predicted]), []
        for name, own in self.sure.items():
            # A trend gives windows half a period apart opposite phasors, and so cancels.
            data, model = np.abs(phasors[own[1:]] + phasors[own[:-1]]).T
            names += [name] if model[-1] < _LOST * min(data[-1], np.median(data)) else []
        return names


class RhythmFit(Problem):
    """The same unknowns, against the features of `Cycles`. Each series counts by its spread."""

    def __init__(self, problem: Problem, cycles: Cycles) -> None:
        # Experiments differ far less in their rhythms than in their phases, so a few will do.
        experiments = problem.measurements["experiment"]
        names = np.unique(experiments[cycles.rows])
        chosen = names[
            np.linspace(0, len(names) - 1, min(len(names), _MOST_EXPERIMENTS)).astype(int)
        ]
        part = problem.part(np.flatnonzero(experiments.isin(chosen)))
        if part and (own := Cycles.of(part.measurements)):
            problem, cycles = part, own
        self._problem, self._cycles = problem, cycles
        self.label, self.free, self.measurements = problem.label, problem.free, problem.measurements
        self.is_stochastic, self.volume, self.rtol = (
            problem.is_stochastic,
            problem.volume,
            problem.rtol,
        )
        self._measured = measured = problem.likelihood.measured
        self._spreads = np.ones(len(measured))
        for rows in (
            *problem.measurements.groupby("series").indices.values(),
            *problem.scaled_rows,
        ):
            self._spreads[rows] = measured[rows].std() or np.abs(measured[rows]).max() or 1.0
        (target,) = cycles.features(measured[None] / self._spreads)
        no = np.zeros(len(target), bool)
        self.likelihood = Likelihood(target, no, no, np.ones(len(target)), ())

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        # The best scale of a curve with the wrong phase is near zero. So the spreads are matched.
        units = [
            (np.clip(1.0, each.low, each.high) or -1.0) if each.kind == "scale" else math.nan
            for each in self.free
        ]
        found = self._problem.evaluate(np.where(np.isnan(points), units, points), rtol, draw)
        predicted = found.predicted.copy()
        for rows in self._problem.scaled_rows:
            own = np.take(predicted, rows, axis=1)
            own -= own.mean(axis=1, keepdims=True)
            spread = own.std(axis=1, keepdims=True)
            own *= self._spreads[rows] / np.where(spread > 0, spread, 1)
            predicted[:, rows] = own + self._measured[rows].mean()
        features = np.ascontiguousarray(self._cycles.features(predicted / self._spreads))
        sigma, residuals, _, cost = self.likelihood.score(self.likelihood.errors(features), rtol)
        return Evaluation(
            points, features, sigma, residuals, -cost, cost, found.failures, found.events
        )

    def grid(self) -> pd.DataFrame:
        return self._problem.grid()

    def curves(self, points: Floats, draw: int = 0) -> Floats:
        return self._problem.curves(points, draw)

    def parameter_values(self, point: Floats) -> dict[str, float]:
        return self._problem.parameter_values(point)


def _time_courses(table: pd.DataFrame) -> Iterator[tuple[str, Ints, float, bool]]:
    """Each with its name, rows and period, and whether that is its own or its series' median."""
    times, measured = floats(table["time"]), floats(table["measured"])
    is_one = table["series"].nunique() == 1
    for series, part in table[np.isfinite(times)].groupby("series"):
        courses = {
            str(n): ints(own.index) for n, own in part.sort_values("time").groupby("experiment")
        }
        periods = {}
        for name in sorted(courses, key=lambda each: -len(courses[each]))[:_MOST_TESTED]:
            if period := _period(times[courses[name]], measured[courses[name]]):
                periods[name] = period
        for name, rows in courses.items() if periods else ():
            period = periods.get(name) or float(np.median(list(periods.values())))
            yield name if is_one else f"{name}: {series}", rows, period, name in periods


def _period(times: Floats, values: Floats) -> float | None:
    """A cosinor needs fewer cycles than `find_rhythm`, but more samples in each, and no trend."""
    if (found := fit_cosinor(times, values)) and found.p_value < _SIGNIFICANCE:
        period = found.measures["period"]
        if np.ptp(times) >= _LEAST_CYCLES * period:
            return period
    wave = find_rhythm(times, values).wave
    return wave.period if wave else None


def _windows(times: Floats, period: float) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray]]]:
    """By place, those that fix a cosinor: their samples, and its `phasor_weights`."""
    turns = (times - times[0]) / period
    for place, middle in enumerate(
        np.linspace(0.5, turns[-1] - 0.5, max(0, round(2 * turns[-1]) - 1))
    ):
        # Where samples are sparse, a window is widened.
        for reach in (0.5, 0.75, 1.0):
            inside = np.abs(turns - middle) <= reach + 1e-9
            if len(np.unique(turns[inside])) >= _LEAST_SAMPLES:
                weights = phasor_weights(turns[inside])
                gain = np.linalg.norm(weights[0]) * math.sqrt(inside.sum()) / 2
                if 1 - 1e-9 <= gain <= _MOST_NOISE_GAIN:
                    yield place, (inside, weights)
                    break
