"""One stream's times: counting their faults, putting rows in order, and resampling as they come."""

import math
from collections import Counter
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import stored_array
from streamlrd.monitoring.grid import Grid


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


def _or_none(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


class StepCheck:
    """Counts the faults in one stream's times, and notes where each kind first came.

    The usual step is the median of the first `sample`. A gap is also longer than `least_gap`.
    """

    def __init__(self, sample: int, least_gap: float = 0.0, expects_repeats: bool = False) -> None:
        self._sample, self._least_gap, self._expects_repeats = sample, least_gap, expects_repeats
        self.faults: Counter[str] = Counter()
        self.firsts: dict[str, float] = {}
        self.longest_gap, self.steps = 0.0, np.empty(0)
        self.last_arrival = self.reached = -math.inf

    def add(self, times: Floats) -> Floats:
        """Returns the time that had been reached before each row, and after the last.

        Two rows in succession must show a time, so that one wild time cannot make all others late.
        """
        times = np.append(self.last_arrival, times)
        reached = np.maximum.accumulate(np.append(self.reached, np.minimum(times[1:], times[:-1])))
        self.last_arrival, self.reached = float(times[-1]), float(reached[-1])
        steps, times = np.diff(times), times[1:]
        is_repeat, is_behind = steps == 0, (steps < 0) | (times < reached[:-1])
        found = {"repeated": is_repeat > self._expects_repeats, "disordered": is_behind > is_repeat}
        for kind, rows in found.items():
            if rows.any():
                self.faults[kind] += int(rows.sum())
                self.firsts.setdefault(kind, float(times[rows.argmax()]))
        self._count_gaps(np.diff(reached[np.isfinite(reached)]))
        return reached

    def _count_gaps(self, advances: Floats) -> None:
        if len(self.steps) < self._sample:
            self.steps = np.append(self.steps, advances[advances > 0])[: self._sample]
        if len(self.steps) >= _USUAL_FROM // 4:
            gaps = advances[advances > max(_GAP * np.median(self.steps), self._least_gap)]
            self.faults["gaps"] += len(gaps)
            self.longest_gap = gaps.max(initial=self.longest_gap)


class Timeline(StepCheck):
    """With no `lateness` or `step`, rows pass as they come and faults are only counted.

    Otherwise a row waits until the time has moved on by `lateness`.
    """

    def __init__(self, lateness: float | None, step: float | None, aggregate: str) -> None:
        super().__init__(_USUAL_FROM, 2 * max(step or 0, lateness or 0), bool(step))
        self._lateness, self.holds_rows = lateness or 0.0, lateness is not None or step is not None
        self._grid = Grid(step, aggregate, _MOST_FILLED) if step else None
        self._floor = -math.inf  # Rows up to here were in the history.
        self._queue = RowQueue(-math.inf, np.empty(0), np.empty(0))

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
        reached = self.add(known)
        if not self.holds_rows:
            return times, values
        limits = self._limit(reached)
        in_time = known >= limits[:-1]
        before = self._queue.dropped
        self._queue.add(known[in_time], values[timed][in_time], keeps_repeats=bool(self._grid))
        self._drop(len(times) - int(in_time.sum()) + self._queue.dropped - before)
        return self._release(float(limits[-1]))

    def flush(self) -> tuple[Floats, Floats]:
        """At the end of the input, everything that waits."""
        return self._release(math.inf)

    def _drop(self, count: int) -> None:
        self.faults["dropped"] += count

    def _limit(self, reached: Floats) -> Floats:
        """The earliest time that is still taken."""
        limits, grid = reached - self._lateness, self._grid
        if grid:
            is_known = np.isfinite(limits)
            limits[is_known] = grid.bins_of(limits[is_known]) * grid.step
        return limits

    def _release(self, limit: float) -> tuple[Floats, Floats]:
        held, grid = self._queue.times, self._grid
        ready = int(np.searchsorted(held, limit, "left" if grid else "right"))
        times, values = self._queue.release(max(ready, len(held) - _MOST_HELD))
        if not grid:
            return times, values
        self._drop(late := int(np.searchsorted(grid.bins_of(times), grid.next_bin)))
        return grid.filled(times[late:], values[late:])

    def dump(self) -> dict[str, Any]:
        next_bin = self._grid.next_bin if self._grid else -math.inf
        marks = self.last_arrival, self.reached, self._queue.last, next_bin, self._floor
        held = np.append(self._queue.times, self._queue.values)
        return {
            "marks": list(map(_or_none, marks)),
            "steps": self.steps,
            "held": np.nan_to_num(held),
            "held_missing": np.flatnonzero(np.isnan(held)).tolist(),
            "faults": dict(self.faults),
        }

    def load(self, stored: dict[str, Any]) -> None:
        marks = (-math.inf if mark is None else float(mark) for mark in stored["marks"])
        self.last_arrival, self.reached, released, next_bin, self._floor = marks
        if self._grid:
            self._grid.next_bin = next_bin
        self.steps, held = stored_array(stored["steps"]), stored_array(stored["held"])
        held[stored["held_missing"]] = np.nan
        self._queue, self.faults = RowQueue(released, held[:0], held[:0]), Counter(stored["faults"])
        times, values = held.reshape(2, -1)
        self._queue.add(times, values, keeps_repeats=bool(self._grid))
        self._drop(self._queue.dropped)
