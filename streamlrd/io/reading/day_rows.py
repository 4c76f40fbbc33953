"""A day on each row and a column for each hour; or a month on each, and a column for each day."""

import re

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.io.reading.structure import Structure
from streamlrd.io.reading.time_columns import choose_time, settle_date_order
from streamlrd.io.reading.times import DAY, TimeColumn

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
