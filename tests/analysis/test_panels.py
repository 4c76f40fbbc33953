"""Many series at once, and many windows at once, against one at a time."""

import pickle
from functools import partial
from os import getpid

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from streamlrd import estimate, estimate_many, rolling, simulate, track
from streamlrd.analysis import diagnosis
from streamlrd.core import progress
from tests.helpers import assert_rate

X = np.column_stack([simulate(900, d, seed=k) for k, d in enumerate((0.0, 0.2, 0.4))])
FRAME = pd.DataFrame(X, pd.bdate_range("2020-01-01", periods=900), ["a", "b", "c"])
PATHS = [track, partial(rolling, window=252, method="dfa")]
BATCHED = ["local_whittle", "exact_local_whittle", "gph", "fexp", "dfa", "rs", "wavelet", "ir"]


@pytest.mark.parametrize("path_of", PATHS)
def test_each_column_is_the_path_of_its_series(path_of):
    alone = np.column_stack([path_of(column).d for column in X.T])
    for found in (path_of(X), path_of(X.T, axis=1), path_of(FRAME), path_of(pl.DataFrame(X))):
        np.testing.assert_array_equal(found.d, alone)
        assert found.reliable.shape == found.verdict.shape == X.shape
    table = path_of(FRAME[::-1]).to_frame()
    assert table["d"].equals(pd.DataFrame(alone, FRAME.index, FRAME.columns)[::-1])
    long = path_of(pl.from_pandas(FRAME.reset_index()).with_columns(note=pl.lit("x"))).to_frame()
    last = long.filter(series="b").row(-1, named=True)
    assert (last["time"], last["d"]) == (FRAME.index[-1], alone[-1, 1])


@pytest.mark.parametrize("path_of", PATHS)
def test_a_bad_panel_is_refused_by_name(path_of):
    with pytest.raises(ValueError, match=r"series 'b'.*negative"):
        path_of(FRAME.abs().assign(b=-1.0), transform="log")
    with pytest.raises(ValueError, match="same rows"):
        path_of({"a": X[:, 0], "b": X[1:, 1]})
    with pytest.raises(ValueError, match="2-D"):
        path_of(np.zeros((300, 2, 2)))


def test_estimate_many_takes_epochs_by_channels_by_time():
    epochs = np.stack([X.T, X.T[::-1]])
    table = estimate_many(epochs, axis=-1, method="gph")
    assert table.select("axis_0", "axis_1").rows() == list(np.ndindex(2, 3))
    assert table["d"].to_list() == [estimate(x, "gph").d for x in epochs.reshape(6, -1)]
    coordinates = {"trial": [7, 8], "channel": list("abc"), "time": FRAME.index}
    named = estimate_many(xr.DataArray(epochs, coordinates), method="gph")
    assert named.row(4)[:2] == (8, "b") and named["d"].equals(table["d"])


@pytest.mark.parametrize(
    "options", [*({"method": m} for m in BATCHED), {"method": "dfa", "order": 3}]
)
def test_windows_fitted_together_equal_estimate_on_each(options):
    x = 1e6 + simulate(700, 0.3, seed=5)
    x[[400, 401, 650]] = np.nan
    found = rolling(x, 200, **options)
    for end in (199, 200, 333, 420, 601, 699):
        alone = estimate(x[end - 199 : end + 1], **options)
        assert found.d[end] == pytest.approx(alone.d, abs=1e-6)
        if options["method"] not in ("wavelet", "ir"):  # Their errors draw on the shared findings.
            assert found.stderr[end] == pytest.approx(alone.stderr, abs=1e-6)


def test_shared_findings_never_look_ahead_and_soon_see_a_fault():
    x = simulate(4000, 0.2, seed=2)
    x[2000:] += 3 * np.sin(np.arange(2000) * 2 * np.pi / 24)
    whole, early = (rolling(own, 600, method="local_whittle") for own in (x, x[:2222]))
    np.testing.assert_array_equal(whole.reliable[:2222], early.reliable)
    assert whole.reliable[599:2000].all() and not whole.reliable[2600:].any()


def test_shared_findings_mostly_agree_with_each_windows_own():
    rng, agree = np.random.default_rng(1), []
    for _ in range(30):
        x = simulate(1800, rng.uniform(0, 0.4), seed=rng) + rng.uniform(0, 6) * (
            np.arange(1800) > 900
        )
        found = rolling(x, 600, method="local_whittle").reliable
        agree += [
            found[k] == estimate(x[k - 599 : k + 1], "local_whittle").reliable
            for k in (800, 1200, 1799)
        ]
    assert_rate(agree, 0.85)


def test_a_published_d_waits_with_the_regression_and_keeps_its_own_values(monkeypatch):
    x, examined, examine = X[:, 1].copy(), [], diagnosis.examine
    x[450:] += 4
    expected = estimate(x, "local_whittle").to_dict(points=True)
    monkeypatch.setattr(diagnosis, "examine", lambda own: examined.append(1) or examine(own))
    found = estimate(x, "local_whittle")
    assert found.hurst == expected["hurst"] and not examined
    x[:] = 0.0
    assert pickle.loads(pickle.dumps(found)).to_dict(points=True) == expected
    assert "level_shift" in found.warnings and len(examined) == 1


@pytest.mark.parametrize("order", [1, 2, 3])
def test_dfa_takes_a_polynomial_of_its_order_out_of_each_box(order):
    x, sizes = X[:, 2] + np.linspace(0, 30, 900), np.arange(6, 41)
    profile = np.cumsum(x - x.mean())

    def log_fluctuation(size):
        boxes = profile[: len(x) // size * size].reshape(-1, size).T
        return np.log(np.polyfit(np.arange(size), boxes, order, full=True)[1].mean() / size) / 2

    alpha = np.polyfit(np.log(sizes), list(map(log_fluctuation, sizes)), 1)[0]
    assert estimate(x, "dfa", scales=(6, 40), order=order).hurst == pytest.approx(alpha)
    with pytest.raises(ValueError, match=f"from {order + 2} up"):
        estimate(x, "dfa", scales=(order + 1, 40), order=order)


def test_slow_work_goes_to_other_processes_and_gives_the_same(monkeypatch):
    alone = rolling(X, 252, method="gph").d
    assert set(progress.run_all([getpid] * 6, "")) == {getpid()}
    monkeypatch.setattr(progress, "_WORTH_WORKERS", 0.0)
    monkeypatch.setattr("joblib._parallel_backends.cpu_count", lambda: 2)
    assert progress.run_all([getpid] * 6, "")[-1] != getpid()
    np.testing.assert_array_equal(rolling(np.hstack([X, X]), 252, method="gph").d[:, 3:], alone)
