"""The wavelet estimators with the published choice of scale, on the multiples of one scale."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from streamlrd._types import Floats, Ints
from streamlrd.accumulators.variogram import FINEST_SCALE
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, warning_codes
from streamlrd.inference.regression import fit_line, line_test, whitened_line
from streamlrd.inference.result import Estimate
from streamlrd.inference.wavelet.adaptive import log_variogram, stretch_length
from streamlrd.inference.wavelet.model import centre, variogram_model

Variogram = Callable[[Ints], Floats]


def shifted_scale(scale: float, n: int, points: int) -> float:
    """From the best-fitting scale to the slightly coarser one at which the bias is negligible."""
    log_n = math.log(n)
    alpha = math.log(scale) / log_n
    return float(n ** (alpha + 6 * alpha / ((points - 2) * (1 - alpha)) * math.log(log_n) / log_n))


def _choose_scale(
    variogram: Variogram, n: int, moments: int, step: float, most: float
) -> tuple[int, float]:
    """Step 1: the shifted scale of the straightest stretch, and the stretch's OLS estimate."""
    finest, multiples = max(FINEST_SCALE[moments], 5), np.arange(1, stretch_length(n) + 1)
    coarsest = int(min(n // (4 * len(multiples)), most))
    grid = np.exp(step * np.arange(math.log(n) / step)).astype(np.int64)
    candidates = np.unique(np.clip(grid, finest, coarsest))
    logs = np.array([log_variogram(variogram(a * multiples)) for a in candidates])
    (slopes, _), squares, *_ = np.polyfit(2 * np.log(multiples), logs.T, 1, full=True)
    best = squares.argmin()
    return min(int(shifted_scale(candidates[best], n, len(multiples))), coarsest), slopes[best]


def infer_exact(variogram: Variogram, n: int, moments: int, thinned: Estimate) -> Estimate:
    """Bardet and Bibi's two steps. The thinned estimate supplies the error of choosing a scale."""
    scale, pilot = _choose_scale(variogram, n, moments, 0.1, n)
    stretch = stretch_length(n)
    scales = scale * np.arange(1, max(int(n / (scale * math.log(n))), stretch) + 1)
    logs = log_variogram(variogram(scales))
    model = variogram_model(tuple(scales.tolist()), moments)
    x, (y, covariance, ridge) = 2 * np.log(scales[::-1]), centre(logs, model, scales, n, pilot)
    level, d, variance, _ = fit_line(whitened_line(covariance, ridge, x, y, 0, len(x))[1])
    tested = whitened_line(covariance, ridge, x, y, len(x) - stretch, len(x))
    statistic, dof = line_test(*tested, ridge[-stretch:])
    faults = frozenset(thinned.warnings) - {"nonstationary", "at_bound"}
    return replace(
        thinned,
        d=d,
        stderr=math.sqrt(max(variance, thinned.stderr**2 + (d - thinned.d) ** 2)),
        statistic=statistic,
        dof=dof,
        p_value=float(chdtrc(dof, statistic)),
        warnings=warning_codes(faults, d, scaling_break=False),
        scales=tuple(scales.tolist()),
        observed=tuple(logs.tolist()),
        fitted=tuple((logs - (y - level - d * x)[::-1]).tolist()),
    )


def infer_ols(variogram: Variogram, n: int, moments: int, diagnosis: Diagnosis) -> Estimate:
    """The estimator of Bibi's thesis: OLS on the variogram of non-overlapping coefficients."""
    scale, pilot = _choose_scale(variogram, n, moments, 0.5, math.sqrt(n))
    scales = scale * np.arange(1, stretch_length(n) + 1)
    x, logs = 2 * np.log(scales), log_variogram(variogram(scales))
    d, level = np.polyfit(x, logs, 1).tolist()
    model = variogram_model(tuple(scales.tolist()), moments)
    covariance = centre(logs, model, scales, n, pilot)[1][::-1, ::-1]
    np.fill_diagonal(covariance, 2 / (n // scales - 1))
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    # The fit leaves in the bias of the logarithm, as the thesis does; the error includes it.
    stderr = math.sqrt(weights @ covariance @ weights + (weights @ np.diag(covariance) / 2) ** 2)
    faults = diagnosis.faults - {"trend"} if moments > 1 else diagnosis.faults
    return Estimate(
        d=d,
        stderr=stderr,
        n=n,
        method="wavelet_ols",
        warnings=warning_codes(faults, d, scaling_break=diagnosis.breaks_with(d, stderr)),
        period=diagnosis.period,
        scales=tuple(scales.tolist()),
        observed=tuple(logs.tolist()),
        fitted=tuple((level + d * x).tolist()),
    )
