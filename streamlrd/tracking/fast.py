"""The work on each value: subtract the cycles, keep the value, and update the beam of filters.

`tests/plain_filter.py` has the filter in NumPy, and is the place to start reading.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at, size_of
from streamlrd.tracking import beam, scalogram, slope
from streamlrd.tracking.kalman import FILTERS, HYPOTHESES, WORK, read_out
from streamlrd.tracking.model import MODEL
from streamlrd.tracking.scalogram import LEVELS, SCALOGRAM, STEP
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.levels import is_a_sine

MISSING = 1e300  # In place of NaN, which a checkpoint cannot hold.
FIRST_CHECK = 8  # blocks
_FEWEST_BLOCKS = 3  # Before a first reading. By then four levels have been seen.
_STUCK = 16  # Equal values in a row, from which no cycle is subtracted.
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
HISTORY = float_fields(
    "clock",  # Steps since the stream began, missing values included.
    *("last_value", "repeats", "last_adjusted"),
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
    *("jump_hazard", "bend_hazard"),
    weights=HYPOTHESES,
    since=HYPOTHESES,
    # By level: the log ratio to level 1, and how many coefficients it is worth.
    logs=LEVELS + 1,
    counts=LEVELS + 1,
)
# The parts of the state that follow the pyramid's own, and where each begins.
PARTS = {
    "scalogram": SCALOGRAM,
    "latest": LATEST,
    "rates": beam.RATES,
    "guide": GUIDE,
    "values": HISTORY,
    "slope": slope.SLOPE,
    "filters": FILTERS,
}
_STARTS = np.cumsum([0, *map(size_of, PARTS.values())]).tolist()
_LATEST, _RATES, _GUIDE, _VALUES, _SLOPE, _FILTERS, SIZE_AFTER_PYRAMID = _STARTS[1:]
_WORK_SIZE, _PLAN, _RANGED = size_of(WORK), slope.PLAN, slope.SLOPE


def parts_of(own: Floats) -> dict[str, np.ndarray]:
    """Named views of the state that follows the pyramid's."""
    named = zip(PARTS.items(), _STARTS, strict=False)
    return {name: own[start : start + size_of(kind)].view(kind) for (name, kind), start in named}


@helper
def _subtract(
    own: Any, values: Floats, cycles: Floats, adjusted: Floats, start: int, stop: int
) -> None:
    """A stream that is stuck must stay flat, and not turn into its cycle upside down."""
    for i in range(start, stop):
        adjusted[U(i)] = x = values[U(i)]
        if len(cycles) and not math.isnan(x):
            own.repeats = own.repeats + 1 if x == own.last_value else 0.0
            if own.repeats < _STUCK:
                own.last_adjusted = x - cycles[U(i)]
            own.last_value, adjusted[U(i)] = x, own.last_adjusted


@helper
def _record(own: Any, ring: Floats, values: Floats, start: int, stop: int) -> None:
    slot = int(own.clock) % len(ring)
    for i in range(start, stop):
        ring[U(slot)] = MISSING if math.isnan(values[U(i)]) else values[U(i)]
        slot = slot + 1 if slot + 1 < len(ring) else 0
    own.clock += stop - start


def latest_of(ring: Floats, clock: int, count: int) -> Floats:
    """The last entries of a ring, oldest first, with NaN for the missing ones."""
    oldest = clock % max(len(ring), 1)
    found = np.append(ring[oldest:], ring[:oldest])[len(ring) - min(count, clock, len(ring)) :]
    found[found == MISSING] = np.nan
    return found


def ring_of(values: Floats, clock: int, size: int) -> Floats:
    values = np.where(np.isnan(values), MISSING, values)[-size:]
    return np.roll(np.append(np.full(size - len(values), MISSING), values), clock)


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
    recent, latest = record_at(SCALOGRAM, own, Int(0)), record_at(LATEST, own, Int(_LATEST))
    rates, guide = record_at(beam.RATES, own, Int(_RATES)), record_at(GUIDE, own, Int(_GUIDE))
    filters, information = record_at(FILTERS, own, Int(_FILTERS)), 0.0
    work, ranged = record_at(WORK, scratch, Int(0)), record_at(_RANGED, own, Int(_SLOPE))
    if not (recent.blocks or latest.informed):
        beam.start(filters, rates, model)
    scalogram.measure(recent, int(row.used), block, row)
    for level in range(2, LEVELS + 1):
        row.counts[level] *= max(1 - guide.contamination[level], 1e-6)
        row.logs[level] -= guide.smoothing[level]
    if latest.informed >= _FEWEST_BLOCKS:
        scalogram.spoil(recent, block, beam.screen(filters, rates, model, recent, row, work))
    for level in range(2, LEVELS + 1):  # The slope takes the levels as they are.
        row.counts[level] /= max(1 - guide.contamination[level], 1e-6)
        row.logs[level] += guide.smoothing[level]
    if len(plan):
        slope.advance(ranged, record_at(_PLAN, plan, Int(0)), row)
    for level in range(2, LEVELS + 1):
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
    row.jump_hazard, row.bend_hazard = beam.hazards(rates, model)
    for k in range(HYPOTHESES):
        row.weights[k], row.since[k] = filters.weight[k], filters.since[k]


@helper
def fill_in(row: Any, latest: Any, ranged: Any) -> None:
    row.d, row.stderr = shown(latest)
    row.slope, row.slope_stderr = shown(ranged)
    row.misfit, row.idle = latest.misfit, latest.idle


@helper
def _start_of_last(values: Floats, start: int, stop: int, usable: int) -> int:
    """Where the last so many usable values begin."""
    while usable and stop > start:
        stop -= 1
        usable -= 0 if math.isnan(values[stop]) else 1
    return stop


@kernel
def advance(
    state: Floats, design: Floats, tables: Floats, plan: Floats, ring: Floats,
    values: Floats, cycles: Floats, adjusted: Floats, trace: np.ndarray,
) -> tuple[int, int, int, bool]:  # fmt: skip
    """Feed values until a look for cycles is due, the stream restarts, or they run out.

    `cycles` is subtracted from them, unless it is empty, and `adjusted` gets the result. `ring`
    keeps them, and `plan` is that of the slope, unless those are empty. `trace` gets a row for each
    block and restart. Returns the values fed, the rows filled, the values until the next row, and
    whether a look is due.
    """
    head, model = pyramid.head_of(state), record_at(MODEL, tables, Int(0))
    own = state[pyramid.level_start(design, Int(LEVELS + 2)) :]
    latest, guide = record_at(LATEST, own, Int(_LATEST)), record_at(GUIDE, own, Int(_GUIDE))
    ranged = record_at(_RANGED, own, Int(_SLOPE))
    recent, kept = record_at(SCALOGRAM, own, Int(0)), record_at(HISTORY, own, Int(_VALUES))
    lanes = np.empty(pyramid.scratch_size(design, Int(STEP)))
    scratch = np.zeros(_WORK_SIZE)
    start, rows, is_due, has_restarted = Int(0), 0, False, False
    while True:
        before, used = int(head.count), head.used
        until_restart = int(pyramid.shape_of(design).memory - head.flat_run)
        holds = max(min(STEP - before % STEP, until_restart), 1)
        if start == len(values) or is_due or has_restarted:
            return start, rows, holds, is_due
        stop = min(start + holds, len(values))
        _subtract(kept, values, cycles, adjusted, start, stop)
        pyramid.push_block(state, design, adjusted, start, stop, lanes)
        count, block = int(head.count), int(head.count) // STEP
        has_restarted = before > 0 and count < before + head.used - used
        if has_restarted or not before:  # Only the values since the flat stretch count.
            start, used = _start_of_last(values, start, stop, count), head.used - count
        scalogram.remember(recent, int(used), values, adjusted, start, stop)
        if len(ring):
            _record(kept, ring, values, start, stop)
        row, start = trace[rows], stop
        row.used, row.missing = head.used, head.missing
        if count > before and count % STEP == 0:
            if block == 1:
                guide.due, latest.missing = FIRST_CHECK, head.missing
            _take_block(own, model, plan, block, row, scratch)
            if is_a_sine(state, design):
                latest.stderr = ranged.stderr = 0.0
            # What looks like a change may be a cycle that has begun, ended or moved.
            looks_changed = (
                block >= max(guide.earliest, FIRST_CHECK)
                and beam.shiryaev_roberts(row, guide.looked_at)[0] > _WORTH_A_LOOK
            )
            is_due = len(ring) > 0 and (block >= guide.due or looks_changed)
        elif count >= before or before < STEP:
            continue
        row.position, row.block = stop - 1, block
        fill_in(row, latest, ranged)
        rows += 1
