"""One screenful of figures, redrawn in place."""

from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from streamlrd.core.wording import printable
from streamlrd.display.console import findings, with_error
from streamlrd.display.terminal import (
    Truth,
    alarm_text,
    p_value_of,
    running_in_words,
    running_readings,
    slope_name,
    sparkline,
    sparklines,
    warnings_of,
)
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.report import Report
from streamlrd.monitoring.rows import Event
from streamlrd.tracking.drift import Alarm

if TYPE_CHECKING:
    from rich.console import RenderableType

_MOST_KEYS_SHOWN, _SPARK_LENGTH, _KEY_WIDTH = 12, 60, 22


def _parting(text: str, other: str) -> int:
    pairs = enumerate(zip(text, other, strict=False))
    return next((k for k, (a, b) in pairs if a != b), min(len(text), len(other)))


def short_names(keys: list[str], width: int = _KEY_WIDTH) -> dict[str, str]:
    """Long keys lose what they have in common, and not what tells them apart."""
    texts, names = {key: printable(key) for key in keys}, {}
    for key, text in texts.items():
        others = [other for other in texts.values() if other != text]
        differs = sorted({_parting(text, other) for other in others}) or [len(text)]
        # A little around each place where it parts from another, from the last place back.
        shown = set(range(len(text))) if len(text) <= width else set()
        for reach in range(width):
            for place in (at + side * reach for at in differs[::-1] for side in (1, -1)):
                if 0 <= place < len(text) and len(shown) < width - 2 - (len(differs) > 1):
                    shown.add(place)
        names[key] = "".join(
            c if k in shown else "…" * (k == 0 or k - 1 in shown) for k, c in enumerate(text)
        )
    return names


class LiveView:
    """Redraws one screenful in place."""

    def __init__(
        self, truth: Truth = None, is_brief: bool = False, fs: float | None = None
    ) -> None:
        from rich.live import Live

        self._truth, self._is_brief, self._fs = truth, is_brief, fs
        self._history: dict[str | None, deque[Report]] = {}
        self._alarms: deque[tuple[str | None, str]] = deque(maxlen=5)
        self._live = Live(auto_refresh=False)
        self._live.start()

    def show(self, events: list[Event], time_kind: str | None) -> bool:
        for event in events:
            outcome = event.outcome
            if isinstance(outcome, Alarm):
                words = f"n = {outcome.n}: {alarm_text(event, outcome, time_kind, self._fs)}"
                self._alarms.append((event.key, words))
            else:
                reports = self._history.pop(event.key, None) or deque(maxlen=_SPARK_LENGTH)
                reports.append(outcome)
                self._history[event.key] = reports
                if len(self._history) > 20 * _MOST_KEYS_SHOWN:
                    del self._history[next(iter(self._history))]
        return True

    def redraw(self, run: Pipeline, junk: int = 0) -> None:
        """The alarms keep their room, with the newest last; the figures get the rest."""
        from rich.console import Group
        from rich.segment import SegmentLines
        from rich.text import Text

        console = self._live.console
        names = short_names([key for key, _ in self._alarms if key is not None])
        texts = (("" if key is None else f"{names[key]}, ") + words for key, words in self._alarms)
        alarms = console.render_lines(Group(*(Text(text, "bold red") for text in texts)))
        alarms = alarms[-max(console.height // 3, 2) :]
        room = max(console.height - 1 - len(alarms), 1)
        body = self._one(run, junk) if run.fleet is None else self._many(run, junk, room - 2)
        lines = console.render_lines(body)[:room] + alarms
        self._live.update(SegmentLines(lines, new_lines=True), refresh=True)

    def _one(self, run: Pipeline, junk: int) -> "RenderableType":
        monitor = next(run.channels())[1].monitor
        running, reports = monitor.result(), list(self._history.get(None, ()))
        rows = [
            ("values", f"{monitor.n:,} used, {monitor.n_missing:,} missing, {junk:,} junk lines")
        ]
        for name, found in running_readings(monitor):
            rows.append(
                (f"running {name}", running_in_words(found)[0] if found else monitor.reason or "-")
            )
        if self._truth:
            rows.append(("true d", f"{self._truth(monitor.n):.2f}"))
        rows += sparklines(reports, self._truth).items()
        if self._is_brief:
            aside = "; ".join(running.set_aside) if running else ""
            doubt = running_in_words(running)[1] if running else ""
            rows += [row for row in (("set aside", aside), ("doubt", doubt)) if row[1]]
            return _grid(rows, None)
        for name, result in reports[-1].estimates().items() if reports else ():
            if name == "dfa":
                rows.append(("DFA alpha", with_error(result, 0.5)))
            elif name not in ("local", "slope"):
                test = f", test p = {p_value_of(result)}" * (result.p_value is not None)
                rows.append((f"{name} d", with_error(result) + test))
        advice = warnings_of(reports[-1]) if reports else findings([running] if running else [])
        rows += advice.items()
        return _grid(rows, None)

    def _many(self, run: Pipeline, junk: int, room: int) -> "RenderableType":
        channels = dict(run.channels())
        rows = []
        recent = dict.fromkeys(
            key for key in (*reversed(self._history), *channels) if key in channels
        )
        names = short_names(sorted(map(str, list(recent)[: min(_MOST_KEYS_SHOWN, max(room, 1))])))
        for key, name in names.items():
            monitor, reports = channels[key].monitor, list(self._history.get(key, ()))
            last = reports[-1] if reports else Report(n=0)
            path = sparkline([r.local.d if r.local else None for r in reports[-10:]])
            figures = with_error(monitor.slope()), with_error(monitor.result()), path
            rows.append((name, f"{monitor.n:,}", *figures, " ".join(warnings_of(last))))
        table = _grid(rows, ("key", "n", "slope", "running d(u)", "so far", "warnings"))
        for column in table.columns:
            column.no_wrap = True
        table.columns[-1].max_width = max(self._live.console.width - 75, 7)
        table.caption = f"{len(rows)} of {len(channels):,} keys, {junk:,} junk lines"
        table.caption += f"; slope is {slope_name(run.settings.scales, fs=run.settings.fs)}"
        return table

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()


def _grid(rows: list[Any], header: tuple[str, ...] | None) -> Any:
    from rich.table import Table
    from rich.text import Text

    table = Table(*(header or ()), box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        # Text, unlike str, is never read as markup.
        table.add_row(Text(row[0], "bold"), *map(Text, row[1:]))
    return table
