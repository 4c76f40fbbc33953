"""Tables 1 and 2 of Bardet and Bibi (2012), and the checks on the wavelet estimator.

python -m replay.papers.bardet_bibi
"""

from itertools import product

import numpy as np

from replay import harness
from replay.accuracy.hard_series import by_method
from replay.harness import BENCHMARKS, POSITIVE_D, outcome, percent, pooled, publish, rmse
from replay.papers.published import BIBI_ACCEPTANCE, BIBI_RMSE, BIBI_ROBUSTNESS, shown
from streamlrd import Monitor, estimate, simulate

METHODS = ("wavelet", "local_whittle", "fexp", "wavelet_ols")


def printed_multiscale(n, d, rng):
    """The spectrum as the paper prints it, which falls by a factor of up to 170 at the break."""
    f = np.linspace(0, np.pi, 4 * n + 1)[1:]
    gain = np.sin(f / 2) / f ** np.where(f <= 0.04, d + 1, 0.6) * ((f >= 0.001) & (f <= 3))
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(8 * n)) * np.append(0, gain))[:n], np.nan


# Each gives the series, and the true d where there is one.
AWKWARD = {
    "Burr innovations": lambda n, d, rng: (simulate(n, d, innovations="burr", seed=rng), d),
    "GARMA": lambda n, d, rng: (simulate(n, d, process="garma", seed=rng), 0.0),
    "trend": lambda n, d, rng: (simulate(n, d, trend=-2, seed=rng), d),
    "trend and season": lambda n, d, rng: (simulate(n, d, trend=-2, period=12, seed=rng), d),
    "change of d": lambda n, d, rng: (simulate(n, [-0.4, d], process="fgn", seed=rng), np.nan),
    "multifractional": lambda n, d, rng: (
        simulate(n, d, process="multifractional", seed=rng),
        np.nan,
    ),
    "multiscale": printed_multiscale,
    "multiscale, continuous": lambda n, d, rng: (
        simulate(n, d, process="multiscale", seed=rng),
        np.nan,
    ),
}


def benchmark_trial(rng, n, process, d):
    series = simulate(n, d, process=process, seed=rng)
    return [outcome(estimate(series, method), d) for method in METHODS]


def table_1(arguments):
    groups = list(product((250, 1000, 5000), BENCHMARKS))
    cells = [(*group, d) for group in groups for d in POSITIVE_D]
    results = harness.run_cells(benchmark_trial, cells, arguments, "Table 1")
    rows, ratios = [], []
    for n, process in groups:
        found, column = pooled(results, n, process), BENCHMARKS.index(process)
        ours = [rmse(found[:, k, 0]) for k in range(len(METHODS))]
        theirs = [BIBI_RMSE[method, n][column] for method in METHODS[:3]]
        ratios.append(ours[0] / theirs[0])
        pairs = [f"{a:.3f} ({b:.3f})" for a, b in zip(ours, theirs, strict=False)]
        accepted = f"{percent(found[:, 0, 2])} ({shown(BIBI_ACCEPTANCE[n][column], '{:.0%}')})"
        wavelet = [pairs[0], f"{ratios[-1]:.2f}", percent(found[:, 0, 1]), accepted]
        rows.append([n, process, *wavelet, *pairs[1:], f"{ours[3]:.3f}"])
    header = ["N", "Process", "`wavelet`", "Ratio", "Covers", "Accepts"]
    note = f"`wavelet` RMSE over the published one: {harness.ratio_summary(ratios)}."
    publish(arguments, "bibi-1", header + [f"`{m}`" for m in METHODS[1:]], rows, note)


def awkward_trial(rng, name, n, d):
    series, truth = AWKWARD[name](n, d, rng)
    result = by_method(series, "wavelet")
    return outcome(result, truth) if result else (np.nan, False, False, True)  # A refusal rejects.


def table_2(arguments):
    cells = [(*group, d) for group in BIBI_ROBUSTNESS for d in POSITIVE_D]
    results = harness.run_cells(awkward_trial, cells, arguments, "Table 2")
    rows = []
    for (name, n), (their_rmse, their_acceptance) in BIBI_ROBUSTNESS.items():
        errors, covered, accepted, warned = pooled(results, name, n).T
        accuracy = (
            [f"{rmse(errors):.3f} ({their_rmse:.3f})", percent(covered)] if their_rmse else "--"
        )
        rows.append(
            [
                n,
                name,
                *accuracy,
                f"{percent(accepted)} ({shown(their_acceptance, '{:.0%}')})",
                percent(warned),
            ]
        )
    publish(arguments, "bibi-2", ["N", "Process", "RMSE", "Covers", "Accepts", "Unreliable"], rows)


def exact_trial(rng, n, process, d):
    series = simulate(n, d, process=process, seed=rng)
    return [outcome(estimate(series, "wavelet", exact=exact), d) for exact in (False, True)]


def exact_form(arguments):
    cells = list(product([1000], ("X1", "X2", "X4", "X5"), POSITIVE_D))
    results = harness.run_cells(exact_trial, cells, arguments, "Exact form")
    rows = []
    for process in ("X1", "X2", "X4", "X5"):
        thinned, exact = pooled(results, 1000, process).transpose(1, 2, 0)
        published = BIBI_RMSE["wavelet", 1000][BENCHMARKS.index(process)]
        errors = [rmse(thinned[0]), rmse(exact[0]), published, rmse(thinned[0] - exact[0])]
        rows.append([process, *(f"{e:.3f}" for e in errors), percent(exact[1]), percent(exact[2])])
    header = [
        "Process",
        "Default",
        "Exact",
        "Published",
        "RMS difference",
        "Exact covers",
        "Exact accepts",
    ]
    publish(arguments, "exact-form", header, rows)


def crossover_trial(rng, process, d):
    series = simulate(5000, d, process=process, seed=rng)
    results = [estimate(series, method) for method in ("wavelet", "ir", "auto")]
    return [("scaling_break" in result.warnings, outcome(result, d)[1]) for result in results]


def crossover(arguments):
    cells = [("multiscale", 0.3), *product(("X1", "X2"), POSITIVE_D)]
    results = harness.run_cells(crossover_trial, cells, arguments, "Crossover")
    rows = [
        ["Crossover: warns or covers", *map(percent, pooled(results, "multiscale").max(axis=2).T)]
    ]
    rows += [[f"{p}: warns", *map(percent, pooled(results, p)[:, :, 0].T)] for p in ("X1", "X2")]
    publish(arguments, "crossover", ["", "`wavelet`", "`ir`", "`auto`"], rows)


def rolling_trial(rng, window, process, d):
    """Every report of a full window, in a stream five windows long."""
    series = simulate(5 * window, d, process=process, seed=rng)
    reports = Monitor(1024, window, every=window // 4).update_many(series)
    return np.mean([[outcome(r.wavelet, d), outcome(r.ir, d)] for r in reports[3:]], axis=0)


def rolling(arguments):
    groups = list(product((1000, 5000), BENCHMARKS[:3]))
    cells = [(*group, d) for group in groups for d in POSITIVE_D]
    results = harness.run_cells(rolling_trial, cells, arguments, "Rolling")
    rows = []
    for group in groups:
        wavelet, ir = pooled(results, *group).transpose(1, 2, 0)
        rows.append([*group, *map(percent, [wavelet[1], 1 - wavelet[2], ir[1], 1 - ir[2]])])
    header = ["Window", "Process", "`wavelet` covers", "rejects", "`ir` covers", "rejects"]
    publish(arguments, "rolling", header, rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [table_1, table_2, exact_form, crossover, rolling], 200)
