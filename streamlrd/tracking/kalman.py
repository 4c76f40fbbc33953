"""One Gaussian filter for the model of `model.py`, compiled. `tests/plain_filter.py` is its twin.

A contrast is a log ratio of energies, whose likelihood is that of a gamma variable. Each update is
a Laplace approximation along the one direction that the contrast sees, as in the dynamic
generalised linear models of West, Harrison and Migon (1985).
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import float_fields, helper
from streamlrd.core.reference import HIGHEST_D, LOWEST_D, NODES
from streamlrd.tracking.model import BENDS, FIRST_BEND, KINDS, SHARED_ERROR, SIZE, VELOCITY, D
from streamlrd.tracking.scalogram import FINE, lag_of, yardstick_error
from streamlrd.wavelet.levels import grid_position

# `since` is the block of the latest jump that this hypothesis holds.
FILTER = float_fields("log_weight", "since", centre=SIZE, covariance=(SIZE, SIZE))
NEVER = -1e9  # The log weight of an empty filter.
_ONE_STEP = 0.25  # With less curvature from the data than this, one Newton step is enough.
_NODE_GAP = (HIGHEST_D - LOWEST_D) / (NODES - 1)
_SEEN = 1 + BENDS
_BEYOND = 0.25  # A d this far outside the grid is no reading.


@helper
def blend(target: Floats, kept: float, source: Floats, added: float) -> None:
    for i in range(SIZE):
        target[i] = kept * target[i] + added * source[i]


@helper
def widen(own: Any, model: Any, d_variance: float, bend_variance: float) -> None:
    own.covariance[D, D] += d_variance
    for i in range(FIRST_BEND, VELOCITY):
        blend(own.covariance[i], 1.0, model.bend_spread[i], bend_variance)


@helper
def renew_shared_error(own: Any, count: float) -> None:
    """Level 1's error is new in each block: the log of a chi-square over its `count` dof."""
    for i in range(SIZE):
        own.covariance[i, SHARED_ERROR] = own.covariance[SHARED_ERROR, i] = 0.0
    r = 1 / max(count, 1.0)
    own.centre[SHARED_ERROR] = -r * (1 + r / 3)
    own.covariance[SHARED_ERROR, SHARED_ERROR] = 2 * r * (1 + r)


@helper
def predict(own: Any, damping: float, noise: float, count: float) -> None:
    """d += v and v <- (1 - damping) v + noise."""
    mean, covariance, kept = own.centre, own.covariance, 1 - damping
    mean[D] = min(max(mean[D] + mean[VELOCITY], LOWEST_D - 0.3), HIGHEST_D + 0.3)
    mean[VELOCITY] *= kept
    blend(covariance[D], 1.0, covariance[VELOCITY], 1.0)
    blend(covariance[VELOCITY], kept, covariance[D], 0.0)
    for i in range(SIZE):
        covariance[i, D] += covariance[i, VELOCITY]
        covariance[i, VELOCITY] *= kept
    covariance[VELOCITY, VELOCITY] += noise
    renew_shared_error(own, count)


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
    error = yardstick_error(level)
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


@helper
def _condition(
    own: Any, model: Any, family: int, work: Floats
) -> tuple[float, float, float, float]:
    """A family's evidence and misfit, and d's mean and variance under it, by Gaussian elimination.

    The matrix is the sum of the two covariances, bordered by the gap between the means and by the
    covariances with d. What remains of the border is the answer.
    """
    gap, with_d, determinant = _SEEN, _SEEN + 1, 1.0
    for i in range(_SEEN):
        blend(work[i], 0.0, own.covariance[i], 1.0)
        blend(work[i], 1.0, model.family_covariances[family, i], 1.0)
        work[i, gap] = own.centre[i] - model.family_means[family, i]
        work[i, with_d] = own.covariance[i, D]
    distance, d, variance = 0.0, own.centre[D], own.covariance[D, D]
    for j in range(_SEEN):
        determinant, inverse = determinant * work[j, j], 1 / work[j, j]
        for i in range(j + 1, _SEEN):
            blend(work[i], 1.0, work[j], -work[j, i] * inverse)
        distance += work[j, gap] * work[j, gap] * inverse
        d -= work[j, gap] * work[j, with_d] * inverse
        variance -= work[j, with_d] * work[j, with_d] * inverse
    evidence = model.family_weights[family] - (distance + math.log(determinant)) / 2
    bias, doubt = model.family_biases[family, 0], model.family_biases[family, 1]
    return evidence, distance, d + bias, variance + doubt


@helper
def read_out(own: Any, model: Any, work: Floats) -> tuple[float, float, float]:
    """d, its standard error, and the least misfit of a family. All are 0 if no d fits.

    The filters hold a prior so broad that their state is nearly the likelihood. So each family of
    processes is one more Gaussian observation of d and the bends, and is weighted by its evidence.
    """
    best, total, mean, second_moment = -1e300, 0.0, 0.0, 0.0
    misfit = 1e300
    for family in range(KINDS):
        evidence, distance, d, variance = _condition(own, model, family, work)
        misfit = min(misfit, distance)
        odds = math.exp(-abs(evidence - best))
        kept, weight = (odds, 1.0) if evidence > best else (1.0, odds)
        best, total, mean = max(best, evidence), kept * total + weight, kept * mean + weight * d
        second_moment = kept * second_moment + weight * (variance + d * d)
    mean /= total
    variance = model.caution * (second_moment / total - mean * mean)
    if not LOWEST_D - _BEYOND < mean < HIGHEST_D + _BEYOND:
        return 0.0, 0.0, 0.0
    return min(max(mean, LOWEST_D), HIGHEST_D), math.sqrt(max(variance, 1e-8)), misfit
