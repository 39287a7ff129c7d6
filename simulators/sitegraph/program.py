"""The site-graph program: a model as tables, which one kernel reads whatever the model is.

A molecule is a record of 32-bit words. A *probe* is a connected pattern, seen from one of its
molecules; each record holds how often every probe matches there. Rates, observables and the choice
of reactants all derive from those values. Tables refer to rows of others as `first` and `last`,
the latter not included.
"""

from dataclasses import dataclass
from typing import NamedTuple

import sympy

NONE = -1

# Words of a record. Then come a link and a word for each site, and then the probes' slots.
TYPE, FACE, LABEL, SITES = range(4)
PORT_SHIFT = 16
STATE_MASK = (1 << PORT_SHIFT) - 1
"""A site's link is its partner molecule; its word is its state and, above that, the partner's
*port*. Molecules, types and ports (the sites of all types) are numbered from 1, so 0 is none."""

# What an operation does, with its arguments. A *hand* holds a molecule, or one of its sites.
(
    APART,  # hand, hand: in different complexes, or the attempt fails
    TOGETHER,  # hand, hand
    GAINED,  # -, number: there are that many more complexes
    REQUIRE,  # hand, first pattern, last pattern, whether its complex must or must not match one
    SET_STATE,  # hand, state
    UNBIND,  # hand
    BIND,  # hand, hand
    ISOLATE,  # hand: break all its bonds
    CREATE,  # hand, type
    POINT,  # hand, the molecule's hand, site
    REMOVE,  # hand: its whole complex
    WATCH,  # hand, first watch, last watch
    WATCH_REST,  # the same for new molecules, and every site that lost a partner
    CREDIT,  # hand, whether all of its complex: the tracked molecules that took part
) = range(14)


class MoleculeType(NamedTuple):
    first_port: int
    sites: int
    first_probe: int
    last_probe: int
    is_followed: int
    """Whether a weight, or tracking, depends on single molecules of this type."""


class Port(NamedTuple):
    site: int
    face_weight: int
    """A molecule's *face* numbers the states of its sites, and the ports that they hold."""
    first_watch: int
    last_watch: int


class Step(NamedTuple):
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
    rival: int
    """The latest step before that could take the same site."""
    follows: int
    """Whether it is just like its rival, so that one order of the two is enough."""
    is_centre: int
    """1 if the rule changes this site, plus 2 if it deletes the molecule opened."""


class Pattern(NamedTuple):
    first_step: int
    steps: int
    deciding: int
    """Matches that agree in this many steps count once."""
    may_repeat: int
    """Whether those that do not can still have the same centre."""


class Probe(NamedTuple):
    """Its pattern has the same number."""

    root: int
    """The type of molecule that it is seen from."""
    slot: int
    """The word of a record with its value. If it is listed, the next has its place there."""
    list: int
    column: int
    """Where each complex keeps the sum over its molecules."""
    memo: int
    """Where its values are remembered by face, if the face decides them."""
    is_followed: int


class Watch(NamedTuple):
    """A probe that may have changed, and the way from the changed molecule to its root."""

    probe: int
    way: int


class Way(NamedTuple):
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
    first_take: int
    last_take: int


class Part(NamedTuple):
    """A connected piece of a reactant in which the rule changes something."""

    probe: int
    first_node: int
    first_step: int


class Take(NamedTuple):
    hand: int
    node: int
    step: int


class Operation(NamedTuple):
    code: int
    a: int = 0
    b: int = 0
    c: int = 0
    d: int = 0


class Channel(NamedTuple):
    """One direction of a rule. Hand i holds a molecule of its reactant i."""

    first_role: int
    last_role: int
    first_attempt: int
    """These operations can fail, and are then undone."""
    first_commit: int
    last_commit: int
    factor: int
    is_total: int


class Clamp(NamedTuple):
    """A fixed species, and the channels that restore its amount."""

    probe: int
    make: int
    remove: int


@dataclass(frozen=True)
class Law:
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
    first_entangled: int


@dataclass(frozen=True)
class Following:
    """What is logged of tracked molecules: after a word that is 1, these slots and columns."""

    type: int = NONE
    slots: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class SiteGraphProgram:
    types: list[MoleculeType]
    ports: list[Port]
    bond_faces: list[list[int]]
    """By port and partner, what the bond adds to a face."""
    steps: list[Step]
    patterns: list[Pattern]
    probes: list[Probe]
    rooted: list[int]
    """The probes, by the type of their root."""
    watches: list[Watch]
    ways: list[Way]
    roles: list[Role]
    parts: list[Part]
    takes: list[Take]
    operations: list[Operation]
    channels: list[Channel]
    clamps: list[Clamp]
    laws: list[Law]
    disturbed: list[set[int]]
    """Per channel, those in which its firing can change which matches are able to react."""
    formulas: Formulas
    following: Following
    rule_names: tuple[str, ...]
    record_words: int
    memo_words: int
    most_centres: int
    keeps_complexes: bool
    """Whether molecules are labelled by their complex. Some models never need to know."""
