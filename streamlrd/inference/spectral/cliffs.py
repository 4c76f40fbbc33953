"""Smoothing and oversampling, which end a spectrum in a cliff. Only what lies below it holds d."""

from functools import lru_cache

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.bands import Bands, band_layout
from streamlrd.inference.spectral import tuning

_PAST_THE_EDGE = 1.15  # The local models can follow the start of the fall.


@lru_cache(maxsize=16)
def _places(n: int, factor: float) -> tuple[Ints, Floats]:
    centres = band_layout(n).centres
    place = np.interp(np.log(factor * centres), np.log(centres), np.arange(len(centres)))
    below = np.minimum(place.astype(int), len(centres) - 2)
    return below, place - below


def _fall(logs: Floats, n: int, factor: float) -> Floats:
    """From each band to `factor` times its frequency."""
    below, share = _places(n, factor)
    return logs - logs.take(below, 1) * (1 - share) - logs.take(below + 1, 1) * share


def cliff_tops(bands: Bands) -> Floats:
    """For each sample, the highest frequency to use; 0 where there is no cliff."""
    centres, edges = bands.layout.centres, bands.layout.edges
    logs = np.log(np.where(bands.counts > 0.5, bands.power, np.nan))
    allowed = (edges[1:] > tuning.FEWEST_FREQUENCIES / 2) & (centres < tuning.HIGHEST_CLIFF)
    cliffs = (_fall(logs, bands.layout.n, 2.0) > np.log(tuning.CLIFF)) & allowed
    tops = np.zeros(len(logs))
    for k in np.flatnonzero(cliffs.any(axis=1)):
        first = cliffs[k].argmax()
        falls = np.nan_to_num(_fall(logs[k : k + 1], bands.layout.n, 2**0.5)[0, first:])
        steep = falls > min(np.log(tuning.CLIFF_EDGE), 0.99 * falls.max())
        tops[k] = centres[first + steep.argmax()] * _PAST_THE_EDGE
    return tops
