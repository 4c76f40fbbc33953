"""A live feed as batches. It waits for no more than a report needs, and junk never stops it."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from streamlrd.io.reading.columns import is_counter
from streamlrd.io.reading.decoding import unix_newlines
from streamlrd.io.reading.delimited import Delimited
from streamlrd.io.reading.feeds import FileFeed, PipeFeed
from streamlrd.io.reading.options import LONGEST_LINE, NoDataError, ReadError, ReadOptions, quoted
from streamlrd.io.reading.records import Records, TextFormat, looks_like_data, text_format
from streamlrd.io.reading.rows import RowReader
from streamlrd.io.reading.structure import cell_kind, is_comment, lines_of, split_line
from streamlrd.monitoring.rows import Batch

_ENOUGH_LINES, _LINES_WHEN_SLOW, _PAUSE = 32, 4, 0.5
_WORDY_LINES = 200  # With this many and none like data, the feed may be sentences with a number.
_MOST_HELD_LINES = 1000


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)


class LiveSeries:
    """Holds back the first lines, at most `soonest` of data, to learn the layout from them.

    `saved` is an earlier run's `position`. `preferred` is a column to use if the feed has it.
    """

    def __init__(
        self,
        feed: PipeFeed | FileFeed,
        options: ReadOptions,
        soonest: int,
        saved: dict[str, Any] | None = None,
        preferred: str | None = None,
    ) -> None:
        self._feed, self._options, self._needed = feed, options, min(max(soonest, 1), _ENOUGH_LINES)
        self._partial = self._held = b""
        self._held_size = 0  # in bytes of the source
        self._discarding = self._at_new_file = False
        self._sample: list[str] = []
        self._format: TextFormat | None = None
        self.rows: RowReader | None = None
        self._earlier_junk = self._waiting_junk = 0
        self._first_junk, self._preferred = "", preferred
        self._last_arrival = time.monotonic()
        if saved and saved.get("sample"):
            self._options = replace(options, column=saved.get("column") or options.column)
            self._learn(saved["sample"])
            self._at_new_file = True
            if self.rows and saved.get("learnt"):
                self.rows.load(saved["learnt"])
            if isinstance(self._format, Records):
                self._format.gauges = dict(saved.get("gauges", {}))
                self._format.offsets = dict(saved.get("offsets", {}))

    @property
    def junk(self) -> int:
        since = self.rows.skipped.count + self.rows.unreadable.count if self.rows else 0
        return self._earlier_junk + self._waiting_junk + since

    @property
    def time_kind(self) -> str | None:
        return self.rows.time.kind if self.rows and self.rows.time else None

    def notices(self, final: bool = False) -> list[str]:
        """While the feed runs, only those that carry no count."""
        if not self.rows:
            return []
        standing = (
            self.rows.notices() if final else self.rows.setup_notices + self.rows.standing_notices()
        )
        return standing + self.rows.labels.notices()

    def troubles(self) -> dict[str, tuple[int, str]]:
        """By kind: how many there have been, and the words for that."""
        rows = self.rows
        tallies = (rows.unreadable, rows.skipped) if rows else ()
        example = next((str(tally) for tally in tallies if tally.count), self._first_junk)
        found = {
            "junk": (
                self.junk,
                f"junk line(s) skipped so far{', such as ' * bool(example)}{example}",
            )
        }
        found["reread"] = getattr(self._format, "reread", 0), "message(s) had been read already"
        if rows and rows.value is not None:
            field = quoted(rows.table.label(rows.value))
            found["absent"] = (
                rows.absent,
                f"record(s) so far lack the field {field}: was it renamed?",
            )
        return found

    def warnings(self) -> list[str]:
        """Those that the feed has raised since the last call."""
        found, self._feed.warnings = self._feed.warnings, []
        return found

    def position(self) -> dict[str, Any]:
        """What a resumed run needs, between batches."""
        return {
            "place": self._feed.position(len(self._partial) + self._held_size),
            "sample": self._sample,
            "column": self._options.column,
            "learnt": self.rows and self.rows.dump(),
            "gauges": getattr(self._format, "gauges", {}),
            "offsets": getattr(self._format, "offsets", {}),
        }

    def close(self) -> None:
        self._feed.close()

    def batches(self) -> Iterator[Batch | None]:
        """Yields None when nothing has arrived, so that the caller can stop or redraw."""
        restarts = self._feed.restarts
        while (data := self._feed.read()) is not None:
            if self._feed.restarts != restarts:
                restarts = self._feed.restarts
                batch = self._accept(self._last_line(), final=False, hurry=True)
                self._at_new_file = True
                yield batch
            else:
                self._last_arrival = time.monotonic() if data else self._last_arrival
                yield self._accept(self._whole_lines(data), final=False)
        yield self._accept(self._last_line(), final=True)

    def finish(self) -> Batch | None:
        """On being stopped: use the whole lines held back, if they can be read."""
        return self._accept(b"", final=False, hurry=True)

    def _last_line(self) -> bytes:
        """An unfinished line counts only when nothing more can follow."""
        last = self._whole_lines(b"\n") if self._partial else b""
        self._discarding = False
        return last

    def _whole_lines(self, data: bytes) -> bytes:
        data = self._partial + data
        if self._discarding:
            _, newline, data = data.partition(b"\n")
            self._discarding = not newline
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self._partial = data[end:]
        if len(self._partial) > LONGEST_LINE:
            self._partial, self._discarding = b"", True
            self._earlier_junk += 1
        if data.find(b"\n") > LONGEST_LINE:
            self._earlier_junk += 1
            return data[data.find(b"\n") + 1 : end]
        return data[:end]

    def _accept(self, block: bytes, final: bool, hurry: bool = False) -> Batch | None:
        self._held_size += len(block)
        if self._options.encoding:
            block = block.decode(self._options.encoding, "replace").encode()
        self._held += unix_newlines(block)
        if not self._held:
            return None
        if self._at_new_file:
            self._look_for_new_header()
        if not self._format and not self._try_to_learn(final, hurry):
            return None
        assert self._format and self.rows
        block, self._held, self._held_size = self._held, b"", 0
        frame = self._format.frame(block, self.rows.wanted, self.rows.value) if block else None
        return None if frame is None else self.rows.convert(frame)

    def _look_for_new_header(self) -> None:
        """A rotated file, or a feed that has restarted, may have its columns in another order."""
        if not (isinstance(self._format, Delimited) and self.rows and self.rows.value is not None):
            self._at_new_file = False
            return
        names = self.rows.table.names
        for line in filter(_is_content, lines_of(self._held)):
            if looks_like_data(line, self._options):
                self._at_new_file = False
                return
            cells = split_line(line, self._format.separator)
            is_header = "number" not in map(cell_kind, cells) and bool({*cells} & {*names} - {""})
            if is_header and names[self.rows.value] and line not in self._sample:
                self._options = replace(self._options, column=names[self.rows.value])
                self._format, self._at_new_file = None, False
                return

    def _try_to_learn(self, final: bool, hurry: bool) -> bool:
        """From the lines that look like data, and any header or comments just above the first."""
        lines = lines_of(self._held)
        data = [
            k
            for k, line in enumerate(lines[:_MOST_HELD_LINES])
            if looks_like_data(line, self._options)
        ]
        junk = [
            k
            for k, line in enumerate(lines[:_MOST_HELD_LINES])
            if _is_content(line) and k not in data
        ]
        self._waiting_junk = len(junk) * (len(junk) > 1)  # One may be a header.
        self._first_junk = self._first_junk or (quoted(lines[junk[0]]) if len(junk) > 1 else "")
        paused = len(data) >= _LINES_WHEN_SLOW and time.monotonic() - self._last_arrival > _PAUSE
        if len(data) >= self._needed or (
            data and (paused or final or hurry or len(lines) >= _MOST_HELD_LINES)
        ):
            above = [
                k
                for k in range(data[0])
                if k not in junk or self._may_head(lines[k], lines[data[0]])
            ]
            sample = above[-30:] + data[:100]
        elif not data and junk and (final or len(junk) >= _WORDY_LINES):
            sample = list(range(min(len(lines), _WORDY_LINES)))
        else:
            return False
        try:
            first = sample[self._learn([lines[k] for k in sample], is_wordy=not data)]
        except ReadError as error:
            is_named = self._options.column and not self.rows  # A misspelt name deserves its error.
            if not isinstance(error, NoDataError) and (
                (final and (data or is_named)) or len(data) >= _ENOUGH_LINES
            ):
                raise
            if not (final or len(lines) >= _MOST_HELD_LINES or not data):
                return False  # More lines may settle it.
            first = min(len(lines), _MOST_HELD_LINES)
        # Above the data, one line may be a header; in a feed the rest are junk.
        has_header = isinstance(self._format, Delimited) and any(self._format.table.names)
        self._earlier_junk += max(sum(map(_is_content, lines[:first])) - has_header, 0)
        self._waiting_junk = 0
        self._drop_held(first)
        return bool(self._format) or (bool(self._held) and self._try_to_learn(final, hurry))

    def _may_head(self, line: str, row: str) -> bool:
        """It has as many cells as the row, or one fewer, and is no sentence."""
        separator = next(
            (mark for mark in (self._options.separator or "\t", *"\t;|,") if mark in row), None
        )
        cells, width = line.split(separator), len(row.split(separator))
        if any(cell_kind(cell.strip()) in ("number", "time") for cell in cells):
            return False
        return width - 1 <= len(cells) <= width + 1 and (
            len(cells) > 1 or len(line.split()) <= 2 - (width > 1)
        )

    def _drop_held(self, lines: int) -> None:
        rest = self._held.split(b"\n", lines)[-1]
        self._held_size -= len(self._held) - len(rest)
        self._held = rest

    def _learn(self, lines: list[str], is_wordy: bool = False) -> int:
        reader = text_format(lines, self._options, is_file=False)
        table = reader.table
        if self._options.column is None and self._preferred and self._preferred in table.names:
            self._options = replace(self._options, column=self._preferred)
        rows = RowReader(
            table,
            self._options,
            reader.separator,
            lambda i: [pl.Series(table.column(i), dtype=pl.String)],
        )
        if is_wordy and rows.value is not None and is_counter(table, rows.value):
            raise NoDataError("these are numbered messages")
        self._earlier_junk = self.junk - self._waiting_junk
        self._format, self.rows, self._sample = reader, rows, lines
        return reader.skipped_lines
