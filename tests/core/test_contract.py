"""One contract, run on every estimator."""

import copy
import pickle
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river.stats.base import Univariate

from streamlrd import (
    AdaptiveWavelet,
    AveragedWhittle,
    IncrementRatio,
    LocalWavelet,
    MemoryDrift,
    Monitor,
    RollingDFA,
    estimate,
    from_bytes,
    simulate,
    track,
)

WINDOWED = {AdaptiveWavelet: "wavelet", IncrementRatio: "ir", AveragedWhittle: "auto"}
X = simulate(6000, 0.3, seed=3)
AUTO, FIXED = LocalWavelet, partial(LocalWavelet, memory=1024)
every_kind = pytest.mark.parametrize("kind", [FIXED, AUTO, RollingDFA, *WINDOWED])
windowed = pytest.mark.parametrize("kind", WINDOWED)


def fed(kind, values, **options):
    estimator = kind(**options)
    estimator.update_many(values)
    return estimator


def small(kind):
    others = {FIXED: {"memory": 64}, AUTO: {}, RollingDFA: {"window": 100}}
    return others.get(kind, {"window": 300, "every": 70})


def awkward_series():
    values = X[:1500].copy()
    values[100:130:3], values[400:500], values[700:900] = np.nan, 1.0, np.round(values[700:900])
    return values


@every_kind
@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 1500), max_size=8), clean=st.booleans())
def test_the_split_into_calls_changes_nothing(kind, cuts, clean):
    values, options = awkward_series(), small(kind) | ({"clip": 3, "period": 7} if clean else {})
    estimator, done = kind(**options), 0
    for turn, piece in enumerate(np.split(values, sorted(cuts))):
        if turn % 2:
            estimator.update_many(piece)
        for value in () if turn % 2 else piece:
            estimator.update(value)
            if turn % 4 == 0:
                estimator.get()
        done += len(piece)
        whole = fed(kind, values[:done], **options)
        assert (estimator.get(), estimator.result()) == (whole.get(), whole.result())
        assert (estimator.n, estimator.n_missing) == (whole.n, done - whole.n)


@pytest.mark.parametrize(
    "options", [{}, {"first_level": 1}, {"first_level": 3}, {"wavelet": "db4", "clip": 4}]
)
def test_track_is_get_after_each_value_and_never_looks_ahead(options):
    values, running, expected = awkward_series(), LocalWavelet(64, **options), []
    for value in values:
        running.update(value)
        expected.append(running.get())
        assert running.get() == getattr(running.result(), "d", None)
    path = track(values, 64, **options)
    np.testing.assert_array_equal(path.d, np.array(expected, float))
    np.testing.assert_array_equal(track(values[:777], 64, **options).stderr, path.stderr[:777])
    assert np.isnan(path.d[:20]).all() and not np.isnan(path.d[-1])


@every_kind
@pytest.mark.parametrize("factor", [1e-100, 1e-7, -3.0, 1e100])
def test_units_do_not_matter(kind, factor):
    ours, plain = fed(kind, X * factor).result(), fed(kind, X).result()
    assert (ours.d, ours.stderr) == pytest.approx((plain.d, plain.stderr), abs=1e-7)
    assert ours.warnings == plain.warnings


@every_kind
def test_an_offset_does_not_matter(kind):
    assert fed(kind, X + 1e9).get() == pytest.approx(fed(kind, X).get(), abs=1e-5)


@every_kind
def test_every_container_and_dtype_gives_the_same(kind):
    whole = np.round(X[:1024] * 5000)
    frozen = whole.copy()
    frozen.flags.writeable = False
    forms = [
        whole.astype(np.int16),
        whole.astype(np.float32),
        whole.astype(">f8"),
        np.repeat(whole, 2)[::2],
        frozen,
        pd.Series(whole).astype("Int64"),
        pl.Series(whole),
        map(int, whole),
        [Decimal(v) for v in whole],
        tuple(map(Fraction, whole)),
    ]
    assert {fed(kind, form).get() for form in forms} == {fed(kind, whole).get()}


@every_kind
def test_missing_values_are_skipped_and_counted(kind):
    gaps = [np.nan, None, np.inf, -np.inf, np.ma.masked, pd.NA]
    estimator = fed(kind, [*X[:600], *gaps])
    for gap in gaps:
        estimator.update(gap)
    estimator.update_many(np.ma.array([1, 2], mask=True))
    estimator.update_many(X[600:1100])
    assert (estimator.n, estimator.n_missing) == (1100, 14)
    keeps_the_clock = kind in (AUTO, AveragedWhittle)
    same = np.insert(X[:1100], 600, [np.nan] * 14 * keeps_the_clock)
    assert estimator.get() == fed(kind, same).get()


@pytest.mark.parametrize("kind", [FIXED, AUTO, *WINDOWED, Monitor, MemoryDrift])
def test_a_call_that_raises_changes_nothing(kind):
    stream = fed(kind, X[:700], on_missing="raise", clip=5)
    stream.update(0.5)
    before = stream.to_bytes()
    for bad in (
        "1.5",
        b"1",
        1j,
        [1.0],
        object(),
        np.datetime64("2020"),
        np.nan,
        None,
        1e200,
        10**400,
    ):
        with pytest.raises((TypeError, ValueError)):
            stream.update(bad)
        with pytest.raises((TypeError, ValueError)):
            stream.update_many([*X[:600], bad])
    for bad in (
        "123",
        5.0,
        np.ones((3, 3)),
        {1.0: 2.0},
        np.array(["1"]),
        np.array([1j]),
        np.array([1], "m8[s]"),
    ):
        with pytest.raises((TypeError, ValueError)):
            stream.update_many(bad)
    assert stream.to_bytes() == before


@every_kind
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([], "too short"),
        (X[:40], "too short"),
        ([np.nan] * 2000, "missing"),
        ([0.1] * 2000, "constant"),
        ([1e9 + 0.3] * 2000, "constant"),
        (0.1 * np.arange(2000), "straight line"),
        (X * 1e-170, "rescale"),
    ],
)
def test_no_estimate_comes_with_its_reason(kind, values, reason):
    estimator = fed(kind, values)
    assert estimator.get() is None and estimator.result() is None
    assert reason in estimator.reason


@every_kind
def test_a_stream_that_goes_flat_has_no_estimate_and_then_recovers(kind):
    estimator = fed(kind, X[:5120])
    estimator.update_many(np.full(2**21, 7.3))
    assert estimator.get() is None and "constant" in estimator.reason
    estimator.update_many(X[:5120])
    assert estimator.get() == pytest.approx(fed(kind, X[:5120]).get(), abs=1e-9)
    assert estimator.reason is None


@every_kind
def test_250_values_are_enough(kind):
    options = {"window": 250, "every": 250} if kind in WINDOWED else {}
    assert "short_sample" in fed(kind, X[:250], **options).result().warnings


@every_kind
@pytest.mark.parametrize(
    "copier",
    [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e)), lambda e: from_bytes(e.to_bytes())],
)
def test_a_copy_goes_on_exactly(kind, copier):
    original = fed(kind, awkward_series(), **small(kind), clip=4, period=5)
    original.get()
    original.update(0.25)
    twin = copier(original)
    for piece in np.array_split(X[:600], 7):
        assert twin.result() == original.result()
        twin.update_many(piece)
        original.update_many(piece)
    assert twin.to_bytes() == original.to_bytes()


@every_kind
def test_clone_is_rivers(kind):
    estimator = fed(kind, X, **small(kind))
    fresh = estimator.clone()
    assert isinstance(fresh, Univariate) and fresh.n == 0
    assert fresh._get_params() == estimator._get_params()
    assert estimator.clone(include_attributes=True).result() == estimator.result()
    assert estimator.clone({"clip": 4}).clip == 4
    assert repr(fresh) == f"{type(fresh).__name__}: None"


@windowed
def test_refits_happen_at_multiples_of_every(kind):
    estimator = fed(kind, X[:511])
    assert estimator.get() is None
    for stop, used in ((512, 512), (1023, 512), (1024, 1024), (5700, 5632)):
        estimator.update_many(X[estimator.n : stop])
        assert estimator.get() == pytest.approx(
            estimate(X[:used][-4096:], WINDOWED[kind]).d, abs=1e-9
        )


@windowed
@pytest.mark.parametrize(("window", "every"), [(1000, 100), (777, 130), (200, 500)])
@pytest.mark.slow
def test_a_spike_leaves_no_trace_once_it_has_left(kind, window, every):
    values, estimator = X.copy(), kind(window, every)
    end = 3000 // every * every
    values[end - window - 1] = 1e12
    for piece in np.array_split(values[:end], 60):
        estimator.update_many(piece)
        estimator.get()
    assert estimator.get() == pytest.approx(
        estimate(X[end - window : end], WINDOWED[kind]).d, abs=1e-9
    )


@pytest.mark.slow
def test_after_ten_million_values_rolling_equals_fresh():
    rng, monitor = np.random.default_rng(4), Monitor(1024)
    for _ in range(20):
        values = 1e6 + simulate(2**19, 0.4, seed=rng)
        last = monitor.update_many(values)[-1]
    for name in ("wavelet", "ir"):
        assert getattr(last, name).d == pytest.approx(estimate(values[-4096:], name).d, abs=1e-9)
    assert last.local.d == pytest.approx(fed(lambda: LocalWavelet(1024), values).get(), abs=1e-9)
    assert len(monitor.to_bytes()) < 40_000


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (LocalWavelet, "memory", 0),
        (LocalWavelet, "memory", 100.5),
        (LocalWavelet, "memory", "big"),
        (LocalWavelet, "wavelet", "bior2.2"),
        (LocalWavelet, "wavelet", "morl"),
        (LocalWavelet, "first_level", 0),
        (LocalWavelet, "last_level", 2),
        (LocalWavelet, "last_level", 20),
        (LocalWavelet, "weights", "best"),
        (LocalWavelet, "on_missing", "fill"),
        (AdaptiveWavelet, "window", 20),
        (AdaptiveWavelet, "moments", 4),
        (AdaptiveWavelet, "exact", "yes"),
        (IncrementRatio, "every", 0),
        (IncrementRatio, "clip", np.nan),
        (AveragedWhittle, "period", 1),
        (Monitor, "every", True),
        (MemoryDrift, "false_alarm_every", 10),
    ],
)
def test_bad_parameters_are_refused_by_name(kind, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        kind(**{name: value})
