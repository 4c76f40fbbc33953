"""Derives TUNED, in streamlrd/tracking/tuning.py.

    python -m replay.tuning.tracking

An evolution strategy minimises the error over rolling local Whittle's, on random paths and
processes. It also pays for its worst cases, for bands that cover too little, and for slow arrivals.
"""

import numpy as np

from replay import harness
from replay.families import log_uniform, random_arma, random_innovations, switched_ar
from replay.moving import TIMES, N, rival_errors
from streamlrd import simulate
from streamlrd.tracking.model import new_model
from streamlrd.tracking.scalogram import STEP
from streamlrd.tracking.tracker import Tracker
from streamlrd.tracking.tuning import TUNED

CASES, SERIES, GENERATIONS, BROOD = 110, 2, 20, 12
# A larger misfit or jump would delay alarms.
LARGEST = {"moving_share": 0.9, "learnt_share": 0.95, "misfit": 0.15, "jump_size": 0.25}
# With lower hazards, d(u) would hardly have moved by the time that the default alarm sounds.
SMALLEST = {"jump_hazard": 2.5e-4, "bend_hazard": 2e-4}
FIXED = ("surprise", "suspicion", "sharp", "patience", "caution")  # Set on `replay.accuracy.drift`.


def random_path(rng):
    kind = rng.choice(["constant", "steps", "wave", "walk"], p=[0.35, 0.33, 0.2, 0.12])
    low, time = rng.uniform(-0.3, 0.05), np.arange(N)
    if kind == "steps":
        starts = np.cumsum(rng.uniform(0.5, 1.5, 40) * log_uniform(rng, 2000, 12_000))
        return rng.uniform(low, 0.48, 41)[np.searchsorted(starts, time)]
    if kind == "wave":
        turns = time / log_uniform(rng, 3500, 40_000) + rng.random()
        return low + 0.18 + rng.uniform(0.08, 0.2) * np.sin(2 * np.pi * turns)
    if kind == "walk":
        walk = np.cumsum(rng.standard_normal(N)) * log_uniform(rng, 5e-4, 3e-3)
        return 0.1 + 0.38 * np.sin(walk / 0.38 + rng.uniform(0, 6))
    return np.full(N, rng.uniform(-0.35, 0.48))


def random_case(rng):
    path = random_path(rng)
    path = path + 1 if rng.random() < 0.12 and path.max() > -0.4 else path
    switching, arma = rng.random() < (0.25 if np.ptp(path) == 0 else 0.05), random_arma(rng)
    options = {"innovations": random_innovations(rng)} | ({} if switching else arma)
    series = [simulate(N, path, seed=rng, **options) for _ in range(SERIES)]
    if switching:
        ar, length = rng.uniform(-0.3, 0.7, 8), int(log_uniform(rng, 4000, 14_000))
        series = [switched_ar(x, ar, length) for x in series]
    rival = np.mean([rival_errors(x, path) for x in series], axis=0).min() ** 0.5
    return path, series, rival


def arrivals(d, path):
    """For each large jump, the log of the blocks until d(u) is within 0.1 of the new value."""
    for jump in np.flatnonzero(abs(np.diff(path)) > 0.25):
        near = abs(d[jump // STEP :][:60] - path[jump + 1]) < 0.1
        yield np.log(4 + (near.argmax() if near.any() else 60))


def scores(tuned, cases):
    tables = new_model(tuned)
    blocks = TIMES // STEP - 1
    ratios = []
    covered = []
    delays = []
    for path, series, rival in cases:
        traces = [Tracker(adjust=False, tables=tables).trace(x) for x in series]
        d, stderr = (np.array([trace[name] for trace in traces]) for name in ("d", "stderr"))
        errors = d[:, blocks] - path[TIMES]
        ratios.append(np.log(harness.rmse(errors) / rival))
        covered.append(np.mean(abs(errors) < 1.96 * stderr[:, blocks]))
        delays += [delay for row in d for delay in arrivals(row, path)]
    ratios, covered = np.array(ratios), np.array(covered)
    return (
        ratios.mean(),
        np.maximum(ratios - 0.15, 0).mean(),
        np.maximum(0.9 - covered, 0).mean(),
        np.mean(delays),
    )


def loss(tuned, cases):
    return float(np.nan_to_num(np.dot(scores(tuned, cases), [1, 2, 3, 0.4]), nan=9))


def main():
    rng = np.random.default_rng(harness.parse_arguments(__doc__, seed=3).seed)
    cases, names = [random_case(rng) for _ in range(CASES)], [n for n in TUNED if n not in FIXED]

    def tuned_at(logs):
        values = zip(names, np.exp(logs), strict=True)
        return TUNED | {
            name: float(f"{np.clip(v, SMALLEST.get(name), LARGEST.get(name, np.inf)):.2g}")
            for name, v in values
        }

    centre = np.log([TUNED[name] for name in names])
    for generation in range(GENERATIONS):
        steps = rng.standard_normal((BROOD // 2, len(names))) * 0.5 * 0.95**generation
        brood = centre + np.concatenate([steps, -steps])
        best = np.argsort([loss(tuned_at(logs), cases) for logs in brood])[: BROOD // 3]
        centre = brood[best].mean(axis=0)
        print(np.round(scores(tuned_at(centre), cases), 3), tuned_at(centre), flush=True)


if __name__ == "__main__":
    main()
