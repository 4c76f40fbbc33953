"""`RollingDFA`: the DFA exponent of the latest values, after every one."""

import math
from typing import Any

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.core.arrays import ROUNDING, Floats
from streamlrd.core.incremental import Estimator
from streamlrd.core.inputs import drop_missing, whole_number
from streamlrd.core.jit import Int, U, float_fields, helper, kernel, record_at
from streamlrd.core.result import Estimate
from streamlrd.core.screening import Batch
from streamlrd.core.stored import decode_window, encode_window
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Window
from streamlrd.core.wording import CONSTANT
from streamlrd.fluctuation import dfa

# DFA's boxes on a window that slides by one value.
#
# The boxes start at the window's first value, so they all move with it. But each is some run of the
# stream, and the residual of every run is found once, when it ends, and kept in a ring.

HEAD = float_fields("count", "flat_run")
_USUAL = 4, 16


@helper
def _close_boxes(rings: Floats, sizes: Floats, slot: int, held: int) -> None:
    """The residual sum of squares of each box that ends at this slot.

    The profile is summed backwards from the newest value, which a fitted line makes no odds to.
    """
    values, width = rings[1], rings.shape[1]
    at, length, profile, total, moment, squares = slot, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(sizes.shape[1]):
        size = sizes[0, k]
        if size > held:
            break
        while length < size:
            total += profile
            moment += length * profile
            squares += profile * profile
            profile += values[U(at)] - values[U(slot)]
            at, length = at - 1 if at else width - 1, length + 1
        tilt = moment - total * (size - 1) / 2
        rings[U(2 + k), U(slot)] = squares - total * total * sizes[2, k] - tilt * tilt * sizes[3, k]


@helper
def _exponent(rings: Floats, sizes: Floats, count: int) -> float:
    width = rings.shape[1]
    held, alpha = min(count, width), 0.0
    oldest = (count - held) % width
    for k in range(sizes.shape[1]):
        size, total, used = int(sizes[0, k]), 0.0, 0
        while used + size <= held:
            used += size
            end = oldest + used - 1
            total += rings[U(2 + k), U(end - width if end >= width else end)]
        if not total > 0:
            return math.nan
        alpha += sizes[1, k] * math.log(total / used) / 2
    return alpha


@kernel
def slide(rings: Floats, sizes: Floats, values: Floats, start: int, stop: int) -> float:
    """Feed values[start:stop], skipping NaN, and return alpha; NaN if the window is flat.

    `rings` has a row that begins with the HEAD, one of values, and one for each box size. `sizes`
    has rows of the sizes, their weights in the slope, 1 / size and 12 / (size^3 - size).
    """
    head, width = record_at(HEAD, rings[0], Int(0)), rings.shape[1]
    for i in range(start, stop):
        x, count = values[i], int(head.count)
        if not math.isnan(x):
            slot = count % width
            bend = x - 2 * rings[1, slot - 1] + rings[1, slot - 2]
            head.flat_run = head.flat_run + 1 if abs(bend) <= ROUNDING * abs(x) else 0
            rings[1, slot], head.count = x, count + 1
            _close_boxes(rings, sizes, slot, count + 1)
    if head.flat_run >= min(head.count, width) - 2:
        return math.nan
    return _exponent(rings, sizes, int(head.count))


class RollingDFA(Estimator):
    """Detrended fluctuation analysis of the last `window` observations, after every one.

    As with every estimator, `get()` is d. The exponent is `alpha`, or `result().hurst`.

    Parameters
    ----------
    window
        From 64 to 65,536 observations, and at least twice the largest box.
    scales
        The smallest and largest box. 4 to 16 gives the short-term exponent of heart beats.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    on_missing, clip, period, transform, name
        As for `LocalWavelet`.

    References
    ----------
    Peng, Havlin, Stanley and Goldberger (1995), Quantification of scaling exponents and crossover
    phenomena in nonstationary heartbeat time series, Chaos 5, 82-87.

    Examples
    --------
    >>> from streamlrd import estimate, simulate
    >>> beats, rolling = simulate(1000, 0.4, seed=1), RollingDFA(window=240, scales=(4, 16))
    >>> rolling.update_many(beats)
    >>> round(rolling.alpha, 9) == round(estimate(beats[-240:], "dfa", scales=(4, 16)).hurst, 9)
    True
    """

    def __init__(
        self,
        window: int = 240,
        scales: tuple[float, float] | None = (4, 16),
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform, name)
        self.window = whole_number("window", window, METHODS["dfa"].shortest, 2**16)
        scales = None if frequencies and scales == _USUAL else scales
        self.scales = self._range(scales, fs, frequencies) or _USUAL
        if 2 * self.scales[1] > self.window:
            raise ValueError(f"window must be at least twice the largest scale, {self.scales[1]:g}")
        sizes = dfa.box_sizes(self.window, self.scales)
        self._sizes = np.array(
            [sizes, dfa.slope_weights(sizes), 1 / sizes, 12 / (sizes**3 - sizes)]
        )
        self._rings = np.zeros((2 + len(sizes), self.window))
        self._shortest = max(METHODS["dfa"].shortest, 2 * int(self.scales[1]))
        self._window, self._d = Window(self.window, 1), np.nan
        self._slid = 0  # How many of the pending values the rings have taken already.
        self._is_warm = False

    def get(self) -> float | None:
        """The current d, which is alpha - 1/2, or None while there is none."""
        held = self._held
        if held != self._slid:
            if self._is_warm:
                # The window of values is only for `result`, so it can wait for the buffer to fill.
                self._d = slide(self._rings, self._sizes, self._pending, self._slid, held) - 0.5
                self._slid = held
            else:
                self._flush()
        d = self._d
        return d if d == d else None

    @property
    def alpha(self) -> float | None:
        """The current exponent, or None while there is none."""
        d = self.get()
        return None if d is None else d + 0.5

    def result(self) -> Estimate | None:
        self._flush()
        if (d := self.get()) is None:
            return None
        if (batch := Batch(self._window.samples())).reasons[0]:
            return None
        fits = dfa.fit(batch, self.scales)._replace(d=np.array([d]))
        found = Diagnosis(batch, limits=(-np.inf, np.inf)).when_asked(fits)
        return self._marked([found])

    def _why_not(self) -> str:
        if self.n < self._shortest:
            return f"the series is too short: {self.n} usable values, of {self._shortest} needed"
        return Batch(self._window.samples()).reasons[0] or CONSTANT

    def _consume(self, values: Floats) -> None:
        self._window.push(values)
        fresh, self._slid = drop_missing(values[self._slid :])[-self.window :], 0
        self._slide(fresh)

    def _slide(self, values: Floats) -> None:
        d = slide(self._rings, self._sizes, values, 0, len(values)) - 0.5
        self._d = d if self._window.used >= self._shortest else np.nan
        self._is_warm = self._window.used >= self._shortest and self._cleaner.is_idle

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        return encode_window(self._window)

    def _load(self, state: dict[str, Any]) -> None:
        decode_window(state, self._window)
        self._slide(self._window.values)
