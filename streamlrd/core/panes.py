"""Rolling sums without subtraction.

A term is added to the pane in which it starts. Panes are `every` values long, so the window always
begins at a pane's edge, and moving on is dropping a pane: nothing that has left leaves a trace.
Terms are added one by one in order, so the sums do not depend on when they were brought up to date.
"""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, U, helper
from streamlrd.core.window import Samples

# The window, the pane, the samples' length, the count at the first one's end, and at the last
# refit before that.
Position = tuple[int, int, int, int, int]


class Panes:
    """A ring of panes with one sum per column."""

    def __init__(self, columns: int, window: int, every: int) -> None:
        self._window, self._every = window, every
        self.sums = np.zeros((-(-window // every) + 1, columns))
        self._end = 0

    def clear(self) -> None:
        self.sums[:], self._end = 0.0, 0

    def move_to(self, samples: Samples) -> Position:
        first_end = samples.end - len(samples.values) + samples.n
        done, self._end = self._end, samples.end
        return self._window, self._every, samples.n, first_end, done


@helper
def add_shifted(
    target: Floats, left: Floats, right: Floats, shift: int, start: int, stop: int
) -> None:
    for i in range(start, stop):
        target[U(i)] = left[U(i)] + right[U(i + shift)]


@helper
def open_panes(sums: Floats, position: Position, k: int) -> tuple[int, int]:
    """Clear the panes that sample k has entered.

    Returns how many of its values are old, and its first one's place, where panes start at zero.
    """
    window, every, n, first_end, done = position
    end = first_end + k * every
    done = end - every if k else done
    last = (end + window - 1) // every
    for pane in range(max((done + window - 1) // every + 1, last + 1 - len(sums)), last + 1):
        for column in range(sums.shape[1]):
            sums[pane % len(sums), column] = 0.0
    return max(n - (end - done), 0), end - n + window


@helper
def add_squares(
    sums: Floats, column: int, every: int, terms: Floats, count: int, position: int, stride: int
) -> None:
    """Add the squares of terms[:count], which start at position, position + stride, and so on."""
    done = 0
    while done < count:
        pane = (position + done * stride) // every
        stop = min(count, ((pane + 1) * every - position + stride - 1) // stride)
        total = sums[pane % len(sums), column]
        for i in range(done, stop):
            total += terms[U(i)] * terms[U(i)]
        sums[pane % len(sums), column] = total
        done = stop


@helper
def add_up_panes(sums: Floats, every: int, origin: int, length: int, totals: Floats) -> None:
    first = origin // every
    for column in range(len(totals)):
        totals[column] = 0.0
    for pane in range(first, (origin + length - 1) // every + 1):
        add_shifted(totals, totals, sums[pane % len(sums)], Int(0), Int(0), len(totals))
