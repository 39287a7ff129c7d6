"""The page of a fit, and the parameter files beside it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import xarray as xr

from kaimodels.analysis.fit import figure, panels, tables
from kaimodels.display import style
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.report.page import Page
from kaimodels.simulation.provenance import recorded_versions
from kaimodels.support.writing import write_text

_RANKING = "Ranking"


def save_report(result: xr.Dataset, folder: Path, png: bytes) -> None:
    """`png` is the picture of the data and the curves."""
    with reading_stored("The result"):
        commands, result = tables.run_commands(result, folder), tables.with_dimensions(result)
        files, page = tables.parameter_files(result), page_of(result, png, commands)
        petab = tables.petab_table(result)
    if petab:
        write_text(folder / tables.PETAB_TABLE, petab)
    for name, text in files.values():
        write_text(folder / name, text)
    write_text(folder / "index.html", page)


def page_of(result: xr.Dataset, png: bytes, commands: Mapping[str, str]) -> str:
    is_interrupted = bool(result.attrs["interrupted"])
    page = Page("Models against measurements" + (" (interrupted)" if is_interrupted else ""))
    page.lead(tables.finding(result), _RANKING)
    for doubts in filter(None, result["doubts"].values.tolist()):
        page.paragraph(f"Warning: {doubts}")
    page.heading(_RANKING)
    page.table(replace(tables.ranking(result), title=""))
    likelihoods = " ".join(dict.fromkeys(result["likelihood"].values.tolist()))
    page.paragraph(
        f"n measurements were fitted with k unknowns. {likelihoods} AIC is 2k less twice the "
        "log-likelihood, and the lowest is best. It tells which of these models is nearest to the "
        "data, not whether any is right: see the residuals."
    )
    _add_panels(page, result, png)
    page.heading("Parameters")
    if intervals := figure.draw_intervals(result):
        page.picture(
            style.png_of(intervals),
            "Intervals within the ranges searched",
            "Each 95% interval within the range that was searched. An open mark is at a bound, or "
            "not determined by the data.",
        )
    is_petab = bool(tables.petab_table(result))
    for table in tables.parameter_tables(result):
        page.table(table)
        if profiles := figure.draw_profiles(result, table.title):
            page.picture(
                style.png_of(profiles),
                "Profile likelihoods",
                "How much worse the fit gets as one value moves, and the others are fitted anew. "
                "Its 95% interval lies below the dashed line, so a low profile leaves it open.",
            )
        if is_petab:
            page.paragraph(
                f"To use all these values in the PEtab problem, list {tables.PETAB_TABLE} under "
                "its parameter_files, in place of what is there."
            )
        if table.title in commands:
            page.paragraph(commands[table.title])
    return page.html(recorded_versions(result))


def _add_panels(page: Page, result: xr.Dataset, png: bytes) -> None:
    """As pictures if one holds them all, or else as charts, which are far quicker to make."""
    is_few, nights = len(panels.panel_rows(result)) <= figure.MOST_PANELS, result.attrs["nights"]
    time, value = panels.axis_labels(result)
    band = "Each band holds a curve's 95% interval. " if "curve_low" in result else ""
    page.heading("The data and the models")
    if is_few:
        page.picture(png, "Data and curves", band + (f"Grey: {nights}." if nights else ""))
    else:
        caption = f"Across: {time}. Upwards: {value}. {band}"
        page.charts(list(panels.data_charts(result)), nights, caption)
    page.heading("Residuals")
    advice = "A model that accounts for the data leaves residuals with no pattern."
    if is_few:
        page.picture(style.png_of(figure.draw_residuals(result)), "Residuals over time", advice)
    else:
        caption = f"Across: {time}. Upwards: {value}{figure.RESIDUAL}. {advice}"
        page.charts(list(panels.residual_charts(result)), nights, caption)
