"""Forecast bands, from the errors that the present model would have made lately.

At each horizon those errors are divided by the size expected of them at the time, and their
quantiles are scaled to the size expected now: filtered historical simulation (Barone-Adesi,
Giannopoulos and Vosper 1999). Where they are few, the quantiles lean on Student's t.
"""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from streamlrd.core.arrays import Floats
from streamlrd.tracking.fast import MISSING
from streamlrd.uses.cascade import FAST_RATE, KEPT, SIZE

_PRESENT_SHARE = 0.7  # Of the next error's variance. The rest is the usual variance.
_SETTLING = 8  # Steps, before which an error has no size to be judged by.
_PRIOR_ERRORS = 20.0  # How many errors the t law is worth.


def _sizes(present: Any, usual: Any, effects: Floats) -> Floats:
    """By horizon: the root of the sum of psi_j^2 v_(h-j), as v returns to the usual variance."""
    fading = _PRESENT_SHARE * (1 - FAST_RATE / 3) ** np.arange(len(effects))
    of_present = np.convolve(effects**2, fading[:1024])[: len(effects)]
    of_usual = np.cumsum(effects**2) - of_present
    return np.sqrt(np.multiply.outer(present, of_present) + np.multiply.outer(usual, of_usual))


def offsets(own: Any, rows: Floats, effects: Floats, level: float) -> Floats:
    """What to add to the forecasts, for their lower and their upper ends."""
    steps, tails = int(own.steps), np.array([1 - level, 1 + level]) / 2
    if own.errors < 2:
        return np.outer([-np.inf, np.inf], np.ones(len(rows)))
    past = own.past[np.arange(max(steps - KEPT, min(_SETTLING, steps)), steps) % KEPT]
    values = np.where(past[:, -1] == MISSING, np.nan, past[:, -1])
    # Errors overlap, so beyond this horizon they say little, and the last quantiles are kept.
    reach = min(len(rows), len(past) // 4)
    forecasts = past[:, :SIZE] @ rows[:reach].T
    sizes = _sizes(past[:, SIZE], past[:, SIZE + 1], effects[: max(reach, 1)])
    prior = stdtrit(min(own.errors - 1, 30), tails)
    quantiles = np.tile(prior, (len(rows), 1))
    for h in range(reach):
        with np.errstate(all="ignore"):
            errors = (values[h + 1 :] - forecasts[: -h - 1, h]) / sizes[: -h - 1, h]
        if len(errors := errors[np.isfinite(errors)]):
            share = len(errors) / (len(errors) + _PRIOR_ERRORS * np.sqrt(h + 1))
            quantiles[h:] = prior + share * (np.quantile(errors, tails, method="weibull") - prior)
    return quantiles.T * _sizes(own.present_variance, own.usual_variance, effects)
