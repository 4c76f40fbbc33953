"""The default method where a series moves, jumps and changes volatility all at once.

python -m replay.accuracy.together
"""

from itertools import product

import numpy as np

from replay import harness
from replay.accuracy.hard_series import judged
from replay.families import log_uniform, random_innovations
from replay.harness import publish, rmse
from streamlrd import estimate, simulate


def in_regimes(n, d, rng):
    is_stormy = np.cumsum(rng.random(n) < log_uniform(rng, 0.001, 0.01)) % 2
    return simulate(n, d, seed=rng) * (1 + rng.uniform(1, 3) * is_stormy)


def driven_by(kind):
    return lambda n, d, rng: simulate(n, d, innovations=random_innovations(rng, kind), seed=rng)


def staircase(n, rng, fewest, most):
    count, jumps = rng.integers(fewest, most + 1), np.zeros(n)
    sizes = [rng.choice([-1, 1]) * log_uniform(rng, 0.7, 6) for _ in range(count)]
    jumps[rng.integers(n // 20, n - n // 20, count)] = sizes
    return np.cumsum(jumps)


def curve(n, rng):
    weights = rng.standard_normal(rng.integers(3, 6))
    shape = np.polynomial.legendre.legval(np.linspace(-1, 1, n), weights)
    return shape / shape.std() * log_uniform(rng, 0.5, 4)


NOISES = {
    "Gaussian": driven_by("gaussian"),
    "Heavy tails": driven_by("tails"),
    "Calm and stormy spells": in_regimes,
    "Stochastic volatility": driven_by("volatile"),
    "GARCH": driven_by("garch"),
}
# What is added to a noise of standard deviation 1.
ADDED = {
    "Nothing": lambda n, rng: 0.0,
    "1 to 3 shifts": lambda n, rng: staircase(n, rng, 1, 3),
    "4 to 11 shifts": lambda n, rng: staircase(n, rng, 4, 11),
    "A curve": curve,
    "A curve and shifts": lambda n, rng: curve(n, rng) + staircase(n, rng, 1, 5),
    "A random walk": lambda n, rng: np.cumsum(rng.standard_normal(n)) / rng.uniform(1, 8),
}


def trial(rng, noise, added):
    n, d = int(log_uniform(rng, 800, 8000)), max(rng.uniform(-0.15, 0.4), 0.0)
    is_walk = added == "A random walk"
    series = NOISES[noise](n, 0.0 if is_walk else d, rng)
    return judged(estimate(series / series.std() + ADDED[added](n, rng)), 1.0 if is_walk else d)


def main(arguments):
    results = harness.run_cells(trial, list(product(NOISES, ADDED)), arguments, "Together")
    cells = {
        key: f"{rmse(found[:, 0]):.3f}, {found[:, 1].mean():.0%}" for key, found in results.items()
    }
    rows = [[noise, *(cells[noise, added] for added in ADDED)] for noise in NOISES]
    publish(arguments, "together", ["Noise", *ADDED], rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 200))
