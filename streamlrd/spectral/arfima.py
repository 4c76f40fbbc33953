"""The parametric Whittle estimator for ARFIMA(p,d,q) (Bhansali, Giraitis and Kokoszka 2006)."""

import math

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.spectral import shapes
from streamlrd.spectral.catalogue import Model, Normal
from streamlrd.spectral.local_whittle import minimise
from streamlrd.spectral.periodogram import fit_whole, periodogram

_MOST_LAGS, _PATH_FROM = 10, 0.8
_ANY_PARTIAL = Normal(0.0, 1e3, -3.8, 3.8)  # Partial autocorrelations up to 0.999.


def _fit(values: Floats, p: int, q: int, starts: int) -> tuple[Fit, float]:
    """The spectrum is |1 - z|^(-2d) |1 + sum ma z^k|^2 / |1 - sum ar z^k|^2. Also returns BIC."""
    orders = (shapes.autoregression, p), (shapes.moving_average, q)
    parts = tuple((part, (_ANY_PARTIAL,) * order) for part, order in orders if order)
    model = Model("ARFIMA", shapes.arfima, Normal(0.2, 1e3, -0.5, 1.0), parts)
    found, theta, cost = fit_whole(values, model, starts)
    ar, ma = (
        shapes.coefficients(np.tanh(own)[None])[0]
        for own in (theta[2 : 2 + p], theta[2 + p : 2 + p + q])
    )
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
            fits.append(_fit(values, p, 0, 3))
            if p - (best := int(np.argmin([score for _, score in fits]))) >= 3:
                break
        found = fits[best][0]
    else:
        found = _fit(values, *_orders(order), 12)[0]
    return found._replace(d=found.d + summed)
