"""`estimate`: one answer for a whole series."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd._checks import one_of, scale_range
from streamlrd.accumulators.cleaning import Cleaner
from streamlrd.accumulators.transforms import Steps
from streamlrd.accumulators.window import Samples, whole_sample
from streamlrd.estimators.inputs import whole_series
from streamlrd.estimators.methods import METHODS
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, require_length
from streamlrd.inference.result import Estimate, NoEstimateError, marked, sole
from streamlrd.inference.wording import nothing_usable

_CLEANING = ("on_missing", "clip", "period", "transform")


def method_options(method: str, **given: Any) -> dict[str, Any]:
    """The options that were given, if they all apply to the method."""
    allowed = METHODS[one_of("method", method, METHODS)].options
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - set(allowed):
        raise ValueError(f"{name} does not apply to method {method!r}")
    return options | ({"scales": scale_range(options["scales"])} if "scales" in options else {})


def split_options(method: str, options: dict[str, Any]) -> tuple[Cleaner, dict[str, Any]]:
    """`estimate`'s keywords, as a fresh cleaner and the method's own."""
    cleaning = {name: value for name, value in options.items() if name in _CLEANING}
    own = {name: value for name, value in options.items() if name not in _CLEANING}
    return Cleaner(**cleaning), method_options(method, **own)


def prepare(x: Iterable[Any], cleaner: Cleaner | None = None) -> Samples:
    cleaner = cleaner or Cleaner()
    values = whole_series(x, Cleaner(cleaner.on_missing))
    sample = whole_sample(values if cleaner.is_idle else cleaner.whole(values))
    if not sample.n:
        if cleaner.period and not np.isnan(values).all():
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
    order: int | tuple[int, int] | None = None,
    moments: int | None = None,
    exact: bool | None = None,
    ir_window: int | None = None,
    scales: tuple[float, float] | None = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
) -> Estimate:
    """Estimate d for a whole series. Raises ValueError if it is too short, or constant.

    Parameters
    ----------
    x
        Any one-dimensional series, a frame of one column, or what `read` returns.
    method
        "auto" (model-averaged Whittle) is the most accurate. "wavelet" and "ir" also test the
        power law. To match a published figure there are "local_whittle", "exact_local_whittle",
        "gph", "fexp", "arfima", "fgn", "abry_veitch", "wavelet_ols", "dfa" and "rs". All work from
        64 values, but "wavelet", "ir" and "wavelet_ols" from 128.
    scales
        For "auto", "dfa" and the wavelet methods: (low, high), in samples. The answer is then the
        exponent over those scales. They are periods for "auto", and otherwise the lengths of
        boxes or wavelets.
    bandwidth
        The number of Fourier frequencies: by default n^0.8 for "local_whittle", n^0.65 for
        "exact_local_whittle", and adaptive for "gph".
    order
        For "fexp", the number of cosines; for "arfima", (p, q). By default the data choose.
    moments, exact
        For "wavelet", as in `AdaptiveWavelet`; `moments` also for "wavelet_ols" and "abry_veitch".
    ir_window
        For "ir": use this one window, in place of the adaptive set. There is then no test.
    on_missing, clip, period, transform
        As for `LocalWavelet`. Here a value with no logarithm is an error.

    Returns
    -------
    An `Estimate`. Check its `reliable` before you use its interval.

    References
    ----------
    docs/methods.md has each method's equations and its paper.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> result = estimate(simulate(5000, 0.3, seed=1))
    >>> round(result.d, 1), result.regime
    (0.3, 'long_memory')
    """
    options = method_options(
        method,
        bandwidth=bandwidth,
        order=order,
        moments=moments,
        exact=exact,
        ir_window=ir_window,
        scales=scales,
    )
    cleaner = Cleaner(on_missing, clip, period, transform)
    sample = prepare(x, cleaner)
    require_length(sample.n, METHODS[method].shortest)
    return sole(marked(METHODS[method].infer(Diagnosis(sample), **options), cleaner.applied))
