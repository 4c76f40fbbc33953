"""Accounts of a series: each is one set of terms, with the posterior of d given them.

Steps and trends can pass for memory, so a second account puts the slow part of the series down to
them. The two are weighed by their evidence.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.regression import power, search, tuning
from streamlrd.regression.circle import Series
from streamlrd.regression.design import solve
from streamlrd.regression.errors import Errors
from streamlrd.regression.refinement import (
    MOST_ROUNDS,
    MOSTLY,
    State,
    clipped_at,
    signature,
    variances_of,
)
from streamlrd.regression.volatility import symmetry
from streamlrd.spectral import shapes, whittle
from streamlrd.spectral.averaging import Posterior, posterior_of, weigh
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.catalogue import MODELS

_LEAST_TRUST = 1e-4


class Account:
    """One set of terms, and the posterior of d given them."""

    variances: Floats
    scales: Floats
    trust: Floats

    def __init__(self, series: Series, state: State, like: "Account | None" = None) -> None:
        """Accounts that are to be compared must weigh places and frequencies alike."""
        self.design, self.residual, self.losses = state.design, state.residual, state.losses
        self.errors = errors = state.smoothed
        innovations = errors.innovations(state.residual)
        if like:
            self.variances, self.scales, self.trust = like.variances, like.scales, like.trust
        else:
            self.variances = variances_of(series, state, errors, innovations)
            weights = self.variances ** -symmetry(innovations / np.sqrt(self.variances))
            self.scales = np.sqrt(
                weights * self.variances.mean() / np.mean(weights * self.variances)
            )
            share = power.contamination(self.design.cycles, errors)
            self.trust = 1 / (
                1 + (share / tuning.CONTAMINATION) ** 2 + (self.losses.by_amplitudes / 0.25) ** 2
            )
            if errors.lagged:
                self.trust *= errors.lagged.trust(errors.layout.frequencies)
            self.trust = np.maximum(np.nan_to_num(self.trust), _LEAST_TRUST)
        # Dividing by the local scale is weighted least squares for d.
        self.innovations = innovations * self.scales
        self.bands: Bands = power.banded(self.innovations, errors, self.losses, self.trust)
        self.is_thinned = series.is_thinned
        # Models that act only at the lowest frequencies must do so where something can be seen.
        first_seen = int(np.argmax(self.trust.cumsum() > 0.5))
        self.lowest = float(errors.layout.frequencies[first_seen])
        self.has_steps = len(self.design.level.steps) > 0

    @property
    def inflation(self) -> float:
        """The factor on d's error for having chosen terms from the same data."""
        design = self.design
        events = len(design.spikes) + len(design.decays.places) + len(design.level.steps)
        return tuning.AFTER_SELECTION if design.cycles or events > 1 else 1.0

    def errors_under(self, log_spectrum: Floats) -> Errors:
        """The working law, with a model's spectrum at the bands where the model was fitted."""
        is_fitted = self.errors.layout.centres <= self.posterior.top
        return Errors(
            self.errors.size,
            np.where(is_fitted, log_spectrum, self.errors.smooth),
            self.errors.lagged,
        )

    @cached_property
    def model_spectra(self) -> Floats:
        """Each model's log spectrum at every band."""
        return self.posterior.log_spectra(self.errors.layout.centres)

    @cached_property
    def model_errors(self) -> Errors:
        """With the posterior mean of the log spectrum."""
        found = self.posterior
        likely = found.weights > 1e-4
        return self.errors_under(found.weights[likely] @ self.model_spectra[likely])

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self.bands, self.lowest, self.has_steps, self.is_thinned)

    def log_evidence(self, like: "Account") -> float:
        """With d integrated out, on the counts of another account, less the price of the terms."""
        found, level = self.posterior, self.design.level
        if found.top != like.posterior.top:
            found = weigh(self.bands, like.posterior.fitted.models, self.lowest, like.posterior.top)
        used = np.isin(self.bands.frequencies, found.bands.frequencies)
        sums, spectrum = self.errors.layout.sums, found.fitted.spectra[found.logs.argmax()]
        ratios = found.bands.power / spectrum
        occam = found.log_evidence + found.bands.counts @ (np.log(spectrum) + ratios)
        # Whittle's likelihood of the whole residual, with the counts that the terms took put back.
        cost = sums(self.trust)[used] @ np.log(spectrum)
        cost += sums(self.trust * self.losses.by_terms)[used] @ ratios
        worth = like.bands.counts.sum() / np.sum(self.trust * like.losses.by_terms)
        return float(occam - worth * cost - search.cost_of(level, self.errors))


def _without_slow_part(account: Account) -> Errors | None:
    """The working spectrum, less what the best model with small steps or a swing gives to those."""
    found = account.posterior
    if found.top < np.pi:
        found = weigh(account.bands, MODELS[-3:], account.lowest, np.pi)
    fitted = found.fitted
    k = int(np.argmax(np.nan_to_num(fitted.log_evidence[-3:], nan=-np.inf))) - 3
    theta = fitted.theta[[k, k]]
    theta[1, 2 + fitted.models[k].has(shapes.autoregression)] = -100.0
    grid = shapes.Grid(account.errors.layout.centres, found.lowest, found.top)
    whole, rest = whittle.table_of(fitted.models).log_spectra(np.array([k, k]), theta, grid)
    share = np.exp(rest - whole)
    if not share[0] < 0.5:
        return None
    smooth = share * (account.errors.smooth - whole) + rest
    return Errors(account.errors.size, smooth, account.errors.lagged)


def _searched_under(series: Series, first: Account, errors: Errors, most_degree: int) -> State:
    state, none = State(first.design, first.residual, first.losses), np.empty(0, int)
    variances = first.variances / first.variances.mean()
    for _ in range(MOST_ROUNDS // 2):
        found = search.Candidates(none, 0.0 * none, errors.precision(state.residual), none)
        design = search.with_level(
            state.design, found, errors, variances, tuning.SECOND_MARGIN, most_degree
        )
        if (
            signature(design) == signature(state.design)
            or len(design.level.sizes) >= tuning.MOST_STEPS
        ):
            break
        state = State(*solve(series.values, design, errors)[:2], first.losses)
    return state


def second_account(series: Series, first: Account) -> Account | None:
    """Search as if the power at the lowest frequencies were all steps, or steps and a curve.

    Under the fitted spectrum that power counts as memory, and so hides the very terms that made it.
    The evidence is Gaussian, so it cannot judge a series whose innovations have heavy tails.
    """
    clipped = clipped_at(first.innovations, np.full(1, first.variances.mean()))
    if clipped @ clipped < MOSTLY * (first.innovations @ first.innovations):
        return None
    if (errors := _without_slow_part(first)) is None:
        return None
    states = [_searched_under(series, first, errors, tuning.MOST_DEGREE)]
    if states[0].design.level.degrees != first.design.level.degrees:
        states.append(_searched_under(series, first, errors, 1))
    accounts = [
        Account(series, replace(state, losses=power.losses_of(state.design, errors)), first)
        for state in states
        if state.design is not first.design
        and len(state.design.level.steps) < errors.size / tuning.SHORTEST_PLATEAU
    ]
    return max(accounts, key=lambda each: each.log_evidence(first), default=None)
