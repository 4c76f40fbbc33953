"""The regression's findings on one window, which the windows after it share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamlrd.analysis.diagnosis import Finding, examine
from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import stored_array
from streamlrd.core.fits import is_failure
from streamlrd.core.inputs import drop_missing
from streamlrd.core.result import Crossover
from streamlrd.core.screening import why_unreadable
from streamlrd.core.window import Samples
from streamlrd.regression.findings import OCTAVES, Findings

_CHANGE_Z = 4.0  # A steady stream passes it in about one window in a thousand.
_FEWEST = 16  # Values at the coarsest octave.
# In windows: how long a finding stands at least and at most, and how long a clean bill stands.
_SOONEST, _LATEST, _LATEST_IF_CLEAN = 0.5, 2.0, 32.0
_MOST_DOUBLINGS = 4  # Of those longest times, as the same findings come again and again.
_WORTH_A_FIT = 2048  # New values. A long window need not wait for half of itself.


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


def have_changed(octaves: Floats, earlier: Floats, variances: Floats) -> np.ndarray:
    """For each row, whether any octave differs by more than chance."""
    if len(variances) != len(earlier):
        return np.ones(len(octaves), bool)
    bounds = _CHANGE_Z**2 * (2 * variances + variances[0])
    return np.any((octaves - earlier) ** 2 > bounds, axis=1)


class SharedFindings:
    """One run of the regression, shared by the windows that look the same.

    It costs as much as a hundred simpler fits, so it runs again only when the window's energies by
    octave have changed by more than chance, or when its findings have grown old. A window that has
    changed too soon for another run is called stale.
    """

    def __init__(self) -> None:
        self._findings: Finding = Findings()
        self._at = self._length = self._repeats = 0
        self._octaves = np.empty(0)

    def _are_due(self, ends: Ints, n: int, has_changed: np.ndarray) -> np.ndarray:
        ages, is_clean = (ends - self._at) / n, getattr(self._findings, "codes", True) == ()
        patience = 2 ** min(self._repeats // 2, _MOST_DOUBLINGS)
        if is_clean:
            return has_changed | (ages >= patience * _LATEST_IF_CLEAN)
        soonest = min(_SOONEST, max(_WORTH_A_FIT / n, _SOONEST / 4))
        is_stale = has_changed | isinstance(self._findings, str)
        waits = np.where(is_stale, soonest, patience * _LATEST)
        return ages >= (0 * waits if is_failure(self._findings) else waits)

    def _handed_out(self, has_changed: np.ndarray) -> list[Finding]:
        own = stale = self._findings
        if not isinstance(own, str):
            stale = own._replace(codes=(*own.codes, "stale"), doubts=(*own.doubts, "stale"))
        return [stale if each else own for each in has_changed.tolist()]

    def of(
        self, samples: Samples, values_of: Callable[[int], Floats] | None = None
    ) -> list[Finding]:
        """`values_of` gives what to examine for each, if that is not just the sample."""
        found: list[Finding] = []
        (octaves, variances), fresh = octaves_of(samples), 0
        ends = samples.end - samples.step * np.arange(len(samples))[::-1]
        while True:
            changes = have_changed(octaves[len(found) :], self._octaves, variances)
            are_due = self._are_due(ends[len(found) :], samples.n, changes)
            are_due |= len(variances) != len(self._octaves)
            are_due[:fresh] = False
            found += self._handed_out(changes[: np.append(are_due, True).argmax()])
            if (k := len(found)) == len(samples):
                return found
            values = (values_of or samples.on_clock)(k)
            latest = why_unreadable(drop_missing(values)) or examine(values)
            # The first two fields are the codes and the doubts.
            is_repeat = samples.n == self._length and latest[:2] == self._findings[:2]
            self._findings, self._length = latest, samples.n
            self._repeats = self._repeats + 1 if is_repeat else 0
            self._at, self._octaves, fresh = int(ends[k]), octaves[k].copy(), 1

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
            own["d"],
            *(tuple(each.tolist()) for each in biases),
        )
