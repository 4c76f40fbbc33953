"""The work on each value: subtract the cycles, count, watch for a flat stretch, and keep it."""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import MISSING, ROUNDING, Floats, with_nan, without_nan
from streamlrd.core.jit import U, float_fields, helper
from streamlrd.tracking import scalogram

LONGEST_FLAT = 1024  # Values on one straight line. What came before says nothing of what follows.
_FLAT_START = 32  # A stream that is this flat from its start has not begun.
STUCK = 16  # Equal values in a row, from which no cycle is subtracted.

HEAD = float_fields(
    *("used", "missing"),
    *("last_value", "last_step", "flat_run"),  # Less the cycles.
    *("last_raw", "repeats"),
    # Since the stream began, or began afresh: its values, and its steps with the missing ones.
    *("count", "clock"),
)


@helper(inlined=True)
def _is_dead(head: Any, x: float) -> bool:
    """Count a value, and say whether it lies in too long a flat stretch."""
    step = x - head.last_value if head.used else 0.0
    run = head.flat_run + 1 if abs(step - head.last_step) <= ROUNDING * abs(x) else 0.0
    is_dead = run >= LONGEST_FLAT or (run >= _FLAT_START and run >= head.count - 2)
    head.used, head.last_value, head.last_step = head.used + 1, x, step
    head.flat_run = LONGEST_FLAT if is_dead else run
    return is_dead


@helper
def take(
    head: Any, recent: Any, ring: Floats,
    values: Floats, cycles: Floats, adjusted: Floats, start: int, stop: int,
) -> tuple[int, bool]:  # fmt: skip
    """Feed values[start:stop]. Returns where it stopped, and whether to start afresh."""
    slot = int(head.clock) % max(len(ring), 1)
    for i in range(start, stop):
        adjusted[U(i)] = x = raw = values[U(i)]
        if math.isnan(raw):
            head.missing, raw = head.missing + 1, MISSING
            if not head.count:
                continue
            scalogram.note_gap(recent, head.used)
        else:
            head.repeats, head.last_raw = (head.repeats + 1) * (raw == head.last_raw), raw
            if len(cycles):  # A stuck stream must stay flat, and not become its cycle upside down.
                adjusted[U(i)] = x = x - cycles[U(i)] if head.repeats < STUCK else head.last_value
            if _is_dead(head, x):
                if head.count:
                    return i + 1, True
                continue
            head.count += 1
            scalogram.remember(recent, int(head.used) - 1, x, head.repeats > 0)
        if len(ring):
            ring[U(slot)], slot = raw, slot + 1 if slot + 1 < len(ring) else 0
            head.clock += 1
    return stop, False


def latest_of(ring: Floats, clock: int, count: int) -> Floats:
    """The last entries of a ring, oldest first, with NaN for the missing ones."""
    oldest = clock % max(len(ring), 1)
    return with_nan(
        np.append(ring[oldest:], ring[:oldest])[len(ring) - min(count, clock, len(ring)) :]
    )


def ring_of(values: Floats, clock: int, size: int) -> Floats:
    values = without_nan(values[-size:])
    return np.roll(np.append(np.full(size - len(values), MISSING), values), clock)
