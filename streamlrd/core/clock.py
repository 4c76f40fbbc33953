"""The true clock: which steps of a regular series have no row.

A row that is absent is a missing value, and keeps its place. A closure that follows the calendar,
such as a night, a weekend or a holiday, is no part of the clock, and is joined up.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
_HOURS = 168
_JITTER, _REGULAR = 0.25, 0.9  # This share of the steps must be this near to whole usual steps.
_LONGEST_GAP = 2**17  # steps
_MOST_SPAN = 10  # Times the number of rows.
_WILD = 2.0  # Times the span of the bulk of the rows, from its middle.
_AT_ONCE = 2048  # rows
_HINT_AT = 64  # rows
USUAL_FROM = 16  # steps


def usual_step(steps: Floats) -> float | None:
    """The step of a regular clock, or None if the times do not follow one."""
    forward = steps[steps > 0]
    if not len(forward) or len(forward) < _REGULAR * len(steps):
        return None
    least = np.quantile(forward, 0.2, method="lower")
    step = float(np.median(forward[forward < 1.5 * least]))
    ratios = forward / step
    is_whole = (abs(ratios - ratios.round()) < _JITTER) & (ratios > 0.5)
    return step if is_whole.mean() >= _REGULAR and np.mean(ratios < 1.5) >= 0.35 else None


def runs_backwards(times: Floats) -> bool:
    steps = np.diff(times[~np.isnan(times)])
    return bool(np.count_nonzero(steps < 0) > 3 * np.count_nonzero(steps > 0))


def time_order(times: Floats) -> Ints | None:
    """The rows from the oldest to the newest; None if that is how they lie.

    A row with no time, or a wild one, stays after the row before it. A clock that was set back,
    as when summer time ends, repeats its times, and sorting would interleave the two runs. So
    those rows stay as they are.
    """
    known = times[~np.isnan(times)]
    if not np.any(known[1:] < known[:-1]):
        return None
    rows = np.arange(len(times))[:: -1 if runs_backwards(times) else 1]
    low, high = np.quantile(known, [0.05, 0.95])
    is_usable = abs(times[rows] - (low + high) / 2) <= _WILD * (high - low)
    latest = np.maximum.accumulate(np.where(is_usable, np.arange(len(rows)), is_usable.argmax()))
    times = times[rows][latest]
    order, steps = np.argsort(times, kind="stable"), np.diff(times)
    repeats = np.sum(np.diff(times[order]) == 0) - np.sum(steps == 0)
    is_set_back = repeats > 4 * np.sum(steps < 0) and 4 * repeats >= np.sum(np.diff(order) != 1)
    rows = rows if is_set_back else rows[order]
    return rows if np.any(np.diff(rows) != 1) else None


def calendar_periods(step: float) -> tuple[float, ...]:
    """The periods, in steps of this many seconds, that the calendar makes likely."""
    periods = (span / step for span in (HOUR, DAY, WEEK, 365.25 * DAY))
    return tuple(
        float(round(p) if abs(p - round(p)) < 0.01 * min(p, 20) else p) for p in periods if p >= 2
    )


def _hours(times: Floats) -> Ints:
    return (times // HOUR % _HOURS).astype(np.int64)


class Calendar:
    """Which hours of the week have had a row, since `first`. Times are in seconds."""

    def __init__(self, step: float, first: float, is_dated: bool) -> None:
        self.step, self.first, self.is_dated = step, first, is_dated
        self.has_row, self.has_closures = np.zeros(_HOURS, bool), False

    def learn(self, times: Floats) -> None:
        self.has_row[_hours(times)] = True

    def _is_closed(self, absent: Floats, now: float) -> bool:
        """Whether most of these times have come round twice, in a day or a week, without a row."""
        by_hour = self.has_row.reshape(7, 24)
        if self.step >= DAY:  # Daylight saving may move the hour of a daily row.
            by_hour = np.broadcast_to(by_hour.any(axis=1, keepdims=True), by_hour.shape)
        hours, seen_for = _hours(absent), np.maximum(absent, now) - self.first
        never = (seen_for >= DAY) & ~by_hour[:, hours % 24].any(axis=0)
        never |= (seen_for >= WEEK) & ~by_hour.ravel()[hours]
        return bool(never.mean() >= 0.4)

    def absent_between(self, earlier: float, later: float, now: float) -> int:
        """How many rows are missing between two that are present, judged at the time `now`."""
        count = min(round((later - earlier) / self.step) - 1, _LONGEST_GAP)
        if count < 1 or not self.is_dated or self.step >= WEEK or count * self.step < 2 * HOUR:
            return max(count, 0)
        if self._is_closed(np.linspace(earlier, later, min(count, 2 * _HOURS) + 2)[1:-1], now):
            self.has_closures = True
            return 0
        is_holiday = self.has_closures and count * self.step >= 0.95 * DAY
        return 0 if is_holiday else count

    def dump(self) -> dict[str, Any]:
        return vars(self) | {"has_row": self.has_row.astype(float)}

    @classmethod
    def load(cls, stored: dict[str, Any]) -> "Calendar":
        calendar = cls(float(stored["step"]), float(stored["first"]), bool(stored["is_dated"]))
        calendar.has_row[:] = stored["has_row"] > 0
        calendar.has_closures = bool(stored["has_closures"])
        return calendar


def _places_after(advances: Ints) -> Ints:
    """From 0. Gaps that are far longer than all the rows are shortened."""
    while advances.sum() > _MOST_SPAN * (len(advances) + 1):
        advances = np.minimum(advances, -(-advances.max() // 2))
    return np.append(0, advances.cumsum())


def places_on_clock(times: Floats, is_dated: bool) -> tuple[Ints, float] | None:
    """Each row's place on a regular clock, and its step in seconds; None if there is no such clock.

    The step is 0 where it is not in seconds, or where closures have been joined up.
    """
    steps = np.diff(times)
    if (
        len(steps) < 2
        or np.isnan(steps).mean() > 0.1
        or (step := usual_step(steps[~np.isnan(steps)])) is None
    ):
        return None
    known = times[~np.isnan(times)]
    calendar = Calendar(step, known[0], is_dated)
    calendar.learn(known)
    advances, gaps = np.ones(len(steps), np.int64), np.flatnonzero(steps > 1.5 * step)
    # Twice a week must have passed, and the first pass shows whether there are closures at all.
    now = known[0] + (known[-1] - known[0]) / 2
    for _ in range(2):
        advances[gaps] = [
            1 + calendar.absent_between(times[k], times[k + 1], now) for k in gaps.tolist()
        ]
    # A wild time, far ahead and then back, is no gap.
    advances[gaps[np.append(steps, 0)[gaps + 1] < -steps[gaps] / 2]] = 1
    return _places_after(advances), 0.0 if calendar.has_closures or not is_dated else step


def spread(values: Floats, places: Ints) -> Floats:
    """With NaN at the places that have no value. Time runs along the last axis."""
    found = np.full((*values.shape[:-1], places[-1] + 1), np.nan)
    found[..., places] = values
    return found


def with_gaps(values: Floats, places: Ints) -> Floats:
    """The same from the first place, with vast gaps shortened."""
    return spread(values, _places_after(np.diff(places)))


class LiveClock:
    """The same for rows as they come. It learns the step from a few, and again if it changes."""

    def __init__(self) -> None:
        self.calendar: Calendar | None = None
        self._last, self._steps, self._rows = math.nan, np.empty(0), 0

    @property
    def step(self) -> float:
        """In seconds; 0 where it is not known, or where closures have been joined up."""
        own = self.calendar
        return own.step if own and own.is_dated and not own.has_closures else 0.0

    @property
    def periods(self) -> tuple[float, ...]:
        return calendar_periods(self.step) if self.step else ()

    def placed(
        self, times: Floats, is_dated: bool
    ) -> Iterator[tuple[slice, Ints, tuple[float, ...]]]:
        """Runs of these rows, each with its places on the clock and any new hints of periods.

        The calendar's periods are looked up at a fixed row, so that batching changes nothing.
        """
        cut = min(max(_HINT_AT - self._rows, 0), len(times))
        for start, stop in pairwise(sorted({0, cut, len(times)})):
            hints = self.periods if self._rows == _HINT_AT else ()
            absent = self.absent_before(times[start:stop], is_dated)
            self._rows = self._rows + stop - start
            yield slice(start, stop), np.arange(stop - start) + absent.cumsum(), hints

    def absent_before(self, times: Floats, is_dated: bool) -> Ints:
        """For each row, how many are missing just before it."""
        absent = np.zeros(len(times), np.int64)
        known = np.flatnonzero(~np.isnan(times))
        times, start = times[known], 0
        while start < len(times):
            steps = np.diff(times[start : start + _AT_ONCE], prepend=self._last)
            own = self.calendar
            is_usual = (
                abs(steps / own.step - 1) < _JITTER
                if own and not len(self._steps)
                else np.zeros(1, bool)
            )
            if run := int(np.append(is_usual, False).argmin()):
                assert own
                own.learn(times[start : start + run])
                self._last, start = float(times[start + run - 1]), start + run
            else:
                absent[known[start]] = self._take_unusual(float(times[start]), is_dated)
                start += 1
        return absent

    def _take_unusual(self, time: float, is_dated: bool) -> int:
        """A gap; or one of a run of odd steps, from which the step is learnt afresh."""
        own, step, absent = self.calendar, time - self._last, 0
        if own and abs(step / own.step - 1) < _JITTER:
            self._steps = np.empty(0)
        elif step == step:
            self._steps = np.append(self._steps, step)
            # The row after one that came early, or out of order, follows no gap.
            is_orderly = len(self._steps) == 1 or self._steps[-2] > 0
            if own and is_orderly and step < _LONGEST_GAP * own.step:
                absent = own.absent_between(self._last, time, time)
        if len(self._steps) == USUAL_FROM:
            found, self._steps = usual_step(self._steps), np.empty(0)
            self.calendar = own = Calendar(found, time, is_dated) if found else None
        if own:
            own.learn(np.array([time]))
        self._last = time
        return absent

    def dump(self) -> dict[str, Any]:
        last = None if math.isnan(self._last) else self._last
        return {
            "calendar": self.calendar and self.calendar.dump(),
            "last": last,
            "steps": self._steps,
            "rows": self._rows,
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._rows = int(stored["rows"])
        self.calendar = stored["calendar"] and Calendar.load(stored["calendar"])
        self._last = math.nan if stored["last"] is None else float(stored["last"])
        self._steps = stored["steps"]
