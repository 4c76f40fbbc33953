"""Hurst's (1951) rescaled range, less its expectation for white noise (Anis and Lloyd 1976)."""

import math
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from streamlrd.core.arrays import Z95, Floats, Ints
from streamlrd.core.fits import Fits
from streamlrd.core.screening import Batch
from streamlrd.fluctuation.dfa import LONGEST, power_law_draws, slope_weights, with_lines

_SMALLEST_BOX = 16  # So that the shortest series, of 64, still has three sizes of box.
_D_NODES = np.arange(-0.5, 1.01, 0.25)


def _box_sizes(n: int) -> Ints:
    """Two to an octave."""
    count = int(2 * math.log2(n / (2 * _SMALLEST_BOX))) + 1
    return (_SMALLEST_BOX * 2 ** (np.arange(count) / 2)).astype(np.int64)


@cache
def expected_range(size: int) -> float:
    terms = np.arange(1, size)
    scale = math.exp(gammaln((size - 1) / 2) - gammaln(size / 2)) / math.sqrt(math.pi)
    return scale * float(np.sqrt((size - terms) / terms).sum())


def _log_ranges(windows: Floats, sizes: Ints) -> Floats:
    """log mean(R/S) over boxes that do not overlap. Constant boxes are left out."""
    changes = np.cumsum(np.diff(windows, prepend=windows[:, :1]) != 0, axis=1)
    found = []
    for size in sizes.tolist():
        used = windows.shape[1] // size * size
        boxes = windows[:, :used].reshape(len(windows), -1, size)
        centred = boxes - boxes.mean(axis=2, keepdims=True)
        spreads = np.sqrt(np.vecdot(centred, centred) / size)
        sums, starts = centred.cumsum(2, out=centred).ravel(), np.arange(0, centred.size, size)
        ranges = np.maximum.reduceat(sums, starts) - np.minimum.reduceat(sums, starts)
        varies = changes[:, size - 1 : used : size] > changes[:, :used:size]
        ratios = np.where(varies, ranges.reshape(spreads.shape) / spreads, 0.0)
        found.append(ratios.sum(axis=1) / varies.sum(axis=1))
    return np.log(found).T


def _estimates(logs: Floats, sizes: Ints) -> Floats:
    return (logs - np.log([expected_range(size) for size in sizes.tolist()])) @ slope_weights(sizes)


@lru_cache(maxsize=8)
def _calibration(n: int) -> Floats:
    """The estimate's mean and standard deviation at each of the nodes."""
    sizes = _box_sizes(n)
    draws = (_estimates(_log_ranges(power_law_draws(n, d), sizes), sizes) for d in _D_NODES)
    return np.array([(each.mean(), each.std()) for each in draws]).T


def _interval(d: Floats, n: int) -> Floats:
    """The estimate is pulled towards 0 and cannot pass 1/2, so its ends are found by simulation."""
    means, spreads = _calibration(length := min(n, LONGEST))
    spread = np.interp(d, means, spreads) * math.log(length) / math.log(n)
    low, high = np.interp([d - Z95 * spread, d + Z95 * spread], means, _D_NODES)
    return np.array([np.minimum(low, d - spread), np.maximum(high, d + spread)])


@np.errstate(all="ignore")
def fit(batch: Batch) -> Fits:
    logs = _log_ranges(batch.windows, sizes := _box_sizes(batch.n))
    d = _estimates(logs, sizes)

    def with_errors(fits: Fits) -> Fits:
        low, high = _interval(d, batch.n)
        laws = np.transpose([d**0, (low + high) / 2, stderr := (high - low) / 3.92])
        return fits._replace(
            stderr=stderr, details=lambda: {"_mixture": [(tuple(own),) for own in laws.tolist()]}
        )

    traits: dict[str, Any] = {"served": (-0.3, 0.4), "reach": 4.0, "ends": sizes[[0, -1]]}
    return Fits("rs", d, 0 * d, partial(with_lines, sizes, logs), with_errors=with_errors, **traits)
