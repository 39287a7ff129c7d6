"""A variant of a model in which each rule has a factor on its rate.

The factors are parameters, so the variant is compiled once however they are changed.
"""

from dataclasses import replace
from typing import TypeVar

import sympy

from kaimodels.model.components import Component, Expression, Parameter, Rule
from kaimodels.model.formulas import Formula, symbol
from kaimodels.model.plain import PlainModel

AnyModel = TypeVar("AnyModel", bound=PlainModel)


def with_rule_factors(model: AnyModel) -> tuple[AnyModel, dict[str, str]]:
    """The variant, and the name of each rule's factor. It is 1, and acts on both directions."""
    parts = dict(model.structure.components)
    prefix = "scale_"
    while any(name.startswith(prefix) for name in parts):
        prefix += "x"
    factors = {name: f"{prefix}0_{name}" for name in model.rules}
    for name, rule in model.rules.items():
        parts[factors[name]] = Parameter(factors[name], 1.0)
        rates = _scaled_rates(rule, symbol(factors[name]), parts)
        names = {field: f"{prefix}{n}_{name}" for n, field in enumerate(rates, 1)}
        parts |= {names[field]: Expression(names[field], rate) for field, rate in rates.items()}
        parts[name] = replace(rule, **names)  # type: ignore[arg-type]
    variant = replace(
        model, name=model.label, declared=tuple(parts.values()), declared_mechanisms=()
    )
    return variant, factors


def _scaled_rates(rule: Rule, factor: Formula, parts: dict[str, Component]) -> dict[str, Formula]:
    def formula(name: str) -> Formula:
        # Not by its name, or a large local rate would be sealed and could no longer be split.
        part = parts[name]
        return part.formula if isinstance(part, Expression) else symbol(name)

    if rule.energy:
        # Its second rate is the barrier, in units of RT, that both directions cross.
        return {"reverse_rate": formula(str(rule.reverse_rate)) - sympy.log(factor)}
    given = {"rate": rule.rate, "reverse_rate": rule.reverse_rate}
    return {field: factor * formula(name) for field, name in given.items() if name}
