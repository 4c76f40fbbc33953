"""When the slow fit runs. The docstring of `tracker.py` gives the rule."""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.container import stored_array
from streamlrd.regression.circle import periodogram
from streamlrd.tracking.fast import FIRST_FIT
from streamlrd.tracking.scalogram import STEP

_CHANGE_Z = 4.0  # A steady stream passes it in about one window in a thousand.
_FEWEST = 16  # Values at the coarsest octave.
_NEIGHBOURS = 32


@np.errstate(all="ignore")
def octaves_of(windows: Floats) -> tuple[Floats, Floats]:
    """By row, the log energy of second differences of means of 2^j values, and its variance.

    Energies are relative to the finest, so a change of scale alone does not show.
    """
    logs, counts = [], []
    while windows.shape[1] >= _FEWEST:
        bends = np.diff(windows, 2)
        logs.append(np.log(np.vecdot(bends, bends) / bends.shape[1] + 1e-300))
        counts.append(bends.shape[1])
        windows = (windows[:, :-1:2] + windows[:, 1::2]) / 2
    return np.transpose(logs) - logs[0][:, None], 4 / np.array(counts)


def have_changed(octaves: Floats, earlier: Floats, variances: Floats) -> bool:
    """Whether any octave differs by more than chance."""
    if len(octaves) != len(earlier):
        return True
    return bool(((octaves - earlier) ** 2 > _CHANGE_Z**2 * (2 * variances + variances[0])).any())


def sharpest_line(window: Floats) -> float:
    """The largest ratio of the periodogram to the level of its neighbours, as in Fisher's g."""
    power = periodogram(np.diff(window, prepend=window[0]) * np.hanning(len(window)))
    groups = power[: len(power) // _NEIGHBOURS * _NEIGHBOURS].reshape(-1, _NEIGHBOURS)
    levels = np.median(groups, axis=1) / np.log(2)
    return float(np.max(groups.max(axis=1) / (levels + 1e-300)))


# In blocks: the usual wait between slow fits, the longest with a cycle, and the longest of all.
USUAL_WAIT, _WAIT_WITH_A_CYCLE, _LONGEST_WAIT = 128, 256, 1024
SOONEST, _LATEST = 16, 512  # Blocks between fits that a seeming change asks for.
# In values: the age of the cycles from which a fit may be put off, and the longest delay.
_SETTLED, _LONGEST_DELAY = 20_480, 2**18
_CHANCE_LINE = 30.0  # `sharpest_line` exceeds this in about one window of noise in a thousand.
_GROWTH = 2.0  # A line that was there at the last fit must have grown this much.
_WANDERING = 0.05  # Added to the variance of a contaminated octave, whose energy comes and goes.


def _filled(window: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(window))
    return (
        window
        if len(known) == len(window)
        else np.interp(np.arange(len(window)), known, window[known])
    )


def has_a_line(values: Floats, least: float = _CHANCE_LINE) -> bool:
    return len(values) >= 4 * _NEIGHBOURS and sharpest_line(_filled(values)) > least


def _summary(window: Floats) -> tuple[Floats, Floats, float] | None:
    """The octaves, their variances and the sharpest line; None if too many values are missing."""
    if np.sum(~np.isnan(window)) < USUAL_WAIT * STEP // 4:
        return None
    window = _filled(window)
    (octaves,), variances = octaves_of(window[None])
    return octaves, variances, sharpest_line(window)


class Schedule:
    """`fitted_at` is on the clock. The cycles have stood since the block `settled_since`."""

    def __init__(self) -> None:
        self.fitted_at = self.settled_since = 0
        self._octaves, self._line = np.empty(0), 0.0

    def is_settled(self, block: int) -> bool:
        return (block - self.settled_since) * STEP >= _SETTLED

    def may_put_off(self, clock: int, block: int) -> bool:
        age = (block - self.settled_since) * STEP
        return self.is_settled(block) and clock - self.fitted_at < min(age / 2, _LONGEST_DELAY)

    def looks_the_same(self, adjusted: Floats, contamination: Floats) -> bool:
        """`contamination` is by level. Octave j lies between the levels j + 1 and j + 2."""
        if (summary := _summary(adjusted)) is None:
            return False
        octaves, variances, line = summary
        variances += _WANDERING * contamination.take(np.arange(len(octaves)) + 2, mode="clip")
        has_line = line > max(_CHANCE_LINE, _GROWTH * self._line)
        return not (has_line or have_changed(octaves, self._octaves, variances))

    def note_fit(self, clock: int, adjusted: Floats) -> None:
        self.fitted_at = clock
        self._octaves, _, self._line = _summary(adjusted) or (np.empty(0), None, 0.0)

    def next_due(self, block: int, has_cycle: bool, suspects_one: bool) -> int:
        """The next of 8, 12, 18, 27... blocks, or multiple of a wait that doubles with age."""
        due, longest = FIRST_FIT, _WAIT_WITH_A_CYCLE if has_cycle else _LONGEST_WAIT
        while due <= min(block, 2 * USUAL_WAIT):
            due += due // 2
        wait = min(max((block - self.settled_since) // 6, USUAL_WAIT), longest)
        wait = USUAL_WAIT // 2 if suspects_one and not has_cycle else 1 << (wait.bit_length() - 1)
        return due if due < 2 * USUAL_WAIT else ((block + SOONEST) // wait + 1) * wait

    def dump(self) -> dict[str, Any]:
        counts = [self.fitted_at, self.settled_since]
        return {"counts": counts, "summary": np.append(self._octaves, self._line)}

    def load(self, stored: dict[str, Any]) -> None:
        self.fitted_at, self.settled_since = (
            whole_number("a count", each, 0, 2**62) for each in stored["counts"]
        )
        summary = stored_array(stored["summary"])
        self._octaves, self._line = summary[:-1], float(summary[-1])


def rest_after_look(block: int, last_look: float) -> float:
    """A stream that asks again as soon as it may must wait longer each time."""
    waited = block - last_look
    return max(min(2 * waited, 3 * USUAL_WAIT // 4), SOONEST) if waited < _LATEST / 2 else SOONEST
