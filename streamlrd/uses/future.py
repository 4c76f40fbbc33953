"""The times that follow those of a series."""

from typing import Any

import numpy as np

from streamlrd.core import clock
from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import labels_of, seconds_of

_MONTH = 30.436875 * clock.DAY


def _months_after(last: np.datetime64, months: np.ndarray) -> np.ndarray:
    """The same day of the month, or its last."""
    month, day = last.astype("M8[M]"), np.timedelta64(1, "D")
    is_last = (last + day).astype("M8[M]") > month
    days = 31 * day if is_last else last.astype("M8[D]") - month
    dates = np.minimum(month + months + days, month + months + 1 - day)
    return np.asarray(dates + (last - last.astype("M8[D]")), "M8[us]")


def times_after(times: Floats, is_dated: bool, count: int) -> Floats:
    """At the usual step. Months keep their day, and hours that are always closed are skipped."""
    times, ahead = times[~np.isnan(times)], np.arange(1, count + 1)
    steps = np.diff(times)
    step = clock.usual_step(steps) or (float(np.median(steps)) if len(steps) else 1.0)
    months = round(step / _MONTH)
    if is_dated and months and abs(step - months * _MONTH) < 2.5 * clock.DAY:
        last = np.datetime64(round(times[-1] * 1e6), "us")
        return _months_after(last, months * ahead).astype("int64") / 1e6
    found = clock.places_on_clock(times, is_dated)
    if not is_dated or found is None or found[1]:
        return np.asarray(times[-1] + step * ahead, float)
    span = max(clock.DAY, step) if step >= clock.DAY else clock.HOUR
    open_spans = np.unique(times[times > times[-1] - 4 * clock.WEEK] % clock.WEEK // span)
    most = int((count * step / span / len(open_spans) + 2) * clock.WEEK / step)
    candidates = times[-1] + step * np.arange(1, most)
    return np.asarray(candidates[np.isin(candidates % clock.WEEK // span, open_spans)][:count])


def labels_after(x: Any, rows: int, count: int) -> Any:
    """Of the same kind as the series' own times or index; row numbers if it has neither."""
    labels = labels_of(x)
    if getattr(labels, "freq", None) is not None:
        import pandas as pd

        make = pd.period_range if hasattr(labels, "to_timestamp") else pd.date_range
        return make(labels[-1], periods=count + 1, freq=labels.freq, name=labels.name)[1:]
    if (seconds := seconds_of(labels)) is not None:
        dates = np.round(times_after(seconds, True, count) * 1e6).astype("int64").view("M8[us]")
        if isinstance(labels, np.ndarray):
            return dates
        index = type(labels)(dates, name=labels.name)
        if labels.tz is None or (labels == labels.normalize()).all():
            return index.tz_localize(labels.tz, nonexistent="shift_forward")
        return index.tz_localize("UTC").tz_convert(labels.tz)
    if getattr(getattr(labels, "dtype", None), "kind", "O") in "iuf":
        return times_after(np.asarray(labels, float), False, count).astype(labels.dtype)
    return np.arange(rows, rows + count)
