"""Adaptive wavelet PGLS and its chi-square test (Bardet and Bibi 2012).

The paper takes the one straightest stretch of scales. Here each first scale is weighted by how
well a line fits from there on, which has a smaller error and gives the choice's share of the
variance. `wavelet_published.py` has the paper's own rule.
"""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from streamlrd._jit import kernel
from streamlrd._types import Floats
from streamlrd.accumulators.variogram import scale_grid
from streamlrd.inference.diagnostics import Diagnosis, warning_codes
from streamlrd.inference.gls import departure, line_fit, line_test, whiten, whitened_line
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.variogram_model import centre, variogram_model

SHORTEST = 128
_PRICE_PER_SCALE = 2.5  # Deviance that dropping a scale must gain.
_SHIFT = 2  # As in the paper, start a little above where the line begins.
_CLOSE_ENOUGH = 0.1
_BREAK_FROM, _BREAK_Z = 32, 3.3


def stretch_length(n: int) -> int:
    """The paper's number of scales, ell."""
    return int(5 + 2 * math.log(n / 100))


def log_variogram(variogram: Floats) -> Floats:
    if not variogram.min() > 0:
        raise NoEstimateError("the series is constant at some scales")
    return np.log(variogram)


@kernel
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


@kernel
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


@lru_cache(maxsize=16)
def scale_set(n: int, moments: int) -> ScaleSet:
    return ScaleSet(n, moments)


def infer_wavelet(variogram: Floats, grid: ScaleSet, diagnosis: Diagnosis) -> Estimate:
    logs, x, size = log_variogram(variogram), grid.x, len(variogram)
    middle = size // 2 + 1
    d = float(logs[middle] - logs[_SHIFT]) / (x[-1 - middle] - x[-1 - _SHIFT])
    for _ in range(2):  # The covariance depends on d.
        pilot = d
        y, covariance, ridge = centre(logs, grid.model, grid.scales, grid.n, pilot)
        factor, rows = whitened_line(covariance, ridge, x, y, 0, size)
        d, stderr, first, level, slope = _average_starts(rows, grid.last_start)
        if abs(d - pilot) < _CLOSE_ENOUGH:
            break
    kept = size - first
    beyond = size - bisect_right(grid.listed, stretch_length(grid.n) * grid.listed[first])
    statistic, dof = line_test(
        *whitened_line(covariance, ridge, x, y, beyond, kept), ridge[beyond:kept]
    )
    # The test sees only its own stretch, so the whole range gets a second check.
    broken = _largest_bend(factor, rows, x, size - min(first, grid.latest_check)) > _BREAK_Z
    residuals = y[:kept] - d * x[:kept] - (level + (slope - d) * x[kept - 2])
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
        dof=dof,
        p_value=float(chdtrc(dof, statistic)),
        warnings=warning_codes(faults, d, scaling_break=broken, served=(-0.48, highest)),
        period=diagnosis.period,
        scales=tuple(grid.listed[first:]),
        observed=tuple(logs[first:].tolist()),
        fitted=tuple((logs[first:] - residuals[::-1]).tolist()),
    )
