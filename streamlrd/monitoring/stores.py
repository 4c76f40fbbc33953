"""Where a fleet keeps its streams, by slot."""

from array import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamlrd._container import Snapshot, stored_array
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.pyramid import check_counts, push_keyed
from streamlrd.estimators.local import LocalWavelet
from streamlrd.inference.local_result import infer_local
from streamlrd.inference.result import Estimate

# A stream and the rows that are its own, to the events that they cause, each with its row.
Feeder = Callable[[Any, Ints], list[tuple[int, Any]]]
_PENDING = 4096


class ObjectStore:
    """One object for each key."""

    def __init__(self, template: Any) -> None:
        self._template = template
        self._streams: dict[int, Any] = {}

    def open(self, slot: int) -> None:
        self._streams[slot] = type(self._template)(**self._template._settings())

    def close(self, slot: int) -> None:
        del self._streams[slot]

    def stream(self, slot: int) -> Any:
        return self._streams[slot]

    def result(self, slot: int) -> Estimate | None:
        if not hasattr(self._template, "result"):
            raise TypeError(f"{type(self._template).__name__} raises alarms, but has no estimate")
        result: Estimate | None = self._streams[slot].result()
        return result

    def counts(self, slot: int) -> tuple[int, int]:
        return self._streams[slot].n, self._streams[slot].n_missing

    def update(self, slot: int, x: float) -> Any:
        stream = self._streams[slot]
        event = stream.update(x)
        return stream.alarm if getattr(stream, "drift_detected", False) else event

    def feed(
        self, slots: Ints, first_row: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        order = np.argsort(slots, kind="stable")
        events = []
        for rows in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1):
            events += feeder(self._streams[slots[rows[0]]], rows + first_row)
        return sorted(events, key=lambda event: event[0])

    def dump(self, slots: list[int]) -> Any:
        # The settings are the template's, and are stored once.
        return [self._streams[slot]._snapshot().state for slot in slots]

    def load(self, states: Any, count: int) -> None:
        template: Snapshot = self._template._snapshot()
        for slot, state in zip(range(count), states, strict=True):
            self._streams[slot] = type(self._template)._restore(replace(template, state=state))


class PackedStore:
    """`LocalWavelet` states as the rows of one array, fed by one kernel call for a whole batch."""

    def __init__(self, template: LocalWavelet) -> None:
        self._template = template
        self._states = np.zeros((0, len(template._state)))
        self._in_use = 0
        self._slots, self._values = array("q"), array("d")

    def open(self, slot: int) -> None:
        if slot == len(self._states):
            grown = np.zeros((slot + slot // 2 + 16, self._states.shape[1]))
            grown[:slot] = self._states
            self._states = grown
        self._in_use = max(self._in_use, slot + 1)

    def close(self, slot: int) -> None:
        self._current()[slot] = 0.0

    def _current(self) -> Floats:
        states = self._states[: self._in_use]
        if self._slots:
            slots, values = np.frombuffer(self._slots, np.int64), np.frombuffer(self._values)
            self._slots, self._values = array("q"), array("d")
            push_keyed(states, self._template._design, slots, values)
        return states

    def stream(self, slot: int) -> LocalWavelet:
        stream = LocalWavelet(**self._template._settings())
        stream._state = self._current()[slot].copy()
        return stream

    def result(self, slot: int) -> Estimate | None:
        return infer_local(self._current()[slot], self._template._design, self._template._model)

    def counts(self, slot: int) -> tuple[int, int]:
        return LocalWavelet._counts_in(self._current()[slot])

    def update(self, slot: int, x: float) -> None:
        self._slots.append(slot)
        self._values.append(x)
        if len(self._slots) >= _PENDING:
            self._current()

    def feed(
        self, slots: Ints, first_row: int, values: Floats, feeder: Feeder
    ) -> list[tuple[int, Any]]:
        own_values = values[first_row : first_row + len(slots)]
        push_keyed(self._current(), self._template._design, slots, own_values)
        return []

    def dump(self, slots: list[int]) -> Any:
        return self._current()[slots]

    def load(self, states: Any, count: int) -> None:
        width = self._states.shape[1]
        self._states, self._in_use = (
            stored_array(states, count * width).reshape(count, width),
            count,
        )
        check_counts(self._states)
