"""`segments`, and the path of d(u) that uses the values on both sides."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamlrd.analysis.whole import estimate, posed
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.cleaning import Cleaner, whole_series
from streamlrd.core.container import picklable
from streamlrd.core.inputs import flag
from streamlrd.core.result import Estimate, NoEstimateError
from streamlrd.core.series import Clocked
from streamlrd.regression.findings import Findings, warnings_of
from streamlrd.tracking.auto_memory import AutoMemory
from streamlrd.tracking.beam import FIRST_BEND_JUMP, FIRST_JUMP
from streamlrd.tracking.learning import smoothing_of, spoilage
from streamlrd.tracking.model import model_in, tuned_model
from streamlrd.tracking.readings import path_of
from streamlrd.tracking.scalogram import DELAY, LEVELS, STEP, lag_of
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet.fixed_memory import Path
from streamlrd.wavelet.reference import at_d

# Where d changes, in hindsight, from every block's contrasts between levels.
#
# Changes in the slope across levels are found by seeded binary segmentation (Kovacs, Li, Buhlmann
# and Munk 2023), placed again between their neighbours, and pruned. A change that a bend at the
# fine levels explains better than a change in d is dropped.

_SHORTEST = 8  # blocks
_FEWEST = 3  # Coefficients, for a level's log energy to be nearly normal.
_LEAST_DISPERSION = 0.9  # That of a ratio of Gaussian energies, over its leading term.
# From `python -m replay.accuracy.tracking`: z^2 must exceed 2 log(blocks) by this.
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


_NEAR = 12  # Blocks within which the tracker's jump and a boundary are the same event.
_SHARP = 0.35  # The chance of a jump, from either direction, that makes a boundary sharp.
_CONFIRMING_Z = 0.75  # A true step of 0.2 between stretches of 4096 fails this once in a hundred.
_SHARED = 0.3  # The two directions' errors correlate, through their prior on short memory.


@picklable
@dataclass(frozen=True, slots=True, kw_only=True)
class Segment:
    """A stretch of a series in which d is constant.

    Parameters
    ----------
    start, stop
        The stretch is x[start:stop].
    estimate
        The default `estimate` of those values.
    start_interval
        A 95% interval for `start`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> last = segments(simulate(12_000, [0.0, 0.4], seed=1))[-1]
    >>> last.stop, last.estimate.regime
    (12000, 'long_memory')
    """

    start: int
    stop: int
    estimate: Estimate
    start_interval: tuple[int, int]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        return {
            "start": self.start,
            "stop": self.stop,
            "start_interval": list(self.start_interval),
            "estimate": self.estimate.to_dict(),
        }


class Hindsight:
    """A whole series less its cycles, and the levels to trust, from one regression."""

    def __init__(self, series: Clocked, engine: AutoMemory) -> None:
        self.values, self.contamination = series.values, np.zeros(LEVELS + 1)
        self.scales, self.leftovers = engine.scales, np.zeros(LEVELS + 1)
        self.period, self.findings, self.smoothing = engine.period, Findings(), np.zeros(LEVELS + 1)
        if not engine.adjust:
            return
        with suppress(NoEstimateError):
            problem = posed(series, period=engine.period)
            fit = problem.fit
            removed = fit.removed()
            self.findings, self.smoothing = warnings_of(fit, problem.values), smoothing_of(fit)
            self.leftovers, self.contamination = spoilage(fit, fit.trend * fit.unit, False)
            if "seasonal" in removed:
                cycles = np.interp(np.arange(len(problem.values)), fit.places, removed["seasonal"])
                self.values = series.values.copy()
                self.values[~np.isnan(self.values)] -= cycles[~np.isnan(problem.values)]

    def tracker(self) -> Tracker:
        tracker = Tracker(adjust=False, scales=self.scales)
        tracker.contamination[:], tracker.guide.smoothing = self.contamination, self.smoothing
        tracker.adopt((), tuple(self.leftovers.tolist()))
        return tracker


def _boundaries(trace: np.ndarray) -> list[Boundary]:
    """With positions in the series in place of rows of the trace."""
    positions = (trace["position"].astype(int) + 1 - DELAY).tolist()
    return [
        Boundary(positions[row - 1], positions[earliest - 2], positions[latest], rises)
        for row, earliest, latest, rises in boundaries(trace, model_in(tuned_model()))
    ]


def _confirmed(series: Clocked, found: list[Boundary], period: float | None) -> list[Segment]:
    """Join neighbours until each one's own estimate moves the way that its boundary says."""
    stretch = cache(lambda start, stop: estimate(series.part(start, stop), period=period))
    row = series.row_at
    found = [Boundary(row(at), row(first), row(last), rises) for at, first, last, rises in found]
    found, rows = [Boundary(0, 0, 0), *found], len(series.at_rows(series.values))
    while True:
        ends = list(pairwise([*(boundary.row for boundary in found), rows]))
        estimates = [stretch(*pair) for pair in ends]
        steps = [
            (new.d - old.d) * (1 if boundary.rises else -1) / math.hypot(old.stderr, new.stderr)
            for boundary, (old, new) in zip(found[1:], pairwise(estimates), strict=True)
        ]
        if min(steps, default=math.inf) > _CONFIRMING_Z:
            return [
                Segment(start=start, stop=stop, estimate=own, start_interval=boundary[1:3])
                for (start, stop), own, boundary in zip(ends, estimates, found, strict=True)
            ]
        del found[1 + int(np.argmin(steps))]


def segments(x: Iterable[Any], *, adjust: bool = True, **cleaning: Any) -> list[Segment]:
    """Split a series into stretches of constant d.

    Changes of mean, of variance or of short memory alone do not split it. A d that drifts comes
    out as a staircase. Stretches are at least 256 values long.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    adjust, cleaning
        `adjust`, `on_missing`, `clip`, `period` and `transform`, as for `LocalWavelet`.

    Returns
    -------
    list of Segment
        The stretches in order. They cover the series, and their positions count missing values too.
        Each has the default `estimate` of its own values.

    References
    ----------
    Kovacs, Li, Buhlmann and Munk (2023), Seeded binary segmentation, Biometrika 110, 249-256.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = segments(simulate(12_000, [0.0, 0.4], seed=1))
    >>> round(found[-1].start, -3), [abs(round(part.estimate.d, 1)) for part in found[-2:]]
    (6000, [0.0, 0.4])
    """
    engine = AutoMemory(flag("adjust", adjust))
    series = whole_series(x, engine.cleaner_like(Cleaner(**cleaning)))
    whole = Hindsight(series, engine)
    return _confirmed(series, _boundaries(whole.tracker().trace(whole.values)), whole.period)


def _chance_of_jump(trace: np.ndarray, position: int) -> float:
    """The most that the tracker ever believed in a jump in d near this position."""
    row = int(np.searchsorted(trace["position"], position))
    if row >= len(trace):
        return 0.0
    after, jumps = trace[row : row + 2 * STEP], slice(FIRST_JUMP, FIRST_BEND_JUMP)
    near = abs(after["since"][:, jumps] - trace["block"][row]) <= _NEAR
    return float((after["weights"][:, jumps] * near).sum(axis=1).max())


def _told_of_jumps(tracker: Tracker, values: Floats, jumps: list[int], is_slope: bool) -> Floats:
    """One direction's path. A reading moves back to the middle of the block that gave it."""
    pieces, lag = [], DELAY + STEP // 2
    for start, stop in pairwise([0, *(jump + lag for jump in jumps), len(values)]):
        if start:
            tracker.expect_jump()
        pieces.append(np.array(path_of(tracker, values[start:stop], is_slope)[:2]))
    path = np.hstack(pieces)
    for jump in jumps:  # Until its next reading, it still shows the old d.
        path[1, jump + lag : jump + lag + STEP] = 10.0
    return path[:, np.minimum(np.arange(len(values)) + lag, len(values) - 1)]


def _allow_for_its_date(path: Floats, jump: Boundary) -> None:
    """Where the jump may or may not have come, d is a mixture of its values on the two sides."""
    reach = min((jump.latest - jump.earliest) // 3, 3 * STEP)
    near = slice(jump.row - reach, jump.row + reach)
    (before, *_, after), chance = path[0, near], np.linspace(0, 1, 2 * reach)
    path[0, near] = before + chance * (after - before)
    path[1, near] = np.sqrt(path[1, near] ** 2 + chance * (1 - chance) * (after - before) ** 2)


def smooth_path(whole: Hindsight, is_slope: bool) -> Path:
    """Both directions, weighted by their precisions.

    This is the two-filter smoother of Fraser and Potter (1969). A filter is late to see a jump, so
    both are run again and told where the sharp ones are.
    """
    values = whole.values
    n, backward = len(values), values[::-1].copy()
    traces = [whole.tracker().trace(series) for series in (values, backward)]
    sharp = [
        found
        for found in _boundaries(traces[0])
        if max(_chance_of_jump(traces[0], found.row), _chance_of_jump(traces[1], n - found.row))
        > _SHARP
        and not is_slope  # Its mean cannot be told of a jump.
    ]
    jumps = [found.row for found in sharp]
    ahead = _told_of_jumps(whole.tracker(), values, jumps, is_slope)
    mirrored = [n - jump for jump in reversed(jumps)]
    behind = _told_of_jumps(whole.tracker(), backward, mirrored, is_slope)[:, ::-1]
    (d1, s1), (d2, s2) = ahead, behind
    weight = s2**2 / (s1**2 + s2**2)
    variance = weight * s1**2 + 2 * _SHARED * weight * (1 - weight) * s1 * s2
    # Where they conflict, either may be the one that is right.
    variance += weight * (1 - weight) * np.maximum((d1 - d2) ** 2 - 2 * (s1**2 + s2**2), 0)
    both = np.array([weight * d1 + (1 - weight) * d2, np.sqrt(variance)])
    path = np.where(np.isnan(d1), behind, np.where(np.isnan(d2), ahead, both))
    for found in sharp:
        _allow_for_its_date(path, found)
    reliable = (path[1] > 0) & (not whole.findings.doubts)
    return Path(path[0], path[1], reliable, {*whole.findings.codes})
