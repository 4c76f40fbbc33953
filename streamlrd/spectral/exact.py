"""The exact Gaussian likelihood, for records too short for a periodogram.

It is that of the first differences, which are stationary for every d served and free of the mean.
Each record has its own variance, which is integrated out.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import gamma

from streamlrd.core.arrays import Floats
from streamlrd.spectral.models import log_prior_of_d

D_STEP = 0.025
GRID = np.arange(-0.4875, 1.49, D_STEP)
# Grids for an AR root and for added noise, over the same spans as the cells of `models.py`.
_ROOTS, _NOISES = np.tanh(np.arange(-1.05, 1.7, 0.15)), np.exp(np.arange(-2.0, 3.0, 0.5))
# Prior weights over ARFIMA's. So few values cannot tell the families apart, so the plain ones lead.
_FGN, _AR, _NOISY = 1.0, 1 / 3, 1 / 12
_LAGS = 400  # By here a root's own correlation is below rounding.
_AT_ONCE = 128  # Records.
_HOPELESS = 40.0  # Log odds. A model this far behind on some of the records is not tried on more.


def arfima_differences(d: Floats, count: int) -> Floats:
    """For each d, the autocovariances of the differences of ARFIMA(0,d,0) (Hosking 1981)."""
    lags, d = np.arange(1, count), d[:, None]
    variances = gamma(3 - 2 * d) / gamma(2 - d) ** 2
    return np.cumprod(np.hstack([variances, (lags - 2 + d) / (lags + 1 - d)]), axis=1, dtype=float)


def fgn_differences(d: Floats, count: int) -> Floats:
    """The same for fractional Gaussian noise; from d = 1/2, for fractional Brownian motion."""
    is_path = d[:, None] >= 0.5
    powers = abs(np.arange(-2, count + 2)) ** (2 * (d[:, None] - is_path) + 1)
    noise = np.diff(powers, 2) / 2
    return np.where(is_path, noise[:, 1:-1], -np.diff(noise, 2))


def log_likelihoods(autocovariances: Floats, records: Sequence[Floats]) -> Floats:
    """By model and record of differences, by the recursion of Durbin (1960) and Levinson.

    With prediction errors e of variances v, it is -(sum log v + m log sum e^2 / v) / 2.
    """
    lengths = np.array([len(record) for record in records])
    data = np.zeros((lengths.max(), len(records)))
    for column, record in enumerate(records):
        data[: len(record), column] = record / abs(record).max()
    by_lag, backwards = autocovariances.T.copy(), data[::-1].copy()
    weights, variances = np.zeros((2, len(data), len(autocovariances)))  # By lag and model.
    variances[0], squares = by_lag[0], np.outer(data[0] ** 2, 1 / by_lag[0])
    goes_on = lengths > np.arange(len(data))[:, None]
    weights[0] = -1.0
    for t in range(1, len(data)):
        partial = -np.einsum("km,km->m", weights[:t], by_lag[t:0:-1]) / variances[t - 1]
        weights[1 : t + 1] -= partial * weights[t - 1 :: -1]
        variances[t] = variances[t - 1] * (1 - partial * partial)
        errors = (backwards[-t - 1 :] * goes_on[t]).T @ weights[: t + 1]
        errors *= errors
        errors /= variances[t]
        squares += errors
    logs = np.log(variances).cumsum(axis=0)[lengths - 1]
    return -(logs + lengths[:, None] * np.log(squares)).T / 2


@lru_cache(maxsize=8)
def _models(count: int) -> tuple[Floats, Floats]:
    """The simpler families of spectra, on a grid: autocovariances and log priors, by d."""
    plain, similar = arfima_differences(GRID, count + _LAGS), fgn_differences(GRID, count)
    shifts = np.arange(-_LAGS, _LAGS + 1)
    with_roots = plain[:, abs(np.arange(count)[:, None] + shifts)] @ _ROOTS ** abs(shifts)[:, None]
    white, plain = np.append([2.0, -1.0], np.zeros(count - 2)), plain[:, :count]
    noisy = [own + noise * white for own in (plain, similar) for noise in _NOISES]
    of_roots = np.exp(-(((np.arctanh(_ROOTS) - 0.2) / 0.7) ** 2) / 2)
    priors = [1.0, _FGN, *(_AR * of_roots / of_roots.sum())]
    logs = np.log([*priors, *[_NOISY / len(noisy)] * len(noisy)])[:, None] + log_prior_of_d(GRID)
    logs[len(priors) :, GRID < 0.1] = -np.inf
    return np.vstack([plain, similar, *with_roots.transpose(2, 0, 1), *noisy]), logs.ravel()


def _in_batches(autocovariances: Floats, records: Sequence[Floats]) -> Iterator[Floats]:
    for k in range(0, len(records), _AT_ONCE):
        yield log_likelihoods(autocovariances, records[k : k + _AT_ONCE])


def posteriors(records: Sequence[Floats]) -> tuple[Floats, Floats]:
    """A grid of d, and a column of its probabilities for each record."""
    autocovariances, priors = _models(max(map(len, records)))
    logs = np.hstack(list(_in_batches(autocovariances, records))) + priors[:, None]
    weights = np.exp(logs - logs.max(axis=0)).reshape(-1, len(GRID), logs.shape[1]).sum(axis=0)
    return GRID, weights / weights.sum(axis=0)


def pooled(records: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Over the grid: the law of a shared d, and each record's log likelihood in the best family."""
    autocovariances, priors = _models(max(map(len, records)))
    # In the caller's order, the first records might all be of one kind.
    logs, order = priors.copy(), np.random.default_rng(0).permutation(len(records))
    for first in range(0, len(records), _AT_ONCE):
        some = [records[k] for k in order[first : first + _AT_ONCE]]
        is_left = logs > logs.max() - _HOPELESS
        logs[~is_left] = -np.inf
        logs[is_left] += log_likelihoods(autocovariances[is_left], some).sum(axis=1)
    weights = np.exp(logs - logs.max()).reshape(-1, len(GRID))
    best = autocovariances.reshape(*weights.shape, -1)[weights.sum(axis=1).argmax()]
    return weights.sum(axis=0) / weights.sum(), np.hstack(list(_in_batches(best, records)))
