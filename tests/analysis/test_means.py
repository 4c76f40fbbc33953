"""Means and trends, of whole series and as streams run."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import streamlrd as lrd
from replay.accuracy import means
from streamlrd import Forecaster, RunningMean, RunningTrend, from_bytes, mean, simulate, trend
from streamlrd.analysis import block_means
from streamlrd.analysis.block_means import Blocks
from tests.helpers import assert_mean, assert_rate, daily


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


@pytest.mark.parametrize(("d", "missing"), [(-0.3, 0), (0.2, 0.6), (0.9, 0)])
def test_interpolating_in_d_gives_the_law_of_a_fit_at_every_d(d, missing, monkeypatch):
    values = lrd.simulate(700, d, seed=4)
    values[np.random.default_rng(4).random(700) < missing] = np.nan
    blocks, laws = block_means.Blocks().add(values), []
    for _ in range(2):
        laws.append(
            [own(blocks, None) for own in (block_means.law_of_mean, block_means.law_of_slope)]
        )
        monkeypatch.setattr(block_means, "_D_NODES", block_means.D_GRID)
        monkeypatch.setattr(block_means, "_TO_GRID", np.eye(len(block_means.D_GRID)))
    for quick, plain in zip(*laws, strict=True):
        assert quick.d == pytest.approx(plain.d, abs=0.005)
        assert quick.weights @ quick.scales == pytest.approx(plain.weights @ plain.scales, rel=0.03)
