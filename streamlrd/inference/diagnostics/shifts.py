"""Trends and level shifts, told apart from memory by the exact likelihood of block means.

Differences of block means are stationary for every d served. In them a trend is a constant and
a level shift is an impulse. Each explanation is judged at its own best d.
"""

import math
from functools import cache

import numpy as np

from streamlrd._jit import U, helper, inlined, kernel, summing_helper
from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples
from streamlrd.inference.regression import dot

_D_STEP = 0.2
_D_VALUES = np.linspace(-0.4, 1.4, 10)
# Deviances that chance passes about once in a hundred times.
_TREND_PRICE, _FIRST_SHIFT_PRICE, _NEXT_SHIFT_PRICE = 10.0, 16.0, 10.0
_MOST_SHIFTS, _WORTH_TRYING, _HOPELESS = 12, 6.0, 10.0


@cache
def _block_models(blocks: int) -> tuple[Floats, Floats]:
    """For each d, the precision matrix with its row sums appended, and its log determinant."""
    index = np.arange(blocks - 1)
    lags = np.abs(index[:, None] - index)
    precisions, determinants = [], []
    for d in _D_VALUES:
        by_lag = np.diff(np.abs(np.arange(-2.0, blocks + 1)) ** (2 * d + 1), 4)
        covariance = by_lag[lags] / by_lag[0]
        precision = np.linalg.inv(covariance)
        precisions.append(np.vstack([precision, precision.sum(axis=0)]))
        determinants.append(np.linalg.slogdet(covariance)[1])
    return np.array(precisions), np.array(determinants)


@summing_helper
def _block_steps(values: Floats, steps: Floats) -> None:
    blocks, previous = len(steps) + 1, 0.0
    for block in range(blocks):
        start, stop = block * len(values) // blocks, (block + 1) * len(values) // blocks
        total = 0.0
        for i in range(start, stop):
            total += values[U(i)] - values[0]
        if block:
            steps[block - 1] = total / (stop - start) - previous
        previous = total / (stop - start)


@helper
def _deviances(
    precision: Floats, all_scores: Floats, form: float, first: int, work: Floats
) -> tuple[float, float]:
    """The deviance with no shift, and the best priced one as shifts are added greedily.

    Step 0 takes out a trend; `first` is 0 to include it, or 1.
    """
    size = precision.shape[1]
    scores, information = work[_MOST_SHIFTS + 1], work[_MOST_SHIFTS + 2]
    for t in range(size):
        scores[t], information[t] = all_scores[t], precision[t, t]
    floor, plain, best, price = form * 1e-12, size * math.log(form), np.inf, 0.0
    for step in range(first, _MOST_SHIFTS + 1):
        pick, pivot, score = size, 0.0, float(all_scores[size])
        if step == 0:
            for t in range(size):
                pivot += precision[size, t]
        else:
            gain = _WORTH_TRYING * form / size
            for t in range(size):
                if scores[t] ** 2 > gain * information[t] and information[t] > 1e-9:
                    pick, gain = t, scores[t] ** 2 / information[t]
            if pick == size or form <= floor:
                break
            pivot, score = information[pick], scores[pick]
        for t in range(size):
            work[step, t] = precision[pick, t]
        for earlier in range(first, step):
            loading = work[earlier, pick]
            for t in range(size):
                work[step, t] -= loading * work[earlier, t]
        scale = 1 / math.sqrt(pivot)
        for t in range(size):
            taken = work[step, t] = work[step, t] * scale
            scores[t] -= score * scale * taken
            information[t] -= taken * taken
        form = max(form - (score * scale) ** 2, floor)
        if step == 0:
            plain = size * math.log(form)
        else:
            price += _FIRST_SHIFT_PRICE if step == 1 else _NEXT_SHIFT_PRICE
            best = min(best, size * math.log(form) + price)
    return plain, best


@inlined
def _compare(steps: Floats, precisions: Floats, determinants: Floats) -> tuple[bool, bool, float]:
    blocks, nodes = precisions.shape[1], len(precisions)
    scores = np.empty(blocks)
    # Row 0 is with a trend and row 1 without: the deviance at each d, then its least two values.
    plain, least, work = (
        np.empty((2, nodes)),
        np.empty((2, 2)),
        np.empty((_MOST_SHIFTS + 3, blocks - 1)),
    )
    least[0, 0] = least[0, 1] = least[1, 0] = least[1, 1] = np.inf
    for node in range(nodes):
        for t in range(blocks):
            scores[t] = dot(precisions[node, t], steps)
        form = dot(steps, scores)
        for row in range(2):
            steady, shifted = _deviances(precisions[node], scores, form, row, work)
            plain[row, node] = steady + determinants[node]
            least[row, 0] = min(least[row, 0], plain[row, node])
            least[row, 1] = min(least[row, 1], shifted + determinants[node])
        if node >= 2 and plain[1, node] > least[1, 0] + _HOPELESS:  # And worse from here up.
            nodes = node + 1
            break
    has_trend = min(least[0, 0], least[0, 1]) + _TREND_PRICE < min(least[1, 0], least[1, 1])
    row, node = 0 if has_trend else 1, 1
    for other in range(2, nodes - 1):
        node = other if plain[row, other] < plain[row, node] else node
    below, above = plain[row, node - 1], plain[row, node + 1]
    offset = (below - above) / (2 * max(below - 2 * plain[row, node] + above, 1e-9))
    return (
        has_trend,
        least[row, 1] < least[row, 0],
        _D_VALUES[node] + min(max(offset, -1.5), 1.5) * _D_STEP,
    )


@kernel
def _compare_each(
    values: Floats, n: int, step: int, precisions: Floats, determinants: Floats
) -> Floats:
    found, steps = np.empty(((len(values) - n) // step + 1, 4)), np.empty(precisions.shape[2])
    for k in range(len(found)):
        _block_steps(values[k * step : k * step + n], steps)
        trend, shift, d = False, False, np.nan
        if dot(steps, steps) > 0:
            trend, shift, d = _compare(steps, precisions, determinants)
        found[k, 0], found[k, 1], found[k, 2] = trend, shift, d
        found[k, 3] = 0.9 / math.sqrt(len(steps) + 1)
    return found


def examine_levels(samples: Samples) -> Floats:
    """For each: whether there is a trend, and a level shift; d at coarse scales, and its error."""
    models = _block_models(64 if samples.n >= 128 else 32)
    return _compare_each(samples.values, samples.n, samples.step, *models)
