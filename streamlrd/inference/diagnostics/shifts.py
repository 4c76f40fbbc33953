"""Trends and level shifts, told apart from memory by the exact likelihood of block means.

Differences of block means are stationary for every d served. In them a trend is a constant and
a level shift is an impulse. Each explanation is judged at its own best d.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamlrd._jit import helper, kernel
from streamlrd._types import Floats
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.diagnostics.roughness import Roughness
from streamlrd.inference.products import product

_D_STEP = 0.2
_D_VALUES = np.linspace(-0.4, 1.4, 10)
_MOST_SHIFTS = 12
# The least deviances without and with shifts, and the d of the first.
_BEST = np.dtype([(name, np.float64) for name in ("steady", "shifted", "d")])


class Levels(NamedTuple):
    has_trend: np.ndarray
    has_shift: np.ndarray
    coarse_d: Floats
    coarse_stderr: float


class BlockModels(NamedTuple):
    """Of the steps between block means."""

    precisions: Floats  # By trend (with, then without) and d. A trend projects out the constant.
    diagonals: Floats
    determinants: Floats  # The log determinant of the covariance, by d.
    side_by_side: Floats  # The precisions without a trend, as one matrix.
    trend_shares: Floats  # By d: the weights of the steps in their GLS mean.


@cache
def _block_models(blocks: int) -> BlockModels:
    index = np.arange(blocks - 1)
    powers = np.abs(np.arange(-2.0, blocks + 1)) ** (2 * _D_VALUES[:, None] + 1)
    by_lag = np.diff(powers, 4)
    covariances = (by_lag / by_lag[:, :1])[:, np.abs(index[:, None] - index)]
    plain = np.linalg.inv(covariances)
    sums = plain.sum(axis=1, keepdims=True)
    shares = sums / sums.sum(axis=2, keepdims=True)
    precisions = np.array([plain - sums.mT * shares, plain])
    diagonals, determinants = precisions.diagonal(0, 2, 3).copy(), np.linalg.slogdet(covariances)[1]
    return BlockModels(precisions, diagonals, determinants, np.hstack([*plain]), shares[:, 0])


def _block_steps(windows: Floats, blocks: int) -> Floats:
    edges = np.arange(blocks + 1) * windows.shape[1] // blocks
    means = np.add.reduceat(windows, edges[:-1], axis=1) / (edges[1:] - edges[:-1])
    return means[:, 1:] - means[:, :-1]


def _scores(steps: Floats, models: BlockModels) -> Floats:
    """Each precision times the steps: by sample, trend and d."""
    scores = np.empty((len(steps), *models.diagonals.shape))
    scores[:, 1] = plain = product(steps, models.side_by_side).reshape(scores[:, 1].shape)
    scores[:, 0] = plain - plain.sum(axis=2, keepdims=True) * models.trend_shares
    return scores


@helper
def _take_out(column: Floats, other: Floats, loading: float) -> None:
    for t in range(len(column)):
        column[t] -= loading * other[t]


@helper
def _best_with_shifts(
    precision: Floats, diagonal: Floats, scores: Floats, form: float, calm: Floats, work: Floats
) -> float:
    """The least priced deviance as shifts are added greedily. `scores` is used up.

    A shift in a volatile stretch is credited with only the share `calm` of what chance could gain.
    """
    size, floor, information = len(scores), form * 1e-12, work[_MOST_SHIFTS]
    best, price = np.inf, tuning.FIRST_SHIFT_PRICE
    for t in range(size):
        information[t] = diagonal[t]
    for step in range(_MOST_SHIFTS):
        pick, gain = -1, tuning.WORTH_TRYING * form / size
        for t in range(size):
            if calm[t] * scores[t] * scores[t] > gain * information[t] and information[t] > 1e-9:
                pick, gain = t, calm[t] * scores[t] * scores[t] / information[t]
        if pick < 0 or form <= floor:
            break
        before, form = form, max(form - gain / calm[pick], floor)
        price += (1 - calm[pick]) * min(size * np.log(before / form), tuning.BY_CHANCE / calm[pick])
        best, price = min(best, size * np.log(form) + price), price + tuning.NEXT_SHIFT_PRICE
        # One step of a Cholesky factorisation takes the chosen impulse out of all the others.
        column, scale = work[step], 1 / np.sqrt(information[pick])
        for t in range(size):
            column[t] = precision[pick, t] * scale
        for earlier in range(step):
            _take_out(column, work[earlier], work[earlier, pick] * scale)
        _take_out(scores, column, scores[pick] * scale)
        for t in range(size):
            information[t] -= column[t] * column[t]
    return best


@helper
def _least_d(deviances: Floats, nodes: int) -> float:
    """The d of the least deviance, by a parabola between the nodes."""
    node = 1
    for other in range(2, nodes - 1):
        node = other if deviances[other] < deviances[node] else node
    below, above = deviances[node - 1], deviances[node + 1]
    offset = (below - above) / (2 * max(below - 2 * deviances[node] + above, 1e-9))
    return _D_VALUES[node] + min(max(offset, -1.5), 1.5) * _D_STEP


@kernel
def _compare_each(
    scores: Floats,
    forms: Floats,
    steady: Floats,
    calm: Floats,
    models: BlockModels,
    work: Floats,
    found: np.ndarray,
) -> None:
    """The first three are by sample, trend and d. `steady` is the deviance with no shift."""
    for k in range(len(scores)):
        nodes, least = len(_D_VALUES), np.inf
        for node in range(len(_D_VALUES)):  # Past a d that is far worse, all are worse still.
            least = min(least, steady[k, 1, node])
            if node >= 2 and steady[k, 1, node] > least + tuning.HOPELESS:
                nodes = min(nodes, node + 1)
        for row in range(2):
            best = found[k, row]
            best["steady"] = best["shifted"] = np.inf
            for node in range(nodes):
                precision, form = models.precisions[row, node], forms[k, row, node]
                shifted = _best_with_shifts(
                    precision,
                    models.diagonals[row, node],
                    scores[k, row, node],
                    form,
                    calm[k],
                    work,
                )
                best["shifted"] = min(best["shifted"], shifted + models.determinants[node])
                best["steady"] = min(best["steady"], steady[k, row, node])
            best["d"] = _least_d(steady[k, row], nodes)


def examine_levels(windows: Floats, roughness: Roughness) -> Levels:
    blocks = 64 if windows.shape[1] >= 128 else 32
    models, steps = _block_models(blocks), _block_steps(windows, blocks)
    steps /= np.abs(steps).max(axis=1, keepdims=True) + 1e-300
    scores = _scores(steps, models)
    forms = np.vecdot(scores, steps[:, None, None])
    forms = np.maximum(forms, forms[:, 1:] * 1e-12)
    steady = (blocks - 1) * np.log(forms) + models.determinants
    found, work = np.empty((len(steps), 2), _BEST), np.empty((_MOST_SHIFTS + 1, blocks - 1))
    variances = np.fmax(roughness.scales_in(blocks) ** 2, 1.0)
    calm = 1 / np.maximum(variances[:, 1:], variances[:, :-1])
    _compare_each(scores, forms, steady, calm, models, work, found)
    with_trend, without = np.minimum(found["steady"], found["shifted"]).T
    has_trend = with_trend + tuning.TREND_PRICE < without
    chosen, error = found[np.arange(len(found)), 1 - has_trend], tuning.COARSE_ERROR / blocks**0.5
    return Levels(has_trend, chosen["shifted"] < chosen["steady"], chosen["d"], error)
