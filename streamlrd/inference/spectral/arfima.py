"""The parametric Whittle estimator for ARFIMA(p,d,q) (Bhansali, Giraitis and Kokoszka 2006)."""

import math

import numpy as np

from streamlrd._checks import whole_number
from streamlrd._types import Floats
from streamlrd.inference.one_series import Fit, one_at_a_time
from streamlrd.inference.spectral.local_whittle import minimise
from streamlrd.inference.spectral.parametric import Optimum, maximise
from streamlrd.inference.spectral.periodogram import periodogram, shown

_MOST_LAGS, _PATH_FROM = 10, 0.8


def _coefficients(partials: Floats) -> Floats:
    """From partial autocorrelations, by Durbin's recursion, so that the polynomial is stable."""
    found = np.empty(0)
    for partial in partials:
        found = np.append(found - partial * found[::-1], partial)
    return found


def _fit(frequencies: Floats, power: Floats, p: int, q: int, start: list[float]) -> Optimum:
    """The spectrum is |1 - z|^(-2d) |1 + sum ma z^k|^2 / |1 - sum ar z^k|^2."""
    slopes = -2 * np.log(2 * np.sin(frequencies / 2))
    waves = np.exp(1j * np.outer(np.arange(1, max(p, q) + 1), frequencies))

    def log_shape(theta: Floats) -> Floats:
        ar, ma = _coefficients(theta[1 : 1 + p]), -_coefficients(theta[1 + p :])
        return theta[0] * slopes + 2 * np.log(np.abs((1 + ma @ waves[:q]) / (1 - ar @ waves[:p])))

    m = round(len(power) ** 0.6)
    low_d = min(max(minimise(frequencies[:m], power[:m]), -0.4), 0.9)
    starts = [start + [0.0] * (1 + p + q - len(start)), [low_d] + [0.1] * (p + q)]
    return maximise(
        power, log_shape, starts[: 1 + (p + q > 0)], [(-0.5, 1.0)] + [(-0.995, 0.995)] * (p + q)
    )


def _orders(order: object) -> tuple[int, int]:
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise ValueError(f"for arfima, order must be a pair (p, q), not {order!r}")
    p, q = (whole_number("order", each, 0, _MOST_LAGS) for each in order)
    return p, q


@one_at_a_time("arfima", served=(-0.49, 1.49))
def infer(values: Floats, order: tuple[int, int] | None = None) -> Fit:
    """Without an order, q is 0 and p has the least BIC. A path is differenced first."""
    frequencies, power = periodogram(values)
    m = round(len(values) ** 0.5)
    summed = minimise(frequencies[:m], power[:m]) > _PATH_FROM
    frequencies, power = (
        c[: (len(values) - 1 - summed) // 2] for c in periodogram(np.diff(values, int(summed)))
    )
    if order is None:
        fits, scores = [_fit(frequencies, power, 0, 0, [0.1])], []
        for p in range(_MOST_LAGS):  # It stops after three orders that do no better.
            scores.append(2 * fits[p].cost + p * math.log(len(values)))
            if p - int(np.argmin(scores)) >= 3:
                break
            fits.append(_fit(frequencies, power, p + 1, 0, fits[p].theta.tolist()))
        p, q = int(np.argmin(scores)), 0
        found = fits[p]
    else:
        p, q = _orders(order)
        found = _fit(frequencies, power, p, q, [0.1])
    ar, ma = _coefficients(found.theta[1 : 1 + p]), -_coefficients(found.theta[1 + p :])
    points = shown(frequencies, power, found.fitted)
    details = {"ar": tuple(ar.tolist()), "ma": tuple(ma.tolist())}
    return Fit(
        found.theta[0] + summed, found.stderr, points, ratios=power / found.fitted, details=details
    )
