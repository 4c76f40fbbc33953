"""Optional causal cleaning: transform, remove a known season, then clip spikes."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import ON_MISSING, one_of, real_number
from streamlrd.core.jit import Int, float_fields, helper, kernel, record_at
from streamlrd.core.series import Clocked, on_clock
from streamlrd.core.transforms import Steps, Transform

# The state is a HEAD, the last few values, the seasonal profile, and the cycle being filled.
HEAD = float_fields(
    *("position", "cycles", "last_plain", "cycle_end", "cycle_mean"),
    *("seen", "deviations", "log_scale"),
)
HEAD_SIZE, _MEDIAN_OF = len(HEAD), 5
_PROFILE = HEAD_SIZE + _MEDIAN_OF
_PROFILE_MEMORY = 100  # cycles
_LONG_CYCLE, _LONGEST_PERIOD = 64, 10**7  # From the first, one turn can tell noise from a path.
_SCALE_MEMORY = 256  # observations
_SCALE_WARM_UP = 16  # The scale is then known to 30%, since log |z| has a deviation of 1.11.
_GAUSSIAN_LOG_SIZE = -0.6352  # E log|Z|


@helper
def _path_likeness(profile: Floats, cycle: Floats, mean: float) -> float:
    """Near 1 if the cycle less the profile wanders, and near 0 if it is noise about its mean."""
    steps = spread = 1e-300
    for i in range(1, len(cycle)):
        here, before = cycle[i] - profile[i] - mean, cycle[i - 1] - profile[i - 1] - mean
        steps, spread = steps + (here - before) * (here - before), spread + 2 * here * here
    likeness = max(1 - steps / spread, 0.0)
    return likeness * likeness


@helper
def _learn_cycle(head: Any, profile: Floats, cycle: Floats) -> None:
    """Take out the cycle's drift and mean, or a path or trend would pass for a season.

    A path's drift is in its ends. In noise those would add an error that repeats with every cycle,
    so there it comes from the means. In a short cycle that error soon fades.
    """
    period, mean, drift = len(cycle), 0.0, 0.0
    for i in range(period):
        mean += cycle[i] / period
    if head.cycles:
        by_ends, by_means = cycle[-1] - head.cycle_end, mean - head.cycle_mean
        unlike = 1 - _path_likeness(profile, cycle, mean) if period >= _LONG_CYCLE else 0.0
        drift = (by_ends + unlike * (by_means - by_ends)) / period
    head.cycle_end, head.cycle_mean = cycle[-1], mean
    head.cycles += 1
    rate = 1 / min(head.cycles, _PROFILE_MEMORY)
    for i in range(period):
        profile[i] += rate * (cycle[i] - mean - drift * (i - (period - 1) / 2) - profile[i])
    if head.cycles == 1:
        head.last_plain = mean


@helper
def _season_at(profile: Floats, place: float) -> float:
    """Between its entries, by the parabola through the nearest three."""
    nearest, size = int(place + 0.5), len(profile)
    before, at = profile[(nearest + size - 1) % size], profile[nearest % size]
    after, offset = profile[(nearest + 1) % size], place - nearest
    return at + offset * (after - before + offset * (after - 2 * at + before)) / 2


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
        reach = clip * np.exp(head.log_scale - _GAUSSIAN_LOG_SIZE)
        if head.deviations >= _SCALE_WARM_UP:
            kept = min(max(x, median - reach), median + reach)
        head.deviations += 1
        rate = 1 / min(head.deviations, _SCALE_MEMORY)
        head.log_scale += rate * (np.log(abs(x - median)) - head.log_scale)
    # Unclipped values set the median, so a real change of level passes after three of them.
    recent[int(head.seen) % _MEDIAN_OF] = x
    head.seen += 1
    return kept


@kernel
def _clean(state: Floats, values: Floats, clip: float, period: float) -> Floats:
    """Zero turns a step off. The first cycle only teaches the profile, and comes out missing.

    The profile has a whole number of entries, which a fractional period is spread over.
    """
    head, recent, size = record_at(HEAD, state, Int(0)), state[HEAD_SIZE:_PROFILE], int(period)
    profile, cycle = state[_PROFILE : _PROFILE + size], state[_PROFILE + size :]
    cleaned = np.empty(len(values))
    for i in range(len(values)):
        x = values[i]
        missing = math.isnan(x)
        if size == 0 or (missing and head.position == 0):
            cleaned[i] = x if missing else _clip(head, recent, x, clip)
            continue
        # Half an entry on, so that a value goes to the nearest one.
        turn = (head.position + period / size / 2) % period
        slot, learning = min(int(turn * (size / period)), size - 1), head.cycles == 0
        if not missing:
            head.last_plain = x - _season_at(profile, turn * (size / period) - 0.5)
            if clip and not learning:
                head.last_plain = _clip(head, recent, head.last_plain, clip)
        cleaned[i] = math.nan if missing or learning else head.last_plain
        cycle[slot] = head.last_plain + profile[slot]
        head.position += 1
        if turn + 1 >= period:
            _learn_cycle(head, profile, cycle)
    return cleaned


def _checked_period(period: object) -> float:
    number = real_number("period", period, 2)
    if number > _LONGEST_PERIOD:
        raise ValueError(f"period must be at most {_LONGEST_PERIOD}, not {period}")
    return int(number) if number.is_integer() else number


class Cleaner:
    """The options that say what happens to a value before it is used, and their state."""

    def __init__(
        self,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
    ) -> None:
        self.on_missing = one_of("on_missing", on_missing, ON_MISSING)
        self.clip = None if clip is None else real_number("clip", clip, 1)
        self.period = None if period is None else _checked_period(period)
        self.steps = Transform(transform)
        self.transform = transform if isinstance(transform, str) else self.steps.names or None
        chosen = {"clip": clip, "period": period, "transform": self.transform}
        self.applied = tuple(name for name, value in chosen.items() if value)
        self.is_idle = not self.applied
        self.state = np.zeros(_PROFILE + 2 * int(self.period or 0) if clip or period else 0)

    def apply(self, values: Floats) -> Floats:
        return values if self.is_idle else self._cleaned(self.steps.apply(values))

    def _cleaned(self, values: Floats) -> Floats:
        if not len(self.state):
            return values
        return _clean(self.state, values, self.clip or 0.0, float(self.period or 0))

    def clean_whole(self, values: Floats, is_causal: bool = False) -> Floats:
        """A whole series. Here a value with no logarithm is an error."""
        values = self._cleaned((self.steps.apply if is_causal else self.steps.apply_whole)(values))
        if self.steps.negatives:
            raise ValueError(
                "the series has negative values, which have no log: put abs first, or use diff"
            )
        return values


def whole_series(x: Iterable[Any], cleaner: Cleaner, is_causal: bool = False) -> Clocked:
    series = on_clock(x, cleaner.on_missing)
    return (
        series
        if cleaner.is_idle
        else series._replace(values=cleaner.clean_whole(series.values, is_causal))
    )
