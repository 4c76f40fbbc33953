"""Optional causal cleaning: remove a known season, then clip spikes."""

import math
from typing import Any

import numpy as np

from streamlrd._checks import one_of, real_number, whole_number
from streamlrd._jit import Int, exp, float_fields, helper, log, patient_kernel, record_at
from streamlrd._types import Floats

# The state is a HEAD, the last few values, the seasonal profile, and the cycle being filled.
HEAD = float_fields(
    *("position", "cycles", "last_plain", "cycle_end"), *("seen", "deviations", "log_scale")
)
HEAD_SIZE, _MEDIAN_OF = len(HEAD), 5
_PROFILE = HEAD_SIZE + _MEDIAN_OF
_PROFILE_MEMORY = 100  # cycles
_SCALE_MEMORY = 256  # observations
_SCALE_WARM_UP = 16
_GAUSSIAN_LOG_SIZE = -0.6352  # E log|Z|


@helper
def _learn_cycle(head: Any, profile: Floats, cycle: Floats) -> None:
    # Take out the cycle's drift and mean, or a path or trend would pass for a season.
    period, total = len(cycle), 0.0
    drift = (cycle[-1] - head.cycle_end) / period if head.cycles else 0.0
    head.cycle_end = cycle[-1]
    head.cycles += 1
    for i in range(period):
        total += cycle[i]
    mean, rate = total / period, 1 / min(head.cycles, _PROFILE_MEMORY)
    for i in range(period):
        profile[i] += rate * (cycle[i] - mean - drift * (i - (period - 1) / 2) - profile[i])
    if head.cycles == 1:
        head.last_plain = mean


@helper
def _median(recent: Floats) -> float:
    for candidate in recent:
        below = above = 0
        for other in recent:
            below += other < candidate
            above += other > candidate
        if max(below, above) <= _MEDIAN_OF // 2:
            return candidate
    return 0.0


@helper
def _clip(head: Any, recent: Floats, x: float, clip: float) -> float:
    kept, median = x, _median(recent)
    if head.seen >= _MEDIAN_OF and x != median:
        # The scale is a geometric mean, which a spike of any size barely moves.
        reach = clip * exp(head.log_scale - _GAUSSIAN_LOG_SIZE)
        if head.deviations >= _SCALE_WARM_UP:
            kept = min(max(x, median - reach), median + reach)
        head.deviations += 1
        rate = 1 / min(head.deviations, _SCALE_MEMORY)
        head.log_scale += rate * (log(abs(x - median)) - head.log_scale)
    # Unclipped values set the median, so a real change of level passes after three of them.
    recent[int(head.seen) % _MEDIAN_OF] = x
    head.seen += 1
    return kept


@patient_kernel
def _clean(state: Floats, values: Floats, clip: float, period: int) -> Floats:
    """Zero turns a step off. The first cycle only teaches the profile, and comes out missing."""
    head, recent = record_at(HEAD, state, Int(0)), state[HEAD_SIZE:_PROFILE]
    profile, cycle = state[_PROFILE : _PROFILE + period], state[_PROFILE + period :]
    cleaned = np.empty(len(values))
    for i in range(len(values)):
        x = values[i]
        missing = math.isnan(x)
        if period == 0 or (missing and head.position == 0):
            cleaned[i] = x if missing else _clip(head, recent, x, clip)
            continue
        phase, learning = int(head.position) % period, head.cycles == 0
        if not missing:
            head.last_plain = x - profile[phase]
            if clip and not learning:
                head.last_plain = _clip(head, recent, head.last_plain, clip)
        cleaned[i] = math.nan if missing or learning else head.last_plain
        cycle[phase] = head.last_plain + profile[phase]
        head.position += 1
        if phase == period - 1:
            _learn_cycle(head, profile, cycle)
    return cleaned


class Cleaner:
    """The options that say what happens to a value before it is used, and their state."""

    def __init__(
        self, on_missing: str = "skip", clip: float | None = None, period: int | None = None
    ) -> None:
        self.on_missing = one_of("on_missing", on_missing, ("skip", "raise"))
        self.clip = None if clip is None else real_number("clip", clip, 1)
        self.period = None if period is None else whole_number("period", period, 2, 10**7)
        self.is_idle = clip is None and period is None
        self.state = np.zeros(0 if self.is_idle else _PROFILE + 2 * (self.period or 0))

    def apply(self, values: Floats) -> Floats:
        if self.is_idle:
            return values
        return _clean(self.state, values, self.clip or 0.0, self.period or 0)
