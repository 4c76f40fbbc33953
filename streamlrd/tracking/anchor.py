"""The reading: the slow fit's d while d holds still, and the fast filter's once it moves.

The slow fit knows the spectrum at every scale and keeps sharpening, but it lags. The fast filter
follows a change within a few hundred values, but it is noisy and knows only eight octaves. They
are two hypotheses, "d is where it was" and "d has moved", and the reading is their mixture.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Z95
from streamlrd.core.jit import float_fields, helper
from streamlrd.tracking import tuning
from streamlrd.tracking.scalogram import LEVELS, STEP

SPAN, SPANS = 16, 32  # The fast filter's readings are kept as means of this many blocks.

ANCHOR = float_fields(
    *("d", "variance"),  # The slow fit's. The variance is 0 while there is none.
    *("usual", "usual_variance"),  # The fast filter's d and variance over the same values.
    "swing",  # The variance of the fast d over those values, beyond what chance explains.
    "offset",  # Added to the fast filter's d, where that clearly differs from the slow fit's.
    "since",  # The block from which d has held still.
    "moved",  # The chance that it no longer does.
    "due",  # The block of the next slow fit.
    *("window_ends", "had_moved"),  # The clock at the end of its window, and `seems_moved` then.
    # The block of the last fit that a seeming change asked for, and the first at which one may.
    *("looked_at", "earliest"),
    contamination=LEVELS + 1,  # By level: the share of its weight that it loses.
    sums=(SPANS, 3),  # Of ones, of the fast d, and of its variance.
)


@helper
def note_fast_reading(anchor: Any, block: int, d: float, stderr: float) -> None:
    row = anchor.sums[block // SPAN % SPANS]
    kept = 1.0 if block % SPAN else 0.0
    row[0], row[1], row[2] = kept * row[0] + 1, kept * row[1] + d, kept * row[2] + stderr * stderr


@helper
def _distance(anchor: Any, model: Any, d: float) -> float:
    """Of the fast filter's d from its usual one, as a chi-square."""
    return (d - anchor.usual) ** 2 / (model.fast_noise * anchor.usual_variance + 1e-300)


@helper
def seems_moved(anchor: Any, model: Any, d: float) -> bool:
    """By the reading itself, and not just because the stream has been restless."""
    return anchor.moved > 0.5 and _distance(anchor, model, d) > Z95**2


@helper
def blended(
    anchor: Any, model: Any, block: int, d: float, stderr: float, change_rate: float
) -> tuple[float, float]:
    """d and its standard error, given the fast filter's.

    The prior odds that d has moved grow with the filter's `change_rate`, and fall as d holds
    still for longer. The likelihood ratio is that of the filter's distance from its usual d.
    """
    if anchor.variance == 0:
        return d, stderr
    prior = (change_rate / model.restless) ** 2 / (1 + (block - anchor.since) / model.ageing) ** 2
    prior += anchor.swing / model.swinging**2
    odds = prior * math.exp(min(_distance(anchor, model, d) / 2, 50.0))
    anchor.moved = moved = odds / (1 + odds)
    gap = d + anchor.offset - anchor.d
    if_moved = stderr * stderr + (anchor.variance if anchor.offset else 0.0)
    variance = (1 - moved) * (anchor.variance + moved * gap * gap) + moved * if_moved
    return anchor.d + moved * gap, math.sqrt(variance)


def usual_reading(anchor: Any, latest: Any, block: int, length: int) -> tuple[float, float, float]:
    """The fast filter's mean d, mean variance and swing over the last `length` values."""
    last = block // SPAN
    count = min(max(min(length // (SPAN * STEP), last - 1), 1), SPANS)
    sums = anchor.sums[np.arange(last - count + 1, last + 1) % SPANS]
    counts, totals, variances = sums[sums[:, 0] > 0].T
    if not len(counts):
        return latest.d, latest.stderr**2 + 1e-6, 0.0
    weights = counts / np.sqrt(variances / counts)
    mean, variance = (np.average(own / counts, weights=weights) for own in (totals, variances))
    spread = np.average((totals / counts - mean) ** 2, weights=weights)
    return mean, variance, max(spread - tuning.BLEND["fast_noise"] * variance, 0.0)


def clear_offset(d: float, variance: float, usual: float) -> float:
    """d less the fast filter's usual reading, shrunk to 0 within chance (James and Stein 1961)."""
    chance = tuning.OFFSET_Z**2 * (variance + tuning.FAST_ERROR**2)
    return (d - usual) * max(1 - chance / ((d - usual) ** 2 + 1e-12), 0.0)
