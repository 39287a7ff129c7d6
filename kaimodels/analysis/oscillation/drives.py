"""Formulas that depend on time: how long they hold surprises, and what their true period is."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model
from kaimodels.model.formulas import TIME, local_calls, names_in
from simulators.arrays import Floats
from simulators.printing import vectorised
from simulators.unevaluated import parts_of

_TIMES = np.geomspace(1e-9, 1e13, 2000)
# What still turns in the last tenth of these times, a hundredfold stretch, turns for ever.
_LAST = 9 * len(_TIMES) // 10
_STRONG = 0.01


def last_change(model: Model) -> float:
    """A time after which the rates switch, rise or fall no more, except over and over.

    A formula changes its ways where what depends on time overtakes what does not, in a sum or a
    comparison: as in ``time > 1000``, ``1 + exp(50 - time)`` or ``K**4 + time**4``.
    """
    latest = 0.0
    for lead in _leads(model.structure)(p=model.value_array, t=_TIMES):
        turns = np.flatnonzero(np.diff(np.broadcast_to(lead, _TIMES.shape) > 0))
        if len(turns) and turns[-1] < _LAST:
            latest = max(latest, float(_TIMES[turns[-1] + 1]))
    return latest


def repeats_within(cycle: Floats) -> int:
    """How many times the rows, sampled over one period, seem to repeat in it."""
    spectra = np.abs(np.fft.rfft(cycle))[:, 1:]
    is_strong = (spectra > _STRONG * spectra.max(axis=1, keepdims=True)).any(axis=0)
    return math.gcd(*(np.flatnonzero(is_strong) + 1).tolist())


@lru_cache(maxsize=32)
def _leads(model: Model) -> Callable[..., list[Any]]:
    leads, observables = [], set(model.observables)
    for direction in model.directions.values():
        for part in parts_of([model.expand(each) for each in direction.rate_inputs]):
            if not (part.is_Add or isinstance(part, Relational)) or TIME not in part.free_symbols:
                continue
            terms = [t for t in part.args if not (names_in(t) & observables or local_calls(t))]
            timed, steady = (
                sympy.Add(*(each for each in terms if (TIME in each.free_symbols) == is_timed))
                for is_timed in (True, False)
            )
            sizes = [sympy.Abs(each, evaluate=False) for each in (timed, steady)]
            leads.append(compiled(model).numbering.numbered(sizes[0] - sizes[1], direction.rule))
    return vectorised(leads)
