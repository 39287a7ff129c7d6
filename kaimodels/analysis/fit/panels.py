"""What the pictures of a fit show: a chart for each experiment and series."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from kaimodels.display import style
from kaimodels.display.charts import Chart, Trace
from simulators.arrays import Floats, Ints

_WIDE = 50


def panel_rows(result: xr.Dataset) -> dict[tuple[str, str], list[int]]:
    """The measurements of each experiment and series."""
    rows = defaultdict(list)
    keys = zip(result["experiment"].values.tolist(), result["series"].values.tolist(), strict=True)
    for index, key in enumerate(keys):
        rows[key].append(index)
    return rows


def data_charts(result: xr.Dataset) -> Iterator[Chart]:
    """The measurements, with each model's curve, or else its predictions."""
    colours = _colours(result)
    time, measured, predicted = (result[n].values for n in ("time", "measured", "predicted"))
    curve_times, curves = result["curve_time"].values, result["curve"].values
    bands = [result[name].values for name in ("curve_low", "curve_high") if name in result]
    bars = result["error_bar"].values if "error_bar" in result else np.full(len(time), np.nan)
    keys = zip(result["curve_experiment"].values, result["curve_series"].values, strict=True)
    index_of = {key: index for index, key in enumerate(keys)}
    for key, chart, rows, x in _empty_charts(result):
        traces, index, is_steady = [], index_of.get(key), np.isinf(time[rows])
        is_steady &= not chart.x_label
        for model, (label, colour) in enumerate(colours.items()):
            y = predicted[model, rows]
            if index is None or np.isnan(curves[model, index]).all():
                traces.append(Trace("dashes", x, y, colour, label))
                continue
            curve = Trace("curve", curve_times[model, index], curves[model, index], colour, label)
            if bands and (has_band := np.isfinite(bands[0][model, index])).any():
                along, low, high = (each[model, index][has_band] for each in (curve_times, *bands))
                traces.append(
                    Trace("band", np.r_[along, along[::-1]], np.r_[low, high[::-1]], colour)
                )
            traces += [curve, Trace("dashes", x[is_steady], y[is_steady], colour)]
        if np.isfinite(bars[rows]).any():
            ends = measured[rows, None] + bars[rows, None] * [-1, 1, np.nan]
            traces.append(Trace("bars", x.repeat(3), ends.ravel(), "black"))
        traces.append(Trace("points", x, measured[rows], "black", "measured"))
        is_log = "is_log" in result and bool(result["is_log"][rows[0]])
        yield replace(chart, traces=traces, is_log_y=is_log)


def residual_charts(result: xr.Dataset) -> Iterator[Chart]:
    colours, residuals = _colours(result), result["measured"].values - result["predicted"].values
    for _, chart, rows, x in _empty_charts(result):
        traces = [
            Trace("joined", x, own[rows], colour, label)
            for own, (label, colour) in zip(residuals, colours.items(), strict=True)
        ]
        yield replace(chart, traces=traces, has_zero_line=True)


def axis_labels(result: xr.Dataset) -> tuple[str, str]:
    unit, series = result.attrs.get("time_unit"), set(result["series"].values.tolist())
    return f"time ({unit})" if unit else "time", series.pop() if len(series) == 1 else "value"


def _colours(result: xr.Dataset) -> dict[str, str]:
    """In the order of the models."""
    labels = result["model"].values.tolist()
    colours = style.model_colours(labels)
    return {label: colours[label] for label in labels}


def _empty_charts(result: xr.Dataset) -> Iterator[tuple[tuple[str, str], Chart, Ints, Floats]]:
    """Each with its key, its measurements in order of time, and their places along that axis."""
    time, measured, held_out = (result[n].values for n in ("time", "measured", "held_out"))
    panels, nights = panel_rows(result), defaultdict(list)
    spans = (result[f"night_{name}"].values.tolist() for name in ("experiment", "start", "end"))
    for experiment, start, stop in zip(*spans, strict=True):
        nights[experiment].append((start, stop))
    doses = result["dose"].values if "dose" in result else np.full(len(time), np.nan)
    dose_names = result["dose_name"].values.tolist() if "dose" in result else []
    sizes: dict[str, list[float]] = {series: [] for _, series in panels}
    for (experiment, series), listed in panels.items():
        is_dosed = np.isfinite(doses[listed[0]])
        rows = np.array(listed)[np.argsort((doses if is_dosed else time)[listed], kind="stable")]
        # Read-outs of one series share their scale, unless they seem to be in different units.
        size = np.abs(measured[rows]).max()
        like = next((each for each in sizes[series] if each / 5 <= size <= 5 * each), None)
        if like is None:
            sizes[series].append(like := size)
        title = experiment if len(sizes) == 1 else f"{experiment}: {series}"
        title += " (held out)" if held_out[rows].any() else ""
        if is_dosed:
            when = "at steady state" if np.isinf(time[rows[0]]) else f"at time {time[rows[0]]:g}"
            chart = Chart(f"{title} {when}", (), (series, like), ())
            yield (
                (experiment, series),
                _along_doses(chart, dose_names[rows[0]], doses[rows]),
                rows,
                doses[rows],
            )
            continue
        end = time[rows].max(where=np.isfinite(time[rows]), initial=-np.inf)
        shaded = [(start, min(stop, end)) for start, stop in nights[experiment] if start < end]
        places, ticks = _place_steady_states(time[rows])
        yield (experiment, series), Chart(title, (), (series, like), shaded, ticks), rows, places


def _along_doses(chart: Chart, name: str, doses: Floats) -> Chart:
    """On a log scale, if they rise by a large factor."""
    if not doses[-1] >= _WIDE * doses[0] > 0:
        return replace(chart, x_label=name)
    powers = 10.0 ** np.arange(np.ceil(np.log10(doses[0])), np.log10(doses[-1]) + 1e-9)
    ticks = {each: f"{each:g}" for each in powers[:: 1 + len(powers) // 6].tolist()}
    return replace(chart, x_label=name, is_log_x=True, x_ticks=ticks)


def _place_steady_states(times: Floats) -> tuple[Floats, dict[float, str] | None]:
    """A steady state is drawn after the last time, at a tick of its own."""
    is_steady = np.isinf(times)
    if not is_steady.any():
        return times, None
    finite = times[~is_steady].tolist()
    begin, end = min([0, *finite]), max(finite, default=0)
    place = end + (0.2 * (end - begin) or 1)
    ticks = [t for t in MaxNLocator(4).tick_values(begin, place) if finite and begin <= t <= end]
    return np.where(is_steady, place, times), {t: f"{t:g}" for t in ticks} | {place: "∞"}
