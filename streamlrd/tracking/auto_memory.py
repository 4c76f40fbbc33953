"""The running estimate that chooses its own memory: the pyramid, its contrasts and the beam."""

import math
from functools import cache
from typing import Any

import numpy as np

from streamlrd.core import stored
from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel, record_at, size_of
from streamlrd.core.result import Outcome
from streamlrd.tracking import beam, contrasts, readout, tuning
from streamlrd.tracking.beam import FILTER_SIZE, FILTERS, HABITS, MERGED
from streamlrd.tracking.contrasts import HISTORY, LEVELS, STEP
from streamlrd.tracking.kalman import FILTER
from streamlrd.tracking.model import MODEL, SIZE, D, model_in, new_model
from streamlrd.tracking.sharpness import RECENT, remember
from streamlrd.tracking.trace import TRACE
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory
from streamlrd.wavelet.levels import is_a_sine
from streamlrd.wavelet.reading import as_estimates, read_scalograms, with_tracked_d

# The latest reading, whose stderr is 0 while there is none, and how many blocks have informed it.
LATEST = float_fields("d", "stderr", "misfit", "informed", "unrest")
_FEWEST_BLOCKS = 3
_TRACED_AT_ONCE = 2**16  # values
# Where each part of the state begins, after the pyramid's own.
_LATEST = (LEVELS + 1) * pyramid.RING
_HISTORY = _LATEST + size_of(LATEST)
_HABITS = _HISTORY + size_of(HISTORY)
_RECENT = _HABITS + size_of(HABITS)
_BEAM = _RECENT + size_of(RECENT)


@helper
def _take_block(own: Floats, model: Any, block: int, row: Any, gain: Floats, work: Floats) -> None:
    latest, history = record_at(LATEST, own, Int(_LATEST)), record_at(HISTORY, own, Int(_HISTORY))
    habits, filters = record_at(HABITS, own, Int(_HABITS)), own[_BEAM:]
    if block == 1:
        beam.start(filters, habits, model)
    contrasts.measure(own, block, history, row)
    recent = record_at(RECENT, own, Int(_RECENT))
    if latest.informed >= _FEWEST_BLOCKS and beam.screen(filters, habits, model, recent, row, gain):
        history.spoilt_at = block
    beam.advance(filters, habits, model, block, row, gain)
    latest.informed += row.counts[1] > 0
    if latest.informed >= _FEWEST_BLOCKS:
        latest.d, latest.stderr, latest.misfit = readout.read_out(
            beam.filter_at(filters, Int(MERGED)), model, work
        )
    row.jump_hazard, row.bend_hazard = beam.hazards(habits, model)
    latest.unrest = beam.unrest(filters, habits)
    for index in range(MERGED):
        hypothesis = beam.filter_at(filters, index)
        row.log_weights[index], row.since[index] = hypothesis.log_weight, hypothesis.since


@kernel
def _advance(
    state: Floats,
    design: Floats,
    tables: Floats,
    values: Floats,
    trace: np.ndarray,
) -> tuple[float, int, int]:
    """Returns d or NaN, how many more values it takes to move it, and the rows of `trace` filled.

    A row is added for each block and each restart. If there is one row, it is only scratch.
    """
    head, model = pyramid.head_of(state), record_at(MODEL, tables, Int(0))
    own = state[pyramid.level_start(design, Int(LEVELS + 2)) :]
    latest, start, rows = record_at(LATEST, own, Int(_LATEST)), Int(0), 0
    lanes = np.empty(pyramid.scratch_size(design, Int(STEP)))
    gain, work = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    while True:
        before = int(head.count)
        to_restart = int(pyramid.shape_of(design).memory - head.flat_run)
        holds = max(min(STEP - before % STEP, to_restart), 1)
        if start == len(values):
            return latest.d if latest.stderr else math.nan, holds, rows
        stop = min(start + holds, len(values))
        remember(record_at(RECENT, own, Int(_RECENT)), int(head.used), values, start, stop)
        pyramid.push_block(state, design, values, start, stop, lanes)
        row, count, start = trace[min(rows, len(trace) - 1)], int(head.count), stop
        row.used, row.missing = head.used, head.missing
        if count > before and count % STEP == 0:
            _take_block(own, model, count // STEP, row, gain, work)
            latest.stderr *= not is_a_sine(state, design)
        elif count >= before or before < STEP:
            continue
        row.position = stop - 1
        row.block = count // STEP
        row.d = latest.d
        row.stderr = latest.stderr
        rows += 1


@cache
def _tuned_model() -> Floats:
    return new_model(tuning.TUNED)


class AutoMemory:
    """Used like `FixedMemory`. Warnings come from the pyramid's sums, as they do there."""

    memory, first_level, last_level = "auto", None, None

    def __init__(self, tables: Floats | None = None) -> None:
        self._fixed, self._tables = FixedMemory(1024), _tuned_model() if tables is None else tables
        self.design, self.model = self._fixed.design, model_in(self._tables)
        self._own = pyramid.state_size(self.design)

    def new_state(self) -> Floats:
        return np.zeros(self._own + _BEAM + FILTERS * FILTER_SIZE)

    def _run(self, state: Floats, values: Floats, trace: np.ndarray) -> tuple[float, int, int]:
        return _advance(state, self.design, self._tables, values, trace)

    def push(self, state: Floats, values: Floats) -> tuple[float, int]:
        return self._run(state, values, np.empty(1, TRACE))[:2]

    def push_first(self, state: Floats, buffer: Floats, count: int) -> tuple[float, int]:
        return self.push(state, buffer[:count])

    def trace(self, state: Floats, values: Floats) -> np.ndarray:
        """Feed, and return a TRACE for each block completed and for each restart."""
        trace = np.zeros(2 * (len(values) // STEP) + 4, TRACE)
        return trace[: self._run(state, values, trace)[2]]

    def push_through(self, state: Floats, values: Floats, every: int) -> Floats:
        first = every - int(pyramid.head_of(state).used) % every
        stops = (np.flatnonzero(~np.isnan(values))[first - 1 :: every] + 1).tolist()
        copies, unkept = np.empty((len(stops), self._own + _HISTORY)), np.empty(1, TRACE)
        for copy, start, stop in zip(copies, [0, *stops], stops, strict=False):
            self._run(state, values[start:stop], unkept)
            copy[:] = state[: len(copy)]
        self._run(state, values[stops[-1] if stops else 0 :], unkept)
        return copies

    def follow(self, values: Floats, state: Floats | None = None) -> Floats:
        state, path = self.new_state() if state is None else state, np.empty((2, len(values)))
        latest = record_at(LATEST, state, self._own + _LATEST)
        for start in range(0, len(values), _TRACED_AT_ONCE):
            piece, before = values[start : start + _TRACED_AT_ONCE], [[latest.d], [latest.stderr]]
            trace = self.trace(state, piece)
            readings = np.hstack([before, [trace["d"], trace["stderr"]]])
            readings[:, readings[1] == 0] = np.nan
            lengths = np.diff(trace["position"], prepend=0, append=len(piece)).astype(int)
            path[:, start : start + len(piece)] = np.repeat(readings, lengths, axis=1)
        return path

    def expect_jump(self, state: Floats) -> None:
        """Tell every filter that d jumps now."""
        filters = self._parts(state)["filters"]
        filters["covariance"][:, D, D] += self.model.jump_size
        filters["since"] = pyramid.head_of(state).count // STEP + 1

    def read(self, states: Floats) -> list[Outcome]:
        design, model = self.design, self._fixed.model
        found, work = read_scalograms(states, design, model)
        latest = record_at(LATEST, states, self._own + _LATEST)
        with_tracked_d(found, work, latest["d"], latest["stderr"])
        # While d moves, the coarsest sums lag behind, and leave the line for that reason alone.
        is_still = latest["unrest"] < tuning.MOST_UNREST
        breaks = found["late_bend"] + is_still * found["coarse_break"] > 0
        found["scaling_break"] = breaks | (latest["misfit"] > tuning.WORST_MISFIT)
        return as_estimates(found, work, states, design, model, is_tracked=True)

    def _parts(self, state: Floats) -> dict[str, np.ndarray]:
        own = state[self._own :]
        return {
            "rings": own[:_LATEST].view(float_fields(squares=_LATEST)),
            "latest": own[_LATEST:_HISTORY].view(LATEST),
            "history": own[_HISTORY:_HABITS].view(HISTORY),
            "habits": own[_HABITS:_RECENT].view(HABITS),
            "recent": own[_RECENT:_BEAM].view(RECENT),
            "filters": own[_BEAM:].view(FILTER),
        }

    def encode(self, state: Floats) -> dict[str, Any]:
        tracker = {name: stored.encode_records(part) for name, part in self._parts(state).items()}
        return self._fixed.encode(state) | {"tracker": tracker}

    def decode(self, fields: dict[str, Any]) -> Floats:
        state = self.new_state()
        state[: self._own] = self._fixed.decode(fields)
        for name, part in self._parts(state).items():
            stored.decode_records(fields["tracker"][name], part)
        return state


Engine = FixedMemory | AutoMemory


def new_engine(memory: int | str, *shape: Any) -> Engine:
    """`shape` is the wavelet, the first and last levels, and the weights."""
    if not isinstance(memory, str):
        return FixedMemory(memory, *shape)
    if memory != "auto":
        raise _BadMemoryError(f'memory must be a whole number or "auto", not {memory!r}')
    if shape not in ((), ("db2", None, None, "optimal")):
        raise ValueError(
            'memory="auto" chooses the wavelet, levels and weights itself: '
            "leave them out, or give a number for memory"
        )
    return AutoMemory()


class _BadMemoryError(ValueError, TypeError):
    """A wrong value. It is also a TypeError, which any text for `memory` raised in 0.1."""
