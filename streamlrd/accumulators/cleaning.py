"""Optional causal cleaning: remove a known season, then clip spikes."""

import math

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats

# The state is these slots, then the seasonal profile, then the cycle being filled.
_POSITION, _CYCLES, _LAST_PLAIN, _CYCLE_END, _SEEN, _DEVIATIONS, _LOG_SCALE, _RECENT = range(8)
_MEDIAN_OF = 5
_PROFILE = _RECENT + _MEDIAN_OF
_PROFILE_MEMORY = 100  # cycles
_SCALE_MEMORY = 256  # observations
_SCALE_WARM_UP = 16
_GAUSSIAN_LOG_SIZE = -0.6352  # E log|Z|


def new_state(clip: float | None, period: int | None) -> Floats:
    return np.zeros(0 if clip is None and period is None else _PROFILE + 2 * (period or 0))


@kernel
def _learn_cycle(state: Floats, period: int) -> None:
    profile, cycle = state[_PROFILE : _PROFILE + period], state[_PROFILE + period :]
    # Take out the cycle's drift and mean, or a path or trend would pass for a season.
    drift = (cycle[-1] - state[_CYCLE_END]) / period if state[_CYCLES] else 0.0
    state[_CYCLE_END] = cycle[-1]
    state[_CYCLES] += 1
    mean, rate = cycle.mean(), 1 / min(state[_CYCLES], _PROFILE_MEMORY)
    for i in range(period):
        profile[i] += rate * (cycle[i] - mean - drift * (i - (period - 1) / 2) - profile[i])
    if state[_CYCLES] == 1:
        state[_LAST_PLAIN] = mean


@kernel
def _clip(state: Floats, x: float, clip: float) -> float:
    recent = state[_RECENT:_PROFILE]
    kept = x
    if state[_SEEN] >= _MEDIAN_OF:
        median = 0.0
        for candidate in recent:
            below = above = 0
            for other in recent:
                below += other < candidate
                above += other > candidate
            if max(below, above) <= _MEDIAN_OF // 2:
                median = candidate
        if x != median:
            # The scale is a geometric mean, which a spike of any size barely moves.
            reach = clip * math.exp(state[_LOG_SCALE] - _GAUSSIAN_LOG_SIZE)
            if state[_DEVIATIONS] >= _SCALE_WARM_UP:
                kept = min(max(x, median - reach), median + reach)
            state[_DEVIATIONS] += 1
            rate = 1 / min(state[_DEVIATIONS], _SCALE_MEMORY)
            state[_LOG_SCALE] += rate * (math.log(abs(x - median)) - state[_LOG_SCALE])
    # Unclipped values set the median, so a real change of level passes after three of them.
    recent[int(state[_SEEN]) % _MEDIAN_OF] = x
    state[_SEEN] += 1
    return kept


@kernel
def clean(state: Floats, values: Floats, clip: float, period: int) -> Floats:
    """Zero turns a step off. The first cycle only teaches the profile, and comes out missing."""
    cleaned = np.empty(len(values))
    for i in range(len(values)):
        x = values[i]
        missing = math.isnan(x)
        if period == 0:
            cleaned[i] = x if missing else _clip(state, x, clip)
            continue
        if missing and state[_POSITION] == 0:
            cleaned[i] = x
            continue
        phase = int(state[_POSITION]) % period
        season = state[_PROFILE + phase]
        learning = state[_CYCLES] == 0
        if not missing:
            state[_LAST_PLAIN] = x - season
            if clip and not learning:
                state[_LAST_PLAIN] = _clip(state, x - season, clip)
        cleaned[i] = math.nan if missing or learning else state[_LAST_PLAIN]
        state[_PROFILE + period + phase] = state[_LAST_PLAIN] + season
        state[_POSITION] += 1
        if phase == period - 1:
            _learn_cycle(state, period)
    return cleaned
