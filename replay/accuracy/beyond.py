"""The errors of `multifractal` beside its peers, and how often it and `correlate` cry wolf.

python -m replay.accuracy.beyond

The peers, MFDFA and pymultifracs, must be installed.
"""

import warnings

import numpy as np
import pywt

from replay import harness
from replay.harness import percent, publish, rmse
from streamlrd import correlate, multifractal, simulate

N = 4096
DAY = np.sin(2 * np.pi * np.arange(N) / 288)


def weights_by_level(rng, c2, is_poisson):
    """A cascade's products, from the coarsest level. A factor's log has variance -c2 log 2."""
    product, variance = np.ones(1), -c2 * np.log(2)
    while len(product) < N:
        count = 2 * len(product)
        logs = (
            -0.3 * rng.poisson(variance / 0.09, count)
            if is_poisson
            else rng.normal(0, variance**0.5, count)
        )
        product = product.repeat(2) * np.exp(logs)
        yield product / np.sqrt(np.mean(product**2))


def wavelet_cascade(rng, c2, d):
    """Of Arneodo, Bacry and Muzy (1998)."""
    levels = [
        own * rng.choice([-1, 1], len(own)) * len(own) ** -d
        for own in weights_by_level(rng, c2, False)
    ]
    return pywt.waverec([np.zeros(2), *levels[:-1]], "db3", "periodization")


def poisson_cascade(rng, c2, d):
    return [*weights_by_level(rng, c2, True)][-1] * simulate(N, d, process="fgn", seed=rng)


def walk(rng, c2, d):
    return simulate(N, d, process="mrw", c2=c2, seed=rng)


def garch(rng, n=N):
    x, variance = rng.standard_normal(n + 200), 1.0
    for t in range(len(x)):
        x[t] *= variance**0.5
        variance = 0.05 + 0.1 * x[t] ** 2 + 0.85 * variance
    return x[200:]


def with_a_flat_run(rng):
    x, start = simulate(N, rng.uniform(0, 0.4), seed=rng), rng.integers(N - 400)
    x[start : start + rng.integers(20, 400)] = x[start]
    return x


MULTIFRACTALS = {
    "Random walk": walk,
    "Wavelet cascade": wavelet_cascade,
    "Log-Poisson cascade": poisson_cascade,
}
MONOFRACTALS = {
    "fGn": lambda rng: simulate(N, rng.uniform(-0.3, 0.45), process="fgn", seed=rng),
    "Student-t(3) noise": lambda rng: rng.standard_t(3, N),
    "A flat run": with_a_flat_run,
    "A daily cycle in the variance": lambda rng: simulate(N, 0.2, seed=rng) * (1.5 + DAY),
    "GARCH(1,1), with a root of 0.95": garch,
}


def by_peers(x):
    """c2 from MFDFA's h(q) on boxes of 16 to n / 8, and from 2-leaders at levels 3 to 8."""
    from MFDFA import MFDFA
    from pymultifracs import mfa, wavelet_analysis

    q = np.array([-2, -1, 1, 2])
    with warnings.catch_warnings(record=True):
        sizes, fluctuations = MFDFA(x, np.unique(np.geomspace(16, N / 8, 20).astype(int)), q=q)
        leaders = wavelet_analysis(np.cumsum(x - x.mean())[:, None]).get_leaders(2)
        c2 = mfa(leaders, [(3, 8)], n_cumul=2, estimates="c").cumulants.c2
    return 2 * np.polyfit(q, np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0], 1)[0], np.ravel(
        c2
    )[0]


def c2_trial(rng, name):
    c2 = -rng.uniform(0.02, 0.09) * (name in MULTIFRACTALS)
    x = MULTIFRACTALS[name](rng, c2, rng.uniform(0, 0.25)) if c2 else MONOFRACTALS[name](rng)
    low, high = (found := multifractal(x)).conf_int()
    return low <= c2 <= high, found.p_value < 0.05, *(np.array([found.c2, *by_peers(x)]) - c2)


def cumulants(arguments):
    cells = [(name,) for name in MULTIFRACTALS | MONOFRACTALS]
    rows = [
        [
            name,
            *(f"{e:.4f}" if (e := rmse(errors)) < 1 else "fails" for errors in own.T[2:]),
            *map(percent, own.T[:2]),
        ]
        for (name,), own in harness.run_cells(c2_trial, cells, arguments, "c2").items()
    ]
    header = ["Process", "RMSE of c₂", "MFDFA's", "pymultifracs's", "Covers", "Rejects c₂ = 0"]
    publish(arguments, "multifractal", header, rows)


def with_a_day(rng, n):
    day = np.sin(2 * np.pi * np.arange(n) / rng.choice([24, 96, 288]))
    return [simulate(n, 0.3, seed=rng) + rng.uniform(0.5, 4) * np.exp(day) for _ in "xy"]


def with_volatility(rng, n):
    volatility = np.exp(0.6 * simulate(n, 0.4, seed=rng))
    return [volatility * rng.standard_normal(n) for _ in "xy"]


UNRELATED = {
    "d = 0.4": lambda rng, n: [simulate(n, 0.4, seed=rng) for _ in "xy"],
    "d = 0.1 and 0.8": lambda rng, n: [simulate(n, d, seed=rng) for d in (0.1, 0.8)],
    "Random walks": lambda rng, n: [simulate(n, 1.0, seed=rng) for _ in "xy"],
    "A daily cycle in common": with_a_day,
    "Volatility in common": with_volatility,
}


def pair_trial(rng, name):
    from scipy.stats import pearsonr

    pair = UNRELATED[name](rng, 2000)
    found = correlate(*pair), correlate(*pair, scales=(16, 128)), correlate(*pair, "dcca")
    return np.array([*(own.p_value for own in found), pearsonr(*pair).pvalue]) < 0.05


def pairs(arguments):
    results = harness.run_cells(
        pair_trial, [(name,) for name in UNRELATED], arguments, "Pairs", 4 * arguments.replications
    )
    header = ["Unrelated pairs", "`correlate`", "Over 16 to 128 values", "`dcca`", "Pearson's test"]
    publish(
        arguments,
        "correlate",
        header,
        [[name, *map(percent, own.T)] for (name,), own in results.items()],
    )


if __name__ == "__main__":
    harness.run_parts(__doc__, [cumulants, pairs], 100)
