"""Tools' logs and fixed-width tables: a reading is checked against itself."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import read
from streamlrd.io.reading.options import ReadError
from tests.helpers import DATA, needs_data

READ = [
    "fixed_width_stars.txt", "two_tables_comment_headers.txt", "ping_joined_lines.txt",
    "gnss_yymmmdd_2000s.tenv3", "sar_cpu.txt", "vmstat_blocks.log",
]  # fmt: skip


@needs_data
@pytest.mark.parametrize("name", READ)
def test_a_log_is_read_right(name):
    expected = json.loads((DATA / "logs" / "expected.json").read_text())[name]
    found = read(DATA / "logs" / name, column=[None, *expected["flags"]][-1])
    values = found.values[~np.isnan(found.values)]
    assert [len(values), *values[[0, -1]]] == [expected[own] for own in ("count", "first", "last")]
    if "last_time" in expected:
        assert found.times[-1] == np.datetime64(expected["last_time"])


@needs_data
def test_what_is_not_read_is_named():
    for name, words in (("one_signal.edf", "EDF"), ("ghcn_daily.dly", "fixed-width")):
        with pytest.raises(ReadError, match=words):
            read(DATA / "logs" / name)
    for column, code in (("7", "-9.99"), ("8", "-0.99")):
        assert code in " ".join(read(DATA / "logs" / "sentinel_9_99.txt", column=column).notices)


@pytest.mark.parametrize("filler", [b"\n" * 2**21, b"#\n" * 150_000], ids=["blank", "comments"])
def test_endless_filler_meets_a_named_limit(filler, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n2\n" * (filler[0] == 10) + filler))
    with pytest.raises(ReadError, match="limit"):
        read(tmp_path / "a.gz")


@given(
    separator=st.sampled_from([",", ";", "\t", "aligned"]),
    clock=st.sampled_from(["{d}", "{n}", "10:{n:02d}:00"]),
    banner=st.sampled_from(["", "Linux 5.4 (example) 01/15/24 (4 CPU)\n\n", "# made by a tool\n"]),
    number=st.sampled_from(["{}", '="{}"']),
    header_every=st.sampled_from([15, 99]),
    foot=st.sampled_from(["", "Total", "another table"]),
)
def test_a_random_layout_gives_the_series_back_or_a_refusal(
    separator, clock, banner, number, header_every, foot, tmp_path_factory
):
    values, lines = np.random.default_rng(1).uniform(1, 99, (40, 3)).round(2), []

    def line(cells):
        is_aligned = separator == "aligned"
        return "".join(f"{c:>12}" for c in cells) if is_aligned else separator.join(cells)

    for n, row in enumerate(values):
        time = clock.format(n=n, d=np.datetime64("2020-01-01") + n)
        lines += [line(["time", "user", "load", "idle"])] * (n % header_every == 0)
        lines.append(line([time, *map(number.format, row)]))
    ends = {
        "": [],
        "Total": [line(["Total", "1", "2", "3"])],
        "another table": ["# again", *lines[1:9]],
    }
    path = tmp_path_factory.mktemp("layout") / "log"
    path.write_text(banner + "\n".join(lines + ends[foot]) + "\n")
    try:
        found = read(path, column="load").values
    except ReadError:
        assert banner.startswith("Linux") or number != "{}"  # Plain layouts are never refused.
    else:
        assert found.tolist() == values[:, 1].tolist()
