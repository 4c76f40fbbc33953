"""Where a fleet keeps its streams, by slot."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import Snapshot
from streamlrd.core.result import Estimate
from streamlrd.tracking.local import LocalWavelet
from streamlrd.wavelet.fixed_memory import FixedMemory
from streamlrd.wavelet.stored import decode_pyramids, encode_pyramids

# A stream and the rows that are its own, to the events that they cause, each with its row.
Feeder = Callable[[Any, Ints], list[tuple[int, Any]]]
Reading = tuple[int, int, Estimate | None]  # n, n_missing and the result
_PENDING, _QUEUE = 4096, 64
_NO_SLOTS = np.empty(0, np.int64)


class ObjectStore:
    """One object for each key."""

    rows_at_once = 2**22  # Each piece of a batch costs a call for each key.

    def __init__(self, template: Any) -> None:
        self._template = template
        self._streams: dict[int, Any] = {}

    def open(self, slot: int) -> None:
        self._streams[slot] = type(self._template)(**self._template.settings())

    def close(self, slot: int) -> None:
        del self._streams[slot]

    def stream(self, slot: int) -> Any:
        return self._streams[slot]

    def read(self, slots: list[int]) -> Iterator[Reading]:
        for stream in map(self._streams.__getitem__, slots):
            if not hasattr(stream, "result"):
                raise TypeError(f"{type(stream).__name__} raises alarms, but has no estimate")
            yield stream.n, stream.n_missing, stream.result()

    def update(self, slot: int, x: float) -> Any:
        stream = self._streams[slot]
        event = stream.update(x)
        return stream.alarm if getattr(stream, "drift_detected", False) else event

    def feed(
        self, slots: Ints, first_row: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        # NumPy sorts 16-bit numbers by radix, many times faster.
        order = np.argsort(slots.astype(np.min_scalar_type(slots.max(initial=0))), kind="stable")
        events = []
        for rows in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1):
            events += feeder(self._streams[slots[rows[0]]], rows + first_row)
        return sorted(events, key=lambda event: event[0])

    def dump(self, slots: list[int]) -> Any:
        # The settings are the template's, and are stored once.
        return [self._streams[slot].snapshot().state for slot in slots]

    def load(self, states: Any, count: int) -> None:
        template: Snapshot = self._template.snapshot()
        for slot, state in zip(range(count), states, strict=True):
            self._streams[slot] = type(self._template).restore(replace(template, state=state))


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

    def read(self, slots: list[int]) -> Iterator[Reading]:
        for start in range(0, len(slots), _PENDING):
            states = self._current(slots[start : start + _PENDING])
            results = self._engine.read(states)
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
