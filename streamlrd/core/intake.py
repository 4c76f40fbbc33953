"""The boundary: whatever users pass becomes float64, with NaN for a missing value."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from streamlrd.core.arrays import LARGEST, Floats

_BLAS_ALONE = 10_000  # Any longer and a dot product wakes BLAS's threads, which then spin idle.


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
