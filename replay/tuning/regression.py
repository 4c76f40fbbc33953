"""Switches off each part of the default method in turn, and scores what is left.

python -m replay.tuning.regression
"""

from unittest.mock import patch

import numpy as np

from replay import harness
from replay.accuracy import hard_series, mixtures
from streamlrd import estimate

# The part, a name in the package, and a value that switches it off.
PARTS = [
    ("Nothing", "regression.fitting.PASSES", 4),
    ("Two of the four passes", "regression.fitting.PASSES", 2),
    ("Fading spikes", "regression.events.FADE_PENALTY", 1e6),
    ("Allowing for other steps", "regression.events.OTHER_STEPS", 1e6),
    ("Filling gaps", "regression.fitting.filled", lambda bridged, *_: bridged),
    ("The robust working spectrum", "regression.errors._without_outliers", lambda own, *_: own),
    ("Echoes and moving sums", "regression.errors.find_filter", lambda *_: None),
    ("Shocks", "regression.events.chance_of_shocks", lambda *_: 0.0),
    ("Doubting faint shocks", "regression.events.INDISTINCT", 0.0),
    ("Steps that fade", "regression.events.lasting_share", lambda *_: 1.0),
    ("Evening out volatility", "regression.events.evened", lambda own, _: own),
    ("Clustered volatility", "regression.fitting.clustering", lambda _: 1.0),
    ("A cycle's changing gain", "regression.cycles.GAIN_MARGIN", 1e2),
    ("Lines that no cycle took", "regression.fitting.LINE", 1e9),
    ("What cycles left", "spectral.posterior.CYCLE_SIZES", ()),
    ("What steps left", "spectral.posterior.STEP_SIZES", (1e-9,)),
    ("Fits that overshoot", "spectral.posterior._overshoot", lambda *_: 0.0),
    ("A curve beyond the trend", "spectral.posterior.CURVE_CHANCE", 1e-300),
]


def trial(rng, name):
    if name in hard_series.CASES:
        d, make = hard_series.CASES[name]
        x = make(rng)
    else:
        x, _, d, _ = mixtures.draw(rng, 4000)
    rows = []
    for _, target, value in PARTS:
        with patch(f"streamlrd.{target}", value):
            rows.append(mixtures.judged(estimate(x), d)[:2])
    return rows


def main(arguments):
    cells = [(name,) for name in (*hard_series.CASES, *range(len(hard_series.CASES)))]
    found = np.array(list(harness.run_cells(trial, cells, arguments, "Parts").values()))
    columns = []
    for own in np.split(found, 2):
        errors, covers = own.T  # By part, replication and case.
        typical = np.exp(np.log(np.mean(errors**2, axis=1)).mean(axis=1) / 2)
        columns += [typical, covers.mean(axis=(1, 2))]
    rows = [[p[0], *(f"{x:.3f}" for x in row)] for p, *row in zip(PARTS, *columns, strict=True)]
    header = ["Switched off", "Typical RMSE, hard cases", "Covers", "Mixtures", "Covers"]
    harness.publish(arguments, "regression", header, rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 4, seed=5))
