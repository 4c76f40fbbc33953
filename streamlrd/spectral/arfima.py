"""The parametric Whittle estimator for ARFIMA(p,d,q) (Bhansali, Giraitis and Kokoszka 2006)."""

import math

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.spectral import whittle
from streamlrd.spectral.bands import slopes
from streamlrd.spectral.local_whittle import minimise
from streamlrd.spectral.periodogram import periodogram

_MOST_LAGS, _PATH_FROM = 10, 0.8
_MOST_PARTIAL = 3.8  # The atanh of a partial autocorrelation of 0.999.


def _coefficients(theta: Floats) -> Floats:
    """A stable polynomial's, from the atanh of partial autocorrelations, by Durbin (1960)."""
    found = np.tanh(theta)
    for k in range(1, len(found)):
        found[:k] -= found[k] * found[k - 1 :: -1]
    return found


def _fit(values: Floats, p: int, q: int, tries: int) -> tuple[Fit, float]:
    """The spectrum is |1 - z|^(-2d) |1 + sum ma z^k|^2 / |1 - sum ar z^k|^2. Also returns BIC."""

    def log_spectrum(theta: Floats, frequencies: Floats) -> Floats:
        z = np.exp(1j * frequencies)
        ar, ma = (
            np.polyval([*-_coefficients(own)[::-1], 1], z) for own in np.split(theta[1:], [p])
        )
        return theta[0] * slopes(frequencies) + 2 * np.log(abs(ma / ar))

    bounds = np.transpose([(-0.5, 1.0), *[(-_MOST_PARTIAL, _MOST_PARTIAL)] * (p + q)])
    starts = np.random.default_rng(0).uniform(-1.2, 1.2, (tries if p + q else 1, 1 + p + q))
    starts[:, 0], starts[:2, 1:] = 0.2, 0.0
    starts[1:2, :2] = (-0.2, 1.2)[: 1 + p + q]  # A large root can stand in for d.
    found, theta, cost = whittle.fit(values, log_spectrum, bounds, starts)
    ar, ma = map(_coefficients, np.split(theta[1:], [p]))
    details = {"ar": tuple(ar.tolist()), "ma": tuple((-ma).tolist())}
    return found._replace(details=details), 2 * cost + p * math.log(len(values))


def _orders(order: object) -> tuple[int, int]:
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise ValueError(f"for arfima, order must be a pair (p, q), not {order!r}")
    p, q = (whole_number("order", each, 0, _MOST_LAGS) for each in order)
    return p, q


def fit(values: Floats, order: tuple[int, int] | None = None) -> Fit:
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
