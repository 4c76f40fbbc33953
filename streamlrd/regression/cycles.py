"""Cycles: c(t) = p(t) + (p(t) + baseline) g(t), for a periodic profile p and a slow gain g.

The profile is fitted by robust generalised least squares. Each harmonic then counts in proportion
to the evidence for it and for its cycle, so that nothing jumps where that evidence is doubtful.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import price
from streamlrd.core.wording import PURE_CYCLE
from streamlrd.regression.circle import Gaps, detrended, padded, periodogram, summed_at, taper
from streamlrd.regression.errors import Errors, clipped, errors_of
from streamlrd.regression.periods import Harmonics, Lines, Period, periods_of

_MOST_ROUNDS, _MOST_STEPS = 6, 6  # They bound the work. A steady cycle settles in two of each.
_SETTLED, _SETTLED_FOR_EACH = 10.0, 0.02  # Gains in deviance: of a step, and of a round by value.
_WHOLE_WITHIN = 3.0  # Standard errors, within which a period is taken to be whole, or as hinted.
_VANISHED = 1e-5  # A residual this far below the series' own steps is rounding error.
_FEWEST_SPIKES = 8.0  # A spike that comes so often may be a cycle.
GAIN_REACH = 0.5  # The gain's highest frequency, over the cycle's. Beyond a half it is aliased.
GAIN_MARGIN = 1.5  # Standard errors, by which the gain's power must stand above the noise.
DEEPEST_BASELINE = 1.5  # Over the profile's own reach.
# With fewer turns than this, each one's amplitude is taken to differ by about this share.
TURNS_TO_COMPARE, UNSEEN_CHANGE = 4.0, 0.2
CLEAR = 600.0  # The deviance of a cycle whose changes count for half.


class Hints(NamedTuple):
    """Likely periods, which need little evidence. An `exact` one is kept if it fits as well."""

    exact: Sequence[float]
    rough: Sequence[float]


class Cycle(NamedTuple):
    """`harmonics` are the profile's, each shrunk by its weight."""

    harmonics: Harmonics
    turn: float
    chance: float
    weights: Floats
    gain: Floats | float = 0.0
    baseline: float = 0.0
    gain_leverage: Floats | float = 0.0  # By frequency, the share of the power that the gain took.
    gain_noise: Floats | float = 0.0  # And the power that its error puts in, through the baseline.
    unseen: float = 0.0  # The largest change from turn to turn that could have been missed.

    def changes(self) -> Floats:
        return (self.harmonics.values() + self.baseline) * self.gain

    def values(self) -> Floats:
        return self.harmonics.values() + self.changes()


def _whitening(own: Harmonics, errors: Errors) -> np.ndarray:
    return np.interp(own.frequencies, errors.layout.frequencies, errors.whitener[1:])


def _simplest(found: Period, frequency: float, information: float, hints: Sequence[float]) -> float:
    """A hinted or whole period, if it fits as well, and the data could tell it from the next."""
    turns = round(found.harmonics.period / found.turn)
    turn = 2 * np.pi / frequency / turns
    is_sharp = (frequency / turn) ** 2 * information > (2 * _WHOLE_WITHIN) ** 2
    for simple in (*hints, *[max(round(turn), 2)] * bool(is_sharp)):
        if (2 * np.pi / (simple * turns) - frequency) ** 2 * information < _WHOLE_WITHIN**2:
            return 2 * np.pi / (simple * turns)
    return frequency


def _in_reach(harmonics: Ints, strengths: Floats, count: int) -> Floats:
    """How far each harmonic may place the period, from 0 to 1.

    Some high harmonic of any period meets a chance line, and would hold the period where it is.
    Clear lines of strength R place harmonic k to 0.4 k / sqrt(sum j^2 R_j) Fourier frequencies
    (Quinn and Thomson 1991). It counts if that is under a fifth of one, or if no line is clear.
    """
    information = harmonics**2 @ np.maximum(strengths - price(count) / 2, 0)
    return np.maximum(
        1 / (1 + (4 * harmonics**2 / (information + 1e-9)) ** 4), np.exp(-information)
    )


def _least_squares(
    found: Period, values: Floats, gaps: Gaps, errors: Errors, hints: Sequence[float]
) -> tuple[Period, float]:
    """Gauss-Newton steps in the amplitudes and the frequency, and the deviance that they gain.

    Harmonics are nearly orthogonal, so their projections give the direction of each step.
    """
    own, count, gained = found.harmonics, len(values), 0.0
    time, weights = np.arange(count) / count - 0.5, taper(count, 0.01) * gaps.is_known
    turns = round(own.period / found.turn)

    def whitened(series: Floats) -> Floats:
        return errors.innovations(detrended(gaps.bridged(series)))

    for _ in range(_MOST_STEPS):
        left = clipped(whitened(values - own.values()), gaps, count / found.turn / 2) * weights
        white = _whitening(own, errors)
        step = own.project(left).view(complex) / white * 2 / count
        amplitudes = own.amplitudes + step
        amplitudes *= _in_reach(own.harmonics, abs(amplitudes * white) ** 2 * count / 4, count)
        drift = own.times((1j * own.harmonics * amplitudes).view(float)) * time
        rows = np.array([whitened(own.times(step.view(float))), whitened(drift)])
        gram, scores, variance = rows * weights @ rows.T, rows @ left, np.mean(left**2) + 1e-300
        length, slip = sizes = np.linalg.lstsq(gram, scores, rcond=1e-14)[0]
        # The phase slips by at most a quarter of a turn over the whole series.
        frequency = 2 * np.pi / own.period + np.clip(slip * turns, -1.5, 1.5) / turns / count
        simple = _simplest(found, frequency, gram[1, 1] * count**2 / variance, hints)
        own = replace(own, sizes=own.sizes + length * step.view(float)).with_frequency(simple)
        gain = sizes @ scores / variance - _WHOLE_WITHIN**2 * (simple != frequency)
        gained += gain
        if gain < _SETTLED:
            break
    return found._replace(harmonics=own, turn=own.period / turns), gained


def fitted_periods(
    values: Floats, gaps: Gaps, errors: Errors, periods: list[Period], hints: Hints
) -> tuple[list[Period], Errors]:
    """The periods, their amplitudes and the working spectrum, each refined under the others."""

    def without(found: list[Period]) -> Floats:
        return detrended(gaps.bridged(values - sum(own.harmonics.values() for own in found)))

    gained, count = np.inf, len(values)
    for number in range(_MOST_ROUNDS + 1):
        spikes = count / errors.lagged.lag / 2 if errors.lagged else _FEWEST_SPIKES
        innovations = clipped(errors.innovations(without(periods)), gaps, spikes) * gaps.is_known
        old, lines = periods, Lines(innovations, errors, periods)
        likely = [*hints.exact, *map(lines.placed, hints.rough)]
        periods = periods_of(lines, old, errors, likely, not number)
        del lines  # The series may be long.
        is_same = [own.turn for own in periods] == [own.turn for own in old]
        is_settled = is_same and (gained < _SETTLED_FOR_EACH * count or not periods)
        if is_settled or number == _MOST_ROUNDS:
            break
        gained = 0.0
        for k, found in enumerate(periods):
            others = without(periods[:k] + periods[k + 1 :])
            periods[k], gain = _least_squares(found, others, gaps, errors, hints.exact)
            gained += gain
        if not np.ptp(residual := without(periods)) > _VANISHED:
            raise NoEstimateError(PURE_CYCLE)
        taken = sum(own.harmonics.leverage(1.0, errors.size) for own in periods)
        errors = errors_of(residual, gaps, taken)
    return periods, errors


def _wiener_filter(in_phase: Floats, across: Floats, turn: float, errors: Errors) -> Floats:
    """By frequency, the share of the power in phase with the cycle that is its changing gain.

    The errors put as much power across its phase as in it, and a gain puts none there.
    """
    layout, logs = errors.layout, np.log(errors.layout.centres)
    reach = np.minimum(layout.frequencies * turn / (2 * np.pi) / GAIN_REACH, 10)
    noise = np.average(periodogram(across, errors.size), weights=1 / (1 + reach**4))
    kernel = np.exp(-((logs[:, None] - logs) ** 2) / 0.7) * (layout.means(reach) < 1.2)
    counts = kernel @ layout.sizes + 1e-9
    signal = kernel @ layout.sums(periodogram(in_phase, errors.size)) / counts + 1e-300
    share = 1 - np.minimum(noise / signal * np.exp(GAIN_MARGIN / np.sqrt(counts.clip(1))), 1) ** 1.5
    return layout.spread(share) / (1 + reach**12)


def weighed(found: Period, residual: Floats, gaps: Gaps, errors: Errors) -> Cycle:
    """`residual` is less the unshrunk profile. The gain comes from complex demodulation."""
    weights, count, size = found.chance * found.shares, len(residual), errors.size
    own = replace(found.harmonics, sizes=(found.harmonics.amplitudes * weights).view(float))
    white, profile, gain = own.amplitudes * _whitening(own, errors), own.values(), np.zeros(count)

    def unexplained() -> Floats:
        innovations = errors.innovations(gaps.bridged(residual - profile * gain))
        return clipped(innovations, gaps, count / 50) * gaps.is_known

    wave, left = own.times(white.view(float)), unexplained()
    shares = _wiener_filter(
        wave * left, own.times((1j * white).view(float)) * left, found.turn, errors
    )
    energy = np.mean(wave**2 * gaps.is_known) + 1e-300
    # A faint cycle may be a chance run of the errors, and then its changes are theirs too.
    clarity = float(1 / (1 + min(CLEAR / (energy * count), 1e9) ** 2))
    shares *= clarity
    too_few = UNSEEN_CHANGE / (1 + (count / found.turn / TURNS_TO_COMPARE) ** 4)
    unseen = clarity * float(np.hypot(too_few, min((energy * found.turn) ** -0.5, UNSEEN_CHANGE)))
    if not (shares.any() and profile.any()):
        return Cycle(own, found.turn, found.chance, weights, unseen=unseen)
    for _ in range(2):
        gain = irfft(rfft(padded(gain + wave * left / energy)) * np.append(0, shares), size)[:count]
        left = unexplained()
    column = errors.innovations(gain) * gaps.is_known
    limits = -DEEPEST_BASELINE * profile.max(), -DEEPEST_BASELINE * profile.min()
    baseline = float(np.clip(column @ left / (column @ column + 1 / profile.var()), *limits))
    # Each harmonic has its share of the gain's degrees of freedom, half on each side of it.
    lines = summed_at(np.rint(own.harmonics * size / own.period).astype(int), abs(white) ** 2, size)
    kernel = rfft(np.concatenate([shares[:1], shares, shares[(size - 1) // 2 - 1 :: -1]]))
    leverage = irfft(rfft(lines / lines.sum() / 2) * kernel, size)[1 : size // 2 + 1].clip(0, 0.5)
    return Cycle(
        own,
        found.turn,
        found.chance,
        weights,
        gain,
        baseline,
        leverage,
        baseline**2 * shares / energy,
        unseen,
    )


def changing_power(cycle: Cycle, size: int) -> Floats:
    """The spectrum of the changes from turn to turn, and the same spread between the harmonics.

    It includes those that could have been missed, which move the level too. The spreading falls off
    as the spectrum of a broken line does.
    """
    seen = periodogram(cycle.changes(), size)
    profile = cycle.harmonics.values()
    power = seen + periodogram(cycle.unseen * profile, size)
    power[0] += cycle.unseen**2 * profile.min() ** 2 * size / 3
    lags = np.minimum(np.arange(size), size - np.arange(size)) * 2 * np.pi / cycle.turn
    spread = rfft(irfft(np.append(power[0], power), size) * np.exp(-lags) * (1 + lags)).real[1:]
    return seen + np.maximum(spread, 0)
