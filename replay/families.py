"""Broad random families of processes, on which priors and constants are tuned."""

import numpy as np
from scipy.signal import lfilter


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def volatile(persistence=0.98, size=0.1):
    """Innovations times exp(h), with h an AR(1)."""

    def draw(rng, count):
        h = lfilter([size], [1, -persistence], rng.standard_normal(count))
        return np.exp(h) * rng.standard_normal(count)

    return draw


def garch(news=0.08, persistence=0.91, dof=6):
    def draw(rng, count):
        shocks, variance = rng.standard_t(dof, count + 500) * (1 - 2 / dof) ** 0.5, 1.0
        values = []
        for shock in shocks.tolist():
            values.append(shock * variance**0.5)
            variance = 1 - news - persistence + news * values[-1] ** 2 + persistence * variance
        return np.array(values[500:])

    return draw


def random_innovations(rng):
    kind = rng.choice(["gaussian", "tails", "volatile", "garch"], p=[0.55, 0.15, 0.15, 0.15])
    if kind == "volatile":
        persistence = 1 - log_uniform(rng, 0.003, 0.1)
        return volatile(persistence, rng.uniform(0.2, 0.7) * (1 - persistence**2) ** 0.5)
    if kind == "garch":
        news = rng.uniform(0.03, 0.12)
        return garch(news, 1 - news - log_uniform(rng, 0.005, 0.05), rng.uniform(5, 12))
    return f"t:{rng.uniform(2.5, 8):.2f}" if kind == "tails" else "gaussian"


def random_arma(rng, plain=0.45):
    """None at all, with chance `plain`; else one or two roots of any sign, mostly smoothing."""
    if rng.random() < plain:
        return {}
    pole, zero = 1.6 * rng.beta(3, 2) - 0.8, 1.7 * rng.beta(2.5, 2) - 0.8
    return [{"ar": pole}, {"ma": zero}, {"ar": pole, "ma": zero}][
        rng.choice(3, p=[0.45, 0.15, 0.4])
    ]


def switched_ar(x, coefficients, length):
    """An AR(1) filter whose coefficient changes every `length` values."""
    pieces, last = [], 0.0
    for k, start in enumerate(range(0, len(x), length)):
        ar = coefficients[k % len(coefficients)]
        pieces.append(lfilter([1], [1, -ar], x[start : start + length], zi=[ar * last])[0])
        last = pieces[-1][-1]
    return np.concatenate(pieces)
