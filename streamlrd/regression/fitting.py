"""One regression with long-memory errors, on the true clock.

    x_t = sum_k b_k z_k(t) + u_t,    where u has the spectrum f(frequency; d, theta).

This is regARIMA (Bell and Hillmer 1983) with long memory. Terms and a working spectrum are
refined in turn; then the catalogue of spectra is fitted to what is left. Steps and trends can pass
for memory, so there may be two accounts of a series, which are weighed by their evidence.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import IMPOSSIBLE, PURE_CYCLE
from streamlrd.regression import sampling
from streamlrd.regression.accounts import Account, second_account
from streamlrd.regression.circle import on_circle
from streamlrd.regression.refinement import first_state, refined

# Cycles that leave no frequency clean, and this share of their variance, left only their misfit.
_FEWEST_LEFT, _MISFIT = 2.0, 1e-8


class Regression:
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

    @np.errstate(all="ignore")
    def __init__(
        self, values: Floats, exog: Floats | None = None, hints: Sequence[float] = ()
    ) -> None:
        exog = np.empty((0, len(values))) if exog is None else exog
        self.length, holds = len(values), sampling.starts_of_holds(values)
        self.is_interpolated = holds is None and (holds := sampling.knots(values)) is not None
        self.is_held = holds is not None
        self.places = np.arange(len(values)) if holds is None else holds  # Of the values used.
        values = values[self.places]
        stuck = sampling.in_straight_stretches(values)
        self.stuck = (
            int(stuck.sum()) if np.sum(~np.isnan(values) & ~stuck) > sampling.FEWEST_KEPT else 0
        )
        if self.stuck:
            values[stuck] = np.nan
        series = on_circle(values, exog[:, self.places])
        state = first_state(series, [hint * len(values) / self.length for hint in hints])
        if (step := sampling.oversampling(state.smoothed)) > 1:
            self.places = self.places[::step]
            series = on_circle(values[::step], exog[:, self.places])._replace(is_thinned=True)
            state = first_state(series, [hint * len(self.places) / self.length for hint in hints])
        self.series, self.step = series, self.length / len(self.places) if self.is_held else step
        first = Account(series, refined(series, state, [hint / self.step for hint in hints]))
        of_cycles = sum(np.var(cycle.values()) for cycle in first.design.cycles)
        if first.bands.counts.sum() < _FEWEST_LEFT and np.var(first.residual) < _MISFIT * of_cycles:
            raise NoEstimateError(PURE_CYCLE)
        second = second_account(series, first)
        self.accounts, self.weights = [first], np.ones(1)
        if second:
            logs = np.nan_to_num(
                [each.log_evidence(first) for each in (first, second)], nan=-np.inf
            )
            self.accounts, self.weights = [first, second], np.exp(logs - np.logaddexp(*logs))
        self.best = self.accounts[int(self.weights.argmax())]
        if not len(self.mixture):
            raise NoEstimateError(IMPOSSIBLE)

    def removed(self) -> dict[str, Floats]:
        """What each kind of term explains at `places`, by its warning's code, in real units."""
        design, count = self.best.design, len(self.places)
        trend, explained, steps = design.level.parts(design.level.sizes)
        spikes = design.pulses.times(design.pulses.sizes) * ~design.is_missing
        parts = {
            "trend": trend,
            "exog": explained,
            "level_shift": steps,
            "seasonal": sum(cycle.values() for cycle in design.cycles),
            "outliers": spikes + design.decays.times(design.decays.sizes),
        }
        return {
            code: part[:count] * self.series.unit for code, part in parts.items() if np.any(part)
        }

    def baseline_moves(self) -> Floats | float:
        """What changing amplitudes may have added to the level, which stays in the residual."""
        own = (cycle.amplitude for cycle in self.best.design.cycles if cycle.amplitude)
        moves = (each.line(each.sizes)[: len(self.places)] * each.profile.min() for each in own)
        return sum(moves, 0.0) * self.series.unit

    @cached_property
    def mixture(self) -> Floats:
        """The law of d over accounts and models, as rows of weight, mean and standard deviation."""
        rows = np.vstack(
            [
                each.posterior.mixture * [weight, 1, each.inflation]
                for each, weight in zip(self.accounts, self.weights, strict=True)
            ]
        )
        return rows[rows[:, 0] > 1e-5]
