"""One stream's self-tuning d(u) and slope: the filters, and the cycles that are kept from them.

At counts that grow further apart, and when the stream seems to change, a cheap check looks for a
line in what the known cycles leave. If there is one, the regression learns the cycles afresh. It
also does so as the stream's age doubles, which sharpens them. The filters then run again over the
window, and the readings glide to their new values.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import MISSING, Floats
from streamlrd.core.fits import attempt
from streamlrd.regression.periods import WEEK
from streamlrd.tracking import fast, intake, learning, seasons, slope
from streamlrd.tracking.fast import READING, TRACE
from streamlrd.tracking.kalman import MERGED
from streamlrd.tracking.learning import MEANS, POOLED, WINDOW, Job, Lesson
from streamlrd.tracking.lines import line_odds, trimmed_means
from streamlrd.tracking.model import D, model_in, tuned_model
from streamlrd.tracking.scalogram import LEVELS, STEP
from streamlrd.tracking.seasons import CHUNK, Season

_NONE, _CLEAN = np.empty(0), (0.0,) * (LEVELS + 1)
_MOST_FAILURES = 1000
_AT_ONCE, _NEVER = 2**15, 2**62  # values
# With a cycle, the window is five weeks if they fit.
_LONGEST_WINDOW, _WEEKS_KEPT, _FEWEST_TURNS = 11_264, 35, 2.25
# In blocks: the longest wait for a check, and for a fit of known cycles; the shortest and the
# longest rest after a look that a seeming change asked for; and the time that a fit is given.
_LONGEST_WAIT, _LONGEST_UNFITTED, _RESTS, LEAD = 512, 8192, (16, 96), 4
_SHORT_WAIT = 32  # Blocks between checks, after a seeming change or while a week is coming in.
_SHORT_CYCLE_WAIT = 6  # Times as long, since one window holds many turns of it.
_AS_A_PATH = (0.45, 0.8), (0.0, 3.0)  # A slow cycle reads as a high d, so such a d adds log odds.
_GROWTH = 2.0  # A line that the last fit left must have this times its log odds to ask for another.


class Piece(NamedTuple):
    """Some values that were fed, less their cycles, with a TRACE for each block among them.

    If new cycles have `readjusted` the window at its end, the values that came before were adjusted
    in an outdated way. `readings` has each READING that was asked for, as it was before that.
    """

    adjusted: Floats
    trace: np.ndarray
    readjusted: bool
    readings: np.ndarray


class Tracker:
    """With `adjust` off it learns no cycles. `hints` are likely periods; `scales`, the slope's."""

    def __init__(
        self,
        adjust: bool = True,
        hints: tuple[float, ...] = (),
        scales: tuple[float, float] | None = None,
        tables: Floats | None = None,
    ) -> None:
        self.adjust, self.hints, self.scales = adjust, tuple(map(float, hints)), scales
        self.tables = tuned_model() if tables is None else tables
        self.state = np.zeros(fast.SIZE)
        self.parts = fast.parts_of(self.state)
        self.head, self.latest, self.guide, self.slope = (
            self.parts[name][0] for name in ("head", "latest", "guide", "slope")
        )
        self.contamination = self.guide.contamination  # A view. By name, a field is slow to read.
        self.failures: list[str] = []  # Why the latest fits failed, until someone takes note.
        self.holds_for = STEP  # How many more values it takes to move a reading.
        self.listener: Callable[[np.ndarray], None] | None = None  # It is given every trace.
        self._forget()

    def _forget(self) -> None:
        self.adopt((), _CLEAN)
        # The window is `length` values long, but a young stream's ring is shorter.
        self.length, self.ring = WINDOW * self.adjust, np.full(int(self.adjust), MISSING)
        self.means, self.pooled_to = _NONE, 0  # Of the adjusted values, up to this step.
        self.fitted_at = self.found_at = 0  # The blocks of the last fit, and of the last new cycle.
        self.line_left = 0.0  # The log odds of the line that the last fit left.
        self.job: Job | None = None  # A fit that is to take effect at the block that is due,
        self._outcome: Any = None  # and its outcome, if that has been worked out early.

    def adopt(self, cycles: tuple[Season, ...], leftovers: tuple[float, ...]) -> None:
        self.seasons, self.leftovers, self._chunk = cycles, leftovers, (-1, _NONE)
        self._plan = slope.plan_for(self.scales, leftovers) if self.scales else _NONE

    @property
    def clock(self) -> int:
        return int(self.head["clock"])

    @property
    def block(self) -> int:
        return int(self.head["count"]) // STEP

    def window(self) -> Floats:
        return intake.latest_of(self.ring, self.clock, self.length)

    def keep(self, window: Floats, room: int = 0) -> None:
        """Hold these as the latest values, with room for more."""
        size = min(1 << (self.clock + room).bit_length(), self.length)
        self.ring = intake.ring_of(window, self.clock, size)

    def adjusted_window(self) -> Floats:
        window = self.window()
        if not self.seasons:
            return window
        return window - seasons.predicted(self.seasons, self.clock - len(window), len(window))

    def _cycles_ahead(self, most: int) -> Floats:
        """Their sum for the next steps, up to the end of a chunk; empty if there are none."""
        if not self.seasons:
            return _NONE
        number, place = divmod(self.clock, CHUNK)
        if self._chunk[0] != number:
            self._chunk = number, seasons.predicted(self.seasons, number * CHUNK, CHUNK)
        return self._chunk[1][place : place + most]

    def certain_cycles(self) -> list[float]:
        """Their sum at the next step, and at each later one that no value can yet change."""
        if not self.seasons:
            return [0.0] * self.holds_for
        until_stuck = max(intake.STUCK - int(self.head["repeats"]), 1)
        return list(self._cycles_ahead(min(self.holds_for, until_stuck)).tolist())

    def pieces(self, values: Floats, every: int = _NEVER) -> Iterator[Piece]:
        """Feed the values. Within a piece, the cycles and the levels' weights stay the same."""
        while len(values):
            cycles, before = self._cycles_ahead(len(values)), self.head["count"]
            most = len(cycles) or _AT_ONCE
            if self.adjust:
                most = min(most, self.pooled_to + WINDOW - self.clock)
                if len(self.ring) < min(self.length, self.clock + len(values)):
                    self.keep(self.window(), len(values))
            piece, is_due = self.advance(values[:most], cycles, self.ring, every)
            values = values[len(piece.adjusted) :]
            if self.head["count"] < before:  # It was flat for long enough to start afresh.
                self._forget()
            if self.adjust and self.clock >= self.pooled_to + WINDOW:
                self.means, self.pooled_to = self._means(self.adjusted_window()), self.clock
            if is_due and self._look(piece.trace[-1]):
                piece = piece._replace(readjusted=True)
            if self.listener:
                self.listener(piece.trace)
            yield piece

    def push(self, values: Floats) -> None:
        for _ in self.pieces(values):
            pass

    def advance(
        self,
        values: Floats = _NONE,
        cycles: Floats = _NONE,
        ring: Floats = _NONE,
        every: int = _NEVER,
    ) -> tuple[Piece, bool]:
        """One call of the kernel: what it fed, and whether a look is due."""
        adjusted, trace = np.empty(len(values)), np.zeros(len(values) // STEP + 2, TRACE)
        readings = np.empty(len(values) // every + 1, READING)
        fed, rows, noted, self.holds_for, is_due = fast.advance(
            self.state,
            self.tables,
            self._plan,
            ring,
            values,
            cycles,
            adjusted,
            trace,
            every,
            readings,
        )
        return Piece(adjusted[:fed], trace[:rows], False, readings[:noted]), is_due

    def trace(self, values: Floats) -> np.ndarray:
        """A TRACE for each block completed, and for each restart."""
        traces, start = [np.empty(0, TRACE)], 0
        for adjusted, trace, *_ in self.pieces(values):
            trace["position"] += start
            traces.append(trace)
            start += len(adjusted)
        return np.concatenate(traces)

    def reading(self) -> np.ndarray:
        """The present READING, as an array of one."""
        fast.read(self.state, found := np.empty(1, READING))
        return found

    def expect_jump(self) -> None:
        """Tell every filter that d jumps now."""
        filters = self.parts["filters"]
        filters["covariance"][0, D, D] += model_in(self.tables).jump_size
        filters["since"] = self.block + 1

    def _means(self, adjusted: Floats) -> Floats:
        """Those kept, and those of the window since."""
        fresh = adjusted[max(len(adjusted) - (self.clock - self.pooled_to), 0) :]
        return np.append(self.means, trimmed_means(fresh, POOLED))[-MEANS:]

    def until_fit(self, turn: float) -> float:
        """How many values until only the share `turn` of the time that a fit is given is left."""
        if not self.job or self._outcome:
            return math.inf
        return (self.guide["due"] - turn * LEAD) * STEP - self.head["count"]

    def prepare(self) -> None:
        """Make the fit that is to come. No result depends on whether this is called."""
        if self.job and not self._outcome:
            self._outcome = attempt(learning.learn, self.job)

    def _look(self, row: Any) -> bool:
        """Check for cycles, or fit them. True if that has readjusted the window."""
        guide, block = self.guide, self.block
        is_scheduled = block >= guide.due
        if not is_scheduled:
            rest = 2 * (block - guide.looked_at)  # A stream that asks again at once waits longer.
            rest = max(min(rest, _RESTS[1]), _RESTS[0]) if rest < _LONGEST_WAIT else _RESTS[0]
            guide.earliest = block + rest
            guide.looked_at = block
        if not self.job:
            self.job = self._job_if_worthwhile()
            if self.job and is_scheduled:
                guide.due = block + LEAD
                return False
        readjusted = self._take_fit(row) if self.job else False
        wait = min(1 << (block.bit_length() - 2), _LONGEST_WAIT)
        if self.length > WINDOW and block < _LONGEST_WINDOW / STEP:
            wait = min(wait, _SHORT_WAIT)  # Its week may soon be in view.
        # A new cycle takes a few turns to show, so the looks after a seeming change come soon.
        wait = min(wait, max(_SHORT_WAIT, 1 << int(block - guide.looked_at).bit_length() >> 1))
        guide.due = (block // wait + 1) * wait
        return readjusted

    def _line_odds(self) -> float:
        adjusted = self.adjusted_window()
        prior = np.interp(self.latest["d"], *_AS_A_PATH)
        return max(line_odds(adjusted[-WINDOW:]), line_odds(self._means(adjusted))) + float(prior)

    def _job_if_worthwhile(self) -> Job | None:
        """A fit is worth making if a line shows, or if what is known has grown old."""
        unfitted, age = self.block - self.fitted_at, self.fitted_at - self.found_at
        patience = max(age, self.fitted_at / 2) * (1 if self.length > WINDOW else _SHORT_CYCLE_WAIT)
        is_old = unfitted >= min(patience - LEAD, _LONGEST_UNFITTED)
        weeks = (_FEWEST_TURNS * WEEK * own.turn / STEP for own in seasons.named(self.seasons))
        is_old |= self.length > WINDOW and any(self.fitted_at < at <= self.block for at in weeks)
        known_line = _GROWTH * self.line_left * (unfitted < self.fitted_at)
        has_cycles = self.length > WINDOW or self.seasons
        if not ((has_cycles and is_old) or self._line_odds() > known_line):
            return None
        means = self._means(self.adjusted_window())
        return Job(self.window(), self.clock, means, self.hints, self.seasons)

    def _take_fit(self, row: Any) -> bool:
        self.prepare()
        outcome, self.job, self._outcome, self.fitted_at = self._outcome, None, None, self.block
        if isinstance(outcome, str):  # If a fit fails, the last one stands.
            self.failures, outcome = [*self.failures[-_MOST_FAILURES:], outcome], (None, [])
        lesson, suspected = outcome
        has_terms = lesson and (self.seasons or lesson.seasons or lesson.contamination.max() > 0.5)
        is_news = bool(has_terms or (lesson and np.any([lesson.smoothing, self.guide.smoothing])))
        if is_news:
            self._learn(lesson, row)
        turn = max([0, *suspected, *(season.turn for season in seasons.named(self.seasons))])
        if turn:  # A cycle, found or suspected, needs a window of many turns.
            window, wanted = self.window(), min(_WEEKS_KEPT * turn, _LONGEST_WINDOW)
            self.length = int(max(wanted, _FEWEST_TURNS * turn, self.length))
            self.keep(window)
        self.line_left = max(self._line_odds(), 0.0)
        return is_news

    def _learn(self, lesson: Lesson, row: Any) -> None:
        if not seasons.are_alike(self.seasons, lesson.seasons):
            self.found_at = self.block
        self.adopt(lesson.seasons, tuple(lesson.leftovers.tolist()))
        self.contamination[:], self.guide.smoothing = lesson.contamination, lesson.smoothing
        self.keep(lesson.change.undone(self.window(), self.clock)[lesson.outdated - self.clock :])
        if not (again := self.replayed()):
            return
        self.head.last_value, self.head.last_step = again.head.last_value, again.head.last_step
        for own, new in ((self.latest, again.latest), (self.slope, again.slope)):
            new.glide = fast.shown(own)[0] - new.d if own.stderr and new.stderr else 0.0
            row["revision"] = max(row["revision"], abs(new.glide))
        again.latest.missing, again.latest.gaps = self.latest.missing, self.latest.gaps
        for name in self.parts.keys() - {"guide", "head"}:
            self.parts[name][:] = again.parts[name]
        filters = self.parts["filters"][0]
        row["weights"], row["since"] = filters.weight[:MERGED], filters.since[:MERGED]
        fast.fill_in(row, self.latest, self.slope)

    def replayed(self) -> "Tracker | None":
        """New filters, run over the window's whole blocks, so that nothing of a cycle lingers."""
        window, count = self.window(), self.block * STEP
        places = np.flatnonzero(~np.isnan(window))[-int(self.head.count) :]
        places = places[: len(places) - int(self.head.count) % STEP]
        if not len(places := places[len(places) % STEP :]):
            return None
        cycles = seasons.predicted(self.seasons, self.clock - len(window), len(window))
        values, cycles = window[places], cycles[places] if self.seasons else _NONE
        again = Tracker(False, scales=self.scales, tables=self.tables)
        again.adopt((), self.leftovers)
        again.head.count, again.guide.smoothing = count - len(values), self.guide.smoothing
        again.head.used = self.head.used - self.head.count + again.head.count
        again.head.last_value = values[0] - cycles[:1].sum()
        again.contamination[:] = self.contamination
        again.parts["rates"][0] = self.parts["rates"][0]
        again.parts["rates"]["jumps"] = again.parts["rates"]["bend_jumps"] = 0
        again.advance(values, cycles)
        return again if again.head.count == count else None  # Or it met a flat stretch.
