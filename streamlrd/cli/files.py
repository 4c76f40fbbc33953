"""`streamlrd inspect` and `transform`: a file as it is read."""

from typing import Any

import numpy as np
import polars as pl

from streamlrd.cli import common
from streamlrd.cli.common import Options
from streamlrd.cli.saving import cleaning_of
from streamlrd.core.cleaning import Cleaner, whole_series
from streamlrd.core.wording import printable
from streamlrd.display.console import aligned, emit, note
from streamlrd.io.reading.delimited import SEPARATORS
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import FORMATS, json_line


def describe(series: SeriesFile) -> dict[str, Any]:
    valid = missing = 0
    total = 0.0
    values: list[float] = []
    times: list[float] = []
    for batch in series.batches():
        present = batch.values[~np.isnan(batch.values)]
        valid, missing = valid + len(present), missing + len(batch.values) - len(present)
        total += float(present.sum())
        values += [*present[:1].tolist(), *present[-1:].tolist()]
        if batch.times is not None:
            known = batch.times[~np.isnan(batch.times)]
            times += [*known[:1].tolist(), *known[-1:].tolist()]
    source, kind = series.source, series.time_kind or "number"
    separators = {character: name for name, character in reversed(SEPARATORS.items())}
    return {
        "column": series.column,
        "time_column": series.time_column,
        "n_valid": valid,
        "n_missing": missing,
        "first_value": values[0] if values else None,
        "last_value": values[-1] if values else None,
        "sum": total,
        "first_time": format_time(times[0], kind) if times else None,
        "last_time": format_time(times[-1], kind) if times else None,
        "format": source.format,
        "encoding": source.encoding,
        "separator": separators.get(source.separator or "", source.separator)
        if source.format == "delimited text"
        else None,
        "decimal": series.rows.decimal,
        "lines_above_data": source.skipped_lines,
        "columns": [source.table.label(i) for i in range(len(source.table.names))],
        "notices": series.notices(),
    }


def run_inspect(options: Options) -> None:
    with SeriesFile(options.file, options.reading) as series:
        found = describe(series)
    if options.json:
        emit(json_line(found))
        return
    notices, columns = found.pop("notices"), found.pop("columns")
    found["columns"] = ", ".join(columns[:30]) + ", …" * (len(columns) > 30)
    lines = [
        (name.replace("_", " "), "-" if value is None else str(value))
        for name, value in found.items()
    ]
    lines += [("notice", text) for text in notices]
    emit(aligned([(name, printable(text)) for name, text in lines]))


def run_transform(options: Options) -> None:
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
