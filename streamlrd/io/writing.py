"""Events as JSON, and as rows of CSV, JSON Lines or Parquet files."""

import csv
import io
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from streamlrd.core.wording import printable
from streamlrd.io.reading.times import format_time
from streamlrd.monitoring.rows import Event
from streamlrd.monitoring.settings import ESTIMATE_NAMES

_FIGURES = ("d", "stderr", "low", "high", "statistic", "dof", "p_value", "warnings")
_FLAGS = "reliable", "verdict"
ESTIMATE_COLUMNS = [
    *_FLAGS,
    *(f"{name}_{figure}" for name in ESTIMATE_NAMES for figure in (*_FIGURES, *_FLAGS)),
    *("dfa_hurst", "reason", "scales"),  # The scales are the slope's, in a report or an alarm.
]


def flattened(plain: dict[str, Any]) -> dict[str, Any]:
    """From `Report.to_dict()`. The columns of an absent estimate are left out."""
    row = {name: value for name, value in plain.items() if name not in ESTIMATE_NAMES}
    for name in ESTIMATE_NAMES:
        if found := plain.get(name):
            low, high = found["conf_int"]
            found = found | {"low": low, "high": high, "warnings": " ".join(found["warnings"])}
            row |= {
                f"{name}_{figure}": found[figure]
                for figure in (*_FIGURES, "reliable", "verdict", "hurst")
            }
    span = plain["slope"]["span"] if plain.get("slope") else plain.get("scales")
    return row | {"scales": span and "{:g} to {:g}".format(*span)}


def column_type(column: str) -> type:
    if column in ("event", "key", "reason", "direction", "kind", "scales") or column.endswith(
        ("warnings", "verdict")
    ):
        return str
    if column.endswith("reliable"):
        return bool
    counts = ("sequence", "n", "n_missing", "n_late", "change_at")
    return int if column in counts or column.endswith("dof") else float


_COLUMNS = [
    *("event", "key", "time", "n", "n_missing", *ESTIMATE_COLUMNS),
    *("direction", "kind", "change_at", "change_time", "d_before", "d_after"),
]
FORMATS = {
    ".csv": "csv",
    ".jsonl": "json",
    ".ndjson": "json",
    ".json": "json",
    ".parquet": "parquet",
}


def event_dict(event: Event, time_kind: str | None) -> dict[str, Any]:
    plain = event.outcome.to_dict()
    if event.key is not None:
        plain["key"] = event.key
    if time_kind:
        plain["time"] = format_time(event.time, time_kind)
        if "change_at" in plain:  # An alarm.
            plain["change_time"] = format_time(event.change_time, time_kind)
    return plain


def json_line(plain: dict[str, Any]) -> str:
    """orjson is ten times faster, but refuses vast integers and leaves some controls unescaped."""
    with suppress(orjson.JSONEncodeError):
        line = orjson.dumps(plain).decode()
        if line.isascii() and "\x7f" not in line:
            return line + "\n"
    return json.dumps(plain, allow_nan=False, separators=(",", ":")) + "\n"


def json_lines(events: list[Event], time_kind: str | None) -> str:
    return "".join(json_line(event_dict(event, time_kind)) for event in events)


def _flat(event: Event, time_kind: str | None, columns: list[str]) -> dict[str, Any]:
    plain = flattened(event_dict(event, time_kind))
    return {column: plain.get(column) for column in columns}


def spreadsheet_safe(cell: object) -> object:
    """A leading apostrophe keeps text from being run as a formula. Controls become escapes."""
    risky = isinstance(cell, str) and (
        cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in ("=", "+", "-", "@")
    )
    return "'" * risky + printable(cell) if isinstance(cell, str) else cell


class OutputFile:
    """Appends as the run goes. A resumed run cuts it back to `size`, so no row repeats.

    Parquet cannot be appended to, so its rows collect in FILE.part until the run ends.
    """

    def __init__(self, path: Path, time_kind: str | None, size: int | None = None) -> None:
        self._path, self._time_kind = path, time_kind
        self._format = FORMATS[path.suffix.lower()]
        if self._format == "parquet" and time_kind == "date":
            self._time_kind = "local"
        self._rows = path.with_name(path.name + ".part") if self._format == "parquet" else path
        if size and (not self._rows.exists() or self._rows.stat().st_size < size):
            raise ValueError(
                f"{self._rows} is shorter than the checkpoint recorded: restore it, or start afresh"
            )
        self._file = self._rows.open("r+b" if size else "wb")
        self._columns = _COLUMNS
        if size:
            if self._format == "csv":  # Rows must match the header that is there.
                self._columns = self._file.readline().decode().strip().split(",")
            self._file.truncate(size)
            self._file.seek(size)
        elif self._format == "csv":
            self._file.write(",".join(_COLUMNS).encode() + b"\r\n")

    def write(self, events: list[Event]) -> None:
        if self._format == "json":
            text = json_lines(events, self._time_kind)
        elif self._format == "parquet":
            text = "".join(
                json_line(_flat(event, self._time_kind, self._columns)) for event in events
            )
        else:
            buffer = io.StringIO()
            csv.writer(buffer).writerows(
                map(spreadsheet_safe, _flat(e, self._time_kind, self._columns).values())
                for e in events
            )
            text = buffer.getvalue()
        self._file.write(text.encode())
        self._file.flush()

    def durable_size(self) -> int:
        self._file.flush()
        os.fsync(self._file.fileno())
        return self._file.tell()

    def close(self, resumable: bool) -> None:
        self._file.close()
        if self._format == "parquet":
            self._write_parquet()
            if not resumable:
                self._rows.unlink()

    def _write_parquet(self) -> None:
        import polars as pl

        dated = self._time_kind in ("local", "utc")
        times = ("time", "change_time")

        kinds = {str: pl.String, int: pl.Int64, float: pl.Float64, bool: pl.Boolean}
        schema = {
            name: kinds[str if dated and name in times else column_type(name)] for name in _COLUMNS
        }
        with self._rows.open("rb") as rows:
            table = (
                pl.scan_ndjson(rows, schema=schema)
                if self._rows.stat().st_size
                else pl.LazyFrame(schema=schema)
            )
            if dated:
                zone = "UTC" if self._time_kind == "utc" else None
                parsed = (
                    pl.col(times)
                    .str.strip_suffix("Z")
                    .str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us")
                )
                table = table.with_columns(parsed.dt.replace_time_zone(zone))
            table.sink_parquet(self._path)
