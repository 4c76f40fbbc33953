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
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import softmax

from streamlrd.core.arrays import Floats, Ints
from streamlrd.regression.circle import (
    circle_for,
    detrended,
    padded,
    periodogram,
    tapered_periodogram,
)
from streamlrd.regression.errors import Errors, causal_whitener
from streamlrd.spectral.bands import layout_for, slopes

# Innovations that are not Gaussian: their local scale, its clustering, and heavy tails.

WIDTHS = (101, 401)  # Values on each side. They are weighed, together with a constant scale.
_CLIP, _CLIPPED_MEAN = 2.1, 0.785  # For a normal law, the mean of min(|z|, 2.1).
_OVERALL = 0.05  # The weight of the overall scale, so that no silent stretch outweighs the rest.
SKEWED = 0.25  # At this skewness, innovations are divided by the root of their scale.
_LAGS = np.arange(1, 5)
UNEXPLAINED = 0.5  # If this share of the colour shows, shocks and bad values are equally likely.
_TAILS_BELOW = 0.05  # Radians. At lower frequencies the tail of a vast shock is never fitted well.


def _others_nearby(values: Floats, width: int) -> Floats:
    """A triangular mean, in which each value itself is left out."""
    found = uniform_filter1d(values, width, mode="constant")
    uniform_filter1d(found, width, output=found, mode="constant")
    found -= values / width
    return np.maximum(found, 0, out=found)


def local_scales(innovations: Floats, weights: Floats, least: float) -> Floats:
    """A robust standard deviation at each place, which is no less than `least`.

    It is a moving mean of clipped sizes. Each width counts by how well it predicts those sizes, in
    Laplace's likelihood. That is tempered, so that the weights move slowly in a long series too.
    """
    sizes, total = abs(innovations), weights.sum()
    rank = 3 * np.count_nonzero(weights) // 4
    scales: Any = np.partition(sizes[weights > 0], rank)[rank] / 1.15 + least
    totals = [_others_nearby(weights, width) + _OVERALL for width in WIDTHS]
    for _ in range(2):
        clipped = np.minimum(sizes, _CLIP * scales) * weights / _CLIPPED_MEAN
        overall = clipped.sum() / total + 1e-9 * least
        rows = [np.broadcast_to(overall, len(sizes))] + [
            (_others_nearby(clipped, width) + _OVERALL * overall) / own
            for width, own in zip(WIDTHS, totals, strict=True)
        ]
        costs = np.array([weights @ np.log(row) + clipped @ (1 / row) for row in rows])
        chances = softmax(-costs / max(np.sqrt(total) / 50, 1))
        scales = np.maximum(
            chances[0] * overall + sum(map(np.multiply, chances[1:], rows[1:])), least
        )
        del rows, clipped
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
    scales = local_scales(innovations, 1.0 * is_known, 0.1)
    bounded = np.clip(innovations / scales, -3, 3)
    bounded -= bounded.mean()
    skewness = np.mean(bounded * bounded**2) / np.mean(bounded**2) ** 1.5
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
    bulk = irfft(rfft(padded(whole)) * causal_whitener(np.exp(own @ shapes), size), size)
    bulk = bulk[: len(whole)] - np.median(bulk)
    bursts = np.log(clustering(bulk + 1e-60))  # Shocks come singly.
    bulk = np.tanh(bulk / (2 * np.median(abs(bulk)) + 1e-60))
    apart, shapes = (whittle(cleaned) - own)[1:], shapes[1:, is_used]
    shapes -= shapes.mean(axis=1, keepdims=True)
    gram, scores = shapes @ shapes.T, shapes @ np.log(periodogram(bulk, size)[is_used] + 1e-60)
    # Each of the four has the variance of a log periodogram, and so shows that much by chance.
    shown = max(scores @ np.linalg.solve(gram, scores) - 4 * np.pi**2 / 6, 0)
    distance = apart @ gram @ apart + 1e-9
    unexplained = np.sqrt(shown / distance) + 4 / distance + bursts / 8
    return float(1 / (1 + min(unexplained / UNEXPLAINED, 10) ** 10))


# An event of size b adds b * rate^t, t steps later. A negative rate stands for t steps earlier.
RATES = (0.0, 1.0, 0.7, 0.92, -0.7, -0.92)
SPIKE, STEP = 0, 1
# In standard errors, for a series of _USUAL values or fewer. They then grow as Bonferroni's do.
PENALTY, STEP_PENALTY, FADE_PENALTY, _USUAL = 4.0, 3.6, 4.4, 4096
OTHER_STEPS = 300.0  # The period from which the first pass expects other steps to rule.
_MOST_ROUNDS, _JOINING, _TOLERANCE = 20, 40, 0.05  # Of the working set; the last is in errors.
_ITERATIONS, _RHO, _RELAXATION = 40, 0.1, 1.5  # Of ADMM.
_BLOCK, _MARGIN = 2**14, 2**10  # A long series is solved in overlapping blocks.
# The frequencies that judge steps; coefficients that keep none of them, and all; its prior error.
_LOWEST, _LASTING, _LASTING_ERROR = 16, (0.35, 0.65), 0.25
_HALVED_AT = 2.0  # The squared size that halves a penalty. At 1, real series are less steady.
_ONE_STEP = 15  # Steps within so many places of each other count as one.


class Events(NamedTuple):
    """Each one's shape, place and size, and that size in standard errors."""

    shapes: Ints = np.empty(0, int)
    places: Ints = np.empty(0, int)
    sizes: Floats = np.empty(0)
    strengths: Floats = np.empty(0)

    def where(self, chosen: np.ndarray) -> "Events":
        return Events(*(column[chosen] for column in self))

    def times(self, shares: Floats) -> "Events":
        scaled = self._replace(sizes=self.sizes * shares, strengths=self.strengths * shares)
        return scaled.where(shares > 0)

    def path(self, count: int) -> Floats:
        """What they add to the series."""
        total = np.zeros(count)
        for shape in np.unique(self.shapes):
            own, rate = self.where(self.shapes == shape), RATES[shape]
            if rate == 1:
                total += np.bincount(own.places, own.sizes, count).cumsum()
                continue
            lags = np.arange(int(30 / (1 - abs(rate))) if rate else 1)
            places = own.places[:, None] + lags * (1 if rate >= 0 else -1)
            sizes = own.sizes[:, None] * abs(rate) ** lags * (places >= 0) * (places < count)
            total += np.bincount(places.ravel() % count, sizes.ravel(), count)
        return total

    def steps_in_effect(self, count: int) -> float:
        """How many steps there are, with a weak one counted in part."""
        own = self.where(self.shapes == STEP)
        signed = np.bincount(own.places, np.sign(own.sizes) * own.strengths, count).astype(float)
        net = uniform_filter1d(signed, _ONE_STEP) * _ONE_STEP
        return float(np.sum(1 - 1 / (1 + (net / 3) ** 4)) / _ONE_STEP)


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


def small_lasso(gram: Floats, scores: Floats, penalties: Floats, start: Floats) -> Floats:
    """Minimise b'G b / 2 - c'b + sum lambda |b| by ADMM (Boyd et al. 2011, section 6.4).

    `scores` are c - G b at the `start`.
    """
    half = np.triu(dpotri(dpotrf(gram + _RHO * np.eye(len(gram)))[0])[0])  # Of the inverse.
    inverse = (half + np.triu(half, 1).T) * _RELAXATION
    pull, limit = inverse @ scores, penalties / _RHO
    change, dual = np.zeros(len(start)), np.clip(scores / _RHO, -limit, limit)
    for _ in range(_ITERATIONS):
        moved = pull + inverse @ (_RHO * (change - dual)) + (1 - _RELAXATION) * change + dual
        dual = np.maximum(np.minimum(moved + start, limit), -limit)
        change = moved - dual
    return np.where(abs(dual) < limit, 0.0, start + change)


def lasso(columns: np.ndarray, scores: Floats, penalties: Floats, start: Floats) -> Floats:
    """The sizes, by shape and place on a circle. `columns` are the transforms of each W z.

    `scores` are z'W'W r at the `start`. Few sizes are not zero. So the problem is solved for a
    working set, which gains the places that most want to join it, until none does (Osborne,
    Presnell and Turlach 2000).
    """
    sizes, size, conjugates = start.copy(), start.shape[1], columns.conj()
    by_lag, is_known = np.empty((len(start), *start.shape)), np.zeros((len(start),) * 2, bool)
    for _ in range(_MOST_ROUNDS):
        excess, active = abs(scores) - penalties, np.flatnonzero(sizes != 0)
        slack = abs(scores.flat[active] - penalties.flat[active] * np.sign(sizes.flat[active]))
        excess.flat[active] = 0.0
        best = excess.max(axis=0)
        if max(best.max(), slack.max(initial=0)) < _TOLERANCE:
            break
        joining = np.flatnonzero((best > 0) & (best == maximum_filter1d(best, 3)))
        joining = joining[np.argsort(-best[joining])[: _JOINING + len(active)]]
        chosen = np.append(active, excess[:, joining].argmax(axis=0) * size + joining)
        shapes, places = np.divmod(chosen, size)
        is_used = np.bincount(shapes, minlength=len(start)) > 0
        first, second = np.nonzero(np.outer(is_used, is_used) & ~is_known)
        by_lag[first, second] = irfft(conjugates[first] * columns[second], size)
        is_known[first, second], change = True, np.zeros(start.shape)
        gram, old = by_lag[shapes[:, None], shapes, places[:, None] - places], sizes.flat[chosen]
        sizes.flat[chosen] = small_lasso(gram, scores.flat[chosen], penalties.flat[chosen], old)
        change.flat[chosen] = sizes.flat[chosen] - old
        scores = scores - irfft(
            conjugates * (columns[is_used] * rfft(change[is_used])).sum(0), size
        )
    return sizes


class _Block:
    """A stretch's working law and local scale. They serve each pass until events move them."""

    def __init__(self, errors: Errors, count: int, rounding: float) -> None:
        self.errors, self.rounding, self.size = errors, rounding, circle_for(count)
        self.frequencies, self.shapes = _shapes(self.size)
        self.spectrum = errors.spectrum if errors.size == self.size else errors.at(self.frequencies)
        self.local: Floats | None = None

    def _whitened(self, residual: Floats, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The transforms of W r and of each W z.

        W allows for the other steps. Under their walk, a step is judged by the values near it.
        That walk is halved in each pass.
        """
        rise, corner = (
            np.diff(np.sort([residual[:9], residual[-9:]])[:, 4]),
            2 * np.pi / OTHER_STEPS,
        )
        transform = rfft(
            padded(residual - rise * np.linspace(0, 1, len(residual)))
        )  # The ends meet.
        walk = np.interp(corner, self.frequencies, self.spectrum) * (corner / self.frequencies) ** 2
        whitener = np.append(0.0, (self.spectrum + walk / 2**number) ** -0.5)
        return transform * whitener, self.shapes * whitener

    def _standard_errors(self, scores: Floats, least: float) -> Floats:
        """Each shape has the local scale of the spikes' scores, times its own robust factor."""
        if self.local is None:
            self.local = local_scales(scores[SPIKE], np.ones(scores.shape[1]), least)
        ratios, factors = abs(scores) / self.local, np.ones((len(scores), 1))
        for _ in range(2):  # For a normal law, the mean of min(|z|, 2.5) is 1 / 1.26.
            factors = 1.26 * np.minimum(ratios, 2.5 * factors).mean(axis=1, keepdims=True)
        return np.maximum(factors, 0.7) * self.local

    def one_pass(self, residual: Floats, old: Events, number: int) -> tuple[Events, float]:
        target, columns = self._whitened(residual, number)
        norms = np.sqrt(np.vecdot(columns, columns).real / columns.shape[1])
        columns *= 1 / norms[:, None]
        scores = irfft(columns.conj() * target, self.size)
        scales = self._standard_errors(scores, self.rounding / 2 * norms[SPIKE])
        bars = np.array([PENALTY, STEP_PENALTY, *[FADE_PENALTY] * (len(RATES) - 2)])[:, None]
        penalties = scales * (bars * max(np.log(self.errors.count) / np.log(_USUAL), 1) ** 0.5)
        start = np.zeros(scores.shape)
        if len(old.sizes):
            start[old.shapes, old.places] = old.sizes * norms[old.shapes]
            found = start / scales
            found[STEP] = 3 * uniform_filter1d(found[STEP], 3)
            penalties /= 1 + found**2 / _HALVED_AT
        sizes = lasso(columns, scores, penalties, start)
        shapes, places = np.divmod(np.flatnonzero(sizes[:, : len(residual)] != 0), len(residual))
        own = sizes[shapes, places]
        events = Events(shapes, places, own / norms[shapes], abs(own) / scales[shapes, places])
        return events, float(np.mean(scales[STEP] ** 2) / norms[STEP] ** 2)


@lru_cache(maxsize=8)
def _shapes(size: int) -> tuple[Floats, np.ndarray]:
    """The frequencies of a circle, and the transform of each shape of event."""
    frequencies = 2 * np.pi * np.arange(1, size // 2 + 1) / size
    back = np.append(0.0, np.exp(-1j * frequencies))
    shapes = [1 / (1 - abs(rate) * (back if rate >= 0 else back.conj())) for rate in RATES]
    return frequencies, np.array(shapes)


class Lasso:
    """The passes over a series of `count` values with this working law, in overlapping blocks.

    No scale is taken to be under half of `rounding`, the series' smallest step.
    """

    def __init__(self, errors: Errors, count: int, rounding: float) -> None:
        self.edges = list(pairwise(np.linspace(0, count, count // _BLOCK + 2).astype(int).tolist()))
        lengths = (
            min(stop + _MARGIN, count) - max(start - _MARGIN, 0) for start, stop in self.edges
        )
        self.blocks = [_Block(errors, length, rounding) for length in lengths]

    def refitted(self, residual: Floats, old: Events, number: int) -> tuple[Events, float]:
        """The events after pass `number` on the series less the `old`, and a step's variance."""
        found, variances = [], []
        for (start, stop), block in zip(self.edges, self.blocks, strict=True):
            first, last = max(start - _MARGIN, 0), stop + _MARGIN
            own = old.where((first <= old.places) & (old.places < last))
            own, variance = block.one_pass(
                residual[first:last], own._replace(places=own.places - first), number
            )
            own = own._replace(places=own.places + first)
            found.append(own.where((start <= own.places) & (own.places < stop)))
            variances.append(variance)
        return Events(*map(np.concatenate, zip(*found, strict=True))), float(np.mean(variances))
