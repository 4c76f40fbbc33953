"""Linear processes: any innovations through fractional and ARMA filters."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import poch, rgamma

from streamlrd.core.arrays import Floats

Innovations = Callable[[Generator, int], Floats]


def _burr(shape: float) -> Innovations:
    """Symmetric Burr law, with P(|X| > x) = 1 / (1 + x^shape)."""

    def draw(rng: Generator, size: int) -> Floats:
        return rng.choice([-1.0, 1.0], size) * (1 / (1 - rng.random(size)) - 1) ** (1 / shape)

    return draw


def innovation_law(law: str | Innovations) -> Innovations:
    """Resolve "gaussian", "uniform", "cauchy", "t:DOF", "burr[:SHAPE]" or a function."""
    if callable(law):
        return law
    name, _, number = str(law).partition(":")
    try:
        shape = float(number) if number else None
    except ValueError:
        shape = math.nan
    match name, shape:
        case "gaussian", None:
            return lambda rng, size: rng.standard_normal(size)
        case "uniform", None:
            return lambda rng, size: rng.uniform(-math.sqrt(3), math.sqrt(3), size)
        case "cauchy", None:
            return lambda rng, size: rng.standard_cauchy(size)
        case "burr", None:
            return _burr(1.5)
        case "burr", float(tail) if 0 < tail < math.inf:
            return _burr(tail)
        case "t", float(dof) if 0 < dof < math.inf:
            return lambda rng, size: rng.standard_t(dof, size)
    raise ValueError(
        f"innovations must be gaussian, uniform, cauchy, t:DOF, burr or burr:SHAPE; not {law!r}"
    )


def fractional_filter(noise: Floats, d: float | Floats) -> Floats:
    """(1 - B)^(-d), from rest. Each row may have its own d."""
    n, d = noise.shape[-1], np.asarray(d)[..., None]
    lags, size = np.arange(1, n), next_fast_len(2 * n, real=True)
    weights = np.concatenate([np.ones(d.shape), np.cumprod((lags - 1 + d) / lags, -1)], -1)
    return np.asarray(irfft(rfft(noise, size) * rfft(weights, size), size)[..., :n])


@lru_cache(maxsize=2)
def _remote_loadings(d: float, n: int, past: int) -> tuple[Floats, Floats]:
    """Weights, at a few times, of ever longer blocks of innovations before the simulated past."""
    times = np.linspace(0, n, 65)
    edges = past * 1.05 ** np.arange(300)
    lags = times[:, None] + (edges[1:] + edges[:-1]) / 2
    blocks = poch(lags + 1, d - 1) * rgamma(d) * np.sqrt(np.diff(edges))
    rest = rgamma(d) * math.sqrt(edges[-1] ** (2 * d - 1) / (1 - 2 * d))
    return times, np.column_stack([blocks, np.full(len(times), rest)])


def arfima(n: int, d: float, law: Innovations, rng: Generator) -> Floats:
    """Stationary ARFIMA(0,d,0). The remote past, which truncation would lose, enters in blocks."""
    past = max(n, 1024)
    recent = fractional_filter(np.asarray(law(rng, n + past), dtype=float), d)[past:]
    times, loadings = _remote_loadings(d, n, past)
    return recent + np.interp(np.arange(n), times, loadings @ law(rng, loadings.shape[1]))


def varying_arfima(d: Floats, law: Innovations, rng: Generator) -> Floats:
    """Each value is the ARFIMA(0,d[t],0) filter of one shared sequence of innovations."""
    past = max(len(d), 1024)
    noise = np.asarray(law(rng, len(d) + past), dtype=float)
    nodes = np.unique(d)
    if len(nodes) > 24:  # The filter is analytic in d, so Chebyshev nodes interpolate it.
        nodes = d.min() + np.ptp(d) * (1 + np.cos(np.pi * (np.arange(24) + 0.5) / 24)) / 2
    series = np.zeros(len(d))
    for node in nodes:
        basis = np.ones(len(d))
        for other in nodes[nodes != node]:
            basis *= (d - other) / (node - other)
        series += basis * fractional_filter(noise, node)[past:]
    return series


def arma_run_in(ar: Floats, ma: Floats) -> int:
    """How many samples the ARMA filter needs to forget its start, to rounding."""
    radius = np.abs(np.roots([1.0, *-ar])).max(initial=0.0)
    if radius > 0.9999:
        raise ValueError(f"ar must be stationary, but it has a root of modulus {radius:.5g}")
    return len(ma) + (len(ar) * math.ceil(-37 / math.log(radius)) if radius else 0)


def arma_filter(series: Floats, ar: Floats, ma: Floats) -> Floats:
    """Apply (1 + sum ma_k B^k) / (1 - sum ar_k B^k). Drop `arma_run_in` values from the start."""
    if not len(ar) and not len(ma):
        return series
    size = next_fast_len(len(series) + len(ar) + 1, real=True)
    gain = rfft([1.0, *ma], size) / rfft([1.0, *-ar], size)
    return np.asarray(irfft(rfft(series, size) * gain, size)[: len(series)])
