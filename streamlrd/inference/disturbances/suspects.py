"""Values that stand out against running medians (Hampel 1974)."""

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.disturbances import tuning
from streamlrd.inference.normal import MEDIAN_SIZE, UPPER_QUARTILE_SIZE, robust_sigma


def _in_sigmas(deviations: Floats, width: int) -> Floats:
    """Over the larger of a local and a global robust scale, so that volatility is no outlier."""
    from scipy.ndimage import percentile_filter

    sizes = np.abs(deviations)
    overall = np.quantile(sizes[sizes > 0], 0.75) if sizes.any() else 1.0
    # Against a short median many deviations are 0; against a long one, many may be dropouts.
    is_short = width < max(tuning.MEDIAN_WIDTHS)
    percent, of_normal = (75, UPPER_QUARTILE_SIZE) if is_short else (50, MEDIAN_SIZE)
    span = min(max(4 * width, tuning.FEWEST_FOR_A_SCALE), len(sizes))
    local = percentile_filter(sizes, percent, span, mode="mirror")
    return deviations / np.maximum(local / of_normal, overall / UPPER_QUARTILE_SIZE)


def _stand_apart(sizes: Floats, bound: float) -> np.ndarray:
    """Those above the least bound, from this one up, that has many more above it than just below.

    A heavy tail has no such gap, and is part of the series.
    """
    while (above := np.count_nonzero(sizes > bound)) > 0:
        just_below = np.count_nonzero(sizes > bound / 1.5) - above
        if above > tuning.GAP * (just_below - tuning.STRAYS * len(sizes)):
            break
        bound *= 1.25
    return sizes > bound


def _outstanding(deviations: Floats, width: int) -> np.ndarray:
    """Large deviations, opposite ones side by side, and lesser ones that touch either."""
    z = _in_sigmas(deviations, width)
    swings = np.abs(_in_sigmas(np.diff(deviations), width))
    pairs = _stand_apart(swings, tuning.PAIR_SIGMAS) & (z[1:] * z[:-1] < -tuning.PAIR_PRODUCT)
    found = _stand_apart(np.abs(z), tuning.SPIKE_SIGMAS)
    found |= np.append(pairs, False) | np.append(False, pairs)
    beside = np.convolve(found, np.ones(3), "same") > 0
    return found | beside & (np.abs(z) > tuning.NEIGHBOUR_SIGMAS)


def find_suspects(values: Floats) -> tuple[np.ndarray, Floats]:
    """A mask, and the values with those replaced by medians."""
    from scipy.ndimage import median_filter

    suspect, mended = np.zeros(len(values), bool), values.copy()
    centre = np.median(values)
    reach = tuning.LONG_TAIL * robust_sigma(np.abs(values - centre)) + 1e-300
    for width in tuning.MEDIAN_WIDTHS:
        medians = median_filter(mended, min(width, len(values) // 4 | 1), mode="mirror")
        found = _outstanding(mended - medians, width)
        found &= np.abs(medians - centre) < reach  # Else it heads a long tail, and is not isolated.
        mended[found] = medians[found]
        suspect |= found
    return suspect, mended
