"""Results to standard output, and messages to standard error."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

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


@contextmanager
def progress_bar(label: str, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """It appears in a terminal, once the work has taken a moment."""
    with ExitStack() as cleanup:
        due = time.monotonic() + 0.5
        shown: list[tuple[Any, Any]] = []

        def show(share: float) -> None:
            if not shown and not hidden and time.monotonic() > due and sys.stderr.isatty():
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                shown.append((cleanup.enter_context(bar), bar.add_task(label, total=1.0)))
            for bar, task in shown:
                bar.update(task, completed=share)

        yield show
