"""A fleet's keys, and where it keeps their streams."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from operator import itemgetter
from typing import Any, cast

import numpy as np

from streamlrd.core.arrays import Floats, Ints, rows_of_each
from streamlrd.core.container import Snapshot
from streamlrd.core.result import Estimate, marked
from streamlrd.tracking.local import LocalWavelet
from streamlrd.wavelet.fixed_memory import FixedMemory, decode_pyramids, encode_pyramids


def plain_key(key: Any) -> Hashable:
    """Keys are limited to what a checkpoint can hold."""
    if isinstance(key, np.generic) and key.dtype.kind in "biufU":
        key = key.item()
    if isinstance(key, tuple):
        return tuple(map(plain_key, key))
    if key is None or (isinstance(key, float) and not math.isfinite(key)):
        raise ValueError(f"a key is missing ({key!r})")
    if not isinstance(key, str | int | float):
        raise TypeError(f"keys must be text, numbers or tuples of them, not {type(key).__name__}")
    return key


class CodedKeys:
    """A column as its distinct keys and a code for each row, so that each key is hashed once."""

    def __init__(self, distinct: list[Any], codes: np.ndarray) -> None:
        self.distinct, self.codes = distinct, codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return CodedKeys(self.distinct, self.codes[rows])
        return self.distinct[self.codes[rows]]


class PolarsKeys:
    """A polars column of text with no nulls, whose keys need not become Python objects."""

    def __init__(self, column: Any) -> None:
        self.column = column

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, rows: Any) -> Any:
        return PolarsKeys(self.column[rows]) if isinstance(rows, slice) else self.column[int(rows)]


Keys = list[Any] | CodedKeys | PolarsKeys
_WORTH_CODING, _WORTH_KEEPING = 30_000, 1000  # rows


def keys_at(keys: Keys, rows: Ints) -> list[Any]:
    if isinstance(keys, PolarsKeys):
        return keys.column.gather(rows).to_list() if len(rows) else []
    return [keys[row] for row in rows.tolist()]


def _coded(keys: Any) -> CodedKeys | None:
    """Close integers, and pandas columns, are told apart without Python objects."""
    if not hasattr(keys, "dtype") or len(keys) < _WORTH_CODING:
        return None
    if type(keys) is np.ndarray and keys.dtype.kind == "i" and keys.ndim == 1:
        low, high = int(keys.min()), int(keys.max())
        if high - low < len(keys) // 2:
            return CodedKeys(list(range(low, high + 1)), np.subtract(keys, low, dtype=np.int64))
    if hasattr(keys, "factorize"):
        codes, distinct = keys.factorize(use_na_sentinel=False)
        return CodedKeys(distinct.tolist(), codes)
    return None


def _in_polars(keys: Any) -> PolarsKeys | None:
    if type(keys).__module__.startswith("polars.series") and len(keys) >= _WORTH_KEEPING:
        import polars

        if keys.dtype in (polars.String, polars.Categorical, polars.Enum) and not keys.has_nulls():
            return PolarsKeys(keys if keys.dtype == polars.String else keys.cast(polars.String))
    return None


def key_column(keys: Any) -> Keys:
    if isinstance(keys, str | bytes) or not isinstance(keys, Iterable):
        raise TypeError(f"expected a column of keys, not {type(keys).__name__}")
    if getattr(getattr(keys, "dtype", None), "kind", "") in ("M", "m"):
        raise TypeError("keys must be text, numbers or tuples of them, not times")
    if kept := _in_polars(keys):
        return kept
    if coded := _coded(keys):
        return coded
    for name in ("to_list", "tolist", "to_pylist"):
        if hasattr(keys, name):
            keys = getattr(keys, name)()
            break
    return keys if isinstance(keys, list) else list(keys)


class TextTable:
    """The text keys at one time, by hash. Those that collide, about one in 30, are left out."""

    def __init__(self, slots: dict[Hashable, int], count: int) -> None:
        import polars

        texts = [""] * (count + 1)
        self._is_held = np.zeros(count + 1, bool)  # The last is no slot.
        for key, slot in slots.items():
            if isinstance(key, str) and key.isprintable():  # polars refuses lone surrogates.
                texts[slot], self._is_held[slot] = key, True
        self._texts = polars.Series(texts)
        self._table = np.full(16 << count.bit_length(), count, np.int32)
        self._table[self._places(self._texts)] = np.arange(count + 1)

    def _places(self, column: Any) -> Ints:
        return column.hash().to_numpy().view(np.int64) & (len(self._table) - 1)

    def look_up(self, column: Any) -> Ints:
        slots = self._table[self._places(column)].astype(np.int64)
        matches = (self._texts.gather(slots) == column).to_numpy()
        return np.where(matches & self._is_held[slots], slots, -1)

    def forget(self, slot: int) -> None:
        self._is_held[min(slot, len(self._is_held) - 1)] = False


class KeyIndex:
    """Time is counted in rows fed, so that eviction does not depend on how rows are batched."""

    def __init__(self) -> None:
        self.slots: dict[Hashable, int] = {}
        self.keys: list[Hashable] = []
        self.last_seen = np.zeros(16, np.int64)  # Zero marks a free slot.
        self.rows = 0
        self._free: list[int] = []
        self._queue: list[tuple[int, int]] = []
        self._texts: TextTable | None = None
        self._misses = 0

    def look_up(self, keys: Keys) -> Ints:
        """The slots of the keys; -1 for unknown ones."""
        if isinstance(keys, CodedKeys):
            return self.look_up(keys.distinct)[keys.codes]
        if isinstance(keys, PolarsKeys):
            return self._look_up_in_polars(keys)
        if len(keys) > 1:
            with suppress(KeyError):  # A third faster, when every key is known.
                return np.fromiter(itemgetter(*keys)(self.slots), np.int64, len(keys))
        return np.fromiter(map(self.slots.get, keys, repeat(-1)), np.int64, len(keys))

    def _look_up_in_polars(self, keys: PolarsKeys) -> Ints:
        if self._texts is None or self._misses > 4 * len(self.slots):  # A new one has paid its way.
            self._texts, self._misses = TextTable(self.slots, len(self.keys)), 0
        slots = self._texts.look_up(keys.column)
        (missed,) = (slots < 0).nonzero()
        slots[missed] = self.look_up(keys_at(keys, missed))
        self._misses += max(len(missed) - len(keys) // 16, 0)
        return slots

    def add(self, key: Hashable) -> int:
        if self._free:
            slot = self._free.pop()
            self.keys[slot] = key
        else:
            slot = len(self.keys)
            self.keys.append(key)
            if slot == len(self.last_seen):
                self.last_seen = np.concatenate([self.last_seen, np.zeros_like(self.last_seen)])
        self.slots[key] = slot
        return slot

    def remove(self, slot: int) -> None:
        del self.slots[self.keys[slot]]
        self.last_seen[slot] = 0
        if self._texts:
            self._texts.forget(slot)
        self._free.append(slot)

    def touch(self, slot: int) -> None:
        self.rows += 1
        self.last_seen[slot] = self.rows

    def touch_many(self, slots: Ints) -> None:
        np.maximum.at(self.last_seen, slots, np.arange(self.rows + 1, self.rows + len(slots) + 1))
        self.rows += len(slots)

    def unseen_for(self, rows: int) -> list[int]:
        return np.flatnonzero((self.last_seen > 0) & (self.last_seen <= self.rows - rows)).tolist()

    def least_recent(self) -> int:
        """Sorts once for many calls: an entry stays right until its key is seen again."""
        while True:
            if not self._queue:
                seen = self.last_seen.tolist()
                self._queue = sorted(
                    ((row, slot) for slot, row in enumerate(seen) if row), reverse=True
                )
            row, slot = self._queue.pop()
            if self.last_seen[slot] == row:
                return slot


# A stream and the rows that are its own, to the events that they cause, each with its row.
Feeder = Callable[[Any, Ints], list[tuple[int, Any]]]
Reading = tuple[int, int, Estimate | None]  # n, n_missing and the result
_PENDING, _QUEUE = 4096, 64
_NO_SLOTS = np.empty(0, np.int64)


def _turn_of(slot: int) -> float:
    """Streams that began together would all refit in one batch. The golden ratio spreads them."""
    return 1 - slot * 0.6180339887 % 1


class ObjectStore:
    """One object for each key."""

    rows_at_once = 2**22  # Each piece of a batch costs a call for each key.

    def __init__(self, template: Any) -> None:
        self._template = template
        self._streams: dict[int, Any] = {}

    def open(self, slot: int) -> None:
        self._keep(slot, type(self._template)(**self._template.settings()))

    def _keep(self, slot: int, stream: Any) -> None:
        self._streams[slot] = stream
        stream.work_ahead(_turn_of(slot))

    def close(self, slot: int) -> None:
        del self._streams[slot]

    def stream(self, slot: int) -> Any:
        return self._streams[slot]

    def _estimator(self, slot: int) -> Any:
        if not hasattr(stream := self._streams[slot], "result"):
            raise TypeError(f"{type(stream).__name__} raises alarms, but has no estimate")
        return stream

    def get(self, slot: int) -> float | None:
        return self._estimator(slot).get()

    def read(self, slots: list[int]) -> Iterator[Reading]:
        for stream in map(self._estimator, slots):
            yield stream.n, stream.n_missing, stream.result()

    def update(self, slot: int, x: float) -> Any:
        stream = self._streams[slot]
        event = stream.update(x)
        stream.work_ahead(_turn_of(slot))
        return stream.alarm if getattr(stream, "drift_detected", False) else event

    def feed(
        self, slots: Ints, first_row: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        events = []
        for rows in rows_of_each(slots):
            stream = self._streams[slot := int(slots[rows[0]])]
            events += feeder(stream, rows + first_row)
            stream.work_ahead(_turn_of(slot))
        return sorted(events, key=lambda event: event[0])

    def dump(self, slots: list[int]) -> Any:
        # The settings are the template's, and are stored once.
        return [self._streams[slot].snapshot().state for slot in slots]

    def load(self, states: Any, count: int) -> None:
        template: Snapshot = self._template.snapshot()
        for slot, state in zip(range(count), states, strict=True):
            self._keep(slot, type(self._template).restore(replace(template, state=state)))


class PackedStore:
    """`LocalWavelet` states as the rows of one array, fed by one kernel call for a whole batch."""

    rows_at_once = 2**18  # Keeps a huge batch's working arrays in cache.

    def __init__(self, template: LocalWavelet) -> None:
        self._template, self._engine = template, cast(FixedMemory, template.engine)
        self._states, self._queues = np.zeros((0, len(template.state))), np.zeros((0, _QUEUE))
        self._slots, self._values = array("q"), array("d")

    @staticmethod
    def suits(template: Any) -> bool:
        return (
            type(template) is LocalWavelet
            and template.memory != "auto"
            and template.takes_values_as_given
        )

    def open(self, slot: int) -> None:
        if slot == len(self._states):
            more = (0, slot // 2 + 16), (0, 0)
            self._states, self._queues = np.pad(self._states, more), np.pad(self._queues, more)

    def close(self, slot: int) -> None:
        self._catch_up()
        self._states[slot] = self._queues[slot, 0] = 0.0

    def _push(self, slots: Ints, values: Floats, drain: Ints = _NO_SLOTS) -> None:
        self._engine.push_keyed(self._states, self._queues, slots, values, drain)

    def _catch_up(self) -> None:
        if self._slots:
            slots, values = np.frombuffer(self._slots, np.int64), np.frombuffer(self._values)
            self._slots, self._values = array("q"), array("d")
            self._push(slots, values)

    def _current(self, slots: list[int]) -> Floats:
        """A copy of these states, with nothing left waiting."""
        self._catch_up()
        wanted = np.array(slots, np.int64)
        self._push(_NO_SLOTS, np.empty(0), wanted)
        return self._states[wanted]

    def stream(self, slot: int) -> LocalWavelet:
        stream = LocalWavelet(**self._template.settings())
        stream.state = self._current([slot])[0]
        return stream

    def get(self, slot: int) -> float | None:
        self._catch_up()
        queue = self._queues[slot]
        d = self._engine.push(self._states[slot], queue[1:], int(queue[0]))[0]
        queue[0] = 0
        return d if d == d else None

    def read(self, slots: list[int]) -> Iterator[Reading]:
        for start in range(0, len(slots), _PENDING):
            states = self._current(slots[start : start + _PENDING])
            results = marked(self._engine.read(states), (), fs=self._template.fs)
            for (used, missing), found in zip(self._engine.counts(states), results, strict=True):
                yield used, missing, None if isinstance(found, str) else found

    def update(self, slot: int, x: float) -> None:
        self._slots.append(slot)
        self._values.append(x)
        if len(self._slots) >= _PENDING:
            self._catch_up()

    def feed(
        self, slots: Ints, first_row: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        self._catch_up()
        self._push(slots, values[first_row : first_row + len(slots)])
        return []

    def dump(self, slots: list[int]) -> Any:
        return encode_pyramids(self._current(slots), self._engine.design)

    def load(self, states: Any, count: int) -> None:
        self._states = decode_pyramids(states, self._engine.design, count)
        self._queues = np.zeros((count, _QUEUE))
