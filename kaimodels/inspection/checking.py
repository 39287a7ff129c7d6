"""`check`: what is wrong or suspicious in a model, and which engines can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import KaimodelsError, UnsupportedError
from kaimodels.inspection.engines import refusals
from kaimodels.inspection.equations import makers_and_breakers
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model import components as parts
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.simulation.runs import Run, execute
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.tracking import tracking_request
from kaimodels.tables import Readable, Table
from simulators.printing import vectorised
from simulators.program import Reactant, Species


@dataclass(frozen=True, repr=False)
class Findings(Readable):
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    engines: dict[str, str | None] = field(default_factory=dict)
    """For each method, why it cannot run the model; None if it can."""

    @property
    def ok(self) -> bool:
        return not self.errors

    def tables(self) -> Sequence[Table]:
        found = [f"error: {each}" for each in self.errors]
        found += [f"warning: {each}" for each in self.warnings]
        rows = [(name, "no" if why else "yes", why or "") for name, why in self.engines.items()]
        engines = [Table("", ("method", "can run it", "why not"), rows)] if rows else []
        return [Table("", note="\n\n".join(found) or "No errors or warnings."), *engines]


def check(model: ModelSource) -> Findings:
    """Report errors, rules that never fire, unused parameters and molecules not conserved."""
    try:
        model = load(model)
        engines = refusals(model)
        forms = compiled(model)
        _ = forms.outputs
        initial_mixtures(forms, model.value_array)
        if model.tracking and not engines["agents"]:
            tracking_request(forms)
        warnings = (*_dead_rules(model), *_unused_parameters(model), *_not_conserved(model))
    except KaimodelsError as error:
        return Findings((str(error),))
    usable = [method for method, refusal in engines.items() if not refusal]
    errors = _first_moment(model, usable[0]) if usable else ("No engine can run this model.",)
    return Findings(errors, warnings, engines)


def _first_moment(model: Model, method: str) -> tuple[str, ...]:
    """An engine checks the rates as it starts."""
    try:
        execute(Run(model, Settings(method, model.defaults.volume, seed=0), 1e-12, 1e-12))
    except KaimodelsError as error:
        return (str(error),)
    return ()


def _dead_rules(model: Model) -> Iterator[str]:
    try:
        possible, live = _rules_that_fire(model)
    except UnsupportedError:
        return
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
    expanded = forms.small_network()
    if expanded is None:
        return _fire_by_sites(model, list(start), False), _fire_by_sites(
            model, [k for k in start if start[k]], True
        )
    present = {expanded.number_of[key] for key, amount in start.items() if amount}
    waiting, live = [each for _, each in expanded.network.live_reactions(parameters)], set()
    while ready := {each for each in waiting if present.issuperset(each.reactants)}:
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
    waiting = [
        c for c, k in zip(program.channels, constants, strict=True) if k or not at_present_values
    ]
    while ready := [
        channel
        for channel in waiting
        if all(r.kind in present and _may_match(r, most[r.kind]) for r in channel.reactants)
    ]:
        for channel in ready:
            waiting.remove(channel)
            fired.add(channel.rule)
            for each in (
                *((r.kind, r.change) for r in channel.reactants if r.change),
                *channel.created,
            ):
                admit(*each)
    return fired


def _may_match(reactant: Reactant, most: np.ndarray) -> bool:
    is_monotone = not reactant.matches.has(sympy.Piecewise)
    return not is_monotone or bool(vectorised([reactant.matches])(n=most)[0] > 0)


def _unused_parameters(model: Model) -> Iterator[str]:
    roots = (
        parts.Rule,
        parts.Initial,
        parts.Compartment,
        parts.EnergyPattern,
        parts.Flux,
        parts.Mark,
        parts.Tracking,
    )
    users = [name for name, part in model.components.items() if isinstance(part, roots)]
    used = set(model.all_needed([*users, *model.outputs]))
    return (
        f"{each.place} is not used." for name, each in model.parameters.items() if name not in used
    )


def _not_conserved(model: Model) -> Iterator[str]:
    for name, rules in makers_and_breakers(model).items():
        more = f" and {len(rules) - 3} more" if len(rules) > 3 else ""
        yield f"{name} is not conserved: see {', '.join(rule.place for rule in rules[:3])}{more}."
