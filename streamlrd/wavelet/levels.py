"""Running d(u) from local scalograms (Roueff and von Sachs 2011, eq. 24 and 25).

Beyond the paper: logarithms are corrected for their bias and weighted by their precision, every
level with enough coefficients is used, and the first level is averaged over. d(u) is read after
every few values, so these are kernels; `tests/reference.py` has the same in NumPy.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from streamlrd.core.arrays import IMPOSSIBLE_D, Floats
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.reference import (
    D_GRID,
    HIGHEST_D,
    LOWEST_D,
    NODES,
    NODES_PER_UNIT,
    frequency_grid,
    reference_spectra,
)

# The tuned numbers of the running estimate with a fixed memory.
#
# `python -m replay.accuracy.running` and `python -m replay.accuracy.faults` measure what they give.

# Level 1 is biased in opposite directions for fGn and ARFIMA, so fits start from 2 to 5.
FIRST_LEVEL, LAST_START = 2, 5
FEWEST_COEFFICIENTS = 3.0  # The series for digamma and trigamma hold to 1% from here.
# The deviance that dropping a level must gain: the least that keeps the error on plain ARFIMA
# within a fifth of that from level 2. It is lower once level 1 bends by about BENT_Z.
PRICE_PER_LEVEL, BENT_DISCOUNT, BENT_Z = 4.5, 3.0, 3.0
# The spread between first levels is mostly noise that their variances already count. These shares
# of the mixture's variance give 95% coverage on X1 and X2, and on X4 where level 1 bends.
OVERLAP, BENT_OVERLAP = 0.8, 0.45

# Gaussian data's R exceeds 1 by this over the root of the count one time in ten. Beyond the limit,
# R comes from spikes, which a warning covers.
SIZE_RATIO_NOISE, MOST_WIDENING = 0.7, 2.5
SINE_RATIO = 0.87  # At levels 2 and 3, even a series of two values has an R of 0.95.


# A model is a RANGE, then a row for each d: a variance factor, each level's offset, and its doubt.
RANGE = float_fields("first", "last_start", "last", "plain")
_RANGE_SIZE = len(RANGE)
# What is known of one level, and of the line fitted from there up. Entry 0 is unused.
LEVEL = float_fields("log", "precision", "centred", "slope", "variance", "score", "fitted")
LOG4 = math.log(4)
_LOWEST_POSSIBLE, _HIGHEST_POSSIBLE = IMPOSSIBLE_D
_SMALLEST_ENERGY = 1e-290
# A level this far below the first is rounding error, as at the period of a pure cycle.
_VANISHED = 1e-26


def level_gains(wavelet: str, levels: int) -> tuple[Floats, Floats]:
    """A grid of frequencies, and each level's squared gain times the grid's widths."""
    bank = pyramid.orthogonal_wavelet(wavelet)
    frequencies, widths = frequency_grid(2**levels, per_octave=96)
    gains, smoothing = [], np.ones(len(frequencies))
    for level in range(levels):
        turn = np.exp(1j * frequencies * 2**level)
        gains.append(smoothing * np.abs(np.polyval(bank.dec_hi, turn)) ** 2)
        smoothing = smoothing * np.abs(np.polyval(bank.dec_lo, turn)) ** 2
    return frequencies, np.array(gains) * widths


def level_table(wavelet: str, levels: int) -> Floats:
    """A model's rows."""
    frequencies, power = level_gains(wavelet, levels)
    middle = min(3, levels)
    lag_waves = np.cos(np.outer(np.arange(1, 9), frequencies * 2**middle))
    table = []
    for d in D_GRID:
        reference, alternative = reference_spectra(frequencies, d)
        means = power @ reference
        # Neighbouring coefficients correlate, more so as d leaves zero.
        correlations = lag_waves @ (power[middle - 1] * reference) / means[middle - 1]
        offsets = np.log(means) - d * LOG4 * np.arange(1, levels + 1)
        table += [
            [1 + 2 * correlations @ correlations],
            offsets,
            np.log(means / (power @ alternative)),
        ]
    return np.concatenate(table).reshape(len(D_GRID), -1)


@lru_cache(maxsize=64)
def new_model(
    wavelet: str, first: int, last_start: int, last: int, levels: int, plain: bool
) -> Floats:
    return np.append([first, last_start, last, plain], level_table(wavelet, levels))


@helper
def grid_position(d: float) -> tuple[int, float]:
    """The node at or below d, and the share that goes to the next node. NaN gets node 0."""
    place = (min(d, HIGHEST_D) - LOWEST_D if d > LOWEST_D else 0.0) * NODES_PER_UNIT
    node = min(int(place), NODES - 2)
    return node, place - node


@helper
def _square(x: float) -> float:
    return x * x


@helper
def range_of(model: Floats) -> Any:
    return record_at(RANGE, model, Int(0))


@helper
def tabled(model: Floats, levels: int, place: tuple[int, float], column: int) -> float:
    node, share = place
    below = _RANGE_SIZE + node * (1 + 2 * levels) + column
    return (1 - share) * model[U(below)] + share * model[U(below + 1 + 2 * levels)]


@helper
def effective_count(weight: Any, decay: Any) -> Any:
    """(sum of weights)^2 / (sum of squared weights), for exponential weights."""
    return weight * (1 + decay) / (2 - weight * (1 - decay))


@helper
def set_level(level: Any, mean_square: float, count: float, model: Floats) -> None:
    r = 1 / count  # Series in r for digamma(count/2) - np.log(count/2), and for 1 / trigamma.
    level.log = np.log(mean_square) + (0.0 if range_of(model).plain else r * (1 + r / 3))
    level.precision = (count - 1 + r / 3) / 2


@helper
def _plain_fit(work: np.ndarray, first: int, last: int) -> tuple[float, float]:
    """Eq. 24, with the least-squares weights."""
    d = variance = 0.0
    count = last - first + 1
    for j in range(first, last + 1):
        level = work[U(j)]
        weight = (j - (first + last) / 2) * 12 / (LOG4 * count * (count * count - 1))
        d, variance = d + weight * level.log, variance + weight * weight / level.precision
        level.centred = level.log
    return d, variance


@helper
def _bend_at_level_one(work: np.ndarray, model: Floats, place: tuple[int, float]) -> float:
    """From 0 to 1. Level 1 is too unlike the rest to fit, but it shows short memory early."""
    levels, curvature, doubt, noise = len(work) - 1, 0.0, 0.0, 0.0
    for j in range(1, 4):
        factor = -2.0 if j == 2 else 1.0
        curvature += factor * (work[U(j)].log - tabled(model, levels, place, j))
        doubt += factor * tabled(model, levels, place, levels + j)
        noise += factor * factor / work[U(j)].precision
    z_fourth = _square(
        _square(curvature) / (noise * tabled(model, levels, place, Int(0)) + _square(doubt))
    )
    return z_fourth / (z_fourth + _square(_square(BENT_Z)))


@helper
def _fit_from_each_start(
    work: np.ndarray, model: Floats, place: tuple[int, float], last_start: int, last: int
) -> None:
    """Weighted lines through the levels from each start to the last. `score` gets the misfit."""
    levels, first = len(work) - 1, int(range_of(model).first)
    deflation = 1 / tabled(model, levels, place, Int(0))
    sw = sx = sy = su = sxx = sxy = sxu = syy = 0.0
    for j in range(last, first - 1, -1):
        level, doubt = work[U(j)], tabled(model, levels, place, levels + j)
        level.centred = level.log - tabled(model, levels, place, j)
        w, x, y = level.precision * deflation, j * LOG4, level.centred - work[U(first)].log
        sw, sx, sy, su = sw + w, sx + w * x, sy + w * y, su + w * doubt
        sxx, sxy, sxu = sxx + w * x * x, sxy + w * x * y, sxu + w * x * doubt
        syy += w * y * y
        if j <= last_start:
            x_mean = sx / sw
            variance = 1 / (sxx - x_mean * sx)
            level.slope = (sxy - x_mean * sy) * variance
            level.variance = variance + _square((sxu - x_mean * su) * variance)
            level.score = syy - sy * sy / sw - level.slope * (sxy - x_mean * sy)


@helper
def _average_starts(
    work: np.ndarray, first: int, last_start: int, price: float
) -> tuple[float, float]:
    """The mean and variance of the slopes, with weights np.exp(-(misfit + price * dropped) / 2)."""
    best = np.inf
    for j in range(first, last_start + 1):
        work[U(j)].score += price * (j - first)
        best = min(best, work[U(j)].score)
    total = d = second_moment = 0.0
    for j in range(first, last_start + 1):
        level = work[U(j)]
        weight = np.exp((best - level.score) / 2) if level.score > best else 1.0
        total, d = total + weight, d + weight * level.slope
        second_moment += weight * (level.variance + level.slope * level.slope)
    return d / total, second_moment / total - _square(d / total)


@helper
def _fit_levels(work: np.ndarray, model: Floats, last: int) -> tuple[float, float]:
    """d and its standard error from the levels recorded in `work`; NaN if they are too few."""
    used = range_of(model)
    first = int(used.first)
    if last < (used.last if used.plain else min(first + 2, used.last)):
        return np.nan, np.nan
    span = min(last - first, 2)
    place = grid_position((work[U(first + span)].log - work[U(first)].log) / (span * LOG4))
    if used.plain:
        d, variance = _plain_fit(work, first, last)
        return d, np.sqrt(variance * tabled(model, len(work) - 1, place, Int(0)))
    last_start = max(min(int(used.last_start), last - 2), first)
    bent = _bend_at_level_one(work, model, place) if last_start > first else 0.0
    _fit_from_each_start(work, model, place, last_start, last)
    price = PRICE_PER_LEVEL - BENT_DISCOUNT * bent
    d, variance = _average_starts(work, first, last_start, price)
    overlap = OVERLAP + BENT_OVERLAP * bent if last_start > first else 1.0
    return d, np.sqrt(variance * overlap)


@helper
def size_ratio(state: Floats, design: Floats, level: int) -> tuple[float, float]:
    """R, a level's mean square over its squared mean size relative to Gaussian data, and its noise.

    R is 0.79 for a sine. With a lognormal scale, part of the variance of an energy grows as R^4,
    and the error of d about as R.
    """
    sums, decay = pyramid.sums_of(state, design, level), pyramid.rule_of(design, level).decay
    ratio = sums.energy * sums.weight * (2 / math.pi) / (sums.magnitude * sums.magnitude)
    return ratio, SIZE_RATIO_NOISE / np.sqrt(effective_count(sums.weight, decay))


@helper
def is_a_sine(state: Floats, design: Floats) -> bool:
    (second, noise), third = size_ratio(state, design, Int(2)), size_ratio(state, design, Int(3))[0]
    return (second + third) / 2 + noise < SINE_RATIO


@helper
def read_state(
    state: Floats, design: Floats, model: Floats, work: np.ndarray, held: int
) -> tuple[float, float, int]:
    """d and its standard error, NaN while there are none, and the coarsest level used.

    `work` may hold `held` levels from the reading just before; only those that moved are redone.
    """
    head, used, last = pyramid.head_of(state), range_of(model), Int(0)
    count, floor = int(head.count), _SMALLEST_ENERGY
    while last < used.last:
        sums = pyramid.sums_of(state, design, last + 1)
        energy, weight = sums.energy, sums.weight
        if last == 0:
            floor = max(floor, _VANISHED * energy)
            if used.first > 1 and count & 2:
                energy, weight = head.earlier_energy, head.earlier_weight
        if energy < floor:
            break
        if last >= held or last < used.first or not count & ((2 << last) - 1):
            effective = effective_count(weight, pyramid.rule_of(design, last + 1).decay)
            if effective < FEWEST_COEFFICIENTS:
                break
            set_level(work[U(last + 1)], energy / weight, effective, model)
        last += 1
    d, stderr = _fit_levels(work, model, last)
    ratio, noise = size_ratio(state, design, int(used.first))
    if not _LOWEST_POSSIBLE < d < _HIGHEST_POSSIBLE or (ratio < 0.92 and is_a_sine(state, design)):
        return np.nan, np.nan, last
    return d, stderr * min(max(ratio - noise, 1.0), MOST_WIDENING), last


@kernel
def fit_columns(
    mean_squares: Floats, counts: Floats, model: Floats, d: Floats, stderr: Floats
) -> None:
    """Fit scalograms given as a row for each level and a column for each time."""
    work = np.empty(len(counts) + 1, LEVEL)
    for t in range(len(d)):
        last = Int(0)
        while last < range_of(model).last and mean_squares[last, t] > 0:
            if not counts[last, t] >= FEWEST_COEFFICIENTS:
                break
            set_level(work[last + 1], mean_squares[last, t], counts[last, t], model)
            last += 1
        d[t], stderr[t] = _fit_levels(work, model, last)


def shares_inside(low: float, high: float, count: int) -> Floats:
    """Level j holds the periods from 2^j to 2^(j+1). A narrow range is widened to two levels."""
    ends, levels = np.log2([low, high]), np.arange(count + 1)
    ends += max(2 - np.ptp(ends), 0) / 2 * np.array([-1, 1])
    below, above = np.clip(ends[:, None] - levels, 0, 1)
    return (above - below) * (levels > 0)
