"""Means, trends and forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from river import metrics, time_series
from scipy.linalg import solve_toeplitz, toeplitz

from replay import means
from replay.families import garch
from streamlrd import (
    Forecaster,
    RunningMean,
    RunningTrend,
    forecast,
    from_bytes,
    mean,
    simulate,
    trend,
)
from streamlrd.analysis import block_means
from streamlrd.analysis.block_means import Blocks
from streamlrd.core.jit import size_of
from streamlrd.forecasting import cascade
from tests.helpers import as_lines, assert_mean, assert_rate, cli, json_lines


def daily(n, period=24.0):
    return 8 * np.sin(2 * np.pi * np.arange(n) / period)


def test_blocks_are_the_plain_means():
    values = 1e6 + simulate(1000, 0.2, seed=1)
    values[5:300:7] = values[400:450] = np.nan
    blocks = Blocks().add(values[:333]).add(values[333:])
    plain = pd.Series(values).groupby(np.arange(1000) // 16).mean().dropna()
    np.testing.assert_allclose(blocks.means()[2] + blocks.origin, plain, rtol=1e-14)
    assert (blocks.average, blocks.variance) == pytest.approx(
        (np.nanmean(values), np.nanvar(values, ddof=1))
    )


@pytest.mark.parametrize("node", [5, 30, 55])
def test_block_covariances_are_those_of_fractional_brownian_motion(node):
    own, d = block_means.covariances(np.arange(40))[node], block_means.D_GRID[node]
    steps = np.diff(np.diff(own, axis=0), axis=1)
    lags = np.arange(39.0)
    fourth = sum(c * abs(lags + k) ** (2 * d + 1) for k, c in enumerate([1, -4, 6, -4, 1], -2))
    np.testing.assert_allclose(steps, 2 * toeplitz(fourth / fourth[0]), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "n", "d"), [("plain", 200, 0.3), ("a cycle", 1000, 0.3), ("noise", 1000, 0.3)]
)
def test_intervals_cover(kind, n, d):
    rng = np.random.default_rng(2)
    series = [means.drawn(rng, kind, n, d) for _ in range(70)]
    for function in (mean, trend):
        assert_rate([function(x).p_value > 0.05 for x in series], 0.9)


@pytest.mark.slow
def test_intervals_are_near_the_narrowest_possible():
    rng = np.random.default_rng(3)
    series = [simulate(2000, 0.2, seed=rng) for _ in range(12)]
    ratios = np.array([(mean(x).stderr, trend(x).stderr) for x in series])
    assert_mean(np.log(ratios / means.known_errors(2000, 0.2)), 0.15, bias=0.15)


def test_a_spike_is_part_of_a_mean_but_not_of_a_trend_and_a_cycle_of_neither():
    values = simulate(1012, 0.1, seed=4)
    spiked = values + 2000 * (np.arange(1012) == 990)
    assert mean(spiked).value == pytest.approx(spiked.mean())
    assert trend(spiked).value == pytest.approx(trend(values).value, abs=trend(values).stderr / 2)
    assert mean(values + 20 * daily(1012, 80)).value == pytest.approx(values.mean(), abs=0.02)


def test_a_walk_has_no_mean():
    found = mean(simulate(3000, 1.0, seed=5))
    assert not found.reliable and found.conf_int() == (-np.inf, np.inf)
    assert "no mean" in found.summary() and found.to_dict()["stderr"] is None


def test_a_trend_keeps_the_clock_and_its_unit():
    days = pd.date_range("2000-01-01", periods=2000)
    series = pd.Series(simulate(2000, 0.1, seed=6) + 0.01 * np.arange(2000), days)
    found = trend(series.drop(days[500:900]))
    slope, low, high = found.per("year")
    assert slope == pytest.approx(3.6525, abs=high - low) and found.time_unit == "year"
    assert found.p_value < 1e-6 and "trend" in mean(series).warnings
    with pytest.raises(ValueError, match="per step only"):
        trend(series.to_numpy()).per("year")


def reading(stream):
    if isinstance(stream, Forecaster):
        return stream.forecast(30), stream.conf_int(30)
    return stream.result().to_dict()


@pytest.mark.parametrize("kind", [RunningMean, RunningTrend, Forecaster])
def test_calls_and_restarts_change_nothing(kind):
    values = simulate(1500, 0.2, seed=7) + daily(1500)
    values[[0, 100, 101]] = np.nan
    whole, split = kind(), kind()
    whole.update_many(values)
    split.update_many(values[:401])
    split = from_bytes(split.to_bytes())
    for value in values[401:900]:
        (split.learn_one if kind is Forecaster else split.update)(value)
    split = pickle.loads(pickle.dumps(split))
    split.update_many(values[900:])
    assert reading(split) == reading(whole) and (split.n, split.n_missing) == (1497, 3)


def test_running_figures_match_the_whole_series_and_say_why_there_are_none():
    values = 5 + simulate(3000, 0.2, seed=8) + daily(3000)
    for running, whole in ((RunningMean(), mean(values)), (RunningTrend(), trend(values))):
        running.update_many(values[:10])
        assert running.get() is None and "at least 24" in running.reason
        running.update_many(values[10:])
        assert running.get() == pytest.approx(whole.value, abs=whole.stderr / 2)
        assert running.result().stderr == pytest.approx(whole.stderr, rel=0.4)


def test_the_cascade_is_a_weighted_ridge_regression_on_exponential_means():
    values, state = simulate(400, 0.3, seed=9), np.zeros(size_of(cascade.STATE))
    cascade.start(state)
    cascade.advance(state, values, 0.0)
    own, y = state.view(cascade.STATE)[0], values - values[0]
    z, weights = np.zeros(cascade.SIZE), cascade.prior_weights()
    precision = np.eye(cascade.WEIGHTS) / 0.02
    total = precision @ weights
    for t in range(1, 400):
        features, step = cascade.feature_matrix() @ z, y[t] - z[0]
        if t > 4:
            present, usual = own.past[t - 1, cascade.SIZE : cascade.SIZE + 2]
            variance = (present + usual + (step - weights @ features) ** 2 / 8) / 2
            precision += np.outer(features, features) / variance
            total += features * step / variance
            weights = np.linalg.solve(precision, total)
        z = np.append(z[:11] + cascade.rates_after(t) * (y[t] - z[:11]), z[[0, 11]])
    np.testing.assert_allclose(own.summary, z, atol=1e-12)
    np.testing.assert_allclose(own.weights, weights, atol=1e-9)


def test_forecasts_are_what_stepping_over_missing_values_gives():
    model = Forecaster(adjust=False)
    model.update_many(simulate(5000, 0.3, seed=10))
    ahead = model.forecast(9)
    model.update_many([np.nan] * 8)
    assert model.forecast(1)[0] == pytest.approx(ahead[-1], abs=1e-4)


def walked(values, start):
    model, rows = Forecaster(), []
    model.update_many(values[:start])
    for truth in values[start:]:
        (low,), (high,) = model.conf_int(1)
        rows.append((model.forecast(1)[0] - truth, low < truth < high))
        model.learn_one(truth)
    return np.transpose(rows)


def test_one_step_is_near_the_optimum():
    values, lags = simulate(3000, 0.4, seed=11), np.arange(1, 1001)
    covariances = np.cumprod(np.append(1.0, (lags - 0.6) / (lags - 0.4)))
    best = np.convolve(values, solve_toeplitz(covariances[:-1], covariances[1:]))[999:2999]
    errors, _ = walked(values, 1000)
    assert_mean(errors**2 - (best - values[1000:]) ** 2, 0.005, bias=0.005)


def test_bands_cover_under_heavy_tails_and_volatility():
    _, covered = walked(simulate(3500, 0.3, innovations=garch(0.12, 0.87), seed=12), 1000)
    assert_rate(covered, 0.94, 0.96)


def test_it_continues_a_cycle_through_a_gap_and_past_a_spike():
    values = simulate(1548, 0.1, seed=13) / 4 + daily(1548)
    seen = values[:1500].copy()
    seen[1400:1437], seen[-1] = np.nan, 1e6
    found = forecast(seen, 48)
    assert found.cycles == ("a cycle of 24 samples",)
    assert np.sqrt(np.mean((found.values - values[1500:]) ** 2)) < 2 / 4


def test_it_follows_a_lasting_shift():
    values = simulate(1003, 0.1, seed=14) + 100 * (np.arange(1003) >= 950)
    assert forecast(values, 1).values[0] == pytest.approx(100, abs=15)


@pytest.mark.filterwarnings("ignore:`time_series.evaluate` is deprecated")
def test_it_works_in_rivers_evaluate():
    rows = [({}, y) for y in simulate(300, 0.4, seed=15).tolist()]
    first, second = time_series.evaluate(rows, Forecaster(), metrics.RMSE(), 2).get()
    assert 0.8 < first < second < 1.4


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020-01-01", periods=106),
        pd.date_range("2020-01-31", periods=106, freq="ME"),
        pd.date_range("2021-03-24", periods=106, freq="h", tz="Europe/Paris"),
        pd.period_range("2020-01", periods=106, freq="Q"),
        pd.Index(np.arange(1900, 2006)),
    ],
)
def test_an_index_is_continued(index):
    bare = pd.Index(list(index[:100]))  # Without its frequency.
    assert list(forecast(pd.Series(simulate(100, seed=16), bare), 6).index) == list(index[100:])


@pytest.mark.slow
def test_the_commands(tmp_path):
    values = simulate(500, 0.2, seed=17)
    picture, lines = tmp_path / "a.png", as_lines(values)
    (found,) = json_lines(cli("trend", "-", "--json", "--plot", picture, stdin=lines)[0])
    assert found["value"] == pytest.approx(trend(values).value) and picture.stat().st_size
    rows = json_lines(cli("forecast", "-", "--horizon", 3, "--json", stdin=lines)[0])
    assert [row["forecast"] for row in rows] == pytest.approx(forecast(values, 3).values)
    assert "independent ones" in " ".join(cli("estimate", "-", "-v", stdin=lines)[0].split())
