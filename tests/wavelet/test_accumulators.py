"""Every fast accumulator against its definition."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import LocalWavelet, simulate, track
from streamlrd.core.transforms import Transform
from streamlrd.core.window import Window
from streamlrd.ratio import ratios
from streamlrd.ratio.ratios import RollingRatios
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import two_sided_scalogram
from streamlrd.wavelet.variogram import (
    RollingVariogram,
    mother_wavelet,
    sampled_wavelet,
    scale_grid,
    thinned_strides,
)
from tests import reference
from tests.helpers import assert_mean

X = simulate(3000, 0.3, seed=1)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "db10", "sym4", "coif2"])
@pytest.mark.parametrize("n", [*range(2, 24), 777, 3000])
def test_dwt_equals_pywavelets_inside_the_data(wavelet, n):
    sizes = pyramid.coefficients(pyramid.new_design(wavelet, 5, 1024), X[:n])
    for ours, theirs in zip(sizes, reference.interior_details(X[:n], wavelet, 5), strict=True):
        np.testing.assert_allclose(ours[~np.isnan(ours)], np.abs(theirs), rtol=0, atol=1e-9)


def test_dwt_has_the_alignment_of_wavedec():
    sizes = pyramid.coefficients(pyramid.new_design("db2", 4, 1024), X[:1024])
    for level, theirs in enumerate(pywt.wavedec(X[:1024], "db2", level=4)[:0:-1], 1):
        ours = sizes[level - 1, 2**level - 1 :: 2**level]
        np.testing.assert_allclose(ours[2:], np.abs(theirs[2 : len(ours)]), rtol=0, atol=1e-9)


@pytest.mark.parametrize("wavelet", ["db2", "sym5"])
def test_plain_weights_give_the_papers_estimator(wavelet):
    running = LocalWavelet(300, wavelet=wavelet, first_level=1, last_level=3, weights="plain")
    running.update_many(X)
    details = reference.interior_details(X, wavelet, 3)
    logs = np.log([reference.scalogram(details[j], j + 1, 300) for j in range(3)])
    assert running.get() == pytest.approx((logs[2] - logs[0]) / (4 * np.log(2)), abs=1e-9)


@pytest.mark.parametrize("triangular", [True, False])
def test_two_sided_scalogram_equals_its_definition(triangular):
    sizes = pyramid.coefficients(pyramid.new_design("db2", 3, 400), X)
    mean_squares, counts = two_sided_scalogram(X, sizes, 4, 400, triangular)
    ends = np.flatnonzero(~np.isnan(sizes[2]))
    for t in (0, 137, 1500, 2999):
        distance = np.abs(ends - 10.5 - t) / 200  # Level 3 of db2 spans 22 values.
        weights = np.clip(1 - distance, 0, None) if triangular else 1.0 * (distance <= 1)
        assert mean_squares[2, t] == pytest.approx(np.average(sizes[2, ends] ** 2, weights=weights))
        assert counts[2, t] == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@pytest.mark.parametrize("kernel", ["triangular", "rectangular"])
def test_two_sided_kernels_have_no_lag(kernel):
    rng = np.random.default_rng(2)
    paths = [
        track(simulate(8000, np.linspace(0, 0.4, 8000), seed=rng), 2000, kernel=kernel).d
        for _ in range(60)
    ]
    # The reference spectrum leaves ARFIMA a bias of up to 0.02.
    assert_mean(np.array(paths)[:, [2000, 4000, 6000]], [0.1, 0.2, 0.3], bias=0.02)


@pytest.mark.parametrize("moments", [1, 2, 3])
def test_sampled_wavelets_keep_their_shape_and_moments(moments):
    for scale in (6, 7, 50, 1000):
        taps, x = sampled_wavelet(scale, moments), np.arange(1, scale + 1) / scale
        assert np.abs(taps @ np.vander(x, moments)).max() < 1e-12
    shape = mother_wavelet(x, moments)
    np.testing.assert_allclose(taps, shape / np.linalg.norm(shape), atol=1e-7)


windows = given(st.integers(128, 400), st.integers(1, 450), st.integers(0, 2**32), st.booleans())


def samples(window, every, seed, series):
    """The samples at some refits, with others skipped, as when nobody asks for a result."""
    rng, held = np.random.default_rng(seed), Window(window, every)
    for piece in np.split(series, np.sort(rng.integers(len(series), size=3))):
        before = held.refit_at
        held.push(piece)
        if held.refit_at > max(before, 127):
            expected = series[max(held.refit_at - window, 0) : held.refit_at]
            np.testing.assert_array_equal(held.samples().values, expected)
            yield held.samples()


@windows
def test_rolling_variogram_equals_its_definition(window, every, seed, exact):
    moments = 1 + seed % 3
    scales = scale_grid(window, moments, False)
    strides = np.ones_like(scales) if exact else thinned_strides(scales)
    rolling = RollingVariogram(scales, strides, moments, window, every)
    for sample in samples(window, every, seed, X[:900]):
        expected = [
            reference.variogram(sample.values, s, moments, k)
            for s, k in zip(scales, strides, strict=True)
        ]
        np.testing.assert_allclose(rolling.at(sample)[0], expected, rtol=1e-9)


@windows
def test_rolling_ratios_equal_their_definition(window, every, seed, integers):
    lengths = np.array([1, 2, 3, 5, 6, 9, 12, 16, 24, 33])
    rolling = RollingRatios(lengths, window, every)
    for sample in samples(window, every, seed, np.round(X[:900] / 2) if integers else X[:900]):
        expected = np.array([reference.increment_ratio(sample.values, m) for m in lengths]).T
        np.testing.assert_allclose(rolling.at(sample)[0], expected, rtol=1e-9)


@given(st.integers(20, 90), st.integers(1, 100), st.integers(0, 2**32))
def test_a_run_of_samples_has_each_windows_values_and_gaps(window, every, seed):
    series = np.where(np.random.default_rng(seed).random(600) < 0.3, np.nan, X[:600])
    present, held = np.flatnonzero(~np.isnan(series)), Window(window, every)
    held.push(series[: present[window]])
    ends = range(held.refit_at + every, len(present) + 1, every)
    found = held.push_through(series[present[window] :])
    for k, (end, skipped) in enumerate(zip(ends, found.skipped, strict=True)):
        rows = present[end - window : end]
        np.testing.assert_array_equal(found.values[k * every :][:window], series[rows])
        assert skipped == rows[-1] + 1 - rows[0] - window


@given(st.integers(0, 6))
def test_transforms_chain_across_batches_and_gaps(split):
    prices = np.array([1, np.e, np.nan, 1, 0, np.e**3])
    transform = Transform(["log-return", "abs", "square"])
    found = np.concatenate([transform.apply(prices[:split]), transform.apply(prices[split:])])
    np.testing.assert_allclose(found, [np.nan, 1, np.nan, 1, np.nan, 9])
    assert transform.zeros == 1


@pytest.mark.parametrize("memory", [32, 100, 1024])
def test_blocks_with_ties_are_counted_as_the_slow_road_counts_them(memory):
    rng = np.random.default_rng(memory)
    series = np.rint(0.6 * rng.standard_normal(9000))
    series[3000:3040], series[5000:5200], series[7000] = 1.0, np.arange(200.0), np.nan
    slow = np.zeros(pyramid.HEAD_SIZE)
    head = pyramid.head_of(slow)
    quick = LocalWavelet(memory).engine
    state = quick.new_state()
    for piece in np.split(series, np.sort(rng.integers(9000, size=25))):
        quick.push(state, piece, len(piece))
        for value in piece:
            length = pyramid.irregular_steps(slow, head, memory, np.array([value]), np.empty(1))
            head.count += length
        assert state[: pyramid.HEAD_SIZE - 2].tolist() == slow[: pyramid.HEAD_SIZE - 2].tolist()


def test_a_long_series_gives_the_same_ratios_in_pieces(monkeypatch):
    series, windows = simulate(5000, 0.3, seed=3)[None], np.array([3, 8, 45, 320])
    whole = ratios.ratios_of(series, windows)
    monkeypatch.setattr(ratios, "_PIECE", 700)
    assert np.array_equal(ratios.ratios_of(series, windows), whole)
