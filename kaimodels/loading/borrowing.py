"""Taking one mechanism out of a whole model, with what it needs, for use in another."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.model import components as parts
from kaimodels.model.patterns import Molecule
from kaimodels.model.plain import PlainModel
from kaimodels.model.validity import lacking


def borrowed(host: PlainModel, donor: PlainModel, mechanism: str) -> parts.Alternative:
    """`host` has the mechanism as first declared; `donor` gives the form that it has in force."""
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
    missing = dict.fromkeys(lack for part in needed for lack in lacking(part, monomers))
    missing |= {
        f"the compartment {part.name}": None
        for part in needed
        if isinstance(part, parts.Compartment) and part.name not in host.components
    }
    if missing:
        raise InputError(
            f"The mechanism '{mechanism}' of {donor.label} does not fit {host.label}, which lacks "
            f"{', '.join(missing)}. Write an alternative in the molecules of {host.name}, or "
            f"declare new molecules within the mechanism."
        )
    taken, replaced, kept = (list[parts.Component]() for _ in range(3))
    for part in (_in_order_of(each, monomers) for each in needed):
        namesake = host.components.get(part.name)
        if isinstance(part, parts.Monomer | parts.Compartment) and part.mechanism not in blocks:
            continue
        if namesake is None or blocks & {part.mechanism, namesake.mechanism}:
            taken.append(part)
        elif _substance(part) != _substance(namesake):
            (kept if _is_interface(namesake, blocks) else replaced).append(part)
    _say_what_is_shared(host, donor, mechanism, replaced, kept)
    for name, value in host.changes:
        if (theirs := donor.parameters.get(name)) in needed and theirs and theirs.value != value:
            warn(f"{name} stays at {value:g}, as it was set; {donor.label} has {theirs.value:g}.")
    known = {"default", *(each.name for each in host.mechanisms[mechanism].alternatives)}
    name = donor.name if donor.name not in known else f"{donor.name}_model"
    components = tuple(
        part if part.mechanism in blocks else replace(part, mechanism=mechanism)
        for part in taken + replaced
    )
    return parts.Alternative(name, given.description, components)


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
            if part.mechanism in blocks or not (namesake and _is_interface(namesake, blocks)):
                pending += [donor.components[name] for name in part.needs()]
    return [part for name, part in donor.components.items() if name in found]


def _is_interface(part: parts.Component, blocks: set[str]) -> bool:
    """Such a part goes on following its own mechanism, and any swap of that."""
    return part.mechanism not in (None, *blocks) and not isinstance(part, parts.Parameter)


def _substance(part: parts.Component) -> object:
    if isinstance(part, parts.Parameter):
        return part.value
    return part.formula if isinstance(part, parts.Expression) else replace(part, mechanism=None)


def _say_what_is_shared(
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


def _in_order_of(value: Any, monomers: Mapping[str, parts.Monomer]) -> Any:
    """Patterns list their sites in their monomer's order, which two files need not share."""
    if isinstance(value, Molecule):
        order = monomers[value.name].sites
        return replace(value, sites=tuple(sorted(value.sites, key=lambda s: order.index(s.name))))
    if isinstance(value, tuple):
        return tuple(_in_order_of(each, monomers) for each in value)
    if is_dataclass(value) and not isinstance(value, type):
        own = {f.name: _in_order_of(getattr(value, f.name), monomers) for f in fields(value)}
        return replace(value, **own)
    return value
