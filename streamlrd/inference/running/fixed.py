"""Reading a pyramid's state: d(u) now, or at every step of a series."""

import numpy as np

from streamlrd._jit import Int, U, helper, kernel
from streamlrd._types import Floats
from streamlrd.accumulators import pyramid
from streamlrd.accumulators.pyramid import (
    COUNT,
    ENERGY,
    FLAT_RUN,
    LEVELS,
    MEMORY,
    WEIGHT,
    decay,
    level_slot,
)
from streamlrd.inference.running.levels import (
    FEWEST_COEFFICIENTS,
    FIRST_LEVEL,
    LAST_LEVEL,
    PLAIN,
    WORK_ROWS,
    effective_count,
    fit_levels,
    levels_needed,
    set_level,
)

_SMALLEST_ENERGY = 1e-290
# A level this far below the one before it is rounding error, as at the period of a pure cycle.
_VANISHED = 1e-26


@helper
def read_state(
    state: Floats, design: Floats, model: Floats, work: Floats, held: int
) -> tuple[float, float, int]:
    """d and its standard error, NaN while there are none, and the coarsest level used.

    `work` may hold `held` levels from the reading just before; only those that moved are redone.
    """
    levels, last, count = int(model[LAST_LEVEL]), Int(0), int(state[COUNT])
    floor = max(_SMALLEST_ENERGY, _VANISHED * state[pyramid.HEADER + ENERGY])
    while last < levels:
        slot = level_slot(design, last + 1)
        energy, weight = state[U(slot + ENERGY)], state[U(slot + WEIGHT)]
        if last == 0 and model[FIRST_LEVEL] > 1 and count & 2:
            energy, weight = state[pyramid.EARLIER_ENERGY], state[pyramid.EARLIER_WEIGHT]
        if energy < floor:
            break
        if last >= held or last < model[FIRST_LEVEL] or not count & ((2 << last) - 1):
            effective = effective_count(weight, decay(design, last + 1))
            if effective < FEWEST_COEFFICIENTS:
                break
            set_level(work, last + 1, energy / weight, effective, model[PLAIN] != 0)
        last += 1
    if last < levels_needed(model):
        return np.nan, np.nan, last
    d, stderr = fit_levels(work, model, last)
    return d, stderr, last


@helper
def unchanged_for(state: Floats, design: Floats, model: Floats) -> int:
    """How many values it takes to move d(u): by a first-level coefficient, or by a restart."""
    step = 1 << int(model[FIRST_LEVEL])
    to_next = step - (int(state[COUNT]) & (step - 1))
    return max(min(to_next, int(design[MEMORY] - state[FLAT_RUN])), 1)


@kernel
def push_and_read(
    state: Floats, design: Floats, model: Floats, values: Floats
) -> tuple[float, int]:
    """Feed, then give d and how long it holds: one call, since a call costs more than a reading."""
    lanes = np.empty(pyramid.scratch_size(design, len(values)))
    for start in range(0, len(values), pyramid.BLOCK):
        pyramid.push_block(
            state, design, values, start, min(start + pyramid.BLOCK, len(values)), lanes
        )
    work = np.empty((WORK_ROWS, int(design[LEVELS]) + 1))
    return read_state(state, design, model, work, Int(0))[0], unchanged_for(state, design, model)


@kernel
def follow(state: Floats, design: Floats, model: Floats, values: Floats) -> tuple[Floats, Floats]:
    """d and its standard error after each value, from a fresh state."""
    d, stderr = np.empty(len(values)), np.empty(len(values))
    work = np.empty((WORK_ROWS, int(design[LEVELS]) + 1))
    lanes = np.empty(pyramid.scratch_size(design, len(values)))
    now, error, start, last = np.nan, np.nan, Int(0), Int(0)
    while start < len(values):
        stop = min(start + min(unchanged_for(state, design, model), pyramid.BLOCK), len(values))
        for i in range(start, stop - 1):
            d[i], stderr[i] = now, error
        pyramid.push_block(state, design, values, start, stop, lanes)
        now, error, last = read_state(state, design, model, work, last)
        d[stop - 1], stderr[stop - 1] = now, error
        start = stop
    return d, stderr
