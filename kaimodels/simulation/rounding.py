"""From real amounts to whole molecules, keeping the total of every monomer."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from kaimodels.compiler.compiled import Compiled
from kaimodels.errors import InputError
from kaimodels.simulation.amounts import Mixture
from simulators.arrays import Floats, Ints, floats, ints
from simulators.native.memory import int_zeros
from simulators.sitegraph import codes

MAX_MOLECULES = 2.0**53
_NOTABLE_LOSS = 0.05
# To round small complexes is the point; to round an aggregate away is a loss.
_LARGE_COMPLEX = 50
_MOST_GROUPS_ADJUSTED = 200
_MOST_NODES = 1000


class Rounder:
    """Rounds all that one run is given, and keeps account of what that costs."""

    def __init__(self, forms: Compiled, scale: float, generator: np.random.Generator) -> None:
        self._forms, self._scale, self._generator = forms, scale, generator
        self._asked: dict[tuple[int, ...], float] = defaultdict(float)
        self._losses: list[tuple[str, float, float]] = []

    def drawn(self, mixtures: Iterable[Mixture]) -> dict[Hashable, float]:
        """Each amount is rounded by itself, and its molecules are drawn from its chances."""
        counts: dict[Hashable, float] = defaultdict(float)
        for amount, chances in mixtures:
            for key, count in self._draw(round(self._molecules(amount)), chances):
                counts[key] += count
        return counts

    def to_add(self, mixture: Mixture) -> Mixture:
        """What rounding takes from one addition goes to the next of the same molecules."""
        amount, chances = mixture
        makeup = _makeup(self._forms, next(iter(chances)))
        before = round(self._asked[makeup])
        self._asked[makeup] += self._molecules(amount)
        return (round(self._asked[makeup]) - before) / self._scale, chances

    def note_level(self, species: str, amount: float) -> None:
        molecules = self._molecules(amount)
        self._losses.append((f"The amount set for {species}", molecules, round(molecules)))

    def state(
        self, amounts: Mapping[Hashable, float], fixed: Collection[Hashable]
    ) -> dict[Hashable, float]:
        """Fixed species are no part of any total, so each is rounded by itself."""
        keys, values = list(amounts), floats(list(amounts.values()))
        self._molecules(values.max(initial=0))
        if values.min(initial=0) * self._scale < -0.5:
            species = self._forms.complex(keys[values.argmin()])
            raise InputError(
                f"The saved state holds {values.min():g} of {species}. Only the method 'ode' takes "
                "an amount below zero."
            )
        real = np.maximum(values * self._scale, 0)
        counts = np.rint(real)
        if (np.abs(real - counts) > 1e-12 * real).any():
            apart = {*fixed, *(map(self._forms.code, fixed) if isinstance(keys[0], bytes) else ())}
            free = ints([index for index, key in enumerate(keys) if key not in apart])
            makeups = _makeups(self._forms, [keys[index] for index in free])
            counts[free] = balanced(real[free], makeups, self._generator)
            totals = (self._forms.model.monomers, real[free] @ makeups, counts[free] @ makeups)
            self._losses += [
                (f"The total of {name} in the saved state", asked, given)
                for name, asked, given in zip(*totals, strict=True)
                # What has decayed to a trace is rightly gone, unless nothing else is left.
                if asked > _NOTABLE_LOSS or not counts.any()
            ]
            sizes = makeups.sum(axis=1)
            moved = np.abs(counts[free] - real[free]) * np.where(sizes > _LARGE_COMPLEX, sizes, 0)
            if moved.max(initial=0) > _NOTABLE_LOSS * (real[free] @ sizes):
                worst = moved.argmax()
                what = f"In the saved state, a species of size {sizes[worst]:,}"
                self._losses.append((what, real[free][worst], counts[free][worst]))
        return {key: n for key, n in zip(keys, counts.tolist(), strict=True) if n}

    def cautions(self) -> Iterator[tuple[str, str]]:
        """Each subject, and the message on it."""
        added = [
            (f"All that is added of {self._named(makeup)}", asked, round(asked))
            for makeup, asked in self._asked.items()
        ]
        hint = "If amounts are µM, give a volume." if self._scale == 1 else "Use a larger volume."
        for what, asked, given in self._losses + added:
            if abs(given - asked) > _NOTABLE_LOSS * asked:
                yield (
                    what,
                    f"{what} is {asked:.3g} molecules, which a stochastic run rounds to "
                    f"{given:.0f}. {hint}",
                )

    def _named(self, makeup: tuple[int, ...]) -> str:
        return ".".join(np.repeat(list(self._forms.model.monomers), makeup))

    def _molecules(self, amount: float) -> float:
        if (molecules := amount * self._scale) > MAX_MOLECULES:
            raise InputError(f"{molecules:.3g} molecules are too many to count. Use 'ode'.")
        return molecules

    def _draw(
        self, molecules: int, chances: Mapping[Hashable, float]
    ) -> Iterator[tuple[Hashable, int]]:
        counts: Iterable[int] = [molecules]
        if len(chances) > 1:
            odds = np.array(list(chances.values()))
            counts = self._generator.multinomial(molecules, odds / odds.sum())
        return ((key, count) for key, count in zip(chances, counts, strict=True) if count)


def balanced(real: Floats, makeups: Ints, generator: np.random.Generator) -> Ints:
    """Whole counts of species, whose totals of each monomer are the real ones, rounded.

    `makeups` is species by monomers. Species of one makeup form a group. Rounding at random
    leaves every mean as it is; the few complexes by which the totals then miss are put in or taken
    out where that matters least.
    """
    if not len(real):
        return int_zeros(0)
    kinds, group = np.unique(makeups, axis=0, return_inverse=True)
    group = group.ravel()
    wanted = floats(np.bincount(group, real))
    sizes = _at_random(wanted, generator)
    if (missing := ints(np.rint(wanted @ kinds)) - sizes @ kinds).any():
        sizes += _adjustment(kinds, wanted, sizes, missing)
    counts = int_zeros(len(real))
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    for index in np.flatnonzero(sizes):
        own = members[index]
        counts[own] = _at_random(real[own] / wanted[index] * sizes[index], generator)
        # Only the rounding of floats can leave anything over.
        counts[own[real[own].argmax()]] += sizes[index] - counts[own].sum()
    return counts


def _at_random(real: Floats, generator: np.random.Generator) -> Ints:
    """Systematic sampling: each number, and their sum, go to a neighbour without bias."""
    whole = np.floor(real)
    reached = np.floor(np.cumsum(real - whole) + generator.random())
    return ints(whole + np.diff(reached, prepend=0))


def _adjustment(kinds: Ints, wanted: Floats, sizes: Ints, missing: Ints) -> Ints:
    """The changes to the groups that make up what is missing, or as much of it as can be."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    # Lone molecules can mend any total, so they are always among the candidates.
    rank = np.where((kinds.sum(axis=1) == 1) & (wanted > 0), np.inf, wanted)
    chosen = np.argsort(-rank, kind="stable")[:_MOST_GROUPS_ADJUSTED]
    chosen = chosen[wanted[chosen] > 0]
    # A change is weighed against the group's own fluctuation, and a miss outweighs any change.
    cost = 1 / np.sqrt(np.clip(wanted[chosen], 1e-2, 1e6))
    slack, own = np.eye(len(missing)), kinds[chosen].T
    unbounded = np.full(len(chosen) + 2 * len(missing), np.inf)
    solution = milp(
        np.concatenate([cost, cost, np.full(2 * len(missing), 1e3)]),
        constraints=LinearConstraint(np.hstack([-own, own, slack, -slack]), missing, missing),
        integrality=1,
        bounds=Bounds(0, np.concatenate([sizes[chosen], unbounded])),
        options={"node_limit": _MOST_NODES},
    ).x
    change = int_zeros(len(sizes))
    if solution is not None:
        fewer, more = np.rint(solution[: 2 * len(chosen)]).reshape(2, -1)
        change[chosen] = more - fewer
    return change


def _makeups(forms: Compiled, keys: Sequence[Hashable]) -> Ints:
    """Species by monomers: how many of each it holds."""
    names = list(forms.model.monomers)
    graphs = [key for key in keys if isinstance(key, bytes)]
    if not graphs:
        return ints([_makeup(forms, key) for key in keys]).reshape(-1, len(names))
    width, types = forms.site_graphs.width, forms.site_graphs.signatures.type_of
    owners = np.repeat(np.arange(len(graphs)), codes.sizes_of(graphs, width))
    counts = np.zeros((len(graphs), len(types) + 1), dtype=np.int64)
    np.add.at(counts, (owners, codes.rows_of(b"".join(graphs), width)[:, 0]), 1)
    return counts[:, [types[name] for name in names]]


@lru_cache(maxsize=1 << 16)
def _makeup(forms: Compiled, key: Hashable) -> tuple[int, ...]:
    held = Counter(each.name for each in forms.complex(key).molecules)
    return tuple(held[name] for name in forms.model.monomers)
