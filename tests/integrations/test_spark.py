"""On real Spark. The work on a bucket is also tested without it, in test_buckets.py."""

import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from streamlrd import MemoryDrift, Monitor, simulate
from tests.helpers import ROOT, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
KEYS, LENGTH, FILES = [f"host-{k}" for k in range(40)], 900, 6
SETTINGS = {"memory": 128, "window": 256, "every": 128}


@pytest.fixture(scope="module")
def rows():
    frames = [
        pd.DataFrame(
            {"key": key, "sequence": np.arange(LENGTH), "value": simulate(LENGTH, 0.3, seed=k)}
        )
        for k, key in enumerate(KEYS)
    ]
    return pd.concat(frames).sample(frac=1, random_state=0)


def assert_equals_one_process(found, rows):
    assert set(found["key"]) == set(KEYS)
    for key, own in found.sort_values("n").groupby("key"):
        values = rows[rows["key"] == key].sort_values("sequence")["value"]
        expected = Monitor(**SETTINGS).update_many(values)
        assert own["n"].tolist() == [report.n for report in expected]
        for name in ("local", "wavelet", "ir"):
            assert own[f"{name}_d"].tolist() == [getattr(report, name).d for report in expected]


def test_backfill_equals_one_process_and_checks_its_columns(rows):
    from pyspark.sql import functions

    from replay.speed.spark_session import local_spark
    from streamlrd.spark import reports

    spark = local_spark()
    try:
        frame = spark.createDataFrame(pd.concat([rows, rows[rows["sequence"] == 5]]))
        found = reports(frame, monitor=Monitor(**SETTINGS), buckets=4).toPandas()
        assert_equals_one_process(found, rows)
        assert set(found["n_late"]) == {1}

        timed = frame.withColumn("at", functions.timestamp_seconds("sequence"))
        found = reports(timed, sequence="at", monitor=Monitor(**SETTINGS))
        assert found.select(functions.min(functions.unix_seconds("sequence"))).first()[0] == 127
        spark.conf.set("spark.sql.session.timeZone", "America/New_York")
        for start, unit in (
            ("timestamp_ntz'2024-03-10 01:00:00'", "make_dt_interval(0, 0, sequence)"),
            ("date'2024-03-10'", "int(sequence)"),
        ):
            timed = frame.withColumn("at", functions.expr(f"{start} + {unit}"))
            found = reports(
                timed,
                sequence="at",
                monitor=Monitor(**SETTINGS),
                drift=MemoryDrift(),
                late_rows=True,
            )
            expected = (
                timed.where("sequence = 127").select(functions.col("at").cast("string")).first()
            )
            assert found.select(functions.min("sequence").cast("string")).first()[0] == expected[0]
            assert found.where("event = 'late'").count() == len(KEYS)
        with pytest.raises(ValueError, match="sequence column 'sequence' is required"):
            reports(frame.drop("sequence"))
        with pytest.raises(TypeError, match="must hold numbers"):
            reports(frame, value="key")
    finally:
        spark.stop()


def deliver_part(rows, folder, part):
    own = rows[rows["sequence"] // (LENGTH // FILES) == part]
    late = rows[rows["sequence"] == 0] if part == 3 else rows[:0]
    pd.concat([own, late]).to_parquet(folder / "in" / f"{part}.parquet", index=False)
    os.utime(folder / "in" / f"{part}.parquet", (1.7e9 + part, 1.7e9 + part))


def job_in(folder, *arguments):
    return [sys.executable, "-m", "tests.spark_job", str(folder), *arguments]


def test_a_job_of_the_first_release_resumes_and_its_sink_reads_as_one(rows, tmp_path):
    archive = subprocess.run(["git", "archive", "4d19930"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the released commit is not in this checkout")
    for folder in (old := tmp_path / "old", tmp_path / "in"):
        folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=old, check=True)
    for code, parts in ((old, [0, 1]), (ROOT, [2])):
        for part in parts:
            deliver_part(rows, tmp_path, part)
        environment = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run(job_in(tmp_path, "4"), cwd=code, env=environment, check=True, timeout=900)
        found = pd.read_parquet(tmp_path / "committed.parquet")
        assert ("event" in found) == (code == ROOT)
    assert found.groupby("event")["n"].value_counts()["report"].to_dict() == dict.fromkeys(
        (128, 256, 384), len(KEYS)
    )
    values = rows[rows["key"] == KEYS[0]].sort_values("sequence")["value"][:384]
    (last,) = found[(found["key"] == KEYS[0]) & (found["n"] == 384)]["ir_d"]
    assert last == pytest.approx(Monitor(**SETTINGS).update_many(values)[-1].ir.d)


def test_a_killed_driver_resumes_and_a_new_bucket_count_is_refused(rows, tmp_path):
    (tmp_path / "in").mkdir()

    deliver, job = partial(deliver_part, rows, tmp_path), partial(job_in, tmp_path)
    for part in range(4):
        deliver(part)
    driver = subprocess.Popen(job("4", "forever"), cwd=ROOT, start_new_session=True)
    try:
        # Batch 2 has been planned, so the kill lands while it runs.
        wait_until(
            lambda: (tmp_path / "checkpoint/offsets/2").exists() or driver.poll() is not None, 600
        )
        assert driver.poll() is None
    finally:
        os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()
    for part in range(4, FILES):
        deliver(part)

    refused = subprocess.run(job("8"), cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert refused.returncode and "buckets was 4, and is now 8" in refused.stderr
    subprocess.run(job("4"), cwd=ROOT, check=True, timeout=900)
    found = pd.read_parquet(tmp_path / "committed.parquet")
    assert_equals_one_process(found, rows)
    assert set(found[found["n"] > 512]["n_late"]) == {1}
