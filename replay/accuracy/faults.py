"""How often each method is marked unreliable on clean data, and is marked or right on faulty data.

python -m replay.accuracy.faults
"""

from itertools import product

import numpy as np

from replay import harness
from replay.accuracy.hard_series import by_method
from replay.harness import outcome, percent, pooled, publish
from streamlrd import simulate

N = 5000
METHODS = ("running", "fixed", "auto", "wavelet", "ir", "local_whittle")


def spiked(series, size, rng):
    series[rng.integers(len(series))] += size
    return series


def shifted(series, jumps, size, rng):
    for start in rng.integers(len(series) // 20, len(series) * 19 // 20, jumps):
        series[start:] += size * rng.choice([-1, 1])
    return series


def stuck(series, rng):
    start = rng.integers(len(series) * 2 // 3)
    series[start : start + len(series) // 3] = series[start]
    return series


# Each takes a clean series with memory d, and the generator.
FAULTS = {
    "short_sample: 200 values": lambda x, rng: x[:200],
    "nonstationary: summed": lambda x, rng: np.cumsum(x),
    "trend: 2σ in all": lambda x, rng: x + np.linspace(0, 2, len(x)),
    "trend: 10σ, quadratic": lambda x, rng: x + 10 * np.linspace(0, 1, len(x)) ** 2,
    "seasonal: period 12": lambda x, rng: x + np.sin(2 * np.pi * np.arange(len(x)) / 12),
    "seasonal: period 288": lambda x, rng: x + np.sin(2 * np.pi * np.arange(len(x)) / 288),
    "outliers: one of 1000σ": lambda x, rng: spiked(x, 1000, rng),
    "outliers: one of 30σ": lambda x, rng: spiked(x, 30, rng),
    "level_shift: one of 0.5σ": lambda x, rng: shifted(x, 1, 0.5, rng),
    "level_shift: four of 1σ": lambda x, rng: shifted(x, 4, 1, rng),
    "level_shift: ten of 3σ": lambda x, rng: shifted(x, 10, 3, rng),
    "scaling_break: crossover": lambda x, rng: simulate(N, 0.3, process="multiscale", seed=rng),
    "gaps: 40% missing": lambda x, rng: np.where(rng.random(len(x)) < 0.4, np.nan, x),
    "ties: rounded to 2σ": lambda x, rng: np.round(x / 2),
    "ties: stuck for a third": stuck,
    "at_bound: differenced": lambda x, rng: np.diff(x),
}


def clean_trial(rng, process, d):
    series = simulate(N, d, process=process, seed=rng)
    return [not by_method(series, method).reliable for method in METHODS]


def fault_trial(rng, name, d):
    series, code = FAULTS[name](simulate(N, d, seed=rng), rng), name.partition(":")[0]
    results = {method: by_method(series, method) for method in METHODS}
    truth = {"scaling_break": 0.3, "nonstationary": d + 1, "at_bound": d - 1}.get(code, d)
    # Giving no estimate at all, as after a long flat stretch, misleads nobody.
    safe = [r is None or not r.reliable or outcome(r, truth)[1] for r in results.values()]
    return [*safe, code in results["auto"].warnings]


def main(arguments):
    cells = list(product(("X1", "X2"), (0.0, 0.1, 0.2, 0.3)))
    clean = harness.run_cells(clean_trial, cells, arguments, "Clean series")
    faulty = harness.run_cells(fault_trial, list(product(FAULTS, (0.0, 0.2))), arguments, "Faults")
    rows = [[f"clean {p}: marked", *map(percent, pooled(clean, p).T), ""] for p in ("X1", "X2")]
    rows += [[name, *map(percent, pooled(faulty, name).T)] for name in FAULTS]
    header = [
        "",
        '`memory="auto"`',
        "`memory=1024`",
        *(f"`{method}`" for method in METHODS[2:]),
        "`auto` names it",
    ]
    publish(arguments, "faults", header, rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 200))
