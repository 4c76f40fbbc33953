"""The panels that pictures are made of. Each draws on the axes that it is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamlrd.analysis.hindsight import Segment
from streamlrd.analysis.means import Trend
from streamlrd.analysis.whole import posed
from streamlrd.core.arrays import Floats
from streamlrd.core.result import Estimate, NoEstimateError
from streamlrd.core.series import Clocked, Timed, on_clock
from streamlrd.core.track import Track
from streamlrd.core.wording import printable, span_in_words
from streamlrd.forecasting.forecaster import Forecast
from streamlrd.monitoring.monitor import Monitor, Report
from streamlrd.monitoring.watched import Watched
from streamlrd.regression.findings import warnings_of
from streamlrd.tracking.drift import Alarm

_POINTS, _REPORTS = 1200, 120
PURPLE = "#882255"
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#555555"


@dataclass(frozen=True)
class History:
    """A replay, thinned to what a picture can show."""

    series: Clocked
    removed: Floats | None  # The regression's trend, steps and cycles.
    times: Any
    running: list[tuple[int, Estimate | None]]
    slopes: list[Estimate | None]  # At the same counts.
    reports: list[Report]
    alarms: list[Alarm]

    @property
    def values(self) -> Floats:
        return self.series.values

    def time_of(self, fed: Any) -> Any:
        return self.times[np.maximum(np.asarray(fed, int) - 1, 0)]


def _removed(series: Clocked, period: float | None) -> Floats | None:
    try:
        problem = posed(series, period=period)
        fit = problem.fit
    except NoEstimateError:
        return None
    parts = {code: part for code, part in fit.removed().items() if code != "outliers"}
    if not parts.keys() & set(warnings_of(fit, problem.values).codes):
        return None
    own, found = sum(parts.values()), np.full(len(series.values), np.nan)
    own = np.interp(np.arange(len(problem.values)), fit.places, own)
    own += np.nanmedian(problem.values - own)
    found[~np.isnan(series.values)] = own[~np.isnan(problem.values)]
    return found


def replayed(
    series: Clocked,
    times: Any,
    memory: int | str,
    window: int,
    every: int,
    false_alarm_every: int,
    with_reports: bool,
    scales: tuple[float, float] | None,
    fs: float | None,
    **cleaning: Any,
) -> History:
    values, running, slopes, events = series.values, [], [], []
    every *= 1 + len(values) // (every * _REPORTS)
    monitor = Monitor(memory, window, every, scales=scales, fs=fs, **cleaning)
    watched = Watched.of(monitor, false_alarm_every)
    monitor.refits = monitor.refits if with_reports else {}
    watched.hint(series.hints)
    for piece in np.array_split(values, min(_POINTS, max(len(values), 1))):
        events += [event for _, event in watched.feed(piece)]
        running.append((monitor.n + monitor.n_missing, monitor.result()))
        slopes.append(monitor.slope())
    return History(
        series,
        _removed(series, cleaning["period"]) if cleaning["adjust"] else None,
        times,
        running,
        slopes,
        [own for own in events if with_reports and not isinstance(own, Alarm)],
        [own for own in events if isinstance(own, Alarm)],
    )


def finish(axes: Axes, label: str) -> None:
    axes.set_ylabel(printable(label), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)


def legend_above(axes: Axes) -> None:
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(ncols=7, frameon=False, fontsize="small", **place)


def label_time(axes: Axes, history: History, label: str) -> None:
    if history.times.dtype.kind == "M":
        locator = dates.AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        axes.set_xlabel(printable(label), parse_math=False)


def draw_line(axes: Axes, times: Any, values: Floats, **style: Any) -> None:
    if len(values) > 4 * _POINTS:  # The lowest and highest of each stretch, so that spikes show.
        starts = np.linspace(0, len(values), 2 * _POINTS, endpoint=False).astype(int)
        extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        values, times = np.column_stack(extremes).ravel(), np.repeat(times[starts], 2)
    # A lone missing value is bridged, and a longer gap is left open.
    is_missing = np.isnan(values)
    shown = ~is_missing | (np.convolve(is_missing, np.ones(5), "full")[2:-2] == 5)
    axes.plot(times[shown], values[shown], **style)


def draw_series(axes: Axes, history: History, label: str) -> None:
    draw_line(axes, history.times, history.values, color=GREY, linewidth=0.5)
    if history.removed is not None:
        draw_line(
            axes,
            history.times,
            history.removed,
            color=ORANGE,
            linewidth=0.8,
            label="removed: trend, steps and cycles",
        )
        legend_above(axes)
    finish(axes, label[:40])


def _draw_reports(axes: Axes, history: History) -> None:
    rejected = []
    for name, colour, marker in (("wavelet", ORANGE, "o"), ("ir", GREEN, "s")):
        found = [(r.n + r.n_missing, e) for r in history.reports if (e := getattr(r, name))]
        at = history.time_of([count for count, _ in found])
        axes.plot(at, [e.d for _, e in found], marker, color=colour, markersize=3, label=name)
        rejected += [(count, e.d) for count, e in found if e.p_value < 0.05]
    if rejected:
        counts, heights = zip(*rejected, strict=True)
        at = history.time_of(counts)
        axes.plot(at, heights, "x", color=RED, ms=6, mew=0.8, label="test rejects at 5%")


def _draw_alarms(axes: Axes, history: History) -> None:
    at = history.time_of([alarm.n + alarm.n_missing for alarm in history.alarms])
    shown, alpha = at[:: 1 + len(at) // 500], 0.9 if len(at) < 20 else 0.35
    frame = axes.get_xaxis_transform()
    axes.vlines(shown, 0, 1, RED, "dashed", label="alarm", transform=frame, lw=1, alpha=alpha)


def _draw_path(axes: Axes, times: Any, found: list[Any], colour: str, label: str) -> Floats:
    path = np.array([(r.d, *r.conf_int()) if r else (np.nan,) * 3 for r in found])
    axes.fill_between(times, path[:, 1], path[:, 2], color=colour, alpha=0.16, linewidth=0)
    axes.plot(times, path[:, 0], color=colour, linewidth=1.2, label=label)
    return path


def draw_memory(axes: Axes, history: History, truth: Floats | None = None) -> None:
    fed, limits = map(list, zip(*history.running, strict=True))
    times = history.time_of(fed)
    path = _draw_path(axes, times, limits, BLUE, "d(u), 95% band")
    if slope := next(filter(None, history.slopes), None):
        label = f"d over {span_in_words(*slope.span, fs=slope.fs)}"
        path = np.append(path, _draw_path(axes, times, history.slopes, PURPLE, label))
    if truth is not None:
        axes.plot(times, truth[np.array(fed) - 1], color="black", linewidth=1, label="true d")
    if history.reports:
        _draw_reports(axes, history)
    if history.alarms:
        _draw_alarms(axes, history)
    if np.isnan(path).all():
        axes.text(
            0.5, 0.5, "no estimate: too short, or constant", ha="center", transform=axes.transAxes
        )
    else:  # The wide band of the warm-up should not flatten the rest.
        shown = [
            *np.nanquantile(path, [0.01, 0.99]),
            *(e.d for r in history.reports for e in r.estimates().values()),
        ]
        axes.set_ylim(min(shown) - 0.05, max(shown) + 0.05)
    legend_above(axes)
    finish(axes, "memory parameter d")


def draw_hindsight(axes: Axes, history: History, smooth: Track, stretches: list[Segment]) -> None:
    shown = slice(None, None, 1 + len(smooth.d) // (2 * _POINTS))
    times, (low, high) = history.times, smooth.conf_int()
    axes.fill_between(times[shown], low[shown], high[shown], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(times[shown], smooth.d[shown], color=BLUE, linewidth=1.2, label="d(u) in hindsight")
    for k, part in enumerate(stretches):
        ends, d = times[[part.start, part.stop - 1]], part.estimate.d
        axes.plot(ends, [d, d], color=ORANGE, linewidth=2, label="_" * k + "stretch of constant d")
        if k:
            began = history.time_of(np.minimum(part.start_interval, len(times)))
            axes.axvspan(*began, color=ORANGE, alpha=0.25, lw=0, label="_" * (k - 1) + "its start")
    legend_above(axes)
    finish(axes, "d in hindsight")


def draw_scalogram(axes: Axes, history: History) -> None:
    levels = [dict(zip(r.scales, r.observed, strict=True)) if r else {} for _, r in history.running]
    scales = sorted({scale for level in levels for scale in level})
    times = history.time_of([count for count, _ in history.running])
    for index, scale in enumerate(scales):
        colour = colormaps["viridis"](0.9 * index / max(len(scales) - 1, 1))
        axes.plot(
            times,
            [level.get(scale, np.nan) for level in levels],
            color=colour,
            linewidth=1,
            label=f"{scale:g}",
        )
    if scales:
        axes.legend(
            title="scale",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="x-small",
            reverse=True,
        )
    finish(axes, "log local scalogram")


_HORIZONS_SHOWN, _FEWEST_SHOWN = 6, 200


def _series_figure(series: Timed, label: str, last: int) -> tuple[Figure, Any, np.ndarray]:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes = figure.subplots()
    times = np.arange(len(series.values)) if series.times is None else series.times
    draw_line(axes, times[-last:], series.values[-last:], color=GREY, linewidth=0.7)
    finish(axes, label)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return figure, axes, times


def trend_figure(series: Timed, found: Trend, label: str) -> Figure:
    figure, axes, times = _series_figure(series, label, len(series.values))
    clocked, is_present = on_clock(series), ~np.isnan(series.values)
    steps = clocked.at_rows(np.arange(len(clocked.values)))
    steps, level = steps - steps[is_present].mean(), series.values[is_present].mean()
    low, high = (level + slope * steps for slope in found.conf_int())
    axes.plot(times, level + found.value * steps, color=BLUE, label="trend")
    axes.fill_between(
        times, low, high, color=BLUE, alpha=0.3, linewidth=0, zorder=3, label="its 95% slopes"
    )
    legend_above(axes)
    return figure


def forecast_figure(series: Timed, found: Forecast, label: str) -> Figure:
    shown = max(_HORIZONS_SHOWN * len(found.values), _FEWEST_SHOWN)
    figure, axes, _ = _series_figure(series, label, shown)
    axes.plot(found.index, found.values, color=BLUE, marker=".", markersize=2, label="forecast")
    band = f"{100 * found.level:g}% band"
    axes.fill_between(found.index, found.low, found.high, color=BLUE, alpha=0.2, label=band)
    legend_above(axes)
    return figure
