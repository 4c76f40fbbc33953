"""The estimates of many drawn periodograms at once, against a whole posterior for each."""

import numpy as np
import pytest

from streamlrd import simulate
from streamlrd.regression.fitting import regression
from streamlrd.spectral.posterior import point_estimate, posterior_of, redrawn_estimates


@pytest.mark.parametrize(("ar", "is_a_range"), [(0.0, False), (0.6, False), (0.6, True)])
def test_they_follow_the_whole_posteriors(ar, is_a_range):
    bands, left = regression(simulate(2000, 0.25, ar=[ar], seed=8)).spectrum
    errors = np.maximum(bands.counts, 1)[:, None] ** -0.5
    noise = errors * np.random.default_rng(8).normal(size=(len(errors), 20)) / 2
    redrawn = (bands._replace(power=bands.power * np.exp(own)) for own in noise.T)
    plain = np.array(
        [point_estimate(posterior_of(own, left, is_a_range).mixture) for own in redrawn]
    )
    quick = redrawn_estimates(bands, left, is_a_range, noise)
    assert np.std(quick - plain) < 0.2 * plain.std()
