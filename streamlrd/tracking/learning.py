"""How a stream learns its cycles: a cheap check for a line, and the regression if there is one."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import why_unreadable
from streamlrd.regression.circle import detrended, tapered_periodogram
from streamlrd.regression.cycles import Cycle, Hints
from streamlrd.regression.errors import MovingSum
from streamlrd.regression.findings import named_cycles
from streamlrd.regression.fitting import Regression
from streamlrd.regression.periods import WEEK
from streamlrd.tracking import tuning
from streamlrd.tracking.lines import line_odds
from streamlrd.tracking.scalogram import LEVELS, level_energies, soft_above
from streamlrd.tracking.seasons import ClockChange, Season, clock_change, named, predicted
from streamlrd.wavelet.levels import level_gains

WINDOW = 4096  # The latest values that are kept, while no cycle needs more.
POOLED, MEANS = 32, 1024  # Slower cycles are sought in so many means of so many values.
_TURNS_TO_PLACE = 4  # With fewer, a window places a period only roughly.
_FEWEST = 128  # Values present, for a fit.
_RECENT_TURNS, _RECENT_VALUES = 3, 512  # Over which a cycle's present amplitude is judged.
_ENDED, _CHANGED = 0.25, 2.0  # Factors on that amplitude, beyond which it is dropped or rescaled.
_LATELY, _BY_CHANCE = 1024, 1.5  # Values; and a ratio of energies that means nothing.


class Job(NamedTuple):
    """All that a fit depends on. The window's last value is at the step before `stop`."""

    window: Floats
    stop: int
    means: Floats  # Of the adjusted stream, over a far longer time.
    hints: tuple[float, ...]
    seasons: tuple[Season, ...]


class Lesson(NamedTuple):
    seasons: tuple[Season, ...]
    leftovers: Floats  # By level: the energy that the cycles leave behind, over the series' own.
    contamination: Floats  # By level: the share of its weight that it loses.
    smoothing: Floats  # By level: what a moving sum adds to its log ratio.
    outdated: int  # The step before which the values hold a cycle that has since ended.
    change: ClockChange


def _present(values: Floats) -> tuple[Floats, int] | None:
    """From the first value present to the last, and where that begins; None if they are too few."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST or why_unreadable(values[known]):
        return None
    return values[known[0] : known[-1] + 1], int(known[0])


def _long_periods(job: Job) -> list[float]:
    """Cycles too slow for the window show in the means of the adjusted stream."""
    found = _present(job.means)
    if job.stop <= len(job.window) or not found or line_odds(found[0]) < 0:
        return []
    with suppress(NoEstimateError):
        likely = [hint / POOLED for hint in job.hints if hint > WINDOW / 16]
        fit = Regression(found[0], None, Hints(likely, ()))
        periods = (POOLED * cycle.turn * fit.step for cycle in named_cycles(fit))
        known = [season.period for season in job.seasons]
        return [
            period
            for period in periods
            if period > WINDOW / 16 and not np.isclose(known, period, rtol=0.02).any()
        ]
    return []


def _recent_span(cycle: Cycle) -> int:
    return int(max(_RECENT_TURNS * cycle.turn, cycle.harmonics.period, _RECENT_VALUES))


def _recent_gain(cycle: Cycle) -> float:
    """An amplitude that merely wanders is best predicted by its mean."""
    gain = max(1 + float(np.mean(np.atleast_1d(cycle.gain)[-_recent_span(cycle) :])), 1e-3)
    return 1 + (gain - 1) * soft_above(abs(np.log(gain)), np.log(_CHANGED))


def _evenness(fit: Regression, values: Floats, tops: Floats) -> Floats:
    """By level, the share of its degrees of freedom that lines and ripples in the spectrum leave.

    It is (mean f)^2 / mean f^2, as in Satterthwaite (1946), with the smooth part divided out.
    """
    errors = fit.errors
    frequencies = errors.layout.frequencies
    ratios = tapered_periodogram(values, errors.size, 0.1) / np.exp(errors.log_smooth(frequencies))
    ends = np.searchsorted(frequencies, [0.4 * tops, 1.25 * tops])
    counts = np.diff(ends, axis=0)[0] + 1e-9
    first, second = (np.diff(np.append(0, ratios**k).cumsum()[ends], axis=0)[0] for k in (1, 2))
    # For an even spectrum this is 1, with a standard error of 1 / sqrt(count).
    unevenness = np.nan_to_num(counts * second / first**2 / 2) - 2 / np.sqrt(counts)
    return 1 / np.maximum(unevenness, 1)


def smoothing_of(fit: Regression) -> Floats:
    """By level: the log of a moving sum's gain, less that at level 1."""
    if fit.step > 1 or not isinstance(lagged := fit.errors.lagged, MovingSum):
        return np.zeros(LEVELS + 1)
    frequencies, power = level_gains("db2", LEVELS)
    smooth = np.exp(fit.errors.log_smooth(frequencies))
    gains = np.log(power @ (smooth * np.exp(lagged.log_gain(frequencies))) / (power @ smooth))
    return np.append(0.0, gains - gains[0])


@np.errstate(all="ignore")
def spoilage(fit: Regression, left_in: Floats, is_predicted: bool) -> tuple[Floats, Floats]:
    """By level: the share s of its energy that is not u's, and the weight that it loses for that.

    It keeps 1 / (1 + (s / TOLERATED)^2). `left_in` is what the stream keeps besides u, steps and
    spikes. A profile that `is_predicted` also has an error, of one frequency's worth a harmonic,
    and may differ on days not yet seen.
    """
    if fit.step > 1:
        return np.zeros(LEVELS + 1), np.zeros(LEVELS + 1)
    residual, tops = fit.residual * fit.unit, np.pi / 2.0 ** np.arange(LEVELS)
    foreign = [left_in]
    for cycle in fit.cycles * is_predicted:
        unseen = tuning.UNSEEN_WEEKEND * (1 - soft_above(len(residual), WEEK * cycle.turn))
        foreign.append((tuning.UNREPEATED + unseen) * fit.unit * cycle.harmonics.values())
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
    evenness = _evenness(fit, detrended(fit.residual + left_in / fit.unit), tops)
    lost = 1 - evenness / (1 + (shares / tuning.TOLERATED) ** 2)
    return np.append(0.0, shares), np.append(0.0, lost)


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


@np.errstate(all="ignore")
def learn(job: Job) -> tuple[Lesson | None, list[float]]:
    """What the window teaches, or None if it cannot be read; and any periods too long for it."""
    change, suspected = clock_change(job.seasons, job.window, job.stop), _long_periods(job)
    if (found := _present(change.undone(job.window, job.stop))) is None:
        return None, suspected
    values, start = found[0], job.stop - len(job.window) + found[1]
    earlier = [*(season.turn for season in named(job.seasons)), *suspected]
    # A window with few turns cannot place a period better than the stream's past has.
    exact = [*job.hints, *(turn for turn in earlier if turn > len(values) / _TURNS_TO_PLACE)]
    try:
        fit = Regression(
            values, None, Hints(exact, [turn for turn in earlier if turn not in exact])
        )
    except NoEstimateError:
        return None, suspected
    seasons, outdated = _seasons_of(fit, start + int(fit.places[0]), job.stop)
    left_in = fit.unit * sum(cycle.values() for cycle in fit.cycles)
    left_in = left_in - predicted(seasons, start, len(values))[fit.places]
    by_level = *spoilage(fit, left_in, True), smoothing_of(fit)
    return Lesson(tuple(seasons), *by_level, outdated, change), suspected
