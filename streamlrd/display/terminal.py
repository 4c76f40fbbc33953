"""Events for people: a scrolling table, and a live view."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streamlrd._text import printable
from streamlrd.display.console import emit
from streamlrd.display.words import findings, with_error
from streamlrd.inference.result import Estimate
from streamlrd.io.reading.times import format_time
from streamlrd.io.writing import json_lines
from streamlrd.monitoring.drift import Alarm
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.report import Report
from streamlrd.monitoring.rows import Event

if TYPE_CHECKING:
    from rich.console import RenderableType

_BARS = "▁▂▃▄▅▆▇█"
_MOST_KEYS_SHOWN, _SPARK_LENGTH = 12, 60
Truth = Callable[[int], float] | None


def _test(result: Estimate | None) -> str:
    if result is None or result.p_value is None:
        return "-"
    return f"{result.p_value:.3f}{'*' if result.p_value < 0.05 else ''}"


def warnings_of(report: Report) -> dict[str, str]:
    return findings(report.estimates().values())


def alarm_text(event: Event, alarm: Alarm, time_kind: str | None) -> str:
    time = format_time(event.change_time, time_kind or "number")
    since = f"n = {alarm.change_at}" + ("" if time is None else f" ({time})")
    levels = f"from {alarm.d_before:.2f} to about {alarm.d_after:.2f}"
    if alarm.kind == "fine_scales":
        return f"ALARM: only the fine scales changed, near {since}; d(u) goes {levels}"
    verdict = "long memory changed" if alarm.kind == "long_memory" else "may be only fine scales"
    return f"ALARM: d went {alarm.direction}, {levels}, near {since}; {verdict}"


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

    def __init__(self, method: str | None, truth: Truth = None) -> None:
        self._tests = [name for name in ("wavelet", "ir") if method in (None, "auto", name)]
        self._method, self._truth, self._started = method, truth, False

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
                remark = alarm_text(event, outcome, time_kind)
            else:
                cells += self._figures(outcome)
                remark = " ".join(warnings_of(outcome)) or outcome.reason or ""
                if not self._started:
                    self._started = True
                    lines.append(
                        "  ".join(
                            [*(name.rjust(width) for name, width, _ in cells), "warnings (notes)"]
                        )
                    )
            lines.append(
                "  ".join([*(text.rjust(width) for _, width, text in cells), remark]).rstrip()
            )
        return emit("".join(line + "\n" for line in lines))

    def _figures(self, report: Report) -> list[tuple[str, int, str]]:
        cells = [("running d(u)", 14, with_error(report.local))]
        for name in self._tests:
            result = getattr(report, name)
            cells += [(f"{name} d", 14, with_error(result)), ("test p", 6, _test(result).ljust(6))]
        if self._method == "dfa":
            cells.append(("DFA alpha", 14, with_error(report.dfa, 0.5)))
        return cells + [("whittle d", 14, with_error(report.whittle))] * (self._method == "auto")


class LiveView:
    """Redraws one screenful in place."""

    def __init__(self, truth: Truth = None) -> None:
        from rich.live import Live

        self._truth = truth
        self._history: dict[str | None, deque[Report]] = {}
        self._alarms: deque[str] = deque(maxlen=5)
        self._live = Live(auto_refresh=False)
        self._live.start()

    def show(self, events: list[Event], time_kind: str | None) -> bool:
        for event in events:
            outcome = event.outcome
            if isinstance(outcome, Alarm):
                key = "" if event.key is None else f"{printable(event.key)}, "
                self._alarms.append(
                    f"{key}n = {outcome.n}: {alarm_text(event, outcome, time_kind)}"
                )
            else:
                reports = self._history.pop(event.key, None) or deque(maxlen=_SPARK_LENGTH)
                reports.append(outcome)
                self._history[event.key] = reports
                if len(self._history) > 20 * _MOST_KEYS_SHOWN:
                    del self._history[next(iter(self._history))]
        return True

    def redraw(self, run: Pipeline, junk: int = 0) -> None:
        from rich.console import Group
        from rich.text import Text

        body = self._one(run, junk) if run.fleet is None else self._many(run, junk)
        self._live.update(
            Group(body, *(Text(alarm, "bold red") for alarm in self._alarms)), refresh=True
        )

    def _one(self, run: Pipeline, junk: int) -> "RenderableType":
        monitor = next(run.channels())[1].monitor
        running, reports = monitor.result(), list(self._history.get(None, ()))
        rows = [
            ("values", f"{monitor.n:,} used, {monitor.n_missing:,} missing, {junk:,} junk lines")
        ]
        if running:
            low, high = running.conf_int()
            rows.append(("running d(u)", f"{running.d:.3f}, 95% interval {low:.3f} to {high:.3f}"))
        else:
            rows.append(("running d(u)", monitor.reason or ""))
        if self._truth:
            rows.append(("true d", f"{self._truth(monitor.n):.3f}"))
        rows += sparklines(reports, self._truth).items()
        for name, result in reports[-1].estimates().items() if reports else ():
            if name == "dfa":
                rows.append(("DFA alpha", with_error(result, 0.5)))
            elif name != "local":
                rows.append(
                    (
                        f"{name} d",
                        with_error(result)
                        + f", test p = {_test(result)}" * (result.p_value is not None),
                    )
                )
        rows += (
            warnings_of(reports[-1]) if reports else findings([running] if running else [])
        ).items()
        return _grid(rows, None)

    def _many(self, run: Pipeline, junk: int) -> "RenderableType":
        channels = dict(run.channels())
        rows = []
        recent = dict.fromkeys(
            key for key in (*reversed(self._history), *channels) if key in channels
        )
        for key in sorted(list(recent)[:_MOST_KEYS_SHOWN], key=str):
            monitor, reports = channels[key].monitor, list(self._history.get(key, ()))
            last = reports[-1] if reports else Report(n=0)
            path = sparkline([r.local.d if r.local else None for r in reports[-16:]])
            figures = (with_error(monitor.result()), path, _test(last.wavelet), _test(last.ir))
            rows.append(
                (printable(key or "")[:24], f"{monitor.n:,}", *figures, " ".join(warnings_of(last)))
            )
        table = _grid(rows, ("key", "n", "running d(u)", "so far", "wavelet p", "ir p", "warnings"))
        table.caption = f"{len(rows)} of {len(channels):,} keys, {junk:,} junk lines"
        return table

    def close(self) -> None:
        self._live.stop()


def _grid(rows: list[Any], header: tuple[str, ...] | None) -> Any:
    from rich.table import Table
    from rich.text import Text

    table = Table(*(header or ()), box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        # Text, unlike str, is never read as markup.
        table.add_row(Text(row[0], "bold"), *map(Text, row[1:]))
    return table
