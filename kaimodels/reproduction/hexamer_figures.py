"""Figures 4 to 6: single hexamers."""

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from kaimodels.analysis import conventions
from kaimodels.analysis.cycles.figure import flux_arrows, plane_map
from kaimodels.display import style
from kaimodels.graphs.drawing import paint_panel
from kaimodels.graphs.views import graph
from kaimodels.loading.model import Model
from kaimodels.report.measurements import frames_of
from kaimodels.reproduction.experiments import COMMITTED_SWITCH, LEVELS, MINIMAL, PHASES, Results
from kaimodels.reproduction.panels import (
    LEVEL_LOOKS,
    MODEL_COLOURS,
    N_S,
    N_T,
    Plate,
    labelled,
    letter,
    percent,
    stacked,
)

_MARK_LABELS = {
    "start": "start:\nactive, gains\na phosphate",
    "halfway": "half-way:\ninactive, with\nsix KaiB",
}


def _runs(results: Results, name: str = "paijmans") -> dict[float, xr.Dataset]:
    return {level: results.at("cycles", name, level) for level in LEVELS}


def _frames(runs: dict[float, xr.Dataset], table: str) -> pd.DataFrame:
    return stacked(
        [frames_of(run)[table].assign(atp_fraction=level) for level, run in runs.items()]
    )


def state_space(results: Results) -> Plate:
    figure, runs = style.Picture(figsize=(14, 5.2), layout="compressed"), _runs(results)
    grid = figure.subplots(2, 1 + len(PHASES))
    longest = 0.6 * max(abs(run["net_flux"]).max().item() for run in runs.values())
    top = max(run["occupancy"].sel(phase=PHASES[2]).max().item() for run in runs.values()) * 1.6
    for row, (level, run), labels in zip(grid, runs.items(), ("ABCDEF", "GHIJKL"), strict=True):
        period = run["period"].item()
        row[0].plot(run["cycle_share"] * period, run["waveform"], color="black")
        row[0].set(
            xlabel="time after the trough (h)",
            ylabel="phosphorylation",
            ylim=(0, 0.85),
            box_aspect=1,
        )
        letter(row[0], labels[0], percent(level))
        for axes, phase, label in zip(row[1:], PHASES, labels[1:], strict=True):
            row[0].axvspan(
                phase * period, phase * period + 1, color="black", alpha=0.15, linewidth=0
            )
            row[0].text(phase * period + 0.5, 0.78, label, ha="center", size=8)
            image = plane_map(axes, run["occupancy"].sel(phase=phase), top)
            flux_arrows(axes, run, phase, longest)
            axes.set(xlabel=N_T, ylabel=N_S if phase == PHASES[0] else "")
            letter(axes, label)
    figure.colorbar(image, ax=grid, label="share of hexamers", extend="max", shrink=0.7, pad=0.01)
    caption = (
        "Where the hexamers of paijmans are in the plane of phosphorylation, in one-hour windows "
        "(grey in A and G), in 100% (B–F) and 50% ATP (H–L). Arrows show the net flux, all on one "
        "scale."
    )
    data = {"AG": "waveform", "B-L_occupancy": "occupancy", "B-L_flux": "net_flux"}
    return Plate(figure, caption, {name: _frames(runs, table) for name, table in data.items()})


def single_cycles(results: Results) -> Plate:
    figure, runs = style.Picture(figsize=(11, 9)), _runs(results)
    panels = figure.subplot_mosaic("ABB;CCD;EFG", width_ratios=(1, 1, 1.25))
    paint_panel(_mark_graph(results.models["paijmans"]), panels["A"], (3, 2))
    letter(panels["A"], "A", "a hexamer's cycle")
    inset = panels["C"].inset_axes((0.55, 0.42, 0.42, 0.52))
    for label, interval, words, end in (
        ("B", "t_cycle", "time for one cycle", 110),
        ("C", "t_active", "time in the active part of the cycle", 100),
        ("D", "t_inactive", "time in the inactive part of the cycle", 25),
    ):
        for level, run in runs.items():
            for axes in (panels[label], inset)[: 1 + (label == "C")]:
                axes.plot(
                    run["duration"],
                    run["density"].sel(interval=interval),
                    **LEVEL_LOOKS[level],
                    label=percent(level),
                )
        panels[label].set(
            xlim=(0, end),
            ylim=(0, None),
            xlabel=f"{words} (h)",
            ylabel="probability density (1/h)",
        )
        letter(panels[label], label)
    inset.set(xlim=(5, 22), ylim=(0, None))
    panels["B"].legend(loc="upper right", frameon=True, edgecolor="none", framealpha=1)
    for turn in range(1, 5):
        panels["B"].axvline(
            turn * runs[1]["period"].item(), color="#999999", linestyle=":", linewidth=0.8
        )
    switches = {
        level: run["at_last_switch"].sel(COMMITTED_SWITCH, drop=True) for level, run in runs.items()
    }
    for label, (level, shares) in zip("EF", switches.items(), strict=True):
        image = plane_map(
            panels[label], shares, max(each.max().item() for each in switches.values())
        )
        panels[label].set(xlabel=N_T, ylabel=N_S)
        letter(panels[label], label, f"switch, {percent(level)}")
    figure.colorbar(image, ax=panels["F"], shrink=0.8)
    forms = _forms_at_sequestration(panels["G"], runs)
    caption = (
        "Single hexamers of paijmans. A cycle starts at the first phosphorylation while active, "
        "and is half-way when the hexamer is inactive with six KaiB (A). B–D: the times of the "
        "cycle and its halves; dotted lines are multiples of the period. E, F: the state at the "
        "last switch to inactive before half-way. G: subunits of each form per hexamer when KaiA "
        "first is fully sequestered."
    )
    at_switch = stacked(
        [labelled(shares, atp_fraction=level) for level, shares in switches.items()]
    )
    return Plate(figure, caption, {"B-D": _frames(runs, "density"), "EF": at_switch, "G": forms})


def _mark_graph(model: Model) -> nx.MultiDiGraph:
    cycle = nx.MultiDiGraph(mechanisms=" ".join(str(mark.interval) for mark in model.marks))
    for mark, following in zip(model.marks, [*model.marks[1:], model.marks[0]], strict=True):
        cycle.add_edge(mark.label, following.label, mechanism=str(mark.interval))
    nx.set_node_attributes(cycle, _MARK_LABELS, "label")
    return cycle


def _forms_at_sequestration(axes: Axes, runs: dict[float, xr.Dataset]) -> pd.DataFrame:
    rows = [
        {"atp_fraction": level, "form": form, "subunits": count, "share": share}
        for form in "UTDS"
        for level, run in runs.items()
        if f"N_{form}_at_sequestration" in run
        for count, share in enumerate(run[f"N_{form}_at_sequestration"].values)
    ]
    frame = pd.DataFrame(rows, columns=["atp_fraction", "form", "subunits", "share"])
    places = frame["form"].map("UTDS".index) + np.where(frame["atp_fraction"] == 1, -0.2, 0.2)
    bottoms = frame.groupby(["form", "atp_fraction"])["share"].cumsum() - frame["share"]
    for count in range(7):
        own = frame["subunits"] == count
        axes.bar(
            places[own],
            frame["share"][own],
            0.36,
            bottom=bottoms[own],
            color=colormaps["viridis"](count / 6),
            label=str(count),
        )
    axes.set(ylabel="share of hexamers", ylim=(0, 1), xlabel="form (left 100% ATP, right 50%)")
    axes.set_xticks(range(4), list("UTDS"))
    axes.legend(title="subunits", loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    letter(axes, "G", "at full sequestration")
    return frame


def minimal_models(results: Results) -> Plate:
    figure = style.Picture(figsize=(11, 9.5))
    panels, densities = figure.subplot_mosaic("AAABBB;CCCDDD;EEFFGG"), []
    # One order gives a mechanism the same colour in both schemes.
    mechanisms = {each: None for name in MINIMAL for each in results.models[name].mechanisms}
    for name, scheme, label in zip(MINIMAL, "AB", "CD", strict=True):
        drawn = graph(results.models[name])
        drawn.graph["mechanisms"] = " ".join(mechanisms)
        paint_panel(drawn, panels[scheme], (5, 2.3))
        letter(panels[scheme], scheme, name)
        for level, run in _runs(results, name).items():
            exact, simulated = (
                results.at("exact", name, level),
                run["density"].sel(interval="t_cycle"),
            )
            panels[label].fill_between(
                run["duration"],
                simulated,
                step="mid",
                color=LEVEL_LOOKS[level]["color"],
                alpha=0.2,
                linewidth=0,
            )
            panels[label].plot(
                exact["duration"],
                exact["cycle_time_density"],
                **LEVEL_LOOKS[level],
                label=percent(level),
            )
            both = xr.Dataset(
                {
                    "simulated": simulated,
                    "exact": exact["cycle_time_density"].interp(duration=run["duration"]),
                }
            )
            densities.append(labelled(both, model=name, atp_fraction=level))
        panels[label].set(
            xlim=(0, 60),
            ylim=(0, None),
            xlabel="cycle time (h)",
            ylabel="probability density (1/h)",
        )
        panels[label].legend()
        letter(panels[label], label, name)
    levels = conventions.INPUT_LEVELS
    table = stacked(
        [
            frames_of(results.at("exact", name, level))["cycles"].assign(model=name)
            for name in MINIMAL
            for level in levels
        ]
    )
    for name, dashes in zip(MINIMAL, ("-", "--"), strict=True):
        own = table[table["model"] == name]
        panels["E"].plot(
            own["atp_fraction"],
            own["cycle_time_mode"],
            dashes,
            marker="o",
            color=MODEL_COLOURS[name],
            label=name,
        )
    panels["E"].set(xlabel="ATP fraction", ylabel="mode of the cycle time (h)")
    panels["E"].legend()
    letter(panels["E"], "E")
    switches = {level: results.at("exact", "antagonism", level)["at_switch"] for level in levels}
    _switch_contours(panels["F"], switches)
    paths = _mean_paths(panels["G"], results)
    caption = (
        "The minimal models, drawn from their rules (A, B). C, D: cycle times, exact (lines) and "
        "simulated (shaded). E: their mode. F: where antagonism switches; contours at half the "
        "highest probability, dots at the mean. G: its mean path over a cycle, from one activation "
        "to the next; in the grey area the inactive form is favoured."
    )
    at_switch = stacked(
        [labelled(shares, atp_fraction=level) for level, shares in switches.items()]
    )
    return Plate(
        figure, caption, {"CD": stacked(densities), "E": table, "F": at_switch, "G": paths}
    )


def _as_plane(axes: Axes) -> None:
    axes.set(
        xlim=(-0.7, 6.7),
        ylim=(-0.7, 6.7),
        aspect="equal",
        xlabel=N_T,
        ylabel=N_S,
        xticks=range(7),
        yticks=range(7),
    )


def _switch_contours(axes: Axes, switches: dict[float, xr.DataArray]) -> None:
    for level, shares in switches.items():
        colour = colormaps["viridis"](1.6 * (1 - level))
        for switch in ("inactivation", "activation"):
            own = shares.sel(switch=switch)
            if level in LEVELS:
                padded = np.pad(own.values.T, 1)
                axes.contour(
                    np.arange(-1, 8),
                    np.arange(-1, 8),
                    padded,
                    [padded.max() / 2],
                    colors=[colour],
                    linewidths=1,
                )
            mean = [(own * own[each]).sum().item() for each in own.dims]
            axes.plot(
                *mean,
                "o",
                color=colour,
                label=f"{100 * level:.0f}%" if switch == "activation" else None,
            )
    _as_plane(axes)
    axes.text(-0.2, 5.2, "to inactive", size=8)
    axes.text(0.6, 0.5, "to active", size=8)
    axes.legend(loc="lower right", fontsize=7, title="ATP", title_fontsize=7, labelspacing=0.2)
    letter(axes, "F", "antagonism")


def _mean_paths(axes: Axes, results: Results) -> pd.DataFrame:
    frames = []
    axes.fill_between([-0.7, 6.7], [-0.7, 6.7], 6.7, color="black", alpha=0.08, linewidth=0)
    for level in LEVELS:
        path = results.at("path", "antagonism", level)
        axes.plot(path["n_T"], path["n_S"], **LEVEL_LOOKS[level], label=percent(level))
        for place in (len(path["n_T"]) // 6, 2 * len(path["n_T"]) // 3):
            ends = [(path["n_T"].values[i], path["n_S"].values[i]) for i in (place + 1, place)]
            axes.annotate(
                "", *ends, arrowprops={"arrowstyle": "-|>", "color": LEVEL_LOOKS[level]["color"]}
            )
        frames.append(labelled(path, atp_fraction=level))
    _as_plane(axes)
    axes.legend(loc="upper left", fontsize=8)
    letter(axes, "G", "antagonism")
    return stacked(frames)
