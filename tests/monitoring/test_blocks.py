"""Channels that arrive together, as blocks."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamlrd import Fleet, LocalWavelet, Monitor, RollingDFA, simulate

X = np.column_stack([simulate(700, 0.2, seed=k) for k in range(3)])
X[5, 1] = np.nan
TIMES = pd.date_range("2024-01-01", periods=700, freq="4ms")


@pytest.mark.parametrize("template", [LocalWavelet(), LocalWavelet(128), RollingDFA(), Monitor()])
def test_a_block_is_its_rows_in_order(template):
    by_block, by_row, events, expected = Fleet(template), Fleet(template), [], []
    for block in np.split(X, [0, 25, 26, 600]):
        events += by_block.update_block(block)
        expected += by_row.update_many([0, 1, 2] * len(block), block.ravel())
        assert [by_block.get(k) for k in by_block] == pytest.approx(by_row.table()["d"].to_list())
    assert events == expected and by_block.to_bytes() == by_row.to_bytes()


def test_keys_are_the_names_of_the_columns_of_numbers():
    frame, fleets = pd.DataFrame(X, TIMES, ["Fz", "Cz", "Pz"]), [Fleet() for _ in range(4)]
    timed = frame.reset_index()
    for fleet, block in zip(
        fleets, (frame, timed, pl.from_pandas(timed), dict(frame)), strict=True
    ):
        fleet.update_block(block)
        assert list(fleet) == ["Fz", "Cz", "Pz"] and fleet.to_bytes() == fleets[0].to_bytes()


@pytest.mark.parametrize(
    "block", [X[0], [[1.0, "a"]], {"a": [1.0], "b": [1.0, 2.0]}, [[1.0, 1e200]]]
)
def test_a_bad_block_feeds_nothing(block):
    with pytest.raises((TypeError, ValueError)):
        (fleet := Fleet()).update_block(block)
    assert not len(fleet)


def test_get_runs_no_regression(monkeypatch):
    (fleet := Fleet(RollingDFA())).update_block(X)
    monkeypatch.setattr("streamlrd.analysis.diagnosis.examine", None)
    assert fleet.get(0) == fleet.result(0).d == pytest.approx(fleet[0].get())
