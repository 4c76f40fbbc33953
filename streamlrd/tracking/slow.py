"""The slow fit: the regression, run now and then on a stream's latest values.

It learns the cycles to subtract, the levels to trust, and d itself. While d holds still, each
window's periodogram is added to those before it, so that d keeps sharpening.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.container import stored_array
from streamlrd.core.mixture import central_interval
from streamlrd.core.normal import Z95
from streamlrd.core.result import NoEstimateError
from streamlrd.regression.cycles import Cycle
from streamlrd.regression.default import SERVED
from streamlrd.regression.diagnosis import unreadable
from streamlrd.regression.findings import Findings, named_cycles, warnings_of
from streamlrd.regression.fitting import Regression
from streamlrd.spectral import bands as banding
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.posterior import Leftovers, point_estimate, posterior_of
from streamlrd.tracking import history
from streamlrd.tracking.contrasts import LEVELS
from streamlrd.tracking.seasons import Season, predicted
from streamlrd.tracking.trust import distrust_of

T = TypeVar("T")
_BEYOND = 0.25  # A d this far outside the range served is no reading of the stream.
_FEWEST = 128  # Values present, for a fit.
_RECENT_TURNS, _RECENT_VALUES = 3, 512  # Over which a cycle's present amplitude is judged.
_ENDED, _CHANGED = 0.25, 2.0  # Factors on that amplitude, beyond which it is dropped or rescaled.


class Lesson(NamedTuple):
    """What one window teaches. `bands` and `leftovers` are in the series' own units, squared."""

    seasons: tuple[Season, ...]
    distrust: Floats
    findings: Findings
    mixture: Floats
    bands: Bands
    leftovers: Leftovers
    is_thinned: bool
    outdated: int  # How many of its first values hold a cycle that has since ended.


class SharedFits:
    """Lets two trackers of one stream run each fit once. Results are kept only within `sharing`."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] | None = None

    @contextmanager
    def sharing(self) -> Iterator[None]:
        self._kept = {}
        try:
            yield
        finally:
            self._kept = None

    def run(self, fit: Callable[..., T], values: Floats, *others: Hashable) -> T:
        if self._kept is None:
            return fit(values, *others)
        if (key := (fit, values.tobytes(), others)) not in self._kept:
            self._kept[key] = fit(values, *others)
        return self._kept[key]


def _present(values: Floats) -> tuple[Floats, int] | None:
    """From the first value present to the last, and where that begins; None if they are too few."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST or unreadable(values[known][None])[0]:
        return None
    return values[known[0] : known[-1] + 1], int(known[0])


def long_periods(means: Floats, shortest: float, hints: Sequence[float]) -> list[float]:
    """Cycles too slow for the window show in the means of the adjusted stream."""
    if found := _present(means):
        with suppress(NoEstimateError):
            likely = [hint / history.POOLED for hint in hints if hint > shortest]
            fit = Regression(found[0], hints=likely)
            periods = (history.POOLED * cycle.turn * fit.step for cycle in named_cycles(fit))
            return [period for period in periods if period > shortest]
    return []


def is_served(d: float) -> bool:
    return SERVED[0] - _BEYOND < d < SERVED[1] + _BEYOND


def _recent_span(cycle: Cycle) -> int:
    return int(max(_RECENT_TURNS * cycle.turn, cycle.harmonics.period, _RECENT_VALUES))


def _recent_gain(cycle: Cycle) -> float:
    """An amplitude that merely wanders is best predicted by its mean."""
    gain = 1 + float(np.mean(np.atleast_1d(cycle.gain)[-_recent_span(cycle) :]))
    return 1.0 if 1 / _CHANGED < gain < _CHANGED else gain


def learn(window: Floats, clock: int, hints: Sequence[float]) -> Lesson | None:
    """`clock` is the step after the window's last. None if the window has no d."""
    if (found := _present(window)) is None:
        return None
    values, origin = found[0], clock - len(window) + found[1]
    try:
        fit = Regression(values, hints=hints)
    except NoEstimateError:
        return None
    seasons, outdated = [], 0
    for cycle in named_cycles(fit):
        own, gain = cycle.harmonics, _recent_gain(cycle)
        if gain < _ENDED:
            outdated = max(len(window) - _recent_span(cycle), 0)
        else:
            sizes = own.sizes * gain * fit.unit
            seasons.append(
                Season(
                    own.period * fit.step,
                    cycle.turn * fit.step,
                    origin + int(fit.places[0]),
                    own.harmonics,
                    sizes,
                )
            )
    removed = fit.removed()
    left_in = removed.get("trend", 0.0) + removed.get("seasonal", 0.0)
    left_in = left_in - predicted(seasons, origin, len(values))[fit.places]
    (bands, left), scale = fit.spectrum, fit.unit**2
    findings = warnings_of(fit, values)
    if not is_served(point_estimate(fit.mixture)):  # A smooth swing, such as part of a turn.
        findings = findings._replace(doubts=(*findings.doubts, "scaling_break"))
    return Lesson(
        tuple(seasons),
        distrust_of(fit, left_in, is_predicted=True) if fit.step == 1 else np.zeros(LEVELS + 1),
        findings,
        fit.mixture,
        bands._replace(power=bands.power * scale, floor=bands.floor * scale),
        left.times(scale),
        fit.step > 1,
        outdated,
    )


def d_and_variance(mixture: Floats) -> tuple[float, float]:
    """The variance is from the 95% interval, with something more if d is off its middle."""
    d, (low, high) = point_estimate(mixture), central_interval(mixture, 0.95)
    return d, ((high - low) / 2 / Z95) ** 2 + ((high + low) / 2 - d) ** 2 / 2


def pooled(earlier: Bands, lesson: Lesson, share: float) -> tuple[Bands, Floats]:
    """Add the `share` of a window that is new, at the earlier variance. Also gives d's law."""
    new = lesson.bands
    old = np.exp(
        np.interp(np.log(new.frequencies), np.log(earlier.frequencies), np.log(earlier.power))
    )
    scale = np.exp(np.average(np.log(old / new.power), weights=new.counts))
    both = banding.pooled(
        earlier, Bands(new.frequencies, new.power * scale, new.counts * share, new.floor * scale)
    )
    left = lesson.leftovers.times(scale)
    left = left._replace(cycles=np.interp(both.frequencies, new.frequencies, left.cycles))
    return both, posterior_of(both, left).mixture


def dump_bands(bands: Bands | None) -> dict[str, Floats] | None:
    return None if bands is None else bands._asdict()


def load_bands(stored: dict[str, Any] | None) -> Bands | None:
    if stored is None:
        return None
    return Bands(*(stored_array(stored[name], len(stored["power"])) for name in Bands._fields))
