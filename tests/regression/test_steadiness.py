"""The parts of the default method against plain references, and the steadiness of the whole."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import circulant
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from streamlrd import estimate, simulate
from streamlrd.regression import events, fitting
from streamlrd.regression.circle import Gaps, detrended, padded, taper
from streamlrd.regression.cycles import Hints
from streamlrd.regression.errors import errors_of, filled, noise_of_gaps
from streamlrd.regression.periods import Lines
from streamlrd.spectral import models, posterior
from streamlrd.spectral.bands import Bands
from tests.helpers import Z, assert_rate


def with_events_of_every_size(seed, n=1500):
    rng = np.random.default_rng(seed)

    def sizes(count):
        return np.bincount(rng.integers(0, n, count), rng.standard_t(1.5, count), n)

    x = simulate(n, rng.uniform(0, 0.45), innovations=f"t:{rng.uniform(2.5, 6)}", seed=rng)
    x += 3 * sizes(30) + 3 * lfilter([1], [1, -0.8], sizes(8)) + sizes(6).cumsum()
    return x + rng.uniform(0, 0.5) * np.sin(np.arange(n) / rng.uniform(3, 20))


def test_the_estimate_barely_moves_when_a_value_is_dropped():
    moves = []
    for x in map(with_events_of_every_size, range(1000, 1060)):
        found = [estimate(own) for own in (x, x[1:], x[3:], x[:-2])]
        moves.append(np.ptp([own.d for own in found]) / min(own.stderr for own in found))
    assert_rate(np.array(moves) < 0.5, 0.94)
    assert_rate(np.array(moves) < 1, 0.98)
    assert np.median(moves) < 0.1


@pytest.mark.parametrize("kind", ["step", "spikes", "cycle"])
def test_the_estimate_does_not_jump_as_a_term_grows(kind):
    x, time = simulate(1000, 0.2, seed=1), np.arange(1000)
    term = {"step": time > 400, "spikes": 4 * (time % 197 == 9), "cycle": np.sin(time / 5) / 4}
    found = [estimate(x + size * term[kind]) for size in np.linspace(0, 3, 31)]
    assert abs(np.diff([own.d for own in found])).max() < found[0].stderr / 2
    assert found[-1].set_aside and not found[0].set_aside


@pytest.mark.parametrize("seed", range(2))
def test_the_estimate_does_not_jump_from_model_to_model_as_short_memory_grows(seed):
    x = simulate(1000, 0.2, seed=seed)
    found = [estimate(lfilter([1], [1, -ar], x)) for ar in np.linspace(0, 0.4, 41)]
    assert abs(np.diff([own.d for own in found])).max() < min(own.stderr for own in found)


def test_a_result_lists_its_steps_and_spikes_with_their_times():
    x = simulate(2000, 0.1, seed=2) + 9.0 * (np.arange(2000) >= 1200)
    x[[300, 1700]] += 15, -20
    series = pd.Series(x, pd.date_range("2024-01-01", periods=2000, freq="h"))
    found = estimate(series.drop(series.index[100:110]))
    events_found = (*found.steps, *found.spikes)
    assert [own.at for own in events_found] == [1190, 290, 1690]
    assert [pd.Timestamp(own.time) for own in events_found] == [*series.index[[1200, 300, 1700]]]
    assert [own.size for own in events_found] == pytest.approx([9, 15, -20], abs=Z)


def test_the_lasso_agrees_with_coordinate_descent():
    rng, size = np.random.default_rng(3), 64
    shapes = np.array([np.arange(size) == 0, 0.7 ** np.arange(size) * 0.51**0.5])
    design = np.hstack([circulant(shape) for shape in shapes])
    truth = rng.normal(0, 9, 2 * size) * (rng.random(2 * size) < 0.06)
    y, sizes = design @ truth + rng.standard_normal(size), np.zeros(2 * size)
    for k in np.tile(np.arange(2 * size), 300):
        free = sizes[k] + design[:, k] @ (y - design @ sizes)
        sizes[k] = np.sign(free) * max(abs(free) - 2, 0)
    scores = (design.T @ y).reshape(2, size)
    lasso = events.Lasso(np.fft.rfft(shapes), scores, 0 * scores)
    lasso.solve(2 + 0 * scores)
    found = lasso.sizes
    assert sizes.any() and design @ found.ravel() == pytest.approx(design @ sizes, abs=0.1)


def test_block_pivoting_agrees_with_lawson_and_hanson():
    rng = np.random.default_rng(7)
    for _ in range(20):
        design, y = rng.standard_normal((40, 15)), rng.normal(0, 30, 40)
        found = events.nonnegative(design.T @ design, design.T @ y, np.ones(15, bool))
        assert found == pytest.approx(nnls(design, y)[0], abs=1e-3)


def test_a_trend_is_removed_by_weighted_least_squares():
    x, time = simulate(501, 0.4, seed=8), np.arange(501)
    for share, weights in ((0.0, np.ones(501)), (0.1, taper(501, 0.1))):
        fit = np.polynomial.Polynomial.fit(time, x, 2, w=np.sqrt(weights))
        assert detrended(x, share) == pytest.approx(x - fit(time), abs=1e-9)


def test_the_noise_of_gaps_solves_its_equation():
    spectrum, widths = np.geomspace(1e4, 0.1, 30), np.arange(1.0, 31)
    for share in (0.001, 0.1, 0.7):
        noise = noise_of_gaps(share, spectrum, widths)
        assert np.average(noise / (noise + spectrum), weights=widths) == pytest.approx(share, 1e-3)


def test_harmonics_place_a_period_far_better_than_its_own_line():
    rng, time, errors = np.random.default_rng(9), np.arange(3000), []
    for period in rng.uniform(200, 300, 30):
        x = rng.standard_normal(3000) + 0.4 * np.sin(2 * np.pi * time / period)
        x += 8 * (time % period < 2)
        lines = Lines(x - x.mean(), errors_of(x, Gaps(time < 0)), [])
        rough = 2 * np.pi / lines.strongest()
        errors.append((rough - period, lines.sharpened(rough) - period))
    rough, sharp = np.median(np.abs(errors), axis=0)
    assert sharp < rough / 4


def test_a_rough_hint_keeps_a_faint_cycle_but_does_not_fix_its_period():
    rng, time, found = np.random.default_rng(10), np.arange(2000), []
    for _ in range(30):
        x = rng.standard_normal(2000) + 0.17 * np.sin(2 * np.pi * time / 50.5)
        fits = [fitting.Regression(x, None, Hints((), rough)).finish() for rough in ([], [50.4])]
        found.append([[own.turn for own in fit.cycles if own.chance > 0.5] for fit in fits])
    alone, hinted = ([turn for turns in own for turn in turns] for own in zip(*found, strict=True))
    assert len(hinted) > len(alone) + Z * (len(found) / 4) ** 0.5 and 50.4 not in hinted


def test_a_gap_is_filled_with_its_conditional_mean():
    x, is_missing = simulate(300, 0.3, ar=0.5, seed=4), np.arange(300) % 41 > 35
    gaps, errors = Gaps(is_missing), errors_of(x, Gaps(np.zeros(300, bool)))
    precision = circulant(np.fft.irfft(abs(errors.whitener) ** 2, errors.size))[gaps.places]
    bridged = gaps.bridged(x)
    change = np.linalg.solve(precision[:, gaps.places], precision @ padded(bridged))
    expected = bridged[is_missing] - change
    assert filled(bridged, gaps, errors)[is_missing] == pytest.approx(expected, abs=0.15)


def test_a_bands_mean_counts_parts_of_cells():
    values, edges = np.random.default_rng(5).random(500), fitting.band_edges(500)
    cuts = np.rint((edges * 2 - 0.5) * 1000).astype(int)
    expected = [own.mean() for own in np.split(np.repeat(values, 1000), cuts)[1:-1]]
    assert fitting.band_means(values, 500, 1000) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("batch", [0, 10**6])
def test_each_fit_is_a_dense_gaussian_models(batch, monkeypatch):
    monkeypatch.setattr(posterior, "_WORTH_A_LOOP", batch)
    rng, f = np.random.default_rng(6), np.geomspace(0.01, 3, 25)
    bands = Bands(f, f**-0.5 * rng.gamma(9, 1 / 9, 25), 9 + 0 * f, 0 * f)
    data = posterior._linearised(bands, np.full((1, 3, 25), 0.1), -0.5 * np.log(f))
    for own in models.models_at(tuple(f))[0]:
        roots, every = posterior._roots(data, own), np.arange(len(own.families))
        fits = posterior._fits(data, roots, own)[..., 0]
        spectra = posterior._spectra(roots, own, every, 0 * every)
        for k, family in enumerate(own.families):
            rows = np.vstack([data.nuisances[0], data.gain * own.loadings[k]])
            law, y = rows.T @ rows + np.eye(25), (data.target - data.gain * own.means[k])[0]
            constant = (25 * np.log(2 * np.pi) - 1) / 2  # The same for every model.
            evidence = multivariate_normal(cov=law).logpdf(y) + constant
            evidence += own.log_priors[k] + np.log(models.WEIGHTS[family] / data.error.prod())
            (mean, deviation), gain = own.d[k], np.linalg.solve(law, rows[-1])
            expected = (
                evidence,
                mean + deviation * gain @ y,
                deviation * (1 - gain @ rows[-1]) ** 0.5,
            )
            assert fits[:, k] == pytest.approx(expected, abs=1e-4)
            theta = (rows @ np.linalg.solve(law, y))[3:]
            assert spectra[k] == pytest.approx(own.means[k] + theta @ own.loadings[k], abs=1e-4)
