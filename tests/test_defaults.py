"""With no option given, every way in follows d and not the cycle, and says when to act on it."""

import numpy as np
import pytest

import streamlrd as lrd
from streamlrd import plot

CYCLIC = lrd.simulate(12_288, 0.1, period=288, amplitude=3, seed=1)


def fed(stream, values=CYCLIC):
    stream.update_many(values)
    return stream


def test_every_default_reads_d_under_a_cycle():
    fleet, features = lrd.Fleet(), lrd.MemoryFeatures("x")
    fleet.update_many(["a"] * len(CYCLIC), CYCLIC)
    for value in CYCLIC.tolist():
        features.learn_one({"x": value})
    found = fed(lrd.LocalWavelet()).result()
    assert found.d == pytest.approx(0.1, abs=3 * found.stderr) and found.stderr < 0.1
    assert features.transform_one({}) == {"x_d": found.d, "x_d_ready": found.verdict == "reliable"}
    drawn = plot.timeline(CYCLIC, reports=False).axes[1].lines[0].get_ydata()[-1]
    assert {lrd.track(CYCLIC).d[-1], fed(lrd.Monitor()).get(), fleet.get("a"), drawn} == {found.d}


@pytest.mark.parametrize(
    "option",
    [
        {"wavelet": "db2"},
        {"wavelet": "db4"},
        {"first_level": 3},
        {"last_level": 6},
        {"weights": "plain"},
    ],
)
def test_an_option_of_the_papers_estimator_selects_it(option):
    assert lrd.LocalWavelet(**option).settings() == lrd.LocalWavelet(1024, **option).settings()


def test_a_kernel_selects_a_fixed_memory():
    values = lrd.simulate(2000, 0.2, seed=2)
    paths = (lrd.track(values, *own, kernel="triangular").d for own in ((), (1024,)))
    np.testing.assert_array_equal(*paths)


@pytest.mark.parametrize("options", [{}, {"period": 288}, {"window": 1000, "every": 96}])
@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_the_windowed_estimators_and_a_monitor_give_one_answer(options, gaps):
    values = np.where(np.random.default_rng(3).random(len(CYCLIC)) < gaps, np.nan, CYCLIC)
    monitor, compared = lrd.Monitor(**options), 0
    alone = {"wavelet": lrd.AdaptiveWavelet(**options), "ir": lrd.IncrementRatio(**options)}
    for piece in np.array_split(values, 13):
        report = monitor.update_many(piece)[-1]
        for name, own in alone.items():
            alone[name] = lrd.from_bytes(fed(own, piece).to_bytes())
            for each in (own, alone[name]) if getattr(report, name) else ():
                assert each.get() == pytest.approx(getattr(report, name).d, abs=1e-9)
                compared += 1
    assert compared > 40
    assert all(abs(own.get() - 0.1) < 3 * own.result().stderr < 0.6 for own in alone.values())


@pytest.mark.parametrize("memory", ["auto", 1024])
@pytest.mark.parametrize("before", [0, 2000])
def test_a_stuck_stretch_is_no_part_of_a_report(memory, before):
    moving = 10 + lrd.simulate(6000, 0.2, seed=4)
    values = np.insert(moving, before, np.zeros(5000))
    reports = [r for r in lrd.Monitor(memory).update_many(values) if r.n > before + 6100]
    for found in (own for report in reports for own in (report.wavelet, report.ir)):
        assert found.d == pytest.approx(0.2, abs=3 * found.stderr) and found.stderr < 0.15


def test_a_published_method_that_a_stuck_stretch_misleads_says_so():
    values = np.append(np.zeros(2000), 10 + lrd.simulate(2000, 0.2, seed=5))
    for method in ("local_whittle", "dfa", "gph"):
        assert not lrd.estimate(values, method).reliable


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({}, "reliable"),
        ({"stderr": 0.2}, "vague"),
        ({"d": 0.0, "stderr": 0.1}, "vague"),
        ({"warnings": ("outliers",)}, "unreliable"),
        ({"p_value": 0.01}, "rejected"),
    ],
)
def test_a_verdict(fields, verdict):
    plain = {"d": 0.3, "stderr": 0.05, "n": 1000, "method": "wavelet"}
    found = lrd.Estimate(**plain | fields)
    assert found.verdict == found.to_dict()["verdict"] == verdict
    assert lrd.Report(n=1, local=lrd.Estimate(**plain), ir=found).verdict == verdict


def test_a_result_that_its_own_test_refutes_is_not_reliable():
    values = np.append(lrd.simulate(2048, -0.3, seed=6), lrd.simulate(2048, 0.4, seed=7))
    found = lrd.estimate(values, "wavelet")
    assert found.p_value < 1e-4 and not found.reliable


def test_a_feature_is_not_ready_while_d_is_vague():
    features, values = lrd.MemoryFeatures("x"), lrd.simulate(3000, 0.3, seed=8)
    ready = []
    for value in values.tolist():
        features.learn_one({"x": value})
        ready.append(features.transform_one({})["x_d_ready"])
    verdicts = lrd.track(values).verdict
    assert ready == (verdicts == "reliable").tolist() and verdicts[150] == "vague" and ready[-1]
