"""When the slow fit runs: often at first, and ever more rarely while nothing new is found.

Each time one is due on a settled stream, a cheap summary of the window is compared with that of the
last fit's. If they agree, the fit is put off.
"""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.container import stored_array
from streamlrd.regression.checkup import have_changed, octaves_of, sharpest_line
from streamlrd.tracking.contrasts import STEP
from streamlrd.tracking.fast import FIRST_FIT

# In blocks: the usual wait between slow fits, the longest with a cycle, and the longest of all.
USUAL_WAIT, _WAIT_WITH_A_CYCLE, _LONGEST_WAIT = 128, 256, 1024
_SOONEST = 16  # Blocks after a fit, from which a seeming change may ask for another.
# In values: the age of the cycles from which a fit may be put off, and the longest delay.
_SETTLED, _LONGEST_DELAY = 20_480, 2**18
_CHANCE_LINE = 30.0  # `sharpest_line` exceeds this in about one window of noise in a thousand.
_GROWTH = 2.0  # A line that was there at the last fit must have grown this much.
_WANDERING = 0.05  # Added to the variance of a distrusted octave, whose energy comes and goes.


def _summary(window: Floats) -> tuple[Floats, Floats, float] | None:
    """The octaves, their variances and the sharpest line; None if too many values are missing."""
    known = np.flatnonzero(~np.isnan(window))
    if len(known) < USUAL_WAIT * STEP // 4:
        return None
    if len(known) < len(window):
        window = np.interp(np.arange(len(window)), known, window[known])
    (octaves,), variances = octaves_of(window[None])
    return octaves, variances, sharpest_line(window)


class Schedule:
    """`fitted_at` is on the clock. The cycles have stood since the block `settled_since`."""

    def __init__(self) -> None:
        self.fitted_at = self.settled_since = 0
        self._octaves, self._line = np.empty(0), 0.0

    def may_put_off(self, clock: int, block: int) -> bool:
        age = (block - self.settled_since) * STEP
        return age >= _SETTLED and clock - self.fitted_at < min(age / 3, _LONGEST_DELAY)

    def looks_the_same(self, adjusted: Floats, distrust: Floats) -> bool:
        """`distrust` is by wavelet level. Octave j lies between the levels j + 1 and j + 2."""
        if (summary := _summary(adjusted)) is None:
            return False
        octaves, variances, line = summary
        doubt = distrust.take(np.arange(len(octaves)) + 2, mode="clip")
        has_line = line > max(_CHANCE_LINE, _GROWTH * self._line)
        return not (
            has_line or have_changed(octaves, self._octaves, variances + _WANDERING * doubt)
        )

    def note_fit(self, clock: int, adjusted: Floats) -> None:
        self.fitted_at = clock
        self._octaves, _, self._line = _summary(adjusted) or (np.empty(0), None, 0.0)

    def wait(self, block: int, has_cycle: bool, is_suspicious: bool) -> int:
        """The blocks until the next fit is due."""
        longest = _WAIT_WITH_A_CYCLE if has_cycle else _LONGEST_WAIT
        wait = min(max(block // 2, FIRST_FIT), USUAL_WAIT)
        wait = max(wait, min((block - self.settled_since) // 8, longest))
        return min(wait, USUAL_WAIT // 2) if is_suspicious else wait

    def soonest(self, clock: int, was_asked_for: bool) -> int:
        """The blocks until one may be asked for. A restless stream must wait longer each time."""
        waited = (clock - self.fitted_at) // STEP * was_asked_for
        return min(max(2 * waited, _SOONEST), 3 * USUAL_WAIT // 4)

    def dump(self) -> dict[str, Any]:
        counts = [self.fitted_at, self.settled_since]
        return {"counts": counts, "summary": np.append(self._octaves, self._line)}

    def load(self, stored: dict[str, Any]) -> None:
        self.fitted_at, self.settled_since = (
            whole_number("a count", each, 0, 2**62) for each in stored["counts"]
        )
        summary = stored_array(stored["summary"])
        self._octaves, self._line = summary[:-1], float(summary[-1])
