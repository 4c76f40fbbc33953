"""The adaptive increment-ratio estimator and its chi-square test (Bardet and Dola 2012).

The ratios are averaged first and inverted once. That is the paper's estimator to first order,
and stays well behaved when a single ratio falls outside the range of Lambda_0.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy.special import chdtrc

from streamlrd._jit import helper, inlined, kernel
from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, Draft, warning_codes
from streamlrd.inference.ratio.model import (
    MULTIPLES,
    correlation,
    fill_covariance,
    gamma_table,
    invert,
    ratio_curve,
)
from streamlrd.inference.regression import dot, factorise, line_fit, whiten
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.wavelet.published import shifted_scale

SHORTEST = 128
_BASE_WINDOWS = np.sort(np.outer([3, 4], 2 ** np.arange(24)).ravel())
_LOG_MULTIPLES = np.log(np.arange(1.0, MULTIPLES + 1))
_D, _VARIANCE, _MISFIT, _TILT, _TILT_VARIANCE = range(5)
_FEWEST_TERMS = 16
_SHORT_MEMORY_ODDS = 0.008
_LEAST_WINDOW = 8  # Smaller ones inform the choice and the error, but short memory biases them.


def multiples(n: int) -> int:
    """The paper's p."""
    return min(int(1.5 * math.log(n)), MULTIPLES)


def _base_windows(n: int, p: int) -> Ints:
    return _BASE_WINDOWS[
        : max(np.searchsorted(_BASE_WINDOWS, min(n / (6 * p), max(n**0.5 / 4, 12)), "right"), 1)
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


@helper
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
        arfima_share = math.gamma(1 + d) / math.gamma(-d) / (1.4 * m) ** (2 * d + 1)
        squares += total * (arfima_share * seen / steepness) ** 2
    return squares / total


@helper
def _fit_base(
    ratios: Floats, counts: Floats, columns: Ints, m: int, pilot: float,
    curve: Floats, table: Floats, work: Floats, fit: Floats,
) -> None:  # fmt: skip
    """PGLS on the windows m, 2m, ..., into `fit`. NaN if a window has too few terms."""
    size = len(columns)
    ones, logs, points, terms = work[size], work[size + 1], work[size + 2], work[size + 3]
    for j in range(size):
        ones[j], logs[j], terms[j] = 1.0, _LOG_MULTIPLES[j], counts[columns[j]]
        points[j] = ratios[columns[j]] if terms[j] >= _FEWEST_TERMS else np.nan
    fill_covariance(table, pilot, m, terms, work)
    factorise(work, size)
    for row in range(size, size + 3):
        whiten(work, work[row])
    _, tilt, tilt_variance, misfit = line_fit(ones, logs, points, size)
    information = dot(ones, ones)
    fit[_D], slope = invert(curve, dot(ones, points) / information)
    fit[_VARIANCE], fit[_MISFIT] = 1 / (information * slope**2), misfit + tilt**2 / tilt_variance
    fit[_TILT], fit[_TILT_VARIANCE] = tilt / slope, tilt_variance / slope**2


@inlined
def _fit(
    ratios: Floats, counts: Floats, bases: Ints, columns: Ints, shifted: Ints,
    curve: Floats, table: Floats, points: Floats,
) -> tuple[float, float, float, float]:  # fmt: skip
    """d, its error, the statistic and the base window. `points` gets d at each multiple of that."""
    size = columns.shape[1]
    fits, work = np.empty((len(bases), 5)), np.empty((size + 4, size))
    least, best = np.inf, -1
    for row in range(len(bases)):
        pilot = invert(curve, (ratios[columns[row, 0]] + ratios[columns[row, 1]]) / 2)[0]
        _fit_base(ratios, counts, columns[row], bases[row], pilot, curve, table, work, fits[row])
        if fits[row, _MISFIT] * bases[row] < least:  # Q of eq. 3.1 has no factor N/m.
            least, best = fits[row, _MISFIT] * bases[row], row
    if best < 0:
        return np.nan, np.nan, np.nan, 0.0
    row = best if math.isnan(fits[shifted[best], _MISFIT]) else shifted[best]
    m, fit = bases[row], fits[row]
    _fit_base(ratios, counts, columns[row], m, fit[_D], curve, table, work, fit)
    d, variance, tilt, tilt_variance = fit[_D], fit[_VARIANCE], fit[_TILT], fit[_TILT_VARIANCE]
    # The longest windows have heavier tails than Gamma allows for.
    statistic = fit[_MISFIT] / (1 + size * m / (4 * counts[columns[row, 0]]))
    for j in range(size):
        points[j] = invert(curve, ratios[columns[row, j]])[0]
    # A misfit or a tilt at the finest windows is evidence of short memory. A gross misfit also
    # means that more than a constant is at work, so the tilt says less about the bias.
    misfit = fits[0, _MISFIT] if fits[0, _MISFIT] > 2 * size else 2.0 * size
    evidence = max(misfit - 2 * size, fits[0, _TILT] ** 2 / fits[0, _TILT_VARIANCE] - 2.5)
    odds = _SHORT_MEMORY_ODDS * math.exp(min(evidence, 20.0))
    bias = _squared_bias(d, tilt, tilt_variance * (misfit / (2 * size)) ** 2, odds, m)
    variance *= 0.89 + 4 * max(d - 1.2, 0.0)  # The central limit fails at d = 5/4.
    return d, math.sqrt(variance + bias), statistic, float(m)


@kernel
def _fit_each(
    measured: Floats, bases: Ints, columns: Ints, shifted: Ints, curve: Floats, table: Floats
) -> Floats:
    """For each sample, the figures of `_fit` and then its points."""
    found = np.empty((len(measured), 4 + columns.shape[1]))
    for k in range(len(measured)):
        found[k, 0], found[k, 1], found[k, 2], found[k, 3] = _fit(
            measured[k, 0], measured[k, 1], bases, columns, shifted, curve, table, found[k, 4:]
        )
    return found


@kernel
def _fit_single(
    ratio: float, counts: Floats, m: int, curve: Floats, table: Floats
) -> tuple[float, float]:
    d, slope = invert(curve, ratio)
    variance = np.empty((1, 1))
    fill_covariance(table, d, m, counts, variance)
    return d, math.sqrt(variance[0, 0]) / slope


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


def infer_ratios(measured: Floats, n: int, p: int, capacity: tuple[int, int]) -> list[Draft]:
    """`measured` has each sample's ratios and counts, at the windows `ratio_windows(*capacity)`."""
    found = _fit_each(measured, *_candidates(n, p, capacity), ratio_curve(), gamma_table())
    return [
        partial(_estimate, d, stderr, statistic, int(m), points, n)
        for d, stderr, statistic, m, *points in found.tolist()
    ]


def infer_single_ratio(
    ratios: Floats, counts: Floats, m: int, n: int, diagnosis: Diagnosis
) -> Estimate:
    """The estimator of Surgailis, Teyssière and Vaičiulis, on one window."""
    d, stderr = _fit_single(ratios[0], counts, m, ratio_curve(), gamma_table())
    return _estimate(
        d, stderr if counts[0] >= _FEWEST_TERMS else math.nan, None, m, [d], n, diagnosis
    )
