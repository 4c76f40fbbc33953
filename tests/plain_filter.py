"""The filter behind `memory="auto"`, in plain NumPy. `kalman.py` is its compiled twin.

The state x holds d, five bends, d's velocity v, and the sampling error of level 1 (see `model.py`).
Every 32 values it moves on, and then sees, for each level j that has new coefficients,

    y_j = log(mean square at level j / mean square at level 1) = h_j(x) + log(chi2_n / n).

`beam.py` runs twelve of these filters, one for each hypothesis about how d has moved.
"""

from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.tracking.model import SHARED_ERROR, SIZE, VELOCITY, D
from streamlrd.tracking.scalogram import lag_of, yardstick_error
from streamlrd.wavelet.reference import D_GRID


class Belief(NamedTuple):
    mean: Floats
    covariance: Floats


def predicted(belief: Belief, damping: float, noise: float, count: float) -> Belief:
    """d <- d + v, and v <- (1 - damping) v + noise. Level 1's error is drawn afresh."""
    move = np.eye(SIZE)
    move[D, VELOCITY], move[VELOCITY, VELOCITY], move[SHARED_ERROR] = 1, 1 - damping, 0
    mean, covariance = move @ belief.mean, move @ belief.covariance @ move.T
    covariance[VELOCITY, VELOCITY] += noise
    # The mean and variance of log(chi2_n / n), to second order in 1 / n.
    mean[SHARED_ERROR] = -1 / count - 1 / (3 * count**2)
    covariance[SHARED_ERROR, SHARED_ERROR] = 2 / count + 2 / count**2
    return Belief(mean, covariance)


def linearised(belief: Belief, model: Any, level: int) -> tuple[float, Floats, float]:
    """h_j at the mean, its gradient, and the variance of what it leaves out.

    h_j(x) = mu_j(d - lag v) - mu_1 + b_j - b_1, less level 1's error if j shares its block.
    """
    d = belief.mean[D] - lag_of(level) * belief.mean[VELOCITY]
    profile, loading = model.profile[:, level], model.loadings[level].copy()
    value = np.interp(d, D_GRID, profile) + loading @ belief.mean
    slope = (np.diff(profile) / np.diff(D_GRID))[np.searchsorted(D_GRID, d, "right") - 1]
    loading[D], loading[VELOCITY] = slope, -lag_of(level) * slope
    error = yardstick_error(level)
    return value + error / 2, loading, error + model.misfit


def updated(belief: Belief, model: Any, level: int, log_ratio: float, count: float) -> Belief:
    """Bayes' rule along the one direction that y_j sees (West, Harrison and Migon 1985).

    The posterior of s = h_j(x) - E h_j(x) is taken by quadrature here, and by Laplace's method in
    the compiled filter. The state then follows s by linear regression.
    """
    expected, loading, left_out = linearised(belief, model, level)
    gain = belief.covariance @ loading
    variance = loading @ gain + left_out
    s = np.linspace(-12, 12, 4801) * variance**0.5
    noise = log_ratio - expected - s
    density = np.exp(count / 2 * (noise - np.exp(noise)) - s**2 / (2 * variance))
    shift = np.average(s, weights=density)
    left = np.average((s - shift) ** 2, weights=density)
    return Belief(
        belief.mean + gain * shift / variance,
        belief.covariance - np.outer(gain, gain) * (1 - left / variance) / variance,
    )
