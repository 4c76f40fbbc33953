"""The mean and the trend of a stream."""

from abc import abstractmethod
from typing import Any

import numpy as np

from streamlrd.analysis.block_means import Blocks, law_of_mean, law_of_slope
from streamlrd.analysis.means import FEWEST, FEWEST_BLOCKS, Mean, Trend, mean_from, trend_from
from streamlrd.core.arrays import Floats
from streamlrd.core.incremental import Statistic
from streamlrd.core.transforms import Steps
from streamlrd.tracking.following import Follower
from streamlrd.tracking.readings import outcome_of

_STEP = 5.5  # Typical jumps between block means, or 3.7 standard deviations.
_SURE = 0.998  # The level at which a trend is named, as in `estimate`.


class _OverBlocks(Follower, Statistic):
    """Block means of the stream less its cycles, with the running d as their guide."""

    def __init__(
        self,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        adjust: bool = True,
    ) -> None:
        super().__init__(on_missing, clip, period, transform, name)
        self._follow(adjust)
        self._blocks = Blocks()

    def _consume(self, values: Floats) -> None:
        self._seen, self._cycles = 0, ()
        for piece in self.tracker.pieces(values):
            self._blocks.add(piece.adjusted)
            if piece.readjusted:
                window = self.tracker.adjusted_window()
                if np.sum(~np.isnan(window)) == self._blocks.n:  # Nothing has left the window yet.
                    before = np.full(self._blocks.clock - len(window), np.nan)
                    self._blocks = Blocks().add(np.append(before, window))

    def _findings(self) -> set[str]:
        """A step, which the filters screen out and the blocks keep."""
        means = self._blocks.means()[2]
        jumps = abs(means[2:] - means[:-2])  # A step may fall within the block between.
        lasting = np.minimum(jumps[1:], jumps[:-1])  # A spike shows in every other one.
        return {"level_shift"} if lasting.max() > _STEP * np.median(jumps) else set()

    def _guide(self, found: set[str]) -> Floats | None:
        reading = outcome_of(self.tracker, False)
        if found or isinstance(reading, str) or not reading.reliable:
            return None
        return np.array([[1.0, reading.d, reading.stderr]])

    def _why_not(self) -> str:
        if self.n < FEWEST:
            return f"needs at least {FEWEST} values, and has {self.n}"
        if len(self._blocks.numbers) < FEWEST_BLOCKS:
            return "the values lie in too few stretches of the time that they span"
        return "" if self._blocks.variance > 0 else "the values are constant"

    @abstractmethod
    def result(self) -> Mean | Trend | None: ...

    def get(self) -> float | None:
        """The result's `value`, or None while there is none."""
        result = self.result()
        return None if result is None else result.value

    def _counts(self) -> tuple[int, int]:
        return self._blocks.n, self._blocks.clock - self._blocks.n

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"blocks": self._blocks.dump()}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._blocks = Blocks().load(state["blocks"])


class RunningMean(_OverBlocks):
    """The mean of a whole stream so far, with an interval that allows for its memory.

    The interval holds for one look. If you keep looking until it excludes some value, it will in
    the end exclude the true one.

    Parameters
    ----------
    on_missing, clip, period, transform, name, adjust
        As for `LocalWavelet(memory="auto")`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> running = RunningMean()
    >>> running.update_many(10 + simulate(5000, 0.2, seed=1))
    >>> round(running.get())
    10
    """

    def get(self) -> float | None:
        """The average, which costs far less than `result`. None while there is no result."""
        if self._held >= len(self._cycles):
            self._settle()
            blocks = self._blocks
            self._total, self._count = blocks.total, blocks.n
            # With this many blocks, there are still enough once they are joined in pairs.
            if np.count_nonzero(blocks.sums[0]) < 2 * FEWEST_BLOCKS or not blocks.variance > 0:
                self._cycles = ()
                return None if self._why_not() else blocks.average
        origin = self._blocks.origin
        for k in range(self._seen, self._held):
            if (value := self._slots[k]) == value:
                self._total += value - self._cycles[k] - origin
                self._count += 1
        self._seen = self._held
        return origin + self._total / self._count

    def result(self) -> Mean | None:
        if self._why_not():
            return None
        blocks, codes = self._blocks, self._findings()
        low, high = trend_from(law_of_slope(blocks, self._guide(codes)), blocks, codes).conf_int(
            _SURE
        )
        codes |= {"trend"} if low > 0 or high < 0 else set()
        return mean_from(law_of_mean(blocks, self._guide(codes)), blocks, codes)


class RunningTrend(_OverBlocks):
    """The slope per step of a whole stream so far, with an interval that allows for its memory.

    The interval holds for one look. If you keep looking until it excludes 0, it will in the end do
    so with no trend at all.

    Parameters
    ----------
    on_missing, clip, period, transform, name, adjust
        As for `LocalWavelet(memory="auto")`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> running = RunningTrend()
    >>> running.update_many(simulate(5000, 0.2, seed=1) + 0.01 * np.arange(5000))
    >>> round(running.get(), 3)
    0.01
    """

    def result(self) -> Trend | None:
        if self._why_not():
            return None
        blocks, codes = self._blocks, self._findings()
        return trend_from(law_of_slope(blocks, self._guide(codes)), blocks, codes)
