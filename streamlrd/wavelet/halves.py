"""Whether the two halves of a sample have the same slope at fine scales."""

import numpy as np
from scipy.special import stdtr

from streamlrd.core.arrays import Floats
from streamlrd.regression.diagnosis import BLOCK, Diagnosis

_BLOCKS, _LAG = 16, 4
_SHORTEST = 2 * _LAG + _BLOCKS * BLOCK


def halves_p_value(diagnosis: Diagnosis) -> Floats:
    """Student's test on each block's log ratio of second differences, at lags 4 and 1.

    The blocks give their own variance, so tails, volatility and short memory do not upset it.
    """
    samples = diagnosis.samples
    if samples.n < _SHORTEST:
        return np.ones(len(samples))
    values = samples.values
    bends = values[2 * _LAG :] - 2 * values[_LAG:-_LAG] + values[: -2 * _LAG]
    coarse = samples.block_sums(bends * bends, BLOCK)
    edges = np.arange(_BLOCKS + 1) * coarse.shape[1] // _BLOCKS
    both = (
        np.add.reduceat(e[:, : edges[-1]], edges[:-1], axis=1) for e in (coarse, diagnosis.energies)
    )
    logs = np.log(np.divide(*both), order="C").reshape(len(samples), 2, -1)
    means = logs.mean(axis=2)
    gaps = (logs - means[..., None]).reshape(len(samples), -1)
    spread = np.vecdot(gaps, gaps) / (_BLOCKS - 2)
    t = np.abs(means[:, 0] - means[:, 1]) / np.sqrt(4 * spread / _BLOCKS)
    return np.fmin(2 * stdtr(_BLOCKS - 2, -t), 1.0)
