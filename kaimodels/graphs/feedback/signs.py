"""The sign of each influence: raise one node, and see how the others' drift changes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kaimodels.graphs.feedback.kinetics import SAMPLES, Kinetics, Speed, Values
from kaimodels.graphs.feedback.scheme import Node
from kaimodels.graphs.feedback.steps import Step
from simulators.arrays import Floats

_NUDGES = np.resize([1e-3, 0.9], SAMPLES)
"""As shares of the room to move. The large one crosses the jumps that a rate may have."""
_ROUNDING = 1e-11
"""Less than this share of the speeds behind it, a change is taken for rounding error."""


@dataclass
class Influence:
    signs: set[int] = field(default_factory=set)
    steps: dict[Step, set[int]] = field(default_factory=dict)
    """Those that carry it, each with the signs of the change in its speed."""
    slope: float = 0.0
    """On a node that follows at once, the steepest seen."""

    @property
    def sign(self) -> int:
        return sum(self.signs)


class _Trial(NamedTuple):
    values: Values
    tag: str | None
    counts: Values
    is_valid: Any
    size: Any


def influences(kinetics: Kinetics, nodes: list[Node]) -> dict[tuple[Node, Node], Influence]:
    steps = kinetics.scheme.steps
    found: dict[tuple[Node, Node], Influence] = {}
    changed = {step: [(n, c) for n in nodes if (c := n.change_by(step))] for step in steps}
    with np.errstate(all="ignore"):
        base = kinetics.speeds(kinetics.values, kinetics.counts)
        for source in nodes:
            own = {target: Influence() for target in nodes}
            for trial in _trials(kinetics, source):
                counts = kinetics.counts | ({trial.tag: trial.counts} if trial.tag else {})
                terms: dict[Node, list[tuple[Step, Floats, Floats, int]]] = {}
                after = kinetics.speeds(trial.values, counts)
                for step, old, new in zip(steps, base, after, strict=True):
                    for target, change in changed[step]:
                        pair = old.supply * old.drive, new.supply * new.drive
                        if target is source:
                            pair = _beyond_turnover(kinetics, source, trial, step, old, new)
                        gain = np.where(trial.is_valid, pair[1] - pair[0], 0)
                        if _signs(gain, size := np.where(gain != 0, abs(pair[0]), 0)):
                            terms.setdefault(target, []).append((step, gain, size, change))
                for target, listed in terms.items():
                    _add(own[target], listed)
                for target in (each for each in nodes if not each.weights and not trial.tag):
                    if target is not source:
                        _add_at_once(own[target], kinetics, target.name, trial)
            found |= {(source, target): each for target, each in own.items() if each.signs}
    return found


def _trials(kinetics: Kinetics, node: Node) -> Iterator[_Trial]:
    """Each move, made in the system as a whole and within each tagged complex."""
    values = kinetics.values
    for move in node.moves:
        size = _NUDGES * np.min([kinetics.leeway(name) for name in move], axis=0)
        size = np.where(size > 0, size, 1e-6 * (np.nanmax(size) or 1))
        moved = {name: values[name] + n * size for name, n in move.items()}
        yield _Trial(values | moved, None, {}, np.ones(SAMPLES, bool), size)
        for tag, counts in kinetics.counts.items():
            if moved := {name: counts[name] + n for name, n in move.items() if name in counts}:
                fits = [(n >= 0) & (n <= kinetics.most[name]) for name, n in moved.items()]
                yield _Trial(values, tag, counts | moved, np.all(fits, axis=0), 1)


def _signs(gain: Floats, size: Floats) -> set[int]:
    return {sign for sign in (1, -1) if np.any((sign * gain > _ROUNDING * size) & (size < np.inf))}


def _add(influence: Influence, terms: list[tuple[Step, Floats, Floats, int]]) -> None:
    total = np.sum([change * gain for _, gain, _, change in terms], axis=0)
    if signs := _signs(total, np.sum([size for _, _, size, _ in terms], axis=0)):
        influence.signs |= signs
        for step, gain, size, _ in terms:
            influence.steps.setdefault(step, set()).update(_signs(gain, size))


def _add_at_once(influence: Influence, kinetics: Kinetics, name: str, trial: _Trial) -> None:
    old = kinetics.values[name]
    gain = kinetics.derived(name, trial.values) - old
    if signs := _signs(gain, abs(old)):
        influence.signs |= signs
        influence.slope = max(influence.slope, np.nanmax(abs(gain) / trial.size))


def _beyond_turnover(
    kinetics: Kinetics, node: Node, trial: _Trial, step: Step, old: Speed, new: Speed
) -> tuple[Any, Any]:
    """A step's speed before and after, as far as a node regulates itself through it.

    That more of a thing is used up faster is no feedback, even where the rate saturates.
    """
    spent = [f for f in step.factors if f.is_spent and node.amounts & {*kinetics.scheme.read_by(f)}]
    before, after = old.supply * old.drive, new.supply * new.drive
    if not spent:
        return before, after
    regulated = before, old.supply * new.drive
    if step.direction.name not in kinetics.rates.varying:
        return regulated
    for factor in spent if trial.tag else ():
        before = before * kinetics.count_of(factor, kinetics.counts[trial.tag or ""])
        after = after * kinetics.count_of(factor, trial.counts)

    def raises(was: Floats, now: Floats) -> bool:
        return 1 in _signs(
            np.where(trial.is_valid, node.change_by(step) * (now - was), 0), abs(was)
        )

    is_turnover = node.change_by(step) < 0 or raises(*regulated)
    return (before, before) if is_turnover and not raises(before, after) else regulated
