"""The page of a comparison."""

import itertools
from collections.abc import Callable
from functools import partial

import networkx as nx

from kaimodels.analysis.compare.comparison import Comparison
from kaimodels.display.tables import Table
from kaimodels.graphs.drawing import svg_of
from kaimodels.graphs.views import graph
from kaimodels.inspection.differences import diff
from kaimodels.loading.model import Model
from kaimodels.report.measurements import summary_of
from kaimodels.report.page import Page
from kaimodels.simulation.axes import MECHANISM
from kaimodels.simulation.grid import Grid, Variant
from kaimodels.simulation.points import grid_of
from kaimodels.simulation.provenance import arguments_of, recorded_versions
from kaimodels.support.deadline import OutOfTime, within

_SECONDS_FOR_A_GRAPH = 20


def page_of(comparison: Comparison) -> str:
    names = list(map(str, comparison.rhythms["model"].values))
    pictures = comparison._pictures
    page = Page("Period robustness and phase response")
    page.lead(comparison.answer)
    page.paragraph(
        "A good clock keeps its period under a steady change, yet shifts its phase after a "
        "passing one."
    )
    page.picture(
        pictures["courses"],
        "Time courses",
        "Each rhythm from a trough, once it has settled. A run with no rhythm is shown from its "
        "start.",
    )
    page.table(comparison.tables()[0])
    page.picture(pictures["tradeoff"], "Change of period against the range of phase shifts")
    page.heading("The feedback in each model")
    for name, model in zip(names, comparison.models, strict=True):
        _add_graph(page, partial(graph, model, "feedback"), f"Feedback in {name}", name)
    page.heading("The rhythm under a steady change")
    page.picture(
        pictures["rhythm"],
        "Rhythm measures",
        "Bars are standard errors. A cross marks a value with no rhythm.",
    )
    for table in summary_of(comparison.rhythms):
        page.table(table, folded_as=table.title or "The numbers")
    page.heading("The phase after a pulse")
    page.picture(
        pictures["prc"],
        "Phase response curves",
        "A band is the standard deviation between runs; bars are standard errors.",
    )
    *by_onset, by_curve = summary_of(comparison.responses)
    page.table(by_curve)
    for table in by_onset:
        page.table(table, folded_as="The numbers")
    page.heading("The models")
    originals: dict[str, Model] = {}
    for name, model in zip(names, comparison.models, strict=True):
        page.table(Table(name, note=model.description.partition("\n\n")[0]))
        _add_graph(page, partial(graph, model), f"Graph of {name}", name)
        # Variants of one model, and edited copies of it, have the same molecules and sites.
        kin = str([(each.name, each.sites) for each in model.monomers.values()])
        if difference := diff(originals.setdefault(kin, model), model):
            page.table(difference.tables()[0])
            _add_graph(page, difference.graph, f"What {name} changes")
    _add_choices(page, comparison)
    return page.html(recorded_versions(comparison.rhythms))


def _add_choices(page: Page, comparison: Comparison) -> None:
    """What each alternative on an axis changes by itself."""
    grid = grid_of(arguments_of(comparison.rhythms))
    for model, name in itertools.product(comparison.models, grid.named(MECHANISM)):
        axis = Grid([model], {name: grid.over[name]})
        for choice, family in zip(grid.over[name], axis.families, strict=True):
            if isinstance(family.variant, Variant) and (
                difference := diff(model, family.variant.model)
            ):
                page.table(difference.tables()[0], folded_as=f"{model.label}: {name} = {choice}")


def _add_graph(
    page: Page, build: Callable[[], nx.MultiDiGraph], description: str, title: str = ""
) -> None:
    """Whatever goes wrong with a graph, the measurements are worth their page."""
    try:
        with within(_SECONDS_FOR_A_GRAPH):
            drawn = build()
        drawn.graph["title"] = title or drawn.graph["title"]
        page.drawing(svg_of(drawn), description)
    except OutOfTime:
        page.paragraph(f"{description}: left out, as it takes long. `kaimodels graph` draws it.")
    except Exception as error:
        page.paragraph(f"{description}: left out. {error}")
