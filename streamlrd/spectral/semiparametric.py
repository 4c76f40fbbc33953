"""The published fits to the periodogram that need no model of the short memory.

Each takes all its samples at once, as rows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.fft import ifft
from scipy.special import digamma, polygamma

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fits, gathered
from streamlrd.core.inputs import whole_number
from streamlrd.core.lines import fit_line
from streamlrd.core.screening import Batch
from streamlrd.simulation.linear import fractional_filter
from streamlrd.spectral.bands import FLAT_BAND, periodogram, shown, slopes, whittle_slopes

_UNTAPERED = -0.42, 0.95  # Beyond these, leakage masks the periodogram's slope.


def _fits(
    method: str, d: Floats, stderr: Any, frequencies: Floats, power: Floats,
    fitted: Callable[[int], Floats], counts: Any = None, **traits: Any,
) -> Fits:  # fmt: skip
    """`fitted` gives a row's spectrum, at its first `counts` frequencies, or at them all."""
    counts = np.full(len(d), len(frequencies)) if counts is None else counts

    def points() -> Any:
        return gathered(
            shown(frequencies[:m], power[k, :m], fitted(k)[:m]) for k, m in enumerate(counts)
        )

    ends = 2 * np.pi / np.transpose([frequencies[counts - 1], frequencies[counts * 0]])
    return Fits(method, d, stderr + 0 * d, points, served=_UNTAPERED, ends=ends)._replace(**traits)


def local_whittle(batch: Batch, bandwidth: int | None = None) -> Fits:
    """Robinson (1995), untapered. By default on n^0.8 frequencies, as Bardet and Bibi use it."""
    m = whole_number(
        "bandwidth", int(batch.n**0.8) if bandwidth is None else bandwidth, 4, batch.n // 2
    )
    frequencies, power = periodogram(batch.windows, m)
    d, x = whittle_slopes(frequencies, power), np.log(frequencies)
    x -= x.sum() / m

    def fitted(k: int) -> Floats:
        return np.mean(power[k] * np.exp(2 * d[k] * x)) * np.exp(-2 * d[k] * x)

    return _fits(
        "local_whittle",
        d,
        1 / (2 * math.sqrt(x @ x)),
        frequencies,
        power,
        fitted,
        failure=FLAT_BAND,
    )


# The two-step exact local Whittle estimator (Shimotsu 2010), with an unknown mean.

_PARABOLAS = 6  # Steps towards the least cost. Each raises the error to the power 1.3.


def _first_step(windows: Floats, m: int) -> tuple[Floats, float]:
    """Local Whittle on the differences, under the taper of Hurvich and Chen (2000); its error."""
    n = windows.shape[1] - 1
    taper = 1 - np.exp(2j * np.pi * (np.arange(n) + 0.5) / n)
    power = np.abs(ifft(taper * np.diff(windows))[:, 1 : m + 1]) ** 2
    frequencies = 2 * np.sin(np.pi * (np.arange(1, m + 1) + 0.5) / n)
    stderr = math.sqrt(1.5 / (4 * m * np.log(frequencies).var()))
    return whittle_slopes(frequencies, power, -2.0) + 1, stderr


def _whitened_power(windows: Floats, d: Floats, m: int) -> Floats:
    """Of (1 - B)^d (x - mean). Past d = 1/2 the mean moves from the average to the first value."""
    weight = (1 + np.cos(4 * np.pi * np.clip(d, 0.5, 0.75))) / 2
    level = weight * windows.mean(axis=1) + (1 - weight) * windows[:, 0]
    return periodogram(fractional_filter(windows - level[:, None], -d), m)[1]


def _least(cost: Callable[[Floats], Floats], centre: Floats, reach: float) -> Floats:
    """For each row, by successive parabolas through the three best points so far (Jarratt 1967)."""
    x = centre + reach * np.array([[-0.5], [0.0], [0.5]])
    y = np.array([cost(own) for own in x])
    for _ in range(_PARABOLAS):
        x, y = (np.take_along_axis(own, y.argsort(axis=0)[:3], 0) for own in (x, y))
        rises = (y[1:] - y[0]) / (x[1:] - x[0])
        curve = (rises[1] - rises[0]) / (x[2] - x[1])
        new = np.where(curve > 0, (x[0] + x[1] - rises[0] / curve) / 2, 3 * x[0] - x[1] - x[2])
        new = np.clip(new, centre - reach, centre + reach)
        x, y = np.vstack([x, new]), np.vstack([y, cost(new)])
    return np.take_along_axis(x, y.argsort(axis=0)[:1], 0)[0]


@np.errstate(all="ignore")
def exact_local_whittle(batch: Batch, bandwidth: int | None = None) -> Fits:
    """Minimise log mean(whitened I) - 2d mean(log f), in the first step's 99% interval."""
    n, windows = batch.n, (batch.windows - batch.windows[:, :1]) / np.ptp(batch.windows, 1)[:, None]
    m = whole_number("bandwidth", int(n**0.65) if bandwidth is None else bandwidth, 4, n // 2 - 1)
    (frequencies, power), (pilot, error) = periodogram(windows, m), _first_step(windows, m)
    logs = np.log(frequencies)

    def cost(d: Floats) -> Floats:
        return np.log(_whitened_power(windows, d, m).mean(axis=1)) - 2 * d * logs.mean()

    def fitted(k: int) -> Floats:
        return _whitened_power(windows[[k]], d[[k]], m).mean() * np.exp(-2 * d[k] * logs)

    d, stderr = _least(cost, pilot, 2.576 * error), 1 / (2 * math.sqrt(m * logs.var()))
    return _fits(
        "exact_local_whittle",
        d,
        stderr,
        frequencies,
        power,
        fitted,
        failure=FLAT_BAND,
        served=(-0.49, 1.75),
    )


# Bandwidths run from n^0.4 to n^0.8, the best rate for a smooth spectrum, by this factor.
_GROWTH = 1.3
_AGREEMENT = 2.0  # Standard errors, of the smaller bandwidth.


@np.errstate(all="ignore")
def gph(batch: Batch, bandwidth: int | None = None) -> Fits:
    """Geweke and Porter-Hudak (1983): regress log I on -2 log |2 sin(f/2)|, with variance pi^2 / 6.

    By default the bandwidth is the largest whose estimate agrees with those of all smaller ones:
    Lepski's rule, as Giraitis, Robinson and Samarov (2000) use it. It stops only once a bias
    shows, so the error then includes the distance to a bandwidth half as large.
    """
    n, rows = batch.n, np.arange(len(batch))
    if bandwidth is None:
        steps = np.arange(int(0.4 * math.log(n, _GROWTH)) + 1)[::-1]
        sizes = np.unique((n**0.8 / _GROWTH**steps).astype(int))
    else:
        sizes = np.array([whole_number("bandwidth", bandwidth, 4, n // 2)])
    frequencies, power = periodogram(batch.windows, sizes[-1])
    x, logs = slopes(frequencies), np.log(power)
    centred = np.array([np.append(x[:m] - x[:m].mean(), 0 * x[m:]) for m in sizes])
    squares = np.vecdot(centred, centred)
    d, errors = logs @ centred.T / squares, np.pi / np.sqrt(6 * squares)
    clashes = np.tril(abs(d[:, :, None] - d[:, None]) > _AGREEMENT * errors).any(axis=2)
    chosen = len(sizes) - 1 - clashes[:, ::-1].argmin(axis=1)
    smaller = np.where(chosen < len(sizes) - 1, np.maximum(chosen - 3, 0), chosen)
    stderr = np.hypot(errors[smaller], d[rows, chosen] - d[rows, smaller])

    def fitted(k: int) -> Floats:
        line = fit_line(x[: sizes[chosen[k]]], logs[k, : sizes[chosen[k]]])
        return np.exp(line.level + np.euler_gamma + line.slope * x)

    return _fits("gph", d[rows, chosen], stderr, frequencies, power, fitted, sizes[chosen])


_POOLED = 4  # Frequencies. The log's variance is then 1.14 times the least, where one gives 1.64.


@np.errstate(all="ignore")
def fexp(batch: Batch, order: int | None = None) -> Fits:
    """Regression of the pooled log periodogram on d and cosines (Moulines and Soulier 1999).

    Unless it is given, the number of cosines minimises Mallows' criterion. The error then
    includes the spread of d over the orders that the criterion cannot tell apart.
    """
    n, most = batch.n, min(round(batch.n ** (1 / 3)) + 2, batch.n // (4 * _POOLED), 40)
    if isinstance(order, tuple):
        raise ValueError(f"for fexp, order is one number, not {order}")
    most = most if order is None else whole_number("order", order, 0, min(n // 16, 100))
    frequencies, power = periodogram(batch.windows, n // 2 // _POOLED * _POOLED)
    slope, centres, pooled = (
        own.reshape(*own.shape[:-1], -1, _POOLED).mean(axis=-1)
        for own in (slopes(frequencies), frequencies, power)
    )
    design = np.column_stack([slope, np.cos(np.outer(centres, np.arange(most + 1)))])
    logs, noise = np.log(pooled) + math.log(_POOLED) - digamma(_POOLED), polygamma(1, _POOLED)
    # One triangular factor serves every order, since the models are nested.
    inverse = np.linalg.inv(np.linalg.cholesky(design.T @ design))
    loadings = logs @ design @ inverse.T
    by_order = np.cumsum(inverse[:, 0] * loadings, axis=1)[:, 1:]
    variances = noise * np.cumsum(inverse[:, 0] ** 2)[1:]
    criterion = np.cumsum(np.pad(2 - loadings[:, 2:] ** 2 / noise, ((0, 0), (1, 0))), axis=1)
    if order is not None:
        criterion[:, :-1] = np.inf
    chosen = criterion.argmin(axis=1)
    weights = np.exp((criterion.min(axis=1)[:, None] - criterion) / 2)
    d = by_order[np.arange(len(batch)), chosen]
    stderr = np.sqrt(np.vecdot(weights, variances + (by_order - d[:, None]) ** 2) / weights.sum(1))

    def fitted(k: int) -> Floats:
        return np.exp(design @ (loadings[k, : chosen[k] + 2] @ inverse[: chosen[k] + 2]))

    failure = "the series is a pure cycle, or constant at some scales"
    return _fits("fexp", d, stderr, centres, pooled, fitted, failure=failure, allows_for_shape=True)
