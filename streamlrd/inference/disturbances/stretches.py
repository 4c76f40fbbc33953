"""Straight stretches, which interpolation, a stuck sensor or a slow one leaves."""

import numpy as np

from streamlrd._limits import ROUNDING
from streamlrd._types import Floats, Ints
from streamlrd.inference.disturbances import tuning


def runs_in(mask: np.ndarray) -> Ints:
    """A row for each run of true values: its start and its stop."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def bends_of(values: Floats) -> tuple[Floats, np.ndarray]:
    """The sizes of the second differences, and which of them are only rounding error."""
    steps = values[1:] - values[:-1]
    sizes = np.abs(steps[1:] - steps[:-1])
    return sizes, sizes <= ROUNDING * np.abs(values[2:])


def straight_runs(values: Floats) -> Ints:
    """The start and stop of each long run's inner values."""
    runs = 1 + runs_in(bends_of(values)[1])
    return runs[runs[:, 1] - runs[:, 0] >= tuning.SHORTEST_STRAIGHT]


def straight_stretches(values: Floats) -> np.ndarray:
    inside = np.zeros(len(values), bool)
    for start, stop in straight_runs(values):
        inside[start:stop] = True
    return inside


def held_values(values: Floats) -> Floats | None:
    """One for each run, if every value is repeated about equally often."""
    if np.count_nonzero(values[1:65] == values[:-1][:64]) < 24:  # A first look, for speed.
        return None
    starts = np.append(0, 1 + np.flatnonzero(np.diff(values)))
    counts = np.bincount(np.diff(starts), minlength=4)
    is_regular = (counts[2:-1] + counts[3:]).max() > tuning.REGULAR_RUNS * len(starts)
    return values[starts] if is_regular else None
