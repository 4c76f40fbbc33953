"""The work on each value: subtract the cycles, keep the value, and update the beam of filters.

`tests/plain_filter.py` has the filter in NumPy, and is the place to start reading.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at, size_of
from streamlrd.tracking import beam, scalogram
from streamlrd.tracking.anchor import ANCHOR, blended, note_fast_reading, seems_moved
from streamlrd.tracking.kalman import FILTERS, HYPOTHESES, WORK, read_out
from streamlrd.tracking.model import MODEL
from streamlrd.tracking.scalogram import LEVELS, SCALOGRAM, STEP
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.levels import is_a_sine

POOLED, MEANS = 32, 1024  # Slow cycles are sought in so many means of so many values.
MISSING = 1e300  # In place of NaN, which a checkpoint cannot hold.
FIRST_FIT = 8  # blocks
_FEWEST_BLOCKS = 3  # Before a first reading. By then four levels have been seen.
_STUCK = 16  # Equal values in a row, from which no cycle is subtracted.
_LEAST_WEIGHT = 0.05  # Of a level. It is taken from each, since a tiny count costs as much time.
_WORTH_A_LOOK = 400.0  # A Shiryaev-Roberts statistic a little below that of the usual alarm.

LATEST = float_fields(
    # The filters' reading. The standard error is 0 while there is none.
    *("d", "stderr", "misfit"),
    "informed",  # How many blocks have gone into it.
    "change_rate",
    *("blended_d", "blended_stderr"),  # The reading, once the slow fit has had its say.
    "idle",  # About how many blocks have passed since one last informed it.
    "missing",  # The count of missing values at that block.
)
HISTORY = float_fields(
    "clock",  # Steps since the stream began, missing values included.
    *("last_value", "repeats", "last_adjusted"),
    *("total", "count"),  # Of the adjusted values that will make the next mean.
    means=MEANS,
)
# What each block leaves behind, for alarms, paths and segments to read.
TRACE = float_fields(
    "position",  # Of the block's last value, in the values that were fed.
    *("used", "missing"),
    "block",  # From 1. It is 0 for a restart after a long flat stretch.
    *("d", "stderr"),  # The standard error is 0 while there is no reading.
    *("fast_d", "fast_stderr"),  # The filters' own, before the slow fit has its say.
    "revision",  # How far a slow fit has just moved the filters' d.
    "idle",
    "doubted",  # 1 if the slow fit doubts the reading.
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
    "anchor": ANCHOR,
    "values": HISTORY,
    "filters": FILTERS,
}
_STARTS = np.cumsum([0, *map(size_of, PARTS.values())]).tolist()
_LATEST, _RATES, _ANCHOR, _VALUES, _FILTERS, SIZE_AFTER_PYRAMID = _STARTS[1:]
_WORK_SIZE = size_of(WORK)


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
def _record(
    own: Any, ring: Floats, values: Floats, adjusted: Floats, start: int, stop: int
) -> None:
    clock, total, count = int(own.clock), own.total, own.count
    slot = clock % len(ring)
    for i in range(start, stop):
        if math.isnan(values[U(i)]):
            ring[U(slot)] = MISSING
        else:
            ring[U(slot)] = values[U(i)]
            total, count = total + adjusted[U(i)], count + 1
        clock, slot = clock + 1, slot + 1 if slot + 1 < len(ring) else 0
        if clock % POOLED == 0:
            mean = total / count if count > POOLED / 2 else MISSING
            own.means[(clock // POOLED - 1) % MEANS], total, count = mean, 0.0, 0.0
    own.clock, own.total, own.count = clock, total, count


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
def _take_block(own: Floats, model: Any, block: int, row: Any, scratch: Floats) -> None:
    recent, latest = record_at(SCALOGRAM, own, Int(0)), record_at(LATEST, own, Int(_LATEST))
    rates, anchor = record_at(beam.RATES, own, Int(_RATES)), record_at(ANCHOR, own, Int(_ANCHOR))
    filters, information = record_at(FILTERS, own, Int(_FILTERS)), 0.0
    work = record_at(WORK, scratch, Int(0))
    if not (recent.blocks or latest.informed):
        beam.start(filters, rates, model)
    scalogram.measure(recent, int(row.used), block, row)
    for level in range(2, LEVELS + 1):
        weight = 1 - anchor.contamination[level] / (1 - _LEAST_WEIGHT)
        row.counts[level] *= max(weight, 0.0)
    if latest.informed >= _FEWEST_BLOCKS:
        scalogram.spoil(recent, block, beam.screen(filters, rates, model, recent, row, work))
    beam.advance(filters, rates, model, block, row, work)
    for level in range(2, LEVELS + 1):
        information += row.counts[level]
    latest.idle += 1 + (row.missing - latest.missing) // STEP
    latest.idle, latest.missing = latest.idle * math.exp(-information), row.missing
    latest.informed += row.counts[1] > 0
    latest.change_rate = beam.change_rate(filters, rates)
    if latest.informed >= _FEWEST_BLOCKS:
        latest.d, latest.stderr, latest.misfit = read_out(filters, model, work)
    row.jump_hazard, row.bend_hazard = beam.hazards(rates, model)
    for k in range(HYPOTHESES):
        row.weights[k], row.since[k] = filters.weight[k], filters.since[k]


@helper
def read(latest: Any, anchor: Any, model: Any, block: int) -> None:
    latest.blended_d, latest.blended_stderr = 0.0, 0.0
    if latest.stderr:
        latest.blended_d, latest.blended_stderr = blended(
            anchor, model, block, latest.d, latest.stderr, latest.change_rate
        )


@helper
def lead_of(due: Any) -> Any:
    """By how many blocks a slow fit's window ends before the fit takes effect."""
    return min(due // 4, 4)


@helper
def _start_of_last(values: Floats, start: int, stop: int, usable: int) -> int:
    """Where the last so many usable values begin."""
    while usable and stop > start:
        stop -= 1
        usable -= 0 if math.isnan(values[stop]) else 1
    return stop


@kernel
def advance(
    state: Floats, design: Floats, tables: Floats, ring: Floats,
    values: Floats, cycles: Floats, adjusted: Floats, trace: np.ndarray,
) -> tuple[int, int, int, bool]:  # fmt: skip
    """Feed values until a slow fit is due, the stream restarts, or they run out.

    `cycles` is subtracted from them, unless it is empty, and `adjusted` gets the result. `ring`
    keeps them for the slow fit, unless it is empty. `trace` gets a row for each block and restart.
    Returns the values fed, the rows filled, the values until the next row, and if a fit is due.
    """
    head, model = pyramid.head_of(state), record_at(MODEL, tables, Int(0))
    own = state[pyramid.level_start(design, Int(LEVELS + 2)) :]
    latest, anchor = record_at(LATEST, own, Int(_LATEST)), record_at(ANCHOR, own, Int(_ANCHOR))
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
        scalogram.remember(recent, int(used), values, adjusted, start, stop)
        count, block = int(head.count), int(head.count) // STEP
        has_restarted = before > 0 and count < before + head.used - used
        if len(ring):
            is_new = has_restarted or not before
            first = _start_of_last(values, start, stop, count) if is_new else start
            _record(kept, ring, values, adjusted, first, stop)
        row, start = trace[rows], stop
        row.used, row.missing = head.used, head.missing
        if count > before and count % STEP == 0:
            if block == 1:
                anchor.due, latest.missing = FIRST_FIT, head.missing
            _take_block(own, model, block, row, scratch)
            latest.stderr *= not is_a_sine(state, design)
            if latest.stderr:
                note_fast_reading(anchor, block, latest.d, latest.stderr)
            read(latest, anchor, model, block)
            if block == anchor.due - lead_of(anchor.due):
                anchor.window_ends = kept.clock
                anchor.had_moved = seems_moved(anchor, model, latest.d)
            # What looks like a change may be a cycle that has begun, ended or just been revealed.
            looks_changed = (
                block >= max(anchor.earliest, FIRST_FIT)
                and beam.shiryaev_roberts(row, anchor.looked_at)[0] > _WORTH_A_LOOK
            )
            is_due = len(ring) > 0 and (block >= anchor.due or looks_changed)
        elif count >= before or before < STEP:
            continue
        row.position, row.block, row.idle = stop - 1, block, latest.idle
        row.d, row.stderr = latest.blended_d, latest.blended_stderr
        row.fast_d, row.fast_stderr = latest.d, latest.stderr
        rows += 1
