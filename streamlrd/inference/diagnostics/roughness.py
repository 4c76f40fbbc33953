"""Ties and spikes, from second differences."""

import math
from typing import NamedTuple

import numpy as np

from streamlrd._limits import ROUNDING
from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics import tuning

_LIMIT = tuning.OUTLIER_SIGMAS * math.sqrt(math.pi / 2)  # in mean absolute deviations


class Roughness(NamedTuple):
    ties: Floats  # How many second differences vanish,
    energy: Floats  # their sum of squares,
    outlying: Floats  # and the part of it that spikes hold.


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


def examine_roughness(samples: Samples) -> Roughness:
    values = samples.values
    sizes = np.abs(np.diff(values, 2))
    flat = sizes <= ROUNDING * np.abs(values[..., 2:])
    ties = np.zeros(len(samples))
    if flat.any():
        sizes[flat] = 0.0
        ties += np.count_nonzero(samples.cut(flat), axis=1)
    sizes = samples.cut(sizes)
    outlying = np.zeros(len(samples))
    typical = np.vecdot(sizes, np.ones(samples.n - 2)) / np.maximum(samples.n - 2 - ties, 1)
    for k in np.flatnonzero(sizes.max(axis=1) > _LIMIT * typical):
        outlying[k] = _outlying_energy(sizes[k], ties[k])
    return Roughness(ties, np.vecdot(sizes, sizes), outlying)
