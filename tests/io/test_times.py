"""The ways in which times are written, and tables with a day or a month on each row."""

import time

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamlrd import read
from streamlrd.io.reading.times import respelt, respelt_column

HOURS = pd.date_range("2023-12-29", periods=24 * 20, freq="h")
VALUES = np.round(np.random.default_rng(43).gamma(9, 5, len(HOURS)), 2)
# For each layout, the hours by which its zone lies east of UTC.
SPELLINGS = {
    "%Y-%m-%d %I-%p": 0,
    "%m/%d/%Y %I %p": 0,
    "%Y-%m-%dT%H": 0,
    "%Y-%m-%dT%H-05": -5,
    "%Y-%m-%d %H": 0,
    "%d.%m.%Y %H.%M": 0,
    "%d/%m/%Y,%H.%M.%S": 0,
    "%d/%m/%Y,%Hh%M": 0,
    "%d/%m/%Y,%I %p": 0,
    "%Y-%m-%d_%H-%M-%S": 0,
    "%Y-%m-%d-%H.%M.%S.000000": 0,
    "%d-%b-%y %I.%M.%S.000000000 %p": 0,
    "%Y-%m-%d %H:%M:%S:000": 0,
    "%Y:%m:%d %H:%M:%S": 0,
    '"%b %d, %Y @ %H:%M:%S.000"': 0,
    '"%B %dth, %Y at %I:%M%p"': 0,
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)": 1,
    "%Y-%m-%d %H:%M:%S +0200 EET": 2,
    "%Y-%m-%dT%H:%M+01:00[Europe/Paris]": 1,
    "%Y-%m-%d %H:%M UTC+3": 3,
    "%H:%M %d/%m/%Y": 0,
    "%H:%M,%d/%m/%Y": 0,
    "%Y%m%d,%H%M%S": 0,
    "'[%H:%M:%S.000 %d/%m/%Y]'": 0,
    "%a %m/%d/%Y %H:%M": 0,
    "%d. %m. %Y %H:%M": 0,
    "%Y년 %m월 %d일 %H:%M": 0,
}


@pytest.fixture
def load(tmp_path):
    def load(header, rows, **options):
        (tmp_path / "file").write_text("\n".join([header, *rows, ""]))
        return read(tmp_path / "file", **options)

    return load


def timed(layout, times=HOURS, separator=","):
    return [f"{t:{layout}}{separator}{v}" for t, v in zip(times, VALUES, strict=False)]


@pytest.mark.parametrize("layout", SPELLINGS)
def test_a_newest_first_file_is_turned_however_it_spells_its_times(layout, load):
    header = "a,<TIME>,x" if "," in layout and '"' not in layout else "a,x"
    found = load(header, timed(layout)[::-1])
    assert found.values.tolist() == VALUES.tolist()
    assert (found.times == HOURS - pd.Timedelta(hours=SPELLINGS[layout])).all()


@pytest.mark.parametrize("layout", ["Q{q} %Y", "{q}Q%Y", "%Y:Q{q}", "%Y:%m", "%Y年%m月"])
def test_quarters_and_months(layout, load):
    starts = pd.date_range("1990", periods=40, freq="QS")
    rows = [row.format(q=t.quarter) for row, t in zip(timed(layout, starts), starts, strict=True)]
    assert (load("period,x", rows[::-1]).times == starts).all()


@pytest.mark.parametrize(
    "months",
    [
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "enero feb marzo abril mayo jun jul agosto sept oct nov diciembre",
        "gen feb mar apr mag giu lug ago set ott nov dic",
    ],
)
def test_months_in_other_languages(months, load):
    rows = [f"1 {month} 2024;{v}" for month, v in zip(months.split(), VALUES, strict=False)]
    assert (load("t;x", rows).times == pd.date_range("2024", periods=12, freq="MS")).all()


def test_an_epoch_may_come_last_with_no_name(load):
    rows = [f"web.load {v} {t.timestamp():.0f}" for t, v in zip(HOURS, VALUES, strict=True)]
    found = load("", rows)
    assert found.values.tolist() == VALUES.tolist() and (found.times == HOURS).all()


def test_a_column_is_respelt_as_its_cells_are():
    cells = [f"{t:{layout}}".strip('"') for layout in SPELLINGS for t in HOURS[:24]]
    cells += ["2/1/2024 5:00 p.m.", "March 3rd", "Q1 2024", "1Q2024", "3 de Dez de 2024", "2.5", ""]
    assert respelt_column(pl.Series(cells)).to_list() == [respelt(cell, True) for cell in cells]


@pytest.mark.parametrize("cell", ["{:.0f}", "{:.2f}"])
def test_a_small_value_after_a_date_and_a_space_is_no_hour(cell, load):
    days, small = pd.date_range("2024-01-01", periods=99), 10 + VALUES[:99] % 0.5 + VALUES[:99] // 9
    cells = list(map(cell.format, small))
    found = load("", [f"{t:%Y-%m-%d} {v}" for t, v in zip(days, cells, strict=True)])
    assert found.values.tolist() == list(map(float, cells))


def test_a_second_date_is_no_clock(load):
    days = pd.date_range("2011-01-01", periods=40)
    assert (load("from,to,x", timed("%d.%m.%y,%d.%m.%y", days)).times == days).all()


@pytest.mark.parametrize(
    ("name", "layout"),
    [("when", "%d de %m de %Y às %H:%M"), ("date", "w%U d%w h%H"), ("Month", "%j%H-%b")],
)
def test_times_that_cannot_be_read_are_told(name, layout, load):
    found = load(f"{name},x", timed(layout))
    assert found.values.tolist() == VALUES.tolist()
    assert f"'{name}' may hold times" in "".join(found.notices)
    assert "may hold" not in "".join(load(f"{name},x", timed(layout), time_column="none").notices)
    assert "may hold" not in "".join(load("host,x", timed("10.0.1%j.1%H")).notices)


@pytest.mark.parametrize(
    ("today", "years_on"), [("2024-02-01", 0), ("2025-01-05", 1), ("2025-12-20", 1)]
)
def test_a_log_with_no_year_runs_on_through_new_year_and_today(today, years_on, load, monkeypatch):
    monkeypatch.setattr(time, "time", pd.Timestamp(today).timestamp)
    rows = timed("%b %e %H:%M:%S", separator=" host app[1]: took ")
    found = load("", rows, pattern=r"^(?P<time>.{15}) .*took (?P<value>\S+)")
    assert (found.times == HOURS + pd.DateOffset(years=years_on)).all()
    assert "no year" in "".join(found.notices)


def by_day(layout, parts, tail=""):
    days = zip(HOURS[::24], VALUES.reshape(-1, parts), strict=False)
    return [f"{t:{layout}},{','.join(map(str, row))}{tail}" for t, row in days]


@pytest.mark.parametrize(
    ("front", "layout", "parts"),
    [
        ("Date", "%d/%m/%Y", [f"H{k:02}" for k in range(1, 25)]),
        ("zone,year,month,day", "7,%Y,%m,%d", [f"h{k}" for k in range(24)]),
        ("Date", "%Y-%m-%d", [f"{k // 2 % 24}:{k % 2 * 3}0" for k in range(1, 49)]),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_day_on_each_row_is_unrolled(front, layout, parts, order, load):
    rows = by_day(layout, len(parts), ",999.5")[::order]
    found = load(",".join([front, *parts, "Total"]), rows, dates="day-first")
    assert found.values.tolist() == VALUES.tolist()
    step = pd.Timedelta(days=1) / len(parts)
    assert (found.times == pd.date_range(HOURS[0], periods=len(VALUES), freq=step)).all()
    one = load(",".join([front, *parts, "Total"]), rows, column=parts[5], dates="day-first")
    assert sorted(one.values) == sorted(VALUES[5 :: len(parts)])


def test_hours_are_taken_in_their_own_order(load):
    table = pd.DataFrame(VALUES.reshape(-1, 24), HOURS[::24], [f"H{k}" for k in range(1, 25)])
    header, *rows = table.sort_index(axis=1, ascending=False).to_csv().splitlines()
    assert load(header, rows).values.tolist() == VALUES.tolist()


def test_a_month_on_each_row_loses_the_days_that_it_lacks(load):
    daily = pd.Series(VALUES[:121], pd.date_range("2024-01-01", periods=121))
    rows = [
        ",".join(map(str, [2024, month, *days, *[-9999] * (31 - len(days))]))
        for month, days in daily.groupby(daily.index.month)
    ]
    found = load("year,month," + ",".join(f"d{k}" for k in range(1, 32)), rows)
    assert found.values.tolist() == daily.tolist() and (found.times == daily.index).all()


@pytest.mark.parametrize(("stem", "layout"), [("ch", "%Y-%m-%d"), ("", "%Y-%m-%d 12:%d")])
def test_24_channels_are_not_hours(stem, layout, load):
    with pytest.raises(ValueError, match="no column is obvious"):
        load("t," + ",".join(f"{stem}{k}" for k in range(1, 25)), by_day(layout, 24))
