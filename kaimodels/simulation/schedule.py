"""The samples and segments of a run, in a form that serves any values of its parameters."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model
from kaimodels.simulation.protocol import Dilute
from kaimodels.simulation.segments import Segment
from simulators.arrays import Floats, floats
from simulators.engine import Progress, Sampling


def diluted(model: Model, values: Floats, dilution: float | Floats) -> Floats:
    """The values of the parameters, for a start from states that were diluted."""
    if np.equal(dilution, 1).all():
        return values
    is_amount = np.isin(list(model.values), model.amount_parameters)
    return values * np.where(is_amount, np.asarray(dilution)[..., None], 1)


class Schedule:
    """`values` are those of the model's parameters: one set, or a row for each of many.

    With one segment, `times` may have a row for each set too.
    """

    def __init__(
        self, model: Model, times: Floats, segments: Sequence[Segment], counted: Sequence[str]
    ) -> None:
        self.model, self.times, self.segments, self.counted = model, times, segments, counted
        cuts = np.searchsorted(times, [each.start for each in segments[1:]]) if segments[1:] else ()
        self.samples = [range(*each) for each in pairwise([0, *cuts, times.shape[-1]])]
        changed = list(segments[0].changes)
        self._changed = list(map(list(model.values).index, changed))
        # Segments by changed parameters: each is its share of the own value, plus what is held.
        self._shares = floats([[each.shares.get(name, 0) for name in changed] for each in segments])
        self._held = floats(
            [[0 if n in each.shares else each.changes[n] for n in changed] for each in segments]
        )

    def sampling(self, progress: Progress = None) -> Sampling:
        directions = list(self.model.structure.directions) if self.counted else []
        return Sampling(self.times, list(map(directions.index, self.counted)), progress)

    def left_at(self, time: float) -> float:
        """The share that the dilutions before a time leave."""
        reached = [self.segments[0], *(each for each in self.segments[1:] if each.start < time)]
        amount_changes = (each for segment in reached for each in segment.amount_changes)
        return 1 / math.prod(each.fold for each in amount_changes if isinstance(each, Dilute))

    def parameters(self, values: Floats) -> Floats:
        """Those in force: a row for each segment, of each set."""
        rows = np.repeat(values[..., None, :], len(self.segments), axis=-2)
        if self._changed:
            rows[..., self._changed] = rows[..., self._changed] * self._shares + self._held
        return rows

    def series(
        self, values: Floats, columns: Floats
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The outputs and observables, and the firings. An engine's `columns` have time last."""
        forms = compiled(self.model)
        own: list[Any] = list(values if values.ndim == 1 else values.T[:, :, None])
        lengths = list(map(len, self.samples))
        for place, index in enumerate(self._changed):
            in_force = own[index] * self._shares[:, place] + self._held[:, place]
            own[index] = np.repeat(in_force, lengths, axis=-1)
        outputs = forms.evaluate_outputs(p=own, o=columns, t=self.times)
        series, shape = dict[str, Floats](), columns.shape[1:]
        for name, each in zip(forms.outputs, outputs, strict=True):
            is_new = np.shape(each) == shape and each.base is None and each.dtype == float
            is_new = is_new and not any(each is other for other in (self.times, *series.values()))
            series[name] = each if is_new else each + np.zeros(shape)
        series.update(zip(self.model.observables, columns, strict=False))
        counts = columns[len(columns) - len(self.counted) :]
        return series, dict(zip(self.counted, counts, strict=True))
