"""Reading at each value gives what a stream gives that was fed in bulk and not read."""

import numpy as np
import pytest

from streamlrd import Forecaster, RunningMean, from_bytes, simulate
from tests.helpers import daily

READ = {RunningMean: RunningMean.get, Forecaster: lambda own: own.forecast(1)[0]}


@pytest.mark.parametrize("kind", READ)
@pytest.mark.parametrize("options", [{}, {"clip": 4}])
def test_through_a_cycle_gaps_and_a_stuck_stretch(kind, options):
    rng = np.random.default_rng(3)
    values = simulate(4000, 0.3, seed=3) + daily(4000)
    values[rng.random(4000) < 0.05], values[3000:3050] = np.nan, 2.0
    stepped, bulk, read, fed = kind(**options), kind(**options), READ[kind], 0
    for k, value in enumerate(values.tolist(), 1):
        stepped.update(value)
        found = read(stepped)
        if rng.random() < 0.03 or 3010 < k < 3030:
            bulk.update_many(values[fed:k])
            fed = k
            np.testing.assert_equal(found, read(bulk))
    assert stepped.tracker.seasons
    bulk.update_many(values[fed:])
    assert stepped.to_bytes() == bulk.to_bytes()
    assert read(from_bytes(stepped.to_bytes())) == found
    whole = stepped.result().value if kind is RunningMean else stepped.forecast(2)[0]
    assert found == pytest.approx(whole, abs=1e-9)
