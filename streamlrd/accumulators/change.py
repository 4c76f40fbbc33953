"""A sequential test for a change in the mean of block slopes.

After each block, every recent split is tested by a two-sample statistic. Slopes are clipped at
three standard deviations, so that no single block, such as one with a jump in it, can alarm.
"""

import math
from statistics import NormalDist

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats

# The state is these slots, then rings of raw slopes, clipped slopes' running total, and starts.
COUNT, _PAIRS, _VARIANCE, _PREVIOUS, _RINGS = range(5)
_RING = 256
LONGEST_SPLIT = 32  # blocks
_SHORTEST_BASELINE = 6
_CLIP = 3.0
_PRIOR_SPREAD, _PRIOR_PAIRS = 0.075, 4
# Overlapping splits act as about this many independent tests a block, with room to spare.
_EFFECTIVE_TESTS = 6.0


def new_state() -> Floats:
    state = np.zeros(_RINGS + 3 * _RING)
    state[_PAIRS], state[_VARIANCE] = _PRIOR_PAIRS, _PRIOR_SPREAD**2
    return state


def threshold(blocks_between_false_alarms: float) -> float:
    return -NormalDist().inv_cdf(1 / (2 * _EFFECTIVE_TESTS * blocks_between_false_alarms))


@kernel
def scan(state: Floats, slopes: Floats, start: int, block: int, limit: float) -> tuple:
    """Take slopes, the first from position `start`, until one alarms.

    Returns how many were taken, and for an alarm the position of the change with the mean
    slopes before and after it; the position is -1 if there was none.
    """
    raw, totals = state[_RINGS : _RINGS + _RING], state[_RINGS + _RING : _RINGS + 2 * _RING]
    starts = state[_RINGS + 2 * _RING :]
    for i in range(len(slopes)):
        slope, count = slopes[i], int(state[COUNT])
        if math.isnan(slope):
            continue
        spread, clipped = math.sqrt(state[_VARIANCE]), slope
        if count == 0:
            totals[0] = 0.0
        elif count >= _SHORTEST_BASELINE:
            oldest = max(count - _RING + 1, 0)
            centre = (totals[count % _RING] - totals[oldest % _RING]) / (count - oldest)
            clipped = min(max(slope, centre - _CLIP * spread), centre + _CLIP * spread)
        raw[count % _RING], starts[count % _RING] = slope, start + i * block
        totals[(count + 1) % _RING] = totals[count % _RING] + clipped
        if count:  # Successive differences measure the noise whatever the mean does.
            state[_PAIRS] = min(state[_PAIRS] + 1, _RING)
            squared = min((slope - state[_PREVIOUS]) ** 2 / 2, (_CLIP + 1) ** 2 * spread**2)
            state[_VARIANCE] += (squared - state[_VARIANCE]) / state[_PAIRS]
            state[_VARIANCE] = max(state[_VARIANCE], (_PRIOR_SPREAD / 2) ** 2)
        count += 1
        state[COUNT], state[_PREVIOUS] = count, slope

        # Student's correction, for a spread that is itself estimated.
        needed = limit * (1 + (limit**2 + 1) / (4 * state[_PAIRS])) * spread
        oldest, alarmed, raw_total = max(count - _RING + 1, 0), False, 0.0
        best, change, before, after = 0.0, 0.0, 0.0, 0.0
        for length in range(1, min(LONGEST_SPLIT, count - _SHORTEST_BASELINE) + 1):
            split = (count - length) % _RING
            baseline = (totals[split] - totals[oldest % _RING]) / (count - length - oldest)
            root = math.sqrt(length * (count - length - oldest) / (count - oldest))
            shift = abs((totals[count % _RING] - totals[split]) / length - baseline) * root
            raw_total += raw[split]
            alarmed |= length > 1 and shift > needed
            if length > 1 and shift > best:
                best, change, before, after = shift, starts[split], baseline, raw_total / length
        if alarmed:
            state[COUNT] = 0
            return i + 1, int(change), before, after
    return len(slopes), -1, 0.0, 0.0
