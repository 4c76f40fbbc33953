"""Spark on two local cores, bound to loopback, with its UI off."""

import os
import sys


def local_spark(arrow_rows=100):
    """Few rows in an Arrow batch make every group arrive in several chunks."""
    from pyspark.sql import SparkSession

    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    spark = (
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.memory", "3g")
        .config("spark.sql.shuffle.partitions", 2)
        .config("spark.sql.execution.arrow.maxRecordsPerBatch", arrow_rows)
        .getOrCreate()
    )
    spark.sparkContext.setLogLevel("ERROR")
    return spark
