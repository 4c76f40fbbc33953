"""The parametric Whittle estimator for fractional Gaussian noise (Beran 1994, section 6.1)."""

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.one_series import Fit, one_at_a_time
from streamlrd.inference.reference import aliased_power_law
from streamlrd.inference.spectral.parametric import maximise
from streamlrd.inference.spectral.periodogram import periodogram, shown


@one_at_a_time("fgn", served=(-0.48, 0.48))
def infer(values: Floats) -> Fit:
    """The spectrum is (1 - cos f) times the sum over k of |f + 2 pi k|^(-2d - 2)."""
    frequencies, power = (column[: (len(values) - 1) // 2] for column in periodogram(values))

    def log_shape(theta: Floats) -> Floats:
        return np.log(
            np.sin(frequencies / 2) ** 2 * aliased_power_law(frequencies, 2 * theta[0] + 2)
        )

    found = maximise(power, log_shape, [[0.1]], [(-0.495, 0.495)])
    return Fit(
        found.theta[0],
        found.stderr,
        shown(frequencies, power, found.fitted),
        ratios=power / found.fitted,
    )
