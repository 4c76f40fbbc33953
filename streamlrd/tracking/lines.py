"""The cheap check for a cycle: whether any line stands out of the spectrum."""

from functools import lru_cache

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression.circle import middle, periodogram, taper
from streamlrd.spectral.bands import new_layout, smooth_log_spectrum

FEWEST = 64  # values
_CLIP = 5.0  # Typical steps, or 3.4 standard deviations. A larger one is a spike or a level shift.
_MARGIN = 5.5  # Log odds. A series with no cycle then shows a line in about one check in a hundred.
_layout = lru_cache(maxsize=32)(new_layout)  # A growing stream meets the same few sizes.


@np.errstate(all="ignore")
def line_odds(values: Floats) -> float:
    """The log odds of the likeliest line, in the latest 2^a or 3 * 2^a values.

    R_k is the periodogram of the clipped steps over its smooth spectrum, which rests on about
    n_k = 10 + k / 4 frequencies. Then the odds are n_k log(1 + R_k / n_k) - log k, less a margin.
    """
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < FEWEST:
        return -np.inf
    if len(known) < len(values):
        values = np.interp(np.arange(known[0], known[-1] + 1), known, values[known])
    unit = 1 << (len(values).bit_length() - 2)
    steps = np.append(0.0, values[1:] - values[:-1])[-(len(values) // unit * unit) :]
    if not len(sizes := abs(steps[steps != 0])):
        return -np.inf
    steps = np.clip(steps / middle(sizes), -_CLIP, _CLIP)
    layout = _layout(len(steps), 1.0)
    power = periodogram((steps - steps.mean()) * taper(len(steps)))
    smooth = layout.spread(smooth_log_spectrum(layout, power + 1e-30, np.ones(len(power))))
    turns = np.arange(2, len(power) + 1)
    ratios, counts = power[1:] * np.exp(-smooth[1:]), 10 + turns / 4
    return float(np.max(counts * np.log1p(ratios / counts) - np.log(turns))) - _MARGIN


def trimmed_means(values: Floats, size: int) -> Floats:
    """Of each run of this size, less an eighth at either end. One that is half missing is NaN."""
    rows = np.sort(values[: len(values) // size * size].reshape(-1, size))
    if not np.isnan(rows[:, -1]).any():  # NaN sorts last.
        return rows[:, size // 8 : size - size // 8].mean(axis=1)
    counts, ranks = np.sum(~np.isnan(rows), axis=1, keepdims=True), np.arange(size)
    is_kept = (ranks >= counts // 8) & (ranks < counts - counts // 8)
    means = np.sum(rows, axis=1, where=is_kept) / np.maximum(is_kept.sum(axis=1), 1)
    return np.where(counts[:, 0] > size / 2, means, np.nan)
