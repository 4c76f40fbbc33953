"""The running estimate with a fixed memory: the pyramid, joined to its inference."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.checks import one_of, whole_number
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.jit import Int, cores, helper, kernel
from streamlrd.core.result import Outcome
from streamlrd.wavelet import pyramid, stored
from streamlrd.wavelet import running_tuning as tuning
from streamlrd.wavelet.levels import LEVEL, new_model, range_of, read_state
from streamlrd.wavelet.pyramid import head_of, shape_of
from streamlrd.wavelet.reading import as_estimates, judged, read_scalograms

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
    is_refitted: bool = False


class Path(NamedTuple):
    """d after each value, the warnings raised, and those that spoil a quarter of it or more."""

    d: Floats
    stderr: Floats
    reliable: np.ndarray
    codes: set[str]
    mostly: frozenset[str] = frozenset()


class FixedMemory:
    """The settings and tables that streams share. Each stream's state is one float64 vector."""

    def __init__(
        self,
        memory: int,
        wavelet: str = "db2",
        first_level: int | None = None,
        last_level: int | None = None,
        weights: str = "optimal",
    ) -> None:
        self.memory = whole_number("memory", memory, 32)
        plain = one_of("weights", weights, ("optimal", "plain")) == "plain"
        deepest = self.memory.bit_length() - 2  # Four coefficients in memory.
        self.first_level = self.last_level = None
        if first_level is not None:
            self.first_level = whole_number("first_level", first_level, 1, deepest - 1)
        first = self.first_level or tuning.FIRST_LEVEL
        if last_level is not None:
            self.last_level = whole_number("last_level", last_level, first + 1, deepest)
        last = self.last_level or min(max(first + 2, 0 if plain else deepest - 1), deepest)
        levels = last + 2  # Two more, too sparse to fit, can still reveal a break in the scaling.
        self.design = pyramid.new_design(wavelet, levels, self.memory)
        last_start = self.first_level or tuning.LAST_START
        self.model = new_model(wavelet, first, last_start, last, levels, plain)

    def new_state(self) -> Floats:
        return np.zeros(pyramid.state_size(self.design))

    def push(self, state: Floats, values: Floats) -> tuple[float, int]:
        """Returns d, or NaN, and how many more values it takes to move it."""
        return _push_and_read(state, self.design, self.model, values, len(values))

    def push_first(self, state: Floats, buffer: Floats, count: int) -> tuple[float, int]:
        """`push`, for the start of a stream's own buffer."""
        return _push_and_read(state, self.design, self.model, buffer, count)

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
        found, work = read_scalograms(states, self.design, self.model)
        return as_estimates(found, work, states, self.design, self.model)

    def encode(self, state: Floats) -> dict[str, Any]:
        return {"pyramid": stored.encode_pyramids(state, self.design)}

    def decode(self, fields: dict[str, Any]) -> Floats:
        return stored.decode_pyramids(fields["pyramid"], self.design, 1)[0]
