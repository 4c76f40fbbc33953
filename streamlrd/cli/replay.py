"""`streamlrd replay`."""

import sys
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streamlrd._container import CheckpointError
from streamlrd.accumulators.transforms import Transform
from streamlrd.cli import common
from streamlrd.cli.common import Given, Interruption, note
from streamlrd.cli.saving import PICTURE_FILES, pictures_wanted, save_pictures
from streamlrd.cli.session import Session
from streamlrd.display.terminal import JsonOutput, TableOutput
from streamlrd.io.reading.rows import Batch
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.writing import FORMATS, OutputFile

_LONG_FILE = 2_000_000  # bytes


def _read_ahead(batches: Iterator[Batch], cleanup: ExitStack) -> Iterator[Batch]:
    """Parse the next chunk on another core while this one is analysed."""
    pool = cleanup.enter_context(ThreadPoolExecutor(1))
    coming = pool.submit(next, batches, None)
    while (batch := coming.result()) is not None:
        coming = pool.submit(next, batches, None)
        yield batch


@contextmanager
def _progress_bar(given: Given) -> Iterator[Callable[[float], None]]:
    path = Path(given["file"])
    long = path.is_file() and path.stat().st_size > _LONG_FILE
    # Lines scrolling past on the same terminal show the progress already, and would tear a bar.
    scrolling = sys.stdout.isatty() and (given["json"] or not given["output"])
    if not (long and sys.stderr.isatty()) or scrolling:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=1.0)
        yield lambda share: bar.update(task, completed=share)


class _Pacer:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._start: tuple[float, float] | None = None

    def rows_due(self, times: Any) -> int:
        """How many of these rows' times have come. Waits a moment if none have."""
        reached = np.fmax.accumulate(times)
        if np.isnan(reached[0]):
            return 1
        self._start = self._start or (time.monotonic(), reached[0])
        now = self._start[1] + (time.monotonic() - self._start[0]) * self._speed
        due = int(np.searchsorted(reached, now, "right"))
        if due < len(times):
            time.sleep(min(max((reached[due] - now) / self._speed, 0.005), 0.05))
        return due


class _Place:
    """How many rows are done, with a checksum that tells whether a file still begins with them."""

    def __init__(self) -> None:
        self.rows, self._values, self._keys = 0, 0, 0

    def advance(self, batch: Batch) -> None:
        self.rows += len(batch.values)
        self._values = zlib.crc32(
            np.nan_to_num(batch.values, nan=-1e300).astype("<f8").tobytes(), self._values
        )
        self._keys = zlib.crc32(
            "".join(key + "\n" for key in batch.keys or ()).encode(), self._keys
        )

    def saved(self) -> dict[str, Any]:
        return {"rows": self.rows, "checksums": [self._values, self._keys]}


def _after(batches: Iterator[Batch], place: _Place, saved: dict[str, Any]) -> Iterator[Batch]:
    """Skip the rows that the checkpoint covers, and give the rest."""
    rest = []
    while place.rows < saved["rows"] and (batch := next(batches, None)) is not None:
        count = saved["rows"] - place.rows
        place.advance(batch[:count])
        rest = [batch[count:]]
    if place.saved() != common.pick(saved, "rows", "checksums"):
        raise CheckpointError(
            "the checkpoint is from different data: this file does not begin with the same rows"
        )
    return (batch for source in (rest, batches) for batch in source)


def _keeping(batches: Iterator[Batch], kept: list[Batch]) -> Iterator[Batch]:
    for batch in batches:
        kept.append(batch)
        yield batch


def replay(given: Given) -> None:
    interruption = Interruption()
    common.announce_compiling()
    common.check_targets(given, {"output": list(FORMATS), "checkpoint": (), **PICTURE_FILES})
    draw, session = pictures_wanted(given), Session(given, "replay")
    kept: list[Batch] = []
    with SeriesFile(given["file"], common.read_options(given)) as series, ExitStack() as cleanup:
        if given["speed"] and not series.time_kind:
            raise ValueError(
                "--speed needs a time column, and none was found; name one with --time-column"
            )
        early = series.notices()
        note(*early)
        batches = _read_ahead(series.batches(), cleanup)
        session.run.lend(cleanup.enter_context(ThreadPoolExecutor(1)))
        finished = _play(
            given, session, series, _keeping(batches, kept) if draw else batches, interruption
        )
    if not finished:
        sys.exit(interruption.signal and 128 + interruption.signal)
    note(*(text for text in series.notices() if text not in early))
    if not any(station.monitor.n for _, station in session.run.stations()):
        raise ValueError("no usable values: every row is missing")
    session.sum_up()
    if draw:
        whole = Batch.join(kept)
        save_pictures(given, series, Transform(given["transform"]).apply(whole.values), whole.times)


def _play(
    given: Given,
    session: Session,
    series: SeriesFile,
    batches: Iterator[Batch],
    interruption: Interruption,
) -> bool:
    """False if the replay was cut short."""
    run, place, written = session.run, _Place(), None
    if session.resumed:
        batches = _after(batches, place, run.position)
        written = run.position["output_size"]
        if given["output"] and run.position["output"] != given["output"].name:
            raise CheckpointError(
                f"the checkpoint has different settings: --output was {run.position['output']!r}"
            )
        note(f"resuming after row {place.rows}")
    output = given["output"] and OutputFile(given["output"], series.time_kind, written)
    screen = JsonOutput() if given["json"] else None if output else TableOutput(given["method"])
    pacer = given["speed"] and _Pacer(given["speed"])
    longest = min(64 * given["every"], 1 << 16)  # rows between chances to stop or save

    def save(last: bool) -> None:
        files = {
            "output": output and given["output"].name,
            "output_size": output and output.durable_size(),
        }
        session.save(place.saved() | files, last=last)

    with _progress_bar(given) as show_progress:
        for batch in batches:
            done = 0
            while done < len(batch.values) and not interruption.signal:
                piece = batch[done : done + longest]
                piece = piece[: pacer.rows_due(piece.times)] if pacer else piece
                done += len(piece.values)
                events = [event for _, event in run.feed(piece)]
                common.refuse_negatives(run.negatives)
                session.count(events)
                if output:
                    output.write(events)
                # Reports go out before the state that follows them is saved, so none can be lost.
                if screen and not screen.show(events, series.time_kind):
                    return False
                if session.checkpoint:
                    place.advance(piece)
                    if session.save_is_due():
                        save(last=False)
            if interruption.signal:
                break
            show_progress(batch.progress)
    if session.checkpoint:
        save(last=True)
    if output:
        output.close(resumable=bool(session.checkpoint))
    return not interruption.signal
