"""The running estimate with a fixed memory: the pyramid, joined to its inference."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import ROUNDING, Floats, Ints
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import one_of, whole_number
from streamlrd.core.jit import Int, cores, helper, kernel
from streamlrd.core.result import Outcome
from streamlrd.core.stored import check_counts, places
from streamlrd.core.wording import NO_SLOPE
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.levels import FIRST_LEVEL, LAST_START, LEVEL, new_model, range_of, read_state
from streamlrd.wavelet.pyramid import head_of, shape_of
from streamlrd.wavelet.reading import as_estimates, judged, read_scalograms

_PYRAMID_HEAD = (
    *("used", "missing", "count", "last_value", "last_step", "flat_run", "epoch"),
    *("ties", "ties_before", "gaps", "gaps_before", "earlier_energy", "earlier_weight"),
)
_PYRAMID_LEVEL = ("energy", "magnitude", "weight")  # Then the tail of its input, oldest first.


def _pyramid_places(design: Floats) -> Ints:
    levels = range(1, int(pyramid.shape_of(design).levels) + 2)
    starts = [pyramid.level_start(design, level) for level in levels]
    by_level = (places(pyramid.SUMS, _PYRAMID_LEVEL, *span) for span in pairwise(starts))
    return np.concatenate([places(pyramid.HEAD, _PYRAMID_HEAD, 0, starts[0]), *by_level])


def encode_pyramids(states: Floats, design: Floats) -> Floats:
    return states[..., _pyramid_places(design)]


def decode_pyramids(stored: object, design: Floats, count: int) -> Floats:
    order, states = _pyramid_places(design), np.zeros((count, pyramid.state_size(design)))
    states[:, order] = stored_array(stored, count * len(order)).reshape(count, len(order))
    for name in ("used", "missing", "count"):
        check_counts(pyramid.head_of(states)[name])
    return states


# Two-sided local scalograms (Roueff and von Sachs, eq. 32).


@kernel
def _smooth(
    squares: Floats, first_centre: float, spacing: int, width: int, triangular: bool,
    step: int, mean_squares: Floats, counts: Floats,
) -> None:  # fmt: skip
    for start in range(0, len(counts), step):
        t = start + (step - 1) / 2
        low = max(int(np.ceil((t - width / 2 - first_centre) / spacing)), 0)
        high = min(int(np.floor((t + width / 2 - first_centre) / spacing)) + 1, len(squares))
        total = weights = squared_weights = 0.0
        for k in range(low, high):
            weight = 1 - 2 * abs(first_centre + k * spacing - t) / width if triangular else 1.0
            total += weight * squares[k]
            weights += weight
            squared_weights += weight * weight
        for i in range(start, min(start + step, len(counts)) if weights > 0 else 0):
            mean_squares[i], counts[i] = total / weights, weights**2 / squared_weights


def two_sided_scalogram(
    values: Floats, sizes: Floats, taps: int, width: int, triangular: bool
) -> tuple[Floats, Floats]:
    """Mean squares and effective counts, by level and time, from `pyramid.coefficients`.

    Each coefficient sits at the middle of its support. Sums are taken afresh, so that a spike
    leaves no trace, but only about 256 times in each kernel width, which keeps the cost linear.
    """
    mean_squares, counts = np.zeros((2, *sizes.shape))
    step = max(width // 256, 1)
    for row, level_sizes in enumerate(sizes):
        ends = np.flatnonzero(~np.isnan(level_sizes))
        if len(ends):
            spacing = 2 ** (row + 1)
            first_centre = ends[0] - (taps - 1) * (spacing - 1) / 2
            floor = ROUNDING * spacing * np.abs(values[ends])
            squares = np.where(level_sizes[ends] > floor, level_sizes[ends] ** 2, 0.0)
            _smooth(
                squares,
                first_centre,
                spacing,
                width,
                triangular,
                step,
                mean_squares[row],
                counts[row],
            )
    return mean_squares, counts


_COUNTS = [pyramid.HEAD.names.index(name) for name in ("used", "missing")]
_WORTH_A_THREAD = 2**16  # values
_MOST_CHECKS = 512  # Of a path. Each costs as much as a hundred values.


@helper
def _unchanged_for(state: Floats, design: Floats, model: Floats) -> int:
    """How many values it takes to move d(u): by a first-level coefficient, or by a restart."""
    head, step = head_of(state), 1 << int(range_of(model).first)
    to_next = step - (int(head.count) & (step - 1))
    return max(min(to_next, int(shape_of(design).memory - head.flat_run)), 1)


@kernel
def _push_and_read(
    state: Floats, design: Floats, model: Floats, values: Floats, count: int
) -> tuple[float, int]:
    """Feed, then give d and how long it holds: one call, since a call costs more than a reading."""
    lanes = np.empty(pyramid.scratch_size(design, count))
    for start in range(0, count, pyramid.BLOCK):
        pyramid.push_block(state, design, values, start, min(start + pyramid.BLOCK, count), lanes)
    work = np.empty(int(shape_of(design).levels) + 1, LEVEL)
    return read_state(state, design, model, work, Int(0))[0], _unchanged_for(state, design, model)


@kernel
def _push_through(state: Floats, design: Floats, values: Floats, every: int, copies: Floats) -> int:
    lanes, head = np.empty(pyramid.scratch_size(design, len(values))), head_of(state)
    count, start = 0, Int(0)
    while start < len(values):
        due = (int(head.used) // every + 1) * every
        stop = min(start + min(due - int(head.used), pyramid.BLOCK), len(values))
        pyramid.push_block(state, design, values, start, stop, lanes)
        if head.used == due:
            for slot in range(len(state)):
                copies[count, slot] = state[slot]
            count += 1
        start = stop
    return count


@kernel
def _follow(
    state: Floats, design: Floats, model: Floats, values: Floats, first: int, path: Floats
) -> None:
    """Fill in the path from `first` on. The values before are only fed, which is far quicker."""
    work = np.empty(int(shape_of(design).levels) + 1, LEVEL)
    lanes = np.empty(pyramid.scratch_size(design, len(values)))
    for start in range(0, first, pyramid.BLOCK):
        pyramid.push_block(state, design, values, start, min(start + pyramid.BLOCK, first), lanes)
    (d, stderr, last), start = read_state(state, design, model, work, Int(0)), first
    while start < len(values):
        stop = min(start + min(_unchanged_for(state, design, model), pyramid.BLOCK), len(values))
        for i in range(start, stop - 1):
            path[0, i], path[1, i] = d, stderr
        pyramid.push_block(state, design, values, start, stop, lanes)
        d, stderr, last = read_state(state, design, model, work, last)
        path[0, stop - 1], path[1, stop - 1] = d, stderr
        start = stop


class Stretch(NamedTuple):
    """Values as the periodic methods should see them, and the readings that fell due among them.

    `longest` is the longest period that can be trusted. If the adjustment has just changed,
    `window` has the latest values as they are now adjusted.
    """

    values: Floats
    readings: np.ndarray
    longest: float = np.inf
    window: Floats | None = None


class Path(NamedTuple):
    """d after each value, the warnings raised, and those that spoil a quarter of it or more."""

    d: Floats
    stderr: Floats
    reliable: np.ndarray
    codes: set[str]
    mostly: frozenset[str] = frozenset()


class FixedMemory:
    """The settings and tables that streams share. Each stream's state is one float64 vector.

    With `scales` it can also fit just their levels, and if it `is_slope`, that is its reading.
    """

    def __init__(
        self,
        memory: int,
        wavelet: str = "db2",
        first_level: int | None = None,
        last_level: int | None = None,
        weights: str = "optimal",
        *,
        scales: tuple[float, float] | None = None,
        is_slope: bool = False,
    ) -> None:
        self.memory = whole_number("memory", memory, 32)
        plain = one_of("weights", weights, ("optimal", "plain")) == "plain"
        deepest = self.memory.bit_length() - 2  # Four coefficients in memory.
        self.first_level = self.last_level = None
        if first_level is not None:
            self.first_level = whole_number("first_level", first_level, 1, deepest - 1)
        first = self.first_level or FIRST_LEVEL
        if last_level is not None:
            self.last_level = whole_number("last_level", last_level, first + 1, deepest)
        last = self.last_level or min(max(first + 2, 0 if plain else deepest - 1), deepest)
        levels = last + 2  # Two more, too sparse to fit, can still reveal a break in the scaling.
        self.design = pyramid.new_design(wavelet, levels, self.memory)
        last_start = self.first_level or LAST_START
        self.model = new_model(wavelet, first, last_start, last, levels, plain)
        self._span = None
        if scales:  # Level j holds the periods from 2^j to 2^(j+1).
            last = min(max(round(math.log2(scales[1])) - 1, 2), last)
            first = min(round(math.log2(scales[0])), last - 1)
            self._span, self._is_slope = (2**first, 2 ** (last + 1)), is_slope
            self._ranged = new_model(wavelet, first, first, last, levels, plain)
            self.model = self._ranged if is_slope else self.model

    def new_state(self) -> Floats:
        return np.zeros(pyramid.state_size(self.design))

    def push(self, state: Floats, values: Floats, count: int) -> tuple[float, int]:
        """Feed values[:count]. Returns d, or NaN, and how many more values it takes to move it."""
        return _push_and_read(state, self.design, self.model, values, count)

    def push_through(self, state: Floats, values: Floats, every: int) -> Iterator[Stretch]:
        """With what `read` needs, as of each multiple of `every` that the count reaches."""
        copies = np.empty((len(values) // every + 1, len(state)))
        yield Stretch(values, copies[: _push_through(state, self.design, values, every, copies)])

    def push_keyed(
        self, states: Floats, queues: Floats, rows: Ints, values: Floats, drain: Ints
    ) -> None:
        pyramid.push_keyed(states, queues, self.design, rows, values, drain)

    def follow(self, values: Floats, rows: Floats | None = None) -> Path:
        """Judged four times in each memory. `rows` may give d and its error from a smoother."""
        d, stderr = self._rows(values) if rows is None else rows
        every, state = max(self.memory // 4, len(values) // _MOST_CHECKS, 8), self.new_state()
        states = np.vstack([next(self.push_through(state, values, every)).readings, state])
        raised, harmful = judged(read_scalograms(states, self.design, self.model)[0], self.design)
        # Each check speaks for the values that led up to it.
        ends = np.sum(self.counts(states), axis=1)
        is_sound = ~np.any(list(harmful.values()), axis=0)
        return Path(
            d,
            stderr,
            is_sound.repeat(np.diff(ends, prepend=0)) & (stderr > 0),
            {code for code, flags in raised.items() if flags[len(flags) > 2 :].any()},
            frozenset(code for code, flags in harmful.items() if flags.mean() > 1 / 4),
        )

    def _rows(self, values: Floats) -> Floats:
        """Rows of d and of its standard error, after each value of a new stream."""
        path, pieces = np.empty((2, len(values))), min(len(values) // _WORTH_A_THREAD, cores())

        def fill(first: int, stop: int) -> None:
            _follow(self.new_state(), self.design, self.model, values[:stop], first, path)

        if pieces < 2:
            fill(0, len(values))
        else:
            edges = [len(values) * k // pieces for k in range(pieces + 1)]
            with ThreadPoolExecutor(pieces) as pool:
                list(pool.map(fill, edges, edges[1:]))
        return path

    def cleaner_like(self, cleaner: Cleaner) -> Cleaner:
        return cleaner

    def current(self, state: Floats) -> Floats:
        """What `read` needs, as an array of one."""
        return state[None]

    def counts_of(self, state: Floats) -> tuple[int, int]:
        return int(head_of(state).used), int(head_of(state).missing)

    def counts(self, states: Floats) -> list[list[int]]:
        """For each state, how many values were used and how many skipped."""
        return states.take(_COUNTS, axis=1).astype(np.int64).tolist()

    def read(self, states: Floats) -> list[Outcome]:
        if self._span and self._is_slope:
            return self.read_slopes(states)
        found, work = read_scalograms(states, self.design, self.model)
        return as_estimates(found, work, states, self.design, self.model)

    def read_slopes(self, states: Floats) -> list[Outcome]:
        if not self._span:
            return [NO_SLOPE] * len(states)
        found, work = read_scalograms(states, self.design, self._ranged)
        return as_estimates(found, work, states, self.design, self._ranged, self._span)

    def encode(self, state: Floats) -> dict[str, Any]:
        return {"pyramid": encode_pyramids(state, self.design)}

    def decode(self, fields: dict[str, Any]) -> Floats:
        return decode_pyramids(fields["pyramid"], self.design, 1)[0]
