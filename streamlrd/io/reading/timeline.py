"""The time axis of a series: checking its steps, and putting events on a regular grid."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import DAY
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.times import format_span, format_time
from streamlrd.monitoring.grid import Grid
from streamlrd.monitoring.ordering import FAULTS, RowQueue, StepCheck
from streamlrd.monitoring.rows import Batch

_UNITS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY, "w": 7 * DAY}
_MOST_BINS = 20_000_000  # from one chunk of rows
_WORDS = FAULTS | {"repeated": "row(s) have a duplicate time"}
_SAMPLE = 4096  # Steps, of which the usual one is the median.
_TOLERANCE = 0.15  # Months differ in length by a tenth.


class FileSteps(StepCheck):
    """A file's faults in words, and its steps that are merely uneven."""

    def __init__(self, kind: str) -> None:
        super().__init__(_SAMPLE)
        self._kind, self._forward, self._uneven, self._longest = kind, 0, 0, 0.0

    def take(self, times: Floats) -> None:
        steps = np.diff(times := times[~np.isnan(times)], prepend=self.last_arrival)
        self.add(times)
        if len(self.steps) and len(steps := steps[(steps > 0) & np.isfinite(steps)]):
            self._forward += len(steps)
            self._uneven += int(np.sum(abs(steps / np.median(self.steps) - 1) > _TOLERANCE))
            self._longest = steps.max(initial=self._longest)

    def in_words(self, outcome: str) -> list[str]:
        return [
            f"{self.faults[kind]} {_WORDS[kind]}, first at {format_time(at, self._kind)}; {outcome}"
            for kind, at in self.firsts.items()
        ]

    def notices(self) -> list[str]:
        found = self.in_words("all were kept where they lie")
        if self._uneven:
            usual = format_span(float(np.median(self.steps)), self._kind)
            found.append(
                f"irregular spacing: {self._uneven} of {self._forward} steps differ from the usual "
                f"{usual} (longest {format_span(self._longest, self._kind)}); rows absent from a "
                "regular clock count as missing, but regular closures do not; for any other "
                "spacing, --resample"
            )
        return found


def parse_step(text: str, option: str = "--resample") -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", text.replace("D", "d"))
    if not found or found[2] not in _UNITS or not (float(found[1]) or option == "--lateness"):
        raise ReadError(f"{option} takes a time such as 30s, 5min, 1h or 1d, not {quoted(text)}")
    return float(found[1]) * _UNITS[found[2]]


def resampled(batches: Iterable[Batch], step: float, how: str) -> Iterator[Batch]:
    grid, queue = Grid(step, how, _MOST_BINS), RowQueue(-np.inf, np.empty(0), np.empty(0))
    for batch, following in pairwise(chain(batches, [None])):
        assert batch and batch.times is not None
        timed = ~np.isnan(batch.times)
        queue.add(batch.times[timed], batch.values[timed], keeps_repeats=True)
        if not len(bins := grid.bins_of(queue.times)):
            continue
        if bins[0] < grid.next_bin:
            raise ReadError("rows are too far out of order to resample: sort the file by time")
        if bins[-1] - bins[0] > _MOST_BINS:
            raise ReadError(f"--resample would make over {_MOST_BINS:,} steps: use a longer step")
        # The newest rows wait for the next chunk, which may add to their steps.
        ready = np.searchsorted(bins, bins[len(bins) * 9 // 10]) if following else len(bins)
        times, values = grid.filled(*queue.release(int(ready)))
        yield Batch(values, times, None, batch.progress)
