"""Whether the two halves of a sample have the same slope at fine scales."""

import numpy as np
from scipy.special import stdtr

from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples

_BLOCKS, _LAG = 16, 4


def halves_p_value(samples: Samples) -> Floats:
    """Student's test on each block's log ratio of second differences, at lags 4 and 1.

    The blocks give their own variance, so tails, volatility and short memory do not upset it.
    """
    values, size, energies = samples.values, (samples.n - 2 * _LAG) // _BLOCKS, []
    for lag in (1, _LAG):
        bends = samples.cut(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
        blocks = bends[:, _LAG - lag :][:, : size * _BLOCKS].reshape(len(samples), 2, -1, size)
        energies.append(np.vecdot(blocks, blocks))
    logs = np.log(energies[1] / energies[0], order="C")  # So that sums are the same in any batch.
    means = logs.mean(axis=2)
    gaps = (logs - means[..., None]).reshape(len(samples), -1)
    spread = np.vecdot(gaps, gaps) / (_BLOCKS - 2)
    t = np.abs(means[:, 0] - means[:, 1]) / np.sqrt(4 * spread / _BLOCKS)
    return np.fmin(2 * stdtr(_BLOCKS - 2, -t), 1.0)
