"""The published fits to the periodogram that need no model of the short memory."""

import math

import numpy as np
from scipy.special import digamma, polygamma

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit
from streamlrd.core.inputs import whole_number
from streamlrd.core.lines import fit_line
from streamlrd.core.result import NoEstimateError
from streamlrd.simulation.linear import fractional_filter
from streamlrd.spectral.bands import minimise, periodogram, shown

# The local Whittle estimator (Robinson 1995), untapered.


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


# The log-periodogram regression of Geweke and Porter-Hudak (1983).

# Bandwidths run from n^0.4 to n^0.8, the best rate for a smooth spectrum, by this factor.
_GROWTH = 1.3
_AGREEMENT = 2.0  # Standard errors, of the smaller bandwidth.


def fit_gph(values: Floats, bandwidth: int | None = None) -> Fit:
    """Regress log I on -2 log |2 sin(f/2)|, whose errors have variance pi^2 / 6.

    By default the bandwidth is the largest whose estimate agrees with those of all smaller ones:
    Lepski's rule, as Giraitis, Robinson and Samarov (2000) use it. It stops only once a bias
    shows, so the error then includes the distance to a bandwidth half as large.
    """
    n, (frequencies, power) = len(values), periodogram(values)
    if bandwidth is None:
        steps = np.arange(int(0.4 * math.log(n, _GROWTH)) + 1)[::-1]
        sizes = np.unique((n**0.8 / _GROWTH**steps).astype(int)).tolist()
    else:
        sizes = [whole_number("bandwidth", bandwidth, 4, n // 2)]
    if not power[: sizes[-1]].all():
        raise NoEstimateError("the series is constant at some scales")
    x, logs = -2 * np.log(2 * np.sin(frequencies / 2)), np.log(power[: sizes[-1]])
    lines = [fit_line(x[:m], logs[:m], 6 / math.pi**2) for m in sizes]
    d, errors = np.array([(line.slope, math.sqrt(line.variance)) for line in lines]).T
    agrees = [bool(np.all(np.abs(d[k] - d[:k]) <= _AGREEMENT * errors[:k])) for k in range(len(d))]
    k = max(k for k, does in enumerate(agrees) if does)
    m, smaller = sizes[k], max(k - 3, 0) if k < len(d) - 1 else k
    fitted = np.exp(lines[k].level + np.euler_gamma + d[k] * x[:m])
    stderr = math.hypot(errors[smaller], d[k] - d[smaller])
    return Fit(d[k], stderr, shown(frequencies[:m], power[:m], fitted))


_POOLED = 4  # Frequencies. The log's variance is then 1.14 times the least, where one gives 1.64.


def fit_fexp(values: Floats, order: int | None = None) -> Fit:
    """Regression of the pooled log periodogram on d and cosines.

    Unless it is given, the number of cosines minimises Mallows' criterion. The error then
    includes the spread of d over the orders that the criterion cannot tell apart.
    """
    n = len(values)
    if isinstance(order, tuple):
        raise ValueError(f"for fexp, order is one number, not {order}")
    if order is not None:
        order = whole_number("order", order, 0, min(n // 16, 100))
    frequencies, power = (
        column[: len(column) // _POOLED * _POOLED].reshape(-1, _POOLED)
        for column in periodogram(values)
    )
    slope = -2 * np.log(2 * np.sin(frequencies / 2)).mean(axis=1)
    centres, pooled = frequencies.mean(axis=1), power.mean(axis=1)
    if not pooled.all():
        raise NoEstimateError("the series is a pure cycle, or constant at some scales")
    most = min(round(n ** (1 / 3)) + 2, n // (4 * _POOLED), 40) if order is None else order
    design = np.column_stack([slope, np.cos(np.outer(centres, np.arange(most + 1)))])
    logs, noise = np.log(pooled) + math.log(_POOLED) - digamma(_POOLED), polygamma(1, _POOLED)
    # One triangular factor serves every order, since the models are nested.
    inverse = np.linalg.inv(np.linalg.cholesky(design.T @ design))
    loadings = inverse @ (design.T @ logs)
    by_order = np.cumsum(inverse[:, 0] * loadings)[1:]
    variances = noise * np.cumsum(inverse[:, 0] ** 2)[1:]
    criterion = np.cumsum(np.concatenate([[0.0], 2 - loadings[2:] ** 2 / noise]))
    chosen = int(criterion.argmin()) if order is None else order
    weights = (
        np.exp((criterion.min() - criterion) / 2) if order is None else np.eye(most + 1)[order]
    )
    d = float(by_order[chosen])
    stderr = math.sqrt(np.average(variances + (by_order - d) ** 2, weights=weights))
    fitted = np.exp(design @ (loadings[: chosen + 2] @ inverse[: chosen + 2]))
    return Fit(d, stderr, shown(centres, pooled, fitted))
