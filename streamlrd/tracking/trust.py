"""How far each wavelet level can be trusted, given what the regression found.

Subtract what can be predicted, then distrust each level by the share of its energy that is not u:
cycles' changing amplitudes, the error of their profiles, and a curved trend.
"""

import numpy as np
import pywt

from streamlrd.core.arrays import Floats
from streamlrd.regression.findings import named_cycles
from streamlrd.regression.fitting import Regression
from streamlrd.regression.lagged import MovingSum
from streamlrd.spectral.posterior import CURVE
from streamlrd.tracking import tuning
from streamlrd.tracking.contrasts import LEVELS

_EDGE = 2  # Coefficients at each end of a level that reach past the data.
_LATELY, _BY_CHANCE = 1024, 1.5  # Values; and a ratio of energies that means nothing.
_LEAST_EVEN = 0.6  # A moving sum leaves 2/3. Ripples alone never rule a level out.
_MISLEADING = 0.5  # A share of a level's energy. It tilts d over three levels by 0.1.


def _energies(values: Floats) -> Floats:
    found = np.full(LEVELS, np.nan)
    for level in range(LEVELS):
        values, details = pywt.dwt(values, "db2", "smooth")
        if len(details) > 2 * _EDGE:
            found[level] = np.mean(details[_EDGE:-_EDGE] ** 2)
    return found


@np.errstate(all="ignore")
def has_misled(error: Floats, adjusted: Floats, distrust: Floats) -> bool:
    """Whether this error in the predicted cycles was much of some level that was trusted."""
    known = ~np.isnan(adjusted)
    shares = _energies(error[known]) / _energies(adjusted[known])
    return bool(np.any(shares * (1 - distrust[1:]) > _MISLEADING))


def _left_by_filter(fit: Regression, tops: Floats) -> Floats | float:
    """A filter at a long lag ripples the spectrum f, so each level has fewer degrees of freedom.

    Their share is (mean f)^2 / mean f^2, as in Satterthwaite (1946), with any slope divided out.
    Levels within the span of a moving sum show only that sum, and get none. Level 1 stays, since
    it is the yardstick of the others.
    """
    if not (lagged := fit.errors.lagged):
        return 1.0
    frequencies, is_sum = np.outer(tops, np.linspace(0.5, 1, 256)), isinstance(lagged, MovingSum)
    ripples = np.exp(lagged.log_gain(frequencies)) * (frequencies**2 if is_sum else 1.0)
    shares = np.maximum(ripples.mean(axis=1) ** 2 / np.mean(ripples**2, axis=1), _LEAST_EVEN)
    return shares * ~(is_sum & (tops < np.pi) & (2 * np.pi / tops <= lagged.lag))


@np.errstate(all="ignore")
def distrust_of(fit: Regression, left_in: Floats, is_predicted: bool) -> Floats:
    """By level, from 0 to 1. `left_in` is what the stream keeps besides u, steps and spikes.

    A profile that `is_predicted` from its fit has an error, of one frequency's worth a harmonic.
    """
    residual = fit.residual * fit.unit
    shares = _energies(left_in) / _energies(residual)
    shares = np.interp(np.arange(LEVELS), np.flatnonzero(shares >= 0), shares[shares >= 0])
    tops = np.pi / 2.0 ** np.arange(LEVELS)
    if is_predicted:
        edges = np.append(tops, tops[-1] / 2)[::-1]
        for cycle in named_cycles(fit):
            counts = np.histogram(cycle.harmonics.frequencies, edges)[0]
            shares += counts[::-1] / (len(residual) * tops / (4 * np.pi))
        # Those errors stay as they are, even if u has since grown quieter.
        quieter = _energies(residual) / _energies(residual[-_LATELY:])
        shares *= np.fmax.accumulate(np.fmax(quieter / _BY_CHANCE, 1.0))
    if (found := fit.posterior).chance_of(CURVE) > 0.5:
        curve = found.weights @ (found.added[:, CURVE] / np.exp(found.spectra))
        shares += np.interp(tops / 2, found.bands.frequencies, curve)
    return np.append(0.0, 1 - _left_by_filter(fit, tops) / (1 + (shares / tuning.TOLERATED) ** 2))
