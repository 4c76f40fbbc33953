"""The one intake of whole series: any container becomes values in time order, on their clock."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core import clock
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.frames import (
    as_frame,
    as_seconds,
    columns_and_labels,
    index_with_times,
    is_frame,
    is_pandas,
    is_xarray,
    times_in,
)
from streamlrd.core.inputs import ON_MISSING, as_observations, one_of


class Timed(NamedTuple):
    """Values with their times, or a pandas index. It works wherever a series does."""

    values: Any
    times: Any


def split(x: Any) -> Timed:
    """A series, or a frame of one column beside any times, as its values and their labels."""
    if isinstance(x, Timed):
        return x
    if is_xarray(x) and getattr(x, "ndim", 0) == 1:
        return Timed(x.values, times_in(x.get_index(x.dims[0])))
    if not is_frame(x):
        return Timed(x, x.index if is_pandas(x) else getattr(x, "times", None))
    columns = members(x)
    if len(columns) != 1:
        raise ValueError(
            f"expected a one-dimensional series, not a frame with {len(columns)} columns of "
            "values: pick a column, or use estimate_many"
        )
    return columns[0][1]


def members(frame: Any) -> list[tuple[Any, Timed]]:
    """Each column of values, by name, with the frame's times."""
    columns, labels = columns_and_labels(as_frame(frame))
    labels = times_of(labels) if is_xarray(frame) else labels
    return [(name, Timed(column, labels)) for name, column in columns]


def times_of(labels: Any) -> np.ndarray | None:
    """Labels as datetime64 or numbers. A pandas index that holds no times gives None."""
    if labels is None or isinstance(labels, np.ndarray):
        return labels
    level = index_with_times(labels)
    return None if level is None else times_in(level)


class Clocked(NamedTuple):
    """`values` has NaN for absent rows, and `places` says where each row went.

    Rows are counted in time order. `order` has each one's position as it was given.
    """

    values: Floats
    places: Ints | None = None  # None if no row is absent.
    step: float = 0.0  # In seconds, or 0 if that is not known.
    labels: Any = None  # The rows' times, or a pandas index.
    order: Ints | None = None  # None if they came in order.
    times: np.ndarray | None = None

    @property
    def hints(self) -> tuple[float, ...]:
        return clock.calendar_periods(self.step) if self.step else ()

    def at_rows(self, by_step: np.ndarray) -> np.ndarray:
        return by_step if self.places is None else by_step[..., self.places]

    def as_given(self, by_row: Any) -> Any:
        """From time order back to that of the input."""
        return by_row if self.order is None else by_row[np.argsort(self.order)]

    def given_row(self, row: int) -> int:
        return row if self.order is None else int(self.order[row])

    def on_steps(self, as_given: Floats) -> Floats:
        """Rows of further values, put on the same clock."""
        by_row = as_given if self.order is None else as_given[..., self.order]
        return by_row if self.places is None else clock.spread(by_row, self.places)

    def part(self, start: int, stop: int) -> "Clocked":
        """The rows from `start` up to `stop`."""
        labels, times = (
            None if own is None else own[start:stop] for own in (self.labels, self.times)
        )
        if self.places is None:
            return Clocked(self.values[start:stop], None, self.step, labels, None, times)
        own = self.places[start:stop]
        return Clocked(
            self.values[own[0] : own[-1] + 1], own - own[0], self.step, labels, None, times
        )

    def row_at(self, step: int) -> int:
        return step if self.places is None else int(np.searchsorted(self.places, step))

    def time_of(self, row: int) -> str | None:
        if self.times is None:
            return None
        time = self.labels[row]
        if isinstance(time, np.datetime64):
            return str(np.datetime_as_string(time, "auto")).replace("T", " ")
        return f"{time:.15g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def _warn_of_faults(seconds: Floats, is_regular: bool) -> None:
    if faults := int(np.sum(np.diff(seconds) <= 0)):
        message = f"{faults} row(s) have a duplicate time, or turn the clock back; all were kept"
        warnings.warn(message, UserWarning, stacklevel=5)
    elif not is_regular and len(seconds) > 2:
        message = "irregular spacing: the rows are taken as evenly spaced unless you resample"
        warnings.warn(message, UserWarning, stacklevel=5)


def on_clock(x: Iterable[Any], on_missing: str = "skip") -> Clocked:
    """Checked, in time order, and with a NaN for each row that is absent from a regular clock."""
    one_of("on_missing", on_missing, ON_MISSING)
    if isinstance(x, Clocked):
        return x
    given, labels = split(x)
    values, times = as_observations(given, on_missing), times_of(labels)
    if times is None:
        return Clocked(values, labels=labels)
    if (order := clock.time_order(as_seconds(times))) is not None:
        values, labels, times = values[order], labels[order], times[order]
    found = clock.places_on_clock(seconds := as_seconds(times), times.dtype.kind == "M")
    if not (isinstance(x, Timed) or hasattr(x, "notices")):  # A file's reader has said it all.
        _warn_of_faults(seconds, found is not None)
    places, step = found or (None, 0.0)
    if places is None or places[-1] == len(values) - 1:
        return Clocked(values, None, step, labels, order, times)
    return Clocked(clock.spread(values, places), places, step, labels, order, times)


def _by_label(values: Floats, own: np.ndarray, wanted: np.ndarray) -> Floats:
    """NaN where a wanted label has no value."""
    if np.array_equal(own, wanted):
        return values
    order = np.argsort(own)
    if np.any(own[order][1:] == own[order][:-1]):
        raise ValueError("its labels repeat, so it cannot be matched to the series")
    rows = order[np.searchsorted(own, wanted, sorter=order).clip(max=len(own) - 1)]
    if not (is_found := own[rows] == wanted).any():
        raise ValueError("it has no label in common with the series; an array goes by position")
    return np.where(is_found, values[rows], np.nan)


def _matched(column: Any, x: Any) -> Floats:
    """A value for each row of x as given: by time, by pandas' labels, or else by position."""
    given, labels = split(column)
    series, values = split(x), as_observations(given)
    own, wanted = times_of(labels), times_of(series.times)
    if own is not None and wanted is not None:
        return _by_label(values, as_seconds(own), as_seconds(wanted))
    if is_pandas(given) and is_pandas(series.values):
        mine, theirs = given.index, series.values.index
        if mine.dtype.kind == theirs.dtype.kind:
            codes = mine.append(theirs).factorize()[0]
            return _by_label(values, codes[: len(mine)], codes[len(mine) :])
    return values


def in_common(x: Any, y: Any, on_missing: str) -> tuple[Timed, Timed]:
    """Two series on the rows of the first: matched by time, by label, or else by position."""
    (given, labels), other = split(x), _matched(y, x)
    as_observations(split(y).values, on_missing)
    if len(values := as_observations(given, on_missing)) != len(other):
        raise ValueError(
            f"the series have {len(values)} and {len(other)} values, and no times to match"
        )
    rows = ~np.isnan(values + other)
    if times_of(labels) is None:
        values, other = np.where(rows, [values, other], np.nan)
        return Timed(values, None), Timed(other, None)
    # Their clock is then that of the times which both have.
    return Timed(values[rows], labels[rows]), Timed(other[rows], labels[rows])


def regressors(exog: Any, x: Any, rows: int) -> tuple[list[str], Floats]:
    """The names, and a row of values for each, matched to the rows of x."""
    if is_frame(exog):
        named = dict(members(exog))
    elif isinstance(exog, Mapping):
        named = dict(exog)
    elif np.ndim(exog) == 2:
        named = {f"x{k}": column for k, column in enumerate(np.asanyarray(exog).T, 1)}
    else:
        named = {getattr(exog, "name", None) or "x1": exog}
    columns = []
    for name, column in named.items():
        try:
            columns.append(_matched(column, x))
        except (TypeError, ValueError) as error:
            raise type(error)(f"exog {name!r}: {error}") from None
        if len(columns[-1]) != rows:
            raise ValueError(
                f"exog {name!r} has {len(columns[-1])} values, for {rows} in the series"
            )
    return list(map(str, named)), np.reshape(columns, (len(columns), rows))
