"""The tolerances of the statistical tests."""

import numpy as np
import pytest

from tests.helpers import assert_rate, assert_rmse, assert_width


def test_the_checks_themselves_can_fail():
    for flags, bounds in (
        (np.ones(1000), (0.9, 0.98)),
        (np.zeros(1000), (0.02, 0.09)),
        (np.arange(1000) < 860, (0.91,)),
        (np.arange(100) < 5, (0.02, 0.09)),
    ):
        with pytest.raises(AssertionError):
            assert_rate(flags, *bounds)
    errors = np.random.default_rng(77).normal(size=200)
    for check, arguments in (
        (assert_rmse, (errors, 0.7)),
        (assert_rmse, ([*errors, 1000], 1)),
        (assert_width, (errors, [1.5] * 200, 1.2)),
    ):
        with pytest.raises(AssertionError):
            check(*arguments)
