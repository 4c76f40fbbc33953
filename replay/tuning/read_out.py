"""Derives the weights of FAMILIES and SMOOTH_ERRORS, in streamlrd/tracking/tuning.py.

    python -m replay.tuning.read_out

They minimise the error of d(u), above all on random processes with short memory or none, while its
band covers the truth on each kind of process whose spectrum bends as far as the coarse levels.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, softmax

from replay import harness
from replay.families import log_uniform, random_arma, random_innovations
from streamlrd import simulate
from streamlrd.tracking import tuning
from streamlrd.tracking.kalman import MERGED
from streamlrd.tracking.model import VELOCITY, model_in, tuned_model
from streamlrd.tracking.tracker import Tracker

ROUNDS, COUNTS = 120, (1500, 3000, 6000, 12_000, 24_000)
N, SEEN = COUNTS[-1], slice(VELOCITY)
BENDS = "noise", "thin", "hold", "count", "exp", "ar", "steps", "volatility"
LEAST_COVERAGE, THEIR_SHARE = 0.88, 0.5  # On each of those; and the weight of their log error.
PULL = 0.02  # Towards equal weights, so that no family dies out.


def bent(rng, kind):
    """A series whose spectrum bends, and its d."""
    d = rng.uniform(0.1, 0.5)
    if kind == "noise":
        d = d if rng.random() < 0.7 else rng.uniform(0.5, 1)
        return simulate(N, d, seed=rng) + log_uniform(rng, 0.5, 8) * rng.standard_normal(N), d
    if kind == "steps":
        d, is_step = rng.uniform(-0.1, 0.35), rng.random(N) < 1 / log_uniform(rng, 100, 2000)
        steps = log_uniform(rng, 0.5, 2) * rng.standard_normal(N) * is_step
        return simulate(N, d, seed=rng) + steps.cumsum(), d
    if kind == "volatility":
        d = rng.uniform(0.3, 0.55)
        scale = np.exp(rng.uniform(0.1, 0.4) * simulate(N, d, seed=rng))
        return scale * abs(rng.standard_normal(N)), d
    if kind == "thin":
        every = rng.integers(2, 13)
        return simulate(N * every, d, seed=rng)[::every], d
    if kind == "hold":
        return simulate(N, d, seed=rng).repeat(rng.integers(2, 9))[:N], d
    if kind == "ar":
        d, pole = rng.uniform(-0.2, 0.4), 1 - log_uniform(rng, 0.03, 0.3)
        return lfilter([1], [1, -pole], simulate(N + 500, d, seed=rng))[500:], d
    rate = np.exp(rng.uniform(0.3, 1) * simulate(N, d, seed=rng))
    return rate if kind == "exp" else rng.poisson(rate * log_uniform(rng, 0.2, 10)), d


def plain(rng):
    d = rng.uniform(-0.35, 0.48) + (rng.random() < 0.15)
    return simulate(N, d, seed=rng, innovations=random_innovations(rng), **random_arma(rng)), d


def states_of(series):
    """The filters' mean and covariance at each of COUNTS."""
    tracker = Tracker(adjust=False)
    for piece in np.split(np.asarray(series, float), COUNTS[:-1]):
        tracker.push(piece)
        own = tracker.parts["filters"][0]
        yield own["centre"][SEEN, MERGED].copy(), own["covariance"][SEEN, SEEN, MERGED].copy()


def by_family(centres, covariances, model):
    """For each state and family: the log evidence, and the mean and variance of d."""
    means, spreads = model.family_means.T, np.moveaxis(model.family_covariances, -1, 0)
    totals = covariances[:, None] + spreads[:, SEEN, SEEN]
    gaps, with_d = centres[:, None] - means[:, SEEN], spreads[:, SEEN, -1]
    inverses = np.linalg.inv(totals)
    pulls = np.matvec(inverses, gaps)
    return (
        -(np.vecdot(gaps, pulls) + np.linalg.slogdet(totals)[1]) / 2,
        means[:, -1] + np.vecdot(with_d, pulls),
        spreads[:, -1, -1] - np.vecdot(with_d, np.matvec(inverses, with_d)),
    )


def mixture(log_weights, evidence, means, variances):
    weights = softmax(evidence + log_weights, axis=1)
    d = np.vecdot(weights, means)
    variance = np.vecdot(weights, variances + (means - d[:, None]) ** 2)
    return d, np.sqrt(tuning.TUNED["caution"] * variance)


def best_weights(parts, truth, kinds):
    def loss(logs):
        d, stderr = mixture(logs, *parts)
        covers = expit(8 * (1.96 - abs(d - truth) / stderr))  # Smooth, for the search.
        shortfalls = [max(LEAST_COVERAGE - covers[kinds == kind].mean(), 0) for kind in BENDS]
        errors = np.log([harness.rmse((d - truth)[kinds == kind]) for kind in ("plain", *BENDS)])
        error = errors[0] + THEIR_SHARE * errors[1:].mean()
        return error + 100 * np.sum(np.square(shortfalls)) + PULL * logs.var()

    return softmax(minimize(loss, np.zeros(parts[0].shape[1]), method="L-BFGS-B").x)


def main():
    rng = np.random.default_rng(harness.parse_arguments(__doc__, seed=3).seed)
    rows = []
    for kind in [*BENDS, *["plain"] * len(BENDS)] * ROUNDS:
        series, d = plain(rng) if kind == "plain" else bent(rng, kind)
        rows += [(*state, d, kind) for state in states_of(series)]
    centres, covariances, truth, kinds = map(np.array, zip(*rows, strict=True))
    model, names = model_in(tuned_model()), np.array([*tuning.FAMILIES, *tuning.SMOOTH_ERRORS])
    is_used = model.family_weights[0] > 0
    parts = [part[:, is_used] for part in by_family(centres, covariances, model)]
    weights = best_weights(parts, truth, kinds).round(3).tolist()
    print(dict(zip(names[is_used].tolist(), weights, strict=True)))


if __name__ == "__main__":
    main()
