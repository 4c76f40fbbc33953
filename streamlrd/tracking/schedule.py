"""When the slow fit runs. The docstring of `tracker.py` gives the rule."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import prev_fast_len

from streamlrd.core.arrays import Floats
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import whole_number
from streamlrd.core.window import Samples, whole_sample
from streamlrd.regression.circle import periodogram, taper
from streamlrd.tracking.fast import FIRST_FIT
from streamlrd.tracking.scalogram import STEP

_CHANGE_Z = 4.0  # A steady stream passes it in about one window in a thousand.
_FEWEST = 16  # Values at the coarsest octave.
_NEIGHBOURS = 32  # Frequencies. Their median gives the level to 25%.


@np.errstate(all="ignore")
def octaves_of(samples: Samples) -> tuple[Floats, Floats]:
    """By sample, the log energy of second differences of means of 2^j values, and its variance.

    Energies are relative to the finest, so a change of scale alone does not show.
    """
    energies, counts = [], []
    while samples.n >= _FEWEST:
        if samples.step % 2 and len(samples) > 1:  # They pair their values in different ways.
            apart = np.pad(samples.windows, ((0, 0), (0, odd := samples.n % 2))).ravel()
            samples = replace(samples, values=apart[: len(apart) - odd], step=samples.n + odd)
        steps = samples.values[1:] - samples.values[:-1]
        bends = samples.cut(steps[1:] - steps[:-1])
        energies.append(np.vecdot(bends, bends))
        counts.append(bends.shape[1])
        n, step = samples.n // 2, samples.step // 2
        values = samples.values[: 2 * (n + step * (len(samples) - 1))]
        samples = Samples((values[::2] + values[1::2]) / 2, n, step, 0, samples.skipped)
    logs = np.log(np.transpose(energies) / counts + 1e-300)
    return logs - logs[:, :1], 4 / np.array(counts)


def have_changed(octaves: Floats, earlier: Floats, variances: Floats) -> list[bool]:
    """For each row, whether any octave differs by more than chance."""
    if len(variances) != len(earlier):
        return [True] * len(octaves)
    bounds = _CHANGE_Z**2 * (2 * variances + variances[0])
    return np.any((octaves - earlier) ** 2 > bounds, axis=1).ravel().tolist()


def sharpest_line(window: Floats) -> float:
    """The largest ratio of the periodogram to the level of its neighbours, as in Fisher's g."""
    window = window[-prev_fast_len(len(window), True) :]
    power = periodogram(np.diff(window, prepend=window[0]) * taper(len(window), 0.5))
    groups = power[: len(power) // _NEIGHBOURS * _NEIGHBOURS].reshape(-1, _NEIGHBOURS)
    groups.sort()
    medians = (groups[:, _NEIGHBOURS // 2 - 1] + groups[:, _NEIGHBOURS // 2]) / 2
    return float(np.max(groups[:, -1] / (medians + 1e-300)) * np.log(2))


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
    octaves, variances = octaves_of(whole_sample(window))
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
        variances += _WANDERING * contamination.take(np.arange(len(variances)) + 2, mode="clip")
        has_line = line > max(_CHANCE_LINE, _GROWTH * self._line)
        return not (has_line or have_changed(octaves, self._octaves, variances)[0])

    def note_fit(self, clock: int, adjusted: Floats) -> None:
        self.fitted_at = clock
        (self._octaves,), _, self._line = _summary(adjusted) or (np.empty((1, 0)), None, 0.0)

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
