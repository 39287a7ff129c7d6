"""The blocks of a BNGL file that exports and network generation write alike."""

from collections.abc import Callable, Iterable

from kaimodels.formats.infix import COMMON_FUNCTIONS, infix
from kaimodels.model.components import Direction
from kaimodels.model.formulas import Formula
from kaimodels.model.plain import PlainModel

# rint rounds halves differently in different back ends, so floor and ceiling correct it.
_FLOOR = "(rint({0}) - if(rint({0}) > {0},1,0))"
_FUNCTIONS = COMMON_FUNCTIONS | {
    "If": "if({0},{1},{2})",
    "Min": "min({0},{1})",
    "Max": "max({0},{1})",
    "floor": _FLOOR,
    "ceiling": "(rint({0}) + if(rint({0}) < {0},1,0))",
    "Mod": "({0} - {1}*" + _FLOOR.format("({0}/{1})") + ")",
}


def bngl_formula(formula: Formula, name_of: Callable[[Formula], str]) -> str:
    return infix(formula, _FUNCTIONS, name_of, "BNGL")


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


def observables(model: PlainModel, name_of: Callable[[str], str]) -> str:
    lines = (
        f"{'Species' if each.once_per_complex else 'Molecules'} {name_of(name)} "
        + " ".join(map(str, each.patterns))
        for name, each in model.observables.items()
    )
    return block("observables", lines)


def keywords(direction: Direction) -> str:
    rule = direction.rule
    flags = {
        "DeleteMolecules": rule.delete_molecules,
        "MoveConnected": rule.move_connected,
        "TotalRate": rule.total_rate,
        f"priority={rule.priority}": bool(rule.priority),
    } | {str(each): True for each in direction.filters}
    return "".join(f" {keyword}" for keyword, is_set in flags.items() if is_set)
