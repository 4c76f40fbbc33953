"""Series that run along rows: a year, a month or a day on each row, or a column for each year."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import DAY, runs_backwards
from streamlrd.io.reading import names
from streamlrd.io.reading.options import ReadOptions, quoted
from streamlrd.io.reading.source import Source, source_of
from streamlrd.io.reading.structure import MISFIT, Structure, cell_kind
from streamlrd.io.reading.time_columns import choose_time, settle_date_order
from streamlrd.io.reading.times import TimeColumn

# A day on each row and a column for each hour; or a month on each, and a column for each day.

_NUMBERED = re.compile(r"([^\d]{0,6})(\d\d?)(?::(\d\d)(?::00)?)?")
_PARTS_OF_A_DAY, _LONGEST_MONTH = (24, 48, 96), 31


def _counted_columns(names: list[str]) -> list[int]:
    """The longest family such as H1, H2, ... or 0:00, 0:30, ..., in order, if it counts evenly."""
    families: dict[str, dict[int, int]] = {}
    for i, name in enumerate(names):
        if found := _NUMBERED.fullmatch(name):
            families.setdefault(found[1], {})[i] = 60 * int(found[2]) + int(found[3] or 0)
    minutes = max(families.values(), key=len, default={})
    if len(minutes) > 1 and list(minutes.values())[-2:] in ([23 * 60 + m, 0] for m in (0, 30, 45)):
        minutes[max(minutes)] = 24 * 60  # The midnight that ends the day.
    steps = set(np.diff(sorted(minutes.values())))
    is_even = len(steps) == 1 and 0 < min(steps) <= 60 and min(minutes.values()) <= 60
    return sorted(minutes, key=minutes.__getitem__) if is_even else []


def layout_of(table: Structure, dates: str | None) -> tuple[TimeColumn, list[int]] | None:
    """Each row's date, and the columns that divide its day or month."""
    columns = _counted_columns(table.names)
    if len(columns) not in (*_PARTS_OF_A_DAY, _LONGEST_MONTH):
        return None
    stem = re.sub(r"[\W\d_]", "", table.names[columns[0]]).lower()
    is_month = len(columns) == _LONGEST_MONTH
    stems = ("d", "day", "value") if is_month else ("h", "he", "hh", "hr", "hour", "hora")
    time = choose_time(table, None, set(columns)) if stem in ("", *stems) else None
    if not time or time.kind != "local" or (time.style == "month") != is_month:
        return None
    rows = [row for row in table.rows if len(row) > max(time.columns)]
    cells = [pl.Series([row[i] for row in rows]) for i in time.columns]
    time = settle_date_order(time, dates, lambda: cells[:1])[0]
    return None if np.nansum(time.convert(cells) % DAY) else (time, columns)


def times_of(time: TimeColumn, dates: list[pl.Series], count: int) -> Floats:
    """For each cell, the start of its part; NaN past the end of a short month."""
    starts = time.convert(dates)[:, None]
    if count != _LONGEST_MONTH:
        return starts + DAY / count * np.arange(count)
    times = starts + DAY * np.arange(count)
    months = np.nan_to_num(times).astype("datetime64[s]").astype("datetime64[M]")
    return np.where(months == months[:, :1], times, np.nan)


_YEAR = re.compile(r"(?:[XYF]R?)?(1\d{3}|2[01]\d\d)(?:\.0+| \[.*\])?")
_FEWEST_COLUMNS = 8


def _whole(source: Source, wanted: list[int]) -> list[tuple[str, ...]]:
    """The cells of a row that does not fit may have moved, so it gives only its first.

    The first and last rows are kept whole, since a series may start or end within a row.
    """
    rows: list[tuple[str, ...]] = []
    misfits: dict[int, str] = {}
    for frame, _ in source.frames(wanted, None):
        texts = frame[MISFIT] if MISFIT in frame.columns else ()
        misfits |= {len(rows) + k: text for k, text in enumerate(texts) if text}
        rows += frame.select(map(str, wanted)).cast(pl.String).fill_null("").rows()
    data = [k for k, row in enumerate(rows) if "number" in map(cell_kind, row[1:])]
    if inside := [k for k in data[1:-1] if k in misfits]:
        source.notices.append(
            f"{len(inside)} row(s) do not have the header's cells, and count as missing: "
            + quoted(misfits[inside[0]])
        )
    for k in inside:
        rows[k] = rows[k][:1] + ("",) * (len(wanted) - 1)
    return rows


def _as(source: Source, columns: dict[str, list[str]], notice: str) -> Source:
    fresh = source_of(source.format, columns)
    return replace(
        source, table=fresh.table, frames=fresh.frames, notices=[*source.notices, notice]
    )


def _label_columns(table: Structure, keys: tuple[str, ...]) -> list[int]:
    """Those that may tell several series apart."""
    wanted = set(map(names.normalised, keys))
    return [
        i
        for i, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True))
        if name and (kind == "text" or names.is_key_name(name) or table.aliases[i] & wanted)
    ]


def _holds_years(cells: list[str], may_repeat: bool) -> bool:
    years = [int(found[1]) for cell in cells if (found := _YEAR.fullmatch(cell))]
    steps = [abs(b - a) == 1 for a, b in pairwise(years) if a != b or not may_repeat]
    return len(years) >= 0.7 * len(cells) and len(steps) > 0 and sum(steps) >= 0.8 * len(steps)


def _year_and_months(table: Structure, is_long: bool) -> tuple[int, dict[int, int]] | None:
    months = names.month_columns(table.names)
    if len(months) < 12 and any(map(names.is_value_name, table.names)):
        return None  # Beside a value, Q1 to Q4 are rather its quartiles.
    # With no header: a year, twelve months, and at most the year's total or mean.
    if (
        not months
        and not any(table.names)
        and table.kinds[:13] == ["number"] * 13
        and len(table.kinds) <= 14
    ):
        months = {column: column - 1 for column in range(1, 13)}
    others = (i for i in range(len(table.names) * bool(months)) if i not in months)
    years = (i for i in others if _holds_years(table.column(i), is_long))
    return None if (year := next(years, None)) is None else (year, months)


def _month_of(year: str, since_january: int) -> str:
    return f"{int(_YEAR.findall(year)[0]) + since_january // 12}-{since_january % 12 + 1:02}"


def _unrolled(source: Source, years: int, months: dict[int, int], labels: list[int]) -> Source:
    labels = [i for i in labels if i != years and i not in months]
    rows = _whole(source, [years, *months, *labels])
    rows = [row for row in rows if _YEAR.fullmatch(row[0].strip())]
    # A line with only the first and last years may head the table.
    rows = [row for row in rows if any(row[2:]) or not _YEAR.fullmatch(row[1].strip())]
    rows = rows[::-1] if rows[0][0] > rows[-1][0] else rows
    cells = [
        (_month_of(year, month), cell, *rest[len(months) :])
        for year, *rest in rows
        for month, cell in zip(months.values(), rest, strict=False)
    ]
    while cells and not cells[-1][1]:  # The months still to come.
        cells.pop()
    header = ["month", "value", *(source.table.names[i] for i in labels)]
    columns = {name: [row[header.index(name)] for row in cells] for name in header}
    part = "month" if len(months) == 12 else "quarter"
    notice = f"the table has a column for each {part}, and was unrolled into one series"
    if first := min(months.values()):
        notice += f"; each row was taken to {'end' if first < 0 else 'start'} in the year it names"
    return _as(source, columns, notice)


def _by_day(source: Source, time: TimeColumn, parts: list[int], labels: list[int]) -> Source:
    table = source.table
    labels = [i for i in labels if i < min(parts) and i not in time.columns]
    cells = np.array(_whole(source, [*time.columns, *labels, *parts]))
    dates, own, values = np.split(cells, [len(time.columns), -len(parts)], axis=1)
    times = times_of(time, [pl.Series(each.tolist()) for each in dates.T], len(parts))
    order = slice(None, None, -1 if runs_backwards(times[:, 0]) else 1)
    real = ~np.isnan(times[order])
    columns = {
        "time": times[order][real].astype("datetime64[s]").astype(str).tolist(),
        "value": values[order][real].tolist(),
    }
    for i, label in zip(labels, own[order].T, strict=True):
        columns.setdefault(table.names[i], label.repeat(real.sum(axis=1)).tolist())
    span = f"{quoted(table.names[parts[0]])} to {quoted(table.names[parts[-1]])}"
    notice = f"columns {span} divide each row's {'month' if time.style == 'month' else 'day'}"
    if undated := np.count_nonzero(~real.any(axis=1)):
        notice += f"; {undated} row(s) with no date were left out"
    return _as(source, columns, f"the table was unrolled into one series, as {notice}")


def _times_across(row: list[str]) -> dict[int, str]:
    """By column, if the row ends in a long run of years or dates."""
    years = {i: found[1] for i, cell in enumerate(row) if (found := _YEAR.fullmatch(cell))}
    steps = {int(b) - int(a) for a, b in pairwise(years.values())}
    times = (
        years
        if len(steps) == 1 and 0 not in steps
        else {i: c for i, c in enumerate(row) if cell_kind(c) == "time"}
    )
    return times if len(set(times.values())) >= max(_FEWEST_COLUMNS, len(row) / 2) else {}


def _transposed(source: Source, times: dict[int, str], header: list[str]) -> Source:
    rows = _whole(source, list(range(len(source.table.names))))
    rows = [
        row
        for row in rows
        if any(cell_kind(row[i].strip()) == "number" for i in times)
        and list(row) != header[: len(row)]
    ]
    labels = [i for i in range(min(times)) if len({row[i] for row in rows}) == len(rows)]
    columns = {"time": list(times.values())}
    for k, row in enumerate(rows):
        label = row[labels[0]] if labels else f"row {k + 1}"
        columns[label + " " * (label == "time")] = [row[i] for i in times]
    return _as(
        source, columns, "each row is a series, with its times in the header; --column names a row"
    )


def reshaped(source: Source, options: ReadOptions) -> Source:
    """The same source, unless its series run along its rows."""
    table = source.table
    labels = _label_columns(table, options.keys)
    is_one_column = options.column not in (None, "value")
    if wanted := _year_and_months(table, bool(labels)):
        return source if is_one_column else _unrolled(source, *wanted, labels)
    if days := layout_of(table, options.dates):
        return source if is_one_column else _by_day(source, *days, labels)
    for header in (table.names, *table.rows[:1]):
        times = _times_across(header[: len(table.names)])
        if times and options.column not in [header[i] for i in times]:
            return _transposed(source, times, header)
    numbers = (
        [cell for cell in table.rows[0] if cell]
        if len(table.rows) == 1 and not any(table.names)
        else []
    )
    if len(numbers) > 20 and options.column is None:
        return _as(source, {"value": numbers}, "the values are all on one line")
    return source
