"""Pictures of a series and its memory. Needs the `plot` extra.

Each function returns a matplotlib Figure, without touching pyplot's state: call `savefig` on it.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from streamlrd.analysis.correlation import Correlation
from streamlrd.analysis.multifractality import Multifractal

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "pictures need matplotlib: install streamlrd's plot extra", name="matplotlib"
    ) from error

from streamlrd.analysis.comparison import Comparison
from streamlrd.analysis.hindsight import segments
from streamlrd.analysis.paths import track
from streamlrd.analysis.whole import estimate, prepare
from streamlrd.core.cleaning import Cleaner, whole_series
from streamlrd.core.frames import as_datetimes, as_seconds, times_in
from streamlrd.core.inputs import as_observations, scales_of
from streamlrd.core.result import NoEstimateError
from streamlrd.core.series import Clocked, Timed, split
from streamlrd.core.transforms import Steps
from streamlrd.display import pictures
from streamlrd.display.diagrams import (
    draw_comparison,
    draw_correlation,
    draw_diagram,
    draw_multifractal,
)
from streamlrd.ratio.adaptive import invert
from streamlrd.ratio.ratios import ratios_of
from streamlrd.wavelet.variogram import scale_grid, thinned_strides, variogram_of

__all__ = ["diagram", "overview", "scalogram", "timeline"]


def _axis(series: Clocked) -> np.ndarray:
    """A time for every step of the clock, absent rows included."""
    steps = np.arange(len(series.values))
    if series.times is None or np.isnan(numbers := as_seconds(series.times)).all():
        return steps + 1
    known = ~np.isnan(numbers)
    axis = np.interp(steps, series.at_rows(steps)[known], numbers[known])
    return as_datetimes(axis) if series.times.dtype.kind == "M" else axis


def _as_times(times: Any) -> np.ndarray:
    found = (
        None if isinstance(times, np.ndarray) or not hasattr(times, "dtype") else times_in(times)
    )
    found = np.asarray(times) if found is None else found
    return found.astype("datetime64[us]") if found.dtype.kind in "OU" else found


def _history(
    x: Iterable[Any],
    with_reports: bool,
    /,
    times: Any = None,
    memory: int | str = "auto",
    window: int = 4096,
    every: int = 512,
    false_alarm_every: int = 100_000,
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
    adjust: bool = True,
    scales: tuple[float, float] | None = None,
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
) -> pictures.History:
    given, labels = split(x)
    if not len(values := as_observations(given)):
        raise ValueError("the series is empty")
    if times is not None and (labels := _as_times(times)).shape != values.shape:
        raise ValueError(f"times has {labels.size} entries for {len(values)} values")
    series = whole_series(Timed(values, labels), Cleaner(transform=transform))
    return pictures.replayed(
        series,
        _axis(series),
        memory,
        window,
        every,
        false_alarm_every,
        with_reports,
        scales_of(scales, fs, frequencies),
        fs,
        clip=clip,
        period=period,
        adjust=adjust,
    )


def timeline(
    x: Iterable[Any],
    *,
    label: str = "value",
    time_label: str = "observation",
    truth: Any = None,
    reports: bool = True,
    **options: Any,
) -> Figure:
    """The series and what was removed from it, above d(u), the slope and any alarms.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    label, time_label
        The names of the two axes.
    truth
        The true d at each point, if it is known.
    reports
        Whether to mark the periodic wavelet and increment-ratio estimates too.
    options
        `times`, which by default is a pandas series' index; and `memory`, `window`, `every`,
        `false_alarm_every`, `clip`, `period`, `transform`, `adjust`, `scales`, `fs` and
        `frequencies`, as for `Monitor` and `MemoryDrift`.

    Returns
    -------
    Figure
        A matplotlib `Figure`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> timeline(simulate(1000, 0.3, seed=1), label="load").axes[0].get_ylabel()
    'load'
    """
    history = _history(x, reports, **options)
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    pictures.draw_series(top, history, label)
    if truth is not None:
        steps = np.arange(len(history.values))
        rows = history.series.as_given(history.series.at_rows(steps))
        order = np.argsort(rows)
        truth = np.interp(steps, rows[order], np.broadcast_to(truth, rows.shape)[order])
    pictures.draw_memory(bottom, history, truth)
    pictures.label_time(bottom, history, time_label)
    return figure


def scalogram(x: Iterable[Any], *, time_label: str = "observation", **options: Any) -> Figure:
    """The variance of each wavelet level over time. The levels spread out as d grows.

    Parameters
    ----------
    x, time_label, options
        As for `timeline`.

    Returns
    -------
    Figure
        A matplotlib `Figure`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> figure = scalogram(simulate(1000, 0.3, seed=1), memory=256)
    """
    history = _history(x, False, **options)
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes = figure.subplots()
    pictures.draw_scalogram(axes, history)
    pictures.label_time(axes, history, time_label)
    return figure


def diagram(result: Any, *, ax: Axes | None = None, labels: Iterable[str] | None = None) -> Figure:
    """The points behind an estimate, with 95% error bars, and each fitted range with its slope.

    The axis is in units of time if the series had a clock, and in Hz if `fs` was given.

    Parameters
    ----------
    result
        An `Estimate` of any method, or what `scaling` gives; or a list or dict of them, to overlay.
        For what `compare` gives, it draws each member's estimate and each side's interval.
        It also draws what `multifractal` and `correlate` give.
    ax
        Draw on these matplotlib axes, and not on a new figure.
    labels
        A name for each result, or side. By default they are a dict's keys.

    Returns
    -------
    Figure
        A matplotlib `Figure`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> figure = diagram(estimate(simulate(1000, 0.3, seed=1), "wavelet"))
    """
    if isinstance(result, Mapping):
        result, labels = list(result.values()), result if labels is None else labels
    results = list(result) if isinstance(result, list | tuple) else [result]
    axes = ax or Figure(figsize=(6.4, 4.4), layout="constrained").subplots()
    names = None if labels is None else [*map(str, labels)]
    if isinstance(result, Comparison):
        draw_comparison(axes, result, names or ["a", "b"])
    elif isinstance(result, Multifractal):
        draw_multifractal(axes, result)
    elif isinstance(result, Correlation):
        draw_correlation(axes, result)
    else:
        draw_diagram(axes, results, names)
    return cast(Figure, axes.figure)


def _all_points(values: Any, method: str, cleaning: dict[str, Any]) -> tuple[Any, Any] | None:
    sample = prepare(values, Cleaner(**cleaning))
    n = sample.n
    if method == "wavelet":
        scales = scale_grid(n, 2, False)
        return scales, np.log(variogram_of(sample.windows, scales, thinned_strides(scales), 2)[0])
    if method == "ir":
        windows = np.unique(np.outer([2, 3], 2 ** np.arange(30)))
        windows = windows[windows <= n // 12]
        return windows, invert(ratios_of(sample.windows, windows)[0, 0])[0]
    return None


def overview(
    x: Iterable[Any], *, label: str = "value", time_label: str = "observation", **options: Any
) -> Figure:
    """The timeline, d(u) in hindsight, the scalogram and three diagrams, on one page.

    Parameters
    ----------
    x, label, time_label, options
        As for `timeline`.

    Returns
    -------
    Figure
        A matplotlib `Figure`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> figure = overview(simulate(1000, 0.3, seed=1))
    """
    history = _history(x, True, **options)
    figure = Figure(figsize=(11, 12.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[9.3, 3.2])
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    series, memory, hindsight, levels = upper.subplots(
        4, sharex=True, height_ratios=[1, 2, 1.6, 1.3]
    )
    pictures.draw_series(series, history, label)
    pictures.draw_memory(memory, history)
    pictures.draw_scalogram(levels, history)
    pictures.label_time(levels, history, time_label)
    cleaning: dict[str, Any] = {name: options.get(name) for name in ("clip", "period")}
    stretches, adjust = [], options.get("adjust", True)
    series_on_clock = Clocked(history.values, step=history.series.step)
    with suppress(NoEstimateError):
        stretches = segments(series_on_clock, adjust=adjust, **cleaning)
    smooth = track(series_on_clock, "auto", smooth=True, adjust=adjust, **cleaning)
    pictures.draw_hindsight(hindsight, history, smooth, stretches)
    for axes, method in zip(lower.subplots(1, 3), ("wavelet", "ir", "auto"), strict=True):
        try:
            result = estimate(series_on_clock, method, fs=options.get("fs"), **cleaning)
        except NoEstimateError as error:
            axes.set_axis_off()
            axes.text(
                0.5, 0.5, f"{method}: {error}".replace(": ", ":\n"), ha="center", fontsize="small"
            )
        else:
            if others := _all_points(history.values, method, cleaning):
                axes.plot(*others, "o", color="#aaaaaa", mfc="none", ms=4, label="not chosen")
            draw_diagram(axes, [result], is_timed=False)
    return figure
