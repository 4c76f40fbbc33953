"""d over a range of scales, as the stream runs: Roueff and von Sachs's d(u), made robust.

Each block gives a local slope, s = sum w_j log R_j, where R_j is level j's ratio to level 1 over
the last few blocks. The reading is a fading mean of those slopes. So a burst counts for its
duration and not for its energy, and the scatter of the slopes gives the error.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import scale_range
from streamlrd.core.jit import Int, float_fields, helper, record_at, size_of
from streamlrd.core.wording import NO_SLOPE
from streamlrd.tracking.model import model_in, tuned_model
from streamlrd.tracking.scalogram import FINE, LEVELS, STEP, yardstick_error
from streamlrd.wavelet.levels import LOG4, shares_inside
from streamlrd.wavelet.reference import D_GRID, NODES

USUAL_SCALES, LONGEST_SCALE = (4, 64), 2 ** (LEVELS + 1)
# In units of the longest scale, or of 64 values: the memory of a local slope, that of their mean,
# and the reach within which they are taken to be correlated.
_LOCAL, _MEMORY, _REACH = 0.6, 20.0, 2.5
_PRIOR_BLOCKS = 8.0  # The scatter of a Gaussian series counts for this many, at the start.
_MODEL_ERROR = 0.012  # Half the gap between fGn and ARFIMA over the usual scales.
_FEWEST_BLOCKS = 2.0
# A cycle's leftovers raise a level's log energy by about log(1 + share), give or take this part.
_LEFTOVER_ERROR = 0.6

PLAN = float_fields(
    *("local_decay", "decay", "reach_decay"),
    "usual_scatter",  # The long-run variance of a Gaussian series' local slopes.
    "error",  # The variance that no more values would lessen.
    weights=LEVELS + 1,
    worth=LEVELS + 1,  # The degrees of freedom in one count of each level.
    expected=NODES,  # The mean of a local slope at each d of D_GRID.
)
SLOPE = float_fields(
    *("total", "weight", "squared_weight"),  # Fading sums over the local slopes.
    *("deviation", "scatter", "scatter_weight"),  # And over their deviations from the mean.
    *("d", "stderr"),  # The standard error is 0 while there is no reading.
    "glide",  # What is left of the last revision.
    # By level, fading sums of the ratios, of their counts, and of those squared.
    ratios=LEVELS + 1,
    counts=LEVELS + 1,
    squares=LEVELS + 1,
)


def reached(scales: tuple[float, float]) -> tuple[float, float] | None:
    """The part of a range that a stream's levels reach, unless that is too little."""
    low, high = scales[0], min(scales[1], LONGEST_SCALE)
    return (low, high) if high >= 2 * low else None


def served(scales: object) -> tuple[float, float]:
    if not (found := reached(scale_range(scales))):
        raise ValueError(f"{NO_SLOPE}; not {scales!r}")
    return found


@lru_cache(maxsize=32)
def plan_for(scales: tuple[float, float], leftovers: tuple[float, ...]) -> Floats:
    """Weighted least squares across the levels. As in `estimate`, every frequency counts alike.

    `leftovers` is, by level, the energy that cycles leave behind over the series' own.
    """
    array, model = np.zeros(size_of(PLAN)), model_in(tuned_model())
    plan, levels = record_at(PLAN, array, Int(0)), np.arange(LEVELS + 1)
    blocks = max(scales[1], USUAL_SCALES[1]) / STEP
    plan.local_decay, plan.decay, plan.reach_decay = np.exp(
        -1 / (blocks * np.array([_LOCAL, _MEMORY, _REACH]))
    )
    plan.worth = np.maximum(model.worth[np.searchsorted(D_GRID, 0.2)], 1)
    raised = np.log1p(leftovers)
    raised -= raised[1]
    sampling, foreign = 2.0 ** (levels + 1) / STEP / plan.worth, (_LEFTOVER_ERROR * raised) ** 2
    precisions = shares_inside(*scales, LEVELS) / (sampling / (2 * _MEMORY * blocks) + foreign)
    centred = levels - np.average(levels, weights=precisions)
    plan.weights = precisions * centred / (precisions @ centred**2) / LOG4
    # The mean of a ratio is raised by the error of its denominator.
    shared = 2 / (STEP / 2 * plan.worth[1])
    means = [0, 0, *[shared] * (FINE - 1), *map(yardstick_error, range(FINE + 1, LEVELS + 1))]
    plan.expected = (model.profile + means + raised) @ plan.weights
    plan.usual_scatter = plan.weights**2 @ sampling
    plan.error = _MODEL_ERROR**2 + (plan.weights @ raised * _LEFTOVER_ERROR) ** 2
    plan.error += plan.weights**2 @ foreign
    return array


@helper
def _as_d(plan: Any, slope: float) -> float:
    node = 0
    while node < NODES - 2 and plan.expected[node + 1] < slope:
        node += 1
    share = (slope - plan.expected[node]) / (plan.expected[node + 1] - plan.expected[node])
    return D_GRID[node] + share * (D_GRID[node + 1] - D_GRID[node])


@helper
def _local_slope(own: Any, plan: Any, found: Any) -> tuple[float, float]:
    """As a d, with its weight. log(chi-square / its n dof) has the mean -1/n - 1/3n^2."""
    slope, weight = 0.0, found.counts[1] / (STEP / 2)
    for level in range(2, LEVELS + 1):
        if not plan.weights[level]:
            continue
        count, decay = found.counts[level], plan.local_decay
        own.ratios[level] = decay * own.ratios[level] + count * math.exp(found.logs[level])
        own.counts[level] = total = decay * own.counts[level] + count
        own.squares[level] = decay * decay * own.squares[level] + count
        if total < 1e-9:
            weight = 0.0
            continue
        inverse = min(own.squares[level] / (total * total * plan.worth[level]), 1.0)
        bias = inverse * (1 + inverse / 3)
        slope += plan.weights[level] * (math.log(own.ratios[level] / total) + bias)
        weight *= min(2 * total, 1.0)  # Its coefficients have been screened out for a while.
    return _as_d(plan, slope), weight


@helper
def scatter_of(own: Any, plan: Any) -> float:
    """The long-run variance of the local slopes, by an exponential lag window."""
    total = own.scatter + _PRIOR_BLOCKS * plan.usual_scatter
    return total / (own.scatter_weight + _PRIOR_BLOCKS)


@helper
def advance(own: Any, plan: Any, found: Any) -> None:
    """Take one block's ratios. `found` gets its local slope and that one's weight."""
    found.local, found.local_weight = local, weight = _local_slope(own, plan, found)
    found.scatter, decay, reach = scatter_of(own, plan), plan.decay, plan.reach_decay
    own.total, own.weight = decay * own.total + weight * local, decay * own.weight + weight
    own.squared_weight = decay * decay * own.squared_weight + weight * weight
    if own.weight < 1e-9:
        return
    mean = own.total / own.weight
    own.deviation = reach * own.deviation + weight * (local - mean)
    # The mean follows the slopes, and so takes this share of their scatter with it.
    taken = min(2 * own.squared_weight / own.weight**2 * (1 + reach) / (1 - reach) / 2, 0.5)
    fading = 1 - (1 - decay) / 2 * weight
    added = weight * (1 - reach * reach) * own.deviation**2 / (1 - taken)
    own.scatter = fading * own.scatter + added
    own.scatter_weight = fading * own.scatter_weight + weight**3
    if own.weight > _FEWEST_BLOCKS or own.stderr:
        variance = scatter_of(own, plan) * own.squared_weight / own.weight**2
        own.d, own.stderr = mean, math.sqrt(variance + plan.error)
