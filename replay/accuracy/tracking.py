"""`memory="auto"`, its hindsight path and `segments`, on series whose d moves.

python -m replay.accuracy.tracking
"""

from itertools import product

import numpy as np

from replay import harness
from replay.families import volatile
from replay.harness import percent, pooled, publish, rmse
from replay.moving import BENCHMARK, HELD_OUT, PATHS, PROCESSES, TIMES, N, rival_errors
from streamlrd import segments, simulate, track

EARLY = {
    "AR(1) of 0.5, d = 0.2, n = 1000": (1000, 0.2, {"ar": 0.5}),
    "AR(1) of 0.5, d = 0, n = 1000": (1000, 0.0, {"ar": 0.5}),
    "fBm, d = 0.6, n = 3000": (3000, 0.6, {"process": "fgn"}),
    "X2, d = −0.4, n = 8000": (8000, -0.4, {}),
    "X2, d = 1.4, n = 8000": (8000, 1.4, {}),
}
STEADY = {
    "X1": {"process": "X1"},
    "X2": {},
    "X4": {"process": "X4"},
    "Student-t(3)": {"innovations": "t:3"},
    "SV": {"innovations": volatile()},
}


def moving_trial(rng, path, process):
    truth = PATHS[path]
    series, figures = np.asarray(PROCESSES[process](truth, rng), float), []
    for found in (track(series, 1024), track(series, "auto"), track(series, "auto", smooth=True)):
        errors = (found.d - truth)[TIMES]
        figures += [np.mean(errors**2), np.mean(abs(errors) < 1.96 * found.stderr[TIMES])]
    return figures + rival_errors(series, truth)


def moving(arguments):
    results = harness.run_cells(moving_trial, BENCHMARK + HELD_OUT, arguments, "Paths")
    for name, cells in (("tracking", BENCHMARK), ("tracking-held-out", HELD_OUT)):
        means = np.array([results[cell].mean(axis=0) for cell in cells])
        rivals = means[:, 6:].min(axis=1) ** 0.5
        errors = means[:, :6:2] ** 0.5
        covered = means[:, 1:6:2]
        rows = [
            [*cell, f"{rival:.3f}", *(f"{e:.3f}, {c:.0%}" for e, c in zip(*pair, strict=True))]
            for cell, rival, *pair in zip(cells, rivals, errors, covered, strict=True)
        ]
        note = (
            'The error of `"auto"` over the rival\'s is '
            f"{harness.ratio_summary(errors[:, 1] / rivals)}. Its band covers "
            f"{covered[:, 1].mean():.0%} on average, and {covered[:, 1].min():.0%} at worst."
        )
        header = ["Path", "Process", "Rival", "`memory=1024`", '`"auto"`', "`smooth=True`"]
        publish(arguments, name, header, rows, note)


def arrival_trial(rng, before, after):
    jump = 4096 + rng.integers(8192)
    series = simulate(jump + 8192, np.repeat([before, after], [jump, 8192]), seed=rng)
    near = [abs(track(series, memory).d[jump:] - after) < 0.1 for memory in (1024, "auto")]
    return [flags.argmax() if flags.any() else np.inf for flags in near]


def arrivals(arguments):
    results = harness.run_cells(arrival_trial, [(0.1, 0.4), (0.4, -0.1)], arguments, "Arrivals")
    rows = [
        [f"{before} to {after}", *(f"{m:.0f}" for m in np.median(found, axis=0))]
        for (before, after), found in results.items()
    ]
    publish(arguments, "tracking-arrivals", ["Jump", "`memory=1024`", '`"auto"`'], rows)


def early_trial(rng, name):
    n, d, options = EARLY[name]
    found = track(simulate(n, d, seed=rng, **options), "auto")
    return found.d[-1] - d, abs(found.d[-1] - d) < 1.96 * found.stderr[-1]


def early(arguments):
    results = harness.run_cells(early_trial, [(name,) for name in EARLY], arguments, "Ends")
    rows = [[name, f"{rmse(r[:, 0]):.3f}", percent(r[:, 1])] for (name,), r in results.items()]
    publish(arguments, "tracking-ends", ["Series", "RMSE", "Covers"], rows)


def steps_trial(rng, process):
    found = segments(PROCESSES[process](PATHS["steps"], rng))[1:]
    steps = np.arange(1, 8) * N // 8
    if len(found) != 7 or any(abs([part.start for part in found] - steps) > 1024):
        return 0, np.nan, np.nan
    starts, (low, high) = [p.start for p in found], np.transpose([p.start_interval for p in found])
    return 1, np.median(abs(starts - steps)), np.mean((low <= steps) & (steps <= high))


def steady_trial(rng, name, n):
    return [len(segments(simulate(n, rng.uniform(-0.2, 0.45), seed=rng, **STEADY[name]))) > 1]


def stretches(arguments):
    names = [name for name in STEADY if name != "X1"]
    steps = harness.run_cells(steps_trial, [(name,) for name in names], arguments, "Steps", 100)
    steady = harness.run_cells(
        steady_trial, list(product(names, (3000, N))), arguments, "Steady", 100
    )
    rows = []
    for name in names:
        exact, (off, covered) = steps[name,][:, 0], np.nanmean(steps[name,][:, 1:], axis=0)
        rows.append(
            [name, percent(exact), f"{off:.0f}", percent(covered), percent(pooled(steady, name))]
        )
    header = [
        "Process",
        "Finds the seven steps, and no more",
        "Typical error of a start",
        "Its interval covers",
        "Splits a steady series",
    ]
    publish(arguments, "segments", header, rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [moving, arrivals, early, stretches], 300)
