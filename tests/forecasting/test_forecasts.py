"""Forecasts: the cascade, their errors and bands, and the commands."""

import numpy as np
import pandas as pd
import pytest
from river import metrics, time_series
from scipy.linalg import solve_toeplitz

from replay.families import garch
from streamlrd import Forecaster, forecast, simulate, trend
from streamlrd.core.jit import size_of
from streamlrd.forecasting import cascade
from tests.helpers import as_lines, assert_mean, assert_rate, cli, daily, json_lines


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
