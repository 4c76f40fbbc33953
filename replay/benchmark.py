"""Speed and memory, beside the peers in the same run.

    python -m replay.benchmark

Needs the packages in replay/requirements.txt, Linux, and an otherwise idle machine.
"""

import gc
import os
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

from replay.harness import publish, run_parts
from replay.timing import best_times, duration, each, peak_megabytes, python
from streamlrd import LocalWavelet, MemoryDrift, Monitor, estimate, simulate, track
from streamlrd.estimators.methods import METHODS

RUN = "from streamlrd.cli.main import run; run()"
COLD_START = """
import re, sys, time
from streamlrd import Monitor, estimate, simulate, track
from streamlrd.accumulators import pyramid, ratios, variogram
series = simulate(4096, 0.3, seed=0)
for job in (lambda: Monitor().update_many(series), lambda: (estimate(series), track(series))):
    started = time.perf_counter()
    job()
    print(time.perf_counter() - started, file=sys.stderr)
loops = pyramid._filter, variogram._squared_coefficients, ratios._sum_ratios, ratios._add_shifted
for loop in loops:
    code = "".join(loop.inspect_asm().values())
    print(len(re.findall(r"v(?:add|mul|div|fmadd\\d+)pd.*[yz]mm|\\.2d", code)), file=sys.stderr)
"""


def row(path, ours, peer_name, peer, figure, target, met):
    return [
        path,
        duration(ours),
        f"{peer_name}: {duration(peer)}",
        figure,
        target,
        "yes" if met else "**no**",
    ]


def time_row(path, ours, peer_name, peer, most):
    return row(
        path,
        ours,
        peer_name,
        peer,
        f"{ours / peer:.2f} of its time",
        f"≤ {most}",
        ours / peer <= most,
    )


def rate_row(path, ours, peer_name, peer, least):
    return row(
        path,
        ours,
        peer_name,
        peer,
        f"{peer / ours:.0f} times its rate",
        f"≥ {least}",
        peer / ours >= least,
    )


def write_csv(folder, series, timed):
    times = np.datetime64("2024-01-01", "ms") + np.arange(len(series)).astype("timedelta64[s]")
    frame = pl.DataFrame({"time": times, "value": series}).drop([] if timed else ["time"])
    path = Path(folder) / f"{len(series)}-{timed}.csv"
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S", float_precision=6)
    return path


def targets(arguments):
    import pyelw
    import pywt
    import wickra
    from river.drift import ADWIN

    series = simulate(2**20, 0.3, seed=arguments.seed)
    listed, window = series[:100_000].tolist(), series[:4096]
    running, monitor, hurst = LocalWavelet(), Monitor(), wickra.HurstExponent(4096)
    each(hurst.update, listed[:4096])()

    def update_and_get():
        update, get = running.update, running.get
        for value in listed:
            update(value)
            get()

    jobs = {
        "one": (each(running.update, listed), len(listed)),
        "adwin": (lambda: each(ADWIN().update, listed)(), len(listed)),
        "get": (update_and_get, len(listed)),
        "wickra": (each(hurst.update, listed[:2000]), 2000),
        "track": (lambda: track(series), len(series)),
        "monitor": (lambda: monitor.update_many(series[: 2**17]), 2**17),
        "estimate": (each(estimate, [window] * 20), 20),
        "lw": (each(pyelw.LW().fit, [window] * 10), 10),
        "elw": (each(pyelw.TwoStepELW(trend_order=1).fit, [window] * 2), 2),
    }
    totals = best_times(*(job for job, _ in jobs.values()), rounds=15)
    t = {name: total / jobs[name][1] for name, total in zip(jobs, totals, strict=True)}
    # On their own: after other jobs, the first of the two would load the cache for the second.
    pair = best_times(
        lambda: running.update_many(series), lambda: pywt.wavedec(series, "db2"), rounds=15
    )
    many, wavedec = (total / len(series) for total in pair)
    rows = [
        time_row("`LocalWavelet.update_many`", many, "`wavedec`", wavedec, 0.7),
        time_row("`LocalWavelet.update`", t["one"], "`ADWIN.update`", t["adwin"], 1),
        rate_row("`update` and `get`", t["get"], "wickra", t["wickra"], 40),
        rate_row("`track`", t["track"], "wickra", t["wickra"], 400),
        rate_row("`Monitor.update_many`", t["monitor"], "wickra", t["wickra"], 60),
        time_row("`estimate`, N = 4096", t["estimate"], "pyelw `LW`", t["lw"], 2),
        rate_row("`estimate`, N = 4096", t["estimate"], "`TwoStepELW`", t["elw"], 20),
    ]
    with tempfile.TemporaryDirectory() as folder:
        long = np.tile(series, 10)[:10_000_000].round(6)
        plain, timed, short = (
            write_csv(folder, long, False),
            write_csv(folder, long, True),
            write_csv(folder, window, True),
        )
        own, *replays = best_times(
            lambda: Monitor().update_many(long),
            *(
                lambda path=path: python("-m", "streamlrd", "replay", path, "--json")
                for path in (plain, timed)
            ),
            rounds=4,
        )
        rows.append(time_row("`replay`, 10 million values", replays[0], "the Monitor", own, 1.5))
        rows.append(time_row("`replay`, with ISO times", replays[1], "the Monitor", own, 1.5))
        imports, *starts = best_times(
            lambda: python("-c", "import numba, river.stats, scipy.special"),
            lambda: python("-m", "streamlrd", "--help"),
            lambda: python("-m", "streamlrd", "estimate", short, "--json"),
            rounds=4,
        )
    for path, ours, most in zip(
        ("`--help`", "A first result, warm cache"), starts, (0.3, 2.5), strict=True
    ):
        rows.append(
            row(
                path,
                ours,
                "imports",
                imports,
                f"{ours / imports:.1f} of its time",
                f"≤ {most} s",
                ours <= most,
            )
        )
    publish(arguments, "speed-targets", ["Path", "Time", "Peer", "Result", "Target", "Met"], rows)


def growth(arguments):
    series = simulate(10 * 2**19, 0.3, seed=arguments.seed)
    short = series[: 2**19]
    rows = []
    for name, usual, larger in (
        ("`LocalWavelet`", LocalWavelet, lambda: LocalWavelet(10_240)),
        ("`Monitor`", Monitor, lambda: Monitor(10_240, 40_960)),
        ("`Monitor`, `every` also × 10", Monitor, lambda: Monitor(10_240, 40_960, 5120)),
        ("`MemoryDrift`", MemoryDrift, None),
    ):
        cases = [(usual, short), (usual, series)] + [(larger, short)] * bool(larger)
        times = best_times(
            *(lambda make=make, x=x: make().update_many(x) for make, x in cases), rounds=2
        )
        costs = [duration(total / len(x)) for total, (_, x) in zip(times, cases, strict=True)]
        rows.append([name, *costs, *["-"] * (not larger)])
    publish(
        arguments,
        "speed-growth",
        ["For each value", "Defaults", "Stream × 10", "Window × 10"],
        rows,
    )

    rows = []
    for method in METHODS:
        times = best_times(
            *(lambda n=n, method=method: estimate(series[:n], method) for n in (10**5, 10**6)),
            rounds=2,
        )
        rows.append([f"`{method}`", *map(duration, times), f"{times[1] / times[0]:.1f}"])
    publish(
        arguments,
        "speed-batch",
        ["Method", "N = 100,000", "N = 1,000,000", "Ratio (N log N: 12)"],
        rows,
    )


def kilobytes_each(make, series, count=100):
    def filled():
        stream = make()
        stream.update_many(series)
        each(stream.update, series[:127].tolist())()
        return stream

    filled()
    tracemalloc.start()
    streams = [filled() for _ in range(count)]
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return f"{size / count / 1000:.1f} kB ({len(streams[0].to_bytes()) / 1000:.1f} kB stored)"


def thread_gain(make, series):
    def job(_=None):
        return make().update_many(series)

    with ThreadPoolExecutor(2) as pool:
        one, two = best_times(job, lambda: list(pool.map(job, range(2))), rounds=5)
    return f"{2 * one / two:.1f} times one thread"


def resources(arguments):
    series, monitor = simulate(2**23, 0.3, seed=arguments.seed), Monitor()
    monitor.update_many(series[:8192])
    latencies, clock = np.empty(2**21), time.perf_counter
    for i, value in enumerate(series[: len(latencies)].tolist()):
        started = clock()
        monitor.update(value)
        latencies[i] = clock() - started
    soak = (
        "from streamlrd import Monitor, simulate\n"
        "monitor, series = Monitor(), simulate(100_000, 0.3, seed=0)\n"
        "for _ in range(int(sys.argv[1])): monitor.update_many(series)"
    )
    with tempfile.TemporaryDirectory() as folder:
        files = [write_csv(folder, np.resize(series, n), True) for n in (10**6, 10**7)]
        replay_peaks = [peak_megabytes(RUN, "replay", path, "--json") for path in files]
        cold = python("-c", COLD_START, env=os.environ | {"NUMBA_CACHE_DIR": folder}).split()
    rows = [
        [
            "`Monitor.update`: median, 99.9th percentile, worst",
            ", ".join(map(duration, np.quantile(latencies, [0.5, 0.999, 1]))),
        ],
        ["State of a `LocalWavelet` (target 4 kB)", kilobytes_each(LocalWavelet, series[:8192])],
        ["State of a `Monitor` (target 200 kB)", kilobytes_each(Monitor, series[:8192])],
        ["State of a `MemoryDrift`", kilobytes_each(MemoryDrift, series[:8192])],
        [
            "Peak memory of a Monitor: 1 and 100 million values",
            ", ".join(f"{peak_megabytes(soak, n):.0f} MB" for n in (10, 1000)),
        ],
        [
            "Peak memory of `replay`: 1 and 10 million rows",
            ", ".join(f"{peak:.0f} MB" for peak in replay_peaks),
        ],
        ["Two threads, `LocalWavelet.update_many`", thread_gain(LocalWavelet, series)],
        ["Two threads, `Monitor.update_many`", thread_gain(Monitor, series[: 2**20])],
        [
            "First-run compile: `Monitor`; then `estimate` and `track`",
            "; ".join(duration(float(t)) for t in cold[:2]),
        ],
        ["Vector instructions: DWT, variogram, ratio and moving-sum loops", ", ".join(cold[2:])],
    ]
    publish(arguments, "speed-resources", ["Measure", "Result"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [targets, growth, resources])
