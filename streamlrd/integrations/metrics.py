"""Prometheus metrics for a live run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from streamlrd.inference.result import Estimate
from streamlrd.monitoring.drift import Alarm
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Event


@dataclass
class _Stream:
    n: int = 0
    n_missing: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)
    alarms: dict[str, int] = field(default_factory=lambda: {"up": 0, "down": 0})


class Metrics:
    """Serves copies of the figures, so that a scrape never touches a stream being updated."""

    def __init__(self, host: str, port: int) -> None:
        self._streams: dict[str | None, _Stream] = {}
        self._junk = self._evicted = 0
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
            stream.n, stream.n_missing = outcome.n, outcome.n_missing
            if isinstance(outcome, Alarm):
                stream.alarms[outcome.direction] += 1
            else:
                stream.estimates = outcome.estimates()

    def refresh(self, run: Pipeline, junk: int) -> None:
        """Take the running figures, and drop the series of evicted keys."""
        streams = {}
        for key, channel in run.channels():
            stream = streams[key] = self._streams.get(key) or _Stream()
            monitor = channel.monitor
            if monitor.n != stream.n or "local" not in stream.estimates:
                periodic = {
                    name: found for name, found in stream.estimates.items() if name != "local"
                }
                local = monitor.result()
                stream.estimates = periodic | ({"local": local} if local else {})
            stream.n, stream.n_missing = monitor.n, monitor.n_missing
        self._streams, self._junk = streams, junk
        self._evicted = 0 if run.fleet is None else run.fleet.n_evicted

    def collect(self) -> Iterator[Any]:
        by_method = ["key", "method"]
        d = GaugeMetricFamily("streamlrd_memory_parameter", "The estimate of d.", labels=by_method)
        stderr = GaugeMetricFamily(
            "streamlrd_memory_parameter_stderr", "Its standard error.", labels=by_method
        )
        p_value = GaugeMetricFamily(
            "streamlrd_fit_pvalue", "The p-value of the power-law test.", labels=by_method
        )
        warning = GaugeMetricFamily(
            "streamlrd_warning", "1 while a warning is raised.", labels=[*by_method, "code"]
        )
        reliable = GaugeMetricFamily(
            "streamlrd_reliable", "1 if the interval can be trusted, else 0.", labels=by_method
        )
        used = CounterMetricFamily("streamlrd_observations", "Values used.", labels=["key"])
        missing = CounterMetricFamily(
            "streamlrd_missing_observations", "Values skipped.", labels=["key"]
        )
        alarms = CounterMetricFamily(
            "streamlrd_drift_alarms", "Changes in d.", labels=["key", "direction"]
        )
        streams = self._streams.copy()
        for key, stream in streams.items():
            label = key or ""
            used.add_metric([label], stream.n)
            missing.add_metric([label], stream.n_missing)
            for direction, count in stream.alarms.items():
                alarms.add_metric([label, direction], count)
            for method, found in stream.estimates.items():
                d.add_metric([label, method], found.d)
                stderr.add_metric([label, method], found.stderr)
                reliable.add_metric([label, method], found.reliable)
                if found.p_value is not None:
                    p_value.add_metric([label, method], found.p_value)
                for code in found.warnings:
                    warning.add_metric([label, method, code], 1)
        yield from (d, stderr, p_value, warning, reliable, used, missing, alarms)
        yield CounterMetricFamily(
            "streamlrd_junk_lines", "Lines that could not be read.", self._junk
        )
        yield CounterMetricFamily("streamlrd_evicted_keys", "Keys forgotten.", self._evicted)
        yield GaugeMetricFamily("streamlrd_keys", "Streams being followed.", len(streams))

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
