"""The work that Spark hands to a bucket, without Spark."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import MemoryDrift, Monitor, from_bytes, simulate
from streamlrd.integrations import buckets
from streamlrd.integrations.buckets import NO_SEQUENCE, Progress
from streamlrd.monitoring.ordering import Timeline
from streamlrd.storage.spark_state import stored_keys

SETTINGS = json.dumps({"buckets": 4, **Monitor(64, 128, 128).settings()})
X = simulate(400, 0.2, seed=21)


class Group:
    exists, get = False, None

    def update(self, state):
        self.exists, self.get = True, state


def chunks(sequences, key="a"):
    rows = pd.DataFrame({"key": key, "sequence": sequences, "value": X[np.maximum(sequences, 0)]})
    rows = rows.sample(frac=1, random_state=0)
    return [rows[:30], rows[30:]]


@pytest.mark.parametrize("key", ["a", None])
def test_rows_are_sorted_across_chunks_and_late_ones_counted(key):
    group, found = Group(), []
    for sequences in ([*range(200), 7], [NO_SEQUENCE, 150, 199, *range(200, 400), 390]):
        found += buckets.process_with_state(SETTINGS, chunks(sequences, key), group)
    found, last = pd.concat(found), Monitor(64, 128, 128)
    assert found["wavelet_d"].tolist() == [report.wavelet.d for report in last.update_many(X)]
    assert found["sequence"].tolist() == [127, 255, 383] and found["n_late"].tolist() == [1, 4, 4]
    assert json.loads(group.get[1])[0][:4] == [key, 399, 5, len(last.to_bytes())]


def test_a_change_of_bucket_count_is_refused():
    group = Group()
    assert list(buckets.process_with_state(SETTINGS, chunks([1, 2]), group)) == []
    with pytest.raises(ValueError, match="buckets was 4, and is now 8"):
        list(
            buckets.process_with_state(
                SETTINGS.replace('"buckets": 4', '"buckets": 8'), chunks([3]), group
            )
        )


def run(group, sequences, extras=None, key="a"):
    rows = pd.DataFrame({"key": key, "sequence": sequences, "value": X[np.array(sequences) % 400]})
    return list(buckets.process_with_state(SETTINGS, [rows], group, extras))


EXPECTED = [report.wavelet.d for report in Monitor(64, 128, 128).update_many(X)]


def test_a_far_future_row_silences_nothing_and_a_real_gap_is_crossed():
    group, found = Group(), []
    for sequences in (
        [*range(100), 10**15],
        range(100, 300),
        [4 * 10**8 + 300],
        range(4 * 10**8 + 301, 4 * 10**8 + 400),
    ):
        found += run(group, list(sequences))
    found = pd.concat(found)
    assert found["wavelet_d"].tolist() == EXPECTED and found["n_late"].iloc[-1] == 1


@pytest.mark.parametrize("last", [199, 10**15])
def test_state_from_version_1_resumes_even_if_it_was_silenced(last):
    monitor, group = Monitor(64, 128, 128), Group()
    monitor.update_many(X[:200])
    released = {
        "buckets": 4,
        "memory": 64,
        "window": 128,
        "every": 128,
        "whittle": False,
        "clip": None,
    }
    group.update(
        (
            json.dumps(released),
            json.dumps([["a", last, 0, len(monitor.to_bytes())]]),
            monitor.to_bytes(),
        )
    )
    assert pd.concat(run(group, list(range(200, 400))))["wavelet_d"].tolist() == EXPECTED[1:]


def test_alarms_late_rows_and_expiry():
    group, series = Group(), simulate(6000, [0.0, 0.45], seed=22)
    extras = buckets.Extras({}, late_rows=True)
    rows = pd.DataFrame({"key": "a", "sequence": range(6000), "value": series})
    parts = rows[:3100], rows[3100:], rows[:5]
    found = pd.concat(
        [
            out
            for part in parts
            for out in buckets.process_with_state(SETTINGS, [part], group, extras)
        ]
    )
    assert (
        found[found["event"] == "drift"]["d_after"].tolist()
        == [a.d_after for a in MemoryDrift().update_many(series)]
        != []
    )
    assert found.iloc[-1][["event", "n_late"]].tolist() == ["late", 5]


def test_downtime_expires_no_key_but_idleness_does(monkeypatch):
    group, extras, kept = Group(), buckets.Extras(expire_after=5), []
    for now, key in (
        (0, "a"),
        (1, "b"),
        (100, "b"),
        (101, "a"),
        (103, "b"),
        (105, "b"),
        (107, "b"),
    ):
        monkeypatch.setattr(buckets.time, "time", lambda now=now: 1e9 + now)
        run(group, [now], extras, key)
        kept.append({row[0]: row[1] for row in json.loads(group.get[1])})
        if now == 101:
            state = next(own for key, _, own in stored_keys(*group.get[1:]) if key == "a")
            assert from_bytes(state["monitor"]).n == 2
    assert ["a" in each for each in kept] == [True] * 6 + [False]


def test_bursts_in_order_lose_nothing_in_a_stream_or_a_static_frame():
    group, bursts = Group(), [b * 10_000 + np.arange(5) for b in range(52)]
    streamed = pd.concat([out for burst in bursts for out in run(group, burst)])
    rows = pd.DataFrame(
        {"key": "a", "sequence": np.ravel(bursts), "value": X[np.ravel(bursts) % 400]}
    )
    static = buckets.process(rows, {}, SETTINGS, buckets.Extras(is_static=True))
    assert streamed["n"].tolist() == static["n"].tolist() == [128, 256]
    assert json.loads(group.get[1])[0][1:3] == [510_004, 0]


@pytest.mark.parametrize("place", [0, 1])
def test_a_far_future_row_among_the_first_costs_a_few_counted_rows(place):
    progress, fed = Progress(), []
    for sequence in np.insert(np.arange(60), place, 10**15):
        fed += progress.admit(np.array([sequence]), np.ones(1), len(fed))[0].tolist()
    assert fed[-40:] == list(range(20, 60)) and len(fed) + progress.late == 61


@given(
    st.lists(st.lists(st.integers(0, 60) | st.integers(0, 10**12), min_size=1, max_size=20)),
    st.integers(0, 30),
)
def test_watch_too_releases_every_row_in_order_or_counts_it(batches, lateness):
    timeline, times = Timeline(lateness, None, "mean"), []
    for batch in map(np.float64, batches):
        times += timeline.pass_on(batch, batch)[0].tolist()
    times += timeline.flush()[0].tolist()
    assert times == sorted(set(times))
    assert len(times) + timeline.faults["dropped"] == sum(map(len, batches))


def test_a_far_future_row_does_not_silence_a_key_with_one_row_a_batch():
    progress, fed = Progress(), []
    for sequence in [0, 1, 2, 10**15, *range(3, 40)]:
        fed += progress.admit(np.array([sequence]), np.ones(1), len(fed))[0].tolist()
    assert fed == list(range(40)) and progress.late == 1


@given(st.lists(st.lists(st.integers(0, 60) | st.integers(0, 10**12), min_size=1, max_size=20)))
def test_every_row_is_used_held_or_counted(batches):
    progress, fed = Progress(), 0
    for batch in batches:
        fed += len(progress.admit(np.array(batch), np.ones(len(batch)), fed)[0])
    assert fed + len(progress.held) + progress.late == sum(map(len, batches))


def test_a_setting_that_a_checkpoint_lacks_had_its_default():
    with pytest.raises(ValueError, match="transform was"):
        buckets.refuse_a_change(
            '{"memory": 1024}', json.dumps(Monitor(transform="diff").settings())
        )


def test_a_detector_added_later_counts_from_the_first_row_and_takes_a_new_threshold():
    group, series = Group(), simulate(6000, [0.0, 0.45], seed=22)
    rows = pd.DataFrame({"key": "a", "sequence": range(6000), "value": series})
    found = []
    for part, drift in (
        (rows[:1000], None),
        (rows[1000:2000], {}),
        (rows[2000:], {"false_alarm_every": 10**9}),
    ):
        found += buckets.process_with_state(SETTINGS, [part], group, buckets.Extras(drift))
    (alarm,) = MemoryDrift(10**9).update_many(series[1000:])
    row = found[-1][found[-1]["event"] == "drift"].iloc[0]
    assert (row["n"], row["change_at"]) == (1000 + alarm.n, 1000 + alarm.change_at)


@pytest.mark.parametrize(("step", "unit"), [(1, 0.0), (3600 * 10**6, 1e-6)])
def test_absent_rows_count_as_missing_so_a_cycle_keeps_its_phase(step, unit):
    values = simulate(6000, 0.2, period=24, amplitude=4, seed=22)
    is_kept = (np.random.default_rng(23).random(6000) > 0.05) | (np.arange(6000) < 20)
    rows = pd.DataFrame({"key": "a", "sequence": step * np.arange(6000), "value": values})[is_kept]
    settings, extras = json.dumps({"buckets": 1, **Monitor().settings()}), buckets.Extras(unit=unit)
    whole, group = buckets.process(rows, {}, settings, extras), Group()
    pieces = (rows[start : start + 700] for start in range(0, len(rows), 700))
    found = [
        own
        for piece in pieces
        for own in buckets.process_with_state(settings, [piece], group, extras)
    ]
    pd.testing.assert_frame_equal(pd.concat(found, ignore_index=True), whole)
    last = whole.iloc[-1]
    assert last["n"] + last["n_missing"] == last["sequence"] // step + 1
    assert (
        last["local_d"] == pytest.approx(0.2, abs=3 * last["local_stderr"])
        and last["local_stderr"] < 0.1
    )
