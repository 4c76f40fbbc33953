"""Series whose d moves, and the rolling local Whittle rival on them."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from replay.families import switched_ar, volatile
from streamlrd import simulate

N, FIRST, STRIDE = 32_768, 4096, 128
TIMES = np.arange(FIRST, N, STRIDE)
RIVALS = list(product((256, 512, 1024, 2048, 4096), (0.65, 0.8, 0.9)))
_T = np.arange(N)
PATHS = {
    "constant": np.full(N, 0.25),
    "steps": np.repeat([0.1, 0.4, -0.1, 0.2, 0.45, 0.2, 0, 0.3], N // 8),
    "slow": 0.2 + 0.2 * np.sin(2 * np.pi * _T / 16_384),
    "fast": 0.2 + 0.2 * np.sin(2 * np.pi * _T / 4096),
    "ramp": np.linspace(-0.3, 0.45, N),
    "sawtooth": 0.45 * (_T % 8192) / 8192,
    "path steps": np.repeat([0.8, 1.2, 0.7, 1.0], N // 4),
}


def with_options(**options):
    return lambda d, rng: simulate(N, d, seed=rng, **options)


PROCESSES = {
    "X2": with_options(),
    "X4": with_options(process="X4"),
    "AR(1), 0.6": with_options(ar=0.6),
    "Student-t(3)": with_options(innovations="t:3"),
    "SV": with_options(innovations=volatile()),
    "variance steps": lambda d, rng: (
        simulate(N, d, seed=rng) * np.repeat([1, 3, 1, 0.5, 2, 2, 1, 4], N // 8)
    ),
    "AR(1) on and off": lambda d, rng: switched_ar(simulate(N, d, seed=rng), (0, 0.5), 8192),
    "AR(2)": with_options(ar=[0.5, -0.4]),
    "counts": lambda d, rng: rng.poisson(np.exp(4 + 0.25 * simulate(N, d, seed=rng))),
    "X1": lambda d, rng: simulate(N, d[0], process="X1", seed=rng),
}
BENCHMARK = [
    *product(("constant", "steps", "slow", "fast"), ("X2", "X4")),
    ("steps", "AR(1), 0.6"),
    ("slow", "Student-t(3)"),
    *product(("constant", "slow"), ("SV",)),
    *product(("constant",), ("variance steps", "AR(1) on and off")),
]
# Kinds of path or process that the tuning never sees.
HELD_OUT = [
    ("ramp", "X2"),
    ("sawtooth", "X2"),
    ("path steps", "X2"),
    ("steps", "AR(2)"),
    ("slow", "counts"),
    ("constant", "X1"),
]


def rolling_local_whittle(series, window, power):
    """At each of TIMES, by Newton's method on all the windows at once."""
    m = min(int(window**power), window // 2 - 1)
    windows = sliding_window_view(series, window)[TIMES + 1 - window]
    periodogram = np.abs(np.fft.rfft(windows)[:, 1 : m + 1]) ** 2
    x = 2 * np.log(np.arange(1, m + 1))
    x, d = x - x.mean(), np.full(len(TIMES), 0.3)
    for _ in range(8):
        weights = periodogram * np.exp(d[:, None] * x)
        mean, square = (weights @ power_of_x / weights.sum(axis=1) for power_of_x in (x, x * x))
        d -= np.clip(mean / (square - mean**2), -0.3, 0.3)
    return d


def rival_errors(series, truth):
    """The mean squared error at each of the RIVALS' settings."""
    return [np.mean((rolling_local_whittle(series, *own) - truth[TIMES]) ** 2) for own in RIVALS]
