"""From columns of cells to a batch of values, times and keys. Files and feeds share this."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.core.limits import LARGEST
from streamlrd.io.reading.columns import choose_value, find_column, is_counter
from streamlrd.io.reading.long_tables import SeriesLabels, label_columns
from streamlrd.io.reading.names import is_id_name, is_volume_name
from streamlrd.io.reading.numbers import NumberColumn, decimal_evidence, is_marker
from streamlrd.io.reading.options import ReadError, ReadOptions, quoted
from streamlrd.io.reading.records import ABSENT
from streamlrd.io.reading.sentinels import Sentinels
from streamlrd.io.reading.structure import MISFIT, Structure
from streamlrd.io.reading.time_columns import choose_time, settle_date_order, time_notices
from streamlrd.io.reading.times import DAY, TimeColumn
from streamlrd.monitoring.rows import Batch


def _stands_for_a_time(cell: str) -> bool:
    """A marker or a garbled time, and not the words of a footer."""
    return is_marker(cell.strip()) or bool(re.fullmatch(r"[\d/.: T-]{6,}", cell))


@dataclass
class Tally:
    """How often something happened, and the first few texts that it happened to."""

    count: int = 0
    examples: list[str] = field(default_factory=list)

    def add(self, texts: pl.Series) -> None:
        self.count += len(texts)
        fresh = texts.cast(pl.String).fill_null("").unique(maintain_order=True).head(3).to_list()
        self.examples = list(dict.fromkeys(self.examples + fresh))[:3]

    def __str__(self) -> str:
        return ", ".join(map(quoted, self.examples))


def _noting_whole_days(time: TimeColumn, table: Structure) -> TimeColumn:
    rows = [row for row in table.rows[:50] if len(row) > max(time.columns)]
    times = time.convert(
        [pl.Series([row[i] for row in rows], dtype=pl.String) for i in time.columns]
    )
    daily = time.kind == "local" and len(times) > 1 and not np.nansum(times % DAY)
    return replace(time, whole_days=bool(daily))


class RowReader:
    """Chooses the columns from a sample, then converts frames."""

    def __init__(
        self,
        table: Structure,
        options: ReadOptions,
        separator: str | None,
        whole_column: Callable[[int], Iterable[pl.Series]],
    ) -> None:
        self.table, self.setup_notices = table, []
        if options.pattern:  # Its groups say what they are.
            told = "time" if "time" in table.names else "none"
            options = replace(options, column="value", time_column=options.time_column or told)
        self.keys = [find_column(table, name, "--key") for name in options.keys]
        self.value = (
            None if options.column is None else find_column(table, options.column, "--column")
        )
        self.time = choose_time(table, options.time_column, {*self.keys, self.value})
        self._choose_value(options)
        if time := self.time:
            self.time, notice = settle_date_order(
                time, options.dates, lambda: whole_column(time.columns[0])
            )
            self.setup_notices += [notice] if notice else []
            self.time = _noting_whole_days(self.time, table)
        if options.time_column != "none":
            free = [i for i in range(len(table.names)) if i not in self.keys]
            self.setup_notices += time_notices(table, self.time, free)
        # A row whose time or counter cannot be read is a footer or a note, not an observation.
        counted = (
            0 not in (self.value, *self.keys)
            and table.kinds[0] == "number"
            and is_counter(table, 0)
        )
        self._anchor = self.time or (TimeColumn((0,), "number") if counted else None)
        used = {self.value, *self.keys, *(self._anchor.columns if self._anchor else ())}
        self.labels = SeriesLabels(table, [] if self.keys else label_columns(table, used))
        self.wanted = sorted(
            {index for index in used if index is not None} | set(self.labels.columns)
        )
        self._last_clock = np.nan

        sample = [] if self.value is None else table.column(self.value)
        others = (
            cell
            for row in table.rows[:100]
            for i, cell in enumerate(row[:50])
            if table.kinds[i : i + 1] == ["number"]
        )
        self._numbers = NumberColumn(
            sample, options.missing, options.decimal, decimal_evidence(others), separator or ","
        )
        self._sentinels = Sentinels(options.keep)
        self.skipped, self.unreadable, self.garbled = Tally(), Tally(), Tally()
        self.untimed = self.absent = self.rows = 0

    def dump(self) -> dict[str, Any]:
        """What it has learnt since the sample."""
        clock = None if np.isnan(self._last_clock) else self._last_clock
        return {
            "decimal": self._numbers.decimal,
            "sentinels": self._sentinels.dump(),
            "clock": clock,
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._numbers.decimal = stored["decimal"] or self._numbers.decimal
        self._last_clock = np.nan if stored["clock"] is None else stored["clock"]
        self._sentinels.load(stored["sentinels"])

    def _choose_value(self, options: ReadOptions) -> None:
        table = self.table
        if self.value is not None:
            if table.kinds[self.value] in ("time", "text"):
                example = next(
                    (cell for cell in table.column(self.value) if not is_marker(cell)), ""
                )
                raise ReadError(
                    f"column {quoted(table.label(self.value))} holds no numbers, "
                    f"but cells like {quoted(example)}"
                )
        elif not (options.resample and options.aggregate == "count"):
            self.value = choose_value(
                table, {*self.keys, *(self.time.columns if self.time else ())}
            )
            name = table.names[self.value]
            if len(table.names) > 1 or is_volume_name(name) or is_id_name(name):
                label = f"column {quoted(name)}" if name else table.label(self.value)
                self.setup_notices.append(f"using {label}; --column names another")

    @property
    def decimal(self) -> str:
        return self._numbers.decimal or "."

    def convert(self, frame: pl.DataFrame, progress: float = 0.0) -> Batch:
        keep, times = np.ones(len(frame), bool), None
        misfit = frame[MISFIT] if MISFIT in frame.columns else None
        if self._anchor:
            columns = [frame[str(index)] for index in self._anchor.columns]
            times = self._anchor.convert(columns)
            keep = self._rows_with_data(times, columns[0])
        if misfit is not None and self.value is not None:
            keep &= (misfit.is_null() | (frame[str(self.value)] != "")).to_numpy()
        if ABSENT in frame.columns:
            self.absent, frame = self.absent + int(frame[ABSENT].sum()), frame.drop(ABSENT)
        if self.keys:
            keys = self._keys_in(frame)
            keep &= (keys != "").to_numpy()
        if not keep.all():
            texts = pl.concat_str(
                pl.exclude(MISFIT).cast(pl.String), separator=" ", ignore_nulls=True
            ).str.strip_chars()
            described = frame.filter(~keep).select(
                texts if misfit is None else pl.coalesce(MISFIT, texts)
            )
            self.skipped.add(described.to_series())
            frame, times = frame.filter(keep), None if times is None else times[keep]
        self.rows += len(frame)
        values, unreadable = self._values(frame)
        times = self._across_midnight(times) if self.time and times is not None else None
        self.labels.add(frame, values, times)
        if not self.keys:
            return Batch(values, times, None, progress)
        real = ~unreadable  # A junk line must not bring a key into being.
        names = keys.filter(keep).filter(real).to_list()
        return Batch(values[real], None if times is None else times[real], names, progress)

    def _keys_in(self, frame: pl.DataFrame) -> pl.Series:
        """Several parts are joined by commas, with their own escaped; "" if all are empty."""
        parts = [pl.col(str(i)).cast(pl.String).str.strip_chars().fill_null("") for i in self.keys]
        if len(parts) > 1:
            escaped = [part.str.replace_all(r"[\\,]", r"\$0") for part in parts]
            parts = [pl.concat_str(escaped, separator=",").str.replace(r"^,+$", "")]
        return frame.select(parts[0]).to_series()

    def _across_midnight(self, times: Floats) -> Floats:
        """A clock with no date moves by less than half a day from one row to the next."""
        known = ~np.isnan(times)
        if self.time and self.time.style == "clock" and known.any():
            before = times[known][0] if np.isnan(self._last_clock) else self._last_clock
            times[known] = np.unwrap(np.append(before, times[known]), period=DAY)[1:]
            self._last_clock = float(times[known][-1])
        return times

    def _rows_with_data(self, times: Floats, cells: pl.Series) -> np.ndarray:
        """A row that merely lacks its time is kept, unless nothing follows it."""
        keep = ~np.isnan(times)
        if not keep.all() and keep.any():
            rows = np.flatnonzero(~keep[: np.flatnonzero(keep)[-1]])
            texts = cells.gather(rows).cast(pl.String).fill_null("").to_list()
            lacking = rows[np.array(list(map(_stands_for_a_time, texts)), bool)]
            keep[lacking] = True
            self.untimed += len(lacking) * bool(self.time)
        return keep

    def _values(self, frame: pl.DataFrame) -> tuple[Floats, np.ndarray]:
        """The values, and a mask of those that could not be read."""
        if self.value is None:
            return np.ones(len(frame)), np.zeros(len(frame), bool)
        cells = frame[str(self.value)]
        values, unreadable = self._numbers.convert(cells)
        if MISFIT in frame.columns:
            unreadable |= frame[MISFIT].is_not_null().to_numpy()
            cells = frame[MISFIT].fill_null(cells)
        self._sentinels.mask(values, unreadable)
        unreadable |= np.abs(values) > LARGEST
        if unreadable.any():
            values[unreadable] = np.nan
            texts = cells.filter(unreadable).cast(pl.String)
            self.unreadable.add(texts)
            self.garbled.add(texts.filter(texts.str.contains("[0-9]")))
        return values, unreadable

    def standing_notices(self) -> list[str]:
        """Those that carry no count, and so can be given once while a feed runs."""
        codes = [
            f"{code:g} lies far outside the data, and is taken as missing; --keep={code:g} keeps it"
            for code in self._sentinels.taken
        ]
        return [*codes, *self._numbers.notices.values()]

    def notices(self) -> list[str]:
        found = [*self._numbers.notices.values(), *self._sentinels.notices()]
        if self.skipped.count:
            found.append(
                f"skipped {self.skipped.count} line(s) that are not rows of data: {self.skipped}"
            )
        if self.unreadable.count:
            found.append(
                f"{self.unreadable.count} unreadable value(s) count as missing: {self.unreadable}"
            )
        if self.absent:
            found.append(f"{self.absent} record(s) lack the field of values, and count as missing")
        if self.untimed:
            found.append(f"{self.untimed} row(s) have no valid time, and were kept in place")
        return self.setup_notices + found
