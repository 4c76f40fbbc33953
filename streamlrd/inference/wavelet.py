"""Adaptive wavelet PGLS and its chi-square test (Bardet and Bibi 2012).

The paper takes the one straightest stretch of scales. Here each first scale is weighted by how
well a line fits from there on, which has a smaller error and gives the choice's share of the
variance. `wavelet_published.py` has the paper's own rule.
"""

import math

import numpy as np
from scipy.special import chdtrc

from streamlrd._jit import kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics import Diagnosis, warning_codes
from streamlrd.inference.gls import dot, line_fit, misfit_test, ridged_factor, sweep, whiten
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.variogram_model import moments_at

SHORTEST = 128
_PRICE_PER_SCALE = 2.5  # Deviance that dropping a scale must gain.
_SHIFT = (
    2  # Like the paper, start a little above where the line begins: here two thirds of an octave.
)
_BREAK_FROM, _BREAK_Z = 32, 3.3


def stretch_length(n: int) -> int:
    """The paper's number of scales, ell."""
    return int(5 + 2 * math.log(n / 100))


def log_variogram(variogram: Floats) -> Floats:
    if not variogram.min() > 0:
        raise NoEstimateError("the series is constant at some scales")
    return np.log(variogram)


@kernel
def _largest_bend(factor: Floats, ones: Floats, x: Floats, y: Floats, log_scales: Floats) -> float:
    """The largest z-score for a change of slope at any scale: the whole-range check."""
    x, y, hinge = x.copy(), y.copy(), np.zeros(len(y))
    sweep(x, ones)
    sweep(y, ones)
    sweep(y, x)
    largest = 0.0
    for knot in range(2, len(y) - 2):
        for i in range(knot):
            hinge[i] = log_scales[i] - log_scales[knot]
        white = whiten(factor, hinge)
        sweep(white, ones)
        sweep(white, x)
        largest = max(largest, abs(dot(white, y)) / math.sqrt(dot(white, white)))
    return largest


@kernel
def stretch_test(
    covariance: Floats, ridge: Floats, x: Floats, y: Floats, start: int, stop: int
) -> tuple[float, int]:
    design = np.ones((2, stop - start))
    for i in range(start, stop):
        design[1, i - start] = x[i]
    block = covariance[start:stop, start:stop].copy()
    return misfit_test(block, ridge[start:stop], design, y[start:stop])


@kernel
def _fit(logs: Floats, scales: Ints, model: Floats, n: int, stretch: int) -> tuple:
    size = len(scales)
    last_start = _SHIFT
    while scales[last_start + 1] <= n / 12:
        last_start += 1
    x, y, unit = np.empty(size), np.empty(size), np.ones(size)
    for i in range(size):  # Coarsest first, so that every candidate range is a prefix.
        x[i] = 2 * math.log(scales[size - 1 - i])
    fits = np.empty((last_start + 1, 4))
    weights = np.empty(last_start + 1)
    d = (logs[size // 2 + 1] - logs[_SHIFT]) / (x[size - 2 - size // 2] - x[size - 1 - _SHIFT])
    for _ in range(2):  # The covariance depends on d.
        offsets, covariance, ridge = moments_at(model, scales, n, d)
        for i in range(size):
            y[i] = logs[size - 1 - i] - offsets[i]
        factor = ridged_factor(covariance, ridge)
        ones, white_x, white_y = whiten(factor, unit), whiten(factor, x), whiten(factor, y)
        best, likeliest = np.inf, 0
        for start in range(last_start + 1):
            kept = size - start
            fits[start, 0], fits[start, 1], fits[start, 2], fits[start, 3] = line_fit(
                ones[:kept], white_x[:kept], white_y[:kept]
            )
            weights[start] = fits[start, 3] + _PRICE_PER_SCALE * start
            if weights[start] < best:
                best, likeliest = weights[start], start
        total = d = second_moment = 0.0
        for start in range(last_start + 1):
            weight = math.exp((best - weights[start]) / 2)
            used = min(start + _SHIFT, last_start)
            total += weight
            d += weight * fits[used, 1]
            second_moment += weight * (fits[used, 2] + fits[used, 1] ** 2)
        d /= total
    # Once fine scales are seen to bend, a bias about as large as the error remains above them.
    bent = 1 - math.exp((best - fits[0, 3]) / 10)
    stderr = math.sqrt((second_moment / total - d * d) * (0.85 + bent))

    first = min(likeliest + _SHIFT, last_start)
    kept, beyond = size - first, 0
    while scales[size - 1 - beyond] > stretch * scales[first]:
        beyond += 1
    statistic, dof = stretch_test(covariance, ridge, x, y, beyond, kept)
    checked = kept
    while scales[size - checked] > _BREAK_FROM:
        checked += 1
    bend = _largest_bend(factor, ones[:checked], white_x[:checked], white_y[:checked], x)
    level = fits[first, 0] + (fits[first, 1] - d) * x[kept - 2]
    fitted = np.empty(kept)
    for i in range(kept):
        fitted[kept - 1 - i] = level + d * x[i] + offsets[i]
    return d, stderr, statistic, dof, bend, first, fitted


def infer_wavelet(
    variogram: Floats, scales: Ints, model: Floats, moments: int, n: int, diagnosis: Diagnosis
) -> Estimate:
    logs = log_variogram(variogram)
    d, stderr, statistic, dof, bend, first, fitted = _fit(logs, scales, model, n, stretch_length(n))
    # Two vanishing moments hide a straight line; one also stops working at d = 5/4.
    faults, highest = (
        (diagnosis.faults - {"trend"}, 1.5) if moments > 1 else (diagnosis.faults, 1.25)
    )
    return Estimate(
        d=d,
        stderr=stderr,
        n=n,
        method="wavelet",
        statistic=statistic,
        dof=dof,
        p_value=float(chdtrc(dof, statistic)),
        warnings=warning_codes(faults, d, scaling_break=bend > _BREAK_Z, served=(-0.48, highest)),
        period=diagnosis.period,
        scales=tuple(scales[first:].tolist()),
        observed=tuple(logs[first:].tolist()),
        fitted=tuple(fitted.tolist()),
    )
