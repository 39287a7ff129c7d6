"""Figures 1 to 3: the three clocks as populations."""

import textwrap

from matplotlib.lines import Line2D

from kaimodels.analysis import conventions
from kaimodels.analysis.conventions import measure_label
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.analysis.prc.figure import response_curve
from kaimodels.analysis.scan.figure import measure_curve
from kaimodels.display import style
from kaimodels.graphs.drawing import paint_panel
from kaimodels.graphs.views import graph
from kaimodels.reproduction.experiments import CLOCKS, LEVELS, LOW_AFFINITY, Results
from kaimodels.reproduction.panels import (
    LEVEL_LOOKS,
    MODEL_COLOURS,
    Plate,
    labelled,
    letter,
    percent,
    stacked,
)

_PURPLE = "#7b3294"
_HEIGHTS = (2.6, 2.2, 3.6)


def mechanisms(results: Results) -> Plate:
    figure = style.Picture(figsize=(11.5, 11.5))
    grid, frames = figure.subplots(3, 2, width_ratios=(1.25, 1), height_ratios=_HEIGHTS), []
    for (left, right), name, labels, inches in zip(
        grid, ("vanzon", "rust", "paijmans"), ("AB", "CD", "EF"), _HEIGHTS, strict=True
    ):
        paint_panel(graph(results.models[name]), left, (5.8, inches))
        letter(left, labels[0], name)
        for level, height in zip(LEVELS, (0.96, 0.91), strict=True):
            trace, colour = results.at("trace", name, level), LEVEL_LOOKS[level]["color"]
            right.plot(
                trace["time"],
                trace[conventions.RHYTHM],
                ":",
                color=colour,
                label=f"phosphorylation, {percent(level)}",
            )
            right.plot(
                trace["time"],
                trace[conventions.INACTIVE],
                color=colour,
                label=f"inactive, {percent(level)}",
            )
            is_full = trace[conventions.SEQUESTERED] > conventions.FULL_SEQUESTRATION
            right.fill_between(
                trace["time"],
                height,
                height + 0.04,
                where=is_full,
                color=colour,
                alpha=0.5,
                linewidth=0,
                label=f"all KaiA sequestered, {percent(level)}",
            )
            frames.append(labelled(trace, model=name, atp_fraction=level))
        right.set(
            xlim=(0, 48), ylim=(0, 1), xlabel="time after a trough (h)", ylabel="fraction of KaiC"
        )
        letter(right, labels[1])
    handles, names = grid[0, 1].get_legend_handles_labels()
    grid[0, 1].legend(
        handles, names, ncols=2, fontsize=7.5, loc="lower center", bbox_to_anchor=(0.53, 1.0)
    )
    caption = (
        "The three models, drawn from their rules (A, C, E), and their rhythms in 100% and 50% ATP "
        "(B, D, F). In rust, inactive means KaiB-bound. Bars mark over 99% of KaiA sequestered."
    )
    return Plate(figure, caption, {"BDF": stacked(frames)})


def steady_change(results: Results) -> Plate:
    figure = style.Picture(figsize=(10, 6.2))
    for axes, measure, label in zip(figure.subplots(2, 3).flat, MEASURES, "ABCDEF", strict=True):
        axes.axhline(1, color="#999999", linewidth=0.7, linestyle="--")
        for key, scan in reversed(results.scans.items()):
            name, full = key.removesuffix("_low"), scan[measure].values[0]
            if full:
                relative = scan.assign(
                    {each: scan[each] / full for each in (measure, f"{measure}_se")}
                )
                title = name if key == name else f"{name}, K = {LOW_AFFINITY}"
                measure_curve(
                    axes,
                    relative,
                    measure,
                    color=MODEL_COLOURS[name],
                    linestyle="-" if key == name else "--",
                    label=title,
                )
        axes.set(xlabel="ATP fraction", ylabel="relative to 100% ATP")
        letter(axes, label, textwrap.fill(measure_label(measure), 28))
    style.shared_legend(figure, 5)
    caption = (
        "Six measures of the rhythm against the ATP fraction, each relative to pure ATP. Dashed "
        "lines have the lower affinity for ADP. Bars are standard errors."
    )
    frames = [labelled(scan, model=key) for key, scan in results.scans.items()]
    return Plate(figure, caption, {"A-F": stacked(frames)})


def passing_change(results: Results) -> Plate:
    figure = style.Picture(figsize=(10.5, 8.6))
    grid, traces = figure.subplots(3, 3, sharey="row"), []
    for column, name, labels in zip(grid.T, CLOCKS, ("ADG", "BEH", "CFI"), strict=True):
        for key in (name, f"{name}_low"):
            if key in results.curves:
                response_curve(
                    column[0],
                    results.curves[key],
                    color=MODEL_COLOURS[name],
                    linestyle="-" if key == name else "--",
                )
        column[0].set(xlabel="onset after the trough (h)", xticks=range(0, 25, 6))
        letter(column[0], labels[0], name)
        pulses = results.at("pulses", name, 1)
        traces.append(labelled(pulses, model=name))
        for axes, which, label in zip(column[1:], ("delay", "advance"), labels[1:], strict=True):
            onset = pulses["onset"].sel(pulse=which).item()
            point = (onset, results.curves[name]["phase_advance"].sel(onset=onset).item())
            column[0].annotate(
                label,
                point,
                (24, 6) if which == "advance" else (6, 22),
                textcoords="offset points",
                va="center",
                arrowprops={"arrowstyle": "->", "linewidth": 0.8},
            )
            axes.axvspan(
                onset, onset + conventions.PULSE_DURATION, color="black", alpha=0.12, linewidth=0
            )
            for output, colour in (
                (conventions.RHYTHM, "black"),
                (conventions.SEQUESTERED, _PURPLE),
            ):
                axes.plot(
                    pulses["time"],
                    pulses[output].sel(pulse="none"),
                    "--",
                    color=colour,
                    linewidth=0.8,
                    alpha=0.7,
                )
                axes.plot(
                    pulses["time"], pulses[output].sel(pulse=which), color=colour, linewidth=1.3
                )
            axes.set(xlabel="time after a trough (h)", xlim=(0, 72), xticks=range(0, 73, 12))
            letter(axes, label, f"largest {which}")
    for axes, title in zip(grid[:, 0], ("phase advance (h)", "fraction", "fraction"), strict=True):
        axes.set_ylabel(title)
    keys = {
        "phosphorylation": ("black", "-"),
        "sequestered KaiA": (_PURPLE, "-"),
        "with no pulse": ("black", "--"),
    }
    figure.legend(
        [Line2D([], [], color=c, linestyle=s) for c, s in keys.values()],
        keys,
        loc="outside lower center",
        ncols=3,
    )
    caption = (
        "Phase response to 6 h of 40% ATP (A–C); dashed curves have the lower affinity for ADP, "
        "and the band is the standard deviation between runs. Below, the pulses (grey) that delay "
        "(D–F) and advance (G–I) most."
    )
    curves = [labelled(curve, model=key) for key, curve in results.curves.items()]
    return Plate(figure, caption, {"A-C": stacked(curves), "D-I": stacked(traces)})
