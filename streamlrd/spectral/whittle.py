"""Whittle's (1953) estimator for one parametric spectrum, as the published methods use it.

With powers I and a model spectrum g, minus the log likelihood is sum (log g + I / g).
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.optimize import least_squares

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import FLAT_SCALE
from streamlrd.spectral.bands import new_layout
from streamlrd.spectral.periodogram import periodogram, shown

_FINENESS = 64  # Bands so narrow that the fit is that to the single frequencies.
_NUDGE = 1e-6  # The step of the numerical derivatives.


def fit(
    values: Floats,
    log_spectrum: Callable[[Floats, Floats], Floats],
    bounds: Floats,
    starts: Iterable[Floats],
) -> tuple[Fit, Floats, float]:
    """The best fit below Nyquist from any start, its parameters, and minus its log likelihood.

    `log_spectrum` takes the parameters, with d as the first, and frequencies. `bounds` are a row
    of the lowest parameters and one of the highest. The deviance is a sum of squares, of the
    residuals of McCullagh and Nelder (1989, section 2.4.3).
    """
    frequencies, power = periodogram(values)
    used, layout = (
        np.arange(len(power)) < (len(values) - 1) // 2,
        new_layout(len(values), _FINENESS),
    )
    if not power[used].any():
        raise NoEstimateError(FLAT_SCALE)
    counts, sums = layout.sums(used.astype(float)), layout.sums(used * power)
    centres, means = layout.centres[counts > 0], sums[counts > 0] / counts[counts > 0]
    counts, means = counts[counts > 0], means + 1e-30 * means.mean()

    def level(theta: Floats) -> float:
        return float(np.average(means / np.exp(log_spectrum(theta, centres)), weights=counts))

    def residuals(theta: Floats) -> Floats:
        ratios = means / np.exp(log_spectrum(theta, centres))
        ratios /= np.average(ratios, weights=counts)
        return np.sign(ratios - 1) * np.sqrt(
            2 * counts * np.maximum(ratios - 1 - np.log(ratios), 0)
        )

    fits = (least_squares(residuals, start, bounds=bounds, ftol=1e-11) for start in starts)
    best = min(fits, key=lambda found: found.cost)
    slopes = np.array(
        [log_spectrum(best.x + step, centres) for step in _NUDGE * np.eye(len(best.x))]
    )
    slopes = (slopes - log_spectrum(best.x, centres)) / _NUDGE
    slopes -= np.average(slopes, 1, counts, keepdims=True)
    variance = np.linalg.inv(slopes * counts @ slopes.T + 1e-6 * np.eye(len(slopes)))[0, 0]
    frequencies, power = frequencies[used], power[used]
    fitted = level(best.x) * np.exp(log_spectrum(best.x, frequencies))
    points = shown(frequencies, power, fitted)
    return (
        Fit(float(best.x[0]), float(variance**0.5), points, ratios=power / fitted),
        best.x,
        best.cost,
    )
