"""Latency, memory and threads.

python -m replay.resources
"""

import gc
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from replay.benchmark import write_csv
from replay.harness import publish, run_parts
from replay.timing import best_times, duration, each, peak_megabytes
from streamlrd import LocalWavelet, MemoryDrift, Monitor, RollingDFA, simulate

RUN = "from streamlrd.cli.main import run; run()"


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
    rows = [
        [
            "`Monitor.update`: median, 99.9th percentile, worst",
            ", ".join(map(duration, np.quantile(latencies, [0.5, 0.999, 1]))),
        ],
        ["State of a `LocalWavelet`", kilobytes_each(LocalWavelet, series[:8192])],
        ['With `memory="auto"`', kilobytes_each(partial(LocalWavelet, "auto"), series[:8192])],
        ["State of a `Monitor`", kilobytes_each(Monitor, series[:8192])],
        ["State of a `RollingDFA`", kilobytes_each(RollingDFA, series[:8192])],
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
    ]
    publish(arguments, "speed-resources", ["Measure", "Result"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [resources])
