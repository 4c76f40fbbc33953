"""The methods that are there to match published figures."""

import numpy as np
import pytest

from streamlrd import estimate, read, simulate
from streamlrd.fluctuation.rescaled_range import expected_range
from tests.helpers import (
    DATA,
    Z,
    assert_mean,
    assert_rate,
    assert_rmse,
    assert_width,
    cli,
    needs_data,
)

X = simulate(2000, 0.25, seed=5)


def test_gph_equals_a_plain_regression():
    frequencies = 2 * np.pi * np.arange(1, 61) / 2000
    logs = np.log(np.abs(np.fft.rfft(X)[1:61]) ** 2)
    slope = np.polyfit(-2 * np.log(2 * np.sin(frequencies / 2)), logs, 1)[0]
    assert estimate(X, "gph", bandwidth=60).d == pytest.approx(slope)


def test_the_expected_range_is_that_of_white_noise():
    boxes = np.random.default_rng(1).standard_normal((20_000, 16))
    boxes -= boxes.mean(axis=1, keepdims=True)
    assert_mean(np.ptp(boxes.cumsum(axis=1), axis=1) / boxes.std(axis=1), expected_range(16))


def test_arfima_recovers_its_coefficients_in_the_signs_of_simulate():
    found = estimate(simulate(20_000, 0.2, ar=-0.5, ma=-0.3, seed=2), "arfima", order=(1, 1))
    assert found.d == pytest.approx(0.2, abs=Z * found.stderr)
    # Each coefficient's standard error is under 0.02 here.
    assert (*found.ar, *found.ma) == pytest.approx((-0.5, -0.3), abs=Z * 0.02)
    assert len(estimate(simulate(5000, 0.2, ar=(0.2, -0.5), seed=2), "arfima").ar) == 2


@needs_data
@pytest.mark.parametrize(
    ("name", "method", "d"),
    [  # From whittlehurst and pyelw. Beran (1994) prints H = 0.837 for the Nile.
        ("nile_minima", "fgn", 0.3389),
        ("nile_minima", "exact_local_whittle", 0.4075),
        ("nhemi_temp", "exact_local_whittle", 0.4804),
        ("video_vbr", "exact_local_whittle", 0.6364),
    ],
)
def test_other_packages_agree(name, method, d):
    found = estimate(read(DATA / "series" / f"{name}.csv"), method)
    # On so short a series, fgn gives the exact posterior's mean, and the peer Whittle's mode.
    assert found.d == pytest.approx(d, abs=found.stderr / 25 if method == "fgn" else 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "process", "d", "rmse"),
    [  # The asymptotic error at N = 1000, with a quarter more for a choice made from the data.
        ("fgn", "fgn", 0.3, 0.022),
        ("arfima", "arfima", 0.3, 0.04),
        ("exact_local_whittle", "arfima", 0.9, 0.06),
        ("gph", "arfima", 0.3, 0.085),
        ("abry_veitch", "arfima", 0.3, 0.07),
        ("rs", "fgn", 0.2, 0.08),
    ],
)
def test_intervals_cover_without_being_wide(method, process, d, rmse):
    rng = np.random.default_rng(3)
    found = [estimate(simulate(1000, d, process=process, seed=rng), method) for _ in range(200)]
    errors = [each.d - d for each in found]
    assert_rmse(errors, rmse)
    assert_rate([each.conf_int()[0] <= d <= each.conf_int()[1] for each in found], low=0.92)
    assert_width(errors, [each.stderr for each in found], 1.3)


@pytest.mark.slow
def test_ir_moves_to_windows_that_short_memory_does_not_bias():
    """Bardet and Dola publish an error of 0.035, and 93% accepted, at this length."""
    rng = np.random.default_rng(4)
    truths = np.tile([-0.2, 0.0, 0.2, 0.4], 25)
    found = [estimate(simulate(100_000, d, process="X4", seed=rng), "ir") for d in truths]
    assert_rmse([each.d for each in found] - truths, 0.03)
    assert_rate([each.p_value >= 0.05 for each in found], low=0.9)


@pytest.mark.slow
def test_the_command_lists_them_only_when_asked(tmp_path):
    np.savetxt(tmp_path / "x.txt", X[:500])
    short, every = (cli("estimate", tmp_path / "x.txt", *flag)[0] for flag in ([], ["--all"]))
    for name in ("abry_veitch", "gph", "arfima", "fgn", "exact_local_whittle"):
        assert name in every and name not in short
