"""When the tracker's own evidence amounts to an alarm.

A sudden change is tested by the statistic of Shiryaev (1963) and Roberts (1966): the posterior odds
of a jump since the last alarm, over its prior chance in a block. Under the model, a threshold of A
gives at least A blocks between false alarms. A gradual change shows when the bands of d(u), made
wide, no longer have a value in common (Goldenshluger and Nemirovski 1997).
"""

import math
from typing import Any

import numpy as np

from streamlrd.core.jit import float_fields, helper, kernel
from streamlrd.tracking.trace import FIRST_BEND_JUMP, FIRST_JUMP, HYPOTHESES

_KEPT = 128  # blocks; no hypothesis holds an older jump
# Readings of d(u): a ring of the latest, then those whose wide bands have the highest floor and the
# lowest ceiling, in `edge`. In one more, `edge` is the block of the last alarm.
MARK = float_fields("used", "missing", "d", "edge", "fast_d")
_FLOOR, _CEILING, _QUIET_SINCE, MARKS = _KEPT, _KEPT + 1, _KEPT + 2, _KEPT + 3
_REST = 12  # Blocks after the start or an alarm, in which the tracker settles.
# The bound has slack, since the statistic overshoots. Taking this much of it leaves the worst
# process of `python -m replay.drift` a little under the false alarms allowed.
_SLACK = 0.3
_IN_D = 0.75  # The statistic's prior weight on a jump in d, which is what users wait for.
_GRADUAL_REACH = 0.8  # The wide bands reach this times np.sqrt(log A) standard errors each way.


@helper
def _mark(mark: Any, row: Any, edge: float) -> None:
    mark.used, mark.missing, mark.d, mark.edge = row.used, row.missing, row.d, edge
    mark.fast_d = row.fast_d


@helper
def shiryaev_roberts(row: Any, after: float) -> tuple[float, float, float]:
    """The statistic for a jump after a block, the chance that it is in d, and its own block."""
    in_d = in_bends = other = best = since = 0.0
    for index in range(HYPOTHESES):
        weight = np.exp(row.log_weights[index])
        if index < FIRST_JUMP or row.since[index] <= after:
            other += weight
            continue
        in_d += weight * (index < FIRST_BEND_JUMP)
        in_bends += weight * (index >= FIRST_BEND_JUMP)
        if weight > best:
            best, since = weight, row.since[index]
    odds = _IN_D * in_d / row.jump_hazard + (1 - _IN_D) * in_bends / row.bend_hazard
    return odds / (other + 1e-300), in_d / (in_d + in_bends + 1e-300), since


def forget_bands(marks: np.ndarray) -> None:
    """After the filters have started again, their earlier bands say nothing."""
    marks["edge"][[_FLOOR, _CEILING]] = -1e9, 1e9


@kernel
def scan(trace: np.ndarray, marks: np.ndarray, log_blocks: float) -> tuple[int, int, float]:
    """Read rows up to the first alarm.

    Returns its row, or -1; the mark just before the change; and the chance that d itself moved.
    """
    reach, limit = _GRADUAL_REACH * np.sqrt(log_blocks), np.exp(log_blocks - _SLACK)
    floor, ceiling, quiet = marks[_FLOOR], marks[_CEILING], marks[_QUIET_SINCE]
    for k in range(len(trace)):
        row = trace[k]
        _mark(marks[int(row.block) % _KEPT], row, 0.0)
        if row.stderr == 0:
            quiet.edge = row.block
        low, high = row.fast_d - reach * row.fast_stderr, row.fast_d + reach * row.fast_stderr
        settling = row.block <= quiet.edge + _REST
        if settling or low > floor.edge:
            _mark(floor, row, low)
        if settling or high < ceiling.edge:
            _mark(ceiling, row, high)
        if settling:
            continue
        statistic, in_d, since = shiryaev_roberts(row, quiet.edge + _REST / 2)
        if statistic > limit:
            quiet.edge = row.block
            return k, (math.floor(since) - 1) % _KEPT, in_d
        if floor.edge > ceiling.edge:
            quiet.edge = row.block
            return k, _FLOOR if floor.used < ceiling.used else _CEILING, 1.0
    return -1, 0, 0.0
