"""The bases of streams that run a tracker, for a figure of their own."""

from typing import Any

from streamlrd.core.incremental import Stream
from streamlrd.tracking.auto_memory import AutoMemory


class Tracked(Stream):
    def _follow(self, adjust: bool = True, scales: tuple[float, float] | None = None) -> None:
        self.adjust, self._engine = adjust, AutoMemory(adjust, scales)
        self._cleaner = self._engine.cleaner_like(self._cleaner)
        self.tracker = self._engine.new_state()

    def _counts(self) -> tuple[int, int]:
        return self._engine.counts_of(self.tracker)

    def _dump(self) -> dict[str, Any]:
        return self._engine.encode(self.tracker)

    def _load(self, state: dict[str, Any]) -> None:
        self.tracker = self._engine.decode(state)


class Follower(Tracked):
    """Cycles change only between blocks. So within one, a read need not feed the tracker."""

    _cycles: tuple[float, ...] = ()  # For the values that may wait, and for the one after them.
    _seen = 0  # How many of the waiting values the figure already holds.

    def _settle(self) -> None:
        """Feed the tracker, and note the cycles for as long as they are certain."""
        self._flush()
        cycles = self.tracker.certain_cycles()
        self._cycles = tuple(cycles if self._cleaner.is_idle else cycles[:1])
