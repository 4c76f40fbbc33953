"""Delimited text and JSON Lines: from blocks of lines to columns of cells."""

import csv
import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from streamlrd.io.reading.names import normalised
from streamlrd.io.reading.options import SAMPLE_ROWS, NoDataError, ReadError, ReadOptions, quoted
from streamlrd.io.reading.structure import (
    SPACES,
    WHOLE_LINE,
    Rows,
    Structure,
    cell_kind,
    find_separator,
    find_structure,
    is_comment,
    named_structure,
    names_from_comments,
    split_line,
)

# A frame has a column of cells for each wanted index, and may have this one, which holds the
# text of lines that do not fit the table.
MISFIT = "misfit"
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": WHOLE_LINE}
_REPEATED = "the header comes again further down; the rows under it were read as more of the series"
_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|count)\s*:?", re.IGNORECASE)


def lines_of(block: bytes) -> list[str]:
    return block.decode("utf-8", "replace").replace("\ufeff", "").replace("\0", "").split("\n")[:-1]


def frame_of(
    rows: Rows, wanted: list[int], misfits: list[str | None] | None = None
) -> pl.DataFrame:
    columns: dict[str, Any] = {
        str(i): [row[i] if i < len(row) else "" for row in rows] for i in wanted
    }
    if misfits:
        columns[MISFIT] = misfits
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String))


def is_totals_row(row: list[str], table: Structure) -> bool:
    return (
        len(row) > 1 and bool(_TOTALS.fullmatch(row[0])) and table.column(0)[:50].count(row[0]) < 2
    )


class Delimited:
    """`multiline` lets a quoted cell span lines, which a live feed cannot wait for."""

    name = "delimited text"

    def __init__(self, lines: list[str], options: ReadOptions, multiline: bool) -> None:
        told = options.separator
        self.separator = SEPARATORS.get(told, told) if told else find_separator(lines)
        if len(self.separator.encode()) != 1 or self.separator in '"\n\r':
            raise ReadError("--separator takes one plain character, or tab, space or none")
        self._multiline, self._keyed, self._width = multiline, bool(options.key), 0
        rows, starts = self._rows(lines)
        table = find_structure(rows, options.column)
        self.skipped_lines = starts[table.start]
        self._preamble = {tuple(row) for row in rows[: table.start] if any(row)}
        above = [self.separator.join(row) for row in rows[: table.start] if any(row)]
        self.notices: list[str] = []
        if len(above) > 1:
            self.notices = [
                f"{len(above)} lines above the data are names or notes; last: {quoted(above[-1])}"
            ]
        if not any(table.names):
            comments = [line for line in lines[: self.skipped_lines] if is_comment(line)]
            first = lines[self.skipped_lines]
            if names := names_from_comments(comments, first, self.separator, len(table.names)):
                table = replace(table, names=names, aliases=[{normalised(name)} for name in names])
        self.table = replace(table, rows=table.rows[:SAMPLE_ROWS])
        self._width = len(table.names)
        self._last_filled = max(
            (i for i, kind in enumerate(table.kinds) if kind in ("number", "time")), default=0
        )

    def _rows(self, lines: list[str]) -> tuple[Rows, list[int]]:
        """The rows, with comments as empty ones, and the line at which each starts."""
        rows, starts, at = [], [], 0
        while at < len(lines):
            line, taken = lines[at], 1
            if is_comment(line) and not self._begins_with_a_key(line):
                line = ""
            elif self._multiline and line.count('"') % 2 and self.separator != SPACES:
                reader = csv.reader(
                    (text + "\n" for text in lines[at : at + 50]),
                    delimiter=self.separator,
                    strict=True,
                )
                try:
                    # Only prose spans lines. Otherwise a stray quote would swallow rows of data.
                    spanning = [cell for cell in next(reader) if "\n" in cell]
                    if not any(
                        cell_kind(cell.split("\n")[0].split(self.separator)[0]) == "number"
                        for cell in spanning
                    ):
                        taken = reader.line_num
                except csv.Error:
                    pass
                line = " ".join(lines[at : at + taken])
            rows.append(split_line(line, self.separator))
            starts.append(at)
            at += taken
        return rows, starts

    def _begins_with_a_key(self, line: str) -> bool:
        """A key such as #general does not make its row a comment."""
        if not (self._keyed and self._width and self.table.kinds[0] == "text"):
            return False
        row = split_line(line, self.separator)
        return len(row) == self._width and line[1:2] != " " and "number" in map(cell_kind, row)

    def _is_regular(self, block: bytes) -> bool:
        """Whether every line is plain cells of the right number, so that polars can take over."""
        if self.separator == SPACES or not block.isascii() or block.startswith(b"\n"):
            return False
        # One byte is found many times faster than two.
        if any(mark[:1] in block and mark in block for mark in (b'"', b"#", b"%", b"//", b"\0")):
            return False
        codes = np.frombuffer(block, np.uint8)
        breaks = np.flatnonzero((codes == 10) | (codes == ord(self.separator)))
        ends = codes[breaks] == 10
        if (
            len(ends) != self._width * np.count_nonzero(ends)
            or not ends[self._width - 1 :: self._width].all()
        ):
            return False
        newlines = breaks[self._width - 1 :: self._width]
        filled = np.diff(newlines, prepend=-1).min() > self._width
        return bool(filled and not (codes[newlines - 1] == ord(" ")).any())

    def _may_hold_other_rows(self, block: bytes) -> bool:
        """A repeated header anywhere, or totals near the end."""
        headers = (row[-1] for row in self._preamble if len(row) == self._width and row[-1])
        last_lines = lines_of(block[-4096:])
        firsts = (line.partition(self.separator)[0].strip() for line in last_lines)
        repeated = any(name[:1] in block and name in block for name in map(str.encode, headers))
        return repeated or any(map(_TOTALS.fullmatch, firsts))

    def _regular_frame(self, block: bytes, wanted: list[int]) -> pl.DataFrame | None:
        if not self._is_regular(block) or self._may_hold_other_rows(block):
            return None
        schema = {str(i): pl.String for i in range(self._width)}
        scan = pl.scan_csv(
            block, has_header=False, separator=self.separator, quote_char=None, schema=schema
        )
        return scan.select(map(str, wanted)).collect(engine="in-memory")

    def frame(self, block: bytes, wanted: list[int]) -> pl.DataFrame:
        if (frame := self._regular_frame(block, wanted)) is not None:
            return frame
        rows = self._rows(lines_of(block))[0]
        if _REPEATED not in self.notices and self.table.names in rows and any(self.table.names):
            self.notices.append(_REPEATED)
        rows = [
            row
            for row in rows
            if any(row)
            and tuple(row) not in self._preamble
            and (self._keyed or not is_totals_row(row, self.table))
        ]
        return frame_of(
            rows, wanted, [None if self._fits(row) else self.separator.join(row) for row in rows]
        )

    def _fits(self, row: list[str]) -> bool:
        """In a row of the wrong length, cells may have moved."""
        if len(row) <= self._last_filled and cell_kind(row[0]) == "text":
            return False
        if self.separator == SPACES and len(row) <= self._last_filled:
            return False
        return all(cell_kind(cell) != "number" for cell in row[self._width :])


def _flat_record(line: str) -> dict[str, str] | None:
    """Numbers stay as written, and nested objects get dotted names."""
    try:
        record = json.loads(line.rstrip(", "), parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict):
        return None
    flat, nested = {}, [("", record)]
    for prefix, fields in nested:
        for name, value in fields.items():
            if isinstance(value, dict):
                nested.append((f"{prefix}{name}.", value))
            else:
                text = "" if value is None else str(value)
                flat[prefix + name] = (
                    text if text.isascii() else text.encode("utf-8", "replace").decode()
                )
    return flat


class JsonLines:
    name, separator, skipped_lines = "JSON Lines", ",", 0

    def __init__(self, lines: list[str]) -> None:
        self.notices: list[str] = []
        records = [record for line in lines[:SAMPLE_ROWS] if (record := _flat_record(line))]
        if not records:
            raise NoDataError(
                "no line is a whole JSON object; JSON must have one object on each line"
            )
        names = list(dict.fromkeys(name for record in records for name in record))
        self.table = named_structure(
            names, [[r.get(name, "") for name in names] for r in records[: 1 + 10**6 // len(names)]]
        )

    def frame(self, block: bytes, wanted: list[int]) -> pl.DataFrame:
        lines = [line for line in lines_of(block) if line.strip() and not is_comment(line)]
        records = list(map(_flat_record, lines))
        cells = {
            str(i): [(record or {}).get(self.table.names[i], "") for record in records]
            for i in wanted
        }
        misfits = [
            line if record is None else None for line, record in zip(lines, records, strict=True)
        ]
        return pl.DataFrame({**cells, MISFIT: misfits}, dict.fromkeys([*cells, MISFIT], pl.String))


def text_format(lines: list[str], options: ReadOptions, multiline: bool) -> Delimited | JsonLines:
    content = [line.lstrip() for line in lines if line.strip() and not is_comment(line)]
    if not content:
        raise NoDataError("the input is empty")
    if sum(line.startswith("{") for line in content[:100]) > len(content[:100]) / 3:
        return JsonLines(content)
    if multiline and re.match(r'\[\s*($|[{\[]|-?[\d.]+\s*,)|\{\s*($|")', content[0]):
        raise ReadError(
            "this is one JSON document; convert it to JSON Lines, with one object on each line"
        )
    if multiline and re.match(r"(?i)<(!doctype|html|\?xml)", content[0]):
        raise ReadError("this is an HTML or XML page, not a table: the download may have failed")
    return Delimited(lines, options, multiline)
