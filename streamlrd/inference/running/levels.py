"""Running d(u) from local scalograms (Roueff and von Sachs, eq. 24 and 25).

Beyond the paper: logarithms are corrected for their bias and weighted by their precision, every
level with enough coefficients is used, and the first level is averaged over.
"""

import math
from functools import lru_cache

import numpy as np

from streamlrd._jit import Int, U, helper, kernel
from streamlrd._types import Floats
from streamlrd.accumulators.pyramid import orthogonal_wavelet
from streamlrd.inference.reference import (
    D_GRID,
    frequency_grid,
    grid_position,
    reference_spectra,
)

# The model: these slots, then at each d a variance factor and each level's offset and doubt.
FIRST_LEVEL, LAST_START, LAST_LEVEL, PLAIN, TABLE = range(5)
# Rows of the work array, by level.
LOGS, WEIGHTS, CENTRED, SLOPES, VARIANCES, SCORES = range(6)
WORK_ROWS = 6
FEWEST_COEFFICIENTS = 3.0
# The deviance that dropping a level must gain, and how much less once level 1 is seen to bend.
_PRICE_PER_LEVEL, _BENT_DISCOUNT = 4.5, 3.0
_LOG4 = math.log(4)


@lru_cache(maxsize=64)
def new_model(
    wavelet: str, first: int, last_start: int, last: int, levels: int, plain: bool
) -> Floats:
    bank = orthogonal_wavelet(wavelet)
    frequencies, widths = frequency_grid(2**levels, per_octave=96)
    gains, smoothing = [], np.ones(len(frequencies))
    for level in range(levels):
        turn = np.exp(1j * frequencies * 2**level)
        gains.append(smoothing * np.abs(np.polyval(bank.dec_hi, turn)) ** 2)
        smoothing = smoothing * np.abs(np.polyval(bank.dec_lo, turn)) ** 2
    power = np.array(gains) * widths
    middle = min(3, levels)
    lag_waves = np.cos(np.outer(np.arange(1, 9), frequencies * 2**middle))
    table = []
    for d in D_GRID:
        reference, rival = reference_spectra(frequencies, d)
        means = power @ reference
        # Neighbouring coefficients correlate, more so as d leaves zero.
        correlations = lag_waves @ (power[middle - 1] * reference) / means[middle - 1]
        offsets = np.log(means) - d * _LOG4 * np.arange(1, levels + 1)
        table += [[1 + 2 * correlations @ correlations], offsets, np.log(means / (power @ rival))]
    return np.concatenate([[first, last_start, last, plain], *table])


@helper
def effective_count(weight: float, decay: float) -> float:
    """(sum of weights)^2 / (sum of squared weights), for exponential weights."""
    return weight * (1 + decay) / (2 - weight * (1 - decay))


@helper
def set_level(work: Floats, level: int, mean_square: float, count: float, plain: bool) -> None:
    """Record a level's log scalogram and the inverse of its variance."""
    r = 1 / count  # Series in r for digamma(count/2) - log(count/2), and for 1 / trigamma.
    work[LOGS, U(level)] = math.log(mean_square) + (0.0 if plain else r * (1 + r / 3))
    work[WEIGHTS, U(level)] = (count - 1 + r / 3) / 2


@helper
def _blend(model: Floats, below: int, above: int, share: float) -> float:
    return (1 - share) * model[U(below)] + share * model[U(above)]


@helper
def offset_at(model: Floats, levels: int, d: float, level: int) -> float:
    """How far a level's log scalogram lies from the straight line under the reference spectrum."""
    node, share = grid_position(d)
    below = TABLE + node * (1 + 2 * levels) + level
    return _blend(model, below, below + 1 + 2 * levels, share)


@helper
def _plain_fit(work: Floats, first: int, last: int) -> tuple[float, float]:
    d = variance = 0.0
    count = last - first + 1
    for level in range(first, last + 1):
        weight = (level - (first + last) / 2) * 12 / (_LOG4 * count * (count**2 - 1))
        d += weight * work[LOGS, U(level)]
        variance += weight**2 / work[WEIGHTS, U(level)]
        work[CENTRED, U(level)] = work[LOGS, U(level)]
    return d, variance


@helper
def fit_levels(work: Floats, model: Floats, last: int) -> tuple[float, float]:
    """d and its standard error from the levels recorded in `work`, up to `last`."""
    first, levels = int(model[FIRST_LEVEL]), work.shape[1] - 1
    pilot = (work[LOGS, U(first + 1)] - work[LOGS, U(first)]) / _LOG4
    if last > first + 1:
        pilot = (work[LOGS, U(first + 2)] - work[LOGS, U(first)]) / (2 * _LOG4)
    node, share = grid_position(pilot)
    below = TABLE + node * (1 + 2 * levels)
    above = below + 1 + 2 * levels
    inflation = _blend(model, below, above, share)
    if model[PLAIN]:
        d, variance = _plain_fit(work, first, last)
        return d, math.sqrt(variance * inflation)

    last_start = max(min(int(model[LAST_START]), last - 2), first)
    bent = 0.0
    if last_start > first:
        # Level 1 is too unlike the rest to fit, but it is precise, so it shows short memory early.
        curvature = doubt = noise = 0.0
        for level, factor in ((1, 1.0), (2, -2.0), (3, 1.0)):
            curvature += factor * (
                work[LOGS, U(level)] - _blend(model, below + level, above + level, share)
            )
            doubt += factor * _blend(model, below + levels + level, above + levels + level, share)
            noise += factor**2 / work[WEIGHTS, U(level)]
        z_fourth = (curvature**2 / (noise * inflation + doubt**2)) ** 2
        bent = z_fourth / (z_fourth + 3.0**4)
    price = _PRICE_PER_LEVEL - _BENT_DISCOUNT * bent
    sw = sx = sy = su = sxx = sxy = sxu = syy = 0.0
    best, deflation = np.inf, 1 / inflation
    for level in range(last, first - 1, -1):
        centred = work[LOGS, U(level)] - _blend(model, below + level, above + level, share)
        work[CENTRED, U(level)] = centred
        u = _blend(model, below + levels + level, above + levels + level, share)
        w, x, y = work[WEIGHTS, U(level)] * deflation, level * _LOG4, centred - work[LOGS, U(first)]
        sw, sx, sy, su = sw + w, sx + w * x, sy + w * y, su + w * u
        sxx, sxy, sxu, syy = sxx + w * x * x, sxy + w * x * y, sxu + w * x * u, syy + w * y * y
        if level <= last_start:
            x_mean = sx / sw
            variance = 1 / (sxx - x_mean * sx)
            slope = (sxy - x_mean * sy) * variance
            misfit = syy - sy * sy / sw - slope * (sxy - x_mean * sy)
            work[SLOPES, U(level)] = slope
            work[VARIANCES, U(level)] = variance + ((sxu - x_mean * su) * variance) ** 2
            work[SCORES, U(level)] = misfit + price * (level - first)
            best = min(best, work[SCORES, U(level)])
    total = d = second_moment = 0.0
    for level in range(first, last_start + 1):
        weight = (
            math.exp((best - work[SCORES, U(level)]) / 2) if work[SCORES, U(level)] > best else 1.0
        )
        total += weight
        d += weight * work[SLOPES, U(level)]
        second_moment += weight * (work[VARIANCES, U(level)] + work[SLOPES, U(level)] ** 2)
    d /= total
    # The spread between first levels is mostly noise that their variances already count.
    overlap = 0.8 + 0.45 * bent if last_start > first else 1.0
    return d, math.sqrt((second_moment / total - d * d) * overlap)


@kernel
def fit_columns(
    mean_squares: Floats, counts: Floats, model: Floats, d: Floats, stderr: Floats
) -> None:
    """Fit scalograms given as a row for each level and a column for each time."""
    work, levels = np.empty((WORK_ROWS, len(counts) + 1)), int(model[LAST_LEVEL])
    for t in range(len(d)):
        last = Int(0)
        while (
            last < levels and counts[last, t] >= FEWEST_COEFFICIENTS and mean_squares[last, t] > 0
        ):
            set_level(work, last + 1, mean_squares[last, t], counts[last, t], model[PLAIN] != 0)
            last += 1
        if last >= levels_needed(model):
            d[t], stderr[t] = fit_levels(work, model, last)


@helper
def levels_needed(model: Floats) -> int:
    """The coarsest level that must be ready before there is an estimate."""
    return int(
        model[LAST_LEVEL] if model[PLAIN] else min(model[FIRST_LEVEL] + 2, model[LAST_LEVEL])
    )
