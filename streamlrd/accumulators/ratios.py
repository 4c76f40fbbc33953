"""Rolling increment ratios (Bardet and Dola 2012, in the form of eq. 5.2)."""

from functools import lru_cache

import numpy as np

from streamlrd._jit import Int, U, helper, inlined, kernel, summing_helper
from streamlrd._limits import ROUNDING
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.panes import Panes, Position, add_up_panes, open_panes
from streamlrd.accumulators.window import Samples

_COLUMN, _WINDOW, _ODD_PART, _REACH, _ODD_REACH = range(5)
# Terms are rounded to whole multiples of 1 / _GRAIN, so that their sums are exact in any order.
_GRAIN = 2.0**32


@summing_helper
def _sum_ratios(moving: Floats, start: int, stop: int, m: int) -> tuple[float, int]:
    """The sum of the ratios, in grains, and how many there are once 0/0 terms are left out."""
    total, count = 0.0, 0
    for i in range(start, stop):
        middle = moving[U(i + m)]
        early, late = middle - moving[U(i)], moving[U(i + 2 * m)] - middle
        size = abs(early) + abs(late)
        defined = size > ROUNDING * abs(middle)
        total += np.rint(abs(early + late) * _GRAIN / size) if defined else 0.0
        count += defined
    return total, count


@helper
def _add_shifted(
    target: Floats, left: Floats, right: Floats, shift: int, start: int, stop: int
) -> None:
    for i in range(start, stop):
        target[U(i)] = left[U(i)] + right[U(i + shift)]


@inlined
def _add_new_terms(
    sums: Floats, values: Floats, old: int, origin: int, every: int, plan: Ints, work: Floats
) -> None:
    """Moving sums are built by addition alone: odd lengths step by step, the rest by doubling.

    Differences of a cumulative sum would carry the rounding error of a spike into later terms,
    and would not be exactly zero on flat data.
    """
    n, columns = len(values), len(plan)
    odd = m = Int(1)
    odd_sums = moving = values
    for row in range(columns):
        column, window, odd_part = plan[row, _COLUMN], plan[row, _WINDOW], plan[row, _ODD_PART]
        if row == 0 or odd_part != plan[row - 1, _ODD_PART]:
            while odd < odd_part:
                _add_shifted(
                    work[odd & 1],
                    odd_sums,
                    values,
                    odd,
                    max(old - plan[row, _ODD_REACH], 0),
                    n - odd,
                )
                odd_sums, odd = work[odd & 1], odd + 1
            moving, m = odd_sums, odd
        while m < window:
            target = work[2 + (m // odd) % 3 % 2]  # Doublings alternate between two rows.
            _add_shifted(target, moving, moving, m, max(old - plan[row, _REACH], 0), n - 2 * m + 1)
            moving, m = target, 2 * m
        start, end = max(old - 3 * m + 1, 0), n - 3 * m + 1
        while start < end:
            pane = (origin + start) // every
            stop = min(end, (pane + 1) * every - origin)
            total, count = _sum_ratios(moving, start, stop, m)
            sums[pane % len(sums), column] += total
            sums[pane % len(sums), columns + column] += count
            start = stop


@kernel
def _advance(sums: Floats, position: Position, values: Floats, plan: Ints) -> Floats:
    _, every, n, _, _ = position
    columns, work = len(plan), np.empty((4, n))
    totals = np.empty(((len(values) - n) // every + 1, 2 * columns))
    for k in range(len(totals)):
        old, origin = open_panes(sums, position, k)
        _add_new_terms(sums, values[k * every : k * every + n], old, origin, every, plan, work)
        add_up_panes(sums, every, origin, n, totals[k])
        for column in range(columns):
            totals[k, column] /= totals[k, columns + column] * _GRAIN
    return totals


@lru_cache(maxsize=16)
def _plan(windows: tuple[int, ...]) -> Ints:
    """The order in which to build the windows, and how far back each step is needed."""
    rows = sorted((m // (m & -m), m, column) for column, m in enumerate(windows))
    return np.array(
        [
            [
                column,
                m,
                odd,
                3 * max(other for other_odd, other, _ in rows if other_odd == odd),
                3 * max(other for other_odd, other, _ in rows if other_odd >= odd),
            ]
            for odd, m, column in rows
        ]
    )


class RollingRatios:
    """IR(m) for each window m. Only new terms are computed."""

    def __init__(self, windows: Ints, window: int, every: int) -> None:
        self._plan = _plan(tuple(windows.tolist()))
        self._panes = Panes(2 * len(windows), window, every)

    def at(self, samples: Samples) -> Floats:
        """For each sample, a row of ratios and one of their terms, once 0/0 terms are left out."""
        sums, position = self._panes.sums, self._panes.move_to(samples)
        return _advance(sums, position, samples.values, self._plan).reshape(len(samples), 2, -1)
