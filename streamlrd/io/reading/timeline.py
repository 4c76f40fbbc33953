"""The time axis of a series: checking its steps, and putting events on a regular grid."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import aggregated, bins_of
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.times import DAY, format_span, format_time
from streamlrd.monitoring.rows import Batch

_UNITS = {
    "": 1.0,
    "ms": 1e-3,
    "s": 1.0,
    "m": 60.0,
    "min": 60.0,
    "h": 3600.0,
    "d": DAY,
    "w": 7 * DAY,
}
_MOST_BINS = 20_000_000  # from one chunk of rows
_TOLERANCE = 0.15  # Months differ in length by a tenth.


class StepCheck:
    """Counts repeated, backward and irregular steps."""

    def __init__(self, kind: str) -> None:
        self._kind, self._last, self._usual = kind, np.empty(0), 0.0
        self._steps = self._irregular = 0
        self._longest = 0.0
        self._faults: dict[str, tuple[int, float]] = {}

    def add(self, times: Floats) -> None:
        times = np.concatenate([self._last, times[~np.isnan(times)]])
        steps, self._last = np.diff(times), times[-1:]
        for name, found in (("duplicate", steps == 0), ("backward", steps < 0)):
            if found.any():
                count, first = self._faults.get(name, (0, float(times[found.argmax() + 1])))
                self._faults[name] = count + int(found.sum()), first
        forward = steps[steps > 0]
        if len(forward):
            self._usual = self._usual or float(np.median(forward))
            self._steps += len(forward)
            self._irregular += int(
                np.count_nonzero(np.abs(forward - self._usual) > _TOLERANCE * self._usual)
            )
            self._longest = max(self._longest, float(forward.max()))

    def faults(self, outcome: str) -> list[str]:
        wording = {"duplicate": "have a duplicate time", "backward": "are out of order in time"}
        return [
            f"{count} row(s) {wording[name]}, first at {format_time(first, self._kind)}; {outcome}"
            for name, (count, first) in self._faults.items()
        ]

    def notices(self) -> list[str]:
        found = self.faults("all were kept where they lie")
        if self._irregular:
            usual, longest = (
                format_span(step, self._kind) for step in (self._usual, self._longest)
            )
            found.append(
                f"irregular spacing: {self._irregular} of {self._steps} steps differ "
                f"from the usual {usual} "
                f"(longest {longest}); rows absent from a regular clock count as missing, but "
                "regular closures do not; for any other spacing, --resample"
            )
        return found


def parse_step(text: str, option: str = "--resample") -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", text.replace("D", "d"))
    if not found or found[2] not in _UNITS or not (float(found[1]) or option == "--lateness"):
        raise ReadError(f"{option} takes a time such as 30s, 5min, 1h or 1d, not {quoted(text)}")
    return float(found[1]) * _UNITS[found[2]]


def resampled(batches: Iterable[Batch], step: float, how: str) -> Iterator[Batch]:
    """One value for each step. An empty step is 0 for sum and count, and missing otherwise."""
    times, values, done = np.empty(0), np.empty(0), None
    upcoming = iter(batches)
    batch = next(upcoming, None)
    while batch is not None:
        assert batch.times is not None
        timed, progress = ~np.isnan(batch.times), batch.progress
        times = np.concatenate([times, batch.times[timed]])
        values = np.concatenate([values, batch.values[timed]])
        batch = next(upcoming, None)
        if not len(times):
            continue
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        bins = bins_of(times, step)
        first = bins[0] if done is None else done
        if bins[0] < first:
            raise ReadError("rows are too far out of order to resample: sort the file by time")
        if bins[-1] - first > _MOST_BINS:
            raise ReadError(f"--resample would make over {_MOST_BINS:,} steps: use a longer step")
        # The newest rows wait for the next chunk, which may add to their steps.
        done = bins[-1] + 1 if batch is None else bins[len(bins) * 9 // 10]
        ready = int(np.searchsorted(bins, done))
        grid = aggregated(
            (bins[:ready] - first).astype(np.int64), values[:ready], int(done - first), how
        )
        yield Batch(grid, (first + np.arange(len(grid))) * step, None, progress)
        times, values = times[ready:], values[ready:]
