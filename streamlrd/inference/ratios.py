"""The adaptive increment-ratio estimator and its chi-square test (Bardet and Dola 2012).

The ratios are averaged first and inverted once. That is the paper's estimator to first order,
and stays well behaved when a single ratio falls outside the range of Lambda_0.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from streamlrd._jit import kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics import Diagnosis, warning_codes
from streamlrd.inference.gls import dot, factorise, line_fit, sweep, whiten
from streamlrd.inference.ratio_model import (
    MULTIPLES,
    correlation,
    gamma_table,
    invert,
    ratio_covariance,
    ratio_curve,
)
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.wavelet_published import shifted_scale

SHORTEST = 128
_BASE_WINDOWS = np.sort(np.outer([3, 4], 2 ** np.arange(24)).ravel())
_FEWEST_TERMS = 16
_SHORT_MEMORY_ODDS = 0.008
_LEAST_WINDOW = 8  # Smaller ones inform the choice and the error, but short memory biases them.


def multiples(n: int) -> int:
    """The paper's p."""
    return min(int(1.5 * math.log(n)), MULTIPLES)


def _base_windows(n: int, p: int) -> Ints:
    return _BASE_WINDOWS[
        : max(np.searchsorted(_BASE_WINDOWS, min(n / (6 * p), n**0.5 / 2), "right"), 1)
    ]


@lru_cache(maxsize=64)
def ratio_windows(n: int, p: int) -> Ints:
    """Every window that a sample of up to n values needs."""
    bases = _base_windows(
        n, max(p - 1, 1)
    )  # A shorter sample, with a smaller p, may reach further.
    return np.unique(np.outer(bases, np.arange(1, p + 1)))


@lru_cache(maxsize=64)
def _candidates(n: int, p: int, capacity: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """The base windows, the columns of their multiples, and where the paper's shift takes each."""
    bases = _base_windows(n, p)
    columns = np.searchsorted(ratio_windows(*capacity), np.outer(bases, np.arange(1, p + 1)))
    targets = np.log([max(shifted_scale(m, n, p), _LEAST_WINDOW) for m in bases])
    return bases, columns, np.abs(np.log(bases) - targets[:, None]).argmin(axis=1)


@kernel
def _squared_bias(d: float, tilt: float, tilt_variance: float, odds: float, m: int) -> float:
    """The expected squared bias from short memory, given the tilt of d across the windows.

    Short memory adds a constant to the variance of a sum of m values. If that is a share s of
    the variance, rho + 2/3 shrinks by 1 - s, and then grows with log m at the rate (2d + 1) s.
    So every true d implies a share and a tilt, and the observed tilt weights them.
    """
    seen = correlation(d) + 2 / 3
    steepness = (correlation(d + 1e-4) + 2 / 3 - seen) / 1e-4
    total, squares = math.exp(-(tilt**2) / (2 * tilt_variance)) + 1e-300, 0.0
    for k in range(-20, 41):
        bias, width = k * abs(k) / 1600, abs(k) / 800
        if k == 0 or not -0.5 < d + bias < 1.5:
            continue
        share = 1 - seen / (correlation(d + bias) + 2 / 3)
        implied = (2 * (d + bias) + 1) * share * seen / steepness
        prior = odds * width * steepness / (seen * max(abs(share), 0.1))
        weight = prior * math.exp(-((tilt - implied) ** 2) / (2 * tilt_variance))
        total += weight
        squares += weight * bias**2
    if d < 0:  # Plain ARFIMA has such a constant too, which fades too slowly to show as a tilt.
        arfima_share = math.gamma(1 + d) / math.gamma(-d) / (2 * m) ** (2 * d + 1)
        squares += total * (arfima_share * seen / steepness) ** 2
    return squares / total


@kernel
def _fit_base(
    ratios: Floats, counts: Floats, m: int, pilot: float, curve: Floats, table: Floats
) -> tuple:
    """PGLS on the windows m, 2m, ...: d, its variance, the statistic, and the tilt."""
    size = len(ratios)
    factor = ratio_covariance(table, pilot, m, counts)
    factorise(factor, size)
    logs = np.empty(size)
    for j in range(size):
        logs[j] = math.log(j + 1)
    ones, residuals = whiten(factor, np.ones(size)), whiten(factor, ratios)
    _, tilt, tilt_variance, _ = line_fit(ones, whiten(factor, logs), residuals)
    d, slope = invert(curve, sweep(residuals, ones))
    variance = 1 / (dot(ones, ones) * slope**2)
    return d, variance, dot(residuals, residuals), tilt / slope, tilt_variance / slope**2


@kernel
def _fit(
    ratios: Floats,
    counts: Floats,
    bases: Ints,
    columns: Ints,
    shifted: Ints,
    curve: Floats,
    table: Floats,
) -> tuple:
    size = columns.shape[1]
    fits, points, terms = np.empty((len(bases), 5)), np.empty(size), np.empty(size)
    least, best = np.inf, -1
    for row in range(len(bases)):
        fewest = np.inf
        for j in range(size):
            points[j], terms[j] = ratios[columns[row, j]], counts[columns[row, j]]
            fewest = min(fewest, terms[j])
        pilot = invert(curve, (points[0] + points[1]) / 2)[0]
        fits[row, 0], fits[row, 1], fits[row, 2], fits[row, 3], fits[row, 4] = _fit_base(
            points, terms, bases[row], pilot, curve, table
        )
        if fewest < _FEWEST_TERMS:
            fits[row, 2] = np.nan
        if fits[row, 2] * bases[row] < least:  # Q of eq. 3.1 has no factor N/m.
            least, best = fits[row, 2] * bases[row], row
    if best < 0:
        return np.nan, np.nan, np.nan, 0, points
    row = best if math.isnan(fits[shifted[best], 2]) else shifted[best]
    for j in range(size):
        points[j], terms[j] = ratios[columns[row, j]], counts[columns[row, j]]
    m = bases[row]
    d, variance, statistic, tilt, tilt_variance = _fit_base(
        points, terms, m, fits[row, 0], curve, table
    )
    statistic /= 1 + size * m / (
        2 * terms[0]
    )  # The longest windows have heavier tails than Gamma's.
    for j in range(size):
        points[j] = invert(curve, points[j])[0]
    # A misfit or a tilt at the finest windows is evidence of short memory. A gross misfit also
    # means that more than a constant is at work, so the tilt says less about the bias.
    misfit = fits[0, 2] if fits[0, 2] > 2 * size else 2.0 * size
    evidence = max(misfit - 2 * size, fits[0, 3] ** 2 / fits[0, 4] - 2.5)
    odds = _SHORT_MEMORY_ODDS * math.exp(min(evidence, 20.0))
    bias = _squared_bias(d, tilt, tilt_variance * (misfit / (2 * size)) ** 2, odds, m)
    variance *= 0.92 + 4 * max(d - 1.2, 0.0)  # The central limit fails at d = 5/4.
    return d, math.sqrt(variance + bias), statistic, m, points


def _estimate(
    d: float,
    stderr: float,
    statistic: float | None,
    m: int,
    points: list[float],
    n: int,
    diagnosis: Diagnosis,
) -> Estimate:
    if not math.isfinite(d + stderr):
        raise NoEstimateError("the series is almost constant: too few increment ratios exist")
    dof = len(points) - 1
    return Estimate(
        d=d,
        stderr=stderr,
        n=n,
        method="ir",
        statistic=statistic,
        dof=dof or None,
        p_value=None if statistic is None else float(chdtrc(dof, statistic)),
        warnings=warning_codes(diagnosis.faults, d, scaling_break=diagnosis.breaks_with(d, stderr)),
        period=diagnosis.period,
        scales=tuple(range(m, m * len(points) + 1, m or 1)),
        observed=tuple(points),
        fitted=(d,) * len(points),
    )


def infer_ratios(
    ratios: Floats, counts: Floats, n: int, p: int, capacity: tuple[int, int], diagnosis: Diagnosis
) -> Estimate:
    """`ratios` and `counts` are at the windows `ratio_windows(*capacity)`."""
    d, stderr, statistic, m, points = _fit(
        ratios, counts, *_candidates(n, p, capacity), ratio_curve(), gamma_table()
    )
    return _estimate(d, stderr, statistic, m, points.tolist(), n, diagnosis)


def infer_single_ratio(
    ratios: Floats, counts: Floats, m: int, n: int, diagnosis: Diagnosis
) -> Estimate:
    """The estimator of Surgailis, Teyssière and Vaičiulis, on one window."""
    d, slope = invert(ratio_curve(), ratios[0]) if counts[0] >= _FEWEST_TERMS else (math.nan, 1.0)
    stderr = math.sqrt(ratio_covariance(gamma_table(), d, m, counts)[0, 0]) / slope if d == d else d
    return _estimate(d, stderr, None, m, [d], n, diagnosis)
