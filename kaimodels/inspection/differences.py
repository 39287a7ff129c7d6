"""`diff`: what separates two models, as text and as a coloured graph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx

import kaimodels
from kaimodels.display.tables import Readable, Table
from kaimodels.errors import KaimodelsError
from kaimodels.graphs.views import default_view, graph
from kaimodels.inspection.component_text import definition
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model import components as parts
from kaimodels.model.plain import labels


class Change(NamedTuple):
    kind: str
    """Such as mechanism, rule, parameter or expression."""
    name: str
    change: str
    """From the first model to the second: added, removed or changed."""
    before: str
    after: str


@dataclass(frozen=True, repr=False)
class Difference(Readable):
    """False if the models say the same."""

    first: Model
    second: Model
    changes: tuple[Change, ...]

    def __bool__(self) -> bool:
        return bool(self.changes)

    def tables(self) -> Sequence[Table]:
        names = labels([self.first, self.second])
        if not self:
            return [Table("", note=f"{names[0]} and {names[1]} are the same.")]
        return [Table(" → ".join(names), ("kind", "name", "change", *names), self.changes)]

    def _figure(self) -> Any:
        return kaimodels.draw(self)

    def graph(self, view: str | None = None, *, sites: str | Sequence[str] = ()) -> nx.MultiDiGraph:
        """Both models in one view; each node and edge has a `change`, which may be "same"."""
        first, second = self._views(view, sites)
        touched = {each.name for each in self.changes if each.kind == "rule"}
        named = {each.name for each in self.changes if each.kind in ("rule", "mechanism")}
        title = " → ".join(labels([self.first, self.second]))
        union = nx.MultiDiGraph(**first.graph | {"title": title})
        for node in (*first, *second):
            attrs = second.nodes[node] if node in second else first.nodes[node]
            change = _change(node in first, node in second, node in named)
            union.add_node(node, **attrs, change=change)
        edges = (*first.edges(keys=True, data=True), *second.edges(keys=True, data=True))
        for source, target, key, attrs in edges:
            sides = [each.get_edge_data(source, target, key) for each in (first, second)]
            names = (name for each in sides if each for name in each.get("rules", "").split())
            rules = {name.removesuffix(parts.REVERSE) for name in names}
            differs = attrs["kind"] in ("step", "bond") and bool(rules & touched)
            change = _change(bool(sides[0]), bool(sides[1]), differs)
            union.add_edge(source, target, key, **attrs, change=change)
        return union

    def _views(self, view: str | None, sites: str | Sequence[str]) -> list[nx.MultiDiGraph]:
        models = (self.first, self.second)
        if view or sites:
            return [graph(each, view, sites=sites) for each in models]
        if self.first.monomers.keys() == self.second.monomers.keys():
            view = default_view(self.first)
            try:
                return [graph(each, view, sites=self.first.defaults.view_sites) for each in models]
            except KaimodelsError:
                pass  # The second model lacks the first one's view; any two have 'mechanisms'.
        return [graph(each, "mechanisms") for each in models]


def diff(first: ModelSource, second: ModelSource) -> Difference:
    """The mechanisms, rules, parameters and other components that differ, matched by name."""
    one, other = load(first), load(second)
    direct = list(_component_changes(one, other))
    changes = [*direct, *_rates_changed_indirectly(one, other, {each.name for each in direct})]
    changes.sort(key=lambda each: (each.kind != "rule", each.kind != "parameter"))
    return Difference(one, other, (*_mechanism_changes(one, other, direct), *changes))


def _change(in_first: bool, in_second: bool, differs: bool) -> str:
    if in_first != in_second:
        return "removed" if in_first else "added"
    return "changed" if differs else "same"


def _comparable(part: parts.Component | None) -> parts.Component | None:
    """Without its description and mechanism, which do not change the model."""
    described = {"meaning": ""} if hasattr(part, "meaning") else {}
    return part and replace(part, mechanism=None, **described)  # type: ignore[arg-type]


def _component_changes(one: Model, other: Model) -> Iterator[Change]:
    for name in {**one.components, **other.components}:
        old, new = one.components.get(name), other.components.get(name)
        if _comparable(old) != _comparable(new):
            texts = (definition(each) if each else "" for each in (old, new))
            kind = type(new or old).__name__.lower()
            yield Change(kind, name, _change(old is not None, new is not None, True), *texts)


def _rates_changed_indirectly(one: Model, other: Model, changed: set[str]) -> Iterator[Change]:
    for name in one.rules:
        if name in other.rules and name not in changed:
            rates = [rate for each in one.rules[name].directions for rate in each.rate_inputs]
            needs = [model.all_needed(rates) for model in (one, other)]
            if causes := [each for each in needs[0] if each in changed and each in needs[1]]:
                yield Change("rule", name, "changed", "", f"rate, through {', '.join(causes)}")


def _mechanism_changes(one: Model, other: Model, direct: list[Change]) -> Iterator[Change]:
    owners = {
        model.components[each.name].mechanism
        for model in (one, other)
        for each in direct
        if each.name in model.components
    }
    for name in {**one.mechanisms, **other.mechanisms}:
        old, new = (_in_force(model.mechanisms.get(name)) for model in (one, other))
        if name in owners or bool(old) != bool(new):
            yield Change("mechanism", name, _change(bool(old), bool(new), True), old, new)


def _in_force(mechanism: parts.Mechanism | None) -> str:
    if mechanism is None or mechanism.chosen is None:
        return ""
    for each in mechanism.alternatives:
        if each.name == mechanism.chosen:
            return f"{each.name}: {each.description}"
    return mechanism.description or "default"
