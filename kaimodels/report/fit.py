"""The page of a fit, and the parameter files beside it."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from kaimodels.analysis.fit import figure, panels, tables
from kaimodels.display import style
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.report.page import Page
from kaimodels.simulation.provenance import recorded_versions
from kaimodels.support.writing import write_text

# Burnham and Anderson's rule of thumb: a model within 2 of the least AIC is as well supported.
_CLOSE_AIC = 2.0
_RANKING = "Ranking"


def save_report(result: xr.Dataset, folder: Path, png: bytes) -> None:
    """`png` is the picture of the data and the curves."""
    with reading_stored("The result"):
        result = tables.with_dimensions(result)
        files, page = tables.parameter_files(result), page_of(result, png)
        petab = tables.petab_table(result)
    if petab:
        write_text(folder / tables.PETAB_TABLE, petab)
    for name, text in files.values():
        write_text(folder / name, text)
    write_text(folder / "index.html", page)


def page_of(result: xr.Dataset, png: bytes) -> str:
    is_interrupted = bool(result.attrs["interrupted"])
    page = Page("Models against measurements" + (" (interrupted)" if is_interrupted else ""))
    page.lead(tables.INTERRUPTED if is_interrupted else _finding(result), _RANKING)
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
    files, is_petab = tables.parameter_files(result), bool(tables.petab_table(result))
    for table in tables.parameter_tables(result):
        page.table(table)
        name, _ = files.get(table.title, ("", ""))
        if is_petab:
            also = f" To run the model's file with those that it has, add --params {name}."
            page.paragraph(
                f"To use all these values in the PEtab problem, list {tables.PETAB_TABLE} under "
                f"its parameter_files, in place of what is there.{also if name else ''}"
            )
        elif name:
            page.paragraph(f"To use these values, add --params {name}.")
    return page.html(recorded_versions(result))


def _add_panels(page: Page, result: xr.Dataset, png: bytes) -> None:
    """As pictures if one holds them all, or else as charts, which are far quicker to make."""
    is_few, nights = len(panels.panel_rows(result)) <= figure.MOST_PANELS, result.attrs["nights"]
    time, value = panels.axis_labels(result)
    page.heading("The data and the models")
    if is_few:
        page.picture(png, "Data and curves", f"Shaded: {nights}." if nights else "")
    else:
        caption = f"Across: {time}. Upwards: {value}."
        page.charts(list(panels.data_charts(result)), nights, caption)
    page.heading("Residuals")
    advice = "A model that accounts for the data leaves residuals with no pattern."
    if is_few:
        page.picture(style.png_of(figure.draw_residuals(result)), "Residuals over time", advice)
    else:
        caption = f"Across: {time}. Upwards: {value}{figure.RESIDUAL}. {advice}"
        page.charts(list(panels.residual_charts(result)), nights, caption)


def _finding(result: xr.Dataset) -> str:
    scores = tables.scores(result).dropna(subset="aic")
    given = scores.loc[scores["state"] == "as given", "model"].tolist()
    if len(given) == len(scores):
        return "The values were scored as given, not fitted. " + _verdict(scores, "is nearest")
    unfitted = f" The values of {', '.join(given)} were scored as given." if given else ""
    return _verdict(scores, "fits best") + unfitted


def _verdict(scores: pd.DataFrame, wins: str) -> str:
    best = scores.iloc[0]
    if len(scores) == 1:
        return f"{best['model']} misses the data by {best['rmse']:.3g}, as a root mean square."
    # Correlated residuals overstate a difference, and a simulation's noise blurs it.
    noise = scores["aic_se"].fillna(0)
    margin = _CLOSE_AIC * best["inflation"] + 2 * (noise**2 + noise.iloc[0] ** 2) ** 0.5
    close = scores.loc[scores["delta_aic"] <= margin, "model"].tolist()
    finding = (
        f"{best['model']} {wins}, {_aic_margin(scores)}."
        if len(close) == 1
        else f"AIC does not tell {', '.join(close[:-1])} and {close[-1]} apart."
    )
    predicts = scores.loc[scores["held_out_rank"].fillna(0) == 1, "model"].tolist()
    return f"{finding} {predicts[0]} has the least held-out error." if predicts else finding


def _aic_margin(scores: pd.DataFrame) -> str:
    """Of the first over the second, also divided by the inflation of each."""
    lead, inflations = scores["delta_aic"].iloc[1], scores["inflation"].iloc[:2]
    text = f"by {lead:.0f} in AIC"
    if not inflations.max() > 1:
        return text
    worth = dict.fromkeys(f"{each:.0f}" for each in sorted(lead / inflations))
    return f"{text}, which is worth {' to '.join(worth)}, as residuals are correlated in time"
