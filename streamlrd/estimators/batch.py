"""`estimate`: one answer for a whole series."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd._checks import one_of, whole_number
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.intake import as_observations
from streamlrd.accumulators.ratios import RollingRatios
from streamlrd.accumulators.variogram import RollingVariogram
from streamlrd.accumulators.window import Samples, whole_sample
from streamlrd.estimators.base import nothing_usable
from streamlrd.estimators.methods import RatioMethod, WaveletMethod, WhittleMethod, fit_alone
from streamlrd.estimators.stream import Cleaner
from streamlrd.inference.diagnostics.diagnosis import diagnose, require_length
from streamlrd.inference.ratio.adaptive import infer_single_ratio
from streamlrd.inference.result import Estimate, NoEstimateError
from streamlrd.inference.spectral import local_whittle as spectral
from streamlrd.inference.wavelet.published import infer_ols

# For each method: the shortest series, and the options that apply.
METHODS = {
    "auto": (WhittleMethod.shortest, ()),
    "wavelet": (WaveletMethod.shortest, ("moments", "exact")),
    "ir": (RatioMethod.shortest, ("ir_window",)),
    "wavelet_ols": (WaveletMethod.shortest, ("moments",)),
    "local_whittle": (spectral.SHORTEST, ("bandwidth",)),
    "fexp": (spectral.SHORTEST, ("order",)),
}


def prepare(
    x: Iterable[Any], on_missing: str = "skip", clip: float | None = None, period: int | None = None
) -> Samples:
    cleaner = Cleaner(on_missing, clip, period)
    values = as_observations(x, on_missing)
    sample = whole_sample(cleaner._cleaned(values))
    if not sample.n:
        if period and not np.isnan(values).all():
            raise NoEstimateError(
                "the series is too short: its first cycle only teaches the season"
            )
        raise NoEstimateError(nothing_usable(len(values)))
    return sample


def estimate(
    x: Iterable[Any],
    method: str = "auto",
    *,
    bandwidth: int | None = None,
    order: int | None = None,
    moments: int | None = None,
    exact: bool | None = None,
    ir_window: int | None = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: int | None = None,
) -> Estimate:
    """Estimate d for a whole series. Raises ValueError if it is too short, or constant.

    Parameters
    ----------
    method
        "auto" (model-averaged Whittle), "local_whittle" or "fexp", from 64 values;
        "wavelet", "ir" or "wavelet_ols", from 128.
    bandwidth
        For "local_whittle": the number of Fourier frequencies. By default n^0.8.
    order
        For "fexp": the number of cosines. By default it is chosen from the data.
    moments, exact
        For "wavelet", as in `AdaptiveWavelet`; `moments` also for "wavelet_ols".
    ir_window
        For "ir": use this one window, in place of the adaptive set. There is then no test.
    on_missing, clip, period
        As for `LocalWavelet`.

    >>> from streamlrd import simulate
    >>> result = estimate(simulate(5000, 0.3, seed=1))
    >>> round(result.d, 1), result.regime
    (0.3, 'long_memory')
    """
    shortest, allowed = METHODS[one_of("method", method, METHODS)]
    options = {
        "bandwidth": bandwidth,
        "order": order,
        "moments": moments,
        "exact": exact,
        "ir_window": ir_window,
    }
    for name, value in options.items():
        if value is not None and name not in allowed:
            raise ValueError(f"{name} does not apply to method {method!r}")
    moments = whole_number("moments", 2 if moments is None else moments, 1, 3)
    sample = prepare(x, on_missing, clip, period)
    n = sample.n
    require_length(n, shortest)
    if method == "auto":
        return fit_alone(WhittleMethod(), sample)
    if method == "wavelet":
        return fit_alone(WaveletMethod(n, n, moments, False if exact is None else exact), sample)
    if method == "ir" and ir_window is None:
        return fit_alone(RatioMethod(n, n), sample)
    diagnosis = diagnose(sample)
    if method == "ir":
        m = whole_number("ir_window", ir_window, 1, n // 6)
        ratios, counts = RollingRatios(np.array([m]), n, n).at(sample)[0]
        return infer_single_ratio(ratios, counts, m, n, diagnosis)
    if method == "wavelet_ols":

        def disjoint_variogram(scales: Ints) -> Floats:
            return RollingVariogram(scales, scales, moments, n, n).at(sample)[0]

        return infer_ols(disjoint_variogram, n, moments, diagnosis)
    if method == "local_whittle":
        m = math.floor(n**0.8) if bandwidth is None else bandwidth
        m = whole_number("bandwidth", m, 4, n // 2)
        return spectral.infer_local_whittle(sample.values, m, diagnosis)
    if order is not None:
        order = whole_number("order", order, 0, min(n // 16, 100))
    return spectral.infer_fexp(sample.values, order, diagnosis)
