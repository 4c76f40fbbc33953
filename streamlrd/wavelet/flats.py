"""Ties, gaps and flat stretches on their way into the pyramid, whose HEAD counts them."""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, U, helper
from streamlrd.core.limits import ROUNDING

_FLAT_START = 32  # A stream that is this flat from its start has not begun.


@helper
def _tally(head: Any, memory: float, count: float, ties: float, gaps: float) -> None:
    """Count a tie or a gap. Two epochs of counts stand in for a sliding window."""
    if count >= (head.epoch + 1) * 2 * memory:
        epoch = math.floor(count / (2 * memory))
        follows = epoch == head.epoch + 1
        head.ties_before, head.gaps_before = head.ties * follows, head.gaps * follows
        head.epoch, head.ties, head.gaps = epoch, 0.0, 0.0
    head.ties += ties
    head.gaps += gaps


@helper
def recent_rates(head: Any, memory: float) -> tuple[float, float]:
    """Ties, and gaps, for each recent observation."""
    epoch = math.floor(head.count / (2 * memory))
    span = max(head.count - max(epoch - 1, 0) * 2 * memory, 1.0)
    this, last = epoch - head.epoch <= 1, epoch == head.epoch
    ties = head.ties * this + head.ties_before * last
    return ties / span, (head.gaps * this + head.gaps_before * last) / span


@helper
def irregular_steps(state: Floats, head: Any, memory: float, values: Floats, steps: Floats) -> int:
    """The slow road, for a block with a missing value or a long flat. Returns how many steps."""
    length = 0
    for i in range(len(values)):
        x, count = values[i], head.count + length
        if math.isnan(x):
            head.missing += 1
            if count:
                _tally(head, memory, count, 0.0, 1.0)
            continue
        step = x - head.last_value if head.used else 0.0
        flat = abs(step - head.last_step) <= ROUNDING * abs(x)
        run = head.flat_run + 1 if flat else 0.0
        if run >= memory or (run >= _FLAT_START and run >= count - 2):
            # What came before says nothing about what follows so long a flat: start afresh.
            used, missing = head.used, head.missing
            for slot in range(len(state) if count else 0):
                state[slot] = 0.0
            head.used, head.missing, run, length = used, missing, memory, 0
        else:
            if flat:
                _tally(head, memory, count, 1.0, 0.0)
            steps[length] = step
            length += 1
        head.used += 1
        head.last_value, head.last_step, head.flat_run = x, step, run
    return length


@helper
def _ties_in(values: Floats, steps: Floats, first: int, stop: int) -> int:
    """steps[i + 1] is the step to values[i]."""
    ties = 0
    for i in range(first, stop):
        ties += abs(steps[U(i + 1)] - steps[U(i)]) <= ROUNDING * abs(values[U(i)])
    return ties


@helper
def tally_ties(head: Any, memory: float, values: Floats, steps: Floats, irregular: int) -> bool:
    """The quick road, if a block's irregular steps are all ties, and too few to restart on."""
    length, epoch = len(values), 2 * int(memory)
    split = min(epoch - int(head.count) % epoch, length)
    if head.flat_run + irregular >= min(memory, head.count - 2) or length - split > epoch:
        return False
    early, late = _ties_in(values, steps, Int(0), split), _ties_in(values, steps, split, length)
    if early + late < irregular:
        return False
    if early:
        _tally(head, memory, head.count, float(early), 0.0)
    if late:
        _tally(head, memory, head.count + split, float(late), 0.0)
    run = 0
    while run < length and _ties_in(values, steps, length - run - 1, length - run):
        run += 1
    head.flat_run = run + head.flat_run * (run == length)
    return True
