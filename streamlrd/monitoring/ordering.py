"""One stream's times: counting their faults, putting rows in order, and resampling as they come."""

import math
from collections import Counter
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.clock import aggregated, bins_of
from streamlrd.core.container import stored_array


class RowQueue:
    """Puts rows in order, for `watch` and for Spark. The caller says how far it is safe to release.

    Every row that enters is released in order of time, is still held, or is counted as dropped.
    `last` is the latest time released. Times are all floats, or all integers.
    """

    def __init__(self, last: Any, times: np.ndarray, values: Floats, dropped: int = 0) -> None:
        self.last, self.times, self.values, self.dropped = last, times, values, dropped

    def add(self, times: np.ndarray, values: Floats, keeps_repeats: bool = False) -> Ints:
        """Drop rows that are no later than `last`, and all but the first at any one time.

        Returns, for each row now held, the count of rows dropped up to it.
        """
        times, values = np.append(self.times, times), np.append(self.values, values)
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        is_new = times > np.maximum(np.append(self.last, times[:-1]), self.last)
        is_new |= keeps_repeats
        dropped = (self.dropped + np.cumsum(~is_new))[is_new]
        self.dropped += int(np.count_nonzero(~is_new))
        self.times, self.values = times[is_new], values[is_new]
        return dropped

    def release(self, count: int) -> tuple[np.ndarray, Floats]:
        """The earliest `count` rows."""
        times, values = self.times[:count], self.values[:count]
        self.times, self.values = self.times[count:].copy(), self.values[count:].copy()
        self.last = times[-1].item() if len(times) else self.last
        return times, values

    def drop_held(self) -> None:
        self.dropped += len(self.times)
        self.times, self.values = self.times[:0], self.values[:0]


FAULTS = {
    "repeated": "row(s) repeat the time of an earlier one",
    "disordered": "row(s) are out of order in time",
    "gaps": "gap(s) in time, of over five usual steps",
    "dropped": "row(s) came too late, or twice, and were dropped",
}
_GAP, _USUAL_FROM = 5, 16  # The usual step is the median of this many.
_MOST_HELD, _MOST_FILLED = 1_000_000, 1_000_000  # rows; empty steps
_NONE = np.empty((2, 0))


def _or_none(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


class Timeline:
    """With no `lateness` or `step`, rows pass as they come and faults are only counted.

    Otherwise a row waits until the time has moved on by `lateness`. Two rows in succession must
    show that, so that one wild time cannot make all others late.
    """

    def __init__(self, lateness: float | None, step: float | None, aggregate: str) -> None:
        self._lateness, self._step, self._aggregate = lateness, step, aggregate
        self.holds_rows = lateness is not None or step is not None
        self.faults: Counter[str] = Counter()
        self.longest_gap = 0.0
        self.last_arrival = self._reached = self._open_step = -math.inf
        self._floor = -math.inf  # Rows up to here were in the history.
        self._steps, self._queue = np.empty(0), RowQueue(-math.inf, np.empty(0), np.empty(0))

    def close_history(self) -> None:
        self._floor = self.last_arrival

    def pass_on(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        if (seen := times <= self._floor).any():
            self._drop(int(seen.sum()))
            times, values = times[~seen], values[~seen]
        timed = ~np.isnan(times)
        if not timed.any():
            self._drop(len(times) * self.holds_rows)
            return (times[:0], values[:0]) if self.holds_rows else (times, values)
        known = times[timed]
        with_last = np.append(self.last_arrival, known)
        reached = np.maximum.accumulate(
            np.append(self._reached, np.minimum(with_last[1:], with_last[:-1]))
        )
        self._count(np.diff(with_last), np.diff(reached[np.isfinite(reached)]), known, reached[:-1])
        self.last_arrival, self._reached = float(known[-1]), float(reached[-1])
        if not self.holds_rows:
            return times, values
        limits = self._limit(reached)
        in_time = known >= limits[:-1]
        before = self._queue.dropped
        self._queue.add(known[in_time], values[timed][in_time], keeps_repeats=bool(self._step))
        self._drop(len(times) - int(in_time.sum()) + self._queue.dropped - before)
        return self._release(float(limits[-1]))

    def flush(self) -> tuple[Floats, Floats]:
        """At the end of the input, everything that waits."""
        return self._release(math.inf)

    def _drop(self, count: int) -> None:
        self.faults["dropped"] += count

    def _limit(self, reached: Floats) -> Floats:
        """The earliest time that is still taken."""
        limits = reached - (self._lateness or 0.0)
        with np.errstate(invalid="ignore"):
            return (
                np.where(np.isfinite(limits), bins_of(limits, self._step) * self._step, limits)
                if self._step
                else limits
            )

    def _count(self, steps: Floats, advances: Floats, times: Floats, reached: Floats) -> None:
        if not self._step:  # Resampling expects several rows in a step.
            self.faults["repeated"] += int(np.count_nonzero(steps == 0))
        self.faults["disordered"] += int(
            np.count_nonzero((steps != 0) & ((steps < 0) | (times < reached)))
        )
        if len(self._steps) < _USUAL_FROM:
            self._steps = np.append(self._steps, advances[advances > 0])[:_USUAL_FROM]
        if len(self._steps) >= _USUAL_FROM // 4 and len(advances):
            least = max(
                _GAP * np.median(self._steps), 2 * (self._step or 0), 2 * (self._lateness or 0)
            )
            self.faults["gaps"] += int(np.count_nonzero(advances > least))
            self.longest_gap = max(self.longest_gap, advances.max() * (advances.max() > least))

    def _release(self, limit: float) -> tuple[Floats, Floats]:
        held = self._queue.times
        ready = int(np.searchsorted(held, limit, "left" if self._step else "right"))
        times, values = self._queue.release(max(ready, len(held) - _MOST_HELD))
        return self._on_the_grid(times, values, self._step) if self._step else (times, values)

    def _on_the_grid(self, times: Floats, values: Floats, step: float) -> tuple[Floats, Floats]:
        bins = bins_of(times, step)
        wanted = bins >= self._open_step
        self._drop(len(times) - int(wanted.sum()))
        bins, values, grids = bins[wanted], values[wanted], [_NONE]
        # A leap too long to fill starts the grid afresh.
        for rows in np.split(
            np.arange(len(bins)), np.flatnonzero(np.diff(bins) > _MOST_FILLED) + 1
        ):
            if len(rows):
                own = bins[rows]
                first = self._open_step if own[0] - self._open_step <= _MOST_FILLED else own[0]
                self._open_step, size = float(own[-1] + 1), int(own[-1] + 1 - first)
                filled = aggregated(
                    (own - first).astype(np.int64), values[rows], size, self._aggregate
                )
                grids.append(np.array([(first + np.arange(size)) * step, filled]))
        grid = np.hstack(grids)
        return grid[0], grid[1]

    def dump(self) -> dict[str, Any]:
        marks = self.last_arrival, self._reached, self._queue.last, self._open_step, self._floor
        held = np.append(self._queue.times, self._queue.values)
        return {
            "marks": list(map(_or_none, marks)),
            "steps": self._steps,
            "held": np.nan_to_num(held),
            "held_missing": np.flatnonzero(np.isnan(held)).tolist(),
            "faults": dict(self.faults),
        }

    def load(self, stored: dict[str, Any]) -> None:
        marks = (-math.inf if mark is None else float(mark) for mark in stored["marks"])
        self.last_arrival, self._reached, released, self._open_step, self._floor = marks
        self._steps, held = stored_array(stored["steps"]), stored_array(stored["held"])
        held[stored["held_missing"]] = np.nan
        self._queue, self.faults = RowQueue(released, held[:0], held[:0]), Counter(stored["faults"])
        times, values = held.reshape(2, -1)
        self._queue.add(times, values, keeps_repeats=bool(self._step))
        self._drop(self._queue.dropped)
