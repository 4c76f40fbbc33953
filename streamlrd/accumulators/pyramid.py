"""Online Mallat DWT with exponentially weighted scalograms (Roueff and von Sachs, section 3).

The pyramid runs on first differences, with filters adjusted to give the same coefficients. An
offset then never enters the arithmetic, and flat input gives exact zeros. Level j emits when the
count is a multiple of 2^j, which is the alignment of `pywt.wavedec`.

A stream's whole state is one float64 vector; the `design` vector is shared by all streams with
the same settings.
"""

import math
from functools import lru_cache

import numpy as np
import pywt

from streamlrd._jit import inline_kernel, kernel
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.intake import ROUNDING

# State: these slots, then for each level its three sums and the tail of its input.
USED, MISSING, COUNT, LAST_VALUE, LAST_STEP, FLAT_RUN, EPOCH = range(7)
TIES, TIES_BEFORE, GAPS, GAPS_BEFORE = range(7, 11)
# Level 1 as of its last coefficient but one, for reading it in step with level 2.
EARLIER_ENERGY, EARLIER_WEIGHT, HEADER = range(11, 14)
ENERGY, SIZE, WEIGHT, TAIL = range(4)
# Design: these slots, each level's decay and first interior index, then the two filters.
TAPS, LEVELS, MEMORY, PER_LEVEL = range(4)

BLOCK = 1024
_FLAT_START = 32


def orthogonal_wavelet(name: str) -> pywt.Wavelet:
    # dmey is left out: its truncated filter is not orthogonal and has no vanishing moment.
    if name not in pywt.wavelist(kind="discrete") or name.startswith(("bior", "rbio", "dmey")):
        raise ValueError(f"wavelet must be orthogonal (haar, dbN, symN or coifN), not {name!r}")
    return pywt.Wavelet(name)


@lru_cache(maxsize=64)
def new_design(wavelet: str, levels: int, memory: int) -> Floats:
    bank = orthogonal_wavelet(wavelet)
    taps = bank.dec_len
    per_level, interior = [], 0
    for level in range(1, levels + 1):
        interior = (interior + taps - 1) // 2
        per_level += [math.exp(-(2**level) / memory), interior]
    detail = np.cumsum(bank.dec_hi)[:-1]
    smooth = np.convolve(bank.dec_lo, [1.0, 1.0])
    return np.concatenate([[taps, levels, memory], per_level, detail[::-1], smooth[::-1]])


def new_state(design: Floats) -> Floats:
    return np.zeros(HEADER + int(design[LEVELS]) * (TAIL + int(design[TAPS])))


@inline_kernel
def new_scratch(design: Floats, length: int) -> Floats:
    return np.empty(int(design[LEVELS] * design[TAPS]) + min(length, BLOCK))


@inline_kernel
def level_slot(design: Floats, level: int) -> int:
    return HEADER + (level - 1) * (TAIL + int(design[TAPS]))


@inline_kernel
def decay(design: Floats, level: int) -> float:
    return design[PER_LEVEL + 2 * (level - 1)]


@inline_kernel
def first_interior(design: Floats, level: int) -> int:
    """The index of the first coefficient whose support lies inside the data."""
    return int(design[PER_LEVEL + 2 * level - 1])


@inline_kernel
def _dot(design: Floats, filter_at: int, steps: Floats, at: int, length: int) -> float:
    # Unsigned indices spare numba its check for negative ones.
    total = design[np.uint64(filter_at)] * steps[np.uint64(at)]
    for k in range(1, length):
        total += design[np.uint64(filter_at + k)] * steps[np.uint64(at + k)]
    return total


@inline_kernel
def _cascade(state: Floats, design: Floats, steps: Floats, length: int, taps: int) -> None:
    """Run `length` differences, held from steps[levels * taps], down the pyramid in place."""
    levels = int(design[LEVELS])
    detail_at = PER_LEVEL + 2 * levels
    smooth_at = detail_at + taps - 1
    before = int(state[COUNT])
    state[COUNT] += length
    start = (levels - 1) * taps  # Each level writes its output where it has finished reading.
    for level in range(1, levels + 1):
        if length == 0:
            break
        slot = HEADER + (level - 1) * (TAIL + taps)
        for k in range(taps):
            steps[np.uint64(start + k)] = state[np.uint64(slot + TAIL + k)]
        for k in range(taps):
            state[np.uint64(slot + TAIL + k)] = steps[np.uint64(start + length + k)]
        odd = before & 1
        length = (length + odd) >> 1
        before >>= 1
        skip = first_interior(design, level) - before
        rate = decay(design, level)
        energy, size, weight = state[slot + ENERGY], state[slot + SIZE], state[slot + WEIGHT]
        earlier_energy, earlier_weight = energy, weight
        for i in range(length):
            at = start + 2 * i + 1 - odd
            coefficient = _dot(design, detail_at, steps, at + 2, taps - 1)
            steps[np.uint64(start + i)] = _dot(design, smooth_at, steps, at, taps + 1)
            if i >= skip:
                earlier_energy, earlier_weight = energy, weight
                energy = rate * energy + coefficient * coefficient
                size = rate * size + abs(coefficient)
                weight = rate * weight + 1.0
        state[slot + ENERGY], state[slot + SIZE], state[slot + WEIGHT] = energy, size, weight
        if level == 1 and length:
            state[EARLIER_ENERGY], state[EARLIER_WEIGHT] = earlier_energy, earlier_weight
        start -= taps


@kernel
def _descend(state: Floats, design: Floats, steps: Floats, length: int) -> None:
    if design[TAPS] == 4:  # The default wavelet gets loops of constant length.
        _cascade(state, design, steps, length, 4)
    else:
        _cascade(state, design, steps, length, int(design[TAPS]))


@inline_kernel
def _tally(state: Floats, design: Floats, slot: int, count: float) -> None:
    """Count a tie or a gap. Two epochs of counts stand in for a sliding window."""
    epoch = math.floor(count / (2 * design[MEMORY]))
    if epoch != state[EPOCH]:
        for tallied in (TIES, GAPS):
            state[tallied + 1] = state[tallied] if epoch == state[EPOCH] + 1 else 0.0
            state[tallied] = 0.0
        state[EPOCH] = epoch
    state[slot] += 1


@kernel
def recent_rate(state: Floats, design: Floats, slot: int) -> float:
    """Ties or gaps for each recent observation."""
    length = 2 * design[MEMORY]
    epoch = math.floor(state[COUNT] / length)
    age = epoch - state[EPOCH]
    tally = (state[slot] if age <= 1 else 0.0) + (state[slot + 1] if age == 0 else 0.0)
    return tally / max(state[COUNT] - max(epoch - 1, 0) * length, 1.0)


@kernel
def _push_irregular(
    state: Floats, design: Floats, values: Floats, start: int, stop: int, steps: Floats
) -> None:
    """The slow road, for a block with a missing value or a flat stretch."""
    front, length = int(design[LEVELS] * design[TAPS]), 0
    for i in range(start, stop):
        x, count = values[i], state[COUNT] + length
        if math.isnan(x):
            state[MISSING] += 1
            if count:
                _tally(state, design, GAPS, count)
            continue
        step = x - state[LAST_VALUE] if state[USED] else 0.0
        flat = abs(step - state[LAST_STEP]) <= ROUNDING * abs(x)
        run = state[FLAT_RUN] + 1 if flat else 0.0
        state[USED] += 1
        state[LAST_VALUE], state[LAST_STEP], state[FLAT_RUN] = x, step, run
        if run >= design[MEMORY] or (run >= _FLAT_START and run >= count - 2):
            # What came before says nothing about what follows so long a flat: start afresh.
            if count:
                state[EPOCH:] = 0.0
                state[COUNT] = length = 0
            state[FLAT_RUN] = design[MEMORY]
            continue
        if flat:
            _tally(state, design, TIES, count)
        steps[front + length] = step
        length += 1
    _descend(state, design, steps, length)


@inline_kernel
def push_block(
    state: Floats, design: Floats, values: Floats, start: int, stop: int, steps: Floats
) -> None:
    """Feed values[start:stop], at least one and at most BLOCK of them. NaN is missing."""
    front, length = int(design[LEVELS] * design[TAPS]), stop - start
    steps[front - 1], steps[front] = state[LAST_STEP], values[start] - state[LAST_VALUE]
    for i in range(1, length):
        steps[np.uint64(front + i)] = (
            values[np.uint64(start + i)] - values[np.uint64(start + i - 1)]
        )
    regular = 0
    for i in range(length):
        bend = steps[np.uint64(front + i)] - steps[np.uint64(front + i - 1)]
        regular += abs(bend) > ROUNDING * abs(values[np.uint64(start + i)])
    if regular < length or state[USED] == 0:
        _push_irregular(state, design, values, start, stop, steps)
        return
    state[USED] += length
    state[LAST_VALUE], state[LAST_STEP] = values[stop - 1], steps[front + length - 1]
    state[FLAT_RUN] = 0
    _descend(state, design, steps, length)


@kernel
def push(state: Floats, design: Floats, values: Floats) -> None:
    steps = new_scratch(design, len(values))
    for start in range(0, len(values), BLOCK):
        push_block(state, design, values, start, min(start + BLOCK, len(values)), steps)


@kernel
def push_keyed(states: Floats, design: Floats, rows: Ints, values: Floats) -> None:
    """Feed values[i] to states[rows[i]], gathering each row's values to feed them in blocks."""
    steps = new_scratch(design, len(values))
    if len(values) < 2 * len(states):  # Too few for each row to repay the gathering.
        for i in range(len(values)):
            push_block(states[rows[i]], design, values, i, i + 1, steps)
        return
    ends = np.zeros(len(states) + 1, np.int64)
    for row in rows:
        ends[row + 1] += 1
    for row in range(len(states)):
        ends[row + 1] += ends[row]
    gathered = np.empty(len(values))
    for i in range(len(values)):
        gathered[ends[rows[i]]] = values[i]
        ends[rows[i]] += 1
    for row in range(len(states)):
        for start in range(ends[row - 1] if row else 0, ends[row], BLOCK):
            push_block(states[row], design, gathered, start, min(start + BLOCK, ends[row]), steps)


@kernel
def coefficients(design: Floats, values: Floats) -> Floats:
    """The size of every interior coefficient, by level, at the index that completes it; else NaN."""
    design = design.copy()
    levels = int(design[LEVELS])
    design[PER_LEVEL : PER_LEVEL + 2 * levels : 2] = 0.0  # Each sum is then its newest term.
    state = np.zeros(level_slot(design, levels + 1))
    steps = new_scratch(design, 1)
    front = len(steps) - 1
    sizes = np.full((levels, len(values)), np.nan)
    for i in range(len(values)):
        steps[front] = values[i] - values[max(i - 1, 0)]
        _descend(state, design, steps, 1)
        for level in range(1, levels + 1):
            if (i + 1) % (1 << level):
                break
            if state[level_slot(design, level) + WEIGHT]:
                sizes[level - 1, i] = state[level_slot(design, level) + SIZE]
    return sizes
