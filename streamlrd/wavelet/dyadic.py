"""The dyadic regression of Abry and Veitch (1998), from the level that Veitch, Abry and Taqqu
(2003) choose. It uses wavelets on an interval, so no coefficient is lost at the ends.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from streamlrd import interval
from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit, Fits, fit_each
from streamlrd.core.inputs import whole_number
from streamlrd.core.lines import fit_line
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import Batch
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.wavelet.levels import LOG4, level_table
from streamlrd.wavelet.reference import at_d

Scales = tuple[float, float] | None
_FEWEST, _IMPROVING = 4, 10.0  # Coefficients in a level; and the paper's factor on the p-value.


@lru_cache(maxsize=16)
def _tables(wavelet: str, levels: int) -> tuple[Floats, Floats]:
    """By d: how correlation inflates a variance, and each level's offset from a straight line.

    The offsets do the job of the paper's filter, which makes a sampled series look continuous.
    """
    table = level_table(wavelet, levels)
    return table[:, 0], table[:, 1 : 1 + levels]


def _first_level(p_values: list[float]) -> int:
    """From 0: one past the last level at which the fit was still improving fast."""
    first = 0
    for level in range(1, len(p_values)):
        if p_values[level] < p_values[level - 1]:
            break
        first = level if p_values[level] >= _IMPROVING * p_values[level - 1] else first
    return min(first + 1, len(p_values) - 1)


def fit_details(details: list[Floats], wavelet: str, scales: Scales = None) -> Fit:
    """Regress each level's log mean square, less its bias, on the level. The finest comes first."""
    counts, squares = np.array([(len(d), np.mean(d**2)) for d in details if len(d) >= _FEWEST]).T
    if not squares.min() > 1e-26 * squares.max():
        raise NoEstimateError(FLAT_SCALE)
    levels, weights = np.arange(1, len(counts) + 1), 1 / polygamma(1, counts / 2)
    x = LOG4 * levels.astype(np.float64)
    observed = np.log(squares) + np.log(counts / 2) - digamma(counts / 2)
    pilot = fit_line(x[1:], observed[1:], weights[1:]).slope[None]
    inflation, offsets = (at_d(table, pilot)[0] for table in _tables(wavelet, len(levels)))
    y = observed - offsets
    if scales:
        used = (scales[0] <= 2**levels) & (2**levels <= scales[1])
        if used.sum() < 3:
            raise NoEstimateError(f"scales must hold three powers of two, from 2 to {2 ** len(x)}")
    else:
        lines = [fit_line(x[k:], y[k:], weights[k:] / inflation) for k in range(len(x) - 2)]
        p_values = [chdtrc(len(x) - k - 2, line.misfit) for k, line in enumerate(lines)]
        used = levels > _first_level(p_values)
    line = fit_line(x[used], y[used], weights[used] / inflation)
    points = 2 ** levels[used], observed[used], (offsets + line.level + line.slope * x)[used]
    return Fit(
        float(line.slope),
        math.sqrt(line.variance),
        points,
        (float(line.misfit), int(used.sum()) - 2),
    )


def _fit(values: Floats, moments: int, scales: Scales) -> Fit:
    wavelet, count = f"db{whole_number('moments', moments, 2, 6)}", len(values).bit_length() - 3
    count -= (len(values) >> count) < moments
    return fit_details(interval.wavedec(values - values[0], wavelet, count)[:0:-1], wavelet, scales)


def fit(batch: Batch, moments: int = 2, scales: Scales = None) -> Fits:
    one = partial(_fit, moments=moments, scales=scales)
    fits = fit_each("abry_veitch", one, batch.windows, batch.reasons, sees_trend=False)
    return batch.widened(fits._replace(is_ranged=bool(scales)))
