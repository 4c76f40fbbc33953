"""Tables 1 to 3 of Bardet and Dola (2012).

python -m replay.papers.bardet_dola
"""

from itertools import product

from replay import harness
from replay.harness import BENCHMARKS, SIGNED_D, outcome, percent, pooled, publish, rmse
from replay.papers.published import DOLA_BY_P, DOLA_RMSE, DOLA_ROBUSTNESS, shown
from streamlrd import estimate, simulate
from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.core.screening import Batch
from streamlrd.core.window import whole_sample
from streamlrd.ratio.adaptive import fit

P_VALUES = (5, 10, 15, 20)
# The paper does not give the size of its trend and season; these are Bardet and Bibi's.
AWKWARD = {
    "uniform innovations": {"innovations": "uniform"},
    "Burr, tail 2": {"innovations": "burr:2"},
    "Burr, tail 3/2": {"innovations": "burr:1.5"},
    "GARMA": {"process": "garma"},
    "trend": {"process": "fgn", "trend": -2},
    "trend and season": {"process": "fgn", "trend": -2, "period": 12},
}


def by_p_trial(rng, process, n, d):
    sample = whole_sample(simulate(n, d, process=process, seed=rng))
    diagnosis = Diagnosis(batch := Batch(sample))
    return [outcome(diagnosis.estimates(fit(batch, p=p))[0], d) for p in P_VALUES]


def table_1(arguments):
    cells = [(*group, d) for group in DOLA_BY_P for d in SIGNED_D]
    results = harness.run_cells(by_p_trial, cells, arguments, "Table 1")
    rows = []
    for (process, n), published in DOLA_BY_P.items():
        found = pooled(results, process, n)
        rows.append([n, process])
        for k, (error, accepted) in enumerate(published):
            ours = f"{rmse(found[:, k, 0]):.3f}, {found[:, k, 2].mean():.0%}"
            rows[-1].append(f"{ours} ({error:.3f}, {accepted:.0%})")
    publish(arguments, "dola-1", ["N", "Process", *(f"p = {p}" for p in P_VALUES)], rows)


def benchmark_trial(rng, n, process, d):
    series = simulate(n, d, process=process, seed=rng)
    return [outcome(estimate(series, "ir", ir_window=m), d) for m in (None, 10, 30)]


def table_2(arguments):
    groups = list(product((1000, 5000, 10_000), BENCHMARKS))
    cells = [(*group, d) for group in groups for d in SIGNED_D]
    results = harness.run_cells(benchmark_trial, cells, arguments, "Table 2")
    rows, ratios = [], []
    for n, process in groups:
        adaptive, *single = pooled(results, n, process).transpose(1, 2, 0)
        error, published = rmse(adaptive[0]), DOLA_RMSE.get((process, n))
        ratios += [error / published] if published else []
        accuracy = [f"{error:.3f} ({shown(published)})", shown(published and ratios[-1], "{:.2f}")]
        singles = [f"{rmse(found[0]):.3f}" for found in single]
        rows.append([n, process, *accuracy, percent(adaptive[1]), percent(adaptive[2]), *singles])
    header = ["N", "Process", "`ir`", "Ratio", "Covers", "Accepts", "m = 10", "m = 30"]
    note = f"`ir` RMSE over the published one: {harness.ratio_summary(ratios)}."
    publish(arguments, "dola-2", header, rows, note)


def awkward_trial(rng, name, n, d):
    series = simulate(n, d, seed=rng, **AWKWARD[name])
    return outcome(estimate(series, "ir"), 0.0 if name == "GARMA" else d)


def table_3(arguments):
    cells = [(*group, d) for group in DOLA_ROBUSTNESS for d in SIGNED_D]
    results = harness.run_cells(awkward_trial, cells, arguments, "Table 3")
    rows = []
    for (name, n), published in DOLA_ROBUSTNESS.items():
        errors, *flags = pooled(results, name, n).T
        rows.append([n, name, f"{rmse(errors):.3f} ({published:.3f})", *map(percent, flags)])
    publish(arguments, "dola-3", ["N", "Process", "RMSE", "Covers", "Accepts", "Unreliable"], rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [table_1, table_2, table_3], 200)
