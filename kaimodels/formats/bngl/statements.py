"""Turning the statements of a BNGL file into components."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.expressions import TABLE, Doubts, bad_call, parse_formula, table_formula
from kaimodels.formats.bngl.namespace import (
    PATTERN,
    checked,
    read_pattern,
    state_name,
    unlabelled,
    unused_name,
)
from kaimodels.formats.bngl.shorthands import STEPS, expand_shorthands, is_counter
from kaimodels.formats.bngl.syntax import SourceLine, split_commas, split_rule
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.patterns import Complex

_LABEL = re.compile(r"(?:\d+\s+(?!<?->|\+))?(?:(\w[\w ]*?)\s*:(?!:)\s*)?")
_NAMED_PATTERNS = re.compile(r"(?:(Molecules|Species)\s+)?(\w+)[\s,]+(.+)", re.IGNORECASE)
_FUNCTION = re.compile(r"(\w+)\s*(?:\(([\w\s,]*)\))?\s*=?\s*(.+)")
_PATTERN_AND_FORMULA = re.compile(rf"({PATTERN})\s+(.+)")
_LAW = re.compile(r"(Sat|MM|Hill|Arrhenius|FunctionProduct)\s*\((.+,.+)\)")
_RESULT_DIMENSIONS = ("time", "run")


class StatementReader:
    """One method for each kind of statement."""

    def __init__(self, lines: list[SourceLine], options: Mapping[str, str]) -> None:
        self.options, self.line = options, lines[0]
        self.components: dict[str, parts.Component] = {}
        self.monomers: dict[str, parts.Monomer] = {}
        self.renamed: dict[str, str] = {}
        self.remarks: list[str] = []
        self._rule_count = 0
        self._numbers: dict[str, int] = {}
        texts = {
            kind: [_unlabelled(each.text) for each in lines if each.kind == kind]
            for kind in ("parameter", "function", "compartment", "observable")
        }
        heads = filter(None, map(_FUNCTION.fullmatch, texts["function"]))
        self.functions = {each[1]: (re.findall(r"\w+", each[2] or ""), each[3]) for each in heads}
        self._quantities = {re.split(r"\W", each)[0] for each in texts["parameter"]}
        self._quantities |= self.functions.keys()
        observables = filter(None, map(_NAMED_PATTERNS.fullmatch, texts["observable"]))
        self._written = self._quantities | {each[2] for each in observables}
        for name in self.functions.keys() & set(_RESULT_DIMENSIONS):
            self._rename("quantity", name, f"{name}_function")

    def parameter(self, text: str) -> None:
        name, formula = _fields(re.compile(r"(\w+)\s*=?\s*(.+)"), text)
        earlier = self.components.pop(name, None)
        doubts: Doubts = []
        self.quantity(name, self.formula(formula, doubts), doubts)
        if earlier and earlier != self.components[name]:
            self.remarks.append(f"{self.line.place}: {name} is given again, and this value holds.")

    def compartment(self, text: str) -> None:
        form = re.compile(r"(\w+)\s+([23])\s+(.*?[\w.)])(?:\s+([A-Za-z_]\w*))?")
        name, dimension, size, parent = _fields(form, text)
        if name in self._quantities:
            name = self._rename("compartment", name, f"{name}_compartment")
        per_unit = self.options.get("NumberPerQuantityUnit")
        parent = self.renamed.get(f"compartment {parent}", parent)
        size = self._named(size, f"{name}_size")
        per_unit = self._named(per_unit, "NumberPerQuantityUnit", once=True) if per_unit else None
        self._add(parts.Compartment(name, parent, int(dimension), size, per_unit))

    def monomer(self, text: str) -> None:
        form = re.compile(r"(\w+)\s*(?:\(([\w\s,.~]*)\))?\s*(?i:population)?")
        name, listed = _fields(form, text)
        sites = [each.split("~") for each in re.findall(r"[\w~]+", listed or "")]
        states = {site: tuple(map(state_name, filter(None, own))) for site, *own in sites if own}
        self._add(self._monomer(name, (site for site, *_ in sites), states))

    def infer_monomers(self, kind: str, text: str) -> None:
        """Without a block of molecule types, a monomer is all that its patterns mention."""
        if kind == "rule":
            rule = split_rule(_unlabelled(text))
            patterns = rule.reactants + rule.products
        elif kind == "observable":
            patterns = _listed_patterns(_fields(_NAMED_PATTERNS, text)[2])
        else:
            patterns = _fields(_PATTERN_AND_FORMULA, text)[:1]
        for molecule in (unlabelled(m) for p in patterns for m in read_pattern(p, {}).molecules):
            own = self.renamed.get(f"molecule {molecule.name}", molecule.name)
            known = self.monomers.get(own, parts.Monomer(own))
            sites = Counter(known.sites) | Counter(each.name for each in molecule.sites)
            states = dict(known.states)
            for each in molecule.sites:
                if each.state and each.state not in states.get(each.name, ()):
                    states[each.name] = (*states.get(each.name, ()), each.state)
            monomer = self._monomer(molecule.name, sites.elements(), states)
            self.components[monomer.name] = monomer

    def initial(self, text: str) -> None:
        species, amount = _fields(_PATTERN_AND_FORMULA, text)
        amount, *rest = re.split(r"(?<=[\w.)])\s+(?=[\w%])", amount, maxsplit=1)
        if rest:
            self.remarks.append(f"{self.line.place}: as in BioNetGen, '{rest[0]}' is ignored.")
        pattern = self._pattern(species)
        hint = "_".join(each.name for each in pattern.molecules) + "_0"
        is_fixed = "$" in species or "{Fixed" in species
        self._add(parts.Initial(str(pattern), pattern, self._named(amount, hint), is_fixed))

    def observable(self, text: str) -> None:
        kind, name, listed = _fields(_NAMED_PATTERNS, text)
        kind = (kind or "Molecules").capitalize()
        patterns = tuple(map(self._pattern, _listed_patterns(listed)))
        if kind == "Molecules":
            patterns = self._without_quantifiers(patterns)
        # PySB renames an observable that shares a molecule's name in this way.
        if name in self.components or name in _RESULT_DIMENSIONS:
            name = self._rename("quantity", name, f"Obs_{name}")
        may_differ = len(patterns) > 1 if kind == "Species" else any(map(_has_twins, patterns))
        is_unique = may_differ and self.options.get(f"{kind}Observables") == "CountUnique"
        self._add(parts.Observable(name, patterns, kind == "Species", is_unique))

    def function(self, text: str) -> None:
        name, tags, body = _fields(_FUNCTION, text)
        if body == "()":
            raise UnsupportedError(
                f"{name}() has no formula. If it is NFsim's count of a reactant, use an observable."
            )
        # One of several tags is written out wherever it is called.
        if "," not in (tags or ""):
            name = self.renamed.get(f"quantity {name}", name)
            doubts: Doubts = []
            self._expression(name, self.formula(body, doubts), doubts)

    def energy_pattern(self, text: str) -> None:
        written, energy = _fields(_PATTERN_AND_FORMULA, text)
        name, pattern = self._unused_name("energy"), self._pattern(written)
        self._add(parts.EnergyPattern(name, pattern, self._named(energy, f"{name}_value")))

    def rule(self, text: str) -> None:
        self._rule_count += 1
        label = (_LABEL.match(text) or [None, None])[1]
        label = (label or "").replace(" ", "_")
        name = self._unused_name(label if label.isidentifier() else f"_R{self._rule_count}")
        rule = split_rule(_unlabelled(text))
        details: dict[str, Any] = rule.flags | {"priority": rule.priority}
        details["filters"] = tuple(
            parts.Filter(includes, side, index, tuple(map(self._pattern, patterns)))  # type: ignore[arg-type]
            for (includes, side, index), patterns in rule.filters.items()
        )
        texts, law = rule.rates, _LAW.fullmatch(rule.rates[0])
        if law and law[1] == "Arrhenius" and len(texts) == 1:
            texts, details["energy"] = split_commas(law[2]), True
        if len(texts) != 1 + rule.is_reversible:
            wanted = "A reversible rule takes two rates" if rule.is_reversible else "It takes one"
            raise InputError(f"Cannot read this rule: {text}. {wanted}, not {len(texts)}.")
        ways = (("rate", "law", rule.reactants), ("reverse_rate", "reverse_law", rule.products))
        for rate, (rate_field, law_field, inputs) in zip(texts, ways, strict=False):
            details[rate_field], details[law_field] = self._rate(rate, name, len(inputs))
        reactants, products = (
            self._without_quantifiers(read_pattern(each, self.renamed) for each in side)
            for side in (rule.reactants, rule.products)
        )
        plain = expand_shorthands(
            reactants, products, self.monomers, is_reversible=rule.is_reversible
        )
        if len(plain) > 1 and details["total_rate"]:
            raise UnsupportedError("TotalRate is not supported with site labels, PLUS or MINUS.")
        for each in plain:
            left = tuple(map(self._tagged, each.reactants))
            right = tuple(map(self._tagged, each.products))
            own = self._unused_name(name + each.suffix)
            shares: dict[str, Any] = {
                field: self._named(f"{details[field]}/{count}", f"{own}_rate")
                for field, count in zip(("rate", "reverse_rate"), each.alike, strict=True)
                if count > 1 and field in details
            }
            if shares and "energy" in details:
                raise UnsupportedError("Symmetric site labels are not supported with Arrhenius.")
            self._add(parts.Rule(own, left, right, **details | shares))

    def quantity(self, name: str, formula: sympy.Expr, doubts: Doubts | None = None) -> None:
        is_real = formula.is_number and formula.is_real is not False and formula.evalf().is_real
        if is_real and not doubts:
            self._add(parts.Parameter(name, float(formula), range=(-math.inf, math.inf)))
        else:
            self._expression(name, formula, doubts or [])

    def _expression(self, name: str, formula: sympy.Expr, doubts: Doubts) -> None:
        # A part that cancels out, as in 0*if(a,1,2), does not matter.
        kept = (each for each in doubts if formulas.names_in(each[1]) <= formulas.names_in(formula))
        self._add(parts.Expression(name, formula, doubts=tuple(dict.fromkeys(kept))))

    def formula(self, text: str, doubts: Doubts | None = None) -> sympy.Expr:
        tables = TABLE.findall(text)

        def resolve(name: str, tags: list[str]) -> sympy.Expr:
            if name == "_table":
                return table_formula(tables[int(tags[0])], self.line.path.parent, self.formula)
            if tags and name not in self._written:
                raise bad_call(name)
            name = self.renamed.get(f"quantity {name}", name)
            if name == "time" and name not in self._quantities:
                return formulas.TIME
            own, body = self.functions.get(name, (tags[:1], ""))
            if (tags and len(tags) != len(own)) or not all(re.fullmatch(r"\w+", t) for t in tags):
                raise bad_call(name)
            if len(own) > 1:
                given = dict(zip(own, tags, strict=True))
                body = re.sub(r"\w+", lambda each: given.get(each[0], each[0]), body)
                return self.formula(body, doubts)
            return formulas.local(name, self._tag(tags[0])) if tags else formulas.symbol(name)

        plain = TABLE.sub(lambda each: f"_table({tables.index(each[0])})", text)
        return parse_formula(plain, resolve, doubts)

    def _rate(self, text: str, rule: str, reactants: int) -> tuple[str, parts.RateLaw | None]:
        if not (law := _LAW.fullmatch(text)):
            return self._named(text, f"{rule}_rate"), None
        kind: Any = law[1]
        arguments = split_commas(law[2])
        if kind == "FunctionProduct":
            factors = (each.strip("\"'") for each in arguments)
            return self._named(f"({')*('.join(factors)})", f"{rule}_rate"), None
        fits = {
            "Sat": len(arguments) <= reactants + 1,
            "MM": len(arguments) == reactants == 2,
            "Hill": len(arguments) == 3 and reactants > 0,
        }
        if not fits.get(kind):
            raise InputError(f"{text} does not fit a rule with {reactants} reactants.")
        rate, *constants = (self._named(each, f"{rule}_rate") for each in arguments)
        return rate, parts.RateLaw(kind, tuple(constants))

    def _add(self, part: parts.Component) -> None:
        if part.name in self.components:
            raise InputError(f"'{part.name}' is defined twice.")
        origin = f"{self.line.path.name}:{self.line.number}"
        self.components[part.name] = replace(part, origin=origin)

    def _unused_name(self, hint: str) -> str:
        """Names are never given up, so the search goes on from the last that this hint gave."""
        name = unused_name(hint, self.components, self._written, first=self._numbers.get(hint, 1))
        if name != hint:
            self._numbers[hint] = int(name.rpartition("_")[2])
        return name

    def _rename(self, kind: str, name: str, hint: str) -> str:
        return self.renamed.setdefault(f"{kind} {name}", self._unused_name(hint))

    def _named(self, text: str, hint: str, *, once: bool = False) -> str:
        """The name of a parameter or expression with this value, made if there is none."""
        doubts: Doubts = []
        formula = self.formula(text, doubts)
        known = self.components.get(formula.name) if formula.is_Symbol and not doubts else None
        if isinstance(known, parts.Parameter | parts.Expression):
            return known.name
        name = self._rename("option", hint, hint) if once else self._unused_name(hint)
        if name not in self.components:
            self.quantity(name, formula, doubts)
        return name

    def _monomer(
        self, name: str, sites: Iterable[str], states: dict[str, tuple[str, ...]]
    ) -> parts.Monomer:
        if name in self._quantities or isinstance(self.components.get(name), parts.Compartment):
            name = self._rename("molecule", name, f"{name}_molecule")
        real = (
            (site, tuple(each for each in own if not (each in STEPS and is_counter(own))))
            for site, own in states.items()
        )
        self.monomers[name] = parts.Monomer(name, tuple(sites), tuple(real))
        return self.monomers[name]

    def _tag(self, name: str) -> str:
        is_taken = not isinstance(self.components.get(name, parts.Tag(name)), parts.Tag)
        if is_taken or name in self._written or not name.isidentifier():
            name = f"tag_{name}"
        self.components.setdefault(name, parts.Tag(name))
        return name

    def _tagged(self, pattern: Complex) -> Complex:
        if not (pattern.tag or any(each.tag for each in pattern.molecules)):
            return pattern
        molecules = tuple(replace(m, tag=m.tag and self._tag(m.tag)) for m in pattern.molecules)
        return replace(pattern, molecules=molecules, tag=pattern.tag and self._tag(pattern.tag))

    def _pattern(self, text: str) -> Complex:
        return self._tagged(checked(read_pattern(text, self.renamed), self.monomers))

    def _without_quantifiers(self, patterns: Iterable[Complex]) -> tuple[Complex, ...]:
        given = tuple(patterns)
        self.remarks += [
            f"{self.line.place}: as in BioNetGen, the count in {each} is ignored; only an "
            "observable of Species can ask for one."
            for each in given
            if each.quantifier
        ]
        return tuple(replace(each, quantifier=None) if each.quantifier else each for each in given)


def _unlabelled(text: str) -> str:
    """Also without the spaces that a continued line leaves inside a pattern.

    A wildcard after a whole molecule goes too, as it has no effect in BioNetGen.
    """
    text = _LABEL.sub("", re.sub(r"\)![+?]", ")", text), count=1)
    return re.sub(r"(?<=\))\s*\.\s*(?=[A-Za-z_])", ".", text)


def _fields(form: re.Pattern[str], text: str) -> list[Any]:
    if not (found := form.fullmatch(_unlabelled(text))):
        raise ValueError
    return list(found.groups())


def _listed_patterns(text: str) -> list[str]:
    patterns = re.findall(PATTERN, re.sub(r"\s*([<>=]+)\s*", r"\1", text))
    return [each for each in patterns if each != "0"]


def _has_twins(pattern: Complex) -> bool:
    names = [[m.name for m in pattern.molecules]]
    names += [[site.name for site in m.sites] for m in pattern.molecules]
    return any(len(set(each)) < len(each) for each in names)
