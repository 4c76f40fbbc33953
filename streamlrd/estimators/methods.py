"""Each window method: its accumulator joined to its inference. A batch is one long window."""

from typing import Protocol

import numpy as np

from streamlrd._checks import flag, whole_number
from streamlrd.accumulators.ratios import RollingRatios
from streamlrd.accumulators.variogram import RollingVariogram, scale_grid, thinned_strides
from streamlrd.accumulators.window import Sample
from streamlrd.inference import averaged, ratios, wavelet
from streamlrd.inference.diagnostics import Diagnosis, diagnose, require_length
from streamlrd.inference.result import Estimate
from streamlrd.inference.wavelet_published import infer_exact

LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


class Method(Protocol):
    shortest: int

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Estimate:
        """Samples must come in order, each ending at a multiple of `every`."""


def fit_alone(method: Method, sample: Sample) -> Estimate:
    require_length(sample, method.shortest)
    return method.fit(sample, diagnose(sample))


class WaveletMethod:
    shortest = wavelet.SHORTEST

    def __init__(self, window: int, every: int, moments: int = 2, exact: bool = False) -> None:
        self.moments, self.exact = whole_number("moments", moments, 1, 3), flag("exact", exact)
        if exact and window > LONGEST_EXACT:
            raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {window}")
        scales = scale_grid(window, self.moments, exact)
        strides = np.ones_like(scales) if exact else thinned_strides(scales)
        self._variogram = RollingVariogram(scales, strides, self.moments, window, every)

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Estimate:
        variogram = self._variogram.at(sample)
        grid = wavelet.scale_set(len(sample.values), self.moments)
        if not self.exact:
            return wavelet.infer_wavelet(variogram[: len(grid.scales)], grid, diagnosis)
        finest = grid.scales[0]
        thinned = wavelet.infer_wavelet(variogram[grid.scales - finest], grid, diagnosis)
        return infer_exact(lambda scales: variogram[scales - finest], grid.n, self.moments, thinned)


class RatioMethod:
    shortest = ratios.SHORTEST

    def __init__(self, window: int, every: int, multiples: int | None = None) -> None:
        self._multiples, self._capacity = multiples, (window, multiples or ratios.multiples(window))
        self._ratios = RollingRatios(ratios.ratio_windows(*self._capacity), window, every)

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Estimate:
        n, (values, counts) = len(sample.values), self._ratios.at(sample)
        p = self._multiples or ratios.multiples(n)
        return ratios.infer_ratios(values, counts, n, p, self._capacity, diagnosis)


class WhittleMethod:
    shortest = averaged.SHORTEST

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Estimate:
        return averaged.infer_averaged(len(sample.values), diagnosis)
