"""Events for people: their words, and a scrolling table."""

from collections.abc import Callable
from typing import Any

from streamlrd.core.result import Estimate
from streamlrd.core.wording import doubts_of, printable, span_in_words, trust_of
from streamlrd.display.console import emit, findings, note, with_error
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_lines
from streamlrd.monitoring.monitor import Monitor
from streamlrd.monitoring.report import Report
from streamlrd.monitoring.rows import Event
from streamlrd.monitoring.settings import ChannelSettings
from streamlrd.tracking.drift import Alarm
from streamlrd.tracking.slope import USUAL_SCALES, reached

_BARS = "▁▂▃▄▅▆▇█"
_LEGEND = (
    "each d has its 95% margin. d(u) is the limit at the longest scales. "
    "wavelet and ir are other methods, on the latest window; test p "
    "tests their power law, and * marks a rejection. A code in brackets has been allowed for"
)
Truth = Callable[[int], float] | None


def p_value_of(result: Estimate | None) -> str:
    if result is None or result.p_value is None:
        return "-"
    return f"{result.p_value:.3f}{'*' if result.p_value < 0.05 else ''}"


def warnings_of(report: Report) -> dict[str, str]:
    return findings(report.estimates().values())


def slope_name(scales: Any, step: float = 0.0, fs: float | None = None) -> str:
    """`scales` are those that were asked for, or None. `step` is in seconds, or 0."""
    low, high = reached(scales or USUAL_SCALES) or scales
    return f"d over {span_in_words(low, high, step, fs)}"


def running_readings(monitor: Monitor, step: float = 0.0) -> list[tuple[str, Estimate | None]]:
    """d(u) and the slope, by name. The slope leads while d(u) is too vague to say."""
    limit, slope = monitor.result(), monitor.slope()
    found = [
        ("d(u)", limit),
        (slope_name(slope.span if slope else monitor.scales, step, monitor.fs), slope),
    ]
    return found[::-1] if slope and (not limit or limit.verdict == "vague") else found


def running_in_words(found: Estimate) -> tuple[str, str]:
    """A running d and its interval, and the reason for any doubt."""
    verdict, (low, high) = found.verdict, found.conf_int()
    if verdict == "vague":
        return "too vague to say", next(iter(doubts_of(found).values()), "")
    doubt = trust_of(found, verdict) if verdict == "unreliable" else ""
    return f"{found.d:.3f} ({low:.2f} to {high:.2f})", doubt


def alarm_text(event: Event, alarm: Alarm, time_kind: str | None, fs: float | None) -> str:
    time = format_time(event.change_time, time_kind or "number")
    since = f"n = {alarm.change_at}" + ("" if time is None else f" ({time})")
    levels = f"from {alarm.d_before:.2f} to about {alarm.d_after:.2f}"
    doubt = "" if alarm.reliable else "; not reliable"
    if alarm.scales:
        name = slope_name(alarm.scales, fs=fs)
        return f"ALARM: {name} went {alarm.direction}, {levels}, near {since}{doubt}"
    verdict = "long memory changed" if alarm.kind == "long_memory" else "it may be short memory"
    return f"ALARM: d went {alarm.direction}, {levels}, near {since}; {verdict}{doubt}"


def sparkline(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    low, high = min(known, default=0.0), max(known, default=0.0)
    span = max(high - low, 0.2)  # So that noise is not drawn as drama.
    low = (low + high - span) / 2
    return "".join(
        " " if v is None else _BARS[max(min(int(8 * (v - low) / span), 7), 0)] for v in values
    )


def sparklines(reports: list[Report], truth: Truth) -> dict[str, str]:
    """d(u), and the truth if it is known, on one scale."""
    path: list[float | None] = [report.local.d if report.local else None for report in reports]
    if not truth:
        return {"d(u) so far": sparkline(path)}
    bars = sparkline(path + [truth(report.n) for report in reports])
    return {"d(u) so far": bars[: len(path)], "truth so far": bars[len(path) :]}


class JsonOutput:
    def show(self, events: list[Event], time_kind: str | None) -> bool:
        return emit(json_lines(events, time_kind))


class TableOutput:
    """A line for each event, written as it comes, so columns have fixed widths."""

    def __init__(self, own: ChannelSettings, truth: Truth = None, is_brief: bool = False) -> None:
        self._is_brief, self._scales, method = is_brief, own.scales, own.method
        self._tests = [name for name in ("wavelet", "ir") if method in (None, "auto", name)]
        self._method, self._truth, self._started, self._fs = method, truth, False, own.fs

    def show(self, events: list[Event], time_kind: str | None) -> bool:
        lines = []
        for event in events:
            outcome = event.outcome
            cells = [] if event.key is None else [("key", 12, printable(event.key))]
            cells.append(("n", 8, str(outcome.n)))
            if time_kind:
                time = str(format_time(event.time, time_kind))
                cells.append(("time", 10 if time_kind == "number" else 20, time))
            if self._truth:
                cells.append(("true d", 6, f"{self._truth(outcome.n):.2f}"))
            if isinstance(outcome, Alarm):
                remark = alarm_text(event, outcome, time_kind, self._fs)
            else:
                cells += self._figures(outcome)
                remark = self._remark(outcome)
                lines += self._header(cells)
            lines.append(
                "  ".join([*(text.rjust(width) for _, width, text in cells), remark]).rstrip()
            )
        return emit("".join(line + "\n" for line in lines))

    def _header(self, cells: list[tuple[str, int, str]]) -> list[str]:
        if self._started:
            return []
        self._started, last = True, [] if self._is_brief else ["warnings (notes)"]
        note(*[_LEGEND] * bool(self._tests and not self._is_brief))
        return ["  ".join([*(name.rjust(width) for name, width, _ in cells), *last])]

    def _remark(self, report: Report) -> str:
        if self._is_brief:
            return "unreliable" * bool(report.local and report.local.verdict == "unreliable")
        return " ".join(warnings_of(report)) or report.reason or ""

    def _figures(self, report: Report) -> list[tuple[str, int, str]]:
        name = slope_name(report.slope.span if report.slope else self._scales, fs=self._fs)
        slope = name, len(name), with_error(report.slope)
        if self._is_brief:
            limit = running_in_words(report.local)[0] if report.local else "-"
            return [slope, ("running d(u), 95% band", 22, limit)]
        cells = [slope, ("running d(u)", 14, with_error(report.local))]
        for name in self._tests:
            result = getattr(report, name)
            cells += [
                (f"{name} d", 14, with_error(result)),
                ("test p", 6, p_value_of(result).ljust(6)),
            ]
        if self._method == "dfa":
            cells.append(("DFA alpha", 14, with_error(report.dfa, 0.5)))
        return cells + [("whittle d", 14, with_error(report.whittle))] * (self._method == "auto")
