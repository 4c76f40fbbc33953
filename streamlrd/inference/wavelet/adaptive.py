"""Adaptive wavelet PGLS and its chi-square test (Bardet and Bibi 2012).

The paper takes the one straightest stretch of scales. Here each first scale is weighted by how
well a line fits from there on, which has a smaller error and gives the choice's share of the
variance. `wavelet_published.py` has the paper's own rule.
"""

import math
from bisect import bisect_right
from functools import lru_cache, partial

import numpy as np
from scipy.special import chdtrc

from streamlrd._jit import Int, inlined, kernel
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.variogram import scale_grid
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, Draft, warning_codes
from streamlrd.inference.regression import departure, line_fit, line_test, whiten, whitened_line
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.wavelet.model import centre, variogram_model

SHORTEST = 128
_PRICE_PER_SCALE = 2.5  # Deviance that dropping a scale must gain.
_SHIFT = 2  # As in the paper, start a little above where the line begins.
_CLOSE_ENOUGH = 0.1
_BREAK_FROM, _BREAK_Z = 32, 3.3
_FLAT_SCALE = "the series is constant at some scales"


def stretch_length(n: int) -> int:
    """The paper's number of scales, ell."""
    return int(5 + 2 * math.log(n / 100))


def log_variogram(variogram: Floats) -> Floats:
    if not variogram.min() > 0:
        raise NoEstimateError(_FLAT_SCALE)
    return np.log(variogram)


@inlined
def _average_starts(rows: Floats, last_start: int) -> tuple[float, float, int, float, float]:
    """d and its standard error; then the likeliest first scale, and the line fitted from there."""
    fits = np.empty((last_start + 1, 4))
    best, likeliest = np.inf, 0
    for start in range(last_start + 1):
        level, slope, variance, misfit = line_fit(rows[0], rows[1], rows[2], rows.shape[1] - start)
        fits[start, 0], fits[start, 1], fits[start, 2] = level, slope, variance
        fits[start, 3] = misfit + _PRICE_PER_SCALE * start
        if fits[start, 3] < best:
            best, likeliest = fits[start, 3], start
    total = d = second_moment = 0.0
    for start in range(last_start + 1):
        weight, used = math.exp((best - fits[start, 3]) / 2), min(start + _SHIFT, last_start)
        total += weight
        d += weight * fits[used, 1]
        second_moment += weight * (fits[used, 2] + fits[used, 1] ** 2)
    d /= total
    # Once fine scales are seen to bend, a bias about as large as the error remains above them.
    bent = 1 - math.exp((best - fits[0, 3]) / 10)
    stderr = math.sqrt((second_moment / total - d * d) * (0.85 + bent))
    first = min(likeliest + _SHIFT, last_start)
    return d, stderr, first, fits[first, 0], fits[first, 1]


@inlined
def _largest_bend(factor: Floats, rows: Floats, x: Floats, size: int) -> float:
    """The largest z-score for a change of slope among the `size` coarsest scales."""
    hinge, largest = np.empty(size), 0.0
    for knot in range(2, size - 2):
        for i in range(size):
            hinge[i] = max(x[i] - x[knot], 0.0)
        whiten(factor, hinge)
        largest = max(largest, abs(departure(rows[0], rows[1], rows[2], hinge)))
    return largest


class ScaleSet:
    """What a fit needs that depends on the sample size alone."""

    def __init__(self, n: int, moments: int) -> None:
        self.n, self.moments = n, moments
        self.scales = scale_grid(n, moments, False)
        self.listed = self.scales.tolist()
        self.model = variogram_model(tuple(self.listed), moments)
        # Coarsest first, so that every candidate range is a prefix.
        self.x = 2 * np.log(self.scales[::-1])
        self.last_start = max(bisect_right(self.listed, n / 12) - 1, _SHIFT)
        self.latest_check = bisect_right(self.listed, _BREAK_FROM) - 1
        self.stretch_ends = np.searchsorted(self.scales, stretch_length(n) * self.scales, "right")


@lru_cache(maxsize=16)
def scale_set(n: int, moments: int) -> ScaleSet:
    return ScaleSet(n, moments)


@kernel
def _fit_each(
    variograms: Floats, model: Floats, scales: Ints, x: Floats, stretch_ends: Ints,
    n: int, last_start: int, latest_check: int,
) -> tuple[Floats, Floats]:  # fmt: skip
    """For each variogram, a row of figures, which begins with NaN if it fails; and its points."""
    size, middle = len(scales), len(scales) // 2 + 1
    figures, points = np.empty((len(variograms), 6)), np.empty((len(variograms), 2, size))
    for k in range(len(variograms)):
        logs, total = points[k, 0], 0.0
        for i in range(size):
            logs[i] = math.log(variograms[k, i])
            total += logs[i]
        if not total > -np.inf:
            figures[k, 0] = np.nan
            continue
        d = (logs[middle] - logs[_SHIFT]) / (x[size - 1 - middle] - x[size - 1 - _SHIFT])
        again = True
        while True:  # The covariance depends on d.
            pilot = d
            y, covariance, ridge = centre(logs, model, scales, n, pilot)
            factor, rows = whitened_line(covariance, ridge, x, y, Int(0), size)
            d, stderr, first, level, slope = _average_starts(rows, last_start)
            if abs(d - pilot) < _CLOSE_ENOUGH or not again:
                break
            again = False
        kept, beyond = size - first, size - stretch_ends[first]
        test_factor, test_rows = whitened_line(covariance, ridge, x, y, beyond, kept)
        statistic, dof = line_test(test_factor, test_rows, ridge[beyond:kept])
        # The test sees only its own stretch, so the whole range gets a second check.
        bend = _largest_bend(factor, rows, x, size - min(first, latest_check))
        for i in range(kept):
            residual = y[i] - d * x[i] - (level + (slope - d) * x[kept - 2])
            points[k, 1, size - 1 - i] = logs[size - 1 - i] - residual
        for i, figure in enumerate((d, stderr, float(first), statistic, float(dof), bend)):
            figures[k, i] = figure
    return figures, points


def _estimate(
    grid: ScaleSet, figures: list[float], points: Floats, diagnosis: Diagnosis
) -> Estimate:
    d, stderr, first, statistic, dof, bend = figures
    if math.isnan(d):
        raise NoEstimateError(_FLAT_SCALE)
    observed, fitted = points[:, int(first) :].tolist()
    # Two vanishing moments hide a straight line; with one, the method also fails at d = 5/4.
    faults, highest = (
        (diagnosis.faults - {"trend"}, 1.5) if grid.moments > 1 else (diagnosis.faults, 1.25)
    )
    return Estimate(
        d=d,
        stderr=stderr,
        n=grid.n,
        method="wavelet",
        statistic=statistic,
        dof=int(dof),
        p_value=float(chdtrc(dof, statistic)),
        warnings=warning_codes(faults, d, scaling_break=bend > _BREAK_Z, served=(-0.48, highest)),
        period=diagnosis.period,
        scales=tuple(grid.listed[int(first) :]),
        observed=tuple(observed),
        fitted=tuple(fitted),
    )


def infer_wavelet(variograms: Floats, grid: ScaleSet) -> list[Draft]:
    """Each row of `variograms` begins with the values at the grid's scales."""
    limits = grid.n, grid.last_start, grid.latest_check
    figures, points = _fit_each(
        variograms, grid.model, grid.scales, grid.x, grid.stretch_ends, *limits
    )
    return [partial(_estimate, grid, row, points[k]) for k, row in enumerate(figures.tolist())]
