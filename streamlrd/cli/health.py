"""Telling whoever runs `watch` that its feed has gone wrong, without flooding the log."""

import time

from streamlrd.display.console import note

_USUAL_WAITS, _LEAST_SILENCE = 10, 30.0
_BURST, _WHILE = 10, 30.0  # warnings; seconds
_SOME_DATE = 1e8  # A time of day alone is far smaller.


class Troubles:
    """Each kind is told at its 1st time, its 10th, its 100th and so on."""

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
