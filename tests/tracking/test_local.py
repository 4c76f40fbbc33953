"""`memory="auto"`: its filters against their twins, its accuracy, its alarms, and hindsight."""

import pickle

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.families import switched_ar, volatile
from replay.moving import PATHS, TIMES, N, rival_errors
from streamlrd import (
    Fleet,
    LocalWavelet,
    MemoryDrift,
    Monitor,
    from_bytes,
    segments,
    simulate,
    track,
)
from streamlrd.tracking import drift, kalman, scalogram
from streamlrd.tracking.beam import FIRST_JUMP
from streamlrd.tracking.fast import TRACE
from streamlrd.tracking.model import model_in, tuned_model
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet import fixed_memory
from tests import plain_filter, reference
from tests.helpers import Z, as_lines, assert_mean, assert_rate, assert_width, cli, json_lines

MODEL = model_in(tuned_model())


def random_filters(rng, size=0.1):
    own = np.zeros(1, kalman.FILTERS)[0]
    for k in range(kalman.LANES):
        root = rng.normal(0, size, (8, 8))
        own["centre"][:, k], own["covariance"][..., k] = rng.normal(0, 0.1, 8), root @ root.T / 8
    own["centre"][6] /= 100
    own["weight"] = rng.random(kalman.LANES)
    return own, np.zeros(1, kalman.WORK)[0]


def belief(own, k):
    return plain_filter.Belief(own["centre"][:, k].copy(), own["covariance"][..., k].copy())


def awkward():
    values = simulate(5000, [0.0, 0.4], seed=3)
    values[100:130:3], values[400:500], values[1500:2700], values[3000] = np.nan, 1.0, 2.0, 1e6
    return values


@pytest.mark.parametrize("level", range(2, 10))
def test_an_update_is_close_to_the_exact_posterior(level):
    (own, work), k = random_filters(np.random.default_rng(level), 0.05), level
    before = belief(own, k)
    work["count"] = count = max(32 >> level, 1)
    kalman.expect(own, 0, kalman.LANES, MODEL, level, work)
    expected, variance, gain = work.expected[k], work.variance[k], work.gain[:, k]
    value, loading, left_out = plain_filter.linearised(before, MODEL, level)
    np.testing.assert_allclose(gain, before.covariance @ loading, atol=1e-12)
    assert (expected, variance) == pytest.approx((value, loading @ gain + left_out))
    assert loading[0] == pytest.approx(np.log(4) * (level - 1.5), abs=0.4)
    exact = plain_filter.updated(before, MODEL, level, expected + 0.6, count)
    kalman.absorb(own, work, expected + 0.6)
    after, likelihood = belief(own, k), (np.log(work.shrink[k]) - work.deviance[k]) / 2
    # There is no Monte Carlo error here. Laplace's method gets a mean and a variance right up to a
    # relative error of the order of the posterior's skewness, which is known in closed form.
    strength = variance * count / 2 * np.exp(0.6)
    skewness = strength * variance**0.5 / (1 + strength) ** 1.5
    for old, new, right in zip(before, after, exact, strict=True):
        assert np.abs(new - right).max() < skewness * np.abs(old - right).max()
    evidence = reference.tracker_evidence(0.6, variance, count)
    assert likelihood == pytest.approx(evidence, abs=0.05 + 0.1 * (level > 6))


def test_a_prediction_is_the_plain_filters():
    own, _ = random_filters(np.random.default_rng(1))
    after = plain_filter.predicted(belief(own, 4), 0.02, 1e-4, 14.0)
    kalman.predict(own, 1 - np.arange(kalman.LANES) / 200, np.arange(kalman.LANES) / 40_000)
    kalman.renew_shared_error(own, 14.0)
    np.testing.assert_allclose(belief(own, 4).mean, after.mean)
    np.testing.assert_allclose(belief(own, 4).covariance, after.covariance)


@pytest.mark.parametrize("count", [2, kalman.HYPOTHESES])
def test_a_merge_keeps_the_mixtures_moments(count):
    own, work = random_filters(np.random.default_rng(2))
    means, weights = own["centre"][:, :count].copy(), own["weight"][:count].copy()
    within = np.average(own["covariance"][..., :count], 2, weights)
    kalman.merge_all(own, count, work)
    for other in range(1, count):
        kalman.merge(own, 0, other, 1.0)
    for k in (0, kalman.MERGED):
        mean, covariance = belief(own, k)
        np.testing.assert_allclose(mean, np.average(means, 1, weights))
        np.testing.assert_allclose(covariance, within + np.cov(means, aweights=weights, ddof=0))
        assert own["weight"][k] == pytest.approx(weights.sum())


def test_the_read_out_is_bayes_rule_over_the_families():
    own, work = random_filters(np.random.default_rng(3))
    d, variance = reference.tracker_read_out(*belief(own, kalman.MERGED), MODEL, 0.1)
    found = kalman.read_out(own, MODEL, 0.1, work)
    assert found[:2] == pytest.approx((d, (variance * MODEL.caution) ** 0.5))


def maximal_overlap_squares(values):
    """By level, the square of the coefficient that ends at each value."""
    bank, smooth, rows = pywt.Wavelet("db2"), values - values[0], []
    for level in range(9):
        low, high = (np.kron(taps, np.eye(2**level)[0]) for taps in (bank.dec_lo, bank.dec_hi))
        rows.append(np.convolve(smooth, high)[: len(values)] ** 2)
        smooth = np.convolve(smooth, low)[: len(values)]
    return np.array(rows)


def test_contrasts_are_ratios_of_maximal_overlap_coefficients():
    values = simulate(4096, 0.6, seed=4)  # Too smooth for any value to be taken for a spike.
    squares, tracker = maximal_overlap_squares(values), Tracker(adjust=False)
    row = tracker.trace(np.append(values[1:], values[-1]))[-1]  # Each value waits for the next.

    def fine(level, blocks_ago=0):
        every = 2 ** max(level - 3, 0)
        weights = np.convolve(np.ones(32 // every), np.ones(16 // every + 1))
        newest = len(values) - 1 - 32 * blocks_ago - (16 - 2**level)
        return np.average(squares[level - 1, newest::-every][: len(weights)], weights=weights)

    expected = [fine(level) / fine(1) for level in range(1, 5)]
    for level, span in enumerate((1, 2, 4, 8, 16), 5):
        under = np.mean([fine(1, ago) for ago in range(span - 1, 11 * span // 4)])
        expected.append(squares[level - 1, :: -(2 ** (level - 3))][:8].mean() / under)
    np.testing.assert_allclose(row["logs"][1:], np.log(expected), atol=1e-9)
    whole = [squares[j - 1, 3 * (2**j - 1) :: 2 ** max(j - 3, 0)].mean() for j in range(1, 10)]
    np.testing.assert_allclose(scalogram.level_energies(values), whole, rtol=0.02)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 5000), max_size=6))
def test_calls_and_restarts_change_nothing(cuts):
    values, running, done = awkward(), LocalWavelet("auto"), 0
    path = track(values, "auto")
    for turn, piece in enumerate(np.split(values, sorted(cuts))):
        running.update_many(piece if turn % 2 else [])
        for k, value in enumerate(() if turn % 2 else piece):
            running.update(value)
            assert np.array_equal([running.get() or np.nan], [path.d[done + k]], equal_nan=True)
        done += len(piece)
        running = (
            pickle.loads(pickle.dumps(running)) if turn % 2 else from_bytes(running.to_bytes())
        )
        assert running.get() == getattr(running.result(), "d", None)
    assert (running.get(), running.result().stderr) == (path.d[-1], path.stderr[-1])
    # Half of the state is the window of values that a fit of cycles reads.
    assert len(running.to_bytes()) < 64_000 and np.isnan(path.d[2690])


def test_monitors_and_fleets_give_the_same_reading():
    values = awkward()
    path, fleet = track(values, "auto").d, Fleet(LocalWavelet("auto"))
    for report in Monitor("auto", every=500).update_many(values):
        expected = path[report.n + report.n_missing - 1]
        assert report.local.d == expected if report.local else np.isnan(expected)
    fleet.update_many(["a", "b"] * len(values), np.repeat(values, 2))
    assert from_bytes(fleet.to_bytes()).get("b") == path[-1]


@pytest.mark.parametrize("factor", [1e-100, -3.0, 1e100])
def test_units_do_not_matter(factor):
    values = simulate(3000, 0.3, seed=5)
    np.testing.assert_allclose(track(values * factor, "auto").d, track(values, "auto").d, atol=1e-7)


def test_options_that_need_a_fixed_memory_are_refused():
    with pytest.raises(ValueError, match="chooses the wavelet"):
        LocalWavelet("auto", wavelet="db4")
    with pytest.raises(ValueError, match='whole number or "auto"'):
        Monitor("adaptive")
    with pytest.raises(ValueError, match="smooth=True"):
        track([1.0], "auto", kernel="triangular")
    assert not len(track([], "auto", smooth=True).d)


@pytest.mark.parametrize(("path", "most"), [("constant", 1.1), ("steps", 1.3), ("slow", 1.3)])
@pytest.mark.slow
def test_it_is_near_the_best_rival_and_covers(path, most):
    rng, truth = np.random.default_rng(6), PATHS[path]
    series = [simulate(N, truth, seed=rng) for _ in range(12)]
    found = [track(x, "auto") for x in series]
    errors = np.array([(f.d - truth)[TIMES] for f in found])
    stderrs = [f.stderr[TIMES] for f in found]
    rivals = np.array([rival_errors(x, truth) for x in series])
    excess = (errors**2).mean(axis=1) - most**2 * rivals[:, rivals.mean(axis=0).argmin()]
    assert excess.mean() < Z * excess.std(ddof=1) / len(excess) ** 0.5
    assert_mean((abs(errors) < 1.96 * np.array(stderrs)).mean(axis=1), 1.0, bias=0.1)
    # While d holds still, the band must also allow for a jump that has not shown yet.
    # And at any time for a bend of the spectrum, which these plain series do not have.
    assert_width(errors.ravel(), stderrs, {"constant": 3, "steps": 1.5, "slow": 1.75}[path])


@pytest.mark.parametrize(
    ("n", "d", "options"),
    [(1000, 0.2, {"ar": 0.5}), (3000, 0.6, {"process": "fgn"}), (4000, -0.4, {}), (4000, 1.4, {})],
)
@pytest.mark.slow
def test_the_band_covers_early_and_at_the_ends_of_the_range(n, d, options):
    rng = np.random.default_rng(7)
    found = [track(simulate(n, d, seed=rng, **options), "auto") for _ in range(150)]
    assert_rate([abs(f.d[-1] - d) < 1.96 * f.stderr[-1] for f in found], 0.85)


@pytest.mark.parametrize(("before", "after"), [(0.1, 0.4), (0.4, -0.1)])
@pytest.mark.slow
def test_it_arrives_within_400_values(before, after):
    rng, truth = np.random.default_rng(8), np.repeat([before, after], [5000, 400])
    paths = [track(simulate(5400, truth, seed=rng), "auto").d[5000:] for _ in range(150)]
    assert_rate([(abs(d - after) < 0.1).any() for d in paths], 0.5)


FAULTS = {
    "spike": lambda x, at: x.__setitem__(at, 200.0),
    "level shift": lambda x, at: x.__setitem__(slice(at, None), x[at:] + 20),
    "variance": lambda x, at: x.__setitem__(slice(at, None), x[at:] * 10),
    "gap": lambda x, at: x.__setitem__(slice(at, at + 300), np.nan),
    "flat": lambda x, at: x.__setitem__(slice(at, at + 300), x[at]),
    "dropout": lambda x, at: x.__setitem__(slice(at, at + 100), -30.0),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("adjust", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_fault_does_not_pass_for_a_change(fault, adjust):
    rng, calm = np.random.default_rng(9), []
    for _ in range(120):
        series = simulate(6000, 0.2, seed=rng)
        clean = track(series, "auto", adjust=adjust).d
        FAULTS[fault](series, rng.integers(4000, 4100))
        moved = np.abs(track(series, "auto", adjust=adjust).d - clean)[4000:].max()
        alarms = MemoryDrift(adjust=adjust).update_many(series)
        calm.append(moved < 0.12 and all(alarm.n < 4000 for alarm in alarms))
    assert_rate(calm, 0.9)


@pytest.mark.parametrize("adjust", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_alarm_quotes_the_path_and_names_its_kind(adjust):
    rng, kinds = np.random.default_rng(10), {"d": [], "ar": []}
    for _ in range(80):
        white = simulate(9000, 0.2, seed=rng)
        changed = {
            "d": simulate(9000, [0.45, -0.3], seed=rng),
            "ar": switched_ar(white, (0, -0.7), 4500),
        }
        for name, series in changed.items():
            series[::101] = np.nan
            for alarm in MemoryDrift(adjust=adjust).update_many(series)[:1]:
                path = track(series, adjust=adjust, scales=alarm.scales).d
                assert alarm.scales or alarm.d_after == path[alarm.n + alarm.n_missing - 1]
                assert alarm.d_before == path[alarm.change_at + alarm.missing_at_change - 1]
                kinds[name].append(alarm.kind)
    assert_rate([kind != "slope" for kind in kinds["d"]], 0.85)
    assert_rate([kind != "long_memory" for kind in kinds["ar"]], 0.85)
    assert "long_memory" in kinds["d"] and "slope" in kinds["ar"]


def test_a_slow_drift_alarms_too():
    alarms = MemoryDrift().update_many(simulate(60_000, lambda u: 0.8 * u - 0.35, seed=11))
    assert alarms and {alarm.direction for alarm in alarms} == {"up"}


@pytest.mark.parametrize("memory", ["auto", 1024])
@pytest.mark.slow
def test_smoothing_too_long_to_allow_for_is_covered_or_marked(memory):
    rng, marked = np.random.default_rng(16), []
    for _ in range(100):
        stream = LocalWavelet(memory)
        stream.update_many(simulate(5000, 0.2, ma=[1.0] * 19, seed=rng))
        found = stream.result()
        marked.append(not found.reliable or abs(found.d - 0.2) < 1.96 * found.stderr)
    assert_rate(marked, 0.8)


@pytest.mark.slow
def test_a_change_of_short_memory_alone_does_not_split():
    rng = np.random.default_rng(17)
    series = (switched_ar(simulate(12_000, 0.2, seed=rng), (0, 0.5), 4000) for _ in range(100))
    assert_rate([len(segments(x)) > 1 for x in series], high=0.05)


@pytest.mark.slow
def test_hindsight_is_sharper_and_finds_the_steps():
    rng, truth, gains, exact, covered = np.random.default_rng(12), PATHS["steps"], [], [], []
    for _ in range(50):
        series = simulate(N, truth, seed=rng)
        live, smooth = (track(series, "auto", smooth=flag).d - truth for flag in (False, True))
        gains.append(np.mean(smooth[TIMES] ** 2 - 0.65**2 * live[TIMES] ** 2))
        found = segments(series)
        exact.append(len(found) == 8)
        assert [part.start for part in found] == [0, *(part.stop for part in found[:-1])]
        for k, part in enumerate(found[1:] if exact[-1] else (), 1):
            covered.append(part.start_interval[0] <= k * N // 8 <= part.start_interval[1])
    assert np.mean(gains) < 0
    assert_rate(exact, 0.8)
    assert_rate(covered, 0.95)


@pytest.mark.parametrize("innovations", ["gaussian", volatile()])
@pytest.mark.slow
def test_a_steady_series_is_not_split(innovations):
    rng = np.random.default_rng(13)
    series = (simulate(8000, 0.25, innovations=innovations, seed=rng) for _ in range(100))
    assert_rate([len(segments(x)) > 1 for x in series], high=0.05)


@pytest.mark.slow
def test_the_segments_command_gives_times():
    series = simulate(8000, [0.0, 0.45], seed=14)
    days = np.datetime64("2000-01-01") + np.arange(8000)
    table = "date,x\n" + "".join(f"{day},{x}\n" for day, x in zip(days, series, strict=True))
    _, found = json_lines(cli("segments", "-", "--json", stdin=table)[0])
    assert found["start"] == segments(series)[1].start
    assert found["start_time"] == str(days[found["start"]])
    assert found["start_time"] in cli("segments", "-", stdin=table)[0]


@pytest.mark.slow
def test_the_demo_fits_a_screen_and_a_short_replay_reports():
    assert len(cli("demo")[0].splitlines()) <= 22
    values = simulate(300, 0.2, seed=15)
    (report,) = json_lines(cli("replay", "-", "--json", stdin=as_lines(values))[0])
    assert report["n"] == report["wavelet"]["n"] == 300
    assert report["local"]["d"] == track(values, "auto").d[-1]


@pytest.mark.parametrize("pieces", [2, 7, 301])
def test_a_path_made_in_threads_is_the_same(pieces, monkeypatch):
    series = simulate(6000, [0.1, 0.9], seed=40)
    series[np.random.default_rng(40).integers(6000, size=300)] = np.nan
    series[2500:3200] = 1.0  # Long enough to restart the stream.
    whole = track(series, 256)
    monkeypatch.setattr(fixed_memory, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(fixed_memory, "cores", lambda: pieces)
    split = track(series, 256)
    np.testing.assert_array_equal([split.d, split.stderr], [whole.d, whole.stderr])


def test_an_alarm_is_raised_where_the_statistic_passes_its_threshold():
    """Shiryaev and Roberts' threshold is the blocks between false alarms, less the slack."""
    blocks = 100_000 / 32
    for excess, expected in ((0.97, -1), (1.03, 0)):
        trace = np.zeros(1, TRACE)
        trace["block"], trace["d"], trace["since"] = 100, 0.3, 95
        trace["stderr"] = 0.05
        trace["jump_hazard"] = trace["bend_hazard"] = 1e-4
        trace["weights"][0, [0, FIRST_JUMP]] = 1, excess * blocks * 1e-4 / 0.75
        marks = np.zeros(drift.MARKS, drift.MARK)
        marks["edge"][drift.MARKS - 2] = 1.0  # The lowest ceiling so far.
        assert drift.scan(trace, marks, np.log(blocks), True)[0] == expected
