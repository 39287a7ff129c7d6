"""`show` and `list_models`: what a model says, as tables; and the code that is generated for it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from kaimodels.compiler.compiled import compiled
from kaimodels.display.tables import Readable, Table
from kaimodels.errors import UnsupportedError, unknown_name
from kaimodels.formats.pysb.rule_files import bundled_files
from kaimodels.inspection import equations
from kaimodels.inspection.component_text import (
    definition,
    formula_text,
    pattern_text,
    rate_text,
    rule_text,
)
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.runs import check_method
from kaimodels.simulation.settings import default_method
from kaimodels.support.deadline import OutOfTime, within
from simulators.agents.plan import plan_of
from simulators.agents.source import model_source
from simulators.factors.source import factor_source
from simulators.sitegraph.formulas.source import formula_source

_MOST_TERMS_SHOWN = 8
_SECONDS = 5


@dataclass(frozen=True, repr=False)
class Summary(Readable):
    content: tuple[Table, ...]

    def tables(self) -> Sequence[Table]:
        return self.content


def show(model: ModelSource, sections: str | Iterable[str] = ()) -> Summary:
    """Tables to print, or to display in a notebook.

    The sections are molecules, mechanisms, rules, parameters, formulas, observables, start,
    outputs, size, conserved and odes. By default all but the last are shown.
    """
    model = load(model)
    names = [sections] if isinstance(sections, str) else list(sections)
    for name in names:
        if name not in _SECTIONS:
            raise unknown_name("section", name, _SECTIONS)
    if names:
        return Summary(tuple(_SECTIONS[name](model) for name in names))
    with within(_SECONDS):
        tables = [_in_time(name, model) for name in list(_SECTIONS)[:-1]]
    paragraphs = (" ".join(each.split()) for each in model.description.split("\n\n"))
    heading = Table(model.label, note="\n\n".join(paragraphs))
    return Summary((heading, *(table for table in tables if table.rows or table.note)))


def _in_time(section: str, model: Model) -> Table:
    try:
        return _SECTIONS[section](model)
    except OutOfTime:
        note = f"Not known within {_SECONDS} s. Ask for '{section}' alone to wait for it."
        return Table(section.capitalize(), note=note)


def list_models() -> Summary:
    """The bundled models, with their mechanisms and the alternatives to those."""
    rows = []
    for model in map(load, bundled_files()):
        mechanisms = [
            name + "".join(f" | {each.name}" for each in mechanism.alternatives)
            for name, mechanism in model.mechanisms.items()
        ]
        description = model.description.partition("\n")[0]
        rows.append((model.name, model.defaults.method or "", description, "\n".join(mechanisms)))
    return Summary((Table("", ("model", "method", "idea", "mechanisms | alternatives"), rows),))


def _molecules(model: Model) -> Table:
    rows = [(name, definition(each)) for name, each in model.monomers.items()]
    return Table("Molecules", ("name", "sites (states)"), rows)


def _mechanisms(model: Model) -> Table:
    rows = []
    for name, mechanism in model.mechanisms.items():
        options = {"default": mechanism.description}
        options |= {each.name: each.description for each in mechanism.alternatives}
        for index, (option, description) in enumerate(options.items()):
            status = "in force" if option == mechanism.chosen else ""
            status = status if mechanism.chosen else "left out"
            rows.append(("" if index else name, option, status, description))
    return Table("Mechanisms", ("name", "alternative", "", "what it does"), rows)


def _rules(model: Model) -> Table:
    rows = [
        (
            rule.mechanism or "",
            name,
            "\n".join([rule_text(rule), *rule.qualifiers]),
            "\nback: ".join(rate_text(model, each) for each in rule.directions),
        )
        for name, rule in model.rules.items()
    ]
    note = f"Its network is limited by {model.limits}." if model.limits else ""
    return Table("Rules", ("mechanism", "name", "rule", "rate"), rows, note)


def _parameters(model: Model) -> Table:
    def bounds(low: float, high: float) -> str:
        if math.isinf(high):
            return "any" if math.isinf(low) else f"≥ {low:g}"
        return f"{low:g} to {high:g}"

    rows = [
        (n, f"{p.value:g}", p.unit, bounds(*p.range), p.meaning)
        for n, p in model.parameters.items()
    ]
    return Table("Parameters", ("name", "value", "unit", "range", "meaning"), rows)


def _formulas(model: Model) -> Table:
    """Those that neither the rules nor the outputs have shown already."""
    shown = {each.rate for each in model.directions.values() if not each.law}
    shown |= model.outputs.keys()
    shown -= set().union(*(each.needs() for each in model.expressions.values()))
    rows = [
        (name, definition(each)) for name, each in model.expressions.items() if name not in shown
    ]
    return Table("Formulas", ("name", "formula"), rows)


def _observables(model: Model) -> Table:
    rows = [(name, definition(each)) for name, each in model.observables.items()]
    return Table("Observables", ("name", "counts"), rows)


def _start(model: Model) -> Table:
    rows = [(pattern_text(each.pattern, each), definition(each)) for each in model.initials]
    return Table("Start", ("species", "amount"), rows)


def _outputs(model: Model) -> Table:
    rows = [(name, definition(each), each.meaning) for name, each in model.outputs.items()]
    measured = filter(None, (model.flux, *model.marks, model.tracking))
    rows += [(each.name, definition(each), "") for each in measured]
    return Table("Outputs", ("name", "formula", "meaning"), rows)


def _size(model: Model) -> Table:
    try:
        forms = compiled(model)
        kinds = [] if forms.obstacle else [k for k in forms.program.kinds if k.state_count > 1]
        rows = [(f"states of a {k.name} complex, at most", f"{k.state_count:,}") for k in kinds]
        if expanded := forms.small_network():
            rows.append(("species", f"{len(expanded.complexes):,}"))
            rows.append(("reactions", f"{len(expanded.network.reactions):,}"))
        else:
            reason = f"none: {forms.growth}" if forms.growth else "too large to list"
            rows.append(("network", reason))
    except UnsupportedError as error:
        rows = [("network", str(error))]
    return Table("Size", ("of", "number"), rows)


def _conserved(model: Model) -> Table:
    try:
        sums = equations.conserved(model)
    except UnsupportedError:
        return Table("Conserved", note="Not known without the network.")
    rows = []
    for name, total in sums.items():
        is_short = len(total.args) <= _MOST_TERMS_SHOWN
        rows.append((name, formula_text(total) if is_short else f"over {len(total.args)} species"))
    return Table("Conserved", ("quantity", "sum"), rows, "" if rows else "Nothing.")


def _odes(model: Model) -> Table:
    derivatives = equations.odes(model, expand=False).items()
    rows = [(f"d{species}/dt", formula_text(rate)) for species, rate in derivatives]
    used = model.all_needed(name for each in model.directions.values() for name in each.rate_inputs)
    sums = equations.observable_sums(model)
    rows += [(name, definition(each)) for name, each in model.expressions.items() if name in used]
    rows += [(each.name, formula_text(total)) for each, total in sums.items() if each.name in used]
    return Table("ODEs", ("left", "right"), rows)


_SECTIONS: dict[str, Callable[[Model], Table]] = {
    "molecules": _molecules,
    "mechanisms": _mechanisms,
    "rules": _rules,
    "parameters": _parameters,
    "formulas": _formulas,
    "observables": _observables,
    "start": _start,
    "outputs": _outputs,
    "size": _size,
    "conserved": _conserved,
    "odes": _odes,
}


def kernel_source(model: Model, method: str | None) -> str:
    """The code that is generated for this model, under a key to its parameters and observables."""
    forms = compiled(model)
    key = [f"# p{index} = {name!r}" for index, name in enumerate(model.parameters)]
    key += [f"# o{index} = r{index} = {name!r}" for index, name in enumerate(model.observables)]
    method = method or default_method(model)
    check_method(forms, method)
    if method == "agents" and forms.counter_obstacle:
        source = "# The site-graph kernel reads the rules as tables. Here, r are its totals.\n"
        source += formula_source(forms.site_graphs.program.formulas, len(model.parameters))
    elif method == "agents":
        source = model_source(plan_of(forms.program))
    else:
        source = factor_source(forms.expanded().network)
    return "\n".join([*key, "", source])
