"""`streamlrd replay`."""

import sys
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from streamlrd.cli import common, running
from streamlrd.cli.common import Interruption, Options
from streamlrd.cli.estimate import draw_many, each_key, outcomes_of
from streamlrd.cli.saving import pictures_wanted, save_pictures
from streamlrd.core.container import CheckpointError
from streamlrd.core.progress import progress_bar
from streamlrd.core.transforms import Transform
from streamlrd.display.console import note, note_once
from streamlrd.display.terminal import JsonOutput, TableOutput
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.writing import OutputFile
from streamlrd.monitoring.ordering import FAULTS
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch
from streamlrd.storage.files import CheckpointFile


def _read_ahead(batches: Iterator[Batch], cleanup: ExitStack) -> Iterator[Batch]:
    """Parse the next chunk on another core while this one is analysed."""
    pool = cleanup.enter_context(ThreadPoolExecutor(1))
    coming = pool.submit(next, batches, None)
    while (batch := coming.result()) is not None:
        coming = pool.submit(next, batches, None)
        yield batch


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
    if place.saved() != {name: saved[name] for name in ("rows", "checksums")}:
        raise CheckpointError(
            "the checkpoint is from different data: this file does not begin with the same rows"
        )
    return (batch for source in (rest, batches) for batch in source)


def _keeping(batches: Iterator[Batch], kept: list[Batch]) -> Iterator[Batch]:
    for batch in batches:
        kept.append(batch)
        yield batch


def run(options: Options) -> None:
    interruption = Interruption()
    common.announce_compiling()
    draw = pictures_wanted(options)
    kept: list[Batch] = []
    with ExitStack() as cleanup:
        pipeline, checkpoint = running.open_pipeline(options, "replay", cleanup)
        # A run that began on a joined table must be able to go on with it.
        reading = replace(options.reading, join=options.reading.join or pipeline.resumed)
        # Rows are taken as they lie with --lateness, and by a run that began so.
        sorts = pipeline.position.setdefault("sorts", not options.lateness)
        series = cleanup.enter_context(SeriesFile(options.file, reading, sorts))
        if options.speed and not series.time_kind:
            raise ValueError(
                "--speed needs a time column, and none was found; name one with --time-column"
            )
        note_once(*series.notices())
        batches = _read_ahead(series.batches(held=draw), cleanup)
        batches = _keeping(batches, kept) if draw else batches
        finished = _play(options, pipeline, checkpoint, series.time_kind, batches, interruption)
    if not finished:
        sys.exit(interruption.signal and 128 + interruption.signal)
    note_once(*series.notices())
    reader_has_told = not options.reading.keys and options.lateness is None
    for kind, (count, words) in running.troubles(pipeline, series.time_kind).items():
        if not (reader_has_told and kind in FAULTS):
            note(f"{count} {words}", label="warning")
    if not any(channel.monitor.n for _, channel in pipeline.channels()):
        raise ValueError("no usable values: every row is missing")
    running.sum_up(pipeline, options.verbose)
    if not draw:
        return
    whole, drawn = Batch.join(kept), replace(options, channel=pipeline.settings)
    if options.reading.keys:
        named = list(each_key(whole, drawn, series.time_kind))
        method = {"scales": drawn.channel.scales, "fs": drawn.channel.fs}
        draw_many(drawn, named, outcomes_of(drawn, named, method), method)
    else:
        rows = common.timed(whole, series.time_kind)
        save_pictures(drawn, series, common.transformed(rows, Transform(options.channel.transform)))


def _pieces(batch: Batch, longest: int, pacer: _Pacer | None) -> Iterator[Batch]:
    """Between pieces there is a chance to stop or save."""
    done = 0
    while done < len(batch.values):
        piece = batch[done : done + longest]
        piece = piece[: pacer.rows_due(piece.times)] if pacer else piece
        done += len(piece.values)
        yield piece


def _play(
    options: Options,
    pipeline: Pipeline,
    checkpoint: CheckpointFile | None,
    time_kind: str | None,
    batches: Iterator[Batch],
    interruption: Interruption,
) -> bool:
    """False if the replay was cut short."""
    place, path, written = _Place(), options.files.output, None
    if pipeline.resumed:
        saved = pipeline.position
        batches, written = _after(batches, place, saved), saved["output_size"]
        if path and saved["output"] != path.name:
            raise CheckpointError(
                f"the checkpoint has different settings: --output was {saved['output']!r}"
            )
        note(f"resuming after row {place.rows}")
    output = path and OutputFile(path, time_kind, written)
    method = options.channel.method
    table = TableOutput(
        options.channel, is_brief=sys.stdout.isatty() and not (options.verbose or method)
    )
    screen = JsonOutput() if options.json else None if output else table
    pacer = _Pacer(options.speed) if options.speed else None
    longest = min(64 * options.channel.every, 1 << 16)

    def save(last: bool) -> None:
        if checkpoint and (last or checkpoint.is_due()):
            files = {"output": path and path.name, "output_size": output and output.durable_size()}
            running.save(pipeline, checkpoint, pipeline.position | place.saved() | files, last=last)

    # Lines scrolling past on the same terminal show the progress already, and would tear a bar.
    scrolling = sys.stdout.isatty() and (options.json or not path)
    with progress_bar("Replaying", hidden=scrolling) as show_progress:
        for piece in (piece for batch in batches for piece in _pieces(batch, longest, pacer)):
            if interruption.signal:
                break
            events = running.feed(pipeline, piece)
            common.refuse_negatives(pipeline.totals.negatives)
            if output:
                output.write(events)
            # Reports go out before the state that follows them is saved, so none can be lost.
            if screen and not screen.show(events, time_kind):
                if not (output or options.files.plot or options.files.report):
                    return False
                screen = None  # Its reader has gone, but the files are still wanted.
            if checkpoint:
                place.advance(piece)
            save(last=False)
            show_progress(piece.progress)
    save(last=True)
    # After the save, so that a run which resumes with more rows takes these back.
    closing = [] if interruption.signal else pipeline.flush() + pipeline.closing_reports()
    if screen:
        screen.show(closing, time_kind)
    if output:
        output.write(closing)
        output.close(resumable=bool(checkpoint))
    return not interruption.signal
