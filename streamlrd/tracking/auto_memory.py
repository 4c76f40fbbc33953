"""The engine of `memory="auto"`, and the choice between it and a fixed memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.inputs import flag
from streamlrd.core.result import Outcome
from streamlrd.core.wording import NO_SLOPE
from streamlrd.tracking import stored
from streamlrd.tracking.readings import Reader, d_of, longest_period, path_of
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet.fixed_memory import FixedMemory, Path, Stretch

_HELD = np.dtype([("used", int), ("missing", int), ("outcome", object), ("slope", object)])


class AutoMemory:
    """Used like `FixedMemory`, with a `Tracker` for each stream's state.

    With `scales` it keeps their slope too, and if it `is_slope`, that is its reading.
    """

    memory, first_level, last_level = "auto", None, None

    def __init__(
        self, adjust: bool = True, scales: tuple[float, float] | None = None, is_slope: bool = False
    ) -> None:
        self.adjust, self.scales, self.is_slope = flag("adjust", adjust), scales, is_slope
        self.period: float | None = None

    def cleaner_like(self, cleaner: Cleaner) -> Cleaner:
        """The search for cycles takes `period` as a hint, so the cleaning leaves the cycle in."""
        if not self.adjust:
            return cleaner
        self.period = cleaner.period
        return Cleaner(cleaner.on_missing, cleaner.clip, None, cleaner.transform)

    def new_state(self) -> Tracker:
        return Tracker(self.adjust, (self.period,) if self.period else (), self.scales)

    def push(self, tracker: Tracker, values: Floats, count: int) -> tuple[float, int]:
        tracker.push(values[:count])
        return d_of(tracker, self.is_slope), tracker.holds_for

    def push_through(self, tracker: Tracker, values: Floats, every: int) -> Iterator[Stretch]:
        adjusted, readings, longest, reader = [], [], longest_period(tracker), Reader(tracker)
        left = len(values)
        for piece in tracker.pieces(values, every):
            adjusted.append(piece.adjusted)
            readings.append(piece.readings)
            left -= len(piece.adjusted)
            # Only a fit or a restart, which leaves a row of block 0, changes what is trusted.
            if piece.readjusted or not left or not piece.trace["block"].all():
                held = self._held(reader, np.concatenate(readings))
                if piece.readjusted and tracker.head["used"] % every == 0:
                    held[-1:] = self.current(tracker)
                window = tracker.adjusted_window() if piece.readjusted else None
                yield Stretch(np.concatenate(adjusted), held, longest, window)
                adjusted = []
                readings = []
                longest = longest_period(tracker)
                reader = Reader(tracker)

    def follow(self, values: Floats, hints: tuple[float, ...] = ()) -> Path:
        tracker = self.new_state()
        tracker.hints += hints
        return path_of(tracker, values, self.is_slope)

    def current(self, tracker: Tracker) -> np.ndarray:
        """What `read` needs, as an array of one."""
        return self._held(Reader(tracker), tracker.reading())

    def _held(self, reader: Reader, readings: np.ndarray) -> np.ndarray:
        found = np.empty(len(readings), _HELD)
        if len(readings):
            found["used"], found["missing"] = readings["used"], readings["missing"]
            found["slope"] = reader.outcomes(readings, True) if self.scales else NO_SLOPE
            found["outcome"] = found["slope"] if self.is_slope else reader.outcomes(readings, False)
        return found

    def counts_of(self, tracker: Tracker) -> tuple[int, int]:
        return int(tracker.head["used"]), int(tracker.head["missing"])

    def counts(self, readings: np.ndarray) -> list[list[int]]:
        return readings[["used", "missing"]].tolist()

    def read(self, readings: np.ndarray) -> list[Outcome]:
        return readings["outcome"].tolist()

    def read_slopes(self, readings: np.ndarray) -> list[Outcome]:
        return readings["slope"].tolist()

    def encode(self, tracker: Tracker) -> dict[str, Any]:
        return stored.dump(tracker)

    def decode(self, fields: dict[str, Any]) -> Tracker:
        tracker = self.new_state()
        stored.load(tracker, fields)
        return tracker


Engine = FixedMemory | AutoMemory


def new_engine(
    memory: int | str,
    *shape: Any,
    adjust: bool = True,
    scales: tuple[float, float] | None = None,
    is_slope: bool = False,
) -> Any:
    """`shape` is the wavelet, the first and last levels, and the weights."""
    flag("adjust", adjust)
    if not isinstance(memory, str):
        return FixedMemory(memory, *shape, scales=scales, is_slope=is_slope)
    if memory != "auto":
        raise ValueError(f'memory must be a whole number or "auto", not {memory!r}')
    if shape not in ((), ("db2", None, None, "optimal")):
        raise ValueError(
            'memory="auto" chooses the wavelet, levels and weights itself: '
            "leave them out, or give a number for memory"
        )
    return AutoMemory(adjust, scales, is_slope)
