"""`spurious_memory_test`."""

from collections.abc import Iterable
from typing import Any

from streamlrd.core.checks import whole_number
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.result import NoEstimateError
from streamlrd.regression.diagnosis import Diagnosis, require_length
from streamlrd.regression.whole import prepare
from streamlrd.spectral.qu import QUANTILES, SpuriousMemoryTest, qu_test


def spurious_memory_test(
    x: Iterable[Any],
    *,
    bandwidth: int | None = None,
    trimming: float | None = None,
    **cleaning: Any,
) -> SpuriousMemoryTest:
    """Test whether apparent long memory comes from level shifts or a trend.

    The null is stationary long or short memory. Cycles and strong short memory also reject it.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    bandwidth
        The number of frequencies; by default n^0.7.
    trimming
        The share of them that the supremum skips: 0.02, the default above 500 values, or 0.05.
    cleaning
        `on_missing`, `clip`, `period` and `transform`, as for `LocalWavelet`.

    Returns
    -------
    SpuriousMemoryTest
        A result with `statistic` and `p_value`.

    References
    ----------
    Qu (2011), A test against spurious long memory, Journal of Business and Economic Statistics 29,
    423-438.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> noise = simulate(4000, 0.0, seed=1)
    >>> noise[2000:] += 1
    >>> spurious_memory_test(noise).p_value < 0.01
    True
    """
    sample = prepare(x, Cleaner(**cleaning))
    require_length(sample.n, 64)
    if reason := Diagnosis(sample).reasons[0]:
        raise NoEstimateError(reason)
    if trimming is None:
        trimming = 0.02 if sample.n > 500 else 0.05
    if trimming not in QUANTILES:
        raise ValueError(f"trimming must be 0.02 or 0.05, not {trimming!r}")
    chosen = round(sample.n**0.7) if bandwidth is None else bandwidth
    return qu_test(sample.values, whole_number("bandwidth", chosen, 10, sample.n // 2), trimming)
