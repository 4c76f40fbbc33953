"""Derives the default method's priors, in streamlrd/inference/spectral/tuning.py.

    python -m replay.tune_priors

Every model is fitted to series from the family in `families.py`. The prior on d is the family's
own. The models' weights, FLATTER and LEANING then minimise the mean log error over kinds and
lengths, plus the log score of the true d, which keeps the intervals honest.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from streamlrd.inference.spectral import tuning
from streamlrd.inference.spectral.model_set import model_table
from streamlrd.inference.spectral.spectra import MEMORY
from streamlrd.inference.spectral.workings import Workings

from replay import harness
from replay.families import random_d, random_process
from streamlrd.regression.diagnosis import Diagnosis
from streamlrd.regression.whole import prepare

SIZES = 300, 700, 1800, 5000
KNOTS = np.linspace(-1, 2, len(tuning.D_PRIOR))
STARTS = model_table(tuning.MODELS)[0]
MODEL_OF = np.cumsum(STARTS["again"] == 0) - 1


def trial(rng, n, _part):
    kind, d, series = random_process(rng, n)
    diagnosis = Diagnosis(prepare(series))
    work = Workings(diagnosis.spectrum, diagnosis.bands, n)
    (fits,) = work.fitted(np.array([0]), tuning.MODELS).fits
    evidence = fits["evidence"] - STARTS["log_prior"]
    return (
        kind,
        n,
        d,
        *np.nan_to_num([evidence - evidence.max(), fits["d"], fits["stderr"]], neginf=-500).ravel(),
    )


def prior_on_d(rng):
    """Blurred, since each model's d is itself uncertain, and with a floor."""
    draws = np.array([random_d(rng) for _ in range(20_000)])
    fitted = norm.pdf(KNOTS, *tuning.PRIORS[MEMORY])
    return np.log(0.97 * norm.pdf(KNOTS[:, None], draws, 0.15).mean(axis=1) / fitted + 0.03)


def main(arguments):
    cells = [(n, part) for n in SIZES for part in range(2)]
    rows = harness.pooled(harness.run_cells(trial, cells, arguments, "Fits"))
    (kinds, sizes, truth), (evidence, d, stderr) = rows[:, :3].T, np.split(rows[:, 3:], 3, axis=1)
    d_prior, stderr = prior_on_d(np.random.default_rng(arguments.seed)), np.maximum(stderr, 1e-3)
    evidence = evidence + np.interp(d, KNOTS, d_prior)
    _, groups, counts = np.unique(kinds * 10_000 + sizes, return_inverse=True, return_counts=True)
    densities = norm.logpdf(truth[:, None], d, stderr)

    def loss(numbers):
        logs, (flatter, leaning) = evidence + numbers[MODEL_OF], numbers[-2:]
        errors = np.vecdot(softmax(flatter * logs - leaning * np.log(stderr), axis=1), d) - truth
        log_error = np.average(np.log(np.bincount(groups, errors**2) / counts), weights=counts) / 2
        score = np.mean(np.logaddexp(logsumexp(logs + densities, 1) - logsumexp(logs, 1), -6))
        # The last term holds the weights that the family says little about.
        return log_error - score / 2 + 3e-4 * np.sum((numbers[:-2] + 2) ** 2)

    start = np.append(np.full(len(tuning.MODELS), -2.0), [0.8, 1.0])
    # The first weight is the unit. Slow mean reversion has a floor, or its intervals would miss.
    bounds = [(-2 + np.log(0.025) if model.own_prior else None, None) for model in tuning.MODELS]
    bounds = [(-2, -2), *bounds[1:], (None, None), (None, None)]
    found = minimize(loss, start, bounds=bounds, options={"maxiter": 25}).x
    print("weights", [float(f"{w:.2g}") for w in np.exp(found[:-2] - found[0])])
    print("D_PRIOR", tuple(d_prior.round(1).tolist()))
    print("FLATTER, LEANING", found[-2:].round(2).tolist())


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 2000, seed=4))
