"""Delimited text: from blocks of lines to columns of cells."""

import csv
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from streamlrd.io.reading.names import normalised
from streamlrd.io.reading.numbers import is_marker
from streamlrd.io.reading.options import SAMPLE_ROWS, ReadError, ReadOptions, quoted
from streamlrd.io.reading.structure import (
    MISFIT,
    SPACES,
    WHOLE_LINE,
    Rows,
    Structure,
    aligned_ends,
    cell_kind,
    find_separator,
    find_structure,
    is_comment,
    is_data_row,
    lines_of,
    names_from_comments,
    split_line,
)

SEPARATORS = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": WHOLE_LINE}
_REPEATED = "the header comes again further down; the rows under it were read as more of the series"
_RAGGED = "row(s) have more or fewer cells than the rest, and were read from the left"
_LETTER = re.compile(rb"[A-DF-Za-df-z]{2}")
_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|count)\s*:?", re.IGNORECASE)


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


def _holds_letters(block: bytes) -> bool:
    letters = np.frombuffer(block, np.uint8) > ord("@")
    return bool((letters[1:] & letters[:-1]).any())


class Delimited:
    """In a file, a quoted cell may span lines, a blank line may be a missing value, and another
    table may follow. A live feed can wait for none of that.
    """

    name = "delimited text"

    def __init__(self, lines: list[str], options: ReadOptions, is_file: bool) -> None:
        told = options.separator
        self.separator = SEPARATORS.get(told, told) if told else find_separator(lines)
        if len(self.separator.encode()) != 1 or self.separator in '"\n\r':
            raise ReadError("--separator takes one plain character, or tab, space or none")
        self._is_file, self._keyed, self._width = is_file, bool(options.key), 0
        self._ends: tuple[int, ...] = ()
        rows, starts = self._rows(lines)
        table = find_structure(rows, options.column)
        if self.separator == SPACES and (ends := aligned_ends(lines[:300], len(table.kinds))):
            self._ends = ends
            table = find_structure(rows := self._rows(lines)[0], options.column)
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
        data = [line for line in lines[self.skipped_lines :] if not is_comment(line)]
        usual = (row for row in table.rows[:200] if is_data_row(row, table.kinds))
        self._has_words = any(map(_LETTER.search, (" ".join(row).encode() for row in usual)))
        blanks = sum(not line.strip() for line in data[1:-1:2])
        self._blanks_are_missing = (
            is_file and self._width == 1 and blanks < 0.9 * (len(data) // 2 - 1)
        )
        if self._width == 1 and any(table.names):
            while lines[self.skipped_lines - 1].strip() == '""':
                self.skipped_lines -= 1
        self._firsts = {row[0] for row in self.table.rows[:1]}
        self._numeric = [i for i, kind in enumerate(table.kinds) if kind == "number"]
        leading = [row[0] for row in table.rows[:30] if is_data_row(row, table.kinds)]
        counts = [float(cell) for cell in leading if re.fullmatch(r"\d+\.?\d*", cell)]
        rises = (
            len(counts) > 2
            and counts[:3] == sorted(counts[:3])
            and np.mean(np.diff(counts) >= 0) > 0.85
        )
        # Whether the first cell tells where in time a row lies.
        self._is_clocked = self._width > 1 and (
            table.kinds[0] == "time" or bool(rises and np.ptp(counts))
        )
        self.rewind()

    def rewind(self) -> None:
        self.has_ended = False
        self.lines_in_table = 0  # Up to its last row so far.
        self._lines_read = self._blanks = self._ragged = 0
        self._since_data: list[list[str]] = []
        self._last_first = ""

    def _rows(self, lines: list[str]) -> tuple[Rows, list[int]]:
        """The rows, with comments as empty ones, and the line at which each starts."""
        rows, starts, at = [], [], 0
        while at < len(lines):
            line, taken = lines[at], 1
            if is_comment(line) and not self._begins_with_a_key(line):
                line = ""
            elif self._is_file and line.count('"') % 2 and self.separator != SPACES:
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
            rows.append(self._cells(line))
            starts.append(at)
            at += taken
        return rows, starts

    def _cells(self, line: str) -> list[str]:
        """Where aligned cells touch, or one is blank, they are read by position."""
        cells = split_line(line, self.separator)
        if len(cells) < len(self._ends) and len(line.rstrip()) == self._ends[-1]:
            by_place = [line[start:end].strip() for start, end in pairwise((0, *self._ends))]
            if "text" not in map(cell_kind, by_place[1:]) and not any(
                " " in c for c in by_place[1:]
            ):
                return by_place
        return cells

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
        return (
            repeated
            or (not self._has_words and _holds_letters(block))
            or any(map(_TOTALS.fullmatch, firsts))
        )

    def _regular_frame(self, block: bytes, wanted: list[int]) -> pl.DataFrame | None:
        if (
            self._blanks
            or self._since_data
            or not self._is_regular(block)
            or self._may_hold_other_rows(block)
        ):
            return None
        schema = {str(i): pl.String for i in range(self._width)}
        scan = pl.scan_csv(
            block, has_header=False, separator=self.separator, quote_char=None, schema=schema
        )
        return scan.select(map(str, wanted or [0])).collect(engine="in-memory")

    def frame(self, block: bytes, wanted: list[int], _value: int | None = None) -> pl.DataFrame:
        if (frame := self._regular_frame(block, wanted)) is not None:
            self._lines_read = self.lines_in_table = self._lines_read + len(frame)
            return frame
        lines = lines_of(block)
        rows, starts = self._rows(lines)
        if self._is_file:
            rows = self._up_to_the_next_table(rows, starts)
            self._lines_read += len(lines)
        if _REPEATED not in self.notices and self.table.names in rows and any(self.table.names):
            self.notices.append(_REPEATED)
        if self._width == 1:
            rows = self._with_missing_cells(rows, [lines[start].strip() for start in starts])
        rows = [
            row
            for row in rows
            if any(row)
            and tuple(row) not in self._preamble
            and not self._is_the_header(row)
            and (self._keyed or not is_totals_row(row, self.table))
        ]
        misfits = [None if self._fits(row) else self.separator.join(row) for row in rows]
        fitting = (row for row, misfit in zip(rows, misfits, strict=True) if misfit is None)
        self._note_ragged([row for row in fitting if self._is_ragged(row)])
        return frame_of(rows, wanted, misfits)

    def _is_ragged(self, row: list[str]) -> bool:
        """It lacks its last cells, or has more: harmless, unless the change came further left."""
        has_words_first = "text" in self.table.kinds[: self._last_filled]
        return len(row) <= self._last_filled or (has_words_first and any(row[self._width :]))

    def _note_ragged(self, rows: Rows) -> None:
        if not rows:
            return
        self._ragged += len(rows)
        self.notices[:] = [notice for notice in self.notices if _RAGGED not in notice]
        self.notices.append(f"{self._ragged} {_RAGGED}: {quoted(self.separator.join(rows[-1]))}")

    def _with_missing_cells(self, rows: Rows, lines: list[str]) -> Rows:
        """In one column, a blank line counts once a value follows it."""
        kept = []
        for row, line in zip(rows, lines, strict=False):
            if line == '""' or any(row):
                follows = line == '""' or cell_kind(row[0]) != "text"
                kept += [["NA"]] * (self._blanks * follows) + [row if any(row) else ["NA"]]
                self._blanks = 0
            else:
                self._blanks += self._blanks_are_missing and not line
        return kept

    def _up_to_the_next_table(self, rows: Rows, starts: list[int]) -> Rows:
        for k, row in enumerate(rows):
            if not is_data_row(row, self.table.kinds[: self._last_filled + 1]):
                self._since_data = [*self._since_data[-20:], row]
                continue
            between, self._since_data = self._since_data, []
            if between and self._begins_a_table(between, row):
                self.has_ended = True
                return rows[: max(k - len(between), 0)]
            self.lines_in_table, self._last_first = self._lines_read + starts[k] + 1, row[0]
        return rows

    def _is_the_header(self, row: list[str]) -> bool:
        """Its other cells may differ, as when it begins with the time."""
        names = self.table.names
        return (
            len(row) == self._width
            and len(self._numeric) > 1
            and all(row[i] == names[i] != "" for i in self._numeric)
        )

    def _begins_a_table(self, above: Rows, first: list[str]) -> bool:
        """A header under a title, other names, or time that starts again.

        The same header alone is what joining the days of one log leaves.
        """
        # A line that is only a time stamps a block, and is no title.
        texts = [row for row in above if any(row) and cell_kind(" ".join(row)) != "time"]
        numeric = self._numeric
        if not texts:
            starts_again = first[0] in self._firsts and first[0] != self._last_first
            return self._is_clocked and starts_again and not self._keyed
        if any(is_marker(cell) for cell in texts[-1][1:2]):
            return False
        header, is_set_off = texts[-1], len(texts) < len(above)
        named = [header[i] for i in numeric if i < len(header) and header[i]]
        if tuple(header) in self._preamble or self._is_the_header(header):
            may_restart = self._is_clocked or (self._width > 1 and self.table.kinds[0] != "number")
            restarts = may_restart and first[0] in self._firsts
            return restarts or (
                any(tuple(row) not in self._preamble for row in texts[:-1]) and is_set_off
            )
        is_header = (
            len(header) >= len(first) and named and all(cell_kind(cell) == "text" for cell in named)
        )
        if is_header and any(self.table.names) and (is_set_off or len(named) > 1):
            return self._width > 1 or len(texts) > 1
        return is_set_off and self._width > 1 and first[0] in self._firsts

    def _fits(self, row: list[str]) -> bool:
        """In a row of the wrong length, cells may have moved."""
        if len(row) <= self._last_filled and cell_kind(row[0]) == "text":
            return False
        if self.separator == SPACES and len(row) <= self._last_filled:
            return False
        return all(cell_kind(cell) != "number" for cell in row[self._width :])
