"""Where d changes, in hindsight, from every block's contrasts between levels.

Changes in the slope across levels are found by seeded binary segmentation (Kovacs, Li, Buhlmann
and Munk 2023), placed again between their neighbours, and pruned. A change that a bend at the fine
levels explains better than a change in d is dropped.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.reference import at_d
from streamlrd.tracking.scalogram import LEVELS, lag_of

_SHORTEST = 8  # blocks
_FEWEST = 3  # Coefficients, for a level's log energy to be nearly normal.
_LEAST_DISPERSION = 0.9  # That of a ratio of Gaussian energies, over its leading term.
# From `python -m replay.tracking`: z^2 must exceed 2 log(blocks) by this.
_MARGIN = 4.0
_LIKELY = 7.35  # Twice the fall in log likelihood that gives 95% for a date (Siegmund 1988).
# Blocks by which the wavelets smear a date. On random steps, intervals cover 86% without it and
# 95% with it.
_BLUR = 2
_BOTH_AT_ONCE = 0.25  # The odds that the bends move with d, against d moving alone.
# The odds that a boundary is in d. On random steps in d or in an AR or MA term, these are the
# highest that split under 3% of the series in which only that term moves.
_IN_D = 3.0
_LEVELS = np.arange(LEVELS)


class Boundary(NamedTuple):
    """The first row of a new stretch, and the earliest and latest it may be, and d's direction."""

    row: int
    earliest: int
    latest: int
    rises: bool = False


def _slope(change: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted slope of each row across the levels, and its precision."""
    centred = _LEVELS - (weights @ _LEVELS / weights.sum(axis=1))[:, None]
    precision = (weights * centred**2).sum(axis=1) + 1e-9
    return (weights * centred * change).sum(axis=1) / precision, precision


class _Sums:
    """Running sums, by level, of the counts and of the energies relative to level 1."""

    def __init__(self, trace: np.ndarray) -> None:
        counts, logs = trace["counts"][:, 1:].copy(), trace["logs"][:, 1:]
        energies = counts * np.exp(logs)
        self.sums = np.zeros((2, len(trace) + 1, LEVELS))
        for level in range(LEVELS):  # Each coefficient goes back to the block that it describes.
            lag = min(round(lag_of(level + 1)), len(trace))
            self.sums[:, 1 : len(trace) + 1 - lag, level] = (
                counts[lag:, level],
                energies[lag:, level],
            )
        self.sums = self.sums.cumsum(axis=1)
        self.dispersion = 1.0
        rows = np.arange(4, len(trace) - 3)
        scores = self.scores(rows - 4, rows, rows + 4)
        found = np.minimum(scores[scores > 0], 12).mean() if scores.any() else 0.0
        self.dispersion = max(found, _LEAST_DISPERSION)

    def change(self, start: Any, split: Any, stop: Any) -> tuple[Floats, Floats]:
        """Each level's change in log energy at `split`, and its precision."""
        logs, variances = [], []
        for first, last in ((start, split), (split, stop)):
            counts, energies = (
                self.sums[:, np.atleast_1d(last)] - self.sums[:, np.atleast_1d(first)]
            )
            enough = (counts >= _FEWEST) & (energies > 0)
            counts, energies = np.where(enough, counts, 1.0), np.where(enough, energies, 1.0)
            logs.append(np.log(energies / counts) + 1 / counts)
            variances.append(np.where(enough, 2 / counts * (1 + 1 / counts), 1e300))
        return logs[1] - logs[0], 1 / (variances[0] + variances[1]) / self.dispersion

    def scores(self, start: Any, split: Ints, stop: Any) -> Floats:
        """z^2 for a change in the slope across levels."""
        slope, precision = _slope(*self.change(start, split, stop))
        return slope**2 * precision

    def best_split(self, start: int, stop: int, step: int = 1) -> tuple[float, Boundary]:
        splits = np.arange(start + _SHORTEST, stop - _SHORTEST + 1, step)
        scores = self.scores(start, splits, stop)
        likely = splits[scores >= scores.max() - _LIKELY]
        return scores.max(), Boundary(int(splits[scores.argmax()]), int(likely[0]), int(likely[-1]))


def _seeded_intervals(rows: int) -> Iterator[tuple[int, int]]:
    """Overlapping intervals, of halving lengths."""
    length = rows
    while length >= min(4 * _SHORTEST, rows):
        for start in np.linspace(0, rows - length, 2 * -(-rows // length) - 1).astype(int).tolist():
            yield start, start + length
        length //= 2


def _candidates(sums: _Sums, rows: int, limit: float) -> list[int]:
    """The best split of each interval, from the shortest up, unless one is already inside it."""
    taken = np.zeros(rows + 1, bool)
    for start, stop in sorted(_seeded_intervals(rows), key=lambda ends: ends[1] - ends[0]):
        if not taken[start + 1 : stop].any():
            score, boundary = sums.best_split(start, stop, max((stop - start) // 128, 1))
            taken[boundary.row] = score > limit
    return np.flatnonzero(taken).tolist()


def _is_in_d(change: Floats, weights: Floats, slope: Floats, model: Any) -> bool:
    """By the Gaussian evidence for a jump in d, with or without the bends, or in them alone."""
    used = np.flatnonzero(weights[1:] > 1e-100) + 1
    noise = np.diag(1 / weights[used]) + 1 / weights[0]
    loadings = model.loadings[used + 1]
    bends = model.bend_size * loadings @ model.bend_spread @ loadings.T
    in_d = model.jump_size * np.outer(slope[used], slope[used])

    def evidence(spread: Floats) -> float:
        covariance, seen = noise + spread, change[used] - change[0]
        return -(seen @ np.linalg.solve(covariance, seen) + np.linalg.slogdet(covariance)[1]) / 2

    with_bends = evidence(in_d + bends) + math.log(_BOTH_AT_ONCE)
    for_d = np.logaddexp(evidence(in_d + 0.01 * bends), with_bends) + math.log(_IN_D)
    return bool(for_d > evidence(bends))


def boundaries(trace: np.ndarray, model: Any) -> list[Boundary]:
    rows = len(trace)
    if rows < 2 * _SHORTEST:
        return []
    sums, limit = _Sums(trace), 2 * math.log(rows) + _MARGIN
    ends = [0, *_candidates(sums, rows, limit), rows]
    placed: dict[tuple[int, int], tuple[float, Boundary]] = {}

    def place(k: int) -> tuple[float, Boundary]:
        around = ends[k - 1], ends[k + 1]
        if around not in placed:
            placed[around] = sums.best_split(*around)
        return placed[around]

    while len(ends) > 2:
        for k in range(1, len(ends) - 1):
            ends[k] = place(k)[1].row
        score, weakest = min((place(k)[0], k) for k in range(1, len(ends) - 1))
        if score > limit:
            break
        del ends[weakest]
    found = []
    for k in range(1, len(ends) - 1):
        d = trace["d"][ends[k - 1] : ends[k + 1]].mean()
        low, high = at_d(model.profile, np.array([d - 0.1, d + 0.1]))[:, 1:]
        change, weights = sums.change(*ends[k - 1 : k + 2])
        if _is_in_d(change[0], weights[0], (high - low) / 0.2, model):
            _, earliest, latest, _ = place(k)[1]
            rises = _slope(change, weights)[0][0] > 0
            span = min(earliest, ends[k]) - _BLUR, max(latest, ends[k]) + _BLUR
            found.append(Boundary(ends[k], *span, rises))
    return found
