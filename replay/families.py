"""Broad random families of processes, on which priors and constants are tuned."""

import numpy as np
from scipy.signal import lfilter

from streamlrd import simulate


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


def random_innovations(rng, kind=None):
    kinds = "gaussian", "tails", "volatile", "garch"
    kind = kind or rng.choice(kinds, p=[0.55, 0.15, 0.15, 0.15])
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
    options = {"ar": pole}, {"ma": zero}, {"ar": pole, "ma": zero}
    return options[rng.choice(3, p=[0.45, 0.15, 0.4])]


def switched_ar(x, coefficients, length):
    """An AR(1) filter whose coefficient changes every `length` values."""
    pieces, last = [], 0.0
    for k, start in enumerate(range(0, len(x), length)):
        ar = coefficients[k % len(coefficients)]
        pieces.append(lfilter([1], [1, -ar], x[start : start + length], zi=[ar * last])[0])
        last = pieces[-1][-1]
    return np.concatenate(pieces)


def _root(rng, mean, spread):
    return float(np.clip(np.tanh(rng.normal(mean, spread)), -0.93, 0.93))


def _polynomial(rng, order):
    """From partial autocorrelations, so that it is stable."""
    found = np.empty(0)
    for partial in (_root(rng, 0.0, 0.5) for _ in range(order)):
        found = np.append(found - partial * found[::-1], partial)
    return found


def _shaped(series, log_gain):
    """Through a zero-phase filter. The series is mirrored, so that its ends meet."""
    n = len(series)
    frequencies = np.linspace(1e-9, np.pi, n + 1)
    transform = np.fft.rfft(np.append(series, series[::-1]))
    return np.fft.irfft(transform * np.exp(log_gain(frequencies) / 2))[:n]


def _kinked(n, d, rng):
    size, power = np.exp(rng.normal(0, 0.6)), rng.uniform(0.7, 1.5)
    sign = rng.choice([1, -1], p=[0.8, 0.2])

    def log_gain(f):
        return sign * np.log1p(size * f**power) + 2 * d * np.log(2 * np.sin(f / 2) / f)

    return _shaped(simulate(n, d, seed=rng), log_gain)


def _rippled(n, d, rng):
    weights = rng.normal(0, 0.5, 6) / np.sqrt(np.arange(1, 7))
    return _shaped(simulate(n, d, seed=rng), lambda f: weights @ np.cos(np.outer(range(1, 7), f)))


def _peaked(n, d, rng):
    height, centre, width = np.exp(rng.normal([0.5, -1.2, -1.8], [0.5, 0.8, 0.3]))
    return _shaped(
        simulate(n, d, seed=rng), lambda f: height * np.exp(-(((f / centre - 1) / width) ** 2) / 2)
    )


def _with_sum(n, d, rng):
    other = simulate(n, ar=abs(_root(rng, 0.7, 0.4)), seed=rng) * np.exp(rng.normal(0, 0.5))
    return simulate(n, d, seed=rng) + other


def _simulated(options):
    return lambda n, d, rng: simulate(n, d, seed=rng, **options(rng))


# For each kind of short memory: its share of the family, its least d, and how to draw it.
KINDS = {
    "ARFIMA": (0.2, -1, _simulated(lambda rng: {})),
    "fGn and fBm": (0.2, -1, _simulated(lambda rng: {"process": "fgn"})),
    "AR(1)": (0.11, -1, _simulated(lambda rng: {"ar": _root(rng, 0.2, 0.7)})),
    "MA(1)": (0.03, -1, _simulated(lambda rng: {"ma": _root(rng, 0.0, 0.7)})),
    "ARMA(1,1)": (
        0.14,
        -1,
        _simulated(lambda rng: {"ar": _root(rng, 0.2, 0.7), "ma": _root(rng, 0.0, 0.7)}),
    ),
    "higher ARMA": (
        0.08,
        -1,
        _simulated(
            lambda rng: {
                "ar": _polynomial(rng, rng.integers(1, 5)),
                "ma": -_polynomial(rng, rng.integers(4)),
            }
        ),
    ),
    "fGn with AR(1)": (
        0.02,
        -1,
        _simulated(lambda rng: {"process": "fgn", "ar": _root(rng, 0.2, 0.7)}),
    ),
    "kinked": (0.07, -1, _kinked),
    "peaked": (0.02, -1, _peaked),
    "rippled": (0.02, -1, _rippled),
    "noisy": (0.04, 0.15, _simulated(lambda rng: {"noise": np.exp(rng.normal(0.15, 0.65))})),
    "plus AR(1)": (0.04, 0.0, _with_sum),
    "slow AR(1)": (0.03, -0.1, _simulated(lambda rng: {"ar": np.tanh(rng.normal(2.0, 0.35))})),
}


def random_d(rng):
    """Mostly stationary and persistent, as real series are; often exactly 0 or 1."""
    ranges = (0, 0), (0, 0.49), (-0.45, 0), (0.52, 1.45), (1, 1)
    low, high = ranges[rng.choice(5, p=[0.15, 0.58, 0.09, 0.11, 0.07])]
    return float(rng.uniform(low, high))


def random_process(rng, n):
    """The index of a kind, d, and a series."""
    index = rng.choice(len(KINDS), p=[share for share, *_ in KINDS.values()])
    name, (_, least, draw) = list(KINDS.items())[index]
    while not least <= (d := random_d(rng)) < (0.3 if name == "slow AR(1)" else 2):
        pass
    return index, d, draw(n, d, rng)
