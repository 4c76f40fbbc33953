"""Which of a key's rows advance its sequence, in a way that one wild value cannot spoil."""

from dataclasses import dataclass, field

import numpy as np

from streamlrd.core.arrays import Floats, Ints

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

    def _recover(self, sequences: Ints, fed: int) -> None:
        """Rows that lie further back than the key's whole past are no repeats: `last` was wild."""
        known = np.unique(sequences[sequences > NO_SEQUENCE])
        if len(known) >= _OVERTAKEN and known[-1] < self.last:
            step = max(float(np.median(np.diff(known))), self.step)
            if self.last - int(known[-1]) > _LEAP * step * (fed + len(known)):
                self.last = int(known[0]) - 1

    def admit(
        self, sequences: Ints, values: Floats, fed: int, is_last: bool = False
    ) -> tuple[Ints, Floats, Ints]:
        """The rows to feed, in order, each with the count of late rows up to it.

        If this batch `is_last`, no row is held.
        """
        self._recover(sequences, fed)
        had_held = [sequence for sequence, _ in self.held]
        sequences = np.append(sequences, np.array(had_held, np.int64))
        values = np.append(values, np.array([value for _, value in self.held], float))
        # Among repeats the least value wins, so that the result does not depend on arrival order.
        order = np.lexsort((values, sequences))
        sequences, values = sequences[order], values[order]
        is_new = sequences > np.maximum(np.append(self.last, sequences[:-1]), self.last)
        late = (self.late + np.cumsum(~is_new))[is_new]
        self.late += int(np.count_nonzero(~is_new))
        sequences, values = sequences[is_new], values[is_new]
        steps = np.diff(
            sequences.astype(float), prepend=np.nan if self.last == NO_SEQUENCE else self.last
        )
        if np.count_nonzero(steps > 0) > 2 + len(had_held):
            self.step = float(np.nanmedian(steps))
        reach = max(_LEAP * (self.step or self.widest), _WIDER * self.widest) or np.inf
        leaps = np.flatnonzero(steps > reach)
        leaps = leaps[leaps >= len(steps) - _MOST_HELD]
        ready = int(leaps[0]) if len(leaps) and not is_last else len(steps)
        self.widest = float(np.fmax.reduce(steps[:ready], initial=self.widest))
        self.held = [
            (int(s), None if v != v else float(v))
            for s, v in zip(sequences[ready:], values[ready:], strict=True)
        ]
        still_waits = had_held and self.held and self.held[0][0] <= had_held[0]
        self.overtaken = self.overtaken + ready if still_waits else 0
        if self.overtaken >= _OVERTAKEN:
            self.late, self.held, self.overtaken = self.late + len(self.held), [], 0
        self.last = int(sequences[ready - 1]) if ready else self.last
        return sequences[:ready], values[:ready], late[:ready]
