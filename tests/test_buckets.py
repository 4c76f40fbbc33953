"""The work that Spark hands to a bucket, without Spark."""

import json

import numpy as np
import pandas as pd
import pytest

from streamlrd import MemoryDrift, Monitor, simulate
from streamlrd.integrations import buckets
from streamlrd.integrations.sequences import NO_SEQUENCE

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
    found = pd.concat(found)
    assert found["wavelet_d"].tolist() == [
        report.wavelet.d for report in Monitor(64, 128, 128).update_many(X)
    ]
    assert found["sequence"].tolist() == [127, 255, 383] and found["n_late"].tolist() == [1, 4, 4]
    assert json.loads(group.get[1])[0][:4] == [key, 399, 5, len(group.get[2])]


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
    run(group, [1], buckets.Extras(expire_after=1e-9), key="b")
    assert [row[0] for row in json.loads(group.get[1])] == ["b"]
