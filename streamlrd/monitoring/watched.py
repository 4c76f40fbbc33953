"""One stream under watch, as the commands, Spark and the pictures run it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import LiveClock, spread
from streamlrd.monitoring.monitor import Monitor
from streamlrd.monitoring.report import Report
from streamlrd.tracking.drift import Alarm, MemoryDrift
from streamlrd.tracking.slope import reached
from streamlrd.tracking.tracker import Tracker


class Watched(NamedTuple):
    """A Monitor, and any detector. Where both would run the same tracker, they share it."""

    monitor: Monitor
    drift: MemoryDrift | None

    @classmethod
    def of(cls, monitor: Monitor, false_alarm_every: int) -> "Watched":
        """With a new detector that has the Monitor's settings."""
        scales = monitor.scales and reached(monitor.scales)
        cleaning = {name: getattr(monitor, name) for name in ("clip", "period", "adjust")}
        return cls(monitor, MemoryDrift(false_alarm_every, scales=scales, **cleaning)).shared()

    def shared(self) -> "Watched":
        if self.drift is not None and isinstance(self.monitor.state, Tracker):
            self.drift.listen_to(self.monitor.state)
        return self

    @property
    def is_shared(self) -> bool:
        return self.drift is not None and self.drift.tracker is self.monitor.state

    def hint(self, periods: tuple[float, ...]) -> None:
        for tracker in {own.tracker for own in self if own is not None} - {None}:
            tracker.hints += periods

    def feed(self, values: Floats) -> list[tuple[int, Report | Alarm]]:
        """The reports and alarms, in order, each with the place of its value."""

        def placed(events: Sequence[Any], stream: Any) -> list[tuple[int, Report | Alarm]]:
            first = stream.n + stream.n_missing - len(values) + 1
            return [(event.n + event.n_missing - first, event) for event in events]

        found = placed(self.monitor.update_many(values), self.monitor)
        if self.drift is not None and self.is_shared:
            found += placed(self.drift.take_alarms(), self.monitor)
        elif self.drift is not None:
            found += placed(self.drift.update_many(values), self.drift)
        return sorted(found, key=lambda pair: pair[0])

    def on_clock(
        self, clock: LiveClock, values: Floats, times: Floats, is_dated: bool
    ) -> Iterator[tuple[Floats, Floats, np.ndarray]]:
        """Runs of values and times, with NaN for each absent row, and the row of each place."""
        for rows, places, hints in clock.placed(times, is_dated):
            self.hint(hints)
            own = spread(values[rows], places)
            at = rows.start + np.searchsorted(places, np.arange(len(own)))
            yield own, spread(times[rows], places), at
