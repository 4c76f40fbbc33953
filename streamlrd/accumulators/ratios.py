"""Rolling increment ratios (Bardet and Dola 2012, in the form of eq. 5.2)."""

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.intake import ROUNDING
from streamlrd.accumulators.panes import Panes, add_terms, window_totals
from streamlrd.accumulators.window import Sample


@kernel
def _ratio_terms(moving: Floats, first: int, m: int, count: int, terms: Floats) -> int:
    """Write the ratios, with 0 for each 0/0, and return how many were 0/0."""
    undefined = 0
    for i in range(count):
        middle = moving[np.uint64(first + m + i)]
        early = middle - moving[np.uint64(first + i)]
        late = moving[np.uint64(first + 2 * m + i)] - middle
        size = abs(early) + abs(late)
        defined = size > ROUNDING * abs(middle)
        undefined += not defined
        terms[np.uint64(i)] = abs(early + late) / size if defined else -0.0
    return undefined


@kernel
def _add_shifted(
    target: Floats, left: Floats, right: Floats, start: int, shift: int, stop: int
) -> None:
    for i in range(start, stop):
        target[np.uint64(i)] = left[np.uint64(i)] + right[np.uint64(i + shift)]


@kernel
def _advance(
    sums: Floats, values: Floats, old: int, origin: int, every: int, windows: Ints, order: Ints
) -> tuple[Floats, Floats]:
    length, columns = len(values), len(windows)
    unread = max(old - 3 * windows[-1] + 1, 0)  # No new term reaches further back.
    values = values[unread:]
    n = len(values)
    # Moving sums are built by addition alone. Differences of a cumulative sum would carry the
    # rounding error of a spike into later terms, and would not be exactly zero on flat data.
    moving, spare, terms = np.empty(n), np.empty(n), np.empty(n)
    odd_sums = values.copy()
    odd = m = 1
    for index in range(columns):
        column = order[index]
        target = windows[column]
        if 3 * target > n:
            continue
        odd_part = target // (target & -target)
        if index == 0 or odd_part != odd or m > target:
            while odd < odd_part:
                _add_shifted(spare, odd_sums, values, 0, odd, n - odd)
                _add_shifted(odd_sums, spare, values, 0, odd + 1, n - odd - 1)
                odd += 2
            m = odd
            moving[:] = odd_sums
        while m < target:
            _add_shifted(spare, moving, moving, 0, m, n - 2 * m + 1)
            moving, spare = spare, moving
            m *= 2
        count = min(n - 3 * m + 1, length - old)
        first = n - 3 * m + 1 - count
        undefined = _ratio_terms(moving, first, m, count, terms)
        add_terms(sums, column, every, terms, count, origin + unread + first, 1)
        if undefined:
            for i in range(count):
                terms[i] = np.signbit(terms[i])
            add_terms(sums, columns + column, every, terms, count, origin + unread + first, 1)
    totals = window_totals(sums, every, origin, length)
    ratios, counts = totals[:columns], totals[columns:]
    for column in range(columns):
        counts[column] = max(length - 3 * windows[column] + 1, 0) - counts[column]
        ratios[column] /= counts[column]
    return ratios, counts


class RollingRatios:
    """IR(m) for each window m. Only new terms are computed."""

    def __init__(self, windows: Ints, window: int, every: int) -> None:
        self.windows = windows
        self._order = np.lexsort((windows, windows // (windows & -windows)))
        self._panes = Panes(2 * len(windows), window, every)

    def at(self, sample: Sample) -> tuple[Floats, Floats]:
        """The ratios, and how many terms each has once 0/0 terms are left out."""
        panes = self._panes
        old, origin = panes.advance(sample), panes.origin(sample)
        return _advance(
            panes.sums, sample.values, old, origin, panes.every, self.windows, self._order
        )
