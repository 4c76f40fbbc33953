"""The base of the estimators that refit on a rolling window, and `AveragedWhittle`."""

import math
from copy import copy
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.core.arrays import Floats
from streamlrd.core.incremental import Estimator
from streamlrd.core.inputs import whole_number
from streamlrd.core.result import Estimate, NoEstimateError, Outcome, marked, require_length, sole
from streamlrd.core.screening import Batch
from streamlrd.core.stored import decode_window, encode_window
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Samples, Window, whole_sample
from streamlrd.tracking.auto_memory import AutoMemory
from streamlrd.tracking.readings import longest_period


class Refit(Protocol):
    """A method on a rolling window: its accumulator, joined to its inference."""

    shortest: int

    def measure(self, samples: Samples) -> Floats:
        """A row for each. Samples must come in order, each ending at a multiple of `every`."""

    def forget(self) -> None:
        """Drop any rolling sums, so that the next sample is measured afresh."""

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        """Rows may come from several streams with the same settings."""


@lru_cache(maxsize=16)
def _check_scales(method: str, window: int, *options: tuple[str, object]) -> None:
    """A range that even a full window cannot hold is an error at once."""
    noise = np.random.default_rng(0).standard_normal(window)
    sole(METHODS[method].infer(Diagnosis(Batch(whole_sample(noise))), **dict(options)))


class PlainRefit:
    """Any method of the table, on the window's values alone."""

    def __init__(self, method: str, window: int, **options: object) -> None:
        self._method, self.shortest = METHODS[method], METHODS[method].shortest
        self._options = {name: value for name, value in options.items() if value is not None}
        if "scales" in self._options:
            _check_scales(method, window, *self._options.items())

    def measure(self, samples: Samples) -> Floats:
        return np.empty((len(samples), 0))

    def forget(self) -> None:
        """It keeps no sums."""

    def infer(self, measured: Floats, diagnosis: Diagnosis) -> list[Outcome]:
        try:
            return self._method.infer(diagnosis, **self._options)
        except NoEstimateError as error:  # The window is still too short for its scales.
            return [str(error)] * len(diagnosis.batch)


LONGEST_WINDOW = 2**24


def new_window(window: int, every: int, shortest: int) -> Window:
    length = whole_number("window", window, shortest, LONGEST_WINDOW)
    # The rolling sums keep window / every panes.
    return Window(length, whole_number("every", every, -(-length // 2**17), LONGEST_WINDOW))


class WindowedEstimator(Estimator):
    """A refit is due at each multiple of `every`, and is computed when it is first asked for.

    One that can `adjust` sees the stream less its cycles, just as a Monitor's reports do.
    """

    _method: Refit

    def __init__(
        self,
        window: int,
        every: int,
        shortest: int,
        on_missing: str,
        clip: float | None,
        period: float | None,
        transform: Steps,
        name: str | None,
        adjust: bool = False,
    ) -> None:
        super().__init__(on_missing, clip, period, transform, name)
        self._window = new_window(window, every, shortest)
        self.window, self.every = self._window.length, self._window.every
        # The window as it was when the latest refit fell due, and the longest period to trust.
        self._due, self._longest = self._window, math.inf
        self._engine = AutoMemory()
        if adjust:
            self._cleaner = self._engine.cleaner_like(self._cleaner)
            self.tracker = self._engine.new_state()
        self._fitted_at = 0
        self._result: Estimate | None = None
        self._failure = ""

    def result(self) -> Estimate | None:
        window = self._window
        if window.used + self._held >= self._fitted_at + self.every:
            self._flush()
            if window.refit_at > self._fitted_at:
                try:
                    self._result = self._fit(self._due.samples())
                except NoEstimateError as error:
                    self._result, self._failure = None, str(error)
                self._fitted_at = window.refit_at
        return self._result

    def _fit(self, sample: Samples) -> Estimate:
        require_length(sample.n, self._method.shortest)
        measured = self._method.measure(sample)
        if self._due is not self._window:  # Those values have since been rewritten.
            self._method.forget()
        outcomes = self._method.infer(measured, Diagnosis(Batch(sample, self._longest)))
        return sole(marked(outcomes, self._cleaner.applied, fs=self.fs))

    def _why_not(self) -> str:
        return self._failure or f"the series is too short: the first fit is at n = {self.every}"

    def _consume(self, values: Floats) -> None:
        window, tracker = self._window, self.tracker
        if not tracker:
            window.push(values)
            return
        longest = longest_period(tracker)
        for piece in tracker.pieces(values):
            before = window.refit_at
            window.push(piece.adjusted)
            if window.refit_at > before:
                self._due, self._longest = window, longest
            if piece.readjusted:
                self._due = copy(window) if self._due is window else self._due
                window.rewrite(tracker.adjusted_window())
                self._method.forget()
            longest = longest_period(tracker)

    def _counts(self) -> tuple[int, int]:
        return self._window.used, self._window.missing

    def _dump(self) -> dict[str, Any]:
        state = encode_window(self._window)
        if self.tracker:
            due = None if self._due is self._window else encode_window(self._due)
            longest = self._longest if self._longest < math.inf else None
            state |= self._engine.encode(self.tracker) | {"due": due, "longest": longest}
        return state

    def _load(self, state: dict[str, Any]) -> None:
        decode_window(state, self._window)
        if self.tracker:
            self.tracker, self._longest = self._engine.decode(state), state["longest"] or math.inf
            if state["due"]:
                self._due = copy(self._window)
                decode_window(state["due"], self._due)


class AveragedWhittle(WindowedEstimator):
    """The most accurate estimate of a window: `estimate(x)` on the last `window` observations.

    Parameters
    ----------
    window
        How many recent observations each fit uses. At least 64.
    scales
        (low, high): give the exponent over these scales, as in `estimate`.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    every
        Refit whenever n is a multiple of this.
    on_missing, clip, period, transform, name
        As for `LocalWavelet`.

    References
    ----------
    Whittle (1953), Estimation and information in stationary time series, Arkiv for Matematik 2.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> rolling = AveragedWhittle()
    >>> rolling.update_many(simulate(5000, 0.3, seed=1))
    >>> round(rolling.get(), 1)
    0.3
    """

    def __init__(
        self,
        window: int = 4096,
        every: int = 512,
        *,
        scales: tuple[float, float] | None = None,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(
            window, every, METHODS["auto"].shortest, on_missing, clip, period, transform, name
        )
        self.scales = self._range(scales, fs, frequencies)
        self._method = PlainRefit("auto", self.window, scales=self.scales)
