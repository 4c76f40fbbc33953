"""The local Whittle estimator (Robinson 1995), untapered."""

import math

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.core.result import NoEstimateError
from streamlrd.simulation.linear import fractional_filter
from streamlrd.spectral.bands import periodogram, shown


def minimise(frequencies: Floats, power: Floats, low: float = -1.0) -> float:
    """The d that minimises R(d) = log mean(I f^(2d)) - 2d mean(log f). R is convex."""
    if not power.any():
        raise NoEstimateError("the series is constant at the scales within the bandwidth")
    x = np.log(frequencies) - np.log(frequencies).mean()
    high = 2.2
    while high - low > 1e-11:
        d = (low + high) / 2
        low, high = (low, d) if power * np.exp(2 * d * x) @ x > 0 else (d, high)
    return d


def fit_local_whittle(values: Floats, bandwidth: int | None = None) -> Fit:
    """By default on the first n^0.8 Fourier frequencies, as Bardet and Bibi use it."""
    n = len(values)
    m = whole_number("bandwidth", math.floor(n**0.8) if bandwidth is None else bandwidth, 4, n // 2)
    frequencies, power = (column[:m] for column in periodogram(values))
    d, x = minimise(frequencies, power), np.log(frequencies) - np.log(frequencies).mean()
    fitted = np.mean(power * np.exp(2 * d * x)) * np.exp(-2 * d * x)
    return Fit(d, 1 / (2 * math.sqrt(x @ x)), shown(frequencies, power, fitted))


# The two-step exact local Whittle estimator (Shimotsu 2010), with an unknown mean.


def _first_step(values: Floats, m: int) -> tuple[float, float]:
    """Local Whittle on the differences, under the taper of Hurvich and Chen (2000); its error."""
    steps = np.diff(values)
    n = len(steps)
    taper = 1 - np.exp(2j * np.pi * (np.arange(n) + 0.5) / n)
    power = np.abs(np.fft.ifft(taper * steps)[1 : m + 1]) ** 2
    frequencies = 2 * np.sin(np.pi * (np.arange(1, m + 1) + 0.5) / n)
    return minimise(frequencies, power, -2.0) + 1, math.sqrt(
        1.5 / (4 * m * np.log(frequencies).var())
    )


def _whitened_power(values: Floats, d: float, m: int) -> Floats:
    """Of (1 - B)^d (x - mean). Past d = 1/2 the mean moves from the average to the first value."""
    weight = (1 + math.cos(4 * math.pi * min(max(d, 0.5), 0.75))) / 2
    centred = values - weight * values.mean() - (1 - weight) * values[0]
    return periodogram(fractional_filter(centred, -d))[1][:m]


def fit_exact_local_whittle(values: Floats, bandwidth: int | None = None) -> Fit:
    """Minimise log mean(whitened I) - 2d mean(log f), in the first step's 99% interval."""
    from scipy.optimize import minimize_scalar

    n, values = len(values), (values - values[0]) / np.ptp(values)
    m = whole_number("bandwidth", int(n**0.65) if bandwidth is None else bandwidth, 4, n // 2 - 1)
    frequencies, power = (column[:m] for column in periodogram(values))
    logs, (pilot, stderr) = np.log(frequencies), _first_step(values, m)
    bounds = pilot - 2.576 * stderr, pilot + 2.576 * stderr

    def cost(d: float) -> float:
        return float(np.log(_whitened_power(values, d, m).mean()) - 2 * d * logs.mean())

    d = minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-8}).x
    fitted = _whitened_power(values, d, m).mean() * np.exp(-2 * d * logs)
    return Fit(d, 1 / (2 * math.sqrt(m * logs.var())), shown(frequencies, power, fitted))
