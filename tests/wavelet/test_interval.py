"""Wavelets on an interval: invariants over every small length, and PyWavelets inside."""

import numpy as np
import pytest
import pywt

from streamlrd import interval
from streamlrd.wavelet.edges import deepest_level

NAMES = [f"db{k}" for k in range(1, 7)] + [f"sym{k}" for k in range(2, 7)]
every_wavelet = pytest.mark.parametrize("wavelet", NAMES)
LENGTHS = [*range(1, 50), 64, 97, 131]


@every_wavelet
def test_the_transform_is_orthogonal_at_every_length(wavelet):
    for n in LENGTHS:
        level = deepest_level(n, wavelet)
        matrix = np.array([np.concatenate(interval.wavedec(e, wavelet, level)) for e in np.eye(n)])
        assert np.abs(matrix @ matrix.T - np.eye(n)).max() < 1e-12, n


@every_wavelet
def test_it_inverts_and_polynomials_vanish_at_the_edges(wavelet):
    rng, order = np.random.default_rng(1), pywt.Wavelet(wavelet).vanishing_moments_psi
    for n in [*LENGTHS, 333, 5001]:
        x, level = rng.standard_normal(n), deepest_level(n, wavelet)
        assert (
            np.abs(interval.waverec(interval.wavedec(x, wavelet, level), wavelet) - x).max() < 1e-12
        )
        curve = np.polyval(rng.standard_normal(order), np.linspace(-1, 1, n))
        for details in interval.wavedec(curve, wavelet, level)[1:]:
            assert np.abs(details).max(initial=0) < 1e-10, n
    steeper = np.linspace(-1, 1, 50) ** order
    assert np.abs(interval.wavedec(steeper, wavelet, 1)[1]).max() > 1e-8


@every_wavelet
def test_interior_coefficients_are_the_ordinary_ones(wavelet):
    x = np.random.default_rng(2).standard_normal(1001)
    assert len(interval.wavedec(x, wavelet)) == len(pywt.wavedec(x, wavelet))
    for ours, theirs in zip(
        interval.wavedec(x, wavelet, 3), pywt.wavedec(x, wavelet, level=3), strict=True
    ):
        inside = ours[12:-12]
        shifts = np.lib.stride_tricks.sliding_window_view(theirs, len(inside))
        assert np.abs(shifts - inside).max(axis=1).min() < 1e-9


@pytest.mark.parametrize(("wavelet", "m"), [("db2", 1), ("db3", 1), ("db4", 2), ("sym5", 1)])
@pytest.mark.parametrize("n", [64, 201])
def test_projection_commutes_with_differencing(wavelet, m, n):
    """Theorem 7 of the thesis."""
    x = np.random.default_rng(3).standard_normal(n)
    smooth, steps = interval.project(x, wavelet, 2), np.diff(x, m)
    assert interval.project(steps, wavelet, 2, derivative=m) == pytest.approx(
        np.diff(smooth, m), abs=1e-9
    )
    assert np.abs(interval.project(steps, wavelet, 2) - np.diff(smooth, m)).max() > 0.1
    parts = interval.wavedec(steps, wavelet, 2, derivative=m)
    assert sum(map(len, parts)) == n - m
    assert interval.waverec(parts, wavelet, derivative=m) == pytest.approx(steps, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: interval.wavedec([1.0, np.nan, 2.0], "haar"), "missing, at position 1"),
        (lambda: interval.wavedec([], "haar"), "empty"),
        (lambda: interval.wavedec(np.ones(64), "db2", 9), "level"),
        (lambda: interval.wavedec(np.ones(64), "coif2"), "haar, dbN or symN"),
        (lambda: interval.waverec([np.ones(4), np.ones(9)], "db2"), "not from wavedec"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
