"""The pipeline's work on one stream: its times, a transform, a Monitor and a drift detector."""

import time
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import LiveClock
from streamlrd.core.container import Snapshot, stored_array
from streamlrd.core.fits import is_failure
from streamlrd.core.incremental import Storable
from streamlrd.core.transforms import Transform
from streamlrd.monitoring.monitor import Monitor
from streamlrd.monitoring.ordering import Timeline
from streamlrd.monitoring.rows import Event
from streamlrd.monitoring.settings import ChannelSettings
from streamlrd.monitoring.watched import Watched
from streamlrd.tracking.drift import Alarm, MemoryDrift

# To date a change, the time of every few rows is remembered for a while.
_MARK_EVERY, _MARKS = 16, 512
_DATES_FROM = 1e8  # Smaller times are counts, or seconds from some start, and not since 1970.


class Channel(Storable):
    on_missing = "skip"

    def __init__(self, **settings: Any) -> None:
        self.chosen = own = ChannelSettings(**settings)
        self.steps = Transform(own.transform)
        cleaning: dict[str, Any] = {"clip": own.clip, "period": own.period, "adjust": own.adjust}
        added: dict[str, Any] = {
            "whittle": own.method == "auto",
            "dfa": own.method == "dfa",
            "scales": own.scales,
            "fs": own.fs,
        }
        monitor = Monitor(own.memory, own.window, own.every, **added, **cleaning)
        self._adopt(Watched.of(monitor, own.false_alarm_every))
        self.timeline = Timeline(
            own.lateness_seconds, own.step_seconds, own.step_aggregate or "mean"
        )
        self.clock = LiveClock()
        # By the clock on the wall, in seconds since 1970; 0 for never.
        self.value_at = self.alarm_at = self.row_at = 0.0
        self.failed_fits, self.latest_failure = 0, ""  # Since this process started.
        self._marks, self.last_time = np.empty((0, 2)), np.nan

    def settings(self) -> dict[str, Any]:
        return asdict(self.chosen) | {
            "transform": list(self.chosen.transform),
            "scales": self.chosen.scales and list(self.chosen.scales),
        }

    def _adopt(self, watched: Watched) -> None:
        assert watched.drift is not None
        self.watched, self.monitor, self.drift = watched, watched.monitor, watched.drift
        if (method := self.chosen.method) and method in self.monitor.refits:
            self.monitor.refits = {method: self.monitor.refits[method]}

    def feed(
        self, values: Floats, times: Floats | None, key: str | None = None
    ) -> list[tuple[int, Event]]:
        """The events that these rows cause, in order, each with its row."""
        self.row_at = time.time()
        if not np.isnan(values).all():
            self.value_at = self.row_at
        if times is None:
            return self._analyse(values, None, key)
        last, (times, values) = len(values) - 1, self.timeline.pass_on(times, values)
        return [(min(row, last), event) for row, event in self._analyse(values, times, key)]

    def work_ahead(self, turn: float) -> None:
        self.drift.work_ahead(turn)

    def flush(self, key: str | None) -> list[Event]:
        """Use the rows that are waiting to be put in order."""
        times, values = self.timeline.flush()
        return [event for _, event in self._analyse(values, times, key)]

    def _analyse(
        self, values: Floats, times: Floats | None, key: str | None
    ) -> list[tuple[int, Event]]:
        """With a missing value for each row that is absent from the clock."""
        if times is None or not len(times):
            return self._run(values, times, key)
        is_dated = bool(np.fmax.reduce(times) > _DATES_FROM)
        return [
            (int(rows[place]), event)
            for *run, rows in self.watched.on_clock(self.clock, values, times, is_dated)
            for place, event in self._run(run[0], run[1], key)
        ]

    def _run(
        self, values: Floats, times: Floats | None, key: str | None
    ) -> list[tuple[int, Event]]:
        values = np.ascontiguousarray(values)
        fed = self.monitor.n + self.monitor.n_missing
        values = self.steps.apply(values)
        if times is not None and len(times):
            self.last_time = float(times[-1])
            rows = np.arange(-fed % _MARK_EVERY, len(times), _MARK_EVERY)
            rows = rows[~np.isnan(times[rows])]
            self._marks = np.concatenate([self._marks, np.column_stack([fed + rows, times[rows]])])
        events, outcomes = [], self.watched.feed(values)
        reasons = [own.reason or "" for _, own in outcomes if not isinstance(own, Alarm)]
        reasons, self.drift.tracker.failures = [*self.drift.tracker.failures, *reasons], []
        for reason in filter(is_failure, reasons):
            self.failed_fits, self.latest_failure = self.failed_fits + 1, reason
        for row, outcome in outcomes:
            changed = self._time_of_change(outcome) if isinstance(outcome, Alarm) else np.nan
            self.alarm_at = self.row_at if isinstance(outcome, Alarm) else self.alarm_at
            events.append(
                (row, Event(outcome, np.nan if times is None else float(times[row]), changed, key))
            )
        self._marks = self._marks[-_MARKS:].copy()
        return events

    def _time_of_change(self, alarm: Alarm) -> float:
        rows = self._marks[:, 0]
        now, then = np.searchsorted(
            rows, [alarm.n + alarm.n_missing, alarm.change_at + alarm.missing_at_change]
        )
        return float(self._marks[then, 1]) if 0 < now - then < _MARKS else np.nan

    def snapshot(self) -> Snapshot:
        """A Monitor's snapshot with more in it, so that `from_bytes` opens it as that Monitor."""
        snapshot = self.monitor.snapshot()
        snapshot.state["station"] = {
            "settings": self.settings(),
            "drift": self.drift.dump_alarms() if self.watched.is_shared else self.drift.snapshot(),
            "previous": self.steps.dump(),
            "marks": self._marks,
            "timeline": self.timeline.dump(),
            "clock": self.clock.dump(),
            "wall_clock": [self.value_at, self.alarm_at],
        }
        return snapshot

    def _resume(self, snapshot: Snapshot) -> Self:
        own = snapshot.state["station"]
        if isinstance(own["drift"], Snapshot):
            self.drift = MemoryDrift.restore(own["drift"])
        else:
            self.drift.load_alarms(own["drift"])
        self._adopt(Watched(Monitor.restore(snapshot), self.drift).shared())
        self.steps.load(own["previous"])
        self._marks = stored_array(own["marks"]).reshape(-1, 2)
        self.timeline.load(own["timeline"])
        self.value_at, self.alarm_at = map(float, own["wall_clock"])
        self.clock.load(own["clock"])
        self.row_at = time.time()
        return self

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        return cls(**snapshot.state["station"]["settings"])._resume(snapshot)
