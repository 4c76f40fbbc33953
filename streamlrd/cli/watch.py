"""`streamlrd watch`."""

import select
import sys
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from streamlrd.cli import common, running
from streamlrd.cli.common import Options
from streamlrd.display.console import note, note_once
from streamlrd.display.live import LiveView
from streamlrd.display.terminal import JsonOutput, TableOutput
from streamlrd.io.reading.decoding import detect_encoding
from streamlrd.io.reading.feeds import AT_ONCE, AT_ONCE_WITH_KEYS, FileFeed, PipeFeed
from streamlrd.io.reading.live import LiveSeries
from streamlrd.io.reading.prometheus import Login, PrometheusSeries, public_url
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.reading.timeline import parse_step
from streamlrd.monitoring.pipeline import Pipeline, Totals
from streamlrd.monitoring.rows import Batch, Event
from streamlrd.storage.files import CheckpointFile

_USUAL_WAITS, _LEAST_SILENCE = 10, 30.0
_BURST, _WHILE = 10, 30.0  # warnings; seconds
_SOME_DATE = 1e8  # A time of day alone is far smaller.


class Troubles:
    """A feed's faults. Each kind is told at its 1st time, its 10th, its 100th and so on."""

    def __init__(self) -> None:
        self._next: dict[str, int] = {}

    def tell(self, troubles: dict[str, tuple[int, str]]) -> None:
        for kind, (count, words) in troubles.items():
            if count >= self._next.get(kind, 1):
                self._next[kind] = 10 ** len(str(count))
                note(f"{count} {words}", label="warning")


class Incidents:
    """Every warning is told, up to a burst, and beyond that one in each while."""

    def __init__(self) -> None:
        self._allowed, self._at, self._left_out = float(_BURST), time.monotonic(), 0

    def tell(self, warnings: list[str]) -> None:
        now = time.monotonic()
        self._allowed, self._at = min(self._allowed + (now - self._at) / _WHILE, _BURST), now
        for words in warnings:
            if self._allowed < 1:
                self._left_out += 1
                continue
            if self._left_out:
                note(f"{self._left_out} warning(s) were left out of this log", label="warning")
            note(words, label="warning")
            self._allowed, self._left_out = self._allowed - 1, 0


def wall_time(seconds: float, kind: str | None, now: float) -> float:
    """When a row was written, so that an old alarm is not news; `now` if it has no date.

    A time with no zone may be UTC or this machine's, and the later that has come is taken.
    """
    if kind not in ("utc", "local", "date") or not seconds > _SOME_DATE:
        return now
    readings = [seconds, seconds - time.localtime(now).tm_gmtoff * (kind != "utc")]
    return min(max((own for own in readings if own < now + _WHILE), default=now), now)


class Silence:
    """Warns when no value has come for `seconds`, or by default for ten times the usual wait."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds, self._usual, self._last = seconds, 0.0, time.monotonic()
        self._warn_at = self._allowed()

    def _allowed(self) -> float:
        return self._seconds or max(_USUAL_WAITS * self._usual, _LEAST_SILENCE)

    def heard(self) -> None:
        now = time.monotonic()
        if now - self._last > self._allowed():
            note(f"values are coming again, after {now - self._last:.0f} s")
        self._usual += (now - self._last - self._usual) / 8
        self._last, self._warn_at = now, self._allowed()

    def check(self) -> None:
        if (waited := time.monotonic() - self._last) > self._warn_at:
            note(
                f"no value for {waited:.0f} s: the feed is silent, and the figures are stale",
                label="warning",
            )
            self._warn_at *= 4


_HISTORY_AT_ONCE = 4096  # rows
_REFRESH = 0.25  # seconds
Series = LiveSeries | PrometheusSeries


def _checked(options: Options) -> Options:
    common.check_targets(replace(options.files, file=options.history))
    common.check_targets(options.files)
    encoding = options.reading.encoding
    if encoding and "\n".encode(detect_encoding(b"", encoding)) != b"\n":
        raise ValueError(f"a feed cannot be {encoding}; convert it, for instance with iconv")
    if bool(options.prometheus) != bool(options.query):
        raise ValueError("--prometheus and --query go together")
    if options.prometheus:
        if options.files.follow or options.history or options.reading.keys:
            raise ValueError(
                "--prometheus has its own history and keys: leave out --follow, --history and --key"
            )
        return replace(options, reading=replace(options.reading, key="series"))
    if options.idle_seconds and not options.reading.keys:
        raise ValueError("--idle-seconds evicts keys, so it needs --key")
    if not options.files.follow and sys.stdin.isatty():
        note("reading from the keyboard: pipe a feed in, or give --follow FILE; Ctrl-C stops")
    return options


def _open_metrics(options: Options, cleanup: ExitStack) -> Any:
    if options.metrics is None:
        return None
    try:
        from streamlrd.integrations.metrics import Metrics
    except ModuleNotFoundError:
        raise ValueError(
            "--metrics needs prometheus_client: install streamlrd's metrics extra"
        ) from None
    metrics = cleanup.enter_context(closing(Metrics(options.metrics_host, options.metrics)))
    note(f"serving metrics on {options.metrics_host}:{metrics.port}")
    return metrics


def _warm_up(
    pipeline: Pipeline, options: Options, interruption: common.Interruption
) -> tuple[list[Event], str, str | None]:
    """Feed the history. Returns each stream's latest report, its column, and its kind of time."""
    latest: dict[str | None, Event] = {}
    with SeriesFile(str(options.history), replace(options.reading, resample=None)) as series:
        for batch in series.batches():
            for start in range(0, len(batch.values), _HISTORY_AT_ONCE):
                if interruption.signal:  # Half a history is not worth a checkpoint.
                    sys.exit(0)
                events = running.feed(pipeline, batch[start : start + _HISTORY_AT_ONCE])
                latest |= {event.key: event for event in events if not event.is_alarm}
    for _, channel in pipeline.channels():
        channel.alarm_at = 0.0  # Its alarms are not news.
        if series.time_kind not in (None, "number"):
            channel.timeline.close_history()
    note(*(f"--history: {notice}" for notice in series.notices()))
    note(f"warmed up on {series.rows.rows} rows of {options.history}")
    pipeline.totals = Totals()
    return list(latest.values()), series.column, series.time_kind


def _open_series(options: Options, saved: dict[str, Any], column: str | None) -> Series:
    if options.prometheus and options.query:
        step = parse_step(options.step, "--step")
        return PrometheusSeries(
            options.prometheus,
            options.query,
            step,
            options.channel.window,
            saved,
            Login(options.secret_file, options.ca_file),
        )
    path, at_once = options.files.follow, AT_ONCE_WITH_KEYS if options.reading.keys else AT_ONCE
    feed = FileFeed(path, saved.get("place"), at_once) if path else PipeFeed(0, at_once)
    return LiveSeries(feed, options.reading, options.channel.every, saved, column)


def _reader_has_gone() -> bool:
    """Notices a closed output pipe even while there is nothing to write to it."""
    if not hasattr(select, "poll"):
        return False
    poller = select.poll()
    poller.register(sys.stdout.fileno(), 0)
    return any(flags & select.POLLERR for _, flags in poller.poll(0))


class _Outlets:
    """Where events and figures go: the screen, and any metrics."""

    def __init__(self, options: Options, cleanup: ExitStack) -> None:
        self.metrics = _open_metrics(options, cleanup)
        self._screen: Any = JsonOutput() if options.json else TableOutput(options.channel)
        if sys.stdout.isatty() and not options.json:
            is_brief = not (options.verbose or options.channel.method)
            self._screen = cleanup.enter_context(
                closing(LiveView(None, is_brief, options.channel.fs))
            )
        self._due = 0.0

    def show(self, events: list[Event], time_kind: str | None) -> bool:
        """False once nobody reads the output."""
        if self.metrics:
            self.metrics.record(events)
        return bool(self._screen.show(events, time_kind)) if events else not _reader_has_gone()

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def refresh(self, pipeline: Pipeline, series: Series, checkpoint: Any) -> None:
        started = time.monotonic()
        if self.metrics:
            self.metrics.refresh(pipeline, series.junk, checkpoint, getattr(series, "failures", 0))
        if isinstance(self._screen, LiveView):
            with suppress(OSError):  # The terminal may have hung up.
                self._screen.redraw(pipeline, series.junk)
        self._due = started + max(_REFRESH, 10 * (time.monotonic() - started))


def _identity(options: Options) -> tuple[str, dict[str, Any]]:
    if options.prometheus:
        polled = {"prometheus": public_url(options.prometheus), "query": options.query}
        return "watch --prometheus", polled | {"step": parse_step(options.step, "--step")}
    return "watch --follow" if options.files.follow else "watch", {}


class _Intake:
    """Takes each batch through the pipeline to the outlets, and tells of troubles on the way."""

    def __init__(
        self, pipeline: Pipeline, series: Series, outlets: _Outlets, silence: float | None
    ) -> None:
        self._pipeline, self._series, self._outlets = pipeline, series, outlets
        self._troubles, self._silence = Troubles(), Silence(silence)
        self._incidents = Incidents()

    def take(self, batch: Batch | None) -> bool:
        """False once nobody reads the output."""
        pipeline, series = self._pipeline, self._series
        note_once(*series.notices())
        self._incidents.tell(series.warnings())
        events = running.feed(pipeline, batch) if batch else []
        if alarms := [event for event in events if event.is_alarm]:
            channels = dict(pipeline.channels())
            for alarm in (own for own in alarms if own.key in channels):
                channels[alarm.key].alarm_at = wall_time(alarm.time, series.time_kind, time.time())
        if batch and not np.isnan(batch.values).all():
            self._silence.heard()
        else:
            self._silence.check()
        self._troubles.tell(series.troubles() | running.troubles(pipeline, series.time_kind))
        if pipeline.totals.dropped:
            note_once("some values have no --transform, such as the log of 0, and count as missing")
        return self._outlets.show(events, series.time_kind)


def _follow(
    options: Options,
    pipeline: Pipeline,
    checkpoint: CheckpointFile | None,
    series: Series,
    outlets: _Outlets,
    interruption: common.Interruption,
) -> bool:
    """Until the feed ends or a signal comes. False if the output's reader went first."""
    intake, is_heard, is_saved = _Intake(pipeline, series, outlets, options.silence), True, False
    for batch in series.batches():
        is_heard, is_saved = intake.take(batch), is_saved and not batch
        if interruption.signal or not is_heard:
            break
        if outlets.is_due():
            if options.idle_seconds:
                pipeline.evict_idle(options.idle_seconds)
            outlets.refresh(pipeline, series, checkpoint)
        if checkpoint and not is_saved and checkpoint.is_due():
            is_saved = running.save(pipeline, checkpoint, series.position(), last=False)
    can_read_again = bool(options.prometheus or series.position()["place"])
    if is_heard and not can_read_again:
        intake.take(series.finish())
    if is_heard and not checkpoint:  # With one, the rows that wait are saved instead.
        outlets.show(pipeline.flush(), series.time_kind)
    # Reports that nobody received can be made again from a file, but not from a pipe.
    if checkpoint and (is_heard or not can_read_again):
        running.save(pipeline, checkpoint, series.position(), last=True)
    outlets.refresh(pipeline, series, checkpoint)
    return is_heard


def run(options: Options) -> None:
    interruption, options = common.Interruption(), _checked(options)
    common.announce_compiling()
    with ExitStack() as cleanup:
        command, identity = _identity(options)
        pipeline, checkpoint = running.open_pipeline(options, command, cleanup, **identity)
        outlets, column = _Outlets(options, cleanup), None
        if pipeline.resumed:
            note(f"resuming from {options.files.checkpoint}")
        elif options.history:
            latest, column, time_kind = _warm_up(pipeline, options, interruption)
            outlets.show(latest, time_kind)
        series = cleanup.enter_context(closing(_open_series(options, pipeline.position, column)))
        is_heard = _follow(options, pipeline, checkpoint, series, outlets, interruption)
    note_once(*series.notices(final=True))
    if series.junk:
        note(f"{series.junk} junk line(s) in all")
    for count, words in running.troubles(pipeline, series.time_kind).values():
        note(f"in all, {count} {words}")
    if is_heard:
        running.sum_up(pipeline, options.verbose)
