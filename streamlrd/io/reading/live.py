"""A live feed as batches. It waits for no more than a report needs, and junk never stops it."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from streamlrd.io.reading.decoding import unix_newlines
from streamlrd.io.reading.feeds import FileFeed, PipeFeed
from streamlrd.io.reading.options import LONGEST_LINE, NoDataError, ReadError, ReadOptions
from streamlrd.io.reading.rows import RowReader
from streamlrd.io.reading.structure import cell_kind, is_comment, split_line
from streamlrd.io.reading.text import Delimited, JsonLines, lines_of, text_format
from streamlrd.monitoring.rows import Batch

_ENOUGH_LINES, _LINES_WHEN_SLOW, _PAUSE = 32, 4, 0.5
_MOST_HELD_LINES = 1000


class LiveSeries:
    """Holds back the first lines, at most `soonest` of data, to learn the layout from them."""

    def __init__(
        self,
        feed: PipeFeed | FileFeed,
        options: ReadOptions,
        soonest: int,
        sample: list[str] | None = None,
    ) -> None:
        self._feed, self._options, self._needed = feed, options, min(max(soonest, 1), _ENOUGH_LINES)
        self._partial = self._held = b""
        self._held_size = 0  # in bytes of the source
        self._discarding = self._at_new_file = False
        self._sample: list[str] = []
        self._format: Delimited | JsonLines | None = None
        self.rows: RowReader | None = None
        self._earlier_junk = 0
        self._last_arrival = time.monotonic()
        if sample:
            self._learn(sample)
            self._at_new_file = True

    @property
    def junk(self) -> int:
        return self._earlier_junk + (
            self.rows.skipped.count + self.rows.unreadable.count if self.rows else 0
        )

    def junk_examples(self) -> str:
        tallies = (self.rows.unreadable, self.rows.skipped) if self.rows else ()
        return "".join(f", such as {tally}" for tally in tallies if tally.count)

    @property
    def time_kind(self) -> str | None:
        return self.rows.time.kind if self.rows and self.rows.time else None

    def position(self) -> dict[str, Any]:
        """What a resumed run needs, between batches."""
        place = self._feed.position(len(self._partial) + self._held_size)
        return {"place": place, "sample": self._sample if place else None}

    def batches(self) -> Iterator[Batch | None]:
        """Yields None when nothing has arrived, so that the caller can stop or redraw."""
        restarts = self._feed.restarts
        while (data := self._feed.read()) is not None:
            if self._feed.restarts != restarts:
                restarts = self._feed.restarts
                batch = self.finish(end_of_input=True)
                self._at_new_file = True
                yield batch
            else:
                self._last_arrival = time.monotonic() if data else self._last_arrival
                yield self._accept(self._whole_lines(data), final=False)
        yield self.finish(end_of_input=True)

    def finish(self, *, end_of_input: bool) -> Batch | None:
        """Use the lines held back. An unfinished line counts only if nothing more can follow."""
        last = self._whole_lines(b"\n") if end_of_input and self._partial else b""
        self._discarding &= not end_of_input
        return self._accept(last, final=True)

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

    def _accept(self, block: bytes, final: bool) -> Batch | None:
        self._held_size += len(block)
        if self._options.encoding:
            block = block.decode(self._options.encoding, "replace").encode()
        self._held += unix_newlines(block)
        if not self._held:
            return None
        if self._at_new_file:
            self._look_for_new_header()
        if not self._format and not self._try_to_learn(final):
            return None
        assert self._format and self.rows
        block, self._held, self._held_size = self._held, b"", 0
        return self.rows.convert(self._format.frame(block, self.rows.wanted)) if block else None

    def _look_for_new_header(self) -> None:
        """A rotated file may have its columns in another order."""
        first = next(
            (line for line in lines_of(self._held) if line.strip() and not is_comment(line)), None
        )
        self._at_new_file = first is None
        if (
            first
            and isinstance(self._format, Delimited)
            and self.rows
            and first not in self._sample
        ):
            cells, table = split_line(first, self._format.separator), self.rows.table
            name = "" if self.rows.value is None else table.names[self.rows.value]
            if name and name in cells and "number" not in map(cell_kind, cells):
                self._options, self._format = replace(self._options, column=name), None

    def _try_to_learn(self, final: bool) -> bool:
        lines = lines_of(self._held)
        promising = sum(bool(re.search(r"\d", line)) and not is_comment(line) for line in lines)
        slow = promising >= _LINES_WHEN_SLOW and time.monotonic() - self._last_arrival > _PAUSE
        if promising < self._needed and not slow and len(lines) < _MOST_HELD_LINES and not final:
            return False
        try:
            skipped = self._learn(lines[:_MOST_HELD_LINES])
        except NoDataError:
            if final or len(lines) >= _MOST_HELD_LINES:
                dropped = min(len(lines), _MOST_HELD_LINES)
                self._earlier_junk += sum(bool(line.strip()) for line in lines[:dropped])
                self._drop_held(dropped)
            return len(lines) > _MOST_HELD_LINES and self._try_to_learn(final)
        except ReadError:
            if final or promising >= _ENOUGH_LINES:
                raise
            return False  # More lines may settle it.
        # Above the data, one line may be a header; in a feed the rest are junk.
        above = [line for line in lines[:skipped] if line.strip() and not is_comment(line)]
        self._earlier_junk += max(len(above) - 1, 0)
        self._drop_held(skipped)
        return True

    def _drop_held(self, lines: int) -> None:
        rest = self._held.split(b"\n", lines)[-1]
        self._held_size -= len(self._held) - len(rest)
        self._held = rest

    def _learn(self, lines: list[str]) -> int:
        reader = text_format(lines, self._options, multiline=False)
        table = reader.table
        rows = RowReader(
            table,
            self._options,
            reader.separator,
            lambda i: [pl.Series(table.column(i), dtype=pl.String)],
        )
        self._earlier_junk = self.junk
        self._format, self.rows, self._sample = reader, rows, lines[: reader.skipped_lines + 100]
        return reader.skipped_lines
