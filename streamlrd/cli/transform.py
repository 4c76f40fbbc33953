"""`streamlrd transform`."""

from dataclasses import dataclass

import polars as pl

from streamlrd.cli import common
from streamlrd.cli.common import Options
from streamlrd.cli.saving import cleaning_of
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.inputs import whole_series
from streamlrd.display.console import emit, note
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import FORMATS


@dataclass(frozen=True, kw_only=True)
class TransformOptions(Options):
    """It has none of its own."""


def run(options: TransformOptions) -> None:
    common.check_targets(options.files)
    series, values, times, notices = common.read_whole(options)
    clocked = whole_series(values, Cleaner(**cleaning_of(options.channel)))
    cleaned = clocked.at_rows(clocked.values)
    table = pl.DataFrame({"value": cleaned}, nan_to_null=True)
    if times is not None and series.time_kind:
        written = [format_time(time, series.time_kind) for time in times.tolist()]
        table.insert_column(0, pl.Series("time", written, strict=False))
    note(*notices)
    path = options.files.output
    kind = FORMATS[path.suffix.lower()] if path else "json" if options.json else "csv"
    if kind == "parquet":
        table.write_parquet(str(path))
        return
    text = table.write_ndjson() if kind == "json" else table.write_csv(null_value="NA")
    path.write_text(text) if path else emit(text)
