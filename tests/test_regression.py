"""The regression against dense references, and the tracker that it guides, on mixed faults."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import circulant
from scipy.optimize import minimize

from replay import mixtures
from streamlrd import LocalWavelet, MemoryDrift, estimate, estimate_pooled, simulate, track
from streamlrd.core.result import NoEstimateError
from streamlrd.regression.design import solve
from streamlrd.regression.fitting import Regression
from tests.helpers import Z, assert_mean, assert_rate, assert_rmse


def day(n, period):
    return 6 * np.maximum(np.sin(2 * np.pi * np.arange(n) / period), 0) ** 2


def test_the_solver_is_generalised_least_squares():
    values = simulate(600, 0.2, seed=1) + day(600, 25) + 12 * (np.arange(600) > 250)
    values[[40, 41, 300]], values[450] = np.nan, 60
    fit = Regression(values)
    design, errors, y = fit.best.design, fit.best.errors, fit.series.values
    assert len(design.level.steps) and design.cycles and len(design.spikes)
    columns = [b.times(unit) for b in design.blocks() for unit in np.eye(len(b.sizes))]
    z, root = np.transpose(columns), circulant(np.fft.irfft(errors.inverse**0.5, errors.size))
    exact = root @ (y - z @ np.linalg.lstsq(root @ z, root @ y)[0])
    blank = design.with_sizes([0 * block.sizes for block in design.blocks()])
    found = root @ solve(y, blank, errors)[1]
    assert -1e-6 < found @ found - exact @ exact < 1  # A deviance of 1 is one standard error.


def test_the_fit_of_a_spectrum_is_whittles_optimum():
    values = simulate(4096, 0.25, ar=0.4, seed=2)
    power, at = abs(np.fft.rfft(values)[1:-1]) ** 2, 2 * np.pi * np.arange(1, 2048) / 4096

    def cost(theta):
        shape = (2 * np.sin(at / 2)) ** (-2 * theta[0]) / abs(1 - theta[1] * np.exp(1j * at)) ** 2
        return np.log(np.mean(power / shape)) + np.mean(np.log(shape))

    d, ar = minimize(cost, [0.2, 0.2], method="Nelder-Mead").x
    found = estimate(values, "arfima", order=(1, 0))
    assert (found.d, *found.ar) == pytest.approx((d, ar), abs=found.stderr / 4)


@pytest.mark.parametrize("d", [0.1, 0.9])
def test_a_clean_series_has_no_findings(d):
    rng = np.random.default_rng(3)
    found = [estimate(simulate(1500, d, seed=rng)) for _ in range(70)]
    assert_rate([{*each.warnings} <= {"nonstationary"} for each in found], 0.9)


@pytest.mark.slow
def test_random_mixtures_of_faults():
    rng = np.random.default_rng(4)
    drawn = [mixtures.draw(rng, 6000) for _ in range(80)]
    found = [(estimate(each.values), each.d) for each in drawn]
    assert_rate([each.conf_int()[0] < d < each.conf_int()[1] for each, d in found], 0.9)
    assert_rate([abs(each.d - d) < 0.1 for each, d in found], 0.88)


@settings(max_examples=25)
@given(
    pieces=st.lists(
        st.tuples(
            st.sampled_from(["noise", "flat", "line", "gap", "spike", "square"]),
            st.integers(1, 200),
            st.sampled_from([1e-9, 1.0, 1e9]),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_any_series_gets_a_finite_answer_or_a_reason(pieces):
    shapes = {
        "noise": lambda n: np.random.default_rng(n).standard_normal(n),
        "flat": np.ones,
        "line": np.arange,
        "gap": lambda n: np.full(n, np.nan),
        "spike": lambda n: np.arange(n) == 0,
        "square": lambda n: np.arange(n) // 5 % 2,
    }
    values = np.concatenate([size * shapes[kind](n) for kind, n, size in pieces])
    assert len(track(values, "auto").d) == len(values)
    try:
        assert np.isfinite(estimate(values).conf_int()).all()
    except NoEstimateError as error:
        assert str(error)


def test_a_regressor_gets_an_honest_error():
    rng, scores = np.random.default_rng(5), []
    for _ in range(40):
        driver = simulate(800, 0.4, seed=rng)
        (found,) = estimate(simulate(800, 0.3, seed=rng) + 2 * driver, exog=driver).coefficients
        scores.append((found.value - 2) / found.stderr)
    assert_mean(np.column_stack([scores, np.square(scores)]), [0, 1])


def test_short_records_pool():
    rng = np.random.default_rng(6)
    found = estimate_pooled([rng.normal(0, 9) + simulate(30, 0.3, seed=rng) for _ in range(200)])
    assert found.d == pytest.approx(0.3, abs=Z * found.stderr) and found.stderr < 0.1


def test_absent_rows_are_missing_values():
    values = simulate(3000, 0.2, seed=7) + day(3000, 48)
    values[1 + np.random.default_rng(7).choice(2990, 90)] = np.nan
    series = pd.Series(values, pd.date_range("2024-01-01", periods=3000, freq="30min"))
    assert estimate(series.dropna()).d == estimate(series).d
    assert estimate(series.dropna()).period == 48


@pytest.mark.parametrize("period", [24, 133.7, 1440])
def test_the_running_estimate_finds_a_cycle_and_raises_no_alarm_for_it(period):
    values = simulate(12_000, 0.2, seed=8) + day(12_000, period)
    values[np.random.default_rng(8).random(12_000) < 0.02] = np.nan
    running = LocalWavelet("auto")
    running.update_many(values)
    found = running.result()
    assert found.d == pytest.approx(0.2, abs=Z * found.stderr) and found.stderr < 0.08
    assert found.period == pytest.approx(period, rel=0.002) and found.reliable
    assert len(running.to_bytes()) < 128_000 and not MemoryDrift().update_many(values)


def test_a_cycle_that_ends_is_dropped():
    running, cycle = LocalWavelet("auto"), day(20_000, 50) * (np.arange(20_000) < 6000)
    running.update_many(simulate(20_000, 0.2, seed=9) + cycle)
    assert running.result().set_aside == ()
    assert running.get() == pytest.approx(0.2, abs=Z * running.result().stderr)


@pytest.mark.slow
def test_the_running_estimate_sees_through_a_moving_sum():
    rng = np.random.default_rng(10)
    sums = [np.convolve(rng.standard_normal(8000), np.ones(60), "valid") for _ in range(6)]
    assert_rmse([track(x, "auto").d[-1] for x in sums], 0.05)


def test_a_steady_stream_keeps_sharpening():
    path = track(simulate(100_000, 0.3, seed=11), "auto")
    assert np.median(path.stderr[80_000:]) < np.median(path.stderr[4000:8000]) / 1.5
