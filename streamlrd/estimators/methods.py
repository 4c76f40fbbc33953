"""Each window method: its accumulator joined to its inference. A batch is one long window."""

from functools import partial
from typing import Protocol

import numpy as np

from streamlrd._checks import flag, whole_number
from streamlrd._types import Floats
from streamlrd.accumulators.ratios import RollingRatios
from streamlrd.accumulators.variogram import RollingVariogram, scale_grid, thinned_strides
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics.diagnosis import Diagnosis, Draft, diagnose, require_length
from streamlrd.inference.ratio import adaptive as ratios
from streamlrd.inference.result import Estimate
from streamlrd.inference.spectral import averaged
from streamlrd.inference.wavelet import adaptive as wavelet
from streamlrd.inference.wavelet.published import infer_exact

LONGEST_EXACT = 16_384  # The exact form costs time in the cube of the length.


class Method(Protocol):
    shortest: int

    def fit(self, samples: Samples) -> list[Draft]:
        """Samples must come in order, each ending at a multiple of `every`."""


def fit_alone(method: Method, sample: Samples) -> Estimate:
    require_length(sample.n, method.shortest)
    diagnosis = diagnose(sample)
    return method.fit(sample)[0](diagnosis)


class WaveletMethod:
    shortest = wavelet.SHORTEST

    def __init__(self, window: int, every: int, moments: int = 2, exact: bool = False) -> None:
        self.moments, self.exact = whole_number("moments", moments, 1, 3), flag("exact", exact)
        if exact and window > LONGEST_EXACT:
            raise ValueError(f"exact=True takes at most {LONGEST_EXACT} values, not {window}")
        scales = scale_grid(window, self.moments, exact)
        strides = np.ones_like(scales) if exact else thinned_strides(scales)
        self._variogram = RollingVariogram(scales, strides, self.moments, window, every)

    def fit(self, samples: Samples) -> list[Draft]:
        variograms, grid = self._variogram.at(samples), wavelet.scale_set(samples.n, self.moments)
        if not self.exact:
            return wavelet.infer_wavelet(variograms, grid)
        finest = grid.scales[0]

        def exact(variogram: Floats, thinned: Draft, diagnosis: Diagnosis) -> Estimate:
            return infer_exact(
                lambda scales: variogram[scales - finest], grid.n, self.moments, thinned(diagnosis)
            )

        drafts = wavelet.infer_wavelet(variograms.take(grid.scales - finest, axis=1), grid)
        return [partial(exact, *pair) for pair in zip(variograms, drafts, strict=True)]


class RatioMethod:
    shortest = ratios.SHORTEST

    def __init__(self, window: int, every: int, multiples: int | None = None) -> None:
        self._multiples, self._capacity = multiples, (window, multiples or ratios.multiples(window))
        self._ratios = RollingRatios(ratios.ratio_windows(*self._capacity), window, every)

    def fit(self, samples: Samples) -> list[Draft]:
        p = self._multiples or ratios.multiples(samples.n)
        return ratios.infer_ratios(self._ratios.at(samples), samples.n, p, self._capacity)


class WhittleMethod:
    shortest = averaged.SHORTEST

    def fit(self, samples: Samples) -> list[Draft]:
        return [partial(averaged.infer_averaged, samples.n)] * len(samples)
