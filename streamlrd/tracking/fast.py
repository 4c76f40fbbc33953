"""The work on each value: subtract the cycles, run the pyramid, and update the beam of filters.

`plain_filter.py` has the filter in NumPy, and is the place to start reading.
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, helper, kernel, record_at, size_of
from streamlrd.tracking import beam, contrasts, history, readout
from streamlrd.tracking.anchor import ANCHOR, blended, note_fast_reading
from streamlrd.tracking.beam import FILTER_SIZE, FILTERS, HABITS, MERGED
from streamlrd.tracking.changes import shiryaev_roberts
from streamlrd.tracking.contrasts import ENERGIES, LEVELS, STEP
from streamlrd.tracking.kalman import FILTER
from streamlrd.tracking.model import MODEL, SIZE
from streamlrd.tracking.sharpness import RECENT, remember
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.levels import is_a_sine

# The filters' latest reading, whose stderr is 0 while there is none; how many blocks have informed
# it; and the reading once the slow fit has had its say.
LATEST = float_fields("d", "stderr", "misfit", "informed", "unrest", "blended_d", "blended_stderr")
_FEWEST_BLOCKS = 3
FIRST_FIT = 8  # blocks
_LEAST_TRUST = 0.05
_WORTH_A_LOOK = 400.0  # A Shiryaev-Roberts statistic a little below that of the usual alarm.

# The parts of the state that follow the pyramid's own, and where each begins.
PARTS = {
    "rings": float_fields(squares=(LEVELS + 1) * pyramid.RING),
    "latest": LATEST,
    "history": ENERGIES,
    "habits": HABITS,
    "recent": RECENT,
    "anchor": ANCHOR,
    "values": history.HISTORY,
}
_LATEST, _ENERGIES, _HABITS, _RECENT, _ANCHOR, _VALUES, _BEAM = np.cumsum(
    list(map(size_of, PARTS.values()))
).tolist()
SIZE_AFTER_PYRAMID = _BEAM + FILTERS * FILTER_SIZE


def parts_of(own: Floats) -> dict[str, np.ndarray]:
    """Named views of the state that follows the pyramid's."""
    starts = (0, _LATEST, _ENERGIES, _HABITS, _RECENT, _ANCHOR, _VALUES)
    named = zip(PARTS.items(), starts, strict=True)
    views = {name: own[start : start + size_of(kind)].view(kind) for (name, kind), start in named}
    return views | {"filters": own[_BEAM:].view(FILTER)}


@helper
def _take_block(own: Floats, model: Any, block: int, row: Any, gain: Floats, work: Floats) -> None:
    latest, energies = (
        record_at(LATEST, own, Int(_LATEST)),
        record_at(ENERGIES, own, Int(_ENERGIES)),
    )
    habits, filters = record_at(HABITS, own, Int(_HABITS)), own[_BEAM:]
    recent, anchor = record_at(RECENT, own, Int(_RECENT)), record_at(ANCHOR, own, Int(_ANCHOR))
    if block == 1:
        beam.start(filters, habits, model)
    contrasts.measure(own, block, energies, row)
    for level in range(2, LEVELS + 1):
        trust = 1 - anchor.distrust[level]
        row.counts[level] *= trust if trust > _LEAST_TRUST else 0.0
    if latest.informed >= _FEWEST_BLOCKS and beam.screen(filters, habits, model, recent, row, gain):
        energies.spoilt_at = block
    beam.advance(filters, habits, model, block, row, gain)
    latest.informed += row.counts[1] > 0
    latest.unrest = beam.unrest(filters, habits)
    if latest.informed >= _FEWEST_BLOCKS:
        merged = beam.filter_at(filters, Int(MERGED))
        latest.d, latest.stderr, latest.misfit = readout.read_out(merged, model, work)
    row.jump_hazard, row.bend_hazard = beam.hazards(habits, model)
    for index in range(MERGED):
        hypothesis = beam.filter_at(filters, index)
        row.log_weights[index], row.since[index] = hypothesis.log_weight, hypothesis.since


@helper
def read(latest: Any, anchor: Any, model: Any, block: int) -> None:
    latest.blended_d, latest.blended_stderr = 0.0, 0.0
    if latest.stderr:
        latest.blended_d, latest.blended_stderr = blended(
            anchor, model, block, latest.d, latest.stderr, latest.unrest
        )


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
    kept, lanes = (
        record_at(history.HISTORY, own, Int(_VALUES)),
        np.empty(pyramid.scratch_size(design, Int(STEP))),
    )
    gain, work = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    start, rows, is_due, has_restarted = Int(0), 0, False, False
    while True:
        before, used = int(head.count), head.used
        holds = max(
            min(STEP - before % STEP, int(pyramid.shape_of(design).memory - head.flat_run)), 1
        )
        if start == len(values) or is_due or has_restarted:
            return start, rows, holds, is_due
        stop = min(start + holds, len(values))
        history.subtract(kept, values, cycles, adjusted, start, stop)
        remember(record_at(RECENT, own, Int(_RECENT)), int(used), adjusted, start, stop)
        pyramid.push_block(state, design, adjusted, start, stop, lanes)
        count, block = int(head.count), int(head.count) // STEP
        has_restarted = before > 0 and count < before + head.used - used
        if len(ring):
            first = (
                start
                if before and not has_restarted
                else _start_of_last(values, start, stop, count)
            )
            history.record(kept, ring, values, adjusted, first, stop)
        row, start = trace[rows], stop
        row.used, row.missing = head.used, head.missing
        if count > before and count % STEP == 0:
            _take_block(own, model, block, row, gain, work)
            latest.stderr *= not is_a_sine(state, design)
            if latest.stderr:
                note_fast_reading(anchor, block, latest.d, latest.stderr)
            read(latest, anchor, model, block)
            # What looks like a change may be a cycle that has begun, ended or just been revealed.
            looks_changed = (
                block >= anchor.earliest and shiryaev_roberts(row, 0.0)[0] > _WORTH_A_LOOK
            )
            is_due = len(ring) > 0 and block >= FIRST_FIT and (block >= anchor.due or looks_changed)
        elif count >= before or before < STEP:
            continue
        row.position, row.block = stop - 1, block
        row.d, row.stderr = latest.blended_d, latest.blended_stderr
        row.fast_d, row.fast_stderr = latest.d, latest.stderr
        rows += 1
