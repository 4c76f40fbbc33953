"""The methods "wavelet", in its default and its exact form, and "wavelet_ols"."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import stdtr

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fit, Fits, fit_each, gathered
from streamlrd.core.inputs import flag, whole_number
from streamlrd.core.lines import fit_line, fit_lines, whiten
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import BLOCK, Batch
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.wavelet import adaptive
from streamlrd.wavelet.adaptive import (
    Centred,
    centre,
    fit_variograms,
    scale_set,
    stretch_length,
    stretch_test,
    variogram_model,
    widened_test,
)
from streamlrd.wavelet.variogram import (
    FINEST_SCALE,
    SCALES_PER_OCTAVE,
    scale_grid,
    thinned_strides,
    variogram_of,
)

# The wavelet estimators with the published choice of scale, on the multiples of one scale.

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
        points=lambda: gathered(fit.points for fit in fits),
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


_BLOCKS, _LAG = 16, 4  # Student's test then has 14 dof, and a slope over two octaves.
_SHORTEST = 2 * _LAG + _BLOCKS * BLOCK


def halves_p_value(batch: Batch) -> Floats:
    """Student's test on each block's log ratio of second differences, at lags 4 and 1.

    The blocks give their own variance, so tails, volatility and short memory do not upset it.
    """
    samples = batch.samples
    if samples.n < _SHORTEST:
        return np.ones(len(samples))
    values = samples.values
    bends = values[2 * _LAG :] - 2 * values[_LAG:-_LAG] + values[: -2 * _LAG]
    coarse = samples.block_sums(bends * bends, BLOCK)
    edges = np.arange(_BLOCKS + 1) * coarse.shape[1] // _BLOCKS
    both = (
        np.add.reduceat(e[:, : edges[-1]], edges[:-1], axis=1) for e in (coarse, batch.energies)
    )
    logs = np.log(np.divide(*both), order="C").reshape(len(samples), 2, -1)
    means = logs.mean(axis=2)
    gaps = (logs - means[..., None]).reshape(len(samples), -1)
    spread = np.vecdot(gaps, gaps) / (_BLOCKS - 2)
    t = np.abs(means[:, 0] - means[:, 1]) / np.sqrt(4 * spread / _BLOCKS)
    return np.fmin(2 * stdtr(_BLOCKS - 2, -t), 1.0)


def _scales_within(low: float, high: float, n: int, moments: int) -> Ints:
    low, high = max(math.ceil(low), FINEST_SCALE[moments]), min(math.floor(high), n // 4)
    if high < max(1.5 * low, low + 3):
        raise NoEstimateError(
            f"scales must span a factor of 1.5 between {FINEST_SCALE[moments]} and {n // 4}, "
            f"which are the wavelet's finest and coarsest for {n} values"
        )
    count = max(round(SCALES_PER_OCTAVE * math.log2(high / low)) + 1, 4)
    return np.unique(np.geomspace(low, high, count).round().astype(np.int64))


def fit_over(batch: Batch, method: str, moments: int, bounds: tuple[float, float]) -> Fits:
    scales = _scales_within(*bounds, batch.n, moments)
    strides = thinned_strides(scales) if method == "wavelet" else scales

    def fit(values: Floats) -> Fit:
        logs = log_variogram(variogram_of(values[None], scales, strides, moments)[0])
        pilot = float(fit_line(2 * np.log(scales), logs, 1 / scales).slope)
        if method == "wavelet":
            return fit_by_gls(logs, scales, len(values), moments, pilot, len(scales))
        return fit_by_ols(logs, scales, len(values), moments, pilot)

    fits = fit_each(
        method,
        fit,
        batch.windows,
        batch.reasons,
        sees_trend=moments < 2,
        reach=adaptive.REACH,
    )
    refit = partial(fit_over, method=method, moments=moments, bounds=bounds)
    return batch.widened(fits._replace(is_ranged=True, refit=refit))


LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


def scales_and_strides(n: int, moments: int, exact: bool) -> tuple[Ints, Ints]:
    if flag("exact", exact) and n > LONGEST_EXACT:
        raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {n}")
    scales = scale_grid(n, moments, exact)
    return scales, np.ones_like(scales) if exact else thinned_strides(scales)


@np.errstate(all="ignore")
def fit_measured(variograms: Floats, batch: Batch, moments: int, exact: bool) -> Fits:
    grid = scale_set(batch.n, moments, batch.longest)
    if not exact:
        fits, bends = fit_variograms(variograms, grid)
        fits, bends = batch.widened(fits), bends / np.sqrt(batch.clustering)
        assert fits.test
        test = widened_test(fits.test, bends, halves_p_value(batch))
        refit = partial(fit, moments=moments)
        return fits._replace(test=test, broken=bends > adaptive.BREAK_Z, refit=refit)
    thinned, _ = fit_variograms(variograms[:, grid.scales[::-1] - grid.scales[-1]], grid)
    return batch.widened(fit_exactly(variograms, batch.n, moments, thinned))


def fit(
    batch: Batch,
    moments: int = 2,
    exact: bool = False,
    scales: tuple[float, float] | None = None,
) -> Fits:
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        if exact:
            raise ValueError("exact=True chooses its own scales: give one or the other")
        return fit_over(batch, "wavelet", moments, scales)
    variograms = variogram_of(batch.windows, *scales_and_strides(batch.n, moments, exact), moments)
    return fit_measured(variograms, batch, moments, exact)


def fit_ols(batch: Batch, moments: int = 2, scales: tuple[float, float] | None = None) -> Fits:
    """The estimator of Bibi's thesis: OLS on the variogram of non-overlapping coefficients."""
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        return fit_over(batch, "wavelet_ols", moments, scales)
    one, traits = partial(fit_adaptive_ols, moments=moments), {"sees_trend": moments < 2}
    return fit_each(
        "wavelet_ols", one, batch.windows, batch.reasons, reach=adaptive.REACH, **traits
    )
