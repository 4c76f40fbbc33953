"""Formulas against published check values and against plain linear algebra."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import special, stats

from streamlrd import AdaptiveWavelet, Estimate, estimate, simulate
from streamlrd.analysis.methods import METHODS
from streamlrd.core.mixtures import quantiles
from streamlrd.ratio import adaptive as ratio_model
from streamlrd.wavelet import adaptive as wavelet
from streamlrd.wavelet.adaptive import variogram_model
from streamlrd.wavelet.variogram import scale_grid, variogram_of
from tests import reference
from tests.helpers import DATA, assert_rate, assert_width, needs_data

X = simulate(2000, 0.25, seed=5)
every_method = pytest.mark.parametrize("method", METHODS)


def test_expected_ratio_has_its_known_values():
    known = {-0.4: 0.53457, 0.0: 0.58810, 0.2: 0.61872, 0.5: 0.66983, 1.0: 0.77357}
    assert [ratio_model.expected_ratio(d) for d in known] == pytest.approx(
        list(known.values()), abs=1e-5
    )


def test_the_gamma_table_is_positive_definite_with_its_known_values():
    table = ratio_model.gamma_table()
    assert np.linalg.eigvalsh(table).min() > 0
    white = table[1, 5]
    assert white[0, 0] ** 0.5 == pytest.approx(0.21, abs=0.01)
    assert white[0, 1] / (white[0, 0] * white[1, 1]) ** 0.5 == pytest.approx(-0.15, abs=0.04)


def test_the_variogram_covariance_has_its_known_values():
    gamma = variogram_model((200, 400, 600), 1).gamma[7] / 200
    assert [*gamma[0], gamma[1, 1]] == pytest.approx([0.585, 0.493, 0.319, 1.169], abs=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_striding_moves_the_estimate_by_a_fraction_of_its_error(seed):
    series, scales = simulate(4096, 0.3, seed=seed), scale_grid(4096, 2, False)
    unstrided = variogram_of(series[None], scales, np.ones_like(scales), 2)
    full, _ = wavelet.fit_variograms(unstrided, wavelet.scale_set(4096, 2))
    assert estimate(series, "wavelet").d == pytest.approx(full.d[0], abs=full.stderr[0] / 5)


def test_the_exact_form_uses_multiples_of_one_scale_rolling_too():
    exact, rolling = (
        estimate(X[200:1000], "wavelet", exact=True),
        AdaptiveWavelet(800, 250, exact=True),
    )
    rolling.update_many(X[:1000])
    assert rolling.get() == pytest.approx(exact.d, abs=1e-9)
    assert np.array_equal(exact.scales, exact.scales[0] * np.arange(1, len(exact.scales) + 1))
    assert exact.observed[0] == pytest.approx(
        np.log(reference.variogram(X[200:1000], exact.scales[0], 2))
    )
    assert abs(exact.d - estimate(X[200:1000], "wavelet").d) < exact.stderr


def test_fexp_equals_a_plain_regression():
    frequencies = (2 * np.pi * np.arange(1, 1001) / 2000).reshape(-1, 4)
    power = (np.abs(np.fft.rfft(X)[1:]) ** 2).reshape(-1, 4)
    columns = [
        -2 * np.log(2 * np.sin(frequencies / 2)).mean(1),
        *(np.cos(k * frequencies.mean(1)) for k in range(4)),
    ]
    noise = special.polygamma(1, 4) * np.eye(250)
    coefficients, spread, _ = reference.gls(np.column_stack(columns), np.log(power.mean(1)), noise)
    found = estimate(X, "fexp", order=3)
    assert (found.d, found.stderr) == pytest.approx((coefficients[0], spread[0, 0] ** 0.5))


def test_a_single_window_inverts_one_ratio():
    found = estimate(X, "ir", ir_window=10)
    assert ratio_model.expected_ratio(found.d) == pytest.approx(
        reference.increment_ratio(X, 10)[0], abs=1e-6
    )
    assert found.p_value is None and found.dof is None


def test_mixture_quantiles():
    mixture = np.array([[0.7, 0.1, 0.02], [0.3, 0.3, 0.1]])
    for probability in (0.025, 0.5, 0.9):
        below = mixture[:, 0] @ stats.norm.cdf(
            quantiles(mixture, np.array([probability])), *mixture[:, 1:].T
        )
        assert below == pytest.approx(probability, abs=1e-8)


@every_method
def test_results_are_complete_and_strict_json(method):
    found = estimate(X, method)
    assert (found.method, found.n, found.hurst) == (method, 2000, found.d + 0.5)
    assert len(found.scales) == len(found.observed) == len(found.fitted) > 2
    (low, high), (lower, higher) = found.conf_int(0.8), found.conf_int(0.99)
    assert lower < low < found.d < high < higher
    assert json.loads(json.dumps(found.to_dict(points=True), allow_nan=False))["d"] == found.d
    if method in ("wavelet", "ir"):
        assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, found.dof))
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.d = 0.0


@every_method
def test_the_stated_shortest_series_and_other_refusals(method):
    shortest = METHODS[method].shortest
    for n in range(shortest, shortest + 8):
        assert np.isfinite(estimate(X[:n], method).stderr)
    for values, cause in (
        (X[: shortest - 1], "too short"),
        ([2.5] * 500, "constant"),
        ([None] * 500, "missing"),
    ):
        with pytest.raises(ValueError, match=cause):
            estimate(values, method)
    assert estimate(X * 1e-100, method).d == pytest.approx(estimate(X * 1e100, method).d, abs=1e-7)


@pytest.mark.parametrize(
    ("method", "n"),
    [
        *((method, 128) for method in METHODS),
        *(pytest.param(method, 250, marks=pytest.mark.slow) for method in METHODS),
        # The rest share the regression, which is what a longer series tries.
        *(
            pytest.param(m, n, marks=pytest.mark.slow)
            for m in ("auto", "wavelet", "ir")
            for n in (1000, 4096)
        ),
    ],
)
def test_degenerate_series_get_a_warning_or_a_refusal(method, n):
    t = np.arange(n)
    shapes = [
        t % 2,
        t % 4 == 0,
        t == 5,
        t == n - 1,
        t > n // 3,
        t**2.0,
        np.exp(t / 50),
        np.sin(t / 3),
        t % 16,
        t // 20,
    ]
    for index, values in enumerate(shapes):
        try:
            found = estimate(values, method)
        except ValueError as error:
            assert "constant" in str(error) or "pure cycle" in str(error), index
        else:
            assert found.warnings and found.stderr > 0, index
            json.dumps(found.to_dict(points=True), allow_nan=False)


def test_options_are_refused_by_name():
    for options, name in (
        ({"method": "guess"}, "method"),
        ({"bandwidth": 50}, "bandwidth"),
        ({"method": "local_whittle", "bandwidth": 1001}, "bandwidth"),
        ({"method": "ir", "ir_window": 0}, "ir_window"),
    ):
        with pytest.raises(ValueError, match=name):
            estimate(X, **options)
    with pytest.raises(ValueError, match="level"):
        estimate(X).conf_int(95)


@pytest.mark.parametrize(
    ("d", "regime", "words"),
    [
        (
            1.2,
            "nonstationary",
            "Its increments have d = 0.200, and their Hurst exponent is 0.700",
        ),
        (0.3, "long_memory", "Long memory: high and low"),
        (0.02, "short_memory", "No evidence of long memory"),
        (-0.3, "anti_persistent", "Anti-persistent"),
    ],
)
def test_the_summary_says_what_d_means(d, regime, words):
    found = Estimate(d=d, stderr=0.03, n=1000, method="auto")
    assert found.regime == regime and words in found.summary()


def real(name):
    return np.loadtxt(DATA / "series" / f"{name}.csv", delimiter=",", skiprows=1, usecols=1)


@needs_data
def test_local_whittle_matches_the_published_values():
    nile, sea = real("nile_minima"), real("sea_level")
    t = np.arange(len(sea))
    detrended = sea - np.polyval(np.polyfit(t, sea, 1), t)
    for series, m, published in (
        (nile, 68, 0.409044),
        (nile, 49, 0.459277),
        (sea, 118, 0.859211),
        (detrended, 118, 0.454184),
    ):
        assert estimate(series, "local_whittle", bandwidth=m).d == pytest.approx(
            published, abs=1e-4
        )


@needs_data
def test_the_default_on_real_series():
    for name, known in (("nile_minima", 0.409), ("ethernet_bellcore", 0.34), ("nhemi_temp", 0.45)):
        low, high = estimate(real(name)).conf_int()
        assert low - 0.06 < known < high + 0.06  # The published figures have that standard error.
    assert estimate(np.log(real("tippecanoe_discharge_daily"))).period == pytest.approx(
        365.25, abs=1
    )
    assert "outliers" in estimate(real("nab_twitter_aapl_5min")).warnings
    assert estimate(real("video_vbr")).stderr > 0.08


@pytest.mark.slow
def test_the_default_error_is_that_of_its_interval_and_of_its_estimates():
    rng = np.random.default_rng(6)
    found = [estimate(simulate(2000, 0.2, seed=rng)) for _ in range(150)]
    assert_rate([abs(each.d - 0.2) < 1.96 * each.stderr for each in found], 0.95)
    assert_width([each.d - 0.2 for each in found], [each.stderr for each in found], 1.6)
    for each in found:
        assert np.ptp(each.conf_int()) == pytest.approx(2 * 1.96 * each.stderr, rel=0.01)
