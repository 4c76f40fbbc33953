"""Numbers as people write them, and the markers that stand for none."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import polars as pl

from streamlrd.core.arrays import Floats
from streamlrd.io.reading.options import quoted

_MARKERS = re.compile(
    r"|[.:\-–—?*/_]+|na|n/a|n\.a\.?|n/d|nd|nan|-nan|nat|null|none|nil|missing|<na>|\\n"
    r"|[+-]?inf(inity)?|#(n/a|nv|value!|div/0!|num!|null!|ref!|name\?)",
    re.IGNORECASE,
)
_CURRENCY = "$€£¥₹₩₽¢₺₪฿"
_NUMBER = re.compile(
    rf"""'?(?P<open>\()?(?P<sign>[-+−–])?\s*(?:(?:[A-Z]{{1,2}})?[{_CURRENCY}]|[A-Z]{{3}}\s)?\s*
    (?P<late_sign>[-+−–])?
    (?P<digits>[0-9]{{1,3}}(?:[\s'’][0-9]{{3}})+(?:[.,][0-9]*)?|[.,]?[0-9][0-9.,]*)
    (?:[eEdD](?P<power>[-+−]?[0-9]{{1,3}}))?
    (?P<last_sign>-(?!\w))?\s*[%{_CURRENCY}]?\s*
    (?P<unit>[^\W\d_][^\W\d]{{0,5}}(?:/[^\W\d]{{1,3}})?|°[CF]?)?(?(open)\))
    (?P<flag>\s?(?:[*†‡\#]{{1,3}}|[(\[][a-zA-Z*]{{1,2}}[)\]]))?""",
    re.VERBOSE,
)
_COMPOUND = re.compile(r"(?:([0-9]+)h ?)?([0-9]+)m(?:in)? ?([0-9]+)([.,][0-9]+)? ?s")  # 1m2.5s
_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}
_FLAGS = set("eEpPrR")  # Estimated, provisional and revised.
_DURATIONS = {"sec": 1.0, "min": 60.0, "mins": 60.0, "h": 3600.0, "hour": 3600.0, "hours": 3600.0}
_PREFIXES = {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40, "n": 1e-9, "u": 1e-6}
_PREFIXES |= {
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
_BASES = re.compile(r"(s|m|g|l|L|B|b|bit|bps|W|Wh|V|A|J|Hz|Pa)(/\w+)?")
_GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SPACING = re.compile(r"[\s'’]")


def is_marker(cell: str) -> bool:
    return _MARKERS.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def _styles(digits: str) -> list[str]:
    """The decimal marks with which these digits make sense."""
    digits = _SPACING.sub("", digits)
    return [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits)]


def _match(cell: str) -> re.Match[str] | None:
    return _match_short(cell) if len(cell) < 100 else None


@lru_cache(maxsize=4096)  # Each question about a file's layout goes over the same cells.
def _match_short(cell: str) -> re.Match[str] | None:
    if cell.startswith('="'):  # A spreadsheet's way to keep the digits as they are.
        cell = cell[2:].removesuffix('"')
    if cell.endswith("s") and (parts := _COMPOUND.fullmatch(cell)):
        hours, minutes, seconds, fraction = parts.groups("")
        cell = f"{3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}{fraction}s"
    return _NUMBER.fullmatch(cell.translate(_FULL_WIDTH))


def is_number(cell: str, *, with_unit: bool = True) -> bool:
    found = _match(cell)
    return bool(found and (with_unit or not found["unit"]) and _styles(found["digits"]))


def unit_of(cell: str) -> str:
    found = _match(cell)
    return (found and found["unit"]) or ""


def _measure(unit: str) -> tuple[str, float]:
    """What a unit measures, and its size."""
    if unit in _DURATIONS:
        return "s", _DURATIONS[unit]
    for prefix, size in _PREFIXES.items():
        if unit.startswith(prefix) and _BASES.fullmatch(unit[len(prefix) :]):
            return unit[len(prefix) :], size
    return unit, 1.0


@lru_cache(maxsize=256)
def _in_terms_of(suffix: str, unit: str) -> float | None:
    (kind, size), (own_kind, own_size) = _measure(suffix), _measure(unit)
    if suffix and kind == own_kind and (suffix not in _MULTIPLIERS or suffix != unit):
        return size / own_size
    return _MULTIPLIERS.get(suffix, None if suffix and suffix not in _FLAGS else 1.0)


def parse_number(cell: str, decimal: str, unit: str = "") -> float | None:
    """A unit other than the column's own is converted to that, if they measure the same thing."""
    found = _match(cell)
    if not found or decimal not in _styles(found["digits"]):
        return None
    suffix = found["unit"] or ""
    if (factor := _in_terms_of(suffix, unit)) is None:
        return None
    digits = _SPACING.sub("", found["digits"]).replace("," if decimal == "." else ".", "")
    value = float(f"{digits.replace(',', '.')}e{(found['power'] or '0').replace('−', '-')}")
    signs = (found["sign"], found["late_sign"], found["last_sign"], found["open"])
    negative = any(sign and sign != "+" for sign in signs)
    return (-value if negative else value) * factor


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells can be read in one way only."""
    styles = (_styles(found["digits"]) for cell in cells if (found := _match(cell)))
    votes = Counter(marks[0] for marks in styles if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


class NumberColumn:
    """Converts one column's cells. The decimal mark is settled by the first cells that need it."""

    def __init__(
        self,
        sample: list[str],
        markers: tuple[str, ...],
        decimal: str | None,
        hint: str | None,
        separator: str,
    ) -> None:
        self.decimal, self._hint, self._separator = decimal, hint, separator
        self.notices: dict[str, str] = {}  # One of each kind.
        self._markers = [marker.strip() for marker in markers]
        units = Counter(found["unit"] or "" for cell in sample if (found := _match(cell)))
        self._unit = units.most_common(1)[0][0] if units else ""
        if self._unit == "B":  # Bytes, if others are kB or MB; else billions.
            self._unit = next((u for u in units if u != "B" and _measure(u)[0] == "B"), "B")
        self._settle(sample)

    def _settle(self, cells: list[str]) -> None:
        self.decimal = self.decimal or decimal_evidence(cells)
        if self.decimal:
            return
        digits = [found["digits"] for cell in cells if (found := _match(cell))]
        example = next((d for d in digits if _styles(d) and re.search("[.,]", d)), None)
        if example is None:
            return
        # Every mark is followed by three digits. Beside plain numbers in the hundreds it groups
        # thousands; otherwise either reading only rescales the series, which leaves d alone.
        mark, other = (",", ".") if "," in example else (".", ",")
        groups = any(re.fullmatch(r"\d{3}", d) for d in digits) and self._separator != ","
        groups = groups or (mark == "," and self._separator == ",")
        self.decimal = self._hint or (other if groups else mark)
        if (mark, self.decimal) != (".", "."):
            read = parse_number(example, self.decimal)
            self.notices["mark"] = (
                f"{example} was read as {read:g}; if that is wrong, give --decimal"
            )

    def convert(self, cells: pl.Series) -> tuple[Floats, np.ndarray]:
        """The values, NaN where there is none, and a mask of cells that are not even a marker."""
        unreadable = np.zeros(len(cells), bool)
        if cells.dtype != pl.String:
            values = cells.cast(pl.Float64).to_numpy(writable=True)
        else:
            if not self.decimal and (marked := cells.str.contains("[.,]")).any():
                sample = pl.concat([cells.filter(marked).head(2000), cells.head(2000).drop_nulls()])
                self._settle(sample.str.strip_chars().to_list())
            plain = cells
            if self.decimal == ",":
                plain = cells.str.replace_many({".": "!", ",": "."})
            numbers = plain.cast(pl.Float64, strict=False)
            values = numbers.to_numpy(writable=True)
            if numbers.null_count():
                rows = np.flatnonzero((numbers.is_null() & cells.is_not_null()).to_numpy())
                for row, cell in zip(rows.tolist(), cells.gather(rows).to_list(), strict=True):
                    number = self._parse(cell.strip())
                    values[row], unreadable[row] = (
                        (np.nan, True) if number is None else (number, False)
                    )
        for marker in self._markers:
            number = parse_number(marker, "," if "," in marker else ".")
            if number is not None:
                rounding = 2e-7 if cells.dtype == pl.Float32 else 0.0
                values[np.isclose(values, number, rtol=rounding, atol=0)] = np.nan
        values[np.isinf(values)] = np.nan
        return values, unreadable

    def _parse(self, cell: str) -> float | None:
        if cell in self._markers or is_marker(cell):
            return math.nan
        found, unit = _match(cell), unit_of(cell)
        if unit != self._unit and unit and _measure(unit)[0] == _measure(self._unit)[0]:
            self.notices["unit"] = f"the column changes unit; all were converted to {self._unit}"
        if found and (found["flag"] or (unit in _FLAGS and unit != self._unit)):
            self.notices.setdefault("flag", f"values with a flag, as in {quoted(cell)}, were kept")
        return parse_number(cell, self.decimal or ".", self._unit)
