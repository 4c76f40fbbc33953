"""Rolling increment ratios (Bardet and Dola 2012, in the form of eq. 5.2)."""

from functools import lru_cache

import numpy as np

from streamlrd.core.arrays import ROUNDING, Floats, Ints
from streamlrd.core.jit import ANY_ORDER, Int, U, helper, kernel
from streamlrd.core.window import Panes, Position, Samples, add_shifted, add_up_panes, open_panes

# One window's turn in the building of moving sums. A reach is how far back they are needed.
_STEP = np.dtype([(name, np.int64) for name in ("column", "window", "odd", "reach", "odd_reach")])
# Terms are rounded to whole multiples of 1 / _GRAIN, so that their sums are exact in any order.
_GRAIN = 2.0**32
_PIECE = 2**17


@helper
def _ratio(early: float, late: float) -> float:
    return np.rint(abs(early + late) / (abs(early) + abs(late)) * _GRAIN)


@helper(fastmath=ANY_ORDER)
def _sum_ratios(moving: Floats, start: int, stop: int, m: int) -> tuple[float, int]:
    total, count = 0.0, 0
    for i in range(start, stop):
        middle = moving[U(i + m)]
        early, late = middle - moving[U(i)], moving[U(i + 2 * m)] - middle
        size = abs(early) + abs(late)
        defined = size > ROUNDING * abs(middle)
        total += _ratio(early, late) if defined else 0.0
        count += defined
    return total, count


@helper
def _add_new_terms(
    sums: Floats, values: Floats, old: int, origin: int, every: int, plan: np.ndarray, work: Floats
) -> None:
    """Moving sums are built by addition alone: odd lengths step by step, the rest by doubling.

    Differences of a cumulative sum would carry the rounding error of a spike into later terms,
    and would not be exactly zero on flat data.
    """
    n, columns = len(values), len(plan)
    odd = m = Int(1)
    odd_sums = moving = values
    for row in range(columns):
        step = plan[row]
        if row == 0 or step["odd"] != plan[row - 1]["odd"]:
            while odd < step["odd"]:
                start = max(old - step["odd_reach"], 0)
                add_shifted(work[odd & 1], odd_sums, values, odd, start, n - odd)
                odd_sums, odd = work[odd & 1], odd + 1
            moving, m = odd_sums, odd
        while m < step["window"]:
            target = work[2 + (m // odd) % 3 % 2]  # Doublings alternate between two rows.
            add_shifted(target, moving, moving, m, max(old - step["reach"], 0), n - 2 * m + 1)
            moving, m = target, 2 * m
        start, end = max(old - 3 * m + 1, 0), n - 3 * m + 1
        while start < end:
            pane = (origin + start) // every
            stop = min(end, (pane + 1) * every - origin)
            total, count = _sum_ratios(moving, start, stop, m)
            sums[pane % len(sums), step["column"]] += total
            sums[pane % len(sums), columns + step["column"]] += count
            start = stop


@kernel
def _advance(sums: Floats, position: Position, values: Floats, plan: np.ndarray) -> Floats:
    _, every, n, _, _ = position
    columns, work = len(plan), np.empty((4, n))
    totals = np.empty(((len(values) - n) // every + 1, 2 * columns))
    for k in range(len(totals)):
        old, origin = open_panes(sums, position, k)
        _add_new_terms(sums, values[k * every : k * every + n], old, origin, every, plan, work)
        add_up_panes(sums, every, origin, n, totals[k])
    return totals


@lru_cache(maxsize=16)
def _plan(windows: tuple[int, ...]) -> np.ndarray:
    """The order in which to build the windows, and how far back each step is needed."""
    rows = sorted((m // (m & -m), m, column) for column, m in enumerate(windows))
    return np.array(
        [
            (
                column,
                m,
                odd,
                3 * max(other for other_odd, other, _ in rows if other_odd == odd),
                3 * max(other for other_odd, other, _ in rows if other_odd >= odd),
            )
            for odd, m, column in rows
        ],
        _STEP,
    )


class RollingRatios:
    """IR(m) for each window m. Only new terms are computed."""

    def __init__(self, windows: Ints, window: int, every: int) -> None:
        self._plan = _plan(tuple(windows.tolist()))
        self.panes = Panes(2 * len(windows), window, every)

    def at(self, samples: Samples) -> Floats:
        """For each sample, a row of ratios and one of their terms, once 0/0 terms are left out."""
        sums, position = self.panes.sums, self.panes.move_to(samples)
        found = _advance(sums, position, samples.values, self._plan).reshape(len(samples), 2, -1)
        found[:, 0] /= np.maximum(found[:, 1], 1) * _GRAIN
        return found


@np.errstate(all="ignore")
def _plain_ratios(values: Floats, plan: np.ndarray) -> Floats:
    """The same sums in NumPy, so that a short series need not wait for the compiler."""
    found, odd, odd_sums = np.zeros((2, len(plan))), 1, values
    for column, window, own_odd, *_ in plan.tolist():
        while odd < own_odd:
            odd_sums, odd = odd_sums[:-1] + values[odd:], odd + 1
        moving, m = odd_sums, odd
        while m < window:
            moving, m = moving[:-m] + moving[m:], 2 * m
        steps = moving[m:] - moving[:-m]
        size = abs(steps[:-m]) + abs(steps[m:])
        defined = size > ROUNDING * abs(moving[m:-m])
        total = np.rint(abs(steps[:-m] + steps[m:]) / size * _GRAIN)[defined].sum()
        found[:, column] = total / (max(defined.sum(), 1) * _GRAIN), defined.sum()
    return found


def ratios_of(windows: Floats, lengths: Ints) -> Floats:
    """`RollingRatios.at`, for each row of `windows` on its own."""
    n, found = windows.shape[1], []
    if n <= _PIECE:
        return np.array(
            [_plain_ratios(values, _plan(tuple(lengths.tolist()))) for values in windows]
        )
    for values in windows:  # A long series goes in pieces, so that its moving sums stay in cache.
        rolling = RollingRatios(lengths, n, _PIECE)
        for end in [*range(_PIECE, n, _PIECE), n]:
            latest = rolling.at(
                Samples(np.require(values[:end], requirements=["C", "W"]), end, end, end, [0])
            )
        found.append(latest)
    return np.concatenate(found)
