"""Every kind of frame, in any order of rows, gives what the series in time order gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import streamlrd as lrd
from streamlrd import plot
from streamlrd.core.clock import time_order

ROWS = 1200
FULL = lrd.simulate(ROWS, 0.35, period=24, amplitude=2, seed=1)
IS_KEPT = np.arange(ROWS) % 50 // 3 != 7
ON_CLOCK = np.where(IS_KEPT, FULL, np.nan)
TIMES = pd.date_range("2024-04-01", periods=ROWS, freq="h", name="time")
TABLE = pd.DataFrame({"time": TIMES, "load": FULL})[IS_KEPT]
ORDERS = {
    "oldest first": TABLE,
    "newest first": TABLE[::-1],
    "shuffled": TABLE.sample(frac=1, random_state=0),
    "in two piles": pd.concat([TABLE[::2], TABLE[1::2]]),
}


def in_zone(table, zone):
    return table.assign(time=table["time"].dt.tz_localize("UTC").dt.tz_convert(zone))


def arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False)


KINDS = {
    "pandas frame": lambda own: own,
    "pandas series": lambda own: own.set_index("time")["load"],
    "periods": lambda own: own.set_index("time").to_period("h"),
    "Cairo, whose summer time skips a midnight": lambda own: in_zone(own, "Africa/Cairo").set_index(
        "time"
    ),
    "Arrow types": lambda own: in_zone(own, "Africa/Cairo").convert_dtypes(dtype_backend="pyarrow"),
    "Arrow index": lambda own: own.convert_dtypes(dtype_backend="pyarrow").set_index("time"),
    "two levels": lambda own: own.assign(host="a").set_index(["host", "time"]),
    "Arrow table": arrow,
    "Arrow table with an offset": lambda own: arrow(in_zone(own, "+05:30")),
    "polars": pl.from_pandas,
    "lazy polars": lambda own: pl.from_pandas(in_zone(own, "Asia/Tokyo")).lazy(),
    "xarray": lambda own: xr.DataArray(own["load"].to_numpy(), {"time": own["time"].to_numpy()}),
    "xarray dataset": lambda own: own.set_index("time").to_xarray(),
}
EXPECTED = lrd.estimate(pd.Series(ON_CLOCK, TIMES))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_frame_in_every_order(kind, order):
    frame = KINDS[kind](ORDERS[order])
    found = lrd.estimate(frame)
    assert found.d == pytest.approx(EXPECTED.d, abs=1e-9) and "1 day" in found.summary()
    if order == "shuffled":
        if kind not in ("pandas series", "xarray"):
            assert lrd.estimate_many(frame)["d"][0] == found.d
        ahead = lrd.forecast(frame, 2).index
        ahead = ahead.to_timestamp() if kind == "periods" else pd.to_datetime(ahead, utc=True)
        assert list(ahead.tz_localize(None)) == [TIMES[-1] + pd.Timedelta(hours=k) for k in (1, 2)]


def test_a_path_has_an_entry_for_each_row_as_it_was_given():
    shuffled = ORDERS["shuffled"]
    for path in (lrd.track, lambda own: lrd.rolling(own, 600, step=200)):
        found, expected = (path(own).to_frame() for own in (shuffled, TABLE))
        assert list(found.index) == list(shuffled["time"])
        pd.testing.assert_frame_equal(found.sort_index(), expected)
    found, expected = (lrd.fractional_difference(own, 0.3) for own in (shuffled, TABLE))
    pd.testing.assert_frame_equal(found.sort_index(), expected)


@pytest.mark.parametrize(
    "answer",
    [
        lambda own: lrd.mean(own).value,
        lambda own: lrd.trend(own).value,
        lambda own: lrd.scaling(own).d[0],
        lambda own: lrd.segments(own)[0].estimate.d,
        lambda own: lrd.estimate(own, "wavelet").d,
        lambda own: lrd.estimate_pooled(own).d,
        lambda own: lrd.compare(own, FULL, method="gph").a[0].d,
        lambda own: lrd.spurious_memory_test(own).statistic,
        lambda own: lrd.forecast(own, 1).values[0],
        lambda own: plot.timeline(own, reports=False).axes[1].lines[0].get_ydata()[-1],
    ],
)
def test_every_function_takes_the_rows_in_time_order(answer):
    assert answer(pl.from_pandas(ORDERS["shuffled"])) == answer(pl.from_pandas(TABLE))


def test_a_spike_is_given_at_its_own_row():
    shuffled = ORDERS["shuffled"].copy()
    shuffled.iloc[17, 1] += 30
    ((at, _, time),) = lrd.estimate(shuffled).spikes
    assert (at, pd.Timestamp(time)) == (17, shuffled["time"].iloc[17])


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, arrow])
def test_a_long_table_keeps_each_keys_clock(kind):
    long = pd.concat([TABLE.assign(host=name) for name in "ab"]).sample(frac=1, random_state=1)
    found = lrd.estimate_many(kind(long), by="host")
    assert list(found["d"]) == pytest.approx([EXPECTED.d] * 2, abs=1e-9)


def test_an_array_of_channels_has_time_where_its_coordinate_is():
    own = ORDERS["shuffled"]
    array = xr.DataArray([own["load"]] * 2, {"channel": ["a", "b"], "time": own["time"].to_numpy()})
    for each in (array, array.T):
        found = lrd.estimate_many(each)
        assert found.select("series", "d").rows() == [
            (name, pytest.approx(EXPECTED.d)) for name in "ab"
        ]


@pytest.mark.parametrize(
    "index", [TIMES, pd.RangeIndex(ROWS), pd.Index([f"r{k}" for k in range(ROWS)])]
)
def test_a_regressor_is_matched_by_label(index):
    heat = pd.Series(lrd.simulate(ROWS, 0.2, seed=2), index, name="heat")
    load = (FULL + 2 * heat)[100:]
    expected = lrd.estimate(load, exog={"heat": heat.to_numpy()[100:]}).coefficients
    for own in (heat, heat[::-1], heat.sample(frac=1, random_state=2).to_frame()):
        assert lrd.estimate(load, exog=own).coefficients == expected
    with pytest.raises(ValueError, match="no label in common"):
        lrd.estimate(load, exog=heat[:100])


def test_a_regressor_without_labels_follows_the_rows_as_they_were_given():
    table = ORDERS["shuffled"].assign(heat=lambda own: np.cos(own.index**2))
    table["load"] += 2 * table["heat"]
    for heat in (
        table["heat"],
        table["heat"].to_numpy(),
        pl.from_pandas(table[["time", "heat"]][::-1]),
    ):
        (found,) = lrd.estimate(table[["time", "load"]], exog=heat).coefficients
        assert found.value == pytest.approx(2, abs=3.5 * found.stderr)


@given(st.permutations(range(40)))
def test_distinct_times_are_sorted(times):
    order = time_order(np.array(times, float))
    assert list(times if order is None else np.array(times)[order]) == sorted(times)


def test_a_clock_that_is_set_back_or_is_wild_leaves_the_rows_in_place():
    steps = np.arange(500.0)
    for times in (steps - 12 * (steps > 200), steps % 250, np.where(steps == 99, 1e9, steps)):
        assert time_order(times) is None
        assert time_order(times[::-1]).tolist() == list(range(499, -1, -1))
