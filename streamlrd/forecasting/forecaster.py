"""Forecasts of a stream, and of a whole series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from river.time_series import base

from streamlrd.core import clock, stored
from streamlrd.core.arrays import Floats
from streamlrd.core.container import picklable
from streamlrd.core.frames import (
    as_datetimes,
    as_seconds,
    frame_of,
    index_with_times,
    is_daily,
    is_pandas,
)
from streamlrd.core.incremental import BUFFER
from streamlrd.core.inputs import confidence, whole_number
from streamlrd.core.jit import size_of
from streamlrd.core.result import NoEstimateError
from streamlrd.core.series import Clocked, on_clock
from streamlrd.core.transforms import Steps
from streamlrd.core.wording import in_time, nothing_usable
from streamlrd.forecasting import cascade
from streamlrd.tracking import seasons
from streamlrd.tracking.following import Follower

# The times that follow those of a series.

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


def labels_after(series: Clocked, count: int) -> Any:
    """Of the same kind as the series' own times or index; row numbers if it has neither."""
    labels, times = series.labels, series.times
    if getattr(labels, "freq", None) is not None and labels.dtype.kind != "m":
        import pandas as pd

        make = pd.period_range if hasattr(labels, "to_timestamp") else pd.date_range
        return make(labels[-1], periods=count + 1, freq=labels.freq, name=labels.name)[1:]
    if times is not None and times.dtype.kind == "M":
        dates = as_datetimes(times_after(as_seconds(times), True, count))
        return (
            dates
            if isinstance(labels, np.ndarray)
            else _like(index_with_times(labels), times, dates)
        )
    numbers = labels if times is None else times
    if getattr(getattr(numbers, "dtype", None), "kind", "O") in "iuf":
        return times_after(np.asarray(numbers, float), False, count).astype(numbers.dtype)
    return len(series.at_rows(series.values)) + np.arange(count)


def _like(index: Any, times: np.ndarray, dates: np.ndarray) -> Any:
    """Dates in the zone of a pandas index, which was read as these `times`."""
    import pandas as pd

    found, zone = pd.DatetimeIndex(dates, name=index.name), getattr(index[-1], "tzinfo", None)
    if zone is None or is_daily(times):  # They were read on the local clock.
        return found.tz_localize(zone, nonexistent="shift_forward", ambiguous=True)
    return found.tz_localize("UTC").tz_convert(zone)


_FEWEST, _FARTHEST = 3, 10**6


class Forecaster(Follower, base.Forecaster):
    """A river forecaster for a stream with long memory, cycles, gaps and spikes.

    It needs no settings, and its state has a bounded size.

    Parameters
    ----------
    on_missing, clip, period, transform, adjust
        As for `LocalWavelet(memory="auto")`. With a `transform`, it forecasts the transformed
        values.

    Examples
    --------
    >>> model = Forecaster()
    >>> for y in [3.0, 4.0, None, 3.5, 4.5]:
    ...     model.learn_one(y)
    >>> low, high = model.conf_int(2)
    >>> low[0] < model.forecast(2)[0] < high[0]
    True
    """

    def __init__(
        self,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        adjust: bool = True,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        self._follow(adjust)
        self._state = np.zeros(size_of(cascade.STATE))
        cascade.start(self._state)

    def learn_one(self, y: float | None, x: dict[Any, Any] | None = None) -> None:
        """Take the next value: None or NaN if it is missing. river's features `x` are ignored."""
        if self._buffer(y) == BUFFER:
            self._flush()

    def update(self, y: float | None) -> None:
        """The same as `learn_one`, under the name that other streams use."""
        self.learn_one(y)

    def update_many(self, ys: Iterable[Any]) -> None:
        """Take many values. If this raises, none of them was taken."""
        self._feed(ys)

    def forecast(self, horizon: int, xs: Sequence[Any] | None = None) -> list[float]:
        """The next `horizon` values. They are NaN before the first value has come."""
        if type(horizon) is int and horizon == 1:
            return [self._next()]
        return list(self._ahead(horizon)[0].tolist())

    def conf_int(self, horizon: int, level: float = 0.95) -> tuple[list[float], list[float]]:
        """The lower ends and the upper ends, for each of the next `horizon` values."""
        middle, rows, effects = self._ahead(horizon)
        low, high = middle + cascade.offsets(self._own, rows, effects, confidence(level))
        return low.tolist(), high.tolist()

    @property
    def _own(self) -> Any:
        return self._state.view(cascade.STATE)[0]

    def _next(self) -> float:
        if self._held >= len(self._cycles):
            self._settle()
        seen, held = self._seen, self._held
        fresh, self._seen = self._pending[seen:held], held
        if self.tracker.seasons:
            fresh = fresh - self._cycles[seen:held]
        return cascade.advance(self._state, fresh, cascade.DRIFT) + self._cycles[held]

    def _ahead(self, horizon: int) -> tuple[Floats, Floats, Floats]:
        horizon = whole_number("horizon", horizon, 1, _FARTHEST)
        self._flush()
        own, tracker = self._own, self.tracker
        rows, effects = cascade.predictors(own, horizon)
        cycles = seasons.predicted(tracker.seasons, tracker.clock, horizon)
        return (own.origin if own.steps else np.nan) + rows @ own.summary + cycles, rows, effects

    def _consume(self, values: Floats) -> None:
        seen, self._seen, self._cycles = self._seen, 0, ()
        for piece in self.tracker.pieces(values):
            if piece.readjusted:  # What it learnt with the cycle still in would mislead it now.
                cascade.start(self._state)
            own = self.tracker.adjusted_window() if piece.readjusted else piece.adjusted[seen:]
            seen = max(seen - len(piece.adjusted), 0)
            cascade.advance(self._state, own, cascade.DRIFT)

    def _dump(self) -> dict[str, Any]:
        own = stored.encode_records(self._state.view(cascade.STATE))
        return super()._dump() | {"cascade": own}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        stored.decode_records(state["cascade"], self._state.view(cascade.STATE))
        stored.check_counts(np.array([self._own.steps, self._own.errors]))


@picklable
@dataclass(frozen=True, eq=False)
class Forecast:
    """The next values, with their band. `index` continues the series' times, or else its rows."""

    values: Floats
    low: Floats
    high: Floats
    index: Any
    level: float
    cycles: tuple[str, ...]  # Those that it continues, in words.
    _is_pandas: bool = field(default=True, repr=False)

    def to_frame(self) -> Any:
        """Columns forecast, low and high: in pandas for pandas input, and otherwise in polars."""
        columns = {"forecast": self.values, "low": self.low, "high": self.high}
        if self._is_pandas:
            return frame_of(columns, True).set_axis(self.index)
        return frame_of({"index": self.index} | columns, False)


def forecast(x: Iterable[Any], horizon: int, *, level: float = 0.95, **options: Any) -> Forecast:
    """The next `horizon` values of a series.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    horizon
        How many steps to forecast.
    level
        The chance that a value falls inside its band.
    options
        Those of `Forecaster`.

    Returns
    -------
    Forecast
        A `Forecast`, with `values`, `low`, `high`, and an `index` that continues the series' times.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> forecast(simulate(500, 0.4, seed=1), 3).index.tolist()
    [500, 501, 502]
    """
    model = Forecaster(**options)
    series = on_clock(x, model.on_missing)
    model.tracker.hints += series.hints
    model.update_many(series.values)
    if model.n < _FEWEST:
        too_few = f"a forecast needs at least {_FEWEST} values, not {model.n}"
        raise NoEstimateError(too_few if model.n else nothing_usable(model.n_missing))
    low, high = np.array(model.conf_int(horizon, level))
    index = labels_after(series, horizon)
    cycles = tuple(in_time(own, series.step) for own in seasons.in_words(model.tracker.seasons))
    return Forecast(
        np.array(model.forecast(horizon)), low, high, index, level, cycles, is_pandas(x)
    )
