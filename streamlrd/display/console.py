"""Results to standard output, messages to standard error, and the layout of both."""

import errno
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TextIO

from streamlrd.core.arrays import Z95
from streamlrd.core.result import Estimate
from streamlrd.core.wording import printable

_said: set[str] = set()


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def note(*messages: str, label: str = "note") -> None:
    """A message that cannot be written, as on a full disk, is lost; the work goes on."""
    text = "".join(f"{label}: {printable(message)}\n" for message in messages)
    with suppress(OSError, ValueError):
        # Unbuffered, or what could not be written would fail again at the exit.
        os.write(2, text.encode(sys.stderr.encoding or "utf-8", "backslashreplace"))


def note_once(*messages: str, label: str = "note") -> None:
    note(*(message for message in messages if message not in _said), label=label)
    _said.update(messages)


def emit(text: str) -> bool:
    """Write results at once. False if nobody is reading any more."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):  # The second is a terminal that hung up.
            raise
        _silence(sys.stdout)
        return False
    return True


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


def emit_table(rows: Sequence[Sequence[str]]) -> None:
    """One whose last column has `findings`."""
    emit(aligned(rows))
    if any(row[-1] for row in rows[1:]):
        note("a word in brackets names what was allowed for; any other makes its row unreliable")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def wrapped(text: str) -> str:
    """Each line folded to the terminal's width, and ended. The first stays whole, for scripts."""
    first, *others = text.splitlines() or [""]
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    folded = (textwrap.fill(line, width, subsequent_indent="  ") for line in others)
    return "".join(line + "\n" for line in (first, *folded) if text)
