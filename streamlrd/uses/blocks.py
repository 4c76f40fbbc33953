"""A series as the means of at most 96 blocks, which merge in pairs as it grows."""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.container import stored_array

MOST_BLOCKS = 96


class Blocks:
    """By block: how many values are present, the sum of their steps, and the sum of their values.

    Values are counted from the first, so that a large offset costs no precision.
    """

    def __init__(self) -> None:
        self.sums = np.zeros((3, MOST_BLOCKS))
        self.clock, self.length = 0, 1
        self.origin, self.squares = 0.0, 0.0

    @property
    def n(self) -> int:
        return int(self.sums[0].sum())

    def add(self, values: Floats) -> "Blocks":
        """Sums run in order, so the split into calls changes nothing."""
        while len(values):
            if self.clock == self.length * MOST_BLOCKS:
                pairs = self.sums[:, ::2] + self.sums[:, 1::2]
                self.sums, self.length = np.hstack([pairs, 0 * pairs]), 2 * self.length
            own, values = np.split(values, [self.length * MOST_BLOCKS - self.clock])
            present = np.flatnonzero(~np.isnan(own))
            if len(present) and not self.n:
                self.origin = float(own[present[0]])
            steps, centred = self.clock + present, own[present] - self.origin
            for row, terms in zip(
                self.sums, np.array([np.ones(len(steps)), steps, centred]), strict=True
            ):
                np.add.at(row, steps // self.length, terms)
            self.squares = float(np.append(self.squares, centred**2).cumsum()[-1])
            self.clock += len(own)
        return self

    @property
    def numbers(self) -> np.ndarray:
        """Of the blocks that hold a value."""
        return np.flatnonzero(self.sums[0])

    def means(self) -> tuple[Floats, Floats, Floats]:
        """Each such block's count, mean step, and mean value less `origin`."""
        counts, steps, values = self.sums[:, self.numbers]
        return counts, steps / counts, values / counts

    @property
    def average(self) -> float:
        return self.origin + float(self.sums[2].sum()) / self.n

    @property
    def variance(self) -> float:
        """Of the single values."""
        return float((self.squares - self.sums[2].sum() ** 2 / self.n) / max(self.n - 1, 1))

    def dump(self) -> dict[str, Any]:
        return {**vars(self), "sums": self.sums.ravel()}

    def load(self, stored: dict[str, Any]) -> "Blocks":
        self.sums = stored_array(stored["sums"], self.sums.size).reshape(3, -1).copy()
        self.length = whole_number("length", stored["length"], 1, 2**55)
        self.clock = whole_number("clock", stored["clock"], 0, self.length * MOST_BLOCKS)
        self.origin, self.squares = float(stored["origin"]), float(stored["squares"])
        return self
