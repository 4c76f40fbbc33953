"""Telling whoever runs `watch` that its feed has gone wrong, without flooding the log."""

import time

from streamlrd.display.console import note

_USUAL_WAITS, _LEAST_SILENCE = 10, 30.0


class Troubles:
    """Each kind is told at its 1st time, its 10th, its 100th and so on."""

    def __init__(self) -> None:
        self._next: dict[str, int] = {}

    def tell(self, troubles: dict[str, tuple[int, str]]) -> None:
        for kind, (count, words) in troubles.items():
            if count >= self._next.get(kind, 1):
                self._next[kind] = 10 ** len(str(count))
                note(f"{count} {words}", label="warning")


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
