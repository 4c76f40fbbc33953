"""`MemoryDrift`: an alarm when d changes."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from river.base import DriftDetector

from streamlrd._checks import whole_number
from streamlrd._container import stored_array
from streamlrd._types import Floats
from streamlrd.accumulators import change
from streamlrd.accumulators.block_slopes import BLOCK, block_slopes
from streamlrd.accumulators.intake import drop_missing, span_holding
from streamlrd.accumulators.stored import decode_window, encode_window
from streamlrd.accumulators.window import Window
from streamlrd.estimators.batch import estimate
from streamlrd.estimators.stream import Stream
from streamlrd.inference.result import NoEstimateError

_HISTORY = change.LONGEST_SPLIT * BLOCK + 1024
_SLOPE_PER_D = 0.8  # At these fine scales a block's slope moves less than d does.


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A change in d, found after `n` observations and dated to just after `change_at` of them.

    `n_missing` and `missing_at_change` count the values skipped up to those two points.
    `d_after` rests on the few hundred observations since the change, so it is rough.
    """

    n: int
    n_missing: int
    change_at: int
    missing_at_change: int
    direction: str
    d_before: float
    d_after: float

    def to_dict(self) -> dict[str, Any]:
        return {"event": "drift", **asdict(self)}


class MemoryDrift(Stream, DriftDetector):
    """A river drift detector for changes in d, which ignores changes of mean and variance.

    It checks every 128 observations, and learns for about 1000 at the start and after an alarm.
    `drift_detected` is true after the update that alarmed, and `alarm` is the latest `Alarm`.

    Parameters
    ----------
    false_alarm_every
        While d is constant, at most one alarm in this many observations, on average.
    on_missing, clip, period
        As for `LocalWavelet`.

    >>> from streamlrd import simulate
    >>> alarms = MemoryDrift().update_many(simulate(12_000, [0.0, 0.4], seed=1))
    >>> [alarm.direction for alarm in alarms]
    ['up']
    """

    def __init__(
        self,
        false_alarm_every: int = 100_000,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: int | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period)
        self.false_alarm_every = whole_number("false_alarm_every", false_alarm_every, 1000, 10**15)
        self.alarm: Alarm | None = None
        self._drift_detected = False
        self._limit = change.threshold(self.false_alarm_every / BLOCK)
        self._window = Window(_HISTORY, BLOCK)
        self._test = change.new_state()

    def update(self, x: float | None) -> None:
        """Feed one number; then read `drift_detected`."""
        due = self._buffer(x) >= BLOCK - self._window.used % BLOCK
        self._drift_detected = due and bool(self._flush())

    def update_many(self, xs: Iterable[Any]) -> list[Alarm]:
        """Feed many numbers and return their alarms. `drift_detected` says if there were any."""
        alarms = list(self._feed(xs))
        self._drift_detected = bool(alarms)
        return alarms

    def _consume(self, values: Floats) -> list[Alarm]:
        window, alarms = self._window, []
        partial = window.values[len(window.values) - window.used % BLOCK :]
        slopes = block_slopes(np.concatenate([partial, drop_missing(values)]))
        start = 0
        while len(slopes):
            taken, change_at, before, after = change.scan(
                self._test, slopes, window.refit_at, BLOCK, self._limit
            )
            if change_at < 0:
                break
            stop = span_holding(values, start, window.refit_at + taken * BLOCK - window.used)
            window.push(values[start:stop])
            slopes, start = slopes[taken:], stop
            self.alarm = self._describe(change_at, before, after)
            alarms.append(self.alarm)
        window.push(values[start:])
        return alarms

    def _describe(self, change_at: int, before: float, after: float) -> Alarm:
        window = self._window
        oldest = window.used - len(window.values)
        since = max(self.alarm.n if self.alarm else 0, oldest)
        try:
            d_before = estimate(
                window.values[since - oldest : max(change_at - oldest, 0)], "wavelet"
            ).d
        except NoEstimateError:
            d_before = before / _SLOPE_PER_D
        later_gaps = window.gap_lengths[window.gap_starts >= change_at].sum()
        return Alarm(
            n=window.used,
            n_missing=window.missing,
            change_at=change_at,
            missing_at_change=window.missing - int(later_gaps),
            direction="up" if after > before else "down",
            d_before=d_before,
            d_after=d_before + (after - before) / _SLOPE_PER_D,
        )

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        alarm = self.alarm and asdict(self.alarm)
        own = {"test": self._test, "alarm": alarm, "drift_detected": self._drift_detected}
        return own | encode_window(self._window)

    def _load(self, state: dict[str, Any]) -> None:
        decode_window(state, self._window)
        self._test = stored_array(state["test"], len(self._test)).copy()
        self.alarm = state["alarm"] and Alarm(**state["alarm"])
        self._drift_detected = bool(state["drift_detected"])
