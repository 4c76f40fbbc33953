"""The latest values, kept to tell a sharp step from the wandering that a higher d brings."""

import math
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import float_fields, helper

_KEPT, _REACH = 256, 5
RECENT = float_fields(values=_KEPT)


@helper
def remember(recent: Any, used: int, values: Floats, start: int, stop: int) -> None:
    """`used` usable values came before these."""
    for i in range(start, stop):
        if not math.isnan(values[i]):
            recent.values[used & (_KEPT - 1)] = values[i]
            used += 1


@helper
def sharpest_step(recent: Any, used: int, span: int) -> float:
    """The largest step among the last `span` values, in standard deviations of all their steps."""
    count, largest, total = min(max(span, _KEPT // 2), _KEPT, used) - 2 * _REACH, 0.0, 0.0
    for ago in range(count):
        at, step = used - _REACH - ago, 0.0
        for k in range(_REACH):
            after, before = (at + k) & (_KEPT - 1), (at - 1 - k) & (_KEPT - 1)
            step += (recent.values[after] - recent.values[before]) / (k + 1)
        largest, total = max(largest, abs(step) * (ago < span)), total + abs(step)
    return largest * count / (math.sqrt(math.pi / 2) * total + 1e-300)
