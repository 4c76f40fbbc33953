"""Adaptive wavelet PGLS and its chi-square test (Bardet and Bibi 2012, sections 2 and 3).

The paper takes the one straightest stretch of scales. Here each first scale is weighted by how
well a line fits from there on, which has a smaller error and gives the choice's share of the
variance. `published.py` has the paper's own rule. Arrays are by sample, then by scale.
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
from streamlrd.wavelet import tuning
from streamlrd.wavelet.model import Centred, centre, variogram_model
from streamlrd.wavelet.variogram import scale_grid

_FEWEST_SCALES = 6


def stretch_length(n: int) -> int:
    """The paper's number of scales, ell."""
    return int(5 + 2 * math.log(n / 100))


class ScaleSet:
    """What a fit needs that depends on the sample size alone.

    Scales are coarsest first, so that every candidate range is a prefix.
    """

    def __init__(self, n: int, moments: int, longest: float) -> None:
        ascending = scale_grid(n, moments, False)
        trusted = np.count_nonzero(ascending * 2 * np.pi / tuning.REACH <= longest / 1.5)
        ascending = ascending[: max(trusted, _FEWEST_SCALES)]
        self.n, self.moments, self.scales = n, moments, ascending[::-1]
        self.listed, self.x = ascending.tolist(), 2 * np.log(self.scales)
        self.model = variogram_model(tuple(self.scales.tolist()), moments)
        starts = min(int((ascending <= n / tuning.LATEST_START).sum()), len(ascending) - 3)
        self.starts = max(starts, tuning.SHIFT + 1)
        self.least_checked: Any = min(
            np.count_nonzero(ascending > tuning.BREAK_FROM) + 1, len(ascending)
        )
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
    scores = misfit + tuning.PRICE_PER_SCALE * np.arange(starts)
    scores -= scores.min(axis=1, keepdims=True)
    weights, used = np.exp(-scores / 2), np.minimum(np.arange(starts) + tuning.SHIFT, starts - 1)
    weights /= weights.sum(axis=1, keepdims=True)
    slopes = slope.take(used, axis=1)
    d = np.vecdot(weights, slopes)
    spread = np.vecdot(weights, variance.take(used, axis=1) + (slopes - d[:, None]) ** 2)
    bent = 1 - np.exp(-scores[:, 0] / tuning.BENT_DEVIANCE)
    first = np.arange(len(d)), used[scores.argmin(axis=1)]
    return Averaged(
        d, np.sqrt(spread * (tuning.OVERLAP + bent)), first[1], level[first], slope[first]
    )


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
    coarse, fine = size - 2 - size // 2, size - 1 - tuning.SHIFT
    pilot = (logs[:, coarse] - logs[:, fine]) / (x[coarse] - x[fine])
    centred, white = _whitened(logs, grid, pilot)
    found = average_starts(white, grid.starts)
    if len(again := np.flatnonzero(np.abs(found.d - pilot) >= tuning.CLOSE_ENOUGH)):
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
        (
            [grid.ends[first] for first in firsts],
            *(row_tuples(by, firsts, stops) for by in (observed, fitted)),
        ),
        test=test,
        broken=bends > tuning.BREAK_Z,
        # Two vanishing moments hide a straight line; with one, the method also fails at d = 5/4.
        served=(-0.48, 1.5 if grid.moments > 1 else 1.25),
        sees_trend=grid.moments < 2,
        reach=tuning.REACH,
    )
    return fits, bends


def widened_test(test: tuple[Floats, Ints], bends: Floats, halves: Floats) -> tuple[Floats, Ints]:
    """The stretch was chosen for being straight, so its test is joined with two others.

    They are the sharpest bend over a wider range, and the comparison of the sample's halves. The
    least of the weighted p-values, by Sidak's rule, is put back on the stretch's scale.
    """
    statistic, dof = test
    each = chdtrc(dof, statistic), 1 - (1 - 2 * ndtr(-bends)) ** tuning.BENDS_TRIED, halves
    logs = np.log1p(-np.minimum(each, 1 - 1e-16)) / np.array(tuning.TEST_SHARES)[:, None]
    p_value = np.fmax(-np.expm1(logs.max(axis=0)), 1e-300)
    return np.where(p_value > 1e-300, chdtri(dof, p_value), np.fmax(statistic, 2000.0)), dof
