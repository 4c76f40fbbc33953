"""The layouts that providers use, and the limits on what is read."""

import gzip
import io
import json
import tarfile
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.io import savemat

from streamlrd import estimate, read
from streamlrd.io.reading import decoding
from tests.helpers import DATA, cli, json_lines, needs_data

V = np.round(np.random.default_rng(41).gamma(9, 5, 120), 2)
T = 1_704_153_600 + 15 * np.arange(120)
ISO = [f"{time}Z" for time in T.astype("datetime64[s]")]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def lines(pattern, head="", values=V):
    rows = zip(values.tolist(), T.tolist(), ISO, strict=False)
    return head + "".join(
        pattern.format(v=v, t=t, iso=iso, k=k) + "\n" for k, (v, t, iso) in enumerate(rows)
    )


def by_month(separator, extra=""):
    return "".join(
        separator.join(map(str, [1990 + k, *row])) + extra + "\n"
        for k, row in enumerate(V.reshape(-1, 12))
    )


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "file", **options)

    return load


PAIRS = [[t, str(v)] for t, v in zip(T.tolist(), V.tolist(), strict=True)]
TIMED = {
    "line protocol": lines('cpu\\ load,host=a,dc=x\\,y up=1i,note="a b",usage={v} {t}000000000'),
    "logfmt": lines('ts={iso} level=info msg="a=b done" took={v}ms'),
    "kcat": lines(
        '{{"topic":"a","partition":0,"offset":{k},"ts":{t}000,"key":null,"payload":"{{\\"temp\\":{v}}}"}}'
    ),
    "mosquitto": lines('{t}.000\tsensors/a\t{{"value": {v}, "battery": {k}}}'),
    "ping -D": lines(
        "[{t}.000000] 64 bytes from host: icmp_seq={k} ttl=57 time={v} ms", "PING host\n"
    ),
    "a constant time first": lines(
        "2024-01-01T00:00:00Z,2024-02-01T00:00:00Z,{iso},{v}", "start,stop,time,x\n"
    ),
    "records": json.dumps(
        {
            "meta": {"n": [1, 2]},
            "rows": [{"at": i, "x": v} for i, v in zip(ISO, V.tolist(), strict=True)],
        },
        indent=1,
    ),
    "Prometheus": json.dumps({"data": {"result": [{"metric": {"job": "a"}, "values": PAIRS}]}}),
    "Graphite": json.dumps([{"target": "a", "datapoints": [pair[::-1] for pair in PAIRS]}]),
    "columns": json.dumps({"units": {"time": "iso"}, "hourly": {"time": ISO, "wind": V.tolist()}}),
    "by date": json.dumps(
        {
            "series": {
                i: {"4. close": v, "1. open": 1 + k % 3}
                for k, (i, v) in enumerate(zip(ISO[::-1], V[::-1].tolist(), strict=True))
            }
        }
    ),
    "a header, then records": json.dumps(
        [{"page": 1, "pages": 1}, [{"date": t, "value": v} for t, v in PAIRS]]
    ),
    "split": json.dumps({"columns": ["ts", "x"], "data": PAIRS}),
    "quotes": lines(
        "{iso},1{k},3{k},{k},{v},{k}7", "<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<SPREAD>\n"
    ),
}
UNTIMED = {
    "statsd": lines("api.latency:{v}|ms|@0.5|#env:prod"),
    "an array": json.dumps(V.tolist()),
    "double-spaced": lines("{v}\n", "x\n\n") + "\n\n",
    "blank lines at the end": lines("{v}") + "\n\n\n",
    "one line": ",".join(map(str, V)) + "\n",
    "months": "Year," + ",".join(MONTHS) + ",J-D,DJF\n" + by_month(",", ",1.5,2.5"),
    "months, no header": "  1990 1999\n" + by_month("  ") + "  -99.99\n Index from a model\n",
    "years across": "Name,Code,"
    + ",".join(map(str, range(1900, 2020)))
    + "\nAruba,ABW,"
    + ",".join(map(str, V))
    + "\n",
    "two tables": lines("{k},{v}", "Returns\nt,x\n") + lines("{k},7", "\nFirms\nt,x\n"),
    "two tables, other names": lines("{k},{v},1", "t,x,y\n") + lines("{k},7,{k}", "t,firms,z\n"),
}


@pytest.mark.parametrize("name", [*TIMED, *UNTIMED])
def test_text_layouts(name, load):
    found = load((TIMED | UNTIMED)[name])
    assert found.values.tolist() == V.tolist()
    if name in TIMED:
        assert (found.times == T.astype("datetime64[s]")).all()


def test_binary_files_and_archives(load):
    def written(write):
        write(buffer := io.BytesIO())
        return buffer.getvalue()

    def zipped(buffer, *names):
        with zipfile.ZipFile(buffer, "w") as archive:
            for name in ("README.txt", "__MACOSX/._a", *names):
                archive.writestr(name, lines("{v}"))

    def tarred(buffer):
        with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
            member = tarfile.TarInfo("../data/a.csv")
            member.size = len(lines("{v}"))
            archive.addfile(member, io.BytesIO(lines("{v}").encode()))

    for write in (
        lambda buffer: zipped(buffer, "a.csv"),
        tarred,
        pl.DataFrame({"time": ISO, "x": V}).write_ipc,
        lambda buffer: np.savez_compressed(buffer, x=V, rate=250, channels=np.arange(3)),
        lambda buffer: savemat(buffer, {"data": {"x": V, "rate": 250, "name": "a"}}),
    ):
        assert load(written(write)).values.tolist() == V.tolist()
    two = written(lambda buffer: zipped(buffer, "a.csv", "b.csv"))
    assert len(load(two, table="b.csv")) == 120
    with pytest.raises(ValueError, match=r"give --table, from 'a\.csv', 'b\.csv'"):
        load(two)


@pytest.mark.parametrize("empty", ["", '""'])
@pytest.mark.parametrize("block", [64, 1 << 20])
def test_missing_cells_in_one_column_keep_their_places(empty, block, load, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", block)
    gaps = np.isin(np.arange(120), [3, 4, 5, 50, 77, 118])
    found = load(
        "x\n" + "".join(f"{empty if gap else v}\n" for v, gap in zip(V, gaps, strict=True)) + "\n"
    )
    np.testing.assert_array_equal(found.values, np.where(gaps, np.nan, V))


@pytest.mark.parametrize(
    ("values", "code", "outcome"),
    [
        (V, -1, "taken"),
        (V / 10, 99, "taken"),
        (V / 1.4, 99, "--missing=99"),
        (V + 900, 0, "--missing=0"),
        (V - 30, -1, None),
    ],
)
def test_codes_for_missing(values, code, outcome, load):
    found = load(lines("{v}", values=np.where(np.arange(120) % 20 == 5, code, values)))
    assert np.isnan(found.values).sum() == 6 * (outcome == "taken")
    assert outcome in "".join(found.notices) if outcome else not found.notices


def test_other_tables_and_series_are_named(load):
    assert "--table 2" in "".join(load(UNTIMED["two tables"]).notices)
    assert set(load(UNTIMED["two tables"], table=2)) == {7}
    days = lines("{t},{v}", "t,x\n").splitlines(keepends=True)
    assert len(load("".join(days[:50] + days[:1] + days[50:]))) == 120
    long = lines("{iso},north,{v}", "time,where,x\n") + lines("{iso},south,{v}")
    with pytest.raises(ValueError, match="give --key 'where'"):
        load(long)
    assert "--key" not in "".join(load(lines("{iso},a{k},{v}", "time,note,x\n")).notices)


def test_lists_of_pairs_go_by_their_keys(load):
    document = json.dumps({"asks": [[t, 1 + t % 7] for t, _ in PAIRS], "bids": PAIRS})
    with pytest.raises(ValueError, match=r"'asks'.*'bids'"):
        load(document)
    assert load(document, column="bids").values.tolist() == V.tolist()


def test_commented_names_are_not_mistaken_for_the_units_below_them(load):
    text = lines("2024 01 02 {v}", "#YY MM DD WVHT\n#yr mo dy m\n")
    assert load(text, column="WVHT").values.tolist() == V.tolist()


def test_a_numbered_key_is_named_and_not_taken_for_a_measurement(load):
    found = load(lines("1,{t},{v}\n2,{t},{v}", "sensor,ts,reading\n"), join=True)
    assert found.values.tolist() == V.repeat(2).tolist()
    assert any("--key 'sensor'" in notice for notice in found.notices)


def test_units_are_converted(load):
    assert load("328 ms\n1.25 s\n900 µs\n400 ms\n2 min\n").values == pytest.approx(
        [328, 1250, 0.9, 400, 120_000]
    )
    assert load("58.5s\n59s\n1m2.25s\n1h0m3s\n").values.tolist() == [58.5, 59, 62.25, 3603]
    assert load("512 B\n900 B\n1.5 kB\n2 MiB\n").values == pytest.approx(
        [0.512, 0.9, 1.5, 2097.152]
    )


@pytest.mark.parametrize(
    ("text", "first", "step"),
    [
        (
            "Date,Hour,x\n2024-01-02,22,5.1\n2024-01-02,23,3.2\n2024-01-03,0,7.3\n",
            "2024-01-02T22",
            3600,
        ),
        (
            "YY MM DD hh mm x\n2024 01 02 00 20 5.1\n2024 01 02 00 10 3.2\n2024 01 02 00 00 7.3\n",
            "2024-01-02",
            600,
        ),
        (
            "YEAR DOY HR x\n2025 1 0 5.1\n2024 366 23 3.2\n2024 366 22 7.3\n",
            "2024-12-31T22",
            3600,
        ),
        (
            "Date,Hour Ending,x\n2024-01-03,1,5.1\n2024-01-02,24,3.2\n2024-01-02,23,7.3\n",
            "2024-01-02T23",
            3600,
        ),
        (
            "t,z,x\n2023-11-05 00:30,EDT,5.1\n2023-11-05 01:30,EDT,3.2\n2023-11-05 01:30,EST,7.3\n",
            "2023-11-05T04:30",
            3600,
        ),
        (
            "".join(f"13.01.2024 0{k}:00 - 13.01.2024 0{k + 1}:00,{k * k}.5\n" for k in (2, 1, 0)),
            "2024-01-13",
            3600,
        ),
        (
            "".join(f"[02/Jan/2024:01:00:0{k} +0100],{k * k}.5\n" for k in (2, 1, 0)),
            "2024-01-02",
            1,
        ),
        ("week,x\n2021-W01,5.1\n2020-W53,3.2\n2020-W52,7.3\n", "2020-12-21", 7 * 86_400),
        (
            "Year,Month,x\n2024,February,5.1\n2024,January,3.2\n2023,December,7.3\n",
            "2023-12",
            31 * 86_400,
        ),
        ("Year,Period,x\n2023,M12,5.1\n2024,M01,3.2\n2024,M02,7.3\n", "2023-12", 31 * 86_400),
        ("Year,Quarter,x\n2023,Q3,5.1\n2023,Q4,3.2\n2024,Q1,7.3\n", "2023-07", 92 * 86_400),
        (
            "t,x\n2023-11-05 00:30 EDT,5.1\n2023-11-05 01:30 EDT,3.2\n2023-11-05 01:30 EST,7.3\n",
            "2023-11-05T04:30",
            3600,
        ),
        (
            "20240102 000000250,5.1\n20240102 000001250,3.2\n20240102 000002250,7.3\n",
            "2024-01-02T00:00:00.25",
            1,
        ),
    ],
)
def test_times(text, first, step, load):
    assert (
        load(text).times == np.datetime64(first) + np.arange(3) * np.timedelta64(step, "s")
    ).all()


def test_clocks_pass_midnight_and_bad_ones_are_told(load):
    assert np.diff(load("23:59:58;5.1\n23:59:59;3.2\n00:00:00;7.3\n").times).tolist() == [1, 1]
    found = load(
        "2024-01-02 00:00:01,5\n2024-01-02 00:99:99,3\n2024-01-02 00:00:02,7\n", resample="1s"
    )
    assert found.values.tolist() == [5, 7] and "were left out" in "".join(found.notices)


def test_limits(load, monkeypatch):
    with pytest.raises(ValueError, match=r"over 1,000,000 values.*replay"):
        load(gzip.compress(b"1.5\n2.5\n" * 500_000) * 400, max_values=1_000_000)
    monkeypatch.setattr(decoding, "MOST_UNPACKED", 3_000_000)
    with pytest.raises(ValueError, match="unpacks to over"):
        load(gzip.compress(b"\x93NUMPY" + bytes(4_000_000)))


def test_control_characters_in_keys_do_not_reach_csv(tmp_path):
    feed = "".join(json.dumps({"k": "a\n\x1b[2J", "x": v}) + "\n" for v in V.tolist() * 2)
    cli("replay", "-", "--key", "k", "-o", tmp_path / "out.csv", stdin=feed)
    assert pd.read_csv(tmp_path / "out.csv")["key"].tolist() == ["a\\n\\x1b[2J"]


@needs_data
def test_the_awkward_files():
    for name, right in json.loads((DATA / "awkward" / "expected.json").read_text()).items():
        found = read(DATA / "awkward" / name, column=right["column"], join=True)
        valid = found.values[~np.isnan(found.values)]
        expected = right["n_valid"], right["first_value"], right["last_value"]
        assert (len(valid), valid[0], valid[-1]) == expected or "give --key" in "".join(
            found.notices
        )


@pytest.mark.parametrize("order", [list(range(13)), [*range(12, 0, -1), 0]])
def test_years_may_have_a_point_and_stand_anywhere(tmp_path, order):
    values = np.arange(48.0).reshape(4, 12) ** 2 % 17
    header = np.array(["Year", *MONTHS])[order]
    table = np.column_stack([2001.0 + np.arange(4), values])[:, order]
    np.savetxt(tmp_path / "a.csv", table, "%.1f", ",", header=",".join(header), comments="")
    found = read(tmp_path / "a.csv")
    assert found.values.tolist() == values.ravel().tolist()
    assert str(found.times[-1]).startswith("2004-12")


@pytest.mark.parametrize(
    ("header", "first", "step"),
    [
        (MONTHS[9:] + MONTHS[:9], "1989-10", 1),
        (MONTHS[3:] + MONTHS[:3], "1990-04", 1),
        ([MONTHS[k - 1] + MONTHS[k] for k in range(12)], "1989-12", 1),
        (["janv,févr,mars,avr,mai,juin,juil,août,sept,oct,nov,déc"], "1990-01", 1),
        (["DJF,JFM,FMA,MAM,AMJ,MJJ,JJA,JAS,ASO,SON,OND,NDJ"], "1990-01", 1),
        (["Q1,Q2,Q3,Q4"], "1990-01", 3),
    ],
)
def test_a_year_on_each_row_keeps_its_own_order(header, first, step, load):
    rows = (f"{1990 + k},{','.join(map(str, r))}" for k, r in enumerate(V.reshape(-1, 12 // step)))
    found = load("\n".join(["Year," + ",".join(header), *rows, ""]))
    assert found.values.tolist() == V.tolist()
    assert (found.times == np.datetime64(first) + step * np.arange(120)).all()


def test_a_name_that_begins_like_a_month_is_none(load):
    rows = "".join(f"199,{line}\n" for line in by_month(",").splitlines())
    assert load("Decade,Year," + ",".join(MONTHS) + "\n" + rows).values.tolist() == V.tolist()


def test_codes_that_fill_their_width_leave_the_value_before_them(load):
    text = "YEAR " + " ".join(MONTHS) + "\n" + by_month(" ") + "2000  41.5" + "-999.9" * 11 + "\n"
    assert load(text).values[:121].tolist() == [*V, 41.5]


@pytest.mark.parametrize("by_year", [False, True])
def test_several_series_in_a_table_of_months_keep_their_key(by_year, load, tmp_path):
    rows = [(line, f"{site},{line}\n") for site in "AB" for line in by_month(",").splitlines()]
    text = "Site,Year," + ",".join(MONTHS) + "\n"
    text += "".join(row for _, row in (sorted(rows) if by_year else rows))
    assert any("--key" in notice and "Site" in notice for notice in load(text, join=True).notices)
    out, _ = cli("estimate", tmp_path / "file", "--key", "Site", "--json")
    found = {row["key"]: row["d"] for row in json_lines(out)}
    assert found == pytest.approx(dict.fromkeys("AB", estimate(V).d))
