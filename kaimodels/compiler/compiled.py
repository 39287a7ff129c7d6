"""The compiled forms of a model, each made on first use and shared by all its parameter sets."""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import sympy

from kaimodels.compiler.bionetgen.program import generate_network
from kaimodels.compiler.contacts import BeyondCounters, Contacts, find_contacts
from kaimodels.compiler.counters.layout import CounterLayout
from kaimodels.compiler.counters.program import build_program
from kaimodels.compiler.expansion import NetworkTooLarge, expand, within_limits
from kaimodels.compiler.kernel_choice import beyond_counter_kernel, is_slow_to_compile
from kaimodels.compiler.network_size import Growth, find_growth, has_many_species
from kaimodels.compiler.rates import Numbering, is_global
from kaimodels.compiler.rewriting import Rewrite, read_rewrite
from kaimodels.compiler.sitegraph.compiled import SiteGraphs
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model import components as parts
from kaimodels.model.components import Component, Initial
from kaimodels.model.formulas import TIME, Formula, local_calls
from kaimodels.model.identity import Identity
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from kaimodels.support.deadline import OutOfTime, within
from simulators import symbols
from simulators.garbage import uncollected
from simulators.network import Network
from simulators.printing import vectorised
from simulators.program import AgentProgram, Species

_Form = TypeVar("_Form")
_LOCK = threading.RLock()
_MAX_STATES = 1_000_000


@dataclass(frozen=True, eq=False)
class Expanded:
    """A reaction network with its species."""

    network: Network
    complexes: tuple[Complex, ...]
    keys: tuple[Hashable, ...]
    """What `Compiled.key` gives for each."""

    @cached_property
    def number_of(self) -> dict[Hashable, int]:
        return {key: number for number, key in enumerate(self.keys)}


@dataclass(frozen=True)
class Start:
    """The species that an initial can give, and a function of `p` for its amount and their odds."""

    initial: Initial
    keys: tuple[Hashable, ...]
    amount_and_chances: Callable[..., list[float]]


class Compiled:
    def __init__(self, model: PlainModel) -> None:
        self.model = model
        self.numbering = Numbering(model)
        self.directions = list(model.directions.values())
        self._expanded: dict[tuple[Hashable, ...], Expanded] = {}
        self._refusal: str | None = None
        self._codes: dict[Hashable, bytes] = {}
        self._texts: dict[Hashable, str] = {}

    @cached_property
    def rewrites(self) -> list[Rewrite]:
        monomers = self.model.monomers
        return [read_rewrite(each, monomers) for each in self.directions]

    @cached_property
    def contacts(self) -> Contacts:
        return find_contacts(self.model, self.rewrites)

    @property
    def obstacle(self) -> str | None:
        """Why complexes are not rows of counters; None if they are."""
        return self._program if isinstance(self._program, str) else None

    @cached_property
    def counter_obstacle(self) -> str | None:
        """Why `agents` begins on the site-graph kernel; None if on counters."""
        if self.defers_counters:
            return "counters would take longer to compile than most runs last"
        return self.counter_refusal

    @cached_property
    def counter_refusal(self) -> str | None:
        """Why the counter kernel cannot be used at all."""
        return self.obstacle or beyond_counter_kernel(self.model, self.layout, self.program)

    @cached_property
    def defers_counters(self) -> bool:
        """Whether counters are left for long runs. Tracked agents could not change kernels."""
        if self.model.tracking or isinstance(self._layout, str):
            return False
        if not is_slow_to_compile(self.model, self._layout, self.rewrites, lambda: self.program):
            return False
        try:
            formulas = self.site_graphs.program.formulas
        except UnsupportedError:
            return False
        # There, a rate that mixes local and global terms is computed anew for every complex.
        return formulas.first_weight_input == len(formulas.factors)

    @cached_property
    def agent_obstacle(self) -> str | None:
        """Why neither kernel of `agents` can run the model."""
        if not self.counter_obstacle:
            return None
        try:
            if not (obstacle := _needs_network(self.model)):
                _ = self.site_graphs.program
        except UnsupportedError as error:
            return str(error)
        return obstacle

    @cached_property
    def time_dependence(self) -> str | None:
        """Why no stochastic engine can run the model."""
        for direction in self.directions:
            if any(TIME in self.model.expand(each).free_symbols for each in direction.rate_inputs):
                return f"the rate of {direction.rule.place} depends on time"
        return None

    @cached_property
    def site_graphs(self) -> SiteGraphs:
        return SiteGraphs(self.model, self.rewrites, self.contacts)

    @cached_property
    def growth(self) -> Growth | None:
        """Evidence that there is no finite network."""
        if not self.obstacle or self.model.limits:
            return None
        return find_growth(self.model, self.rewrites, self.contacts)

    @cached_property
    def is_slow_to_list(self) -> bool:
        """Whether BioNetGen would take minutes over a network that `agents` can do without."""
        if not self.obstacle or self.model.limits or self.agent_obstacle or self.time_dependence:
            return False
        if self.growth:
            return False
        try:
            # Only a network that is in the cache takes no time.
            with within(0):
                self.expanded()
        except OutOfTime:
            return has_many_species(self.model, self.rewrites)
        return False

    @property
    def layout(self) -> CounterLayout:
        return self._of_counters(self._layout)

    @property
    def program(self) -> AgentProgram:
        return self._of_counters(self._program)

    def key(self, species: Complex) -> Hashable:
        """Equal for equal species, however they are written."""
        if isinstance(self._layout, str):
            return Identity(species)
        # The program is asked for last, as a run on site graphs may never need it.
        try:
            return self._layout.species(species)
        except InputError:
            if self.obstacle:
                return Identity(species)
            raise

    def complex(self, key: Hashable) -> Complex:
        """The species of a key, or of the site-graph engine's code, which may stand in for one."""
        if isinstance(key, bytes):
            return self.site_graphs.decode(key)
        return key.species if isinstance(key, Identity) else self.layout.complex(cast(Species, key))

    def text(self, key: Hashable) -> str:
        if key not in self._texts:
            self._texts[key] = str(self.complex(key))
        return self._texts[key]

    def exact_key(self, key: Hashable) -> Hashable:
        return self.key(self.complex(key)) if isinstance(key, bytes) else key

    def code(self, key: Hashable) -> bytes:
        if isinstance(key, bytes):
            return key
        if key not in self._codes:
            self._codes[key] = self.site_graphs.encode(self.complex(key))
        return self._codes[key]

    @cached_property
    @uncollected()
    def starts(self) -> list[Start]:
        starts = []
        for initial in self.model.initials:
            species, chances = zip(*drawn_species(initial), strict=True)
            formulas = [self.model.expand(each) for each in (initial.amount, *chances)]
            numbered = [self.numbering.numbered(each, initial) for each in formulas]
            starts.append(Start(initial, tuple(map(self.key, species)), vectorised(numbered)))
        return starts

    @cached_property
    @uncollected()
    def outputs(self) -> dict[str, sympy.Expr]:
        for name, output in self.model.outputs.items():
            if local_calls(self.model.expand(name)):
                raise InputError(f"The {output.place} is local, so it cannot be an output.")
        return {
            name: self.numbering.numbered(self.model.expand(name), output)
            for name, output in self.model.outputs.items()
        }

    @cached_property
    def evaluate_outputs(self) -> Callable[..., list[Any]]:
        return vectorised(list(self.outputs.values()))

    def local_formula(self, formula: Formula, monomer: str, user: Component) -> sympy.Expr:
        """A formula of local observables alone, in the counters of that monomer's complexes.

        On site graphs, each observable is a counter.
        """
        expanded = self.model.expand(formula)
        place = {name: index for index, name in enumerate(self.model.observables)}
        if self.counter_obstacle:
            readings = tuple(map(symbols.counter, place.values()))
        else:
            readings = self.program.kinds[self.layout.core_named[monomer].index].readings
        calls = local_calls(expanded)
        numbered = self.numbering.numbered(expanded, user, dict.fromkeys(calls, symbols.reading(0)))
        if is_global(numbered):
            raise InputError(f"{user.place} must use local observables, such as n(x), only.")
        counts = {call: readings[place[call.name]] for call in calls}
        return expanded.xreplace(self.numbering.symbols | counts)

    def expanded(self, seeds: Iterable[Hashable] = ()) -> Expanded:
        """The network of all that the initials, and further `seeds`, can turn into."""
        with _LOCK:
            if () not in self._expanded:
                self._expanded[()] = self._expand_or_refuse()
            known = self._expanded[()].number_of
            extra = tuple(
                dict.fromkeys(key for key in map(self.exact_key, seeds) if key not in known)
            )
            if extra not in self._expanded:
                self._expanded[extra] = self._expand(extra)
            return self._expanded[extra]

    def small_network(self) -> Expanded | None:
        """The network, unless its counters have too many states to list."""
        if not self.obstacle and sum(k.state_count for k in self.program.kinds) > _MAX_STATES:
            return None
        try:
            return self.expanded()
        except NetworkTooLarge:
            return None

    def _expand_or_refuse(self) -> Expanded:
        """Finding that a network is too large takes long, so that too is remembered."""
        if self._refusal is None:
            try:
                return self._expand(())
            except NetworkTooLarge as error:
                self._refusal = f"{error} {self._advice()}"
        raise NetworkTooLarge(self._refusal)

    def _advice(self) -> str:
        obstacle = self.agent_obstacle or self.time_dependence
        if obstacle:
            return (
                f"Nor can it run as agents: {obstacle}. Change that, or limit its complexes "
                "through the rules' context."
            )
        return "To simulate it, use the method 'agents', which needs no network."

    def _expand(self, extra: tuple[Hashable, ...]) -> Expanded:
        if self.growth:
            raise NetworkTooLarge(f"{self.model.label} has no finite network: {self.growth}.")
        if self.obstacle:
            return self._through_bionetgen(extra, self.obstacle)
        seeds = [key for start in self.starts for key in start.keys] + list(extra)
        try:
            species, network = expand(
                self.program, [s for s in seeds if isinstance(s, Species)], self.layout.canonical
            )
        except NetworkTooLarge:
            if not self.model.limits:
                raise
            return self._through_bionetgen(extra, "its network is too large without its limits")
        whole = Expanded(network, tuple(map(self.layout.complex, species)), tuple(species))
        if not self.model.limits:
            return whole
        numbers = [whole.number_of[each] for each in seeds]
        kept, network = within_limits(self.model, network, whole.complexes, numbers)
        complexes = tuple(whole.complexes[i] for i in kept)
        return Expanded(network, complexes, tuple(species[i] for i in kept))

    def _through_bionetgen(self, extra: tuple[Hashable, ...], reason: str) -> Expanded:
        complexes, network = generate_network(self.model, reason, list(map(self.complex, extra)))
        return Expanded(network, tuple(complexes), tuple(map(self.key, complexes)))

    def _of_counters(self, form: _Form | str) -> _Form:
        if isinstance(form, str):
            raise BeyondCounters(
                f"This needs complexes that are rows of counters, and those of {self.model.label} "
                f"are not: {form}."
            )
        return form

    @cached_property
    def _layout(self) -> CounterLayout | str:
        try:
            return _beyond_counters(self.model) or CounterLayout(self.contacts)
        except BeyondCounters as obstacle:
            return str(obstacle)

    @cached_property
    def _program(self) -> AgentProgram | str:
        if isinstance(self._layout, str):
            return self._layout
        try:
            return build_program(self.model, self._layout, self.rewrites)
        except BeyondCounters as obstacle:
            return str(obstacle)


def compiled(model: PlainModel) -> Compiled:
    """The compiled forms of this model's structure. They do not know its parameter changes."""
    with _LOCK:
        return _compile(model.structure)


@lru_cache(maxsize=32)
def _compile(structure: PlainModel) -> Compiled:
    return Compiled(structure)


def _needs_network(model: PlainModel) -> str | None:
    """Why only a network from BioNetGen can run the model; None if nothing says so."""
    for part in model.components.values():
        match part:
            case parts.Compartment():
                return f"it has the {part.place}"
            case parts.EnergyPattern() | parts.Rule(energy=True):
                return f"{part.place} is energy-based"
            case parts.Rule(law=parts.RateLaw(kind)) | parts.Rule(reverse_law=parts.RateLaw(kind)):
                return f"{part.place} has the rate law {kind}, which is one of whole species"
            case parts.Rule(priority=priority) if priority:
                return f"{part.place} has a priority"
            case parts.Observable(count_unique=True):
                return f"{part.place} counts by the option CountUnique"
    return None


def _beyond_counters(model: PlainModel) -> str | None:
    """Why complexes as rows of counters cannot run the model, whatever its bonds."""
    for part in model.components.values():
        match part:
            case parts.Rule(total_rate=True):
                return f"{part.place} has a total rate"
            case parts.Rule(filters=[first, *_]):
                return f"{part.place} has the filter {first}"
            case parts.Observable() if any(each.quantifier for each in part.patterns):
                return f"{part.place} has a quantifier"
            case parts.Observable(anchored=True):
                return f"{part.place} is counted from the first molecule of its pattern"
    return _needs_network(model)
