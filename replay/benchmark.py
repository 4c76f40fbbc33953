"""Speed beside the peers in the same run, and beside a plain pass over the same array.

    python -m replay.benchmark

Needs the packages in replay/requirements.txt, Linux, and an otherwise idle machine.
"""

import os
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from replay.harness import publish, run_parts
from replay.timing import best_times, duration, each, python
from streamlrd import (
    LocalWavelet,
    MemoryDrift,
    Monitor,
    RollingDFA,
    estimate,
    interval,
    rolling,
    simulate,
    track,
)
from streamlrd.regression.methods import METHODS

IMPORTS = "import numba, river.stats, scipy.special"


def unit_costs(jobs, rounds):
    """`jobs` has, by name, a function and how many units of work it does."""
    totals = best_times(*(job for job, _ in jobs.values()), rounds=rounds)
    return {name: total / jobs[name][1] for name, total in zip(jobs, totals, strict=True)}


def compared(path, ours, peer_name, peer):
    figure = (
        f"{peer / ours:.3g} times its rate" if peer > 2 * ours else f"{ours / peer:.2f} of its time"
    )
    return [path, duration(ours), f"{peer_name}: {duration(peer)}", figure]


def feed_and_read(stream, values):
    def job():
        update, get = stream.update, stream.get
        for value in values:
            update(value)
            get()

    return job, len(values)


def bulk(call, series):
    return partial(call, series), len(series)


def streams(arguments):
    import antropy
    import pywt
    import wickra
    from river.drift import ADWIN

    series = simulate(2**20, 0.3, seed=arguments.seed)
    listed, short, ties = series[:100_000].tolist(), series[: 2**17], np.rint(series)
    hurst, windows = wickra.HurstExponent(4096), [series[k : k + 240] for k in range(500)]
    each(hurst.update, listed[:4096])()
    jobs = {
        "`update`": (each(LocalWavelet().update, listed), len(listed)),
        "`ADWIN.update`": (lambda: each(ADWIN().update, listed)(), len(listed)),
        "`update` and `get`": feed_and_read(LocalWavelet(), listed),
        "wickra": (each(hurst.update, listed[:2000]), 2000),
        "`track`": bulk(track, series),
        '`track`, `"auto"`': bulk(partial(track, memory="auto"), short),
        "`Monitor.update_many`": bulk(Monitor().update_many, short),
        '`Monitor.update_many`, `"auto"`': bulk(Monitor("auto").update_many, short),
        "`RollingDFA`, `update` and `get`": feed_and_read(RollingDFA(), listed[:10_000]),
        "antropy": (each(antropy.detrended_fluctuation, windows), len(windows)),
    }
    cost, rows = unit_costs(jobs, 15), []
    # On their own: after other jobs, the first of the two would load the cache for the second.
    for name, x in (
        ("`LocalWavelet.update_many`", series),
        ("The same, on integers with ties", ties),
    ):
        pair = best_times(
            partial(LocalWavelet().update_many, x), partial(pywt.wavedec, x, "db2"), rounds=25
        )
        rows.append(compared(name, pair[0] / len(x), "`wavedec`", pair[1] / len(x)))
    for name in jobs:
        if name not in ("`ADWIN.update`", "wickra", "antropy"):
            peer = (
                "`ADWIN.update`" if name == "`update`" else "antropy" if "DFA" in name else "wickra"
            )
            rows.append(compared(name, cost[name], peer, cost[peer]))
    publish(arguments, "speed-streams", ["For each value", "Time", "Peer", "Result"], rows)


def write_csv(folder, series, timed):
    times = np.datetime64("2024-01-01", "ms") + np.arange(len(series)).astype("timedelta64[s]")
    frame = pl.DataFrame({"time": times, "value": series}).drop([] if timed else ["time"])
    path = Path(folder) / f"{len(series)}-{timed}.csv"
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S", float_precision=6)
    return path


def batches(arguments):
    import pandas as pd
    import pyelw

    series = simulate(20 * 4096, 0.3, seed=arguments.seed)
    windows, column = series.reshape(20, -1), pd.Series(series[:1000])
    apply = partial(column.rolling(250).apply, lambda x: estimate(x).d, raw=True)
    cost = unit_costs(
        {
            "estimate": (each(estimate, windows), 20),
            "lw": (each(pyelw.LW().fit, windows), 20),
            "elw": (each(pyelw.TwoStepELW(trend_order=1).fit, windows[:2]), 2),
        },
        15,
    )
    batched, applied = best_times(partial(rolling, column, 250), apply, rounds=3)
    rows = [
        compared("`estimate`, N = 4096", cost["estimate"], "pyelw `LW`", cost["lw"]),
        compared("`estimate`, N = 4096", cost["estimate"], "`TwoStepELW`", cost["elw"]),
        compared(
            "`rolling`, 751 windows of 250", batched, "pandas `apply` with `estimate`", applied
        ),
    ]
    publish(arguments, "speed-batches", ["Call", "Time", "Peer", "Result"], rows)


def commands(arguments):
    series, fresh = simulate(2**20, 0.3, seed=arguments.seed), count()
    with tempfile.TemporaryDirectory() as folder:

        def command(*words, cold=False):
            cache = {"NUMBA_CACHE_DIR": f"{folder}/{next(fresh)}"} if cold else {}
            python("-m", "streamlrd", *words, env=os.environ | cache)

        short, long = write_csv(folder, series[:4000], True), np.resize(series, 10**7).round(6)
        starts = {
            "`--help`": partial(command, "--help"),
            "`estimate`, 4,000 values": partial(command, "estimate", short),
            "The same, on its first run": partial(command, "estimate", short, cold=True),
            "`demo`": partial(command, "demo"),
            "`demo`, on its first run": partial(command, "demo", cold=True),
        }
        imports, *times = best_times(partial(python, "-c", IMPORTS), *starts.values(), rounds=2)
        rows = [
            compared(name, t, "imports", imports) for name, t in zip(starts, times, strict=True)
        ]
        own, *replays = best_times(
            lambda: Monitor("auto").update_many(long),
            *(
                partial(command, "replay", write_csv(folder, long, t), "--json")
                for t in (False, True)
            ),
            rounds=1,
        )
    for name, ours in zip(("`replay`, 10 million values", "With ISO times"), replays, strict=True):
        rows.append(compared(name, ours, "the Monitor", own))
    publish(arguments, "speed-commands", ["Command", "Time", "Peer", "Result"], rows)


def limit(arguments):
    series = simulate(2**20, 0.3, seed=arguments.seed)
    calls = {
        "A plain pass, `x.sum()`": np.sum,
        "`LocalWavelet.update_many`": LocalWavelet().update_many,
        "`interval.wavedec`, db2": partial(interval.wavedec, wavelet="db2"),
        "`estimate`": estimate,
        "`track`": track,
        '`LocalWavelet("auto").update_many`': LocalWavelet("auto").update_many,
        "`MemoryDrift.update_many`": MemoryDrift().update_many,
        "`Monitor.update_many`": Monitor().update_many,
    }
    cost = {
        name: best_times(partial(f, series), rounds=5)[0] / len(series) for name, f in calls.items()
    }
    rows = [[name, duration(t), f"{t / min(cost.values()):.0f}"] for name, t in cost.items()]
    publish(arguments, "speed-limit", ["For each value", "Time", "Plain passes"], rows)


def growth(arguments):
    series = simulate(10 * 2**18, 0.3, seed=arguments.seed)
    short, rows = series[: 2**18], []
    for name, usual, larger in (
        ("`LocalWavelet`", LocalWavelet, partial(LocalWavelet, 10_240)),
        ("`Monitor`", Monitor, partial(Monitor, 10_240, 40_960)),
    ):
        jobs = {
            k: bulk(make().update_many, x)
            for k, (make, x) in enumerate([(usual, short), (usual, series), (larger, short)])
        }
        first, *others = unit_costs(jobs, 3).values()
        rows.append([name, duration(first), *(f"× {cost / first:.1f}" for cost in others)])
    publish(
        arguments,
        "speed-growth",
        ["For each value", "Defaults", "Stream × 10", "Window × 10"],
        rows,
    )


def methods(arguments):
    series, rows = simulate(10**6, 0.3, seed=arguments.seed), []
    for method in METHODS:
        times = best_times(
            *(partial(estimate, series[:n], method) for n in (10**5, 10**6)), rounds=3
        )
        rows.append([f"`{method}`", *map(duration, times), f"{times[1] / times[0]:.1f}"])
    header = ["Method", "N = 100,000", "N = 1,000,000", "Ratio (N log N: 12)"]
    publish(arguments, "speed-methods", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, [streams, batches, commands, limit, growth, methods])
