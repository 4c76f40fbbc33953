"""The wavelet estimators with the published choice of scale, on the multiples of one scale."""

import math
from collections.abc import Callable

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fit, Fits, gathered
from streamlrd.core.lines import fit_line, fit_lines, whiten
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.wavelet.adaptive import (
    Centred,
    centre,
    stretch_length,
    stretch_test,
    variogram_model,
)
from streamlrd.wavelet.variogram import FINEST_SCALE, variogram_of

Variogram = Callable[[Ints], Floats]


def log_variogram(variogram: Floats) -> Floats:
    if not variogram.min() > 0:
        raise NoEstimateError(FLAT_SCALE)
    return np.log(variogram)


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
    lines = fit_line(2 * np.log(multiples), logs - logs[:, :1])
    best = lines.misfit.argmin()
    shifted = shifted_scale(candidates[best], n, len(multiples))
    return min(int(shifted), coarsest), lines.slope[best]


def _centred(logs: Floats, scales: Ints, n: int, moments: int, pilot: float) -> Centred:
    model = variogram_model(tuple(scales.tolist()), moments)
    return centre(logs[None], model, scales, n, np.array([pilot]))


def fit_by_gls(logs: Floats, scales: Ints, n: int, moments: int, pilot: float, tested: int) -> Fit:
    """PGLS with our centring and ridge, and the test on the first `tested` scales."""
    x, centred = 2 * np.log(scales), _centred(logs - logs[0], scales, n, moments, pilot)
    (y,), first = centred.y, np.array([tested])
    line = fit_lines(whiten(centred.with_ridge(), np.array([[np.ones(len(x)), x, y]])))
    (statistic,), (dof,) = stretch_test(centred, x, first, first, tested)
    points = scales, logs, logs - (y - line.level - line.slope * x)
    return Fit(line.slope[0], math.sqrt(line.variance[0]), points, (statistic, dof))


def _two_steps(variogram: Variogram, n: int, moments: int) -> Fit:
    """Bardet and Bibi's estimate and test."""
    (scale, pilot), stretch = _choose_scale(variogram, n, moments, 0.1, n), stretch_length(n)
    scales = scale * np.arange(1, max(int(n / (scale * math.log(n))), stretch) + 1)
    return fit_by_gls(log_variogram(variogram(scales)), scales, n, moments, pilot, stretch)


def fit_exactly(variograms: Floats, n: int, moments: int, thinned: Fits) -> Fits:
    """`variograms` has every scale. The thinned fits supply the error of choosing among them."""
    fits = [
        _two_steps(lambda scales, row=row: row[scales - FINEST_SCALE[moments]], n, moments)  # type: ignore[misc]
        if math.isfinite(d) and row[: n // 4 - FINEST_SCALE[moments] + 1].min() > 0
        else Fit(math.nan, math.nan, ((), (), ()))
        for row, d in zip(variograms, thinned.d, strict=True)
    ]
    statistic, dof = zip(*(fit.test or (math.nan, 1) for fit in fits), strict=True)
    d, stderr = np.array([fit[:2] for fit in fits]).T
    return thinned._replace(
        d=d,
        stderr=np.maximum(stderr, np.hypot(thinned.stderr, d - thinned.d)),
        points=gathered(fit.points for fit in fits),
        test=(np.array(statistic), np.array(dof)),
        served=(-0.46, 1.48),
    )


def fit_adaptive_ols(values: Floats, moments: int) -> Fit:
    def variogram(scales: Ints) -> Floats:
        return variogram_of(values[None], scales, scales, moments)[0]

    n = len(values)
    scale, pilot = _choose_scale(variogram, n, moments, 0.5, math.sqrt(n))
    scales = scale * np.arange(1, stretch_length(n) + 1)
    return fit_by_ols(log_variogram(variogram(scales)), scales, n, moments, pilot)


def fit_by_ols(logs: Floats, scales: Ints, n: int, moments: int, pilot: float) -> Fit:
    x = 2 * np.log(scales)
    line = fit_line(x, logs)
    (covariance,) = _centred(logs, scales, n, moments, pilot).covariance
    np.fill_diagonal(covariance, 2 / (n // scales - 1))
    weights = (x - x.mean()) * line.variance
    # The fit leaves in the bias of the logarithm, as the thesis does; the error includes it.
    stderr = math.sqrt(weights @ covariance @ weights + (weights @ np.diag(covariance) / 2) ** 2)
    return Fit(float(line.slope), stderr, (scales, logs, line.level + line.slope * x))
