"""Stretches that are no part of the process: filled-in gaps, and transients at the ends."""

import numpy as np

from streamlrd._limits import ROUNDING
from streamlrd._types import Floats, Ints
from streamlrd.inference.disturbances import tuning


def straight_runs(values: Floats) -> Ints:
    """The start and stop of each long run's inner values, as interpolation or sticking leaves."""
    flat = np.abs(np.diff(values, 2)) <= ROUNDING * np.abs(values[2:])
    runs = 1 + np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= tuning.SHORTEST_STRAIGHT]


def straight_stretches(values: Floats) -> np.ndarray:
    inside = np.zeros(len(values), bool)
    for start, stop in straight_runs(values):
        inside[start:stop] = True
    return inside


def transients(values: Floats) -> np.ndarray:
    """A mask of each end that starts far outside the series and soon settles into it."""
    sizes = np.abs(values - np.median(values))
    sigma, unsettled = np.quantile(sizes, 0.683), np.zeros(len(values), bool)
    for end, mask in ((sizes, unsettled), (sizes[::-1], unsettled[::-1])):
        length = tuning.SETTLING * (end <= sigma).argmax()
        if end[0] > tuning.LONG_TAIL * sigma and length < tuning.MOST_BAD * len(values):
            mask[:length] = True
    return unsettled
