"""The method "wavelet", in its default and its exact form."""

import numpy as np

from streamlrd._checks import flag, whole_number
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.variogram import scale_grid, thinned_strides, variogram_of
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.result import Outcome
from streamlrd.inference.wavelet.adaptive import fit_variograms, scale_set
from streamlrd.inference.wavelet.published import fit_exactly

LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


def scales_and_strides(n: int, moments: int, exact: bool) -> tuple[Ints, Ints]:
    if flag("exact", exact) and n > LONGEST_EXACT:
        raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {n}")
    scales = scale_grid(n, moments, exact)
    return scales, np.ones_like(scales) if exact else thinned_strides(scales)


def infer_variograms(
    variograms: Floats, diagnosis: Diagnosis, moments: int, exact: bool
) -> list[Outcome]:
    grid = scale_set(diagnosis.n, moments)
    if not exact:
        return diagnosis.estimates(diagnosis.widened(fit_variograms(variograms, grid)))
    thinned = fit_variograms(variograms[:, grid.scales[::-1] - grid.scales[-1]], grid)
    return diagnosis.estimates(
        diagnosis.widened(fit_exactly(variograms, diagnosis.n, moments, thinned))
    )


def infer(diagnosis: Diagnosis, moments: int = 2, exact: bool = False) -> list[Outcome]:
    moments = whole_number("moments", moments, 1, 3)
    scales, strides = scales_and_strides(diagnosis.n, moments, exact)
    variograms = variogram_of(diagnosis.windows, scales, strides, moments)
    return infer_variograms(variograms, diagnosis, moments, exact)
