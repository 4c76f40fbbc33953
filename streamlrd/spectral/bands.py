"""The periodogram in bands of frequency, and a smooth spectrum through it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import rfft
from scipy.linalg.lapack import dposv
from scipy.special import digamma, zeta

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.container import picklable
from streamlrd.core.fits import Points
from streamlrd.core.lines import bend_scores
from streamlrd.core.result import Crossover, NoEstimateError

_POINTS_SHOWN = 60
_MOST_STEPS, _SETTLED, _HIGHEST = 100, 1e-5, 2.2  # The error left is the square of the last step.
FLAT_BAND = "the series is constant at the scales within the bandwidth"


def periodogram(values: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """The first Fourier frequencies, and each row's I = |sum x e^(-i f t)|^2 / (2 pi n)."""
    n = values.shape[-1]
    terms = rfft(values - values[..., :1])[..., 1:][..., :count]
    power = (terms.real**2 + terms.imag**2) / (2 * np.pi * n)
    return 2 * np.pi / n * np.arange(1, power.shape[-1] + 1), power


@np.errstate(all="ignore")
def whittle_slopes(frequencies: Floats, power: Floats, lowest: float = -1.0) -> Floats:
    """Local Whittle (Robinson 1995): the least of R(d) = log mean(I f^(2d)) - 2d mean(log f).

    R is convex, so damped steps of Newton's method find it, for every row at once.
    """
    x = 2 * np.log(frequencies)
    x -= x.sum() / len(x)
    powers, d = np.array([np.ones(len(x)), x, x * x]), np.zeros(len(power))
    weights = power = power / power.max(axis=1, keepdims=True)
    for _ in range(_MOST_STEPS):
        total, first, second = powers @ weights.T
        step = first * total / (second * total - first * first)
        d, before = np.minimum(np.maximum(d - step / np.hypot(1, 2 * step), lowest), _HIGHEST), d
        if not (abs(d - before) > _SETTLED).any():
            break
        weights = power * np.exp(d[:, None] * x)
    return d


def minimise(frequencies: Floats, power: Floats) -> float:
    """`whittle_slopes`, for one periodogram."""
    if not power.any():
        raise NoEstimateError(FLAT_BAND)
    return float(whittle_slopes(frequencies, power[None])[0])


def shown(frequencies: Floats, power: Floats, fitted: Floats) -> Points:
    """A fit, thinned for a picture: periods and log powers."""
    starts = np.unique(np.geomspace(1, len(power), _POINTS_SHOWN).astype(int)) - 1
    sizes = np.diff(starts, append=len(power))
    centres, observed, fit = (
        (np.add.reduceat(values, starts) / sizes)[::-1] for values in (frequencies, power, fitted)
    )
    return 2 * np.pi / centres, np.log(np.maximum(observed, 1e-300)), np.log(fit)


# A band is 1/6 of an e-fold wide at low frequencies, and at most 1/9 of a radian.
_PER_E_FOLD, _PER_RADIAN = 6, 9
_FINER_FROM = 2**14  # With more values, a spectrum's curvature within a band would show.
_STIFFNESS = 500.0  # The smooth spectrum then rests on about ten frequencies at its low end.


@picklable
class Bands(NamedTuple):
    """A periodogram, as each band's mean `power` and the number of frequencies that it is worth.

    The expected power is the spectrum plus `floor`, which is known: it is what gaps add.
    """

    frequencies: Floats
    power: Floats
    counts: Floats
    floor: Floats

    def where(self, chosen: np.ndarray) -> "Bands":
        return Bands(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Layout:
    """The Fourier frequencies of n values, from the first to Nyquist's, and their bands."""

    frequencies: Floats
    starts: Ints
    sizes: Ints
    centres: Floats  # Geometric means.

    def sums(self, by_frequency: Floats) -> Floats:
        return np.add.reduceat(by_frequency, self.starts)

    def means(self, by_frequency: Floats) -> Floats:
        return self.sums(by_frequency) / self.sizes

    def spread(self, by_band: Floats) -> Floats:
        """To every frequency, by straight lines in its logarithm."""
        return np.interp(self._logs, np.log(self.centres), by_band)

    @cached_property
    def _logs(self) -> Floats:
        return np.log(self.frequencies)

    @cached_property
    def roughness(self) -> Floats:
        """The matrix of the penalty in `smooth_log_spectrum`."""
        gaps = np.diff(np.log(self.centres))
        first = np.diff(np.eye(len(self.centres)), axis=0) / gaps[:, None]
        width = (gaps[1:] + gaps[:-1]) / 2
        second = np.diff(first, axis=0) * np.minimum(width, 1 / _PER_E_FOLD)[:, None]
        return second.T * (_STIFFNESS / self.sizes[1:-1]) @ second


def band_of(frequencies: Floats, fineness: float = 1.0) -> Ints:
    """Each frequency's band. Bands have the same edges whatever the length of the series."""
    place = _PER_E_FOLD * np.log(frequencies) + _PER_RADIAN * frequencies
    return np.floor(fineness * place).astype(np.int64)


def new_layout(n: int, fineness: float) -> Layout:
    frequencies = 2 * np.pi * np.arange(1, n // 2 + 1) / n
    starts = np.flatnonzero(np.diff(band_of(frequencies, fineness), prepend=-(2**40)))
    sizes = np.diff(starts, append=len(frequencies))
    centres = np.exp(np.add.reduceat(np.log(frequencies), starts) / sizes)
    return Layout(frequencies, starts, sizes, centres)


@lru_cache(maxsize=8)
def layout_for(n: int) -> Layout:
    return new_layout(n, max(n / _FINER_FROM, 1.0) ** 0.25)


def slopes(frequencies: Floats) -> Floats:
    """-2 log |1 - exp(i f)|: the derivative of a log spectrum with respect to d."""
    return -2 * np.log(2 * np.sin(frequencies / 2))


def unbiased_logs(bands: Bands) -> Floats:
    """The log of a mean of m exponentials has the bias digamma(m) - log m.

    A count under 1 is a part of one frequency's weight.
    """
    whole = np.maximum(bands.counts, 1)
    return np.log(bands.power * whole) - digamma(whole)


def log_errors(bands: Bands) -> Floats:
    """The log of a mean of m exponentials has the variance trigamma(m) = zeta(2, m)."""
    whole = np.maximum(bands.counts, 1)
    return np.sqrt(zeta(2, whole) * whole / (bands.counts + 1e-300))


def smooth_log_spectrum(layout: Layout, periodogram: Floats, weights: Floats) -> Floats:
    """A spectrum of no particular form, at each band: the smoother of Whittaker (1923).

    It minimises sum w (y - g)^2 + sum k (second difference of g)^2, where y is the band's mean log
    periodogram plus Euler's constant. Logarithms keep a spectral line from raising it much. The
    stiffness k falls as bands widen, so it is nearly straight at the lowest frequencies, and can
    follow a low-pass filter at the highest.
    """
    counts = layout.sums(weights) + 1e-9
    logs = layout.sums(weights * np.log(periodogram + 1e-30 * periodogram.mean())) / counts
    normal = np.diag(counts) + layout.roughness
    return dposv(normal, counts * (logs + np.euler_gamma))[1]


_FEWEST = 6  # Frequencies on each side.
_COARSE, _SURE_GAIN = 0.4, 14.0  # Radians a sample; and chi-square's 1 in 300, for 20 knots.


def bends_at_coarse_scales(bands: Bands) -> bool:
    """Above these frequencies a bend is ordinary short memory."""
    return crossover_in(bands.where(bands.frequencies < _COARSE), _SURE_GAIN) is not None


def crossover_in(bands: Bands, least_gain: float = 0.0) -> Crossover | None:
    """The best broken line through the log periodogram, by weighted least squares.

    None unless it gains this much chi-square over a straight line.
    """
    bands = bands.where((bands.counts > 0.1) & (bands.power > 0))
    x, roots = slopes(bands.frequencies), np.sqrt(bands.counts)
    y, below = roots * (np.log(bands.power) + 1 / (2 * bands.counts + 1)), bands.counts.cumsum()
    knots = np.flatnonzero((below >= _FEWEST) & (bands.counts.sum() - below >= _FEWEST))[:-1]
    if not len(knots):
        return None
    columns = np.vstack([roots, roots * x, y, roots * np.maximum(x - x[knots, None], 0)])
    gains = bend_scores(columns[None])[0] ** 2
    if gains[best := gains.argmax()] < least_gain:
        return None
    _, fine, more = np.linalg.lstsq(columns[[0, 1, 3 + best]].T, y)[0].tolist()
    return Crossover(float(2 * np.pi / bands.frequencies[knots[best]]), fine, fine + more)
