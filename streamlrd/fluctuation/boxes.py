"""DFA's boxes on a window that slides by one value.

The boxes start at the window's first value, so they all move with it. But each is some run of the
stream, and the residual of every run is found once, when it ends, and kept in a ring.
"""

import math

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at
from streamlrd.core.limits import ROUNDING

HEAD = float_fields("count", "flat_run")


@helper
def _close_boxes(rings: Floats, sizes: Floats, slot: int, held: int) -> None:
    """The residual sum of squares of each box that ends at this slot.

    The profile is summed backwards from the newest value, which a fitted line makes no odds to.
    """
    values, width = rings[1], rings.shape[1]
    at, length, profile, total, moment, squares = slot, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(sizes.shape[1]):
        size = sizes[0, k]
        if size > held:
            break
        while length < size:
            total += profile
            moment += length * profile
            squares += profile * profile
            profile += values[U(at)] - values[U(slot)]
            at, length = at - 1 if at else width - 1, length + 1
        tilt = moment - total * (size - 1) / 2
        rings[U(2 + k), U(slot)] = squares - total * total * sizes[2, k] - tilt * tilt * sizes[3, k]


@helper
def _exponent(rings: Floats, sizes: Floats, count: int) -> float:
    width = rings.shape[1]
    held, alpha = min(count, width), 0.0
    oldest = (count - held) % width
    for k in range(sizes.shape[1]):
        size, total, used = int(sizes[0, k]), 0.0, 0
        while used + size <= held:
            used += size
            end = oldest + used - 1
            total += rings[U(2 + k), U(end - width if end >= width else end)]
        if not total > 0:
            return math.nan
        alpha += sizes[1, k] * math.log(total / used) / 2
    return alpha


@kernel
def slide(rings: Floats, sizes: Floats, values: Floats, start: int, stop: int) -> float:
    """Feed values[start:stop], skipping NaN, and return alpha; NaN if the window is flat.

    `rings` has a row that begins with the HEAD, one of values, and one for each box size. `sizes`
    has rows of the sizes, their weights in the slope, 1 / size and 12 / (size^3 - size).
    """
    head, width = record_at(HEAD, rings[0], Int(0)), rings.shape[1]
    for i in range(start, stop):
        x, count = values[i], int(head.count)
        if not math.isnan(x):
            slot = count % width
            bend = x - 2 * rings[1, slot - 1] + rings[1, slot - 2]
            head.flat_run = head.flat_run + 1 if abs(bend) <= ROUNDING * abs(x) else 0
            rings[1, slot], head.count = x, count + 1
            _close_boxes(rings, sizes, slot, count + 1)
    if head.flat_run >= min(head.count, width) - 2:
        return math.nan
    return _exponent(rings, sizes, int(head.count))
