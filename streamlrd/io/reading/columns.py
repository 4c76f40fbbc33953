"""Which column holds the values, and which the time."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from streamlrd._types import Floats
from streamlrd.io.reading import names
from streamlrd.io.reading.numbers import decimal_evidence, is_number, parse_number
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.structure import Structure
from streamlrd.io.reading.times import COMPACT, DAY, TimeColumn, fields, time_style

_EXCEL_EPOCH = -25_569 * DAY


def _listing(table: Structure, columns: Iterable[int]) -> str:
    labels = [
        f"{i + 1} {quoted(table.names[i])}" if table.names[i] else str(i + 1) for i in columns
    ]
    return ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")


def find_column(table: Structure, wanted: str, option: str) -> int:
    """By exact name, by name in any case or padding, by position, or by a lower header row."""
    every, name = range(len(table.names)), names.normalised(wanted)
    for matches in (
        [i for i in every if table.names[i] == wanted],
        [i for i in every if names.normalised(table.names[i]) == name],
        [i for i in every if str(i + 1) == name],
        [i for i in every if name in table.aliases[i]],
        [i for i in every if re.sub(r"\s*[(\[].*", "", names.normalised(table.names[i])) == name],
    ):
        if len(matches) > 1:
            raise ReadError(
                f"{option} {quoted(wanted)} fits columns {_listing(table, matches)}: give a number"
            )
        if matches:
            return matches[0]
    raise ReadError(
        f"{option} {quoted(wanted)} is not a column; there are {_listing(table, every)}"
    )


def _numbers(table: Structure, index: int) -> Floats:
    cells = table.column(index)[:500]
    decimal = decimal_evidence(cells) or "."
    return np.array([n for cell in cells if (n := parse_number(cell, decimal)) is not None])


def _is_ordered(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    return bool(not len(steps) or max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.85)


def is_counter(table: Structure, index: int) -> bool:
    numbers = _numbers(table, index)
    steps = np.diff(numbers)
    if len(steps) < 2 or not steps[0]:
        return False
    return bool(
        np.mean(np.abs(steps - np.median(steps)) <= 0.03 * abs(np.median(steps))) >= 0.9
        and np.median(steps)
    )


def _calendar_columns(table: Structure, free: list[int]) -> TimeColumn | None:
    """Year, month and perhaps day in columns of their own."""
    named = {names.calendar_part(table.names[i]): i for i in free if table.kinds[i] == "number"}
    parts = [named[part] for part in ("year", "month", "day") if part in named]
    if not {"year", "month"} <= set(named):
        parts = []
        for i, (low, high) in zip(free, ((1000, 2200), (1, 12), (1, 31)), strict=False):
            numbers = _numbers(table, i)
            fits = len(numbers) and np.all(
                (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
            )
            cycles = len(numbers) > 1 and np.mean(np.isin(np.diff(numbers), (0, 1))) > 0.85
            if table.names[i] or not (fits and cycles):
                break
            parts.append(i)
    if len(parts) < 2:
        return None
    return TimeColumn(tuple(parts), "month" if len(parts) == 2 else "iso", "-")


def _numeric_time(table: Structure, index: int, told: bool) -> TimeColumn | None:
    numbers = _numbers(table, index)
    cells = [cell for cell in table.column(index)[:500] if is_number(cell)]
    named = told or names.is_time_name(table.names[index])
    if (
        not len(numbers)
        or not (told or _is_ordered(numbers))
        or (not named and (index or not np.ptp(numbers)))
    ):
        return None
    size, decimal = float(np.median(numbers)), decimal_evidence(cells) or "."
    # Unnamed, six digits are YYYYMM only if over a year of them has no month 13.
    shortest = 6 if named or len(cells) > 14 else 8
    compact = [cell for cell in cells if re.fullmatch(COMPACT, cell) and len(cell) >= shortest]
    if len(compact) >= 0.9 * len(cells):
        return TimeColumn((index,), "compact")
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if (1e8 if named else 6e8) <= size * unit < 5e9:
            return TimeColumn((index,), "epoch", unit=unit, zoned=True, decimal=decimal)
    if "dat" in table.names[index].lower() and 10_000 < size < 80_000:
        return TimeColumn((index,), "epoch", unit=DAY, origin=_EXCEL_EPOCH, decimal=decimal)
    return TimeColumn((index,), "number", decimal=decimal) if named else None


def _written_time(table: Structure, index: int, free: list[int]) -> TimeColumn:
    def style_of(column: int) -> str:
        styles = [style for cell in table.column(column)[:200] if (style := time_style(cell))]
        return max(dict.fromkeys(styles), key=styles.count, default="iso")

    columns = [index]
    first = next((cell for cell in table.column(index) if time_style(cell)), "")
    after = index + 1
    if (
        ":" not in first
        and after in free
        and table.kinds[after] == "time"
        and style_of(after) == "clock"
    ):
        columns.append(after)
        first += " " + table.column(after)[0]
    zoned = re.search(r"(?i)\d(:\d\d.*[+-]\d\d(:?\d\d)?|\s*(z|utc|gmt))$", first) is not None
    return TimeColumn(tuple(columns), style_of(index), zoned=zoned)


def choose_time(table: Structure, wanted: str | None, taken: set[int | None]) -> TimeColumn | None:
    free = [i for i in range(len(table.names)) if i not in taken]
    if wanted == "none":
        return None
    if wanted is not None:
        index = find_column(table, wanted, "--time-column")
        found = _written_time(table, index, free) if table.kinds[index] == "time" else None
        found = found or _numeric_time(table, index, told=True)
        if not found:
            raise ReadError(f"--time-column {quoted(wanted)} holds no times that can be read")
        return found
    written = [i for i in free if table.kinds[i] == "time"]
    if written:  # A column of one repeated date, such as that of the export, is the last resort.
        return _written_time(
            table,
            min(written, key=lambda i: len(set(table.column(i))) == 1 and i + 1 not in written),
            free,
        )
    if len(table.names) == 1 and not names.is_time_name(table.names[0]):
        return None
    numeric = (_numeric_time(table, i, told=False) for i in free if table.kinds[i] == "number")
    return _calendar_columns(table, free) or next(filter(None, numeric), None)


def settle_date_order(
    time: TimeColumn, told: str | None, whole_column: Callable[[], Iterable[pl.Series]]
) -> tuple[TimeColumn, str | None]:
    """Day first or month first, from as much of the column as it takes; and a notice."""
    if told or time.style != "either":
        return replace(time, month_first=told == "month-first"), None
    seen = []
    for cells in whole_column():
        parts = fields(cells, "either")
        days, months = (int((parts[name].cast(pl.Int64) > 12).sum()) for name in ("day", "month"))
        if days and months:
            raise ReadError(
                "the dates mix day-first and month-first: mend them, or give --time-column none"
            )
        if days or months:
            return replace(
                time, month_first=months > 0
            ), f"dates were read {'month' if months else 'day'} first"
        seen.append(cells.unique(maintain_order=True))
    single, dates = replace(time, columns=time.columns[:1]), pl.concat(seen)
    # The wrong reading jumps about, so it travels further, or in more uneven steps.
    steps = [np.diff(replace(single, month_first=swap).convert([dates])) for swap in (False, True)]
    month_first = bool(np.nansum(steps[1] ** 2) < np.nansum(steps[0] ** 2))
    notice = (
        "no date shows whether the day or the month comes first; "
        f"{'month' if month_first else 'day'} first gives more even steps. If not, give --dates"
    )
    return replace(time, month_first=month_first), notice


def choose_value(table: Structure, taken: set[int | None]) -> int:
    if names.has_month_columns(table.names):
        raise ReadError(
            "the table has one column per month: unroll it, or pick one month with --column"
        )
    free = [i for i in range(len(table.names)) if i not in taken]
    numeric = [i for i in free if table.kinds[i] == "number"]
    numeric = numeric or [i for i in free if table.kinds[i] == "empty"]
    alone = len(table.names) == 1

    def is_label(i: int) -> bool:
        name = table.names[i]
        timely = names.is_time_name(name) and (
            names.calendar_part(name) or _is_ordered(_numbers(table, i))
        )
        counts = (
            not alone
            and not names.is_value_name(name)
            and len(numeric) < 100
            and is_counter(table, i)
        )
        return bool(names.is_id_name(name) or timely or counts)

    candidates = [i for i in numeric if not is_label(i)]
    candidates = [i for i in candidates if len(set(table.column(i))) > 1] or candidates
    candidates = [i for i in candidates if not names.is_volume_name(table.names[i])] or candidates
    if len(candidates) == 1:
        return candidates[0]
    obvious = names.obvious_choice([table.names[i] for i in candidates])
    if obvious is not None:
        return candidates[obvious]
    if len(table.rows) == 1 and len(candidates) > 20:
        raise ReadError("the values are all on one line: put one on each line")
    if not numeric:
        raise ReadError(
            f"no column holds values; there are {_listing(table, range(len(table.names)))}"
        )
    raise ReadError(
        f"no column is obvious: give --column, from {_listing(table, candidates or numeric)}"
    )
