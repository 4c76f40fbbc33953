"""The regression against dense references, and the tracker that it guides, on mixed faults."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import trim_mean

from replay.accuracy import mixtures
from streamlrd import (
    LocalWavelet,
    MemoryDrift,
    estimate,
    estimate_pooled,
    from_bytes,
    simulate,
    track,
)
from streamlrd.core.result import NoEstimateError
from streamlrd.monitoring.channel import Channel
from streamlrd.tracking import learning
from streamlrd.tracking.lines import line_odds, trimmed_means
from tests.helpers import Z, assert_mean, assert_rate, assert_rmse


def day(n, period):
    return 6 * np.maximum(np.sin(2 * np.pi * np.arange(n) / period), 0) ** 2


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
@pytest.mark.slow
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


def test_a_strong_cycle_of_under_three_turns_is_not_taken_for_memory():
    rng, errors = np.random.default_rng(31), []
    for _ in range(30):
        shift = 5 * np.tanh(8 * np.sin(2 * np.pi * (np.arange(4000) / 1600 + rng.random())))
        errors.append(estimate(simulate(4000, 0.35, seed=rng) + shift).d - 0.35)
    assert_rate(np.abs(errors) < 0.2, 0.8)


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


@pytest.mark.slow
def test_a_stream_corrects_a_period_that_it_first_saw_in_few_turns():
    rng, errors = np.random.default_rng(32), []
    for period in rng.uniform(900, 1900, 120):
        running = LocalWavelet("auto")
        running.update_many(simulate(12_000, 0.2, seed=rng) + day(12_000, period))
        errors.append((running.result().period or 0) / period - 1)
    assert_rate(np.abs(errors) < 0.005, 0.95)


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
    assert np.median(path.stderr[80_000:]) < np.median(path.stderr[2000:4000]) / 1.5


def test_a_settled_stream_is_seldom_refitted_yet_finds_a_cycle_that_begins_late(monkeypatch):
    fits, fit = [], learning.learn
    monkeypatch.setattr(learning, "learn", lambda job: fits.append(job.stop) or fit(job))
    values, running = simulate(212_000, 0.2, seed=9), LocalWavelet("auto")
    running.update_many(values[:200_000])
    assert len(fits) <= 3  # Of 23 looks, each with a chance of 1 or 2% of a false line.
    copy = from_bytes(running.to_bytes())
    for each in (running, copy):
        each.update_many(values[200_000:] + day(12_000, 96))
    assert running.result().period == pytest.approx(96, rel=0.01)
    assert running.result() == copy.result()


def test_the_check_sees_a_faint_line_under_steps_but_not_chance():
    rng, seen = np.random.default_rng(13), []
    for _ in range(200):
        window = simulate(4096, rng.uniform(-0.3, 0.4), seed=rng)
        window += np.cumsum((rng.random(4096) < 0.001) * rng.normal(0, 20, 4096))
        seen.append([line_odds(x) > 0 for x in (window, window + 0.5 * np.sin(np.arange(4096)))])
    steady, with_line = np.transpose(seen)
    assert_rate(steady, high=0.04)
    assert_rate(with_line, 0.9)


def test_trimmed_means_are_scipys():
    values = simulate(330, 0.2, seed=14)
    values[[40, 45]] = values[64:80] = np.nan
    rows = [row[~np.isnan(row)] for row in values[:320].reshape(-1, 32)]
    expected = [trim_mean(row, 1 / 8) if len(row) > 16 else np.nan for row in rows]
    np.testing.assert_allclose(trimmed_means(values, 32), expected)


def test_a_monitor_and_its_detector_share_one_tracker():
    channel, alone, values = Channel(), LocalWavelet("auto"), simulate(3000, 0.2, seed=9)
    channel.feed(values, None)
    alone.update_many(values)
    assert channel.drift.tracker is channel.monitor.state
    assert channel.monitor.get() == alone.get()


@pytest.mark.slow
def test_a_steady_amplitude_is_seldom_said_to_change():
    rng, changes = np.random.default_rng(10), []
    for _ in range(100):
        values = simulate(2000, 0.2, seed=rng) + day(2000, 48)
        values[500 + rng.integers(1000) :][:150] = np.nan
        changes.append("changing" in "".join(estimate(values).set_aside))
    assert_rate(changes, high=0.04)


@pytest.mark.parametrize(
    ("step", "period", "words"),
    [("5min", 288, "1 day"), ("1h", 7.5, "7.5 hours"), ("MS", 12, "1 year")],
)
def test_with_times_a_period_is_said_in_time(step, period, words):
    values = simulate(2000, 0.2, seed=11, period=period, amplitude=3)
    series = pd.Series(values, pd.date_range("1850-01-01", periods=2000, freq=step))
    for method in ("auto", "wavelet"):
        assert f"a cycle of {words}" in estimate(series, method).summary()
    # With no clock to suggest it, seven turns fix a period only to within a few parts in 1000.
    assert estimate(values).period == pytest.approx(period, rel=0.005)


def test_the_default_stderr_is_true_to_its_errors_and_to_its_interval():
    rng = np.random.default_rng(12)
    found = [estimate(simulate(1000, 0.2, process="X4", seed=rng)) for _ in range(100)]
    assert_rate([abs(each.d - 0.2) < 1.96 * each.stderr for each in found], 0.92)
    assert 2 * 1.96 * found[0].stderr == pytest.approx(np.ptp(found[0].conf_int()), rel=1e-4)
