"""The values behind a periodic refit, and rolling sums over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.clock import with_gaps
from streamlrd.core.inputs import drop_missing
from streamlrd.core.jit import Int, U, helper


def _in_pairs(blocks: Floats) -> Floats:
    while blocks.shape[-1] > 1:
        blocks = blocks[..., ::2] + blocks[..., 1::2]
    return blocks[..., 0].copy()


@dataclass(frozen=True, slots=True)
class Samples:
    """Overlapping stretches of `n` usable values, each `step` later than the one before.

    `values` spans them all, and `end` is the count at its last. `skipped` has, for each, how many
    values were missing within it. Kernels take them together, since calls cost as much as the work.
    If any are missing, `places` has each value's position in its stream, gaps included.
    """

    values: Floats
    n: int
    step: int
    end: int
    skipped: list[int]
    places: Ints | None = None

    def __len__(self) -> int:
        return len(self.skipped)

    @property
    def windows(self) -> Floats:
        """A row for each, as a view."""
        return self.cut(self.values)

    def times_of(self, k: int) -> Ints:
        """The positions of one's values, from 0."""
        places = np.arange(self.n) if self.places is None else self.cut(self.places)[k]
        return places - places[0]

    def on_clock(self, k: int) -> Floats:
        """One's values with NaN in the gaps. Gaps far longer than all the values are shortened."""
        return with_gaps(self.windows[k], self.times_of(k)) if self.skipped[k] else self.windows[k]

    def block_sums(self, by_value: Floats, size: int) -> Floats:
        """Each one's part in blocks of `size`, added in an order that no batching changes."""
        count = (self.n - len(self.values) + len(by_value)) // size
        if self.step % size:
            return _in_pairs(self.cut(by_value)[:, : count * size].reshape(len(self), count, size))
        shared = _in_pairs(by_value[: len(by_value) // size * size].reshape(-1, size))
        return np.ndarray((len(self), count), float, shared, 0, (self.step // size * 8, 8))

    def cut(self, by_value: np.ndarray) -> np.ndarray:
        """Each one's part of an array that runs beside `values`, and may be a little shorter."""
        size, length = by_value.itemsize, self.n - len(self.values) + len(by_value)
        strides = self.step * size, size
        return np.ndarray((len(self), length), by_value.dtype, by_value, 0, strides)


class Window:
    """Holds the window of the latest refit, and what has arrived since."""

    def __init__(self, length: int, every: int) -> None:
        self.length, self.every = length, every
        self.used = self.missing = 0
        self.values = np.empty(0)
        # Runs of missing values: how many values had been used before each, and its length.
        self.gap_starts, self.gap_lengths = np.empty(0), np.empty(0)

    @property
    def refit_at(self) -> int:
        return self.used - self.used % self.every

    def push(self, values: Floats) -> None:
        self._extend(values, self.length + self.every)
        self._trim()

    def push_through(self, values: Floats) -> Samples | None:
        """Push, and give the samples at the refits passed. A part-filled window must come alone."""
        before = self.refit_at
        self._extend(values, len(values))
        refits = (self.refit_at - before) // self.every
        samples = self.samples(refits) if refits else None
        self._trim()
        return samples

    def rewrite(self, latest: Floats) -> None:
        """Put these in place of the latest values, so that a newly found cycle does not linger."""
        latest, self.values = drop_missing(latest), self.values.copy()
        count = min(len(latest), len(self.values))
        self.values[len(self.values) - count :] = latest[len(latest) - count :]

    def _extend(self, values: Floats, most: int) -> None:
        usable = drop_missing(values)
        if len(usable) < len(values):
            self._note_gaps(np.flatnonzero(np.isnan(values)))
        self.used += len(usable)
        self.values = np.concatenate([self.values, usable[-most:]])

    def _trim(self) -> None:
        keep = self.length + self.used % self.every
        if len(self.values) > keep:
            is_wasteful = len(self.values) > 1.25 * keep  # A view holds on to the whole array.
            self.values = self.values[-keep:].copy() if is_wasteful else self.values[-keep:]
        if len(self.gap_starts):
            recent = self.gap_starts > self.used - len(self.values)
            self.gap_starts, self.gap_lengths = self.gap_starts[recent], self.gap_lengths[recent]

    def _note_gaps(self, positions: np.ndarray) -> None:
        self.missing += len(positions)
        starts = np.concatenate(
            [self.gap_starts, self.used + positions - np.arange(len(positions))]
        )
        lengths = np.concatenate([self.gap_lengths, np.ones(len(positions))])
        self.gap_starts, runs = np.unique(starts, return_inverse=True)
        self.gap_lengths = np.bincount(runs, lengths).astype(float)

    def samples(self, refits: int = 1) -> Samples:
        """Those of the latest refits."""
        end, skipped = self.refit_at, [0] * refits
        first_end = end - (refits - 1) * self.every
        n, oldest = min(first_end, self.length), self.used - len(self.values)
        values, places = self.values[first_end - n - oldest : end - oldest], None
        if len(self.gap_starts):
            counts = np.arange(first_end - n, end)
            totals = np.append(0, self.gap_lengths.cumsum()).astype(int)
            places = counts + totals[np.searchsorted(self.gap_starts, counts, "right")]
            skipped = _skipped(places, n, self.every)
        return Samples(values, n, self.every, end, skipped, places)


def _skipped(places: Ints, n: int, step: int) -> list[int]:
    return (places[n - 1 :: step] - places[: len(places) - n + 1 : step] + 1 - n).tolist()


def sliding(values: Floats, places: Ints, n: int, step: int) -> Samples:
    return Samples(values, n, step, len(values), _skipped(places, n, step), places)


def side_by_side(values: Floats, places: Ints) -> Samples:
    """From a row of values, and one of their positions, for each sample."""
    return sliding(values.ravel(), places.ravel(), values.shape[1], values.shape[1])


def whole_sample(values: Floats) -> Samples:
    """A whole series as the only sample. Missing values at its ends leave no gap."""
    usable = np.ascontiguousarray(drop_missing(values))
    usable = usable if usable.flags.writeable else usable.copy()
    if 0 < (n := len(usable)) < len(values):
        return side_by_side(usable[None], np.flatnonzero(~np.isnan(values)))
    return Samples(usable, n, n, n, [0])


def joined(batches: list[Samples]) -> Samples:
    """Samples of one length, from any streams, as one batch."""
    if len(batches) == 1:
        return batches[0]
    values, n = np.concatenate([batch.windows for batch in batches]), batches[0].n
    if any(any(batch.skipped) for batch in batches):
        times = [batch.times_of(k) for batch in batches for k in range(len(batch))]
        return side_by_side(values, np.array(times))
    return Samples(values.ravel(), n, n, values.size, [0] * len(values))


# Rolling sums without subtraction.
#
# A term is added to the pane in which it starts. Panes are `every` values long, so the window
# begins at a pane's edge, and moving on is dropping a pane: nothing that has left leaves a trace.
# Terms are added one by one in order, so no sum depends on when it was brought up to date.

# The window, the pane, the samples' length, the count at the first one's end, and at the last
# refit before that.
Position = tuple[int, int, int, int, int]


class Panes:
    """A ring of panes with one sum per column."""

    def __init__(self, columns: int, window: int, every: int) -> None:
        self._window, self._every = window, every
        self._columns, self._end = columns, 0

    @cached_property
    def sums(self) -> Floats:
        return np.zeros((-(-self._window // self._every) + 1, self._columns))

    def clear(self) -> None:
        self.sums[:], self._end = 0.0, 0

    def move_to(self, samples: Samples) -> Position:
        first_end = samples.end - len(samples.values) + samples.n
        done, self._end = self._end, samples.end
        return self._window, self._every, samples.n, first_end, done


@helper
def add_shifted(
    target: Floats, left: Floats, right: Floats, shift: int, start: int, stop: int
) -> None:
    for i in range(start, stop):
        target[U(i)] = left[U(i)] + right[U(i + shift)]


@helper
def open_panes(sums: Floats, position: Position, k: int) -> tuple[int, int]:
    """Clear the panes that sample k has entered.

    Returns how many of its values are old, and its first one's place, where panes start at zero.
    """
    window, every, n, first_end, done = position
    end = first_end + k * every
    done = end - every if k else done
    last = (end + window - 1) // every
    for pane in range(max((done + window - 1) // every + 1, last + 1 - len(sums)), last + 1):
        for column in range(sums.shape[1]):
            sums[pane % len(sums), column] = 0.0
    return max(n - (end - done), 0), end - n + window


@helper
def add_squares(
    sums: Floats, column: int, every: int, terms: Floats, count: int, position: int, stride: int
) -> None:
    """Add the squares of terms[:count], which start at position, position + stride, and so on."""
    done = 0
    while done < count:
        pane = (position + done * stride) // every
        stop = min(count, ((pane + 1) * every - position + stride - 1) // stride)
        total = sums[pane % len(sums), column]
        for i in range(done, stop):
            total += terms[U(i)] * terms[U(i)]
        sums[pane % len(sums), column] = total
        done = stop


@helper
def add_up_panes(sums: Floats, every: int, origin: int, length: int, totals: Floats) -> None:
    first = origin // every
    for column in range(len(totals)):
        totals[column] = 0.0
    for pane in range(first, (origin + length - 1) // every + 1):
        add_shifted(totals, totals, sums[pane % len(sums)], Int(0), Int(0), len(totals))
