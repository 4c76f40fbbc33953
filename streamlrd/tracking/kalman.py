"""Gaussian filters for the model of `model.py`, compiled. `tests/plain_filter.py` is their twin.

A contrast is a log ratio of energies, whose likelihood is that of a gamma variable. Each update is
a Laplace approximation along the one direction that the contrast sees, as in the dynamic
generalised linear models of West, Harrison and Migon (1985).

The filters lie side by side, with the number k of each as the last index. Loops over k then run
on several filters at once.
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import ANY_ORDER, U, float_fields, helper
from streamlrd.tracking.model import BENDS, FIRST_BEND, KINDS, SHARED_ERROR, SIZE, VELOCITY, D
from streamlrd.tracking.scalogram import FINE, lag_of, yardstick_error
from streamlrd.wavelet.reference import HIGHEST_D, LOWEST_D, NODES, NODES_PER_UNIT

HYPOTHESES = MERGED = 12  # One more filter, at MERGED, holds a mixture of them.
LANES = 16  # With idle ones, so that the filters fill whole vector registers.
# `since` is the block of the latest jump that a hypothesis holds.
FILTERS = float_fields(
    weight=LANES, since=LANES, centre=(SIZE, LANES), covariance=(SIZE, SIZE, LANES)
)
_SEEN, _MOST = 1 + BENDS, max(LANES, KINDS)
# Of a contrast, by filter: its mean and variance, its covariance with the state, the count that it
# is worth, its deviance, and its effect on the mean and the covariance. `matrix` is for `read_out`.
WORK = float_fields(
    **dict.fromkeys(("expected", "variance", "count", "deviance", "pull", "shrink"), _MOST),
    **dict.fromkeys(("kept", "noise"), LANES),
    gain=(SIZE, LANES),
    matrix=(SIZE, SIZE, KINDS),
)
_BEYOND = 0.25  # A d this far outside the grid is no reading.


@helper(fastmath=ANY_ORDER, inlined=True)
def _exp(x: float) -> float:
    """(e^(x / 256))^256, right to 1e-8 up to |x| = 12. A call of exp would take one k at a time."""
    x = min(max(x, -64.0), 64.0) / 256
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(8):
        y *= y
    return y


@helper
def widen(own: Any, k: int, model: Any, d_variance: float, bend_variance: float) -> None:
    own.covariance[D, D, U(k)] += d_variance
    for i in range(FIRST_BEND, VELOCITY):
        for j in range(FIRST_BEND, VELOCITY):
            own.covariance[i, j, U(k)] += bend_variance * model.bend_spread[i, j]


@helper
def renew_shared_error(own: Any, count: float) -> None:
    """Level 1's error is new in each block: the log of a chi-square over its `count` dof."""
    r = 1 / max(count, 1.0)
    for k in range(LANES):
        for i in range(SHARED_ERROR):
            own.covariance[i, SHARED_ERROR, k] = own.covariance[SHARED_ERROR, i, k] = 0.0
        own.centre[SHARED_ERROR, k] = -r * (1 + r / 3)
        own.covariance[SHARED_ERROR, SHARED_ERROR, k] = 2 * r * (1 + r)


@helper(fastmath=ANY_ORDER, inlined=True)
def predict(own: Any, kept: Floats, noise: Floats) -> None:
    """d += v and v <- kept v + noise, where each filter has its own share and variance."""
    mean, covariance = own.centre, own.covariance
    for k in range(LANES):
        mean[D, k] = min(max(mean[D, k] + mean[VELOCITY, k], LOWEST_D - 0.3), HIGHEST_D + 0.3)
        mean[VELOCITY, k] *= kept[k]
    for j in range(SHARED_ERROR):
        for k in range(LANES):
            covariance[D, j, k] += covariance[VELOCITY, j, k]
            covariance[VELOCITY, j, k] *= kept[k]
    for i in range(SHARED_ERROR):
        for k in range(LANES):
            covariance[i, D, k] += covariance[i, VELOCITY, k]
            covariance[i, VELOCITY, k] *= kept[k]
    for k in range(LANES):
        covariance[VELOCITY, VELOCITY, k] += noise[k]


@helper(fastmath=ANY_ORDER, inlined=True)
def expect(own: Any, first: int, stop: int, model: Any, level: int, work: Any) -> None:
    """For these filters: the mean and variance of a contrast's log expectation, and its gain."""
    # Beside d and the first bend, it sees its own bend, and level 1's error or the velocity.
    bend, other = U(FIRST_BEND + min(level, BENDS) - 1), U(VELOCITY + (level <= FINE))
    lag, faded, error = lag_of(level), model.loadings[level, bend], yardstick_error(level)
    mean, covariance, gain = own.centre, own.covariance, work.gain
    for k in range(first, stop):
        place = (mean[D, k] - lag * mean[VELOCITY, k] - LOWEST_D) * NODES_PER_UNIT
        node = int(min(place, NODES - 2.0) if place > 0 else 0.0)
        below = model.profile[U(node), U(level)]
        rise = model.profile[U(node + 1), U(level)] - below
        work.expected[k], work.pull[k] = below + rise * (place - node), rise * NODES_PER_UNIT
    for k in range(first, stop):
        slope = work.pull[k]
        load = -1.0 if level <= FINE else -lag * slope
        for j in range(SIZE):
            gain[j, k] = (
                slope * covariance[D, j, k]
                + faded * covariance[bend, j, k]
                - covariance[FIRST_BEND, j, k]
                + load * covariance[other, j, k]
            )
        seen = faded * mean[bend, k] - mean[FIRST_BEND, k] - mean[SHARED_ERROR, k] * (level <= FINE)
        variance = slope * gain[D, k] + faded * gain[bend, k] - gain[FIRST_BEND, k]
        # A coarse level's yardstick has an error of its own, which also raises the ratio's mean.
        work.expected[k] += seen + error / 2
        work.variance[k] = variance + load * gain[other, k] + error + model.misfit


@helper(fastmath=ANY_ORDER)
def absorb(own: Any, work: Any, log_ratio: float) -> None:
    """Update each hypothesis by a contrast. Its likelihood is sqrt(shrink) exp(-deviance / 2).

    With e the log ratio less its mean, two steps of Newton's method find the mode x of
    -(count / 2) (x + exp(e - x)) - x^2 / (2 variance).
    """
    for k in range(LANES):
        excess, count, precision = log_ratio - work.expected[k], work.count[k], 1 / work.variance[k]
        strength = work.variance[k] * count / 2
        x = max(excess * strength / (1 + strength), -strength)
        ratio = _exp(excess - x)
        x += (strength * (ratio - 1) - x) / (1 + strength * ratio)
        ratio = _exp(excess - x)
        shrink, slope = 1 / (1 + strength * ratio), strength * (ratio - 1) - x
        prior = (x * x - slope * slope * shrink) * precision
        work.deviance[k], work.shrink[k] = count * (x - excess + ratio) + prior, shrink
        # The skew puts the mean above the mode.
        work.pull[k] = (x + slope * shrink) * precision + strength * ratio * shrink * shrink / 2
        work.variance[k] = (1 - shrink) * precision
    for i in range(SIZE):
        for k in range(LANES):
            own.centre[i, k] += work.gain[i, k] * work.pull[k]
            fall = work.gain[i, k] * work.variance[k]
            for j in range(SIZE):
                own.covariance[i, j, k] -= fall * work.gain[j, k]


@helper(fastmath=ANY_ORDER)
def reweigh(own: Any, work: Any) -> None:
    """By Bayes' rule among the hypotheses that saw the contrast. The others keep their weights."""
    least, before, after = work.deviance[0], 1e-300, 1e-300
    for k in range(HYPOTHESES):
        least = min(least, work.deviance[k])
    for k in range(HYPOTHESES):
        work.pull[k] = math.sqrt(work.shrink[k]) * _exp((least - work.deviance[k]) / 2)
    for k in range(HYPOTHESES):
        weight = own.weight[k] if work.count[k] else 0.0
        before, after = before + weight, after + weight * work.pull[k]
    for k in range(HYPOTHESES):
        own.weight[k] *= work.pull[k] * (before / after) if work.count[k] else 1.0


@helper(fastmath=ANY_ORDER)
def merge(own: Any, k: Any, other: Any, part: float) -> None:
    """Add a part of another hypothesis's weight to k, and keep the mixture's first two moments."""
    k, other = U(k), U(other)
    mean, covariance, added = own.centre, own.covariance, part * own.weight[other]
    own.weight[k] += added
    share = added / (own.weight[k] + 1e-300)
    own.since[k] += share * (own.since[other] - own.since[k])
    for i in range(SIZE):
        apart = share * (mean[i, other] - mean[i, k])
        for j in range(i, SIZE):
            kept = covariance[i, j, k] + apart * (mean[j, other] - mean[j, k])
            both = (1 - share) * kept + share * covariance[i, j, other]
            covariance[i, j, k] = covariance[j, i, k] = both
        mean[i, k] += apart


@helper(fastmath=ANY_ORDER, inlined=True)
def merge_all(own: Any, stop: int, work: Any) -> None:
    """The first `stop` filters, into the one at MERGED."""
    total = since = 0.0
    for k in range(stop):
        total, since = total + own.weight[k], since + own.weight[k] * own.since[k]
    own.weight[MERGED], own.since[MERGED], scale = total, since / total, 1 / total
    for i in range(SIZE):
        mean = 0.0
        for k in range(stop):
            mean += own.weight[k] * own.centre[i, k]
        own.centre[i, MERGED] = mean = mean * scale
        for k in range(stop):
            work.gain[i, k] = own.centre[i, k] - mean
        for j in range(i + 1):
            moment = 0.0
            for k in range(stop):
                apart = work.gain[i, k] * work.gain[j, k]
                moment += own.weight[k] * (own.covariance[i, j, k] + apart)
            own.covariance[i, j, MERGED] = own.covariance[j, i, MERGED] = moment * scale


@helper(fastmath=ANY_ORDER)
def _condition(own: Any, model: Any, work: Any) -> None:
    """By family: its misfit, a determinant, and d's mean and variance, by Gaussian elimination.

    The matrix is the sum of the two covariances, bordered by the gap between the means and by the
    family's covariances with the true d. What remains of the border is the answer.
    """
    gap, with_d, matrix = _SEEN, _SEEN + 1, work.matrix
    for i in range(_SEEN):
        for j in range(i, _SEEN):
            for k in range(KINDS):
                matrix[i, j, k] = own.covariance[i, j, MERGED] + model.family_covariances[i, j, k]
        for k in range(KINDS):
            matrix[i, gap, k] = own.centre[i, MERGED] - model.family_means[i, k]
            matrix[i, with_d, k] = model.family_covariances[i, _SEEN, k]
    for k in range(KINDS):
        work.deviance[k], work.shrink[k] = 0.0, 1.0
        work.expected[k] = model.family_means[_SEEN, k]
        work.variance[k] = model.family_covariances[_SEEN, _SEEN, k]
    for j in range(_SEEN):
        for k in range(KINDS):
            work.pull[k] = inverse = 1 / matrix[j, j, k]
            work.shrink[k] *= inverse
            work.deviance[k] += matrix[j, gap, k] * matrix[j, gap, k] * inverse
            work.expected[k] += matrix[j, gap, k] * matrix[j, with_d, k] * inverse
            work.variance[k] -= matrix[j, with_d, k] * matrix[j, with_d, k] * inverse
        for i in range(j + 1, _SEEN):
            for column in range(i, SIZE):
                for k in range(KINDS):
                    matrix[i, column, k] -= matrix[j, i, k] * work.pull[k] * matrix[j, column, k]


@helper(fastmath=ANY_ORDER)
def read_out(own: Any, model: Any, gaps: float, work: Any) -> tuple[float, float, float]:
    """d, its standard error, and the least misfit of a family. All are 0 if no d fits.

    The filters hold a prior so broad that their state is nearly the likelihood. So it is one
    Gaussian observation of each family's d and bends, and weighs that family by its evidence.
    `gaps` is the share of values that follow a missing one.
    """
    _condition(own, model, work)
    misfit, total, mean, second_moment = work.deviance[0], 0.0, 0.0, 0.0
    for k in range(KINDS):
        misfit = min(misfit, work.deviance[k])
    for k in range(KINDS):
        prior = model.family_weights[0, k] + gaps * model.family_weights[1, k]
        work.pull[k] = prior * math.sqrt(work.shrink[k]) * _exp((misfit - work.deviance[k]) / 2)
    for k in range(KINDS):
        weight, d = work.pull[k], work.expected[k]
        total, mean = total + weight, mean + weight * d
        second_moment += weight * (work.variance[k] + d * d)
    mean /= total
    variance = model.caution * (second_moment / total - mean * mean)
    if not LOWEST_D - _BEYOND < mean < HIGHEST_D + _BEYOND:
        return 0.0, 0.0, 0.0
    return min(max(mean, LOWEST_D), HIGHEST_D), math.sqrt(max(variance, 1e-8)), misfit
