"""Ties, spikes and volatility, from second differences."""

import math
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.disturbances.stretches import bends_of
from streamlrd.inference.normal import MEDIAN_SIZE

SMALLEST_VARIATION = 1e-140
BLOCK = 8
_LIMIT = tuning.OUTLIER_SIGMAS * math.sqrt(math.pi / 2)  # in mean absolute deviations


class Roughness(NamedTuple):
    ties: Floats  # How many second differences vanish,
    energy: Floats  # their sum of squares,
    outlying: Floats  # and the part of it that spikes hold.
    variances: Floats  # By block: its energy over the mean of all blocks.
    # The mean product of neighbouring blocks' variances, at least 1. Volatility multiplies the
    # variance of a sum of lagged products, and so of a slope, by about this much.
    clustering: Floats
    is_volatile: np.ndarray

    def has_spikes(self, share: float = tuning.MOST_OUTLIER_ENERGY) -> np.ndarray:
        """Whether they hold more than this share of the energy."""
        return self.outlying > share * self.energy

    def is_bursty(self) -> np.ndarray:
        """Spikes come in clusters and hold nearly all the energy, so no one d fits all."""
        return self.is_volatile & self.has_spikes(tuning.BURSTY)

    def scales_in(self, parts: int) -> Floats:
        """For each of some equal parts of each sample, relative; all 1 unless it is volatile."""
        scales = np.ones((len(self.variances), parts))
        if self.is_volatile.any():
            edges = np.arange(parts + 1) * self.variances.shape[1] // parts
            sums = np.add.reduceat(np.sqrt(self.variances[self.is_volatile]), edges[:-1], axis=1)
            means = sums / np.maximum(np.diff(edges), 1)
            scales[self.is_volatile] = means / np.sqrt(np.mean(means**2, axis=1, keepdims=True))
        return scales

    def variances_by_value(self, k: int, n: int) -> Floats:
        """Relative to their mean; all 1 unless it is volatile."""
        if not self.is_volatile[k]:
            return np.ones(n)
        own, reach = self.variances[k], tuning.VARIANCE_REACH
        near = np.bartlett(2 * reach + 3)[1:-1]
        smooth = np.convolve(np.pad(own, reach, "symmetric"), near / near.sum(), "valid")
        floored = tuning.LEAST_VARIANCE + np.maximum(smooth, tuning.OWN_SHARE * own)
        floored *= np.mean(own / floored)  # So that dividing by them keeps the total energy.
        return floored[np.minimum(np.arange(n) // BLOCK, len(own) - 1)]


def _outlying_energy(sizes: Floats, ties: float) -> float:
    """Trim until the typical size no longer feels the spikes."""
    limit, kept = np.inf, sizes
    for _ in range(16):
        narrower = _LIMIT * kept.sum() / max(len(kept) - ties, 1)
        if not narrower < 0.9 * limit:
            break
        limit, kept = narrower, kept[kept <= narrower]
    spikes = sizes[sizes > limit]
    return float(spikes @ spikes)


def _crowded_energy(sizes: Floats) -> float:
    """Many spikes raise the mean size enough to hide behind it, but not the median."""
    spikes = sizes[sizes > tuning.CROWDED_SIGMAS * np.median(sizes[sizes > 0]) / MEDIAN_SIZE]
    return float(spikes @ spikes)


def block_sums(samples: Samples, by_value: Floats) -> Floats:
    """In a fixed order, so that they do not depend on the batch."""

    def add_pairs(blocks: Floats) -> Floats:
        while blocks.shape[-1] > 1:
            blocks = blocks[..., ::2] + blocks[..., 1::2]
        return blocks[..., 0]

    return samples.by_block(by_value, BLOCK, add_pairs)


def _volatility(variances: Floats) -> tuple[Floats, np.ndarray]:
    """The clustering of the blocks' variances, and whether their roots are autocorrelated."""
    count = variances.shape[1]
    clustering = np.fmax(np.vecdot(variances[:, 1:], variances[:, :-1]) / (count - 1), 1.0)
    roots = np.sqrt(variances)
    roots -= roots.sum(axis=1, keepdims=True) / count
    # Blocks that touch share a second difference, so the test is at lags 2 and 3.
    lagged = np.vecdot(roots[:, 3:], roots[:, 1:-2]) + np.vecdot(roots[:, 3:], roots[:, :-3])
    return clustering, lagged * math.sqrt(count / 2) > tuning.VOLATILE_Z * np.vecdot(roots, roots)


def examine_roughness(samples: Samples) -> Roughness:
    (sizes, flat), ties = bends_of(samples.values), np.zeros(len(samples))
    if flat.any():
        sizes[flat] = 0.0
        ties += np.count_nonzero(samples.cut(flat), axis=1)
    energies, own = block_sums(samples, sizes * sizes), samples.cut(sizes)
    count, total, untied = energies.shape[1], energies.sum(axis=1), samples.n - 2 - ties
    rest, outlying = own[:, count * BLOCK :], np.zeros(len(samples))
    typical = (block_sums(samples, sizes).sum(axis=1) + rest.sum(axis=1)) / np.maximum(untied, 1)
    for k in (own.max(axis=1) > _LIMIT * typical).nonzero()[0]:
        outlying[k] = _outlying_energy(own[k], ties[k])
    energy, variances = total + np.vecdot(rest, rest), energies * (count / total)[:, None]
    found = Roughness(ties, energy, outlying, variances, *_volatility(variances))
    is_peaked = energy > tuning.CROWDED * math.pi / 2 * untied * typical**2
    for k in (is_peaked & ~found.is_volatile & ~found.has_spikes()).nonzero()[0]:
        found.outlying[k] = _crowded_energy(own[k])
    return found
