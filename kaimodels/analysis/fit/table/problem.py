"""A model against a table: its predictions, with their scales and offsets, and their likelihood."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.likelihood import LEAST_FREEDOM, Group, Likelihood, size_of
from kaimodels.analysis.fit.problem import CURVE_STEPS, Evaluation, Free, Nights, Problem, quietly
from kaimodels.analysis.fit.runner import Prediction, Runner, Values, array_formula
from kaimodels.analysis.fit.table.design import Design, given_name
from kaimodels.analysis.fit.table.readouts import Readout
from kaimodels.model.formulas import names_in
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings
from simulators.arrays import Floats, Ints, floats, ints

_DOSE_STEPS = 48


class _Predictor:
    """Of the rows of a table with `experiment`, `series`, `time` and `dose`."""

    def __init__(
        self, design: Design, readouts: Sequence[Readout], wanted: pd.DataFrame, is_stochastic: bool
    ) -> None:
        runs = wanted.groupby(["experiment", "dose"], dropna=False, sort=False).ngroup()
        keys, rows_of = wanted[["experiment", "dose"]].to_numpy(), runs.groupby(runs).indices
        samples = [(design.experiment(*keys[rows[0]]), ints(rows)) for rows in rows_of.values()]
        self._series = [
            (design.formulas[str(name)], rows)
            for name, rows in wanted.groupby("series").indices.items()
        ]
        read = {name for formula, _ in self._series for name in names_in(formula)}
        names = sorted(read & design.model.components.keys())
        times = wanted["time"].to_numpy() * design.time_factor
        self._runner = Runner.of(samples, times, names, is_stochastic=is_stochastic)
        rows_of = wanted.groupby(["experiment", "series"]).indices
        found = {e: _joined(rows_of, [(n, e.series) for n in e.experiments]) for e in readouts}
        self.rows = {each: rows for each, rows in found.items() if len(rows)}

    def predict(self, values: Values, sets: int, settings: Settings) -> tuple[Floats, Prediction]:
        found = self._runner.predict(values, sets, settings)
        predicted = np.empty((sets, self._runner.size))
        for formula, rows in self._series:
            function = array_formula(formula)
            own = {
                name: found.values[name][:, rows] if name in found.values else values[name][:, None]
                for name in function.names
            }
            predicted[:, rows] = function(own, 0.0)
        return predicted, found


class TableProblem(Problem):
    moderates_sigmas = True

    def __init__(
        self,
        label: str,
        design: Design,
        settings: Settings,
        runs: int,
        unknowns: Sequence[tuple[Free, Sequence[str]]],
        readouts: Sequence[Readout],
        measurements: pd.DataFrame,
        held_out: pd.DataFrame,
    ) -> None:
        """`unknowns` are the parameters and incubations, each with the experiments it bears on.

        A prediction is the mean of `runs`. The tables of measurements have `is_log` and `sigma`.
        """
        self.label, self.is_stochastic = label, settings.is_stochastic
        self.volume = settings.volume if self.is_stochastic else None
        self.rtol = DEFAULT_RTOL if self.is_stochastic else settings.rtol
        self.design, self._settings, self.runs = design, settings, runs
        self._unknowns, self._readouts, self._held_out = unknowns, readouts, held_out
        self._known = {each.name: each.low for each in design.incubations if each.low == each.high}
        self._least_sizes: dict[str, float] = {}
        self._take(measurements)
        self.free = self._find_free()
        if any(each.is_small for each in self.likelihood.groups):
            self._least_sizes = self._sizes_as_given()
            self._take(measurements)
        self.description = _description(measurements, self.likelihood)

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        points, likelihood = points.copy(), self.likelihood
        values = self._by_name(points)
        predicted, failures, events = self._predict(
            self._predictor, values, len(points), rtol, draw
        )
        self._scale(predicted, self._predictor, values, rtol)
        errors = likelihood.errors(predicted)
        for index in np.flatnonzero(~np.isfinite(errors).all(axis=1)):
            failures[index] = failures[index] or self._why_no_error(predicted[index], errors[index])
            predicted[index] = errors[index] = math.nan
        sigma = np.tile(likelihood.sigma, (len(points), 1))
        for group in likelihood.groups:
            sigma[:, group.rows] = values[group.name][:, None]
        sigma, residuals, terms, cost = likelihood.score(errors, rtol, sigma)
        for group in likelihood.groups:
            values[group.name][:] = sigma[:, group.rows[0]]
        total = terms.sum(axis=1)
        return Evaluation(points, predicted, sigma, residuals, total, cost, failures, events)

    def grid(self) -> pd.DataFrame:
        return self._grid[0]

    def curves(self, points: Floats, draw: int = 0) -> Floats:
        values, (_, predictor) = self._by_name(points), self._grid
        curves = self._predict(predictor, values, len(points), self.rtol, draw)[0]
        self._scale(curves, predictor, values)
        return curves

    def as_given(self, readout: Readout) -> Floats:
        """A rough prediction of its values, fitted or held out, before any scale."""
        table = pd.concat([self.measurements, self._held_out])
        is_own = table["experiment"].isin(readout.experiments) & (table["series"] == readout.series)
        predictor = _Predictor(self.design, (), table[is_own].reset_index(), self.is_stochastic)
        given = self._known | {each.name: each.start for each, _ in self._unknowns}
        values = {name: floats([value]) for name, value in given.items()}
        return self._predict(predictor, values, 1, 1e-4, 0)[0]

    def parameter_values(self, point: Floats) -> dict[str, float]:
        model, values = self.design.model, self._by_name(point[None])
        found = dict(model.changes) | {name: float(each[0]) for name, each in values.items()}
        declared = {name: each.value for name, each in self.design.parameters.items()}
        found |= self.design.common_values(declared | found)
        return {name: found[name] for name in self.design.common_model.values if name in found}

    def nights(self) -> Nights:
        return self.design.nights()

    def part(self, rows: Ints) -> Problem:
        part = copy(self)
        part._take(self.measurements.iloc[rows])
        return part

    def at_volume(self, volume: float) -> Problem:
        other = copy(self)
        other.volume, other._settings = volume, replace(self._settings, volume=volume)
        return other

    def held_out(self, point: Floats) -> Problem | None:
        if self._held_out.empty:
            return None
        found, rest = zip(self.free, point.tolist(), strict=True), copy(self)
        rest._known = self._known | {e.name: value for e, value in found if e.kind != "sigma"}
        rest._take(self._held_out)
        rest.free = rest._find_free()
        return rest

    def with_held_out(self, values: dict[str, float]) -> Problem:
        both = copy(self)
        both._known = self._known | values
        both._take(pd.concat([self.measurements, self._held_out]))
        return both

    def _take(self, measurements: pd.DataFrame) -> None:
        self.measurements = table = measurements.reset_index(drop=True)
        vars(self).pop("_grid", None)
        self._predictor = _Predictor(self.design, self._readouts, table, self.is_stochastic)
        self.scaled_rows = [
            rows for e, rows in self._predictor.rows.items() if "scale" in e.unknowns
        ]
        measured, sigma = floats(table["measured"]), floats(table["sigma"])
        is_log, groups = table["is_log"].to_numpy(bool), []
        searched = [set(own) for each, own in self._unknowns if each.name not in self._known]
        shares = []  # Of each read-out with error bars: their mean square, over its squared size
        for readout, rows in self._predictor.rows.items():
            size = size_of(measured[rows], is_log[rows[0]], "offset" in readout.unknowns)
            bars, rows = sigma[rows][~np.isnan(sigma[rows])], rows[np.isnan(sigma[rows])]
            typical = float(np.mean(bars**2)) if len(bars) else math.nan
            shares += [typical / size**2] if len(bars) else []
            if len(rows):
                own = set(table["experiment"].to_numpy()[rows])
                spent = len(readout.unknowns) + sum(not own.isdisjoint(each) for each in searched)
                is_small = len(rows) - spent < LEAST_FREEDOM and len(rows) < len(table)
                if is_small and not (readout.is_scaled or is_log[rows[0]]):
                    size = max(size, self._least_sizes.get(readout.series, 0.0))
                name = f"sigma {readout.name}"
                groups.append(Group(name, rows, size, is_small=is_small, typical=typical))
        if shares and all(each.is_small for each in groups):
            groups = [
                replace(e, typical=np.nan_to_num(e.typical, nan=np.median(shares) * e.size**2))
                for e in groups
            ]
        self.likelihood = Likelihood(measured, is_log, np.zeros_like(is_log), sigma, groups)

    def _sizes_as_given(self) -> dict[str, float]:
        """Of each series' curves. A few values near zero would pass for very precise ones."""
        (curves,) = quietly(self.curves, floats([[each.start for each in self.free]]))
        squares = pd.Series(curves**2).groupby(self.grid()["series"]).mean().dropna()
        return {str(name): math.sqrt(each) for name, each in squares.items() if each < math.inf}

    def _find_free(self) -> tuple[Free, ...]:
        names = set(self.measurements["experiment"])
        free = [each for each, own in self._unknowns if not names.isdisjoint(own)]
        units, groups = dict(self.design.data.given.attrs["units"]), self.likelihood.groups
        for readout, rows in self._predictor.rows.items():
            unit, measured = units.get(readout.series, ""), self.likelihood.measured[rows]
            for kind, bounds in readout.unknowns.items():
                own = Free(f"{kind} {readout.name}", *bounds, math.nan, "scale", True)
                offset = replace(own, kind="offset", unit=unit, size=size_of(measured, False, True))
                free.append(offset if kind == "offset" else own)
            if (name := f"sigma {readout.name}") in (each.name for each in groups):
                unit = "ln" if self.likelihood.is_log[rows[0]] else unit
                free.append(Free(name, 0.0, math.inf, math.nan, "sigma", True, unit))
        return tuple(each for each in free if each.name not in self._known)

    @cached_property
    def _grid(self) -> tuple[pd.DataFrame, _Predictor]:
        keys, begins = ["experiment", "series", "dose_name"], self.design.data.begins
        whole = {name for name, each in self.design.parameters.items() if each.integer}
        times, doses = floats(self.measurements["time"]), floats(self.measurements["dose"])
        panels, parts = [], []
        for key, rows in self.measurements.groupby(keys, sort=False).indices.items():
            experiment, _, dose_name = key
            if dose_name:
                own = np.unique(doses[rows])
                own = own if dose_name in whole else _between(own)
                parts.append([np.full(len(own), times[rows[0]]), own])
            elif len(finite := times[rows][np.isfinite(times[rows])]):
                own = np.linspace(begins[experiment], finite.max(), CURVE_STEPS)
                # On a log scale, much may happen before the first of those.
                own = np.union1d(own, finite) if self.likelihood.is_log[rows[0]] else own
                parts.append([own, np.full(len(own), math.nan)])
            else:
                continue
            panels.append(key)
        table = pd.DataFrame(panels, columns=keys)
        table = table.loc[table.index.repeat([len(each[0]) for each in parts])]
        time, dose = np.hstack([np.empty((2, 0)), *parts])
        table = table.reset_index(drop=True).assign(time=time, dose=dose)
        return table, _Predictor(self.design, self._readouts, table, self.is_stochastic)

    def _predict(
        self, predictor: _Predictor, values: Values, sets: int, rtol: float, draw: int
    ) -> tuple[Floats, list[str | None], Floats]:
        # Scales and sigmas stay out, or they would have a say in the choice of random numbers.
        given = {each.name: values[each.name] for each, _ in self._unknowns if each.name in values}
        given |= {e.name: values[e.name] for e in self.design.incubations if e.name in values}
        if self.design.edits or self.design.incubations:
            own = ((name, each.value) for name, each in self.design.parameters.items())
            given |= {given_name(n): given.get(n, np.full(sets, value)) for n, value in own}
        settings = replace(self._settings, rtol=rtol)
        total, found = predictor.predict(given, sets, settings.branch(draw, 0))
        for replicate in range(1, self.runs):
            predicted, more = predictor.predict(given, sets, settings.branch(draw, replicate))
            total, found.events = total + predicted, found.events + more.events
            found.note(more.failures, "")
        total[np.array(found.failures, bool)] = math.nan
        return total / self.runs, found.failures, found.events

    def _scale(
        self, predicted: Floats, predictor: _Predictor, values: Values, rtol: float | None = None
    ) -> None:
        """In place. With an `rtol`, the scales and offsets that are NaN are first solved for."""
        for readout, rows in predictor.rows.items():
            if not readout.is_scaled:
                continue
            own = np.take(predicted, rows, axis=1)
            scale, offset = (
                values.get(f"{kind} {readout.name}", np.full(len(own), low))
                for kind, (low, _) in (("scale", readout.scale), ("offset", readout.offset))
            )
            if rtol is not None:
                measured, sigma = self.likelihood.measured[rows], self.likelihood.sigma[rows]
                # Where only some have error bars, the others are taken to be like them.
                weights = (
                    np.nan_to_num(sigma, nan=np.nan_to_num(np.fmax.reduce(sigma), nan=1)) ** -2
                )
                weights /= weights.sum()
                if self.likelihood.is_log[rows[0]]:
                    best = np.exp(np.sum(np.log(measured / own) * weights, axis=1))
                    scale[:] = np.where(np.isnan(scale), np.clip(best, *readout.scale), scale)
                else:
                    scale[:], offset[:] = readout.best(
                        own, measured, weights, (scale, offset), rtol
                    )
            predicted[:, rows] = scale[:, None] * own + offset[:, None]

    def _why_no_error(self, predicted: Floats, errors: Floats) -> str:
        row = int(np.argmin(np.isfinite(errors)))
        experiment, series, time = self.measurements.loc[row, ["experiment", "series", "time"]]
        if not self.likelihood.is_log[row]:
            return f"{series} is {predicted[row]:g} in {experiment} at time {time:g}."
        return (
            f"{series} is not above zero at some time in {experiment}, so it has no log. Leave out "
            "a sample at the start, if the model has none of it then."
        )

    def _by_name(self, points: Floats) -> Values:
        """Those that are free are views of the columns."""
        known = {name: np.full(len(points), value) for name, value in self._known.items()}
        return known | {each.name: points[:, index] for index, each in enumerate(self.free)}


def _description(measurements: pd.DataFrame, likelihood: Likelihood) -> str:
    def series(rows: np.ndarray) -> str:
        return ", ".join(measurements["series"][rows].unique())

    is_known, parts = ~np.isnan(likelihood.sigma), ["Errors are independent and normal"]
    parts += [f"on a log scale for {series(likelihood.is_log)}"] if likelihood.is_log.any() else []
    parts += [f"with known sizes for {series(is_known)}"] if is_known.any() else []
    if likelihood.groups:
        each = "each other series" if is_known.any() else "each series"
        parts.append(
            f"with a sigma for {each} that is estimated from the residuals and counted in k"
        )
    return ", ".join(parts) + "."


def _between(doses: Floats) -> Floats:
    """Those, and more between them, in equal ratios where they are above zero."""
    steps = max(1, _DOSE_STEPS // len(doses))
    gaps = [
        (np.geomspace if low > 0 else np.linspace)(low, high, steps, endpoint=False)
        for low, high in pairwise(doses)
    ]
    return np.concatenate([*gaps, doses[-1:]])


def _joined(rows_of: Mapping[Any, Ints], keys: Iterable[object]) -> Ints:
    """The rows of these groups, in order."""
    return np.sort(np.concatenate([ints([]), *(rows_of[key] for key in {*keys} if key in rows_of)]))
