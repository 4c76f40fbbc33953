"""The exact likelihood of short records."""

import numpy as np
import pytest

from streamlrd import simulate
from streamlrd.spectral import exact


@pytest.mark.parametrize("ds", [[0.3], [0.0, 0.9], [0.0] * 128 + [0.9] * 128], ids=len)
def test_dropping_hopeless_models_leaves_the_pooled_law_as_it_was(ds):
    rng = np.random.default_rng(0)
    records = [np.diff(simulate(rng.integers(20, 40), d, seed=rng)) for d in np.resize(ds, 256)]
    autocovariances, priors = exact._models(max(map(len, records)))
    logs = priors + exact.log_likelihoods(autocovariances, records).sum(axis=1)
    weights = np.exp(logs - logs.max()).reshape(-1, len(exact.GRID)).sum(axis=0)
    assert exact.pooled(records)[0] == pytest.approx(weights / weights.sum(), abs=1e-9)
