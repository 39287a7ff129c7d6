"""Finding the alternative that a user names for a mechanism, or taking it from another model."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pysb

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.pysb.reading import from_pysb
from kaimodels.formats.pysb.rule_files import (
    MECHANISM_ATTRIBUTE,
    bundled_files,
    explained,
    fresh_pysb,
    model_among,
    record_alternative,
    run_file,
)
from kaimodels.formats.pysb.writing import to_pysb
from kaimodels.model import components as parts
from kaimodels.model.components import Alternative, Mechanism
from kaimodels.model.patterns import Molecule
from kaimodels.model.plain import PlainModel
from kaimodels.model.validity import check_fields, missing_from_monomers
from kaimodels.support.files import PathLike

Choice: TypeAlias = (
    PathLike | PlainModel | pysb.Model | Callable[..., object] | Mechanism | Alternative | None
)


def swapped(model: PlainModel, mechanism: Mechanism, choice: Choice) -> Mechanism:
    """The model's mechanism with `choice` in force."""
    if isinstance(choice, Mechanism | Alternative):
        choice = _from_owner(model, mechanism, choice)
    if choice is None or (isinstance(choice, str) and choice == "default"):
        return replace(mechanism, chosen=choice)
    if not isinstance(choice, Alternative):
        choice = _find_alternative(model, mechanism, choice)
    check_fields(choice)
    known = {each.name: each for each in (*mechanism.alternatives, choice)}
    return replace(mechanism, alternatives=tuple(known.values()), chosen=choice.name)


def mechanism_name(given: Mechanism | Alternative) -> str:
    """Of the mechanism itself, or of the one that the alternative is for."""
    if given.owner is None:
        raise InputError(f"{given} belongs to no model. Take it from a model's `mechanisms`.")
    if isinstance(given, Mechanism):
        return given.name
    mechanisms: dict[str, Mechanism] = given.owner.mechanisms
    return next(name for name, each in mechanisms.items() if given in each.alternatives)


def _from_owner(
    model: PlainModel, mechanism: Mechanism, given: Mechanism | Alternative
) -> Alternative | str | None:
    """What a mechanism or an alternative of this or another model stands for here."""
    name = mechanism_name(given)
    if name != mechanism.name and given not in mechanism.alternatives:
        raise InputError(f"{given} does not fit '{mechanism.name}'. Swap it in for '{name}'.")
    chosen = given.chosen if isinstance(given, Mechanism) else given.name
    donor: PlainModel = given.owner
    offered = {each.name: each for each in donor.mechanisms[name].alternatives}
    if chosen is None or donor.declared == model.declared:
        return replace(offered[chosen]) if chosen in offered else chosen
    return _from_donors_choice(_choosing(model, name, "default"), donor, name, chosen)


def _find_alternative(model: PlainModel, mechanism: Mechanism, choice: Any) -> Alternative:
    """What `choice` stands for: a name, a function, a model, or ``file.py[:name]``."""
    host = _choosing(model, mechanism.name, "default")
    if isinstance(choice, pysb.Model):
        choice = from_pysb(choice, (choice.name or "model").rpartition(".")[2])
    if isinstance(choice, PlainModel):
        return _from_donor(host, choice, mechanism.name)
    if callable(choice):
        return _record(host, mechanism.name, choice)
    text, bundled = os.fspath(choice), bundled_files()
    declared = {each.name: each for each in mechanism.alternatives}
    if text in declared:
        return declared[text]
    file, _, name = text.rpartition(":")
    if not (file.endswith(".py") or file in bundled):
        file, name = text, ""
    if file.lower().endswith(".bngl"):
        raise InputError(f"{file} has no mechanisms to take: only a PySB rule file declares them.")
    if not (file.endswith(".py") or file in bundled):
        raise unknown_name("alternative", text, [*declared, "default"], mechanism.name)
    return _from_file(host, mechanism.name, bundled.get(file, Path(file)), name)


def _from_file(host: PlainModel, mechanism: str, path: Path, name: str) -> Alternative:
    with fresh_pysb():
        names = run_file(path)
        donor = model_among(names, path)
    marked = [
        each
        for each in names.values()
        if inspect.isfunction(each) and vars(each).get(MECHANISM_ATTRIBUTE) == mechanism
    ]
    whole = donor.mechanisms.get(mechanism) if donor else None
    declared = {each.name: each for each in whole.alternatives} if whole else {}
    # A file can import a whole model only to write an alternative in its terms.
    offered = {each.__name__: each for each in marked if each.__name__ not in declared}
    if donor and name in declared:
        return _from_donors_choice(host, donor, mechanism, name)
    if donor and (name == "default" or not (name or offered)):
        return _from_donor(host, donor, mechanism)
    if not (offered or name):
        raise InputError(f"{path} has no function marked @alternative('{mechanism}').")
    if name and name not in offered:
        raise unknown_name("alternative", name, [*declared, *offered], str(path))
    if not name and len(offered) > 1:
        choices = ", ".join(f"{path}:{each}" for each in offered)
        raise InputError(f"{path} has several alternatives for {mechanism}. Say {choices}.")
    return _record(host, mechanism, offered[name or next(iter(offered))])


def _from_donors_choice(
    host: PlainModel, donor: PlainModel, mechanism: str, choice: str
) -> Alternative:
    """One of the donor's alternatives keeps its name and description."""
    found = _from_donor(host, _choosing(donor, mechanism, choice), mechanism)
    for each in donor.mechanisms[mechanism].alternatives:
        if each.name == choice:
            return replace(found, name=choice, description=each.description)
    return found


def _choosing(model: PlainModel, mechanism: str, alternative: str) -> PlainModel:
    changed = {mechanism: replace(model.mechanisms[mechanism], chosen=alternative)}
    return replace(model, declared_mechanisms=tuple((model.mechanisms | changed).values()))


def _record(host: PlainModel, mechanism: str, function: Callable[..., object]) -> Alternative:
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        raise InputError(f"An alternative is a function written with def, not {function!r}.")
    with fresh_pysb():
        components = to_pysb(host)
    with explained(Path(inspect.getfile(function))):
        return record_alternative(function, mechanism, components)


def _from_donor(host: PlainModel, donor: PlainModel, mechanism: str) -> Alternative:
    """The mechanism in force in `donor`, with what it needs, as an alternative for `host`."""
    if mechanism not in donor.mechanisms:
        raise unknown_name("mechanism", mechanism, donor.mechanisms, donor.label)
    given = donor.mechanisms[mechanism]
    # An alternative can restate further mechanisms, which then come with it.
    chosen = [each for each in given.alternatives if each.name == given.chosen]
    stated = {part.mechanism for each in chosen for part in each.components}
    blocks = {mechanism, *(name for name in host.mechanisms if name in stated)}
    own = [part for part in donor.components.values() if part.mechanism in blocks]
    brought = {part.name: part for part in own if isinstance(part, parts.Monomer)}
    monomers = host.monomers | brought
    needed = _needed(host, donor, own, blocks)
    missing = {lack: None for part in needed for lack in missing_from_monomers(part, monomers)}
    compartments = (part.name for part in needed if isinstance(part, parts.Compartment))
    missing |= {f"the compartment {n}": None for n in compartments if n not in host.components}
    if missing:
        raise InputError(
            f"The mechanism '{mechanism}' of {donor.label} does not fit {host.label}, which lacks "
            f"{', '.join(missing)}. Write an alternative in the molecules of {host.name}, or "
            f"declare new molecules within the mechanism."
        )
    taken, replaced, kept = (list[parts.Component]() for _ in range(3))
    for part in (_with_sites_ordered(each, monomers) for each in needed):
        namesake = host.components.get(part.name)
        if isinstance(part, parts.Monomer | parts.Compartment) and part.mechanism not in blocks:
            continue
        if namesake is None or blocks & {part.mechanism, namesake.mechanism}:
            taken.append(part)
        elif _definition(part) != _definition(namesake):
            (kept if _belongs_elsewhere(namesake, blocks) else replaced).append(part)
    _warn_of_shared_components(host, donor, mechanism, replaced, kept)
    for name, value in host.changes:
        if (theirs := donor.parameters.get(name)) in needed and theirs and theirs.value != value:
            warn(f"{name} stays at {value:g}, as it was set; {donor.label} has {theirs.value:g}.")
    known = {"default", *(each.name for each in host.mechanisms[mechanism].alternatives)}
    name = donor.name if donor.name not in known else f"{donor.name}_model"
    components = tuple(
        part if part.mechanism in blocks else replace(part, mechanism=mechanism)
        for part in taken + replaced
    )
    return Alternative(name, given.description, components)


def _needed(
    host: PlainModel, donor: PlainModel, own: list[parts.Component], blocks: set[str]
) -> list[parts.Component]:
    """The mechanism and all it refers to, short of what the host's other mechanisms provide."""
    found, pending = set(), list(own)
    while pending:
        part = pending.pop()
        if part.name not in found:
            found.add(part.name)
            namesake = host.components.get(part.name)
            if part.mechanism in blocks or not (namesake and _belongs_elsewhere(namesake, blocks)):
                pending += [donor.components[name] for name in part.needs()]
    return [part for name, part in donor.components.items() if name in found]


def _belongs_elsewhere(part: parts.Component, blocks: set[str]) -> bool:
    """It is part of another of the host's mechanisms, so the host's version stays."""
    return part.mechanism not in (None, *blocks) and not isinstance(part, parts.Parameter)


def _definition(part: parts.Component) -> object:
    if isinstance(part, parts.Parameter):
        return part.value
    return part.formula if isinstance(part, parts.Expression) else replace(part, mechanism=None)


def _warn_of_shared_components(
    host: PlainModel,
    donor: PlainModel,
    mechanism: str,
    replaced: list[parts.Component],
    kept: list[parts.Component],
) -> None:
    others = [*host.rules.values(), *host.initials, *host.outputs.values()]
    used = set(host.all_needed(each.name for each in others if each.mechanism != mechanism))
    used -= dict(host.changes).keys()
    if shared := [part.name for part in replaced if part.name in used]:
        warn(
            f"With '{mechanism}', {donor.label} brings its own {', '.join(shared)}, which the rest "
            f"of {host.name} uses too."
        )
    for part in kept:
        warn(
            f"'{part.name}' differs in {donor.label}, and stays as in {host.name}, where it "
            f"belongs to the mechanism '{host.components[part.name].mechanism}'."
        )


def _with_sites_ordered(value: Any, monomers: Mapping[str, parts.Monomer]) -> Any:
    """Patterns list their sites in their monomer's order, which two files need not share."""
    if isinstance(value, Molecule):
        order = monomers[value.name].sites
        return replace(value, sites=tuple(sorted(value.sites, key=lambda s: order.index(s.name))))
    if isinstance(value, tuple):
        return tuple(_with_sites_ordered(each, monomers) for each in value)
    if is_dataclass(value) and not isinstance(value, type):
        own = {f.name: _with_sites_ordered(getattr(value, f.name), monomers) for f in fields(value)}
        return replace(value, **own)
    return value
