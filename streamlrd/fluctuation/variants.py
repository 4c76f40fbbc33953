"""DFA for other moments, and for two series, as their papers define them."""

import numpy as np
from scipy.special import logsumexp

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.fluctuation.dfa import box_residuals, slope_weights


def generalised_hurst(values: Floats, sizes: Ints, q: Floats, order: int) -> Floats:
    """h(q) for each series: the slope of log F_q in log size (Kantelhardt and others 2002).

    F_q = mean(F^q)^(1/q) over the boxes from both ends, and the geometric mean at q = 0.
    """
    rows = []
    for size in sizes.tolist():
        boxes = box_residuals(values, size, order, from_both_ends=True)
        squares = np.vecdot(boxes, boxes)[..., None, :]
        if not squares.min() > 1e-24 * np.median(squares):
            raise NoEstimateError(f"{FLAT_SCALE}: cut out its flat stretches, or use the default")
        logs = np.log(squares / size) / 2
        means = logsumexp(q[:, None] * logs, axis=-1) - np.log(logs.shape[-1])
        rows.append(np.where(q == 0, logs.mean(axis=-1), means / (q + (q == 0))))
    return np.stack(rows, -1) @ slope_weights(sizes)


def box_moments(pair: Floats, size: int, order: int) -> Floats:
    """By box: the residuals' product, and each one's square (Podobnik and Stanley 2008)."""
    x, y = box_residuals(pair, size, order)
    return np.array([np.vecdot(x, y), np.vecdot(x, x), np.vecdot(y, y)])
