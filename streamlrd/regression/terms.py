"""The terms of the regression x = Z b + u, in blocks, each with its coefficients `sizes`.

A block multiplies coefficients by its columns (`times`), multiplies a series by their transpose
(`project`), and gives a rough inverse of its own Z'QZ (`preconditioner`). Z is never stored.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import irfft, rfft
from scipy.linalg import cho_solve_banded, cholesky_banded

from streamlrd.core.arrays import Floats, Ints, summed_at
from streamlrd.regression.errors import Errors

Solver = Callable[[Floats], Floats]
_ORDER = 16  # Of the autoregression that stands in for Q among missing values.


def nothing(kind: type = float) -> np.ndarray:
    return np.empty(0, kind)


@dataclass(frozen=True, eq=False)
class Pulses:
    """A missing value, or a spike, is a pulse of free size (Gomez, Maravall and Pena 1999)."""

    size: int
    places: Ints
    sizes: Floats

    def times(self, sizes: Floats) -> Floats:
        return summed_at(self.places, sizes, self.size)

    def project(self, values: Floats) -> Floats:
        return values[self.places]

    def preconditioner(self, errors: Errors) -> Solver:
        whitener = irfft(errors.whitener, self.size)[: _ORDER + 1]
        by_lag = np.append(np.correlate(whitener, whitener, "full")[len(whitener) - 1 :], 0.0)
        count = len(self.places)
        bands = np.zeros((min(_ORDER + 1, count), count), order="F")
        for k in range(len(bands)):
            lags = self.places[k:] - self.places[: count - k]
            bands[k, : count - k] = by_lag[np.minimum(lags, len(by_lag) - 1)]
        bands[0] *= 1 + 1e-10
        factor = cholesky_banded(bands, True, True, False)
        return lambda scores: cho_solve_banded((factor, True), scores, check_finite=False)


@dataclass(frozen=True, eq=False)
class Decays:
    """Spikes that fade as rate^t: the temporary changes of Chen and Liu (1993)."""

    size: int
    places: Ints = field(default_factory=lambda: nothing(int))
    rates: Floats = field(default_factory=nothing)
    sizes: Floats = field(default_factory=nothing)

    @cached_property
    def _columns(self) -> tuple[Ints, Floats]:
        lags = np.arange(min(256, self.size))
        return (self.places[:, None] + lags) % self.size, self.rates[:, None] ** lags

    def times(self, sizes: Floats) -> Floats:
        rows, shapes = self._columns
        return summed_at(rows, sizes[:, None] * shapes, self.size)

    def project(self, values: Floats) -> Floats:
        rows, shapes = self._columns
        return np.vecdot(values[rows], shapes)

    def information(self, errors: Errors) -> Floats:
        """z'Qz for each."""
        rates, which = np.unique(self.rates, return_inverse=True)
        cosines = np.cos(errors.layout.frequencies)
        each = [np.mean(errors.inverse[1:] / (1 + r * r - 2 * r * cosines)) for r in rates]
        return np.array(each)[which]

    def preconditioner(self, errors: Errors) -> Solver:
        information = self.information(errors)
        return lambda scores: scores / information


@dataclass(frozen=True, eq=False)
class Level:
    """The slow part: Legendre polynomials of these degrees, the user's regressors, then steps."""

    size: int
    exog: Floats  # A row for each regressor.
    degrees: tuple[int, ...] = (1,)
    steps: Ints = field(default_factory=lambda: nothing(int))
    sizes: Floats = field(default_factory=nothing)

    @property
    def dense(self) -> int:
        """How many columns come before the steps."""
        return len(self.degrees) + len(self.exog)

    def columns(self) -> Iterator[Floats]:
        """Those before the steps."""
        yield from (polynomial(self.size, degree) for degree in self.degrees)
        yield from self.exog

    def transforms(self) -> Iterator[np.ndarray]:
        yield from (polynomial_transform(self.size, degree) for degree in self.degrees)
        yield from map(rfft, self.exog)

    def parts(self, sizes: Floats) -> tuple[Floats, Floats | float, Floats | float]:
        """The trend, what the regressors explain, and the steps."""
        first = len(self.degrees)
        trend = sum(
            (b * polynomial(self.size, k) for b, k in zip(sizes, self.degrees, strict=False)),
            np.zeros(self.size),
        )
        explained = sizes[first : self.dense] @ self.exog if len(self.exog) else 0.0
        if not len(self.steps):
            return trend, explained, 0.0
        return trend, explained, np.bincount(self.steps, sizes[self.dense :], self.size).cumsum()

    def times(self, sizes: Floats) -> Floats:
        trend, explained, steps = self.parts(sizes)
        return trend + explained + steps

    def project(self, values: Floats) -> Floats:
        scores = [column @ values for column in self.columns()]
        return np.append(scores, sums_from(values)[self.steps] if len(self.steps) else [])

    def information(self, errors: Errors) -> Floats:
        """Z'QZ. Between two steps it depends only on the distance, so one FFT gives it all."""
        total = self.dense + len(self.steps)
        found = np.empty((total, total))
        for k, transform in enumerate(self.transforms()):
            found[k] = found[:, k] = self.project(irfft(transform * errors.inverse, self.size))
        if len(self.steps):
            # A step is a sawtooth that turns round the circle, less the sawtooth that starts at 0.
            gain = np.append(0.0, 2 * np.sin(errors.layout.frequencies / 2)) ** 2
            by_lag = irfft(errors.inverse / np.maximum(gain, 1e-300), self.size)
            own = by_lag[self.steps]
            found[self.dense :, self.dense :] = (
                by_lag[abs(self.steps[:, None] - self.steps)] - own - own[:, None] + by_lag[0]
            )
        return found * (1 + 1e-11 * np.eye(total))

    def preconditioner(self, errors: Errors) -> Solver:
        return np.linalg.inv(self.information(errors)).__matmul__

    def leverage(self, errors: Errors) -> Floats:
        """The share of each low frequency's power that these terms take: z* (Z'QZ)^-1 z / (n f)."""
        count = min(len(errors.spectrum), 8 * len(self.sizes) + 24) if not len(self.exog) else None
        frequencies = errors.layout.frequencies[:count]
        steps = (np.exp(-1j * np.outer(self.steps, frequencies)) - 1) / (
            1 - np.exp(-1j * frequencies)
        )
        own = np.vstack([*(own[1:][:count] for own in self.transforms()), steps])
        forms = np.sum(own.conj() * np.linalg.solve(self.information(errors), own), axis=0).real
        return forms / (self.size * errors.spectrum[:count])


def sums_from(values: Floats) -> Floats:
    """At each place, the sum of the values from there on: z'v for a step."""
    return values[::-1].cumsum()[::-1]


def _kept_if_short(function: Callable[[int, int], np.ndarray]) -> Callable[[int, int], np.ndarray]:
    kept = lru_cache(maxsize=24)(function)
    return lambda size, degree: (kept if size < 2**19 else function)(size, degree)


@_kept_if_short
def polynomial(size: int, degree: int) -> Floats:
    time, values = np.linspace(-1, 1, size), np.zeros(size)
    for coefficient in legendre.leg2poly(np.eye(degree + 1)[degree])[::-1]:
        values *= time
        values += coefficient
    return values


@_kept_if_short
def polynomial_transform(size: int, degree: int) -> np.ndarray:
    return rfft(polynomial(size, degree))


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

    def project(self, values: Floats) -> Floats:
        coarse, fine = self._waves
        square = np.zeros((fine.shape[1],) * 2)
        square.ravel()[: self.size] = values
        inner = fine.real @ square.T - 1j * (fine.imag @ square.T)
        return np.vecdot(coarse, inner).view(float)

    def preconditioner(self, errors: Errors) -> Solver:
        variances = np.repeat(2 * errors.at(self.frequencies) / self.size, 2)
        return lambda scores: scores * variances

    def leverage(self, errors: Errors) -> Floats:
        """Each sinusoid takes one frequency's worth of power, spread by Fejer's kernel."""
        places = self.harmonics[:, None] * self.size / self.period
        near = np.clip(np.rint(places) + np.arange(-3, 4), 1, len(errors.spectrum)).astype(int)
        shares = np.sinc(places - np.rint(places) - np.arange(-3, 4)) ** 2
        return summed_at(near - 1, shares, len(errors.spectrum))


@dataclass(frozen=True, eq=False)
class Amplitude:
    """A changing amplitude: a cycle's `profile` times a broken line, knots `spacing` apart."""

    profile: Floats
    spacing: float
    sizes: Floats

    @cached_property
    def _knots(self) -> tuple[Ints, Floats]:
        place = np.arange(len(self.profile)) / self.spacing
        return place.astype(np.int64), place % 1

    def line(self, sizes: Floats) -> Floats:
        knot, share = self._knots
        return sizes[knot] + share * np.diff(sizes)[knot]

    def times(self, sizes: Floats) -> Floats:
        return self.profile * self.line(sizes)

    def _by_knot(self, values: Floats) -> Floats:
        (knot, share), count = self._knots, len(self.sizes)
        later = np.bincount(knot, values * share, count)
        return np.bincount(knot, values, count) - later + np.roll(later, 1)

    def project(self, values: Floats) -> Floats:
        return self._by_knot(values * self.profile)

    def information(self, errors: Errors) -> Floats:
        """Roughly z'Qz for each knot, with that of its neighbours."""
        own = self._by_knot(errors.innovations(self.profile) ** 2)
        return own + 0.1 * own.mean()

    def preconditioner(self, errors: Errors) -> Solver:
        information = self.information(errors)
        return lambda scores: scores / information
