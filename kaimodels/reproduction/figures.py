"""The paper's figures: 1 to 3 show populations, and 4 to 6 single hexamers."""

import textwrap
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kaimodels.analysis import conventions
from kaimodels.analysis.conventions import INACTIVE, RHYTHM, SEQUESTERED
from kaimodels.analysis.cycles.figure import flux_arrows, mark_periods, plane_map
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.analysis.prc.figure import response_curve
from kaimodels.analysis.scan.figure import measure_curve
from kaimodels.display import style
from kaimodels.display.tables import flat
from kaimodels.graphs.drawing import paint_panel
from kaimodels.graphs.views import graph
from kaimodels.loading.model import Model
from kaimodels.report.measurements import frames_of
from kaimodels.reproduction.experiments import (
    CLOCKS,
    COMMITTED_SWITCH,
    LEVELS,
    LOW_AFFINITY,
    MINIMAL,
    PHASES,
    Results,
)

_MODEL_COLOURS = style.model_colours((*CLOCKS, *MINIMAL))
# Not the colour of any of the models.
_LEVEL_COLOURS, _PURPLE = {1.0: "#332288", 0.5: "#b58900"}, "#7b3294"
_PLANE = {"xlabel": "threonine phosphates", "ylabel": "serine phosphates"}
_DENSITY: dict[str, Any] = {"ylim": (0, None), "ylabel": "probability density (1/h)"}
_SINCE_TROUGH = "time after a trough (h)"
_MARK_LABELS = {
    "start": "start:\nactive, gains\na phosphate",
    "halfway": "half-way:\ninactive, with\nsix KaiB",
}


class PaperFigure(NamedTuple):
    figure: Figure
    caption: str
    data: dict[str, list[pd.DataFrame]]
    """The pieces of each CSV file, by the letters of the panels that show it."""


def mechanisms(results: Results) -> PaperFigure:
    figure, heights = style.Picture(figsize=(11.5, 11.5)), (2.6, 2.2, 3.6)
    grid, frames = figure.subplots(3, 2, width_ratios=(1.25, 1), height_ratios=heights), []
    rows = zip(grid, ("vanzon", "rust", "paijmans"), ("AB", "CD", "EF"), heights, strict=True)
    for (left, right), name, letters, inches in rows:
        paint_panel(graph(results.models[name]), left, (5.8, inches))
        _label(left, letters[0], name)
        for level, bar in zip(LEVELS, (0.96, 0.91), strict=True):
            trace, colour, atp = (
                results.at("trace", name, level),
                _LEVEL_COLOURS[level],
                _atp(level),
            )
            time, is_full = trace["time"], trace[SEQUESTERED] > conventions.FULL_SEQUESTRATION
            right.plot(time, trace[RHYTHM], ":", color=colour, label=f"phosphorylation, {atp}")
            right.plot(time, trace[INACTIVE], color=colour, label=f"inactive, {atp}")
            shade = _shade(0.5, colour) | {"label": f"all KaiA sequestered, {atp}"}
            right.fill_between(time, bar, bar + 0.04, where=is_full, **shade)
            frames.append(_frame(trace, model=name, atp_fraction=level))
        right.set(xlim=(0, 48), ylim=(0, 1))
        _label(right, letters[1], xlabel=_SINCE_TROUGH, ylabel="fraction of KaiC")
    grid[0, 1].legend(ncols=2, fontsize=7.5, loc="lower center", bbox_to_anchor=(0.53, 1.0))
    caption = (
        "The three models, drawn from their rules (A, C, E), and their rhythms in 100% and 50% ATP "
        "(B, D, F). In rust, inactive means KaiB-bound. Bars mark over 99% of KaiA sequestered."
    )
    return PaperFigure(figure, caption, {"BDF": frames})


def period_robustness(results: Results) -> PaperFigure:
    figure = style.Picture(figsize=(10, 6.2))
    for axes, measure, letter in zip(figure.subplots(2, 3).flat, MEASURES, "ABCDEF", strict=True):
        axes.axhline(1, color="#999999", linewidth=0.7, linestyle="--")
        for key, scan in reversed(results.scans.items()):
            if full := scan[measure].values[0]:
                relative = scan.assign({n: scan[n] / full for n in (measure, f"{measure}_se")})
                name = key.replace("_low", f", K = {LOW_AFFINITY}")
                measure_curve(axes, relative, measure, **_model_style(key), label=name)
        title = textwrap.fill(conventions.measure_label(measure), 28)
        _label(axes, letter, title, xlabel="ATP fraction", ylabel="relative to 100% ATP")
    style.shared_legend(figure, 5)
    caption = (
        "Six measures of the rhythm against the ATP fraction, each relative to pure ATP. Dashed "
        "lines have the lower affinity for ADP. Bars are standard errors."
    )
    frames = [_frame(scan, model=key) for key, scan in results.scans.items()]
    return PaperFigure(figure, caption, {"A-F": frames})


def phase_response(results: Results) -> PaperFigure:
    figure = style.Picture(figsize=(10.5, 8.6))
    grid, traces = figure.subplots(3, 3, sharey="row"), []
    for (top, *below), name, letters in zip(grid.T, CLOCKS, ("ADG", "BEH", "CFI"), strict=True):
        for key in (name, f"{name}_low"):
            if key in results.curves:
                response_curve(top, results.curves[key], **_model_style(key))
        _label(top, letters[0], name, xlabel="onset after the trough (h)", xticks=range(0, 25, 6))
        pulses, arrow = results.at("pulses", name, 1), {"arrowstyle": "->", "linewidth": 0.8}
        traces.append(_frame(pulses, model=name))
        for axes, which, letter in zip(below, ("delay", "advance"), letters[1:], strict=True):
            onset = pulses["onset"].sel(pulse=which).item()
            point = (onset, results.curves[name]["phase_advance"].sel(onset=onset).item())
            offset = (24, 6) if which == "advance" else (6, 22)
            top.annotate(letter, point, offset, "data", "offset points", arrow, va="center")
            axes.axvspan(onset, onset + conventions.PULSE_DURATION, **_shade(0.12))
            for output, colour in ((RHYTHM, "black"), (SEQUESTERED, _PURPLE)):
                control, pulsed = pulses[output].sel(pulse=["none", which])
                axes.plot(pulses["time"], control, "--", color=colour, linewidth=0.8, alpha=0.7)
                axes.plot(pulses["time"], pulsed, color=colour, linewidth=1.3)
            axes.set(xlim=(0, 72), xticks=range(0, 73, 12))
            _label(axes, letter, f"largest {which}", xlabel=_SINCE_TROUGH)
    for axes, title in zip(grid[:, 0], ("phase advance (h)", "fraction", "fraction"), strict=True):
        axes.set_ylabel(title)
    keys = [
        Line2D([], [], color="black", label="phosphorylation"),
        Line2D([], [], color=_PURPLE, label="sequestered KaiA"),
        Line2D([], [], color="black", linestyle="--", label="with no pulse"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    caption = (
        "Phase response to 6 h of 40% ATP (A–C); dashed curves have the lower affinity for ADP, "
        "and the band is the standard deviation between runs. Below, the pulses (grey) that delay "
        "(D–F) and advance (G–I) most."
    )
    curves = [_frame(curve, model=key) for key, curve in results.curves.items()]
    return PaperFigure(figure, caption, {"A-C": curves, "D-I": traces})


def state_space(results: Results) -> PaperFigure:
    figure, runs = style.Picture(figsize=(14, 5.2), layout="compressed"), results.tracked()
    grid = figure.subplots(2, 1 + len(PHASES))
    longest = 0.6 * max(abs(run["net_flux"]).max().item() for run in runs.values())
    top = max(run["occupancy"].sel(phase=PHASES[2]).max().item() for run in runs.values()) * 1.6
    for row, (level, run), letters in zip(grid, runs.items(), ("ABCDEF", "GHIJKL"), strict=True):
        period = run["period"].item()
        row[0].plot(run["cycle_share"] * period, run["waveform"], color="black")
        row[0].set(xlabel="time after the trough (h)", ylabel="phosphorylation")
        _label(row[0], letters[0], _atp(level), ylim=(0, 0.85), box_aspect=1)
        for axes, phase, letter in zip(row[1:], PHASES, letters[1:], strict=True):
            row[0].axvspan(phase * period, phase * period + 1, **_shade(0.15))
            row[0].text(phase * period + 0.5, 0.78, letter, ha="center", size=8)
            image = plane_map(axes, run["occupancy"].sel(phase=phase), top)
            flux_arrows(axes, run, phase, longest)
            _label(axes, letter, **(_PLANE if phase == PHASES[0] else _PLANE | {"ylabel": ""}))
    figure.colorbar(image, ax=grid, label="share of hexamers", extend="max", shrink=0.7, pad=0.01)
    caption = (
        "Where the hexamers of paijmans are in the plane of phosphorylation, in one-hour windows "
        "(grey in A and G), in 100% (B–F) and 50% ATP (H–L). Arrows show the net flux, all on one "
        "scale."
    )
    data = {"AG": "waveform", "B-L_occupancy": "occupancy", "B-L_flux": "net_flux"}
    return PaperFigure(figure, caption, {name: _tables(runs, each) for name, each in data.items()})


def single_cycles(results: Results) -> PaperFigure:
    figure, runs = style.Picture(figsize=(11, 9)), results.tracked()
    panels = figure.subplot_mosaic("ABB;CCD;EFG", width_ratios=(1, 1, 1.25))
    paint_panel(_mark_graph(results.models["paijmans"]), panels["A"], (3, 2))
    _label(panels["A"], "A", "a hexamer's cycle")
    inset = panels["C"].inset_axes((0.55, 0.42, 0.42, 0.52))
    for letter, interval, words, end in (
        ("B", "t_cycle", "time for one cycle", 110),
        ("C", "t_active", "time in the active part of the cycle", 100),
        ("D", "t_inactive", "time in the inactive part of the cycle", 25),
    ):
        for level, run in runs.items():
            density = run["density"].sel(interval=interval)
            for axes in (panels[letter], inset) if letter == "C" else (panels[letter],):
                axes.plot(run["duration"], density, **_level_style(level))
        _label(panels[letter], letter, xlim=(0, end), xlabel=f"{words} (h)", **_DENSITY)
    inset.set(xlim=(5, 22), ylim=(0, None))
    panels["B"].legend(loc="upper right", frameon=True, edgecolor="none", framealpha=1)
    mark_periods(panels["B"], runs[1]["period"].item())
    switches = [run["at_last_switch"].sel(COMMITTED_SWITCH, drop=True) for run in runs.values()]
    top, at_switch = max(each.max().item() for each in switches), []
    for letter, level, shares in zip("EF", runs, switches, strict=True):
        image = plane_map(panels[letter], shares, top)
        _label(panels[letter], letter, f"switch, {_atp(level)}", **_PLANE)
        at_switch.append(_frame(shares.to_dataset(), atp_fraction=level))
    figure.colorbar(image, ax=panels["F"], shrink=0.8)
    forms = _phosphoforms(panels["G"], runs)
    caption = (
        "Single hexamers of paijmans. A cycle starts at the first phosphorylation while active, "
        "and is half-way when the hexamer is inactive with six KaiB (A). B–D: the times of the "
        "cycle and its halves; dotted lines are multiples of the period. E, F: the state at the "
        "last switch to inactive before half-way. G: subunits of each form per hexamer when KaiA "
        "first is fully sequestered."
    )
    data = {"B-D": _tables(runs, "density"), "EF": at_switch, "G": [forms]}
    return PaperFigure(figure, caption, data)


def minimal_models(results: Results) -> PaperFigure:
    figure = style.Picture(figsize=(11, 9.5))
    panels, densities, modes = figure.subplot_mosaic("AAABBB;CCCDDD;EEFFGG"), [], []
    # One order gives a mechanism the same colour in both schemes.
    mechanisms = {each: None for name in MINIMAL for each in results.models[name].mechanisms}
    for name, scheme, letter, line in zip(MINIMAL, "AB", "CD", ("o-", "o--"), strict=True):
        drawn, axes = graph(results.models[name]), panels[letter]
        drawn.graph["mechanisms"] = " ".join(mechanisms)
        paint_panel(drawn, panels[scheme], (5, 2.3))
        _label(panels[scheme], scheme, name)
        for level, run in results.tracked(name).items():
            exact = results.at("exact", name, level)["cycle_time_density"]
            simulated, shade = (
                run["density"].sel(interval="t_cycle"),
                _shade(0.2, _LEVEL_COLOURS[level]),
            )
            axes.fill_between(run["duration"], simulated, step="mid", **shade)
            axes.plot(exact["duration"], exact, **_level_style(level))
            both = {"simulated": simulated, "exact": exact.interp(duration=run["duration"])}
            densities.append(_frame(xr.Dataset(both), model=name, atp_fraction=level))
        _label(axes, letter, name, xlim=(0, 60), xlabel="cycle time (h)", **_DENSITY)
        axes.legend()
        chains = {level: results.at("exact", name, level) for level in conventions.INPUT_LEVELS}
        modes.append(table := pd.concat(_tables(chains, "cycles")).assign(model=name))
        colour = _MODEL_COLOURS[name]
        panels["E"].plot(list(chains), table["cycle_time_mode"], line, color=colour, label=name)
    _label(panels["E"], "E", xlabel="ATP fraction", ylabel="mode of the cycle time (h)")
    panels["E"].legend()
    data = {"CD": densities, "E": modes}
    data |= {"F": _switch_contours(panels["F"], results), "G": _mean_paths(panels["G"], results)}
    caption = (
        "The minimal models, drawn from their rules (A, B). C, D: cycle times, exact (lines) and "
        "simulated (shaded). E: their mode. F: where antagonism switches; contours at half the "
        "highest probability, dots at the mean. G: its mean path over a cycle, from one activation "
        "to the next; in the grey area the inactive form is favoured."
    )
    return PaperFigure(figure, caption, data)


FIGURES = mechanisms, period_robustness, phase_response, state_space, single_cycles, minimal_models


def _mark_graph(model: Model) -> nx.MultiDiGraph:
    cycle = nx.MultiDiGraph(mechanisms=" ".join(str(mark.interval) for mark in model.marks))
    for mark, following in zip(model.marks, [*model.marks[1:], model.marks[0]], strict=True):
        cycle.add_edge(mark.label, following.label, mechanism=str(mark.interval))
    nx.set_node_attributes(cycle, _MARK_LABELS, "label")
    return cycle


def _phosphoforms(axes: Axes, runs: dict[float, xr.Dataset]) -> pd.DataFrame:
    rows = [
        (level, form, count, share)
        for form in "UTDS"
        for level, run in runs.items()
        if f"N_{form}_at_sequestration" in run
        for count, share in enumerate(run[f"N_{form}_at_sequestration"].values)
    ]
    frame = pd.DataFrame(rows, columns=["atp_fraction", "form", "subunits", "share"])
    xs = frame["form"].map("UTDS".index) + np.where(frame["atp_fraction"] == 1, -0.2, 0.2)
    bottoms = frame.groupby(["form", "atp_fraction"])["share"].cumsum() - frame["share"]
    for count in range(7):
        own, colour = frame["subunits"] == count, colormaps["viridis"](count / 6)
        axes.bar(xs[own], frame["share"][own], 0.36, bottoms[own], color=colour, label=str(count))
    axes.set_xticks(range(4), list("UTDS"))
    axes.legend(title="subunits", loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    axes.set(ylabel="share of hexamers", xlabel="form (left 100% ATP, right 50%)")
    _label(axes, "G", "at full sequestration", ylim=(0, 1))
    return frame


def _switch_contours(axes: Axes, results: Results) -> list[pd.DataFrame]:
    frames, counts = [], np.arange(-1, 8)
    for level in conventions.INPUT_LEVELS:
        shares = results.at("exact", "antagonism", level)["at_switch"]
        colour = colormaps["viridis"](1.6 * (1 - level))
        for switch, label in (("inactivation", None), ("activation", f"{level:.0%}")):
            own = shares.sel(switch=switch)
            if level in LEVELS:
                z = np.pad(own.values.T, 1)
                axes.contour(counts, counts, z, [z.max() / 2], colors=[colour], linewidths=1)
            mean = [(own * own[each]).sum().item() for each in own.dims]
            axes.plot(*mean, "o", color=colour, label=label)
        frames.append(_frame(shares.to_dataset(), atp_fraction=level))
    axes.text(-0.2, 5.2, "to inactive", size=8)
    axes.text(0.6, 0.5, "to active", size=8)
    axes.legend(loc="lower right", fontsize=7, title="ATP", title_fontsize=7, labelspacing=0.2)
    _label_plane(axes, "F")
    return frames


def _mean_paths(axes: Axes, results: Results) -> list[pd.DataFrame]:
    frames = []
    axes.fill_between([-0.7, 6.7], [-0.7, 6.7], 6.7, **_shade(0.08))
    for level in LEVELS:
        path = results.at("path", "antagonism", level)
        axes.plot(path["n_T"], path["n_S"], **_level_style(level))
        points = list(zip(path["n_T"].values, path["n_S"].values, strict=True))
        arrow = {"arrowstyle": "-|>", "color": _LEVEL_COLOURS[level]}
        for step in (len(points) // 6, 2 * len(points) // 3):
            axes.annotate("", points[step + 1], points[step], arrowprops=arrow)
        frames.append(_frame(path, atp_fraction=level))
    axes.legend(loc="upper left", fontsize=8)
    _label_plane(axes, "G")
    return frames


def _label(axes: Axes, letter: str, title: str = "", **settings: Any) -> None:
    axes.set(**settings)
    axes.set_title(title, loc="center")
    axes.set_title(letter, loc="left", weight="bold", size=12)


def _label_plane(axes: Axes, letter: str) -> None:
    axes.set(xlim=(-0.7, 6.7), ylim=(-0.7, 6.7), xticks=range(7), yticks=range(7))
    _label(axes, letter, "antagonism", aspect="equal", **_PLANE)


def _atp(level: float) -> str:
    return f"{level:.0%} ATP"


def _level_style(level: float) -> dict[str, Any]:
    line = "-" if level == 1 else "--"
    return {"color": _LEVEL_COLOURS[level], "linestyle": line, "label": _atp(level)}


def _model_style(key: str) -> dict[str, Any]:
    name = key.removesuffix("_low")
    return {"color": _MODEL_COLOURS[name], "linestyle": "-" if key == name else "--"}


def _shade(alpha: float, colour: str = "black") -> dict[str, Any]:
    return {"color": colour, "alpha": alpha, "linewidth": 0}


def _frame(data: xr.Dataset, **constants: object) -> pd.DataFrame:
    """A flat table with constant columns in front."""
    frame = flat(data).drop(columns=list(constants), errors="ignore")
    return pd.concat([pd.DataFrame(constants, index=frame.index), frame], axis=1)


def _tables(runs: dict[float, xr.Dataset], name: str) -> list[pd.DataFrame]:
    return [frames_of(run)[name].assign(atp_fraction=level) for level, run in runs.items()]
