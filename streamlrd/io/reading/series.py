"""A file as a series, oldest first."""

import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from streamlrd.core.clock import runs_backwards
from streamlrd.core.wording import printable
from streamlrd.io.reading.decoding import blocks_of, spool
from streamlrd.io.reading.options import MisreadError, ReadError, ReadOptions
from streamlrd.io.reading.records import LOG_FORMATS, PATTERN_FORMAT
from streamlrd.io.reading.rows import RowReader
from streamlrd.io.reading.sources import open_source
from streamlrd.io.reading.timeline import FileSteps, parse_step, resampled
from streamlrd.monitoring.rows import Batch

_TABLES_TRIED = 6


def _changes(cells: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Those that keep the most of the file come first."""
    yield from (("decimal", mark) for mark in ".,")
    yield from (("dates", order) for order in ("day-first", "month-first"))
    yield from (("separator", name) for name in (",", ";", "tab", "|", "space", "none"))
    yield "time_column", "none"
    yield from (("table", str(number)) for number in range(2, _TABLES_TRIED + 1))
    if cells:
        yield "missing", cells


def _as_flags(name: str, value: Any) -> str:
    flag, values = "--" + name.replace("_", "-"), value if isinstance(value, tuple) else [value]
    return " ".join(f"{flag}={printable(shlex.quote(each))}" for each in values)


def advice_on(
    error: MisreadError, options: ReadOptions, reads_cleanly: Callable[[ReadOptions], bool]
) -> str:
    for name, value in _changes(error.cells):
        if getattr(options, name) != value and reads_cleanly(replace(options, **{name: value})):
            return f"it can be read with {_as_flags(name, value)}"
    return "no flag that was tried mends that, so mend those lines, or pick them out with --pattern"


_SORTED_BATCH = 1 << 16
_MOST_GARBLED, _MOST_SKIPPED = 0.05, 0.2


class SeriesFile:
    """A context manager. The path "-" is standard input.

    Unless it `sorts`, rows that are out of order are left for the caller to deal with.
    """

    def __init__(self, path: str, options: ReadOptions, sorts: bool = True) -> None:
        self.path, self._options, self._sorts = path, options, sorts
        self._newest_first, self._moved = False, 0
        self._step = parse_step(options.resample) if options.resample else None
        with ExitStack() as cleanup:
            file = Path(path)
            if path == "-" or not file.is_file():
                stream = sys.stdin.buffer if path == "-" else cleanup.enter_context(file.open("rb"))
                file = spool(blocks_of(stream), cleanup)
            self._file = file
            source = self.source = open_source(file, options, cleanup)
            self.rows = RowReader(source.table, options, source.separator, self._whole_column)
            if self._step and not self.rows.time:
                raise ReadError("--resample needs a time column")
            self._cleanup = cleanup.pop_all()
        self.time_kind = self.rows.time.kind if self.rows.time else None
        # A log may hold any number of lines about other things.
        self._skips_are_faults = self.source.format not in (*LOG_FORMATS, PATTERN_FORMAT)
        # Counts and sums over every label are what a table of events is resampled for.
        is_total = bool(self._step) and options.aggregate in ("count", "sum")
        self._may_join = options.join or is_total
        self._steps = FileSteps(self.time_kind or "number")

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
        return (frame[str(index)].cast(pl.String) for frame, _ in self.source.frames([index], None))

    def _in_file_order(self) -> Iterator[Batch]:
        try:
            for batch in self._converted():
                if not self._may_join and (key := self.rows.labels.key()):
                    finding, flags = self.rows.labels.finding(key)
                    raise ReadError(f"{finding}: give {flags}, or --join to read them as one")
                yield batch
        except MisreadError as error:
            advice = advice_on(error, self._options, self._reads_cleanly)
            raise ReadError(f"{error}: {advice}") from None

    def _reads_cleanly(self, options: ReadOptions) -> bool:
        """With these options, and as far as this reading got."""
        with suppress(ReadError), SeriesFile(str(self._file), options) as trial:
            valid = 0
            for batch in trial._converted():
                valid += int(np.count_nonzero(~np.isnan(batch.values)))
                if trial.rows.rows >= self.rows.rows + self.rows.skipped.count:
                    break
            return valid > max(trial.rows.rows / 2, 1) and not trial.rows.garbled.count
        return False

    def _converted(self) -> Iterator[Batch]:
        rows = self.rows
        try:
            for frame, progress in self.source.frames(rows.wanted, rows.value):
                batch = rows.convert(frame, progress)
                # A few bad cells are noise. Many mean that the file was misunderstood.
                allowed = max(_MOST_GARBLED * rows.rows, 5)
                if rows.garbled.count > allowed:
                    raise MisreadError(
                        f"{rows.garbled.count} values cannot be read, such as {rows.garbled}",
                        rows.garbled.examples,
                    )
                if self._skips_are_faults and rows.skipped.count > max(
                    _MOST_SKIPPED * rows.rows, 50
                ):
                    raise MisreadError(
                        f"{rows.skipped.count} rows lack a time or key, such as {rows.skipped}"
                    )
                if len(batch.values):
                    yield batch
        except pl.exceptions.PolarsError as error:
            raise ReadError(f"the file is damaged: {str(error).splitlines()[0]}") from None

    def _oldest_first(self, is_held: bool) -> Iterator[Batch]:
        """Unless the file is to be held anyway, its first chunk shows whether it needs sorting."""
        batches = self._in_file_order()
        if (first := next(batches, None)) is None:
            return
        batches, times = chain([first], batches), first.times
        self._newest_first = times is not None and runs_backwards(times)
        may_sort = self._sorts and times is not None and (is_held or first.time_order() is not None)
        if not (self._newest_first or may_sort):
            yield from batches
            return
        whole = Batch.join(list(self._within_limit(batches)))[:: -1 if self._newest_first else 1]
        if self._sorts and (order := whole.time_order()) is not None:
            self._moved, whole = int(np.sum(np.diff(order) < 0)), whole[order]
        for start in range(0, len(whole.values), _SORTED_BATCH):
            stop = start + _SORTED_BATCH
            yield replace(whole[start:stop], progress=min(stop / len(whole.values), 1.0))

    def _within_limit(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Refuses as soon as the share read shows that the whole would be too much to hold."""
        count, most = 0, self._options.max_values
        for batch in batches:
            count += len(batch.values)
            if count > most or (count > most / 20 and count > 2 * most * batch.progress):
                raise ReadError(
                    f"the file has over {most:,} values, the limit on what is held in memory: "
                    "use `streamlrd replay` on an oldest-first file, or raise --max-values"
                )
            yield batch

    def _checked(self, is_held: bool) -> Iterator[Batch]:
        for batch in self._oldest_first(is_held):
            if batch.times is not None and batch.keys is None:
                self._steps.take(batch.times)
            yield batch

    def batches(self, held: bool = False) -> Iterator[Batch]:
        """Can be read once. Only a file that is out of order is held in memory.

        With keys, resampling is left to the caller, which does it for each. If the caller keeps
        them all, they are `held`, and a limit applies.
        """
        batches = self._checked(held and not self._step)
        if self._step and not self._options.keys:
            batches = resampled(batches, self._step, self._options.aggregate)
        return self._within_limit(batches) if held else batches

    def whole(self, show_progress: Callable[[float], None] = lambda _: None) -> Batch:
        held = []
        for batch in self.batches(held=True):
            held.append(batch)
            show_progress(batch.progress)
        return Batch.join(held)

    def notices(self) -> list[str]:
        """Complete once the batches have been read."""
        found = self.source.notices + self.rows.notices() + self.rows.labels.notices()
        if self._newest_first:
            found.append("the file is newest first, and was read in reverse")
        if self._moved:
            found.append(f"{self._moved} row(s) are out of order in time, and were put in order")
        if not self._step:
            return found + self._steps.notices()
        found = [text.replace("were kept in place", "were left out") for text in found]
        grid = f"resampled to the {self._options.aggregate} of every {self._options.resample}"
        return [*found, grid, *self._steps.in_words("they were put in order, and aggregated")]
