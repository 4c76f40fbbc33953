"""A series as the regression takes it: standardised, padded, and joined into a circle."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import CONSTANT

_PADDING = 12  # Missing values between the last value and the first.


class Series(NamedTuple):
    """Values on the circle, less their `centre` and over their `unit`, with gaps bridged."""

    values: Floats
    is_missing: np.ndarray
    exog: Floats
    exog_units: Floats
    centre: float
    unit: float
    resolution: float  # The smallest step that it takes, which is the unit of any rounding.
    is_thinned: bool = False


def on_circle(values: Floats, exog: Floats) -> Series:
    size, known = next_fast_len(len(values) + _PADDING), np.flatnonzero(~np.isnan(values))
    steps = abs(np.diff(values[known]))
    if not steps.any():
        raise NoEstimateError(CONSTANT)
    centre, unit = float(np.median(values[known])), float(np.median(steps[steps > 0]))
    is_missing = np.ones(size, bool)
    is_missing[known] = False

    def bridged(row: Floats) -> Floats:
        return np.interp(np.arange(size), known, row[known])

    units = exog[:, known].std(axis=1)
    rows = (
        np.array([bridged(row - row[known].mean()) for row in exog]).reshape(-1, size)
        / units[:, None]
    )
    return Series(
        bridged((values - centre) / unit),
        is_missing,
        rows,
        units,
        centre,
        unit,
        steps[steps > 0].min() / unit,
    )
