"""Where a model can be read in two ways. A run warns of each that concerns it; `check` lists all.

The contact map says which complexes may form, so no network is needed.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.compiler.contacts import may_repeat, open_sites
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Component, Doubt
from kaimodels.model.formulas import Formula, local_calls
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.printing import vectorised

_TRIAL_STATES = 500


def other_readings(model: PlainModel, method: str) -> Iterator[str]:
    """How another engine, or BioNetGen, would differ from a run by this method."""
    tagged, once = _engine_differences(compiled(model))
    yield from said_of(
        (model.directions[name].rule for name in tagged),
        "In {}, a tag marks a molecule that the rule leaves alone, and one complex can hold "
        "several. 'ode' and 'ssa' take the rate of the first, as BioNetGen does; 'agents' sums "
        "over all, as NFsim does. For one reading, tag the whole complex.",
    )
    yield from said_of(
        (model.directions[name].rule for name in once),
        "In {}, MatchOnce leaves open which of several matches in a complex reacts. 'ode' and "
        "'ssa' take the first, as BioNetGen does; 'agents' draws one. For one reading, remove "
        "MatchOnce, or give the pattern enough context to match once.",
    )
    yield from negative_bases(model, method)
    if method == "agents":
        return
    yield from said_of(
        doubted(model, "if", method),
        "In {}, if() tests a number, which is true unless it is 0, as in NFsim. BioNetGen's 'ode' "
        "and 'ssa' take it for true only above 0.5. For one reading, write a comparison.",
    )
    # The authors of a BNGL file may have seen only what BioNetGen makes of it.
    yield from said_of(
        (r for r in model.rules.values() if r.total_rate and ".bngl:" in r.origin.lower()),
        "TotalRate is honoured in {}, as by NFsim. Under 'ode' and 'ssa' BioNetGen ignores it, "
        "and gives other results; for those, remove the word.",
    )


def negative_bases(model: PlainModel, method: str) -> Iterator[str]:
    return said_of(
        doubted(model, "power", method),
        "In {}, a power such as (-2)^2 is 4; BioNetGen drops the brackets, and gets -4. For one "
        "reading, write (0-2)^2.",
    )


def said_of(components: Iterable[Component], message: str) -> Iterator[str]:
    """One message for all, if there are any. Their place is put for its braces."""
    if places := list(dict.fromkeys(each.place for each in components)):
        yield message.format(places[0] + (f" and {len(places) - 1} more" if places[1:] else ""))


def doubted(model: PlainModel, kind: Doubt, method: str) -> Iterator[Component]:
    """The expressions with such a doubt that matters at the model's parameter values."""
    for each in model.expressions.values():
        for formula in (model.expand(formula) for own, formula in each.doubts if own == kind):
            local = {call: symbols.reading(i) for i, call in enumerate(local_calls(formula))}
            evaluate = _evaluator(compiled(model).numbering.numbered(formula, each, local))
            amounts, counts = _trial_amounts(len(model.observables) + len(local) + 1)
            observed = amounts if method == "ode" else counts
            with np.errstate(all="ignore"):
                values = evaluate(p=model.value_array, o=observed, r=counts[::-1], t=amounts[-1])
            if np.any(values[0]):
                yield each


@lru_cache(maxsize=256)
def _evaluator(formula: Formula) -> Callable[..., list[Any]]:
    return vectorised([formula])


@lru_cache(maxsize=8)
def _trial_amounts(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Of every size from none to many: as ODEs have them, and in whole molecules."""
    amounts = 10 ** np.random.default_rng(0).uniform(-12, 9, (rows, _TRIAL_STATES))
    amounts[amounts < 1e-9] = 0
    return amounts, np.ceil(amounts)


@lru_cache(maxsize=32)
def _engine_differences(forms: Compiled) -> tuple[list[str], list[str]]:
    """The directions whose tag, and whose MatchOnce, a network and `agents` read differently."""
    tagged, once = [], []
    for rewrite in forms.rewrites:
        direction = rewrite.direction
        for index in rewrite.before:
            reactant = rewrite.reactant_of[index]
            pattern, own = direction.reactants[reactant], index - rewrite.first_molecule(reactant)
            is_free = is_read(forms, rewrite, index) and index not in _pinned(forms, rewrite)
            if is_free and may_repeat(pattern, own, forms.contacts):
                tagged.append(direction.name)
            if pattern.match_once and index in rewrite.changed and not _is_species(forms, pattern):
                has_choice = index in with_twins_in_centre(forms, rewrite)
                if has_choice or may_repeat(pattern, own, forms.contacts):
                    once.append(direction.name)
    # Counters give every engine one program; without them, BioNetGen makes the network.
    is_one_engine = (tagged or once) and (
        not forms.obstacle or forms.agent_obstacle or forms.growth
    )
    return ([], []) if is_one_engine else (tagged, once)


def is_read(forms: Compiled, rewrite: Rewrite, index: int) -> bool:
    """Whether the rate depends on a tag on this molecule."""
    tag = rewrite.before[index].tag
    calls = local_calls(forms.model.expand(rewrite.direction.rate)) if tag else ()
    return any(call.args[0].name == tag for call in calls)


def with_twins_in_centre(forms: Compiled, rewrite: Rewrite) -> set[int]:
    """The molecules on which the rule changes one of several sites of one name."""
    return {index for index, site in rewrite.centre if _has_twin(forms, rewrite, index, site)}


def _has_twin(forms: Compiled, rewrite: Rewrite, index: int, site: int) -> bool:
    molecule = rewrite.before[index]
    return forms.contacts.monomers[molecule.name].sites.count(molecule.sites[site].name) > 1


def _is_species(forms: Compiled, pattern: Complex) -> bool:
    """Whether it leaves open nothing that can vary, so that its matches all react alike."""
    for molecule in pattern.molecules:
        monomer = forms.contacts.monomers[molecule.name]
        stated = Counter(each.name for each in molecule.sites if each.state)
        if any((monomer.name, s) in forms.contacts.partners for s in open_sites(molecule, monomer)):
            return False
        if any(len(monomer.states_of(site)) > 1 for site in Counter(monomer.sites) - stated):
            return False
    return True


def _pinned(forms: Compiled, rewrite: Rewrite) -> set[int]:
    """The molecules that are known once the reaction centre is."""
    steps = [
        (here[0], there[0])
        for edge in map(sorted, rewrite.bonds_before)
        for here, there in (edge, edge[::-1])
        if here in rewrite.centre or not _has_twin(forms, rewrite, *here)
    ]
    pinned = set(rewrite.changed)
    while more := {there for here, there in steps if here in pinned} - pinned:
        pinned |= more
    return pinned
