"""How far each wavelet level can be trusted, given what the regression found.

Subtract what can be predicted, then distrust each level by the share of its energy that is not u:
cycles' changing amplitudes, the error of their profiles, a curved trend, and a slow swing.
"""

import numpy as np
import pywt

from streamlrd.core.arrays import Floats
from streamlrd.regression.fitting import Regression
from streamlrd.spectral import shapes
from streamlrd.tracking import tuning
from streamlrd.tracking.contrasts import LEVELS

_EDGE = 2  # Coefficients at each end of a level that reach past the data.
_LATELY, _BY_CHANCE = 1024, 1.5  # Values; and a ratio of energies that means nothing.
_SWING_REACH = 2.5  # Times its edge, where a swing's power has fallen a thousandfold.


def _energies(values: Floats) -> Floats:
    found = np.full(LEVELS, np.nan)
    for level in range(LEVELS):
        values, details = pywt.dwt(values, "db2", "smooth")
        if len(details) > 2 * _EDGE:
            found[level] = np.mean(details[_EDGE:-_EDGE] ** 2)
    return found


def _lowest_clean_frequency(fit: Regression) -> float:
    found = fit.best.posterior
    if found.chance_of(shapes.slow_swing) < 0.5:
        return 0.0
    (k,) = (k for k, model in enumerate(found.fitted.models) if model.has(shapes.slow_swing))
    return float(_SWING_REACH * found.lowest * np.exp(found.fitted.theta[k, 4]) / fit.step)


@np.errstate(all="ignore")
def distrust_of(fit: Regression, left_in: Floats, is_predicted: bool) -> Floats:
    """By level, from 0 to 1. `left_in` is what the stream keeps besides u, steps and spikes.

    A profile that `is_predicted` from its fit has an error, of one frequency's worth a harmonic.
    """
    residual = fit.best.residual[: len(fit.places)] * fit.series.unit
    shares = _energies(left_in) / _energies(residual)
    shares = np.interp(np.arange(LEVELS), np.flatnonzero(shares >= 0), shares[shares >= 0])
    tops = np.pi / 2.0 ** np.arange(LEVELS)
    for cycle in fit.best.design.cycles if is_predicted else ():
        counts = np.histogram(cycle.harmonics.frequencies, np.append(tops, tops[-1] / 2)[::-1])[0]
        shares += counts[::-1] / (len(residual) * tops / (4 * np.pi))
    if is_predicted:  # Those errors stay as they are, even if u has since grown quieter.
        quieter = _energies(residual) / _energies(residual[-_LATELY:])
        shares *= np.fmax.accumulate(np.fmax(quieter / _BY_CHANCE, 1.0))
    shares[tops / 2 < _lowest_clean_frequency(fit)] = np.inf
    return np.append(0.0, 1 - 1 / (1 + (shares / tuning.TOLERATED) ** 2))
