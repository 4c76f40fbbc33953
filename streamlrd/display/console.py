"""Results to standard output, and messages to standard error."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from streamlrd._text import printable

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
    except BrokenPipeError:
        _silence(sys.stdout)
        return False
    return True
