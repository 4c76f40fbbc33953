"""False alarms and detection delay of MemoryDrift, beside river's generic detectors.

python -m replay.accuracy.drift
"""

from itertools import product

import numpy as np

from replay import harness
from replay.families import volatile
from replay.harness import percent, pooled, publish, rmse
from streamlrd import MemoryDrift, simulate, track

PROCESSES = {
    "X1": {"process": "X1"},
    "X2": {"process": "X2"},
    "X4": {"process": "X4"},
    "Student-t(3)": {"innovations": "t:3"},
    "SV": {"innovations": volatile()},
}
DETECTORS = ["`MemoryDrift`", "ADWIN", "PageHinkley", "ADWIN on d(u)", "PageHinkley on d(u)"]
QUIET, HALF = 100_000, 4096
STEPS = {
    "variance × 3": (3**0.5, 0),
    "deviation × 3": (3, 0),
    "mean + 1σ": (1, 1),
    "mean + 10σ": (1, 10),
}


def alarm_times(series):
    """For each detector, the counts at which it alarms."""
    from river.drift import ADWIN, PageHinkley

    times = [[alarm.n for alarm in MemoryDrift().update_many(series)]]
    for values in (series, track(series, 1024).d):
        for detector in (ADWIN(), PageHinkley()):
            times.append([])
            for n, value in enumerate(values.tolist(), 1):
                if value == value:
                    detector.update(value)
                    times[-1] += [n] * detector.drift_detected
    return times


def quiet_trial(rng, name, d):
    return [len(found) for found in alarm_times(simulate(QUIET, d, seed=rng, **PROCESSES[name]))]


def false_alarms(arguments):
    cells = list(product(PROCESSES, (0.0, 0.1, 0.3, 0.4)))
    results = harness.run_cells(quiet_trial, cells, arguments, "False alarms", 25)
    rows = [
        [name, *(f"{rate:.2f}" for rate in pooled(results, name).mean(axis=0))]
        for name in PROCESSES
    ]
    publish(arguments, "drift-false", ["Process", *DETECTORS], rows)


def jump_trial(rng, name, before, after):
    start = rng.integers(128)  # So that the jump falls anywhere in a block.
    series = simulate(2 * HALF, [before, after], seed=rng, **PROCESSES[name])[start:]
    jump = HALF - start
    delays = [
        min((n - jump for n in found if n > jump), default=np.inf) for found in alarm_times(series)
    ]
    found = [alarm for alarm in MemoryDrift().update_many(series) if alarm.n > jump]
    errors = (
        [found[0].change_at - jump, found[0].d_before - before, found[0].d_after - after]
        if found
        else [np.nan] * 3
    )
    return delays + errors


def delays(arguments):
    cells = [(name, *jump) for name in PROCESSES for jump in ((0.1, 0.4), (0.4, 0.1))]
    results = harness.run_cells(jump_trial, cells, arguments, "Delays")
    rows = []
    for (name, before, after), found in results.items():
        medians = [f"{m:.0f}" if m < np.inf else "never" for m in np.median(found[:, :5], axis=0)]
        rows.append([name, f"{before} to {after}", *medians])
    dating, *levels = pooled(results)[:, 5:].T
    before, after = (rmse(errors[~np.isnan(errors)]) for errors in levels)
    note = (
        f"Over these runs `change_at` is off by a median of {np.nanmedian(abs(dating)):.0f} "
        f"observations. The RMSE of `d_before` is {before:.2f}, and of `d_after` {after:.2f}."
    )
    publish(arguments, "drift-delay", ["Process", "Jump", *DETECTORS], rows, note)


def step_trial(rng, step, name):
    series = simulate(2 * HALF, 0.2, seed=rng, **PROCESSES[name])[rng.integers(128) :]
    factor, shift = STEPS[step]
    series[-HALF:] = series[-HALF:] * factor + shift * series.std()
    return [any(n > len(series) - HALF for n in found) for found in alarm_times(series)]


def steps(arguments):
    results = harness.run_cells(
        step_trial, list(product(STEPS, PROCESSES)), arguments, "Steps", 100
    )
    rows = [[step, *map(percent, pooled(results, step).T)] for step in STEPS]
    publish(arguments, "drift-steps", ["Step", *DETECTORS], rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [false_alarms, delays, steps], 300)
