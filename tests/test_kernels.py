"""Inference kernels against their NumPy twins; the cache."""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

from streamlrd import LocalWavelet, simulate
from streamlrd.accumulators.window import whole_sample
from streamlrd.inference import regression
from streamlrd.inference.diagnostics import bands, peaks, shifts
from streamlrd.inference.diagnostics.diagnosis import Diagnosis
from streamlrd.inference.spectral import spectra, whittle_fit
from streamlrd.inference.spectral.spectra import (
    AR,
    CEPSTRAL,
    CUSP,
    LAG,
    LEVEL,
    MA,
    MEMORY,
    NOISE,
    SECOND,
)
from tests import reference
from tests.helpers import assert_mean

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(6, 12))
def test_gls_its_test_and_its_bends_equal_plain_algebra(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    (x, y) = rng.normal(size=(2, size))
    ridge = rng.random(size)
    x, covariance = -np.sort(x), root @ root.T
    full, design = covariance + np.diag(ridge), np.column_stack([np.ones(size), x])
    columns = np.vstack([design.T, y, regression.hinges(x)])[None]
    white = regression.whiten(full[None], columns)
    coefficients, spread, form = reference.gls(design, y, full)
    assert np.ravel(regression.fit_lines(white)) == pytest.approx(
        (*coefficients, spread[1, 1], form)
    )
    shorter = reference.gls(design[:-2], y[:-2], full[:-2, :-2])[0][1]
    assert regression.fit_prefixes(white, 3).slope[0, 2] == pytest.approx(shorter)
    precision = np.linalg.inv(full)
    product = (precision - precision @ design @ spread @ design.T @ precision) @ covariance
    dof = max(round(np.trace(product) ** 2 / np.trace(product @ product)), 1)
    found = regression.line_test(covariance[None], ridge[None], columns[:, :3])
    assert np.ravel(found) == pytest.approx((form * dof / np.trace(product), dof))
    scores = [
        reference.departure(white[0, :2].T, white[0, 2], h, np.ones(size)) for h in white[0, 3:]
    ]
    assert regression.largest_bends(white, np.array([size])) == pytest.approx(np.abs(scores).max())
    roots = np.sqrt(ridge)
    scores = [reference.departure(design, y, hinge, ridge) for hinge in regression.hinges(x)]
    bend = regression.largest_bend(roots, roots * x, roots * y, 2, size - 2, np.empty(size))
    assert bend == pytest.approx(np.abs(scores).max())


@pytest.mark.parametrize("ar", [0.0, 0.6])
def test_the_running_estimate_equals_its_twin(ar):
    series, running = simulate(4096, 0.2, ar=ar, seed=8), LocalWavelet()
    running.update_many(series)
    details = reference.interior_details(series, "db2", 8)
    logs = np.log([reference.scalogram(own, j, 1024) for j, own in enumerate(details, 1)])
    weights = [np.exp(-(2**j) / 1024 * np.arange(len(own))) for j, own in enumerate(details, 1)]
    counts = np.array([w.sum() ** 2 / (w @ w) for w in weights])
    expected = reference.running_d(logs, counts, running.engine.model[4:].reshape(21, -1), 2, 5)
    assert (running.get(), running.result().stderr) == pytest.approx(expected)


def parameters_of(parts):
    parameters = np.zeros(2 + len(parts), spectra.PARAMETER)
    parameters["kind"], parameters["precision"][1:] = [LEVEL, MEMORY, *parts], 1e-3
    return parameters


@pytest.mark.parametrize(
    "parts", [[], [AR, SECOND, MA], [AR, CUSP], [AR, NOISE], [CEPSTRAL] * 3, [MA] + [LAG] * 3]
)
def test_spectra_and_their_derivatives_equal_the_transfer_functions(parts):
    f, parameters = np.linspace(0.05, 3, 20), parameters_of(parts)
    grid = spectra.grid_for(100)._replace(
        centres=f, slopes=-2 * np.log(2 * np.sin(f / 2)), cosines=np.cos(np.outer(range(1, 9), f))
    )
    theta = np.random.default_rng(9).normal(0, 0.3, len(parameters))
    out = whittle_fit.new_workspace(20).spectrum
    spectra.evaluate(spectra.ARFIMA, parameters, theta, grid, out)

    def logs(at):
        return np.log(reference.model_spectrum(parameters["kind"].tolist(), at, f))

    np.testing.assert_allclose(out.logs + np.log(out.factors), logs(theta), atol=1e-12)
    slopes = optimize.approx_fprime(theta, logs).T
    np.testing.assert_allclose(out.slopes[1 : len(theta)], slopes[1:], atol=1e-5)


def fitted(series, parts, start):
    found = Diagnosis(whole_sample(series)).bands
    theta = np.zeros(10)
    parameters = parameters_of(parts)
    parameters["start"][2], size = start, found.power.shape[1]
    data = whittle_fit.Periodogram(found.power[0], found.counts[0])
    arrays = spectra.grid_for(len(series)), whittle_fit.new_workspace(size), theta, np.empty(size)
    return theta, whittle_fit.fit_model(spectra.ARFIMA, parameters, start, -1.5, data, *arrays)[1]


def test_the_banded_whittle_fit_equals_a_plain_one():
    series = simulate(8192, 0.2, ar=0.5, ma=0.4, seed=6)
    frequencies = 2 * np.pi * np.arange(1, 4096) / 8192
    power = np.abs(np.fft.rfft(series)[1:4096]) ** 2

    def cost(theta):
        spectrum = reference.model_spectrum([LEVEL, MEMORY, AR, MA], [0, *theta], frequencies)
        return np.log(np.mean(power / spectrum)) + np.mean(np.log(spectrum))

    plain = optimize.minimize(cost, [0.2, 0.5, -0.4], method="Nelder-Mead", tol=1e-9).x
    theta, variance = fitted(series, [AR, MA], 0.3)
    assert theta[1] == pytest.approx(plain[0], abs=variance**0.5 / 3)
    assert np.tanh(theta[2:4]) == pytest.approx(np.tanh(plain[1:]), abs=0.02)


def test_a_long_autoregression_is_fitted_at_its_coefficients():
    ar, rng = [0.3, -0.4, 0.2, 0.0, -0.3], np.random.default_rng(7)
    found = [
        fitted(simulate(8192, 0.2, ar=ar, seed=rng), [LAG] * 5, 0.0)[0][1:7] for _ in range(40)
    ]
    assert_mean(found, [0.2, *ar], bias=0.01)  # Averaging in bands blunts the peaks a little.


def test_greedy_shifts_equal_fresh_fits():
    steps = np.diff(np.random.default_rng(10).normal(size=32) + 6 * (np.arange(32) // 11))
    covariance = linalg.toeplitz([1, -0.5, *[0] * 29])
    precision = np.linalg.inv(covariance)
    found = shifts._best_with_shifts(
        precision,
        precision.diagonal(),
        precision @ steps,
        steps @ precision @ steps,
        np.ones(31),
        np.empty((13, 31)),
    )
    assert found == pytest.approx(
        reference.deviance_with_shifts(steps, covariance, [16, 10, 10, 10])
    )


def test_bands_equal_the_periodogram_less_its_gls_line():
    series, layout = simulate(600, 0.3, trend=5, seed=11), bands.band_layout(600)
    transform, kept = np.fft.rfft(series)[None], np.empty(len(layout.slopes))
    sums = bands._band_sums(transform, np.zeros(transform.shape, bool), layout)[0]
    power = kept.copy()
    bands._take_out_line(sums, 0.3, layout.slopes, 0 * kept, layout.low, power, kept)
    weights = np.repeat(
        np.exp(-0.3 * layout.slopes) * (np.arange(len(kept)) < layout.low), layout.sizes
    )
    ramp, used = np.fft.rfft(np.arange(600.0))[1:300], transform[0, 1:300]
    line = np.vdot(ramp * weights, used).real / np.vdot(ramp * weights, ramp).real
    high = np.repeat(layout.sizes / layout.sums(np.abs(used) ** 2), layout.sizes) * (weights == 0)
    line = np.where(
        weights, line, np.vdot(ramp * high, used).real / np.vdot(ramp * high, ramp).real
    )
    expected = layout.sums(np.abs(used - line * ramp) ** 2) / np.maximum(kept, 0.5)
    np.testing.assert_allclose(power / power[-1], expected / expected[-1], rtol=1e-7)


def test_a_peak_is_judged_against_a_line_through_its_neighbours():
    power, near = np.random.default_rng(12).exponential(size=208), np.r_[78:99, 102:123]
    (_, level), spread = np.polyfit(np.log(near / 100), np.log(power[near]), 1, cov="unscaled")
    precision = 1 / (spread[1, 1] * np.pi**2 / 6)
    allowed = peaks.tuning.PEAK_FALSE_ALARM * (1 / 200 + 1 / (100 * np.log(200))) / 2
    limit = np.exp(level + np.euler_gamma) * precision * (allowed ** (-1 / precision) - 1)
    for factor in (0.999, 1.001):
        power[100] = factor * limit
        assert peaks._is_line(power, 100, peaks._log_bins(200), 1.0) == (factor > 1)


def test_the_cache_is_where_it_is_told_to_be_and_survives_a_full_disk_and_damage(tmp_path):
    code = (
        "from streamlrd.accumulators.smoothing import two_sided_scalogram as f; import numpy as n"
    )
    code += "; print(f(n.ones(8), n.ones((1, 8)), 2, 4, True)[0].max())"

    def run(limit=resource.RLIM_INFINITY):
        return subprocess.check_output(
            [sys.executable, "-B", "-c", code],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        )

    assert run(limit=4000) == b"1.0\n" and not list(tmp_path.rglob("*.nbc"))
    assert run() == b"1.0\n"
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run() == b"1.0\n"


@pytest.mark.xfail(strict=True, reason="whole-series statistics still hold kernels")
def test_a_small_estimate_waits_for_no_compiler(tmp_path):
    code = "import streamlrd as s; s.estimate(s.simulate(300, seed=1), 'wavelet')"
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    assert not list(tmp_path.rglob("*.nbc"))
