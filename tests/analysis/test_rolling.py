"""Rolling columns, ranges of scales, and the layouts of many series."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import signal

import streamlrd as lrd
from streamlrd import estimate, rolling, simulate
from tests.helpers import as_lines, assert_mean, assert_rate, cli, json_lines
from tests.reference import slow_dfa

X = simulate(1200, 0.3, seed=31)
DAYS = pd.date_range("2001-01-01", periods=len(X))
PRICES = np.exp(np.cumsum(X) / 100)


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


def test_uneven_times_get_a_notice_and_a_period_may_be_fractional():
    hours = np.random.default_rng(33).exponential(5, len(X)).cumsum()
    with pytest.warns(UserWarning, match="irregular spacing"):
        estimate(pd.DataFrame({"x": X}, DAYS[0] + pd.to_timedelta(hours, "h")))
    series = simulate(8000, 0.2, period=52.18, amplitude=5, seed=33)
    assert estimate(series, "wavelet", period=52.18).d == pytest.approx(0.2, abs=0.06)
    assert "seasonal" in estimate(series, "wavelet", period=52).warnings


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
