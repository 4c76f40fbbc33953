"""`memory="auto"` on feeds as they come: joined late, stuck, saturated, and kept by a calendar."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from streamlrd import (
    LocalWavelet,
    MemoryDrift,
    Monitor,
    estimate,
    from_bytes,
    segments,
    simulate,
    track,
)
from streamlrd.analysis.survey import octaves_of
from streamlrd.core.window import Samples
from streamlrd.monitoring.channel import Channel
from streamlrd.regression.fitting import Regression
from streamlrd.tracking.drift import LEAST_MOVE
from streamlrd.tracking.readings import path_of
from streamlrd.tracking.seasons import ClockChange
from tests.helpers import assert_rate


def bursty(rng, n=2800):
    """Heavy tails, and spikes of every size."""
    spikes = (rng.random(n) < 0.01) * rng.pareto(1.5, n) * 5
    return simulate(n, rng.uniform(0.1, 0.4), innovations="t:3", seed=rng) + spikes


@pytest.mark.slow
def test_the_path_hardly_depends_on_when_the_feed_was_joined():
    rng, partings = np.random.default_rng(60), []
    for _ in range(24):
        values = bursty(rng)
        paths = [track(values[late:], "auto").d[-2000:] for late in (0, 1, 3)]
        partings.append(np.quantile(np.ptp(paths, axis=0), 0.9))
    assert_rate(np.array(partings) < 0.05, 0.8)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), adjust=st.booleans())
def test_an_alarms_words_follow_from_its_two_figures(seed, adjust):
    rng = np.random.default_rng(seed)
    values = simulate(6000, [-0.3, 0.45, *rng.uniform(-0.3, 0.45, 2)], seed=rng)
    alarms = MemoryDrift(1000, adjust=adjust).update_many(values)
    assert alarms
    for alarm in alarms:
        move = alarm.d_after - alarm.d_before
        assert (alarm.direction == "up") == (move > 0)
        assert abs(move) > LEAST_MOVE and (alarm.kind == "slope") == (alarm.scales == (4, 64))


@pytest.mark.parametrize("filler", [np.nan, 1.5])
def test_a_reading_that_nothing_has_informed_says_so(filler):
    values = np.concatenate([simulate(5000, 0.2, seed=61), np.full(900, filler)])
    values = np.append(values, simulate(200, 0.2, seed=62))
    running, found = LocalWavelet("auto"), []
    for part in np.split(values, [5000, 5900]):
        running.update_many(part)
        found.append(running.result())
    assert [each.reliable for each in found] == [True, False, True]
    assert "stale" in found[1].warnings and found[1].stderr ** 2 > found[0].stderr ** 2 + 0.001
    path = track(values, "auto")
    assert path.reliable[[4999, 5899, -1]].tolist() == [True, False, True]
    assert path.stderr[5899] == found[1].stderr and "stale" in path.warnings


def office_hours(rng, later):
    """Five-minute steps. The clocks change on the 22nd night."""
    steps = np.arange(288 * 30)
    local = steps - later * (steps > 288 * 21 + 30)
    is_open = (local % 288 > 108) & (local % 288 < 210) & (local // 288 % 7 < 5)
    return gaussian_filter1d(10.0 * is_open, 1) + simulate(len(steps), 0.25, seed=rng)


@pytest.mark.parametrize("later", [12, -12])
def test_a_day_survives_daylight_saving(later):
    values, detector = office_hours(np.random.default_rng(63), later), MemoryDrift()
    path = path_of(detector.tracker, values)
    assert not detector.take_alarms()
    assert np.all(abs(path.d - 0.25)[288 * 20 :] < 3.5 * path.stderr[288 * 20 :])
    assert detector.tracker.adjusted_window()[-1000:].std() < 1.5  # The noise alone has 1.1.


@pytest.mark.parametrize("later", [2, -2])
def test_a_change_of_the_clocks_is_undone(later):
    steps = np.arange(100, 120.0)
    moved = ClockChange(110, later).undone(steps - later * (steps >= 110), 120)
    assert np.isnan(moved).sum() == 2 and np.nanmax(abs(moved - steps + later)) == 0


@pytest.mark.slow
def test_a_feed_that_saturates_each_day_raises_few_alarms():
    rng, day = np.random.default_rng(64), np.sin(2 * np.pi * np.arange(100_000) / 1440)
    feeds = (
        np.minimum(100, 95 + 3 * simulate(len(day), 0.3, seed=rng) + 15 * day) for _ in range(4)
    )
    # Four are promised at most, and a Poisson count with that mean exceeds 11 once in a thousand.
    assert sum(len(MemoryDrift().update_many(feed)) for feed in feeds) <= 11


def test_a_cycle_under_a_fixed_memory_is_not_silent():
    values = simulate(8000, 0.1, seed=65) + 10 * np.sin(2 * np.pi * np.arange(8000) / 288)
    with pytest.warns(UserWarning, match='memory="auto"'):
        path = track(values, 1024)
    assert not path.reliable[2000:].any() and "reliable" in path.to_frame().columns
    running = LocalWavelet(1024)
    running.update_many(values)
    assert {*running.result().warnings} <= {*path.warnings}
    assert 'memory="auto"' in running.result().summary()
    assert track(simulate(8000, 0.1, seed=65), 1024).reliable[2000:].mean() > 0.9


def test_a_detector_beside_a_monitor_adds_no_fit(monkeypatch):
    values, fits, fit = office_hours(np.random.default_rng(66), 0)[:5000], [], Regression.__init__
    monkeypatch.setattr(Regression, "__init__", lambda *a, **k: fits.append(1) or fit(*a, **k))

    def count(feed):
        fits.clear()
        feed(values)
        return len(fits)

    assert count(lambda x: Channel().feed(x, None)) == count(Monitor().update_many) > 0
    assert [count(Monitor(own, adjust=False).update_many) for own in ("auto", 1024)] == [0, 0]


def test_a_fit_made_early_changes_nothing():
    values = office_hours(np.random.default_rng(67), 0)[:7000]
    values[np.random.default_rng(67).random(7000) < 0.1] = values[1900:2150] = np.nan
    early, late, made = LocalWavelet("auto"), LocalWavelet("auto"), 0
    late.update_many(values)
    for part in np.array_split(values, 100):
        early.update_many(part)
        made += early.state.until_fit(1.0) <= 0
        early.state.prepare()
    assert made > 2 and early.to_bytes() == late.to_bytes()


@pytest.mark.parametrize(("n", "step"), [(256, 64), (255, 12), (200, 7), (101, 101)])
def test_overlapping_windows_have_the_octaves_of_each_alone(n, step):
    samples = Samples(simulate(n + 3 * step, 0.3, seed=70), n, step, 0, [0] * 4)
    for window, found in zip(samples.windows, octaves_of(samples)[0], strict=True):
        means = [window[: n >> j << j].reshape(-1, 2**j).mean(axis=1) for j in range(len(found))]
        energies = np.array([np.mean(np.diff(own, 2) ** 2) for own in means])
        assert len(means[-1]) // 16 == 1 and found == pytest.approx(np.log(energies / energies[0]))


def test_the_state_with_a_day_of_minutes_is_bounded():
    running, day = LocalWavelet("auto"), np.sin(2 * np.pi * np.arange(17_000) / 1440)
    running.update_many(simulate(len(day), 0.2, seed=68) + 5 * day)
    assert running.result().period == pytest.approx(1440, rel=0.01)
    assert (
        len(running.to_bytes()) < 128_000 and from_bytes(running.to_bytes()).get() == running.get()
    )


def test_a_stretch_has_the_estimate_of_its_own_rows():
    values = simulate(6000, [0.0, 0.45], seed=69) + np.sin(2 * np.pi * np.arange(6000) / 288)
    series = pd.Series(values, pd.date_range("2020", periods=6000, freq="5min"))
    series = series.drop(series.index[500:560])
    found = segments(series)
    assert len(found) == 2
    for part in found:
        assert part.estimate == estimate(series.iloc[part.start : part.stop])
