"""Tools' logs and fixed-width tables: a reading is checked against itself."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from streamlrd import read
from streamlrd.io.reading.options import ReadError, ReadOptions
from streamlrd.io.reading.series import SeriesFile
from tests.helpers import DATA, cli, json_lines, needs_data

READ = [
    "fixed_width_stars.txt", "two_tables_comment_headers.txt", "ping_joined_lines.txt",
    "gnss_yymmmdd_2000s.tenv3", "sar_cpu.txt", "vmstat_blocks.log", "polar_sections.hrm",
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
@pytest.mark.slow
def test_endless_filler_meets_a_named_limit(filler, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n2\n" * (filler[0] == 10) + filler))
    with pytest.raises(ReadError, match="limit"):
        read(tmp_path / "a.gz")


V = np.random.default_rng(2).uniform(1, 99, 120).round(2).tolist()
DAYS = np.datetime64("2019-12-01") + np.arange(120)
MONTHS = [(2001 + k // 12, k % 12 + 1) for k in range(120)]


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "file", **options)

    return load


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=False))
    return "\n".join([*[header] * bool(header), *rows]) + "\n"


ORDINALS = [day.item().strftime("%Y %j").split() for day in DAYS]
DATES = {
    "dotnet": ("when", [f"/Date({1575158400000 + 86400000 * k}+0100)/" for k in range(120)]),
    "serials": ("time", range(43800, 43920)),
    "ordinal": ("when", ["-".join(each) for each in ORDINALS]),
    "packed": ("date", ["".join(each) for each in ORDINALS]),
    "year and day": ("year,day", [f"{year},{int(day)}" for year, day in ORDINALS]),
    "unnamed year and day": (None, [f"{year},{int(day)}" for year, day in ORDINALS]),
    "month.year": ("when", [f"{month:02}.{year}" for year, month in MONTHS]),
    "year.month": ("date", [f"{year}.{month:02}" for year, month in MONTHS]),
}


@pytest.mark.parametrize("style", DATES)
def test_a_date_is_read_in_the_way_that_gives_an_orderly_clock(style, load):
    name, cells = DATES[style]
    found = load(table(name and f"{name},flow", cells, V))
    months = np.datetime64("2001-01") + np.arange(120)
    assert found.values.tolist() == V
    np.testing.assert_array_equal(found.times, months if "month" in style else DAYS)


@pytest.mark.parametrize(("digits", "step"), [(5, 3600), (5, 7), (6, 600), (10, 3600), (10, 0.25)])
def test_a_serials_rounding_does_not_move_it_off_its_second(digits, step, load):
    seconds = step * np.arange(120)
    cells = [f"{45292 + own / 86400:.{digits}f}" for own in seconds]
    since = load(table("date,flow", cells, V)).times - np.datetime64("2024-01-01")
    np.testing.assert_array_equal(since / np.timedelta64(1, "s"), seconds)


@pytest.mark.parametrize(("name", "step"), [("time (s)", 1), ("time", 0.01), ("MJD", 1)])
def test_a_count_as_large_as_a_serial_stays_a_number(name, step, load):
    times = (43800 + step * np.arange(120)).round(2)
    np.testing.assert_array_equal(load(table(f"{name},flow", times, V)).times, times)


RECORDS = [{"time": str(day), "value": value} for day, value in zip(DAYS, V, strict=True)]
APART, IS_B = np.add(V * 2, [0, 500] * 120), np.random.default_rng(3).random(240) < 0.5
LONG_TABLES = {
    "stacked": (table("t,where,x", [*DAYS] * 2, "n" * 120 + "s" * 120, V * 2), ["where"], 2),
    "numbered": (table("t,cpu,value", DAYS.repeat(2), [0, 1] * 120, V * 2), ["cpu"], 2),
    "newest first": (table("t,where,x", DAYS.repeat(2)[::-1], "ns" * 120, V * 2), ["where"], 2),
    "two columns": (
        table("t,a,b,x", DAYS.repeat(4), "ns" * 240, "eeww" * 120, np.repeat(V, 4)),
        ["a", "b"],
        4,
    ),
    "no times": (table("where,x", "ab" * 120, APART), ["where"], 2),
    "rising clock": (table("t,where,x", 1.7e9 + np.arange(240), "ab" * 120, APART), ["where"], 2),
    "other spreads": (
        table("where,x", "ab" * 120, (np.array(V * 2) - 50) * ([1, 300] * 120)),
        ["where"],
        2,
    ),
    "in no order": (table("host,x", np.where(IS_B, "b", "a"), V * 2 + 500 * IS_B), ["host"], 2),
    "a short second": (
        table("t,host,x", [*DAYS, *DAYS[:5]], "a" * 120 + "b" * 5, V * 2),
        ["host"],
        2,
    ),
    "by name": ({"north": RECORDS, "south": RECORDS[:100]}, ["series"], 2),
    "by number": ({str(k): {"rows": RECORDS} for k in (11, 12, 13)}, ["series"], 3),
    "nested": ([{"id": k, "data": {"points": RECORDS}} for k in (7, 8)], ["series"], 2),
    "unlabelled": ({"results": [{"points": RECORDS}, {"points": RECORDS}]}, ["series"], 2),
}


@pytest.mark.parametrize("name", LONG_TABLES)
def test_a_long_table_is_refused_with_the_key_that_splits_it(name, load, tmp_path):
    content, keys, count = LONG_TABLES[name]
    with pytest.raises(ReadError, match=" ".join(f"--key '{key}'" for key in keys)):
        load(content)
    assert len(load(content, join=True)) > 120
    with SeriesFile(str(tmp_path / "file"), ReadOptions(key=keys)) as series:
        assert len(list(series.whole().by_key())) == count


@pytest.mark.parametrize(
    "content",
    [
        table("t,flag,x", np.insert(DAYS, 50, DAYS[50]), "AP" * 60, V),
        table("t,weekday,x", DAYS, "MTWXFSZ" * 20, V),
        [{"id": f"r{k}", "tags": ["a", "b"]} | record for k, record in enumerate(RECORDS)],
    ],
    ids=["a flag and one repeat", "weekdays", "ids"],
)
def test_labels_that_split_nothing_are_no_key(content, load):
    assert load(content).values.tolist() == V


WEEKLY = np.add(V, 500 * (np.arange(120) % 7 > 4)).tolist()
SIGNED = (np.array(V) - 50).tolist()
ONE_SERIES = {
    "day_name": ([day.item().strftime("%A") for day in DAYS], WEEKLY, False),
    "shift_name": ([f"crew {k % 7}" for k in range(120)], WEEKLY, True),
    "run_id": ([f"r{k // 10}" for k in range(120)], np.add(V, np.arange(120) // 10 * 500.0), True),
    "ticker": (["FB"] * 70 + ["META"] * 50, V, True),
    "host": (["web1"] * 50 + ["WEB1"] + ["web1"] * 69, V, True),
    "site": (["A", " A "] * 60, V, False),
    "sensor": ("ab" * 60, V, True),
    "move": (["up" if x > 0 else "down" for x in SIGNED], SIGNED, False),
}


@pytest.mark.parametrize("name", ONE_SERIES)
def test_one_series_on_a_rising_clock_is_read_whatever_its_labels(name, load):
    labels, values, is_noticed = ONE_SERIES[name]
    found = load(table(f"t,{name},x", DAYS, labels, values), column="x")
    assert found.values.tolist() == list(values)
    assert any(f"--key '{name}'" in notice for notice in found.notices) == is_noticed


@pytest.mark.parametrize("header", ["Yr,Mn,x", "year,period,x", "SEAS,YR,x"])
def test_a_year_and_its_parts_are_one_clock(header, load):
    years, months = zip(*MONTHS, strict=True)
    seasons = ["DJFMAMJJASONDJ"[k - 1 : k + 2] for k in months]
    columns = (seasons, years) if "SEAS" in header else (years, [f"{k:02}" for k in months])
    found = load(table(header, *columns, V))
    assert found.values.tolist() == V
    np.testing.assert_array_equal(found.times, np.datetime64("2001-01") + np.arange(120))


def test_numbered_quarters_are_not_several_series(load):
    years = 1990 + np.arange(120) // 4
    assert load(table("Year,Qtr,x", years, [1, 2, 3, 4] * 30, V), column="x").values.tolist() == V


@pytest.mark.parametrize("flag", ["*", "**", "#", " (p)", "[E]", "E", " r"])
def test_a_value_with_a_flag_is_kept_with_a_notice(flag, load):
    found = load(table("t,x", DAYS, [f"{v}{flag * (k % 9 == 2)}" for k, v in enumerate(V)]))
    assert found.values.tolist() == V and any("flag" in each for each in found.notices)


@pytest.mark.parametrize("negative", [0.1, 0.6, 1.0])
def test_cells_that_touch_are_parted(negative, load):
    signs = np.where(np.random.default_rng(4).random((120, 2)) < negative, -1, 1)
    anomalies = (signs * np.reshape(V * 2, (120, 2)) / 11).round(1)
    rows = (
        f" {day.item():%d%b%Y}     21.3{a:4.1f}     25.0{b:4.1f}".upper()
        for day, (a, b) in zip(DAYS, anomalies, strict=True)
    )
    text = "\n".join([" Week           SST ANA      TWO ANB", *rows])
    for column, expected in (("ANA", anomalies[:, 0]), ("ANB", anomalies[:, 1]), (4, 25.0)):
        np.testing.assert_array_equal(load(text, column=column).values, np.full(120, expected))


def test_a_range_is_one_cell(load):
    rows = (f"{k + 100}.0-{k + 101}.0 {v:6.2f}" for k, v in enumerate(V))
    assert load("\n".join(["bin x", *rows]), column="x").values.tolist() == V


def test_a_code_can_be_kept(load, tmp_path):
    rain = [v if k % 8 else -1.0 for k, v in enumerate(V)]
    assert "--keep=-1" in "".join(load(table("t,rain", DAYS, rain)).notices)
    assert load(table("t,rain", DAYS, rain), keep=-1).values.tolist() == rain
    out, _ = cli("inspect", tmp_path / "file", "--keep=-1", "--json")
    assert json_lines(out)[0]["n_valid"] == 120


def test_a_row_that_was_commented_out_holds_no_names(load):
    text = table("# Age Temp\n# 1 0.5", range(2, 122), V, separator=" ")
    assert load(text, column="Temp").values.tolist() == V


def test_a_section_is_a_table(load):
    text = "[Info]\nrate=5\n\n[Laps]\n1 2\n3 4\n5 6\n\n[Beats]\n" + table("", V) + "[End]\n0\n"
    assert load(text).values.tolist() == V and "'Beats'" in load(text).notices[0]
    assert load(text, table="Laps", column=2).values.tolist() == [2, 4, 6]
    with pytest.raises(ReadError, match="there are 'Beats', 'Laps'"):
        load(text, table="Steps")


def test_a_flag_is_suggested_only_if_it_reads_the_file(load, tmp_path):
    with pytest.raises(ReadError, match=r"can be read with --missing=E12$"):
        load(table("t,x", DAYS, [v if k % 4 else "E12" for k, v in enumerate(V)]))
    out, _ = cli("inspect", tmp_path / "file", "--missing=E12", "--json")
    assert json_lines(out)[0]["n_valid"] == 90
    with pytest.raises(ReadError, match="no flag") as refusal:
        load(table("t,x", DAYS, [v if k % 4 else f"E{k}x" for k, v in enumerate(V)]))
    assert "--decimal" not in str(refusal.value)


def test_a_row_without_the_headers_cells_is_counted(load):
    text = table("t,a,b", DAYS, V, V).replace(f"{V[9]},{V[9]}", "5")
    assert "1 row(s) have more or fewer cells" in "".join(load(text, column="a").notices)
    rows = [" ".join(map(str, [2001 + k, *V[12 * k : 12 * k + 12]])) for k in range(10)]
    rows[4] = rows[4].replace(f" {V[50]}", "")
    found = load("\n".join(rows))
    assert np.flatnonzero(found.values != V).tolist() == list(range(48, 60))
    assert np.isnan(found.values[48:60]).all() and "header's cells" in "".join(found.notices)


@pytest.mark.parametrize("around", ["// exported 2025-06-04\n{}", "```json\n{}\n```\n"])
def test_a_note_above_a_json_document_is_no_row(around, load):
    assert load(around.format(json.dumps(RECORDS, indent=1))).values.tolist() == V


def test_deep_json_is_read_or_meets_a_named_limit(load):
    def nested(depth):
        return '{"a":' * depth + json.dumps(V) + "}" * depth

    assert load(nested(60)).values.tolist() == V
    for depth in (200, 5000):
        with pytest.raises(ReadError, match="limit of 100 levels"):
            load(nested(depth))


def test_wfdb_and_the_versions_of_mat(load, tmp_path):
    (tmp_path / "a.hea").write_text("a 1 360 500\na.dat 16 200 11 1024 995 0 0 MLII\n")
    np.arange(500, dtype="<i2").tofile(tmp_path / "a.dat")
    for name in ("a.hea", "a.dat"):
        with pytest.raises(ReadError, match=r"a WFDB record.*wfdb\.rdsamp"):
            read(tmp_path / name)
    with pytest.raises(ReadError, match=r"7\.3 MAT.*h5py"):
        load(b"MATLAB 7.3 MAT-file".ljust(512))
    savemat(tmp_path / "b.mat", {"val": V}, format="4")
    assert read(tmp_path / "b.mat").values.tolist() == V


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
