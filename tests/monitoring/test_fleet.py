import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import (
    Fleet,
    IncrementRatio,
    LocalWavelet,
    MemoryDrift,
    Monitor,
    from_bytes,
    simulate,
)
from streamlrd.tracking import learning

X = simulate(2400, 0.2, seed=19)
X[::41] = np.nan


def plain_fleet(template, keys, values, max_keys, idle):
    """A dict kept in order of recency."""
    streams, events, evicted = {}, [], 0
    for row, (key, value) in enumerate(zip(keys, values, strict=True), 1):
        stream = streams.pop(key, None)
        if stream is None and len(streams) == max_keys:
            del streams[next(iter(streams))]
            evicted += 1
        streams[key] = template.clone() if stream is None else stream
        events += [(key, event) for event in [streams[key].update(value)] if event]
        for gone in set(streams) - set(keys[row - idle : row]) if idle and row % idle == 0 else ():
            del streams[gone]
            evicted += 1
    return streams, events, evicted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:more than max_keys")
@given(
    st.sampled_from([LocalWavelet(64), LocalWavelet(64, clip=4), Monitor(64, 128, 100)]),
    st.integers(0, 2**32),
    st.integers(3, 9),
    st.none() | st.integers(20, 400),
    st.lists(st.integers(0, 2400), max_size=5),
)
def test_a_fleet_equals_a_dict_of_streams(template, seed, max_keys, idle, cuts):
    keys = np.random.default_rng(seed).geometric(0.55, len(X)).tolist()
    streams, expected, evicted = plain_fleet(template, keys, X, max_keys, idle)
    fleet, events = Fleet(template, max_keys=max_keys, idle=idle), []
    for turn, rows in enumerate(np.split(np.arange(len(X)), sorted(cuts))):
        if turn % 2:
            events += [
                (keys[row], event) for row in rows if (event := fleet.update(keys[row], X[row]))
            ]
        else:
            events += fleet.update_many(np.array(keys)[rows], X[rows])
        fleet = from_bytes(fleet.to_bytes()) if turn % 3 == 1 else fleet
    assert (events, set(fleet), fleet.n_evicted) == (expected, set(streams), evicted)
    for key, stream in streams.items():
        assert fleet.result(key) == stream.result() and fleet[key].to_bytes() == stream.to_bytes()


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pl.Series, pd.Categorical, iter])
def test_columns_of_any_kind_give_a_table(column):
    fleet, alone = Fleet(IncrementRatio(512)), IncrementRatio(512)
    fleet.update_many(column(["a", "b"] * 1199 + ["a", "c"]), X)
    alone.update_many(X[::2])
    a, _, c = fleet.table().to_dicts()
    assert (a["key"], a["n"], a["d"], a["p_value"]) == (
        "a",
        alone.n,
        alone.get(),
        alone.result().p_value,
    )
    assert (c["n"], c["d"], fleet.get("c"), fleet.get("unknown")) == (1, None, None, None)


@pytest.mark.parametrize(
    "column",
    [pd.Series, pd.Categorical, pl.Series, lambda keys: pl.Series(keys, dtype=pl.Categorical)],
)
def test_long_columns_take_a_shortcut_to_the_same_result(column):
    rng = np.random.default_rng(32)
    keys, values = [f"k{k}" for k in rng.integers(50, size=40_000)], rng.normal(size=40_000)
    fleet, plain = Fleet(idle=150), Fleet(idle=150)
    fleet.update_many(column(keys), values)
    plain.update_many(keys, values)
    with pytest.raises((TypeError, ValueError), match="key"):
        fleet.update_many(column([*keys[1:], None]), values)
    assert fleet.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize(("dtype", "spacing"), [(np.int8, 5), (np.int64, 1), (np.int64, 10**17)])
def test_long_integer_columns_give_the_same_result(dtype, spacing):
    rng = np.random.default_rng(33)
    keys, values = spacing * rng.integers(-25, 25, size=40_000), rng.normal(size=40_000)
    fleet, plain = Fleet(LocalWavelet(1024)), Fleet(LocalWavelet(1024))
    fleet.update_many(keys.astype(dtype), values)
    plain.update_many(keys.tolist(), values)
    assert fleet.to_bytes() == plain.to_bytes()


def test_bad_input_changes_nothing():
    fleet = Fleet(LocalWavelet(1024))
    fleet.update_many([("a", 1), 2.5, "b"], X[1:4])
    before = fleet.to_bytes()
    for keys, values in (
        (["c", None], [1, 2]),
        (["c", np.nan], [1, 2]),
        (["c", b"x"], [1, 2]),
        (["c"], [1, 2]),
        (["c"], ["1"]),
    ):
        with pytest.raises((TypeError, ValueError)):
            fleet.update_many(keys, values)
    assert fleet.to_bytes() == before
    assert list(copy.deepcopy(fleet)) == fleet.table()["key"].to_list() == [("a", 1), 2.5, "b"]


def test_overflow_warns_and_a_removed_key_starts_afresh():
    fleet = Fleet(max_keys=2)
    with pytest.warns(RuntimeWarning, match="max_keys=2"):
        fleet.update_many(["a", "b", "a", "c"], [1, 2, 3, 4])
    assert list(fleet) == ["a", "c"]
    fleet.remove("a")
    fleet.update("a", 1.0)
    assert fleet["a"].n == 1 and len(fleet.clone()) == len(fleet.clone().table()) == 0


def test_a_fleet_of_detectors_gives_alarms_by_key():
    changing = simulate(8000, [0.0, 0.45], seed=20)
    events = Fleet(MemoryDrift()).update_many(
        ["flat", "changing"] * 8000, np.column_stack([np.ones(8000), changing]).ravel()
    )
    assert events == [("changing", alarm) for alarm in MemoryDrift().update_many(changing)] != []


@pytest.mark.filterwarnings("ignore:more than max_keys")
@pytest.mark.parametrize("limits", [{}, {"max_keys": 300}, {"idle": 700}])
def test_polars_text_keys_equal_a_list_of_them_as_keys_come_and_go(limits):
    rng, (fast, plain) = np.random.default_rng(3), (Fleet(**limits) for _ in range(2))
    for turn in range(12):
        keys = [
            f"k{k}\n"[: 2 + k % 5] * bool(k % 97) for k in rng.integers(600, size=1500) + 40 * turn
        ]
        values = rng.standard_normal(len(keys))
        fast.update_many(pl.Series(keys, dtype=pl.Categorical if turn % 3 else pl.String), values)
        plain.update_many(keys, values)
        for fleet in (fast, plain):
            fleet.remove(keys[-1])
            fleet.update(turn, 1.0)
        assert fast.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize("make", [lambda: LocalWavelet("auto"), lambda: Monitor("auto", every=128)])
def test_streams_that_began_together_do_not_all_refit_together(make, monkeypatch):
    fits, fit, keys = [], learning.learn, np.arange(16)
    values, fleet, alone = simulate(600 * 16, 0.3, seed=80).reshape(-1, 16), Fleet(make()), make()
    values += 3 * np.sin(np.arange(600) / 3)[:, None]  # Only a cycle asks for a fit.
    alone.update_many(values[:, 5])
    monkeypatch.setattr(learning, "learn", lambda job: fits.append(batch) or fit(job))
    for batch, row in enumerate(values):  # noqa: B007
        fleet.update_many(keys, row)
    assert len(fits) >= 16 and np.bincount(fits).max() <= 2
    assert fleet[5].to_bytes() == alone.to_bytes()
