"""The search for cycles: their periods, their harmonics, and whether their amplitude changes.

A line's strength R is the periodogram of the innovations at its frequency, which is exponential
with mean 1 where there is no line. A period's score is the log Bayes factor of its harmonics, each
of which may or may not be present: the harmonic sum of Taylor and Huguenin (1969), with a prior.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from streamlrd.core.arrays import Floats, Ints, summed_at
from streamlrd.regression import tuning
from streamlrd.regression.design import Cycle, Design
from streamlrd.regression.errors import Errors
from streamlrd.regression.terms import Amplitude, Harmonics
from streamlrd.regression.tuning import price

WEEK = 7
_OVERSAMPLING, _MOST_DIVISOR, _NEIGHBOURS = 4, 24, 7
_TYPICAL_STRENGTH = 10.0  # The prior mean of R at a harmonic that is present.
_VAST = 20.0  # A cycle may be one tall spike, but a larger innovation would drown every line.
_FEW_TURNS, _TRIAL_PRICE = 12, 5.0
_RESOLVED = 3  # Lines that are fewer Fourier frequencies apart belong to one cycle.
_CLOSEST_KNOTS, _CHANGE_LEVEL, _STILL_GROWING = 12.0, 0.01, 0.1
_RUNS = np.array([2, 6, 18])  # In knots: the lengths over which amplitudes are compared.
_SURE_WEEKS = 2.5
FEWEST_HINTED_TURNS = 1.5
_DOMINANT, _FIRST_HARMONICS = 0.6, 4
_TAPERED = 0.2  # Of the series, in the search for a period.
_WHOLE_WITHIN = 3.0  # Standard errors, within which a period is taken to be whole, or as hinted.


class Lines:
    """The strength at any frequency, on a grid finer than Fourier's."""

    def __init__(self, innovations: Floats, errors: Errors, cycles: Sequence[Cycle]) -> None:
        self.size = size = len(innovations)
        fine = next_fast_len(_OVERSAMPLING * size, True) if size < 2**20 else size
        self.step = 2 * np.pi / fine
        power = abs(rfft(innovations, fine)) ** 2 / (innovations @ innovations)
        # Beside a line whose amplitude wanders, the floor is higher than the smooth spectrum.
        stride = round(fine / size)
        groups = power[: len(power) // (stride * _NEIGHBOURS) * stride * _NEIGHBOURS : stride]
        medians = np.median(groups.reshape(-1, _NEIGHBOURS), axis=1) / np.log(2)
        floor = np.convolve(np.maximum(medians, 1.0), [0.25, 0.5, 0.25])[1:-1]
        self.power = power / np.maximum(
            np.interp(
                np.arange(len(power)) / (stride * _NEIGHBOURS) - 0.5, np.arange(len(floor)), floor
            )
            - 0.5,
            1.0,
        )
        for own in (cycle.harmonics for cycle in cycles):  # These have been taken out.
            strengths = abs(own.amplitudes) ** 2 * size / (4 * errors.at(own.frequencies))
            self.power[self._near(own.frequencies, 1)] = strengths[:, None]

    def _near(self, frequencies: Floats, reach: int) -> Ints:
        places = np.rint(frequencies / self.step).astype(int)[:, None] + np.arange(
            -reach, reach + 1
        )
        return np.clip(places, 0, len(self.power) - 1)

    def power_at(self, period: float) -> Floats:
        """R at each harmonic."""
        harmonics = np.arange(1, min(int(period / 2 + 1e-9), tuning.MOST_HARMONICS) + 1)
        places = np.rint(2 * np.pi / self.step / period * harmonics).astype(int)
        return self.power.take(places, mode="clip")

    def strengths(self, period: float) -> Floats:
        """The spectrum is uncertain at low frequencies, so there R counts for less."""
        found = self.power_at(period)
        dof = 6 + np.arange(1, len(found) + 1) * self.size / period / 2
        return dof * np.log1p(found / dof)

    def log_odds(self, period: float) -> Floats:
        """That each harmonic is present. Harmonic k has the prior odds 1 / k."""
        strengths, share = self.strengths(period), _TYPICAL_STRENGTH / (1 + _TYPICAL_STRENGTH)
        return share * strengths + np.log((1 - share) / np.arange(1, len(strengths) + 1))

    def scores(self, period: float) -> Floats:
        odds = self.log_odds(period)
        return np.logaddexp(0, odds) - np.log1p(1 / np.arange(1, len(odds) + 1))

    def strongest(self) -> float:
        """The frequency of the highest line, between grid points by a parabola."""
        first = int(tuning.FEWEST_TURNS * 2 * np.pi / self.size / self.step)
        top = first + int(self.power[first:].argmax())
        before, at, after = self.power[self._near(np.array([top * self.step]), 1)[0]]
        shift = np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-300), -0.5, 0.5)
        return min(float(top + shift) * self.step, np.pi)

    def best_slow_period(self) -> float:
        """Of those with few turns, by the sum over their first harmonics."""
        fundamentals = np.arange(tuning.FEWEST_TURNS, _FEW_TURNS, 1 / 16) * 2 * np.pi / self.size
        harmonics = np.arange(1, _FEW_TURNS + 1)
        power = self.power.take(
            np.rint(np.outer(fundamentals, harmonics) / self.step).astype(int), mode="clip"
        )
        return float(
            2
            * np.pi
            / fundamentals[(np.log1p(power / _TYPICAL_STRENGTH) @ harmonics**-0.5).argmax()]
        )

    def clear(self, frequencies: Floats) -> None:
        self.power[
            self._near(frequencies, round(_RESOLVED * 2 * np.pi / self.size / self.step))
        ] = 1.0


def _best_period(
    lines: Lines, known: Sequence[float], hints: Sequence[float], is_trial: bool
) -> float | None:
    """The strongest line is some harmonic of the period, so each of its multiples is scored.

    With few turns, lines leak into each other and raise the smooth spectrum. So in a trial, a slow
    period is taken on little evidence, and must pass the usual test once it has been subtracted.
    """
    longest = lines.size / tuning.FEWEST_TURNS
    line = 2 * np.pi / lines.strongest()
    most = _MOST_DIVISOR if lines.power.max() > np.log(lines.size) + 2 else 0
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
        prices.setdefault(lines.best_slow_period(), _TRIAL_PRICE)
    profits = {
        period: np.minimum(lines.scores(period), price(lines.size)).sum() - cost / 2
        for period, cost in prices.items()
    }
    best = max(profits, key=profits.__getitem__, default=None)
    if not best or not profits[best] > 0:
        return None
    # A period that has been tuned is more precise than one that is read off the grid.
    tuned = (period * k for period in known for k in (1, 2, 3, WEEK))
    return next((own for own in tuned if abs(own / best - 1) * lines.size < best / 2), best)


def _day_and_period(lines: Lines, period: float, errors: Errors) -> tuple[float, float]:
    """A period of seven turns is named by its turn. A turn is extended to its week if need be."""
    power = np.maximum(lines.power_at(period) - price(1), 0)
    variances = power * errors.at(np.arange(1, len(power) + 1, dtype=float) * 2 * np.pi / period)
    is_weekly = period >= 2 * WEEK and variances[WEEK - 1 :: WEEK].sum() > variances.sum() / 2
    day = period / WEEK if is_weekly else period
    if day * WEEK > lines.size / 2:
        return day, day
    scores = lines.scores(day * WEEK)
    return day, day * (WEEK if scores.sum() - scores[WEEK - 1 :: WEEK].sum() > price(1) / 2 else 1)


def _harmonics(lines: Lines, period: float, old: Sequence[Cycle]) -> Harmonics:
    """Those that are more likely present than not, starting from what is known of them."""
    odds = lines.log_odds(period)
    # A harmonic that is left in misleads, and one too many costs little.
    is_near = np.convolve(odds > 0, np.ones(2 * WEEK + 1))[WEEK:-WEEK] > 1
    chosen = 1 + np.flatnonzero((odds > 0) | (is_near & (lines.strengths(period) > 2.5)))
    amplitudes = np.zeros(len(chosen), complex)
    for own in (cycle.harmonics for cycle in old):
        numbers = own.harmonics * period / own.period
        _, mine, theirs = np.intersect1d(
            chosen,
            np.where(abs(numbers - numbers.round()) < period / lines.size, numbers.round(), 0),
            return_indices=True,
        )
        amplitudes[mine] = own.amplitudes[theirs]
    return Harmonics(lines.size, period, chosen, amplitudes.view(float))


def _tuned(cycle: Cycle, innovations: Floats, errors: Errors, hints: Sequence[float]) -> Cycle:
    """One Gauss-Newton step in the frequency, which keeps the phase at the middle of the series."""
    own, middle = cycle.harmonics, errors.size / 2
    drift = own.times((1j * own.harmonics * own.amplitudes).view(float)) * (
        np.arange(errors.size) - middle
    )
    # The ends are tapered, since the jump where they meet on the circle would outweigh the rest.
    edge = np.minimum((middle - abs(np.arange(errors.size) - middle)) / (_TAPERED * middle), 1)
    instrument = errors.innovations(drift * np.sin(np.pi / 2 * edge) ** 2)
    information = float(instrument @ errors.innovations(drift))
    if not information > 0:
        return cycle
    reach = np.pi * cycle.turn / own.period / errors.size  # Half a turn over the whole series.
    step = float(instrument @ innovations) / information
    frequency = 2 * np.pi / own.period + np.clip(step, -reach, reach)
    turns = round(own.period / cycle.turn)
    # A whole period is assumed only if the data could tell it from the next.
    turn = 2 * np.pi / frequency / turns
    is_sharp = (frequency / turn) ** 2 * information > (2 * _WHOLE_WITHIN) ** 2
    for simple in (*hints, *[round(turn)] * bool(is_sharp)):
        if (2 * np.pi / (simple * turns) - frequency) ** 2 * information < _WHOLE_WITHIN**2:
            frequency = 2 * np.pi / (simple * turns)
            break
    period = float(np.round(max(2 * np.pi / frequency, 2.0), 9))
    shift = np.exp(-1j * own.harmonics * (2 * np.pi / period - 2 * np.pi / own.period) * middle)
    moved = Harmonics(own.size, period, own.harmonics, (own.amplitudes * shift).view(float))
    return Cycle(moved, period / turns, cycle.amplitude)


def dominant(values: Floats, known: Ints) -> Cycle | None:
    """A sinusoid that holds most of the variance, by tapered least squares on the known places.

    Its leakage would swamp the first spectrum, so the search starts with it already subtracted.
    """
    size, taper = len(values), np.sin(np.pi * (known + 1) / (known[-1] + 2)) ** 2
    own = taper * (values[known] - taper @ values[known] / taper.sum())
    power = abs(rfft(summed_at(known, own, size))) ** 2
    top = int(power.argmax())
    if not tuning.FEWEST_TURNS < top < len(power) - 3:
        return None
    if power[top - 2 : top + 3].sum() < _DOMINANT * power.sum():
        return None

    def fitted(turns: float) -> tuple[float, Floats]:
        angles = 2 * np.pi * turns / size * known
        columns = taper * np.array([np.cos(angles), -np.sin(angles), np.ones(len(known))])
        b = np.linalg.solve(columns @ columns.T, columns @ own)
        return float(np.sum((own - b @ columns) ** 2)), b[:2]

    shift = minimize_scalar(lambda s: fitted(top + s)[0], bounds=(-1, 1), options={"xatol": 1e-9}).x
    period = size / (top + shift)
    return Cycle(Harmonics(size, period, np.array([1]), fitted(top + shift)[1]), period)


def hinted(values: Floats, known: Ints, hints: Sequence[float]) -> Cycle | None:
    """The same for a hinted period of few turns, whose first harmonics are fitted together."""
    size, harmonics = len(values), np.arange(1, _FIRST_HARMONICS + 1)
    own = values[known] - values[known].mean()
    for period in sorted(hints):
        if max(size / _FEW_TURNS, 4 * _FIRST_HARMONICS) <= period <= size / FEWEST_HINTED_TURNS:
            angles = np.outer(harmonics, 2 * np.pi / period * known)
            waves = np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, len(known))
            columns = np.vstack([waves, np.ones(len(known)), known / size])
            b = np.linalg.lstsq(columns @ columns.T, columns @ own)[0]
            if np.var(own - b @ columns) < (1 - _DOMINANT) * np.var(own):
                return Cycle(Harmonics(size, period, harmonics, b[:-2].copy()), period)
    return None


def _amplitude_changes(whitened: Floats, spacing: float, innovations: Floats) -> bool:
    """A chi-square test that the profile's coefficient is the same in each run of a few turns.

    The `whitened` profile and the innovations are those at the places with a value.
    """
    level = np.mean(innovations**2)
    for length in spacing * _RUNS:
        runs = (np.arange(len(innovations)) / length).astype(int)
        scores, information = (np.bincount(runs, whitened * own) for own in (innovations, whitened))
        statistic = np.sum(scores**2 / information) - scores.sum() ** 2 / information.sum()
        if runs[-1] and chdtrc(runs[-1], statistic / level) < _CHANGE_LEVEL / len(_RUNS):
            return True
    return False


def _with_amplitude(cycle: Cycle, innovations: Floats, errors: Errors, known: Ints) -> Cycle:
    """If the amplitude changes, it is a broken line with a knot every half turn.

    One that was fitted before is put back and tested again, since an early, rough profile can
    pass for it.
    """
    spacing, profile, old = max(cycle.turn / 2, _CLOSEST_KNOTS), cycle.profile(), cycle.amplitude
    if old:
        innovations = innovations + errors.innovations(old.times(old.sizes))
    whitened = errors.innovations(profile)
    if not (profile.any() and _amplitude_changes(whitened[known], spacing, innovations[known])):
        return cycle._replace(amplitude=None)
    if old:
        return cycle._replace(
            amplitude=Amplitude(profile, old.spacing, old.sizes - old.sizes.mean())
        )
    return cycle._replace(
        amplitude=Amplitude(profile, spacing, np.zeros(int(errors.size / spacing) + 2))
    )


def with_cycles(
    design: Design,
    innovations: Floats,
    clipped: Floats,
    errors: Errors,
    hints: Sequence[float],
    is_first: bool,
) -> Design:
    """Choose the cycles afresh, given the residual's innovations."""
    old = [_tuned(cycle, clipped, errors, hints) for cycle in design.cycles]
    reach = _VAST * np.std(clipped)
    lines = Lines(np.clip(innovations, -reach, reach), errors, old)
    cycles: list[Cycle] = []
    present = np.flatnonzero(~design.is_missing)
    known = [period for cycle in old for period in (cycle.harmonics.period, cycle.turn)]
    if errors.lagged and not known:  # A cycle that is one sharp spike shows first at its lag.
        known = [float(errors.lagged.lag)]
    while len(cycles) < tuning.MOST_CYCLES:
        if not (best := _best_period(lines, known, hints, is_first and not cycles)):
            break
        # A multiple of the period explains the same lines.
        strong = 1 + np.flatnonzero(lines.strengths(best) > price(best) / 2)
        best /= max(int(np.gcd.reduce(strong)), 1)
        day, period = _day_and_period(lines, best, errors)
        cycle = Cycle(_harmonics(lines, period, old), day)
        if not len(cycle.harmonics.sizes):
            break
        lines.clear(2 * np.pi / period * np.arange(1, cycle.harmonics.harmonics[-1] + 1))
        alike = (c for c in old if abs(c.harmonics.period / period - 1) * errors.size < period)
        cycle = cycle._replace(amplitude=next((c.amplitude for c in alike), None))
        # A week's harmonics that are still to be fitted would pass for a changing amplitude. With
        # very few weeks the reverse is as likely, and the more harmful.
        is_sure_week = day < period < errors.size / _SURE_WEEKS
        is_growing = is_sure_week and np.mean(cycle.harmonics.amplitudes == 0) > _STILL_GROWING
        waits = is_growing and not cycle.amplitude
        cycles.append(cycle if waits else _with_amplitude(cycle, clipped, errors, present))
    return design._replace(cycles=tuple(cycles))
