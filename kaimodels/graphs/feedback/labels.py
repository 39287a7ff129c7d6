"""Words for the nodes and edges."""

import textwrap

from kaimodels.graphs.feedback.amounts import Variable, free_name
from kaimodels.graphs.feedback.reach import PLACE
from kaimodels.graphs.feedback.scheme import Node, Scheme

_MOST_RULES_NAMED, _MOST_LETTERS = 4, 30


def edge_label(edge: dict[str, str]) -> str:
    """The steps that it speeds and slows; where they are many, their mechanism."""
    lists = {word: edge[word].split() for word in ("speeds", "slows")}
    names = [name for each in lists.values() for name in each]
    if edge["via"] or not all(name[0].isalpha() for name in names):  # unnamed rules are _R1, …
        return ""
    if len("".join(names)) > 2 * _MOST_LETTERS or len(names) > _MOST_RULES_NAMED:
        return edge["mechanism"].replace("_", " ")
    lines = (f"{word} {', '.join(each)}" for word, each in lists.items() if each)
    return "\n".join(textwrap.fill(each, _MOST_LETTERS, break_long_words=False) for each in lines)


def label_of(node: Node, scheme: Scheme) -> str:
    amounts = scheme.amounts
    if node.kind == "formula":
        return node.name
    if node.kind == "bond":
        return _bond(node.name, scheme)
    if node.kind == "free":
        monomer, site = next(end for end in scheme.pools if free_name(end) == node.name)
        sites = {end for ends in amounts.bonds.values() for end in ends if end[0] == monomer}
        return f"free {monomer}" + f"({site})" * (len(sites) > 1)
    if node.kind == "total":
        return node.name.removesuffix("()")
    states = (
        list(node.weights) if node.kind == "level" else [s for s, n in node.weights.items() if n]
    )
    variable = amounts.variable_of[states[0]]
    words = [_state(variable, each, scheme) for each in states]
    if node.kind == "level":
        text = f"{words[0]} to {words[-1]}"
    else:
        columns = zip(*(each.split("·") for each in words), strict=False)
        stem = "·".join(each[0] for each in columns if len(set(each)) == 1)
        text = stem or (" | ".join(words) if len(words) < 4 else f"{words[0]} … {words[-1]}")
    site = variable.slots[0].site
    if site == PLACE:
        return f"{variable.monomer} in {text}"
    name = variable.monomer
    if len(variable.slots) > 1:
        return f"{name} {text}"
    if len(name) < 3 or not all(state[0].isalpha() for (state,) in variable.values):
        return f"{name}({site}~{text})"  # in bare words, these would be hard to tell from a name
    is_plain = len(amounts.variables_of(name)) == 1 or _is_unique(variable, scheme)
    return f"{name} {text}" if is_plain else f"{name} {site}: {text}"


def _is_unique(variable: Variable, scheme: Scheme) -> bool:
    """Whether its states are words that no other site of the monomer uses."""
    slot = variable.slots[0]
    states = dict(scheme.model.monomers[slot.monomer].states)
    own = states.pop(slot.site)
    return variable.copies == 1 and all(set(own).isdisjoint(each) for each in states.values())


def _state(variable: Variable, name: str, scheme: Scheme) -> str:
    """As in the names of species, an on-or-off site after the first is named only when on."""
    monomer, view = scheme.model.monomers[variable.monomer], variable.states[name]
    words = [
        view[slot].strip("_").replace("_", "·") or view[slot]
        for slot in variable.slots
        if slot is variable.slots[0]
        or len(monomer.states_of(slot.site)) > 2
        or view[slot] != monomer.states_of(slot.site)[0]
    ]
    return "·".join(words)


def _bond(name: str, scheme: Scheme) -> str:
    amounts, monomers = scheme.amounts, scheme.model.monomers
    guest, host = sorted(amounts.bonds[name], key=lambda end: len(monomers[end[0]].sites))
    alike = [b for b in amounts.bonds if amounts.monomers_in(b) == amounts.monomers_in(name)]
    if len(alike) == 1:
        return f"{guest[0]}·{host[0]}"
    is_clear = sum(host in amounts.bonds[each] for each in alike) == 1
    return f"{guest[0]}{'' if is_clear else f'({guest[1]})'} on {host[0]}({host[1]})"
