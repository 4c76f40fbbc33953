"""The default method on series that are like real ones, and whether `reliable` means something.

python -m replay.accuracy.hard_series
"""

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, filtfilt

from replay import harness
from replay.accuracy.default_method import STRESSES
from replay.families import garch, volatile
from replay.harness import BENCHMARKS, percent, pooled, publish, rmse
from streamlrd import LocalWavelet, estimate, simulate


def shifts(n, rng, count=10, size=1.0):
    return np.cumsum((rng.random(n) < count / n) * rng.normal(0, size, n))


def low_pass(series, order=4, edge=0.16):
    return filtfilt(*butter(order, edge), series)[200:-200]


def with_bad_values(series, rng, count, *pattern):
    for at in rng.integers(len(series) - len(pattern), size=count):
        series[at : at + len(pattern)] += pattern
    return series


def with_dropouts(series, rng):
    series += 15
    for at in rng.integers(len(series), size=12):
        series[at : at + rng.integers(1, 20)] = 0
    return series


def with_filled_gaps(series, rng):
    times, known = np.arange(len(series)), np.ones(len(series), bool)
    for at in rng.integers(len(series), size=8):
        known[at : at + rng.integers(15, 60)] = False
    return np.interp(times, times[known], series[known])


def plain(n, d, **options):
    return d, lambda rng: simulate(n, d, seed=rng, **options)


def altered(n, d, change):
    return d, lambda rng: change(simulate(n, d, seed=rng), rng)


def curved(n, d, curve):
    return altered(n, d, lambda x, rng: x + curve(np.linspace(-1, 1, n)))


# For each: the true d, and how to draw a series.
CASES = {
    "10 level shifts on white noise, N = 2048": altered(
        2048, 0, lambda x, rng: x + shifts(2048, rng)
    ),
    "4 shifts of 5σ, d = 0.3, N = 20,000": altered(
        20_000, 0.3, lambda x, rng: x + shifts(20_000, rng, 4, 5)
    ),
    "3 shifts of 100σ, d = 0.2, N = 1000": altered(
        1000, 0.2, lambda x, rng: x + shifts(1000, rng, 3, 100)
    ),
    "a parabola, d = 0.2, N = 3000": curved(3000, 0.2, lambda u: 2 * u**2),
    "a logistic rise, d = 0.1, N = 3000": curved(3000, 0.1, lambda u: 2 * np.tanh(5 * u)),
    "a slow wave and growth, d = 0.3, N = 5000": curved(
        5000, 0.3, lambda u: 2 * np.sin(5 * u) + np.exp(2 * u)
    ),
    "a random walk under noise of 3σ, N = 2048": plain(2048, 1.0, noise=3),
    "a random walk under noise of 10σ, N = 5000": plain(5000, 1.0, noise=10),
    "ARFIMA with an AR(1) of 0.5, d = 0.2, N = 512": plain(512, 0.2, ar=0.5),
    "an AR(1) of 0.97, N = 1000": plain(1000, 0.0, ar=0.97),
    "ARFIMA plus an AR(1), d = 0.3, N = 5000": altered(
        5000, 0.3, lambda x, rng: x + simulate(5000, ar=0.6, seed=rng)
    ),
    "low-pass filtered white noise, N = 5000": altered(5400, 0, lambda x, rng: low_pass(x)),
    "Gaussian smoothing, d = 0.3, N = 5000": altered(
        5000, 0.3, lambda x, rng: gaussian_filter1d(x, 3)
    ),
    "interpolated 8 times, d = 0.2, N = 8000": altered(
        1000, 0.2, lambda x, rng: np.interp(np.arange(8000) / 8, np.arange(1000), x)
    ),
    "a moving average of 20, d = 0.2, N = 5000": plain(5000, 0.2, ma=[1.0] * 19),
    "a curve under smoothing, d = 0.2, N = 5000": altered(
        5000, 0.2, lambda x, rng: gaussian_filter1d(x, 2) + 3 * np.linspace(-1, 1, 5000) ** 2
    ),
    "eight interpolated gaps, d = 0.1, N = 3000": altered(3000, 0.1, with_filled_gaps),
    "a start-up transient, d = 0.3, N = 3000": altered(
        3000, 0.3, lambda x, rng: x + 40 * np.exp(-np.arange(3000) / 15)
    ),
    "white noise with `period=365`, N = 1460": plain(1460, 0.0),
    "GARCH, N = 5000": plain(5000, 0.0, innovations=garch()),
    "stochastic volatility, d = 0.3, N = 5000": plain(5000, 0.3, innovations=volatile(0.98, 0.15)),
    "a random walk with GARCH steps, N = 5000": plain(5000, 1.0, innovations=garch()),
    "20 spikes of 15σ, d = 0.3, N = 3000": altered(
        3000, 0.3, lambda x, rng: with_bad_values(x, rng, 20, 15)
    ),
    "12 dropouts, d = 0.3, N = 3000": altered(3000, 0.3, with_dropouts),
    "one value in ten drops out, d = 0.3, N = 3000": altered(
        3000, 0.3, lambda x, rng: (x + 12) * (rng.random(3000) > 0.1)
    ),
    "60 short and long beats, d = 0.25, N = 3000": altered(
        3000, 0.25, lambda x, rng: with_bad_values(x, rng, 60, -10, 10)
    ),
}
METHODS = "auto", "wavelet", "ir", "running", "fixed"


def judged(result, truth):
    low, high = result.conf_int()
    return result.d - truth, low <= truth <= high, result.reliable


def case_trial(rng, name):
    d, draw = CASES[name]
    return judged(estimate(draw(rng), period=365 if "period" in name else None), d)


def hou_perron(series):
    from pyelw import LWLFC

    return LWLFC().fit(series, m=int(len(series) ** 0.8)).d_hat_


def beside_a_rival(rng, name):
    d, draw = CASES[name]
    series = draw(rng)
    found = estimate(series, period=365 if "period" in name else None)
    return *judged(found, d), hou_perron(series) - d


def cases(arguments):
    results = harness.run_cells(beside_a_rival, [(name,) for name in CASES], arguments, "Hard")
    rows = [
        [name, f"{rmse(own[:, 0]):.3f}", *map(percent, own.T[1:3]), f"{rmse(own[:, 3]):.3f}"]
        for (name,), own in results.items()
    ]
    header = ["Series", "RMSE", "Covers", "Reliable", "RMSE of `LWLFC`"]
    publish(arguments, "hard-series", header, rows)


def by_method(series, method):
    if method not in ("running", "fixed"):
        with suppress(ValueError):  # No number misleads nobody.
            return estimate(series, method)
        return None
    running = LocalWavelet("auto" if method == "running" else 1024)
    running.update_many(series)
    return running.result()


def trust_trial(rng, group, name):
    d, n = rng.uniform(0, 0.4), rng.choice([1000, 5000])
    if group == "hard":
        d, series = CASES[name][0], CASES[name][1](rng)
    else:
        series = (
            simulate(n, d, process=name, seed=rng)
            if group == "clean"
            else STRESSES[name](n, d, rng)
        )
    results = (by_method(series, method) for method in METHODS)
    return [judged(result, d)[1:] if result else (0, 0) for result in results]


def trust(arguments):
    groups = {"clean": BENCHMARKS, "other": STRESSES, "hard": CASES}
    cells = [cell for group, names in groups.items() for cell in product([group], names)]
    results = harness.run_cells(trust_trial, cells, arguments, "Trust", arguments.replications // 4)
    rows, names = [], ["`auto`", "`wavelet`", "`ir`", '`memory="auto"`', "`memory=1024`"]
    for k, name in enumerate(names):
        covered, reliable = pooled(results)[:, k].T > 0
        clean = pooled(results, "clean")[:, k, 1]
        rows.append([name, *map(percent, (clean, reliable, covered[reliable], covered[~reliable]))])
    header = ["", "Reliable, on X1 to X6", "on all", "Reliable results cover", "The others cover"]
    publish(arguments, "trust", header, rows)
    return results


if __name__ == "__main__":
    harness.run_parts(__doc__, [cases, trust], 200)
