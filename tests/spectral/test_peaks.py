"""The slope under broad peaks, and ranges in Hz."""

import numpy as np
import pytest

import streamlrd as lrd
from replay.accuracy.peaks import FS, KINDS, RANGE, eeg
from replay.accuracy.scaling import with_spectrum
from streamlrd import estimate, plot
from tests.helpers import as_lines, assert_mean, assert_rate, assert_width, cli, json_lines

IN_HERTZ, SCALES = {"fs": FS, "frequencies": RANGE}, (6.25, 125)
X = with_spectrum(
    15_000, lambda s: s**1.5 * 10 ** np.exp(-((FS / s - 10) ** 2) / 2), np.random.default_rng(0)
)


def test_a_peak_is_listed_in_hertz_and_is_not_slope():
    found = estimate(X, **IN_HERTZ)
    assert abs(found.exponent - 1.5) < 3.5 * 2 * found.stderr < 0.15 and found.reliable
    assert found.peaks[0][:3] == pytest.approx((10, 2, 1), rel=0.2) and len(found.peaks) == 1
    assert found.summary().startswith("exponent = 1.") and "over 2 to 40 Hz" in found.summary()
    assert estimate(X, scales=SCALES).d == found.d == found.exponent / 2
    by_scale = lrd.scaling(X, **IN_HERTZ)
    assert len(by_scale.ranges) == 1 and by_scale.peaks == found.peaks
    for result in (found, by_scale):
        (axes,) = plot.diagram(result).axes
        assert axes.get_xlabel() == "frequency (Hz)" and 1.5 < axes.get_xlim()[0] < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_covers_the_exponent(kind):
    rng, rows = np.random.default_rng(11), []
    for _ in range(80):
        values, exponent = eeg(rng, kind, 30)
        found = estimate(values, **IN_HERTZ)
        rows.append((found.d - exponent / 2, found.stderr, len(found.peaks)))
    errors, stderrs, peaks = np.transpose(rows)
    assert_rate(abs(errors) < 1.96 * stderrs, 0.9)
    assert_mean(errors, 0.0, bias=0.02)
    assert_width(errors, stderrs, 1.2)
    assert_rate((peaks > 0) == (kind != "No peak"), 0.9)


def test_a_knee_is_no_peak():
    rng = np.random.default_rng(2)
    for knee in (5, 10, 20):
        found = estimate(
            with_spectrum(15_000, lambda s, k=knee: 1 / (k**2 + (FS / s) ** 2), rng), **IN_HERTZ
        )
        assert not found.peaks and "scaling_break" in found.warnings


@pytest.mark.parametrize(
    "d_of",
    [
        lambda **own: lrd.estimate(X, "dfa", **own).d,
        lambda **own: lrd.estimate_pooled(X.reshape(15, -1), **own).d,
        lambda **own: lrd.estimate_many({"a": X[:2000]}, **own)["d"][0],
        lambda **own: lrd.compare(X[:2000], X[2000:4000], method="wavelet", **own).difference,
        lambda **own: lrd.rolling(X[:600], 500, step=100, **own).d[-1],
        lambda **own: lrd.track(X[:2000], **own).d[-1],
        lambda **own: lrd.MemoryDrift(**own).clone().scales,
        lambda **own: lrd.MemoryFeatures("a", **own).clone()._estimators["a"].scales,
    ],
)
def test_frequencies_stand_for_scales(d_of):
    assert d_of(**IN_HERTZ) == d_of(scales=SCALES)


@pytest.mark.parametrize(
    "kind",
    [lrd.LocalWavelet, lrd.Monitor, lrd.AveragedWhittle, lrd.AdaptiveWavelet, lrd.RollingDFA],
)
def test_a_stream_keeps_its_rate_through_a_restart(kind):
    window = {"window": 1024} if kind is lrd.RollingDFA else {}
    stream, plain = kind(**IN_HERTZ, **window), kind(scales=SCALES, **window)
    for own in (stream, plain):
        own.update_many(X[:2048])
    restored = lrd.from_bytes(stream.to_bytes())
    assert restored.get() == pytest.approx(plain.get()) and " Hz" in restored.result().summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frequencies": RANGE}, "needs fs"),
        ({"fs": 60, "frequencies": RANGE}, "up to fs / 2 = 30"),
        ({"fs": 0}, "positive"),
        (IN_HERTZ | {"scales": (4, 64)}, "not both"),
    ],
)
def test_a_bad_range_is_refused(options, words):
    for make in (lambda: estimate(X, **options), lambda: lrd.Monitor(**options)):
        with pytest.raises(ValueError, match=words):
            make()


def test_the_commands_speak_in_hertz():
    options, lines = ("-", "--fs", FS, "--frequencies", "2,40"), as_lines(X[:6000])
    (found,) = json_lines(cli("estimate", *options, "--json", stdin=lines)[0])
    assert found["frequencies"] == [2, 40] and found["peaks"][0]["frequency"] == pytest.approx(
        10, 0.1
    )
    assert "d over 2 to 40 Hz" in cli("replay", *options, stdin=lines)[0]
