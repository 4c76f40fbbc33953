"""Latency, memory and threads.

python -m replay.speed.resources
"""

import gc
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from replay.harness import publish, run_parts
from replay.speed.benchmark import daily, write_csv
from replay.speed.timing import best_times, duration, peak_megabytes
from streamlrd import LocalWavelet, MemoryDrift, Monitor, RollingDFA, from_bytes, simulate

RUN = "from streamlrd.cli.main import run; run()"


def kilobytes_each(stream, series, count=50):
    """In memory, for copies of a stream that has been fed; and stored."""
    stream.update_many(series)
    stored = stream.to_bytes()
    tracemalloc.start()
    copies = [from_bytes(stored) for _ in range(count)]
    gc.collect()
    size = tracemalloc.get_traced_memory()[0] / len(copies)
    tracemalloc.stop()
    return f"{size / 1000:.0f} kB ({len(stored) / 1000:.0f} kB stored)"


def latencies_of(monitor, series):
    """The median, the 99.9th percentile and the worst, once the first half has warmed it."""
    monitor.update_many(series[: len(series) // 2])
    spans, clock = [], time.perf_counter
    for value in series[len(series) // 2 :].tolist():
        started = clock()
        monitor.update(value)
        spans.append(clock() - started)
    return ", ".join(map(duration, np.quantile(spans, [0.5, 0.999, 1])))


def thread_gain(make, series):
    def job(_=None):
        return make().update_many(series)

    with ThreadPoolExecutor(2) as pool:
        one, two = best_times(
            job, lambda: list(pool.map(job, range(2))), rounds=3, clock=time.perf_counter
        )
    return f"{2 * one / two:.1f} times one thread"


def resources(arguments):
    series, metric = simulate(2**23, 0.3, seed=arguments.seed), daily(2**19, arguments.seed)
    large = "from streamlrd import estimate; import numpy; estimate(numpy.load(sys.argv[1]))"
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/large.npy", series[: 5 * 10**6])
        estimate_peak = peak_megabytes(large, f"{folder}/large.npy")
        files = [write_csv(folder, series[:n], True) for n in (5 * 10**5, 5 * 10**6)]
        replay_peaks = [peak_megabytes(RUN, "replay", path, "--json") for path in files]
    early, percentiles = series[:8192], ": median, 99.9th percentile, slowest"
    rows = [
        ["`Monitor(1024).update`" + percentiles, latencies_of(Monitor(1024), series[: 2**19])],
        ['With `"auto"`, a cycle and gaps', latencies_of(Monitor("auto"), metric)],
        ["State of a `LocalWavelet(1024)`", kilobytes_each(LocalWavelet(1024), early)],
        ['With `"auto"`', kilobytes_each(LocalWavelet("auto"), early)],
        ['With `"auto"` and a cycle', kilobytes_each(LocalWavelet("auto"), metric[:20_000])],
        ["State of a `Monitor(1024)`", kilobytes_each(Monitor(1024), early)],
        ["State of a `RollingDFA`", kilobytes_each(RollingDFA(), early)],
        ["State of a `MemoryDrift`", kilobytes_each(MemoryDrift(), early)],
        ["Peak memory of `estimate` on 5 million values", f"{estimate_peak:.0f} MB"],
        [
            "Peak memory of `replay` on 0.5 and on 5 million rows",
            ", ".join(f"{peak:.0f} MB" for peak in replay_peaks),
        ],
        [
            "Two threads, `LocalWavelet(1024).update_many`",
            thread_gain(lambda: LocalWavelet(1024), series),
        ],
        [
            "Two threads, `Monitor(1024).update_many`",
            thread_gain(lambda: Monitor(1024), series[: 2**20]),
        ],
    ]
    publish(arguments, "speed-resources", ["Measure", "Result"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [resources])
