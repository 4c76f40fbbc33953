"""What goes into a pipeline, and what comes out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from streamlrd.core.arrays import Floats, Ints, rows_of_each
from streamlrd.core.clock import time_order

if TYPE_CHECKING:
    from streamlrd.monitoring.report import Report
    from streamlrd.tracking.drift import Alarm


@dataclass(frozen=True)
class Batch:
    """Consecutive rows. A missing value or time is NaN."""

    values: Floats
    times: Floats | None = None
    keys: list[str] | None = None
    progress: float = 0.0

    def __getitem__(self, rows: slice | Ints) -> "Batch":
        times, keys = None if self.times is None else self.times[rows], self.keys
        if keys is not None:
            keys = keys[rows] if isinstance(rows, slice) else [keys[row] for row in rows.tolist()]
        return Batch(np.ascontiguousarray(self.values[rows]), times, keys, self.progress)

    def by_key(self) -> Iterator[tuple[str | None, Ints]]:
        """Each key's rows, in order of first appearance."""
        if self.keys is None:
            yield None, np.arange(len(self.values))
            return
        codes: dict[str, int] = {}
        coded = np.array([codes.setdefault(key, len(codes)) for key in self.keys], np.int64)
        yield from zip(codes, rows_of_each(coded), strict=True)

    def time_order(self) -> Ints | None:
        """The rows, with each key's in time order; None if that is how they lie."""
        if self.times is None or not np.any(np.diff(self.times[~np.isnan(self.times)]) < 0):
            return None
        order = np.arange(len(self.values))
        for _, rows in self.by_key():
            if (own := time_order(self.times[rows])) is not None:
                order[rows] = rows[own]
        return order if np.any(np.diff(order) != 1) else None

    @staticmethod
    def join(batches: list["Batch"]) -> "Batch":
        times = [batch.times for batch in batches if batch.times is not None]
        keys = [key for batch in batches for key in batch.keys or ()]
        values = np.concatenate([np.empty(0), *(batch.values for batch in batches)])
        return Batch(values, np.concatenate(times) if times else None, keys or None, 1.0)


@dataclass(frozen=True, slots=True)
class Event:
    """A report or an alarm, with its place in the input. Times are NaN where there are none."""

    outcome: "Report | Alarm"
    time: float
    change_time: float = np.nan
    key: str | None = None

    @property
    def is_alarm(self) -> bool:
        return hasattr(self.outcome, "direction")
