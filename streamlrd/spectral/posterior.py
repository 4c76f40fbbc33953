"""The posterior of d, given a periodogram in bands.

    log power = log(f + what other terms left behind) + sampling error.

To first order this is linear in each model's parameters. So a model, with one size for each
leftover, is one generalised least squares fit, and has its evidence in closed form. All the fits
are averaged by their evidence (Hoeting et al. 1999). Nothing is selected or optimised.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg.lapack import dtrtrs
from scipy.special import softmax

from streamlrd.core.arrays import Floats, Ints
from streamlrd.spectral import models
from streamlrd.spectral.bands import Bands, log_errors, slopes, unbiased_logs
from streamlrd.spectral.models import Models

STEPS, CURVE, CYCLES = range(3)  # The kinds of leftover.
LEANING = 1.5  # For the point estimate, vague fits count for less: weight / error ** LEANING.
_APPROXIMATION = 0.004  # The error of taking a band's mean for the spectrum at its centre.
_FEWEST = 0.02  # A band's count.
# This share of the best fit's weight is taken from each, so that a fit fades out before it goes.
_NEGLIGIBLE = 1e-5
_UNLIKELY = 3e-3  # For a spread over draws, fits with a smaller share of that weight are left out.
_WORTH_A_LOOP = 200  # With more matrices than this, NumPy's loops beat a call of LAPACK for each.
_NODES, _NODE_WEIGHTS = hermegauss(21)
# The prior chance of each leftover, and a geometric grid for its size, in the units of `Leftovers`.
# `python -m replay.tuning.regression` shows what they are worth.
STEP_CHANCE, CURVE_CHANCE = 0.2, 0.05
STEP_SIZES = (0.4, 1.6, 6.4, 25)
CYCLE_SIZES = (0.008, 0.06, 0.45, 3.4)  # Above 1, since a faint cycle's changes are understated.


class Leftovers(NamedTuple):
    """What the regression knows of the power that its terms may have left behind."""

    steps: float = 0.0  # How many were removed.
    step_power: float = 0.0  # A step too small to find has this power, times 1 / |1 - z|^2.
    cycles: Floats | float = 0.0  # By band, the power of their changes from turn to turn.
    bias: float = 0.0  # The error in d from fitting the terms, which no more values would lessen.

    def times(self, scale: float) -> "Leftovers":
        return self._replace(step_power=self.step_power * scale, cycles=self.cycles * scale)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A row for each fit that has any weight."""

    bands: Bands
    mixture: Floats  # Its weight, and the mean and the standard deviation of d.
    families: np.ndarray
    roughness: Floats
    spectra: Floats  # log f, by band.
    added: Floats  # The power of steps, of a curved trend and of cycles, by band.

    @property
    def weights(self) -> Floats:
        return self.mixture[:, 0]

    @cached_property
    def powers(self) -> Floats:
        return np.exp(self.spectra)

    @cached_property
    def totals(self) -> Floats:
        return self.powers + self.added[:, STEPS] + self.added[:, CURVE] + self.added[:, CYCLES]

    def shares(self, kind: int) -> Floats:
        """By fit and band, the share of the power that this kind of leftover has."""
        return self.added[:, kind] / self.totals

    def chance_of(self, kind: int) -> float:
        """That this kind of leftover has most of the power in some band."""
        return float(self.weights @ (self.shares(kind) > 0.5).any(axis=1))

    def own_bands(self, with_steps: bool = False, others: Bands | None = None) -> Bands:
        """These bands, or `others` of the same series, without the leftovers.

        A band counts for less where they are strong.
        """
        kept = self.powers + self.added[:, STEPS] if with_steps else self.powers
        own = self.weights @ (kept / (self.totals + self.bands.floor))
        frequencies, power, counts, floor = others or self.bands
        own = np.interp(frequencies, self.bands.frequencies, own)
        return Bands(frequencies, power * own, counts * own**2, 0 * floor)


class _Added(NamedTuple):
    """Alternatives for the leftovers: their prior, and their power by kind and band."""

    log_priors: Floats
    power: Floats


# By kind of leftover, the deviation of its log power: in common, and from band to band.
_COMMON, _SCATTER = np.array([0.6, 0.8, 0.8]), np.array([0.3, 1.2, 0.6])


def _alternatives(bands: Bands, left: Leftovers) -> _Added:
    f, none = bands.frequencies, np.zeros(len(bands.power))
    # Where steps were found, there are likely to be smaller ones, and more of them.
    chance = (1 - (1 - STEP_CHANCE) * np.exp(-left.steps)) * 0.8 * (left.step_power > 0)
    walk = left.step_power * (1 + left.steps) * np.exp(slopes(f))
    slow = [((1 - chance) * (1 - CURVE_CHANCE), none, none)]
    slow += [(chance / len(STEP_SIZES), size * walk, none) for size in STEP_SIZES if chance]
    # A smooth curve has nearly all the power of the lowest band, or of the lowest few.
    for k in range(min(3, len(f) // 4)):
        curve = bands.power[k] * 2 / (1 + (f / f[k]) ** (4 + k))
        slow.append((CURVE_CHANCE / 3, walk * (1 - np.exp(-left.steps)), 0.8 * curve))
    sizes = (0.0, *CYCLE_SIZES) if np.any(left.cycles) else (0.0,)
    rows = [
        (np.log(prior / len(sizes)), (steps, curve, none + size * left.cycles))
        for (prior, steps, curve), size in product(slow, sizes)
    ]
    return _Added(*map(np.array, zip(*rows, strict=True)))


class _Linear(NamedTuple):
    """By alternative and band, over the error: target = gain * log f + sum of nuisances."""

    target: Floats
    gain: Floats
    nuisances: Floats
    error: Floats
    log_total: Floats  # Of f0 and the leftovers.


def _linearised(bands: Bands, added: Floats, about: Floats) -> _Linear:
    """log(f + a) is near log(f0 + a) + (log f - log f0) f0 / (f0 + a), with log f0 = `about`."""
    total = np.exp(about) + added.sum(axis=1) + bands.floor
    shares, own = added / total[:, None], np.exp(about) / total
    sampling = log_errors(bands) ** 2 + _APPROXIMATION**2
    error = np.sqrt(sampling + _SCATTER**2 @ shares**2)
    target = unbiased_logs(bands) - np.log(total) + own * about
    nuisances = _COMMON[:, None] * shares / error[:, None]
    return _Linear(target / error, own / error, nuisances, error, np.log(total))


def _cholesky(grams: Floats) -> Floats:
    """Of matrices whose lower triangles lie along the first two axes."""
    stack = grams.reshape(len(grams), len(grams), -1)
    if stack.shape[2] < _WORTH_A_LOOP:
        roots = np.linalg.cholesky(grams.transpose(2, 3, 0, 1))
        return np.asarray(roots.transpose(2, 3, 0, 1), float)
    for j in range(len(stack)):
        column = stack[j:, j]
        column -= np.einsum("ikm,km->im", stack[j:, :j], stack[j, :j])
        column *= 1 / np.sqrt(column[0])
    return grams


def _roots(data: _Linear, own: Models) -> Floats:
    """L, by model and alternative, with L L' = [X y]'[X y] plus the parameters' prior precision.

    The columns are the nuisances, the gain times each loading, and y = target - gain * mean.
    """
    kinds, (size, count, bands), squares = len(_COMMON), own.rows.shape, (data.gain**2).T.copy()
    free = np.concatenate([data.nuisances, data.target[:, None]], axis=1)
    grams, of_free = np.empty((kinds + size, kinds + size, count, len(free))), (free @ free.mT).T
    for k, products in enumerate(own.products, kinds):
        np.matmul(products, squares, out=grams[k, kinds : k + 1].reshape(-1, len(free)))
    across = own.rows.reshape(-1, bands) @ (free * data.gain[:, None]).transpose(1, 2, 0)
    across = across.reshape(kinds + 1, size, count, -1)
    grams[:kinds, :kinds] = of_free[:-1, :-1, None]
    grams[kinds:, :kinds] = across[:-1].swapaxes(0, 1)
    grams[-1, :kinds] += of_free[-1, :-1, None]
    grams[-1, kinds:] += across[-1]
    grams[-1, -1] += across[-1, -1] + of_free[-1, -1]
    np.einsum("ii...->i...", grams)[:] += 1.0
    return _cholesky(grams)


def _spectra(roots: Floats, own: Models, k: Ints, alternative: Ints) -> Floats:
    """The fitted log f of these fits. Their parameters come from L by back substitution."""
    roots = roots[len(_COMMON) :, len(_COMMON) : -1, k, alternative]
    theta = np.full((len(roots), len(k)), -1.0)
    for j in reversed(range(len(roots) - 1)):
        theta[j] = np.vecdot(roots[j + 1 :, j].T, theta[j + 1 :].T) / -roots[j, j]
    logs = np.empty((len(k), own.means.shape[1]))
    for start, stop in pairwise([*np.flatnonzero(np.diff(k, prepend=-1)), len(k)]):  # By model.
        logs[start:stop] = theta[:, start:stop].T @ own.rows[:, k[start]]
    return logs


def _overshoot(data: _Linear, alternative: Ints, logs: Floats) -> Floats:
    """For each fit, the deviance of its log f where that lies above all the power there is.

    The linear form cannot see it: where a leftover has the power, f seems not to matter.
    """
    unseen = (1 / data.error - data.gain)[alternative]
    excess = np.maximum(logs - data.log_total[alternative], 0) * unseen
    return np.vecdot(excess, excess)


def _fits(data: _Linear, roots: Floats, own: Models) -> Floats:
    """The log evidence, and the mean and the deviation of d, each by model and alternative.

    The last row of L holds the estimate and the residual.
    """
    diagonal = np.einsum("ii...->i...", roots)
    evidence = -np.log(diagonal[:-1].prod(axis=0)) - diagonal[-1] ** 2 / 2
    priors = own.log_priors + np.log([models.WEIGHTS[name] for name in own.families])
    evidence += priors[:, None] - np.log(data.error).sum(axis=1)
    deviation = own.d[:, 1:] / diagonal[-2]
    return np.array([evidence, own.d[:, :1] + deviation * roots[-1, -2], deviation])


def _under_prior_of_d(evidence: Floats, mean: Floats, deviation: Floats) -> Floats:
    """The same three, with the prior of d in place of a flat one, by Gauss-Hermite quadrature."""
    d = mean[:, None] + deviation[:, None] * _NODES
    weights = _NODE_WEIGHTS * np.exp(models.log_prior_of_d(d))
    total = weights.sum(axis=1)
    mean = np.vecdot(weights, d) / total
    variance = np.vecdot(weights, (d - mean[:, None]) ** 2) / total
    return np.column_stack([evidence + np.log(total), mean, np.sqrt(variance)])


def _posed(
    bands: Bands, left: Leftovers, is_a_range: bool, odds: float
) -> tuple[tuple[Models, ...], _Added, _Linear, float]:
    """The models, the likely leftovers, the linear form about a flexible fit, and its unit."""
    if is_a_range:
        groups: tuple[Models, ...] = (models.power_laws(bands.frequencies, odds),)
        flexible = groups[0].only(0)
    else:
        groups, flexible = models.models_at(tuple(bands.frequencies.tolist()))
    unit = np.exp(np.median(np.log(bands.power)))
    counts = np.maximum(bands.counts, _FEWEST)
    bands = Bands(bands.frequencies, bands.power / unit, counts, bands.floor / unit)
    added = _alternatives(bands, left.times(1 / unit))
    if is_a_range:
        added = _Added(added.log_priors[:1], added.power[:1])
    others = added.power.sum(axis=1) + bands.floor
    about = np.log(np.maximum(bands.power - others, bands.power / 4))
    for step in range(3):
        roots = _roots(data := _linearised(bands, added.power, about), flexible)
        lower = roots[len(_COMMON) :, len(_COMMON) : -1, 0].transpose(2, 0, 1)
        theta = [dtrtrs(own[:-1], own[-1], lower=True, trans=1)[0] for own in lower]
        about = flexible.means + np.array(theta) @ flexible.loadings[0]
        if step == 1:  # Leftovers that not even the flexible model can live with are dropped.
            evidence = _fits(data, roots, flexible)[0, 0] + added.log_priors
            kept = evidence > evidence.max() + np.log(_NEGLIGIBLE)
            added, about = _Added(added.log_priors[kept], added.power[kept]), about[kept]
    return groups, added, _linearised(bands, added.power, about), unit


def posterior_of(
    bands: Bands, left: Leftovers, is_a_range: bool = False, odds: float = 1.0
) -> Posterior:
    """If the bands are a range of scales that the user chose, d is the slope over them.

    `odds` are then those of ARFIMA against a plain power of the frequency.
    """
    (groups, added, data, unit), rows = _posed(bands, left, is_a_range, odds), []
    all_roots = [_roots(data, own) for own in groups]
    fits = [_fits(data, *pair) for pair in zip(all_roots, groups, strict=True)]
    best = max((own[0] + added.log_priors).max() for own in fits)
    for own, roots, found in zip(groups, all_roots, fits, strict=True):
        found[0] += added.log_priors - best
        k, alternative = np.nonzero(found[0] > np.log(_NEGLIGIBLE))
        found, logs = found[:, k, alternative], _spectra(roots, own, k, alternative)
        found[0] += np.log1p(-_NEGLIGIBLE / np.exp(found[0]))
        found[0] -= _overshoot(data, alternative, logs) / 2
        law, power = _under_prior_of_d(*found), (added.power * unit)[alternative]
        rows.append((law, np.array(own.families)[k], own.roughness[k], logs + np.log(unit), power))
    mixture, *columns = map(np.concatenate, zip(*rows, strict=True))
    mixture[:, 0], mixture[:, 2] = softmax(mixture[:, 0]), np.hypot(mixture[:, 2], left.bias)
    return Posterior(bands, mixture, *columns)


def point_estimate(mixture: Floats) -> float:
    weights = mixture[:, 0] / mixture[:, 2] ** LEANING
    return float(weights @ mixture[:, 1] / weights.sum())


def redrawn_estimates(bands: Bands, left: Leftovers, is_a_range: bool, noise: Floats) -> Floats:
    """The point estimate when each column of `noise` is added to the log power.

    The linear form is kept, so each fit keeps its L, and only y changes. With z = L^-1 X'y, the
    residual is y'y - z'z, and the last of z is d over its deviation.
    """
    groups, added, data, _ = _posed(bands, left, is_a_range, 1.0)
    all_roots = [_roots(data, own) for own in groups]
    fits = [_fits(data, *pair) for pair in zip(all_roots, groups, strict=True)]
    best, rows = max((own[0] + added.log_priors).max() for own in fits), []
    for own, roots, found in zip(groups, all_roots, fits, strict=True):
        k, alternative = np.nonzero(found[0] + added.log_priors - best > np.log(_NEGLIGIBLE))
        evidence, mean, deviation = found[:, k, alternative, None]
        evidence -= _overshoot(data, alternative, _spectra(roots, own, k, alternative))[:, None] / 2
        lower, errors = roots[:, :, k, alternative].transpose(2, 0, 1), data.error[alternative]
        loaded = own.rows[:, k].swapaxes(0, 1) * data.gain[alternative, None]
        design = np.concatenate([data.nuisances[alternative], loaded[:, :-1]], axis=1)
        y = data.target[alternative] + loaded[:, -1]
        white = design / errors[:, None]
        for j in range(white.shape[1]):  # Forward substitution, for every fit at once.
            white[:, j] -= (lower[:, j, None, :j] @ white[:, :j])[:, 0]
            white[:, j] /= lower[:, j, j, None]
        moved = white @ noise  # The change in z.
        squares = 2 * (y / errors) @ noise + errors**-2 @ noise**2
        squares -= ((2 * lower[:, -1, :-1, None] + moved) * moved).sum(axis=1)
        evidence = evidence + added.log_priors[alternative, None] - squares / 2
        mean = mean + deviation * moved[:, -1]
        rows.append((evidence, mean, deviation + 0 * mean))
    laws = np.concatenate(rows, axis=1)
    is_likely = laws[0] > laws[0].max(axis=0) + np.log(_UNLIKELY)
    laws[:, is_likely] = _under_prior_of_d(*laws[:, is_likely]).T
    weights = softmax(np.where(is_likely, laws[0], -np.inf), axis=0)
    weights /= np.hypot(laws[2], left.bias) ** LEANING
    return np.average(laws[1], axis=0, weights=weights)
