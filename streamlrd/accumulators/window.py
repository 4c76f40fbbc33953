"""The values behind a periodic refit."""

from dataclasses import dataclass

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.intake import drop_missing


@dataclass(frozen=True, slots=True)
class Sample:
    """Consecutive usable values, the count `end` at the last, and the gaps between them."""

    values: Floats
    end: int
    skipped: int = 0


class Window:
    """Holds the window of the latest refit, and what has arrived since."""

    def __init__(self, length: int, every: int) -> None:
        self.length, self.every = length, every
        self.used = self.missing = 0
        self.values = np.empty(0)
        # Runs of missing values: how many values had been used before each, and its length.
        self.gap_starts, self.gap_lengths = np.empty(0), np.empty(0)

    @property
    def refit_at(self) -> int:
        return self.used - self.used % self.every

    def push(self, values: Floats) -> None:
        usable = drop_missing(values)
        if len(usable) < len(values):
            self._note_gaps(np.flatnonzero(np.isnan(values)))
        self.used += len(usable)
        keep = self.length + self.used % self.every
        old = self.values[max(len(self.values) + len(usable) - keep, 0) :]
        self.values = np.concatenate([old, usable[-keep:]])
        if len(self.gap_starts):
            recent = self.gap_starts > self.used - len(self.values)
            self.gap_starts, self.gap_lengths = self.gap_starts[recent], self.gap_lengths[recent]

    def _note_gaps(self, positions: np.ndarray) -> None:
        self.missing += len(positions)
        starts = np.concatenate(
            [self.gap_starts, self.used + positions - np.arange(len(positions))]
        )
        lengths = np.concatenate([self.gap_lengths, np.ones(len(positions))])
        self.gap_starts, runs = np.unique(starts, return_inverse=True)
        self.gap_lengths = np.bincount(runs, lengths).astype(float)

    def sample(self) -> Sample:
        end = self.refit_at
        values = self.values[: len(self.values) - (self.used - end)]
        skipped = self.gap_lengths[self.gap_starts < end].sum() if len(self.gap_starts) else 0
        return Sample(values, end, int(skipped))


def whole_sample(values: Floats) -> Sample:
    """A whole series as one sample. Missing values at its ends leave no gap."""
    usable = drop_missing(values)
    if len(usable) in (0, len(values)):
        return Sample(usable, len(usable))
    present = np.flatnonzero(~np.isnan(values))
    return Sample(usable, len(usable), int(present[-1] - present[0]) + 1 - len(usable))
