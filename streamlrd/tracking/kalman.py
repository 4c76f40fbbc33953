"""One Gaussian filter for the model of `model.py`, compiled. Read `plain_filter.py` first.

A contrast is a log ratio of energies, whose likelihood is that of a gamma variable. Each update is
a Laplace approximation along the one direction that the contrast sees, as in the dynamic
generalised linear models of West, Harrison and Migon (1985).
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import float_fields, helper
from streamlrd.core.reference import HIGHEST_D, LOWEST_D, NODES
from streamlrd.tracking.contrasts import FINE, STEP, lag_of
from streamlrd.tracking.model import (
    BENDS,
    FIRST_BEND,
    SHARED_ERROR,
    SIZE,
    VELOCITY,
    D,
)
from streamlrd.tracking.rows import blend
from streamlrd.wavelet.levels import grid_position

# `since` is the block of the latest jump that this hypothesis holds.
FILTER = float_fields("log_weight", "since", centre=SIZE, covariance=(SIZE, SIZE))
NEVER = -1e9  # The log weight of an empty filter.
_ONE_STEP = 0.25  # With less curvature from the data than this, one Newton step is enough.
_NODE_GAP = (HIGHEST_D - LOWEST_D) / (NODES - 1)


@helper
def widen(own: Any, model: Any, d_variance: float, bend_variance: float) -> None:
    own.covariance[D, D] += d_variance
    for i in range(FIRST_BEND, VELOCITY):
        blend(own.covariance[i], 1.0, model.bend_spread[i], bend_variance)


@helper
def predict(own: Any, damping: float, noise: float, count: float) -> None:
    """d += v and v <- (1 - damping) v + noise. Level 1's error, on `count` coefficients, is new."""
    mean, covariance, kept = own.centre, own.covariance, 1 - damping
    mean[D] = min(max(mean[D] + mean[VELOCITY], LOWEST_D - 0.3), HIGHEST_D + 0.3)
    mean[VELOCITY] *= kept
    blend(covariance[D], 1.0, covariance[VELOCITY], 1.0)
    blend(covariance[VELOCITY], kept, covariance[D], 0.0)
    blend(covariance[SHARED_ERROR], 0.0, covariance[D], 0.0)
    for i in range(SIZE):
        covariance[i, D] += covariance[i, VELOCITY]
        covariance[i, VELOCITY] *= kept
        covariance[i, SHARED_ERROR] = 0.0
    covariance[VELOCITY, VELOCITY] += noise
    # The mean and variance of the log of a chi-square over its degrees of freedom.
    r = 1 / max(count, 1.0)
    mean[SHARED_ERROR], covariance[SHARED_ERROR, SHARED_ERROR] = -r * (1 + r / 3), 2 * r * (1 + r)


@helper
def expect(own: Any, model: Any, level: int, gain: Floats) -> tuple[float, float]:
    """The mean and variance of a contrast's log expectation.

    `gain` gets its covariance with the state.
    """
    lag, bend = lag_of(level), FIRST_BEND + min(level, BENDS) - 1
    d = own.centre[D] - lag * own.centre[VELOCITY]
    node = grid_position(d)[0]
    slope = (model.profile[node + 1, level] - model.profile[node, level]) / _NODE_GAP
    # The only entries of the state that it sees, with their loadings.
    other, load = (SHARED_ERROR, -1.0) if level <= FINE else (VELOCITY, -lag * slope)
    faded, covariance = model.loadings[level, bend], own.covariance
    blend(gain, 0.0, covariance[D], slope)
    blend(gain, 1.0, covariance[bend], faded)
    blend(gain, 1.0, covariance[FIRST_BEND], -1.0)
    blend(gain, 1.0, covariance[other], load)
    mean = model.profile[node, level] + slope * (own.centre[D] - LOWEST_D - node * _NODE_GAP)
    mean += faded * own.centre[bend] - own.centre[FIRST_BEND] + load * own.centre[other]
    variance = slope * gain[D] + faded * gain[bend] - gain[FIRST_BEND] + load * gain[other]
    # A coarse level's yardstick has an error of its own, which also raises the ratio's mean.
    error = 4 / (STEP / 2 + (1 << level)) if level > FINE else 0.0
    return mean + error / 2, variance + error + model.misfit


@helper
def absorb(own: Any, gain: Floats, excess: float, variance: float, count: float) -> float:
    """Take a log ratio that lies `excess` above its expectation. Returns its log likelihood.

    The mode x of -(count/2) (x + e^(excess - x)) - x^2 / (2 variance) is found by Newton's method.
    """
    strength, precision = variance * count / 2, 1 / variance
    x = max(excess * strength / (1 + strength), -strength)
    ratio = math.exp(excess - x)
    if strength * ratio > _ONE_STEP:
        x += (strength * (ratio - 1) - x) / (1 + strength * ratio)
        ratio = math.exp(excess - x)
    shrink = 1 / (1 + strength * ratio)
    slope = strength * (ratio - 1) - x
    cost = count * (x - excess + ratio) + (x * x - slope * slope * shrink) * precision
    # The skew puts the mean above the mode.
    pull = (x + slope * shrink) * precision + strength * ratio * shrink * shrink / 2
    blend(own.centre, 1.0, gain, pull)
    for i in range(SIZE):
        blend(own.covariance[i], 1.0, gain, (shrink - 1) * precision * gain[i])
    return (math.log(shrink) - cost) / 2


@helper
def merge(own: Any, other: Any, log_share: float) -> None:
    """Add a share of another hypothesis's weight, and keep the mixture's first two moments."""
    lead = other.log_weight + log_share - own.log_weight
    if lead < -30:
        return
    odds = math.exp(-abs(lead))
    share = (1.0 if lead > 0 else odds) / (1 + odds)
    own.log_weight = max(own.log_weight, other.log_weight + log_share) + math.log(1 + odds)
    own.since += share * (other.since - own.since)
    apart = own.centre  # Borrowed, until the last line.
    blend(apart, -1.0, other.centre, 1.0)
    for i in range(SIZE):
        blend(own.covariance[i], 1 - share, other.covariance[i], share)
        blend(own.covariance[i], 1.0, apart, share * (1 - share) * apart[i])
    blend(own.centre, share - 1, other.centre, 1.0)
