"""One run of the regression, shared by the reports whose windows look the same.

A regression costs as much as a hundred reports. So it is run again only when the window's energies,
octave by octave, have changed by more than chance, or when its findings have grown old. A stream
that has a slow fit takes the findings of that, and calls them stale once its window has changed.
"""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.container import stored_array
from streamlrd.core.failures import is_failure
from streamlrd.core.result import Crossover
from streamlrd.core.warnings import SHORT_SAMPLE
from streamlrd.core.window import Samples
from streamlrd.regression.checkup import have_changed, octaves_of
from streamlrd.regression.diagnosis import Finding, examine, unreadable
from streamlrd.regression.findings import OCTAVES, Findings

# In windows: how long a finding stands at least and at most, and how long a clean bill stands.
_SOONEST, _LATEST, _LATEST_IF_CLEAN = 0.5, 2.0, 32.0
_MOST_DOUBLINGS = 4  # Of those longest times, as the same findings come again and again.
_WORTH_A_FIT = 2048  # New values. A long window need not wait for half of itself.


class SharedFindings:
    """A stream's latest findings, the count at which they were made, and the octaves then."""

    def __init__(self, runs_fits: bool = True, awaits_fits: bool = False) -> None:
        self.runs_fits, self.awaits_fits = runs_fits, awaits_fits
        self._findings: Finding = Findings()
        self._at = self._length = self._repeats = 0
        self._octaves = np.empty(0)

    def _is_due(self, end: int, n: int, octaves: Floats, variances: Floats) -> bool:
        if len(octaves) != len(self._octaves) or is_failure(self._findings):
            return True
        age, is_clean = (end - self._at) / n, getattr(self._findings, "codes", True) == ()
        has_changed = have_changed(octaves, self._octaves, variances)
        patience = 2 ** min(self._repeats // 2, _MOST_DOUBLINGS)
        if is_clean:
            return bool(has_changed or age >= patience * _LATEST_IF_CLEAN)
        soonest = min(_SOONEST, max(_WORTH_A_FIT / n, _SOONEST / 4))
        is_stale = has_changed or isinstance(self._findings, str)
        return bool(age >= (soonest if is_stale else patience * _LATEST))

    def adopt(self, findings: Findings, window: Floats) -> None:
        self._findings, self._octaves = findings, octaves_of(window[None])[0][0]

    def _adopted(self, n: int, octaves: Floats, variances: Floats) -> Finding:
        own, count = self._findings, min(len(octaves), len(self._octaves))
        if isinstance(own, str) or not self.awaits_fits or (not count and n < SHORT_SAMPLE):
            return Findings()
        if not count or have_changed(octaves[:count], self._octaves[:count], variances[:count]):
            return own._replace(codes=(*own.codes, "stale"), doubts=(*own.doubts, "stale"))
        return own

    def of(self, samples: Samples) -> list[Finding]:
        found, (octaves, variances) = [], octaves_of(samples.windows)
        if not self.runs_fits:
            return [self._adopted(samples.n, own, variances) for own in octaves]
        ends = range(samples.end - (len(samples) - 1) * samples.step, samples.end + 1, samples.step)
        for k, end in enumerate(ends):
            if self._is_due(end, samples.n, octaves[k], variances):
                latest = unreadable(samples.windows[k : k + 1])[0] or examine(samples.on_clock(k))
                # The first two fields are the codes and the doubts.
                is_repeat = samples.n == self._length and latest[:2] == self._findings[:2]
                self._findings, self._length = latest, samples.n
                self._repeats = self._repeats + 1 if is_repeat else 0
                self._at, self._octaves = end, octaves[k].copy()
            found.append(self._findings)
        return found

    def dump(self) -> dict[str, Any]:
        own = self._findings
        return {
            "counts": [self._at, self._length, self._repeats],
            "octaves": self._octaves,
            "findings": own if isinstance(own, str) else own._asdict(),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._at, self._length, self._repeats = map(int, stored["counts"])
        self._octaves, own = stored_array(stored["octaves"]), stored["findings"]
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
            bool(own["is_bent"]),
            *(tuple(each.tolist()) for each in biases),
        )
