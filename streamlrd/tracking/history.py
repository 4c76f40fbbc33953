"""The values that the slow fit looks at: the latest ones, and means over a far longer time."""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import float_fields, helper

WINDOW = 4096  # The latest values kept, while no cycle needs more.
POOLED, MEANS = 32, 1024
MISSING = 1e300  # In place of NaN, which a checkpoint cannot hold.
_STUCK = 16  # Equal values in a row, from which no cycle is subtracted.

HISTORY = float_fields(
    "clock",  # Steps since the stream began, missing values included.
    *("last_value", "repeats", "last_adjusted"),
    *("total", "count"),  # Of the adjusted values that will make the next mean.
    means=MEANS,
)


@helper
def subtract(
    own: Any, values: Floats, cycles: Floats, adjusted: Floats, start: int, stop: int
) -> None:
    """A stream that is stuck must stay flat, and not turn into its cycle upside down."""
    for i in range(start, stop):
        adjusted[i] = x = values[i]
        if len(cycles) and not math.isnan(x):
            own.repeats = own.repeats + 1 if x == own.last_value else 0.0
            if own.repeats < _STUCK:
                own.last_adjusted = x - cycles[i]
            own.last_value, adjusted[i] = x, own.last_adjusted


@helper
def record(own: Any, ring: Floats, values: Floats, adjusted: Floats, start: int, stop: int) -> None:
    clock = int(own.clock)
    slot = clock % len(ring)
    for i in range(start, stop):
        if math.isnan(values[i]):
            ring[slot] = MISSING
        else:
            ring[slot] = values[i]
            own.total, own.count = own.total + adjusted[i], own.count + 1
        clock, slot = clock + 1, slot + 1 if slot + 1 < len(ring) else 0
        if clock % POOLED == 0:
            mean = own.total / own.count if own.count > POOLED / 2 else MISSING
            own.means[(clock // POOLED - 1) % MEANS], own.total, own.count = mean, 0.0, 0.0
    own.clock = clock


def latest(ring: Floats, clock: int, count: int) -> Floats:
    """The last entries of a ring, oldest first, with NaN for the missing ones."""
    found = ring[np.arange(clock - min(count, clock, len(ring)), clock) % len(ring)]
    return np.where(found == MISSING, np.nan, found)


def ring_of(values: Floats, clock: int, size: int) -> Floats:
    ring, values = np.full(size, MISSING), values[-size:]
    ring[np.arange(clock - len(values), clock) % size] = np.nan_to_num(values, nan=MISSING)
    return ring
