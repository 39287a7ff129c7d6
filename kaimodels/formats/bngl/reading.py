"""Reading a .bngl file. Whatever has no exact counterpart is refused, with its line.

PySB's importer needs Perl, and drops TotalRate, MatchOnce and quantifiers without a word.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import sympy

from kaimodels.errors import InputError, KaimodelsError, KaimodelsWarning, UnsupportedError, warn
from kaimodels.formats.bngl.statements import StatementReader
from kaimodels.formats.bngl.syntax import MODEL_BLOCKS, SourceLine, read_call, read_lines
from kaimodels.model import components as parts
from kaimodels.model.formulas import local_calls, names_in
from kaimodels.model.plain import PlainModel, value_of
from kaimodels.support.files import read_text
from simulators.garbage import uncollected

_ORDER = list(dict.fromkeys(MODEL_BLOCKS.values()))
_WITH_PATTERNS = ("initial", "observable", "energy_pattern", "rule")
# BNGL has no units, and BioNetGen passes over a comment.
_TIME_UNIT = re.compile(r"^[ \t]*#[ \t]*time[ _]unit:[ \t]*(\w+)\s*$", re.MULTILINE | re.IGNORECASE)
_CHANGES_THE_MODEL = re.compile(r"(setParameter|setConcentration|addConcentration|setVolume)\b")
_SIMULATES = "simulate|parameter_scan|bifurcate"
# The options that change results, with the actions that use them
_OPTIONS = {
    "NumberPerQuantityUnit": _SIMULATES,
    "MoleculesObservables": f"generate_network|{_SIMULATES}",
    "SpeciesObservables": f"generate_network|{_SIMULATES}",
}


class ActionsNotFollowed(KaimodelsWarning):
    """The file has actions that change its model, and only `run_actions` follows them."""


@uncollected()
def read_bngl(path: Path, given: Mapping[str, float]) -> PlainModel:
    """`given` has values for names that the file leaves undefined, or derives from others."""
    lines = list(read_lines(path))
    actions = [each for each in lines if each.kind == "action"]
    if reads := [each for each in actions if re.match(r"read(File|Model|Network)\b", each.text)]:
        raise UnsupportedError(
            f"{reads[0].place}: readFile is supported for .bngl files only, not for networks "
            "or SBML."
        )
    if not any(each.kind in _ORDER for each in lines):
        raise InputError(f"{path} defines no model.")
    options, late = _options(actions)
    reader = StatementReader(lines, options)
    reader.remarks += late
    declares_molecules = any(each.kind == "monomer" for each in lines)
    for kind in _ORDER:
        inferred = _WITH_PATTERNS if kind == "monomer" and not declares_molecules else ()
        for line in (each for each in lines if each.kind in (kind, *inferred)):
            reader.line = line
            with _reporting(line):
                if inferred:
                    reader.infer_monomers(line.kind, line.text)
                else:
                    getattr(reader, kind)(line.text)
        if kind == "parameter":
            _set_derived(reader, given)
    _define_missing(reader, lines, path, given)
    model = PlainModel(path.stem, "", tuple(reader.components.values()))
    changed = _evaluated_mratios(model) | _anchored_observables(model, reader.remarks)
    declared = [changed.get(each.name, each) for each in model.declared]
    declared += _limits(actions, reader, model)
    if actions:
        protocol = tuple(each.text for each in lines if each.kind == "protocol")
        texts, renamed = tuple(each.text for each in actions), tuple(reader.renamed.items())
        functions = tuple(name for name, (tags, _) in reader.functions.items() if not tags)
        declared.append(parts.Script("the script", texts, protocol, functions, renamed))
    _warn(reader.remarks, actions)
    unit = _TIME_UNIT.search(read_text(path))
    defaults = parts.Defaults(time_unit=unit[1] if unit else None, signed_rates=True)
    return PlainModel(path.stem, "", tuple(declared), defaults=defaults)


@contextmanager
def _reporting(line: SourceLine) -> Iterator[None]:
    try:
        yield
    except KaimodelsError as error:
        raise type(error)(f"{line.place}: {error}") from None
    except (ValueError, RecursionError):
        kind = line.kind.replace("_", " ")
        raise InputError(f"{line.place}: Cannot read this {kind}: {line.text}") from None


def _options(actions: list[SourceLine]) -> tuple[dict[str, str], list[str]]:
    """Those that are set when BioNetGen first reads them, and a remark on each that comes later."""
    options: dict[str, str] = {}
    remarks: list[str] = []
    closed: set[str] = set()
    for line in itertools.takewhile(lambda each: not re.match(r"quit\b", each.text), actions):
        closed |= {name for name, reader in _OPTIONS.items() if re.match(reader, line.text)}
        if not line.text.startswith("setOption"):
            continue
        with _reporting(line):
            words = list(map(str, read_call(line.text).arguments))
            for name, value in zip(words[::2], words[1::2], strict=True):
                if name not in closed:
                    options[name] = value
                elif options.get(name) != value:
                    remarks.append(
                        f"{line.place}: {name} is set after it is first used, so it has no effect "
                        "here. BioNetGen may apply it to later actions. Set it before them all."
                    )
    return options, remarks


def _set_derived(reader: StatementReader, given: Mapping[str, float]) -> None:
    """As under BioNetGen's setParameter, a value takes the place of the formula."""
    for name, value in given.items():
        if isinstance(derived := reader.components.get(name), parts.Expression):
            fixed = parts.Parameter(name, value, range=(-math.inf, math.inf), origin=derived.origin)
            reader.components[name] = fixed


def _define_missing(
    reader: StatementReader, lines: list[SourceLine], path: Path, given: Mapping[str, float]
) -> None:
    """Files made for fitting leave names such as k__FREE for the fitting program to define."""
    used = (each for each in reader.components.values() if isinstance(each, parts.Expression))
    names = [name for each in used for name in sorted(each.needs())]
    names += [name for each in lines for name in re.findall(r"\w+__FREE\w*", each.text)]
    missing = [name for name in dict.fromkeys(names) if name not in reader.components]
    for name in (each for each in missing if each in given):
        reader.quantity(name, sympy.Float(given[name]))
    left = [name for name in missing if name not in given]
    if len(left) > 1 or any("__FREE" in name for name in left):
        raise InputError(
            f"{path} gives no value for {', '.join(left)}. Give them with --set NAME=VALUE or "
            f"--params FILE, or load '{path.name}:{left[0]}=…'."
        )


def _evaluated_mratios(model: PlainModel) -> dict[str, parts.Component]:
    """No kernel has mratio, so it becomes a number, and what it was made from cannot change."""
    changed: dict[str, parts.Component] = {}
    for name, each in model.expressions.items():
        values = {}
        for ratio in each.formula.atoms(sympy.hyper):
            values[ratio] = value_of(model, ratio).evalf(30)
            if not values[ratio].is_Number:
                raise UnsupportedError(f"In {each.place}, mratio is supported on parameters only.")
            for fixed in map(model.parameters.__getitem__, names_in(model.expand(ratio))):
                why = "An input of mratio, so it can only be changed in the file."
                changed[fixed.name] = replace(fixed, range=(fixed.value,) * 2, meaning=why)
        if values:
            formula = each.formula.xreplace(values)
            doubles = {n: sympy.Float(float(n)) for n in formula.atoms(sympy.Float)}
            changed[name] = replace(each, formula=formula.xreplace(doubles))
    return changed


def _anchored_observables(model: PlainModel, remarks: list[str]) -> dict[str, parts.Component]:
    """BioNetGen lays a pattern's first molecule on a tagged one, which tells it from its like."""
    changed: dict[str, parts.Component] = {}
    for direction in model.directions.values():
        tagged = {m.tag: m.name for each in direction.reactants for m in each.molecules if m.tag}
        for call in local_calls(model.expand(direction.rate)) if tagged else ():
            monomer, observable = tagged.get(call.args[0].name), model.observables.get(call.name)
            for first, *others in (p.molecules for p in observable.patterns) if observable else ():
                if observable and any(each.name == monomer for each in others):
                    if first.name == monomer:
                        changed[call.name] = replace(observable, anchored=True)
                    else:
                        remarks.append(
                            f"{direction.rule.place} counts the matches of {call.name} that "
                            f"include its {monomer}. BioNetGen finds none, unless the pattern "
                            f"begins with {monomer}."
                        )
    return changed


def _limits(
    actions: list[SourceLine], reader: StatementReader, model: PlainModel
) -> list[parts.Limits]:
    def whole(text: object) -> int | None:
        if text is None or text == "unlimited":
            return None
        value = value_of(model, reader.formula(str(text)))
        if not (value.is_Number and value.is_finite and value >= 0):
            raise InputError(f"A limit on the network must be a number, not {text}.")
        return int(value)

    for line in actions:
        if re.match(r"generate_network\b.*max_", line.text):
            with _reporting(line):
                options = read_call(line.text).options
                stoichiometry = [
                    (own, most)
                    for name, text in dict(options.get("max_stoich", {})).items()
                    if (own := reader.renamed.get(f"molecule {name}", name)) in reader.monomers
                    and (most := whole(text)) is not None
                ]
                rounds, size = whole(options.get("max_iter")), whole(options.get("max_agg"))
            origin = f"{line.path.name}:{line.number}"
            return [parts.Limits("the limits", rounds, size, tuple(stoichiometry), origin=origin)]
    return []


def _warn(remarks: list[str], actions: list[SourceLine]) -> None:
    for remark in dict.fromkeys(remarks):
        warn(remark)
    found = [(line, each[1]) for line in actions if (each := _CHANGES_THE_MODEL.match(line.text))]
    if found:
        names = " and ".join(dict.fromkeys(name for _, name in found))
        warn(
            f"{found[0][0].place}: the action {names} is not applied. To follow the file's "
            "actions, use `run --actions` or kaimodels.run_actions.",
            ActionsNotFollowed,
        )
