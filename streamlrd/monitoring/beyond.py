"""`RunningMultifractal` and `RunningCorrelation`: whole-series statistics on trackers."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from river.stats.base import Bivariate

from streamlrd.analysis.correlation import FEWEST, Correlation, of_innovations
from streamlrd.analysis.multifractality import FEWEST_BLOCKS, Multifractal, from_magnitudes
from streamlrd.core.arrays import Floats, with_nan, without_nan
from streamlrd.core.clock import with_gaps
from streamlrd.core.container import Snapshot, stored_array
from streamlrd.core.fits import attempt
from streamlrd.core.incremental import BUFFER, Statistic, Storable
from streamlrd.core.inputs import as_observation, as_observations, whole_number
from streamlrd.core.result import Estimate, NoEstimateError, require_length
from streamlrd.core.screening import why_unreadable
from streamlrd.core.transforms import Steps
from streamlrd.regression.circle import Gaps, detrended
from streamlrd.regression.errors import clipped, errors_of
from streamlrd.regression.events import evened
from streamlrd.tracking import seasons
from streamlrd.tracking.following import Tracked
from streamlrd.tracking.lines import line_odds
from streamlrd.tracking.readings import outcome_of
from streamlrd.tracking.scalogram import STEP

_LONGEST = 2**22
_SURE_LINE = 3.0  # Log odds.
_NO_D = Estimate(d=0.0, stderr=1.0, n=0, method="local_wavelet", warnings=("at_bound",))


class _Keeping(Tracked):
    """A tracker, and the latest entries of a series that comes of it. A fit uses whole `every`s."""

    def _keep(self, window: int, every: int) -> None:
        self.window, self.every = window, whole_number("every", every, 1, window)
        self._follow()
        self._kept, self._fed = np.empty(0), 0  # The second counts steps.

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"kept": without_nan(self._kept)}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._kept, self._fed = with_nan(stored_array(state["kept"])), sum(self._counts())


class RunningMultifractal(_Keeping, Statistic):
    """The c2 of `multifractal`, from the finest level of the running scalogram, every 32 values.

    `get()` is c2, and `result()` is a `Multifractal`. The first comes after about 2,000 values.

    Parameters
    ----------
    window, every
        It is fitted to the last `window` steps, missing ones included, after each `every` of them.
    on_missing, clip, period, transform, name
        As for `LocalWavelet`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> running = RunningMultifractal()
    >>> running.update_many(simulate(20_000, process="mrw", c2=-0.08, seed=1))
    >>> round(running.get(), 1)
    -0.1
    """

    def __init__(
        self,
        window: int = 32_768,
        every: int = 1024,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
        name: str | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform, name)
        self._keep(whole_number("window", window, 2 * STEP * FEWEST_BLOCKS, _LONGEST), every)
        self._fit: tuple[int, Any] = -1, None  # The latest outcome, after its number.

    def _consume(self, values: Floats) -> None:
        """It keeps an energy for each 32 steps of the clock, so that a gap moves no cycle."""
        trace, before = self.tracker.trace(values), self._fed // STEP
        self._fed += len(values)
        added = self._fed // STEP - before + (not len(self._kept))
        kept, trace = np.append(self._kept, np.full(added, np.nan)), trace[trace["energy"] > 0]
        blocks = ((trace["used"] + trace["missing"]) // STEP).astype(int)
        kept[blocks - self._fed // STEP - 1] = np.log(trace["energy"]) / 2
        self._kept = kept[-((self.window + self.every) // STEP + 2) :].copy()

    def _outcome(self) -> Any:
        if (self._fed + self._held) // self.every != self._fit[0]:
            self._flush()
            due = self._fed // self.every
            logs = self._kept[: len(self._kept) - 1 - self._fed // STEP + due * self.every // STEP]
            self._fit = due, attempt(self._fitted, logs[-(self.window // STEP) :])
        return self._fit[1]

    def _fitted(self, logs: Floats) -> Multifractal:
        require_length(STEP * int(np.sum(~np.isnan(logs))), STEP * FEWEST_BLOCKS)
        return from_magnitudes(logs, STEP, _NO_D, fading=0.5, hints=self.tracker.hints)

    def get(self) -> float | None:
        """The current c2, or None while there is none."""
        return None if isinstance(found := self._outcome(), str) else found.c2

    def result(self) -> Multifractal | None:
        """The same with its interval and test. Its `estimate` is the running d(u)."""
        self._flush()
        found, d = self._outcome(), outcome_of(self.tracker, False)
        running = _NO_D if isinstance(d, str) else d
        return None if isinstance(found, str) else replace(found, estimate=running)

    def _why_not(self) -> str:
        return str(self._outcome())


class _Side(_Keeping):
    """One of a pair. It keeps the values as they came, and takes out the cycles it knows now."""

    def __init__(self, window: int, every: int, *cleaning: Any) -> None:
        super().__init__(*cleaning)
        self._keep(window, every)

    def update(self, x: float) -> None:
        if self._buffer(x) == BUFFER:
            self._flush()

    update_many = Tracked._feed

    def _consume(self, values: Floats) -> None:
        self.tracker.push(values)
        self._fed += len(values)
        self._kept = np.append(self._kept, values)[-(self.window + self.every) :].copy()

    def basis(self) -> tuple[int, int]:
        """What `adjusted` depends on: the number of the fit that is due, and the cycles' age."""
        if self._held >= min(self.tracker.holds_for, self.every - self._fed % self.every):
            self._flush()
        return self._fed // self.every, self.tracker.fitted_at

    def adjusted(self) -> Floats:
        cycles = seasons.predicted(
            self.tracker.seasons, self.tracker.clock - len(self._kept), len(self._kept)
        )
        return (self._kept - cycles)[: len(self._kept) - self._fed % self.every][-self.window :]


@np.errstate(all="ignore")
def _correlation(pair: Floats, span: tuple[float, float] | None, fs: float | None) -> Correlation:
    """Each is whitened under its smoothed spectrum. Clipping then bounds a spike or a step."""
    places = np.flatnonzero(~np.isnan(pair.sum(axis=0)))
    require_length(len(places), FEWEST)
    if reason := why_unreadable(pair[0, places]) or why_unreadable(pair[1, places]):
        raise NoEstimateError(reason)
    pair = with_gaps(pair[:, places], places)
    gaps, rows = Gaps(np.isnan(pair[0])), []
    for own in pair:
        own = detrended(gaps.bridged(own - own[0]) / np.nanmax(abs(own - own[0])))
        white = clipped(errors_of(own, gaps).innovations(own), gaps, len(own) / 50)
        rows.append(np.where(gaps.is_known, evened(white, gaps.is_known), np.nan))
    return of_innovations(
        np.array(rows), span, fs=fs, reliable=not all(line_odds(own) > _SURE_LINE for own in pair)
    )


class RunningCorrelation(Storable, Bivariate[float]):
    """The r of `correlate` for two streams, each less the cycles that it has learnt.

    `get()` is r, and `result()` is a `Correlation`. A pair with a missing value is skipped.

    Parameters
    ----------
    window, every
        It is fitted to the last `window` pairs, missing ones included, after each `every` of them.
    scales, fs, frequencies
        The range to use, as in `estimate`.
    on_missing, clip, period, transform
        As for `LocalWavelet`. They apply to both.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> running, shared = RunningCorrelation(), simulate(4000, 0.4, seed=1)
    >>> running.update_many(shared, shared + simulate(4000, 0.4, seed=2))
    >>> round(running.get(), 1)
    0.7
    """

    def __init__(
        self,
        window: int = 4096,
        every: int = 256,
        *,
        scales: tuple[float, float] | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
    ) -> None:
        self.window = whole_number("window", window, 2 * FEWEST, _LONGEST)
        self._x, self._y = (
            _Side(self.window, every, on_missing, clip, period, transform) for _ in "xy"
        )
        self._span = self._x._range(scales, fs, frequencies)
        self.scales = None if frequencies else self._span
        self.fs = self._x.fs
        self.frequencies = self._x.frequencies
        self.every, self.on_missing = self._x.every, on_missing
        self.clip, self.period, self.transform = self._x.clip, self._x.period, self._x.transform
        self._fit: tuple[Any, Any] = None, None

    def update(self, x: float | None, y: float | None) -> None:
        """Feed one pair."""
        x, y = as_observation(x, self.on_missing), as_observation(y, self.on_missing)
        self._x.update(x + 0 * y)
        self._y.update(y + 0 * x)

    def update_many(self, xs: Any, ys: Any) -> None:
        """Feed two series of one length, by position. If this raises, none of them was fed."""
        x, y = as_observations(xs, self.on_missing), as_observations(ys, self.on_missing)
        if len(x) != len(y):
            raise ValueError(f"the series have {len(x)} and {len(y)} values")
        self._x.update_many(x + 0 * y)
        self._y.update_many(y + 0 * x)

    def _outcome(self) -> Any:
        if (basis := (self._x.basis(), self._y.basis())) != self._fit[0]:
            pair = np.array([self._x.adjusted(), self._y.adjusted()])
            self._fit = basis, attempt(_correlation, pair, self._span, self.fs)
        return self._fit[1]

    def result(self) -> Correlation | None:
        """The current r with its interval and test, or None while there is none."""
        return None if isinstance(found := self._outcome(), str) else found

    def get(self) -> float | None:
        """The current r, or None while there is none."""
        return None if isinstance(found := self._outcome(), str) else found.r

    @property
    def reason(self) -> str | None:
        """Why there is no estimate, or None when there is one."""
        return found if isinstance(found := self._outcome(), str) else None

    @property
    def n(self) -> int:
        """The number of pairs used."""
        return min(self._x.n, self._y.n)

    @property
    def n_missing(self) -> int:
        """The number of pairs skipped."""
        return max(self._x.n_missing, self._y.n_missing)

    def snapshot(self) -> Snapshot:
        state = {"x": self._x.stored_state(), "y": self._y.stored_state()}
        return Snapshot(type(self).__name__, self.settings(), state)

    def _resume(self, state: dict[str, Any]) -> Self:
        self._x._resume(state["x"])
        self._y._resume(state["y"])
        return self
