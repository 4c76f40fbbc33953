"""The work on each block of values: measure its levels, and update the filters and the slope.

`tests/plain_filter.py` has the filter in NumPy, and is the place to start reading.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel, record_at, size_of
from streamlrd.tracking import beam, intake, scalogram, slope
from streamlrd.tracking.intake import HEAD, LONGEST_FLAT
from streamlrd.tracking.kalman import FILTERS, HYPOTHESES, WORK, read_out
from streamlrd.tracking.model import MODEL
from streamlrd.tracking.scalogram import LEVELS, SCALOGRAM, STEP

FIRST_CHECK = 8  # blocks
_FEWEST_BLOCKS = 3  # Before a first reading. By then four levels have been seen.
_LEAST_WEIGHT = 0.05  # Of a level. It is taken from each, since a tiny count costs as much time.
_WORTH_A_LOOK = 400.0  # A Shiryaev-Roberts statistic a little below that of the usual alarm.
_GLIDE = 0.015, 0.15  # In each block, a reading makes up this much of a revision, plus this share.
_GAP_RATE = 1 / 32  # For each block, in the running share of gaps.

LATEST = float_fields(
    # The filters' reading. The standard error is 0 while there is none.
    *("d", "stderr", "misfit"),
    "glide",  # What is left of the last revision. The reading that is shown is d plus this.
    "informed",  # How many blocks have gone into it.
    "idle",  # About how many blocks have passed since one last informed it.
    "missing",  # The count of missing values at that block.
    "gaps",  # The running share of values that follow a missing one.
)
GUIDE = float_fields(
    "due",  # The block at which to look for cycles.
    # The block of the last look that a seeming change asked for, and the first at which one may.
    *("looked_at", "earliest"),
    contamination=LEVELS + 1,  # By level: the share of its weight that it loses,
    smoothing=LEVELS + 1,  # and what a moving sum adds to its log ratio.
)
# What each block leaves behind, for alarms, paths and segments to read.
TRACE = float_fields(
    "position",  # Of the block's last value, in the values that were fed.
    *("used", "missing"),
    "block",  # From 1. It is 0 for a restart after a long flat stretch.
    *("d", "stderr", "misfit"),  # The standard error is 0 while there is no reading.
    *("slope", "slope_stderr"),
    *("local", "local_weight", "scatter"),  # This block's slope, and the long-run variance of such.
    "revision",  # How far newly fitted cycles have just moved a reading.
    "idle",
    "energy",  # Level 1's mean square, or 0 if the block is stuck.
    *("jump_hazard", "bend_hazard"),
    weights=HYPOTHESES,
    since=HYPOTHESES,
    # By level: the log ratio to level 1, and how many coefficients it is worth.
    logs=LEVELS + 1,
    counts=LEVELS + 1,
)
# All that an `Estimate` needs, at any one value.
READING = float_fields(
    *("used", "missing", "count", "flat_run", "d", "stderr", "slope", "slope_stderr"),
    *("misfit", "idle", "gaps"),
    squares=LEVELS + 1,
    counts=LEVELS + 1,
)
# The parts of the state, and where each begins.
PARTS = {
    "head": HEAD,
    "scalogram": SCALOGRAM,
    "latest": LATEST,
    "rates": beam.RATES,
    "guide": GUIDE,
    "slope": slope.SLOPE,
    "filters": FILTERS,
}
_STARTS = np.cumsum([0, *map(size_of, PARTS.values())]).tolist()
_SCALOGRAM, _LATEST, _RATES, _GUIDE, _SLOPE, _FILTERS, SIZE = _STARTS[1:]
_WORK_SIZE, _PLAN, _RANGED = size_of(WORK), slope.PLAN, slope.SLOPE


def parts_of(own: Floats) -> dict[str, np.ndarray]:
    """Named views of a state."""
    named = zip(PARTS.items(), _STARTS, strict=False)
    return {name: own[start : start + size_of(kind)].view(kind) for (name, kind), start in named}


@helper
def _glided(glide: float) -> float:
    return math.copysign(max(abs(glide) * (1 - _GLIDE[1]) - _GLIDE[0], 0.0), glide)


@helper
def shown(own: Any) -> tuple[float, float]:
    """A reading and its standard error, which spans what is left of a revision."""
    return own.d + own.glide, math.sqrt(own.stderr**2 + own.glide**2) if own.stderr else 0.0


@helper
def _take_block(
    own: Floats, model: Any, plan: Floats, block: int, row: Any, scratch: Floats
) -> None:
    recent = record_at(SCALOGRAM, own, Int(_SCALOGRAM))
    latest = record_at(LATEST, own, Int(_LATEST))
    rates, guide = record_at(beam.RATES, own, Int(_RATES)), record_at(GUIDE, own, Int(_GUIDE))
    filters, information = record_at(FILTERS, own, Int(_FILTERS)), 0.0
    work, ranged = record_at(WORK, scratch, Int(0)), record_at(_RANGED, own, Int(_SLOPE))
    if not (recent.blocks or latest.informed):
        beam.start(filters, rates, model)
    scalogram.measure(recent, int(row.used), block, row)
    if latest.informed >= _FEWEST_BLOCKS:
        scalogram.spoil(recent, block, beam.screen(filters, rates, model, recent, guide, row, work))
    if len(plan):
        slope.advance(ranged, record_at(_PLAN, plan, Int(0)), row)
    for level in range(2, LEVELS + 1):  # The slope has allowed for cycles in its own way.
        row.counts[level] *= max(1 - guide.contamination[level] / (1 - _LEAST_WEIGHT), 0.0)
        row.logs[level] -= guide.smoothing[level]
        information += row.counts[level]
    beam.advance(filters, rates, model, block, row, work)
    latest.idle += 1 + (row.missing - latest.missing) // STEP
    latest.idle, latest.missing = latest.idle * math.exp(-information), row.missing
    latest.informed += row.counts[1] > 0
    latest.gaps += (recent.gaps / STEP - latest.gaps) * max(_GAP_RATE, 1 / recent.blocks)
    recent.gaps, latest.glide, ranged.glide = 0.0, _glided(latest.glide), _glided(ranged.glide)
    if latest.informed >= _FEWEST_BLOCKS:
        latest.d, latest.stderr, latest.misfit = read_out(filters, model, latest.gaps, work)
    if scalogram.is_a_sine(recent):
        latest.stderr = ranged.stderr = 0.0
    row.jump_hazard, row.bend_hazard = beam.hazards(rates, model)
    for k in range(HYPOTHESES):
        row.weights[k], row.since[k] = filters.weight[k], filters.since[k]


@helper
def fill_in(row: Any, latest: Any, ranged: Any) -> None:
    row.d, row.stderr = shown(latest)
    row.slope, row.slope_stderr = shown(ranged)
    row.misfit, row.idle = latest.misfit, latest.idle


@helper
def _note(state: Floats, found: Any) -> None:
    head, latest = record_at(HEAD, state, Int(0)), record_at(LATEST, state, Int(_LATEST))
    recent = record_at(SCALOGRAM, state, Int(_SCALOGRAM))
    fill_in(found, latest, record_at(_RANGED, state, Int(_SLOPE)))
    found.used, found.missing, found.count = head.used, head.missing, head.count
    found.flat_run, found.gaps = head.flat_run, latest.gaps
    found.idle += (head.missing - latest.missing) // STEP
    for level in range(LEVELS + 1):
        found.squares[level], found.counts[level] = recent.squares[level], recent.counts[level]


@kernel
def read(state: Floats, readings: np.ndarray) -> None:
    _note(state, readings[0])


@kernel
def advance(
    state: Floats, tables: Floats, plan: Floats, ring: Floats, values: Floats, cycles: Floats,
    adjusted: Floats, trace: np.ndarray, every: int, readings: np.ndarray,
) -> tuple[int, int, int, int, bool]:  # fmt: skip
    """Feed values until a look for cycles is due, the stream restarts, or they run out.

    `cycles` is subtracted from them, unless it is empty, and `adjusted` gets the result. `ring`
    keeps them, and `plan` is that of the slope, unless those are empty. `trace` gets a row for each
    block and restart, and `readings` one at each multiple of `every`. Returns the values fed, the
    rows and the readings filled, the values until the next row, and whether a look is due.
    """
    head, model = record_at(HEAD, state, Int(0)), record_at(MODEL, tables, Int(0))
    latest, guide = record_at(LATEST, state, Int(_LATEST)), record_at(GUIDE, state, Int(_GUIDE))
    recent, scratch = record_at(SCALOGRAM, state, Int(_SCALOGRAM)), np.zeros(_WORK_SIZE)
    start, rows, noted, is_due, restarts = Int(0), 0, 0, False, False
    next_reading = (int(head.used) // every + 1) * every
    while True:
        before = int(head.count)
        holds = max(min(STEP - before % STEP, int(LONGEST_FLAT - head.flat_run)), 1)
        if start == len(values) or is_due or restarts:
            return start, rows, noted, holds, is_due
        stop = min(start + min(STEP - before % STEP, next_reading - int(head.used)), len(values))
        start, restarts = intake.take(head, recent, ring, values, cycles, adjusted, start, stop)
        if restarts:
            head.count = head.clock = 0.0
            for slot in range(_SCALOGRAM, SIZE):
                state[slot] = 0.0
        row, block = trace[rows], int(head.count) // STEP
        row.used, row.missing, row.position, row.block = head.used, head.missing, start - 1, block
        if block > before // STEP:
            if block == 1:
                guide.due, latest.missing = FIRST_CHECK, head.missing
            _take_block(state, model, plan, block, row, scratch)
            # What looks like a change may be a cycle that has begun, ended or moved.
            looks_changed = (
                block >= max(guide.earliest, FIRST_CHECK)
                and beam.shiryaev_roberts(row, guide.looked_at)[0] > _WORTH_A_LOOK
            )
            is_due = len(ring) > 0 and (block >= guide.due or looks_changed)
        if block != before // STEP:
            fill_in(row, latest, record_at(_RANGED, state, Int(_SLOPE)))
            rows += 1
        if head.used == next_reading:
            _note(state, readings[noted])
            noted, next_reading = noted + 1, next_reading + every
