"""The terms and a working spectrum, each refined in turn under the other until both settle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import NoEstimateError
from streamlrd.core.wording import PURE_CYCLE
from streamlrd.regression import cycles, power, search, tuning
from streamlrd.regression.circle import Series, on_circle
from streamlrd.regression.design import Design, solve
from streamlrd.regression.errors import Errors, Losses, errors_of, periodogram
from streamlrd.regression.terms import Decays, Level, Pulses, polynomial
from streamlrd.regression.volatility import local_variances, tail_factor

MOST_ROUNDS, _MOST_CLIPPINGS = 12, 4
_VAST = 50.0  # A squared innovation, over the variance.
_SETTLED = 4.0  # A round that gains less deviance than this, and finds nothing new, is the last.
MOSTLY = 0.95  # With this much of the energy left, clipping has changed nothing.
_SAME_LOSS = 0.1  # A change in the log share of power that gaps leave.
_VANISHED = 1e-5  # A residual this far below the series' own steps is rounding error.


@dataclass(frozen=True)
class State:
    """The terms after a fit, what they leave, and the shares of the periodogram that they spare."""

    design: Design
    residual: Floats
    losses: Losses

    @cached_property
    def smoothed(self) -> Errors:
        return _errors(self.residual, self.losses)


def first_state(series: Series, hints: Sequence[float] = ()) -> State:
    """Ordinary least squares on a straight line, the regressors and any dominant cycle."""
    size, missing = len(series.values), np.flatnonzero(series.is_missing)
    known, columns = (
        np.flatnonzero(~series.is_missing),
        np.vstack([polynomial(size, 1), series.exog]),
    )

    def slopes_of(values: Floats) -> Floats:
        return np.linalg.lstsq(columns @ columns.T, columns @ (values - values.mean()))[0]

    values, fills = series.values, np.zeros(len(missing))
    detrended = values - slopes_of(values) @ columns
    if cycle := cycles.hinted(detrended, known, hints) or cycles.dominant(detrended, known):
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


def _refitted(
    series: Series, design: Design, errors: Errors, known: Losses | None = None
) -> tuple[State, float]:
    design, residual, gained = solve(series.values, design, errors)
    return State(design, residual, power.losses_of(design, errors, known)), gained


def variances_of(series: Series, state: State, errors: Errors, innovations: Floats) -> Floats:
    is_known = np.ones(errors.size, bool)
    is_known[state.design.pulses.places] = False
    return local_variances(innovations, is_known, series.resolution**2 / 4 * errors.inverse.mean())


def clipped_at(innovations: Floats, variances: Floats) -> Floats:
    reach = tuning.CLIP * np.sqrt(variances)
    return np.clip(innovations, -reach, reach)


def _working_errors(series: Series, state: State) -> tuple[Errors, Floats, Floats, Floats]:
    """The spectrum to search under, the residual's innovations, their variances, and the
    variances that terms must stand out from.

    With heavy tails, a term must stand out from all the innovations, the large ones included.
    Otherwise one vast event would set the spectrum, and then pass for an innovation. So innovations
    are clipped, and the spectrum is smoothed again (Kleiner, Martin and Thomson 1979).
    """
    errors = state.smoothed
    for clipping in range(_MOST_CLIPPINGS):
        innovations = errors.innovations(state.residual)
        variances = variances_of(series, state, errors, innovations)
        clipped, energy = clipped_at(innovations, variances), innovations @ innovations
        if clipped @ clipped > MOSTLY * energy or clipping == _MOST_CLIPPINGS - 1:
            break
        overall = np.maximum(variances, 2 * energy / errors.size)
        # Shocks that are many and alike do not stand out from the overall variance.
        bar = overall if np.any(innovations**2 > _VAST * overall) else variances
        if not clipping and search.has_heavy_tails(innovations, errors, bar):
            return errors, innovations, variances, overall
        errors = errors_of(errors.spectrum * periodogram(clipped), state.losses, errors.size)
    return errors, innovations, variances, variances * tail_factor(innovations / np.sqrt(variances))


def signature(design: Design) -> tuple[object, ...]:
    level = design.level
    of_cycles = [(round(c.harmonics.period, 1), bool(c.amplitude)) for c in design.cycles]
    return (
        len(design.pulses.places),
        len(design.decays.places),
        level.degrees,
        len(level.steps),
        of_cycles,
    )


def refined(series: Series, state: State, hints: Sequence[float]) -> State:
    """Smooth the residual's periodogram, seek terms under that spectrum, refit, and repeat."""
    factor, seeks_boxes, moved = 0.0, True, np.inf
    for number in range(MOST_ROUNDS):
        errors, innovations, variances, bars = _working_errors(series, state)
        # The bar moves only half way in each round, or it would swing with what has been removed.
        latest = float(np.mean(bars / variances))
        factor = np.sqrt(latest * factor) if number > 2 else latest
        bars *= factor / latest
        found = search.candidates(innovations, errors, bars, len(state.design.spikes))
        clipped = clipped_at(innovations, variances)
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
        is_same, before = signature(design) == signature(state.design), state.losses
        # What gaps take is dear to measure, so once it has stopped moving it waits for the end.
        added = abs(len(design.pulses.places) - len(state.design.pulses.places)) / errors.size
        is_known = moved < _SAME_LOSS and added < _SAME_LOSS / 20
        state, gained = _refitted(series, design, errors, before if is_known else None)
        moved = np.max(abs(np.log(state.losses.by_scattered_gaps / before.by_scattered_gaps)))
        if is_same and gained < _SETTLED + errors.size / 1000 and moved < _SAME_LOSS:
            break
    return replace(state, losses=power.losses_of(state.design, errors)) if is_known else state


@np.errstate(all="ignore")
def periods_in(values: Floats, hints: Sequence[float] = ()) -> list[float]:
    """The turns of a series' cycles, without the cost of fitting d."""
    series = on_circle(values, np.empty((0, len(values))))
    return [
        cycle.turn for cycle in refined(series, first_state(series, hints), hints).design.cycles
    ]
