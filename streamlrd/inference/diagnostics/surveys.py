"""One look at a long window's spectrum, shared by the reports that follow it closely.

A survey is made each eighth of a window, of the seven eighths that will stay in it until the next.
So it depends only on the values held, and a restart changes no report.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples, whole_sample
from streamlrd.inference.diagnostics.bands import Bands, banded
from streamlrd.inference.diagnostics.echoes import periods_with_echoes
from streamlrd.inference.diagnostics.peaks import spectrum_without_lines
from streamlrd.inference.diagnostics.rivals import weigh_rivals
from streamlrd.inference.diagnostics.roughness import examine_roughness

_LONGEST_UNSHARED = 8192  # Up to here, a spectrum is a small part of a report's cost.


class Survey(NamedTuple):
    periods: Floats
    bands: Bands


@np.errstate(all="ignore")
def _survey(values: Floats) -> Survey:
    sample = whole_sample(values)
    roughness = examine_roughness(sample)
    spectrum = spectrum_without_lines(sample, roughness)
    bands = banded(spectrum.transforms, spectrum.masked, sample.n)
    (rippled,) = weigh_rivals(bands).all_misfit.nonzero()
    return Survey(periods_with_echoes(spectrum, sample.n, roughness, rippled), bands)


def stacked(surveys: Sequence[Survey]) -> Survey:
    parts = zip(*((each.periods, *each.bands[1:]) for each in surveys), strict=True)
    periods, *bands = map(np.concatenate, parts)
    return Survey(periods, Bands(surveys[0].bands.layout, *bands))


class Surveyor:
    """Keeps a stream's latest survey."""

    def __init__(self, window: int, every: int) -> None:
        self._window, self._gap = window, window // (8 * every) * every
        self._latest: dict[int, Survey] = {}
        self.is_worthwhile = window > _LONGEST_UNSHARED and self._gap > every

    def of(self, samples: Samples) -> list[Survey]:
        """One for each sample, or none while the window is still filling."""
        if samples.n < self._window:
            return []
        origin, surveys = samples.end - len(samples.values), []
        for end in range(origin + samples.n, samples.end + 1, samples.step):
            at = end - end % self._gap
            if at not in self._latest:
                start = at + self._gap - self._window
                self._latest = {at: _survey(samples.values[start - origin : at - origin])}
            surveys.append(self._latest[at])
        return surveys
