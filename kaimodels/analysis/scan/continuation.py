"""Following what ODEs do, a cycle or rest, as a parameter moves in steps, until it ends.

Each trial starts from the state of the last, as if the sample itself were changed. From the model's
own start, a run can miss a cycle that still exists.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from kaimodels.analysis.free_running import UNKNOWN, Clock, FreeRun, settled
from kaimodels.simulation.amounts import initial_amounts
from kaimodels.simulation.state import State
from kaimodels.simulation.together import together

# Where a bracket is split: off centre, since a bifurcation often lies at a round number, where no
# run can tell; and after each trial that could not tell, somewhere else.
_SPLITS = (0.47, 0.2, 0.8)


@dataclass(frozen=True)
class BranchPoint:
    value: float
    run: FreeRun

    @property
    def oscillates(self) -> bool | None:
        """None if the run could not tell."""
        return None if self.run.measures["too_short"] else bool(self.run.measures["oscillates"])

    def __getitem__(self, measure: str) -> float:
        return float(self.run.measures[measure])


@dataclass(frozen=True)
class Branch:
    """A model along one parameter, at the sorted `points` of a scan."""

    clock: Clock
    parameter: str
    points: Sequence[BranchPoint]

    @property
    def is_whole(self) -> bool:
        return self.clock.model.parameters[self.parameter].integer

    def scale(self, one: float, other: float) -> float:
        """What a precision is a share of: the value; near zero, the step of the scan."""
        values = [point.value for point in self.points]
        low = max(each for each in values if each <= min(one, other))
        high = min(each for each in values if each >= max(one, other))
        size = high - low if low <= 0 <= high else min(abs(one), abs(other))
        return min(size, values[-1] - values[0])

    def trial(self, origin: BranchPoint, value: float) -> BranchPoint:
        (run,) = together([self._run(origin, value)])
        return BranchPoint(value, run if isinstance(run, FreeRun) else UNKNOWN)

    def blend(self, point: BranchPoint, other: BranchPoint, share: float) -> BranchPoint:
        """`point`, with a share of its sample replaced by that of `other`."""
        own, added = (self._carried(each, point.value).amounts for each in (point, other))
        amounts = {
            key: (1 - share) * own.get(key, 0) + share * added.get(key, 0)
            for key in {**own, **added}
        }
        return BranchPoint(point.value, replace(point.run, final=State(0.0, amounts)))

    def _at(self, value: float) -> Clock:
        return replace(self.clock, model=self.clock.model.with_parameters({self.parameter: value}))

    async def _run(self, origin: BranchPoint, value: float) -> FreeRun:
        return await settled(self._at(value), None, self._carried(origin, value))

    def _carried(self, origin: BranchPoint, value: float) -> State:
        """The state at `origin`, with the conserved totals that the parameter's new value sets.

        It is diluted no more than needed, and topped up with species as they start. That gives
        every conserved sum its new total, and leaves no amount below zero.
        """
        assert origin.run.final
        old, new = (initial_amounts(self._at(each).model) for each in (origin.value, value))
        kept = min([1.0, *(max(0, new.get(key, 0) / n) for key, n in old.items() if n > 0)])
        amounts: dict[Hashable, float] = {k: kept * n for k, n in origin.run.final.amounts.items()}
        for key in {**old, **new}:
            amounts[key] = amounts.get(key, 0) + (new.get(key, 0) - kept * old.get(key, 0))
        return State(0.0, amounts)


@dataclass(frozen=True)
class FromStart(Branch):
    """Each trial begins at the model's own start."""

    async def _run(self, origin: BranchPoint, value: float) -> FreeRun:
        return await settled(self._at(value), None)


@dataclass
class Continuation:
    """From `last` towards the values `ahead`, for as long as the model behaves as it does there."""

    branch: Branch
    last: BranchPoint
    ahead: list[float]
    """The nearest first."""
    beyond: BranchPoint | None = None
    """The nearest point that certainly behaves otherwise."""
    doubts: int = 0
    """How many trials within a bracket could not tell."""
    _others: dict[float, BranchPoint] = field(default_factory=dict)

    def narrow(self, precision: float) -> bool:
        """Whether the end now lies in a bracket this narrow, as a share of the branch's scale."""
        while self.ahead and self.doubts < len(_SPLITS):
            target = self.ahead[0]
            gap, self.beyond = target - self.last.value, self._others.get(target)
            least = precision * self.branch.scale(self.last.value, target)
            is_close = abs(gap) <= max(least, self.branch.is_whole)
            if self.beyond and not is_close:
                self.ahead.insert(0, self._split(target))
                continue
            # A long step can throw the state off its cycle, so an end counts only from close by.
            point = self.branch.trial(self.last, target)
            if point.oscillates == self.last.oscillates:
                self.last, self.beyond = point, None
                del self.ahead[0]
            elif point.oscillates is not None:
                self.beyond = self._others[target] = point
                if is_close:
                    return True
            elif self.beyond:
                return True
            else:
                del self.ahead[0]
                self.doubts += any(each in self._others for each in self.ahead)
        self.beyond = next((self._others[v] for v in self.ahead if v in self._others), None)
        return False

    def _split(self, target: float) -> float:
        start, share = self.last.value, _SPLITS[self.doubts]
        if start * target > 0:
            value = start * (target / start) ** share
        else:
            value = start + share * (target - start)
        if self.branch.is_whole:
            return float(min(max(round(value), min(start, target) + 1), max(start, target) - 1))
        return value
