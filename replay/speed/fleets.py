"""Throughput and memory with many keys, in one process and on Spark.

    python -m replay.speed.fleets

The `spark` part needs the spark extra and Java.
"""

import os
import tempfile
import time
import tracemalloc
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from replay.accuracy import paging
from replay.harness import publish, run_parts
from replay.speed.timing import best_times, peak_megabytes
from streamlrd import Fleet, LocalWavelet, Monitor, from_bytes, simulate
from streamlrd.core.clock import calendar_periods
from streamlrd.core.container import pack
from streamlrd.core.incremental import BUFFER
from streamlrd.tracking.scalogram import STEP

KEYS, ROWS = 10_000, 2_000_000
SPARK_KEYS, SPARK_BATCHES = 200, 4
MANY_KEYS = """
import numpy as np
from streamlrd import Fleet, LocalWavelet
fleet, keys = Fleet(LocalWavelet(1024)), [f"host-{k}" for k in range(100_000)] * 10
for seed in range(30):
    fleet.update_many(keys, np.random.default_rng(seed).standard_normal(len(keys)))
assert fleet.table()["d"].count() == 100_000 and fleet.to_bytes()
"""


def one_machine(arguments):
    values, single = simulate(ROWS, 0.3, seed=arguments.seed), LocalWavelet(1024)
    numbers = np.random.default_rng(arguments.seed).integers(KEYS, size=ROWS)
    names = np.array([f"host-{k}" for k in range(KEYS)], dtype=object)[numbers]
    kinds = {
        "integers": numbers,
        "Python strings": names,
        "polars strings": pl.Series(names.tolist()),
    }
    rows = []
    for name, keys in kinds.items():
        rows.append([name])
        for batch in (10_000, 100_000, 1_000_000):
            fleet = Fleet(LocalWavelet(1024))

            def job(fleet=fleet, keys=keys, batch=batch):
                for start in range(0, ROWS, batch):
                    fleet.update_many(keys[start : start + batch], values[start : start + batch])

            many, one = best_times(job, lambda: single.update_many(values), rounds=4)
            rows[-1].append(f"{ROWS / many / 1e6:.1f} (1/{many / one:.0f})")
    peak = peak_megabytes(MANY_KEYS)
    note = f"Peak memory with 100,000 keys, a table and a checkpoint: {peak:.0f} MB."
    publish(
        arguments,
        "fleet-speed",
        ["Keys", "10,000 rows a batch", "100,000", "1,000,000"],
        rows,
        note,
    )


def batch_times(count, barrier):
    """With full windows, and a report for each key: a batch's time, and one stream's."""
    keys, fleet, single = np.tile(np.arange(count), 512), Fleet(Monitor(1024)), Monitor(1024)
    batches = simulate(16 * len(keys), 0.3, seed=count).reshape(count, 16, 512)
    times = []
    for batch in batches.transpose(1, 2, 0).reshape(16, -1):
        times.append([])
        for job in (
            partial(fleet.update_many, keys, batch),
            partial(single.update_many, batches.ravel()[: len(keys)]),
        ):
            barrier.wait()
            started = time.perf_counter()
            job()
            times[-1].append(time.perf_counter() - started)
    return np.mean(times[8:], axis=0)


def monitors(arguments):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with get_context("spawn").Manager() as manager, get_context("spawn").Pool(2) as pool:
        whole, one = pool.apply(batch_times, (SPARK_KEYS, manager.Barrier(1)))
        halves = pool.starmap(batch_times, [(SPARK_KEYS // 2, manager.Barrier(2))] * 2, 1)
    seconds = {
        "One `Monitor`": one,
        f"{SPARK_KEYS} keys": whole,
        "The same, shared between two processes": max(half for half, _ in halves),
    }
    rows = [
        [name, f"{512 * SPARK_KEYS / t / 1e6:.2f}", f"{one / t:.2f}"] for name, t in seconds.items()
    ]
    publish(
        arguments, "fleet-monitors", ["", "Million rows a second", "Of one stream's rate"], rows
    )


def self_tuning(arguments):
    """Scrapes of 15-second metrics, each of which adds one value to every key.

    Warming 10,000 streams would take hours. So they are copies of one, and its fits are timed
    on that one alone, in its first week and in its fourth.
    """
    week, stream = 7 * paging.A_DAY, LocalWavelet("auto")
    series = paging.rates(np.random.default_rng(arguments.seed), 1, 50, weekend=0.3)
    stream.state.hints += calendar_periods(paging.SCRAPE)
    LocalWavelet("auto").update_many(series[:1000])
    fits = []
    for part in series[: 4 * week].reshape(4, week):
        started = time.process_time()
        stream.update_many(part)
        fits.append((time.process_time() - started) / week)
    coming, tracker = iter(series[4 * week :]), stream.state
    while (tracker.guide.due - tracker.block) * STEP < 2 * BUFFER:  # No fit is near.
        stream.update_many([next(coming)])
    fleet, keys = Fleet(LocalWavelet("auto")), np.arange(KEYS)
    fleet.update_many(keys, np.zeros(KEYS))
    snapshot = fleet.snapshot()
    snapshot.state["streams"] = [stream.snapshot().state] * KEYS
    stored = pack(snapshot)
    tracemalloc.start()
    fleet = from_bytes(stored)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    started = time.process_time()
    for _ in range(BUFFER):
        fleet.update_many(keys, np.full(KEYS, next(coming)))
    scrape = (time.process_time() - started) / BUFFER
    rows = [
        [age, f"{1 / cost:,.0f}", f"{float(f'{paging.SCRAPE / cost:.2g}'):,.0f}"]
        for age, cost in (("first", fits[0] + scrape / KEYS), ("fourth", fits[3] + scrape / KEYS))
    ]
    header = ["The streams' week", "Values a second", "15-second metrics that one core holds"]
    note = f"The 10,000 streams take {size / 1e9:.1f} GB."
    publish(arguments, "fleet-auto", header, rows, note)


def stalls(arguments):
    """New self-tuning streams that start together. The times are scaled up from 200 of them."""
    count, length, rows = 200, 4400, []
    for name, period in (("Plain", None), ("With a day of 288", 288)):
        fleet, keys, spans = Fleet(LocalWavelet("auto")), np.arange(count), []
        series = [simulate(length, 0.3, period=period, seed=arguments.seed + k) for k in keys]
        LocalWavelet("auto").update_many(series[0])
        for row in np.transpose(series):
            started = time.process_time()
            fleet.update_many(keys, row)
            spans.append(time.process_time() - started)
        # Four batches of 200 streams even out about as much as one of 10,000 does.
        longest = np.convolve(spans[1:], np.ones(4) / 4).max() * KEYS / count
        rows.append([name, f"{count * length / sum(spans):,.0f}", f"{longest:.1f} s"])
    publish(arguments, "fleet-stalls", ["Streams", "Values a second", "Longest batch"], rows)


def spark(arguments):
    from replay.speed.spark_session import local_spark
    from streamlrd.spark import reports

    session, rng = local_spark(arrow_rows=10_000), np.random.default_rng(arguments.seed)
    keys = [f"host-{k}" for k in range(SPARK_KEYS)]
    batches = [
        pl.DataFrame(
            {
                "key": keys * 512,
                "sequence": np.repeat(np.arange(512) + 512 * k, SPARK_KEYS),
                "value": rng.standard_normal(512 * SPARK_KEYS),
            }
        )
        for k in range(SPARK_BATCHES)
    ]
    fleet, own = Fleet(Monitor(1024)), []
    for batch in batches:
        started = time.perf_counter()
        fleet.update_many(batch["key"], batch["value"])
        own.append(time.perf_counter() - started)
    seconds = {"One process, `Fleet(Monitor(1024))`": np.mean(own[1:])}
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in").mkdir()
        for k, batch in enumerate(batches):
            batch.write_parquet(f"{folder}/in/{k}.parquet")
            os.utime(f"{folder}/in/{k}.parquet", (1.7e9 + k, 1.7e9 + k))
        for buckets in (4, SPARK_KEYS):
            checkpoint = f"{folder}/checkpoint-{buckets}"
            reader = session.readStream.schema("key string, sequence long, value double")
            stream = reader.option("maxFilesPerTrigger", 1).parquet(f"{folder}/in")
            writer = reports(
                stream, monitor=Monitor(1024), buckets=buckets, checkpoint=checkpoint
            ).writeStream.format("noop")
            query = (
                writer.option("checkpointLocation", checkpoint).trigger(availableNow=True).start()
            )
            query.awaitTermination()
            spans = [
                progress["durationMs"]["triggerExecution"] / 1000
                for progress in query.recentProgress
            ]
            seconds[f"Spark `local[2]`, {buckets} buckets"] = np.mean(spans[1:SPARK_BATCHES])
    session.stop()
    rows = [
        [name, f"{s:.1f} s", f"{len(batches[0]) / s:,.0f}", f"{1000 * s / SPARK_KEYS:.1f} ms"]
        for name, s in seconds.items()
    ]
    publish(arguments, "fleet-spark", ["", "A batch", "Rows a second", "A key in a batch"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [one_machine, monitors, self_tuning, stalls, spark])
