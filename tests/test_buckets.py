"""The work that Spark hands to a bucket, without Spark."""

import json

import numpy as np
import pandas as pd
import pytest

from streamlrd import Monitor, simulate
from streamlrd.integrations import buckets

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
    for sequences in ([*range(200), 7], [buckets.NO_SEQUENCE, 150, 199, *range(200, 400), 390]):
        found += buckets.process_with_state(SETTINGS, chunks(sequences, key), group)
    found = pd.concat(found)
    assert found["wavelet_d"].tolist() == [
        report.wavelet.d for report in Monitor(64, 128, 128).update_many(X)
    ]
    assert found["sequence"].tolist() == [127, 255, 383] and found["n_late"].tolist() == [1, 4, 4]
    assert json.loads(group.get[1]) == [[key, 399, 5, len(group.get[2])]]


def test_a_change_of_bucket_count_is_refused():
    group = Group()
    assert list(buckets.process_with_state(SETTINGS, chunks([1, 2]), group)) == []
    with pytest.raises(ValueError, match="buckets was 4, and is now 8"):
        list(
            buckets.process_with_state(
                SETTINGS.replace('"buckets": 4', '"buckets": 8'), chunks([3]), group
            )
        )
