"""Simulates the limit of Qu's statistic, for streamlrd/analysis/spurious.py."""

import numpy as np

from streamlrd.analysis.spurious import QUANTILES, TAIL_CHANCES

POINTS, DRAWS = 2000, 40_000

if __name__ == "__main__":
    rng, logs = np.random.default_rng(1), np.log(np.arange(1, POINTS + 1))
    unit = (logs - logs.mean()) / np.linalg.norm(logs - logs.mean())
    for trimming in QUANTILES:
        largest = []
        for _ in range(DRAWS // 1000):
            noise = rng.standard_normal((1000, POINTS))
            noise -= noise.mean(axis=1, keepdims=True) + np.outer(noise @ unit, unit)
            sums = np.cumsum(noise * unit, axis=1)[:, round(trimming * POINTS) - 1 :]
            largest += np.abs(sums).max(axis=1).tolist()
        print(trimming, np.quantile(largest, 1 - np.array(TAIL_CHANCES)).round(3).tolist())
