"""`scaling`: d at each scale, and the ranges over which a power law holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamlrd.analysis.whole import posed
from streamlrd.core.arrays import Floats
from streamlrd.core.container import picklable
from streamlrd.core.frames import frame_of, is_pandas
from streamlrd.core.inputs import scales_of
from streamlrd.core.result import Estimate, InWords, NoEstimateError, Peak, marked
from streamlrd.core.transforms import Steps
from streamlrd.core.wording import (
    doubts_of,
    duration,
    in_time,
    peaks_in_words,
    range_in_words,
    span_in_words,
)
from streamlrd.regression.findings import warnings_of
from streamlrd.regression.summaries import ranges_in
from streamlrd.regression.within import bands_within
from streamlrd.spectral.bands import log_errors, unbiased_logs
from streamlrd.spectral.ranges import BrokenLine

_PER_OCTAVE, _FEWEST_BANDS = 4, 4


@picklable
class Bend(NamedTuple):
    """The period at which the slope changes, in samples, and its 95% interval."""

    scale: float
    low: float
    high: float


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(InWords):
    """What `scaling` finds.

    Parameters
    ----------
    scale, d, low, high
        Arrays: periods in samples, the local slope at each, and its pointwise 95% band.
    ranges
        An `Estimate` for each range over which a power law holds, from the finest. Its `span` is
        that range. A slope that no memory gives, as at the edge of a filter, is left out.
    crossovers
        Where the slope changes. Each has its `scale`, and the `low` and `high` of its interval.
    peaks
        The broad peaks that the slopes lie under, as for an `Estimate`.
    estimate
        The default `estimate`, from the same fit.
    seconds_per_step
        None unless the series has a regular clock of dates.
    """

    scale: Floats = field(repr=False)
    d: Floats = field(repr=False)
    low: Floats = field(repr=False)
    high: Floats = field(repr=False)
    ranges: tuple[Estimate, ...]
    crossovers: tuple[Bend, ...]
    estimate: Estimate = field(repr=False)
    seconds_per_step: float | None = None
    peaks: tuple[Peak, ...] = ()
    _points: Floats = field(repr=False)  # Rows of periods, log powers and their errors.
    _is_filtered: bool = field(repr=False)
    _is_pandas: bool = field(repr=False)

    def _columns(self) -> dict[str, Any]:
        columns = {"scale": self.scale, "d": self.d, "low": self.low, "high": self.high}
        step = self.seconds_per_step
        if fs := self.estimate.fs:
            return columns | {"frequency": fs / self.scale, "exponent": 2 * self.d}
        return columns | ({"seconds": self.scale * step} if step else {})

    def to_frame(self) -> Any:
        """Columns scale, d, low and high; with a clock, also `seconds` and `time`, in words.

        With `fs`, it has `frequency` and `exponent` in place of those two. It is a pandas frame if
        the series was pandas, and otherwise a polars frame.
        """
        columns = self._columns()
        columns |= {"time": list(map(duration, columns["seconds"]))} if "seconds" in columns else {}
        return frame_of(columns, self._is_pandas)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        return {name: column.tolist() for name, column in self._columns().items()} | {
            "ranges": [own.to_dict() for own in self.ranges],
            "crossovers": [own._asdict() for own in self.crossovers],
            "peaks": [own._asdict() for own in self.peaks],
            "estimate": self.estimate.to_dict(),
        }

    def summary(self) -> str:
        """In words: the ranges, the crossovers, and any doubt."""
        step, fs = self.seconds_per_step or 0.0, self.estimate.fs
        lines = [range_in_words(own, step, fs) for own in self.ranges]
        lines = lines or ["No power law holds over any range of scales."]
        for own in self.crossovers:
            place = f"near {float(f'{own.scale:.2g}'):.12g} samples"
            lines.append(
                f"The slope changes {in_time(place, step, fs)}; "
                f"95% interval {span_in_words(own.low, own.high, step, fs)}."
            )
        if self._is_filtered:
            lines.append("Slower swings are too weak for a power law, as after a filter.")
        lines += peaks_in_words(self.peaks, step, fs)
        if self.estimate.set_aside:
            lines.append(f"Set aside: {in_time('; '.join(self.estimate.set_aside), step, fs)}.")
        doubts = doubts_of(self.ranges[0]) if self.ranges else {}
        return "\n".join([*lines, *(f"Unreliable: {text}" for text in doubts.values())])


def scaling(
    x: Iterable[Any],
    *,
    scales: tuple[float, float] | None = None,
    exog: Any = None,
    on_missing: str = "skip",
    clip: float | None = None,
    period: float | None = None,
    transform: Steps = None,
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
) -> Scaling:
    """d at each time scale, and the ranges of scales over which a power law holds.

    It is the slope of the spectrum that `estimate` fits, so cycles, steps, spikes and gaps are
    allowed for. A spectrum that falls as 1 / f^beta has d = beta / 2, and DFA's alpha is d + 1/2.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    scales
        (low, high): look only at these periods, in samples.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.
    exog, on_missing, clip, period, transform
        As for `estimate`.

    Returns
    -------
    Scaling
        A `Scaling`, with `ranges`, `crossovers` and `to_frame()`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = scaling(simulate(20_000, 0.0, ar=0.9, seed=1))
    >>> [abs(round(own.d)) for own in found.ranges]
    [1, 0]
    """
    low, high = scales_of(scales, fs, frequencies) or (0.0, np.inf)
    problem = posed(x, exog, on_missing=on_missing, clip=clip, period=period, transform=transform)
    whole = problem.estimate(fs=fs)
    step, fs = whole._step, whole.fs
    seen, bands, _, peaks = bands_within(problem.fit, problem.values, low, high)
    if len(bands.counts) < _FEWEST_BANDS:
        raise NoEstimateError(f"scales {low:g} to {high:g} hold too few frequencies: widen them")
    line = BrokenLine(bands)
    findings = warnings_of(problem.fit, problem.values)
    ranges, crossovers, is_filtered = ranges_in(line, findings, whole.n)
    marked([*ranges], problem.applied, step, fs)
    octaves = line.u[[-1, 0]] / np.log(2) * _PER_OCTAVE
    periods = 2 ** (np.arange(np.ceil(octaves[0]), octaves[1]) / _PER_OCTAVE)
    d, lowest, highest = line.local_slopes(periods)
    points = np.array([2 * np.pi / seen.frequencies, unbiased_logs(seen), log_errors(seen)])
    return Scaling(
        scale=periods,
        d=d,
        low=lowest,
        high=highest,
        ranges=tuple(ranges),
        crossovers=tuple(Bend(*row) for row in crossovers.tolist()),
        estimate=whole,
        peaks=tuple(own.in_hertz(fs or 1) for own in peaks.listed),
        seconds_per_step=step or None,
        _points=points[:, seen.counts >= line.bands.counts.min()],
        _is_filtered=is_filtered,
        _is_pandas=is_pandas(x),
    )
