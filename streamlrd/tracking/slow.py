"""The slow fit: the regression, run now and then on a stream's latest values.

It finds the cycles to subtract, how far each wavelet level is contaminated, and d itself.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.container import stored_array
from streamlrd.core.fits import failure
from streamlrd.core.result import NoEstimateError, central_interval
from streamlrd.regression.circle import detrended, tapered_periodogram, why_unreadable
from streamlrd.regression.cycles import Cycle, Hints, Stages
from streamlrd.regression.errors import MovingSum
from streamlrd.regression.estimates import SERVED
from streamlrd.regression.events import STEP
from streamlrd.regression.findings import Findings, named_cycles, warnings_of
from streamlrd.regression.fitting import Regression
from streamlrd.regression.periods import WEEK
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.posterior import CURVE, STEPS, Leftovers, point_estimate, posterior_of
from streamlrd.tracking import tuning
from streamlrd.tracking.fast import POOLED
from streamlrd.tracking.scalogram import LEVELS, level_energies, soft_above
from streamlrd.tracking.schedule import has_a_line
from streamlrd.tracking.seasons import ClockChange, Season, clock_change, named, predicted

WINDOW = 4096  # The latest values that are kept, while no cycle needs more.
_BEYOND = 0.25  # A d this far outside the range served is no reading of the stream.
_WORTH_A_SEARCH = 10.0  # A line in the means. Noise alone has one in about one case in five.
_TURNS_TO_PLACE = 4  # With fewer, a window places a period only roughly.
_FEWEST = 128  # Values present, for a fit.
_RECENT_TURNS, _RECENT_VALUES = 3, 512  # Over which a cycle's present amplitude is judged.
_ENDED, _CHANGED = 0.25, 2.0  # Factors on that amplitude, beyond which it is dropped or rescaled.
_LATELY, _BY_CHANCE = 1024, 1.5  # Values; and a ratio of energies that means nothing.


class Job(NamedTuple):
    """All that a slow fit depends on. The window's last value is at the step before `stop`."""

    window: Floats
    stop: int
    means: Floats  # Of the adjusted stream, over a far longer time.
    hints: tuple[float, ...]
    seasons: tuple[Season, ...]


class WindowFit(NamedTuple):
    """`bands` and `leftovers` are in the series' own units, squared."""

    seasons: tuple[Season, ...]
    contamination: Floats
    findings: Findings
    mixture: Floats
    bands: Bands
    leftovers: Leftovers
    is_thinned: bool
    outdated: int  # The step before which the values hold a cycle that has since ended.
    change: ClockChange


def _present(values: Floats) -> tuple[Floats, int] | None:
    """From the first value present to the last, and where that begins; None if they are too few."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST or why_unreadable(values[known]):
        return None
    return values[known[0] : known[-1] + 1], int(known[0])


def _long_periods(job: Job) -> Stages[list[float]]:
    """Cycles too slow for the window show in the means of the adjusted stream."""
    if job.stop > len(job.window) and (found := _present(job.means)):
        with suppress(NoEstimateError):
            likely = [hint / POOLED for hint in job.hints if hint > WINDOW / 16]
            if not (likely or has_a_line(found[0], _WORTH_A_SEARCH)):
                return []
            fit = yield from Regression().stages(found[0], None, Hints(likely, ()))
            periods = (POOLED * cycle.turn * fit.step for cycle in named_cycles(fit))
            known = [season.period for season in job.seasons]
            return [
                period
                for period in periods
                if period > WINDOW / 16 and not np.isclose(known, period, rtol=0.02).any()
            ]
    return []


def is_served(d: float) -> bool:
    return SERVED[0] - _BEYOND < d < SERVED[1] + _BEYOND


def _recent_span(cycle: Cycle) -> int:
    return int(max(_RECENT_TURNS * cycle.turn, cycle.harmonics.period, _RECENT_VALUES))


def _recent_gain(cycle: Cycle) -> float:
    """An amplitude that merely wanders is best predicted by its mean."""
    gain = max(1 + float(np.mean(np.atleast_1d(cycle.gain)[-_recent_span(cycle) :])), 1e-3)
    return 1 + (gain - 1) * soft_above(abs(np.log(gain)), np.log(_CHANGED))


def _evenness(fit: Regression, values: Floats, tops: Floats) -> Floats:
    """By level, the share of its degrees of freedom that lines and ripples in the spectrum leave.

    It is (mean f)^2 / mean f^2, as in Satterthwaite (1946), with the smooth part divided out.
    Levels within the span of a moving sum show only that sum, and get none. Level 1 stays, since
    it is the yardstick of the others.
    """
    errors = fit.errors
    frequencies = errors.layout.frequencies
    ratios = tapered_periodogram(values, errors.size, 0.1) / np.exp(errors.log_smooth(frequencies))
    ends = np.searchsorted(frequencies, [0.4 * tops, 1.25 * tops])
    counts = np.diff(ends, axis=0)[0] + 1e-9
    first, second = (np.diff(np.append(0, ratios**k).cumsum()[ends], axis=0)[0] for k in (1, 2))
    # For an even spectrum this is 1, with a standard error of 1 / sqrt(count).
    unevenness = np.nan_to_num(counts * second / first**2 / 2) - 2 / np.sqrt(counts)
    span = lagged.lag if isinstance(lagged := errors.lagged, MovingSum) else 0
    return ((tops == np.pi) | (2 * np.pi / tops > span)) / np.maximum(unevenness, 1)


@np.errstate(all="ignore")
def contamination_of(fit: Regression, left_in: Floats, is_predicted: bool) -> Floats:
    """By level, the weight that it loses: s^2 / (s^2 + TOLERATED^2), if a share s is not u's.

    `left_in` is what the stream keeps besides u, steps and spikes. The filters also let part of
    a small step through. A profile that `is_predicted`
    also has an error, of one frequency's worth a harmonic, and may differ on days not yet seen.
    """
    if fit.step > 1:
        return np.zeros(LEVELS + 1)
    residual, tops = fit.residual * fit.unit, np.pi / 2.0 ** np.arange(LEVELS)
    steps = fit.events.where(fit.events.shapes == STEP)
    missed = tuning.MISSED_STEP / (1 + (steps.strengths / tuning.PLAIN_STEP) ** 4)
    foreign = [left_in, fit.unit * steps.times(missed).path(len(residual))]
    for cycle in fit.cycles * is_predicted:
        unseen = tuning.UNSEEN_WEEKEND * (1 - soft_above(len(residual), WEEK * cycle.turn))
        foreign.append(unseen * fit.unit * cycle.harmonics.values())
    energies = level_energies(np.array([residual, *filter(np.any, foreign)]))
    own, others = energies[0], energies[1:].sum(axis=0)
    is_known = others / own >= 0
    shares = np.interp(np.arange(LEVELS), np.flatnonzero(is_known), (others / own)[is_known])
    if is_predicted:
        edges = np.append(tops, tops[-1] / 2)[::-1]
        for cycle in fit.cycles:
            counts = np.histogram(cycle.harmonics.frequencies, edges, weights=cycle.weights)[0]
            shares += counts[::-1] / (len(residual) * tops / (4 * np.pi))
        # Those errors stay as they are, even if u has since grown quieter.
        quieter = own / level_energies(residual[-_LATELY:])
        shares *= np.fmax.accumulate(np.fmax(quieter / _BY_CHANCE, 1.0))
    found = fit.posterior
    curve = found.weights @ (found.shares(STEPS) + found.shares(CURVE))
    shares += np.interp(tops / 2, found.bands.frequencies, curve**4 / (1.001 - curve))
    evenness = _evenness(fit, detrended(fit.residual + left_in / fit.unit), tops)
    return np.append(0.0, 1 - evenness / (1 + (shares / tuning.TOLERATED) ** 2))


def _seasons_of(fit: Regression, origin: int, stop: int) -> tuple[list[Season], int]:
    """Those that go on, and the step at which any other ended."""
    seasons, outdated = [], 0
    for cycle in fit.cycles:
        own, gain = cycle.harmonics, _recent_gain(cycle)
        if gain < _ENDED:
            outdated = stop - _recent_span(cycle)
        else:
            lengths = own.period * fit.step, cycle.turn * fit.step
            sizes = own.sizes * gain * fit.unit
            seasons.append(Season(*lengths, origin, own.harmonics, sizes, cycle.chance))
    return seasons, outdated


def fit_window(job: Job) -> Stages[tuple[WindowFit | None, list[float]]]:
    """The fit, or None if the window has no d; and any periods too long for it."""
    change = clock_change(job.seasons, job.window, job.stop)
    yield
    suspected = yield from _long_periods(job)
    yield
    if (found := _present(change.undone(job.window, job.stop))) is None:
        return None, suspected
    values, start = found[0], job.stop - len(job.window) + found[1]
    earlier = [*(season.turn for season in named(job.seasons)), *suspected]
    # A window with few turns cannot place a period better than the stream's past has.
    exact = [*job.hints, *(turn for turn in earlier if turn > len(values) / _TURNS_TO_PLACE)]
    hints = Hints(exact, [turn for turn in earlier if turn not in exact])
    try:
        fit = yield from Regression().stages(values, None, hints)
    except NoEstimateError:
        return None, suspected
    yield
    seasons, outdated = _seasons_of(fit, start + int(fit.places[0]), job.stop)
    removed, cycles = fit.removed(), predicted(seasons, start, len(values))
    left_in = removed.get("trend", 0.0) + removed.get("seasonal", 0.0) - cycles[fit.places]
    (bands, left), scale = fit.spectrum, fit.unit**2
    yield
    mixture = fit.mixture
    yield
    findings = warnings_of(fit, values)
    if not is_served(point_estimate(mixture)):  # A smooth swing, such as part of a turn.
        findings = findings._replace(doubts=(*findings.doubts, "scaling_break"))
    yield
    return WindowFit(
        tuple(seasons),
        contamination_of(fit, left_in, is_predicted=True),
        findings,
        mixture,
        bands._replace(power=bands.power * scale, floor=bands.floor * scale),
        left.times(scale),
        fit.step > 1,
        outdated,
        change,
    ), suspected


class Work:
    """A slow fit under way. Its `outcome` is False if it proved needless, and text if it failed."""

    def __init__(self, job: Job, is_needless: bool = False) -> None:
        self.job, self._stages = job, None if is_needless else fit_window(job)
        self.outcome: Any = False

    @property
    def is_done(self) -> bool:
        return self._stages is None

    @np.errstate(all="ignore")
    def advance(self, stages: float = math.inf) -> "Work":
        while self._stages and stages > 0:
            stages -= 1
            try:
                next(self._stages)
            except StopIteration as end:
                self._stages, self.outcome = None, end.value
            except Exception as error:
                self._stages, self.outcome = None, failure(error)
        return self


def d_and_variance(mixture: Floats) -> tuple[float, float]:
    """The variance is from the 95% interval, with something more if d is off its middle."""
    d, (low, high) = point_estimate(mixture), central_interval(mixture, 0.95)
    return d, ((high - low) / 2 / Z95) ** 2 + ((high + low) / 2 - d) ** 2 / 2


def pooled(earlier: Bands, kept: float, fit: WindowFit, share: float) -> tuple[Bands, Floats]:
    """Both periodograms with these weights, at the earlier variance. Also gives d's law."""
    new = fit.bands
    old = np.interp(np.log(new.frequencies), np.log(earlier.frequencies), np.log(earlier.power))
    scale = np.exp(np.average(old - np.log(new.power), weights=new.counts))
    # The earlier counts move to the new bands, as densities over frequency.
    density = earlier.counts / np.gradient(earlier.frequencies)
    counts = (
        kept
        * np.interp(new.frequencies, earlier.frequencies, density)
        * np.gradient(new.frequencies)
    )
    counts *= new.frequencies > earlier.frequencies[0] / 1.5
    total, floor = (
        counts + share * new.counts + 1e-300,
        np.interp(new.frequencies, earlier.frequencies, earlier.floor),
    )
    both = Bands(
        new.frequencies,
        (counts * np.exp(old) + share * new.counts * scale * new.power) / total + 1e-300,
        total,
        (counts * floor + share * new.counts * scale * new.floor) / total,
    )
    return both, posterior_of(both, fit.leftovers.times(scale)).mixture


def load_bands(stored: dict[str, Any] | None) -> Bands | None:
    if stored is None:
        return None
    return Bands(*(stored_array(stored[name], len(stored["power"])) for name in Bands._fields))
