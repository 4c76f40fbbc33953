"""Derives the weights of the families of spectra, the prior on d, and LEANING.

    python -m replay.tuning.priors

The series are of the processes in `families.py`, and of the mixtures in `mixtures.py`. The prior on
d is that of the processes. The weights and LEANING then minimise the mean log error over kinds and
lengths, plus the log score of the true d, which keeps the intervals honest.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

from replay import harness
from replay.accuracy import mixtures
from replay.families import random_d, random_process
from streamlrd.analysis.whole import posed
from streamlrd.spectral import models

SIZES = 300, 700, 1800, 5000
LEANINGS = 0.5, 1.0, 1.5, 2.0


def trial(rng, n, _part):
    """By family, under equal priors: its weight, the density of the true d, and for each leaning
    the two sums that give the estimate.
    """
    kind, d, series = random_process(rng, n)
    if rng.random() < 0.15 and n > 1000:
        drawn = mixtures.draw(rng, n)
        kind, d, series = -1, drawn.d, drawn.values
    found = posed(series).fit.posterior
    weight, mean, deviation = found.mixture.T
    leant = [weight / deviation**leaning for leaning in LEANINGS]
    rows = np.array([weight, weight * norm.pdf(d, mean, deviation), *leant, *leant * (mean - d)])
    sums = [rows @ (found.families == name) / prior for name, prior in models.WEIGHTS.items()]
    return kind, n, *np.transpose(sums).ravel()


def prior_on_d(rng):
    """Blurred, since each model's d is itself uncertain, and with a floor."""
    draws = np.array([random_d(rng) for _ in range(20_000)])
    return np.log(norm.pdf(np.array(models.D_KNOTS)[:, None], draws, 0.15).mean(axis=1) + 0.02)


def tuned(rows):
    """For each leaning: the least loss, and the weights that give it."""
    sums = rows[:, 2:].reshape(len(rows), -1, len(models.WEIGHTS))
    _, groups, counts = np.unique(rows[:, :2], axis=0, return_inverse=True, return_counts=True)

    def loss(logs, k):
        own = sums @ np.exp(logs)
        errors = own[:, 2 + len(LEANINGS) + k] / own[:, 2 + k]
        log_error = np.average(np.log(np.bincount(groups, errors**2) / counts), weights=counts) / 2
        score = np.mean(np.log(own[:, 1] / own[:, 0] + 0.0025))
        # The last term holds the weights that these series say little about.
        return log_error - score / 2 + 1e-3 * np.sum((logs + 1.5) ** 2)

    bounds = [(0, 0)] + [(-5, 1)] * (len(models.WEIGHTS) - 1)  # The first weight is the unit.
    for k, leaning in enumerate(LEANINGS):
        found = minimize(loss, np.log([*models.WEIGHTS.values()]), (k,), bounds=bounds)
        weights = zip(models.WEIGHTS, np.exp(found.x), strict=True)
        yield found.fun, leaning, {name: float(f"{weight:.2g}") for name, weight in weights}


def main(arguments):
    cells = [(n, part) for n in SIZES for part in range(2)]
    for found in tuned(harness.pooled(harness.run_cells(trial, cells, arguments, "Fits"))):
        print("loss {:.4f} with LEANING {} and WEIGHTS {}".format(*found))
    print("D_PRIOR", tuple(prior_on_d(np.random.default_rng(arguments.seed)).round(1).tolist()))


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 400, seed=4))
