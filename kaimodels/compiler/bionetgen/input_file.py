"""The model as BioNetGen is given it.

It sees only placeholders for rates, parameters and sizes, so that one network serves every
parameter set, and no user's name meets its expression parser.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from kaimodels.compiler.rates import Numbering, unknown_tag
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl import writing
from kaimodels.formats.bngl.shorthands import with_tags_paired
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, side_text
from kaimodels.model.plain import PlainModel


class InputFile:
    def __init__(self, model: PlainModel, extra_seeds: Sequence[Complex] = ()) -> None:
        self.model, self.numbering = model, Numbering(model)
        self.placeholders: dict[str, sympy.Expr] = {}
        """What each placeholder stands for, in the engines' symbols."""
        self._functions: list[str] = []
        self._observable_names = {name: f"o{i}" for i, name in enumerate(model.observables)}
        self._from_tag: dict[tuple[Complex, ...], str] = {}
        self.text = self._text(extra_seeds)

    def _text(self, extra_seeds: Sequence[Complex]) -> str:
        model = self.model
        blocks = writing.declarations(model, self._placeholder)
        numbered = enumerate(model.directions.values())
        rules = [line for index, each in numbered for line in self._rule(index, each)]
        seeds = {
            f"{writing.seed_species(species, each.fixed)} 1": None
            for each in model.initials
            for species, _ in drawn_species(each)
        } | {f"{each} 1": None for each in extra_seeds}
        name_of = self._observable_names.__getitem__
        blocks |= {
            "parameters": (f"{name} 1" for name in self.placeholders),
            # BioNetGen refuses a model with no seed species, even one that makes its own.
            "seed species": seeds or self._made_from_nothing(),
            "observables": writing.observable_lines(model, name_of, self._from_tag),
            "functions": self._functions,
            # It also refuses one with no rules.
            "reaction rules": rules or [f"{name}() -> {name}() 1" for name in model.monomers][:1],
        }
        return writing.counting_options(model) + writing.model_text(blocks)

    def _made_from_nothing(self) -> list[str]:
        syntheses = (each for each in self.model.directions.values() if not each.reactants)
        return list({f"{species} 1": None for each in syntheses for species in each.products})

    def _placeholder(self, formula: str | formulas.Formula | None, user: parts.Component) -> str:
        name = f"k{len(self.placeholders)}"
        expanded = sympy.Integer(1) if formula is None else self.model.expand(formula)
        self.placeholders[name] = self.numbering.numbered(expanded, user)
        return name

    def _rule(self, index: int, direction: parts.Direction) -> list[str]:
        rule = direction.rule
        is_local = formulas.local_calls(self.model.expand(direction.rate))
        if rule.total_rate and (rule.energy or direction.law or is_local):
            raise UnsupportedError(
                f"{rule.place} has a total rate, which cannot be local, energy-based or saturating."
            )
        keywords = writing.keywords(replace(direction, rule=replace(rule, total_rate=False)))
        if rule.energy:
            if direction.name != rule.name:
                return []
            share = self._placeholder(rule.rate, rule)
            barrier = self._rate(index, direction, str(rule.reverse_rate))
            rate, arrow = f"Arrhenius({share},{barrier})", "<->"
        else:
            rate, arrow = self._rate(index, direction, direction.rate), "->"
        if law := direction.law:
            constants = (self._placeholder(each, rule) for each in law.constants)
            rate = f"{law.kind}({rate},{','.join(constants)})"
        elif rule.total_rate and direction.reactants:
            # Under this law BioNetGen keeps reactants in order, so their matches can be summed.
            rate = f"Sat({rate},{rate})"
        sides = map(side_text, with_tags_paired(direction.reactants, direction.products))
        return [f"R{index}: {f' {arrow} '.join(sides)} {rate}{keywords}"]

    def _rate(self, index: int, direction: parts.Direction, name: str) -> str:
        formula = self.model.expand(name)
        if not (calls := formulas.local_calls(formula)):
            return self._placeholder(formula, direction.rule)
        rate = f"f{index}({','.join(sorted({call.args[0].name for call in calls}))})"
        # A factor of its own keeps BioNetGen from merging this rule's reactions with another's.
        own = self._placeholder(None, direction.rule)
        body = writing.bngl_formula(formula, lambda part: self._local_name(part, direction))
        self._functions.append(f"{rate} = {own}*{body}")
        return rate

    def _local_name(self, part: formulas.Formula, direction: parts.Direction) -> str:
        if part.is_Symbol:
            return self._placeholder(part, direction.rule)
        tag = part.args[0].name
        tagged = {m.tag: m.name for each in direction.reactants for m in each.molecules}
        if tag in (each.tag for each in direction.reactants):
            return f"{self._observable_names[part.name]}({tag})"
        if tag not in tagged:
            raise unknown_tag(direction.rule, tag)

        def call(patterns: tuple[Complex, ...]) -> str:
            return f"{self._from_tag.setdefault(patterns, f'm{len(self._from_tag)}')}({tag})"

        return writing.count_at_molecule(self.model.observables[part.name], tagged[tag], call)
