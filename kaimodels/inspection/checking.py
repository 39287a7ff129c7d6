"""`check`: what is wrong or suspicious in a model, and which engines can run it."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy

from kaimodels.analysis.actions.interpreter import readings_of_actions
from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.mixture import Agent, LinkedComplex, find, linked, matches
from kaimodels.compiler.readings import other_readings
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.compiler.sitegraph.tracking import with_tracking
from kaimodels.display.tables import Readable, Table
from kaimodels.errors import KaimodelsError, UnsupportedError
from kaimodels.inspection.equations import rules_changing_totals
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model import components as parts
from kaimodels.model.formulas import local_calls
from kaimodels.model.patterns import COMPARISONS
from kaimodels.model.plain import located
from kaimodels.model.variants import MEASUREMENTS
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.simulation.runs import check_method
from kaimodels.simulation.settings import METHODS
from kaimodels.simulation.tracking import tracking_request
from kaimodels.support.deadline import OutOfTime, check_time, within
from simulators import symbols
from simulators.engine import bad_rate
from simulators.printing import vectorised
from simulators.program import Reactant, Species

_SECONDS = 5
_ANY_ORDER = random.Random(0)


@dataclass(frozen=True, repr=False)
class Findings(Readable):
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    engines: dict[str, str | None] = field(default_factory=dict)
    """For each method, why it cannot run the model; None if nothing was found against it."""
    kernel: str = ""
    """Which kernel `agents` takes, and why."""
    undecided: tuple[str, ...] = ()
    """The methods that there was no time to judge."""
    untried: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.errors

    def tables(self) -> Sequence[Table]:
        found = [f"error: {each}" for each in self.errors]
        found += [f"warning: {each}" for each in self.warnings]
        notes = [*(found or ["No errors or warnings."]), *(f"untried: {u}" for u in self.untried)]
        rows = []
        for name, why in self.engines.items():
            answer = "not known" if name in self.undecided else "no" if why else "yes"
            remark = self.kernel if (name, answer) == ("agents", "yes") else why
            rows.append((name, answer, remark or ""))
        engines = [Table("", ("method", "can run it", "why"), rows)] if rows else []
        return [Table("", note="\n\n".join(notes)), *engines]


def check(model: ModelSource) -> Findings:
    """Report errors, dead rules, unused parameters and molecules that are not conserved.

    It also warns where engines, BioNetGen or NFsim read the model in different ways.
    It answers within seconds, and says what it left `untried`.
    """
    untried: list[str] = []

    def in_time(what: str, findings: Iterable[str]) -> tuple[str, ...]:
        try:
            return tuple(findings)
        except OutOfTime:
            untried.append(f"{what}, for lack of time.")
        except UnsupportedError:
            untried.append(f"{what}, which takes a network.")
        return ()

    try:
        with within(_SECONDS):
            model = load(model)
            errors = in_time("whether every rate is valid at the start", _errors(model))
            found = _engine_findings(model)
        with within(1):
            dead = in_time("which rules can never fire", _dead_rules(model))
        with within(1):
            readings = in_time("where engines differ", _readings(model, found, untried))
        warnings = (*dict.fromkeys(readings), *dead)
        warnings += (*_unused_parameters(model), *_not_conserved(model))
    except KaimodelsError as error:
        return Findings((str(error),))
    if all(found.engines.values()):
        errors += ("No engine can run this model.",)
    if found.undecided:
        methods = " and ".join(f"'{each}'" for each in found.undecided)
        reason = f"as compiling for them takes over {_SECONDS} s"
        untried.insert(0, f"{methods}, {reason}. A run goes on.")
    return replace(found, errors=errors, warnings=warnings, untried=tuple(untried))


def _engine_findings(model: Model) -> Findings:
    """`agents` is tried first, as generating a network can take all the time allowed."""
    forms, kernel = compiled(model), ""
    refusals: dict[str, str | None] = dict.fromkeys(METHODS)
    undecided: list[str] = []
    for method in reversed(METHODS):
        try:
            check_method(forms, method)
            if method != "agents":
                forms.expanded()
            elif forms.counter_obstacle:
                kernel = f"on the site-graph kernel, as {forms.counter_obstacle}"
            else:
                kernel = "on the counter kernel, as every complex is a tree round one core"
        except UnsupportedError as error:
            refusals[method] = str(error)
        except OutOfTime:
            undecided.insert(0, method)
    return Findings(engines=refusals, kernel=kernel, undecided=tuple(undecided))


def _readings(model: Model, found: Findings, untried: list[str]) -> Iterator[str]:
    for method in (name for name, refusal in found.engines.items() if not refusal):
        yield from other_readings(model, method)
    try:
        yield from readings_of_actions(model)
    except OutOfTime:
        untried.append("where BioNetGen follows the actions otherwise, for lack of time.")
    except KaimodelsError as error:
        untried.append(f"the actions, which cannot be followed. {error}")


def _errors(model: Model) -> Iterator[str]:
    forms = compiled(model)
    _ = forms.outputs, forms.rewrites
    if model.tracking and not forms.agent_obstacle:
        request = tracking_request(forms)
        if forms.counter_obstacle:
            with_tracking(forms.site_graphs, request)
    yield from _invalid_rates(model)


def _dead_rules(model: Model) -> Iterator[str]:
    possible, live = _rules_that_fire(model)
    for index, direction in enumerate(model.directions.values()):
        way = "" if direction.name == direction.rule.name else " in reverse"
        if index not in possible:
            yield f"{direction.rule.place} can never fire{way}: nothing that can form reacts by it."
        elif index not in live:
            yield (
                f"{direction.rule.place} never fires{way} at these values: its rate, or what it "
                "needs, is zero."
            )


def _rules_that_fire(model: Model) -> tuple[set[int], set[int]]:
    """The directions that can fire at some parameter values, and at the present ones."""
    forms, parameters = compiled(model), model.value_array
    start = expected(initial_mixtures(forms, parameters))
    expanded = forms.expanded() if forms.obstacle else forms.small_network()
    if expanded is None:
        nonzero = [key for key, amount in start.items() if amount]
        return _fire_by_sites(model, list(start), False), _fire_by_sites(model, nonzero, True)
    present = {expanded.number_of[key] for key, amount in start.items() if amount}
    waiting, live = [each for _, each in expanded.network.live_reactions(parameters)], set()
    while ready := {each for each in waiting if present.issuperset(each.reactants)}:
        check_time()
        live |= {each.rule for each in ready}
        present.update(*(each.products for each in ready))
        waiting = [each for each in waiting if each not in ready]
    return set(expanded.network.rule_of.tolist()), live


def _fire_by_sites(model: Model, start: Sequence[object], at_present_values: bool) -> set[int]:
    """Without a network: suppose that conditions of different sites can meet in any combination."""
    program = compiled(model).program
    most = [np.zeros(len(kind.counter_names)) for kind in program.kinds]
    present, fired = set[int](), set[int]()

    def admit(kind: int, counts: Sequence[int]) -> None:
        present.add(kind)
        for group in program.kinds[kind].sites:
            most[kind][[each for each in group.counters if counts[each] > 0]] = group.copies

    for species in start:
        assert isinstance(species, Species)
        admit(*species)
    constants = vectorised([each.constant for each in program.channels])(p=model.value_array)
    channels = zip(program.channels, constants, strict=True)
    waiting = [channel for channel, constant in channels if constant or not at_present_values]
    while ready := [
        channel
        for channel in waiting
        if all(r.kind in present and _may_match(r, most[r.kind]) for r in channel.reactants)
    ]:
        check_time()
        for channel in ready:
            waiting.remove(channel)
            fired.add(channel.rule)
            changed = [(r.kind, r.change) for r in channel.reactants if r.change]
            for kind, counts in (*changed, *channel.created):
                admit(kind, counts)
    return fired


def _may_match(reactant: Reactant, most: np.ndarray) -> bool:
    is_monotone = not reactant.matches.has(sympy.Piecewise)
    return not is_monotone or bool(vectorised([reactant.matches])(n=most)[0] > 0)


def _unused_parameters(model: Model) -> Iterator[str]:
    roots = parts.Rule | parts.Initial | parts.Compartment | parts.EnergyPattern | MEASUREMENTS
    users = [name for name, part in model.components.items() if isinstance(part, roots)]
    used = set(model.all_needed([*users, *model.outputs]))
    return (
        f"{each.place} is not used." for name, each in model.parameters.items() if name not in used
    )


def _not_conserved(model: Model) -> Iterator[str]:
    """A molecule with a rule of its own for synthesis or decay is not meant to be conserved."""
    meant = {name for each in compiled(model).rewrites for name in _turned_over(each)}
    for name, rules in rules_changing_totals(model).items():
        if name not in meant:
            more = f" and {len(rules) - 3} more" if len(rules) > 3 else ""
            places = ", ".join(rule.place for rule in rules[:3])
            yield f"{name} is not conserved: see {places}{more}."


def _turned_over(rewrite: Rewrite) -> set[str]:
    """The monomers that the rule synthesises, degrades or converts.

    Any other change in a total may be a forgotten reactant or product.
    """
    change = rewrite.net_change
    makes, loses = any(n > 0 for n in change.values()), any(n < 0 for n in change.values())
    does_nothing_else = not (rewrite.centre or loses)
    return set(change) if not rewrite.after or (makes and loses) or does_nothing_else else set()


def _invalid_rates(model: Model) -> Iterator[str]:
    """An error for each rate that is negative or not finite at the start. No engine is compiled.

    A rate that varies is checked only if its rule has reactants.
    """
    forms, parameters = compiled(model), model.value_array
    amounts = expected(initial_mixtures(forms, parameters))
    start = [(linked(forms.complex(key)), amount) for key, amount in amounts.items() if amount]
    observables, totals = list(model.observables.values()), dict[int, float]()
    for direction in (each for each in model.directions.values() if not each.rule.energy):
        check_time()
        rate = model.expand(direction.rate)
        calls = local_calls(rate)
        local = {call: symbols.reading(index) for index, call in enumerate(calls)}
        numbered = forms.numbering.numbered(rate, direction.rule, local)
        needed = symbols.indices("o", numbered)
        # Matching here knows nothing of compartments.
        if (calls or needed) and (
            model.all_of(parts.Compartment) or not _has_reactants(direction, start)
        ):
            continue
        for index in set(needed) - totals.keys():
            totals[index] = sum(amount * _count(observables[index], each) for each, amount in start)
        present = [species for species, _ in start] if calls else []
        for counts in _local_cases(model, direction, calls, present):
            value = float(vectorised([numbered])(p=parameters, o=totals, r=counts, t=0.0)[0])
            if not 0 <= value < math.inf:
                yield f"{model.label}: {located(model, bad_rate(direction.name, value, 0))}"
                break


def _has_reactants(direction: parts.Direction, start: list[tuple[LinkedComplex, float]]) -> bool:
    return all(
        any(find(each, species, _ANY_ORDER) for species, _ in start) for each in direction.reactants
    )


def _local_cases(
    model: Model,
    direction: parts.Direction,
    calls: Sequence[sympy.Expr],
    present: list[LinkedComplex],
) -> Iterator[list[np.float64]]:
    """The local observables' values, with each tagged reactant in turn as each complex."""
    found = [
        [(species, match) for species in present if (match := find(pattern, species, _ANY_ORDER))]
        for pattern in direction.reactants
    ]
    for turn in range(max([1, *map(len, found)])):
        scopes: dict[str | None, tuple[LinkedComplex, Agent | None]] = {}
        for pattern, own in zip(direction.reactants, found, strict=True):
            if own:
                species, match = own[turn % len(own)]
                for molecule, (agent, _) in zip(pattern.molecules, match, strict=True):
                    scopes[molecule.tag] = (species, agent)
                scopes[pattern.tag] = (species, None)
        if all(call.args[0].name in scopes for call in calls):
            yield [_count(model.observables[c.name], *scopes[c.args[0].name]) for c in calls]


def _count(
    observable: parts.Observable, species: LinkedComplex, through: Agent | None = None
) -> np.float64:
    total = 0
    for pattern in observable.patterns:
        count = 0
        for match in matches(pattern, species, _ANY_ORDER):
            check_time()
            count += through is None or any(agent is through for agent, _ in match)
        count = min(count, 1) if pattern.match_once else count
        if pattern.quantifier:
            count = COMPARISONS[pattern.quantifier[0]](count, pattern.quantifier[1])
        total += min(count, 1) if observable.once_per_complex else count
    return np.float64(total)
