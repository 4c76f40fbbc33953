"""The boundary. Parameters are checked, with errors that name them.

Values of any kind become float64, with NaN for a missing value.
"""

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Set
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from streamlrd.core.arrays import LARGEST, Floats

ON_MISSING = "skip", "raise"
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


def sampling_rate(fs: object) -> float | None:
    if fs is not None and not 1e-30 < real_number("fs", fs) < 1e30:
        raise ValueError(f"fs must be a positive rate, in samples a second, not {fs!r}")
    return None if fs is None else real_number("fs", fs)


def scales_of(
    scales: object, fs: object = None, frequencies: object = None
) -> tuple[float, float] | None:
    """The range of periods, if one was given in either way. Both may be given if they agree."""
    rate, given = sampling_rate(fs), None if scales is None else scale_range(scales)
    if frequencies is None:
        return given
    if rate is None:
        raise ValueError("frequencies needs fs, the sampling rate in Hz")
    if not isinstance(frequencies, tuple | list) or len(frequencies) != 2:
        raise TypeError(f"frequencies must be a pair (low, high), in Hz, not {frequencies!r}")
    low, high = (real_number("a frequency", own, 0) for own in frequencies)
    if not low < high <= rate / 2:
        raise ValueError(
            f"frequencies must be (low, high), up to fs / 2 = {rate / 2:g}; not {frequencies!r}"
        )
    found = scale_range((rate / high, rate / low if low else None))
    if given not in (None, found):
        raise ValueError("give scales or frequencies, not both")
    return found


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
