"""Throughput and memory with many keys, in one process and on Spark.

    python -m replay.fleets

The `spark` part needs the spark extra and Java.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from replay.harness import publish, run_parts
from replay.timing import best_times, peak_megabytes
from streamlrd import Fleet, LocalWavelet, Monitor, simulate

KEYS, ROWS = 10_000, 2_000_000
SPARK_KEYS, SPARK_BATCHES = 2000, 4
MANY_KEYS = """
import numpy as np
from streamlrd import Fleet
fleet, keys = Fleet(), [f"host-{k}" for k in range(100_000)] * 10
for seed in range(30):
    fleet.update_many(keys, np.random.default_rng(seed).standard_normal(len(keys)))
assert fleet.table()["d"].count() == 100_000 and fleet.to_bytes()
"""


def one_machine(arguments):
    values, single = simulate(ROWS, 0.3, seed=arguments.seed), LocalWavelet()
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
            fleet = Fleet()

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


def monitors(arguments):
    """Full windows, and one report for each key in each batch."""
    values, single = simulate(512 * SPARK_KEYS, 0.3, seed=arguments.seed), Monitor()
    keys, fleet = np.tile(np.arange(SPARK_KEYS), 512), Fleet(Monitor())
    rng = np.random.default_rng(arguments.seed)
    batches = iter(rng.standard_normal((20, len(keys))))
    for _ in range(8):
        fleet.update_many(keys, next(batches))

    def job(cores):
        os.sched_setaffinity(0, cores)
        fleet.update_many(keys, next(batches))

    every = sorted(os.sched_getaffinity(0))
    one, *many = best_times(
        lambda: single.update_many(values), lambda: job(every[:1]), lambda: job(every[:2]), rounds=5
    )
    os.sched_setaffinity(0, every)
    rows = [
        [name, f"{len(keys) / t / 1e6:.2f}", f"{one / t:.2f}"]
        for name, t in zip(
            ("One `Monitor`", "2,000 keys, one core", "Two cores"), (one, *many), strict=True
        )
    ]
    publish(
        arguments, "fleet-monitors", ["", "Million rows a second", "Of one stream's rate"], rows
    )


def spark(arguments):
    from replay.spark_session import local_spark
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
    fleet, own = Fleet(Monitor()), []
    for batch in batches:
        started = time.perf_counter()
        fleet.update_many(batch["key"], batch["value"])
        own.append(time.perf_counter() - started)
    seconds = {"One process, `Fleet(Monitor())`": np.mean(own[1:])}
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in").mkdir()
        for k, batch in enumerate(batches):
            batch.write_parquet(f"{folder}/in/{k}.parquet")
            os.utime(f"{folder}/in/{k}.parquet", (1.7e9 + k, 1.7e9 + k))
        for buckets in (16, 2000):
            checkpoint = f"{folder}/checkpoint-{buckets}"
            reader = session.readStream.schema("key string, sequence long, value double")
            stream = reader.option("maxFilesPerTrigger", 1).parquet(f"{folder}/in")
            writer = reports(stream, buckets=buckets, checkpoint=checkpoint).writeStream.format(
                "noop"
            )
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
    run_parts(__doc__, [one_machine, monitors, spark])
