"""Patterns and rules as a rule file writes them."""

from kaimodels.model.components import Rule
from kaimodels.model.patterns import Complex, Molecule, Site

_WILDCARDS: dict[object, str] = {"+": "ANY", "?": "WILD"}


def rule_text(rule: Rule) -> str:
    arrow = "|" if rule.reverse_rate else ">>"
    return f"{_side(rule.reactants)} {arrow} {_side(rule.products)}"


def complex_text(pattern: Complex) -> str:
    text = " % ".join(map(_molecule, pattern.molecules))
    if pattern.compartment:
        text = f"({text}) ** {pattern.compartment}"
    if pattern.match_once:
        text = f"MatchOnce({text})"
    if pattern.tag:
        text = f"({text})" if len(pattern.molecules) > 1 else text
        text += f" @ {pattern.tag}"
    return text


def _side(side: tuple[Complex, ...]) -> str:
    return " + ".join(map(complex_text, side)) or "None"


def _molecule(molecule: Molecule) -> str:
    copies: dict[str, list[str]] = {}
    for site in molecule.sites:
        copies.setdefault(site.name, []).append(_condition(site))
    conditions = ", ".join(
        f"{name}={each[0]}" if len(each) == 1 else f"{name}=MultiState({', '.join(each)})"
        for name, each in copies.items()
    )
    text = f"{molecule.name}({conditions})"
    if molecule.compartment:
        text += f" ** {molecule.compartment}"
    return f"({molecule.tag} @ {text})" if molecule.tag else text


def _condition(site: Site) -> str:
    bond = _WILDCARDS.get(site.bond) or str(
        list(site.bond) if isinstance(site.bond, tuple) else site.bond
    )
    if site.state is None:
        return bond
    return f'"{site.state}"' if site.bond is None else f'("{site.state}", {bond})'
