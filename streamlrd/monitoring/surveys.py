"""One run of the regression, shared by the reports whose windows look the same.

A regression costs as much as a hundred reports. So it is run again only when the window's energies,
octave by octave, have changed by more than chance, or when its findings have grown old.
"""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.container import stored_array
from streamlrd.core.result import Crossover
from streamlrd.core.window import Samples
from streamlrd.regression.diagnosis import Finding, examine, unreadable
from streamlrd.regression.findings import OCTAVES, Findings

_CHANGE_Z = 4.0  # A steady stream passes it in about one window in a thousand.
_FEWEST = 16  # Values at the coarsest octave.
# In windows: how long a finding stands at least and at most, and how long a clean bill stands.
_SOONEST, _LATEST, _LATEST_IF_CLEAN = 0.5, 2.0, 32.0
_WORTH_A_FIT = 2048  # New values. A long window need not wait for half of itself.


@np.errstate(all="ignore")
def _octaves(windows: Floats) -> tuple[Floats, Floats]:
    """By row, the log energy of second differences of means of 2^j values, and its variance."""
    logs, counts = [], []
    while windows.shape[1] >= _FEWEST:
        bends = np.diff(windows, 2)
        logs.append(np.log(np.vecdot(bends, bends) / bends.shape[1] + 1e-300))
        counts.append(bends.shape[1])
        windows = (windows[:, :-1:2] + windows[:, 1::2]) / 2
    return np.transpose(logs) - logs[0][:, None], 4 / np.array(counts)


class Surveyor:
    """A stream's latest findings, the count at which they were made, and the octaves then."""

    def __init__(self) -> None:
        self._findings: Finding = Findings()
        self._at, self._octaves = 0, np.empty(0)

    def _is_due(self, end: int, n: int, octaves: Floats, variances: Floats) -> bool:
        if len(octaves) != len(self._octaves):
            return True
        age, is_clean = (end - self._at) / n, getattr(self._findings, "codes", True) == ()
        has_changed = (
            (octaves - self._octaves) ** 2 > _CHANGE_Z**2 * 2 * (variances + variances[0] / 2)
        ).any()
        if is_clean:
            return bool(has_changed or age >= _LATEST_IF_CLEAN)
        soonest = min(_SOONEST, max(_WORTH_A_FIT / n, _SOONEST / 4))
        return bool(age >= (soonest if has_changed or isinstance(self._findings, str) else _LATEST))

    def of(self, samples: Samples) -> list[Finding]:
        found, (octaves, variances) = [], _octaves(samples.windows)
        ends = range(samples.end - (len(samples) - 1) * samples.step, samples.end + 1, samples.step)
        for k, end in enumerate(ends):
            if self._is_due(end, samples.n, octaves[k], variances):
                self._findings = unreadable(samples.windows[k : k + 1])[0] or examine(
                    samples.on_clock(k)
                )
                self._at, self._octaves = end, octaves[k].copy()
            found.append(self._findings)
        return found

    def dump(self) -> dict[str, Any]:
        own = self._findings
        return {
            "at": self._at,
            "octaves": self._octaves,
            "findings": own if isinstance(own, str) else own._asdict(),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._at, self._octaves, own = (
            int(stored["at"]),
            stored_array(stored["octaves"]),
            stored["findings"],
        )
        if isinstance(own, str):
            self._findings = own
            return
        biases = (
            stored_array(np.array(own[name], float), OCTAVES) for name in Findings._fields[-4:]
        )
        self._findings = Findings(
            tuple(own["codes"]),
            tuple(own["doubts"]),
            own["period"],
            own["crossover"] and Crossover(*own["crossover"]),
            *(tuple(each.tolist()) for each in biases),
        )
