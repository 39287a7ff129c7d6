"""A model as BNGL, in counts of molecules; and the parts that network generation writes alike."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy

from kaimodels.formats.bngl.expressions import BUILT_IN_NAMES
from kaimodels.formats.bngl.namespace import unused_name
from kaimodels.formats.bngl.shorthands import with_tags_paired
from kaimodels.formats.bngl.syntax import KEYWORDS, MODEL_BLOCKS
from kaimodels.formats.infix import infix
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, local_calls, names_in, symbol
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, side_text
from kaimodels.model.plain import PlainModel, value_of
from kaimodels.model.units import molecules_per_amount
from simulators.unevaluated import Sealed

Tagged = Mapping[str | None, str]
"""The monomer that each of a rule's tags marks."""

_RATE_LAWS = {"Sat", "MM", "Hill", "Arrhenius"}
# BioNetGen's simulators have further names of their own.
_RESERVED = BUILT_IN_NAMES | _RATE_LAWS | {"t", "log", "sign", "floor", "ceil"}
Blocks = dict[str, Iterable[str]]
"""The lines of each block, by its name."""


def to_bngl(model: PlainModel, volume: float | None) -> str:
    """With a volume, amounts become molecules; parameters keep their values and units."""
    return _BnglWriter(model, volume).text()


class _BnglWriter:
    def __init__(self, model: PlainModel, volume: float | None) -> None:
        self.model, self.volume = model, volume
        self.taken = set(model.components) | _RESERVED
        self.names = {name: self._unused_name(name) for name in _RESERVED & model.components.keys()}
        self.scale = symbol(self._unused_name("molecules_per_uM")) if volume else sympy.Integer(1)
        self.constants: list[str] = []
        self.functions: list[str] = []
        self.from_tag: dict[tuple[Complex, ...], str] = {}
        self._shared: dict[Sealed, Formula] = {}

    def text(self) -> str:
        model = self.model
        parameters = [f"{self._name(name)} {value!r}" for name, value in model.values.items()]
        if self.volume:
            parameters.append(f"{self.scale} {molecules_per_amount(self.volume):.12g}")
        blocks = declarations(model, lambda name, _: self._value(name) if name else "1")
        blocks["seed species"] = [line for each in model.initials for line in self._seeds(each)]
        blocks["reaction rules"] = [self._rule(rule) for rule in model.rules.values()]
        for name in model.outputs:
            self.functions.append(f"{self._name(name)}() = {self._formula(model.expand(name))}")
        blocks["observables"] = observable_lines(model, self._name, self.from_tag)
        blocks |= {"parameters": parameters + self.constants, "functions": self.functions}
        where = f" Amounts are molecules in {self.volume:g} cubic microns." if self.volume else ""
        unit = model.time_unit
        unit = f"# time unit: {unit}\n" if unit.isascii() and unit.isalpha() else ""
        return (
            f"# {model.label!a}, exported by kaimodels.{where}\n{unit}{self._options()}"
            f"{model_text(blocks)}{self._limits()}"
        )

    def _options(self) -> str:
        model = self.model
        numbers = {each.number_per_unit for each in model.all_of(parts.Compartment).values()}
        return counting_options(model) + "".join(
            f'setOption("NumberPerQuantityUnit",{float(value_of(model, name))!r})\n'
            for name in filter(None, numbers)
        )

    def _limits(self) -> str:
        limits = self.model.limits
        return f"generate_network({{overwrite=>1,{limits}}})\n" if limits and str(limits) else ""

    def _seeds(self, initial: parts.Initial) -> Iterator[str]:
        for species, chance in drawn_species(initial):
            amount = self.model.expand(symbol(initial.amount) * chance) * self.scale
            # NFsim would drop the fraction of a molecule that the stochastic engines round.
            rounding = "rint" if self.model.defaults.method in ("ssa", "agents") else ""
            name = self._defined(f"{species.molecules[0].name}_start", amount, rounding)
            yield f"{seed_species(species, initial.fixed)} {name}"

    def _rule(self, rule: parts.Rule) -> str:
        if rule.energy:
            arguments = (self._value(n) for n in (rule.rate, str(rule.reverse_rate)))
            rates = f"Arrhenius({','.join(arguments)})"
        else:
            rates = ", ".join(map(self._rate, rule.directions))
        arrow = "<->" if rule.reverse_rate else "->"
        sides = f" {arrow} ".join(map(side_text, with_tags_paired(rule.reactants, rule.products)))
        return f"{rule.name}: {sides} {rates}{keywords(rule.directions[0])}"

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
        self, hint: str, formula: Formula, wrapper: str = "", tagged: Tagged | None = None
    ) -> str:
        """How to refer to a value, after defining a constant or a function for it if need be."""
        used, text = names_in(formula), self._formula(formula, tagged)
        if formula.is_Symbol and used <= self.model.parameters.keys() and used and not wrapper:
            return text
        name = self._unused_name(hint)
        if used & self.model.observables.keys() or TIME in formula.free_symbols:
            tags = sorted({call.args[0].name for call in local_calls(formula)})
            name += f"({','.join(tags)})"
            self.functions.append(f"{name} = {text}")
        else:
            self.constants.append(f"{name} {wrapper}({text})" if wrapper else f"{name} {text}")
        return name

    def _formula(self, formula: Formula, tagged: Tagged | None = None) -> str:
        def spelled(part: Formula) -> str:
            if part == TIME:
                return "time()"
            if part.is_Dummy:
                return str(part.name)
            if not part.is_Symbol:
                return self._local(part.name, part.args[0].name, tagged or {})
            is_scaled = self.volume and part.name in self.model.observables
            return f"({self._name(part.name)}/{self.scale})" if is_scaled else self._name(part.name)

        def stand_in(part: Sealed) -> Formula:
            """A large part is defined once, unless it counts within a complex."""
            if part not in self._shared:
                self._shared[part] = sympy.Dummy(self._defined("shared", part.body))
            return self._shared[part]

        sealed = (each for each in formula.atoms(Sealed) if not local_calls(each))
        large = {each: stand_in(each) for each in sympy.ordered(sealed)}
        return bngl_formula(formula.xreplace(large), spelled)

    def _local(self, name: str, tag: str, tagged: Tagged) -> str:
        def call(patterns: tuple[Complex, ...]) -> str:
            if patterns not in self.from_tag:
                self.from_tag[patterns] = self._unused_name(f"{name}_from_{tagged[tag]}")
            return f"{self.from_tag[patterns]}({tag})"

        observable = self.model.observables[name]
        later = (m.name for each in observable.patterns for m in each.molecules[1:])
        if tag in tagged and tagged[tag] in later:
            return count_at_molecule(observable, tagged[tag], call)
        return f"{self._name(name)}({tag})"

    def _name(self, name: str) -> str:
        return self.names.get(name, name)

    def _unused_name(self, hint: str) -> str:
        self.taken.add(name := unused_name(hint, self.taken))
        return name


def bngl_formula(formula: Formula, name_of: Callable[[Formula], str]) -> str:
    # BioNetGen drops the parentheses of (-2)^x, which changes its value.
    return re.sub(r"\((-[\d.e+-]+)\)\^", r"(0\1)^", infix(formula, name_of, "BNGL"))


def declarations(model: PlainModel, value: Callable[[str | None, parts.Component], str]) -> Blocks:
    """Those that are the model's own, but for how `value` spells a size or an energy."""

    def molecule_type(monomer: parts.Monomer) -> str:
        sites = ("~".join((name, *monomer.states_of(name))) for name in monomer.sites)
        return f"{monomer.name}({','.join(sites)})"

    compartments, energies = model.all_of(parts.Compartment), model.all_of(parts.EnergyPattern)
    return {
        "compartments": [
            f"{name} {each.dimension} {value(each.size, each)} {each.parent or ''}"
            for name, each in compartments.items()
        ],
        "molecule types": map(molecule_type, model.monomers.values()),
        "energy patterns": [f"{e.pattern} {value(e.energy, e)}" for e in energies.values()],
    }


def observable_lines(
    model: PlainModel, name_of: Callable[[str], str], further: Mapping[tuple[Complex, ...], str]
) -> list[str]:
    """The model's observables, and then `further` ones of molecules, by their patterns."""
    rows = [(_kind(each), name_of(name), each.patterns) for name, each in model.observables.items()]
    rows += [("Molecules", name, patterns) for patterns, name in further.items()]
    return [f"{kind} {name} {' '.join(map(str, patterns))}" for kind, name, patterns in rows]


def model_text(blocks: Blocks) -> str:
    bodies = {n: "".join(f"  {line}\n" for line in blocks[n]) for n in MODEL_BLOCKS if n in blocks}
    text = "".join(f"begin {name}\n{body}end {name}\n" for name, body in bodies.items() if body)
    return f"begin model\n{text}end model\n"


def counting_options(model: PlainModel) -> str:
    kinds = {_kind(each) for each in model.observables.values() if each.count_unique}
    return "".join(f'setOption("{kind}Observables","CountUnique")\n' for kind in sorted(kinds))


def seed_species(species: Complex, is_fixed: bool) -> str:
    head, colon, rest = str(species).rpartition(":")
    return f"{head}{colon}{'$' if is_fixed else ''}{rest}"


def count_at_molecule(
    observable: parts.Observable, monomer: str, call: Callable[[tuple[Complex, ...]], str]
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


def _kind(observable: parts.Observable) -> str:
    return "Species" if observable.once_per_complex else "Molecules"


def keywords(direction: parts.Direction) -> str:
    rule = direction.rule
    words = [word for word, flag in KEYWORDS.items() if getattr(rule, flag)]
    if rule.priority:
        words.append(f"priority={rule.priority}")
    return "".join(f" {each}" for each in dict.fromkeys([*words, *map(str, direction.filters)]))
