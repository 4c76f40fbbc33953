"""Whittle's (1953) estimator for one parametric spectrum, as the published methods use it.

With powers I and a model spectrum g, minus the log likelihood is sum (log g + I / g).
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit, Fits, fit_each
from streamlrd.core.inputs import whole_number
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import Batch
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.spectral import exact, models
from streamlrd.spectral.bands import minimise, new_layout, periodogram, shown, slopes

_FINENESS = 64  # Bands so narrow that the fit is that to the single frequencies.
_NUDGE = 1e-6  # The step of the numerical derivatives.
Spectra = Callable[[Floats], Floats]  # A row for each row of parameters, whose first is d.


def fit(
    values: Floats,
    log_spectrum: Callable[[Floats], Spectra],
    bounds: Floats,
    starts: Iterable[Floats],
) -> tuple[Fit, Floats, float]:
    """The best fit below Nyquist from any start, its parameters, and minus its log likelihood.

    `log_spectrum` gives the model at some frequencies. `bounds` are a row of the lowest parameters
    and one of the highest. The deviance is a sum of squares, of the residuals of
    McCullagh and Nelder (1989, section 2.4.3).
    """
    frequencies, power = periodogram(values)
    used = np.arange(len(power)) < (len(values) - 1) // 2
    layout = new_layout(len(values), _FINENESS)
    if not power[used].any():
        raise NoEstimateError(FLAT_SCALE)
    counts, sums = layout.sums(used.astype(float)), layout.sums(used * power)
    centres, means = layout.centres[counts > 0], sums[counts > 0] / counts[counts > 0]
    counts, means = counts[counts > 0], means + 1e-30 * means.mean()

    logs_at, nudges = log_spectrum(centres), _NUDGE * np.eye(bounds.shape[1] + 1)[:, 1:]

    def residuals(thetas: Floats) -> Floats:
        ratios = means * np.exp(-logs_at(thetas))
        ratios /= (ratios @ counts / counts.sum())[:, None]
        deviances = 2 * counts * np.maximum(ratios - 1 - np.log(ratios), 0)
        return np.sign(ratios - 1) * np.sqrt(deviances)

    def derivatives(of: Spectra, theta: Floats) -> Floats:
        """By parameter and band, from one call for all of them."""
        nudged = of(theta + nudges)
        return (nudged[1:] - nudged[0]) / _NUDGE

    def fitted_from(start: Floats) -> Any:
        return least_squares(
            lambda theta: residuals(theta[None])[0],
            start,
            lambda theta: derivatives(residuals, theta).T,
            bounds,
            ftol=1e-11,
        )

    best = min(map(fitted_from, starts), key=lambda found: found.cost)
    slopes = derivatives(logs_at, best.x)
    slopes -= np.average(slopes, 1, counts, keepdims=True)
    variance = np.linalg.inv(slopes * counts @ slopes.T + 1e-6 * np.eye(len(slopes)))[0, 0]
    frequencies, power = frequencies[used], power[used]
    level = np.average(means / np.exp(logs_at(best.x[None])[0]), weights=counts)
    fitted = level * np.exp(log_spectrum(frequencies)(best.x[None])[0])
    points = shown(frequencies, power, fitted)
    return (
        Fit(float(best.x[0]), float(variance**0.5), points, ratios=power / fitted),
        best.x,
        best.cost,
    )


# The parametric Whittle estimator for ARFIMA(p,d,q) (Bhansali, Giraitis and Kokoszka 2006).

_MOST_LAGS, _PATH_FROM = 10, 0.8
_MOST_PARTIAL = 3.8  # The atanh of a partial autocorrelation of 0.999.


def _coefficients(theta: Floats) -> Floats:
    """A stable polynomial's, from the atanh of partial autocorrelations, by Durbin (1960)."""
    found = np.tanh(theta)
    for k in range(1, found.shape[-1]):
        found[..., :k] -= found[..., k, None] * found[..., k - 1 :: -1]
    return found


def _fit(values: Floats, p: int, q: int, tries: int) -> tuple[Fit, float]:
    """The spectrum is |1 - z|^(-2d) |1 + sum ma z^k|^2 / |1 - sum ar z^k|^2. Also returns BIC."""

    def log_spectrum(frequencies: Floats) -> Spectra:
        z, tilt = np.exp(1j * np.outer(1 + np.arange(max(p, q)), frequencies)), slopes(frequencies)

        def logs(thetas: Floats) -> Floats:
            ar, ma = _coefficients(thetas[:, 1 : 1 + p]), _coefficients(thetas[:, 1 + p :])
            return thetas[:, :1] * tilt + 2 * np.log(abs((1 - ma @ z[:q]) / (1 - ar @ z[:p])))

        return logs

    bounds = np.transpose([(-0.5, 1.0), *[(-_MOST_PARTIAL, _MOST_PARTIAL)] * (p + q)])
    starts = np.random.default_rng(0).uniform(-1.2, 1.2, (tries if p + q else 1, 1 + p + q))
    starts[:, 0], starts[:2, 1:] = 0.2, 0.0
    starts[1:2, :2] = (-0.2, 1.2)[: 1 + p + q]  # A large root can stand in for d.
    found, theta, cost = fit(values, log_spectrum, bounds, starts)
    ar, ma = map(_coefficients, np.split(theta[1:], [p]))
    details = {"ar": tuple(ar.tolist()), "ma": tuple((-ma).tolist())}
    return found._replace(details=details), 2 * cost + p * math.log(len(values))


def _orders(order: object) -> tuple[int, int]:
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise ValueError(f"for arfima, order must be a pair (p, q), not {order!r}")
    p, q = (whole_number("order", each, 0, _MOST_LAGS) for each in order)
    return p, q


def _arfima(values: Floats, order: tuple[int, int] | None) -> Fit:
    """Without an order, q is 0 and p has the least BIC. A path is differenced first."""
    (frequencies, power), m = periodogram(values), round(len(values) ** 0.5)
    summed = int(minimise(frequencies[:m], power[:m]) > _PATH_FROM)
    values = np.diff(values, summed)
    if order is None:
        fits: list[tuple[Fit, float]] = []
        for p in range(_MOST_LAGS):  # It stops after three orders that do no better.
            fits.append(_fit(values, p, 0, 2))
            if p - (best := int(np.argmin([score for _, score in fits]))) >= 3:
                break
        found = fits[best][0]
    else:
        found = _fit(values, *_orders(order), 12)[0]
    return found._replace(d=found.d + summed)


def arfima(batch: Batch, order: tuple[int, int] | None = None) -> Fits:
    found = fit_each("arfima", lambda values: _arfima(values, order), batch.windows, batch.reasons)
    return found._replace(served=(-0.49, 1.49), allows_for_shape=True)


_BOUNDS = np.array([[-0.49], [0.495]])
_LONGEST_EXACT = 2048  # Beyond this, Whittle's approximation loses nothing that matters.
_NODES, _REACH = 32, 6.0  # The posterior is taken this many standard errors to each side.


def _fgn(values: Floats) -> Fit:
    """Whittle's estimate; for a short series, the mean of the exact posterior, with H uniform."""
    found = fit(values, lambda f: lambda d: models.fgn(d, f), _BOUNDS, [np.zeros(1)])[0]
    if len(values) > _LONGEST_EXACT:
        return found
    reach = _REACH * max(found.stderr, 0.6 / len(values) ** 0.5)
    edges = np.linspace(max(found.d - reach, -0.5), min(found.d + reach, 0.5), _NODES + 1)
    d, steps = (edges[1:] + edges[:-1]) / 2, np.diff(values)
    logs = exact.log_likelihoods(exact.fgn_differences(d, len(steps)), [steps])[:, 0]
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    variance = weights @ (d - weights @ d) ** 2 + (d[1] - d[0]) ** 2 / 12
    return found._replace(d=float(weights @ d), stderr=float(np.sqrt(variance)))


def fgn(batch: Batch) -> Fits:
    return fit_each(
        "fgn", _fgn, batch.windows, batch.reasons, served=(-0.48, 0.48), allows_for_shape=True
    )
