"""Rarer ways to write a time, each turned into one that the patterns of `times` know.

A rule is a regular expression and its replacement. The same rules serve Python's re, for one cell,
and polars, for a column.
"""

import re

import polars as pl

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
_COMPILED = {
    pattern: (re.compile(pattern, re.IGNORECASE), re.sub(r"\$\{(\d)\}", r"\\g<\1>", replacement))
    for pattern, replacement in _IN_A_COLUMN
}


def respelt(cell: str, in_a_column: bool) -> str:
    for pattern, _ in _IN_A_COLUMN if in_a_column else _CERTAIN:
        compiled, replacement = _COMPILED[pattern]
        cell = compiled.sub(replacement, cell, count=1)
    return cell


def respelt_column(cells: pl.Series) -> pl.Series:
    if len(cells) < _WORTH_POLARS:
        return pl.Series([respelt((cell or "").strip(), True) for cell in cells], dtype=pl.String)
    cells = cells.str.strip_chars()
    for pattern, replacement in _IN_A_COLUMN:
        cells = cells.str.replace(f"(?i){pattern}", replacement)
    return cells
