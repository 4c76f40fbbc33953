"""How often the intervals of `mean` and `trend` cover, beside the textbook's and Newey-West's."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import gamma

from replay import harness
from replay.harness import publish
from streamlrd import RunningMean, RunningTrend, mean, simulate, trend

CASES = [
    *(("plain", n, d) for n in (200, 2000) for d in (-0.3, 0.2, 0.45, 1.2)),
    *((kind, 2000, 0.3) for kind in ("noise", "AR(1) of 0.7", "a cycle", "20% gaps", "running")),
]


def drawn(rng, kind, n, d):
    x = simulate(n, d, ar=0.7 * (kind == "AR(1) of 0.7"), seed=rng)
    if kind == "noise":
        x += 2 * rng.standard_normal(n)
    if kind == "a cycle":
        x += 5 * np.sin(2 * np.pi * (np.arange(n) / rng.uniform(10, 300) + rng.random()))
    return np.where(rng.random(n) < 0.2 * (kind == "20% gaps"), np.nan, x)


def slope_z(x, lags):
    """Least squares, with the variance of Newey and West (1987); the textbook's with no lags."""
    steps = np.flatnonzero(~np.isnan(x))
    t, y = steps - steps.mean(), x[steps] - x[steps].mean()
    scores = t * (y - t * (t @ y) / (t @ t))
    terms = ((1 - k / (lags + 1)) * scores[k:] @ scores[:-k] for k in range(1, lags + 1))
    return t @ y / np.sqrt(scores @ scores + 2 * sum(terms))


def known_errors(n, d):
    """Of the mean and the slope, by generalised least squares with the true covariance."""
    lags, t = np.arange(1, n), np.arange(n) - (n - 1) / 2
    first = gamma(1 - 2 * d) / gamma(1 - d) ** 2
    covariances = np.cumprod(np.append(first, (lags - 1 + d) / (lags - d)))
    return [(z @ solve_toeplitz(covariances, z)) ** -0.5 for z in (np.ones(n), t)]


def streamed(kind, x):
    running = kind()
    running.update_many(x)
    return running.result()


def trial(rng, kind, n, d):
    x = drawn(rng, kind, n, d)
    if kind == "running":
        found = streamed(RunningMean, x), streamed(RunningTrend, x)
    else:
        found = mean(x), trend(x)
    peers = (abs(slope_z(x, lags)) < 1.96 for lags in (0, int(4 * (n / 100) ** (2 / 9))))
    return [*(each.p_value > 0.05 for each in found), *peers, *(each.stderr for each in found)]


def main(arguments):
    rows = []
    for (kind, n, d), found in harness.run_cells(trial, CASES, arguments, "Means").items():
        covers = [f"{each:.0%}" for each in found[:, :4].mean(axis=0)]
        widths = ["", ""]
        if d > 0.5:
            covers[0] = "no mean"
        elif kind == "plain":
            widths = [
                f"{each:.2f}" for each in np.median(found[:, 4:], axis=0) / known_errors(n, d)
            ]
        rows.append([kind, n, d, *covers, *widths])
    header = ["Series", "N", "d", "`mean`", "`trend`"]
    header += ["Textbook slope", "Newey-West slope", "Width: mean", "Width: slope"]
    publish(
        arguments,
        "means",
        header,
        rows,
        f"Each row has {arguments.replications} series. The last is for the running forms.",
    )


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 200))
