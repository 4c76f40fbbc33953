"""The inverse covariance of a noise's circular differences, acting on Fourier transforms.

It is Whittle's circulant approximation. Volatile noise is a causal filter of innovations whose
variances change, so its precision whitens, weights each innovation, and whitens backwards.
"""

import numpy as np

from streamlrd._types import Floats, Ints
from streamlrd.inference.disturbances.volatility import minimum_phase


class Steady:
    """`gains` is n over the differences' E|X|^2 by bin, or 0 to leave a bin out."""

    def __init__(self, gains: Floats, n: int) -> None:
        self.n, self._gains, self._kernel = n, gains, np.fft.irfft(gains, n)

    def times(self, transforms: np.ndarray) -> np.ndarray:
        return transforms * self._gains

    def diagonal(self, places: Ints) -> Floats:
        return np.full(len(places), self._kernel[0])

    def row(self, place: int, places: Ints) -> Floats:
        return self._kernel[places - place]


class Volatile:
    """`noise` is E|X|^2 by bin; `scale` multiplies the filter that whitens it."""

    def __init__(self, noise: Floats, scale: np.ndarray, variances: Floats) -> None:
        self.n = n = len(variances)
        self._filter = scale / minimum_phase(np.log(noise / n)[None], n)[0]
        self._response, self._weights = np.fft.irfft(self._filter, n), 1 / variances

    def _weighted(self, innovations: Floats) -> np.ndarray:
        return self._filter.conj() * np.fft.rfft(self._weights * innovations)

    def times(self, transforms: np.ndarray) -> np.ndarray:
        return self._weighted(np.fft.irfft(self._filter * transforms, self.n))

    def diagonal(self, places: Ints) -> Floats:
        products = np.fft.rfft(self._weights) * np.fft.rfft(self._response**2).conj()
        return np.fft.irfft(products, self.n)[places]

    def row(self, place: int, places: Ints) -> Floats:
        return np.fft.irfft(self._weighted(np.roll(self._response, place)), self.n)[places]


Precision = Steady | Volatile
