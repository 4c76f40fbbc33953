"""One regression with long-memory errors, on the true clock.

    x_t = trend + regressors + cycles + events + u_t,    where u has the spectrum f.

This is regARIMA (Bell and Hillmer 1983) with long memory. The terms and a working spectrum are
refined in turn, for a fixed number of passes. The law of d comes from the spectrum of what is left.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import CONSTANT, PURE_CYCLE
from streamlrd.regression import cycles, events, sampling, volatility
from streamlrd.regression.circle import Gaps, circle_for, detrended
from streamlrd.regression.cycles import Cycle
from streamlrd.regression.errors import errors_of, filled
from streamlrd.regression.events import SPIKE, STEP, Events
from streamlrd.regression.periods import Period
from streamlrd.regression.power import banded
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.posterior import Leftovers, Posterior, posterior_of

PASSES = 4
_HEADS = 0.5, 0.8  # The share of spikes in the events' deviance: too little, and enough.
_ALIASED = 2.4  # Radians. Above this, thinning has aliased what a low-pass filter left.


class Regression:
    """The fitted model. Its parts are in units of `unit`, at the `places` that were used.

    Parameters
    ----------
    values
        On the true clock, with NaN where one is missing. They must not be constant.
    exog
        A row for each of the user's regressors.
    hints
        Periods that are likely, and so need little evidence.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, values: Floats, exog: Floats | None = None, hints: Sequence[float] = ()
    ) -> None:
        self.length, holds = len(values), sampling.starts_of_holds(values)
        exog = np.empty((0, len(values))) if exog is None else exog
        self.is_interpolated = holds is None and (holds := sampling.knots(values)) is not None
        self.is_held = holds is not None
        places = np.arange(len(values)) if holds is None else holds
        values, self.step = values[places], self.length / len(places)
        stuck = sampling.in_straight_stretches(values)
        stuck &= np.sum(~np.isnan(values) & ~stuck) > sampling.FEWEST_KEPT
        values[stuck], self.stuck = np.nan, int(stuck.sum())
        self._start(values, places, exog, hints)
        every = sampling.oversampling(self.errors.smooth, self.errors.layout.centres, len(values))
        self.is_thinned = every > 1 and not sampling.is_too_little(values[::every])
        if self.is_thinned:
            self.step *= every
            self._start(values[::every], places[::every], exog, hints)
        del values, places
        for number in range(PASSES):
            if number == PASSES // 2 and (self._periods or len(self.events.sizes)):
                self._fit_gaps(is_robust=True)
                self._fit_cycles()
            self._fit_events(number)
            self._fit_level()
        self._return_shocks()
        self._fit_gaps(is_robust=False)

    def _start(self, values: Floats, places: Ints, exog: Floats, hints: Sequence[float]) -> None:
        known = np.flatnonzero(~np.isnan(values))
        steps, span = abs(np.diff(values[known])), slice(known[0], known[-1] + 1)
        if not steps.any():
            raise NoEstimateError(CONSTANT)
        if sampling.is_a_sinusoid(values):
            raise NoEstimateError(PURE_CYCLE)
        self.unit = float(np.median(steps[steps > 0]))
        self.rounding = float(steps[steps > 0].min() / self.unit)
        self.places, self.gaps = places[span], Gaps(np.isnan(values[span]))
        self.values = self.gaps.bridged((values[span] - np.median(values[known])) / self.unit)
        self.exog = np.array([self.gaps.bridged(row) for row in exog[:, self.places]])
        self.hints, self.coefficients = [hint / self.step for hint in hints], np.zeros(len(exog))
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
        left = values - sum(own.harmonics.values() for own in self._periods)
        for found in self._periods:
            self.cycles.append(cycles.weighed(found, detrended(left), gaps, self.errors))
            left -= self.cycles[-1].changes()
        self.residual = detrended(gaps.bridged(values - sum(c.values() for c in self.cycles)))

    def _fit_events(self, number: int) -> None:
        known, old = self.gaps.is_known, self.events
        joined = self.residual[known]
        errors = errors_of(joined, Gaps(~known[known]), self._taken() if known.all() else 0.0)
        self.events, self._step_variance = events.refitted(
            joined, old, errors, self.rounding, number
        )
        self.residual[known] += old.path(len(joined)) - self.events.path(len(joined))
        self.residual = self.gaps.bridged(self.residual)
        if len(self.exog):
            self.errors = errors_of(self.residual, self.gaps, self._taken())

    def _chance_of_shocks(self, chosen: np.ndarray) -> float:
        joined = self.residual[self.gaps.is_known]
        path = self.events.where(chosen).path(len(joined))
        chance = volatility.chance_of_shocks(joined, joined + path)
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
            heads, tails = (np.sum(self.events.strengths[own] ** 2) for own in (~is_step, is_step))
            if share := np.interp(heads / (heads + tails), _HEADS, (0, 1)):
                self.shock_chance = share * self._chance_of_shocks(self.events.sizes != 0)
            steps = self.events.where(is_step).path(count)
            kept = events.lasting_share(steps, self.residual[known] + steps) * (
                1 - self.shock_chance
            )
            self.residual[known] += (1 - kept) * steps
            self.residual = detrended(self.gaps.bridged(self.residual))
        if not is_step.all():
            self.shock_chance = max(self.shock_chance, self._chance_of_shocks(~is_step))
            self.residual[known] += self.shock_chance * self.events.where(~is_step).path(count)
        self.events = self.events.times(np.where(is_step, kept, 1.0))

    def _fit_gaps(self, is_robust: bool) -> None:
        """Also the working spectrum."""
        if len(self.gaps.places):
            bridged = self.gaps.bridged(self.residual)
            self.residual = filled(bridged, self.gaps, errors_of(bridged, self.gaps, self._taken()))
        self.errors = errors_of(self.residual, self.gaps, self._taken(), is_robust)

    def _terms(self) -> dict[str, Any]:
        known, is_step = self.gaps.is_known, self.events.shapes == STEP
        steps, spikes = (
            self.events.where(own).path(known.sum())[known.cumsum() - 1]
            for own in (is_step, ~is_step)
        )
        return {
            "exog": sum(
                map(np.multiply, self.coefficients, (row - row.mean() for row in self.exog))
            ),
            "level_shift": steps,
            "seasonal": sum(cycle.values() for cycle in self.cycles),
            "outliers": spikes * known * (1 - self.shock_chance),
        }

    @cached_property
    def trend(self) -> Floats:
        rest = self.values - self.residual - sum(self._terms().values())
        places = np.flatnonzero(self.gaps.is_known)
        rest = np.interp(np.arange(len(rest)), places, rest[places])
        return rest - detrended(rest) - rest.mean()

    def removed(self) -> dict[str, Floats]:
        """What each kind of term explains at `places`, by its warning's code, in real units."""
        parts = {"trend": self.trend} | self._terms()
        return {code: part * self.unit for code, part in parts.items() if np.any(part)}

    @cached_property
    @np.errstate(all="ignore")
    def spectrum(self) -> tuple[Bands, Leftovers]:
        """What the law of d rests on."""
        innovations = volatility.evened(self.errors.innovations(self.residual), self.gaps.is_known)
        # A spike of two standard errors has replaced most of its value.
        spikes = self.events.strengths[self.events.shapes == SPIKE]
        replaced = float(np.sum(1 - 1 / (1 + spikes**2 / 4) ** 2)) * (1 - self.shock_chance)
        bands, changing = banded(innovations, self.errors, self.cycles, self.gaps, replaced)
        if self.is_thinned:
            bands = bands._replace(counts=bands.counts / (1 + (bands.frequencies / _ALIASED) ** 30))
        steps = self.events.steps_in_effect(len(innovations))
        return bands, Leftovers(steps, self._step_variance / len(innovations), changing)

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(*self.spectrum)

    @property
    def mixture(self) -> Floats:
        """The law of d, as rows of weight, mean and standard deviation."""
        return self.posterior.mixture
