"""Colouring a graph by the control coefficients ("shares") that `sensitivity` measured."""

import math
from dataclasses import dataclass, replace

import networkx as nx
import xarray as xr

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.graphs.colours import coloured_by
from kaimodels.loading.model import Model
from kaimodels.simulation.points import axes_of, model_at, points, varied
from kaimodels.simulation.provenance import function_of

MEASURES = ("period", "amplitude")
WITHOUT_SHARES = ("contact", "feedback")
"""The views whose edges are not reactions."""


@dataclass(frozen=True)
class ControlCoefficients:
    """NaN stands for what was not measured, so that a sum which lacks a term is not shown."""

    measure: str
    by_rule: dict[str, float]
    by_mechanism: dict[str, float]

    def colour(self, graph: nx.MultiDiGraph, view: str) -> nx.MultiDiGraph:
        if view in WITHOUT_SHARES:
            return graph
        result = coloured_by(graph, self.by_rule, f"d ln({self.measure}) / d ln(rate)")
        if view == "mechanisms":
            for _, attrs in result.nodes(data=True):
                if math.isfinite(own := self.by_mechanism.get(attrs["mechanism"], math.nan)):
                    attrs["value"] = own
        return result


def check_choice(view: str | None, measure: str) -> None:
    if measure not in MEASURES:
        raise unknown_name("measure", measure, MEASURES)
    if view in WITHOUT_SHARES:
        raise InputError(f"The view '{view}' has no steps to colour by shares. Choose another.")


def control_coefficients(
    model: Model, result: xr.Dataset | None, measure: str, view: str
) -> ControlCoefficients:
    check_choice(view, measure)
    if result is None:
        raise InputError("Give the shares too: sensitivity=km.sensitivity(model, kinds='rule').")
    if (function := function_of(result)) != "sensitivity":
        raise InputError(f"Shares come from a result of sensitivity, and this is of {function}.")
    with reading_stored("The result of sensitivity"):
        if several := varied(result, axes_of(result)):
            raise InputError(
                f"These are the shares at several points. Select one with .sel({several[0]}=…)."
            )
        result = result.squeeze([name for name in axes_of(result) if name in result.dims])
        result = result.expand_dims([n for n in ("model", "kind", "name") if n not in result.dims])
        label = _label_in(result, model)
        own = result.sel(model=label)
        found = own[measure].to_series().dropna().to_dict()
        has_rhythm = bool(own["oscillates"].all())
    by_rule, by_mechanism = (
        {name: found.get((kind, name), math.nan) for name in names}
        for kind, names in (("rule", model.rules), ("mechanism", model.mechanisms))
    )
    if not has_rhythm:
        raise InputError(f"No rhythm was found in {label}, so its rules have no shares.")
    kinds = {kind for kind, _ in found}
    if "rule" not in kinds and not (view == "mechanisms" and "mechanism" in kinds):
        other = ", or draw the view 'mechanisms'" if "mechanism" in kinds else ""
        raise InputError(f"The result has no shares of rules. Measure the kind 'rule'{other}.")
    return ControlCoefficients(measure, by_rule, by_mechanism)


def _label_in(result: xr.Dataset, model: Model) -> str:
    """The result's label for this model; failing that, with a warning, for one of its name."""
    held = {str(own["model"].item()): model_at(own) for own in points(result, ["model"])}
    for label, each in held.items():
        if each.components == model.components:
            return label
    for label, each in held.items():
        if replace(each, alias="").label == replace(model, alias="").label:
            warn(f"The shares were measured on other values or rules of {label} than these.")
            return label
    raise InputError(f"The shares are those of {' and '.join(held)}, and not of {model.label}.")
