"""The two periodogram estimators that the papers compare against."""

import math

import numpy as np
from scipy.special import digamma, polygamma

from streamlrd._types import Floats
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, warning_codes
from streamlrd.inference.result import Estimate, NoEstimateError

SHORTEST = 64
_SERVED = (-0.42, 0.95)  # Beyond these, leakage masks the slope of an untapered periodogram.
_POOLED = 4
_POINTS_SHOWN = 60


def _periodogram(values: Floats) -> tuple[Floats, Floats]:
    n = len(values)
    power = np.abs(np.fft.rfft(values - values[0])[1:]) ** 2 / (2 * np.pi * n)
    return 2 * np.pi * np.arange(1, len(power) + 1) / n, power


def _estimate(
    method: str, d: float, stderr: float, n: int, diagnosis: Diagnosis,
    frequencies: Floats, power: Floats, fitted: Floats,
) -> Estimate:  # fmt: skip
    starts = np.unique(np.geomspace(1, len(power), _POINTS_SHOWN).astype(int)) - 1
    sizes = np.diff(starts, append=len(power))
    centres, observed, fit = (
        (np.add.reduceat(values, starts) / sizes)[::-1] for values in (frequencies, power, fitted)
    )
    broken = diagnosis.breaks_with(d, stderr)
    return Estimate(
        d=d,
        stderr=stderr,
        n=n,
        method=method,
        warnings=warning_codes(diagnosis.faults, d, scaling_break=broken, served=_SERVED),
        period=diagnosis.period,
        scales=tuple((2 * np.pi / centres).tolist()),
        observed=tuple(np.log(np.maximum(observed, 1e-300)).tolist()),
        fitted=tuple(np.log(fit).tolist()),
    )


def infer_local_whittle(values: Floats, bandwidth: int, diagnosis: Diagnosis) -> Estimate:
    """Robinson's untapered estimator on the first `bandwidth` Fourier frequencies."""
    frequencies, power = (column[:bandwidth] for column in _periodogram(values))
    if not power.any():
        raise NoEstimateError("the series is constant at the scales within the bandwidth")
    x = np.log(frequencies) - np.log(frequencies).mean()
    low, high = -1.0, 2.2
    while high - low > 1e-11:  # The objective is convex, so bisect on its derivative.
        d = (low + high) / 2
        weighted = power * np.exp(2 * d * x)
        low, high = (low, d) if weighted @ x > 0 else (d, high)
    stderr, fitted = 1 / (2 * math.sqrt(x @ x)), weighted.mean() * np.exp(-2 * d * x)
    return _estimate("local_whittle", d, stderr, len(values), diagnosis, frequencies, power, fitted)


def highest_fexp_order(n: int) -> int:
    return min(round(n ** (1 / 3)) + 2, n // (4 * _POOLED), 40)


def infer_fexp(values: Floats, order: int | None, diagnosis: Diagnosis) -> Estimate:
    """Regression of the pooled log periodogram on d and cosines, as by Moulines and Soulier.

    Unless it is given, the number of cosines minimises Mallows' criterion. The error then
    includes the spread of d over the orders that the criterion cannot tell apart.
    """
    frequencies, power = (
        column[: len(column) // _POOLED * _POOLED].reshape(-1, _POOLED)
        for column in _periodogram(values)
    )
    slope = -2 * np.log(2 * np.sin(frequencies / 2)).mean(axis=1)
    centres, pooled = frequencies.mean(axis=1), power.mean(axis=1)
    if not pooled.all():
        raise NoEstimateError("the series is a pure cycle, or constant at some scales")
    most = highest_fexp_order(len(values)) if order is None else order
    design = np.column_stack([slope, np.cos(np.outer(centres, np.arange(most + 1)))])
    logs, noise = np.log(pooled) + math.log(_POOLED) - digamma(_POOLED), polygamma(1, _POOLED)
    # One triangular factor serves every order, since the models are nested.
    inverse = np.linalg.inv(np.linalg.cholesky(design.T @ design))
    loadings = inverse @ (design.T @ logs)
    by_order = np.cumsum(inverse[:, 0] * loadings)[1:]
    variances = noise * np.cumsum(inverse[:, 0] ** 2)[1:]
    criterion = np.cumsum(np.concatenate([[0.0], 2 - loadings[2:] ** 2 / noise]))
    chosen = int(criterion.argmin()) if order is None else order
    weights = (
        np.exp((criterion.min() - criterion) / 2) if order is None else np.eye(most + 1)[order]
    )
    d = float(by_order[chosen])
    stderr = math.sqrt(np.average(variances + (by_order - d) ** 2, weights=weights))
    fitted = np.exp(design @ (loadings[: chosen + 2] @ inverse[: chosen + 2]))
    return _estimate("fexp", d, stderr, len(values), diagnosis, centres, pooled, fitted)
