"""Trends and level shifts, told apart from memory by the exact likelihood of block means.

Differences of block means are stationary for every d served. In them a trend is a constant and
a level shift is an impulse. Each explanation is judged at its own best d.
"""

import math
from functools import cache

import numpy as np

from streamlrd._jit import kernel, summing_kernel
from streamlrd._types import Floats
from streamlrd.inference.gls import dot

_D_STEP = 0.2
_D_VALUES = np.linspace(-0.4, 1.4, 10)
# Deviances that chance passes about once in a hundred times.
_TREND_PRICE, _FIRST_SHIFT_PRICE, _NEXT_SHIFT_PRICE = 10.0, 17.0, 11.0
_MOST_SHIFTS = 12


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


@summing_kernel
def _block_steps(values: Floats, blocks: int) -> Floats:
    steps, previous = np.empty(blocks - 1), 0.0
    for block in range(blocks):
        start, stop = block * len(values) // blocks, (block + 1) * len(values) // blocks
        total = 0.0
        for i in range(start, stop):
            total += values[np.uint64(i)] - values[0]
        if block:
            steps[block - 1] = total / (stop - start) - previous
        previous = total / (stop - start)
    return steps


@kernel
def _deviances(
    precision: Floats, scores: Floats, form: float, with_trend: bool
) -> tuple[float, float]:
    """The deviance with no shift, and the best priced one as shifts are added greedily."""
    size = precision.shape[1]
    scores, information = scores.copy(), np.empty(size)
    for t in range(size):
        information[t] = precision[t, t]
    taken = np.empty((_MOST_SHIFTS + 1, size))
    floor, plain, best, price = form * 1e-12, size * math.log(form), np.inf, 0.0
    for step in range(0 if with_trend else 1, _MOST_SHIFTS + 1):
        if step == 0:
            pick, pivot = size, precision[size].sum()
        else:
            pick, gain = 0, 0.0
            for t in range(size):
                if scores[t] ** 2 > gain * information[t] and information[t] > 1e-9:
                    pick, gain = t, scores[t] ** 2 / information[t]
            if gain * size < 7 * form or form <= floor:
                break
            pivot = information[pick]
        for t in range(size):
            taken[step, t] = precision[pick, t]
        for earlier in range(0 if with_trend else 1, step):
            loading = taken[earlier, pick]
            for t in range(size):
                taken[step, t] -= loading * taken[earlier, t]
        scale = 1 / math.sqrt(pivot)
        z = scores[pick] * scale
        for t in range(size):
            taken[step, t] *= scale
            scores[t] -= z * taken[step, t]
            information[t] -= taken[step, t] ** 2
        form = max(form - z * z, floor)
        if step == 0:
            plain = size * math.log(form)
        else:
            price += _FIRST_SHIFT_PRICE if step == 1 else _NEXT_SHIFT_PRICE
            best = min(best, size * math.log(form) + price)
    return plain, best


@kernel
def _compare(values: Floats, precisions: Floats, determinants: Floats) -> tuple[bool, bool, float]:
    blocks = precisions.shape[1]
    steps, scores = _block_steps(values, blocks), np.empty(blocks)
    if dot(steps, steps) == 0:
        return False, False, np.nan
    level, trended = np.empty(len(precisions)), np.empty(len(precisions))
    shifted = both = np.inf
    for node in range(len(precisions)):
        for t in range(blocks):
            scores[t] = dot(precisions[node, t], steps)
        form = dot(steps, scores)
        plain, best = _deviances(precisions[node], scores, form, False)
        level[node], shifted = plain + determinants[node], min(shifted, best + determinants[node])
        plain, best = _deviances(precisions[node], scores, form, True)
        trended[node], both = plain + determinants[node], min(both, best + determinants[node])
    without_trend = min(level.min(), shifted)
    has_trend = min(trended.min(), both) + _TREND_PRICE < without_trend
    has_shift = both < trended.min() if has_trend else shifted < level.min()
    curve = trended if has_trend else level
    node = min(max(curve.argmin(), 1), len(curve) - 2)
    bend = max(curve[node - 1] - 2 * curve[node] + curve[node + 1], 1e-9)
    offset = min(max((curve[node - 1] - curve[node + 1]) / (2 * bend), -1.5), 1.5)
    return has_trend, has_shift, _D_VALUES[node] + offset * _D_STEP


def examine_levels(values: Floats) -> tuple[bool, bool, float, float]:
    """Whether there is a trend, and a level shift; then d at the coarsest scales, with its error."""
    blocks = 128 if len(values) >= 512 else 64 if len(values) >= 128 else 32
    return *_compare(values, *_block_models(blocks)), 0.9 / math.sqrt(blocks)
