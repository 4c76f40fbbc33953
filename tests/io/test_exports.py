"""Files as instruments and services export them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from streamlrd import Monitor, estimate, read, simulate
from tests.helpers import DATA, cli, json_lines, needs_data

X = simulate(1500, 0.35, seed=1).round(6)
HOURS = pd.date_range("2024-01-01", periods=len(X), freq="h")
EPOCHS = HOURS.as_unit("s").astype("int64")
SHUFFLE = np.random.default_rng(0).permutation(len(X))


def saved(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return tmp_path / "file"


def as_csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@needs_data
@pytest.mark.parametrize(
    "name",
    ["labview.lvm", "cloudwatch_unsorted.json", "openbci_counter.txt", "canada_part_year.csv"],
)
def test_real_exports(name):
    expected = json.loads((DATA / "exports/expected.json").read_text())[name]
    values = read(DATA / "exports" / name, column=expected["column"]).values
    values = values[~np.isnan(values)]
    assert [len(values), values[0], values[-1]] == [
        expected[key] for key in ("n_valid", "first_value", "last_value")
    ]


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time", HOURS),
        ("timestamp", EPOCHS),
        ("when", EPOCHS),
        ("ts", 1000 * EPOCHS + 7 * SHUFFLE),
        ("t", np.arange(len(X)) / 4),
        ("date", pd.date_range("2001", periods=len(X)).strftime("%Y%m%d")),
        ("date", pd.date_range("2001", periods=len(X)).strftime("%d/%m/%Y")),
    ],
)
@pytest.mark.parametrize("order", [SHUFFLE, np.roll(np.arange(len(X)), 600)])
def test_rows_out_of_order_keep_their_times_and_are_sorted(name, times, order, tmp_path):
    found = read(saved(tmp_path, as_csv(**{name: np.asarray(times)[order], "load": X[order]})))
    assert found.time_column == name and found.values.tolist() == X.tolist()
    assert any("put in order" in notice for notice in found.notices)


def test_durations_under_a_times_name_are_no_clock(tmp_path):
    found = read(saved(tmp_path, as_csv(response_time=np.exp(X).round(4), load=X)), column="load")
    assert found.times is None and found.values.tolist() == X.tolist()


def test_a_shuffled_file_is_replayed_in_order_and_so_is_each_key():
    expected = [report.local.d for report in Monitor().update_many(X)]
    text = as_csv(
        time=np.tile(SHUFFLE, 2), host=np.repeat(["a", "b"], len(X)), load=np.tile(X[SHUFFLE], 2)
    )
    lines = json_lines(cli("replay", "-", "--key", "host", "--json", stdin=text)[0])
    assert [line["local"]["d"] for line in lines if "local" in line] == pytest.approx(expected * 2)


def test_a_shuffled_long_table_still_names_its_key(tmp_path):
    table = pd.DataFrame(
        {"time": HOURS.repeat(2), "host": ["a", "b"] * len(X), "load": X.repeat(2)}
    )
    with pytest.raises(ValueError, match="--key 'host'"):
        read(saved(tmp_path, table.sample(frac=1, random_state=0).to_csv(index=False)))


@pytest.mark.parametrize("first", ["", "A"])
def test_an_instruments_settings_are_no_values(first, tmp_path):
    settings = (
        "Channels\t2\t\nSamples\t1500\t1500\nUnit\tV\tV\nDelta\t0.001\t0.001\nX\tleft\tright\n"
    )
    path = saved(tmp_path, settings + "".join(f"{first}\t{x}\t{-x}\n" for x in X))
    for column in ("left", 2):
        assert read(path, column=column).values.tolist() == X.tolist()


@pytest.mark.parametrize("wraps_at", [64, 256])
def test_a_counter_that_wraps_is_no_key(wraps_at, tmp_path):
    rows = np.arange(len(X))
    text = as_csv(packet=rows % wraps_at, volts=X, time=HOURS[rows // 3])
    assert read(saved(tmp_path, text), column="volts").values.tolist() == X.tolist()


def test_the_offer_names_measurements_that_stop_early(tmp_path):
    early = np.where(np.arange(len(X)) < 300, X, np.nan)
    text = as_csv(
        Date=HOURS, Year=HOURS.year, Month=HOURS.month, Day=HOURS.day, Rain=early, Snow=-early
    )
    with pytest.raises(ValueError, match=r"from 5 'Rain', 6 'Snow'$"):
        read(saved(tmp_path, text))


@pytest.mark.parametrize("declaration", ["", '<?xml version="1.0"?>\n'])
def test_xml_is_not_blamed_on_a_download(declaration, tmp_path):
    body = "<rows>\n" + "".join(f"<row><v>{x}</v></row>\n" for x in X) + "</rows>\n"
    with pytest.raises(ValueError, match=r"this is XML.*read_xml"):
        read(saved(tmp_path, declaration + body))


def test_a_stray_cell_far_out_is_refused_in_a_line(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, X[:100])
        sheet.write("XFD1048576", 1)
    (line,) = cli("inspect", tmp_path / "book.xlsx", status=1)[1].splitlines()
    assert "XFD1048576" in line and "20,000,000 cells" in line


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_a_zone_that_is_an_offset(kind, tmp_path):
    table = pd.DataFrame({"time": HOURS.tz_localize("UTC").tz_convert("+05:30"), "load": X})
    getattr(table, f"to_{kind}")(tmp_path / "file")
    found = read(tmp_path / "file")
    assert (found.times == HOURS).all() and estimate(found).d == estimate(table).d


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D", "h", "15min"])
def test_periods_in_parquet(frequency, tmp_path):
    index = pd.period_range("1950-03-04", periods=100, freq=frequency)
    pd.DataFrame({"load": X[:100]}, index).to_parquet(tmp_path / "file")
    found = read(tmp_path / "file")
    assert (found.times == index.to_timestamp()).all() and found.values.tolist() == X[:100].tolist()


@pytest.mark.parametrize(("mark", "encoding"), [("\ufffd", "utf-8"), ("?", "cp1252")])
def test_an_accented_column_is_found_beside_a_replacement_character(mark, encoding, tmp_path):
    rows = "".join(f"{mark},{k % 7}.5\n" for k in range(40))
    (tmp_path / "x.csv").write_text(f"site,Température\n{rows}", encoding)
    with warnings.catch_warnings(action="ignore"):
        assert len(read(tmp_path / "x.csv", column="Température").values) == 40
