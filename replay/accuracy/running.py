"""Accuracy, coverage and lag of the running estimate with a fixed memory.

python -m replay.accuracy.running
"""

import numpy as np

from replay import harness
from replay.harness import POSITIVE_D, percent, pooled, publish, rmse
from streamlrd import simulate, track

MEMORIES = (128, 256, 512, 1024, 2048, 4096, 16_384)
STEADY = {
    "X1": ("X1", POSITIVE_D),
    "X2": ("X2", POSITIVE_D),
    "X4": ("X4", POSITIVE_D),
    "X1, d = -0.4": ("X1", (-0.4,)),
    "X2, d = -0.4": ("X2", (-0.4,)),
    "X1, d = 1.3": ("X1", (1.3,)),
    "X2, d = 1": ("X2", (1.0,)),
    "X2, d = 1.3": ("X2", (1.3,)),
}


def steady_trial(rng, name, d):
    """Errors and coverage at the first estimate, at n = 256 and 1024, and at three late times."""
    path = track(simulate(10_240, d, process=STEADY[name][0], seed=rng), 1024)
    times = [np.flatnonzero(~np.isnan(path.d))[0], 255, 1023, 4095, 7167, 10_239]
    low, high = path.conf_int()
    return path.d[times] - d, (low[times] <= d) & (d <= high[times])


def steady(arguments):
    cells = [(name, d) for name, (_, values) in STEADY.items() for d in values]
    results = harness.run_cells(steady_trial, cells, arguments, "Constant d")
    rows = []
    for name in STEADY:
        errors, covered = pooled(results, name).transpose(1, 2, 0)
        rows.append(
            [name, f"{rmse(errors[3:]):.3f}", percent(covered[3:]), *map(percent, covered[:3])]
        )
    header = ["Process", "RMSE", "Covers", "at the first estimate", "at n = 256", "at n = 1024"]
    publish(arguments, "running-steady", header, rows)


def memory_trial(rng, memory, before, after):
    """The path around a step in d, at 256 points to a memory or at every point."""
    d = np.repeat([before, after], 5 * memory)
    return track(simulate(len(d), d, seed=rng), memory).d[:: max(memory // 256, 1)]


def memory_table(arguments):
    jumps = ((0.1, 0.4), (0.4, 0.1))
    cells = [(memory, *jump) for memory in MEMORIES for jump in jumps]
    results = harness.run_cells(memory_trial, cells, arguments, "Memory", 200)
    rows = []
    for memory in MEMORIES:
        errors, lags = [], []
        for before, after in jumps:
            paths = results[memory, before, after]
            middle, step = paths.shape[1] // 2, max(memory // 256, 1)
            errors.append(paths[:, middle * 3 // 4 : middle] - before)
            progress = (paths[:, middle:].mean(axis=0) - before) / (after - before)
            lags += [
                step * int(np.argmax([*progress, 1] >= np.array(share))) for share in (0.5, 0.9)
            ]
        rows.append([memory, f"{rmse(errors):.3f}", *lags])
    header = ["`memory`", "RMSE", "Rise: 50%", "Rise: 90%", "Fall: 50%", "Fall: 90%"]
    publish(arguments, "running-memory", header, rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [steady, memory_table], 300)
