"""A Monitor for each key, on Spark. Needs the `spark` extra."""

import json
from typing import Any

from streamlrd.storage.spark_state import refuse_a_change

try:
    from pyspark.errors import AnalysisException
    from pyspark.sql import DataFrame, SparkSession, functions, types
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "streamlrd.spark needs PySpark 4: install streamlrd's spark extra", name="pyspark"
    ) from error

from streamlrd.core.clock import DAY
from streamlrd.core.inputs import flag, real_number, whole_number
from streamlrd.integrations import buckets as work
from streamlrd.integrations.buckets import NO_SEQUENCE
from streamlrd.io.writing import column_type
from streamlrd.monitoring.monitor import Monitor
from streamlrd.tracking.drift import MemoryDrift

__all__ = ["reports"]

_SPARK_TYPES = {str: "string", int: "long", float: "double", bool: "boolean"}
_SCHEMA = ", ".join(f"{name} {_SPARK_TYPES[column_type(name)]}" for name in work.COLUMNS)


def reports(
    frame: DataFrame,
    *,
    key: str = "key",
    sequence: str = "sequence",
    value: str = "value",
    monitor: Monitor | None = None,
    buckets: int = 64,
    checkpoint: str | None = None,
    drift: MemoryDrift | None = None,
    late_rows: bool = False,
    expire_after: float | None = None,
) -> DataFrame:
    """Turn rows of key, sequence and value into rows of reports, for a stream or a static frame.

    Parameters
    ----------
    frame
        A Spark DataFrame, streaming or static.
    key, sequence, value
        Column names. The key is text or an integer. The sequence, an integer, a date or a
        timestamp, orders a key's rows; a row that does not advance it is counted in `n_late`.
        Where it follows a regular clock, a row that is absent counts as missing.
    monitor
        Each key gets a fresh Monitor with these settings.
    buckets
        Keys are hashed into this many groups, each of which must fit in a worker's memory.
    checkpoint
        For a stream: the `checkpointLocation` that the query will use. The bucket count and the
        settings are recorded there, and a later call with others is refused.
    drift
        Each key also gets a detector with these settings. Its alarms are rows with `event` "drift".
    late_rows
        Add a row with `event` "late", and the count so far, whenever a key has had late rows.
    expire_after
        For a stream: forget a key that has had no row for this many seconds.

    Returns
    -------
    DataFrame
        A DataFrame with a row for each report. The manual's page on Spark lists its columns.

    Examples
    --------
    >>> history = reports(spark.read.parquet("incoming"), key="host")  # doctest: +SKIP
    >>> history.where("wavelet_d > 0.3").show()  # doctest: +SKIP
    """
    monitor = Monitor() if monitor is None else monitor
    if not isinstance(monitor, Monitor):
        raise TypeError(f"monitor must be a Monitor, not {monitor!r}")
    buckets = whole_number("buckets", buckets, 1, 2**31 - 1)
    if not isinstance(drift, MemoryDrift | None):
        raise TypeError(f"drift must be a MemoryDrift, not {drift!r}")
    expiry = None if expire_after is None else real_number("expire_after", expire_after, 1e-3)
    detector, late_rows = drift.settings() if drift else None, flag("late_rows", late_rows)
    settings = json.dumps({"buckets": buckets, **monitor.settings()})
    key_type = _column_type(
        frame, "key", key, (types.StringType, types.IntegralType), "text or integers"
    )
    order_type = _column_type(
        frame,
        "sequence",
        sequence,
        (types.IntegralType, types.TimestampType, types.TimestampNTZType, types.DateType),
        "integers, dates or timestamps",
    )
    _column_type(frame, "value", value, (types.NumericType,), "numbers")
    unit = 0.0 if isinstance(order_type, types.IntegralType) else 1e-6
    unit = DAY if isinstance(order_type, types.DateType) else unit
    extras = work.Extras(detector, late_rows, expiry, not frame.isStreaming, unit)

    order, restored = _as_integers(_column(sequence), order_type)
    rows = frame.select(
        _column(key).cast("string").alias("key"),
        functions.coalesce(order, functions.lit(NO_SEQUENCE)).alias("sequence"),
        _column(value).cast("double").alias("value"),
    )
    groups = rows.withColumn("bucket", functions.pmod(functions.xxhash64("key"), buckets)).groupBy(
        "bucket"
    )
    if frame.isStreaming:
        if not checkpoint:
            raise ValueError("a stream needs checkpoint=, the checkpointLocation of its query")
        _record_settings(frame.sparkSession, f"{str(checkpoint).rstrip('/')}/streamlrd", settings)
        found = groups.applyInPandasWithState(
            lambda _, chunks, group: work.process_with_state(settings, chunks, group, extras),
            _SCHEMA,
            work.STATE_SCHEMA,
            "append",
            "NoTimeout",
        )
    else:
        found = groups.applyInPandas(
            lambda bucket: work.process(bucket, {}, settings, extras), _SCHEMA
        )
    return found.withColumns({"key": _column("key").cast(key_type), "sequence": restored})


def _as_integers(column: Any, kind: Any) -> tuple[Any, Any]:
    """The sequence as integers, and the way back from the output's. No time zone enters either."""
    integers = _column("sequence")
    if isinstance(kind, types.TimestampType):
        return functions.unix_micros(column), functions.timestamp_micros(integers)
    if isinstance(kind, types.DateType):
        days = functions.unix_date(column).cast("long")
        return days, functions.date_from_unix_date(integers.cast("int"))
    if isinstance(kind, types.TimestampNTZType):
        epoch = functions.lit("1970-01-01 00:00:00").cast("timestamp_ntz")
        seconds = (integers.cast("decimal(24,6)") / 1_000_000).cast("decimal(18,6)")
        since = ((column - epoch).cast("decimal(20,6)") * 1_000_000).cast("long")
        return since, epoch + functions.make_dt_interval(secs=seconds)
    return column.cast("long"), integers


def _column(name: str) -> Any:
    return functions.col("`" + name.replace("`", "``") + "`")


def _column_type(
    frame: DataFrame, role: str, name: str, allowed: tuple[type, ...], wording: str
) -> Any:
    if name not in frame.columns:
        raise ValueError(f"the {role} column {name!r} is required; the frame has {frame.columns}")
    found = frame.schema[name].dataType
    if not isinstance(found, allowed):
        raise TypeError(
            f"the {role} column {name!r} must hold {wording}, not {found.simpleString()}"
        )
    return found


def _record_settings(spark: SparkSession, path: str, settings: str) -> None:
    """With another bucket count, keys would silently start afresh in buckets that have no state."""
    try:
        saved = spark.read.text(path).collect()
    except AnalysisException as error:
        if error.getCondition() != "PATH_NOT_FOUND":
            raise
        saved = []
    if saved:
        refuse_a_change(saved[0][0], settings)
    else:
        row = spark.range(1, numPartitions=1).select(functions.lit(settings))
        row.write.mode("overwrite").text(path)
