"""Keys take little memory, and give it back."""

import gc
import weakref

import numpy as np
import pandas as pd
import polars as pl

import streamlrd as lrd
from streamlrd import simulate
from streamlrd.monitoring.channel import Channel
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits

X = simulate(1200, 0.3, seed=31)


def test_an_evicted_key_is_freed_at_once():
    pipeline = Pipeline(ChannelSettings(), KeyLimits(max_keys=1), {})
    pipeline.feed(Batch(np.ones(1), None, ["a"]))
    tracker = weakref.ref(pipeline.fleet.stream("a").monitor.state)
    gc.disable()
    try:
        pipeline.feed(Batch(np.ones(1), None, ["b"]))
        assert tracker() is None
    finally:
        gc.enable()


def test_a_key_with_one_row_stores_little():
    channel = Channel()
    channel.feed(np.ones(1), np.ones(1))
    assert len(channel.to_bytes()) < 8000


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
