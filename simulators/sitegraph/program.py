"""The site-graph program: a model as tables, which one kernel reads whatever the model is.

A molecule is a record of 32-bit words. A *probe* is a connected pattern, seen from one of its
molecules; each record holds how often every probe matches there. Rates, observables and the choice
of reactants all derive from those values. Tables refer to rows of others as `first` and `last`,
the latter not included.

A molecule's number is the place of its record, in units of `record_words`. A large record spans
several, so that small molecules do not pay for the largest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import sympy

NONE = -1

# Words of a record. Then come a link and a word for each site, and then the probes' slots.
TYPE, VIEW, LABEL, SITES = range(4)
CACHE_LINE_WORDS = 16
PORT_SHIFT = 16
STATE_MASK = (1 << PORT_SHIFT) - 1
"""A site's link is its partner molecule; its word is its state and, above that, the partner's
*port*. Molecules, types and ports (the sites of all types) are numbered from 1, so 0 is none."""

# What an action does, with its arguments. A *register* holds a molecule, or one of its sites.
(
    APART,  # register, register: in different complexes, or the attempt fails
    TOGETHER,  # register, register
    GAINED,  # -, number: there are that many more complexes
    REQUIRE,  # register, first pattern, last pattern, whether its complex must match one
    SET_STATE,  # register, state
    UNBIND,  # register
    BIND,  # register, register
    ISOLATE,  # register: break all its bonds
    CREATE,  # register, type
    POINT,  # register, the molecule's register, site
    REMOVE,  # register: its whole complex
    RECOUNT,  # register, first dependency, last dependency
    RECOUNT_REST,  # the same for new molecules, and every site that lost a partner
    CREDIT,  # register, whether all of its complex: the tracked molecules that took part
) = range(14)


class MoleculeType(NamedTuple):
    first_port: int
    sites: int
    first_probe: int
    last_probe: int
    key_site: int
    """Probes that want different states of this site share words, and are not in the range above.

    The word after the sites says which state's probes hold them.
    """
    first_key: int
    span: int = 0
    is_watched: int = False
    """Whether a weight, or tracking, depends on single molecules of this type."""


class Port(NamedTuple):
    site: int
    view_weight: int
    """A molecule's *view* numbers the states of its sites, and the ports that they hold."""
    bond_views: int
    """With a partner's port added, the place in that table."""
    first_dependency: int
    last_dependency: int


class SearchStep(NamedTuple):
    """One site that a search must find. With `node` NONE, a molecule of type `state` instead."""

    node: int
    first_site: int
    last_site: int
    state: int
    first_port: int
    last_port: int
    target: int
    """The node at the other end of the bond."""
    opens: int
    """Whether that node is met here for the first time."""
    led_by: int
    """The step whose bond ends on this site, which leaves no choice."""
    competitor: int
    """The latest step before that could take the same site."""
    is_symmetric: int
    """Whether it is just like its competitor, so that one order of the two is enough."""
    is_centre: int
    """1 if the rule changes this site, plus 2 if it deletes the molecule opened."""


class SearchPattern(NamedTuple):
    first_step: int
    steps: int
    deciding: int
    """Matches that agree in this many steps count once."""
    may_repeat: int
    """Whether matches that differ in those steps can still have the same centre."""


class Probe(NamedTuple):
    """Its pattern has the same number."""

    root: int
    """The type of molecule that it is seen from."""
    slot: int
    """The word of a record with its value. If it is listed, the next has its place there."""
    list: int
    column: int
    """Where each complex keeps the sum over its molecules."""
    cache: int
    """Where its values are cached by view, if the view decides them."""
    is_watched: int
    key: int
    """The state that it wants of the key site."""


class Dependency(NamedTuple):
    """A probe that may have changed, and the path from the changed molecule to its root."""

    probe: int
    path: int


class PathStep(NamedTuple):
    first_site: int
    last_site: int
    first_port: int
    last_port: int
    onward: int


class Role(NamedTuple):
    """A reactant. It is chosen from a probe's list, or by weight from molecules or complexes."""

    total: int
    tree: int
    is_complex: int
    first_part: int
    last_part: int
    whole: int
    """The pattern of all its parts together, if it has several."""
    has_context: int
    first_load: int
    last_load: int


class ReactantPart(NamedTuple):
    """A connected piece of a reactant in which the rule changes something."""

    probe: int
    first_node: int
    first_step: int


class Load(NamedTuple):
    """Copies a molecule and a site of a match into a register."""

    register: int
    node: int
    step: int


class Action(NamedTuple):
    code: int
    a: int = 0
    b: int = 0
    c: int = 0
    d: int = 0


class RuleChannel(NamedTuple):
    """One direction of a rule. Register i holds a molecule of its reactant i."""

    first_role: int
    last_role: int
    first_attempt: int
    """These actions can fail, and are then undone."""
    first_commit: int
    last_commit: int
    factor: int
    is_total: int


class Clamp(NamedTuple):
    """A fixed (clamped) species, and the channels that restore its amount."""

    probe: int
    make: int
    remove: int


@dataclass(frozen=True)
class RateConstant:
    """A channel's constant; `rule` is NONE for a clamp's."""

    rule: int
    constant: sympy.Expr
    order: int


@dataclass(frozen=True)
class Formulas:
    """`n` is a molecule's record, or a complex's columns; `r` is `totals`."""

    observables: tuple[sympy.Expr, ...]
    """Linear in the totals, which are those of the probes, the shares, and the weights."""
    factors: tuple[sympy.Expr, ...]
    """The global parts of rates, and then the observables that weights depend on."""
    shares: tuple[sympy.Expr, ...]
    """A complex's part in those observables that are no sum over its molecules."""
    complex_weights: tuple[tuple[sympy.Expr, sympy.Expr], ...]
    """Matches, and the local rate."""
    molecule_weights: tuple[tuple[int, sympy.Expr, sympy.Expr], ...]
    """The same, after the molecule's type."""
    first_weight_input: int


@dataclass(frozen=True)
class TrackedValues:
    """What is logged of tracked molecules: after a word that is 1, these slots and columns."""

    type: int = NONE
    slots: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class SiteGraphProgram:
    types: list[MoleculeType]
    ports: list[Port]
    bond_views: list[int]
    """What each bond adds to a view."""
    steps: list[SearchStep]
    patterns: list[SearchPattern]
    probes: list[Probe]
    probes_by_type: list[int]
    """The probes, by the type of their root."""
    key_starts: list[int]
    """From a type's `first_key` on, where the probes of each state begin in that list."""
    dependencies: list[Dependency]
    paths: list[PathStep]
    roles: list[Role]
    parts: list[ReactantPart]
    loads: list[Load]
    actions: list[Action]
    channels: list[RuleChannel]
    clamps: list[Clamp]
    rate_constants: list[RateConstant]
    disturbed: list[int]
    """Per channel, a bit for each in which its firing can change which matches can react."""
    formulas: Formulas
    tracked: TrackedValues
    rule_names: tuple[str, ...]
    record_words: int
    cache_words: int
    max_centres: int
    keeps_complexes: bool
    """Whether molecules are labelled by their complex. Some models never need to know."""
