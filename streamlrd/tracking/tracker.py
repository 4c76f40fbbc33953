"""One stream's self-tuning d(u): the fast filter, and the slow fit that guides it."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamlrd.core import stored
from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.container import stored_array
from streamlrd.core.failures import attempt, is_failure
from streamlrd.regression.findings import Findings
from streamlrd.regression.periods import FEWEST_HINTED_TURNS
from streamlrd.spectral.bands import Bands
from streamlrd.tracking import fast, history, seasons, slow, tuning
from streamlrd.tracking.anchor import clear_offset, usual_reading
from streamlrd.tracking.contrasts import STEP
from streamlrd.tracking.model import D, model_in, new_model
from streamlrd.tracking.schedule import USUAL_WAIT, Schedule
from streamlrd.tracking.seasons import CHUNK, Season
from streamlrd.tracking.trace import TRACE
from streamlrd.tracking.trust import has_misled
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory

T = TypeVar("T")
_NONE = np.empty(0)
_MOST_FAILURES = 1000
_AT_ONCE = 2**15  # values
# With a cycle, the window is five weeks if they fit.
_LONGEST_WINDOW, _WEEKS_KEPT, _FEWEST_TURNS = 11_264, 35, 2.25
_DIFFERENT_Z, _WORTH_KEEPING = 3.0, 2.5  # The second is the age of a pool, in windows.

SHAPE = FixedMemory(1024)  # The pyramid's levels, and the flat stretch after which it restarts.
_OWN = pyramid.state_size(SHAPE.design)


@cache
def tuned_model() -> Floats:
    return new_model(tuning.TUNED | tuning.BLEND)


class Piece(NamedTuple):
    """Some values that were fed, less their cycles, with a TRACE for each block among them.

    If the filters `relearnt` at its end, all that came before was adjusted in an outdated way.
    """

    adjusted: Floats
    trace: np.ndarray
    relearnt: bool


class Tracker:
    """With `adjust` off there is no slow fit. `hints` are periods that are likely."""

    def __init__(
        self, adjust: bool = True, hints: tuple[float, ...] = (), tables: Floats | None = None
    ) -> None:
        self.adjust, self.hints = adjust, tuple(map(float, hints))
        self.tables = tuned_model() if tables is None else tables
        self.state = np.zeros(_OWN + fast.SIZE_AFTER_PYRAMID)
        self.parts, self.head = fast.parts_of(self.state[_OWN:]), pyramid.head_of(self.state)
        self.latest, self.anchor, self._kept = (
            self.parts[name][0] for name in ("latest", "anchor", "values")
        )
        self.fits = slow.SharedFits()
        self.failures: list[str] = []  # Why the latest fits failed, until someone takes note.
        self.holds_for = STEP  # How many more values it takes to move d.
        self._forget()

    def _forget(self) -> None:
        self.seasons: tuple[Season, ...] = ()
        self.findings = Findings()
        self._pool: Bands | None = None
        self._ring = np.full(history.WINDOW * self.adjust, history.MISSING)
        self._chunk = -1, _NONE
        self._schedule = Schedule()
        self._dropped = 0  # Blocks, when the filters last started again.

    @property
    def d(self) -> float:
        """NaN while there is none."""
        return float(self.latest.blended_d) if self.latest.blended_stderr else math.nan

    @property
    def clock(self) -> int:
        return int(self._kept.clock)

    @property
    def is_doubted(self) -> bool:
        is_misfit = not self.anchor.variance and self.latest.misfit > tuning.WORST_MISFIT
        return bool(self.findings.doubts or is_misfit)

    def window(self) -> Floats:
        return history.latest(self._ring, self.clock, len(self._ring))

    def adjusted_window(self) -> Floats:
        window = self.window()
        return window - seasons.predicted(self.seasons, self.clock - len(window), len(window))

    def cycles_ahead(self, most: int) -> Floats:
        """Their sum for the next steps, up to the end of a chunk; empty if there are none."""
        if not self.seasons:
            return _NONE
        number, place = divmod(self.clock, CHUNK)
        if self._chunk[0] != number:
            self._chunk = number, seasons.predicted(self.seasons, number * CHUNK, CHUNK)
        return self._chunk[1][place : place + most]

    def pieces(self, values: Floats) -> Iterator[Piece]:
        """Feed the values. Within a piece, the cycles and the trusted levels stay the same."""
        while len(values):
            cycles, before = self.cycles_ahead(len(values)), self.head.count
            adjusted, trace, is_due = self._advance(
                values[: len(cycles) or _AT_ONCE], cycles, self._ring
            )
            values = values[len(adjusted) :]
            trace["doubted"] = self.is_doubted
            if self._dropped:
                trace["block"] += self._dropped * (trace["block"] > 0)
                trace["since"] += self._dropped
            if self.head.count < before or (self._schedule.fitted_at and not self.anchor.due):
                self._forget()  # The stream has been flat for long enough to start afresh.
            relearnt = is_due and self._refit(trace[-1])
            yield Piece(adjusted, trace, relearnt)

    def push(self, values: Floats) -> None:
        for _ in self.pieces(values):
            pass

    def _advance(
        self, values: Floats, cycles: Floats, ring: Floats
    ) -> tuple[Floats, np.ndarray, bool]:
        adjusted, trace = np.empty(len(values)), np.zeros(len(values) // STEP + 3, TRACE)
        fed, rows, self.holds_for, is_due = fast.advance(
            self.state, SHAPE.design, self.tables, ring, values, cycles, adjusted, trace
        )
        return adjusted[:fed], trace[:rows], is_due

    @property
    def _block(self) -> int:
        return int(self.head.count) // STEP

    def _fit(self, fit: Callable[..., T], *arguments: Any) -> T | None:
        """If a fit fails, what the last one taught stands."""
        found = attempt(fit, *arguments)
        if is_failure(found):
            self.failures = [*self.failures[-_MOST_FAILURES:], str(found)]
        return None if isinstance(found, str) else found

    def _refit(self, row: Any) -> bool:
        """Run the slow fit, and update the latest row. True if the filters started again."""
        if self._needs_no_fit():
            self._plan_next_fit(self.anchor.moved > 0.5)
            return False
        window, hints = self.window(), [*self.hints, *(season.turn for season in self.seasons)]
        if self.clock > len(window):
            means = history.latest(self._kept.means, self.clock // history.POOLED, history.MEANS)
            hints += (
                self._fit(self.fits.run, slow.long_periods, means, history.WINDOW / 16, self.hints)
                or []
            )
        usable = tuple(hint for hint in hints if hint <= len(window) / FEWEST_HINTED_TURNS)
        lesson = self._fit(self.fits.run, slow.learn, window, self.clock, usable)
        relearns = lesson is not None and self._adopt(lesson, row)
        self._resize(window[lesson.outdated if lesson else 0 :], hints[len(self.hints) :])
        self._plan_next_fit(len(self._ring) > len(window) and not self.seasons)
        self._schedule.note_fit(self.clock, self.adjusted_window())
        fast.read(self.latest, self.anchor, model_in(self.tables), self._block)
        row["d"], row["stderr"], row["doubted"] = (
            self.latest.blended_d,
            self.latest.blended_stderr,
            self.is_doubted,
        )
        row["fast_d"], row["fast_stderr"] = self.latest.d, self.latest.stderr
        return relearns

    def _adopt(self, lesson: slow.Lesson, row: Any) -> bool:
        are_new = not seasons.are_alike(self.seasons, lesson.seasons)
        is_outdated = are_new or np.max(abs(lesson.distrust - self.anchor.distrust)) > 0.5
        if self.seasons and not is_outdated:
            is_outdated = self._was_misled(lesson.seasons)
        self.seasons, self.findings, self._chunk = lesson.seasons, lesson.findings, (-1, _NONE)
        self.anchor.distrust = lesson.distrust
        if are_new:
            self._pool, self._schedule.settled_since = None, self._block + self._dropped
        if is_outdated:
            self._relearn(self.adjusted_window()[lesson.outdated :], row)
        self._anchor_on(lesson)
        return bool(is_outdated)

    def _was_misled(self, better: tuple[Season, ...]) -> bool:
        """Since the last fit, by a profile that was rough, or that had slipped in phase."""
        recent = self.window()[self._schedule.fitted_at - self.clock :]
        old, new = (
            seasons.predicted(own, self.clock - len(recent), len(recent))
            for own in (self.seasons, better)
        )
        return has_misled(old - new, recent - new, self.anchor.distrust)

    def _relearn(self, window: Floats, row: Any) -> None:
        """Start the filters again on the window, so that nothing learnt from the cycle lingers."""
        values, block = window[~np.isnan(window)], self._block
        if len(values) < STEP:
            return
        values = values[len(values) % STEP :]
        counts, kept, distrust = (
            (self.head.used, self.head.missing),
            self._kept.copy(),
            self.anchor.distrust.copy(),
        )
        self.state[:] = 0.0
        self.head.used, self.head.last_value = counts[0] - len(values), values[0]
        self.anchor.distrust, trace = distrust, np.empty(0, TRACE)
        while len(values):
            adjusted, trace, _ = self._advance(values, _NONE, _NONE)
            values = values[len(adjusted) :]
        (self.head.used, self.head.missing), self.parts["values"][0] = counts, kept
        self._dropped += block - self._block
        if len(trace):
            for name in ("log_weights", "jump_hazard", "bend_hazard"):
                row[name] = trace[-1][name]
            row["since"] = trace[-1]["since"] + self._dropped

    def _anchor_on(self, lesson: slow.Lesson) -> None:
        anchor, length = self.anchor, min(self.clock, len(self._ring))
        usual, usual_variance, swing = usual_reading(anchor, self.latest, self._block, length)
        d, variance = slow.d_and_variance(lesson.mixture)
        if not slow.is_served(d):
            return
        is_other = (d - anchor.d) ** 2 > _DIFFERENT_Z**2 * (variance + anchor.variance)
        is_whole = self.clock <= len(self._ring)  # The window then holds all that a pool could.
        is_odd = is_other or anchor.moved > 0.5
        is_old = (self._block - anchor.since) * STEP > _WORTH_KEEPING * length
        if is_odd and is_old and not anchor.in_doubt_until:
            anchor.in_doubt_until = self._block + length // STEP
        if is_odd and self._pool is not None and self._block < anchor.in_doubt_until:
            return  # One odd window in many is chance. The next, of other values, decides.
        anchor.in_doubt_until = 0
        if is_odd or is_whole or lesson.is_thinned or self._pool is None:
            anchor.since = max(self._block - length // STEP, 0)
            self._pool = None if lesson.is_thinned else lesson.bands
        else:
            earlier, share = (
                self._pool.counts.sum(),
                min((self.clock - self._schedule.fitted_at) / length, 1),
            )
            self._pool, mixture = self._fit(slow.pooled, self._pool, lesson, share) or (
                self._pool,
                _NONE,
            )
            d, variance = slow.d_and_variance(mixture) if len(mixture) else (d, variance)
            kept = earlier / self._pool.counts.sum()
            usual, swing = usual + kept * (anchor.usual - usual), (1 - kept) ** 2 * swing
        anchor.d, anchor.variance, anchor.swing = d, variance, swing
        anchor.usual, anchor.usual_variance = usual, usual_variance
        anchor.offset = clear_offset(d, variance + tuning.SWING * swing, usual)

    def _resize(self, window: Floats, periods: list[float]) -> None:
        """A cycle, found or suspected, needs a window of many turns."""
        turns = [*periods, *(season.turn for season in self.seasons)]
        longest = max(turns, default=0.0)
        size = int(
            max(
                min(_WEEKS_KEPT * longest, _LONGEST_WINDOW), _FEWEST_TURNS * longest, history.WINDOW
            )
        )
        self._ring = history.ring_of(window, self.clock, size)

    def _plan_next_fit(self, is_suspicious: bool) -> None:
        anchor, block = self.anchor, self._block
        anchor.earliest = block + self._schedule.soonest(self.clock, block < anchor.due)
        is_suspicious = is_suspicious or bool(anchor.in_doubt_until)
        anchor.due = block + self._schedule.wait(
            block + self._dropped, bool(self.seasons), is_suspicious
        )

    def _needs_no_fit(self) -> bool:
        """A d that seems to have moved gets until the next look to come back."""
        has_moved = self.anchor.moved > 0.5 and self._block >= self.anchor.due
        return (
            not (self.findings.doubts or self.anchor.in_doubt_until or has_moved)
            and self._schedule.may_put_off(self.clock, self._block + self._dropped)
            and self._schedule.looks_the_same(self.adjusted_window(), self.anchor.distrust)
        )

    def follow(self, values: Floats) -> Floats:
        """Rows of d and of its standard error, after each value."""
        path, start = np.empty((2, len(values))), 0
        before = [[self.latest.blended_d], [self.latest.blended_stderr]]
        for adjusted, trace, _ in self.pieces(values):
            readings = np.hstack([before, [trace["d"], trace["stderr"]]])
            before = readings[:, -1:].tolist()
            readings[:, readings[1] == 0] = np.nan
            lengths = np.diff(trace["position"], prepend=0, append=len(adjusted)).astype(int)
            path[:, start : (start := start + len(adjusted))] = np.repeat(readings, lengths, axis=1)
        return path

    def trace(self, values: Floats) -> np.ndarray:
        """A TRACE for each block completed, and for each restart."""
        traces, start = [np.empty(0, TRACE)], 0
        for adjusted, trace, _ in self.pieces(values):
            trace["position"] += start
            traces.append(trace)
            start += len(adjusted)
        return np.concatenate(traces)

    def expect_jump(self) -> None:
        """Tell every filter that d jumps now."""
        filters = self.parts["filters"]
        filters["covariance"][:, D, D] += model_in(self.tables).jump_size
        filters["since"] = self._block + 1

    def dump(self) -> dict[str, Any]:
        found = SHAPE.encode(self.state)
        found["tracker"] = {name: stored.encode_records(part) for name, part in self.parts.items()}
        found["adjustment"] = {
            "hints": list(self.hints),
            "window": self._ring,
            "seasons": [season.dump() for season in self.seasons],
            "findings": list(self.findings[:3]),
            "pool": slow.dump_bands(self._pool),
            "schedule": self._schedule.dump(),
            "dropped": self._dropped,
        }
        return found

    def load(self, fields: dict[str, Any]) -> None:
        self.state[:_OWN] = SHAPE.decode(fields)
        parts, own = fields["tracker"], fields.get("adjustment")
        if own is None:  # Version 2 had no slow fit. The first comes once there are values for it.
            latest = parts["latest"] | {
                "blended_d": parts["latest"]["d"],
                "blended_stderr": parts["latest"]["stderr"],
            }
            parts = (
                {name: stored.encode_records(part) for name, part in self.parts.items()}
                | parts
                | {"latest": latest}
            )
        for name, part in self.parts.items():
            stored.decode_records(parts[name], part)
        stored.check_counts(np.array([self._kept.clock]))
        if own is None:
            self.anchor.due = self.anchor.earliest = self._block + USUAL_WAIT // 4
        else:
            self.hints, self._ring = tuple(map(float, own["hints"])), stored_array(own["window"])
            self.seasons, self._pool = (
                tuple(map(Season.load, own["seasons"])),
                slow.load_bands(own["pool"]),
            )
            codes, doubts, period = own["findings"]
            self.findings = Findings(tuple(codes), tuple(doubts), period)
            self._schedule.load(own["schedule"])
            self._dropped = whole_number("a count", own["dropped"], 0, 2**62)
        self._advance(_NONE, _NONE, _NONE)
