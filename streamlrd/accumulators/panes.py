"""Rolling sums without subtraction.

A term is added to the pane in which it starts. Panes are `every` values long, so the window always
begins at a pane's edge, and moving on is dropping a pane: nothing that has left leaves a trace.
Terms are added one by one in order, so the sums do not depend on when they were brought up to date.
"""

import numpy as np

from streamlrd._jit import U, helper
from streamlrd._types import Floats
from streamlrd.accumulators.window import Sample


class Panes:
    """A ring of panes with one sum per column."""

    def __init__(self, columns: int, window: int, every: int) -> None:
        self.window, self.every = window, every
        self.sums = np.zeros((-(-window // every) + 1, columns))
        self._end = 0

    def advance(self, sample: Sample) -> int:
        """Open the panes that the sample has entered. Returns how many of its values are old."""
        opened = (self._end + self.window - 1) // self.every + 1
        last = (sample.end + self.window - 1) // self.every
        for pane in range(max(opened, last + 1 - len(self.sums)), last + 1):
            self.sums[pane % len(self.sums)] = 0.0
        old = max(len(sample.values) - (sample.end - self._end), 0)
        self._end = sample.end
        return old

    def origin(self, sample: Sample) -> int:
        """The position of the sample's first value, counted so that panes start at zero."""
        return sample.end - len(sample.values) + self.window


@helper
def add_terms(
    sums: Floats, column: int, every: int, terms: Floats, count: int, position: int, stride: int
) -> None:
    """Add terms[:count], which start at position, position + stride, and so on."""
    done = 0
    while done < count:
        pane = (position + done * stride) // every
        stop = min(count, ((pane + 1) * every - position + stride - 1) // stride)
        total = sums[pane % len(sums), column]
        for i in range(done, stop):
            total += terms[U(i)]
        sums[pane % len(sums), column] = total
        done = stop


@helper
def add_up_panes(sums: Floats, every: int, origin: int, length: int, totals: Floats) -> None:
    first = origin // every
    for pane in range(first, (origin + length - 1) // every + 1):
        row = pane % len(sums)
        for column in range(len(totals)):
            totals[column] = sums[row, column] + (totals[column] if pane > first else 0.0)
