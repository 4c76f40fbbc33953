"""The default method on series that are like real ones, `reliable`, and Qu's test."""

import numpy as np
import polars as pl
import pytest

from replay.accuracy import hard_series, together
from replay.families import garch, volatile
from replay.harness import cell_generator
from streamlrd import (
    LocalWavelet,
    Monitor,
    estimate,
    estimate_many,
    rolling,
    simulate,
    spurious_memory_test,
)
from tests.helpers import DATA, assert_mean, assert_rate, assert_rmse, needs_data

pytestmark = pytest.mark.slow
MOST_ERROR = {
    "10 level shifts": 0.046,
    "3 shifts of 100σ": 0.08,
    "a parabola": 0.04,
    "a slow wave": 0.04,
    "a random walk under noise of 3σ": 0.09,
    "ARFIMA with an AR(1) of 0.5": 0.17,
    "low-pass": 0.09,
    "interpolated": 0.06,
    "a curve under": 0.09,
    "eight interpolated": 0.03,
    "a start-up": 0.03,
    "white noise with `period": 0.045,
    "GARCH": 0.018,
    "20 spikes": 0.035,
    "12 dropouts": 0.03,
    "ARFIMA plus an AR(1)": 0.08,
    "60 short and long": 0.035,
}


def covers(result, d=0.2):
    return hard_series.judged(result, d)[1]


def real(name, column):
    return (
        pl.read_csv(DATA / "series" / f"{name}.csv", infer_schema=False)[column]
        .cast(float)
        .to_numpy()
    )


@pytest.mark.parametrize("start", MOST_ERROR)
def test_each_kind_of_disturbance(start):
    (name,) = (name for name in hard_series.CASES if name.startswith(start))
    rng = cell_generator(21, name)
    errors, covered, reliable = np.transpose([hard_series.case_trial(rng, name) for _ in range(50)])
    assert_rmse(errors, MOST_ERROR[start])
    assert np.median(abs(errors)) < MOST_ERROR[start]
    assert_rate(covered, 0.88)
    assert_rate(reliable, 0.85)


def test_it_says_what_was_set_aside_and_what_d_would_be():
    series = simulate(3000, 0.0, seed=22) + 2.0 * (
        np.digitize(range(3000), [500, 1400, 1800, 2600]) % 2
    )
    series[[50, 1500]] = 40
    found = estimate(series)
    assert "isolated values" in found.set_aside[0] and found.set_aside[1] == "4 level shifts"
    assert abs(found.d) < 0.06 and found.d_as_memory > 0.3
    assert found.reliable and {"level_shift", "outliers"} <= set(found.notes)
    assert "Counted as memory" in found.summary() and "Warning" not in found.summary()
    assert not estimate(series, "wavelet").reliable


@pytest.mark.parametrize(
    ("noise", "added"),
    [
        ("Calm and stormy spells", "1 to 3 shifts"),
        ("GARCH", "4 to 11 shifts"),
        ("Stochastic volatility", "A curve and shifts"),
        ("GARCH", "A random walk"),
    ],
)
def test_slow_disturbances_under_changing_volatility(noise, added):
    rng = cell_generator(21, noise + added)
    errors, covered, _ = np.transpose([together.trial(rng, noise, added) for _ in range(60)])
    assert_rate(abs(errors) < 0.25, 0.93)
    assert_rate(covered, 0.88)


def test_a_walk_with_uneven_steps_stays_a_walk():
    rng, steps = np.random.default_rng(44), volatile(0.99, 0.15)
    walks = (simulate(1500, 1.0, innovations=steps, noise=3, seed=rng) for _ in range(60))
    assert_rate([estimate(walk).d > 0.6 for walk in walks], 0.85)


def test_shifts_are_seen_in_the_block_means_of_a_stormy_series():
    rng = np.random.default_rng(50)
    series = (together.in_regimes(3000, 0.1, rng) for _ in range(250))
    shifted = (x / x.std() + together.staircase(3000, rng, 4, 11) for x in series)
    assert_rate(["level_shift" in estimate(x, "wavelet").warnings for x in shifted], 0.85)


def test_dropouts_do_not_hide_volatility():
    rng, errors = np.random.default_rng(46), []
    for _ in range(30):
        series = together.in_regimes(3000, 0.3, rng)
        errors.append(estimate(hard_series.with_dropouts(series / series.std() / 1.5, rng)).d - 0.3)
    assert_rmse(errors, 0.05)


@pytest.mark.parametrize("hold", [2, 2.7, 10])
def test_held_values_count_once(hold):
    series = simulate(1000, 0.2, seed=47) + 4.0 * (np.arange(1000) > 300)
    found, own = estimate(series[(np.arange(1000 * hold) / hold).astype(int)]), estimate(series)
    assert (found.d, found.stderr) == (own.d, own.stderr) and found.reliable
    assert found.set_aside == (f"the repeats of values held for {hold} samples", "1 level shift")
    assert not any("held" in words for words in estimate(np.sign(series - 2)).set_aside)


def with_a_cycle_and_gaps(rng, period):
    series = simulate(3000, 0.2, seed=rng) + 3 * np.sin(2 * np.pi * np.arange(3000) / period)
    for at in rng.integers(100, 2800, 5):
        series[at : at + rng.integers(5, 60)] = np.nan
    return series


def test_a_cycle_keeps_its_phase_through_gaps():
    rng = np.random.default_rng(48)
    periods = rng.uniform(10, 150, 40)
    found = [estimate(with_a_cycle_and_gaps(rng, period)) for period in periods]
    assert_rmse([each.d - 0.2 for each in found], 0.03)
    assert_rate([each.reliable and "seasonal" in each.notes for each in found], 0.9)
    assert_rate(np.isclose([each.period for each in found], periods, rtol=0.01), 0.92)


def test_every_way_in_knows_where_the_gaps_are():
    series = with_a_cycle_and_gaps(np.random.default_rng(49), 48)
    last = np.flatnonzero(~np.isnan(series))[2559]
    part = series[np.flatnonzero(~np.isnan(series))[512] : last + 1]
    expected = estimate(part)
    (*_, report) = Monitor(1024, window=2048, whittle=True).update_many(series[: last + 1])
    assert expected.set_aside == ("a cycle of 48 samples",)
    assert report.whittle.d == pytest.approx(expected.d)
    assert rolling(series[: last + 1], len(part), step=last + 1 - len(part)).d[-1] == expected.d
    assert estimate_many({"a": series, "b": part})["d"][1] == pytest.approx(expected.d)


@pytest.mark.parametrize("method", ["wavelet", "ir", "fixed", "running"])
def test_other_error_bars_allow_for_volatility(method):
    rng = np.random.default_rng(25)
    series = (simulate(4000, 0.0, innovations=garch(0.12, 0.87), seed=rng) for _ in range(100))
    assert_rate([hard_series.judged(hard_series.by_method(x, method), 0)[1] for x in series], 0.92)


@pytest.mark.parametrize(
    ("process", "d", "n"),
    [
        ("X6", 0.2, 1000),
        ("X6", 0.2, 5000),
        ("X1", 0.6, 5000),
    ],
)
def test_the_wavelet_covers_slowly_fading_biases(process, d, n):
    rng = np.random.default_rng(26)
    found = (estimate(simulate(n, d, process=process, seed=rng), "wavelet") for _ in range(100))
    assert_rate([hard_series.judged(result, d)[1] for result in found], 0.85)


def test_where_the_data_cannot_tell_it_says_so():
    rng = np.random.default_rng(27)
    found = [estimate(simulate(1000, 0.0, ar=0.97, seed=rng)) for _ in range(60)]
    assert_rate([result.conf_int()[0] < 0 for result in found], 0.8)
    assert_rate(["non-stationary path" not in result.summary() for result in found], 0.9)


@pytest.mark.parametrize(
    ("method", "n", "root", "least"),
    [
        ("wavelet", 1000, 0.97, 0.85),
        ("ir", 1000, 0.97, 0.65),  # A known miss.
        ("running", 4000, 0.9, 0.75),
        ("fixed", 4000, 0.9, 0.75),
    ],
)
def test_slow_mean_reversion_is_covered_or_marked(method, n, root, least):
    rng = np.random.default_rng(35)
    found = [hard_series.by_method(simulate(n, ar=root, seed=rng), method) for _ in range(80)]
    assert_rate([not each.reliable or each.conf_int()[0] < 0 for each in found], least)


@pytest.mark.parametrize("method", ["wavelet", "ir"])
@pytest.mark.parametrize(("part", "lag", "size"), [("ar", 7, 0.4), ("ma", 12, -0.5)])
def test_a_method_that_cannot_take_an_echo_out_names_it(method, part, lag, size):
    rng, echo = np.random.default_rng(36), {part: [0.0] * (lag - 1) + [size]}
    found = [estimate(simulate(3000, 0.2, seed=rng, **echo), method) for _ in range(30)]
    assert_rate([each.period == lag and (not each.reliable or covers(each)) for each in found], 0.9)


@pytest.mark.parametrize("window", [4096, 16_384])
def test_reports_name_an_echo(window):
    series = simulate(20_000, 0.2, ar=[0.0] * 11 + [0.4], seed=37)
    last = Monitor(window=window).update_many(series)[-1]
    assert all(
        each.period == 12 and (not each.reliable or covers(each))
        for each in (last.wavelet, last.ir)
    )


def test_the_running_estimate_takes_no_shoulder_of_short_memory_for_a_cycle():
    rng = np.random.default_rng(38)
    series = (simulate(4000, 0.2, process="X4", seed=rng) for _ in range(150))
    assert_rate([hard_series.by_method(x, "fixed").period for x in series], high=0.05)


@pytest.mark.parametrize(("share", "most"), [(0.05, 0.03), (0.1, 0.095)])
def test_a_crowd_of_dropouts_is_set_aside_or_marked(share, most):
    """A known miss at one in ten: the dropouts raise the scale by which they are judged."""
    rng = np.random.default_rng(39)
    drawn = [(simulate(4000, 0.3, seed=rng) + 12) * (rng.random(4000) > share) for _ in range(50)]
    found = [estimate(series) for series in drawn]
    assert_rmse(errors := [each.d - 0.3 for each in found], most)
    assert_mean(errors, 0.0, bias=most / 6)
    assert_rate([abs(each.d - 0.3) < 0.08 or not each.reliable for each in found], 0.9)
    assert_rate([not estimate(series, "wavelet").reliable for series in drawn], 0.9)


def test_large_shocks_that_the_series_follows_stay():
    """A known miss: shocks that are many and alike are often taken for spikes."""

    def shocks(rng, count):
        return rng.standard_normal(count) + 10 * (rng.random(count) < 0.04) - 0.4

    rng = np.random.default_rng(40)
    found = [estimate(simulate(4000, 0.25, innovations=shocks, seed=rng)) for _ in range(30)]
    assert_rmse([each.d - 0.25 for each in found], 0.071)


def test_a_part_that_is_left_out_is_named_and_the_rest_is_estimated():
    clean = simulate(3000, 0.1, seed=41)
    stuck = np.insert(clean, 1000, [clean[1000]] * 151)
    found, rest = estimate(stuck), np.insert(clean, 1000, [np.nan] * 151)
    assert found.d == pytest.approx(estimate(rest).d, abs=found.stderr / 10) and found.n == len(
        stuck
    )
    assert found.set_aside == ("152 values in straight stretches",)
    assert found.notes == ("ties",) and found.reliable
    for other in (estimate(stuck, "wavelet"), estimate(stuck, "ir")):
        assert "ties" in other.warnings and (not other.reliable or covers(other, 0.1))
    assert rolling(stuck, len(stuck)).d[-1] == pytest.approx(found.d)


@pytest.mark.parametrize("shifts", [15, 42])
def test_many_shifts_are_set_aside(shifts):
    rng = np.random.default_rng(42)
    steps = np.zeros(8000)
    steps[rng.choice(np.arange(50, 8000, 50), shifts, replace=False)] = rng.choice(
        [-30, 30], shifts
    )
    found = estimate(simulate(8000, seed=rng) + steps.cumsum())
    assert (
        "level_shift" in found.notes and abs(found.d) < 3.5 * 0.78 / 8000**0.5 and covers(found, 0)
    )


@needs_data
def test_floods_are_not_set_aside_as_shifts_that_would_raise_d():
    river = np.log(real("tippecanoe_discharge_daily", "discharge_cfs"))
    found = estimate(river[: len(river) // 4 * 4].reshape(-1, 4).mean(axis=1))
    assert "level_shift" not in found.warnings and found.d < 0.5


def test_advice_fits_the_case():
    spiky = simulate(3000, 0.3, seed=28)
    spiky[np.random.default_rng(28).choice(3000, 20)] += 1e4
    assert "clip=5" in estimate(spiky, "wavelet").advice()["outliers"]
    assert "clip=5" not in estimate(spiky, "wavelet", clip=1000).advice()["outliers"]
    assert "log-return" in estimate(simulate(3000, 1.0, seed=28)).advice()["nonstationary"]
    assert "log-return" not in estimate(simulate(9000, 0.6, seed=28)).advice()["nonstationary"]
    short = LocalWavelet(1024)
    short.update_many(spiky[:11])
    assert "too short" in short.reason


@pytest.mark.parametrize("period", [7.3, 12, 50, 333.3])
def test_a_pure_sine_gets_no_number(period):
    sine = np.sin(2 * np.pi * np.arange(5000) / period)
    assert [hard_series.by_method(sine, method) for method in hard_series.METHODS] == [None] * 5


def test_smoothed_noise_with_a_faint_fast_cycle_is_no_pure_cycle():
    smooth = hard_series.gaussian_filter1d(simulate(5000, 0.3, seed=1), 3, truncate=8)
    found = estimate(smooth + 1e-6 * np.sin(2.5 * np.arange(5000)))
    assert found.d == pytest.approx(0.3, abs=3.5 * found.stderr)


def test_qus_test_has_its_size_and_power():
    rng = np.random.default_rng(29)
    null = [spurious_memory_test(simulate(2000, 0.3, seed=rng)).p_value for _ in range(400)]
    assert_rate(np.array(null) < 0.05, high=0.05)
    assert_rate(np.array(null) < 0.5, 0.3, 0.55)  # It is conservative at this length.
    shifted = (simulate(4000, seed=rng) + hard_series.shifts(4000, rng) for _ in range(60))
    assert_rate([spurious_memory_test(x).p_value < 0.05 for x in shifted], 0.85)


@needs_data
def test_reports_on_plain_real_series_are_mostly_reliable():
    nile, variance = real("nile_minima", "level"), np.log(real("spx_realized_variance", "rv5"))
    prices = np.log(real("sp500_daily_hurvich_chen", "close"))
    plain = (nile, real("video_vbr", "size"), prices, np.diff(prices), variance)
    shares = [np.mean([r.reliable for r in Monitor("auto").update_many(x)]) for x in plain]
    assert min(shares) >= 1 / 3 and np.median(shares) >= 0.75  # The first is a known miss.


@needs_data
def test_real_series():
    nile, variance = real("nile_minima", "level"), np.log(real("spx_realized_variance", "rv5"))
    assert spurious_memory_test(nile).statistic == pytest.approx(0.98261, abs=1e-5)
    assert spurious_memory_test(variance).statistic == pytest.approx(0.47157, abs=1e-5)


@needs_data
def test_a_walk_of_real_returns_has_no_findings():
    prices = np.log(real("sp500_daily_hurvich_chen", "close"))
    rng, steps = np.random.default_rng(30), np.diff(prices)
    walks = [estimate(np.cumsum(steps * rng.choice([-1, 1], len(steps)))) for _ in range(60)]
    named = [bool({"seasonal", "trend", "level_shift"} & {*w.warnings}) for w in walks]
    assert_rate(named, high=0.3)  # A known miss: the crash of 1987 is a step, whatever its sign.
    assert_rate([hard_series.judged(walk, 1)[1] for walk in walks], 0.92)


@needs_data
@pytest.mark.parametrize(
    ("name", "column", "most"),
    [("nab_twitter_aapl_5min", "value", 0.05), ("ethernet_bellcore", "traffic", 0.05)],
)
def test_dropping_a_few_values_leaves_d_alone(name, column, most):
    values = real(name, column)
    assert np.ptp([estimate(values[dropped:]).d for dropped in (0, 3, 5)]) < most
    assert abs(estimate(values[100:]).d - estimate(values).d) < 2 * most


@pytest.mark.parametrize(("law", "least"), [("t:1.5", 0.92), ("cauchy", 0.73)])  # A known miss.
def test_the_shocks_of_a_heavy_tail_are_not_taken_for_bad_values(law, least):
    rng = np.random.default_rng(32)
    found = [estimate(simulate(2000, 0.3, innovations=law, seed=rng)) for _ in range(60)]
    assert_rate([abs(each.d - 0.3) < 0.1 for each in found], least)


@pytest.mark.parametrize("method", ["running", "fixed"])
def test_a_running_estimate_that_a_slow_cycle_could_mislead_is_right_or_unreliable(method):
    rng = np.random.default_rng(33)
    series = (simulate(5000, 0.1, period=288, seed=rng) for _ in range(40))
    found = [hard_series.by_method(x, method) for x in series]
    # "auto" subtracts the cycle.
    assert_rate(
        [covers(each, 0.1) if method == "running" else not each.reliable for each in found], 0.9
    )


@needs_data
def test_bursts_that_hold_all_the_energy_are_unreliable():
    assert not estimate(real("nab_twitter_aapl_5min", "value")).reliable


@pytest.mark.parametrize(
    ("process", "most"),
    [({"ma": [0.0] * 11 + [-0.5]}, 0.025), ({"ma": [1.0] * 6, "noise": 1}, 0.08)],
)
def test_a_negative_echo_is_taken_out_unless_it_is_a_moving_averages(process, most):
    rng = np.random.default_rng(34)
    found = [
        hard_series.judged(estimate(simulate(5000, 0.2, seed=rng, **process)), 0.2)
        for _ in range(50)
    ]
    assert_rmse([error for error, *_ in found], most)
    assert_rate([covered for _, covered, _ in found], 0.88)


def test_a_moving_sum_is_found_under_any_amount_of_slight_noise():
    rng = np.random.default_rng(35)
    noises = np.linspace(0.1, 0.6, 120)
    found = [estimate(simulate(5000, 0.2, ma=[1.0] * 7, noise=own, seed=rng)) for own in noises]
    assert_rate([any("moving sum of 8" in each for each in own.set_aside) for own in found], 0.98)
    assert_rmse([own.d - 0.2 for own in found], 0.025)


def test_a_strong_negative_echo_is_seldom_taken_for_a_moving_sum():
    """A known miss: one in eight still is, and then d is too low by nearly 1."""
    rng = np.random.default_rng(37)
    found = [estimate(simulate(1000, 0.2, ma=[0.0] * 11 + [-0.85], seed=rng)) for _ in range(300)]
    assert_rate([own.d > -0.1 for own in found], 0.87)
