"""Derives the catalogue's weights and LEANING, and the prior on d, in streamlrd/spectral/.

    python -m replay.tune_priors

Every model is fitted to series from the family in `families.py`. The prior on d is the family's
own. The weights and LEANING then minimise the mean log error over kinds and lengths, plus the log
score of the true d, which keeps the intervals honest.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from replay import harness
from replay.families import random_d, random_process
from streamlrd.regression.fitting import Regression
from streamlrd.spectral import catalogue, shapes
from streamlrd.spectral.averaging import weigh

SIZES = 300, 700, 1800, 5000
# The family has no steps and no slow swings, so those models keep the weights that they have.
MODELS = catalogue.MODELS[:-3]
PRESENT = np.log([catalogue.WEIGHTS.get(model.name, 1.0) for model in MODELS])


def trial(rng, n, _part):
    kind, d, series = random_process(rng, n)
    first = Regression(series).accounts[0]
    found = weigh(first.bands, MODELS, first.lowest, np.pi)
    evidence = np.maximum(found.logs - PRESENT - found.logs.max(), -500)
    return kind, n, d, *evidence, *found.fitted.d, *found.fitted.stderr


def prior_on_d(rng):
    """Blurred, since each model's d is itself uncertain, and with a floor."""
    draws = np.array([random_d(rng) for _ in range(20_000)])
    return np.log(norm.pdf(np.array(catalogue.D_KNOTS)[:, None], draws, 0.15).mean(axis=1) + 0.02)


def main(arguments):
    cells = [(n, part) for n in SIZES for part in range(2)]
    rows = harness.pooled(harness.run_cells(trial, cells, arguments, "Fits"))
    (kinds, sizes, truth), (evidence, d, stderr) = rows[:, :3].T, np.split(rows[:, 3:], 3, axis=1)
    stderr = np.fmax(stderr, 1e-3)
    _, groups, counts = np.unique(kinds * 10_000 + sizes, return_inverse=True, return_counts=True)
    densities = norm.logpdf(truth[:, None], d, stderr)

    def loss(numbers):
        logs, leaning = evidence + numbers[:-1], numbers[-1]
        errors = np.vecdot(softmax(logs - leaning * np.log(stderr), axis=1), d) - truth
        log_error = np.average(np.log(np.bincount(groups, errors**2) / counts), weights=counts) / 2
        score = np.mean(np.logaddexp(logsumexp(logs + densities, 1) - logsumexp(logs, 1), -6))
        # The last term holds the weights that the family says little about.
        return log_error - score / 2 + 1e-3 * np.sum((numbers[:-1] + 2) ** 2)

    # The first weight is the unit. A faint path needs long series, which the family lacks.
    # Fractional
    # Brownian motion has a floor, or the few series that follow it would be missed.
    bounds = [
        (w, w) if k == 0 or m.has(shapes.loud_noise) else (-2 if m.core is shapes.fbm else -4, 1)
        for k, (m, w) in enumerate(zip(MODELS, PRESENT, strict=True))
    ]
    found = minimize(loss, [*PRESENT, 1.0], bounds=[*bounds, (0, 3)], options={"maxiter": 30}).x
    print(
        "WEIGHTS", {m.name: float(f"{w:.2g}") for m, w in zip(MODELS, np.exp(found), strict=False)}
    )
    print("D_PRIOR", tuple(prior_on_d(np.random.default_rng(arguments.seed)).round(1).tolist()))
    print("LEANING", found[-1].round(2))


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 400, seed=4))
