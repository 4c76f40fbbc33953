"""Shows what each number of BLEND, in streamlrd/tracking/tuning.py, gives when halved or doubled.

python -m replay.tune_blend
"""

import numpy as np

from replay import harness, mixtures
from replay.families import log_uniform, random_arma
from streamlrd import simulate
from streamlrd.tracking import tuning
from streamlrd.tracking.model import new_model
from streamlrd.tracking.tracker import Tracker

N = 24_000
SETTINGS = [
    {},
    *({name: value * factor} for name, value in tuning.BLEND.items() for factor in (0.5, 2)),
]


def stream(rng, kind):
    """Its values, and its d at each."""
    if kind == "mixed":
        drawn = mixtures.draw(rng, N)
        return drawn.values, drawn.d
    d = np.full(N, rng.uniform(0, 0.4))
    if kind == "steps":
        d = rng.uniform(-0.1, 0.45, N)[np.cumsum(rng.random(N) < log_uniform(rng, 1e-4, 4e-4))]
    if kind == "waves":
        d = 0.2 + rng.uniform(0.1, 0.25) * np.sin(
            2 * np.pi * np.arange(N) / log_uniform(rng, 4000, 30_000)
        )
    return simulate(N, d, seed=rng, **random_arma(rng, 0.6)), d


def trial(rng, kind):
    values, d = stream(rng, kind)
    models = (new_model(tuning.TUNED | tuning.BLEND | own) for own in SETTINGS)
    return [np.nanmean((Tracker(tables=own).follow(values).d - d)[N // 4 :] ** 2) for own in models]


def main(arguments):
    results = harness.run_cells(
        trial, [("mixed",), ("still",), ("steps",), ("waves",)], arguments, "Blend"
    )
    errors = np.array([np.exp(np.log(found).mean(axis=0) / 2) for found in results.values()])
    rows = [
        [str(own or "as it is"), *(f"{e:.4f}" for e in row)]
        for own, row in zip(SETTINGS, errors.T, strict=True)
    ]
    harness.publish(arguments, "blend", ["Typical RMSE with", *(kind for (kind,) in results)], rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 8, seed=5))
