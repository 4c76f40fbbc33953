"""Monitor, MemoryDrift and the river adapters."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river import base

from replay.accuracy.drift import PROCESSES
from streamlrd import (
    AdaptiveWavelet,
    AveragedWhittle,
    IncrementRatio,
    LocalWavelet,
    MemoryDrift,
    Monitor,
    estimate,
    from_bytes,
    simulate,
)
from tests.helpers import Z, assert_mean, assert_rate

with_and_without_adjusting = pytest.mark.parametrize(
    ("adjust", "count"), [(False, 200), pytest.param(True, 200, marks=pytest.mark.slow)]
)
X = simulate(6000, [0.0, 0.45, -0.2], seed=14)
X[::97] = np.nan


def test_a_monitor_reports_what_the_estimators_give_alone():
    alone = {
        "local": LocalWavelet(),
        "wavelet": AdaptiveWavelet(),
        "ir": IncrementRatio(),
        "whittle": AveragedWhittle(),
    }
    reports, done = Monitor(whittle=True).update_many(X), 0
    assert [report.n for report in reports] == list(range(512, 5900, 512))
    for report in reports:
        for name, estimator in alone.items():
            estimator.update_many(X[done : report.n + report.n_missing])
            shared, own = getattr(report, name), estimator.result()
            # Reports share the regression that widens the errors of the two tests.
            assert (shared.d, shared.n) == (own.d, own.n) and (
                name in ("wavelet", "ir") or shared == own
            )
        done = report.n + report.n_missing


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Monitor, MemoryDrift])
@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 6000), max_size=6))
def test_events_do_not_depend_on_calls_or_restarts(kind, cuts):
    stream, events = kind(), []
    for turn, piece in enumerate(np.split(X, sorted(cuts))):
        events += stream.update_many(piece) if turn % 2 else []
        for value in () if turn % 2 else piece:
            event = stream.update(value)
            events += (
                [stream.alarm] * stream.drift_detected
                if kind is MemoryDrift
                else [event] * bool(event)
            )
        stream = from_bytes(stream.to_bytes())
    assert events == kind().update_many(X) and len(events) >= 2


@pytest.mark.parametrize(("window", "every"), [(512, 64), (300, 77), (128, 300)])
def test_reports_made_together_equal_reports_made_singly(window, every):
    awkward = np.concatenate(
        [X[:1000], np.ones(700), simulate(900, period=12, amplitude=3, seed=14), X[1000:2500]]
    )
    awkward[2900:3000], awkward[3600] = np.nan, 1e4
    singly = list(filter(None, map(Monitor(128, window, every).update, awkward)))
    together = Monitor(128, window, every).update_many(awkward)
    assert together == singly and any("constant" in (report.reason or "") for report in singly)
    assert "seasonal" in {code for r in singly if r.ir for code in r.ir.warnings}


def test_reports_without_estimates_say_why():
    early, flat = Monitor(every=50).update_many(X[:60])[0], Monitor().update_many([1.0] * 512)[0]
    assert early.estimates() == flat.estimates() == {}
    assert "too short" in early.reason and "constant" in flat.reason
    assert json.loads(json.dumps(flat.to_dict()))["wavelet"] is None


@pytest.mark.parametrize("window", [128, 149, 400, 1100])
def test_every_size_of_a_filling_window_can_be_fitted(window):
    reports = Monitor(64, window, 1 + window // 150).update_many(X[:1200])
    assert all(
        report.local and report.wavelet and report.ir for report in reports if report.n >= 128
    )


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.slow
def test_false_alarms_are_no_more_frequent_than_asked(name):
    series = simulate(2_000_000, 0.25, seed=15, **PROCESSES[name])
    for every in (10_000, 100_000):
        allowed = len(series) / every
        assert len(MemoryDrift(every).update_many(series)) <= allowed + Z * math.sqrt(allowed)


@pytest.mark.parametrize(("before", "after"), [(0.1, 0.4), (0.4, 0.1)])
@with_and_without_adjusting
def test_a_jump_is_found_soon_dated_and_sized(before, after, adjust, count):
    rng, alarms = np.random.default_rng(16), []
    for _ in range(count):
        found = MemoryDrift(adjust=adjust).update_many(simulate(8000, [before, after], seed=rng))
        alarms += [alarm for alarm in found if alarm.n > 4000][:1]
    assert len(alarms) > 0.9 * count
    assert_rate([alarm.n - 4000 <= (270 if after > before else 400) for alarm in alarms], 0.5)
    assert_rate([abs(alarm.change_at - 4000) <= 256 for alarm in alarms], 0.9)
    assert_rate([alarm.direction == ("up" if after > before else "down") for alarm in alarms], 0.98)
    assert_mean([alarm.d_before for alarm in alarms], before, bias=0.02)
    assert_mean([alarm.d_after for alarm in alarms], after, bias=0.12)  # d(u) is still on its way.


@pytest.mark.parametrize(("factor", "shift"), [(3, 0), (1, 1), (1, 30)])
@with_and_without_adjusting
def test_steps_in_variance_or_mean_seldom_alarm(factor, shift, adjust, count):
    rng, alarmed = np.random.default_rng(17), []
    for _ in range(count):
        series, at = simulate(8000, 0.2, seed=rng), rng.integers(3900, 4100)
        series[at:] = series[at:] * factor + shift
        alarmed.append(
            any(alarm.n > at for alarm in MemoryDrift(adjust=adjust).update_many(series))
        )
    assert_rate(alarmed, high=0.1)


def test_the_detector_is_rivers_and_ignores_flat_data():
    detector = MemoryDrift(50_000)
    assert isinstance(detector, base.DriftDetector) and detector.clone().false_alarm_every == 50_000
    assert detector.update_many([0.1] * 20_000) == [] and not detector.drift_detected


def test_a_long_window_shares_its_spectrum_and_still_resumes_exactly():
    series = simulate(30_000, 0.3, seed=31)
    series[20_000:] += np.sin(np.arange(10_000) / 3)
    whole, pieces, found = Monitor(1024, 12_000).update_many(series), Monitor(1024, 12_000), []
    for piece in np.array_split(series, 23):
        found += pieces.update_many(piece)
        pieces = from_bytes(pieces.to_bytes())
    assert found == whole
    for report in whole[24::6]:
        alone = estimate(series[report.n - 12_000 : report.n], "wavelet")
        assert report.wavelet.d == pytest.approx(alone.d, abs=1e-9)
    warned = [report.n for report in whole if "seasonal" in report.wavelet.warnings]
    # A long window is surveyed less often than it is reported on, so a warning may wait.
    assert 20_000 < warned[0] < 26_000 and warned[-1] == whole[-1].n
