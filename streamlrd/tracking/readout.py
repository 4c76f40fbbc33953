"""d from the filters' merged state, under the narrower prior of each family of processes.

The filters hold a prior so broad that their state is nearly the likelihood. So each family is one
more Gaussian observation of d and the bends, and is weighted by its evidence.
"""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import helper
from streamlrd.core.reference import HIGHEST_D, LOWEST_D
from streamlrd.tracking.model import BENDS, KINDS, D
from streamlrd.tracking.rows import blend

_SEEN = 1 + BENDS
_BEYOND = 0.25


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
    """d, its standard error, and the least misfit of a family. All are 0 if no d fits."""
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
