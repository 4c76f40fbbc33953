"""Series that are nothing but a cycle, and so have no d."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlrd._types import Floats
from streamlrd.inference.diagnostics import tuning

_ORDER = 9  # Enough for four sines.
_LINE_BINS = 40  # Ten Fourier bins hold 96% of a sine, or more.


def is_pure_cycle(values: Floats, period: float) -> bool:
    """True if the values repeat exactly, or follow a linear recursion with nothing left over."""
    centred = (values - values.mean()) / np.ptp(values)
    least = tuning.PURE_CYCLE * centred.var()
    lags = {round(period * k) for k in range(1, 13)}
    if any(np.var(centred[lag:] - centred[:-lag]) < least for lag in lags if lag < len(values) / 2):
        return True
    power = np.sort(np.abs(np.fft.rfft(centred)) ** 2)
    if power[-_LINE_BINS:].sum() < 0.9 * power.sum():  # Smoothed noise is predictable too.
        return False
    # Steps of a fraction of the period, or any smooth series would follow a recursion too.
    step = max(min(int(period / 5), len(values) // (3 * _ORDER)), 1)
    rows = sliding_window_view(centred[:50_000], _ORDER * step + 1)[:, ::step]
    return bool(
        np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[-1] ** 2 < least * len(rows)
    )
