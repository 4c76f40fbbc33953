"""The boundary. Parameters are checked, with errors that name them.

A series of any kind becomes float64 on its clock, with NaN for a missing value.
"""

import math
import reprlib
import warnings
from collections.abc import Collection, Iterable, Mapping, Set
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core import clock
from streamlrd.core.arrays import LARGEST, Floats, Ints

ON_MISSING = "skip", "raise"
_LONGEST_SPAN = 10  # Times the number of values.
_BLAS_ALONE = 10_000  # Any longer and a dot product wakes BLAS's threads, which then spin idle.


def whole_number(name: str, value: object, least: int, most: int = 2**40) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        error = ValueError if isinstance(value, float) else TypeError
        raise error(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, not {number}")
    return int(number)


def real_number(name: str, value: object, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {number:g}")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return value


def scale_range(value: object) -> tuple[float, float]:
    """A pair (low, high), in samples. `high` may be infinite."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"scales must be a pair (low, high), in samples, not {value!r}")
    low = real_number("the low scale", value[0], 2)
    high = 2.0**40 if value[1] in (None, math.inf) else real_number("the high scale", value[1])
    if high <= low:
        raise ValueError(f"scales must be (low, high), with low below high, not {value!r}")
    return int(low) if low.is_integer() else low, int(high) if high.is_integer() else high


def confidence(level: object) -> float:
    if level == 0.95:
        return 0.95
    if not 0 < (number := real_number("level", level)) < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    return number


def _too_large(x: object) -> ValueError:
    return ValueError(f"{reprlib.repr(x)} is too large: rescale values to within ±{LARGEST:g}")


def _number(x: Any) -> float:
    if isinstance(x, float | int | Real | Decimal | np.bool_):
        if isinstance(x, np.timedelta64):
            raise TypeError("observations must be numbers, not durations: divide by a unit")
        try:
            return float(x)
        except OverflowError:
            raise _too_large(x) from None
    if x is None or x is np.ma.masked or type(x).__name__ == "NAType":
        return math.nan
    if isinstance(x, np.ndarray) and x.ndim == 0:
        return _number(x[()])
    raise TypeError(f"observations must be numbers, not {type(x).__name__}: {reprlib.repr(x)}")


def as_observation(x: object, on_missing: str = "skip") -> float:
    """One value as a float, NaN if it is missing."""
    value = _number(x)
    if abs(value) <= LARGEST:
        return value
    if math.isfinite(value):
        raise _too_large(value)
    if on_missing == "raise":
        raise ValueError(f"missing value ({x!r}), and on_missing is 'raise'")
    return math.nan


def _all_usable(values: Floats) -> bool:
    # One pass: a NaN or a vast value shows in the sum of squares. Unlike `@`, vdot never warns.
    for start in range(0, len(values), _BLAS_ALONE):
        piece = values[start : start + _BLAS_ALONE]
        if not (np.vdot(piece, piece) <= LARGEST**2 or np.abs(piece).max() <= LARGEST):
            return False
    return True


def as_floats(xs: Iterable[Any]) -> Floats:
    """A one-dimensional array of the one layout that kernels are compiled for."""
    if isinstance(xs, str | bytes | bytearray | Mapping | Set) or not isinstance(xs, Iterable):
        raise TypeError(f"expected a sequence of numbers, not {type(xs).__name__}")
    if hasattr(xs, "__array__"):
        array = np.asanyarray(xs)
        if array.ndim != 1:
            raise ValueError(f"expected a one-dimensional series, not shape {array.shape}")
        if array.dtype.kind in "fiub":
            if isinstance(array, np.ma.MaskedArray):
                array = np.ma.filled(array.astype(np.float64), np.nan)
            values = np.ascontiguousarray(array, dtype=np.float64)
            return values if values.flags.writeable and values.flags.aligned else values.copy()
        xs = array
    return np.array([x if type(x) is float else _number(x) for x in xs], dtype=np.float64)


def as_observations(xs: Iterable[Any], on_missing: str = "skip") -> Floats:
    """Check a whole batch before any of it is used, so that an error changes nothing."""
    values = as_floats(xs)
    if _all_usable(values):
        return values
    finite = np.isfinite(values)
    oversized = finite & (np.abs(values) > LARGEST)
    if oversized.any():
        raise _too_large(float(values[oversized][0]))
    if on_missing == "raise":
        raise ValueError(f"missing value at position {finite.argmin()}, and on_missing is 'raise'")
    return np.where(finite, values, np.nan)


def span_holding(values: Floats, start: int, wanted: int) -> int:
    """The end of the shortest span from `start` with `wanted` usable values, or of the array."""
    stop = start
    while wanted > 0 and stop < len(values):
        step = min(wanted, len(values) - stop)
        wanted -= len(drop_missing(values[stop : stop + step]))
        stop += step
    return stop


def drop_missing(values: Floats) -> Floats:
    return values if _all_usable(values) else values[~np.isnan(values)]


def with_gaps(values: Floats, places: Ints) -> Floats:
    """At their places, from the first, along the last axis. Vast gaps are shortened."""
    steps = np.diff(places)
    while steps.sum() > _LONGEST_SPAN * len(places):
        steps = np.minimum(steps, -(-steps.max() // 2))
    found = np.full((*values.shape[:-1], steps.sum() + 1), np.nan)
    found[..., np.append(0, steps.cumsum())] = values
    return found


class Timed(NamedTuple):
    """Values with their times: datetime64, or numbers. It works wherever a series does."""

    values: Floats
    times: np.ndarray | None


class Clocked(NamedTuple):
    """`values` has NaN for absent rows, and `places` says where each given row went."""

    values: Floats
    places: Ints | None = None  # None if no row is absent.
    step: float = 0.0  # In seconds, or 0 if that is not known.
    labels: Any = None  # The times of the given rows.

    @property
    def hints(self) -> tuple[float, ...]:
        return clock.calendar_periods(self.step) if self.step else ()

    def at_rows(self, by_step: np.ndarray) -> np.ndarray:
        return by_step if self.places is None else by_step[..., self.places]

    def part(self, start: int, stop: int) -> "Clocked":
        """The rows from `start` up to `stop`."""
        labels = None if self.labels is None else self.labels[start:stop]
        if self.places is None:
            return Clocked(self.values[start:stop], None, self.step, labels)
        own = self.places[start:stop]
        return Clocked(self.values[own[0] : own[-1] + 1], own - own[0], self.step, labels)

    def row_at(self, step: int) -> int:
        return step if self.places is None else int(np.searchsorted(self.places, step))

    def time_of(self, row: int) -> str | None:
        if self.labels is None:
            return None
        time = self.labels[row]
        if isinstance(time, np.datetime64):
            return str(np.datetime_as_string(time, "auto")).replace("T", " ")
        return f"{time:.15g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def is_pandas(x: object) -> bool:
    return type(x).__module__.partition(".")[0] == "pandas" and hasattr(x, "iloc")


def _time_columns(x: Any) -> list[Any]:
    if is_pandas(x):
        return [name for name in x.columns if x[name].dtype.kind == "M"]
    return [name for name, kind in x.schema.items() if str(kind).startswith("Date")]


def _is_frame(x: Any) -> bool:
    return hasattr(x, "columns") and hasattr(x, "shape")


def only_column(x: Any) -> Any:
    """A frame of one column, beside any one of times, as that column; anything else as it is."""
    if isinstance(x, Timed):
        return x.values
    if not _is_frame(x):
        return x
    times = _time_columns(x)[:1] if x.shape[1] == 2 else []
    if x.shape[1] - len(times) != 1:
        raise ValueError(
            f"expected a one-dimensional series, not a frame of shape {x.shape}: "
            "pick a column, or use estimate_many"
        )
    return x[next(name for name in x.columns if name not in times)]


def labels_of(x: Any) -> Any:
    """A frame's column of times, a pandas index, the times that `read` found, or None."""
    if _is_frame(x) and x.shape[1] == 2 and (names := _time_columns(x)):
        return x.set_index(names[0]).index if is_pandas(x) else x[names[0]].to_numpy()
    return x.index if is_pandas(x) else getattr(x, "times", None)


def seconds_of(labels: Any) -> Floats | None:
    """Dates as seconds since 1970, or None if these are no dates."""
    if hasattr(labels, "to_timestamp"):  # pandas' periods
        labels = labels.to_timestamp()
    if getattr(getattr(labels, "dtype", None), "kind", "") != "M":
        return None
    is_daily = getattr(labels, "tz", None) and (labels == labels.normalize()).all()
    times = labels.tz_localize(None) if is_daily else labels
    times = (
        times.to_numpy("datetime64[us]")
        if hasattr(times, "to_numpy")
        else times.astype("datetime64[us]")
    )
    return np.where(np.isnat(times), np.nan, times.astype("int64") / 1e6)


def on_clock(x: Iterable[Any], on_missing: str = "skip") -> Clocked:
    """Checked, and with a NaN for each row that is absent from a regular clock."""
    one_of("on_missing", on_missing, ON_MISSING)
    if isinstance(x, Clocked):
        return x
    values, labels = as_observations(only_column(x), on_missing), labels_of(x)
    times = seconds_of(labels)
    is_dated = times is not None
    if not is_dated and isinstance(labels, np.ndarray):  # A file's column of numbers.
        times = labels.astype(float)
    if times is None:
        return Clocked(values)
    if (found := clock.places_on_clock(times, is_dated)) is None:
        if is_pandas(x) and len(values) > 2:
            message = "irregular spacing: the rows are taken as evenly spaced unless you resample"
            warnings.warn(message, UserWarning, stacklevel=4)
        return Clocked(values, labels=labels)
    if is_pandas(x) and (faults := int(np.sum(np.diff(times) <= 0))):
        message = f"{faults} row(s) have a duplicate time or are out of order; all were kept"
        warnings.warn(message, UserWarning, stacklevel=4)
    places, step = found
    if places[-1] == len(values) - 1:
        return Clocked(values, None, step, labels)
    return Clocked(clock.spread(values, places), places, step, labels)


def regressors(exog: Any, rows: int) -> tuple[list[str], Floats]:
    """The names, and a row of values for each."""
    if _is_frame(exog):
        named = {name: exog[name] for name in exog.columns}
    elif isinstance(exog, Mapping):
        named = dict(exog)
    elif np.ndim(exog) == 2:
        named = {f"x{k}": column for k, column in enumerate(np.asanyarray(exog).T, 1)}
    else:
        named = {getattr(exog, "name", None) or "x1": exog}
    columns = []
    for name, column in named.items():
        try:
            columns.append(as_observations(column))
        except (TypeError, ValueError) as error:
            raise type(error)(f"exog {name!r}: {error}") from None
        if len(columns[-1]) != rows:
            raise ValueError(
                f"exog {name!r} has {len(columns[-1])} values, for {rows} in the series"
            )
    return list(map(str, named)), np.reshape(columns, (len(columns), rows))
