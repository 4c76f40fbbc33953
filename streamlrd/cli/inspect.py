"""`streamlrd inspect`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlrd.core.wording import printable
from streamlrd.display.console import emit
from streamlrd.io.reading.delimited import SEPARATORS
from streamlrd.io.reading.options import ReadOptions
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_line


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


@dataclass(frozen=True)
class InspectOptions:
    file: str
    reading: ReadOptions
    json: bool


def run(options: InspectOptions) -> None:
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
    emit("".join(f"{name:<17} {printable(text)}\n" for name, text in lines))
