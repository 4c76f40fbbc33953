"""Times as people write them, to seconds since 1970 in UTC, and back to text."""

import math
import re
import time
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.core.clock import DAY

# Rarer ways to write a time, each turned into one that the patterns of `times` know.
#
# A rule is a regular expression and its replacement. The same rules serve Python's re, for one
# cell, and polars, for a column.

_WORTH_POLARS = 300  # Cells. It must first compile every rule.
_DATE = r"^(.{5,}[0-9]),?"
# The months that begin otherwise in German, Dutch, or a Romance language.
_FOREIGN = {
    **{"jan": "ene|gen", "feb": "f[eé]v", "mar": "mär|mrz|mrt|maa", "apr": "a[bv]r"},
    **{"may": "ma[ig]|mei", "jun": "juin|giu", "jul": "juil|lug", "aug": "ago|ao[uû]"},
    **{"sep": "set", "oct": "o[ktu]t", "dec": "dez|d[éi]c"},
}
_SEASONS = ["djfmamjjasondj"[k : k + 3] for k in range(12)]  # Each goes by its middle month.
_CERTAIN = (
    (r"^'\[?(.*?)\]?'$", "${1}"),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ([0-9])", "${1}"),
    (r"^([0-9]+)\. ([0-9]+)\. ([0-9]+)\.?", "${1}.${2}.${3}"),
    (r"^([0-9]{4})년 ?([0-9]+)월 ?([0-9]+)일", "${1}-${2}-${3}"),
    (r"^([0-9]{4})[年년] ?([0-9]+)[月월]$", "${1}-${2}"),
    (r"^((?:1[89]|20)[0-9]{2}):(q[1-4]|0[1-9]|1[0-2])$", "${1}-${2}"),
    (r"^(?:q([1-4])[-/ ]|([1-4])q[-/ ]?)([0-9]{4})$", "${3}-q${1}${2}"),
    (r"^([0-9]+) de (\w+) de ", "${1} ${2} "),
    *((rf"\b(?:{stems})[a-zéû]*\b", month) for month, stems in _FOREIGN.items()),
    *((rf"^([0-9]{{4}})[- ]{season}$", f"${{1}}-{k:02}") for k, season in enumerate(_SEASONS, 1)),
    (r"([0-9])(?:st|nd|rd|th)\b", "${1}"),  # March 3rd
    (r",? (?:@|at) ", " "),
    (r"([ap])\. ?m\.", "${1}m"),
    (r" ?(?:\([a-z ]+\)|\[[a-z/_]+\])$", ""),  # A zone's full name, or a weekday.
    (r"([+-][0-9]{4}) [a-z]{3,4}$", "${1}"),  # +0100 CET
    (r"(utc|gmt)([+-])([0-9])$", "${1}${2}0${3}"),
    (r"^([0-9]{4}):([0-9]{2}):([0-9]{2}) ", "${1}-${2}-${3} "),
    (r"([0-9])h([0-9]{2})$", "${1}:${2}"),
    (r"^([0-9]{1,2}:[0-9:.]+(?: ?[ap]m)?),? (.*[0-9])$", "${2} ${1}"),  # The clock comes first.
    (_DATE + r"[ t_-]([0-9]{1,2})[.-]([0-9]{2})[.-]([0-9]{2})\b", "${1} ${2}:${3}:${4}"),
    (r"(:[0-9]{2}:[0-9]{2}):([0-9]{3})\b", "${1}.${2}"),
    (_DATE + r" ([0-9]{1,2})[ -]?([ap]m)$", "${1} ${2}:00 ${3}"),
    (_DATE + r"t([0-9]{2})(z|[+-](?:0[1-9]|1[0-4]))?$", "${1} ${2}:00${3}"),
)
# In a whole line, these could also be a date, a space and a value.
_IN_A_COLUMN = (
    *_CERTAIN,
    (_DATE + r"[ t_]([0-9]{1,2})\.([0-9]{2})$", "${1} ${2}:${3}"),
    (r"^([0-9./-]{8,10})[ _]([0-9]{1,2})$", "${1} ${2}:00"),
)
_RESPELLERS = {
    pattern: (re.compile(pattern, re.IGNORECASE), re.sub(r"\$\{(\d)\}", r"\\g<\1>", replacement))
    for pattern, replacement in _IN_A_COLUMN
}


def respelt(cell: str, in_a_column: bool) -> str:
    for pattern, _ in _IN_A_COLUMN if in_a_column else _CERTAIN:
        compiled, replacement = _RESPELLERS[pattern]
        cell = compiled.sub(replacement, cell, count=1)
    return cell


def respelt_column(cells: pl.Series) -> pl.Series:
    if len(cells) < _WORTH_POLARS:
        return pl.Series([respelt((cell or "").strip(), True) for cell in cells], dtype=pl.String)
    cells = cells.str.strip_chars()
    for pattern, replacement in _IN_A_COLUMN:
        cells = cells.str.replace(f"(?i){pattern}", replacement)
    return cells


MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_CLOCK = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|[a-z]{3,4})?\s*(?:(?P<east>[+-])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?"
)
_THEN_CLOCK = rf"(?:(?:t|_|:|,?\s+){_CLOCK})?(?: - [0-9][-0-9/.: t]+)?"  # A span goes by its start.
_YEAR, _SHORT = "(?P<year>[0-9]{4})", "[0-9]{1,2}"
_ANY_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
# The same patterns serve Python's re, to recognise a cell, and polars, to convert a column.
PATTERNS = {
    "iso": rf"{_YEAR}[-/.年](?P<month>{_SHORT})[-/.月](?P<day>{_SHORT})日?{_THEN_CLOCK}",
    "either": rf"(?P<day>{_SHORT})[-/.](?P<month>{_SHORT})[-/.]{_ANY_YEAR}{_THEN_CLOCK}",
    "day_name": rf"{_WEEKDAY}(?P<day>{_SHORT})\.?[-/ ]?{_NAME}[-/ ,]*{_ANY_YEAR}{_THEN_CLOCK}",
    "name_day": rf"{_WEEKDAY}{_NAME}[- ](?P<day>{_SHORT})[-, ]+{_YEAR}{_THEN_CLOCK}",
    "ctime": rf"{_WEEKDAY}{_NAME}\s+(?P<day>{_SHORT})\s+{_CLOCK}\s+{_YEAR}",
    "syslog": rf"{_NAME}\s+(?P<day>{_SHORT})\s+{_CLOCK}",
    "name_year": rf"{_NAME}[- ]{_ANY_YEAR}",
    "year_name": rf"{_YEAR}[- ]{_NAME}(?:[- ](?P<day>{_SHORT}))?",
    "month": rf"{_YEAR}(?:[-/]|-?m)(?P<month>{_SHORT})",
    "month_year": rf"(?P<month>{_SHORT})[-/]{_YEAR}",
    "quarter": rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    "week": rf"{_YEAR}[- ]?w(?P<week>{_SHORT})",
    "day_of_year": rf"{_YEAR}[-/:](?P<day_of_year>[0-9]{{3}}){_THEN_CLOCK}",
    "clock": _CLOCK,
    "dotnet": r"\\?/date\((?P<milliseconds>-?[0-9]+)(?:[+-][0-9]{4})?\)\\?/",
}
# Dates that are also plain numbers. They count only where they give an orderly clock.
NUMERIC_DATES = {
    "month_dot_year": r"(?P<month>0?[1-9]|1[0-2])\.(?P<year>1[6-9][0-9]{2}|2[01][0-9]{2})",
    "year_dot_month": r"(?P<year>1[6-9][0-9]{2}|2[01][0-9]{2})\.(?P<month>0[1-9]|1[0-2])",
    "year_and_day": r"(?P<year>1[6-9][0-9]{2}|2[01][0-9]{2})(?P<day_of_year>[0-3][0-9]{2})",
}
# Also a plain number, so it counts as a time only in a column that is known to hold times.
COMPACT = (
    r"(?P<year>1[6-9][0-9]{2}|2[01][0-9]{2})(?P<month>0[1-9]|1[0-2])(?:(?P<day>0[1-9]|[12][0-9]|3[01])"
    r"(?:[t _]?(?P<hour>[01][0-9]|2[0-3]):?"
    r"(?:(?P<minute>[0-5][0-9]):?(?:(?P<second>[0-5][0-9])\.?(?P<fraction>[0-9]{1,9})?)?)?"
    r"(?P<zone>z)?)?)?"
)
SHORT_NAMED_DATE = r"^\s*([0-9]{2})([-/ ]?[A-Za-z]{3}[-/ ]?)([0-9]{2})\b"
_ORDINAL = rf"{_YEAR}-(?P<day_of_year>[0-9]{{1,3}})"  # Only ever joined from two named columns.
_COMPILED = {name: re.compile(pattern, re.IGNORECASE) for name, pattern in PATTERNS.items()}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d:\d\d(\.\d+)?(Z?))?")
# It spares plain numbers the respelling.
_MAY_BE_A_TIME = re.compile(r"\d\D+\d+\D+\d|\d[^\d.,eE]\D*\d|\d\. |^\d{4}[- ]\D")
_PLAIN = re.compile(r"-?\d+(\.\d+(e[-+]\d+)?)?")
_LONGEST = 80
HHMM, HHMMSS = -1.0, -2.0  # As units: a whole clock in one number, such as 1430 or 143059.
# Hours east of UTC. Where a name has several meanings, this is the commonest: CST is in America.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5, "sgt": 8, "hkt": 8, "awst": 8},
    **{"jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12},
    **{"nzdt": 13, "nst": -3.5, "ndt": -2.5, "brt": -3, "ast": -4, "adt": -3, "est": -5, "edt": -4},
    **{"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8},
    **{"hst": -10, "sast": 2},
}


def _style_as_written(cell: str) -> str | None:
    if re.fullmatch(r"\d{8}[T _][\d:.]{4,18}Z?", cell):
        return "compact"
    bare = cell.removeprefix("[").removesuffix("]")
    return next((name for name, pattern in _COMPILED.items() if pattern.fullmatch(bare)), None)


def time_style(cell: str, in_a_column: bool = False) -> str | None:
    """More is allowed `in_a_column`, where the cell is known to be one field."""
    if len(cell) > _LONGEST or _PLAIN.fullmatch(cell):
        return None
    if (style := _style_as_written(cell)) or not _MAY_BE_A_TIME.search(cell):
        return style
    return _style_as_written(respelt(cell, in_a_column))


def fields(cells: pl.Series, style: str) -> pl.DataFrame:
    pattern = {"compact": COMPACT, "ordinal": _ORDINAL, **PATTERNS, **NUMERIC_DATES}[style]
    return cells.str.extract_groups(rf"(?i)^\s*\[?(?:{pattern})\]?\s*$").struct.unnest()


def _zone_offsets(parts: pl.DataFrame) -> Floats | float:
    """Seconds east of UTC: as written in figures, or else by the zone's name."""
    if "east" not in parts.columns:
        return 0.0
    hours, minutes = (pl.col(name).cast(pl.Float64) for name in ("zone_hour", "zone_minute"))
    sign = pl.when(pl.col("east") == "-").then(-1).otherwise(1)
    written = sign * (hours + minutes.fill_null(0) / 60)
    named = (
        pl.col("zone")
        .str.to_lowercase()
        .replace_strict(list(ZONES), list(map(float, ZONES.values())), default=0.0)
    )
    return 3600 * parts.select(written.fill_null(named).fill_null(0.0)).to_series().to_numpy()


def _number(parts: pl.DataFrame, name: str, default: float) -> Floats:
    if name not in parts.columns:
        return np.full(len(parts), default)
    text = parts[name].str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False).fill_null(default).to_numpy()


def _equals(parts: pl.DataFrame, name: str, text: str) -> np.ndarray:
    if name not in parts.columns:
        return np.zeros(len(parts), bool)
    return (parts[name].str.to_lowercase() == text).fill_null(False).to_numpy()


def _clock(parts: pl.DataFrame) -> Floats:
    """Seconds since midnight UTC, or NaN."""
    hour, minute, second = (_number(parts, name, 0.0) for name in ("hour", "minute", "second"))
    valid = (minute < 60) & (second < 61)
    if "year" in parts.columns:
        valid &= (hour < 24) | ((hour == 24) & (minute + second == 0))
    else:  # With no date, it may be a time elapsed, such as 25:10:00.
        valid &= parts["hour"].is_not_null().to_numpy()
    is_pm = _equals(parts, "half", "pm")
    hour = np.where(_equals(parts, "half", "am") | is_pm, hour % 12, hour)
    clock = 3600 * (hour + 12 * is_pm) + 60 * minute + second - _zone_offsets(parts)
    if "fraction" in parts.columns:
        clock += ("0." + parts["fraction"]).cast(pl.Float64).fill_null(0).to_numpy()
    return np.where(valid, clock, np.nan)


def _days(parts: pl.DataFrame, month_first: bool) -> Floats:
    """Days since 1970, or NaN."""
    month, day = _number(parts, "month", 1.0), _number(parts, "day", 1.0)
    if month_first:
        month, day = day, month
    if "name" in parts.columns:
        month = np.arange(1.0, 13.0) @ [_equals(parts, "name", name) for name in MONTHS]
    month, year = month + 3 * (_number(parts, "quarter", 1.0) - 1), _number(parts, "year", -1.0)
    short = (parts["year"].str.len_chars() == 2).fill_null(False).to_numpy()
    year = year + short * np.where(year < 69, 2000, 1900)
    layout, numbers = "%Y-%m-%d", [year, month, day]
    if "week" in parts.columns:  # ISO 8601, from its Monday.
        layout, numbers = "%G-%V-%u", [year, _number(parts, "week", 0.0), day]
    if "day_of_year" in parts.columns:
        layout, numbers = "%Y-%j", [year, _number(parts, "day_of_year", 0.0)]
    text = pl.concat_str([pl.Series(own).cast(int) for own in numbers], separator="-")
    days = pl.select(text.str.to_date(layout, strict=False)).to_series().cast(pl.Float64)
    return np.where(year >= 0, days.to_numpy(), np.nan)


def _in_the_past_year(parts: pl.DataFrame, first: float) -> Floats:
    """For dates with no year: the latest that is not after tomorrow, since zones may differ.

    An old log may run through today's date, so half a year from its `first` time is allowed too.
    """
    latest = max(time.time() + DAY, first + 183 * DAY)
    year = time.gmtime(latest).tm_year
    this, last = (
        _from_fields(parts.with_columns(year=pl.lit(str(each))), False) for each in (year, year - 1)
    )
    return np.where(this <= latest, this, last)


def _from_fields(parts: pl.DataFrame, month_first: bool) -> Floats:
    return _clock(parts) + (DAY * _days(parts, month_first) if "year" in parts.columns else 0.0)


def _seconds_in(count: Floats, unit: float) -> Floats:
    if unit > 0:
        return count * unit
    packed = count * 100 if unit == HHMM else count
    return packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100


def _from_iso(cells: pl.Series) -> Floats:
    """For cells laid out like the first, polars is many times faster than the patterns."""
    if not (found := _ISO.fullmatch(cells[0] or "" if len(cells) else "")):
        return np.full(len(cells), np.nan)
    joint, fraction, zone = found.groups("")
    digits = len(fraction) - 1 if len(fraction) in (4, 7, 10) else ""  # A fixed width is quicker.
    seconds = f"%S%.{digits}f" if fraction else "%S"
    layout = f"%Y-%m-%d{joint}%H:%M:{seconds}{zone}" if joint else "%Y-%m-%d"
    parsed = cells.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    return parsed.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6


@dataclass(frozen=True)
class TimeColumn:
    """Where the time is and how it is written. Several columns are joined by `joiner`.

    `style` names a pattern, or is "epoch" (in `unit` seconds from `origin`) or "number". The last
    columns may hold hours, minutes or seconds: `clock_units` has the seconds in one of each.
    For times with no year, `origin` is the first.
    """

    columns: tuple[int, ...]
    style: str
    joiner: str = " "
    is_swapped: bool = False  # The month comes first in 01/02/2024, or the year in 07JAN29.
    unit: float = 1.0
    origin: float = 0.0
    zoned: bool = False
    whole_days: bool = False
    decimal: str = "."
    clock_units: tuple[float, ...] = ()
    digits: int | None = None  # Of a second. What follows them is only the file's rounding.

    @property
    def kind(self) -> str:
        """How times are written out: as "number", "date", "local" or "utc"."""
        if self.whole_days:
            return "date"
        return "number" if self.style in ("number", "clock") else "utc" if self.zoned else "local"

    def convert(self, columns: list[pl.Series]) -> Floats:
        split = len(columns) - len(self.clock_units)
        times = self._dates(columns[:split])
        for unit, cells in zip(self.clock_units, columns[split:], strict=True):
            count = (
                cells.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).to_numpy()
            )
            times = times + _seconds_in(count, unit)
        return times

    def _dates(self, columns: list[pl.Series]) -> Floats:
        cells = columns[0]
        if len(columns) > 1:
            stripped = [column.cast(pl.String).str.strip_chars() for column in columns]
            cells = pl.select(pl.concat_str(stripped, separator=self.joiner)).to_series()
        if self.is_swapped and self.style == "day_name":
            cells = cells.str.replace(SHORT_NAMED_DATE, "${3}${2}${1}")
        if cells.dtype in (pl.Date, pl.Datetime):
            return cells.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6
        if self.style in ("epoch", "number"):
            numbers = cells.cast(pl.Float64, strict=False)
            if numbers.null_count() and cells.dtype == pl.String:
                grouping = "[ ,]" if self.decimal == "." else "[ .]"
                plain = cells.str.strip_chars().str.replace_all(grouping, "").str.replace(",", ".")
                numbers = plain.cast(pl.Float64, strict=False)
            times = numbers.to_numpy() * self.unit + self.origin
            times = times if self.digits is None else times.round(self.digits)
            return np.where(
                np.abs(times) < (2e11 if self.style == "epoch" else np.inf), times, np.nan
            )
        return self._from_text(cells.cast(pl.String))

    def _from_text(self, cells: pl.Series) -> Floats:
        times = _from_iso(cells)
        if len(rows := np.flatnonzero(np.isnan(times))):
            times[rows] = self._in_style(cells.gather(rows), self.style)
        rows = np.flatnonzero(np.isnan(times))
        unread = respelt_column(cells.gather(rows))
        others = () if self.style == "clock" else ("iso", "either", "day_name", "name_day")
        for style in dict.fromkeys((self.style, *others)):  # Files do change style midway.
            if (left := np.isnan(times[rows])).any():
                times[rows[left]] = self._in_style(unread.filter(left), style)
        return times

    def _in_style(self, cells: pl.Series, style: str) -> Floats:
        if style == "dotnet":  # Its count is in UTC, whatever offset follows.
            return _number(fields(cells, style), "milliseconds", np.nan) / 1000
        if style == "syslog":
            return _in_the_past_year(fields(cells, style), self.origin)
        return _from_fields(
            fields(cells, style), self.is_swapped and style == self.style == "either"
        )


def format_time(seconds: float, kind: str) -> str | float | None:
    """ISO 8601 for dates; plain numbers stay numbers."""
    if math.isnan(seconds):
        return None
    if kind == "number":
        return int(seconds) if seconds.is_integer() else seconds
    text = str(np.datetime64(round(seconds * 1e6), "us")).removesuffix(".000000")
    return text.removesuffix("T00:00:00") if kind == "date" else text + "Z" * (kind == "utc")


def format_span(seconds: float, kind: str) -> str:
    if kind == "number":
        return f"{seconds:.6g}"
    units = ((DAY, "d"), (3600.0, "h"), (60.0, "min"))
    size, name = next((unit for unit in units if seconds >= unit[0]), (1.0, "s"))
    return f"{seconds / size:.4g} {name}"
