"""How far a key's rows may be released in Spark, so that one wild value cannot spoil the rest."""

from dataclasses import dataclass, field

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.monitoring.queue import RowQueue

NO_SEQUENCE = -(2**63)  # Stands for null, and so is always late.
# Up to a few rows beyond a leap of this many usual steps are held. More rows after them confirm the
# leap. Enough rows before them show it to be an error.
_LEAP, _MOST_HELD, _OVERTAKEN, _WIDER = 1000, 8, 16, 4


@dataclass
class Progress:
    last: int = NO_SEQUENCE
    late: int = 0
    step: float = 0.0
    held: list[tuple[int, float | None]] = field(default_factory=list)
    overtaken: int = 0
    widest: float = 0.0  # Of the steps that have been taken. Bursts make such leaps usual.
    behind: list[int] = field(default_factory=list)  # Late rows since `last` was taken.

    def _recover(self, sequences: Ints, fed: int) -> None:
        """Rows that lie further back than the key's whole past are no repeats: `last` was wild."""
        fresh = sequences[sequences > NO_SEQUENCE]
        known = np.union1d(np.array(self.behind, np.int64), fresh)
        if not len(fresh) or known[-1] >= self.last:
            return
        self.behind = known[-_OVERTAKEN:].tolist()
        if len(known) >= _OVERTAKEN:
            step = max(float(np.median(np.diff(known))), self.step)
            if self.last - int(known[-1]) > _LEAP * step * (fed + len(known)):
                self.last, self.widest = int(fresh.min()) - 1, 0.0

    def _safe_to_release(self, sequences: Ints, carried: int) -> int:
        """How many of these come before any leap that too few rows have confirmed."""
        previous = np.nan if self.last == NO_SEQUENCE else self.last
        steps = np.diff(sequences.astype(float), prepend=previous)
        if np.count_nonzero(steps > 0) > 2 + carried:
            self.step = float(np.nanmedian(steps))
        reach = max(_LEAP * (self.step or self.widest), _WIDER * self.widest) or np.inf
        leaps = np.flatnonzero(steps > reach)
        ready = int(min(leaps[leaps >= len(steps) - _MOST_HELD], default=len(steps)))
        self.widest = float(np.fmax.reduce(steps[:ready], initial=self.widest))
        return ready

    def admit(
        self, sequences: Ints, values: Floats, fed: int, is_last: bool = False
    ) -> tuple[Ints, Floats, Ints]:
        """The rows to feed, in order, each with the count of late rows up to it.

        If this batch `is_last`, no row is held.
        """
        self._recover(sequences, fed)
        waiting = np.array([sequence for sequence, _ in self.held], np.int64)
        queue = RowQueue(self.last, waiting, np.array([v for _, v in self.held], float), self.late)
        # Among repeats the least value wins, so that the result does not depend on arrival order.
        order = np.argsort(values, kind="stable")
        late = queue.add(sequences[order], values[order])
        ready = len(queue.times) if is_last else self._safe_to_release(queue.times, len(waiting))
        sequences, values = queue.release(ready)
        still_waits = len(waiting) and len(queue.times) and queue.times[0] <= waiting[0]
        self.overtaken = self.overtaken + ready if still_waits else 0
        if self.overtaken >= _OVERTAKEN:
            queue.drop_held()
            self.overtaken = 0
        self.last, self.late, self.behind = queue.last, queue.dropped, self.behind * (not ready)
        rows = zip(queue.times.tolist(), queue.values.tolist(), strict=True)
        self.held = [(sequence, value if value == value else None) for sequence, value in rows]
        return sequences, values, late[:ready]
