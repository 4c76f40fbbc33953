"""Online Mallat DWT with exponentially weighted scalograms (Roueff and von Sachs, section 3).

The pyramid runs on first differences, with filters adjusted to give the same coefficients. An
offset then never enters the arithmetic, and flat input gives exact zeros. Level j emits when the
count is a multiple of 2^j, which is the alignment of `pywt.wavedec`.

A stream's state is one float64 vector: a HEAD, then for each level its SUMS and the tail of its
input. A longer vector goes on with its owner's state. The design is shared by all streams with the
same settings: a SHAPE, a RULE for each level, then the two filters.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pywt

from streamlrd.core.arrays import ROUNDING, Floats, Ints
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at

HEAD = float_fields(
    *("used", "missing", "count"),  # `count` starts again after a long flat stretch.
    *("last_value", "last_step", "flat_run"),
    *("epoch", "ties", "ties_before", "gaps", "gaps_before"),
    # Level 1 as of its last coefficient but one, for reading it in step with level 2.
    *("earlier_energy", "earlier_weight"),
)
SUMS = float_fields("energy", "magnitude", "weight")  # Of squares, of magnitudes, and of ones.
SHAPE = float_fields("taps", "levels", "memory")
RULE = float_fields("decay", "first_interior")
HEAD_SIZE, SUMS_SIZE, _SHAPE_SIZE, _RULE_SIZE = map(len, (HEAD, SUMS, SHAPE, RULE))

BLOCK = 1024


def orthogonal_wavelet(name: str) -> pywt.Wavelet:
    # dmey is left out: its truncated filter is not orthogonal and has no vanishing moment.
    if name not in pywt.wavelist(kind="discrete") or name.startswith(("bior", "rbio", "dmey")):
        raise ValueError(f"wavelet must be orthogonal (haar, dbN, symN or coifN), not {name!r}")
    return pywt.Wavelet(name)


@lru_cache(maxsize=64)
def new_design(wavelet: str, levels: int, memory: int) -> Floats:
    bank = orthogonal_wavelet(wavelet)
    rules, interior = [], 0
    for level in range(1, levels + 1):
        interior = (interior + bank.dec_len - 1) // 2
        rules += [math.exp(-(2**level) / memory), interior]
    detail = np.cumsum(bank.dec_hi)[:-1]
    smooth = np.convolve(bank.dec_lo, [1.0, 1.0])
    return np.concatenate([[bank.dec_len, levels, memory], rules, detail[::-1], smooth[::-1]])


@helper
def head_of(state: Floats) -> Any:
    return record_at(HEAD, state, Int(0))


@helper
def shape_of(design: Floats) -> Any:
    return record_at(SHAPE, design, Int(0))


@helper
def rule_of(design: Floats, level: int) -> Any:
    return record_at(RULE, design, _SHAPE_SIZE + _RULE_SIZE * (level - 1))


@helper
def level_start(design: Floats, level: int) -> int:
    return HEAD_SIZE + (level - 1) * (SUMS_SIZE + int(shape_of(design).taps))


@helper
def sums_of(state: Floats, design: Floats, level: int) -> Any:
    return record_at(SUMS, state, level_start(design, level))


def state_size(design: Floats) -> int:
    return level_start(design, int(shape_of(design).levels) + 1)


@helper
def scratch_size(design: Floats, length: int) -> int:
    """Three equal lanes: two take turns as a level's input and output, one holds details."""
    return 3 * (int(shape_of(design).taps) + min(length, BLOCK))


@helper(fastmath={"contract"})
def _filter(
    design: Floats, lanes: Floats, source: int, smooth: int, detail: int, count: int
) -> None:
    """One level's filters, on every second position from `source`."""
    taps = int(shape_of(design).taps)
    high, low = len(design) - 2 * taps, len(design) - taps - 1
    if taps == 4:  # Spelled out for the default wavelet, so that the taps stay in registers.
        g0, g1, g2 = design[high], design[high + 1], design[high + 2]
        h0, h1, h2 = design[low], design[low + 1], design[low + 2]
        h3, h4 = design[low + 3], design[low + 4]
        for i in range(count):
            y0, y1 = lanes[U(source + 2 * i)], lanes[U(source + 2 * i + 1)]
            y2, y3 = lanes[U(source + 2 * i + 2)], lanes[U(source + 2 * i + 3)]
            y4 = lanes[U(source + 2 * i + 4)]
            lanes[U(detail + i)] = g0 * y2 + g1 * y3 + g2 * y4
            lanes[U(smooth + i)] = h0 * y0 + h1 * y1 + h2 * y2 + h3 * y3 + h4 * y4
        return
    for i in range(count):
        rough = even = 0.0
        for k in range(taps - 1):
            rough += design[U(high + k)] * lanes[U(source + 2 * i + 2 + k)]
        for k in range(taps + 1):
            even += design[U(low + k)] * lanes[U(source + 2 * i + k)]
        lanes[U(detail + i)], lanes[U(smooth + i)] = rough, even


@helper(fastmath={"contract"})
def _with(
    sums: tuple[float, float, float], decay: float, coefficient: float
) -> tuple[float, float, float]:
    """S <- decay S + W^2, one by one so that no split of the input changes a bit."""
    (energy, size, weight), magnitude = sums, abs(coefficient)
    # The outer abs picks which product is fused.
    return (
        decay * energy + abs(magnitude * magnitude),
        decay * size + magnitude,
        decay * weight + 1.0,
    )


@helper
def _absorb(sums: Any, decay: float, lanes: Floats, start: int, stop: int) -> None:
    held = sums.energy, sums.magnitude, sums.weight
    for i in range(start, stop):
        held = _with(held, decay, lanes[U(i)])
    sums.energy, sums.magnitude, sums.weight = held


@helper
def _absorb_with_finest(
    state: Floats, design: Floats, level: int, lanes: Floats, start: int, finest: int, count: int
) -> None:
    """Each step waits for the last, so two levels together take no longer than one."""
    sums, fine = sums_of(state, design, level), sums_of(state, design, Int(1))
    decay, fine_decay = rule_of(design, level).decay, rule_of(design, Int(1)).decay
    held = (sums.energy, sums.magnitude, sums.weight)
    fine_held = (fine.energy, fine.magnitude, fine.weight)
    for i in range(count):
        held = _with(held, decay, lanes[U(start + i)])
        fine_held = _with(fine_held, fine_decay, lanes[U(finest + i)])
    sums.energy, sums.magnitude, sums.weight = held
    fine.energy, fine.magnitude, fine.weight = fine_held


@helper
def _descend(state: Floats, design: Floats, lanes: Floats, length: int) -> None:
    """Run `length` differences, held from lanes[taps], down the pyramid."""
    head, taps = head_of(state), int(shape_of(design).taps)
    before = int(head.count)
    head.count += length
    source, target, details = Int(0), len(lanes) // 3, 2 * (len(lanes) // 3)
    finest = finest_end = details  # Level 1's coefficients that wait to be absorbed.
    for level in range(1, int(shape_of(design).levels) + 1):
        start, rule = level_start(design, level), rule_of(design, level)
        for k in range(taps):
            lanes[U(source + k)] = state[U(start + SUMS_SIZE + k)]
        for k in range(taps):
            state[U(start + SUMS_SIZE + k)] = lanes[U(source + length + k)]
        odd = before & 1
        length, before = (length + odd) >> 1, before >> 1
        if length == 0:
            break
        _filter(design, lanes, source + 1 - odd, target + taps, details, length)
        # The first few coefficients reach back before the data, and are left out.
        outside = min(max(int(rule.first_interior) - before, 0), length)
        if level == 1:
            finest, finest_end, details = details + outside, details + length, details + length
        elif length - outside < finest_end - finest:
            _absorb_with_finest(
                state, design, level, lanes, details + outside, finest, length - outside
            )
            finest += length - outside
        else:
            _absorb(
                sums_of(state, design, level),
                rule.decay,
                lanes,
                details + outside,
                details + length,
            )
        source, target = target, source
    if finest < finest_end:
        sums, decay = sums_of(state, design, Int(1)), rule_of(design, Int(1)).decay
        _absorb(sums, decay, lanes, finest, finest_end - 1)
        head.earlier_energy, head.earlier_weight = sums.energy, sums.weight
        _absorb(sums, decay, lanes, finest_end - 1, finest_end)


@helper
def push_block(
    state: Floats, design: Floats, values: Floats, start: int, stop: int, lanes: Floats
) -> None:
    """Feed values[start:stop], at least one and at most BLOCK of them. NaN is missing."""
    head, front, length = head_of(state), int(shape_of(design).taps), stop - start
    regular, value, step = 0, head.last_value, head.last_step
    for i in range(min(length, 2)):
        x = values[U(start + i)]
        regular += abs(x - value - step) > ROUNDING * abs(x)
        lanes[U(front + i)] = step = x - value
        value = x
    for i in range(2, length):  # The same, with nothing carried over, so that it is vectorised.
        x, value = values[U(start + i)], values[U(start + i - 1)]
        regular += abs(x - value - (value - values[U(start + i - 2)])) > ROUNDING * abs(x)
        lanes[U(front + i)] = x - value
    is_plain, memory = regular == length and head.used > 0, shape_of(design).memory
    if is_plain:
        head.flat_run = 0
    elif head.used:
        lanes[front - 1] = head.last_step
        is_plain = tally_ties(
            head, memory, values[start:stop], lanes[front - 1 :], length - regular
        )
    if is_plain:
        head.used += length
        head.last_value, head.last_step = values[stop - 1], lanes[front + length - 1]
    else:
        length = irregular_steps(state, head, memory, values[start:stop], lanes[front:])
    _descend(state, design, lanes, length)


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
    lanes = np.empty(scratch_size(design, Int(1)))
    for i in range(len(steps)):
        lanes[int(shape_of(design).taps)] = steps[i]
        _descend(state, design, lanes, Int(1))
        for level in range(1, len(sizes) + 1):
            if (i + 1) % (1 << level):
                break
            sums = sums_of(state, design, level)
            if sums.weight:
                sizes[level - 1, i] = sums.magnitude


def coefficients(design: Floats, values: Floats) -> Floats:
    """The size of each interior coefficient, by level, at the index that completes it; else NaN."""
    design, levels = design.copy(), int(shape_of(design).levels)
    for level in range(1, levels + 1):
        rule_of(design, level).decay = 0.0  # Each sum is then its newest term.
    sizes = np.full((levels, len(values)), np.nan)
    _record_sizes(np.zeros(state_size(design)), design, np.diff(values, prepend=values[:1]), sizes)
    return sizes


# Ties, gaps and flat stretches on their way into the pyramid, whose HEAD counts them.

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
