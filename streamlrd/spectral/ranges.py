"""The slope of a spectrum at each scale, and the ranges over which a power law holds.

With u the log of the period, the model for the log power of a band is

    c + 2 d u + sum over bends of 2 b_k hinge(u - u_k) + sampling shape + g(u) + sampling error.

A hinge is sharp or soft. The sampling shape is the curve that every sampled power law has near the
period 2: none, ARFIMA's or fGn's. g is a small Matern error. Given the bends' places, all is linear
and Gaussian, so each model's evidence has a closed form, and they are averaged by it.
"""

from itertools import pairwise, product
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.mixtures import quantiles
from streamlrd.spectral.bands import Bands, log_errors, slopes, unbiased_logs
from streamlrd.spectral.models import fgn

# `python -m replay.accuracy.scaling` measures what these give.
_WIDTHS = (0.1, 0.5, 1.0)  # Of a hinge, in u: as at a filter's edge, an AR root, and added noise.
_ERRORS, _ERROR_PRIORS = (0.015, 0.06, 0.15), (0.7, 0.2, 0.1)  # The deviation of g.
_BEND_ODDS, _BEND_SIZE = 0.25, 1.2  # Of one more bend; and the deviation of its change in d.
_SHAPE_ERROR = 0.05  # Of the d at which the sampling shape is taken.
_ANY_LEVEL, _ANY_D = 30.0, 2.0  # Priors so broad that they are flat.
_CORRELATION = 1.0  # Of g, in u.
_GRID, _NEAREST, _FINEST = 0.17, 0.7, 0.5  # In u: between places, between bends, and from the end.
_FEWEST = 5.0  # Frequencies in a range.
_MOST_BENDS, _BEAM, _KEPT = 4, 12, 120  # They bound the work.
_LEAST_BEND, _CLEAR = 0.1, 2.5  # A range ends at such a change of d, of so many standard errors.
# A range ends where a hinge has moved the log power this far from its line; or this near, in u.
_STRAIGHT, _FARTHEST = 0.1, 1.0


class Range(NamedTuple):
    """Periods in steps; the law of d, as rows of weight, mean and deviation; the fitted logs."""

    low: float
    high: float
    mixture: Floats
    inside: np.ndarray
    fitted: Floats


class _Setting(NamedTuple):
    """One sampling shape and size of g. H holds the hinges, and C is the covariance of the rest."""

    shape: int
    error: float
    inverse: Floats  # Of C.
    gram: Floats  # H'C^-1 H, plus the bends' prior precision.
    scores: Floats  # H'C^-1 y
    evidence: float  # With no bend.


def _matern(apart: Floats) -> Floats:
    return (1 + abs(apart) / _CORRELATION) * np.exp(-abs(apart) / _CORRELATION)


def _sampling_shape(kind: int, d: float, f: Floats) -> tuple[Floats, Floats]:
    """What a log spectrum has beyond -2 d log f, and the derivative of that with respect to d."""

    def shape(d: float) -> Floats:
        return (d * slopes(f) if kind == 1 else fgn(np.array([d]), f)) + 2 * d * np.log(f)

    if not kind:
        return 0 * f, 0 * f
    own = float(np.clip(d, *((0.55, 1.45) if d > 0.5 else (-0.45, 0.48)))) if kind == 2 else d
    return shape(own), (shape(own + 0.01) - shape(own)) / 0.01 * (own == d)


def _power_law(kind: int, f: Floats, logs: Floats, weights: Floats) -> tuple[float, float, Floats]:
    """d by Gauss-Newton steps, its standard error under any excess scatter, and the fit."""
    d = 0.0
    for step in range(4 if kind else 1):
        shape, derivative = _sampling_shape(kind if step else min(kind, 1), d, f)
        x, left = derivative - 2 * np.log(f), logs - shape + 2 * d * np.log(f)
        x, left = (own - weights @ own / weights.sum() for own in (x, left))
        change = (weights * x) @ left / (precision := weights @ x**2)
        d, left = d + change, left - change * x
    dispersion = weights @ left**2 / max(len(f) - 2, 1)
    return float(d), float(np.sqrt(max(dispersion, 1) / precision)), logs - left


class BrokenLine:
    """The posterior of the model above. `logs` and `errors` are by band, the slowest first."""

    def __init__(self, bands: Bands) -> None:
        self.bands = bands = bands.where(bands.counts > min(0.05, np.median(bands.counts) / 2))
        f = bands.frequencies
        self.u = u = np.log(2 * np.pi / f)
        self.logs = unbiased_logs(bands)
        self.errors = log_errors(bands)
        is_fine = u <= max(u.min() + 2.5, np.sort(u)[2])
        finest = f[is_fine], self.logs[is_fine], self.errors[is_fine] ** -2
        self.shapes = np.array([_sampling_shape(k, _power_law(k, *finest)[0], f) for k in range(3)])
        coarsest = u[min(int(np.searchsorted(bands.counts.cumsum(), _FEWEST)) + 1, len(u) - 1)]
        grid = np.arange(u.min() + _FINEST, coarsest, _GRID)
        self.places, self.widths = np.reshape(list(product(grid, _WIDTHS)), (-1, 2)).T
        self.hinges = 2 * self.widths * np.logaddexp(0, (u[:, None] - self.places) / self.widths)
        self.settings = [self._setting(*pair) for pair in product(range(3), range(len(_ERRORS)))]
        self.models = self._search()

    def _targets(self, shape: int) -> Floats:
        return self.logs - self.logs.mean() - self.shapes[shape, 0]

    def _setting(self, shape: int, size: int) -> _Setting:
        u, error, y = self.u - self.u.mean(), _ERRORS[size], self._targets(shape)
        covariance = np.diag(self.errors**2) + error**2 * _matern(u[:, None] - u) + _ANY_LEVEL**2
        of_shape = _SHAPE_ERROR * self.shapes[shape, 1]
        covariance += (2 * _ANY_D) ** 2 * np.outer(u, u) + np.outer(of_shape, of_shape)
        inverse = np.asarray(np.linalg.inv(covariance), float)
        gram = self.hinges.T @ inverse @ self.hinges + np.eye(len(self.places)) / _BEND_SIZE**2
        evidence = (
            np.log(_ERROR_PRIORS[size]) - (y @ inverse @ y + np.linalg.slogdet(covariance)[1]) / 2
        )
        return _Setting(shape, error, inverse, gram, self.hinges.T @ inverse @ y, evidence)

    def _evidence(self, sets: Ints) -> Floats:
        """By setting and set of bends, with its prior."""
        count, rows = sets.shape[1], []
        prior = count * np.log(_BEND_ODDS / len(self.places) / _BEND_SIZE) + lgamma(count + 1)
        for own in self.settings:
            gram, scores = own.gram[sets[:, :, None], sets[:, None]], own.scores[sets]
            gain = np.full(len(sets), own.evidence + prior)
            for k in range(count):  # Gaussian elimination, for all the sets at once.
                pivot, ratios = np.maximum(gram[:, k, k], 1e-9), gram[:, k] / gram[:, k, k, None]
                gain += (scores[:, k] ** 2 / pivot - np.log(pivot)) / 2
                scores = scores - ratios * scores[:, k, None]
                gram = gram - ratios[:, :, None] * gram[:, None, k]
            rows.append(gain)
        return np.array(rows)

    def _one_more(self, sets: Ints) -> Ints:
        apart = abs(self.places[sets][:, :, None] - self.places).min(axis=1, initial=np.inf)
        old, new = np.nonzero(apart > _NEAREST)
        grown = np.sort(np.column_stack([sets[old], new]))
        codes = grown @ len(self.places) ** np.arange(grown.shape[1])
        return grown[np.unique(codes, return_index=True)[1]]

    def _search(self) -> list[tuple[float, _Setting, Ints]]:
        """The likeliest models and their weights, by a beam search that also moves each bend."""
        found = [(np.array([[own.evidence] for own in self.settings]), np.empty((1, 0), int))]
        while len(found) <= _MOST_BENDS:
            evidence, sets = found[-1]
            if not len(sets := self._one_more(sets[np.argsort(-evidence.max(axis=0))[:_BEAM]])):
                break
            evidence = self._evidence(sets)
            if sets.shape[1] > 1:
                best = sets[evidence.max(axis=0).argmax()]
                fewer = np.array([np.delete(best, k) for k in range(len(best))])
                top = sets[np.argsort(-evidence.max(axis=0))[:_KEPT]]
                sets = np.unique(np.vstack([top, self._one_more(fewer)]), axis=0)
                evidence = self._evidence(sets)
            found.append((evidence, sets))
            if logsumexp(evidence) < max(logsumexp(own) for own, _ in found) - 1:
                break
        models: list[tuple[float, _Setting, Ints]] = []
        for weight, (evidence, sets) in zip(
            softmax([logsumexp(e) for e, _ in found]), found, strict=True
        ):
            top = np.argsort(-evidence, axis=None)[: int(weight * _KEPT) + 1]
            shares, (rows, columns) = softmax(evidence.flat[top]), np.divmod(top, len(sets))
            models += zip(
                weight * shares, [self.settings[k] for k in rows], sets[columns], strict=True
            )
        return models

    @staticmethod
    def _bends(own: _Setting, chosen: Ints) -> tuple[Floats, Floats]:
        """The changes in d, and their covariance."""
        covariance = np.asarray(np.linalg.inv(own.gram[np.ix_(chosen, chosen)]), float)
        return covariance @ own.scores[chosen], covariance

    def local_slopes(self, periods: Floats) -> Floats:
        """Rows of d at these periods, and of the two ends of its 95% band, by kriging."""
        at, laws = np.log(periods), []
        apart = (at[:, None] - self.u) / _CORRELATION
        for weight, own, chosen in self.models:
            sizes, covariance = self._bends(own, chosen)
            shared = 2 * _ANY_D**2 * (self.u - self.u.mean())
            shared = shared - own.error**2 * apart * np.exp(-abs(apart)) / _CORRELATION / 2
            gains = shared @ own.inverse
            of_bends = expit((at[:, None] - self.places[chosen]) / self.widths[chosen])
            of_bends -= gains @ self.hinges[:, chosen]
            variance = _ANY_D**2 + (own.error / _CORRELATION / 2) ** 2 - np.vecdot(gains, shared)
            variance += np.vecdot(of_bends @ covariance, of_bends)
            mean = gains @ self._targets(own.shape) + of_bends @ sizes
            laws.append([weight + 0 * at, mean, np.sqrt(np.maximum(variance, 1e-8))])
        mixtures, ends = np.transpose(laws, (2, 0, 1)), np.array([0.5, 0.025, 0.975])
        return quantiles(mixtures, ends).T

    def _likeliest_count(self) -> list[tuple[float, _Setting, Ints, Floats]]:
        """The models with the likeliest number of bends that matter, best first, with sizes."""
        models = []
        for weight, own, chosen in sorted(self.models, key=lambda model: -model[0]):
            sizes = self._bends(own, chosen)[0]
            matters = abs(sizes) > _LEAST_BEND
            models.append((weight, own, chosen[matters], sizes[matters]))
        count = np.bincount([len(m[2]) for m in models], [m[0] for m in models]).argmax()
        return [model for model in models if len(model[2]) == count]

    def ranges(self) -> tuple[list[Range], Floats]:
        """From the finest; and a row for each crossover, with its period and its 95% interval."""
        models = self._likeliest_count()
        weights, (*_, best, sizes) = np.array([model[0] for model in models]), models[0]
        laws = [
            np.column_stack([weights, places, np.full(len(weights), _GRID / 2)])
            for places in np.transpose([self.places[model[2]] for model in models])
        ]
        crossovers = np.reshape(
            [quantiles(law, np.array([0.5, 0.025, 0.975])) for law in laws], (-1, 3)
        )
        of_shapes = np.bincount([model[1].shape for model in models], weights, 3) / weights.sum()
        widths, shortest = self.widths[best], np.log(2) if self.u[-1] < np.log(2.2) else self.u[-1]
        reaches = widths * np.log(np.maximum(2 * abs(sizes) * widths / _STRAIGHT, 1))
        ends = [*zip([shortest, *crossovers[:, 0], self.u[0]], [0, *reaches, 0], strict=True)]
        found: list[Range] = []
        while not found:
            found = [self._range(*pair, of_shapes) for pair in pairwise(ends)]
            d, errors = np.array([own.mixture[:, 0] @ own.mixture[:, 1:] for own in found]).T
            needed = np.maximum(_CLEAR * np.hypot(errors[1:], errors[:-1]), _LEAST_BEND)
            clarity = abs(np.diff(d)) / needed
            if clarity.min(initial=1) < 1:  # That hinge only helped to shape a neighbouring one.
                del ends[1 + clarity.argmin()]
                found, crossovers = [], np.delete(crossovers, clarity.argmin(), axis=0)
        return found, np.exp(crossovers)

    def _range(
        self, start: tuple[float, float], end: tuple[float, float], of_shapes: Floats
    ) -> Range:
        """Each end is a place, and how far its hinge reaches."""
        most = min((end[0] - start[0]) / 4, _FARTHEST)
        low, high = start[0] + min(start[1], most), end[0] - min(end[1], most)
        outside = np.maximum(np.maximum(low - self.u, self.u - high), 0)
        inside = outside <= np.sort(outside)[2]  # At least three bands.
        f = self.bands.frequencies[inside]
        weights = 1 / (self.errors[inside] ** 2 + _ERRORS[0] ** 2)
        # The sampling shape goes with the finest range's d, and hardly reaches the others.
        taken = self.shapes[:, 0, inside] * (not inside[-1])
        lines = [
            _power_law(k * int(inside[-1]), f, self.logs[inside] - taken[k], weights)
            for k in range(3)
        ]
        mixture = np.column_stack([of_shapes, [own[:2] for own in lines]])
        fitted = of_shapes @ (taken + [own[2] for own in lines])
        return Range(
            float(np.exp(low)), float(np.exp(high)), mixture[of_shapes > 0], inside, fitted
        )
