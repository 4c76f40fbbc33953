"""A cycle of any shape, as a sum of harmonics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats, Ints, summed_at


def waves(frequency: float, harmonics: Ints, size: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(i k f t) for t = a B + b, as its factors in a and in b, which take 2 sqrt(n) each."""
    width = int(size**0.5) + 1
    angles = 1j * frequency * harmonics[:, None]
    steps = np.exp(np.array([angles * width, angles])).repeat(width, axis=2)
    steps[:, :, 0] = 1.0
    coarse, fine = steps.cumprod(axis=2)
    return coarse, fine


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Any cycle: the sum over k of a_k cos(k f t) - b_k sin(k f t), with f = 2 pi / period.

    `sizes` holds a and b in turn, so that it can be viewed as the complex amplitudes a + i b.
    """

    size: int
    period: float
    harmonics: Ints
    sizes: Floats

    @property
    def frequencies(self) -> Floats:
        return 2 * np.pi * self.harmonics / self.period

    @property
    def amplitudes(self) -> np.ndarray:
        return self.sizes.view(complex)

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        return waves(2 * np.pi / self.period, self.harmonics, self.size)

    def times(self, sizes: Floats) -> Floats:
        coarse, fine = self._waves
        left = coarse.T * sizes.view(complex)
        return (left.real @ fine.real - left.imag @ fine.imag).ravel()[: self.size]

    def values(self) -> Floats:
        return self.times(self.sizes)

    def with_frequency(self, frequency: float) -> "Harmonics":
        """The phase stays as it is at the middle of the series."""
        period = float(np.round(max(2 * np.pi / frequency, 2.0), 9))
        slip = (2 * np.pi / period - 2 * np.pi / self.period) * self.size / 2
        sizes = (self.amplitudes * np.exp(-1j * self.harmonics * slip)).view(float)
        return Harmonics(self.size, period, self.harmonics, sizes)

    def project(self, values: Floats) -> Floats:
        coarse, fine = self._waves
        square = np.zeros((fine.shape[1],) * 2)
        square.ravel()[: self.size] = values
        inner = fine.real @ square.T - 1j * (fine.imag @ square.T)
        return np.vecdot(coarse, inner).view(float)

    def leverage(self, weights: Floats | float, size: int) -> Floats:
        """At the frequencies of a circle, from the first: the share of the power that is taken.

        A sinusoid takes one frequency's worth, spread by Fejer's kernel, times its weight.
        """
        places, reach = self.harmonics[:, None] * size / self.period, 3 * round(size / self.size)
        near = np.rint(places) + np.arange(-reach, reach + 1)
        shares = np.sinc((places - near) * self.size / size) ** 2 * np.reshape(weights, (-1, 1))
        return summed_at(np.clip(near, 1, size // 2).astype(int) - 1, shares, size // 2)
