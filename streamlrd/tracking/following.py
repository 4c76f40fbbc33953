"""The base of streams whose own figure rests on the values less their cycles."""

from streamlrd.core.incremental import Stream
from streamlrd.core.inputs import flag
from streamlrd.tracking.auto_memory import AutoMemory


class Follower(Stream):
    """Cycles change only between blocks. So within one, a read need not feed the tracker."""

    _cycles: tuple[float, ...] = ()  # For the values that may wait, and for the one after them.
    _seen = 0  # How many of the waiting values the figure already holds.

    def _follow(self, adjust: bool) -> None:
        self.adjust, self._engine = adjust, AutoMemory(flag("adjust", adjust))
        self._cleaner = self._engine.cleaner_like(self._cleaner)
        self.tracker = self._engine.new_state()

    def _settle(self) -> None:
        """Feed the tracker, and note the cycles for as long as they are certain."""
        self._flush()
        cycles = self.tracker.certain_cycles()
        self._cycles = tuple(cycles if self._cleaner.is_idle else cycles[:1])
