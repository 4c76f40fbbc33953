"""Prometheus metrics for a live run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from streamlrd.core.result import Estimate
from streamlrd.monitoring.channel import Channel
from streamlrd.monitoring.ordering import FAULTS
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Event
from streamlrd.storage.files import CheckpointFile
from streamlrd.tracking.drift import Alarm

# By name: its kind, its labels and its meaning. docs/alerts.md lists the same.
_BY_KEY, _BY_METHOD = ["key"], ["key", "method"]
_FAMILIES: dict[str, tuple[Any, list[str], str]] = {
    "memory_parameter": (GaugeMetricFamily, _BY_METHOD, "The estimate of d."),
    "memory_parameter_stderr": (GaugeMetricFamily, _BY_METHOD, "Its standard error."),
    "fit_pvalue": (GaugeMetricFamily, _BY_METHOD, "The p-value of the power-law test."),
    "warning": (GaugeMetricFamily, [*_BY_METHOD, "code"], "1 while a warning or note is raised."),
    "reliable": (GaugeMetricFamily, _BY_METHOD, "1 if the interval can be trusted, else 0."),
    "verdict": (GaugeMetricFamily, [*_BY_METHOD, "verdict"], "1 for the estimate's verdict."),
    "slope_scale": (GaugeMetricFamily, ["key", "end"], "The slope's scales, in samples."),
    "observations": (CounterMetricFamily, _BY_KEY, "Values used."),
    "missing_observations": (CounterMetricFamily, _BY_KEY, "Values skipped."),
    "fit_failures": (CounterMetricFamily, _BY_KEY, "Fits that failed, and were left out."),
    "drift_alarms": (CounterMetricFamily, ["key", "direction"], "Changes in d."),
    "last_alarm_timestamp_seconds": (
        GaugeMetricFamily,
        ["key", "direction", "kind"],
        "When the latest alarm was raised.",
    ),
    "last_value_timestamp_seconds": (GaugeMetricFamily, _BY_KEY, "When the latest value arrived."),
    "time_faults": (
        CounterMetricFamily,
        ["key", "kind"],
        "Rows repeated, out of order or dropped, and gaps.",
    ),
    "junk_lines": (CounterMetricFamily, [], "Lines that could not be read."),
    "evicted_keys": (CounterMetricFamily, [], "Keys forgotten."),
    "keys": (GaugeMetricFamily, [], "Streams being followed."),
    "poll_failures": (CounterMetricFamily, [], "Queries to Prometheus that failed."),
    "checkpoint_failures": (CounterMetricFamily, [], "Saves that failed."),
    "checkpoint_timestamp_seconds": (GaugeMetricFamily, [], "When the latest save succeeded."),
}
Sample = tuple[str, list[str], float]


@dataclass
class _Stream:
    n: int = -1  # As of `estimates`.
    estimates: dict[str, Estimate] = field(default_factory=dict)
    alarms: dict[str, int] = field(default_factory=lambda: {"up": 0, "down": 0})
    has_report: bool = False

    def samples(self, key: str, channel: Channel) -> Iterator[Sample]:
        monitor, alarm = channel.monitor, channel.drift.alarm
        if not self.has_report and monitor.n >= monitor.every:  # As after a resume.
            self.estimates, self.has_report = monitor.latest_report().estimates(), True
        if monitor.n != self.n:
            latest = self.estimates | {"local": monitor.result(), "slope": monitor.slope()}
            self.estimates = {name: found for name, found in latest.items() if found}
            self.n = monitor.n
        yield "observations", [key], monitor.n
        yield "missing_observations", [key], monitor.n_missing
        yield "fit_failures", [key], channel.failed_fits
        yield "last_value_timestamp_seconds", [key], channel.value_at
        yield from (("drift_alarms", [key, way], count) for way, count in self.alarms.items())
        if alarm and channel.alarm_at:
            yield (
                "last_alarm_timestamp_seconds",
                [key, alarm.direction, alarm.kind],
                channel.alarm_at,
            )
        for kind in FAULTS if channel.timeline.last_arrival > -math.inf else ():
            yield "time_faults", [key, kind], channel.timeline.faults[kind]
        if slope := self.estimates.get("slope"):
            yield "slope_scale", [key, "low"], slope.span[0]
            yield "slope_scale", [key, "high"], slope.span[1]
        for method, found in self.estimates.items():
            yield "memory_parameter", [key, method], found.d
            yield "memory_parameter_stderr", [key, method], found.stderr
            yield "reliable", [key, method], found.reliable
            yield "verdict", [key, method, found.verdict], 1
            if found.p_value is not None:
                yield "fit_pvalue", [key, method], found.p_value
            yield from (("warning", [key, method, code], 1) for code in found.warnings)


class Metrics:
    """Serves copies of the figures, so that a scrape never touches a stream being updated."""

    def __init__(self, host: str, port: int) -> None:
        self._streams: dict[str | None, _Stream] = {}
        self._samples: list[Sample] = [
            ("junk_lines", [], 0),
            ("evicted_keys", [], 0),
            ("keys", [], 0),
        ]
        registry = CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = start_http_server(port, host, registry)
        except OSError as error:
            raise ValueError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        self.port = self._server.server_port

    def record(self, events: list[Event]) -> None:
        for event in events:
            stream, outcome = self._streams.setdefault(event.key, _Stream()), event.outcome
            if isinstance(outcome, Alarm):
                stream.alarms[outcome.direction] += 1
            else:
                stream.n, stream.estimates, stream.has_report = outcome.n, outcome.estimates(), True

    def refresh(
        self, run: Pipeline, junk: int, checkpoint: CheckpointFile | None, failed_polls: int
    ) -> None:
        """Take the running figures, and drop the series of evicted keys."""
        streams, samples = {}, []
        for key, channel in run.channels():
            stream = streams[key] = self._streams.get(key) or _Stream()
            samples += list(stream.samples(key or "", channel))
        totals: dict[str, float] = {
            "junk_lines": junk,
            "keys": len(streams),
            "poll_failures": failed_polls,
        }
        totals["evicted_keys"] = 0 if run.fleet is None else run.fleet.n_evicted
        if checkpoint:
            totals["checkpoint_failures"] = checkpoint.failures
            totals["checkpoint_timestamp_seconds"] = checkpoint.saved_at
        self._streams = streams
        self._samples = samples + [(name, [], total) for name, total in totals.items()]

    def collect(self) -> Iterator[Any]:
        families = {
            name: kind(f"streamlrd_{name}", meaning, labels=labels)
            for name, (kind, labels, meaning) in _FAMILIES.items()
        }
        for name, labels, value in self._samples:
            families[name].add_metric(labels, value)
        yield from families.values()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
