"""The parametric estimator for fractional Gaussian noise (Beran 1994, chapters 5 and 6)."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Fit
from streamlrd.spectral import exact, models, whittle

_BOUNDS = np.array([[-0.49], [0.495]])
_LONGEST_EXACT = 2048  # Beyond this, Whittle's approximation loses nothing that matters.
_NODES, _REACH = 32, 6.0  # The posterior is taken this many standard errors to each side.


def fit(values: Floats) -> Fit:
    """Whittle's estimate; for a short series, the mean of the exact posterior, with H uniform."""
    found = whittle.fit(values, lambda d, f: models.fgn(d[0], f), _BOUNDS, [np.zeros(1)])[0]
    if len(values) > _LONGEST_EXACT:
        return found
    reach = _REACH * max(found.stderr, 0.6 / len(values) ** 0.5)
    edges = np.linspace(max(found.d - reach, -0.5), min(found.d + reach, 0.5), _NODES + 1)
    d, steps = (edges[1:] + edges[:-1]) / 2, np.diff(values)
    logs = exact.log_likelihoods(exact.fgn_differences(d, len(steps)), [steps])[:, 0]
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    variance = weights @ (d - weights @ d) ** 2 + (d[1] - d[0]) ** 2 / 12
    return found._replace(d=float(weights @ d), stderr=float(np.sqrt(variance)))
