"""The Gaussian tables of Bibi's thesis (2011), and what the edge coefficients gain.

python -m replay.papers.thesis
"""

from itertools import product

import numpy as np
import pywt

from replay import harness
from replay.harness import outcome, percent, pooled, publish, rmse
from replay.papers.published import THESIS_OTHERS, THESIS_RMSE, shown
from streamlrd import estimate, interval, simulate
from streamlrd.wavelet.dyadic import fit_details

D_VALUES = (0.05, 0.15, 0.25, 0.35, 0.45)
# The thesis writes its AR polynomial as 1 + phi B. Its local Whittle row fits no other sign.
PROCESSES = {
    "fGn": {"process": "fgn"},
    "ARFIMA(0,d,0)": {},
    "ARFIMA(1,d,0)": {"ar": -0.95},
    "ARFIMA(1,d,1)": {"ar": 0.3, "ma": 0.7},
}
METHODS = ("arfima", "gph", "fexp", "local_whittle", "abry_veitch", "wavelet_ols", "auto")
OTHERS = {"ARFIMA, d = -0.25": ("arfima", -0.25, -0.25), "GARMA": ("garma", 0.25, 0.0)}


def comparison_trial(rng, process, n, d):
    series = simulate(n, d, seed=rng, **PROCESSES[process])
    widths = {"local_whittle": n // 30}
    return [outcome(estimate(series, name, bandwidth=widths.get(name)), d) for name in METHODS]


def comparison(arguments):
    cells = [(*group, d) for group in THESIS_RMSE for d in D_VALUES]
    results = harness.run_cells(comparison_trial, cells, arguments, "Comparison")
    rows = []
    for (process, n), published in THESIS_RMSE.items():
        found = pooled(results, process, n)
        ours = [f"{rmse(found[:, k, 0]):.3f}" for k in range(len(METHODS))]
        pairs = [f"{a} ({shown(b)})" for a, b in zip(ours, published, strict=False)]
        rows.append([n, process, *pairs, ours[-1]])
    rows.append(["all", "interval covers", *map(percent, pooled(results)[..., 1].T)])
    publish(arguments, "thesis", ["N", "Process", *(f"`{name}`" for name in METHODS)], rows)


def other_trial(rng, name, n):
    process, d, truth = OTHERS[name]
    return estimate(simulate(n, d, process=process, seed=rng), "wavelet_ols").d - truth


def others(arguments):
    lengths = (1000, 10_000, 100_000)
    results = harness.run_cells(other_trial, list(product(OTHERS, lengths)), arguments, "", 100)
    rows = [
        [name, *(f"{rmse(results[name, n]):.3f} ({b})" for n, b in zip(lengths, row, strict=True))]
        for name, row in THESIS_OTHERS.items()
    ]
    publish(arguments, "thesis-others", ["Process", *(f"N = {n:,}" for n in lengths)], rows)


def interior_details(series, wavelet, levels):
    """The coefficients that need no value from beyond the ends, finest first."""
    bank, details = pywt.Wavelet(wavelet), []
    for _ in range(levels):
        details.append(np.convolve(series, bank.dec_hi, "valid")[::2])
        series = np.convolve(series, bank.dec_lo, "valid")[::2]
        if len(series) < bank.dec_len:
            break
    return details


def edge_trial(rng, wavelet, n, d):
    series, levels = simulate(n, d, seed=rng), n.bit_length() - 3
    both = (
        interior_details(series, wavelet, levels),
        interval.wavedec(series, wavelet, levels)[:0:-1],
    )
    return [fit_details(details, wavelet).d - d for details in both]


def edges(arguments):
    wavelets, lengths = ("db2", "db4"), (128, 512, 2048, 8192)
    cells = list(product(wavelets, lengths, D_VALUES))
    results = harness.run_cells(edge_trial, cells, arguments, "Edges", 400)
    rows = [[wavelet] for wavelet in wavelets]
    for row, n in product(rows, lengths):
        inside, whole = map(rmse, pooled(results, row[0], n).T)
        row.append(f"{inside:.3f} to {whole:.3f} ({whole / inside - 1:+.0%})")
    publish(arguments, "edges", ["Wavelet", *(f"N = {n}" for n in lengths)], rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [comparison, others, edges], 20)
