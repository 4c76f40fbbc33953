"""`simulate`: every process by name."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import gamma

from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import one_of, real_number, whole_number
from streamlrd.simulation import linear

# Gaussian processes, from their covariance or their spectrum.

# The multiscale process has this d above this frequency; and the longest multifractional series.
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


def log_volatility(n: int, c2: float, rng: Generator) -> Floats:
    """That of the multifractal random walk (Bacry, Delour and Muzy 2001), over a scale of n.

    Its covariance is -c2 log(n / (1 + lag)), and its mean keeps the walk's variance at 1.
    """
    lags = np.arange(next_fast_len(max(n, 2), real=True) + 1)
    row = -c2 * np.log(np.maximum(n / (1 + lags), 1))
    return _synthesise(np.maximum(rfft(np.append(row, row[-2:0:-1])).real, 0.0), n, rng) - row[0]


_GAUSSIAN = {
    "arfima": arfima,
    "fgn": fgn,
    "mrw": fgn,
    "cusp": cusp,
    "garma": garma,
    "multiscale": multiscale,
    "multifractional": multifractional,
}
# Bardet and Bibi (2012), section 4.1: process, innovations, ar, ma.
_BENCHMARKS = {
    "X1": ("fgn", "gaussian", (), ()),
    "X2": ("arfima", "gaussian", (), ()),
    "X3": ("arfima", "uniform", (), ()),
    "X4": ("arfima", "gaussian", (0.3,), (0.7,)),
    "X5": ("arfima", "uniform", (-0.8,), (-0.6,)),
    "X6": ("cusp", "gaussian", (), ()),
}
_NO_PATHS = ("garma", "multiscale", "multifractional")

Numbers = float | Sequence[float] | Floats


def simulate(
    n: int,
    d: Numbers | Callable[[Floats], Floats] = 0.0,
    *,
    process: str = "arfima",
    ar: Numbers = (),
    ma: Numbers = (),
    innovations: str | linear.Innovations = "gaussian",
    trend: float = 0.0,
    period: float | None = None,
    amplitude: float = 1.0,
    noise: float = 0.0,
    seed: int | Sequence[int] | Generator | None = None,
    c2: float | None = None,
) -> Floats:
    """Simulate n values with a known memory parameter.

    Parameters
    ----------
    n
        How many values to make.
    d
        Between -0.5 and 1.5; from 0.5 up, the series is the running sum of one with d - 1.
        A short list gives independent pieces of equal length. A function of u in (0, 1], or
        n values, gives ARFIMA with a moving d.
    process
        "arfima", "fgn", "cusp", "garma", "multiscale", "multifractional", or one of the
        benchmarks "X1" to "X6". "mrw" gives the steps of the multifractal random walk, which are
        fGn times a changing volatility; with d from 0.5 up, it gives the walk itself.
    c2
        For "mrw", the second log-cumulant, from -0.5 to 0. By default -0.05.
    ar, ma
        The filter (1 - sum ar_k B^k) X = (1 + sum ma_k B^k) Z.
    innovations
        For ARFIMA: "gaussian", "uniform", "cauchy", "t:DOF", "burr", "burr:SHAPE", or a
        function of (rng, size).
    trend
        The rise of an added straight line, from the first value to the last.
    period, amplitude
        An added sine wave.
    noise
        The standard deviation of added white noise.
    seed
        The same seed, or a NumPy generator in the same state, gives the same series.

    Returns
    -------
    numpy.ndarray
        An array of n values.

    Examples
    --------
    >>> simulate(1000, 0.3, process="fgn", seed=1).shape
    (1000,)
    """
    n = whole_number("n", n, 1)
    one_of("process", process, [*_GAUSSIAN, *_BENCHMARKS])
    if process in _BENCHMARKS:
        if np.size(ar) or np.size(ma) or innovations != "gaussian":
            raise ValueError(f"process {process} fixes ar, ma and innovations")
        process, innovations, ar, ma = _BENCHMARKS[process]
    if process != "arfima" and innovations != "gaussian":
        raise ValueError(f"innovations apply to arfima only; {process} has its own")
    if process != "mrw" and c2 is not None:
        raise ValueError("c2 goes with process='mrw'")
    if process == "mrw" and (c2 := -0.05 if c2 is None else real_number("c2", c2, -0.5)) > 0:
        raise ValueError(f"c2 must be at most 0, not {c2}")
    poles, zeros = _numbers("ar", ar), _numbers("ma", ma)
    memory = _numbers("d", d(np.arange(1, n + 1) / n) if callable(d) else d)
    top = 0.5 if process in _NO_PATHS else 1.5
    if not 1 <= len(memory) <= n:
        raise ValueError(f"d must have between 1 and {n} values, not {len(memory)}")
    if memory.min() <= -0.5 or memory.max() >= top:
        raise ValueError(f"d must lie strictly between -0.5 and {top} for {process}")

    rng = np.random.default_rng(seed)
    if len(memory) == n > 1:
        if process != "arfima":
            raise ValueError("a d that moves at every step needs process='arfima'")
        pieces = [(n, memory)]
    else:
        lengths = np.diff(np.arange(len(memory) + 1) * n // len(memory))
        pieces = list(zip(lengths.tolist(), memory[:, None], strict=True))
    parts: list[Floats] = []
    for length, piece_d in pieces:
        part = _piece(length, piece_d, process, innovations, poles, zeros, c2, rng)
        parts.append(part + parts[-1][-1] if parts and piece_d[0] >= 0.5 else part)

    series = np.concatenate(parts) + real_number("trend", trend) * np.linspace(-0.5, 0.5, n)
    if period is not None:
        phase = 2 * np.pi * np.arange(1, n + 1) / real_number("period", period, 2)
        series += real_number("amplitude", amplitude) * np.sin(phase)
    if real_number("noise", noise, 0):
        series += noise * rng.standard_normal(n)
    return series


def _numbers(name: str, values: object) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a list of numbers") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and one-dimensional")
    return array


def _piece(
    n: int,
    d: Floats,
    process: str,
    innovations: str | linear.Innovations,
    ar: Floats,
    ma: Floats,
    c2: float | None,
    rng: Generator,
) -> Floats:
    law = linear.innovation_law(innovations)
    is_path = d.max() >= 0.5
    d = d - is_path
    run_in = linear.arma_run_in(ar, ma)
    if len(d) > 1:
        series = linear.varying_arfima(np.pad(d, (run_in, 0), mode="edge"), law, rng)
    elif innovations == "gaussian":
        series = _GAUSSIAN[process](n + run_in, float(d[0]), rng)
    else:
        series = linear.arfima(n + run_in, float(d[0]), law, rng)
    if c2:
        series *= np.exp(log_volatility(len(series), c2, rng))
    series = linear.arma_filter(series, ar, ma)[run_in:]
    return np.cumsum(series) if is_path else series
