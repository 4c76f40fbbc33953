"""d by scale, comparisons, pooling's test, and the diagram."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import butter, filtfilt
from scipy.stats import multivariate_normal, ttest_ind

from replay.accuracy import scaling as experiments
from replay.accuracy.scaling import with_spectrum
from replay.families import volatile
from streamlrd import compare, estimate, estimate_pooled, plot, scaling, simulate
from streamlrd.analysis import comparison
from streamlrd.display.diagrams import DEVIATIONS, errors_of
from streamlrd.regression.fitting import regression
from streamlrd.spectral import ranges
from tests.helpers import Z, as_lines, assert_mean, assert_rate, cli

BENT = with_spectrum(
    8000, lambda s: (s / 40) ** np.where(s < 40, 1.2, 0.2), np.random.default_rng(70)
)


def test_a_models_evidence_is_that_of_a_dense_gaussian():
    line = ranges.BrokenLine(regression(BENT).posterior.own_bands())
    own, chosen = line.settings[4], np.array([[3, 40]])
    hinges, without = line.hinges[:, chosen[0]], np.linalg.inv(own.inverse)
    laws = (without + ranges._BEND_SIZE**2 * hinges @ hinges.T, without)
    bent, plain = (
        multivariate_normal(cov=(law + law.T) / 2, allow_singular=True).logpdf(
            line._targets(own.shape)
        )
        for law in laws
    )
    prior = 2 * np.log(ranges._BEND_ODDS / len(line.places)) + np.log(2)
    assert line._evidence(chosen)[4, 0] - own.evidence == pytest.approx(
        bent - plain + prior, abs=1e-3
    )


def test_a_bend_is_found_under_a_cycle_and_gaps():
    values = BENT / BENT.std() + np.sin(2 * np.pi * np.arange(8000) / 12)
    values[np.random.default_rng(71).random(8000) < 0.03] = np.nan
    found = scaling(pd.Series(values, pd.date_range("2020", periods=8000, freq="5min")))
    for own, d in zip(found.ranges, (0.6, 0.1), strict=True):
        assert abs(own.d - d) < Z * own.stderr
    (bend,) = found.crossovers
    assert bend.low / 1.5 < 40 < bend.high * 1.5 and "a cycle of 1 hour" in found.summary()
    frame = found.to_frame()
    assert list(frame) == ["scale", "d", "low", "high", "seconds", "time"]
    assert (frame["seconds"] == 300 * frame["scale"]).all() and (frame["low"] < frame["high"]).all()
    assert pickle.loads(pickle.dumps(found.estimate)).summary() == found.estimate.summary()
    assert "A power law holds with" in found.estimate.summary(verbose=False)


@pytest.mark.parametrize("n", [64, 100, 300])
def test_a_short_series_has_a_range(n):
    found = scaling(simulate(n, 0.2, seed=n))
    assert found.ranges and np.isfinite([found.d, found.low, found.high]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*experiments.POWER_LAWS, *experiments.SPECTRA])
def test_the_ranges_are_counted_and_the_band_covers(name):
    rng = np.random.default_rng(72)
    right, covers, _ = np.transpose([experiments.ranges_trial(rng, name) for _ in range(40)])
    assert_rate(right, 0.9)
    assert_mean(covers, 1.0, bias=0.1)


@pytest.mark.slow
def test_a_ranges_interval_covers():
    rng = np.random.default_rng(73)
    ends = [scaling(simulate(3000, 0.3, seed=rng)).ranges[0].conf_int() for _ in range(80)]
    assert_rate([low < 0.3 < high for low, high in ends], 0.9)


def band_passed(rng):
    return filtfilt(
        *butter(4, [1, 40], "band", fs=250), with_spectrum(10_000, lambda s: s**1.2, rng)
    )


def joined(rng):
    pieces = np.array([with_spectrum(250, lambda s: s**1.5, rng) for _ in range(40)])
    return (pieces - pieces.mean(axis=1, keepdims=True)).ravel()


@pytest.mark.parametrize(("make", "d"), [(band_passed, 0.6), (joined, 0.75)])
def test_a_series_without_its_slow_power_leads_with_the_range_that_holds(make, d):
    rng = np.random.default_rng(74)
    found = [estimate(make(rng)) for _ in range(5)]
    assert not any(each.reliable or "persistent" in each.summary() for each in found)
    assert_mean([float(each.summary().split()[2]) for each in found], d, bias=0.03)


def test_groups_of_equally_precise_members_get_welchs_test(monkeypatch):
    a, b = [0.1, 0.3, 0.25, 0.4], [0.5, 0.45, 0.7, 0.3, 0.6, 0.55]
    monkeypatch.setattr(
        comparison,
        "estimate",
        lambda x, *_, **__: comparison.Estimate(d=x[0], stderr=0.02, n=9, method=""),
    )
    found = compare([[d] for d in a], [[d] for d in b], method="dfa")
    assert found.p_value == pytest.approx(ttest_ind(a, b, equal_var=False).pvalue)
    assert [own.d for own in found.a] == a and found.conf_int()[1] < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "members", "count"),
    [("`auto`", 1, 150), ("`auto`, scales 4 to 64", 1, 150), ("`auto`", 4, 150)],
)
def test_equal_sides_are_seldom_told_apart(method, members, count):
    rng = np.random.default_rng(75)
    assert_rate(
        [experiments.size_trial(rng, method, "X2", members) for _ in range(count)], high=0.08
    )


def test_a_bad_member_is_named():
    with pytest.raises(ValueError, match="b, record 2: the series is too short"):
        compare(BENT[:500], [BENT[500:1000], [1.0, 2.0]], method="local_whittle")


@pytest.mark.parametrize("scales", [None, (4, 64)])
def test_pooling_tests_that_its_records_share_a_d(scales):
    rng = np.random.default_rng(76)
    same, mixed = (
        estimate_pooled([simulate(500, d, seed=rng) for d in ds], scales=scales)
        for ds in ([0.3] * 8, [0.0, 0.45] * 4)
    )
    assert same.reliable and abs(same.d - 0.3) < Z * same.stderr
    assert mixed.warnings == ("mixed_records",) and not mixed.reliable and mixed.p_value < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", [*DEVIATIONS, "local_whittle"])
def test_error_bars_are_the_scatter_of_the_points(method):
    options = {"ir": {"ir_window": 8}, "rs": {}, "local_whittle": {}}.get(
        method, {"scales": (8, 64)}
    )
    rng, count = np.random.default_rng(77), 100
    found = [estimate(simulate(2000, 0.25, seed=rng), method, **options) for _ in range(count)]
    ratio = np.median(np.std([own.observed for own in found], axis=0) / errors_of(found[0]))
    assert abs(np.log(ratio)) < Z / np.sqrt(2 * count)


def test_a_diagram_overlays_results_on_the_users_axes():
    axes, index = Figure().subplots(), pd.date_range("2020", periods=8000, freq="h")
    results = {
        "$bent_": scaling(pd.Series(BENT, index)),
        "_plain": estimate(pd.Series(BENT[::-1], index)),
    }
    assert plot.diagram(results, ax=axes) is axes.figure
    names = [text.get_text().split(":")[0].strip() for text in axes.get_legend().get_texts()]
    assert names == ["$bent_", "$bent_", "_plain"] and len(axes.containers) == 2
    assert axes.get_xlabel() == "period (hours)"
    with pytest.raises(ValueError, match="share their axes"):
        plot.diagram([estimate(BENT, "dfa"), results["_plain"]])


@pytest.mark.slow
def test_the_commands(tmp_path):
    for side, d in (("a", 0.0), ("b", 0.4)):
        (tmp_path / side).mkdir()
        for k in range(3):
            (tmp_path / side / f"{k}.txt").write_text(
                as_lines(simulate(1500, d, seed=k + int(10 * d)))
            )
    one, picture = tmp_path / "a" / "0.txt", tmp_path / "picture.svg"
    found = json.loads(cli("compare", tmp_path / "a", tmp_path / "b" / "*.txt", "--json")[0])
    assert found["p_value"] < 0.01 and len(found["a"]) == len(found["b_names"]) == 3
    assert len(json.loads(cli("scaling", "-", "--json", stdin=as_lines(BENT))[0])["ranges"]) == 2
    text = cli("estimate", one, "--method", "dfa", "--scales", "4,16", "--plot", picture)[0]
    assert text.startswith("alpha = ") and "4 to 16 samples" in text
    assert "Fluctuations" in picture.read_text() and "Periodogram" not in picture.read_text()
    assert estimate(BENT, "abry_veitch", scales=(2, 16)).scales == (2, 4, 8, 16)


@pytest.mark.slow
def test_a_published_method_is_compared_with_allowance_for_volatility():
    rng = np.random.default_rng(31)
    pairs = (
        [simulate(1000, 0.2, innovations=volatile(0.98, 0.2), seed=rng) for _ in "ab"]
        for _ in range(150)
    )
    assert_rate(
        [compare(*pair, method="local_whittle").p_value < 0.05 for pair in pairs], high=0.08
    )
