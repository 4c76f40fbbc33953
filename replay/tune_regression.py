"""Shows what the numbers in streamlrd/regression/tuning.py give when halved or doubled.

python -m replay.tune_regression
"""

from unittest.mock import patch

import numpy as np

from replay import harness, mixtures
from streamlrd import estimate
from streamlrd.regression import tuning

NAMES = ("SECOND_MARGIN", "POWER_COST", "SHORTEST_PLATEAU", "CLIP", "CONTAMINATION", "LEFT_OVER")
SETTINGS = [("CLIP", 1), *((name, factor) for name in NAMES for factor in (0.5, 2))]


def trial(rng, n):
    drawn, errors = mixtures.draw(rng, n), []
    for name, factor in SETTINGS:
        value = getattr(tuning, name)
        with patch.object(tuning, name, type(value)(value * factor)):
            errors.append([estimate(x).d - drawn.d for x in (drawn.values, drawn.bare)])
    return errors


def main(arguments):
    found = harness.pooled(harness.run_cells(trial, [(3000,), (10_000,)], arguments, "Regression"))
    names = ["as it is", *(f"{name} × {factor}" for name, factor in SETTINGS[1:])]
    errors = np.sqrt(np.mean(found**2, axis=0))
    rows = [[name, *(f"{e:.4f}" for e in row)] for name, row in zip(names, errors, strict=True)]
    harness.publish(arguments, "regression", ["RMSE with", "mixed", "bare"], rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 40, seed=5))
