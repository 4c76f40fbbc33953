"""One stream's self-tuning d(u): the fast filters, and the slow fit that guides them.

A slow fit falls due at fixed counts: 256, then half as many again each time, then every 4096 or
more. On a settled stream it is put off while the window looks as it did. Its periodogram joins the
earlier ones, which keep the weight v / (v + p^2 g): v is their variance, p the chance of a change,
and g the squared gap in d beyond chance. A seeming change also asks for a fit, but that one only
updates the cycles. Whenever the cycles or the levels' weights are updated, the filters run again
over the window.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import attempt, is_failure
from streamlrd.core.result import own_faults
from streamlrd.regression.estimates import SERVED
from streamlrd.regression.findings import Findings
from streamlrd.spectral.bands import Bands
from streamlrd.tracking import fast, seasons, slow, tuning
from streamlrd.tracking.anchor import clear_offset, usual_reading
from streamlrd.tracking.fast import TRACE
from streamlrd.tracking.model import D, model_in, tuned_model
from streamlrd.tracking.scalogram import STEP, soft_above
from streamlrd.tracking.schedule import SOONEST, USUAL_WAIT, Schedule, rest_after_look
from streamlrd.tracking.seasons import CHUNK, Season
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory, Path

_NONE = np.empty(0)
_MOST_FAILURES = 1000
_AT_ONCE = 2**15  # values
_SPARE = 192  # Places in the ring for the values between a window's end and its fit.
# With a cycle, the window is five weeks if they fit.
_LONGEST_WINDOW, _WEEKS_KEPT, _FEWEST_TURNS = 11_264, 35, 2.25
_DIFFERENT_Z = 3.0  # A window whose d is this far from the pool's has even odds of a change.
_SPOILT = 1.3  # A pool with this times the window's own variance counts for half.
_WORTH_A_RERUN = 0.2  # A change in a level's weight. The last two levels say too little to count.
PACE = 2  # Values for each stage of a fit. One with a cycle has about 40, and its lead is 128.
STALE_AFTER = 16  # blocks

SHAPE = FixedMemory(1024)  # The pyramid that counts the values, and restarts after a flat stretch.
PYRAMID_SIZE = pyramid.state_size(SHAPE.design)


class Piece(NamedTuple):
    """Some values that were fed, less their cycles, with a TRACE for each block among them.

    A slow fit may take effect at its end. If that has `readjusted` the window, the values that came
    before were adjusted in an outdated way.
    """

    adjusted: Floats
    trace: np.ndarray
    is_refitted: bool
    readjusted: bool


class Tracker:
    """With `adjust` off there is no slow fit. `hints` are periods that are likely."""

    def __init__(
        self, adjust: bool = True, hints: tuple[float, ...] = (), tables: Floats | None = None
    ) -> None:
        self.adjust, self.hints = adjust, tuple(map(float, hints))
        self.tables = tuned_model() if tables is None else tables
        self.state = np.zeros(PYRAMID_SIZE + fast.SIZE_AFTER_PYRAMID)
        self.parts = fast.parts_of(self.state[PYRAMID_SIZE:])
        self.head = pyramid.head_of(self.state)
        self.latest, self.anchor, self._kept = (
            self.parts[name][0] for name in ("latest", "anchor", "values")
        )
        self.contamination = self.anchor.contamination  # A view. By name, a field is slow to read.
        self.failures: list[str] = []  # Why the latest fits failed, until someone takes note.
        self.holds_for = STEP  # How many more values it takes to move d.
        self.listener: Callable[[np.ndarray], None] | None = None  # It is given every trace.
        self.is_paced = True  # Whether it spreads each fit over its lead. A fleet does that itself.
        self.until_fit = self.lead = 0  # In values: until the next fit, and from its window's end.
        model = model_in(self.tables)
        self._unseen = float(model.jump_hazard * model.jump_size)  # A variance, for each block.
        self._forget()

    def _forget(self) -> None:
        self.seasons: tuple[Season, ...] = ()
        self.findings, self.schedule = Findings(), Schedule()
        self.pool: Bands | None = None
        self.ring = np.full(slow.WINDOW * self.adjust, fast.MISSING)
        self._chunk = -1, _NONE
        self._work: slow.Work | None = None  # On the next scheduled fit,
        self._work_for: Any = None  # and the end of its window, with the hints.

    @property
    def d(self) -> float:
        """NaN while there is none."""
        return float(self.latest["blended_d"]) if self.latest["blended_stderr"] else math.nan

    @property
    def idle(self) -> float:
        """For about how many blocks nothing has informed d."""
        return float(self.latest["idle"] + (self.head["missing"] - self.latest["missing"]) // STEP)

    def aged(self, stderr: Any, idle: Any) -> Any:
        """The standard error, with the variance of the jumps that could have gone unseen."""
        return np.sqrt(stderr * stderr + idle * self._unseen)

    @property
    def clock(self) -> int:
        return int(self._kept["clock"])

    @property
    def block(self) -> int:
        return int(self.head["count"]) // STEP

    @property
    def is_doubted(self) -> bool:
        is_misfit = not self.anchor["variance"] and self.latest["misfit"] > tuning.WORST_MISFIT
        return bool(self.findings.doubts or is_misfit)

    def window(self) -> Floats:
        return fast.latest_of(self.ring, self.clock, len(self.ring))

    def _less_cycles(self, window: Floats, stop: int) -> Floats:
        return window - seasons.predicted(self.seasons, stop - len(window), len(window))

    def adjusted_window(self) -> Floats:
        return self._less_cycles(self.window(), self.clock)

    def cycles_ahead(self, most: int) -> Floats:
        """Their sum for the next steps, up to the end of a chunk; empty if there are none."""
        if not self.seasons:
            return _NONE
        number, place = divmod(self.clock, CHUNK)
        if self._chunk[0] != number:
            self._chunk = number, seasons.predicted(self.seasons, number * CHUNK, CHUNK)
        return self._chunk[1][place : place + most]

    def pieces(self, values: Floats) -> Iterator[Piece]:
        """Feed the values. Within a piece, the cycles and the levels' weights stay the same."""
        while len(values):
            cycles, before = self.cycles_ahead(len(values)), self.head["count"]
            adjusted, trace, is_due = self.advance(
                values[: len(cycles) or _AT_ONCE], cycles, self.ring
            )
            values, old = values[len(adjusted) :], self.seasons
            trace["doubted"] = self.is_doubted
            if self.head["count"] < before or self.schedule.fitted_at > self.clock:
                self._forget()  # The stream has been flat for long enough to start afresh.
            is_refitted = is_due and self._refit(trace[-1])
            due = int(self.anchor["due"]) * self.adjust
            self.until_fit, self.lead = (
                due * STEP - int(self.head["count"]),
                fast.lead_of(due) * STEP,
            )
            if self.is_paced:
                self.prepare(min(len(adjusted), 1 - self.until_work()) / PACE)
            if self.listener:
                self.listener(trace)
            yield Piece(adjusted, trace, is_refitted, is_refitted and bool(old or self.seasons))

    def push(self, values: Floats) -> None:
        for _ in self.pieces(values):
            pass

    def advance(
        self, values: Floats = _NONE, cycles: Floats = _NONE, ring: Floats = _NONE
    ) -> tuple[Floats, np.ndarray, bool]:
        adjusted, trace = np.empty(len(values)), np.zeros(len(values) // STEP + 3, TRACE)
        fed, rows, self.holds_for, is_due = fast.advance(
            self.state, SHAPE.design, self.tables, ring, values, cycles, adjusted, trace
        )
        return adjusted[:fed], trace[:rows], is_due

    def _noted(self, outcome: Any) -> Any:
        """If a fit fails, the last one stands."""
        if is_failure(outcome):
            self.failures = [*self.failures[-_MOST_FAILURES:], outcome]
        return None if isinstance(outcome, str) else outcome

    def _job(self, stop: int) -> slow.Job:
        """For the window that ends at this step, which is at most `_SPARE` steps ago."""
        window = self.window()[: stop - self.clock or None][_SPARE - len(self.ring) :]
        late, now = self.clock // fast.POOLED - stop // fast.POOLED, self.clock // fast.POOLED
        means = fast.latest_of(self._kept.means, now, fast.MEANS)[: -late or None]
        means = means[_SPARE // fast.POOLED + 1 - fast.MEANS :]
        return slow.Job(window, stop, means, self.hints, self.seasons)

    def _scheduled_work(self) -> slow.Work:
        """It depends only on what was known when its window ended, so it may be done early."""
        ends = int(self.anchor.window_ends)
        stop = ends if 0 <= self.clock - ends <= _SPARE else self.clock
        key = stop, self.hints
        if not self._work or self._work_for != key:
            job = self._job(stop)
            is_needless = (
                not (self.findings.doubts or self.anchor.had_moved > 0.5)
                and self.schedule.may_put_off(stop, int(self.anchor.due))
                and self.schedule.looks_the_same(
                    self._less_cycles(job.window, stop), self.anchor.contamination
                )
            )
            self._work, self._work_for = slow.Work(job, is_needless), key
        return self._work

    def _may_have_other_cycles(self, job: slow.Job) -> bool:
        """A cheap check, which is trusted once the stream has settled."""
        if not self.schedule.is_settled(self.block):
            return True
        adjusted = self._less_cycles(job.window, job.stop)
        is_same = self.schedule.looks_the_same(adjusted, self.anchor.contamination)
        return not is_same or bool(seasons.clock_change(self.seasons, job.window, job.stop).later)

    def until_work(self, turn: float = 1.0) -> float:
        """How many values until only the share `turn` of the next fit's lead is left."""
        is_over = self.until_fit <= 0 or (self._work and self._work.is_done)
        return math.inf if is_over else self.until_fit - turn * self.lead

    def prepare(self, stages: float = math.inf) -> None:
        """Work on the next slow fit ahead of time. No result depends on whether this is called."""
        if self.until_work() <= 0:
            self._scheduled_work().advance(stages)

    def _refit(self, row: Any) -> bool:
        """Run the slow fit, and update the latest row. True if it has taken effect."""
        anchor, block, before = self.anchor, self.block, float(self.latest.d)
        if is_scheduled := block >= anchor.due:
            work, self._work = self._scheduled_work().advance(), None
        else:
            anchor.earliest = block + rest_after_look(block, anchor.looked_at)
            anchor.looked_at, job = block, self._job(self.clock)
            anchor.due = min(anchor.due, ((block + SOONEST) // USUAL_WAIT + 1) * USUAL_WAIT)
            work = slow.Work(job, not self._may_have_other_cycles(job)).advance()
        fit, suspected = self._noted(work.outcome) or (None, [])
        if not (is_scheduled or (fit and seasons.named((*self.seasons, *fit.seasons)))):
            fit = None
        if fit:
            self._adopt(fit, work.job, is_scheduled, row)
        if fit or suspected:
            self._resize(suspected)
            self._work = None  # Any that was under way rests on what has just changed.
        if is_scheduled:
            anchor.due = self.schedule.next_due(
                block, bool(seasons.named(self.seasons)), bool(suspected)
            )
        latest = self.latest
        fast.read(latest, anchor, model_in(self.tables), block)
        row["d"], row["stderr"], row["idle"] = latest.blended_d, latest.blended_stderr, latest.idle
        row["fast_d"], row["fast_stderr"] = latest.d, latest.stderr
        row["doubted"], row["revision"] = self.is_doubted, abs(latest.d - before)
        return bool(fit)

    def _adopt(self, fit: slow.WindowFit, job: slow.Job, is_scheduled: bool, row: Any) -> None:
        anchor, are_new = self.anchor, not seasons.are_alike(self.seasons, fit.seasons)
        is_reweighted = abs(fit.contamination - anchor.contamination)[:-2].max() > _WORTH_A_RERUN
        is_outdated = bool(seasons.named((*self.seasons, *fit.seasons)) or is_reweighted)
        self.seasons, self.findings, self._chunk = fit.seasons, fit.findings, (-1, _NONE)
        anchor.contamination = fit.contamination
        window = fit.change.undone(self.window(), self.clock)
        self.ring = fast.ring_of(window[fit.outdated - self.clock :], self.clock, len(self.ring))
        if are_new:
            self.pool, self.schedule.settled_since = None, self.block
        if is_outdated:
            self._rerun(row)
        if is_scheduled or are_new:
            self._pool_with(fit, job)
            self.schedule.note_fit(job.stop, self._less_cycles(job.window, job.stop))
            self.latest.idle *= row["counts"][1] < 1

    def _rerun(self, row: Any) -> None:
        """Start the filters again on the window, so that nothing learnt from a cycle lingers."""
        window = self.window()
        places = np.flatnonzero(~np.isnan(window))[-int(self.head.count) :]
        if not len(places := places[len(places) % STEP :]):
            return
        cycles = seasons.predicted(self.seasons, self.clock - len(window), len(window))
        values, cycles = window[places], cycles[places] if self.seasons else _NONE
        again = Tracker(False, tables=self.tables)
        again.head.count, again.head.used = (
            self.head.count - len(values),
            self.head.used - len(values),
        )
        again.head.last_value = values[0] - cycles[:1].sum()
        again.anchor.contamination, again.parts["rates"][0] = (
            self.anchor.contamination,
            self.parts["rates"][0],
        )
        again.parts["rates"]["jumps"] = again.parts["rates"]["bend_jumps"] = 0
        adjusted, trace, _ = again.advance(values, cycles)
        if again.head.count != self.head.count:  # It met a flat stretch, and so restarted.
            return
        self.state[pyramid.HEAD_SIZE : PYRAMID_SIZE] = again.state[pyramid.HEAD_SIZE : PYRAMID_SIZE]
        self.head.last_value, self.head.last_step = adjusted[-1], again.head.last_step
        for name in ("scalogram", "latest", "rates", "filters"):
            self.parts[name][:] = again.parts[name]
        self.anchor.sums, self.latest.missing = again.anchor.sums, self.head.missing
        for name in ("last_value", "repeats", "last_adjusted"):
            self._kept[name] = again._kept[name]
        for name in ("weights", "since", "jump_hazard", "bend_hazard"):
            row[name] = trace[-1][name]

    def _pool_with(self, fit: slow.WindowFit, job: slow.Job) -> None:
        anchor, length = self.anchor, len(job.window)
        usual, usual_variance, swing = usual_reading(anchor, self.latest, self.block, length)
        (d, variance), since = slow.d_and_variance(fit.mixture), self.block - length / STEP
        if not slow.is_served(d):
            return
        earlier, self.pool = self.pool, None if fit.is_thinned else fit.bands
        if earlier and self.pool and job.stop > length:
            gap = (d - anchor.d) ** 2
            unchanged = expit((_DIFFERENT_Z**2 - gap / (variance + anchor.variance)) / 2)
            changed = 1 - unchanged * (1 - anchor.moved)
            kept = anchor.variance / (anchor.variance + changed**2 * max(gap - variance, 0))
            share = 1 - kept * max(1 - (job.stop - self.schedule.fitted_at) / length, 0)
            if both := self._noted(attempt(slow.pooled, earlier, kept, fit, share)):
                # If the window alone is sharper, the earlier ones held something that is now gone.
                pooled_d, pooled_variance = slow.d_and_variance(both[1])
                used = 1 - soft_above(pooled_variance, _SPOILT * variance)
                d, variance = (
                    d + used * (pooled_d - d),
                    variance + used * (pooled_variance - variance),
                )
                self.pool, kept = both[0] if used > 0.5 else fit.bands, kept * used
                old = kept * earlier.counts.sum() / both[0].counts.sum()
                usual, swing = usual + old * (anchor.usual - usual), (1 - old) ** 2 * swing
                since += kept * (anchor.since - since)
                if changed > 0.5 > kept and gap > _DIFFERENT_Z**2 * variance:
                    self.schedule.settled_since = self.block
        anchor.d, anchor.variance, anchor.swing, anchor.since = d, variance, swing, max(since, 0)
        anchor.usual, anchor.usual_variance = usual, usual_variance
        anchor.offset = clear_offset(d, variance + tuning.SWING * swing, usual)

    def _resize(self, suspected: list[float]) -> None:
        """A cycle, found or suspected, needs a window of many turns."""
        turn = max([0, *suspected, *(season.turn for season in seasons.named(self.seasons))])
        size = max(
            min(_WEEKS_KEPT * turn, _LONGEST_WINDOW), _FEWEST_TURNS * turn + _SPARE, slow.WINDOW
        )
        size = max(int(size), len(self.ring) * bool(turn))
        self.ring = fast.ring_of(self.window(), self.clock, size)

    def follow(self, values: Floats) -> Path:
        """The reading after each value. It is worked out once for each run that it stands for."""
        latest, missing, columns, runs, codes = self.latest, self.head.missing, [], [], set[str]()
        before = [[latest.blended_d], [latest.blended_stderr], [self.is_doubted], [latest.idle]]
        before.append([latest.missing])
        for adjusted, trace, *_ in self.pieces(values):
            rows = [trace[name] for name in ("d", "stderr", "doubted", "idle", "missing")]
            readings = np.hstack([before, rows])
            before = readings[:, -1:].tolist()
            lengths = np.diff(trace["position"], prepend=0, append=len(adjusted)).astype(int)
            if self.head.missing - readings[4, 0] >= STEP:  # It ages within a gap too.
                readings, lengths = readings.repeat(lengths, axis=1), np.ones(len(adjusted), int)
                readings[3] += (missing + np.isnan(adjusted).cumsum() - readings[4]) // STEP
            missing = self.head.missing
            columns.append(readings[:4])
            runs.append(lengths)
            codes.update(self.findings.codes, self.findings.doubts)
        d, stderr, is_doubted, idle = np.hstack([np.empty((4, 0)), *columns])
        d[stderr == 0] = stderr[stderr == 0] = np.nan
        stderr, lengths = self.aged(stderr, idle), np.concatenate([np.empty(0, int), *runs])
        faults = {
            "stale": idle > STALE_AFTER,
            "at_bound": own_faults(d, stderr, SERVED)["at_bound"],
        }
        is_sound = (stderr > 0) & ~np.any([is_doubted, *faults.values()], axis=0)
        d, stderr, is_sound = (row.repeat(lengths) for row in (d, stderr, is_sound))
        return Path(
            d, stderr, is_sound, codes | {code for code in faults if lengths @ faults[code]}
        )

    def trace(self, values: Floats) -> np.ndarray:
        """A TRACE for each block completed, and for each restart."""
        traces, start = [np.empty(0, TRACE)], 0
        for adjusted, trace, *_ in self.pieces(values):
            trace["position"] += start
            traces.append(trace)
            start += len(adjusted)
        return np.concatenate(traces)

    def expect_jump(self) -> None:
        """Tell every filter that d jumps now."""
        filters = self.parts["filters"]
        filters["covariance"][0, D, D] += model_in(self.tables).jump_size
        filters["since"] = self.block + 1
