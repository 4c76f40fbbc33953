"""The wavelet estimators over a range of scales that the user chose."""

import math

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.fits import Fit, fit_each
from streamlrd.core.lines import fit_line
from streamlrd.core.result import NoEstimateError, Outcome
from streamlrd.regression.diagnosis import Diagnosis
from streamlrd.wavelet import tuning
from streamlrd.wavelet.published import fit_by_gls, fit_by_ols, log_variogram
from streamlrd.wavelet.variogram import (
    FINEST_SCALE,
    SCALES_PER_OCTAVE,
    thinned_strides,
    variogram_of,
)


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
        reach=tuning.REACH,
    )
    return diagnosis.estimates(diagnosis.over_a_range(fits), is_ranged=True)
