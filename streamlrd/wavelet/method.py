"""The methods "wavelet", in its default and its exact form, and "wavelet_ols"."""

from functools import partial

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.checks import flag, whole_number
from streamlrd.core.fits import fit_each
from streamlrd.core.result import Outcome
from streamlrd.regression.diagnosis import Diagnosis
from streamlrd.wavelet import tuning
from streamlrd.wavelet.adaptive import fit_variograms, scale_set, widened_test
from streamlrd.wavelet.halves import halves_p_value
from streamlrd.wavelet.published import fit_adaptive_ols, fit_exactly
from streamlrd.wavelet.ranged import infer_over
from streamlrd.wavelet.variogram import scale_grid, thinned_strides, variogram_of

LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


def scales_and_strides(n: int, moments: int, exact: bool) -> tuple[Ints, Ints]:
    if flag("exact", exact) and n > LONGEST_EXACT:
        raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {n}")
    scales = scale_grid(n, moments, exact)
    return scales, np.ones_like(scales) if exact else thinned_strides(scales)


@np.errstate(all="ignore")
def infer_variograms(
    variograms: Floats, diagnosis: Diagnosis, moments: int, exact: bool
) -> list[Outcome]:
    grid = scale_set(diagnosis.n, moments, diagnosis.longest)
    if not exact:
        fits, bends = fit_variograms(variograms, grid)
        fits, bends = diagnosis.widened(fits), bends / np.sqrt(diagnosis.clustering)
        assert fits.test
        test = widened_test(fits.test, bends, halves_p_value(diagnosis))
        return diagnosis.estimates(fits._replace(test=test, broken=bends > tuning.BREAK_Z))
    thinned, _ = fit_variograms(variograms[:, grid.scales[::-1] - grid.scales[-1]], grid)
    return diagnosis.estimates(
        diagnosis.widened(fit_exactly(variograms, diagnosis.n, moments, thinned))
    )


def infer(
    diagnosis: Diagnosis,
    moments: int = 2,
    exact: bool = False,
    scales: tuple[float, float] | None = None,
) -> list[Outcome]:
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        if exact:
            raise ValueError("exact=True chooses its own scales: give one or the other")
        return infer_over(diagnosis, "wavelet", moments, scales)
    variograms = variogram_of(
        diagnosis.windows, *scales_and_strides(diagnosis.n, moments, exact), moments
    )
    return infer_variograms(variograms, diagnosis, moments, exact)


def infer_ols(
    diagnosis: Diagnosis, moments: int = 2, scales: tuple[float, float] | None = None
) -> list[Outcome]:
    """The estimator of Bibi's thesis: OLS on the variogram of non-overlapping coefficients."""
    moments = whole_number("moments", moments, 1, 3)
    if scales:
        return infer_over(diagnosis, "wavelet_ols", moments, scales)
    fit, traits = (
        partial(fit_adaptive_ols, moments=moments),
        {"sees_trend": moments < 2, "reach": tuning.REACH},
    )
    return diagnosis.estimates(
        fit_each("wavelet_ols", fit, diagnosis.windows, diagnosis.reasons, **traits)
    )
