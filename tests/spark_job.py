"""A streaming job on local Spark, run as a process so that a test can kill it.

python -m tests.spark_job FOLDER BUCKETS [forever]
"""

import sys

from replay.speed.spark_session import local_spark
from streamlrd import Monitor
from streamlrd.spark import reports

SETTINGS = {"memory": 128, "window": 256, "every": 128}
SCHEMA = "key string, sequence long, value double"

if __name__ == "__main__":
    folder, buckets, *forever = sys.argv[1:]
    spark = local_spark()
    rows = spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1).parquet(f"{folder}/in")
    checkpoint = f"{folder}/checkpoint"
    found = reports(rows, monitor=Monitor(**SETTINGS), buckets=int(buckets), checkpoint=checkpoint)
    writer = found.writeStream.format("parquet").option("checkpointLocation", checkpoint)
    writer = writer if forever else writer.trigger(availableNow=True)
    writer.start(f"{folder}/out").awaitTermination()
    # As the manual says to read a sink that an earlier release also wrote to.
    sink = spark.read.option("mergeSchema", "true").parquet(f"{folder}/out")
    sink.fillna({"event": "report"}).toPandas().to_parquet(f"{folder}/committed.parquet")
