"""The one place where rows are put in order, for `watch` and for Spark.

Every row that enters is released in order of time, is still held, or is counted as dropped. The
caller says only how far it is safe to release.
"""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints


class RowQueue:
    """`last` is the latest time released. Times are all floats, or all integers."""

    def __init__(self, last: Any, times: np.ndarray, values: Floats, dropped: int = 0) -> None:
        self.last, self.times, self.values, self.dropped = last, times, values, dropped

    def add(self, times: np.ndarray, values: Floats, keeps_repeats: bool = False) -> Ints:
        """Drop rows that are no later than `last`, and all but the first at any one time.

        Returns, for each row now held, the count of rows dropped up to it.
        """
        times, values = np.append(self.times, times), np.append(self.values, values)
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        is_new = times > np.maximum(np.append(self.last, times[:-1]), self.last)
        is_new |= keeps_repeats
        dropped = (self.dropped + np.cumsum(~is_new))[is_new]
        self.dropped += int(np.count_nonzero(~is_new))
        self.times, self.values = times[is_new], values[is_new]
        return dropped

    def release(self, count: int) -> tuple[np.ndarray, Floats]:
        """The earliest `count` rows."""
        times, values = self.times[:count], self.values[:count]
        self.times, self.values = self.times[count:].copy(), self.values[count:].copy()
        self.last = times[-1].item() if len(times) else self.last
        return times, values

    def drop_held(self) -> None:
        self.dropped += len(self.times)
        self.times, self.values = self.times[:0], self.values[:0]
