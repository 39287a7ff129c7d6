"""A model's components as text, in the notation of their file."""

from collections import Counter

from sympy.printing.str import StrPrinter

from kaimodels.formats.pysb import writing as pysb_writing
from kaimodels.loading.model import Model
from kaimodels.model import components as parts
from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex


def definition(part: parts.Component) -> str:
    """What a component says, without its name."""
    match part:
        case parts.Monomer():
            sites = (_site(part, *each) for each in Counter(part.sites).items())
            return ", ".join(sites) or "no sites"
        case parts.Parameter():
            return f"{part.value:.12g} {part.unit}".strip()
        case parts.Rule():
            rates = [each.rate_text for each in part.directions]
            return f"{rule_text(part)} at {', '.join([*rates, *part.qualifiers])}"
        case parts.Expression():
            return formula_text(part.formula)
        case parts.Observable():
            text = " + ".join(pattern_text(each, part) for each in part.patterns)
            text += ", once per complex" if part.once_per_complex else ""
            return f"{text}, CountUnique" if part.count_unique else text
        case parts.Limits():
            return str(part)
        case parts.Script():
            return "\n".join((*part.protocol, *part.actions))
        case parts.Initial():
            draws = [
                f"{site} drawn as " + ", ".join(f"{state}: {formula_text(p)}" for state, p in odds)
                for site, odds in part.draws
            ]
            return "; ".join([f"{part.amount}; fixed" if part.fixed else part.amount, *draws])
        case parts.Compartment():
            text = f"{part.dimension}-D, size {part.size or 1}, in {part.parent or 'nothing'}"
            return f"{text}, {part.number_per_unit} per unit" if part.number_per_unit else text
        case parts.EnergyPattern():
            return f"{pattern_text(part.pattern, part)} has energy {part.energy}"
        case parts.Flux():
            net = " − ".join([" + ".join(part.forward), *part.backward])
            return f"{net or f'passages of {part.mark}'} per {part.per}"
        case parts.Mark():
            return f"{' or '.join(part.rules) or 'any rule'} when {formula_text(part.condition)}"
        case parts.Tracking():
            quantities = (f"{name} = {formula_text(each)}" for name, each in part.quantities)
            return f"{part.monomer}: {', '.join(quantities)}"
    return ""


def rule_text(rule: parts.Rule) -> str:
    """In the notation of the file that declares it."""
    return pysb_writing.rule_text(rule) if _is_pysb(rule) else str(rule)


def pattern_text(pattern: Complex, owner: parts.Component) -> str:
    return pysb_writing.complex_text(pattern) if _is_pysb(owner) else str(pattern)


def _is_pysb(part: parts.Component) -> bool:
    return not part.origin.rpartition(":")[0].lower().endswith(".bngl")


def rate_text(model: Model, direction: parts.Direction) -> str:
    """A parameter with its value, an expression's formula, or a law."""
    if direction.law:
        return direction.rate_text
    part = model.components[name := direction.rate]
    return f"{name} = {definition(part)}" if isinstance(part, parts.Parameter) else definition(part)


def formula_text(formula: Formula) -> str:
    return str(_InlineIfPrinter({"full_prec": False}).doprint(formula))


class _InlineIfPrinter(StrPrinter):
    def _print_Piecewise(self, formula: Formula) -> str:
        branches = [
            self._print(value) + ("" if condition == True else f" if {self._print(condition)}")  # noqa: E712
            for value, condition in formula.args
        ]
        return f"({' else '.join(branches)})"


def _site(monomer: parts.Monomer, name: str, copies: int) -> str:
    states = monomer.states_of(name)
    listed = "|".join(states if len(states) <= 12 else [*states[:3], "…", states[-1]])
    return name + (f" ({listed})" if states else "") + (f" ×{copies}" if copies > 1 else "")
