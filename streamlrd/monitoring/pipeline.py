"""The pipeline that `replay`, `watch` and `demo` run: a channel for each key, and a checkpoint."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from streamlrd.core.arrays import Ints
from streamlrd.core.container import CheckpointError, Snapshot, checked_contents, pack
from streamlrd.core.warnings import PRICE_LIKE
from streamlrd.monitoring.channel import Channel
from streamlrd.monitoring.fleet import Fleet
from streamlrd.monitoring.rows import Batch, Event
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits
from streamlrd.tracking.drift import Alarm


@dataclass
class Totals:
    """Since this process started."""

    reports: int = 0
    alarms: int = 0
    paths: int = 0  # Reports whose d(u) is that of prices or totals.
    negatives: int = 0  # Values with no logarithm,
    dropped: int = 0  # and all that the transform made missing.
    warnings: Counter[str] = field(default_factory=Counter)
    time_faults: Counter[str] = field(default_factory=Counter)
    fault_keys: dict[str, str | None] = field(default_factory=dict)  # The latest with each.
    longest_gap: float = 0.0
    failed_fits: int = 0
    latest_failure: tuple[str | None, str] = None, ""  # Its key, and the reason.
    period: float | None = None  # of the latest cycle

    def add(self, event: Event) -> None:
        if isinstance(event.outcome, Alarm):
            self.alarms += 1
            return
        self.reports += 1
        local = event.outcome.local
        self.paths += bool(local and local.d >= PRICE_LIKE and "nonstationary" in local.warnings)
        estimates = event.outcome.estimates().values()
        if codes := {c for found in estimates for c in found.warnings if c not in found.notes}:
            self.warnings.update(sorted(codes))
        for found in estimates:
            self.period = found.period or self.period


class Pipeline:
    """`identity` holds every option that changes the results; a resumed run must have the same."""

    def __init__(
        self, settings: ChannelSettings, limits: KeyLimits | None, identity: dict[str, Any]
    ) -> None:
        self._channel = channel = Channel(**asdict(settings))
        self.fleet = None if limits is None else Fleet(channel, **asdict(limits))
        self._identity = channel.settings() | identity
        self.position: dict[str, Any] = {}
        self.totals, self.resumed = Totals(), False

    @property
    def settings(self) -> ChannelSettings:
        return self._channel.chosen

    def channels(self) -> Iterator[tuple[str | None, Channel]]:
        if self.fleet is None:
            yield None, self._channel
        else:
            yield from ((str(key), self.fleet.stream(key)) for key in self.fleet)

    def feed(self, batch: Batch) -> list[Event]:
        """The events that the batch causes, in order."""
        keys = batch.keys or []

        def feed_key(channel: Channel, rows: Ints) -> list[tuple[int, Event]]:
            events = self._feed(channel, batch, rows, keys[rows[0]])
            return [(rows[row], event) for row, event in events]

        if batch.times is None and self._channel.timeline.holds_rows:
            raise ValueError(
                "--lateness and --resample need a time column; name one with --time-column"
            )
        if self.fleet is None:
            found = self._feed(self._channel, batch, slice(None), None)
        else:
            found = self.fleet.route(keys, batch.values, feed_key)
        for _, event in found:
            self.totals.add(event)
        return [event for _, event in found]

    def flush(self) -> list[Event]:
        """At the end of the input, the events from the rows that were still waiting."""
        events = []
        for key, channel in self.channels() if self._channel.timeline.holds_rows else ():
            events += channel.flush(key)
        for event in events:
            self.totals.add(event)
        return events

    def evict_idle(self, seconds: float) -> None:
        since = time.time() - seconds
        if self.fleet is not None:
            for key in [key for key, channel in self.channels() if channel.row_at < since]:
                self.fleet.remove(key)
                self.fleet.n_evicted += 1

    def closing_reports(self) -> list[Event]:
        """A report for each stream that is too short to have had one."""
        events = [
            Event(channel.monitor.latest_report(), channel.last_time, key=key)
            for key, channel in self.channels()
            if 0 < channel.monitor.n < channel.monitor.every
        ]
        for event in events:
            self.totals.add(event)
        return events

    def _feed(
        self, channel: Channel, batch: Batch, rows: Ints | slice, key: str | None
    ) -> list[tuple[int, Event]]:
        steps, times = channel.steps, None if batch.times is None else batch.times[rows]
        steps.zeros = steps.negatives = steps.overflows = 0
        before, failed = channel.timeline.faults.copy(), channel.failed_fits
        events = channel.feed(batch.values[rows], times, key)
        if channel.failed_fits > failed:
            self.totals.failed_fits += channel.failed_fits - failed
            self.totals.latest_failure = key, channel.latest_failure
        if fresh := channel.timeline.faults - before:
            self.totals.time_faults += fresh
            self.totals.fault_keys |= dict.fromkeys(fresh, key)
            self.totals.longest_gap = max(self.totals.longest_gap, channel.timeline.longest_gap)
        self.totals.negatives += steps.negatives
        self.totals.dropped += steps.zeros + steps.negatives + steps.overflows
        return events

    def to_bytes(self) -> bytes:
        snapshot = (self._channel if self.fleet is None else self.fleet).snapshot()
        snapshot.state["run"] = {"identity": self._identity, "position": self.position}
        return pack(snapshot)

    def restore(self, snapshot: Snapshot, as_saved: tuple[str, ...] = ()) -> None:
        """The settings named in `as_saved` were not chosen for this run, so the saved ones hold."""
        if "run" not in snapshot.state:
            raise CheckpointError(
                f"it holds a {snapshot.kind} saved from Python, not a run of this command"
            )
        with checked_contents():
            saved = snapshot.state["run"]["identity"]
            self._identity |= {name: saved[name] for name in as_saved}
            differences = [
                f"{'the command' if name == 'command' else '--' + name.replace('_', '-')} "
                f"was {saved.get(name)!r}, and is now {self._identity.get(name)!r}"
                for name in self._identity | saved
                if saved.get(name) != self._identity.get(name)
            ]
            if differences:
                raise CheckpointError(f"it has different settings: {'; '.join(differences)}")
            if self.fleet is None:
                self._channel = Channel.restore(snapshot)
            else:
                # The limits on keys may change between runs.
                snapshot.settings.update(max_keys=self.fleet.max_keys, idle=self.fleet.idle)
                self.fleet = Fleet.restore(snapshot, Channel)
            self.position, self.resumed = dict(snapshot.state["run"]["position"]), True
