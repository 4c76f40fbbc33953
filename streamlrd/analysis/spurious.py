"""Qu's (2011) test of true long memory against level shifts or a smooth trend."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamlrd.analysis.whole import prepare
from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.container import picklable
from streamlrd.core.inputs import whole_number
from streamlrd.core.result import NoEstimateError, require_length
from streamlrd.core.screening import Batch
from streamlrd.spectral.bands import minimise, periodogram

# By trimming: quantiles of the limit at these tail chances. The last four are the paper's Table 1;
# the others are from `python -m replay.tuning.qu_table`.
TAIL_CHANCES = 0.999, 0.99, 0.95, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.05, 0.025, 0.01
QUANTILES = {
    0.02: (0.296, 0.363, 0.436, 0.483, 0.552, 0.638, 0.723, 0.822, 0.959,
           1.118, 1.252, 1.374, 1.517),
    0.05: (0.266, 0.317, 0.384, 0.428, 0.494, 0.573, 0.652, 0.747, 0.874,
           1.022, 1.155, 1.277, 1.426),
}  # fmt: skip


@picklable
@dataclass(frozen=True, slots=True, kw_only=True)
class SpuriousMemoryTest:
    """A small `p_value` says that the memory is not that of a stationary process.

    `d` is the local Whittle estimate on `bandwidth` frequencies, which the test is built on.
    """

    statistic: float
    p_value: float
    d: float
    bandwidth: int
    trimming: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def tail_chance(statistic: float, trimming: float) -> float:
    """Its log is nearly linear in the square, as for any supremum of a Gaussian process."""
    squares, logs = np.square((0.0, *QUANTILES[trimming])), np.log((1.0, *TAIL_CHANCES))
    slope = (logs[-1] - logs[-4]) / (squares[-1] - squares[-4])
    beyond = slope * max(statistic**2 - squares[-1], 0.0)
    return math.exp(np.interp(statistic**2, squares, logs) + beyond)


def qu_test(values: Floats, bandwidth: int, trimming: float) -> SpuriousMemoryTest:
    """W = max over k of |sum_{j<=k} v_j (I_j f_j^(2d) / G - 1)| / sqrt(sum v_j^2), eq. 8.

    v is the centred log frequency, and G the mean of I f^(2d).
    """
    frequencies, power = (column[:bandwidth] for column in periodogram(values / np.ptp(values)))
    d, centred = minimise(frequencies, power), np.log(frequencies) - np.log(frequencies).mean()
    whitened = power * np.exp(2 * d * centred)
    sums = np.cumsum(centred * (whitened / whitened.mean() - 1)) / math.sqrt(centred @ centred)
    statistic = float(np.abs(sums[max(round(trimming * bandwidth), 1) - 1 :]).max())
    return SpuriousMemoryTest(
        statistic=statistic,
        p_value=tail_chance(statistic, trimming),
        d=d,
        bandwidth=bandwidth,
        trimming=trimming,
    )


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
    if reason := Batch(sample).reasons[0]:
        raise NoEstimateError(reason)
    if trimming is None:
        trimming = 0.02 if sample.n > 500 else 0.05
    if trimming not in QUANTILES:
        raise ValueError(f"trimming must be 0.02 or 0.05, not {trimming!r}")
    chosen = round(sample.n**0.7) if bandwidth is None else bandwidth
    return qu_test(sample.values, whole_number("bandwidth", chosen, 10, sample.n // 2), trimming)
