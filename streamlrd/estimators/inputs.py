"""A whole series as users hand it over: its values, its times, and a word if those are uneven."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.cleaning import Cleaner


def is_pandas(x: object) -> bool:
    return type(x).__module__.partition(".")[0] == "pandas" and hasattr(x, "iloc")


def only_column(x: Any) -> Any:
    """A frame of one column as that column; anything else as it is."""
    if not hasattr(x, "columns") or not hasattr(x, "shape"):
        return x
    if x.shape[1] != 1:
        raise ValueError(
            f"expected a one-dimensional series, not a frame of shape {x.shape}: "
            "pick a column, or use estimate_many"
        )
    return x.iloc[:, 0] if is_pandas(x) else x[x.columns[0]]


def _warn_of_uneven_times(index: Any) -> None:
    from streamlrd.io.reading.timeline import StepCheck

    times, check = index.to_numpy("datetime64[us]"), StepCheck("local")
    check.add(np.where(np.isnat(times), np.nan, times.astype("int64") / 1e6))
    for notice in check.notices():
        warnings.warn(notice.replace("--resample", "resample"), UserWarning, stacklevel=4)


def whole_series(x: Iterable[Any], cleaner: Cleaner) -> Floats:
    column = only_column(x)
    values = cleaner.whole(column)
    if is_pandas(column) and column.index.dtype.kind == "M" and not column.index.freq:
        _warn_of_uneven_times(column.index)
    return values


def labels_of(x: Any) -> Any:
    """A pandas index, the times that `read` found, or None."""
    return x.index if is_pandas(x) else getattr(x, "times", None)
