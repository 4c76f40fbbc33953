"""What the command line runs on one stream: a transform, a Monitor and a drift detector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streamlrd._container import Snapshot, stored_array
from streamlrd._types import Floats
from streamlrd.accumulators.transforms import Transform
from streamlrd.estimators.stream import Storable
from streamlrd.monitoring.drift import Alarm, MemoryDrift
from streamlrd.monitoring.monitor import Monitor, Report

# To date a change, the time of every few rows is remembered for a while.
_MARK_EVERY, _MARKS = 16, 512


@dataclass(frozen=True, slots=True)
class Event:
    """A report or an alarm, with its place in the input. Times are NaN where there are none."""

    outcome: Report | Alarm
    time: float
    change_time: float = np.nan
    key: str | None = None


class Station(Storable):
    def __init__(
        self,
        memory: int,
        window: int,
        every: int,
        method: str | None = None,
        false_alarm_every: int = 100_000,
        clip: float | None = None,
        period: int | None = None,
        transform: Sequence[str] = (),
    ) -> None:
        self.memory, self.window, self.every, self.method = memory, window, every, method
        self.false_alarm_every, self.clip, self.period = false_alarm_every, clip, period
        self.transform, self.on_missing = list(transform), "skip"
        self.steps = Transform(transform)
        self._adopt(
            Monitor(memory, window, every, whittle=method == "auto", clip=clip, period=period)
        )
        self.drift = MemoryDrift(false_alarm_every, clip=clip, period=period)
        self._marks = np.empty((0, 2))

    def _adopt(self, monitor: Monitor) -> None:
        self.monitor = monitor
        if self.method in monitor._methods:
            monitor._methods = {self.method: monitor._methods[self.method]}

    def feed(
        self, values: Floats, times: Floats | None, key: str | None = None
    ) -> list[tuple[int, Event]]:
        """The events that these rows cause, in order, each with its row."""
        fed = self.monitor.n + self.monitor.n_missing
        values = self.steps.apply(values)
        if times is not None:
            rows = np.arange(-fed % _MARK_EVERY, len(times), _MARK_EVERY)
            rows = rows[~np.isnan(times[rows])]
            self._marks = np.concatenate([self._marks, np.column_stack([fed + rows, times[rows]])])
        events = []
        outcomes: list[Report | Alarm] = [*self.monitor.update_many(values)]
        for outcome in outcomes + self.drift.update_many(values):
            row = outcome.n + outcome.n_missing - fed - 1
            event = Event(outcome, np.nan if times is None else float(times[row]), key=key)
            if isinstance(outcome, Alarm):
                event = replace(event, change_time=self._time_of_change(outcome))
            events.append((row, event))
        self._marks = self._marks[-_MARKS:].copy()
        return sorted(events, key=lambda pair: pair[0])

    def _time_of_change(self, alarm: Alarm) -> float:
        rows = self._marks[:, 0]
        now, then = np.searchsorted(
            rows, [alarm.n + alarm.n_missing, alarm.change_at + alarm.missing_at_change]
        )
        return float(self._marks[then, 1]) if 0 < now - then < _MARKS else np.nan

    def _snapshot(self) -> Snapshot:
        """A Monitor's snapshot with more in it, so that `from_bytes` opens it as that Monitor."""
        snapshot = self.monitor._snapshot()
        snapshot.state["station"] = {
            "settings": self._settings(),
            "drift": self.drift._snapshot(),
            "previous": self.steps.previous,
            "marks": self._marks,
        }
        return snapshot

    @classmethod
    def _restore(cls, snapshot: Snapshot) -> Self:
        own: dict[str, Any] = snapshot.state["station"]
        station = cls(**own["settings"])
        station._adopt(Monitor._restore(snapshot))
        station.drift = MemoryDrift._restore(own["drift"])
        station.steps.previous = [
            value for value, _ in zip(own["previous"], station.steps.previous, strict=True)
        ]
        station._marks = stored_array(own["marks"]).reshape(-1, 2)
        return station
