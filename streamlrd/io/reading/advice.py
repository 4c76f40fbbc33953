"""Flags that might mend a reading. Each is tried before it is suggested."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from streamlrd.core.text import printable
from streamlrd.io.reading.options import MisreadError, ReadOptions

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
