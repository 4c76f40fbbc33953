"""Spikes, fading spikes and steps, from one convex objective:

    minimise  |W (x - sum b_k z_k)|^2 / 2  +  sum lambda_k |b_k|.

W whitens the errors, and there is a z_k of each shape at every place (She and Owen 2011). The
solution is unique, and moves little when the data do. Each pass lowers lambda_k where b_k was large
(Zou 2006), which takes out most of the shrinkage. Missing values are closed up here.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg.lapack import dposv
from scipy.ndimage import uniform_filter1d

from streamlrd.core.arrays import Floats, Ints
from streamlrd.regression.circle import (
    cached_if_short,
    circle_for,
    detrended,
    padded,
    periodogram,
    summed_at,
    taper,
    tapered_periodogram,
)
from streamlrd.regression.errors import Errors, causal_whitener
from streamlrd.spectral.bands import layout_for, slopes

# Innovations that are not Gaussian: their local scale, its clustering, and heavy tails.

# `python -m replay.tuning.regression` shows what each part of this file is worth.
WIDTHS = (101, 401)  # Values on each side. They are weighed, together with a constant scale.
_CLIP, _CLIPPED_MEAN = 2.1, 0.785  # For a normal law, the mean of min(|z|, 2.1).
_UPPER_QUARTILE = 1.15  # Of |z|.
_OVERALL = 0.05  # The weight of the overall scale, so that no silent stretch outweighs the rest.
_EVENED_AT_ONCE = 2**16  # Values, to bound the memory.
SKEWED = 0.25  # At this skewness, innovations are divided by the root of their scale.
_LAGS = np.arange(1, 5)  # They hold 87% of the weights 1 / k^2.
UNEXPLAINED = 0.5  # If this share of the colour shows, shocks and bad values are equally likely.
# A colour that is this distinct, as a deviance, counts as all unexplained; and the power that turns
# the share unexplained into odds. Less of the first, or more of the second, is less steady.
INDISTINCT, STEEPNESS = 6.0, 8
_TAILS_BELOW = 0.05  # Radians. At lower frequencies the tail of a vast shock is never fitted well.


def _others_nearby(values: Floats, width: int) -> Floats:
    """A triangular mean, in which each value itself is left out."""
    found = uniform_filter1d(values, width, mode="constant")
    uniform_filter1d(found, width, output=found, mode="constant")
    found -= values / width
    return np.maximum(found, 0, out=found)


@cached_if_short
def _inverse_totals(count: int) -> list[Floats]:
    return [1 / (_others_nearby(np.ones(count), width) + _OVERALL) for width in WIDTHS]


def local_scales(innovations: Floats, least: float) -> Floats:
    """A robust standard deviation at each place, which is no less than `least`.

    It is a moving mean of clipped sizes. Each width counts by how well it predicts those sizes, in
    Laplace's likelihood. That is tempered, so that the weights move slowly in a long series too.
    """
    sizes, count = abs(innovations), len(innovations)
    scales = np.partition(sizes, 3 * count // 4)[3 * count // 4] / _UPPER_QUARTILE + least
    for _ in range(2):
        clipped = np.minimum(sizes, _CLIP * scales)
        overall = clipped.sum() / count + 1e-9 * least
        rows = [
            (_others_nearby(clipped, width) + _OVERALL * overall) * inverse
            for width, inverse in zip(WIDTHS, _inverse_totals(count), strict=True)
        ]
        costs = np.array([np.log(row).sum() + clipped @ (1 / row) for row in rows])
        costs = np.append(costs, count * np.log(overall) + clipped.sum() / overall)
        chances = np.exp((costs.min() - costs) / max(np.sqrt(count) / 50, 1))
        chances /= chances.sum() * _CLIPPED_MEAN
        scales = np.maximum(sum(map(np.multiply, chances, [*rows, overall])), least)
    return scales


def clustering(innovations: Floats) -> float:
    """The factor by which changing volatility multiplies the variance of d.

    The score for d is sum e_t e_(t-k) / k, so this is the mean of E[e_t^2 e_(t-k)^2] over k, with
    weights 1 / k^2, relative to independent values (Cavaliere, Nielsen and Taylor 2017).
    """
    squares = innovations**2 / np.mean(innovations**2)
    products = np.array([squares[k:] @ squares[:-k] for k in _LAGS]) / len(squares)
    return max(float(products @ _LAGS**-2.0 / np.sum(_LAGS**-2.0)), 1.0)


def evened(innovations: Floats, is_known: np.ndarray) -> Floats:
    """Over their local scale, which is weighted least squares for d, at the same mean square.

    That is safe only if the scale says nothing of the innovations' sign. In counts and volatilities
    it rises with the level, so the more skewed the innovations are, the less they are divided.
    """
    pieces = np.array_split(innovations[is_known], 1 + is_known.sum() // _EVENED_AT_ONCE)
    scales = np.concatenate([local_scales(piece, 0.1) for piece in pieces])[is_known.cumsum() - 1]
    bounded = np.clip(innovations / scales, -3, 3)
    bounded -= bounded.mean()
    skewness = bounded**2 @ bounded / (bounded @ bounded) ** 1.5 * len(bounded) ** 0.5
    del pieces, bounded
    found = innovations * scales ** (-1 / (1 + (skewness / SKEWED) ** 4))
    return found * np.sqrt(innovations @ innovations / (found @ found))


def chance_of_shocks(cleaned: Floats, whole: Floats) -> float:
    """That the spikes are innovations, which the series follows, and so are no bad values.

    The filter that whitens the `whole` series then whitens its ordinary values too. Otherwise those
    show the colour by which the `cleaned` series differs from it. Each colour is a slope and three
    cosines in the log spectrum.
    """
    size = circle_for(len(whole))
    f = layout_for(size).frequencies
    shapes = np.array([f**0, slopes(f), *(np.cos(k * f) for k in (1, 2, 3))])
    inverse = np.linalg.inv(shapes @ shapes.T)

    def whittle(values: Floats) -> Floats:
        power = tapered_periodogram(values, size, 0.02) + 1e-60
        found = inverse @ (shapes @ (np.log(power) + np.euler_gamma))
        for _ in range(4):
            found += inverse @ (shapes @ (np.minimum(power / np.exp(found @ shapes), 20) - 1))
        return found

    own, is_used = whittle(whole), f > _TAILS_BELOW
    bulk = irfft(rfft(padded(whole)) * causal_whitener(own @ shapes, size), size)
    bulk = bulk[: len(whole)] - np.median(bulk)
    bursts = np.log(clustering(bulk + 1e-60))  # Shocks come singly.
    bulk = np.tanh(bulk / (2 * np.median(abs(bulk)) + 1e-60))
    apart, shapes = (whittle(cleaned) - own)[1:], shapes[1:, is_used]
    shapes -= shapes.mean(axis=1, keepdims=True)
    power = periodogram(bulk, size)[is_used] + 1e-60
    gram, scores = shapes @ shapes.T, shapes @ power / power.mean()
    # Each of Whittle's four scores has a variance of 1, and so shows that much by chance.
    shown = max(scores @ np.linalg.solve(gram, scores) - len(shapes), 0)
    distance = apart @ gram @ apart + 1e-9
    unexplained = shown / np.sqrt(distance * (shown + len(shapes)))
    unexplained += INDISTINCT / distance + bursts / 8
    return float(1 / (1 + min(unexplained / UNEXPLAINED, 10) ** STEEPNESS))


# An event of size b adds b * rate^t, t steps later. A negative rate stands for t steps earlier.
RATES = (0.0, 1.0, 0.7, 0.92, -0.7, -0.92)
SPIKE, STEP = 0, 1
# In standard errors, for a series of _USUAL values or fewer. They then grow as Bonferroni's do.
PENALTY, STEP_PENALTY, FADE_PENALTY, _USUAL = 4.0, 3.6, 4.4, 4096
OTHER_STEPS = 300.0  # The period from which the first pass expects other steps to rule.
_MOST_ROUNDS, _JOINING, _TOLERANCE = 20, 40, 0.05  # Of the working set; the last is in errors.
# A spike is the difference of two steps. This ridge makes the solution unique all the same.
_RIDGE, _MOST_PIVOTS = 1e-6, 8
# The cubes of the working sets' sizes, summed. It is about a second's work, and ten times what one
# bad value in twenty needs.
_MOST_WORK = 3e9
SETTLED = 16.0  # A change in the events' deviance: that of one event at its threshold.
_BLOCK, _MARGIN = 2**13, 2**9  # A long series is solved in overlapping blocks.
# The frequencies that judge steps; coefficients that keep none of them, and all; its prior error.
_LOWEST, _LASTING, _LASTING_ERROR = 16, (0.15, 0.8), 0.25
_HALVED_AT = 3.0  # The squared size that halves a penalty. At 1, real series are less steady.
_ONE_STEP = 15  # Steps within so many places of each other count as one.


class Events(NamedTuple):
    """Each one's shape, place and size, and that size in standard errors."""

    shapes: Ints = np.empty(0, int)
    places: Ints = np.empty(0, int)
    sizes: Floats = np.empty(0)
    strengths: Floats = np.empty(0)

    def where(self, chosen: np.ndarray | slice) -> "Events":
        columns: Any = (column[chosen] for column in self)
        return Events(*columns)

    def times(self, shares: Floats) -> "Events":
        scaled = self._replace(sizes=self.sizes * shares, strengths=self.strengths * shares)
        return scaled.where(shares > 0)

    @property
    def deviance(self) -> float:
        return float(self.strengths @ self.strengths)

    def path(self, count: int) -> Floats:
        """What they add to the series."""
        total = np.zeros(count)
        for shape in sorted({*self.shapes.tolist()}):
            own, rate = self.where(self.shapes == shape), RATES[shape]
            if rate == 1:
                jumps = summed_at(own.places, own.sizes, count)
                total += jumps.cumsum(out=jumps)
                continue
            lags = np.arange(int(30 / (1 - abs(rate))) if rate else 1)
            places = own.places[:, None] + lags * (1 if rate >= 0 else -1)
            sizes = own.sizes[:, None] * abs(rate) ** lags * (places >= 0) * (places < count)
            np.add.at(total, places.ravel() % count, sizes.ravel())
        return total

    def steps_in_effect(self, count: int) -> float:
        """How many steps there are, with a weak one, or one under the taper, counted in part."""
        own = self.where(self.shapes == STEP)
        if not len(own.places):
            return 0.0
        signed = summed_at(own.places, np.sign(own.sizes) * own.strengths * _ONE_STEP, count)
        net = uniform_filter1d(signed, _ONE_STEP, output=signed)
        return float(taper(count) @ (1 - 1 / (1 + np.square(net * net / 9))) / _ONE_STEP)


def lasting_share(steps: Floats, whole: Floats) -> float:
    """From 0 to 1, how far the slowest swings of the `whole` series hold these steps.

    It comes from the coefficient of the steps at the lowest frequencies, by weighted least squares
    with a prior mean of 1. Steps that are truly there have a coefficient of 1.
    """
    own, all_ = (rfft(detrended(each))[1 : _LOWEST + 1] for each in (steps, whole))
    weights = 2 / (uniform_filter1d(abs(all_) ** 2, 5) + 1e-300)
    precision = weights @ abs(own) ** 2 + _LASTING_ERROR**-2
    coefficient = (weights @ (own * all_.conj()).real + _LASTING_ERROR**-2) / precision
    return float(np.interp(coefficient, _LASTING, (0, 1)))


def nonnegative(gram: Floats, scores: Floats, is_free: np.ndarray) -> Floats:
    """Minimise b'G b / 2 - c'b over b >= 0, by block pivoting (Portugal, Judice and Vicente 1994).

    `is_free` is a guess at which sizes are positive. If it cycles, none may join any more.
    """
    for number in range(2 * _MOST_PIVOTS):
        free, sizes = np.flatnonzero(is_free), np.zeros(len(scores))
        if len(free):
            sizes[free] = dposv(gram.take(free, 0).take(free, 1).T, scores[free])[1]
        may_join = number < _MOST_PIVOTS
        is_wrong = np.where(is_free, sizes < 0, may_join and scores - gram @ sizes > _TOLERANCE / 9)
        if not is_wrong.any():
            break
        is_free = is_free ^ is_wrong
    return np.maximum(sizes, 0)


class Lasso:
    """The sizes, by shape and place on a circle, and z'W'W r for each.

    `columns` are the transforms of each W z, of norm 1.
    """

    def __init__(self, columns: np.ndarray, scores: Floats, sizes: Floats) -> None:
        self.columns, self.conjugates = columns, columns.conj()
        self.scores, self.sizes = scores, sizes
        self._by_lag = np.empty((len(sizes), *sizes.shape))
        self._is_known = np.zeros((len(sizes),) * 2, bool)

    def _gram(self, shapes: Ints, places: Ints, is_used: np.ndarray) -> Floats:
        first, second = np.nonzero(is_used[:, None] & is_used & ~self._is_known)
        if len(first):
            products = self.conjugates[first] * self.columns[second]
            self._by_lag[first, second] = irfft(products, self.sizes.shape[1])
            self._is_known[first, second] = True
        (kinds, size), lags = self.sizes.shape, places[:, None] - places
        return self._by_lag.take((shapes[:, None] * kinds + shapes + (lags < 0)) * size + lags)

    def _working_set(self, penalties: Floats) -> Ints:
        """The sizes that are not zero, and those that most want to join them; none if solved."""
        active, size = np.flatnonzero(self.sizes != 0), self.sizes.shape[1]
        slack = self.scores.flat[active] * np.sign(self.sizes.flat[active]) - penalties.flat[active]
        excess = abs(self.scores)
        excess -= penalties
        excess.flat[active] = 0.0
        best = excess.max(axis=0)
        if max(best.max(), abs(slack).max(initial=0)) < _TOLERANCE:
            return active[:0]
        places = np.flatnonzero(best > 0)
        places = places[best[places] >= np.maximum(best[places - 1], best[places + 1 - size])]
        places = places[np.argsort(-best[places])[: _JOINING + len(active)]]
        return np.append(active, excess[:, places].argmax(axis=0) * size + places)

    def solve(self, penalties: Floats) -> None:
        """Few sizes are not zero. So the problem is solved for a working set, each with the sign
        that it has or wants, until none wants to join (Osborne, Presnell and Turlach 2000).
        """
        work = 0
        for _ in range(_MOST_ROUNDS):
            chosen = self._working_set(penalties)
            if not len(chosen) or (work := work + len(chosen) ** 3) > _MOST_WORK:
                break
            old, scores = self.sizes.flat[chosen], self.scores.flat[chosen]
            shapes, places = np.divmod(chosen, self.sizes.shape[1])
            is_used = np.bincount(shapes, minlength=len(self.sizes)) > 0
            gram = self._gram(shapes, places, is_used)
            gram.flat[:: len(old) + 1] += _RIDGE
            signs = np.sign(np.where(old, old, scores))
            targets = signs * (scores + gram @ old) - penalties.flat[chosen]
            new = signs * nonnegative(gram * signs * signs[:, None], targets, signs != 0)
            change = np.zeros((is_used.sum(), self.sizes.shape[1]))
            change[is_used.cumsum()[shapes] - 1, places], self.sizes.flat[chosen] = new - old, new
            fitted = (self.columns[is_used] * rfft(change)).sum(axis=0)
            self.scores -= irfft(self.conjugates * fitted, self.sizes.shape[1])


@lru_cache(maxsize=8)
def _shapes(size: int) -> np.ndarray:
    """The transform of each shape of event, on a circle."""
    back = np.append(0.0, np.exp(-1j * layout_for(size).frequencies))
    return np.array([1 / (1 - abs(rate) * (back if rate >= 0 else back.conj())) for rate in RATES])


def _whitened(residual: Floats, errors: Errors, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The transforms of W r and of each W z.

    W allows for the other steps. Under their walk, a step is judged by the values near it. That
    walk is halved for each pass that has gone before.
    """
    size, corner = circle_for(len(residual)), 2 * np.pi / OTHER_STEPS
    first, last = np.sort([residual[:9], residual[-9:]])[:, 4]
    ramp = np.arange(len(residual)) * ((last - first) / (len(residual) - 1))  # So the ends meet.
    frequencies = layout_for(size).frequencies
    spectrum = errors.at(frequencies)
    walk = np.interp(corner, frequencies, spectrum) / 2**number * (corner / frequencies) ** 2
    whitener = np.append(0.0, 1 / np.sqrt(spectrum + walk))
    return rfft(padded(residual - ramp)) * whitener, _shapes(size) * whitener


def _standard_errors(scores: Floats, least: float) -> Floats:
    """Each shape has the local scale of the spikes' scores, times its own robust factor."""
    local = local_scales(scores[SPIKE], least)
    ratios, factors = abs(scores) * (1 / local), np.ones((len(scores), 1))
    for _ in range(2):  # For a normal law, the mean of min(|z|, 2.5) is 1 / 1.26.
        factors = 1.26 * np.minimum(ratios, 2.5 * factors).mean(axis=1, keepdims=True)
    return np.maximum(factors, 0.7) * local


class Passes(NamedTuple):
    """The events, the variance of a step's size, and the number of the next pass."""

    events: Events
    step_variance: float
    stop: int


def _passes_in_block(
    residual: Floats, old: Events, errors: Errors, rounding: float, numbers: range
) -> Passes:
    target, columns = _whitened(residual, errors, numbers[0])
    norms = np.sqrt(np.vecdot(columns, columns).real / columns.shape[1])
    columns *= 1 / norms[:, None]
    scores = irfft(columns.conj() * target, circle_for(len(residual)))
    scales = _standard_errors(scores, rounding / 2 * norms[SPIKE])
    bars = np.array([PENALTY, STEP_PENALTY, *[FADE_PENALTY] * (len(RATES) - 2)])[:, None]
    usual = scales * (bars * max(np.log(errors.count) / np.log(_USUAL), 1) ** 0.5)
    lasso, events = Lasso(columns, scores, np.zeros(scores.shape)), old
    lasso.sizes[old.shapes, old.places] = old.sizes * norms[old.shapes]
    for number in numbers:
        found = lasso.sizes / scales
        found[STEP] = 3 * uniform_filter1d(found[STEP], 3)
        lasso.solve(usual / (1 + found * found / _HALVED_AT))
        shapes, places = np.divmod(np.flatnonzero(lasso.sizes != 0), scores.shape[1])
        own = lasso.sizes[shapes, places]
        events = Events(shapes, places, own / norms[shapes], abs(own) / scales[shapes, places])
        if not len(own):  # Then every later pass would be the same.
            number = numbers[-1]
        if not len(own) or abs(events.deviance - old.deviance) > SETTLED:
            break
    variance = float(np.mean(scales[STEP] ** 2) / norms[STEP] ** 2)
    return Passes(events.where(events.places < len(residual)), variance, number + 1)


def run_passes(
    residual: Floats, old: Events, errors: Errors, rounding: float, numbers: range
) -> Passes:
    """These passes over the series less its `old` events, in overlapping blocks.

    They stop early once the events have moved so far that `errors` are out of date. No scale is
    taken to be under half of `rounding`, the series' smallest step.
    """
    found, variances, count = [], [], len(residual)
    for start, stop in pairwise(np.linspace(0, count, count // _BLOCK + 2).astype(int).tolist()):
        first, last = max(start - _MARGIN, 0), stop + _MARGIN
        own = old.where((first <= old.places) & (old.places < last))
        own = own._replace(places=own.places - first)
        own, variance, end = _passes_in_block(residual[first:last], own, errors, rounding, numbers)
        own, numbers = own._replace(places=own.places + first), range(numbers[0], end)
        found.append(own.where((start <= own.places) & (own.places < stop)))
        variances.append(variance)
    events = Events(*map(np.concatenate, zip(*found, strict=True)))
    return Passes(events, float(np.mean(variances)), numbers.stop)
