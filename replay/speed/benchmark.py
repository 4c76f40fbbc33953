"""Speed beside the peers in the same run, in processor time on one core.

    OPENBLAS_NUM_THREADS=1 python -m replay.speed.benchmark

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
from replay.speed.timing import best_times, duration, each, python
from streamlrd import LocalWavelet, Monitor, RollingDFA, estimate, simulate, track
from streamlrd.cli.demo import request_rate

IMPORTS = "import numpy, scipy.fft, polars"
ON_A_FILE = [
    "inspect",
    "transform",
    "estimate",
    "scaling",
    "multifractal",
    "trend",
    "segments",
    "replay",
]


def time_of_children():
    return os.times().children_user + os.times().children_system


def unit_costs(jobs, rounds):
    """`jobs` has, by name, a function and how many units of work it does."""
    totals = best_times(*(job for job, _ in jobs.values()), rounds=rounds)
    return {name: total / jobs[name][1] for name, total in zip(jobs, totals, strict=True)}


def compared(path, ours, peer_name, peer):
    ratio = max(peer / ours, ours / peer)
    figure = f"{ratio:.{0 if ratio >= 10 else 1}f} times {'faster' if peer > ours else 'slower'}"
    figure = "as fast" if round(ratio, 1) == 1 else figure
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


def daily(n, seed):
    """A value every five minutes, with a day, a week and gaps."""
    return request_rate(np.full(n, 0.3), seed)


def streams(arguments):
    import antropy
    import pywt
    import wickra
    from river.drift import ADWIN

    series = simulate(2**20, 0.3, seed=arguments.seed)
    listed, ties = series[:100_000].tolist(), np.rint(series)
    hurst, windows = wickra.HurstExponent(4096), [series[k : k + 240] for k in range(500)]
    each(hurst.update, listed[:4096])()

    def monitored(memory, x):
        return bulk(lambda x: Monitor(memory).update_many(x), x)

    jobs = {
        "`update`": (each(LocalWavelet(1024).update, listed), len(listed)),
        "`ADWIN.update`": (lambda: each(ADWIN().update, listed)(), len(listed)),
        "`update` and `get`": feed_and_read(LocalWavelet(1024), listed),
        "wickra": (each(hurst.update, listed[:2000]), 2000),
        "`track`, fixed memory": bulk(lambda x: track(x, 1024), series),
        "`Monitor(1024).update_many`": monitored(1024, series),
        "`LocalWavelet()`, `update` and `get`": feed_and_read(LocalWavelet(), listed),
        "`track`": bulk(track, series),
        "The same, with `adjust=False`": bulk(partial(track, adjust=False), series),
        "The same, with `scales`": bulk(partial(track, scales=(4, 64)), series),
        "`Monitor().update_many`": monitored("auto", series),
        "The same, with a cycle and gaps": monitored("auto", daily(2**20, arguments.seed)),
        "`RollingDFA`, `update` and `get`": feed_and_read(RollingDFA(), listed[:10_000]),
        "antropy": (each(antropy.detrended_fluctuation, windows), len(windows)),
    }
    cost, rows = unit_costs(jobs, 3), []
    # On their own: after other jobs, the first of the two would load the cache for the second.
    for name, x in (
        ("`LocalWavelet(1024).update_many`", series),
        ("The same, on integers with ties", ties),
    ):
        pair = best_times(
            partial(LocalWavelet(1024).update_many, x), partial(pywt.wavedec, x, "db2"), rounds=25
        )
        rows.append(compared(name, pair[0] / len(x), "`wavedec`", pair[1] / len(x)))
    for name in jobs:
        if name not in ("`ADWIN.update`", "wickra", "antropy"):
            peer = (
                "`ADWIN.update`" if name == "`update`" else "antropy" if "DFA" in name else "wickra"
            )
            rows.append(compared(name, cost[name], peer, cost[peer]))
    publish(arguments, "speed-streams", ["For each value", "Time", "Peer", "Ours is"], rows)


def write_csv(folder, series, timed):
    times = np.datetime64("2024-01-01", "ms") + np.arange(len(series)).astype("timedelta64[s]")
    frame = pl.DataFrame({"time": times, "value": series}).drop([] if timed else ["time"])
    path = Path(folder) / f"{len(series)}-{timed}.csv"
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S", float_precision=6)
    return path


def commands(arguments):
    series, fresh = simulate(4000, 0.3, seed=arguments.seed), count()
    with tempfile.TemporaryDirectory() as folder:

        def command(*words, cold=False, **more):
            cache = {"NUMBA_CACHE_DIR": f"{folder}/{next(fresh)}"} if cold else {}
            python("-m", "streamlrd", *words, env=os.environ | cache, **more)

        short = write_csv(folder, series, True)
        other = write_csv(folder, series[1:][::-1], True)
        starts = {
            "`--help`": partial(command, "--help"),
            "`simulate`": partial(command, "simulate"),
            **{f"`{name}`": partial(command, name, short) for name in ON_A_FILE},
            "`forecast`": partial(command, "forecast", short, "--horizon", 24),
            "`compare`": partial(command, "compare", short, other),
            "`correlate`": partial(command, "correlate", short, other),
            "`watch`": partial(command, "watch", input=short.read_text()),
            "`demo`": partial(command, "demo"),
        }
        imports, *times = best_times(
            partial(python, "-c", IMPORTS), *starts.values(), rounds=2, clock=time_of_children
        )
        began = time_of_children()
        command("demo", cold=True)
        costs = dict(zip(starts, times, strict=True))
        costs["`demo`, on its first run"] = time_of_children() - began
    rows = [[name, duration(cost), f"{cost / imports:.1f}"] for name, cost in costs.items()]
    publish(arguments, "speed-commands", ["Command", "Time", "Over the imports"], rows)


def growth(arguments):
    sizes, rows = (10**4, 10**5, 10**6), []
    clean, metric = simulate(sizes[-1], 0.3, seed=arguments.seed), daily(sizes[-1], arguments.seed)
    for name, call, x in (
        ("`LocalWavelet(1024)`", lambda x: LocalWavelet(1024).update_many(x), clean),
        ("`Monitor(1024)`", lambda x: Monitor(1024).update_many(x), clean),
        ("`LocalWavelet()`", lambda x: LocalWavelet("auto").update_many(x), clean),
        ("The same, with a cycle and gaps", lambda x: LocalWavelet("auto").update_many(x), metric),
        ("`estimate`", estimate, clean),
        ("The same, with a cycle and gaps", estimate, metric),
    ):
        times = best_times(*(partial(call, x[:n]) for n in sizes), rounds=1)
        rows.append([name, *(duration(t / n) for t, n in zip(times, sizes, strict=True))])
    header = ["For each value, over", *(f"{n:,} values" for n in sizes)]
    publish(arguments, "speed-growth", header, rows)


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # Or `track` would use threads.
    run_parts(__doc__, [streams, commands, growth])
