"""The page of a comparison."""

import json
from collections.abc import Callable
from functools import partial

import networkx as nx

from kaimodels import style
from kaimodels.analysis.compare.comparison import Comparison
from kaimodels.errors import KaimodelsError
from kaimodels.graphs.drawing import figure_of
from kaimodels.graphs.views import graph
from kaimodels.inspection.differences import diff
from kaimodels.loading.model import Model
from kaimodels.report.measurements import summary_of
from kaimodels.report.page import Page
from kaimodels.tables import Table


def page_of(comparison: Comparison) -> str:
    names = list(comparison.summary["model"])
    pictures = comparison._pictures
    page = Page("Period robustness and phase response")
    page.paragraph(
        "A good clock keeps its period under a steady change, yet shifts its phase after a "
        "passing one."
    )
    page.table(comparison.tables()[0])
    page.picture(pictures["tradeoff"], "Change of period against the range of phase shifts")
    page.heading("The rhythm under a steady change")
    page.picture(
        pictures["rhythm"],
        "Rhythm measures",
        "Bars are standard errors. A cross marks a value with no rhythm.",
    )
    page.table(summary_of(comparison.rhythms)[0], folded_as="The numbers")
    page.heading("The phase after a pulse")
    page.picture(
        pictures["prc"],
        "Phase response curves",
        "A band is the standard deviation between runs; bars are standard errors.",
    )
    page.table(summary_of(comparison.responses)[0], folded_as="The numbers")
    page.heading("The models")
    originals: dict[str, Model] = {}
    for name, model in zip(names, comparison.models, strict=True):
        page.table(Table(name, note=model.description.partition("\n\n")[0]))
        _add_graph(page, partial(graph, model), f"Graph of {name}")
        # Variants of one model, and edited copies of it, have the same molecules and sites.
        kin = str([(each.name, each.sites) for each in model.monomers.values()])
        if difference := diff(originals.setdefault(kin, model), model):
            page.table(difference.tables()[0])
            _add_graph(page, difference.graph, f"What {name} changes")
    made_with = json.loads(comparison.rhythms.attrs["versions"])
    return page.html(", ".join(f"{name} {version}" for name, version in made_with.items()))


def _add_graph(page: Page, build: Callable[[], nx.MultiDiGraph], description: str) -> None:
    try:
        page.picture(style.png_of(figure_of(build())), description)
    except KaimodelsError as error:
        page.paragraph(f"No graph: {error}")
