"""The model as BioNetGen is given it.

It sees only placeholders for rates, parameters and sizes, so that one network serves every
parameter set, and no user's name meets its expression parser.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from kaimodels.compiler.rates import Numbering, unknown_tag
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl import language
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
        compartments = [
            f"{name} {each.dimension} {self._placeholder(each.size, each)} {each.parent or ''}"
            for name, each in model.all_of(parts.Compartment).items()
        ]
        energies = [
            f"{each.pattern} {self._placeholder(each.energy, each)}"
            for each in model.all_of(parts.EnergyPattern).values()
        ]
        rules = [
            line
            for index, each in enumerate(model.directions.values())
            for line in self._rule(index, each)
        ]
        seeds = {
            f"{language.seed(species, each.fixed)} 1": None
            for each in model.initials
            for species, _ in drawn_species(each)
        } | {f"{each} 1": None for each in extra_seeds}
        observables = language.observables(model, self._observable_names.__getitem__)
        observables += [
            f"Molecules {name} {' '.join(map(str, patterns))}"
            for patterns, name in self._from_tag.items()
        ]
        blocks = [
            language.block("parameters", (f"{name} 1" for name in self.placeholders)),
            language.block("compartments", compartments),
            language.molecule_types(model),
            # BioNetGen refuses a model with no seed species, even one that makes its own.
            language.block("seed species", seeds or self._made_from_nothing()),
            language.block("observables", observables),
            language.block("functions", self._functions),
            language.block("energy patterns", energies),
            language.block("reaction rules", rules or self._idle_rule()),
        ]
        return f"{language.counting_options(model)}begin model\n{''.join(blocks)}end model\n"

    def _idle_rule(self) -> list[str]:
        """BioNetGen refuses a model with no rules."""
        return [f"{name}() -> {name}() 1" for name in self.model.monomers][:1]

    def _made_from_nothing(self) -> list[str]:
        made = (
            p
            for each in self.model.directions.values()
            if not each.reactants
            for p in each.products
        )
        return [f"{species} 1" for species in dict.fromkeys(made)]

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
        keywords = language.keywords(replace(direction, rule=replace(rule, total_rate=False)))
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
        body = language.bngl_formula(formula, lambda part: self._local_name(part, direction))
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
        return language.count_at_molecule(
            self.model.observables[part.name],
            tagged[tag],
            lambda patterns: (
                f"{self._from_tag.setdefault(patterns, f'm{len(self._from_tag)}')}({tag})"
            ),
        )
