"""The blocks of a BNGL file that exports and network generation write alike."""

import re
from collections.abc import Callable, Iterable

from kaimodels.formats.infix import infix
from kaimodels.model.components import Direction, Observable
from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel


def bngl_formula(formula: Formula, name_of: Callable[[Formula], str]) -> str:
    # BioNetGen drops the parentheses of (-2)^x, which changes its value.
    return re.sub(r"\((-[\d.e+-]+)\)\^", r"(0\1)^", infix(formula, name_of, "BNGL"))


def block(name: str, lines: Iterable[str]) -> str:
    body = "".join(f"  {line}\n" for line in lines)
    return f"begin {name}\n{body}end {name}\n" if body else ""


def molecule_types(model: PlainModel) -> str:
    def site(monomer: str, name: str) -> str:
        return "~".join((name, *model.monomers[monomer].states_of(name)))

    lines = (
        f"{n}({','.join(site(n, s) for s in each.sites)})" for n, each in model.monomers.items()
    )
    return block("molecule types", lines)


def observables(model: PlainModel, name_of: Callable[[str], str]) -> list[str]:
    return [
        f"{_kind(each)} {name_of(name)} {' '.join(map(str, each.patterns))}"
        for name, each in model.observables.items()
    ]


def counting_options(model: PlainModel) -> str:
    kinds = {_kind(each) for each in model.observables.values() if each.count_unique}
    return "".join(f'setOption("{kind}Observables","CountUnique")\n' for kind in sorted(kinds))


def seed(species: Complex, is_fixed: bool) -> str:
    head, colon, rest = str(species).rpartition(":")
    return f"{head}{colon}{'$' if is_fixed else ''}{rest}"


def count_at_molecule(
    observable: Observable, monomer: str, call: Callable[[tuple[Complex, ...]], str]
) -> str:
    """A formula for the matches that include a tagged molecule of this monomer.

    BioNetGen lays only a pattern's first molecule on it, so each molecule that fits must come
    first in turn. `call` gives the text that counts such patterns.
    """
    terms = []
    for pattern in observable.patterns:
        molecules = pattern.molecules
        places = [index for index, each in enumerate(molecules) if each.name == monomer]
        if not places or (observable.anchored and places[0] == 0):
            places = [0]
        turned = (molecules[index:] + molecules[:index] for index in places)
        count = call(tuple(Complex(each, pattern.compartment) for each in turned))
        if pattern.match_once or (observable.once_per_complex and not pattern.quantifier):
            count = f"min(1,{count})"
        if pattern.quantifier:
            count = f"if({count}{''.join(map(str, pattern.quantifier))},1,0)"
        terms.append(count)
    is_single = observable.count_unique and observable.once_per_complex
    return f"min(1,{'+'.join(terms)})" if is_single else f"({'+'.join(terms)})"


def _kind(observable: Observable) -> str:
    return "Species" if observable.once_per_complex else "Molecules"


def keywords(direction: Direction) -> str:
    rule = direction.rule
    flags = {
        "DeleteMolecules": rule.delete_molecules,
        "MoveConnected": rule.move_connected,
        "TotalRate": rule.total_rate,
        f"priority={rule.priority}": bool(rule.priority),
    } | {str(each): True for each in direction.filters}
    return "".join(f" {keyword}" for keyword, is_set in flags.items() if is_set)
