"""Which slot holds which key, and which keys to forget."""

import math
from collections.abc import Hashable, Iterable
from contextlib import suppress
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from streamlrd.core.arrays import Ints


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
