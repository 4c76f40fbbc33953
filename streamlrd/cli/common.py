"""What the commands share: their typed options, messages, signals, and checks on files."""

import signal
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.core.frames import as_datetimes
from streamlrd.core.progress import progress_bar
from streamlrd.core.series import Timed, on_clock
from streamlrd.core.transforms import Transform
from streamlrd.display.console import note
from streamlrd.io.reading.options import ReadOptions
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.writing import FORMATS
from streamlrd.monitoring.rows import Batch
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits


@dataclass(frozen=True)
class Files:
    """What is read, and what is written besides standard output."""

    file: str | None = None
    follow: Path | None = None
    output: Path | None = None
    checkpoint: Path | None = None
    plot: Path | None = None
    report: Path | None = None


@dataclass(frozen=True)
class Options:
    """A command's options. One that is in no group is read by the name that click gives it."""

    files: Files
    reading: ReadOptions
    channel: ChannelSettings
    limits: KeyLimits
    given: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("given", ()):
            raise AttributeError(name)
        return self.given[name]

    def named(self, *names: str) -> dict[str, Any]:
        return {name: self.given[name] for name in names}


def options_of(given: dict[str, Any]) -> Options:
    def filled(group: Any) -> Any:
        return group(**{own.name: given[own.name] for own in fields(group) if own.name in given})

    return Options(
        filled(Files), filled(ReadOptions), filled(ChannelSettings), filled(KeyLimits), given
    )


_SUFFIXES: dict[str, Collection[str]] = {
    "output": list(FORMATS),
    "checkpoint": (),
    "plot": (".png", ".svg"),
    "report": (".html", ".htm"),
}


def announce_compiling(always: bool = False) -> None:
    """The first run compiles for a while, which should not look like a hang."""
    if not (always or sys.stderr.isatty()):
        return
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                note("compiling for this machine; this takes about half a minute, once")

        def on_end(self, _: object) -> None:
            """Nothing more to say."""

    event.register("numba:compile", Announcer())


class Interruption:
    """Ctrl-C, SIGTERM and SIGHUP ask for a stop at the next safe point. A second stops at once."""

    def __init__(self) -> None:
        self.signal = 0
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            # A closing terminal sends two, so this one is never the second.
            signal.signal(signal.SIGHUP, lambda number, _: setattr(self, "signal", number))

    def _handle(self, number: int, _frame: object) -> None:
        if self.signal:
            raise KeyboardInterrupt
        self.signal = number


def check_targets(files: Files) -> None:
    """Refuse, before any work, a file to be written that is of no known kind or is in use."""
    source = files.file or files.follow
    taken = {} if source in (None, "-") else {"input": Path(str(source))}
    for name, allowed in _SUFFIXES.items():
        if (path := getattr(files, name)) is None:
            continue
        if allowed and path.suffix.lower() not in allowed:
            raise ValueError(
                f"--{name} takes a file ending in {' or '.join(allowed)}, not {path.name!r}"
            )
        if not path.parent.is_dir():
            raise ValueError(f"--{name}: the folder {path.parent} does not exist")
        for role, other in taken.items():
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise ValueError(f"--{name} would overwrite the {role} file, {other}")
        taken[name] = path


def refuse_negatives(count: int) -> None:
    if count:
        raise ValueError(
            "--transform takes a log, but the series has negative values: put abs first or use diff"
        )


def dropped_notices(count: int) -> Iterable[str]:
    if count:
        yield f"{count} value(s) have no --transform, such as the log of 0, and count as missing"


def timed(rows: Batch, time_kind: str | None) -> Timed:
    is_dated = rows.times is not None and time_kind != "number"
    return Timed(
        rows.values, as_datetimes(rows.times) if is_dated and rows.times is not None else rows.times
    )


def transformed(rows: Timed, transform: Transform) -> Timed:
    """On the clock, so that no rate spans an absent row."""
    if not transform.names:
        return rows
    clocked = on_clock(rows)
    values = clocked.at_rows(transform.apply_whole(clocked.values))
    return rows._replace(values=clocked.as_given(values))


def read_whole(options: Options) -> tuple[SeriesFile, Timed, Floats | None, list[str]]:
    """The file, its transformed values with their times, those in seconds, and what to say."""
    transform = Transform(options.channel.transform)
    with (
        SeriesFile(str(options.files.file), options.reading) as series,
        progress_bar("Reading") as show,
    ):
        whole = series.whole(show)
    rows = transformed(timed(whole, series.time_kind), transform)
    refuse_negatives(transform.negatives)
    dropped = dropped_notices(transform.zeros + transform.overflows)
    return series, rows, whole.times, [*series.notices(), *dropped]


@contextmanager
def rereadable(paths: Sequence[str]) -> Iterator[list[str]]:
    """With a copy in place of standard input, which must be read once for each column."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "standard input")
        if "-" in paths:
            copy.write_bytes(sys.stdin.buffer.read())
        yield [str(copy) if path == "-" else path for path in paths]
