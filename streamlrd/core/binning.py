"""Rows on a regular grid of times."""

import numpy as np

from streamlrd.core.arrays import Floats


def bins_of(times: Floats, step: float) -> Floats:
    # Times are rounded to binary, so one on a boundary may fall a hair short of it.
    return np.floor((times + 2 * np.spacing(np.abs(times))) / step)


def aggregated(bins: np.ndarray, values: Floats, size: int, how: str) -> Floats:
    present = ~np.isnan(values)
    bins, values = bins[present], values[present]
    counts = np.bincount(bins, minlength=size).astype(float)
    if how == "count":
        return counts
    result = np.full(size, np.nan)
    if how == "last":
        last = np.flatnonzero(np.diff(bins, append=-1))
        result[bins[last]] = values[last]
        return result
    sums = np.bincount(bins, values, size).astype(float)
    return sums if how == "sum" else np.divide(sums, counts, out=result, where=counts > 0)
