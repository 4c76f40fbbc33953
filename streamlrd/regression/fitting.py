"""One regression with long-memory errors, on the true clock.

    x_t = trend + regressors + cycles + events + u_t,    where u has the spectrum f.

This is regARIMA (Bell and Hillmer 1983) with long memory. The terms and a working spectrum are
refined in turn, for a fixed number of passes. The law of d comes from the spectrum of what is left.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.result import NoEstimateError
from streamlrd.core.screening import FEWEST_KEPT, in_straight_stretches
from streamlrd.core.wording import CONSTANT, PURE_CYCLE
from streamlrd.regression import circle, cycles, events
from streamlrd.regression.circle import Gaps, circle_for, detrended, middle
from streamlrd.regression.cycles import Cycle, Hints, changing_power
from streamlrd.regression.errors import Errors, errors_of, filled, noise_of_gaps
from streamlrd.regression.events import SETTLED, SPIKE, STEP, Events, clustering
from streamlrd.regression.glitches import glitches_in
from streamlrd.regression.periods import Period
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.posterior import Leftovers, Posterior, posterior_of

# The residual's periodogram in bands, allowing for what the terms and the gaps have taken.

FIRST, NARROWEST = 0.6, 2.0  # In Fourier frequencies.
_PER_E_FOLD, _PER_TURN = 5, 50  # Bands in a factor of e at low frequencies, and in 2 pi at high.
LINE = 6.0  # Power this far above the smooth spectrum, over a few frequencies, counts for half.
_LINES_FROM = 12  # Fourier frequencies. Below, a line cannot be told from the spectrum.
_FINE_UP_TO = 2**18  # Values. The periodogram is then taken on a grid twice as fine as Fourier's.


@lru_cache(maxsize=16)
def band_edges(count: int, fineness: int = 1) -> Floats:
    """In Fourier frequencies. They need not be whole, so they move little with the length."""
    edges = [FIRST]
    while edges[-1] < count / 2 - 0.1:
        edges.append(
            edges[-1] + max(NARROWEST, 1 / fineness / (_PER_E_FOLD / edges[-1] + _PER_TURN / count))
        )
    return np.minimum(edges, count / 2)


def band_centres(count: int, fineness: int = 1) -> Floats:
    """Geometric means, in radians."""
    edges = band_edges(count, fineness)
    return 2 * np.pi / count * np.exp(np.diff(edges * np.log(edges)) / np.diff(edges) - 1)


def band_means(values: Floats, count: int, size: int, fineness: int = 1) -> Floats:
    """Of values at the frequencies of a circle of `size`, each of which stands for its cell."""
    places = np.maximum(band_edges(count, fineness) * size / count - 0.5, 0)
    cells = np.minimum(places.astype(int), len(values) - 1)
    whole = np.add.reduceat(values, cells)[:-1] * (np.diff(cells) > 0)
    return (whole + np.diff((places - cells) * values[cells])) / np.diff(places)


def _free_of_lines(ratios: Floats, fineness: float) -> Floats:
    """A frequency counts for less, the more it looks like a line that no cycle took."""
    near = gaussian_filter1d(ratios, fineness) * (np.log(2) / middle(ratios))
    cubes = near * near * near
    line = 1 - LINE**6 / (LINE**6 + cubes * cubes)
    low = np.arange(len(line[: 5 * _LINES_FROM])) / fineness / _LINES_FROM
    line[: len(low)] *= 1 - np.exp(-(low**4))
    return 1 - maximum_filter1d(line, 7) + 1e-3 / np.maximum(near, 1)


def banded(
    innovations: Floats,
    errors: Errors,
    filled_under: Errors,
    cycles: list[Cycle],
    gaps: Gaps,
    replaced: float,
    fineness: int,
) -> tuple[Bands, Floats]:
    """The bands, and the power in each of the cycles' changes. `replaced` counts the spikes.

    A band's power is the working spectrum times the mean periodogram of the innovations. Terms take
    a share of a frequency's power and of its count, as in restricted likelihood (Harville 1977).

    To fill a scattered share m of the values under a spectrum g is to add white noise, and then
    apply Wiener's filter H = g / (g + N), whose mean is 1 - m. So P = power / H^2 has the
    expectation f + noise, where noise = mean((1 - H)^2 P) / m. That is N only if g is f.
    """
    count, edges = len(innovations), band_edges(len(innovations), fineness)
    size = errors.size * (2 if count < _FINE_UP_TO else 1)
    frequencies = 2 * np.pi * np.arange(1, size // 2 + 1) / size
    ratios = circle.tapered_periodogram(innovations, size, circle.TAPERED)
    kept = circle.kept_by_trend(count, size)
    for cycle in cycles:
        kept = kept * np.maximum(1 - cycle.harmonics.leverage(cycle.weights, size), 0.02)
        if np.any(cycle.gain_leverage):
            kept *= 1 - np.interp(frequencies, errors.layout.frequencies, cycle.gain_leverage)
    trust = _free_of_lines(ratios + 1e-60, size / count)
    trust *= errors.lagged.trust(frequencies) if errors.lagged else 1.0

    def means(values: Floats) -> Floats:
        return band_means(values, count, size, fineness)

    widths, smooth = np.diff(edges), np.exp(means(errors.log_smooth(frequencies)))
    present, scattered = 1 - gaps.in_long, gaps.scattered + replaced / count
    assumed, used = np.exp(means(filled_under.log_smooth(frequencies))), means(trust * kept)
    passed = assumed / (assumed + noise_of_gaps(scattered, assumed, widths))
    power = smooth * (means(trust * ratios) / used / present + 1e-12) / passed**2
    noise = np.average((1 - passed) ** 2 * power, weights=widths) / (scattered or 1)
    # Gaps look like changing volatility, and the taper costs its own share of the values.
    inflation = max(clustering(innovations) * present * (1 - scattered), 1) * (1 + circle.TAPERED)
    changing = sum((means(changing_power(cycle, size)) for cycle in cycles), 0 * power)
    floor = noise + 0 * power
    for cycle in cycles:
        if np.any(cycle.gain_noise):
            floor += means(np.interp(frequencies, errors.layout.frequencies, cycle.gain_noise))
    return Bands(
        band_centres(count, fineness), power, widths * used * present / inflation, floor
    ), changing


PASSES = 4  # With fewer, clear steps and pairs of bad values are missed.
# Cycles, or gaps and events with this share of the values or the deviance, move d by about this
# much on the long streams of `python -m replay.accuracy.mixtures`.
_MUCH, _BIAS = 0.03, 0.009
_HEADS = 0.5, 0.8  # The share of spikes in the events' deviance: too little, and enough.
_ALIASED = 2.4  # Radians. Above this, thinning has aliased what a low-pass filter left.


class Regression:
    """The model of a series. Its parts are in units of `unit`, at the `places` that were used."""

    residual: Floats
    errors: Errors

    def __init__(self, values: Floats, exog: Floats | None, hints: Hints) -> None:
        """Fit the cycles, and as much of the events as that needs. `finish` does the rest."""
        self.length, holds = len(values), circle.starts_of_holds(values)
        exog = np.empty((0, len(values))) if exog is None else exog
        self.is_interpolated = holds is None and (holds := circle.knots(values)) is not None
        self.is_held = holds is not None
        places = np.arange(len(values)) if holds is None else holds
        values, self.step = values[places], self.length / len(places)
        stuck = in_straight_stretches(values)
        stuck &= np.sum(~np.isnan(values) & ~stuck) > FEWEST_KEPT
        values[stuck], self.stuck = np.nan, int(stuck.sum())
        found = glitches_in(values)
        values, self.glitches = found.removed_from(values), found.at(places)
        self._start(values, places, exog, hints)
        every = circle.oversampling(self.errors.smooth, self.errors.layout.centres, len(values))
        self.is_thinned = every > 1 and not circle.is_too_little(values[::every])
        if self.is_thinned:
            self.step *= every
            self._start(values[::every], places[::every], exog, hints)
        del values, places
        self._passes = 0
        self._fit_events_to(PASSES // 2)
        if self._has_terms() and self._passes == PASSES // 2:
            self.errors = errors_of(self.residual, self.gaps, self._taken())
            self._fit_cycles()

    def finish(self) -> "Regression":
        self._fit_events_to(PASSES)
        self._return_shocks()
        # The first spectrum is that of bridged gaps, which is too red to fill them well.
        for _ in range(2 if len(self.gaps.places) else 1):
            self.residual = filled(self.residual, self.gaps, self.errors)
            self._filled_under = Errors(len(self.residual), self.errors.smooth)
            del self.errors  # The series may be long.
            self.errors = errors_of(self.residual, self.gaps, self._taken(), is_robust=False)
        return self

    def _start(self, values: Floats, places: Ints, exog: Floats, hints: Hints) -> None:
        known = np.flatnonzero(~np.isnan(values))
        steps, span = abs(np.diff(values[known])), slice(known[0], known[-1] + 1)
        if not steps.any():
            raise NoEstimateError(CONSTANT)
        if circle.is_a_sinusoid(values):
            raise NoEstimateError(PURE_CYCLE)
        self.unit = middle(steps[steps > 0])
        self.rounding = float(steps[steps > 0].min() / self.unit)
        self.places, self.gaps = places[span], Gaps(np.isnan(values[span]))
        self.values = self.gaps.bridged((values[span] - middle(values[known])) / self.unit)
        self.exog = np.array([self.gaps.bridged(row) for row in exog[:, self.places]])
        self.hints = Hints(*([hint / self.step for hint in own] for own in hints))
        self.coefficients = np.zeros(len(exog))
        self.residual, self.events, self.shock_chance = self.values, Events(), 0.0
        self._periods: list[Period] = []
        self.cycles: list[Cycle] = []
        del known, steps
        self.errors = errors_of(self.residual, self.gaps)
        self._fit_level()
        if len(exog):
            self.errors = errors_of(self.residual, self.gaps)
        self._fit_cycles()

    def _taken(self) -> Floats | float:
        size = circle_for(len(self.values))
        return sum(c.harmonics.leverage(c.weights, size) + c.gain_leverage for c in self.cycles)

    def _own_part(self, row: Floats) -> Floats:
        """Of a regressor: what neither the trend nor a cycle could stand for."""
        for own, weights in ((c.harmonics, np.repeat(c.weights, 2)) for c in self.cycles):
            row = row - own.times(own.project(detrended(row)) * weights * 2 / len(row))
        return detrended(row)

    def _fit_level(self) -> None:
        """The trend, and the regressors by generalised least squares."""
        self.residual = detrended(self.residual)
        if len(self.exog):
            rows, white, covariance = self._regressors()
            change = covariance @ white @ self.errors.innovations(self.residual)
            self.coefficients += change
            self.residual -= change @ rows

    def _regressors(self) -> tuple[Floats, Floats, Floats]:
        """Z, W Z, and the inverse of Z'W'W Z."""
        rows = np.array([self._own_part(row) for row in self.exog])
        white = np.array([self.errors.innovations(row) * self.gaps.is_known for row in rows])
        norms = np.outer(*[np.linalg.norm(white, axis=1) + 1e-150] * 2)
        return rows, white, np.linalg.pinv(white @ white.T / norms) / norms

    def coefficient_errors(self) -> Floats:
        return np.sqrt(np.diag(self._regressors()[2]))

    def _fit_cycles(self) -> None:
        before = sum(cycle.values() for cycle in self.cycles)
        values, gaps = self.residual + before, self.gaps
        self._periods, errors = cycles.fitted_periods(
            values, gaps, self.errors, self._periods, self.hints
        )
        # Once a gain has been taken out, the spectrum is free of its sidebands.
        self.errors, self.cycles = self.errors if self.cycles else errors, []
        if not (self._periods or np.any(before)):
            return
        left = values - sum(own.harmonics.values() for own in self._periods)
        for found in self._periods:
            self.cycles.append(cycles.weighed(found, detrended(left), gaps, self.errors))
            left -= self.cycles[-1].changes()
        self.residual = detrended(gaps.bridged(values - sum(c.values() for c in self.cycles)))

    def _fit_events(self, numbers: range) -> int:
        """Some of these passes. Returns the number of the next."""
        known, errors, old = self.gaps.is_known, self.errors, self.events
        joined = self.residual[known]
        if numbers[0] or self._periods or not known.all():
            taken = self._taken() if known.all() else 0.0
            errors = errors_of(joined, Gaps(~known[known]), taken)
        passes = events.run_passes(joined, old, errors, self.rounding, numbers)
        self.events, self._step_variance = passes[:2]
        joined += old.path(len(joined))
        joined -= self.events.path(len(joined))
        self.residual[known] = joined
        del errors, joined
        self.residual = self.gaps.bridged(self.residual)
        if len(self.exog):
            self.errors = errors_of(self.residual, self.gaps, self._taken())
        self._fit_level()
        return passes.stop

    def _has_terms(self) -> bool:
        return bool(self._periods) or self.events.deviance > SETTLED

    def _fit_events_to(self, stop: int) -> None:
        """While nothing has been found, there is no reason to pause halfway."""
        while self._passes < stop:
            last = self._passes + 1 if len(self.exog) else stop if self._has_terms() else PASSES
            self._passes = self._fit_events(range(self._passes, last))

    def _chance_of_shocks(self, chosen: np.ndarray) -> float:
        if self.events.where(chosen).deviance < 4 * SETTLED:  # They cannot colour it.
            return 0.0
        joined = self.residual[self.gaps.is_known]
        path = self.events.where(chosen).path(len(joined))
        chance = events.chance_of_shocks(joined, joined + path)
        # In between, their power is put back on a logarithmic scale.
        return float(chance * max(path.std() / joined.std(), 1) ** (chance - 1))

    def _return_shocks(self) -> None:
        """Events that the series follows are innovations, and belong to u.

        A flood begins as a step does. But to take out a step that fades would add slow power.
        """
        known, is_step = self.gaps.is_known, self.events.shapes == STEP
        count, kept = int(known.sum()), 1.0
        if is_step.any():
            # A step may be the tail of a shock only if there are spikes to be its head.
            heads, tails = (self.events.where(own).deviance for own in (~is_step, is_step))
            if share := np.interp(heads / (heads + tails), _HEADS, (0, 1)):
                self.shock_chance = share * self._chance_of_shocks(self.events.sizes != 0)
            steps = self.events.where(is_step).path(count)
            lasting = events.lasting_share(steps, self.residual[known] + steps)
            kept = lasting * (1 - self.shock_chance)
            self.residual[known] += (1 - kept) * steps
            self.residual = detrended(self.gaps.bridged(self.residual))
        if not is_step.all():
            self.shock_chance = max(self.shock_chance, self._chance_of_shocks(~is_step))
            self.residual[known] += self.shock_chance * self.events.where(~is_step).path(count)
        self.events = self.events.times(np.where(is_step, kept, 1.0))

    def _terms(self) -> Iterator[tuple[str, Any]]:
        """One at a time, since the series may be long."""
        known, is_step = self.gaps.is_known, self.events.shapes == STEP

        def path(chosen: np.ndarray) -> Floats:
            joined = self.events.where(chosen).path(known.sum())
            return joined if known.all() else joined[known.cumsum() - 1]

        centred = (row - row.mean() for row in self.exog)
        yield "exog", sum(map(np.multiply, self.coefficients, centred))
        yield "level_shift", path(is_step)
        yield "seasonal", sum(cycle.values() for cycle in self.cycles)
        yield "outliers", path(~is_step) * known * (1 - self.shock_chance)

    @cached_property
    def trend(self) -> Floats:
        rest = self.values - self.residual
        for _, term in self._terms():
            rest -= term
        if len(gaps := self.gaps.places):
            places = np.flatnonzero(self.gaps.is_known)
            rest[gaps] = np.interp(gaps, places, rest[places])
        return rest - detrended(rest) - rest.mean()

    def removed(self) -> dict[str, Floats]:
        """What each kind of term explains at `places`, by its warning's code, in real units."""
        parts = {"trend": self.trend} | dict(self._terms())
        parts = {code: part * self.unit for code, part in parts.items()}
        parts["level_shift"] += self.glitches.shifts(self.places)
        return {code: part for code, part in parts.items() if np.any(part)}

    def on_clock(self, by_place: Floats) -> Floats:
        """At every step of the series, with NaN for those that were missing or left out."""
        found = np.full(self.length, np.nan)
        found[self.places[self.gaps.is_known]] = by_place[self.gaps.is_known]
        return found

    @cached_property
    def innovations(self) -> Floats:
        return self.errors.innovations(self.residual)

    @cached_property
    def spectrum(self) -> tuple[Bands, Leftovers]:
        """What the law of d rests on."""
        return self.in_bands(1)

    @np.errstate(all="ignore")
    def in_bands(self, fineness: int) -> tuple[Bands, Leftovers]:
        innovations = events.evened(self.innovations, self.gaps.is_known)
        # A spike of two standard errors has replaced most of its value.
        spikes = self.events.strengths[self.events.shapes == SPIKE]
        replaced = float(np.sum(1 - 1 / (1 + spikes**2 / 4) ** 2)) * (1 - self.shock_chance)
        bands, changing = banded(
            innovations, self.errors, self._filled_under, self.cycles, self.gaps, replaced, fineness
        )
        if self.is_thinned:
            bands = bands._replace(counts=bands.counts / (1 + (bands.frequencies / _ALIASED) ** 30))
        steps = self.events.steps_in_effect(len(innovations))
        touched = len(self.gaps.places) + (1 - self.shock_chance) * self.events.deviance
        load = touched / (_MUCH * len(innovations)) + sum(cycle.chance for cycle in self.cycles)
        bias = _BIAS * float(1 - np.exp(-load))
        return bands, Leftovers(steps, self._step_variance / len(innovations), changing, bias)

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(*self.spectrum)

    @property
    def mixture(self) -> Floats:
        """The law of d, as rows of weight, mean and standard deviation."""
        return self.posterior.mixture


@np.errstate(all="ignore")
def regression(
    values: Floats, exog: Floats | None = None, hints: Sequence[float] = ()
) -> Regression:
    """The fitted model.

    Parameters
    ----------
    values
        On the true clock, with NaN where one is missing. They must not be constant.
    exog
        A row for each of the user's regressors.
    hints
        Periods that are likely, and so need little evidence.
    """
    return Regression(values, exog, Hints(hints, ())).finish()
