"""`streamlrd watch`."""

import select
import sys
import time
from contextlib import ExitStack, closing
from typing import Any

from streamlrd.cli import common
from streamlrd.cli.common import Given, Interruption, note
from streamlrd.cli.session import Session
from streamlrd.display.terminal import JsonOutput, LiveView, TableOutput
from streamlrd.io.reading.decoding import detect_encoding
from streamlrd.io.reading.feeds import FileFeed, PipeFeed
from streamlrd.io.reading.live import LiveSeries
from streamlrd.io.reading.rows import Batch

_REFRESH = 0.25  # seconds


def _open_metrics(given: Given) -> Any:
    try:
        from streamlrd.integrations.metrics import Metrics
    except ModuleNotFoundError:
        raise ValueError(
            "--metrics needs prometheus_client: install streamlrd's metrics extra"
        ) from None
    metrics = Metrics(given["metrics_host"], given["metrics"])
    note(f"serving metrics on {given['metrics_host']}:{metrics.port}")
    return metrics


def _reader_has_gone() -> bool:
    """Notices a closed output pipe even while there is nothing to write to it."""
    if not hasattr(select, "poll"):
        return False
    poller = select.poll()
    poller.register(sys.stdout.fileno(), 0)
    return any(flags & select.POLLERR for _, flags in poller.poll(0))


class _Watcher:
    def __init__(self, given: Given, cleanup: ExitStack) -> None:
        if given["encoding"] and "\n".encode(detect_encoding(b"", given["encoding"])) != b"\n":
            raise ValueError(
                f"a feed cannot be {given['encoding']}; convert it, for instance with iconv"
            )
        self.session = session = Session(given, "watch --follow" if given["follow"] else "watch")
        saved, sample = session.run.position, None
        self.feed: PipeFeed | FileFeed = PipeFeed(0)
        if given["follow"]:
            self.feed = FileFeed(given["follow"], saved.get("place"))
            cleanup.callback(self.feed.close)
            sample = saved.get("sample")
            if self.feed.lost_place:
                note(
                    "the checkpoint's file is gone; going on from the start of this one",
                    label="warning",
                )
        if session.resumed:
            note(f"resuming from {given['checkpoint']}")
        self.series = LiveSeries(self.feed, common.read_options(given), given["every"], sample)
        self.metrics = (
            None
            if given["metrics"] is None
            else cleanup.enter_context(closing(_open_metrics(given)))
        )
        self.screen: Any = JsonOutput() if given["json"] else TableOutput(given["method"])
        if sys.stdout.isatty() and not given["json"]:
            self.screen = cleanup.enter_context(closing(LiveView()))
        self.said: set[str] = set()
        self._next_junk_notice, self._next_refresh = 1, 0.0
        self._stale = self._unsaved = True

    def take(self, batch: Batch | None) -> bool:
        """False once nobody reads the output."""
        self._tell()
        if batch is None:
            return not _reader_has_gone()
        self._stale = self._unsaved = True
        events = [event for _, event in self.session.run.feed(batch)]
        self.session.count(events)
        if self.session.run.dropped:
            self._say("some values have no --transform, such as the log of 0, and count as missing")
        if self.metrics:
            self.metrics.record(events)
        return bool(self.screen.show(events, self.series.time_kind))

    def _say(self, *notices: str) -> None:
        note(*(notice for notice in notices if notice not in self.said))
        self.said.update(notices)

    def _tell(self) -> None:
        series = self.series
        if series.rows:
            self._say(*series.rows.setup_notices, *series.rows.standing_notices())
        if series.junk >= self._next_junk_notice:  # At 1, 10, 100 and so on, so as not to flood.
            self._next_junk_notice = 10 ** len(str(series.junk))
            note(
                f"{series.junk} junk line(s) skipped so far{series.junk_examples()}",
                label="warning",
            )

    def tend(self, *, last: bool = False, save: bool = True) -> None:
        session, started = self.session, time.monotonic()
        if last or (self._stale and started >= self._next_refresh):
            if self.metrics:
                self.metrics.refresh(session.run, self.series.junk)
            if isinstance(self.screen, LiveView):
                self.screen.redraw(session.run, self.series.junk)
            self._stale = False
            self._next_refresh = started + max(_REFRESH, 10 * (time.monotonic() - started))
        if session.checkpoint and save and (last or (self._unsaved and session.save_is_due())):
            self._unsaved = not session.save(self.series.position(), last=last)


def watch(given: Given) -> None:
    interruption = Interruption()
    common.announce_compiling()
    common.check_targets(given, {"checkpoint": ()})
    if not given["follow"] and sys.stdin.isatty():
        note("reading from the keyboard: pipe a feed in, or give --follow FILE; Ctrl-C stops")
    with ExitStack() as cleanup:
        watcher = _Watcher(given, cleanup)
        heard = True
        for batch in watcher.series.batches():
            heard = watcher.take(batch)
            if interruption.signal or not heard:
                break
            watcher.tend()
        if heard and not given["follow"]:
            watcher.take(watcher.series.finish(end_of_input=False))
        # Reports that nobody received can be made again from a file, but not from a pipe.
        watcher.tend(last=True, save=heard or not given["follow"])
    series = watcher.series
    if series.rows:
        note(*(notice for notice in series.rows.notices() if notice not in watcher.said))
    if series.junk:
        note(f"{series.junk} junk line(s) in all")
    if heard:
        watcher.session.sum_up()
