"""Every 32 values, each level's new energy over that of level 1 on the same stretch of time.

These ratios know nothing of the variance, however it moves. Mallat's pyramid keeps one coefficient
in 2^j values, so a spike's energy would depend on where it falls. This one keeps eight, or all at
the first three levels, as a thinned maximal-overlap transform (Percival and Walden 2000, ch. 5).

It runs on first differences, with the db2 wavelet, whose coefficient at level j lies mostly between
2^j and 2^(j+1) values before its own time.
"""

import math
from typing import Any

import numpy as np
import pywt

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import ANY_ORDER, Int, U, float_fields, helper
from streamlrd.wavelet.levels import SINE_RATIO, SIZE_RATIO_NOISE

STEP, LEVELS = 32, 9
FINE = 4  # Levels up to this one cover one block, which ends DELAY values ago.
DELAY = 14  # 2^FINE - 2, which lines level 1's coefficients up with those of level FINE.
_RING, _RECENT = 64, 256
# The wavelet and scaling filters, as they act on differences, from the newest.
_G0, _G1, _G2 = _DETAIL = np.cumsum(pywt.Wavelet("db2").dec_hi)[:-1].tolist()
_H0, _H1, _H2, _H3, _H4 = _SMOOTH = np.convolve(pywt.Wavelet("db2").dec_lo, [1, 1]).tolist()
SCALOGRAM = float_fields(
    "blocks",
    *("ties", "earlier_ties", "usual_ties"),  # Repeats, as shares of a block.
    *("waiting", "is_primed", "scale"),  # The newest value, if any, and the usual size of a step.
    *("gaps", "gap_at"),  # The runs of missing values in this block, and the count at the last.
    "usual_shift",  # The mean size of a difference of means, over level 1's deviation.
    # By level: fading sums of the coefficients' squares, of their sizes, and of ones.
    **dict.fromkeys(("squares", "sizes", "counts"), LEVELS + 1),
    values=_RECENT,  # Those before it.
    inputs=(LEVELS, _RING),  # By level and time.
    # By block: level 1's mean square, and from 0 to 1 how far the block is like its neighbours.
    energies=_RING,
    qualities=_RING,
    shifts=_RING,  # And the chance that the level shifted in it.
)
_SMALLEST_ENERGY, _SMALLEST_RATIO = 1e-290, 1e-12
_FADING = math.exp(-STEP / 1024)  # Of those sums, in a block.
# Neighbouring blocks of Gaussian data differ this much in energy once in ten million times.
_SUDDEN = 25.0
_SPIKY_RISE = 4.0  # Enough, when one spike holds the energy.
# Level 1's energy is spread over 6 to 18 of its 32 coefficients for Gaussian data, and over 1.8 at
# a spike. A block counts in full from the second number, and a little below the first.
_SPIKY, _SPREAD_OUT, _LEAST_WEIGHT = 2.2, 6.0, 0.05
# The share of ties may exceed the usual by this, plus so many binomial standard errors.
_SPARE_TIES, _TIES_Z = 0.06, 4.0
# In usual steps: the distance from its neighbours at which a value begins to give way, which a
# Gaussian one reaches once in 10,000, and at which it has; and the same for their distance apart.
_SPIKE, _APART, _SCALE_RATE = (4.0, 7.0), (3.0, 6.0), 1 / 32
_REACH = 5  # Values on each side of a step.
# A level shift, in a difference of means of 16 values: the standard deviations at which a block
# begins to give way, which a Gaussian one reaches once in 400, and at which it has.
_SIDE, _SHIFT = 16, (3.4, 4.8)


@helper
def soft_above(x: float, level: float) -> float:
    """A smooth stand-in for x > level: 0.5 there, and 0.004 at half of it."""
    odds = min(max(x, 0.0) / (level + 1e-300), 1e9)
    odds *= odds
    odds *= odds
    return 1 - 1 / (1 + odds * odds)


@helper
def _ramp(x: float, low: float, high: float) -> float:
    return min(max((x - low) / (high - low), 0.0), 1.0)


@helper(inlined=True)
def _unspiked(before: float, x: float, after: float, scale: float) -> float:
    """A value far from both its neighbours gives way to their mean, if they agree.

    They do not after a shock that the series follows. `scale` is the usual size of a step.
    """
    reach = max(min(x - before, x - after), min(before - x, after - x))
    if reach <= _SPIKE[0] * scale or scale == 0:
        return x
    share = _ramp(reach / scale, *_SPIKE) * (1 - _ramp(abs(after - before) / scale, *_APART))
    return share * (before + after) / 2 + (1 - share) * x


@helper(inlined=True)
def remember(own: Any, place: int, x: float, is_tie: bool) -> None:
    """`place` usable values came before this one. Each waits for the next, to be judged by it."""
    before = own.values[U((place - 1) & (_RECENT - 1))] if own.is_primed else x
    waiting, scale, own.is_primed = own.waiting if own.is_primed else x, own.scale, 1.0
    judged, step = _unspiked(before, waiting, x, scale), abs(x - waiting)
    own.values[U(place & (_RECENT - 1))] = judged
    if step > 0:
        own.scale += (min(step, 3 * scale) - scale) * _SCALE_RATE + step * (scale == 0)
    own.waiting, own.ties = x, own.ties + is_tie / STEP


@helper(inlined=True)
def note_gap(own: Any, used: float) -> None:
    own.gaps, own.gap_at = own.gaps + (own.gap_at != used), used


@helper
def _value(own: Any, at: int) -> float:
    return own.values[U(at & (_RECENT - 1))]


@helper
def _earlier(inputs: Floats, place: int, ago: int) -> float:
    return inputs[U((place - ago) & (_RING - 1))]


@helper
def _descend(own: Any, used: int, end: int) -> None:
    """Bring each level's input up to the time `end`. From level 3, taps are four entries apart."""
    for ago in range(STEP):
        step = _value(own, used - 1 - ago) - _value(own, used - 2 - ago)
        own.inputs[0, (end - ago) & (_RING - 1)] = step if own.blocks or ago < STEP - 1 else 0.0
    for level in range(1, LEVELS):
        before, after, gap = max(level - 3, 0), max(level - 2, 0), 1 << min(level - 1, 2)
        inputs = own.inputs[level - 1]
        for place in range(((end - STEP) >> after) + 1, (end >> after) + 1):
            at = place << (after - before)
            own.inputs[level, U(place & (_RING - 1))] = (
                _H0 * _earlier(inputs, at, Int(0))
                + _H1 * _earlier(inputs, at, gap)
                + _H2 * _earlier(inputs, at, 2 * gap)
                + _H3 * _earlier(inputs, at, 3 * gap)
                + _H4 * _earlier(inputs, at, 4 * gap)
            )


@helper(fastmath=ANY_ORDER, inlined=True)
def _moments(own: Any, level: int, end: int, unit: float) -> tuple[float, float, float]:
    """The mean square, fourth power and size of a level's newest coefficients, up to `end`.

    At a fine level each block fades into the next, so it matters little where its edge falls.
    """
    inputs, gap = own.inputs[level - 1], 1 << min(level - 1, 2)
    count = STEP >> max(level - 3, 0) if level <= FINE else 8
    fading, second, fourth, size = count // 2 if level <= FINE else 0, 0.0, 0.0, 0.0
    for k in range(count + fading):
        at = (end >> max(level - 3, 0)) - k
        coefficient = unit * (
            _G0 * _earlier(inputs, at, Int(0))
            + _G1 * _earlier(inputs, at, gap)
            + _G2 * _earlier(inputs, at, 2 * gap)
        )
        weight = min(k + 1, count + fading - k, fading + 1)
        square = coefficient * coefficient
        second, fourth = second + weight * square, fourth + weight * square * square
        size += weight * abs(coefficient)
    share = 1 / (count * (fading + 1))
    return second * share, fourth * share, size * share


@helper
def _weight_of_ties(own: Any) -> float:
    """A block with more ties than usual is partly stuck or saturated, and so looks too rough."""
    share, usual = (own.ties + own.earlier_ties) / 2, own.usual_ties
    spare = _SPARE_TIES + _TIES_Z * math.sqrt(max(usual * (1 - usual), 0.0) / (2 * STEP))
    weight = 1 - soft_above(share - usual, spare) if own.blocks > 1 else 1.0
    own.usual_ties += (share - usual) * max(weight, _LEAST_WEIGHT) / min(max(own.blocks, 1), STEP)
    own.earlier_ties, own.ties = own.ties, 0.0
    return weight


@helper
def _chance_of_shift(own: Any, used: int, unit: float) -> float:
    """By the largest of the block's Haar coefficients, against their usual size."""
    haar = largest = total = 0.0
    for ago in range(1, _SIDE + 1):
        haar += _value(own, used - ago) - _value(own, used - ago - _SIDE)
    for at in range(used - 1, used - 1 - STEP, -1):
        largest, total = max(largest, abs(haar)), total + abs(haar)
        haar += 2 * _value(own, at - _SIDE) - _value(own, at) - _value(own, at - 2 * _SIDE)
    usual, size = own.usual_shift, unit * total / STEP
    own.usual_shift += (min(size, 3 * usual or size) - usual) / min(own.blocks, STEP)
    deviation = math.sqrt(math.pi / 2) * usual
    return _ramp(unit * largest / deviation, *_SHIFT) if deviation and own.blocks > FINE else 0.0


@helper
def _weigh_block(own: Any, used: int, block: int, found: Any) -> float:
    """Note the block's energy and quality. Returns the weight of its fine coefficients."""
    end, weight = block * STEP - DELAY, _weight_of_ties(own)
    before = _earlier(own.energies, block, Int(1))
    energy = own.energies[block % _RING] = _moments(own, Int(1), end, 1.0)[0]
    own.qualities[block % _RING] = own.shifts[block % _RING] = 0.0
    if not (own.blocks and energy > _SMALLEST_ENERGY):
        return 0.0
    found.energy = energy * (weight > 0.5)
    spread = STEP / _moments(own, Int(1), end, 1 / math.sqrt(energy))[1]
    evenness = min(max((spread - _SPIKY) / (_SPREAD_OUT - _SPIKY), 0.0), 1.0)
    rise = _SPIKY_RISE + evenness * (_SUDDEN - _SPIKY_RISE)
    is_sudden = max(soft_above(energy, rise * before), soft_above(before, _SUDDEN * energy))
    own.shifts[block % _RING] = _chance_of_shift(own, used, 1 / math.sqrt(energy))
    own.qualities[block % _RING] = weight * (1 - is_sudden)
    return weight * max(evenness, _LEAST_WEIGHT)


@helper
def _under(own: Any, block: int, span: int) -> tuple[float, float]:
    """Level 1's mean square under a stride of `span` blocks, and the worst quality in its reach."""
    total, quality, stop = 0.0, 1.0, 11 * span // 4
    for ago in range(span - 1, stop):
        total += _earlier(own.energies, block, ago)
    for ago in range(7 * span // 2):
        # A rise in d looks like a shift at first, so the finer levels stay free to show it.
        shift = _earlier(own.shifts, block, ago) if span > 1 else 0.0
        quality = min(quality, _earlier(own.qualities, block, ago), 1 - shift)
    return total / (stop - span + 1), quality


@helper
def _add_to_sums(own: Any, level: int, count: float, square: float, size: float) -> None:
    own.squares[level] += count * square
    own.sizes[level] += count * size
    own.counts[level] += count


@helper
def is_a_sine(own: Any) -> bool:
    """By the mean square over the squared mean size at levels 2 and 3, as with a fixed memory."""
    ratio = 0.0
    for level in (2, 3):
        ratio += own.squares[level] * own.counts[level] / (own.sizes[level] ** 2 + 1e-300) / math.pi
    noise = SIZE_RATIO_NOISE / math.sqrt(own.counts[2] + 1e-300)
    return own.counts[3] > 1 and ratio + noise < SINE_RATIO


@helper
def measure(own: Any, used: int, block: int, found: Any) -> None:
    """Fill in `found.logs` and `found.counts`, by level, for block number `block`, from 1.

    Counts are in coefficients of Mallat's pyramid.
    """
    end = block * STEP
    _descend(own, used, end)
    weight = _weigh_block(own, used, block, found)
    own.blocks += 1
    for level in range(1, LEVELS + 1):
        own.squares[level] *= _FADING
        own.sizes[level] *= _FADING
        own.counts[level] *= _FADING
    found.logs[1], found.counts[1] = 0.0, weight * STEP / 2
    _add_to_sums(own, Int(1), found.counts[1], own.energies[block % _RING], 0.0)
    for level in range(2, LEVELS + 1):
        found.logs[level] = found.counts[level] = 0.0
        span = 1 << max(level - FINE - 1, 0)
        if block % span:
            continue
        if level <= FINE:
            yardstick, count = own.energies[block % _RING], weight * (STEP >> level)
            if level > 2:  # These reach back into the block before.
                count *= min(own.qualities[block % _RING], _earlier(own.qualities, block, Int(1)))
            last = end - max(DELAY + 2 - (1 << level), 0)
        else:
            (yardstick, count), last = _under(own, block, span), end
        if count > 0 and yardstick > _SMALLEST_ENERGY:
            square, _, size = _moments(own, level, last, 1.0)
            _add_to_sums(own, level, count, square, size)
            ratio = square / yardstick
            found.logs[level] = math.log(min(max(ratio, _SMALLEST_RATIO), 1 / _SMALLEST_RATIO))
            found.counts[level] = count


@helper
def spoil(own: Any, block: int, share: float) -> None:
    own.qualities[block % _RING] *= 1 - share


@helper
def lag_of(level: int) -> float:
    """How many blocks before the latest one a level's new coefficients are centred."""
    return 31 / 16 * (1 << level) / STEP - 1 if level > FINE else 0.0


@helper
def yardstick_error(level: int) -> float:
    """The variance of the log of level 1's energy under a coarse level: 2 / its 20 dof a block."""
    return 0.1 / (1 + 1.75 * (1 << level) / STEP) if level > FINE else 0.0


@helper
def sharpest_step(own: Any, used: int, span: int) -> float:
    """The largest step among the last `span` values, in standard deviations of all their steps."""
    count = min(max(span, _RECENT // 2), _RECENT, int(own.blocks) * STEP) - 2 * _REACH
    largest = total = 0.0
    for ago in range(count):
        at, step = used - _REACH - ago, 0.0
        for k in range(_REACH):
            step += (_value(own, at + k) - _value(own, at - 1 - k)) / (k + 1)
        largest, total = max(largest, abs(step) * (ago < span)), total + abs(step)
    return largest * count / (math.sqrt(math.pi / 2) * total + 1e-300)


def _filtered(inputs: Floats, taps: list[float], gap: int, stride: int = 1) -> Floats:
    reach, count = (len(taps) - 1) * gap, inputs.shape[-1]
    first, *others = (
        tap * inputs[..., reach - k * gap : count - k * gap : stride] for k, tap in enumerate(taps)
    )
    return sum(others, first)


def level_energies(values: Floats) -> Floats:
    """Each level's mean square over a series or each row, by the same transform; NaN if too few."""
    found, inputs = np.full((*values.shape[:-1], LEVELS), np.nan), np.diff(values)
    for level in range(LEVELS):
        if inputs.shape[-1] <= 4 * (gap := 1 << min(level, 2)):
            break
        details = _filtered(inputs, _DETAIL, gap)
        found[..., level] = np.vecdot(details, details) / details.shape[-1]
        inputs = _filtered(inputs, _SMOOTH, gap, 1 if level < 2 else 2)
    return found
