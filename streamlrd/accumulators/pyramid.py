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

from streamlrd._jit import Int, U, fusing_helper, helper, kernel
from streamlrd._limits import ROUNDING
from streamlrd._types import Floats, Ints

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


def check_counts(states: Floats) -> None:
    """For states from storage: kernels index by these counts, and do not check bounds."""
    counts = states[..., : COUNT + 1]
    if not np.all((counts >= 0) & (counts < 2.0**53)):
        raise ValueError("a count is out of range")


@helper
def scratch_size(design: Floats, length: int) -> int:
    """Three equal lanes: two take turns as a level's input and output, one holds details."""
    return 3 * (int(design[TAPS]) + min(length, BLOCK))


@helper
def level_slot(design: Floats, level: int) -> int:
    return HEADER + (level - 1) * (TAIL + int(design[TAPS]))


@helper
def decay(design: Floats, level: int) -> float:
    return design[PER_LEVEL + 2 * (level - 1)]


@fusing_helper
def _filter(
    design: Floats, lanes: Floats, source: int, smooth: int, detail: int, count: int
) -> None:
    """One level's filters, on every second position from `source`."""
    taps, at = int(design[TAPS]), PER_LEVEL + 2 * int(design[LEVELS])
    if taps == 4:  # Spelled out for the default wavelet, so that the taps stay in registers.
        g0, g1, g2 = design[at], design[at + 1], design[at + 2]
        h0, h1, h2 = design[at + 3], design[at + 4], design[at + 5]
        h3, h4 = design[at + 6], design[at + 7]
        for i in range(count):
            y0, y1 = lanes[U(source + 2 * i)], lanes[U(source + 2 * i + 1)]
            y2, y3 = lanes[U(source + 2 * i + 2)], lanes[U(source + 2 * i + 3)]
            y4 = lanes[U(source + 2 * i + 4)]
            lanes[U(detail + i)] = g0 * y2 + g1 * y3 + g2 * y4
            lanes[U(smooth + i)] = h0 * y0 + h1 * y1 + h2 * y2 + h3 * y3 + h4 * y4
        return
    for i in range(count):
        high = low = 0.0
        for k in range(taps - 1):
            high += design[U(at + k)] * lanes[U(source + 2 * i + 2 + k)]
        for k in range(taps + 1):
            low += design[U(at + taps - 1 + k)] * lanes[U(source + 2 * i + k)]
        lanes[U(detail + i)], lanes[U(smooth + i)] = high, low


@fusing_helper
def _absorb(state: Floats, slot: int, rate: float, lanes: Floats, start: int, stop: int) -> None:
    """Add details to a level's sums one by one, so that no split of the input changes a bit."""
    energy, size, weight = state[slot + ENERGY], state[slot + SIZE], state[slot + WEIGHT]
    earlier_energy = earlier_weight = 0.0
    for i in range(start, stop):
        magnitude = abs(lanes[U(i)])
        earlier_energy, earlier_weight = energy, weight
        energy = rate * energy + abs(magnitude * magnitude)  # abs picks which product is fused.
        size = rate * size + magnitude
        weight = rate * weight + 1.0
    state[slot + ENERGY], state[slot + SIZE], state[slot + WEIGHT] = energy, size, weight
    if slot == HEADER:
        state[EARLIER_ENERGY], state[EARLIER_WEIGHT] = earlier_energy, earlier_weight


@helper
def _descend(state: Floats, design: Floats, lanes: Floats, length: int) -> None:
    """Run `length` differences, held from lanes[taps], down the pyramid."""
    taps, before = int(design[TAPS]), int(state[COUNT])
    state[COUNT] += length
    source, target, details = Int(0), len(lanes) // 3, 2 * (len(lanes) // 3)
    for level in range(int(design[LEVELS])):
        slot = HEADER + level * (TAIL + taps)
        for k in range(taps):
            lanes[U(source + k)] = state[U(slot + TAIL + k)]
        for k in range(taps):
            state[U(slot + TAIL + k)] = lanes[U(source + length + k)]
        odd = before & 1
        length, before = (length + odd) >> 1, before >> 1
        if length == 0:
            break
        _filter(design, lanes, source + 1 - odd, target + taps, details, length)
        # The first few coefficients reach back before the data, and are left out.
        outside = max(int(design[PER_LEVEL + 2 * level + 1]) - before, 0)
        if outside < length:
            rate = design[PER_LEVEL + 2 * level]
            _absorb(state, slot, rate, lanes, details + outside, details + length)
        source, target = target, source


@helper
def _tally(state: Floats, design: Floats, count: float, ties: float, gaps: float) -> None:
    """Count a tie or a gap. Two epochs of counts stand in for a sliding window."""
    if count >= (state[EPOCH] + 1) * 2 * design[MEMORY]:
        epoch = math.floor(count / (2 * design[MEMORY]))
        for tallied in (TIES, GAPS):
            state[tallied + 1] = state[tallied] if epoch == state[EPOCH] + 1 else 0.0
            state[tallied] = 0.0
        state[EPOCH] = epoch
    state[TIES] += ties
    state[GAPS] += gaps


@helper
def recent_rates(state: Floats, design: Floats) -> tuple[float, float]:
    """Ties, and gaps, for each recent observation."""
    length = 2 * design[MEMORY]
    epoch = math.floor(state[COUNT] / length)
    span = max(state[COUNT] - max(epoch - 1, 0) * length, 1.0)
    this, last = epoch - state[EPOCH] <= 1, epoch == state[EPOCH]
    ties = state[TIES] * this + state[TIES_BEFORE] * last
    return ties / span, (state[GAPS] * this + state[GAPS_BEFORE] * last) / span


@helper
def _irregular_steps(
    state: Floats, design: Floats, values: Floats, start: int, stop: int, lanes: Floats
) -> int:
    """The slow road, for a block with a missing value or a tie. Returns how many steps."""
    front, length = int(design[TAPS]), 0
    for i in range(start, stop):
        x, count = values[i], state[COUNT] + length
        if math.isnan(x):
            state[MISSING] += 1
            if count:
                _tally(state, design, count, 0.0, 1.0)
            continue
        step = x - state[LAST_VALUE] if state[USED] else 0.0
        flat = abs(step - state[LAST_STEP]) <= ROUNDING * abs(x)
        run = state[FLAT_RUN] + 1 if flat else 0.0
        state[USED] += 1
        state[LAST_VALUE], state[LAST_STEP], state[FLAT_RUN] = x, step, run
        if run >= design[MEMORY] or (run >= _FLAT_START and run >= count - 2):
            # What came before says nothing about what follows so long a flat: start afresh.
            for slot in range(EPOCH, len(state) if count else 0):
                state[slot] = 0.0
            state[COUNT] = length = 0
            state[FLAT_RUN] = design[MEMORY]
            continue
        if flat:
            _tally(state, design, count, 1.0, 0.0)
        lanes[front + length] = step
        length += 1
    return length


@helper
def push_block(
    state: Floats, design: Floats, values: Floats, start: int, stop: int, lanes: Floats
) -> None:
    """Feed values[start:stop], at least one and at most BLOCK of them. NaN is missing."""
    front, length = int(design[TAPS]), stop - start
    regular, value, step = 0, state[LAST_VALUE], state[LAST_STEP]
    for i in range(min(length, 2)):
        x = values[U(start + i)]
        regular += abs(x - value - step) > ROUNDING * abs(x)
        lanes[U(front + i)] = step = x - value
        value = x
    for i in range(2, length):  # The same, with nothing carried over, so that it is vectorised.
        x, value = values[U(start + i)], values[U(start + i - 1)]
        regular += abs(x - value - (value - values[U(start + i - 2)])) > ROUNDING * abs(x)
        lanes[U(front + i)] = x - value
    if regular == length and state[USED]:
        state[USED] += length
        state[LAST_VALUE], state[LAST_STEP] = values[stop - 1], lanes[front + length - 1]
        state[FLAT_RUN] = 0
    else:
        length = _irregular_steps(state, design, values, start, stop, lanes)
    _descend(state, design, lanes, length)


@kernel
def push_through(state: Floats, design: Floats, values: Floats, every: int) -> Floats:
    """Feed values, and return a copy of the state each time that USED reaches a multiple."""
    lanes = np.empty(scratch_size(design, len(values)))
    copies, count, start = np.empty((len(values) // every + 1, len(state))), 0, Int(0)
    while start < len(values):
        due = (int(state[USED]) // every + 1) * every
        stop = min(start + min(due - int(state[USED]), BLOCK), len(values))
        push_block(state, design, values, start, stop, lanes)
        if state[USED] == due:
            for slot in range(len(state)):
                copies[count, slot] = state[slot]
            count += 1
        start = stop
    return copies[:count]


@kernel
def push_keyed(
    states: Floats, queues: Floats, design: Floats, rows: Ints, values: Floats, drain: Ints
) -> None:
    """Feed values[i] to states[rows[i]], by way of queues[rows[i]]: its length, then its values.

    A block costs little more than one value, so a queue waits until it is full or is in `drain`.
    """
    room = queues.shape[1] - 1
    lanes = np.empty(scratch_size(design, room))
    for i in range(len(rows) + len(drain)):
        row = rows[i] if i < len(rows) else drain[i - len(rows)]
        length = int(queues[row, 0])
        if i < len(rows):
            length += 1
            queues[row, length] = values[i]
        if length == room or (length and i >= len(rows)):
            push_block(states[row], design, queues[row], Int(1), length + 1, lanes)
            length = 0
        queues[row, 0] = length


@kernel
def _record_sizes(state: Floats, design: Floats, steps: Floats, sizes: Floats) -> None:
    lanes = np.empty(3 * (int(design[TAPS]) + 1))
    for i in range(len(steps)):
        lanes[int(design[TAPS])] = steps[i]
        _descend(state, design, lanes, Int(1))
        for level in range(1, len(sizes) + 1):
            if (i + 1) % (1 << level):
                break
            if state[level_slot(design, level) + WEIGHT]:
                sizes[level - 1, i] = state[level_slot(design, level) + SIZE]


def coefficients(design: Floats, values: Floats) -> Floats:
    """The size of each interior coefficient, by level, at the index that completes it; else NaN."""
    design, levels = design.copy(), int(design[LEVELS])
    design[PER_LEVEL : PER_LEVEL + 2 * levels : 2] = 0.0  # Each sum is then its newest term.
    sizes = np.full((levels, len(values)), np.nan)
    _record_sizes(new_state(design), design, np.diff(values, prepend=values[:1]), sizes)
    return sizes
