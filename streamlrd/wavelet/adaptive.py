"""Adaptive wavelet PGLS and its chi-square test (Bardet and Bibi 2012, sections 2 and 3).

The paper takes the one straightest stretch of scales. Here each first scale is weighted by how
well a line fits from there on, which has a smaller error and gives the choice's share of the
variance. `method.py` has the paper's own rule. Arrays are by sample, then by scale.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fits
from streamlrd.core.lines import fit_prefixes, hinges, largest_bends, line_test, whiten
from streamlrd.core.result import row_tuples
from streamlrd.wavelet.reference import D_GRID, at_d, frequency_grid, reference_spectra
from streamlrd.wavelet.variogram import sampled_wavelet, scale_grid

# The deviance that dropping a scale must gain: the least RMSE over X1 to X6 on geometric average.
PRICE_PER_SCALE = 2.5
SHIFT = 2  # As in the paper, start a little above where the line begins: two thirds of an octave.
LATEST_START = 12  # The first scale is at most N over this, which leaves five scales to fit.
CLOSE_ENOUGH = 0.1  # The covariance hardly moves within this distance in d.
# The mixture counts noise twice, so its variance is scaled to cover 95% on X1 to X3. Once the fine
# scales lose BENT_DEVIANCE to a later start, a bias about as large as the error remains above them.
OVERLAP, BENT_DEVIANCE = 0.85, 10.0
BREAK_FROM, BREAK_Z = 48, 3.3  # The check for a bend: passed by about 1% of clean series.
# Gamma is nearly singular. This ridge, times its diagonal and that squared, sets the test's size.
RIDGE, SQUARED_RIDGE = 0.02, 0.01
# The test's level is shared by the stretch, the bend and the halves. The bends at all scales are
# worth this many independent ones, which gives 5% on X1 to X3.
TEST_SHARES, BENDS_TRIED = (0.45, 0.35, 0.2), 3.0

REACH = 14.0  # The frequency at which the wavelet's gain peaks, times its scale.


# The mean and covariance of log variograms under the reference spectrum.

_CONTINUOUS_FROM = 48  # Longer filters are stretched copies of this one, to within 1e-6.


class VariogramModel(NamedTuple):
    """By node of D_GRID, then by scale."""

    offsets: Floats  # How far the log variogram lies from a straight line,
    doubts: Floats  # how far it would move under the alternative spectrum,
    gamma: Floats  # and its covariance times N.


class Centred(NamedTuple):
    """By sample, then by scale."""

    y: Floats
    covariance: Floats
    ridge: Floats

    def with_ridge(self) -> Floats:
        return self.covariance + self.ridge[:, None] * np.eye(self.y.shape[1])


def _gain(scale: int, moments: int, frequencies: Floats) -> Floats:
    base = min(scale, _CONTINUOUS_FROM)
    stretched = frequencies * scale / base
    response = np.polyval(sampled_wavelet(base, moments), np.exp(1j * stretched))
    return np.where(stretched <= np.pi, np.abs(response) ** 2 * scale / base, 0.0)


@lru_cache(maxsize=32)
def variogram_model(scales: tuple[int, ...], moments: int) -> VariogramModel:
    """Gamma is eq. 9 of the 2010 preprint; the journal's eq. 9 lacks a factor |lambda|^(-4d)."""
    frequencies, widths = frequency_grid(max(scales))
    gains = np.array([_gain(scale, moments, frequencies) for scale in scales])
    rows = []
    for d in D_GRID:
        reference, alternative = reference_spectra(frequencies, d)
        means = gains * reference @ widths
        shapes = gains * reference / means[:, None]
        offsets = np.log(means) - 2 * d * np.log(scales)
        gamma = 2 * np.pi * (shapes * widths) @ shapes.T
        rows.append((offsets, np.log(means / (gains * alternative @ widths)), gamma))
    return VariogramModel(*map(np.array, zip(*rows, strict=True)))


def centre(logs: Floats, model: VariogramModel, scales: Ints, n: int, d: Floats) -> Centred:
    """Log variograms less their expected bend and bias, with their covariance."""
    offsets, doubts, first = (at_d(table, d) for table in model)
    first /= np.sqrt(np.outer(n - scales + 1.0, n - scales + 1.0))
    variances = first.diagonal(axis1=1, axis2=2)
    # The second term comes from the logarithm, the third from fGn against ARFIMA.
    covariance = first + first * first / 2 + doubts[:, :, None] * doubts[:, None]
    ridge = RIDGE * variances + SQUARED_RIDGE * variances**2
    return Centred(logs - offsets + variances / 2, covariance, ridge)


_FEWEST_SCALES = 6  # Four for the line, after the SHIFT.


def stretch_length(n: int) -> int:
    """The paper's number of scales, ell."""
    return int(5 + 2 * math.log(n / 100))


class ScaleSet:
    """What a fit needs that depends on the sample size alone.

    Scales are coarsest first, so that every candidate range is a prefix.
    """

    def __init__(self, n: int, moments: int, longest: float) -> None:
        ascending = scale_grid(n, moments, False)
        trusted = np.count_nonzero(ascending * 2 * np.pi / REACH <= longest / 1.5)
        ascending = ascending[: max(trusted, _FEWEST_SCALES)]
        self.n, self.moments, self.scales = n, moments, ascending[::-1]
        self.listed, self.x = ascending.tolist(), 2 * np.log(self.scales)
        self.model = variogram_model(tuple(self.scales.tolist()), moments)
        starts = min(int((ascending <= n / LATEST_START).sum()), len(ascending) - 3)
        self.starts = max(starts, SHIFT + 1)
        self.least_checked: Any = min(np.count_nonzero(ascending > BREAK_FROM) + 1, len(ascending))
        # By first scale: how many scales the test's stretch has.
        ends = np.searchsorted(ascending, stretch_length(n) * ascending, "right")
        self.stretches = ends - np.arange(len(ends))
        self.shapes = np.vstack([np.ones(len(self.x)), self.x, self.x, hinges(self.x)])
        self.ends = [tuple(self.listed[first:]) for first in range(len(ends))]


@lru_cache(maxsize=64)
def scale_set(n: int, moments: int, longest: float = math.inf) -> ScaleSet:
    return ScaleSet(n, moments, longest)


class Averaged(NamedTuple):
    d: Floats
    stderr: Floats
    first: Ints  # The likeliest first scale, counted from the finest,
    level: Floats  # and the line fitted from there.
    slope: Floats


def average_starts(white: Floats, starts: int) -> Averaged:
    """Weights are exp(-(misfit + price * dropped) / 2), and go to a slightly later start."""
    level, slope, variance, misfit = fit_prefixes(white, starts)
    scores = misfit + PRICE_PER_SCALE * np.arange(starts)
    scores -= scores.min(axis=1, keepdims=True)
    weights, used = np.exp(-scores / 2), np.minimum(np.arange(starts) + SHIFT, starts - 1)
    weights /= weights.sum(axis=1, keepdims=True)
    slopes = slope.take(used, axis=1)
    d = np.vecdot(weights, slopes)
    spread = np.vecdot(weights, variance.take(used, axis=1) + (slopes - d[:, None]) ** 2)
    bent = 1 - np.exp(-scores[:, 0] / BENT_DEVIANCE)
    first = np.arange(len(d)), used[scores.argmin(axis=1)]
    return Averaged(d, np.sqrt(spread * (OVERLAP + bent)), first[1], level[first], slope[first])


def _whitened(logs: Floats, grid: ScaleSet, pilot: Floats) -> tuple[Centred, Floats]:
    """Rows of 1, x, y and the hinges."""
    centred = centre(logs, grid.model, grid.scales, grid.n, pilot)
    columns = grid.shapes[None].repeat(len(logs), axis=0)
    columns[:, 2] = centred.y
    return centred, whiten(centred.with_ridge(), columns)


def stretch_test(
    centred: Centred, x: Floats, stop: Ints, length: Ints, most: int
) -> tuple[Floats, Ints]:
    """The chi-square test on the `length` scales before `stop`."""
    inside, at = np.arange(most) < length[:, None], (stop - length)[:, None] + np.arange(most)
    rows, at = np.arange(len(at))[:, None], np.minimum(at, len(x) - 1)
    covariance = centred.covariance[rows[:, None], at[:, :, None], at[:, None]]
    covariance = np.where(inside[:, None] & inside[:, :, None], covariance, np.eye(most))
    columns = np.stack([inside, x[at] * inside, centred.y[rows, at] * inside], axis=1)
    return line_test(covariance, centred.ridge[rows, at] * inside, columns)


@np.errstate(all="ignore")
def fit_variograms(variograms: Floats, grid: ScaleSet) -> tuple[Fits, Floats]:
    """Each row of `variograms` begins with the values at the grid's scales, finest first.

    Also returns the z-score of the sharpest bend, from a scale that was not chosen for its fit.
    """
    size, x = len(grid.scales), grid.x
    observed = np.log(variograms[:, :size].copy())
    usable = np.isfinite(observed.sum(axis=1))
    logs = np.where(usable[:, None], observed - observed[:, :1], 0.0)[:, ::-1]
    coarse, fine = size - 2 - size // 2, size - 1 - SHIFT
    pilot = (logs[:, coarse] - logs[:, fine]) / (x[coarse] - x[fine])
    centred, white = _whitened(logs, grid, pilot)
    found = average_starts(white, grid.starts)
    if len(again := np.flatnonzero(np.abs(found.d - pilot) >= CLOSE_ENOUGH)):
        redone, white[again] = _whitened(logs[again], grid, found.d[again])
        for old, new in zip(centred, redone, strict=True):
            old[again] = new
        found = average_starts(white, grid.starts)
    kept = size - found.first
    test = stretch_test(centred, x, kept, grid.stretches[found.first], grid.stretches.max())
    # The line drawn has the averaged slope, and meets the likeliest one at its second scale.
    anchor = found.level + (found.slope - found.d) * x[kept - 2]
    fitted = observed - (centred.y - found.d[:, None] * x - anchor[:, None])[:, ::-1]
    firsts, stops = found.first.tolist(), [size] * len(kept)
    bends = largest_bends(white, np.maximum(kept, grid.least_checked))
    fits = Fits(
        "wavelet",
        np.where(usable, found.d, np.nan),
        found.stderr,
        lambda: (
            [grid.ends[first] for first in firsts],
            *(row_tuples(by, firsts, stops) for by in (observed, fitted)),
        ),
        test=test,
        broken=bends > BREAK_Z,
        # Two vanishing moments hide a straight line; with one, the method also fails at d = 5/4.
        served=(-0.48, 1.5 if grid.moments > 1 else 1.25),
        sees_trend=grid.moments < 2,
        reach=REACH,
    )
    return fits, bends


def widened_test(test: tuple[Floats, Ints], bends: Floats, halves: Floats) -> tuple[Floats, Ints]:
    """The stretch was chosen for being straight, so its test is joined with two others.

    They are the sharpest bend over a wider range, and the comparison of the sample's halves. The
    least of the weighted p-values, by Sidak's rule, is put back on the stretch's scale.
    """
    statistic, dof = test
    each = chdtrc(dof, statistic), 1 - (1 - 2 * ndtr(-bends)) ** BENDS_TRIED, halves
    logs = np.log1p(-np.minimum(each, 1 - 1e-16)) / np.array(TEST_SHARES)[:, None]
    p_value = np.fmax(-np.expm1(logs.max(axis=0)), 1e-300)
    return np.where(p_value > 1e-300, chdtri(dof, p_value), np.fmax(statistic, 2000.0)), dof
