"""The methods "wavelet", in its default and its exact form, and "wavelet_ols"."""

import math
from functools import partial

import numpy as np
from scipy.special import stdtr

from streamlrd.analysis.diagnosis import BLOCK, Diagnosis
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.checks import flag, whole_number
from streamlrd.core.fits import Fit, fit_each
from streamlrd.core.lines import fit_line
from streamlrd.core.result import NoEstimateError, Outcome
from streamlrd.wavelet import adaptive
from streamlrd.wavelet.adaptive import fit_variograms, scale_set, widened_test
from streamlrd.wavelet.published import (
    fit_adaptive_ols,
    fit_by_gls,
    fit_by_ols,
    fit_exactly,
    log_variogram,
)
from streamlrd.wavelet.variogram import (
    FINEST_SCALE,
    SCALES_PER_OCTAVE,
    scale_grid,
    thinned_strides,
    variogram_of,
)

_BLOCKS, _LAG = 16, 4
_SHORTEST = 2 * _LAG + _BLOCKS * BLOCK


def halves_p_value(diagnosis: Diagnosis) -> Floats:
    """Student's test on each block's log ratio of second differences, at lags 4 and 1.

    The blocks give their own variance, so tails, volatility and short memory do not upset it.
    """
    samples = diagnosis.samples
    if samples.n < _SHORTEST:
        return np.ones(len(samples))
    values = samples.values
    bends = values[2 * _LAG :] - 2 * values[_LAG:-_LAG] + values[: -2 * _LAG]
    coarse = samples.block_sums(bends * bends, BLOCK)
    edges = np.arange(_BLOCKS + 1) * coarse.shape[1] // _BLOCKS
    both = (
        np.add.reduceat(e[:, : edges[-1]], edges[:-1], axis=1) for e in (coarse, diagnosis.energies)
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


def infer_over(
    diagnosis: Diagnosis, method: str, moments: int, bounds: tuple[float, float]
) -> list[Outcome]:
    scales = _scales_within(*bounds, diagnosis.n, moments)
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
        diagnosis.windows,
        diagnosis.reasons,
        sees_trend=moments < 2,
        reach=adaptive.REACH,
    )
    return diagnosis.estimates(diagnosis.over_a_range(fits), is_ranged=True)


LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


def scales_and_strides(n: int, moments: int, exact: bool) -> tuple[Ints, Ints]:
    if flag("exact", exact) and n > LONGEST_EXACT:
        raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {n}")
    scales = scale_grid(n, moments, exact)
    return scales, np.ones_like(scales) if exact else thinned_strides(scales)


@np.errstate(all="ignore")
def infer_variograms(
    variograms: Floats, diagnosis: Diagnosis, moments: int, exact: bool
) -> list[Outcome]:
    grid = scale_set(diagnosis.n, moments, diagnosis.longest)
    if not exact:
        fits, bends = fit_variograms(variograms, grid)
        fits, bends = diagnosis.widened(fits), bends / np.sqrt(diagnosis.clustering)
        assert fits.test
        test = widened_test(fits.test, bends, halves_p_value(diagnosis))
        return diagnosis.estimates(fits._replace(test=test, broken=bends > adaptive.BREAK_Z))
    thinned, _ = fit_variograms(variograms[:, grid.scales[::-1] - grid.scales[-1]], grid)
    return diagnosis.estimates(
        diagnosis.widened(fit_exactly(variograms, diagnosis.n, moments, thinned))
    )


def infer(
    diagnosis: Diagnosis,
    moments: int = 2,
    exact: bool = False,
    scales: tuple[float, float] | None = None,
) -> list[Outcome]:
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        if exact:
            raise ValueError("exact=True chooses its own scales: give one or the other")
        return infer_over(diagnosis, "wavelet", moments, scales)
    variograms = variogram_of(
        diagnosis.windows, *scales_and_strides(diagnosis.n, moments, exact), moments
    )
    return infer_variograms(variograms, diagnosis, moments, exact)


def infer_ols(
    diagnosis: Diagnosis, moments: int = 2, scales: tuple[float, float] | None = None
) -> list[Outcome]:
    """The estimator of Bibi's thesis: OLS on the variogram of non-overlapping coefficients."""
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        return infer_over(diagnosis, "wavelet_ols", moments, scales)
    fit, traits = (
        partial(fit_adaptive_ols, moments=moments),
        {"sees_trend": moments < 2, "reach": adaptive.REACH},
    )
    return diagnosis.estimates(
        fit_each("wavelet_ols", fit, diagnosis.windows, diagnosis.reasons, **traits)
    )
