"""Small versions of the experiments in replay/. Each null is that the stated figure holds."""

import numpy as np
import pytest
from scipy.stats import binom

from replay.accuracy import default_method, faults, running
from replay.harness import BENCHMARKS, POSITIVE_D, SIGNED_D, cell_generator, outcome
from replay.papers import bardet_bibi
from replay.papers.published import BIBI_RMSE, DOLA_RMSE
from streamlrd import LocalWavelet, Monitor, estimate, simulate, track
from tests.helpers import ALPHA, assert_rate, assert_rmse, assert_width

SEED = 77
pytestmark = pytest.mark.slow


def replicate(trial, prefix, ds, count):
    rng = cell_generator(SEED, prefix)
    return np.array([trial(rng, *prefix, d) for d in ds for _ in range(count)], float)


def batch_trial(rng, method, n, process, d):
    found = estimate(simulate(n, d, process=process, seed=rng), method)
    return *outcome(found, d), found.stderr


@pytest.mark.parametrize("method", ["wavelet", "ir"])
@pytest.mark.parametrize("n", [1000, 5000])
@pytest.mark.parametrize("process", BENCHMARKS[:5])
def test_the_papers_estimators(method, n, process):
    ds = SIGNED_D if method == "ir" else POSITIVE_D
    errors, covered, _, _, stderrs = replicate(batch_trial, (method, n, process), ds, 50).T
    assert_width(errors, stderrs, 1.5 if process in BENCHMARKS[:3] else 2.2)
    if method == "wavelet":
        assert_rmse(errors, 1.05 * BIBI_RMSE["wavelet", n][BENCHMARKS.index(process)])
    elif (process, n) in DOLA_RMSE:
        assert_rmse(errors, 1.05 * DOLA_RMSE[process, n])
    if process in BENCHMARKS[:3]:
        assert_rate(covered, 0.91)
    else:
        assert_rate(covered, 0.85)


def test_tests_and_intervals_keep_their_level_in_rolling_use():
    reports = Monitor(window=1000, every=1000).update_many(simulate(2_000_000, 0.2, seed=SEED))
    for name in ("wavelet", "ir"):
        assert_rate([getattr(report, name).p_value < 0.05 for report in reports], 0.02, 0.07)
        intervals = np.array([getattr(report, name).conf_int() for report in reports])
        assert_rate((intervals[:, 0] < 0.2) & (intervals[:, 1] > 0.2), 0.93, 0.98)


@pytest.mark.parametrize("n", [1000, 5000])
@pytest.mark.parametrize("process", BENCHMARKS)
def test_the_default_method(n, process):
    errors, covered, _, _, stderrs = replicate(batch_trial, ("auto", n, process), POSITIVE_D, 40).T
    # A known miss: a short plain series cannot rule out the spectra that the interval allows for.
    assert_width(errors, stderrs, 2.1 if n == 1000 and process in BENCHMARKS[:3] else 1.6)
    best = min(row[BENCHMARKS.index(process)] for (_, size), row in BIBI_RMSE.items() if size == n)
    assert_rmse(errors, 1.3 * best)
    assert_rate(covered, 0.92 if process in BENCHMARKS[:3] else 0.88)


def test_the_default_interval_is_narrow_on_a_long_plain_series():
    """It allows for spectra that this series does not have, so it is wider than the error."""
    errors, *_, stderrs = replicate(batch_trial, ("auto", 5000, "X2"), POSITIVE_D, 40).T
    assert_width(errors, stderrs, 1.9)


@pytest.mark.parametrize("name", list(default_method.STRESSES)[1:7])
def test_the_default_method_under_stress(name):
    trials = replicate(default_method.stress_trial, (name, 5000), POSITIVE_D, 30)
    errors, covered, _, marked = trials.T
    assert_rate(covered, 0.8)
    if "Student" in name:
        # A known miss: in one series in ten, shocks are set aside as spikes. Those are marked.
        assert_rmse(errors, 0.055)
        assert_rmse(errors[marked == 0], 1.5 * 0.016)
    elif "noise" not in name:
        assert_rmse(errors, 1.5 * 0.016)


@pytest.mark.parametrize("d", [-0.4, 0.7, 1.0, 1.4])
def test_the_whole_range_of_d_is_served(d):
    errors = replicate(default_method.range_trial, ("X2",), [d], 60)[:, :, 0]
    for column, most in zip(errors.T, (0.02, 0.04, 0.08), strict=True):
        assert_rmse(column, most)


def test_a_crossover_is_caught():
    crossed = replicate(bardet_bibi.crossover_trial, ("multiscale",), [0.3], 100)
    clean = replicate(bardet_bibi.crossover_trial, ("X1",), POSITIVE_D, 40)
    for method in range(3):
        assert_rate(crossed[:, method].max(axis=1), 0.9)
        assert_rate(clean[:, method, 0], high=0.07)


@pytest.mark.parametrize(
    ("name", "most"),
    [("X1", 0.04), ("X2", 0.04), ("X4", 0.08), ("X2, d = 1", 0.05), ("X2, d = 1.3", 0.05)],
)
def test_the_running_estimate(name, most):
    ds = running.STEADY[name][1]
    errors, covered = replicate(running.steady_trial, (name,), ds, 300 // len(ds)).transpose(
        1, 2, 0
    )
    assert_rmse(errors[-1], most)
    for at_one_time in covered if name in ("X1", "X2") else ():
        assert_rate(at_one_time, 0.91)


@pytest.mark.parametrize("process", ["X1", "X2"])
def test_clean_series_seldom_warn(process):
    for warned in replicate(faults.clean_trial, (process,), (0.0, 0.3), 40).T:
        assert_rate(warned, high=0.1)


@pytest.mark.parametrize("name", faults.FAULTS)
def test_a_fault_warns_or_leaves_the_interval_right(name):
    *safe, named = replicate(faults.fault_trial, (name,), (0.0, 0.2), 20).T
    if name == "scaling_break: crossover":  # A known miss of d(u), which docs/limits.md lists.
        del safe[0]
    for flags in safe:  # A known miss: across a crossover, one method is silently wrong on half.
        assert_rate(flags, 0.5 if name == "scaling_break: crossover" else 0.9)
    if name.startswith("level_shift: one"):  # A known miss: the trend takes most of a small step.
        assert np.mean(named) >= 0.05
    else:
        assert_rate(named, 0.5 if name.startswith("at_bound") else 0.9)


def test_ir_seldom_trusts_itself_across_a_crossover():
    rng, silent = np.random.default_rng(31), []
    for d in rng.uniform(0, 0.4, 300):
        result = estimate(simulate(5000, d, process="multiscale", seed=rng), "ir")
        silent.append(result.reliable and abs(result.d - d) > 1.96 * result.stderr)
    assert_rate(silent, high=0.22)


@pytest.mark.parametrize(
    ("at", "least"), [(1990, 0.72), (-40, 0.35), (-3, 0.3), (0, 0.7), (3, 0.5), (1999, 0.025)]
)
def test_a_vast_innovation_cut_short_by_an_end_is_not_taken_for_a_path(at, least):
    """A known miss at the very ends of the series."""

    def innovations(rng, size):  # The first 2000 come before the series.
        return rng.standard_t(1.5, size) + 5000.0 * (np.arange(size) == 2000 + at)

    rng = cell_generator(SEED, at)
    found = [estimate(simulate(2000, 0.3, innovations=innovations, seed=rng)) for _ in range(40)]
    assert sum(result.d < 0.5 for result in found) >= max(binom.ppf(ALPHA, 40, least), 1)


@pytest.mark.parametrize("lag", [7, 12, 52])
def test_an_echo_is_named_and_not_taken_for_memory(lag):
    rng, ar = cell_generator(SEED, lag), [0.0] * (lag - 1) + [0.4]
    found = [estimate(simulate(5000, 0.2, ar=ar, seed=rng)) for _ in range(40)]
    assert_rmse([result.d - 0.2 for result in found], 0.025)
    assert_rate([result.period == pytest.approx(lag, rel=0.05) for result in found], 0.85)


@pytest.mark.parametrize(
    "process",
    [
        {"process": "X5"},
        {"ar": -0.9},
        {"ma": [1.0] * 11},
    ],
)
def test_other_short_memory_is_not_taken_for_an_echo(process):
    rng = cell_generator(SEED, tuple(process))
    found = [estimate(simulate(5000, 0.2, seed=rng, **process)) for _ in range(100)]
    assert_rate(["seasonal" in result.warnings for result in found], high=0.02)


def test_a_season_is_reported_with_its_period():
    series = simulate(5000, 0.2, seed=SEED) + 2.0 * (np.arange(5000) % 48 < 10)
    found, local = estimate(series), LocalWavelet(1024)
    local.update_many(simulate(5000, 0.2, period=24, amplitude=2, seed=SEED))
    assert (
        found.period == pytest.approx(48, abs=0.05) and "a cycle of 48 samples" in found.summary()
    )
    assert "seasonal" in local.result().warnings and local.result().period == 24


@pytest.mark.parametrize("d", [0.0, 0.3, 1.2])
@pytest.mark.parametrize("option", [{"clip": 5}, {"period": 24}])
def test_the_ways_out_restore_the_answer(option, d):
    rng, errors = cell_generator(SEED, (d, *option)), []
    for _ in range(40):
        series = simulate(6144, d, seed=rng)
        if "clip" in option:
            series[rng.integers(100, 6144, 5)] += 1000
        else:
            series += 20.0 * (np.arange(6144) % 24 < 5)
        series[rng.integers(100, 6144, 20)] = np.nan
        last = Monitor(**option).update_many(series)[-1]
        errors.append([found.d - d for found in last.estimates().values()])
    for column in np.transpose(errors):
        assert_rmse(column, 0.05)


def test_the_running_band_is_no_wider_than_it_must_be():
    path = track(simulate(3_000_000, 0.2, seed=SEED), 512)
    errors, stderrs = path.d[4096::3000] - 0.2, path.stderr[4096::3000]
    assert_width(errors, stderrs, 1.15)
    assert_rate(np.abs(errors) < 1.96 * stderrs, 0.93, 0.98)


@pytest.mark.parametrize(
    ("method", "process"), [("wavelet", "multifractional"), ("ir", "multiscale")]
)
def test_the_tests_have_power(method, process):
    n = 1000 if method == "wavelet" else 10_000
    assert_rate(1 - replicate(batch_trial, (method, n, process), [0.3], 80)[:, 2], 0.5)


def test_ir_accepts_x5():
    """It follows a power law at the windows that the method chooses, so the test has no power."""
    assert_rate(1 - replicate(batch_trial, ("ir", 10_000, "X5"), [0.3], 80)[:, 2], high=0.1)


@pytest.mark.parametrize(("name", "accepted"), [("change of d", 0.1), ("multiscale", 0.04)])
def test_the_wavelet_test_has_the_papers_power(name, accepted):
    found = replicate(bardet_bibi.awkward_trial, (name, 5000), POSITIVE_D, 20)
    assert_rate(found[:, 2], high=accepted)
