"""The search for spikes, steps and trends (Chen and Liu 1993).

A term z gains the deviance (z'Qr)^2 / z'Qz on the residual r. For one shape at every place, z'Qr
is one filter over r. A term is kept if its gain, in local variances, exceeds its `price`, which is
lower where many of its kind have been found.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from streamlrd.core.arrays import Floats, Ints
from streamlrd.regression import tuning
from streamlrd.regression.design import Design
from streamlrd.regression.errors import Errors
from streamlrd.regression.terms import Decays, Level, Pulses, sums_from
from streamlrd.regression.tuning import price

_RATES = (0.0, *tuning.DECAYS, 1.0)  # A pulse, the decays, and a step.
_NEAR = 4  # Of two findings this close, only the larger is taken in one round.
_STAYING = 0.7  # A term that is in needs only this share of its price, so that the search settles.
_WHITE_Z, _NEARLY_WHITE = 3.0, 0.06
_TIE = 4.0  # Gains this close do not tell two shapes apart.
_CROWD = 24  # Steps and decaying spikes this close belong to one event.
_MEDIAN_SIZE = 0.6745  # Of a standard normal variable.
_BLOCKS = 48  # Stretches, each of which puts forward places for a step.


class Candidates(NamedTuple):
    """Places that stand out, each with the rate at which its best shape fades."""

    places: Ints
    rates: Floats
    weighted: Floats  # Q r, without the shocks.
    shocks: Ints  # Large innovations, which the series follows as it follows any other.


def _best_shapes(
    whitened: np.ndarray, errors: Errors, variances: Floats
) -> tuple[Floats, np.ndarray]:
    """At each place: the largest gain of any shape, and the index of that shape's rate."""
    turn = np.exp(-1j * np.append(np.pi, errors.layout.frequencies))
    best, shape = np.zeros(errors.size), np.zeros(errors.size, np.int8)
    for index, rate in enumerate(_RATES):
        response = errors.whitener / (1 - rate * turn)
        information = 2 * np.vdot(response, response).real / errors.size
        gains = irfft(whitened * response.conj(), errors.size) ** 2 / (information * variances)
        shape[gains > best + _TIE * (index > 0)] = index
        best = np.maximum(best, gains)
    return best, shape


def _peaks(gains: Floats, least: float) -> Ints:
    places = np.flatnonzero(gains > least)
    around = gains[(places[:, None] + np.arange(-_NEAR, _NEAR + 1)) % len(gains)]
    return places[around.argmax(axis=1) == _NEAR]


def _as_shocks(innovations: Floats, places: Ints, variances: Floats) -> tuple[Ints, Floats]:
    """The largest innovation at or beside each place, and its gain."""
    near = (places[:, None] + np.arange(-1, 2)) % len(innovations)
    near = near[np.arange(len(near)), abs(innovations[near]).argmax(axis=1)]
    return near, innovations[near] ** 2 / variances[near]


def has_heavy_tails(innovations: Floats, errors: Errors, variances: Floats) -> bool:
    """Whether the events that stand out are innovations like the rest, only larger.

    They must look more like innovations than like terms, and the filter that whitens them must
    whiten the rest too, as the signs of the innovations' differences show.
    """
    gains = _best_shapes(rfft(innovations), errors, variances)[0]
    places = _peaks(gains, price(errors.size))
    leads = _as_shocks(innovations, places, variances)[1] - gains[places]
    signs = np.sign(np.diff(innovations))
    correlation = signs[1:] @ signs[:-1] / errors.size + 1 / 3  # It is -1/3 for independent values.
    is_white = abs(correlation) < max(_WHITE_Z / np.sqrt(errors.size), _NEARLY_WHITE)
    return bool(is_white and np.sum(np.sign(leads) * abs(leads) ** 0.75) > 0)


def candidates(innovations: Floats, errors: Errors, variances: Floats, spikes: int) -> Candidates:
    """Large innovations stand out too. Those are part of u, and are left in the series."""
    least, whitened = price(errors.size / (1 + spikes)), rfft(innovations)
    gains, shapes = _best_shapes(whitened, errors, variances)
    places = _peaks(gains, least / 2)
    near, as_shocks = _as_shocks(innovations, places, variances)
    # In a random walk a shock and a step are one thing, which is called a step only if it is vast.
    is_modest_step = (shapes[places] == len(_RATES) - 1) & (gains[places] < 4 * least)
    shocks = near[as_shocks > gains[places] + np.where(is_modest_step, -_TIE, _TIE)]
    if len(shocks):
        calm = innovations.copy()
        calm[shocks] = 0.0
        whitened = rfft(calm)
        gains, shapes = _best_shapes(whitened, errors, variances)
    places = _peaks(gains, least)
    places = places[(shapes[places] == 0) | (gains[places] > price(errors.size))]
    weighted = irfft(whitened * errors.whitener.conj(), errors.size)
    return Candidates(places, np.array(_RATES)[shapes[places]], weighted, shocks)


def with_spikes(design: Design, found: Candidates, errors: Errors, variances: Floats) -> Design:
    """Add the new spikes, single or fading, and drop those that fall well short of their price."""
    pulses, decays = design.pulses, design.decays
    least = price(errors.size / (1 + len(design.spikes))) * _STAYING
    gains = pulses.sizes**2 * errors.inverse.mean() / variances[pulses.places]
    stays = design.is_missing[pulses.places] | (gains > least)
    room = max(int(tuning.MOST_SPIKES * np.sum(~design.is_missing)) - len(design.spikes), 0)
    new = np.setdiff1d(found.places[found.rates == 0], pulses.places)[:room]
    places = np.append(pulses.places[stays], new)
    order = np.argsort(places)
    pulses = Pulses(errors.size, places[order], np.append(pulses.sizes[stays], 0.0 * new)[order])
    stays = (
        decays.sizes**2 * decays.information(errors) / variances[decays.places]
        > price(errors.size) * _STAYING
    )
    is_new = (found.rates > 0) & (found.rates < 1)
    is_new &= is_new.cumsum() + len(decays.places) <= tuning.MOST_SPIKES * errors.size / 10
    is_new &= ~np.isin(found.places + found.rates, decays.places + decays.rates)
    decays = Decays(
        errors.size,
        np.append(decays.places[stays], found.places[is_new]),
        np.append(decays.rates[stays], found.rates[is_new]),
        np.append(decays.sizes[stays], np.zeros(is_new.sum())),
    )
    return design._replace(pulses=pulses, decays=decays)


def _places_for_steps(weighted: Floats, count: int) -> Ints:
    """In each of `count` stretches: where z'Qr is largest, and where it bends most sharply."""
    scores, width = sums_from(weighted), max(len(weighted) // count, 2)
    bends = scores - (np.roll(scores, width // 2) + np.roll(scores, -(width // 2))) / 2
    whole = len(scores) // width * width
    each = [abs(own[:whole]).reshape(-1, width).argmax(axis=1) for own in (scores, bends)]
    return (np.array(each) + np.arange(0, whole, width)).ravel()


def stepwise(
    information: Floats, scores: Floats, prices: Floats, chosen: np.ndarray
) -> tuple[np.ndarray, Floats]:
    """Add or drop the term that helps most, until none does. Returns the choice, and its b.

    It starts from the terms `chosen`. Each move is one sweep of the normal equations (Goodnight
    1979), after which b^2 over the pivot is what adding a term gains or dropping it loses.
    """
    roots = np.sqrt(np.abs(information.diagonal())) + 1e-150
    table = np.column_stack([information / roots / roots[:, None], scores / roots])
    is_in = np.zeros(len(scores), bool)

    def sweep(k: int) -> None:
        column, row, pivot = table[:, k].copy(), table[k] / table[k, k], table[k, k]
        table[:] -= np.outer(column, row)
        table[k], table[:, k], table[k, k], is_in[k] = row, -column / pivot, 1 / pivot, ~is_in[k]

    for k in np.flatnonzero(chosen):
        if table[k, k] > 1e-9:
            sweep(int(k))
    for _ in range(tuning.MOST_STEPS):
        pivots = table.diagonal()
        gains = np.where(pivots > 1e-9, table[:, -1] ** 2 / np.maximum(pivots, 1e-9), 0.0)
        profits = np.where(is_in, prices - gains, gains - prices)
        if is_in.sum() >= tuning.MOST_STEPS:
            profits[~is_in] = 0.0
        if not profits.max() > 1e-6:
            break
        sweep(int(profits.argmax()))
    return is_in, (table[:, -1] / roots)[is_in]


def with_level(
    design: Design,
    found: Candidates,
    errors: Errors,
    variances: Floats,
    margin: float = tuning.MARGIN,
    most_degree: int = tuning.MOST_DEGREE,
) -> Design:
    """Choose the steps and the powers of the trend afresh, each allowing for all the others."""
    old, last = design.level, np.flatnonzero(~design.is_missing)[-1]
    places = _places_for_steps(found.weighted, _BLOCKS + len(old.steps))
    places = np.append(places, found.places[found.rates > 0][: tuning.MOST_STEPS])
    places = np.setdiff1d(places, np.append(found.places[found.rates == 0], found.shocks))
    places = np.union1d(old.steps, places[(places > 1) & (places < last)])
    degrees = tuple(range(1, max(most_degree, *old.degrees) + 1))
    every = Level(errors.size, old.exog, degrees, places)
    is_old = np.concatenate(
        [np.isin(degrees, old.degrees), np.ones(len(old.exog), bool), np.isin(places, old.steps)]
    )
    information = every.information(errors)
    scores = every.project(found.weighted) + information[:, is_old] @ old.sizes
    scale = np.maximum(variances[places], variances.mean())
    prices = np.concatenate(
        [
            [-np.inf, *[price(tuning.MOST_DEGREE, margin) * variances.mean()] * (len(degrees) - 1)],
            np.full(len(old.exog), -np.inf),
            price(errors.size / (1 + len(old.steps)), margin) * scale,
        ]
    )
    is_in, sizes = stepwise(information, scores, prices, is_old)
    if not is_in[np.isinf(prices)].all():
        return design
    chosen = tuple(np.array(degrees)[is_in[: len(degrees)]].tolist())
    return design._replace(
        level=replace(old, degrees=chosen, steps=places[is_in[every.dense :]], sizes=sizes)
    )


def cost_of(level: Level, errors: Errors) -> float:
    """Minus the log of the prior chance of these steps and powers, with their sizes integrated out.

    A term costs the log of its places, and Ockham's factor log sqrt(1 + t^2) for its size. Sizes
    are expected to be no less than an innovation: much smaller terms are the work of memory.
    """
    variances = np.maximum(level.sizes**2, np.exp(np.log(errors.spectrum).mean()))
    t_squared = variances / np.linalg.inv(level.information(errors)).diagonal()
    is_sought = np.ones(len(t_squared), bool)
    is_sought[[0, *range(len(level.degrees), level.dense)]] = False
    steps, powers = len(level.steps), np.sum(tuning.POWER_COST + np.log(level.degrees[1:]))
    places = steps * np.log(level.size / max(steps, 1))
    return float(places + powers + np.log1p(t_squared[is_sought]).sum() / 2)


def with_boxes(design: Design, residual: Floats) -> Design:
    """Free the values between a jump and the next, if that one comes soon and undoes it.

    Such dropouts redden the first spectrum until their edges pass for innovations.
    """
    steps = np.diff(residual)
    usual = np.median(abs(steps[~design.is_missing[1:]])) / _MEDIAN_SIZE
    jumps = np.flatnonzero(abs(steps) > tuning.CLIP * usual)
    inside: list[int] = []
    ratios = -steps[jumps[1:]] / steps[jumps[:-1]]
    last = -2
    for k in np.flatnonzero((np.diff(jumps) <= _CROWD) & (abs(ratios - 1) < 1 / 3)).tolist():
        if k > last + 1:
            last = k
            inside += range(jumps[k] + 1, jumps[k + 1] + 1) if jumps[k + 1] > jumps[k] + 1 else []
    new = np.setdiff1d(np.array(inside, np.int64), design.pulses.places)
    if not 0 < len(new) < tuning.MOST_SPIKES * len(residual):
        return design
    places, sizes = np.append(design.pulses.places, new), np.append(design.pulses.sizes, 0.0 * new)
    return design._replace(pulses=Pulses(len(residual), np.sort(places), sizes[places.argsort()]))


def with_patches(design: Design) -> Design:
    """Where steps and decaying spikes crowd together, the stretch is one event of free shape."""
    level, decays, pulses = design.level, design.decays, design.pulses
    places = np.union1d(level.steps, decays.places)
    crowds = [
        own
        for own in np.split(places, np.flatnonzero(np.diff(places) > _CROWD) + 1)
        if len(own) > 1
    ]
    if not crowds:
        return design
    inside = np.concatenate([np.arange(own[0], own[-1]) for own in crowds])
    if len(inside) + len(design.spikes) > tuning.MOST_SPIKES * np.sum(~design.is_missing):
        return design
    stays, step_stays = ~np.isin(decays.places, inside), ~np.isin(level.steps, inside)
    # The steps inside become one at the end, which goes at the next round unless it is needed.
    ends = np.array([own[-1] for own in crowds])
    moved = np.where(
        step_stays, level.steps, ends[np.minimum(np.searchsorted(ends, level.steps), len(ends) - 1)]
    )
    steps, which = np.unique(moved, return_inverse=True)
    sizes = np.append(
        level.sizes[: level.dense], np.bincount(which, level.sizes[level.dense :], len(steps))
    )
    new = design._replace(
        level=replace(level, steps=steps, sizes=np.asarray(sizes, float)),
        decays=Decays(decays.size, decays.places[stays], decays.rates[stays], decays.sizes[stays]),
    )
    before, after = (
        own.level.times(own.level.sizes) + own.decays.times(own.decays.sizes)
        for own in (design, new)
    )
    places = np.union1d(pulses.places, inside)
    return new._replace(
        pulses=Pulses(pulses.size, places, (pulses.times(pulses.sizes) + before - after)[places])
    )
