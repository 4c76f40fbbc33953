"""The compiled reader of ISO times, against the standard library and the general reader."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlrd.io.reading import decoding, iso, sources
from streamlrd.io.reading.options import ReadOptions
from streamlrd.io.reading.rows import Batch
from streamlrd.io.reading.series import SeriesFile

ZONES = [None, UTC, timezone(timedelta(hours=5, minutes=30)), timezone(timedelta(hours=-8))]


def micros(text):
    moment = datetime.fromisoformat(text)
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1)


@st.composite
def iso_texts(draw):
    moment = draw(st.datetimes()).replace(tzinfo=draw(st.sampled_from(ZONES)))
    precision = draw(st.sampled_from(["days", "seconds", "milliseconds", "microseconds"]))
    if precision == "days":
        return moment.date().isoformat()
    text = moment.isoformat(draw(st.sampled_from("T ")), precision)
    return text.replace("+00:00", draw(st.sampled_from(["+00:00", "Z"])))


@given(st.lists(iso_texts(), min_size=1, max_size=5), st.integers(0, 2), st.sampled_from(",;|\t"))
def test_times_are_those_of_the_standard_library(texts, column, separator):
    def block(cells):
        others = ["1.5", ""]
        rows = ([*others[:column], cell, *others[column:]] for cell in cells)
        return "".join(separator.join(row) + "\n" for row in rows).encode()

    times, rest = iso.split_off_times(block(texts), separator, column)
    assert times.tolist() == list(map(micros, texts))
    assert rest == block("0" * len(texts))


@given(iso_texts(), st.integers(0, 32), st.sampled_from(["", *"0139-:. TZ+x"]), st.integers(0, 32))
def test_a_damaged_time_is_read_right_or_left_alone(text, at, inserted, removed):
    text = text[:at] + inserted + text[at + removed :]
    split = iso.split_off_times(f"1,{text}\n".encode(), ",", 1)
    assert split is None or split[0].tolist() == [micros(text)]


@pytest.mark.parametrize(
    "line",
    [
        "1,2023-02-29",
        "1,1900-02-29",
        "1,2024-04-31",
        "1,2024-12-32",
        "1,2024-13-01",
        "1,2024-01-01 00:60:00",
        "1,2024-01-01 12:30",
        "1,2024-01-01 01:00:00 PM",
        "1,2024-01-01 01:00:00+01",
        "1,",
        "1",
    ],
)
def test_other_lines_are_left_to_the_general_reader(line):
    assert iso.split_off_times(f"1,2024-02-29\n{line}\n".encode(), ",", 1) is None


@pytest.mark.parametrize("key", [None, "host", "time"])
def test_a_long_file_reads_the_same_either_way(key, tmp_path, monkeypatch):
    times = np.datetime64("2024-02-28T23:00:00") + np.arange(3000) * np.timedelta64(1, "m")
    values = np.random.default_rng(0).normal(size=len(times))
    lines = [f"h{i % 3},{times[i]}+01:00,{value:.4f}" for i, value in enumerate(values)]
    lines[900], lines[1500], lines[2100] = "h0,,0.5", f"h0,{times[1500]}Z,", "# restarted"
    path = tmp_path / "long.csv"
    path.write_text("\n".join(["host,time,value", *lines, "Total,,12"]))
    monkeypatch.setattr(decoding, "BLOCK", 4096)
    splits, split = [], iso.split_off_times
    monkeypatch.setattr(iso, "split_off_times", lambda *a: splits.append(split(*a)) or splits[-1])

    def read(long_file):
        monkeypatch.setattr(sources, "_LONG_FILE", long_file)
        with SeriesFile(str(path), ReadOptions(column="value", key=key)) as series:
            whole = Batch.join(list(series.batches()))
            return whole.values, whole.times, whole.keys, series.notices()

    np.testing.assert_equal(read(1), read(10**9))
    assert any(splits) == (key != "time")
