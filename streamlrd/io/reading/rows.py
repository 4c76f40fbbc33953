"""From columns of cells to a batch of values, times and keys. Files and feeds share this."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from streamlrd.core.arrays import LARGEST, Floats
from streamlrd.core.clock import DAY
from streamlrd.io.reading.columns import choose_value, find_column, is_counter
from streamlrd.io.reading.long_tables import SeriesLabels, label_columns
from streamlrd.io.reading.names import is_id_name, is_volume_name
from streamlrd.io.reading.numbers import NumberColumn, decimal_evidence, is_marker
from streamlrd.io.reading.options import ReadError, ReadOptions, quoted
from streamlrd.io.reading.records import ABSENT
from streamlrd.io.reading.structure import MISFIT, Structure
from streamlrd.io.reading.time_columns import choose_time, settle_date_order, time_notices
from streamlrd.io.reading.times import TimeColumn
from streamlrd.monitoring.rows import Batch

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_CODES = np.array(
    [-nines for nines in _NINES] + _NINES + [-1, -9, -9.9, -9.99, -999.25, -32768, 1e20, -1e20]
)
_REPEATED, _ROOM = 3, 20  # A series that may dip to -1 does not also reach 20 and never -2.
_FILL_VALUES = 1e30  # netCDF and GIS fill values lie beyond this


class Sentinels:
    """A code such as -999 is missing only where it lies far outside the values seen so far."""

    def __init__(self, real: Sequence[float]) -> None:
        self._low, self._high, self._real = np.inf, -np.inf, np.array(real, float, ndmin=1)
        self.taken: Counter[float] = Counter()
        self._kept: Counter[float] = Counter()

    def mask(self, values: Floats, unreadable: np.ndarray) -> None:
        """Set the codes to NaN, in place."""
        values[unreadable] = np.nan
        self._note_repeated_extremes(values)
        suspects = np.flatnonzero((values <= -1) | (values >= 99))
        near = values[suspects]
        # Rounding lets codes stored as float32 match too.
        is_code = np.isin(near.clip(-1e21, 1e21).round(3), _CODES)
        is_real = np.isclose(near[:, None], self._real, rtol=2e-7).any(axis=1)
        codes = suspects[(is_code | (np.abs(near) > _FILL_VALUES)) & ~is_real]
        others = np.delete(values, codes) if len(codes) else values
        self._low = np.fmin.reduce(others, initial=self._low)
        self._high = np.fmax.reduce(others, initial=self._high)
        found, counts = np.unique(values[codes], return_counts=True)
        if np.count_nonzero(np.abs(found) > _FILL_VALUES) > 2:  # The data itself is that large.
            found, counts = found[:0], counts[:0]
        for code, count in zip(found.tolist(), counts.tolist(), strict=True):
            if self._is_far(code, count + self.taken[code]):
                values[codes[values[codes] == code]] = np.nan
                self.taken[code] += count
            elif self._is_in_doubt(code, count):
                self._kept[code] += count

    def _is_in_doubt(self, code: float, count: int) -> bool:
        if count >= _REPEATED and self._stands_apart(code, self._low, self._high):
            return True
        if code > 0:
            return count > 1 and code > self._high + 0.15 * (self._high - self._low)
        return code < self._low and (
            count > 1 if code <= -99 else self._low >= 0 and self._high > -3 * code
        )

    @staticmethod
    def _stands_apart(value: float, low: float, high: float) -> bool:
        """By three ranges of the rest, or by one if it alone is negative."""
        ranges = 1 if value < 0 <= low else 3
        return bool(0 < ranges * (high - low) < max(low - value, value - high))

    def _note_repeated_extremes(self, values: Floats) -> None:
        """Any other value that recurs far from all the rest, such as 65535, or 0 among 1000s."""
        ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        for end in ends if len(values) > 50 else ():
            if (count := int(np.count_nonzero(values == end))) >= _REPEATED and end not in _CODES:
                rest = values[values != end]
                low = np.fmin.reduce(rest, initial=np.inf)
                high = np.fmax.reduce(rest, initial=-np.inf)
                if self._stands_apart(end, low, high) and abs(end) < _FILL_VALUES:
                    self._kept[float(end)] += count

    def dump(self) -> dict[str, Any]:
        known = bool(self._low <= self._high)
        return {
            "range": known and [float(self._low), float(self._high)],
            "taken": list(self.taken.items()),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._low, self._high = map(float, stored["range"] or (np.inf, -np.inf))
        self.taken = Counter(dict(stored["taken"]))

    def _is_far(self, code: float, count: int) -> bool:
        span = self._high - self._low
        if span < 0:  # Nothing else has been seen yet.
            return code <= -99 and code > -_FILL_VALUES
        if -99 < code < 0:  # These are ordinary values too, unless nothing else is negative.
            return bool(self._low >= 0 and count >= _REPEATED and self._high > -_ROOM * code)
        if code > 0:
            ranges = 1 if count >= _REPEATED else 3 if code >= 999 else np.inf
            return bool(code - self._high > ranges * max(span, 0.1 * abs(self._high)))
        room = max(span, 0.1 * abs(self._low)) * (0.5 if count > 1 else 1.0)
        return bool(self._low >= 0 or self._low - code > room)

    def notices(self) -> list[str]:
        taken = [
            f"{count} value(s) of {code:g} lie far outside the data, and were taken as missing; "
            f"to keep them, give --keep={code:g}"
            for code, count in self.taken.items()
        ]
        kept = [
            f"{count} values of {code:g} were kept; to skip them, give --missing={code:g}"
            for code, count in self._kept.items()
        ]
        return taken + kept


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
