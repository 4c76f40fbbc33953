"""`streamlrd watch`."""

import select
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from streamlrd.cli import common, running
from streamlrd.cli.common import Interruption
from streamlrd.cli.settings import RunOptions
from streamlrd.display.console import note, note_once
from streamlrd.display.terminal import JsonOutput, LiveView, TableOutput
from streamlrd.io.reading.decoding import detect_encoding
from streamlrd.io.reading.feeds import FileFeed, PipeFeed
from streamlrd.io.reading.live import LiveSeries
from streamlrd.monitoring.rows import Batch

_REFRESH = 0.25  # seconds


@dataclass(frozen=True, kw_only=True)
class WatchOptions(RunOptions):
    metrics: int
    metrics_host: str


def _open_metrics(options: WatchOptions) -> Any:
    try:
        from streamlrd.integrations.metrics import Metrics
    except ModuleNotFoundError:
        raise ValueError(
            "--metrics needs prometheus_client: install streamlrd's metrics extra"
        ) from None
    metrics = Metrics(options.metrics_host, options.metrics)
    note(f"serving metrics on {options.metrics_host}:{metrics.port}")
    return metrics


def _reader_has_gone() -> bool:
    """Notices a closed output pipe even while there is nothing to write to it."""
    if not hasattr(select, "poll"):
        return False
    poller = select.poll()
    poller.register(sys.stdout.fileno(), 0)
    return any(flags & select.POLLERR for _, flags in poller.poll(0))


class _Watcher:
    def __init__(self, options: WatchOptions, cleanup: ExitStack) -> None:
        if (
            options.reading.encoding
            and "\n".encode(detect_encoding(b"", options.reading.encoding)) != b"\n"
        ):
            raise ValueError(
                f"a feed cannot be {options.reading.encoding}; convert it, for instance with iconv"
            )
        self.pipeline, self.checkpoint = running.open_pipeline(
            options, "watch --follow" if options.files.follow else "watch"
        )
        saved, sample = self.pipeline.position, None
        self.feed: PipeFeed | FileFeed = PipeFeed(0)
        if options.files.follow:
            self.feed = FileFeed(options.files.follow, saved.get("place"))
            cleanup.callback(self.feed.close)
            sample = saved.get("sample")
            if self.feed.lost_place:
                note(
                    "the checkpoint's file is gone; going on from the start of this one",
                    label="warning",
                )
        if self.pipeline.resumed:
            note(f"resuming from {options.files.checkpoint}")
        self.series = LiveSeries(self.feed, options.reading, options.channel.every, sample)
        self.metrics = (
            None
            if options.metrics is None
            else cleanup.enter_context(closing(_open_metrics(options)))
        )
        self.screen: Any = JsonOutput() if options.json else TableOutput(options.channel.method)
        if sys.stdout.isatty() and not options.json:
            self.screen = cleanup.enter_context(closing(LiveView()))
        self._next_junk_notice, self._next_refresh = 1, 0.0
        self._stale = self._unsaved = True

    def take(self, batch: Batch | None) -> bool:
        """False once nobody reads the output."""
        self._tell()
        if batch is None:
            return not _reader_has_gone()
        self._stale = self._unsaved = True
        events = running.feed(self.pipeline, batch)
        if self.pipeline.totals.dropped:
            note_once("some values have no --transform, such as the log of 0, and count as missing")
        if self.metrics:
            self.metrics.record(events)
        return bool(self.screen.show(events, self.series.time_kind))

    def _tell(self) -> None:
        series = self.series
        if series.rows:
            note_once(*series.rows.setup_notices, *series.rows.standing_notices())
        if series.junk >= self._next_junk_notice:  # At 1, 10, 100 and so on, so as not to flood.
            self._next_junk_notice = 10 ** len(str(series.junk))
            note(
                f"{series.junk} junk line(s) skipped so far{series.junk_examples()}",
                label="warning",
            )

    def tend(self, *, last: bool = False, save: bool = True) -> None:
        checkpoint, started = self.checkpoint, time.monotonic()
        if last or (self._stale and started >= self._next_refresh):
            if self.metrics:
                self.metrics.refresh(self.pipeline, self.series.junk)
            if isinstance(self.screen, LiveView):
                self.screen.redraw(self.pipeline, self.series.junk)
            self._stale = False
            self._next_refresh = started + max(_REFRESH, 10 * (time.monotonic() - started))
        if checkpoint and save and (last or (self._unsaved and checkpoint.is_due())):
            self._unsaved = not running.save(
                self.pipeline, checkpoint, self.series.position(), last=last
            )


def run(options: WatchOptions) -> None:
    interruption = Interruption()
    common.announce_compiling()
    common.check_targets(options.files)
    if not options.files.follow and sys.stdin.isatty():
        note("reading from the keyboard: pipe a feed in, or give --follow FILE; Ctrl-C stops")
    with ExitStack() as cleanup:
        watcher = _Watcher(options, cleanup)
        heard = True
        for batch in watcher.series.batches():
            heard = watcher.take(batch)
            if interruption.signal or not heard:
                break
            watcher.tend()
        if heard and not options.files.follow:
            watcher.take(watcher.series.finish(end_of_input=False))
        # Reports that nobody received can be made again from a file, but not from a pipe.
        watcher.tend(last=True, save=heard or not options.files.follow)
    series = watcher.series
    if series.rows:
        note_once(*series.rows.notices())
    if series.junk:
        note(f"{series.junk} junk line(s) in all")
    if heard:
        running.sum_up(watcher.pipeline)
