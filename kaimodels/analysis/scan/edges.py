"""Where a rhythm dies along a parameter, how it does, and where it starts again on the way back."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import xarray as xr

from kaimodels.analysis.free_running import Clock, FreeRun
from kaimodels.analysis.scan.continuation import Branch, BranchPoint, Continuation, FromStart
from kaimodels.errors import KaimodelsError
from kaimodels.simulation.grid import Grid
from kaimodels.simulation.workers import Workers

EDGE = "edge"
FADES, DROPS, STALLS, PERSISTS, UNKNOWN = "fades", "drops", "stalls", "persists", "cannot tell"
YES, NO = "yes", "no"

# Widths of a bracket, as shares of the value. At a distance d from a Hopf point, settling takes
# of the order of 1/d cycles; from the other ends, only 1/√d. So these two cost about the same.
_COARSE, _FINE = 2.0**-8, 2.0**-14
# The share of a rhythmic sample that is stirred into one at rest, to show if that rest is stable
_NUDGE = 0.01


@dataclass(frozen=True)
class Edge:
    value: float
    """The best estimate. It lies between the next two."""
    last_rhythm: float
    first_without: float
    ending: str
    period: float
    """At `last_rhythm`, as is the amplitude."""
    amplitude: float
    hysteresis: str = UNKNOWN
    restarts: float = math.nan
    """Where rest gives way to the rhythm on the way back, if there is hysteresis."""


EDGE_NAMES = (EDGE, *(f"{EDGE}_{name}" for name in ("model", *(f.name for f in fields(Edge)))))


def edges_of(
    grid: Grid, clocks: Sequence[Clock | KaimodelsError], runs: Sequence[FreeRun], workers: Workers
) -> dict[str, xr.DataArray]:
    """Variables along `edge`: where each lies on the other axes, and the fields of `Edge`."""
    along, values = next(iter(grid.over.items()))
    others = {name: each for name, each in grid.coordinates.items() if name != along}
    numbers = np.moveaxis(np.arange(len(runs)).reshape(grid.shape), 1, -1).reshape(-1, len(values))
    tasks, found_at = [], []
    for place, own in zip(itertools.product(*others.values()), numbers, strict=True):
        points = [BranchPoint(value, runs[i]) for value, i in sorted(zip(values, own, strict=True))]
        for start, ahead in _exits(points):
            clock = next(each for each in (clocks[i] for i in own) if isinstance(each, Clock))
            tasks.append((Branch(clock, along, points), start, ahead))
            found_at.append(place)
    edges = workers.map(_edge, tasks, "Finding edges")
    columns = {
        name: np.array([place[i] for place in found_at], dtype=np.array(each).dtype)
        for i, (name, each) in enumerate(others.items())
    }
    for field in fields(Edge):
        cells = [getattr(edge, field.name) for edge in edges]
        columns[field.name] = np.array(cells, dtype=str if field.type is str else float)
    return {f"{EDGE}_{name}": xr.DataArray(each, dims=EDGE) for name, each in columns.items()}


def _exits(points: list[BranchPoint]) -> Iterator[tuple[BranchPoint, list[BranchPoint]]]:
    """Each end of a rhythmic stretch, with the points beyond it, if any of those has no rhythm."""
    for index, point in enumerate(points):
        for side in (points[:index][::-1], points[index + 1 :]) if point.oscillates else ():
            ahead = list(itertools.takewhile(lambda each: not each.oscillates, side))
            if any(each.oscillates is False for each in ahead):
                yield point, ahead


def _edge(task: tuple[Branch, BranchPoint, list[BranchPoint]]) -> Edge:
    branch, start, ahead = task
    if branch.clock.settings.is_stochastic:
        # Noise blurs the end of a rhythm, so that further runs would only split hairs at random.
        return _between(start, next(each for each in ahead if each.oscillates is False), UNKNOWN)
    branch = _without_memory(branch, start, ahead[0])
    path = Continuation(branch, start, [each.value for each in ahead])
    is_narrow = False
    for precision in (_COARSE, _FINE):
        is_narrow = path.narrow(precision)
        if path.beyond is None:
            if path.last.value == ahead[-1].value:
                return replace(_between(path.last, None, PERSISTS), hysteresis=YES)
            return _between(path.last, None, UNKNOWN)
        if branch.is_whole:
            return _between(path.last, path.beyond, UNKNOWN)
        if (zero := _fading_point(branch, path.last, path.beyond)) is not None:
            return replace(_between(path.last, path.beyond, FADES), value=zero, hysteresis=NO)
    assert path.beyond
    if not is_narrow:
        return _between(path.last, path.beyond, UNKNOWN)
    edge = _between(path.last, path.beyond, _sudden_ending(branch, path.last, path.beyond))
    if isinstance(branch, FromStart):
        return edge
    hysteresis, restarts = _way_back(branch, path.last, path.beyond)
    return replace(edge, hysteresis=hysteresis, restarts=restarts)


def _without_memory(branch: Branch, start: BranchPoint, towards: BranchPoint) -> Branch:
    """A parameter may act only early on, as by deciding how much of an enzyme matures.

    A sample that is changed later then has another cycle than a fresh one, and is no guide.
    """
    if branch.is_whole:
        return branch
    fresh = FromStart(branch.clock, branch.parameter, branch.points)
    near = start.value + _COARSE**0.5 * (towards.value - start.value)
    one, other = (each.trial(start, near) for each in (branch, fresh))
    differs = any(abs(one[each] / other[each] - 1) > _FINE for each in ("period", "amplitude"))
    return fresh if differs else branch


def _between(last: BranchPoint, beyond: BranchPoint | None, ending: str) -> Edge:
    end = beyond.value if beyond else math.nan
    value = _middle(last.value, end) if beyond else math.nan
    return Edge(value, last.value, end, ending, last["period"], last["amplitude"])


def _middle(one: float, other: float) -> float:
    """The middle of a bracket, rounded to the fewest digits that keep it inside."""
    middle, digits = (one + other) / 2, -math.floor(math.log10(abs(other - one)))
    coarse = round(middle, digits - 1)
    return (coarse if abs(coarse - middle) < abs(one - middle) else round(middle, digits)) + 0.0


def _inside(branch: Branch, last: BranchPoint, beyond: BranchPoint, widths: float) -> BranchPoint:
    """The cycle at so many widths of the bracket from its middle."""
    return branch.trial(last, last.value + (widths - 0.5) * (last.value - beyond.value))


def _fading_point(branch: Branch, last: BranchPoint, beyond: BranchPoint) -> float | None:
    """Where the amplitude reaches zero; None if it does not.

    Near a Hopf point its square is linear in the parameter, and so points to an end within the
    bracket. One more width allows for curvature. Before a drop it points far beyond.
    """
    width = beyond.value - last.value
    # A line that is drawn from further away than the value's own scale shows nothing.
    if abs(width) > branch.scale(last.value, beyond.value) * _COARSE**0.5:
        return None
    fall = (_inside(branch, last, beyond, 2.5)["amplitude"] ** 2 - last["amplitude"] ** 2) / 2
    if not 2 * fall > last["amplitude"] ** 2:
        return None
    zero = last.value + width * last["amplitude"] ** 2 / fall
    zero = round(zero, 1 - math.floor(math.log10(abs(width)))) + 0.0
    low, high = sorted([last.value, beyond.value])
    return min(max(zero, low), high)


def _sudden_ending(branch: Branch, last: BranchPoint, beyond: BranchPoint) -> str:
    """Whether the period stays finite, from its gains as the distance d falls fourfold, twice.

    Where two cycles merge it converges as √d, so each gain is half the last. It diverges as −ln d
    at a saddle, with equal gains, and as 1/√d at a saddle-node, where they double.
    """
    near, middle, far = (_inside(branch, last, beyond, each)["period"] for each in (2, 8, 32))
    if math.isnan(near + middle + far):
        return UNKNOWN
    # The period is exact to 10⁻⁶ or so; a gain counts from a hundred times that.
    diverges = middle - far > 1e-4 * far and near - middle > 0.5**0.5 * (middle - far)
    return STALLS if diverges else DROPS


def _way_back(branch: Branch, last: BranchPoint, beyond: BranchPoint) -> tuple[str, float]:
    """Whether rest holds where the cycle exists too, and the value at which it gives way."""
    way = math.copysign(1, last.value - beyond.value)
    first = last.value + way * _COARSE * branch.scale(last.value, beyond.value)
    further = [each.value for each in branch.points if way * (each.value - first) > 0]
    further = further if way > 0 else further[::-1]
    perturbed = _Perturbed(branch.clock, branch.parameter, branch.points, last)
    probe = perturbed.trial(beyond, first)
    if probe.oscillates is not False:
        return NO if probe.oscillates else UNKNOWN, math.nan
    path = Continuation(perturbed, probe, further)
    path.narrow(_COARSE)
    return YES, _middle(path.last.value, path.beyond.value) if path.beyond else math.nan


@dataclass(frozen=True)
class _Perturbed(Branch):
    """A state exactly at rest would stay there, even once that has become unstable."""

    cycle: BranchPoint

    def trial(self, origin: BranchPoint, value: float) -> BranchPoint:
        return super().trial(self.blend(origin, self.cycle, _NUDGE), value)
