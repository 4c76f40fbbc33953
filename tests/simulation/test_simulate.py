"""Each null is that the simulated process has the stated covariance or spectrum."""

import numpy as np
import pytest
from scipy import integrate, signal, special

from streamlrd import simulate
from streamlrd.simulation import linear
from tests.helpers import assert_mean, assert_rate

LAGS = np.array([0, 1, 2, 30])


def products(count=3000, **options):
    rng = np.random.default_rng(8)
    draws = np.array([simulate(64, seed=rng, **options) for _ in range(count)])
    return draws[:, [20]] * draws[:, 20 + LAGS]


@pytest.mark.parametrize("d", [-0.4, 0.0, 0.45])
def test_fgn(d):
    power = 2 * d + 1
    expected = (np.abs(LAGS + 1) ** power - 2 * LAGS**power + np.abs(LAGS - 1) ** power) / 2
    assert_mean(products(d=d, process="fgn"), expected)


@pytest.mark.parametrize("innovations", ["gaussian", "uniform"])
@pytest.mark.parametrize("d", [-0.3, 0.45])
def test_arfima_with_the_whole_past(d, innovations):
    gamma = special.gamma
    expected = gamma(1 - 2 * d) * gamma(LAGS + d) / (gamma(d) * gamma(1 - d) * gamma(LAGS + 1 - d))
    assert_mean(products(d=d, innovations=innovations), expected)


@pytest.mark.parametrize(
    ("process", "spectrum"),
    [
        (
            "X4",
            lambda f: (
                abs(1 - np.exp(1j * f)) ** -0.4
                * abs((1 + 0.7 * np.exp(1j * f)) / (1 - 0.3 * np.exp(1j * f))) ** 2
            ),
        ),
        (
            "X5",
            lambda f: (
                abs(1 - np.exp(1j * f)) ** -0.4
                * abs((1 - 0.6 * np.exp(1j * f)) / (1 + 0.8 * np.exp(1j * f))) ** 2
            ),
        ),
        ("X6", lambda f: f**-0.4 * (1 + f)),
        ("garma", lambda f: abs(f - np.pi / 2) ** -0.4),
        ("multiscale", lambda f: (f / 0.04) ** (-0.4 if f < 0.04 else 0.8)),
    ],
)
def test_processes_given_by_a_spectrum(process, spectrum):
    def covariance(lag):
        return integrate.quad(
            lambda f: spectrum(f) * np.cos(lag * f), 0, np.pi, points=[0.04, np.pi / 2], limit=400
        )[0]

    assert_mean(products(1500, d=0.2, process=process), [covariance(lag) / np.pi for lag in LAGS])


def test_multifractional_noise_has_the_variance_of_its_moving_exponent():
    rng = np.random.default_rng(9)
    paths = np.cumsum(
        [simulate(50, 0.3, process="multifractional", seed=rng) for _ in range(2000)], axis=1
    )
    t = np.array([1, 16, 47])
    hurst = 0.5 + 0.3 * np.sin(t / 10)
    assert_mean(
        paths[:, t - 1] ** 2,
        t ** (2 * hurst) / (special.gamma(2 * hurst + 1) * np.sin(np.pi * hurst)),
    )


def test_a_moving_d_equals_direct_filtering():
    d, noise = np.linspace(-0.3, 0.45, 200), np.random.default_rng(10).normal(size=1224)
    found = linear.varying_arfima(d, lambda *_: noise, None)
    for t in (0, 77, 199):
        lags = np.arange(1025 + t)
        assert found[t] == pytest.approx(
            special.binom(lags + d[t] - 1, lags) @ noise[1024 + t :: -1], abs=1e-8
        )


def test_the_arma_filter_equals_a_recursion():
    noise = np.random.default_rng(11).normal(size=3000)
    ar = np.array([1.2, -0.5])
    ma = np.array([0.4])
    start = linear.arma_run_in(ar, ma)
    expected = signal.lfilter([1, 0.4], [1, -1.2, 0.5], noise)
    np.testing.assert_allclose(
        linear.arma_filter(noise, ar, ma)[start:], expected[start:], atol=1e-9
    )


@pytest.mark.parametrize(
    ("law", "beyond_two"),
    [("burr", 1 / (1 + 2**1.5)), ("burr:2", 0.2), ("cauchy", 0.2952), ("t:3", 0.1393)],
)
def test_heavy_tails(law, beyond_two):
    assert_rate(np.abs(simulate(20_000, 0, innovations=law, seed=12)) > 2, beyond_two, beyond_two)


def test_paths_trends_seasons_and_pieces():
    plain, t = simulate(120, 0.25, seed=13), np.arange(1, 121)
    np.testing.assert_allclose(simulate(120, 1.25, seed=13), np.cumsum(plain))
    added = simulate(120, 0.25, trend=4, period=12, amplitude=3, seed=13) - plain
    np.testing.assert_allclose(
        added, np.linspace(-2, 2, 120) + 3 * np.sin(np.pi * t / 6), atol=1e-12
    )
    np.testing.assert_array_equal(simulate(240, [0.25, -0.2], seed=13)[:120], plain)
    assert [len(simulate(n, 0.2, process="fgn")) for n in (1, 2, 3)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("d", 1.5),
        ("d", np.nan),
        ("n", 0),
        ("process", "fbm"),
        ("ar", 1.0),
        ("innovations", "t:-1"),
        ("period", 1),
    ],
)
def test_bad_parameters_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        simulate(**{"n": 100, name: value})
