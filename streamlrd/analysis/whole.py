"""`estimate`: one answer for a whole series."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamlrd.analysis.diagnosis import Diagnosis
from streamlrd.analysis.methods import METHODS
from streamlrd.core.arrays import PUBLISHED_D, Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.clock import with_gaps
from streamlrd.core.inputs import one_of, sampling_rate, scales_of
from streamlrd.core.result import Estimate, Event, NoEstimateError, marked, require_length, sole
from streamlrd.core.screening import Batch, why_unreadable
from streamlrd.core.series import Clocked, on_clock, regressors
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Samples, whole_sample
from streamlrd.core.wording import nothing_usable
from streamlrd.regression.fitting import Regression, regression
from streamlrd.regression.summaries import estimate_of

_CLEANING = ("on_missing", "clip", "period", "transform")


def method_options(method: str, **given: Any) -> dict[str, Any]:
    """The options that were given, if they all apply to the method."""
    allowed = METHODS[one_of("method", method, METHODS)].options
    given["scales"] = scales_of(
        *(given.pop(name, None) for name in ("scales", "fs", "frequencies"))
    )
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - set(allowed):
        raise ValueError(f"{name} does not apply to method {method!r}")
    return options


def split_options(method: str, options: dict[str, Any]) -> tuple[Cleaner, dict[str, Any]]:
    """`estimate`'s keywords, as a fresh cleaner and the method's own."""
    cleaning = {name: value for name, value in options.items() if name in _CLEANING}
    own = {name: value for name, value in options.items() if name not in _CLEANING}
    return Cleaner(**cleaning), method_options(method, **own)


def prepare(x: Iterable[Any], cleaner: Cleaner | None = None) -> Samples:
    cleaner = cleaner or Cleaner()
    return _sample(on_clock(x, cleaner.on_missing).values, cleaner)


def _sample(values: Floats, cleaner: Cleaner) -> Samples:
    sample = whole_sample(values if cleaner.is_idle else cleaner.clean_whole(values))
    if not sample.n:
        if cleaner.period and not np.isnan(values).all():
            raise NoEstimateError(
                "the series is too short: its first cycle only teaches the season"
            )
        raise NoEstimateError(nothing_usable(len(values)))
    return sample


@dataclass(frozen=True)
class Problem:
    """A series that the regression can take, from its first value present to its last."""

    values: Floats
    exog: Floats
    names: list[str]
    hints: tuple[float, ...]
    start: int  # Its place on the clock.
    clocked: Clocked
    applied: tuple[str, ...]  # The cleaning.

    @cached_property
    def fit(self) -> Regression:
        return regression(self.values, self.exog, self.hints)

    def _at_rows(self, events: tuple[Event, ...]) -> tuple[Event, ...]:
        rows = ((self.clocked.row_at(self.start + own.at), own.size) for own in events)
        series = self.clocked
        return tuple(Event(series.given_row(row), size, series.time_of(row)) for row, size in rows)

    def estimate(
        self, scales: tuple[float, float] | None = None, fs: float | None = None
    ) -> Estimate:
        found = estimate_of(self.fit, self.values, scales, self.names)
        found = replace(found, steps=self._at_rows(found.steps), spikes=self._at_rows(found.spikes))
        return sole(marked([found], self.applied, self.clocked.step, sampling_rate(fs)))


def _require_independent(names: list[str], exog: Floats) -> None:
    """Of each other, and of the constant and the line that every model has."""
    columns = np.vstack([np.ones(exog.shape[1]), np.arange(exog.shape[1]), exog])
    columns = columns - columns.mean(axis=1, keepdims=True) * (np.arange(len(columns)) > 0)[:, None]
    for count, name in enumerate(names, 3):
        own = columns[:count] / (abs(columns[:count]).max(axis=1, keepdims=True) + 1e-300)
        if np.linalg.matrix_rank(own, rtol=1e-7) < count:
            raise ValueError(
                f"exog {name!r} is constant, a straight line, or a sum of the other regressors: "
                "leave it out, since the model has a constant and a line already"
            )


def posed(
    x: Iterable[Any],
    exog: Any = None,
    *,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
) -> Problem:
    """Here `period` is a hint to the regression, and no step of the cleaning."""
    clocked = on_clock(x, on_missing)
    values, hints = clocked.values, clocked.hints
    applied: tuple[str, ...] = ()
    if any(option is not None for option in (clip, period, transform)):
        asked = Cleaner(on_missing, clip, period, transform)
        values = Cleaner(on_missing, clip, None, transform).clean_whole(values)
        applied, hints = asked.applied, (asked.period, *hints) if asked.period else hints
    names: list[str] = []
    rows = np.empty((0, len(values)))
    if exog is not None:
        names, rows = regressors(exog, x, len(clocked.at_rows(values)))
        rows = clocked.on_steps(rows)
    places = np.flatnonzero(~(np.isnan(values) | np.isnan(rows).any(axis=0)))
    if not len(places):
        raise NoEstimateError(nothing_usable(len(values)))
    require_length(len(places), METHODS["auto"].shortest + len(names))
    if reason := why_unreadable(values[places]):
        raise NoEstimateError(reason)
    if names:
        _require_independent(names, rows[:, places])
    if len(places) < len(values):
        values, rows = (with_gaps(own[..., places], places) for own in (values, rows))
    return Problem(values, rows, names, hints, int(places[0]), clocked, applied)


def estimate(
    x: Iterable[Any],
    method: str = "auto",
    *,
    bandwidth: int | None = None,
    order: int | tuple[int, int] | None = None,
    moments: int | None = None,
    exact: bool | None = None,
    ir_window: int | None = None,
    scales: tuple[float, float] | None = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
    exog: Any = None,
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
) -> Estimate:
    """Estimate d for a whole series. Raises ValueError if it is too short, or constant.

    Parameters
    ----------
    x
        Any one-dimensional series, a frame of one column (with or without one of times), or what
        `read` returns. NaN, and a row that is absent from a regular clock, keep their place.
    method
        "auto", a regression with long-memory errors, is the most accurate. "wavelet" and "ir" also
        test the power law. To match a published figure there are "local_whittle",
        "exact_local_whittle", "gph", "fexp", "arfima", "fgn", "abry_veitch", "wavelet_ols", "dfa"
        and "rs". All work from 64 values, but "wavelet", "ir" and "wavelet_ols" from 128.
    scales
        For "auto", "dfa" and the wavelet methods: (low, high), in samples. The answer is then the
        exponent over those scales. They are periods for "auto", which looks under any broad peaks,
        and otherwise the lengths of boxes or wavelets.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`. With `fs`,
        text and pictures are in Hz, and quote the result's `exponent`, which is 2d.
    bandwidth
        The number of Fourier frequencies: by default n^0.8 for "local_whittle", n^0.65 for
        "exact_local_whittle", and adaptive for "gph".
    order
        For "fexp", the number of cosines, and for "arfima", (p, q): by default the data choose.
        For "dfa", the degree of the polynomial that is taken out of each box: 1, 2 or 3.
    moments, exact
        For "wavelet", as in `AdaptiveWavelet`; `moments` also for "wavelet_ols" and "abry_veitch".
    ir_window
        For "ir": use this one window, in place of the adaptive set. There is then no test.
    on_missing, clip, period, transform
        As for `LocalWavelet`. Here a value with no logarithm is an error. For "auto", `period`
        is a hint: that cycle then needs less evidence, and only two turns.
    exog
        For "auto": regressors, as a series, a dict, a frame, or an array with a column for each.
        They are not transformed. Their `coefficients` are on the result.

    Returns
    -------
    Estimate
        An `Estimate`. Check its `reliable` before you use its interval.

    References
    ----------
    The manual's pages on methods have each one's equations and its paper.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> result = estimate(simulate(5000, 0.3, seed=1))
    >>> round(result.d, 1), result.regime
    (0.3, 'long_memory')
    """
    options = method_options(
        method,
        bandwidth=bandwidth,
        order=order,
        moments=moments,
        exact=exact,
        ir_window=ir_window,
        scales=scales_of(scales, fs, frequencies),
    )
    if method == "auto":
        problem = posed(
            x, exog, period=period, on_missing=on_missing, clip=clip, transform=transform
        )
        return problem.estimate(options.get("scales"), fs)
    if exog is not None:
        raise ValueError(f"exog does not apply to method {method!r}")
    cleaner, clocked = Cleaner(on_missing, clip, period, transform), on_clock(x, on_missing)
    sample = _sample(clocked.values.copy(), cleaner)  # The caller's may change.
    require_length(sample.n, METHODS[method].shortest)
    batch = Batch(sample)
    found = Diagnosis(batch, limits=PUBLISHED_D).when_asked(METHODS[method].fit(batch, **options))
    return sole(marked([found], cleaner.applied, clocked.step, sampling_rate(fs)))
