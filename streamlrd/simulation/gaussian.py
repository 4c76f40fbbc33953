"""Gaussian processes, from their covariance or their spectrum."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import gamma

from streamlrd.core.arrays import Floats

CROSSOVER_FREQUENCY = 0.04
FINE_SCALE_D = -0.4
MULTIFRACTIONAL_LIMIT = 8000


def fgn_covariance(d: float, count: int) -> Floats:
    power = 2 * d + 1
    lags = np.arange(2, count, dtype=float)
    # expm1 and log1p avoid the cancellation of the textbook second difference at long lags.
    far = lags**power * (
        np.expm1(power * np.log1p(1 / lags)) + np.expm1(power * np.log1p(-1 / lags))
    )
    return np.concatenate([[1.0, 2 ** (power - 1) - 1], far / 2])


def arfima_covariance(d: float, count: int) -> Floats:
    lags = np.arange(1, count)
    variance = math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2
    return variance * np.concatenate([[1.0], np.cumprod((lags - 1 + d) / (lags - d))])


def _synthesise(eigenvalues: Floats, n: int, rng: Generator) -> Floats:
    size = 2 * (len(eigenvalues) - 1)
    return np.array(irfft(np.sqrt(eigenvalues) * rfft(rng.standard_normal(size)), size)[:n])


@lru_cache(maxsize=2)
def _embedding(covariance: Callable[[float, int], Floats], d: float, n: int) -> Floats:
    row = covariance(d, next_fast_len(max(n, 2), real=True) + 1)
    # Both covariances embed with no negative eigenvalue; the clip only removes rounding.
    return np.maximum(rfft(np.concatenate([row, row[-2:0:-1]])).real, 0.0)


def fgn(n: int, d: float, rng: Generator) -> Floats:
    """Fractional Gaussian noise of unit variance, exactly, by circulant embedding."""
    return _synthesise(_embedding(fgn_covariance, d, n), n, rng)


def arfima(n: int, d: float, rng: Generator) -> Floats:
    """ARFIMA(0,d,0) with unit innovations, exactly, by circulant embedding."""
    return _synthesise(_embedding(arfima_covariance, d, n), n, rng)


def _from_spectrum(integral: Callable[[Floats], Floats], n: int, rng: Generator) -> Floats:
    """Take an antiderivative of the spectrum, so that poles keep their whole power."""
    half = next_fast_len(4 * max(n, 256), real=True)
    edges = np.clip((np.arange(half + 2) - 0.5) * np.pi / half, 0, np.pi)
    return _synthesise(np.diff(integral(edges)) / np.diff(edges), n, rng)


def cusp(n: int, d: float, rng: Generator) -> Floats:
    """Spectrum |f|^(-2d) (1 + |f|): the papers' X6."""
    a = 1 - 2 * d
    return _from_spectrum(lambda f: f**a / a + f ** (a + 1) / (a + 1), n, rng)


def garma(n: int, d: float, rng: Generator) -> Floats:
    """Spectrum ||f| - pi/2|^(-2d): its pole is seasonal, so the memory at zero is 0."""
    a = 1 - 2 * d
    return _from_spectrum(lambda f: np.sign(f - np.pi / 2) * np.abs(f - np.pi / 2) ** a / a, n, rng)


def multiscale(n: int, d: float, rng: Generator) -> Floats:
    """A continuous spectrum with memory d below 0.04 radians a sample, and -0.4 above."""
    low, high = 1 - 2 * d, 1 - 2 * FINE_SCALE_D

    def integral(f: Floats) -> Floats:
        ratio = f / CROSSOVER_FREQUENCY
        pieces = np.minimum(ratio, 1) ** low / low + np.maximum(ratio, 1) ** high / high
        return CROSSOVER_FREQUENCY * pieces

    return _from_spectrum(integral, n, rng)


@lru_cache(maxsize=1)
def _multifractional_factor(n: int, d: float) -> Floats:
    times = np.arange(1.0, n + 1)
    hurst = 0.5 + d * np.sin(times / 10)
    covariance = np.zeros((n, n))
    for i, t in enumerate(times):
        s, power = times[: i + 1], hurst[i] + hurst[: i + 1]
        norm = 1 / (2 * gamma(power + 1) * np.sin(np.pi * power / 2))
        covariance[i, : i + 1] = norm * (t**power + s**power - (t - s) ** power)
    return np.asarray(np.linalg.cholesky(covariance), dtype=float)


def multifractional(n: int, d: float, rng: Generator) -> Floats:
    """Increments of multifractional Brownian motion with H(t) = 1/2 + d sin(t/10)."""
    if n > MULTIFRACTIONAL_LIMIT:
        raise ValueError(f"n must be at most {MULTIFRACTIONAL_LIMIT} for multifractional noise")
    return np.diff(_multifractional_factor(n, d) @ rng.standard_normal(n), prepend=0.0)
