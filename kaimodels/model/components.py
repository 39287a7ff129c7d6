"""What a model is made of. Components refer to each other by name, so one can replace another."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from kaimodels.model.formulas import Formula, names_in
from kaimodels.model.patterns import Complex, side_text
from kaimodels.support.type_checks import Named

REVERSE = ".reverse"
RULE_FLAGS = ("delete_molecules", "move_connected", "energy", "total_rate")
"""A rule's options, under the names that PySB has for them too."""
Doubt = Literal["if", "logic", "power"]
"""A number as the test of if(), or beside && or ||; or a negative number as the base of a power."""
_LONGEST_NAME = 80


class _Named(Named):
    """Its repr fits on a line."""

    def __repr__(self) -> str:
        summary = self._summary()
        text = f"{type(self).__name__} {self.name}" + (f": {summary}" if summary else "")
        return f"<{text[:_LONGEST_NAME]}{'…' if len(text) > _LONGEST_NAME else ''}>"

    def _summary(self) -> str:
        return ""


@dataclass(frozen=True, repr=False)
class Component(_Named):
    name: str
    _: KW_ONLY
    mechanism: str | None = None
    origin: str = field(default="", compare=False, repr=False)
    """Where it was declared, as ``file:line``; empty if that is not known."""

    def needs(self) -> set[str]:
        """Names of the components that this one refers to directly."""
        return set()

    @property
    def place(self) -> str:
        """The start of a message about this component."""
        kind = type(self).__name__.lower()
        name = self.name if len(self.name) <= _LONGEST_NAME else f"{self.name[:_LONGEST_NAME]}…"
        title = self.name if self.name == f"the {kind}" else f"{kind} '{name}'"
        return f"{title} ({self.origin})" if self.origin else title


def _names_in_patterns(*patterns: Complex) -> set[str]:
    names: set[str | None] = set()
    for pattern in patterns:
        names |= {pattern.compartment, pattern.tag}
        for molecule in pattern.molecules:
            names |= {molecule.name, molecule.compartment, molecule.tag}
    return {name for name in names if name}


@dataclass(frozen=True, repr=False)
class Monomer(Component):
    sites: tuple[str, ...] = ()
    """A repeated site is listed once per copy."""
    states: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def states_of(self, site: str) -> tuple[str, ...]:
        return self._states.get(site, ())

    def state_numbers(self, site: str) -> Mapping[str, int]:
        return self._state_numbers.get(site, {})

    @cached_property
    def copies(self) -> Mapping[str, int]:
        """Of each site."""
        return dict(Counter(self.sites))

    @cached_property
    def _states(self) -> dict[str, tuple[str, ...]]:
        return dict(self.states)

    @cached_property
    def _state_numbers(self) -> dict[str, dict[str, int]]:
        # A state that is listed twice has the number of the first.
        return {site: {s: i for i, s in [*enumerate(own)][::-1]} for site, own in self.states}

    def _summary(self) -> str:
        return ", ".join(dict.fromkeys(self.sites))


@dataclass(frozen=True, repr=False)
class Parameter(Component):
    value: float
    unit: str = ""
    meaning: str = ""
    range: tuple[float, float] = (0.0, math.inf)
    integer: bool = False
    is_amount: bool = False
    """A total of molecules, which a dilution lowers."""

    def _summary(self) -> str:
        return f"{self.value:g} {self.unit or ''}".strip()


@dataclass(frozen=True, repr=False)
class Tag(Component):
    """A label for a reactant, so that a rate can count within it."""


@dataclass(frozen=True, repr=False)
class Compartment(Component):
    parent: str | None
    dimension: int
    size: str | None
    number_per_unit: str | None = None
    """Where reactants meet, the size counts this many times: BNGL's NumberPerQuantityUnit."""

    def needs(self) -> set[str]:
        return {name for name in (self.parent, self.size, self.number_per_unit) if name}


@dataclass(frozen=True, repr=False)
class Observable(Component):
    patterns: tuple[Complex, ...]
    once_per_complex: bool = False
    count_unique: bool = False
    """A complex counts once for all patterns together, or symmetric matches count as one."""
    anchored: bool = False
    """On a tagged molecule, a pattern that begins with its type must begin at that molecule."""

    def needs(self) -> set[str]:
        return _names_in_patterns(*self.patterns)

    def _summary(self) -> str:
        return side_text(self.patterns)


@dataclass(frozen=True, repr=False)
class Expression(Component):
    formula: Formula
    is_output: bool = False
    meaning: str = ""
    doubts: tuple[tuple[Doubt, Formula], ...] = field(default=(), compare=False)
    """Where its BNGL is read in two ways, each with a formula that is 1 if they differ, else 0.

    Like `origin`, it is about the file, and is not stored with a result.
    """

    def needs(self) -> set[str]:
        return names_in(self.formula)

    def _summary(self) -> str:
        return self.meaning or f"of {', '.join(sorted(self.needs())) or 'nothing'}"


@dataclass(frozen=True, repr=False)
class EnergyPattern(Component):
    pattern: Complex
    energy: str

    def needs(self) -> set[str]:
        return _names_in_patterns(self.pattern) | {self.energy}


@dataclass(frozen=True)
class Filter:
    """A rule fires only if the whole of one complex holds one of these patterns, or none."""

    includes: bool
    side: Literal["reactants", "products"]
    index: int
    """Which complex of that side, from 0."""
    patterns: tuple[Complex, ...]

    @property
    def reversed(self) -> "Filter":
        return replace(self, side="products" if self.side == "reactants" else "reactants")

    def __str__(self) -> str:
        listed = ",".join(map(str, (self.index + 1, *self.patterns)))
        return f"{'include' if self.includes else 'exclude'}_{self.side}({listed})"


@dataclass(frozen=True)
class RateLaw:
    """Saturation in the amounts of each reaction's own species, so it needs a network."""

    kind: Literal["Sat", "MM", "Hill"]
    constants: tuple[str, ...]
    """The law's arguments after the first, which is the rule's rate."""


@dataclass(frozen=True, repr=False)
class Rule(Component):
    reactants: tuple[Complex, ...]
    products: tuple[Complex, ...]
    rate: str
    reverse_rate: str | None = None
    delete_molecules: bool = False
    move_connected: bool = False
    energy: bool = False
    total_rate: bool = False
    """The rule as a whole fires at its rate while it has a match, shared among its matches."""
    filters: tuple[Filter, ...] = ()
    law: RateLaw | None = None
    reverse_law: RateLaw | None = None
    priority: int = 0
    """Of rules that give the same reaction in a network, only those of the highest count."""

    def needs(self) -> set[str]:
        rates = {self.rate, self.reverse_rate or self.rate}
        rates.update(*(law.constants for law in (self.law, self.reverse_law) if law))
        filtered = [pattern for each in self.filters for pattern in each.patterns]
        return _names_in_patterns(*self.reactants, *self.products, *filtered) | rates

    @property
    def directions(self) -> tuple["Direction", ...]:
        sides = self.reactants, self.products
        forward = Direction(self.name, self, *sides, self.rate, self.filters, self.law)
        if self.reverse_rate is None:
            return (forward,)
        name, filters = self.name + REVERSE, tuple(each.reversed for each in self.filters)
        back = Direction(name, self, *sides[::-1], self.reverse_rate, filters, self.reverse_law)
        return forward, back

    @property
    def qualifiers(self) -> list[str]:
        """In words, all that the rule says besides its sides and rates."""
        words = [flag for flag in RULE_FLAGS if getattr(self, flag)] + list(map(str, self.filters))
        return [*words, f"priority {self.priority}"] if self.priority else words

    def __str__(self) -> str:
        arrow = "<->" if self.reverse_rate else "->"
        return f"{side_text(self.reactants)} {arrow} {side_text(self.products)}"

    _summary = __str__


@dataclass(frozen=True, repr=False)
class Direction(_Named):
    """A rule read one way. The way back through rule ``r`` is named ``r.reverse``."""

    name: str
    rule: Rule
    reactants: tuple[Complex, ...]
    products: tuple[Complex, ...]
    rate: str
    filters: tuple[Filter, ...] = ()
    law: RateLaw | None = None

    @property
    def rate_inputs(self) -> tuple[str, ...]:
        """The rate, and the further constants of its law."""
        return (self.rate, *self.law.constants) if self.law else (self.rate,)

    @property
    def rate_text(self) -> str:
        return f"{self.law.kind}({', '.join(self.rate_inputs)})" if self.law else self.rate

    def _summary(self) -> str:
        return f"{side_text(self.reactants)} -> {side_text(self.products)}"


@dataclass(frozen=True, repr=False)
class Limits(Component):
    """Where a network is cut short. `agents` has no network, and takes no notice of them."""

    max_iter: int | None = None
    """Rounds of applying every rule."""
    max_agg: int | None = None
    """Molecules in a product."""
    max_stoich: tuple[tuple[str, int], ...] = ()
    """Molecules of each type in a product."""

    def needs(self) -> set[str]:
        return {name for name, _ in self.max_stoich}

    def __str__(self) -> str:
        each_type = ",".join(f"{name}=>{most}" for name, most in self.max_stoich)
        given = {"max_iter": self.max_iter, "max_agg": self.max_agg}
        listed = [f"{name}=>{most}" for name, most in given.items() if most is not None]
        return ",".join([*listed, f"max_stoich=>{{{each_type}}}"] if each_type else listed)


@dataclass(frozen=True, repr=False)
class Script(Component):
    """The actions of a BNGL file, as written. Nothing but `run_actions` takes notice of them."""

    actions: tuple[str, ...]
    protocol: tuple[str, ...] = ()
    """The actions of the block `protocol`, which others can call."""
    functions: tuple[str, ...] = ()
    """Those that `print_functions` reports."""
    renamed: tuple[tuple[str, str], ...] = ()
    """Where the model's name differs from the file's, as ("molecule A", "A_molecule")."""


@dataclass(frozen=True, repr=False)
class Initial(Component):
    """Molecules present at the start. It is named by its pattern's text."""

    pattern: Complex
    amount: str
    fixed: bool = False
    draws: tuple[tuple[str, tuple[tuple[str, Formula], ...]], ...] = ()
    """Per site, the probability of each state; every copy of the site is drawn independently."""

    def needs(self) -> set[str]:
        drawn = [names_in(chance) for _, chances in self.draws for _, chance in chances]
        return _names_in_patterns(self.pattern).union({self.amount}, *drawn)

    def _summary(self) -> str:
        return self.amount


@dataclass(frozen=True, repr=False)
class Flux(Component):
    """What carries the cycle: net firings of rules, or passages of a mark, as a share of `per`."""

    per: str
    forward: tuple[str, ...] = ()
    backward: tuple[str, ...] = ()
    mark: str | None = None

    def needs(self) -> set[str]:
        rules = {name.removesuffix(REVERSE) for name in self.forward + self.backward}
        return {self.per} | rules | ({Mark.key(self.mark)} if self.mark else set())


@dataclass(frozen=True, repr=False)
class Mark(Component):
    """A point on one agent's cycle. An agent passes the marks in turn, in the declared order."""

    rules: tuple[str, ...]
    """Directions whose firing passes the mark; if empty, the condition alone does."""
    condition: Formula
    """Must hold for the agent just after the event."""
    interval: str | None = None
    """The name of the time from this mark to the next."""

    @staticmethod
    def key(label: str) -> str:
        """Marks have a namespace of their own."""
        return f"mark:{label}"

    @property
    def label(self) -> str:
        return self.name.removeprefix(self.key(""))

    def needs(self) -> set[str]:
        return {name.removesuffix(REVERSE) for name in self.rules} | names_in(self.condition)


@dataclass(frozen=True, repr=False)
class Tracking(Component):
    """What to record of single agents."""

    monomer: str
    quantities: tuple[tuple[str, Formula], ...]
    plane: tuple[str, ...] = ()
    """The quantities over which occupancy and flux are resolved."""
    switches: tuple[str, ...] = ()
    """Directions at whose firing the agent's place on the plane is recorded."""

    def needs(self) -> set[str]:
        return {self.monomer}.union(*(names_in(formula) for _, formula in self.quantities))


class _OfModel(_Named):
    owner: Any = None
    """The model whose `mechanisms` gave it, from which a swap takes all else that it needs.

    It is no field, so it is neither compared nor stored.
    """


@dataclass(frozen=True, repr=False)
class Alternative(_OfModel):
    name: str
    description: str
    components: tuple[Component, ...]

    def _summary(self) -> str:
        return self.description


@dataclass(frozen=True, repr=False)
class Mechanism(_OfModel):
    name: str
    description: str = ""
    alternatives: tuple[Alternative, ...] = ()
    chosen: str | None = "default"
    """The alternative in force; None if the mechanism is left out."""

    def _summary(self) -> str:
        others = {"default", *(each.name for each in self.alternatives)} - {self.chosen}
        choices = f" (or {', '.join(sorted(others))})" if others else ""
        return (self.chosen or "left out") + choices


@dataclass(frozen=True)
class Defaults:
    volume: float | None = None
    """In µm³. With a volume amounts are µM; without, molecule counts."""
    method: str | None = None
    rhythm: str | None = None
    """The output from which the rhythm is read."""
    period: float | None = None
    """Roughly; it sets only how long measurements run and how finely they sample."""
    view: str | None = None
    """The graph that shows the model best, and the sites it is projected on."""
    view_sites: tuple[str, ...] = ()
    time_unit: str | None = None
    """Only a label: nothing is converted."""
    signed_rates: bool = False
    """Whether, under `ode`, a negative rate runs its reactions backwards, as in BioNetGen."""
