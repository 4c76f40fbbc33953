"""Cheap summaries of a window, which show whether the regression is worth running again."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression.circle import periodogram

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
