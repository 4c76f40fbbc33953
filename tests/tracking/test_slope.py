"""The running d over a range of scales, its alarms, and d(u) where the spectrum bends."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.tuning.read_out import BENDS, bent
from streamlrd import (
    LocalWavelet,
    MemoryDrift,
    MemoryFeatures,
    Monitor,
    estimate,
    from_bytes,
    plot,
    simulate,
    track,
)
from streamlrd.tracking import slope
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet.reference import D_GRID
from tests.helpers import (
    as_lines,
    assert_mean,
    assert_rate,
    assert_rmse,
    assert_width,
    cli,
    json_lines,
)

SCALES = 4, 64


def day(n, period=288):
    return 5 * np.sin(2 * np.pi * np.arange(n) / period) ** 3


def test_it_is_a_fading_mean_of_local_slopes():
    tracker = Tracker(adjust=False, scales=SCALES)
    trace = tracker.trace(simulate(6400, 0.3, seed=1))
    plan = slope.plan_for(SCALES, tracker.leftovers).view(slope.PLAN)[0]
    levels, ages = np.flatnonzero(plan["weights"]), np.arange(len(trace))[::-1]
    fading, counts = plan["local_decay"] ** ages[:, None], trace["counts"][:, levels]
    ratios = np.average(np.exp(trace["logs"][:, levels]), 0, fading * counts)
    dof = plan["worth"][levels] * (fading * counts).sum(0) ** 2 / (fading**2 * counts).sum(0)
    local = plan["weights"][levels] @ (np.log(ratios) + 1 / dof + 1 / (3 * dof**2))
    assert trace["local"][-1] == pytest.approx(np.interp(local, plan["expected"], D_GRID))
    weights = trace["local_weight"] * plan["decay"] ** ages
    assert trace["slope"][-1] == pytest.approx(np.average(trace["local"], weights=weights))


@pytest.mark.parametrize(
    ("d", "scales"), [(-0.3, SCALES), (0.3, SCALES), (1.0, SCALES), (0.3, (16, 256))]
)
def test_the_slope_covers(d, scales):
    rng = np.random.default_rng(2)
    paths = [track(simulate(8000, d, seed=rng), scales=scales, adjust=False) for _ in range(150)]
    errors, stderrs = np.transpose([(path.d[-1] - d, path.stderr[-1]) for path in paths])
    assert_rate(abs(errors) < 1.96 * stderrs, 0.92)
    assert_width(errors, stderrs, 1.4)


def test_it_means_what_it_does_in_estimate_and_ignores_a_day_and_spikes():
    rng, errors = np.random.default_rng(3), []
    for _ in range(12):
        bare = simulate(5000, 0.2, ar=0.4, seed=rng)
        values = bare + day(5000) + 30 * (rng.random(5000) < 0.002)
        errors.append(track(values, scales=SCALES).d[-1] - estimate(bare, scales=SCALES).d)
    assert_rmse(errors, 0.05)


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 2500), max_size=5), scales=st.sampled_from([SCALES, (8, 200)]))
def test_every_interface_gives_one_slope_however_it_is_fed(cuts, scales):
    values = simulate(2500, 0.3, seed=4) + day(2500, 48)
    values[::37] = np.nan
    running, monitor = LocalWavelet(scales=scales), Monitor(scales=scales)
    features, path = MemoryFeatures("x", scales=scales), track(values, scales=scales)
    for piece in np.split(values, sorted(cuts)):
        running.update_many(piece)
        for report in filter(lambda own: own.n > 512, monitor.update_many(piece)):
            assert report.slope.d == path.d[report.n + report.n_missing - 1]
            assert report.to_dict()["slope"]["span"] == list(scales)
        running, monitor = from_bytes(running.to_bytes()), from_bytes(monitor.to_bytes())
    for value in values.tolist():
        features.learn_one({"x": value})
    assert running.result() == monitor.slope() and running.get() == path.d[-1]
    assert features.transform_one({})["x_d"] == path.d[-1]


@pytest.mark.parametrize("scales", [(64, 4), (4, 6), (900, 5000)])
def test_scales_that_a_stream_cannot_serve_are_refused(scales):
    for make in (LocalWavelet, MemoryDrift):
        with pytest.raises(ValueError, match="scales"):
            make(scales=scales)


def test_an_alarm_quotes_the_slope_on_both_sides():
    rng, found = np.random.default_rng(5), []
    for _ in range(60):
        alarms = MemoryDrift(scales=SCALES).update_many(simulate(12_000, [0.0, 0.45], seed=rng))
        found += [alarm for alarm in alarms if 6000 < alarm.n < 8000][:1]
    assert_rate(np.arange(60) < len(found), 0.9)
    assert {(alarm.kind, alarm.scales, alarm.direction) for alarm in found} == {
        ("slope", SCALES, "up")
    }
    assert_mean([(alarm.d_before, alarm.d_after) for alarm in found], (0.0, 0.45), bias=0.05)


def test_nothing_leaps_when_a_cycle_is_learnt():
    path = track(simulate(9000, 0.1, seed=6) + 3 * day(9000)).d
    assert np.nanmax(path) - path[-1] > 0.5 and np.nanmax(abs(path[532:] - path[500:-32])) < 0.25


@pytest.mark.parametrize("kind", BENDS)
def test_the_band_covers_where_the_spectrum_bends(kind):
    rng, covered = np.random.default_rng(7), []
    for _ in range(60):
        values, d = bent(rng, kind)
        path = track(values[:10_000], adjust=False)
        covered.append(abs(path.d[-1] - d) < 1.96 * path.stderr[-1] or not path.reliable[-1])
    assert_rate(covered, 0.85)


def test_the_commands_lead_with_the_slope_while_the_limit_is_vague():
    for n, d, first in ((1024, 0.0, "d over 8 to 128 samples"), (8192, 0.35, "d(u)")):
        lines = as_lines(simulate(n, d, seed=8))
        out, err = cli("replay", "-", "--scales", "8,128", stdin=lines)[:2]
        assert f"done: {first} ends at" in err
        assert "d over 8 to 128 samples" in out and "d over 8 to 128 samples ends" in err
    report = json_lines(cli("replay", "-", "--json", stdin=lines)[0])[-1]
    assert report["slope"]["span"] == [4, 64]


def test_the_picture_draws_the_slope_and_names_its_scales():
    values = simulate(2000, 0.3, seed=9)
    line = plot.timeline(values, scales=(8, 128), reports=False).axes[1].lines[1]
    assert line.get_label() == "d over 8 to 128 samples"
    assert line.get_ydata()[-1] == track(values, scales=(8, 128)).d[-1]
