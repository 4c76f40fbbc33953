"""Rolling columns, transforms, fractional differences, DFA, ranges of scales and many series."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river import checks, feature_extraction, linear_model
from scipy import signal, special

import streamlrd as lrd
from streamlrd import estimate, rolling, simulate
from streamlrd.core.transforms import Transform
from tests.helpers import DATA, as_lines, assert_mean, assert_rate, cli, json_lines, needs_data

X = simulate(1200, 0.3, seed=31)
DAYS = pd.date_range("2001-01-01", periods=len(X))
PRICES = np.exp(np.cumsum(X) / 100)


def slow_dfa(values, sizes):
    profile, logs = np.cumsum(values), []
    for size in sizes:
        boxes = profile[: len(profile) // size * size].reshape(-1, size)
        logs.append(np.log(np.sqrt(np.mean(signal.detrend(boxes) ** 2))))
    return np.polyfit(np.log(sizes), logs, 1)[0]


@pytest.mark.parametrize("method", ["auto", "wavelet", "dfa"])
def test_rolling_is_estimate_on_each_window_and_a_halt_gives_nan(method):
    values = X.copy()
    values[300:620], values[700:720:2] = 1.0, np.nan
    found = rolling(pd.Series(values, DAYS), 200, method=method, step=20)
    for end in range(199, len(X), 20):
        if 499 <= end < 620:
            assert np.isnan(found.d[end]) and not found.reliable[end]
        elif not 300 <= end < 820 or end == 799:
            alone = estimate(values[end - 199 : end + 1], method)
            assert found.d[end] == pytest.approx(alone.d, abs=1e-6)
            # The other methods' windows share the regression that widens their errors.
            if method == "auto" or end == 199:
                assert found.stderr[end] == pytest.approx(alone.stderr, abs=1e-6)
    frame = found.to_frame()
    assert frame.index.equals(DAYS) and frame["hurst"].iloc[-1] == found.d[-1] + 0.5
    assert np.isnan(found.d[:199]).all() and np.isnan(found.d[200:219]).all()
    assert isinstance(lrd.track(X).to_frame(), pl.DataFrame) and "<svg" in found._repr_html_()


@pytest.mark.parametrize(("d", "ar"), [(0.0, 0.0), (0.4, 0.0), (1.0, 0.0), (0.2, 0.5)])
def test_windows_of_twenty_cover_and_still_inform(d, ar):
    found = rolling(simulate(8000, d, ar=ar, seed=32), 20, step=20)
    errors, stderrs = found.d[19::20] - d, found.stderr[19::20]
    assert_rate(abs(errors) < 1.96 * stderrs, 0.92)
    assert_mean(errors, 0, bias=0.35 if ar else 0.2)
    assert stderrs.mean() < 0.4


def test_transform_works_wherever_clip_does():
    returns, options = np.append(np.nan, np.diff(np.log(PRICES))), {"transform": "log-return"}
    assert estimate(PRICES, **options).d == estimate(returns).d
    assert lrd.track(PRICES, **options).d[-1] == lrd.track(returns).d[-1]
    assert lrd.segments(PRICES, **options) == lrd.segments(returns)
    for kind in (lrd.LocalWavelet, lrd.AdaptiveWavelet, lrd.RollingDFA, lrd.Monitor):
        stream, plain = kind(**options), kind()
        stream.update_many(PRICES[:700])
        stream = lrd.from_bytes(stream.to_bytes())
        stream.update_many(PRICES[700:])
        plain.update_many(returns)
        assert stream.get() == plain.get()
    with pytest.raises(ValueError, match="negative values"):
        estimate(X, transform="log")


def test_uneven_times_get_a_notice_and_a_period_may_be_fractional():
    hours = np.random.default_rng(33).exponential(5, len(X)).cumsum()
    with pytest.warns(UserWarning, match="irregular spacing"):
        estimate(pd.DataFrame({"x": X}, DAYS[0] + pd.to_timedelta(hours, "h")))
    series = simulate(8000, 0.2, period=52.18, amplitude=5, seed=33)
    assert estimate(series, "wavelet", period=52.18).d == pytest.approx(0.2, abs=0.06)
    assert "seasonal" in estimate(series, "wavelet", period=52).warnings


@pytest.mark.parametrize("d", [-0.7, 0.03, 0.4, 1, 1.3])
def test_fractional_differences(d):
    weights = special.binom(d, np.arange(len(X))) * (-1.0) ** np.arange(len(X))
    found = lrd.fractional_difference(pd.Series(X, DAYS, name="x"), d)
    np.testing.assert_allclose(found, np.convolve(X, weights)[: len(X)], atol=1e-9)
    np.testing.assert_allclose(lrd.fractional_difference(found, -d), X, atol=1e-8)
    assert found.index.equals(DAYS) and found.name == "x"
    impulse = np.eye(1, 200_000)[0]
    exact = np.cumprod(np.append(1, 1 - (1 + d) / np.arange(1, len(impulse))))
    np.testing.assert_allclose(
        Transform(f"fractional-difference:{d}").apply(impulse),
        exact,
        rtol=1e-6 if d < 1 else 1e-4,
        atol=1e-16,
    )


@pytest.mark.parametrize("order", ["learn first", "transform first", "pipeline"])
def test_the_transformer_agrees_in_any_order_of_calls_and_with_ties(order):
    values, step, found = np.round(X[:200]), lrd.FractionalDifference(0.4), []
    pipeline = step | linear_model.LinearRegression()
    for value in values.tolist():
        if order == "learn first":
            step.learn_one({"x": value})
        found.append(step.transform_one({"x": value})["x"])
        if order == "transform first":
            step.learn_one({"x": value})
        elif order == "pipeline":
            pipeline.learn_one({"x": value}, 0.0)
    np.testing.assert_allclose(found, lrd.fractional_difference(values, 0.4), atol=1e-6)
    assert pickle.loads(pickle.dumps(step)).transform_one({"x": 0.5}) == step.transform_one(
        {"x": 0.5}
    )


def test_the_least_difference_makes_a_path_stationary():
    path = simulate(5000, 0.9, seed=34)
    order = estimate(path).least_difference()
    assert 0.4 < order < 0.5 and estimate(X).least_difference() == 0
    assert estimate(lrd.fractional_difference(path, order)).d < 0.5


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 700), max_size=5))
def test_rolling_dfa_is_dfa_of_the_window_whatever_the_calls(cuts):
    values, stream, done = X[:700] + 800, lrd.RollingDFA(), 0
    values[100:400:7] = np.nan
    for turn, piece in enumerate(np.split(values, sorted(cuts))):
        stream.update_many(piece if turn % 2 else [])
        for value in () if turn % 2 else piece:
            stream.update(value)
            stream.get()
        done += len(piece)
        window = values[:done][~np.isnan(values[:done])][-240:]
        restored = lrd.from_bytes(stream.to_bytes())
        assert restored.get() == stream.get() == getattr(stream.result(), "d", None)
        assert stream.alpha == (
            pytest.approx(slow_dfa(window, range(4, 17))) if len(window) >= 64 else None
        )
    stream.update_many([5.0] * 240)
    assert stream.get() is None and "constant" in stream.reason


@pytest.mark.slow
def test_dfa_intervals_are_for_the_exponent_over_the_scales():
    rng = np.random.default_rng(35)
    truth = estimate(simulate(400_000, 0.4, seed=rng), "dfa", scales=(4, 16)).d
    found = [estimate(simulate(240, 0.4, seed=rng), "dfa", scales=(4, 16)) for _ in range(600)]
    assert_rate([r.conf_int()[0] < truth < r.conf_int()[1] for r in found], 0.92, 0.97)
    whole = estimate(X, "dfa")
    assert whole.hurst == pytest.approx(slow_dfa(X, np.array(whole.scales, int)))


@needs_data
def test_dfa_is_physionets():
    beats = lrd.read(DATA / "series" / "rr_intervals_013.csv")
    found = [estimate(beats, "dfa", scales=pair).hurst for pair in ((4, 16), (16, 64))]
    assert found == pytest.approx([1.05061, 1.14638], abs=1e-5)


def crossover(rng, n=2**14):
    f = np.fft.rfftfreq(n)[1:] * 64
    return np.fft.irfft(
        np.append(0, np.where(f < 1, f**-0.5, f**-0.2)) * np.fft.rfft(rng.normal(size=n))
    )


@pytest.mark.parametrize("method", ["auto", "wavelet", "wavelet_ols", "dfa"])
@pytest.mark.slow
def test_a_range_of_scales_gives_each_side_of_a_crossover(method):
    rng = np.random.default_rng(36)
    series = [crossover(rng) for _ in range(12)]
    found = [
        [estimate(x, method, scales=pair).d for pair in ((8, 32), (200, 2000))] for x in series
    ]
    assert_mean(found, [0.2, 0.5], bias=0.04)


def test_a_break_is_placed_and_an_envelope_has_no_memory_at_coarse_scales():
    rng = np.random.default_rng(37)
    breaks = [found for _ in range(12) if (found := estimate(crossover(rng)).crossover)]
    assert len(breaks) > 8 and 40 < np.median([found.scale for found in breaks]) < 100
    assert_mean([found[1:] for found in breaks], [0.2, 0.5], bias=0.04)
    band = signal.butter(4, [0.064, 0.104], "band")
    envelopes = (
        abs(signal.hilbert(signal.filtfilt(*band, rng.normal(size=30_000)))) for _ in range(10)
    )
    assert_mean([estimate(x, scales=(250, 10_000)).d for x in envelopes], 0, bias=0.02)


def test_many_series_in_every_layout():
    wide = {"a": X, "b": X[::-1] ** 2, "flat": np.ones(len(X))}
    expected = [estimate(X).d, estimate(wide["b"]).d]
    long = pd.DataFrame(wide).melt(var_name="name").assign(row=range(3 * len(X)))
    for table in (
        lrd.estimate_many(wide),
        lrd.estimate_many(pd.DataFrame(wide | {"day": DAYS})),
        lrd.estimate_many(pl.DataFrame(wide)),
        lrd.estimate_many(np.array(list(wide.values())), axis=1),
        lrd.estimate_many(long, by="name"),
        lrd.estimate_many(pl.DataFrame(long.to_dict("list")), by=["name"], column="value"),
    ):
        assert list(table["d"])[:2] == pytest.approx(expected) and "constant" in table["reason"][2]
        assert list(table["reliable"])[::2] == [True, False]
    assert "too short" in lrd.estimate_many({"a": [], "b": ["x"]})["reason"][0]


@pytest.mark.slow
def test_the_commands(tmp_path):
    path = tmp_path / "long.csv"
    pd.DataFrame({"day": DAYS, "a": X, "b": PRICES}).to_csv(tmp_path / "wide.csv", index=False)
    pd.DataFrame({"name": ["a", "b"] * 600, "x": X}).to_csv(path, index=False)
    lines = json_lines(cli("estimate", path, "--key", "name", "--json")[0])
    assert [(line["key"], line["d"]) for line in lines] == [
        (k, pytest.approx(estimate(X[i::2]).d)) for i, k in enumerate("ab")
    ]
    assert len(cli("estimate", tmp_path / "wide.csv", "-c", "a", "-c", "b")[0].splitlines()) == 3
    cli(
        "transform",
        tmp_path / "wide.csv",
        "-c",
        "b",
        "-t",
        "log,fractional-difference:0.4",
        "-o",
        path,
    )
    written = lrd.read(path)
    np.testing.assert_allclose(written, lrd.fractional_difference(np.log(PRICES), 0.4), atol=1e-6)
    assert lrd.track(written).to_frame()["time"][0] == DAYS[0]
    live = [
        "watch",
        "--method",
        "dfa",
        "--scales",
        "4,16",
        "--window",
        240,
        "--every",
        600,
        "--json",
    ]
    report = [line for line in json_lines(cli(*live, stdin=as_lines(X))[0]) if "dfa" in line][-1]
    assert report["dfa"]["hurst"] == pytest.approx(slow_dfa(X[-240:], range(4, 17)))


def test_river_tells_estimators_apart_and_passes_its_checks():
    union = feature_extraction.Agg("x", None, lrd.LocalWavelet()) + feature_extraction.Agg(
        "x", None, lrd.LocalWavelet(128, name="fast")
    )
    assert set(union.clone().transform_one({"x": 1.0})) == {"x_localwavelet", "x_fast"}
    for model in (lrd.FractionalDifference(), lrd.MemoryFeatures("x")):
        checks.check_estimator(model)


@pytest.mark.parametrize("in_a_pipeline", [False, True])
def test_a_repeated_value_in_a_reused_row_is_a_new_observation(in_a_pipeline):
    step, row, found = lrd.FractionalDifference(1), {}, []
    for row["x"] in (10.0, 11.0, 11.0, 11.0, 12.0, 12.0):
        found.append(step.transform_one(row)["x"])
        step.learn_one(row)
        assert not in_a_pipeline or step.transform_one(row)["x"] == found[-1]
    assert found == pytest.approx([10, 1, 0, 0, 1, 0], abs=1e-9)


def test_keys_come_back_as_they_were_given():
    times = np.repeat(np.array([1, 2], "M8[ns]"), 100)
    own = {"series": np.repeat(["b", "a"], 100), "at": times, "x": X[:200], "y": X[200:400]}
    frame = pl.DataFrame(own).with_columns(pl.col("series").cast(pl.Categorical))
    table = lrd.estimate_many(frame, by=["series", "at"])
    assert table[:, :2].equals(frame[[0, 0, 100, 100], :2])
    assert table.dtypes[0] == pl.Categorical and table["column"].to_list() == ["x", "y"] * 2
    indexed = lrd.estimate_many(
        pd.DataFrame(own).set_index(["series", "at"]).droplevel(1), by="series"
    )
    assert indexed["series"].tolist() == [*"bbaa"] and indexed["d"].tolist() == table["d"].to_list()
    differenced = lrd.fractional_difference(pd.DataFrame(own), 1)
    assert differenced["series"].tolist() == own["series"].tolist()
    np.testing.assert_allclose(differenced["x"][1:], np.diff(X[:200]))
