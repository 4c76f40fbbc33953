"""Regenerate streamlrd/ratio/ir_gamma.csv, the covariance of increment ratios.

    python -m replay.tuning.ir_table

Gamma_p(d) of Bardet and Dola (2012, eq. 2.5) has no closed form, so it is the sample covariance
over simulated series. A sample covariance is positive definite, and so is any blend of two.
The sum over integer lags differs from the paper's integral, so two base windows are tabulated.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from rich.progress import track
from scipy.fft import irfft, rfft
from scipy.special import zeta

from streamlrd.core.window import whole_sample
from streamlrd.ratio.adaptive import MULTIPLES, TABLE_WINDOWS
from streamlrd.ratio.ratios import RollingRatios
from streamlrd.wavelet.reference import D_GRID

TABLE = Path(__file__).parents[2] / "streamlrd" / "ratio" / "ir_gamma.csv"
SEED, SERIES, SERIES_PER_DRAW, LENGTH_IN_WINDOWS = 2012, 12_000, 4, 768


@cache
def step_gain(d, length):
    cycles = np.arange(1, length + 1) / (2 * length)
    power = 2 * d + 2
    steps_spectrum = np.sin(np.pi * cycles) ** 4 * (zeta(power, cycles) + zeta(power, 1 - cycles))
    return np.sqrt(np.concatenate([[0.0], steps_spectrum]))


def self_similar_noise(d, length, rng):
    """Block means of a self-similar process: fGn below d = 1/2, and its extension above."""
    steps = irfft(step_gain(d, length) * rfft(rng.standard_normal(2 * length)))
    return np.cumsum(steps[:length])


def table_row(cell):
    base, node = cell
    rng = np.random.default_rng([SEED, base, node])
    d = min(max(D_GRID[node], -0.49), 1.49)
    windows, length = base * np.arange(1, MULTIPLES + 1), base * LENGTH_IN_WINDOWS
    ratios = [
        RollingRatios(windows, length, length).at(whole_sample(series))[0, 0]
        for _ in range(SERIES // SERIES_PER_DRAW)
        for series in self_similar_noise(d, SERIES_PER_DRAW * length, rng).reshape(-1, length)
    ]
    root_terms = np.sqrt(length - 3 * windows + 1)
    gamma = np.cov(np.array(ratios).T) * np.outer(root_terms, root_terms) / base
    return gamma[np.triu_indices(MULTIPLES)]


def main():
    cells = [(base, node) for base in TABLE_WINDOWS for node in range(len(D_GRID))]
    with ProcessPoolExecutor() as pool:
        rows = list(track(pool.map(table_row, cells), "Simulating", total=len(cells)))
    header = (
        f"Upper triangle of Gamma_{MULTIPLES}(d): a row for each d from -0.5 to 1.5 by 0.1,\n"
        f"for base window {TABLE_WINDOWS[0]} and then {TABLE_WINDOWS[1]}. "
        "Made by replay/tuning/ir_table.py."
    )
    np.savetxt(TABLE, rows, fmt="%.4g", delimiter=",", header=header)


if __name__ == "__main__":
    main()
