"""The periods of a series, and the evidence for each of their harmonics.

A line's strength R is the periodogram of the innovations at its frequency, which is exponential
with mean 1 where there is no line. A period's score is the log Bayes factor of its harmonics, each
of which may or may not be present: the harmonic sum of Taylor and Huguenin (1969), with a prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import expit

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.screening import price
from streamlrd.regression.circle import summed_at, taper
from streamlrd.regression.errors import Errors, MovingSum


def waves(frequency: float, harmonics: Ints, size: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(i k f t) for t = a B + b, as its factors in a and in b, which take 2 sqrt(n) each."""
    width = int(size**0.5) + 1
    angles = 1j * frequency * harmonics[:, None]
    steps = np.exp(np.array([angles * width, angles])).repeat(width, axis=2)
    steps[:, :, 0] = 1.0
    coarse, fine = steps.cumprod(axis=2)
    return coarse, fine


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Any cycle: the sum over k of a_k cos(k f t) - b_k sin(k f t), with f = 2 pi / period.

    `sizes` holds a and b in turn, so that it can be viewed as the complex amplitudes a + i b.
    """

    size: int
    period: float
    harmonics: Ints
    sizes: Floats

    @property
    def frequencies(self) -> Floats:
        return 2 * np.pi * self.harmonics / self.period

    @property
    def amplitudes(self) -> np.ndarray:
        return self.sizes.view(complex)

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        return waves(2 * np.pi / self.period, self.harmonics, self.size)

    def times(self, sizes: Floats) -> Floats:
        coarse, fine = self._waves
        left = coarse.T * sizes.view(complex)
        return (left.real @ fine.real - left.imag @ fine.imag).ravel()[: self.size]

    def values(self) -> Floats:
        return self.times(self.sizes)

    def with_frequency(self, frequency: float) -> "Harmonics":
        """The phase stays as it is at the middle of the series."""
        period = float(np.round(max(2 * np.pi / frequency, 2.0), 9))
        slip = (2 * np.pi / period - 2 * np.pi / self.period) * self.size / 2
        sizes = (self.amplitudes * np.exp(-1j * self.harmonics * slip)).view(float)
        return Harmonics(self.size, period, self.harmonics, sizes)

    def project(self, values: Floats) -> Floats:
        coarse, fine = self._waves
        square = np.zeros((fine.shape[1],) * 2)
        square.ravel()[: self.size] = values
        inner = fine.real @ square.T - 1j * (fine.imag @ square.T)
        return np.vecdot(coarse, inner).view(float)

    def leverage(self, weights: Floats | float, size: int) -> Floats:
        """At the frequencies of a circle, from the first: the share of the power that is taken.

        A sinusoid takes one frequency's worth, spread by Fejer's kernel, times its weight.
        """
        places, reach = self.harmonics[:, None] * size / self.period, 3 * round(size / self.size)
        near = np.rint(places) + np.arange(-reach, reach + 1)
        shares = np.sinc((places - near) * self.size / size) ** 2 * np.reshape(weights, (-1, 1))
        return summed_at(np.clip(near, 1, size // 2).astype(int) - 1, shares, size // 2)


WEEK = 7
# The quadratic trend takes most of the power below 1.5 turns. A shape must repeat to be a cycle.
FEWEST_TURNS, FEWEST_HINTED_TURNS = 2.2, 1.5
_MOST_CYCLES, _MOST_HARMONICS = 3, 1024  # They bound the work.
_OVERSAMPLING = 4  # A line between the points of this grid loses at most 5% of its power.
_MOST_DIVISOR = 24  # The strongest line of a day may be its hour.
_NEIGHBOURS = 7  # A tapered line raises three frequencies, which leaves the median of seven alone.
_TYPICAL_STRENGTH = 10.0  # The prior mean of R at a harmonic that is present.
_SHARE = _TYPICAL_STRENGTH / (1 + _TYPICAL_STRENGTH)
# A line may lie this many Fourier frequencies from its peak. So many harmonics help to place it.
_PEAK, _SHARPENING = 0.4, 64
# The smooth spectrum rests on about as many of the lowest frequencies. A trial's price is a
# deviance. It falls by this much if they hold all the variance, since a slow cycle masks itself.
_FEW_TURNS, _TRIAL_PRICE, _MASKED = 12, 5.0, 16.0
_RESOLVED = 3  # Lines that are fewer Fourier frequencies apart belong to one cycle.
_NEGLIGIBLE = -3.0  # Log odds.


class Period(NamedTuple):
    """`turn` is the period that people would name: the day, where `harmonics` span the week."""

    harmonics: Harmonics
    turn: float
    chance: float
    shares: Floats  # Given the cycle, the chance of each harmonic.


def _harmonics_of(period: float) -> Floats:
    """Their frequencies."""
    count = min(int(period / 2 + 1e-9), _MOST_HARMONICS)
    return 2 * np.pi / period * (1.0 + np.arange(count, dtype=float))


class Lines:
    """The strength at any frequency, on a grid finer than Fourier's."""

    def __init__(self, innovations: Floats, errors: Errors, cycles: Sequence[Period]) -> None:
        self.size = size = len(innovations)
        innovations = innovations * taper(size)
        fine = next_fast_len(_OVERSAMPLING * size, True) if size < 2**20 else errors.size
        self.step = 2 * np.pi / fine
        power = abs(rfft(innovations, fine)) ** 2 / (innovations @ innovations)
        # Beside a line whose amplitude wanders, the floor is higher than the smooth spectrum.
        stride = round(fine / size)
        groups = power[: len(power) // (stride * _NEIGHBOURS) * stride * _NEIGHBOURS : stride]
        medians = np.sort(groups.reshape(-1, _NEIGHBOURS))[:, _NEIGHBOURS // 2] / np.log(2)
        floor = np.convolve(np.maximum(medians, 1.0), [0.25, 0.5, 0.25])[1:-1]
        places = np.arange(len(power)) / (stride * _NEIGHBOURS) - 0.5
        floor = np.maximum(np.interp(places, np.arange(len(floor)), floor) - 0.5, 1.0)
        self.power, variances = power / floor, np.exp(errors.smooth) * errors.layout.sizes
        self.slow_share = variances[errors.layout.starts < _FEW_TURNS].sum() / variances.sum()
        for own in (cycle.harmonics for cycle in cycles):  # These have been taken out.
            strengths = abs(own.amplitudes) ** 2 * size / (4 * errors.at(own.frequencies))
            near = self._near(own.frequencies, 1)
            self.power[near] = strengths[:, None] / floor[near]
        if isinstance(errors.lagged, MovingSum):  # The series' ends ring in its nulls.
            self.power[1:] *= errors.lagged.trust(self.step * np.arange(1, len(power), dtype=float))

    def _near(self, frequencies: Floats, reach: int) -> Ints:
        nearest = np.rint(frequencies / self.step).astype(int)
        return np.clip(nearest[:, None] + np.arange(-reach, reach + 1), 0, len(self.power) - 1)

    def power_at(self, frequencies: Floats) -> Floats:
        return self.power.take((frequencies / self.step + 0.5).astype(int), mode="clip")

    def strengths(self, frequencies: Floats) -> Floats:
        """The spectrum is uncertain at low frequencies, so there R counts for less."""
        dof = 6 + frequencies * (self.size / (4 * np.pi))
        return dof * np.log1p(self.power_at(frequencies) / dof)

    def log_factors(self, frequencies: Floats) -> Floats:
        """The log Bayes factor for a line at each."""
        return _SHARE * self.strengths(frequencies) + math.log(1 - _SHARE)

    def scores(self, periods: Floats, most: int = _MOST_HARMONICS, cap: float = 600.0) -> Floats:
        """Of each period, over its first harmonics. Harmonic k has the prior odds 1 / k."""
        counts = np.minimum((periods / 2 + 1e-9).astype(int), most)
        starts = counts.cumsum() - counts
        k = np.arange(1.0, counts.sum() + 1) - starts.repeat(counts)
        factors = np.minimum(self.log_factors(k * (2 * np.pi / periods).repeat(counts)), cap)
        return np.add.reduceat(np.log((np.exp(factors) + k) / (k + 1)), starts)

    def sharpened(self, period: float) -> float:
        """A line's own peak is too broad to place its harmonics, so they help to place it."""
        count = min(int(period / 2), _SHARPENING)
        offsets = np.arange(-count, count + 1)
        periods = np.maximum(1 / (1 / period + _PEAK * offsets / (count * self.size)), 2.0)
        scores = self.scores(periods, count) - math.log(len(offsets)) * (offsets != 0)
        return float(periods[scores.argmax()])

    def strongest(self) -> float:
        """The frequency of the highest line, between grid points by a parabola."""
        first = int(FEWEST_TURNS * 2 * np.pi / self.size / self.step)
        top = first + int(self.power[first:].argmax())
        before, at, after = self.power[self._near(np.array([top * self.step]), 1)[0]]
        shift = np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-300), -0.5, 0.5)
        return min(float(top + shift) * self.step, np.pi)

    def placed(self, rough: float) -> float:
        """A rough period gives way to the highest line, if that is within a Fourier frequency."""
        line = 2 * np.pi / self.strongest()
        return self.sharpened(line) if abs(self.size / line - self.size / rough) < 1 else rough

    def best_slow_period(self) -> float:
        """Of those with few turns, by the sum over their first harmonics."""
        periods = self.size / np.arange(FEWEST_TURNS, _FEW_TURNS, 1 / 16)
        harmonics = np.arange(1, _FEW_TURNS + 1)
        power = self.power_at(np.outer(2 * np.pi / periods, harmonics))
        return float(periods[(np.log1p(power / _TYPICAL_STRENGTH) @ harmonics**-0.5).argmax()])

    def clear(self, frequencies: Floats) -> None:
        reach = round(_RESOLVED * 2 * np.pi / self.size / self.step)
        self.power[self._near(frequencies, reach)] = 1.0


def _best_period(
    lines: Lines, known: Sequence[float], hints: Sequence[float], is_trial: bool
) -> tuple[float, float]:
    """With its log odds. The strongest line is some harmonic, so each multiple is scored.

    With few turns, lines leak into each other and raise the smooth spectrum. So in a trial, a slow
    period is taken on little evidence, and must pass the usual test once it has been subtracted.
    """
    longest = lines.size / FEWEST_TURNS
    line = 2 * np.pi / lines.strongest()
    most = _MOST_DIVISOR if lines.power.max() > np.log(lines.size) + 1 else 1
    line = lines.sharpened(line) if most > 1 else line
    prices = {line * k: price(lines.size * k**3) for k in range(1, most + 1) if line * k <= longest}
    for period in known:
        prices |= {period * k: price(lines.size * k**3) for k in (2, 3) if period * k <= longest}
        prices |= {period / k: price(lines.size) - 1 for k in (2, 3) if period / k >= 2}
        prices[period] = price(lines.size) - 2
    prices |= {hint: price(1) for hint in hints if 2 <= hint <= lines.size / FEWEST_HINTED_TURNS}
    if is_trial:
        prices |= {
            hint: 1.0
            for hint in hints
            if lines.size / _FEW_TURNS <= hint <= lines.size / FEWEST_HINTED_TURNS
        }
        prices.setdefault(lines.best_slow_period(), _TRIAL_PRICE - _MASKED * lines.slow_share**2)
    if not prices:
        return 0.0, -np.inf
    periods, costs = np.array([*prices.items()]).T
    profits = lines.scores(periods, cap=price(lines.size)) - costs / 2
    best = float(periods[profits.argmax()])
    # Within one Fourier frequency it is the same cycle, and the tuned period is more precise.
    tuned = (period * k for period in known for k in (1, 2, 3, WEEK))
    near = (own for own in tuned if abs(own / best - 1) * lines.size < best)
    return next(near, best), profits.max()


def _day_and_period(lines: Lines, period: float, errors: Errors) -> tuple[float, float]:
    """A period of seven turns is named by its turn. A turn is extended to its week if need be."""
    frequencies = _harmonics_of(period)
    variances = np.maximum(lines.power_at(frequencies) - price(1), 0) * errors.at(frequencies)
    is_weekly = period >= 2 * WEEK and variances[WEEK - 1 :: WEEK].sum() > variances.sum() / 2
    day = period / WEEK if is_weekly else period
    if day * WEEK > lines.size / 2:
        return day, day
    factors = lines.log_factors(_harmonics_of(day * WEEK))
    k = np.arange(1, len(factors) + 1)
    score = (k % WEEK > 0) @ (np.logaddexp(factors, np.log(k)) - np.log1p(k))
    return day, day * (WEEK if score > price(1) / 2 else 1)


def _harmonics(lines: Lines, period: float, old: Sequence[Period]) -> tuple[Harmonics, Floats]:
    """Those that may be present, starting from what is known of them, and the chance of each."""
    odds = lines.log_factors(_harmonics_of(period))
    odds -= np.log(np.arange(1, len(odds) + 1))
    # Harmonics come in runs, so the prior chance of each rises with those of its neighbours.
    nearby = np.convolve(expit(odds), 1 - np.eye(2 * WEEK + 1)[WEEK])[WEEK:-WEEK] / (2 * WEEK)
    odds += np.log1p(np.arange(1, len(odds) + 1) * nearby)
    chosen = 1 + np.flatnonzero(odds > _NEGLIGIBLE + 1)
    amplitudes = np.zeros(len(chosen), complex)
    for own in (cycle.harmonics for cycle in old):
        numbers = own.harmonics * period / own.period
        _, mine, theirs = np.intersect1d(
            chosen,
            np.where(abs(numbers - numbers.round()) < period / lines.size, numbers.round(), 0),
            return_indices=True,
        )
        amplitudes[mine] = own.amplitudes[theirs]
    least = expit(_NEGLIGIBLE + 1)
    shares = np.maximum(expit(odds[chosen - 1]) - least, 0) / (1 - least)
    return Harmonics(lines.size, period, chosen, amplitudes.view(float)), shares


def periods_of(
    lines: Lines, old: Sequence[Period], errors: Errors, hints: Sequence[float], is_trial: bool
) -> list[Period]:
    """The likely periods, each from the lines that those before it leave."""
    known = [period for own in old for period in (own.harmonics.period, own.turn)]
    if errors.lagged and not known:  # A cycle that is one sharp spike shows first at its lag.
        known = [float(errors.lagged.lag)]
    found: list[Period] = []
    while len(found) < _MOST_CYCLES:
        best, odds = _best_period(lines, known, hints, False)
        if is_trial and not odds > 0:
            is_trial, tried = False, _best_period(lines, known, hints, True)
            best, odds = tried if tried[1] > 0 else (best, odds)
        if not odds > _NEGLIGIBLE:
            break
        # A multiple of the period explains the same lines.
        strong = 1 + np.flatnonzero(lines.strengths(_harmonics_of(best)) > price(best) / 2)
        turn, period = _day_and_period(lines, best / max(int(np.gcd.reduce(strong)), 1), errors)
        harmonics, shares = _harmonics(lines, period, old)
        if not len(shares):
            break
        lines.clear(2 * np.pi / period * np.arange(1, harmonics.harmonics[-1] + 1))
        found.append(Period(harmonics, turn, float(expit(odds)), shares))
    return found
