"""Long work: a bar in the terminal, and every core once that is worth their start-up."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_WORTH_WORKERS = 3.0  # Seconds of work left. A worker takes about one to start.


@contextmanager
def progress_bar(label: str, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """It appears in a terminal, once the work has taken a moment."""
    with ExitStack() as cleanup:
        due = time.monotonic() + 0.5
        is_wanted = not hidden and sys.stderr and sys.stderr.isatty()
        shown: list[tuple[Any, Any]] = []

        def show(share: float) -> None:
            if is_wanted and not shown and time.monotonic() > due:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                shown.append((cleanup.enter_context(bar), bar.add_task(label, total=1.0)))
            for bar, task in shown:
                bar.update(task, completed=share)

        yield show


def _outcomes(tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
    began = 0.0
    for done, task in enumerate(tasks):
        # The first pays for imports and tables, so it says little of the rest.
        if (
            done > 1
            and (time.monotonic() - began) / (done - 1) * (len(tasks) - done - 1) > _WORTH_WORKERS
        ):
            from joblib import Parallel, delayed

            workers = Parallel(-1, return_as="generator", max_nbytes=None)
            yield from workers(delayed(own)() for own in tasks[done:])
            return
        yield task()
        began = began if done else time.monotonic()


def run_all(tasks: Sequence[Callable[[], T]], label: str) -> list[T]:
    """Their results, in order. The regression holds Python's lock, so the workers are processes."""
    found = []
    with progress_bar(label) as show:
        for outcome in _outcomes(tasks):
            found.append(outcome)
            show(len(found) / len(tasks))
    return found
