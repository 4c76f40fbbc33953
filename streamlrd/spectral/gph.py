"""The log-periodogram regression of Geweke and Porter-Hudak (1983)."""

import math

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.core.lines import fit_line
from streamlrd.core.result import NoEstimateError
from streamlrd.spectral.periodogram import periodogram, shown

# Bandwidths run from n^0.4 to n^0.8, the best rate for a smooth spectrum, by this factor.
_GROWTH = 1.3
_AGREEMENT = 2.0  # Standard errors, of the smaller bandwidth.


def fit(values: Floats, bandwidth: int | None = None) -> Fit:
    """Regress log I on -2 log |2 sin(f/2)|, whose errors have variance pi^2 / 6.

    By default the bandwidth is the largest whose estimate agrees with those of all smaller ones:
    Lepski's rule, as Giraitis, Robinson and Samarov (2000) use it. It stops only once a bias
    shows, so the error then includes the distance to a bandwidth half as large.
    """
    n, (frequencies, power) = len(values), periodogram(values)
    if bandwidth is None:
        steps = np.arange(int(0.4 * math.log(n, _GROWTH)) + 1)[::-1]
        sizes = np.unique((n**0.8 / _GROWTH**steps).astype(int)).tolist()
    else:
        sizes = [whole_number("bandwidth", bandwidth, 4, n // 2)]
    if not power[: sizes[-1]].all():
        raise NoEstimateError("the series is constant at some scales")
    x, logs = -2 * np.log(2 * np.sin(frequencies / 2)), np.log(power[: sizes[-1]])
    lines = [fit_line(x[:m], logs[:m], 6 / math.pi**2) for m in sizes]
    d, errors = np.array([(line.slope, math.sqrt(line.variance)) for line in lines]).T
    agrees = [bool(np.all(np.abs(d[k] - d[:k]) <= _AGREEMENT * errors[:k])) for k in range(len(d))]
    k = max(k for k, does in enumerate(agrees) if does)
    m, smaller = sizes[k], max(k - 3, 0) if k < len(d) - 1 else k
    fitted = np.exp(lines[k].level + np.euler_gamma + d[k] * x[:m])
    stderr = math.hypot(errors[smaller], d[k] - d[smaller])
    return Fit(d[k], stderr, shown(frequencies[:m], power[:m], fitted))
