"""One regression with long-memory errors, on the true clock.

    x_t = sum_k b_k z_k(t) + u_t,    where u has the spectrum f(frequency; d, theta).

This is regARIMA (Bell and Hillmer 1983) with long memory. Terms and a working spectrum are
refined in turn; then the catalogue of spectra is fitted to what is left. Steps and trends can pass
for memory, so there may be two accounts of a series, which are weighed by their evidence.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE, PURE_CYCLE
from streamlrd.regression import cycles, power, sampling, search, tuning
from streamlrd.regression.design import Design, solve
from streamlrd.regression.errors import Errors, Losses, errors_of, periodogram
from streamlrd.regression.terms import Decays, Level, Pulses, polynomial
from streamlrd.regression.volatility import local_variances, symmetry, tail_factor
from streamlrd.spectral import shapes
from streamlrd.spectral.averaging import Posterior, posterior_of, weigh
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.catalogue import MODELS

_PADDING, _MOST_ROUNDS, _MOST_CLIPPINGS = 12, 12, 4
_VAST = 50.0  # A squared innovation, over the variance.
_SETTLED = 4.0  # A round that gains less deviance than this, and finds nothing new, is the last.
_MOSTLY = 0.95  # With this much of the energy left, clipping has changed nothing.
_LEAST_TRUST = 1e-4
_VANISHED = 1e-5  # A residual this far below the series' own steps is rounding error.


class Series(NamedTuple):
    """Values on the circle, less their `centre` and over their `unit`, with gaps bridged."""

    values: Floats
    is_missing: np.ndarray
    exog: Floats
    exog_units: Floats
    centre: float
    unit: float
    resolution: float  # The smallest step that it takes, which is the unit of any rounding.
    is_thinned: bool = False


class State(NamedTuple):
    design: Design
    residual: Floats
    errors: Errors
    losses: Losses


def on_circle(values: Floats, exog: Floats) -> Series:
    size, known = next_fast_len(len(values) + _PADDING), np.flatnonzero(~np.isnan(values))
    steps = abs(np.diff(values[known]))
    if not steps.any():
        raise NoEstimateError(CONSTANT)
    centre, unit = float(np.median(values[known])), float(np.median(steps[steps > 0]))
    is_missing = np.ones(size, bool)
    is_missing[known] = False

    def bridged(row: Floats) -> Floats:
        return np.interp(np.arange(size), known, row[known])

    units = exog[:, known].std(axis=1)
    rows = (
        np.array([bridged(row - row[known].mean()) for row in exog]).reshape(-1, size)
        / units[:, None]
    )
    return Series(
        bridged((values - centre) / unit),
        is_missing,
        rows,
        units,
        centre,
        unit,
        steps[steps > 0].min() / unit,
    )


def _first_state(series: Series) -> State:
    """Ordinary least squares on a straight line, the regressors and any dominant sinusoid."""
    size, missing = len(series.values), np.flatnonzero(series.is_missing)
    known, columns = (
        np.flatnonzero(~series.is_missing),
        np.vstack([polynomial(size, 1), series.exog]),
    )

    def slopes_of(values: Floats) -> Floats:
        return np.linalg.lstsq(columns @ columns.T, columns @ (values - values.mean()))[0]

    values, fills = series.values, np.zeros(len(missing))
    if cycle := cycles.dominant(values - slopes_of(values) @ columns, known):
        values = values - cycle.values()
        fills = values[missing] - np.interp(missing, known, values[known])
        values[missing] -= fills
    level = Level(size, series.exog, sizes=slopes_of(values))
    residual, found = values - level.sizes @ columns, (cycle,) if cycle else ()
    design = Design(series.is_missing, Pulses(size, missing, fills), level, Decays(size), found)
    losses = Losses(np.ones(size // 2))
    errors = _errors(residual, losses)
    return _refitted(series, design, errors)[0]


def _errors(residual: Floats, losses: Losses) -> Errors:
    if not np.ptp(residual) > _VANISHED:
        raise NoEstimateError(PURE_CYCLE)
    return errors_of(periodogram(residual), losses, len(residual))


def _refitted(series: Series, design: Design, errors: Errors) -> tuple[State, float]:
    design, residual, gained = solve(series.values, design, errors)
    return State(design, residual, errors, power.losses_of(design, errors)), gained


def _variances(series: Series, state: State, errors: Errors, innovations: Floats) -> Floats:
    is_known = np.ones(errors.size, bool)
    is_known[state.design.pulses.places] = False
    return local_variances(innovations, is_known, series.resolution**2 / 4 * errors.inverse.mean())


def _clipped(innovations: Floats, variances: Floats) -> Floats:
    reach = tuning.CLIP * np.sqrt(variances)
    return np.clip(innovations, -reach, reach)


def _working_errors(series: Series, state: State) -> tuple[Errors, Floats, Floats, Floats]:
    """The spectrum to search under, the residual's innovations, their variances, and the
    variances that terms must stand out from.

    With heavy tails, a term must stand out from all the innovations, the large ones included.
    Otherwise one vast event would set the spectrum, and then pass for an innovation. So innovations
    are clipped, and the spectrum is smoothed again (Kleiner, Martin and Thomson 1979).
    """
    errors = _errors(state.residual, state.losses)
    for clipping in range(_MOST_CLIPPINGS):
        innovations = errors.innovations(state.residual)
        variances = _variances(series, state, errors, innovations)
        clipped, energy = _clipped(innovations, variances), innovations @ innovations
        if clipped @ clipped > _MOSTLY * energy or clipping == _MOST_CLIPPINGS - 1:
            break
        overall = np.maximum(variances, 2 * energy / errors.size)
        # Shocks that are many and alike do not stand out from the overall variance.
        bar = overall if np.any(innovations**2 > _VAST * overall) else variances
        if not clipping and search.has_heavy_tails(innovations, errors, bar):
            return errors, innovations, variances, overall
        errors = errors_of(errors.spectrum * periodogram(clipped), state.losses, errors.size)
    return errors, innovations, variances, variances * tail_factor(innovations / np.sqrt(variances))


def _signature(design: Design) -> tuple[object, ...]:
    level = design.level
    of_cycles = [(round(c.harmonics.period, 1), bool(c.amplitude)) for c in design.cycles]
    return (
        len(design.pulses.places),
        len(design.decays.places),
        level.degrees,
        len(level.steps),
        of_cycles,
    )


def _refined(series: Series, state: State, hints: Sequence[float]) -> State:
    """Smooth the residual's periodogram, seek terms under that spectrum, refit, and repeat."""
    factor, seeks_boxes = 0.0, True
    for number in range(_MOST_ROUNDS):
        errors, innovations, variances, bars = _working_errors(series, state)
        # The bar moves only half way in each round, or it would swing with what has been removed.
        latest = float(np.mean(bars / variances))
        factor = np.sqrt(latest * factor) if number > 2 else latest
        bars *= factor / latest
        found = search.candidates(innovations, errors, bars, len(state.design.spikes))
        clipped = _clipped(innovations, variances)
        design = cycles.with_cycles(
            state.design, innovations, clipped, errors, hints, number in (0, 2)
        )
        # A cycle that has just been found may explain what looks like steps and spikes.
        is_ready = len(design.cycles) <= len(state.design.cycles)
        if is_ready and seeks_boxes:
            boxed, seeks_boxes = search.with_boxes(design, state.residual), False
            design, is_ready = boxed, boxed is design
        if is_ready:
            design = search.with_spikes(design, found, errors, bars)
            design = search.with_patches(search.with_level(design, found, errors, bars))
        is_same, before = _signature(design) == _signature(state.design), state.losses
        state, gained = _refitted(series, design, errors)
        moved = np.max(abs(np.log(state.losses.by_scattered_gaps / before.by_scattered_gaps)))
        if is_same and gained < _SETTLED + errors.size / 1000 and moved < 0.1:
            break
    return state


@np.errstate(all="ignore")
def periods_in(values: Floats) -> list[float]:
    """The turns of a series' cycles, without the cost of fitting d."""
    series = on_circle(values, np.empty((0, len(values))))
    return [cycle.turn for cycle in _refined(series, _first_state(series), ()).design.cycles]


class Account:
    """One set of terms, and the posterior of d given them."""

    variances: Floats
    scales: Floats
    trust: Floats

    def __init__(self, series: Series, state: State, like: "Account | None" = None) -> None:
        """Accounts that are to be compared must weigh places and frequencies alike."""
        self.design, self.residual, self.losses = state.design, state.residual, state.losses
        self.errors = errors = _errors(state.residual, state.losses)
        innovations = errors.innovations(state.residual)
        if like:
            self.variances, self.scales, self.trust = like.variances, like.scales, like.trust
        else:
            self.variances = _variances(series, state, errors, innovations)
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
        self.lowest, self.has_steps = 2 * np.pi / errors.size, len(self.design.level.steps) > 0

    def errors_under(self, log_spectrum: Floats) -> Errors:
        """The working law, with a model's spectrum at the bands where the model was fitted."""
        is_fitted = self.errors.layout.centres <= self.posterior.top
        return Errors(
            self.errors.size,
            np.where(is_fitted, log_spectrum, self.errors.smooth),
            self.errors.lagged,
        )

    @cached_property
    def model_errors(self) -> Errors:
        """With the posterior mean of the log spectrum."""
        found = self.posterior
        likely = found.weights > 1e-4
        return self.errors_under(
            found.weights[likely] @ found.log_spectra(self.errors.layout.centres)[likely]
        )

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
    fitted, centres = found.fitted, account.errors.layout.centres
    k = (
        len(fitted.models)
        - 3
        + int(np.argmax(np.nan_to_num(fitted.log_evidence[-3:], nan=-np.inf)))
    )
    theta = fitted.theta.copy()
    theta[k, 2 + fitted.models[k].has(shapes.autoregression)] = -100.0
    whole = found.log_spectra(centres)[k]
    rest = found._replace(fitted=fitted._replace(theta=theta)).log_spectra(centres)[k]
    share = np.exp(rest - whole)
    if not share[0] < 0.5:
        return None
    smooth = share * (account.errors.smooth - whole) + rest
    return Errors(account.errors.size, smooth, account.errors.lagged)


def _searched_under(series: Series, first: Account, errors: Errors, most_degree: int) -> State:
    state, none = State(first.design, first.residual, errors, first.losses), np.empty(0, int)
    variances = first.variances / first.variances.mean()
    for _ in range(_MOST_ROUNDS // 2):
        found = search.Candidates(none, 0.0 * none, errors.precision(state.residual), none)
        design = search.with_level(
            state.design, found, errors, variances, tuning.SECOND_MARGIN, most_degree
        )
        if (
            _signature(design) == _signature(state.design)
            or len(design.level.sizes) >= tuning.MOST_STEPS
        ):
            break
        state = State(*solve(series.values, design, errors)[:2], errors, first.losses)
    return state


def _second_account(series: Series, first: Account) -> Account | None:
    """Search as if the power at the lowest frequencies were all steps, or steps and a curve.

    Under the fitted spectrum that power counts as memory, and so hides the very terms that made it.
    The evidence is Gaussian, so it cannot judge a series whose innovations have heavy tails.
    """
    clipped = _clipped(first.innovations, np.full(1, first.variances.mean()))
    if clipped @ clipped < _MOSTLY * (first.innovations @ first.innovations):
        return None
    if (errors := _without_slow_part(first)) is None:
        return None
    states = [_searched_under(series, first, errors, tuning.MOST_DEGREE)]
    if states[0].design.level.degrees != first.design.level.degrees:
        states.append(_searched_under(series, first, errors, 1))
    accounts = [
        Account(series, state._replace(losses=power.losses_of(state.design, errors)), first)
        for state in states
        if state.design is not first.design
        and len(state.design.level.steps) < errors.size / tuning.SHORTEST_PLATEAU
    ]
    return max(accounts, key=lambda each: each.log_evidence(first), default=None)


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
        state = _first_state(series)
        if (step := sampling.oversampling(_errors(state.residual, state.losses))) > 1:
            self.places = self.places[::step]
            series = on_circle(values[::step], exog[:, self.places])._replace(is_thinned=True)
            state = _first_state(series)
        self.series, self.step = series, self.length / len(self.places) if self.is_held else step
        first = Account(series, _refined(series, state, [hint / self.step for hint in hints]))
        second = _second_account(series, first)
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
                each.posterior.mixture * [weight, 1, 1]
                for each, weight in zip(self.accounts, self.weights, strict=True)
            ]
        )
        return rows[rows[:, 0] > 1e-5]
