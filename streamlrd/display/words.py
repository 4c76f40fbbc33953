"""Estimates as cells of text, and cells as aligned lines."""

import shutil
import textwrap
from collections.abc import Iterable

from streamlrd.core.arrays import Z95
from streamlrd.core.result import Estimate


def with_error(result: Estimate | None, offset: float = 0.0) -> str:
    return "-" if result is None else f"{result.d + offset:.3f} ± {Z95 * result.stderr:.3f}"


def findings(results: Iterable[Estimate]) -> dict[str, str]:
    """Advice by code: true warnings first, then notes, whose codes are in brackets.

    Later estimates overrule earlier ones, since the window knows a period better.
    """
    warnings: dict[str, str] = {}
    notes: dict[str, str] = {}
    for found in results:
        for code, text in found.advice().items():
            (notes if code in found.notes else warnings)[code] = text
    return warnings | {f"({code})": text for code, text in notes.items() if code not in warnings}


def aligned(rows: list[tuple[str, ...]]) -> list[str]:
    """Rows of text as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(text: str) -> str:
    """Each line folded to the terminal's width, and ended. The first stays whole, for scripts."""
    first, *others = text.splitlines() or [""]
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    folded = (textwrap.fill(line, width, subsequent_indent="  ") for line in others)
    return "".join(line + "\n" for line in (first, *folded) if text)
