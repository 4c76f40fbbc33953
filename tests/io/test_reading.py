"""Files as people have them: a right reading, or a clear error."""

import bz2
import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlrd.cli.files import describe
from streamlrd.io.reading import decoding
from streamlrd.io.reading.delimited import Delimited
from streamlrd.io.reading.options import ReadError, ReadOptions
from streamlrd.io.reading.series import SeriesFile
from streamlrd.io.reading.times import TimeColumn
from streamlrd.monitoring.rows import Batch
from tests.helpers import DATA, needs_data

NAN = np.nan
DAYS = [f"2024-01-{day:02}" for day in range(1, 32)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "input"

    def read_back(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with SeriesFile(str(path), ReadOptions(**options)) as series:
            return Batch.join(list(series.batches())), " | ".join(series.notices())

    return read_back


def downloaded():
    path = DATA / "as-downloaded" / "expected.json"
    return json.loads(path.read_text())["files"] if path.exists() else {}


@needs_data
@pytest.mark.parametrize("name", downloaded())
def test_downloaded_files_give_their_known_answers(name):
    known = downloaded()[name]
    position, label = str(known["value_column_index0"] + 1), known["value_column"]
    for column in (position, label.upper() if label[0] != "(" else None):
        with SeriesFile(str(DATA / "as-downloaded" / name), ReadOptions(column=column)) as series:
            found = describe(series)
        for figure in ("n_valid", "n_missing", "first_value", "last_value", "sum"):
            assert found[figure] == pytest.approx(known[figure], rel=1e-9)
        assert (found["time_column"] is None) == (known["time_column"] is None)


TIME_LAYOUTS = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d/%m/%Y",
    "%m/%d/%Y %H:%M",
    "%d.%m.%Y",
    "%Y%m%d",
    "%b %d, %Y",
    "%d-%b-%y",
    "epoch",
    "ms",
]


@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    separator=st.sampled_from([",", ";", "\t", "|", " "]),
    comma=st.booleans(),
    grouping=st.sampled_from(["", "mark", "\u00a0", "'"]),
    affix=st.sampled_from(["{}", "{}", "${}", "{} €", "{}%"]),
    layout=st.sampled_from([None, *TIME_LAYOUTS]),
    marker=st.sampled_from(["", "null", "N/A", ".", "Eqp"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(
            [
                "header",
                "title",
                "comments",
                "units",
                "footer",
                "blanks",
                "trailing",
                "reversed",
                "text",
            ]
        )
    ),
)
@pytest.mark.slow
def test_generated_files_are_read_right(
    read, seed, separator, comma, grouping, affix, layout, marker, encoding, newline, extras
):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(1500, 1200, 40), 2)
    values[rng.integers(3, 37, 2)] = NAN

    def line(*cells):
        texts = [
            f'"{cell}"' if separator in cell or (not cell and separator == " ") else cell
            for cell in cells
        ]
        return separator.join(texts) + separator * ("trailing" in extras)

    def number(value):
        text = f"{value:_.2f}".replace(".", "," if comma else ".")
        return affix.format(
            text.replace("_", ("." if comma else ",") if grouping == "mark" else grouping)
        )

    def time(day):
        moment = datetime(2023, 1, 1, tzinfo=UTC) + timedelta(day)
        stamps = {"epoch": f"{moment.timestamp():.0f}", "ms": f"{moment.timestamp() * 1000:.0f}"}
        return stamps.get(layout) or moment.strftime(layout)

    label = ["Zürich"] * ("text" in extras)
    rows = [
        line(time(k) if layout else str(k + 1), *label, marker if np.isnan(v) else number(v))
        for k, v in enumerate(values)
    ]
    rows = rows[::-1] if "reversed" in extras and layout else rows
    if "blanks" in extras:
        rows[10:10] = ["", separator * 2]
    above = ["# exported, 2024; by hand", "#"] * ("comments" in extras)
    above += ["River flow 2023, daily means", ""] * ("title" in extras and "header" in extras)
    if "header" in extras:
        above.append(line("Date" if layout else "id", *["site"] * len(label), " Flow "))
        above += [line("-", *["-"] * len(label), "m3/s")] * ("units" in extras)
    below = [line("Total", *label, number(99999.5)), "Source: the water office"] * (
        "footer" in extras
    )
    content = newline.join(above + rows + below).encode(encoding)
    try:
        found, _ = read(content, column="flow" if "header" in extras and seed % 2 else None)
    except ReadError as error:
        assert "header" not in extras and "give --" in str(error)
    else:
        np.testing.assert_array_equal(found.values, values)
        if layout:
            np.testing.assert_array_equal(found.times, 1672531200 + 86400 * np.arange(40))


@settings(max_examples=400)
@given(
    st.binary(max_size=200) | st.text('0123456789,;.\t "\n\n-:/e#{}a', max_size=200).map(str.encode)
)
def test_any_bytes_give_a_reading_or_a_one_line_error(read, content):
    try:
        found, _ = read(content)
    except ReadError as error:
        assert "\n" not in str(error)
    else:
        assert not np.isinf(found.values).any()


@given(
    st.lists(
        st.sampled_from(
            [
                "7,1.5,a",
                "8,,b",
                "9, 2 ,c",
                "10,NA,d",
                "11,3",
                "12,4,e,5",
                ",,",
                "",
                "x,y,z",
                "Total,9,f",
            ]
        ),
        min_size=1,
        max_size=9,
    )
)
def test_the_fast_parser_agrees_with_the_plain_one(lines):
    head = ["t,v,s", "1,1.5,a", "2,2.5,b", "3,0.5,c"]
    block = "".join(line + "\n" for line in lines).encode()
    fast, plain = (
        Delimited(head, ReadOptions(), is_file=True)
        .frame(text, [1])["1"]
        .fill_null("")
        .str.strip_chars()
        .to_list()
        for text in (block, block + b"# no\n")
    )
    assert fast == plain


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n2.5\n-3e-2\n", [1.5, 2.5, -0.03]),
        ("x\n1,5\n2,25\n-3,0\n", [1.5, 2.25, -3]),
        ("year,level\n622,1157\n623,1088\n624,1169\n", [1157, 1088, 1169]),
        ("1,664\n2,665\n3,601\n4,700\n", [664, 665, 601, 700]),
        ("1 664\n2 665\n3 601\n4 700\n", [664, 665, 601, 700]),
        ("x\n999.5\n1,001.5\n12\n", [999.5, 1001.5, 12]),
        ("timestamp,value\n2015-02-26 21:42:53,104\n2015-02-26 21:47:53,100\n", [104, 100]),
        ("time load\n2020-01-01 12:00:00 -12\n2020-01-01 12:01:00 -15\n", [-12, -15]),
        ("x\nNA\n1\n#N/A\n2\n  \n4\n", [NAN, 1, NAN, 2, NAN, 4]),
        ("x\n(1.5)\n2.5-\n−3\n1.2K\n\uff11\uff12\n", [-1.5, -2.5, -3, 1200, 12]),
        ("x\n5 ms\n6 ms\n7 s\n8 ms\n", [5, 6, 7000, 8]),
        (",0\n0,1.5\n1,0.5\n2,2.5\n3,0.1\n", [1.5, 0.5, 2.5, 0.1]),
        ('"x"\n"1" 0.5\n"2" 0.1\n"3" 0.7\n"4" 0.2\n', [0.5, 0.1, 0.7, 0.2]),
        ("# t x\n1 0.5\n2 0.25\n3 4\n", [0.5, 0.25, 4]),
        ('t,x,note\n1,5,"two\nlines"\n2,6,"a ""b"""\n3,4,5" disk\n4,9,c\n', [5, 6, 4, 9]),
        ("t,x\n1,500\n2,1,234\n3,600\n4,700\n5,1\n", [500, NAN, 600, 700, 1]),
        (
            ",x\n"
            + "".join(f"{1990 + k // 12}{k % 12 + 1:02},{k * k % 7}\n" for k in range(24))
            + "Annual\n1990,55\n",
            [k * k % 7 for k in range(24)],
        ),
        ("time,value\n2020-01-01,5,1\n2020-01-02,7,3\n2020-01-03,2,2\n", [5, 7, 2]),
        ("t;x\n1;888\n2;1.050\n3;2.500\n", [888, 1050, 2500]),
        ("Year,Month,Temp\n2000,11,5\n2000,12,3\n2001,1,4\n", [5, 3, 4]),
        ("Date,Open,Close,Volume\n2020-01-01,1,2,30\n2020-01-02,3,5,10\n", [2, 5]),
        (
            '{"t": 1, "m": {"v": 2.5}}\nnot json\n'
            '{"t": 2, "m": {"v": null}}\n{"t": 3, "m": {"v": "4"}}\n',
            [2.5, NAN, 4],
        ),
    ],
)
def test_kinds_of_file(read, content, expected):
    np.testing.assert_array_equal(read(content)[0].values, expected)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows of numbers"),
        ("a,b\n1,5\n7,2\n3,3\n", {}, "give --column, from 1 'a', 2 'b'"),
        ("id,time\n1,10\n2,20\n3,30\n", {}, "give --column"),
        ("5,25\n3,75\n4,5\n", {}, "one number or several"),
        ("a,b\n1,5\n7,2\n", {"column": "c"}, "not a column; there are 1 'a', 2 'b'"),
        ("a,A\n1,5\n7,2\n", {"column": " a"}, "fits columns"),
        ("day,x\n2020-01-01,5\n2020-01-02,2\n", {"column": "1"}, "holds no numbers"),
        ("d,x\n13/01/2020,5\n01/13/2020,2\n", {}, "mix day-first and month-first"),
        (
            "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n" + "1990" + ",1.5" * 12,
            {},
            "a column for each month",
        ),
        ("x\n" + "1.5\n" * 50 + "1,25\n" * 20, {}, "20 values cannot be read"),
        ("[1.5, 2.5, 3", {}, "JSON document is damaged"),
        ("<!DOCTYPE html>\n<p>404</p>", {}, "HTML"),
        (gzip.compress(b"1\n2\n" * 99, mtime=0)[:-9], {}, "cut short"),
        (b"PAR1 nonsense", {}, "Parquet file is damaged"),
        (b"PK\x03\x04 nonsense", {}, "damaged workbook"),
        (bytes(range(256)) * 4, {}, "not text"),
        ("1" * 3_000_000, {}, "longer than the limit"),
        ("1," * 20_000 + "\n", {}, "10,000 columns"),
        ("1\n2\n", {"resample": "1h"}, "needs a time column"),
        ("1\n2\n", {"resample": "1 fortnight"}, "takes a time"),
        ("1\n2\n", {"encoding": "morse"}, "not a known"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ReadError, match=message):
        read(content, **options)


def table(times, values):
    return "time,x\n" + "".join(
        f"{time},{value}\n" for time, value in zip(times, values, strict=False)
    )


def test_sentinels_are_missing_only_far_outside_the_data(read):
    found, notices = read(table(DAYS, [310.5, -99.99, 312, 9999, 315]))
    assert (
        np.isnan(found.values).tolist() == [False, True, False, True, False] and "-99.99" in notices
    )
    ordinary = [-1200, -999, 500, 999, 1400]
    assert read(table(DAYS, ordinary))[0].values.tolist() == ordinary
    assert (
        np.isnan(read(table(DAYS, [*ordinary, "x1"]), missing=("-999", "x1"))[0].values).sum() == 2
    )


def test_time_faults_are_reported(read):
    notices = read(
        table([DAYS[i] for i in (0, 1, 1, 2, 3, 5, 4, 5, 6, 7, 20)], range(11)), column="x"
    )[1]
    assert (
        "2 row(s) have a duplicate" in notices
        and "out of order" in notices
        and "longest 13 d" in notices
    )
    found, notices = read(table(DAYS[::-1], [1, 5, 2]))
    assert found.values.tolist() == [2, 5, 1] and "newest first" in notices
    zoned = read(table(["2024-01-01T01:00+01:00", "2023-12-31 7:30:00 PM -0500"], [1, 2]))[0]
    assert zoned.times.tolist() == [1704067200, 1704069000]


def test_choices_that_need_the_whole_file(read, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", 4096)
    moments = [datetime(2024, 3, 1) + timedelta(minutes=5 * k) for k in range(4000)]
    values = [*(k * 7 % 13 for k in range(3999)), '"1,5"']
    found, notices = read(table([f"{moment:%m/%d/%Y %H:%M}" for moment in moments], values))
    assert (
        set(np.diff(found.times)) == {300} and "month first" in notices and found.values[-1] == 1.5
    )


@pytest.mark.parametrize(
    ("how", "expected"),
    [("mean", [2, NAN, 5]), ("sum", [4, 0, 5]), ("count", [2, 0, 1]), ("last", [3, NAN, 5])],
)
def test_resampling(read, how, expected):
    content = table([f"2024-01-01 00:{clock}" for clock in ("00:10", "00:50", "02:00")], [1, 3, 5])
    np.testing.assert_array_equal(
        read(content, resample="1min", aggregate=how, column="x")[0].values, expected
    )


def test_resampling_does_not_depend_on_chunks(read, monkeypatch):
    times = np.cumsum(np.random.default_rng(22).integers(0, 9, 5000))
    monkeypatch.setattr(decoding, "BLOCK", 1000)
    found = read(
        "time\n" + "".join(f"{1_700_000_000 + t}\n" for t in times),
        resample="20s",
        aggregate="count",
    )[0]
    np.testing.assert_array_equal(found.values, np.bincount(times // 20))


def test_every_format_gives_the_same_series(read, tmp_path):
    values = np.random.default_rng(23).normal(size=300) * 1e-9
    frame = pl.DataFrame(
        {"when": [datetime(2024, 1, 1) + timedelta(hours=k) for k in range(300)], "x": values}
    )
    frame.write_parquet(tmp_path / "a")
    frame.write_ndjson(tmp_path / "b")
    frame.write_excel(tmp_path / "c.xlsx")
    np.save(tmp_path / "d.npy", values.astype(">f8"))
    np.save(tmp_path / "e.npy", np.column_stack([np.arange(300), values]))
    for content in [
        frame.write_csv().encode(),
        *(path.read_bytes() for path in sorted(tmp_path.iterdir())),
    ]:
        for pack in (bytes, gzip.compress, bz2.compress):
            found, _ = read(pack(content))
            np.testing.assert_allclose(found.values, values, rtol=1e-15)
            assert content.startswith(b"\x93") or set(np.diff(found.times)) == {3600}


@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["seconds", "milliseconds"]),
)
def test_the_fast_path_for_iso_times_equals_the_patterns_and_the_standard_library(
    moments, precision
):
    texts = [moment.isoformat("T", precision) for moment in moments]
    expected = [datetime.fromisoformat(text + "Z").timestamp() for text in texts]
    for padding in ("", " "):  # Padding sends a column to the patterns.
        found = TimeColumn((0,), "iso").convert([pl.Series([padding + text for text in texts])])
        assert found == pytest.approx(expected, abs=1e-5, rel=0)
