"""A model as BNGL, for BioNetGen and NFsim, which count molecules."""

from collections.abc import Iterator, Mapping

import sympy

from kaimodels.formats.bngl import language
from kaimodels.formats.bngl.expressions import BUILT_IN_NAMES
from kaimodels.formats.bngl.namespace import unused_name
from kaimodels.formats.bngl.shorthands import with_tags_paired
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, side_text
from kaimodels.model.plain import PlainModel
from kaimodels.model.units import molecules_per_amount
from simulators.unevaluated import Sealed

Tagged = Mapping[str | None, str] | None
"""The monomer that each of a rule's tags marks."""

_RATE_LAWS = {"Sat", "MM", "Hill", "Arrhenius"}
# BioNetGen's simulators have further names of their own.
_RESERVED = BUILT_IN_NAMES | _RATE_LAWS | {"t", "log", "sign", "floor", "ceil"}


def to_bngl(model: PlainModel, volume: float | None) -> str:
    """With a volume, amounts become molecules; parameters keep their values and units."""
    return _BnglWriter(model, volume).text()


class _BnglWriter:
    def __init__(self, model: PlainModel, volume: float | None) -> None:
        self.model, self.volume = model, volume
        self.taken = set(model.components) | _RESERVED
        self.names = {name: self._unused_name(name) for name in _RESERVED & model.components.keys()}
        self.scale = (
            formulas.symbol(self._unused_name("molecules_per_uM")) if volume else sympy.Integer(1)
        )
        self.constants: list[str] = []
        self.functions: list[str] = []
        self.from_tag: dict[tuple[Complex, ...], str] = {}
        self._shared: dict[Sealed, formulas.Formula] = {}

    def text(self) -> str:
        model = self.model
        parameters = [f"{self._name(name)} {value!r}" for name, value in model.values.items()]
        if self.volume:
            parameters.append(f"{self.scale} {molecules_per_amount(self.volume):.12g}")
        compartments = [
            f"{name} {each.dimension} {self._value(each.size) if each.size else 1} "
            f"{each.parent or ''}"
            for name, each in model.all_of(parts.Compartment).items()
        ]
        energies = [
            f"{each.pattern} {self._value(each.energy)}"
            for each in model.all_of(parts.EnergyPattern).values()
        ]
        seeds = [line for initial in model.initials for line in self._seeds(initial)]
        rules = [self._rule(rule) for rule in model.rules.values()]
        for name in model.outputs:
            self.functions.append(f"{self._name(name)}() = {self._formula(model.expand(name))}")
        observables = language.observables(model, self._name)
        observables += [
            f"Molecules {name} {' '.join(map(str, patterns))}"
            for patterns, name in self.from_tag.items()
        ]
        blocks = [
            language.block("parameters", parameters + self.constants),
            language.block("compartments", compartments),
            language.molecule_types(model),
            language.block("seed species", seeds),
            language.block("observables", observables),
            language.block("functions", self.functions),
            language.block("energy patterns", energies),
            language.block("reaction rules", rules),
        ]
        where = f" Amounts are molecules in {self.volume:g} cubic microns." if self.volume else ""
        unit = model.time_unit
        unit = f"# time unit: {unit}\n" if unit.isascii() and unit.isalpha() else ""
        return (
            f"# {model.label!a}, exported by kaimodels.{where}\n{unit}{self._options()}"
            f"begin model\n{''.join(blocks)}end model\n{self._limits()}"
        )

    def _options(self) -> str:
        model = self.model
        numbers = {each.number_per_unit for each in model.all_of(parts.Compartment).values()}
        values = {formulas.symbol(name): value for name, value in model.values.items()}
        return language.counting_options(model) + "".join(
            f'setOption("NumberPerQuantityUnit",{float(model.expand(name).subs(values))!r})\n'
            for name in filter(None, numbers)
        )

    def _limits(self) -> str:
        limits = self.model.limits
        return f"generate_network({{overwrite=>1,{limits}}})\n" if limits and str(limits) else ""

    def _seeds(self, initial: parts.Initial) -> Iterator[str]:
        for species, chance in drawn_species(initial):
            amount = self.model.expand(formulas.symbol(initial.amount) * chance) * self.scale
            # NFsim would drop the fraction of a molecule that the stochastic engines round.
            rounding = "rint" if self.model.defaults.method in ("ssa", "agents") else ""
            name = self._defined(f"{species.molecules[0].name}_start", amount, rounding)
            yield f"{language.seed(species, initial.fixed)} {name}"

    def _rule(self, rule: parts.Rule) -> str:
        if rule.energy:
            arguments = (self._value(n) for n in (rule.rate, str(rule.reverse_rate)))
            rates = f"Arrhenius({','.join(arguments)})"
        else:
            rates = ", ".join(map(self._rate, rule.directions))
        arrow = "<->" if rule.reverse_rate else "->"
        sides = f" {arrow} ".join(map(side_text, with_tags_paired(rule.reactants, rule.products)))
        return f"{rule.name}: {sides} {rates}{language.keywords(rule.directions[0])}"

    def _rate(self, direction: parts.Direction) -> str:
        hint, law = f"{direction.name.replace('.', '_')}_k", direction.law
        order = 0 if direction.rule.total_rate else len(direction.reactants)
        constants = [self.model.expand(each) for each in law.constants] if law else []
        # Every constant but Hill's power is an amount, and takes one reactant out of the order.
        amounts = 1 if law and law.kind == "Hill" else len(constants)
        rate = self.model.expand(direction.rate) * self.scale ** (1 - order + amounts)
        scaled = [each * self.scale for each in constants[:amounts]] + constants[amounts:]
        tagged = {m.tag: m.name for each in direction.reactants for m in each.molecules}
        names = [self._defined(hint, each, tagged=tagged) for each in (rate, *scaled)]
        return f"{law.kind}({','.join(names)})" if law else names[0]

    def _value(self, name: str) -> str:
        return self._defined(name, self.model.expand(name))

    def _defined(
        self, hint: str, formula: formulas.Formula, wrapper: str = "", tagged: Tagged = None
    ) -> str:
        """How to refer to a value, after defining a constant or a function for it if need be."""
        used, text = formulas.names_in(formula), self._formula(formula, tagged)
        if formula.is_Symbol and used <= self.model.parameters.keys() and used and not wrapper:
            return text
        name = self._unused_name(hint)
        if used & self.model.observables.keys() or formulas.TIME in formula.free_symbols:
            tags = sorted({call.args[0].name for call in formulas.local_calls(formula)})
            name += f"({','.join(tags)})"
            self.functions.append(f"{name} = {text}")
        else:
            self.constants.append(f"{name} {wrapper}({text})" if wrapper else f"{name} {text}")
        return name

    def _formula(self, formula: formulas.Formula, tagged: Tagged = None) -> str:
        def spelled(part: formulas.Formula) -> str:
            if part == formulas.TIME:
                return "time()"
            if part.is_Dummy:
                return str(part.name)
            if not part.is_Symbol:
                return self._local(part.name, part.args[0].name, tagged or {})
            is_scaled = self.volume and part.name in self.model.observables
            return f"({self._name(part.name)}/{self.scale})" if is_scaled else self._name(part.name)

        def stand_in(part: Sealed) -> formulas.Formula:
            """A large part is defined once, unless it counts within a complex."""
            if part not in self._shared:
                self._shared[part] = sympy.Dummy(self._defined("shared", part.body))
            return self._shared[part]

        sealed = (each for each in formula.atoms(Sealed) if not formulas.local_calls(each))
        large = {each: stand_in(each) for each in sympy.ordered(sealed)}
        return language.bngl_formula(formula.xreplace(large), spelled)

    def _local(self, name: str, tag: str, tagged: Mapping[str | None, str]) -> str:
        def call(patterns: tuple[Complex, ...]) -> str:
            if patterns not in self.from_tag:
                self.from_tag[patterns] = self._unused_name(f"{name}_from_{tagged[tag]}")
            return f"{self.from_tag[patterns]}({tag})"

        observable = self.model.observables[name]
        later = (m.name for each in observable.patterns for m in each.molecules[1:])
        if tag in tagged and tagged[tag] in later:
            return language.count_at_molecule(observable, tagged[tag], call)
        return f"{self._name(name)}({tag})"

    def _name(self, name: str) -> str:
        return self.names.get(name, name)

    def _unused_name(self, hint: str) -> str:
        self.taken.add(name := unused_name(hint, self.taken))
        return name
