"""A short autoregression, to judge suspect values and to fill their places."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlrd._types import Floats
from streamlrd.inference.disturbances.tuning import JACOBI_STEPS, ORDER, REFITS


class Autoregression(NamedTuple):
    taps: Floats  # Of the whitening filter. The first is 1.
    constant: float

    def residuals(self, values: Floats) -> Floats:
        """Before the first value, the series is taken to stand at 0."""
        return np.convolve(values, self.taps)[: len(values)] - self.constant

    def filled(self, values: Floats, unknown: np.ndarray) -> Floats:
        """With the unknown values at their expectations, which minimise the squared residuals."""
        values = values.copy()
        for _ in range(JACOBI_STEPS):
            pull = np.correlate(self.residuals(values), self.taps, "full")[ORDER:]
            values[unknown] -= 0.5 * pull[unknown] / (self.taps @ self.taps)
        return values


def least_squares(values: Floats) -> Autoregression:
    lags = sliding_window_view(values, ORDER + 1)[:, ::-1]
    means = lags.mean(axis=0)
    products = (lags - means).T @ (lags - means)
    ridge = 1e-12 * products[0, 0] * np.eye(ORDER) + 1e-300 * np.eye(ORDER)
    taps = np.append(1.0, -np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0]))
    return Autoregression(taps, float(taps @ means))


def filled_with_scatter(values: Floats, unknown: np.ndarray) -> Floats:
    """Expectations are too smooth, and many of them would pass for memory. So each gets a residual
    from far away, and the filter is fitted again, as in stochastic EM (Celeux and Diebolt 1985).
    """
    far = (np.flatnonzero(unknown) + len(values) // 2) % np.count_nonzero(~unknown)
    for _ in range(REFITS):
        model = least_squares(values)
        values = model.filled(values, unknown)
        values[unknown] += model.residuals(values)[~unknown][far] / np.sqrt(model.taps @ model.taps)
    return values
