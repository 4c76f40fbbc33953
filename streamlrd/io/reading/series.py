"""A file as a series, oldest first."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Self

import polars as pl

from streamlrd.io.reading.decoding import BLOCK
from streamlrd.io.reading.options import ReadError, ReadOptions
from streamlrd.io.reading.rows import RowReader
from streamlrd.io.reading.sources import open_source, spool
from streamlrd.io.reading.timeline import StepCheck, parse_step, resampled, runs_backwards
from streamlrd.monitoring.rows import Batch

_REVERSED_BATCH = 1 << 16
_MOST_GARBLED, _MOST_SKIPPED = 0.05, 0.2


class SeriesFile:
    """A context manager. The path "-" is standard input."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path, self._options, self.newest_first = path, options, False
        self._step = parse_step(options.resample) if options.resample else None
        with ExitStack() as cleanup:
            file = Path(path)
            if path == "-" or not file.is_file():
                stream = sys.stdin.buffer if path == "-" else cleanup.enter_context(file.open("rb"))
                file = spool(iter(lambda: stream.read(BLOCK), b""), cleanup)
            source = self.source = open_source(file, options, cleanup)
            self.rows = RowReader(source.table, options, source.separator, self._whole_column)
            if self._step and (not self.rows.time or options.key):
                raise ReadError("--resample needs a time column, and does not work with --key")
            self._cleanup = cleanup.pop_all()
        self.time_kind = self.rows.time.kind if self.rows.time else None
        self._steps = StepCheck(self.time_kind or "number")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def column(self) -> str:
        return "count" if self.rows.value is None else self.source.table.label(self.rows.value)

    @property
    def time_column(self) -> str | None:
        time = self.rows.time
        return ", ".join(map(self.source.table.label, time.columns)) if time else None

    def _whole_column(self, index: int) -> Iterator[pl.Series]:
        return (frame[str(index)].cast(pl.String) for frame, _ in self.source.frames([index]))

    def _in_file_order(self) -> Iterator[Batch]:
        rows = self.rows
        try:
            for frame, progress in self.source.frames(rows.wanted):
                batch = rows.convert(frame, progress)
                # A few bad cells are noise. Many mean that the file was misunderstood.
                allowed = max(_MOST_GARBLED * rows.rows, 5)
                if rows.garbled.count > allowed:
                    raise ReadError(
                        f"{rows.garbled.count} values cannot be read, such as {rows.garbled}: "
                        "check --decimal and --separator, or name them with --missing"
                    )
                if rows.skipped.count > max(_MOST_SKIPPED * rows.rows, 50):
                    raise ReadError(
                        f"{rows.skipped.count} rows lack a time or key, such as {rows.skipped}: "
                        "check --dates, or give --time-column none"
                    )
                if len(batch.values):
                    yield batch
        except pl.exceptions.PolarsError as error:
            raise ReadError(f"the file is damaged: {str(error).splitlines()[0]}") from None

    def _oldest_first(self) -> Iterator[Batch]:
        batches = self._in_file_order()
        first = next(batches, None)
        if first is None:
            return
        self.newest_first = first.times is not None and runs_backwards(first.times)
        if not self.newest_first:
            yield from chain([first], batches)
            return
        whole = Batch.join([first, *batches])[::-1]
        for start in range(0, len(whole.values), _REVERSED_BATCH):
            stop = start + _REVERSED_BATCH
            yield replace(whole[start:stop], progress=min(stop / len(whole.values), 1.0))

    def batches(self, held: bool = False) -> Iterator[Batch]:
        """Can be read once. Only a newest-first file is held in memory."""
        if self._step:
            yield from resampled(self._oldest_first(), self._step, self._options.aggregate)
            return
        for batch in self._oldest_first():
            if batch.times is not None and batch.keys is None:
                self._steps.add(batch.times)
            yield batch

    def notices(self) -> list[str]:
        """Complete once the batches have been read."""
        order = ["the file is newest first, and was read in reverse"] * self.newest_first
        grid = [
            f"resampled to the {self._options.aggregate} of every {self._options.resample}"
        ] * bool(self._step)
        return self.source.notices + self.rows.notices() + order + grid + self._steps.notices()
