"""Pictures of a series and its memory. Needs the `plot` extra.

Each function returns a matplotlib Figure, without touching pyplot's state: call `savefig` on it.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

try:
    from matplotlib.figure import Figure
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "pictures need matplotlib: install streamlrd's plot extra", name="matplotlib"
    ) from error

from streamlrd.accumulators.cleaning import Cleaner
from streamlrd.accumulators.ratios import ratios_of
from streamlrd.accumulators.transforms import Steps
from streamlrd.accumulators.variogram import scale_grid, thinned_strides, variogram_of
from streamlrd.display import pictures
from streamlrd.estimators.batch import estimate, prepare
from streamlrd.estimators.hindsight import segments
from streamlrd.estimators.inputs import labels_of, only_column
from streamlrd.estimators.tracking import track
from streamlrd.inference.ratio.model import invert
from streamlrd.inference.result import Estimate, NoEstimateError

__all__ = ["diagram", "overview", "scalogram", "timeline"]


def _history(
    x: Iterable[Any],
    times: Any = None,
    memory: int | str = 1024,
    window: int = 4096,
    every: int = 512,
    false_alarm_every: int = 100_000,
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
) -> pictures.History:
    values = Cleaner(transform=transform).whole(only_column(x))
    if not len(values):
        raise ValueError("the series is empty")
    index = labels_of(x)
    if times is None and getattr(getattr(index, "dtype", None), "kind", "") == "M":
        times = index
    if getattr(getattr(times, "dtype", None), "tz", None):  # pandas, with a zone
        times = times.to_numpy("datetime64[us]")
    times = np.arange(1, len(values) + 1) if times is None else np.asarray(times)
    if times.dtype.kind in "OU":
        times = times.astype("datetime64[us]")
    if times.shape != values.shape:
        raise ValueError(f"times has {times.size} entries for {len(values)} values")
    return pictures.replayed(
        values, times, memory, window, every, false_alarm_every, clip=clip, period=period
    )


def timeline(
    x: Iterable[Any],
    *,
    label: str = "value",
    time_label: str = "observation",
    truth: Any = None,
    **options: Any,
) -> Figure:
    """The series over d(u) and its band, with the periodic estimates, rejected tests and alarms.

    Options are `times` (a pandas series' DatetimeIndex by default), `memory`, `window`, `every`,
    `false_alarm_every`, `clip`, `period` and `transform`.
    `truth` is the true d at each point, if it is known.
    """
    history, figure = _history(x, **options), Figure(figsize=(10, 5.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    pictures.draw_series(top, history, label)
    pictures.draw_memory(
        bottom, history, None if truth is None else np.broadcast_to(truth, history.values.shape)
    )
    pictures.label_time(bottom, history, time_label)
    return figure


def scalogram(x: Iterable[Any], *, time_label: str = "observation", **options: Any) -> Figure:
    """The local scalogram of each level over time. The options are those of `timeline`."""
    history, figure = _history(x, **options), Figure(figsize=(10, 3.2), layout="constrained")
    axes = figure.subplots()
    pictures.draw_scalogram(axes, history)
    pictures.label_time(axes, history, time_label)
    return figure


def diagram(result: Estimate) -> Figure:
    """An estimate's points and fit: its log-variogram, increment ratios or periodogram."""
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    pictures.draw_diagram(figure.subplots(), result)
    return figure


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
    """The timeline, the path in hindsight, the scalogram and the whole series' diagrams."""
    history, figure = _history(x, **options), Figure(figsize=(11, 12.5), layout="constrained")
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
    stretches = []
    with suppress(NoEstimateError):
        stretches = segments(history.values, **cleaning)
    smooth = track(history.values, "auto", smooth=True, **cleaning)
    pictures.draw_hindsight(hindsight, history, smooth, stretches)
    for axes, method in zip(lower.subplots(1, 3), ("wavelet", "ir", "auto"), strict=True):
        try:
            result = estimate(history.values, method, **cleaning)
        except NoEstimateError as error:
            axes.set_axis_off()
            axes.text(
                0.5, 0.5, f"{method}: {error}".replace(": ", ":\n"), ha="center", fontsize="small"
            )
        else:
            pictures.draw_diagram(axes, result, _all_points(history.values, method, cleaning))
    return figure
