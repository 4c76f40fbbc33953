"""Which columns hold the time, and how to read them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import DAY
from streamlrd.io.reading import names
from streamlrd.io.reading.columns import find_column, is_counter, is_ordered, numbers_in
from streamlrd.io.reading.numbers import decimal_evidence, is_number
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.io.reading.structure import Structure
from streamlrd.io.reading.times import (
    COMPACT,
    HHMM,
    HHMMSS,
    NUMERIC_DATES,
    SHORT_NAMED_DATE,
    ZONES,
    TimeColumn,
    respelt,
    time_style,
)

_EXCEL_EPOCH, _YEAR_1700 = -25_569 * DAY, -98_615 * DAY
# In seconds. Serials that are not under a date's name must step by one of these.
_CALENDAR_STEPS = np.concatenate(
    [
        [1, 5, 10, 15, 30],
        60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720]),
        DAY * np.array([1, 7, 30, 91, 365]),
    ]
)
# Of their span. A sample of 500 times strays half as far from a line, and a normal law further.
_UNEVEN = 0.12
_ZONED = re.compile(
    rf"(?i)\d(:\d\d.*[+-]\d\d(:?\d\d)?|\s*([ap]m\s*)?({'|'.join(ZONES)})( \d{{4}})?)$"
)
_LIKE_A_TIME = r"\b\d\d?:[0-5]\d\b|(?<!\d)(?:19|20)\d\d(?!\d)"


def _with_part_in_words(
    table: Structure, year: int, rest: list[int], free: list[int]
) -> TimeColumn | None:
    """A year, and a column with its month, quarter or week written as March, M03, Q1 or W09."""
    for i in (i for i in free if table.kinds[i] == "text"):
        styles = [time_style(f"2000-{cell}") for cell in table.column(i)[:200]]
        if styles[0] and styles.count(styles[0]) >= 0.7 * len(styles):
            return TimeColumn((year, i, *rest * (styles[0] == "year_name")), styles[0], "-")
    return None


def _calendar_columns(table: Structure, free: list[int]) -> TimeColumn | None:
    """Year, month and perhaps day in columns of their own; or year and day of the year."""
    named = {
        names.calendar_part(table.names[i]): i for i in free[::-1] if table.kinds[i] == "number"
    }
    if {"year", "day of year"} <= set(named) and not {"month", "day"} <= set(named):
        return TimeColumn((named["year"], named["day of year"]), "ordinal", "-")
    # Beside a year, a count that passes the last week's number is the day of the year.
    year, day = named.get("year", 0), named.get("day", 1)
    is_unnamed = {year, day} <= set(free) and not (table.names[year] or table.names[day])
    if ({"year", "day"} <= set(named) or is_unnamed) and "month" not in named:
        ordinal = TimeColumn((year, day), "ordinal", "-")
        rows = [row for row in table.rows[:500] if len(row) > max(year, day)]
        cells = [pl.Series([row[i] for row in rows], dtype=pl.String) for i in (year, day)]
        times = ordinal.convert(cells) if numbers_in(table, day).max(initial=0) > 53 else None
        if times is not None and _is_orderly(times) and times.min() > _YEAR_1700:
            return ordinal
    parts = [named[part] for part in ("year", "month", "day") if part in named]
    lacks_month = "year" in named and "month" not in named
    if lacks_month and (found := _with_part_in_words(table, parts[0], parts[1:], free)):
        return found
    if not {"year", "month"} <= set(named):
        parts, onward = [], free[free.index(year) :] if "year" in named else free
        for i, (low, high) in zip(onward, ((1000, 2200), (1, 12), (1, 31)), strict=False):
            numbers = numbers_in(table, i)
            fits = len(numbers) and np.all(
                (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
            )
            cycles = len(numbers) > 1 and np.mean(np.isin(np.diff(numbers), (0, 1))) > 0.85
            # After a year, a column that counts to 12 again and again is the month, by any name.
            is_month = "year" in named and len(parts) == 1 and numbers.max(initial=0) == 12
            name = table.names[i]
            may_be = (
                not name or names.calendar_part(name) or (is_month and not names.is_key_name(name))
            )
            if not (may_be and fits and cycles):
                break
            parts.append(i)
    if len(parts) < 2:
        return None
    return TimeColumn(tuple(parts), "month" if len(parts) == 2 else "iso", "-")


def _with_clock_columns(table: Structure, time: TimeColumn, free: list[int]) -> TimeColumn:
    """A date, then hours, minutes and seconds in columns of their own."""
    columns = list(time.columns)
    units = []
    parts = [("hour", 3600.0, 24), ("minute", 60.0, 59), ("second", 1.0, 60)]
    for i in range(max(columns) + 1, len(table.names)):
        numbers, name = numbers_in(table, i), table.names[i]
        if not (parts and i in free and table.kinds[i] == "number" and len(numbers)):
            break
        part, unit, most = parts[0]
        whole = bool(np.all((numbers >= 0) & (numbers % 1 == 0)))
        dates = [[row[k] for k in columns] for row in table.rows[:60] if len(row) > i]
        # Unnamed, it must be what tells apart rows of one date.
        is_needed = sum(a == b for a, b in pairwise(dates)) > len(dates) / 2
        is_named = names.calendar_part(name) == part or (part, names.words_of(name)) in (
            ("minute", "mm"),
            ("hour", "time"),
        )
        fits = is_named or (
            not name and whole and is_needed and len(set(np.diff(numbers[:50]))) <= 3
        )
        is_packed = fits and part == "hour" and whole
        has_seconds = any(re.fullmatch(r"\d{5,6}", cell) for cell in table.column(i))
        if is_packed and has_seconds and numbers.max() <= 240_000:
            columns, units, parts = [*columns, i], [HHMMSS], []
        elif is_packed and 100 <= numbers.max() <= 2400:
            columns, units, parts = [*columns, i], [HHMM], parts[2:]
        elif fits and numbers.min() >= 0 and numbers.max() <= most:
            columns, units, parts = [*columns, i], [*units, unit], parts[1:]
        else:
            break
    return replace(time, columns=tuple(columns), clock_units=tuple(units))


def _drifts(numbers: np.ndarray) -> bool:
    """Each lies within a few places of its rank."""
    misplaced = abs(numbers.argsort(kind="stable") - np.arange(len(numbers)))
    return len(numbers) > 12 and bool(misplaced.mean() < 2)


def _is_a_shuffled_clock(numbers: Floats, name: str) -> bool:
    """Times in no order still seldom repeat, and are spread evenly or lie on a grid."""
    distinct = np.unique(numbers)
    if len(distinct) < max(len(numbers) / 2, 20):
        return False
    ranks, steps = np.linspace(distinct[0], distinct[-1], len(distinct)), np.diff(distinct)
    is_even = abs(distinct - ranks).max() < _UNEVEN * np.ptp(distinct)
    is_on_a_grid = steps.max() < 2**62 and np.gcd.reduce(steps.astype(int)) >= 5
    is_epoch = distinct[0] > 6e8 and np.ptp(distinct) < distinct[0]
    if is_epoch:
        return bool(sum((is_even, is_on_a_grid, names.is_time_name(name))) >= 2)
    # Here the name must begin so, which "response time" does not.
    is_named = names.is_time_name(names.words_of(name).partition(" ")[0])
    is_dated = all(re.fullmatch(COMPACT, f"{own:.0f}") for own in distinct)
    return bool(is_named and (is_even or is_dated))


def _is_orderly(times: Floats) -> bool:
    """All are dates, and most steps that are not zero are near the usual one."""
    steps = abs(np.diff(times))
    steps = steps[steps != 0]
    if len(steps) < 2 or np.isnan(times).any():
        return False
    return bool(np.mean(abs(steps / np.median(steps) - 1) < 0.15) >= 0.7)


def _date_in_a_number(cells: list[str], index: int) -> TimeColumn | None:
    """Such as 03.2020, 2020.03 or 2020063."""
    for style, pattern in NUMERIC_DATES.items():
        if len(cells) > 12 and all(re.fullmatch(pattern, cell) for cell in cells):
            time = TimeColumn((index,), style)
            if _is_orderly(time.convert([pl.Series(cells)])):
                return time
    return None


def _are_serials(name: str, numbers: Floats) -> bool:
    """Days since 1900, as spreadsheets count. Seconds or Julian days can be as large."""
    if not 10_000 < np.median(numbers) < 80_000:
        return False
    if "dat" in name.lower():
        return True
    steps = abs(np.diff(numbers))
    usual = np.median(steps[steps > 0]) * DAY if steps.any() else 0.0
    is_on_the_calendar = np.isclose(usual, _CALENDAR_STEPS, rtol=0.035).any()
    return bool(is_on_the_calendar and numbers.min() > 20_000 and not names.has_a_unit(name))


def _numeric_time(table: Structure, index: int, told: bool) -> TimeColumn | None:
    numbers = numbers_in(table, index)
    cells = [cell for cell in table.column(index)[:500] if is_number(cell)]
    named = told or names.is_time_name(table.names[index])
    if (named or not index) and (date := _date_in_a_number(cells, index)):
        return date
    if not len(numbers):
        return None
    is_shuffled = not is_ordered(numbers) and _is_a_shuffled_clock(numbers, table.names[index])
    # Under a time's name, neighbouring rows may have changed places.
    if not (told or is_ordered(numbers) or is_shuffled or (named and _drifts(numbers))):
        return None
    # With no name to say so, it must come first, or step evenly as no measurement does.
    if not (named or is_shuffled or (is_counter(table, index) if index else np.ptp(numbers))):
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
    if (named or "dat" in table.names[index].lower()) and _are_serials(table.names[index], numbers):
        # Five decimals of a day place a second, and a spreadsheet keeps at most milliseconds.
        digits = min(max(max(len(cell.partition(decimal)[2]) for cell in cells) - 5, 0), 3)
        serials = TimeColumn((index,), "epoch", unit=DAY, origin=_EXCEL_EPOCH, decimal=decimal)
        return replace(serials, digits=digits)
    return TimeColumn((index,), "number", decimal=decimal) if named else None


def _styles(cells: list[str]) -> list[str]:
    return [style for cell in cells[:200] if (style := time_style(cell, in_a_column=True))]


def _holds_written_times(table: Structure, index: int) -> bool:
    cells = table.column(index)[:200]
    is_text = table.kinds[index] == "text"
    return table.kinds[index] == "time" or (is_text and len(_styles(cells)) > 0.9 * len(cells))


def _is_clock_for(date: str, table: Structure, index: int) -> bool:
    cells = [cell for cell in table.column(index)[:200] if cell]
    if sum(is_number(cell, with_unit=False) for cell in cells) >= len(cells) / 2:
        return False
    # 18.05.10 may be a second date, but 18.00.10 may not.
    is_date = "either" in _styles(cells) and not any(re.search(r"\b00[.-]", cell) for cell in cells)
    return not is_date and len(_styles([f"{date} {cell}" for cell in cells])) > len(cells) / 2


def _written_time(table: Structure, index: int, free: list[int]) -> TimeColumn:
    """With any clock in a column beside it, and any zone in the next."""
    cells, columns = table.column(index), [index]
    first = next((respelt(cell, True) for cell in cells if _styles([cell])), "")
    beside = (i for i in (index + 1, index - 1) if i in free and ":" not in first)
    if (clock := next((i for i in beside if _is_clock_for(first, table, i)), None)) is not None:
        columns.append(clock)
        first = respelt(f"{first} {table.column(clock)[0]}", True)
    zone = max(columns) + 1
    labels = set(table.column(zone)) - {""} if zone in free else set()
    if ":" in first and first[-1].isdigit() and labels and labels <= set(map(str.upper, ZONES)):
        columns.append(zone)
        first += " " + min(labels)
    styles = _styles(cells)
    style = max(dict.fromkeys(styles), key=styles.count, default="iso")
    time = TimeColumn(tuple(columns), style, zoned=style == "dotnet" or bool(_ZONED.search(first)))
    if style == "syslog":
        return replace(time, origin=float(np.nan_to_num(time.convert([pl.Series([first])])[0])))
    return time


def choose_time(table: Structure, wanted: str | None, taken: set[int | None]) -> TimeColumn | None:
    free = [i for i in range(len(table.names)) if i not in taken]
    time = _date_or_time(table, wanted, free)
    if time and time.style not in ("number", "clock", "epoch", "month"):
        rows = [row for row in table.rows[:20] if len(row) > max(time.columns)]
        if not any(":" in respelt(row[i], True) for row in rows for i in time.columns):
            return _with_clock_columns(table, time, free)
    return time


def _variety(table: Structure, time: TimeColumn) -> tuple[bool, float]:
    """A real time column has a date, and is not one repeated value such as a query's start."""
    distinct = {
        tuple(row[i] for i in time.columns) for row in table.rows if len(row) > max(time.columns)
    }
    return len(distinct) > 1 and time.style != "clock", round(len(distinct) / len(table.rows), 1)


def _date_or_time(table: Structure, wanted: str | None, free: list[int]) -> TimeColumn | None:
    if wanted == "none":
        return None
    if wanted is not None:
        index = find_column(table, wanted, "--time-column")
        found = _written_time(table, index, free) if _holds_written_times(table, index) else None
        found = found or _numeric_time(table, index, told=True)
        if not found:
            raise ReadError(f"--time-column {quoted(wanted)} holds no times that can be read")
        return found
    written = [_written_time(table, i, free) for i in free if _holds_written_times(table, i)]
    best = max(written, key=lambda time: _variety(table, time), default=None)
    if best and (len(table.rows) < 3 or any(len(set(table.column(i))) > 1 for i in best.columns)):
        return best
    if len(table.names) == 1 and not names.is_time_name(table.names[0]):
        return best
    numeric = (_numeric_time(table, i, told=False) for i in free if table.kinds[i] == "number")
    counted = [time for time in numeric if time]
    varying = [time for time in counted if len(set(table.column(time.columns[0]))) > 1]
    # A message's own time is better than that of its arrival.
    varying.sort(key=lambda time: not table.names[time.columns[0]].startswith("payload."))
    if calendar := _calendar_columns(table, free):
        return calendar
    if best:
        return next((time for time in varying if time.style == "epoch"), best)
    return next(iter(varying + counted), None)


def settle_date_order(
    time: TimeColumn, told: str | None, whole_column: Callable[[], Iterable[pl.Series]]
) -> tuple[TimeColumn, str | None]:
    """01/02/2024 and 07JAN29 each have two readings. Returns the better one, and a notice.

    That is the one with fewer impossible dates, from as much of the column as it takes. Failing
    that, the wrong one jumps about, so the squares of its steps add up to more.
    """
    if time.style == "either" and told:
        return replace(time, is_swapped=told == "month-first"), None
    if told == "day-first" or time.style not in ("either", "day_name"):
        return time, None
    date, seen = replace(time, columns=time.columns[:1], clock_units=()), np.empty((2, 0))
    for cells in (own.unique(maintain_order=True) for own in whole_column()):
        if time.style == "day_name" and not cells.str.contains(SHORT_NAMED_DATE).any():
            break
        readings = [replace(date, is_swapped=swap).convert([cells]) for swap in (False, True)]
        seen = np.hstack([seen, readings])
        if np.any(np.isnan(seen[0]) != np.isnan(seen[1])):
            break
    impossible = np.sum(np.isnan(seen) > np.isnan(seen[::-1]), axis=1)
    usual, swapped = zip(impossible, np.nansum(np.diff(seen) ** 2, axis=1), strict=True)
    time = replace(time, is_swapped=bool(swapped < usual))
    first = "month" if time.is_swapped else "day"
    if time.style == "day_name":
        return time, "dates were read year first; if not, give --dates day-first" * time.is_swapped
    if impossible.all():
        raise ReadError(
            "the dates mix day-first and month-first: mend them, or give --time-column none"
        )
    if impossible.any():
        return time, f"dates were read {first} first"
    unsure = "no date shows whether the day or the month comes first"
    return time, f"{unsure}; {first} first gives more even steps. If not, give --dates"


def time_notices(table: Structure, time: TimeColumn | None, free: list[int]) -> list[str]:
    """Of what was assumed, and of a column that looks like times but was not understood."""
    if time:
        guess = "the times have no year; the first was taken to lie in the past twelve months"
        if time.origin == _EXCEL_EPOCH and "dat" not in table.names[time.columns[0]].lower():
            return ["the times were read as a spreadsheet's dates, which count days from 1900"]
        return [guess] if time.style == "syslog" else []
    for i in (i for i in free if table.kinds[i] == "text"):
        cells = table.column(i)[:200]
        mark = r"\d" if names.is_time_name(table.names[i]) else _LIKE_A_TIME
        if len({cell for cell in cells if re.search(mark, cell)}) > len(cells) / 2:
            return [
                f"{quoted(table.label(i))} may hold times, but ones like {quoted(cells[0])} cannot "
                "be read; the rows were taken to be oldest first, and evenly spaced"
            ]
    return []
