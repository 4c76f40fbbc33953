"""`Fleet`: one stream for each key."""

import copy
import warnings
from collections.abc import Hashable, Iterable, Iterator
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import Snapshot, stored_array
from streamlrd.core.incremental import BUFFER, Statistic, Storable, stored_class
from streamlrd.core.inputs import as_observation, as_observations, whole_number
from streamlrd.core.panels import block_of
from streamlrd.core.result import Estimate
from streamlrd.monitoring.monitor import Monitor
from streamlrd.monitoring.report import Due, make_reports
from streamlrd.monitoring.stores import (
    CodedKeys,
    Feeder,
    KeyIndex,
    Keys,
    ObjectStore,
    PackedStore,
    key_column,
    keys_at,
    plain_key,
)
from streamlrd.tracking.local import LocalWavelet

if TYPE_CHECKING:
    import polars

_FIGURES = "n", "n_missing", "d", "stderr", "low", "high"


class Fleet(Storable):
    """Many streams with the same settings, told apart by key.

    Parameters
    ----------
    template
        An estimator, `Monitor` or `MemoryDrift`; each key gets a fresh one with its settings.
        By default `LocalWavelet()`. One with a fixed memory and no cleaning is much faster.
    max_keys
        A new key beyond this many evicts the one that has gone longest without a value.
    idle
        After every `idle` rows, evict the keys that had none of them.

    Keys are text, numbers or tuples of them. `n_evicted` counts evictions; an evicted key that
    returns starts afresh.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> fleet = Fleet()
    >>> _ = fleet.update_many(["a", "b"] * 2000, simulate(4000, 0.0, seed=1))
    >>> fleet.table().select("key", "n").rows()
    [('a', 2000), ('b', 2000)]
    """

    def __init__(
        self, template: Any = None, *, max_keys: int = 100_000, idle: int | None = None
    ) -> None:
        template = LocalWavelet() if template is None else template
        if not hasattr(template, "work_ahead"):
            raise TypeError(
                f"template must be an estimator, Monitor or MemoryDrift, not {template!r}"
            )
        self.template: Any = type(template)(**template.settings())
        self.max_keys = whole_number("max_keys", max_keys, 1)
        self.idle = None if idle is None else whole_number("idle", idle, 1, 2**62)
        self.n_evicted = 0
        self._store: PackedStore | ObjectStore = ObjectStore(self.template)
        if PackedStore.suits(template):
            self._store = PackedStore(LocalWavelet(**template.settings()))
        self._index = KeyIndex()
        self.overflowed = self._warned = False

    def update(self, key: Hashable, x: float | None) -> Any:
        """Feed one value to one key. Returns the `Report` or `Alarm` that it causes, if any."""
        value, index = as_observation(x, self.template.on_missing), self._index
        slot = index.slots.get(key)
        if slot is None:
            slot = self._admit(plain_key(key))
        index.touch(slot)
        event = self._store.update(slot, value)
        self._sweep()
        self._warn_of_overflow()
        return event

    def update_many(self, keys: Iterable[Any], xs: Iterable[Any]) -> list[tuple[Hashable, Any]]:
        """Feed columns of keys and values. Returns (key, report or alarm) pairs, in row order."""
        listed, values = key_column(keys), as_observations(xs, self.template.on_missing)
        if len(listed) != len(values):
            raise ValueError(f"there are {len(listed)} keys for {len(values)} values")
        return self._feed(listed, values)

    def update_block(self, block: Any) -> list[tuple[Hashable, Any]]:
        """Feed a frame or 2-D array, with a row for each time and a column for each stream.

        Keys are the columns' names, or their positions. It returns what `update_many` does.
        """
        keys, table = block_of(block)
        values = as_observations(table.ravel(), self.template.on_missing)
        return self._feed(CodedKeys(keys, np.tile(np.arange(len(keys)), len(table))), values)

    def _feed(self, listed: Keys, values: Floats) -> list[tuple[Hashable, Any]]:
        dues: list[Due] = []
        due_rows: list[int] = []

        def feeder(stream: Any, rows: Ints) -> list[tuple[int, Any]]:
            if len(rows) < BUFFER and isinstance(stream, Statistic):
                for value in values[rows].tolist():  # These only join its buffer.
                    stream.update(value)
                return []
            fed = stream.n + stream.n_missing
            # Reports cost far less when all keys' are made together.
            if isinstance(stream, Monitor):
                for due in stream.measure_many(values[rows]):
                    dues.append(due)
                    due_rows.extend(rows[n + missing - fed - 1] for n, missing in due.counts)
                return []
            events = stream.update_many(values[rows]) or []
            return [(rows[event.n + event.n_missing - fed - 1], event) for event in events]

        events = self.route(listed, values, feeder)
        events += sorted(zip(due_rows, make_reports(dues), strict=True), key=itemgetter(0))
        self._warn_of_overflow(4)
        return [(plain_key(listed[row]), event) for row, event in events]

    def get(self, key: Hashable) -> float | None:
        """The key's current d; None while there is none, or if the key is unknown."""
        slot = self._index.slots.get(key)
        return None if slot is None else self._store.get(slot)

    def result(self, key: Hashable) -> Estimate | None:
        """The same as an `Estimate`."""
        slot = self._index.slots.get(key)
        return None if slot is None else next(self._store.read([slot]))[2]

    def table(self) -> "polars.DataFrame":
        """Columns key, n, n_missing, d, stderr, low, high, p_value, warnings, reliable, verdict."""
        import polars

        from streamlrd.core.tables import fields_of, frame_with

        readings = self._store.read(list(self._index.slots.values()))
        rows = (
            (fields_of(found) if found else {}) | {"n": n, "n_missing": missing}
            for n, missing, found in readings
        )
        table = frame_with((*_FIGURES, "p_value", "warnings", "reliable", "verdict"), rows)
        keys = list(self)
        uniform = {type(key) for key in keys} in ({str}, {int}, {float}, set())
        return table.insert_column(
            0, polars.Series("key", keys, None if uniform else polars.Object)
        )

    def remove(self, key: Hashable) -> None:
        """Forget a key. Raises KeyError if it is unknown."""
        self._drop(self._index.slots[key])

    def __getitem__(self, key: Hashable) -> Any:
        """A copy of the key's stream."""
        return copy.copy(self.stream(key))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._index.slots

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._index.slots)

    def __len__(self) -> int:
        return len(self._index.slots)

    def stream(self, key: Hashable) -> Any:
        """The key's own stream, for reading only."""
        return self._store.stream(self._index.slots[key])

    def route(self, keys: Keys, values: Floats, feeder: Feeder) -> list[tuple[int, Any]]:
        """Give each stream its rows, evicting exactly as feeding row by row would."""
        index, events, start = self._index, [], 0
        slots = index.look_up(keys)
        # Check every new key now, so that a bad one leaves the fleet as it was.
        for key in dict.fromkeys(keys_at(keys, np.flatnonzero(slots < 0))):
            plain_key(key)
        evicted, count = self.n_evicted, len(index.slots)
        while start < len(keys):
            stop = min(start + self._store.rows_at_once, len(keys))
            if self.idle:
                stop = min(stop, start + self.idle - index.rows % self.idle)
            current = (evicted, count) == (self.n_evicted, len(index.slots))
            piece = slots[start:stop] if current else index.look_up(keys[start:stop])
            unknown = np.flatnonzero(piece < 0)
            newcomers = keys_at(keys, unknown + start)
            if len(index.slots) + len(set(newcomers)) <= self.max_keys:
                for key in dict.fromkeys(newcomers):
                    self._admit(plain_key(key))
                piece[unknown] = index.look_up(newcomers)
                index.touch_many(piece)
                events += self._store.feed(piece, start, values, feeder)
            else:
                events += self._route_when_full(keys, start, stop, values, feeder)
            self._sweep()
            start = stop
        return events

    def _route_when_full(
        self, keys: Keys, start: int, stop: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        index, events = self._index, []
        waiting: list[int] = []
        for row, key in enumerate(keys_at(keys, np.arange(start, stop)), start):
            slot = index.slots.get(key)
            if slot is None:
                if len(index.slots) >= self.max_keys:
                    oldest = index.least_recent()
                    if index.last_seen[oldest] > index.rows - len(waiting):  # It has rows to come.
                        events += self._store.feed(
                            np.array(waiting), row - len(waiting), values, feeder
                        )
                        waiting = []
                    self._evict_for_room(oldest)
                slot = self._admit(plain_key(key))
            index.touch(slot)
            waiting.append(slot)
        return events + self._store.feed(np.array(waiting), stop - len(waiting), values, feeder)

    def _admit(self, key: Hashable) -> int:
        if len(self) >= self.max_keys:
            self._evict_for_room(self._index.least_recent())
        slot = self._index.add(key)
        self._store.open(slot)
        return slot

    def _evict_for_room(self, slot: int) -> None:
        self._drop(slot)
        self.n_evicted += 1
        self.overflowed = True

    def _drop(self, slot: int) -> None:
        self._store.close(slot)
        self._index.remove(slot)

    def _sweep(self) -> None:
        if self.idle and self._index.rows % self.idle == 0:
            for slot in self._index.unseen_for(self.idle):
                self._drop(slot)
                self.n_evicted += 1

    def _warn_of_overflow(self, stacklevel: int = 3) -> None:
        if self.overflowed and not self._warned:
            self._warned = True
            message = f"more than max_keys={self.max_keys} keys: the least recent are being evicted"
            warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)

    def snapshot(self) -> Snapshot:
        slots = list(self._index.slots.values())
        settings = {
            "template": self.template.snapshot(),
            "max_keys": self.max_keys,
            "idle": self.idle,
        }
        state = {
            "keys": list(self),
            "last_seen": self._index.last_seen[slots],
            "rows": self._index.rows,
            "evicted": self.n_evicted,
            "streams": self._store.dump(slots),
        }
        return Snapshot("Fleet", settings, state)

    @classmethod
    def restore(cls, snapshot: Snapshot, template_class: Any = None) -> Self:
        settings = dict(snapshot.settings)
        template = settings.pop("template")
        fleet = cls((template_class or stored_class(template.kind)).restore(template), **settings)
        return fleet._resume(snapshot.state)

    def _resume(self, state: dict[str, Any]) -> Self:
        index, count = self._index, len(state["keys"])
        for key in state["keys"]:
            index.add(_tuples(key))
        index.last_seen[:count] = stored_array(state["last_seen"], count)
        index.rows, self.n_evicted = int(state["rows"]), int(state["evicted"])
        self._store.load(state["streams"], count)
        while len(self) > self.max_keys:
            self._evict_for_room(index.least_recent())
        return self


def _tuples(key: Any) -> Hashable:
    """JSON turns tuples into lists."""
    return tuple(map(_tuples, key)) if isinstance(key, list) else plain_key(key)
