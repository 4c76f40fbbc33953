"""Resampling: rows in order of time become one value for each step."""

import math

import numpy as np

from streamlrd.core.arrays import Floats, Ints


def _aggregated(bins: Ints, values: Floats, size: int, how: str) -> Floats:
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


class Grid:
    """An empty step is 0 for sum and count, and otherwise missing.

    A leap of over `most_filled` steps starts the grid afresh.
    """

    def __init__(self, step: float, how: str, most_filled: int) -> None:
        self.step, self._how, self._most_filled = step, how, most_filled
        self.next_bin = -math.inf

    def bins_of(self, times: Floats) -> Floats:
        # Times are rounded to binary, so one on a boundary may fall a hair short of it.
        return np.floor((times + 2 * np.spacing(np.abs(times))) / self.step)

    def filled(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        """From all the rows of some steps, none of them before `next_bin`."""
        bins, grids = self.bins_of(times), [np.empty((2, 0))]
        leaps = np.flatnonzero(np.diff(bins) > self._most_filled) + 1
        for own, run in zip(np.split(bins, leaps), np.split(values, leaps), strict=True):
            if len(own):
                first = self.next_bin if own[0] - self.next_bin <= self._most_filled else own[0]
                self.next_bin, size = float(own[-1] + 1), int(own[-1] + 1 - first)
                found = _aggregated((own - first).astype(np.int64), run, size, self._how)
                grids.append(np.array([(first + np.arange(size)) * self.step, found]))
        times, values = np.hstack(grids)
        return times, values
