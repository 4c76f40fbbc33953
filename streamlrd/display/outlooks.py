"""Pictures of a trend and of a forecast."""

from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from streamlrd.core.inputs import Timed, on_clock
from streamlrd.display.pictures import draw_line, finish, legend_above
from streamlrd.uses.forecaster import Forecast
from streamlrd.uses.results import Trend

_SERIES, _ANSWER = "0.4", "#0072b2"
_HORIZONS_SHOWN, _FEWEST_SHOWN = 6, 200


def _series_figure(series: Timed, label: str, last: int) -> tuple[Figure, Any, np.ndarray]:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes = figure.subplots()
    times = np.arange(len(series.values)) if series.times is None else series.times
    draw_line(axes, times[-last:], series.values[-last:], color=_SERIES, linewidth=0.7)
    finish(axes, label)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return figure, axes, times


def trend_figure(series: Timed, found: Trend, label: str) -> Figure:
    figure, axes, times = _series_figure(series, label, len(series.values))
    clocked, is_present = on_clock(series), ~np.isnan(series.values)
    steps = clocked.at_rows(np.arange(len(clocked.values)))
    steps, level = steps - steps[is_present].mean(), series.values[is_present].mean()
    low, high = (level + slope * steps for slope in found.conf_int())
    axes.plot(times, level + found.value * steps, color=_ANSWER, label="trend")
    axes.fill_between(
        times, low, high, color=_ANSWER, alpha=0.3, linewidth=0, zorder=3, label="its 95% slopes"
    )
    legend_above(axes)
    return figure


def forecast_figure(series: Timed, found: Forecast, label: str) -> Figure:
    shown = max(_HORIZONS_SHOWN * len(found.values), _FEWEST_SHOWN)
    figure, axes, _ = _series_figure(series, label, shown)
    axes.plot(found.index, found.values, color=_ANSWER, marker=".", markersize=2, label="forecast")
    band = f"{100 * found.level:g}% band"
    axes.fill_between(found.index, found.low, found.high, color=_ANSWER, alpha=0.2, label=band)
    legend_above(axes)
    return figure
