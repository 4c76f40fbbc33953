"""One run of `replay` or `watch`: its stations, and its checkpoint file."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from streamlrd._container import CheckpointError, pack, unpack
from streamlrd._types import Ints
from streamlrd.io.reading.rows import Batch
from streamlrd.monitoring.channel import Event, Station
from streamlrd.monitoring.checkpoint import checked_contents, write_atomically
from streamlrd.monitoring.fleet import Fleet


class Run:
    """`identity` holds every option that changes the results; a resumed run must have the same."""

    def __init__(
        self, station: Station, fleet: dict[str, Any] | None, identity: dict[str, Any]
    ) -> None:
        self._station = station
        self.fleet = None if fleet is None else Fleet(station, **fleet)
        self._identity = station._settings() | identity
        self.position: dict[str, Any] = {}
        self.negatives = self.dropped = 0

    def stations(self) -> Iterator[tuple[str | None, Station]]:
        if self.fleet is None:
            yield None, self._station
        else:
            yield from ((str(key), self.fleet._own(key)) for key in self.fleet)

    def lend(self, helper: Executor) -> None:
        """Let a run without keys share its work with another thread."""
        self._station.monitor._helper = helper

    def feed(self, batch: Batch) -> list[tuple[int, Event]]:
        """The events that the batch causes, in order, each with its row."""
        keys = batch.keys or []

        def feed_station(
            station: Station, rows: Ints | slice, key: str | None
        ) -> list[tuple[int, Event]]:
            steps = station.steps
            steps.zeros = steps.negatives = steps.overflows = 0
            events = station.feed(
                batch.values[rows], None if batch.times is None else batch.times[rows], key
            )
            self.negatives += steps.negatives
            self.dropped += steps.zeros + steps.negatives + steps.overflows
            return events

        def feed_key(station: Station, rows: Ints) -> list[tuple[int, Event]]:
            return [(rows[row], event) for row, event in feed_station(station, rows, keys[rows[0]])]

        if self.fleet is None:
            return feed_station(self._station, slice(None), None)
        return self.fleet._route(keys, batch.values, feed_key)

    def to_bytes(self) -> bytes:
        snapshot = (self._station if self.fleet is None else self.fleet)._snapshot()
        snapshot.state["run"] = {"identity": self._identity, "position": self.position}
        return pack(snapshot)

    def restore(self, data: bytes) -> None:
        snapshot = unpack(data)
        if "run" not in snapshot.state:
            raise CheckpointError(
                f"it holds a {snapshot.kind} saved from Python, not a run of this command"
            )
        with checked_contents():
            saved = snapshot.state["run"]["identity"]
            differences = [
                f"{'the command' if name == 'command' else '--' + name.replace('_', '-')} "
                f"was {saved.get(name)!r}, and is now {self._identity.get(name)!r}"
                for name in self._identity | saved
                if saved.get(name) != self._identity.get(name)
            ]
            if differences:
                raise CheckpointError(f"it has different settings: {'; '.join(differences)}")
            if self.fleet is None:
                self._station = Station._restore(snapshot)
            else:
                # The limits on keys may change between runs.
                snapshot.settings.update(max_keys=self.fleet.max_keys, idle=self.fleet.idle)
                self.fleet = Fleet._restore(snapshot, Station)
            self.position = dict(snapshot.state["run"]["position"])


class CheckpointFile:
    """Saves every few seconds, but never for more than a tenth of the time."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self._seconds, self._due = path, seconds, 0.0

    def resume(self, run: Run) -> bool:
        if not self.path.exists():
            return False
        try:
            run.restore(self.path.read_bytes())
        except CheckpointError as error:
            raise CheckpointError(
                f"cannot resume from {self.path}: {error}. The file is untouched"
            ) from None
        return True

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, run: Run) -> None:
        started = time.monotonic()
        try:
            write_atomically(self.path, run.to_bytes())
        finally:
            now = time.monotonic()
            self._due = now + max(self._seconds, 9 * (now - started) * (self._seconds > 0))
