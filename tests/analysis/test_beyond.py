"""`multifractal` and `correlate`, on whole series and as streams."""

import pickle

import numpy as np
import pandas as pd
import pytest
from river.stats.base import Bivariate

from replay.accuracy.beyond import MONOFRACTALS, UNRELATED, N, walk
from streamlrd import (
    RunningCorrelation,
    RunningMultifractal,
    correlate,
    from_bytes,
    multifractal,
    plot,
    simulate,
)
from streamlrd.simulation.catalogue import log_volatility
from tests.helpers import as_lines, assert_mean, assert_rate, assert_rmse, cli, json_lines

WALK = simulate(N, 0.1, process="mrw", c2=-0.07, seed=1)
SHOCKS = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000).T
X, Y = SHOCKS[0], SHOCKS[1].cumsum()


def test_the_walks_volatility_has_its_covariance():
    rng = np.random.default_rng(0)
    draws = np.array([log_volatility(256, -0.1, rng) for _ in range(2000)]) + 0.1 * np.log(256)
    lags = np.array([0, 3, 40, 255])
    assert_mean(draws[:, :1] * draws[:, lags], 0.1 * np.log(256 / (1 + lags)))


@pytest.mark.slow
def test_c2_of_a_random_walk_is_sharp_and_covered():
    rng, rows = np.random.default_rng(5), []
    for c2 in -rng.uniform(0.02, 0.09, 80):
        low, high = (found := multifractal(walk(rng, c2, 0.15))).conf_int()
        rows.append((found.c2 - c2, low <= c2 <= high, found.p_value < 0.05))
    errors, covers, rejects = np.transpose(rows)
    assert_rmse(errors, 0.012)
    assert_rate(covers, 0.9)
    assert_rate(rejects, 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("name", MONOFRACTALS)
def test_one_exponent_is_seldom_rejected(name):
    rng = np.random.default_rng(6)
    assert_rate(
        [multifractal(MONOFRACTALS[name](rng)).p_value < 0.05 for _ in range(70)], high=0.08
    )


def test_the_spectrum_is_a_possible_one_and_faults_do_not_move_it():
    found, time = multifractal(WALK), np.arange(N)
    table = found.to_frame()
    assert table["f"].min() >= 0 and table["f"].max() == 1 and (np.diff(table["h"]) < 0).all()
    assert table.filter(q=2)["h"][0] == found.estimate.hurst and str(found).startswith(
        "Multifractal"
    )
    faulty = WALK * (1.5 + np.sin(time * 2 * np.pi / 96)) + 5 * (time > 1500)
    faulty[700:760], faulty[3000] = np.nan, 1e6
    other = multifractal(faulty)
    assert other.periods == pytest.approx([96], rel=0.01)
    assert found.conf_int()[0] < other.c2 < found.conf_int()[1]
    left, right = plot.diagram(pickle.loads(pickle.dumps(found))).axes[0].child_axes
    np.testing.assert_array_equal(left.lines[0].get_ydata(), table["h"])
    np.testing.assert_array_equal(right.lines[0].get_xdata(), table["alpha"])


@pytest.mark.parametrize("order", [1, 2])
def test_mfdfa_is_that_of_the_package(order):
    from MFDFA import MFDFA

    q = np.array([-3, -1, 2, 4])
    sizes, fluctuations = MFDFA(WALK, np.arange(16, 71), order=order, q=q)
    found = multifractal(WALK, "mfdfa", q=q, order=order, scales=(16, 70)).to_frame()["h"]
    np.testing.assert_allclose(found, np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0])


def test_dcca_is_that_of_fathon():
    import fathon

    found = correlate(X, Y, "dcca", scales=(10, 60), order=2).to_frame()
    peer = fathon.DCCA(*(np.cumsum(own - own.mean()) for own in (X, Y)))
    expected = peer.computeRho(np.arange(10, 61), polOrd=2, overlap=False)[1]
    np.testing.assert_allclose(found["r"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNRELATED)
def test_unrelated_pairs_are_rejected_at_the_stated_rate(name):
    rng = np.random.default_rng(7)
    found = [correlate(*UNRELATED[name](rng, 1000)).p_value for _ in range(120)]
    assert_rate(np.array(found) < 0.05, high=0.06)
    assert_rate(np.array(found) < 0.5, 0.48, 0.52)


def test_r_is_that_of_the_shocks_whatever_the_two_memories():
    found = correlate(X, Y + 20 * np.sin(np.arange(3000) * 2 * np.pi / 50))
    assert found.r == pytest.approx(np.corrcoef(SHOCKS)[0, 1], abs=0.02)
    table = found.to_frame()
    assert ((table["low"] < 0.5) & (table["high"] > 0.5)).mean() > 0.7


def test_scales_choose_the_swings_that_count():
    slow = simulate(3000, 0.0, ar=0.9, seed=1)
    x, y = (slow + 3 * simulate(3000, 0.0, seed=k) for k in (2, 3))
    assert correlate(x, y, scales=(2, 8)).r < 0.15 < 0.6 < correlate(x, y, scales=(64, 512)).r


def test_series_with_times_are_matched_by_time():
    times = pd.date_range("2020-01-01", periods=3000, freq="h")
    x, y = pd.Series(X, times)[100:], pd.Series(Y, times)[:-200].drop(times[500:510])[::-1]
    found = correlate(x, y)
    assert found.n == 2690 and found.r == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ValueError, match="3000 and 2999 values"):
        correlate(X, Y[1:])
    with pytest.raises(ValueError, match=r"^y: .*constant"):
        correlate(X, 0 * Y)


def test_the_commands_give_the_same(tmp_path):
    (found,) = json_lines(cli("multifractal", "-", "--json", stdin=as_lines(WALK))[0])
    assert found["c2"] == pytest.approx(multifractal(WALK).c2)
    table = pd.DataFrame({"a": X, "b": Y}).to_csv(index=False)
    out = cli("correlate", "-", "-c", "a", "-c", "b", "--plot", tmp_path / "r.png", stdin=table)[0]
    assert out.strip() == correlate(X, Y).summary()
    assert "two files" in cli("correlate", "-", stdin=table, status=1)[1]


@pytest.mark.parametrize(
    ("kind", "series"), [(RunningMultifractal, [WALK]), (RunningCorrelation, [X, Y])]
)
def test_a_stream_does_not_depend_on_splits_reads_or_restarts(kind, series):
    columns = np.array(series) + 3 * np.sin(np.arange(len(series[0])) * 2 * np.pi / 24)
    columns[0, 300:340], columns[-1, 900] = np.nan, np.inf
    whole, broken = kind(4096, 100), kind(4096, 100)
    assert whole.get() is None and whole.reason
    whole.update_many(*columns)
    for turn, piece in enumerate(np.split(columns, [7, 330, 1000, 2500, 2700], axis=1)):
        for row in piece.T if turn % 2 == 0 else ():
            broken.update(*row)
            broken.get()
        if turn % 2:
            broken.update_many(*piece)
        broken = from_bytes(broken.to_bytes())
    assert broken.result().to_dict() == whole.result().to_dict() and broken.n_missing == 41
    assert whole.clone().get() is None and whole.clone().every == 100


def test_a_running_correlation_follows_a_change_in_bounded_state():
    running, rng, sizes = RunningCorrelation(1024), np.random.default_rng(1), []
    assert isinstance(running, Bivariate)
    for r in (0.0, 0.7, -0.4):
        x, other = rng.standard_normal((2, 6000))
        day = 4 * np.sin(np.arange(6000) * 2 * np.pi / 48)
        running.update_many(x + day, (r * x + (1 - r * r) ** 0.5 * other) + day)
        assert running.get() == pytest.approx(r, abs=3.5 * (1 - r * r) / 32)
        sizes.append(len(running.to_bytes()))
    assert sizes[2] < 1.1 * sizes[1]


def test_a_running_c2_covers_the_truth_in_bounded_state():
    running, sizes = RunningMultifractal(16_384), []
    for piece in np.split(simulate(60_000, process="mrw", c2=-0.05, seed=2), 3):
        running.update_many(piece)
        low, high = running.result().conf_int(0.999)
        assert low < -0.05 < high < -0.02
        sizes.append(len(running.to_bytes()))
    assert sizes[2] < 1.1 * sizes[1]
