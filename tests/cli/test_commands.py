"""The command, run as a user runs it."""

import csv
import dataclasses
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import streamlrd
from streamlrd import MemoryDrift, Monitor, estimate, simulate
from streamlrd.display.verdict import Verdict
from streamlrd.io.writing import json_line
from tests.helpers import COMMAND, DATA, ROOT, as_lines, cli, json_lines, needs_data

X = simulate(6000, [0.0, 0.45], seed=24)
TIMES = (np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(len(X))).astype(str)


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "series.csv"
    pl.DataFrame({"time": TIMES, "load": X}).write_csv(path)
    return path


def test_help_loads_nothing_heavy():
    heavy = {"numpy", "numba", "polars", "scipy", "river", "rich"}
    code = f"import sys, streamlrd.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(
        name in cli("--help")[0]
        for name in ("demo", "replay", "watch", "estimate", "inspect", "simulate")
    )


@pytest.mark.slow
def test_simulate_into_estimate():
    text, _ = cli("simulate", "-n", 3000, "-d", 0.3, "--process", "fgn", "--seed", 1)
    series = simulate(3000, 0.3, process="fgn", seed=1)
    assert text == "value\n" + as_lines(series)
    (found,) = json_lines(cli("estimate", "-", "--json", stdin=text)[0])
    assert found.items() >= estimate(series).to_dict().items() and found["methods_agree"]
    assert found["methods"]["ir"] == estimate(series, "ir").to_dict()
    brief, words = (cli("estimate", "-", *flag, stdin=text)[0] for flag in ([], ["--compare"]))
    assert brief.splitlines()[1].startswith("Reliable") and "local_whittle" not in brief
    assert all(part in words for part in ("Long memory", "local_whittle", "agree with this"))


def test_transforms_chain_and_methods_take_their_options():
    prices = 100 * np.exp(np.cumsum(X) / 1000)
    out, _ = cli(
        "estimate",
        "-",
        "-t",
        "log-return,abs",
        "--method",
        "local_whittle",
        "--bandwidth",
        200,
        "--json",
        stdin=as_lines(prices),
    )
    assert json_lines(out)[0]["d"] == pytest.approx(
        estimate(np.abs(X[1:]), "local_whittle", bandwidth=200).d
    )


def test_disagreement_is_said():
    answer = estimate(simulate(5000, 0.2, seed=25))
    for shift, words in ((0.3, "The methods disagree"), (0.01, "agree with this")):
        other = dataclasses.replace(answer, d=answer.d + shift, method="gph")
        assert words in Verdict(answer, {"auto": answer, "gph": other}, {}, None).comparison()


def test_replay_gives_the_librarys_reports_and_alarms_with_their_times(timed):
    lines = json_lines(cli("replay", timed, "--json", "--method", "auto")[0])
    expected = sorted(
        [*Monitor("auto", whittle=True).update_many(X), *MemoryDrift().update_many(X)],
        key=lambda e: e.n,
    )
    alarm = next(line for line in lines if "event" in line)
    assert alarm.pop("change_time") == TIMES[alarm["change_at"]]
    assert lines == [event.to_dict() | {"time": TIMES[event.n - 1]} for event in expected]
    table, summary = cli("replay", timed)
    assert "running d(u)" in table and "ALARM: d went up" in table and "6000 values used" in summary


@pytest.mark.slow
def test_keys_and_output_files_keep_text_as_text(tmp_path):
    keys = ["=1+1", "\x1b[2J[bold]"]
    pl.DataFrame({"time": TIMES, "host": keys * 3000, "load": X}).write_csv(tmp_path / "in.csv")
    for name in ("out.csv", "out.parquet", "out.jsonl"):
        cli("replay", tmp_path / "in.csv", "--key", "host", "-o", tmp_path / name)
    rows = [
        row
        for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
        if not row["event"]
    ]
    expected = [report.wavelet.d for report in Monitor("auto").update_many(X[::2])]
    assert [float(row["wavelet_d"]) for row in rows if row["key"] == "'=1+1"] == expected
    stored = pl.read_parquet(tmp_path / "out.parquet").filter(pl.col("event").is_null(), key="=1+1")
    assert stored["wavelet_d"].to_list() == expected and stored["time"].dtype == pl.Datetime
    assert {line["key"] for line in json_lines((tmp_path / "out.jsonl").read_text())} == set(keys)
    assert "\x1b" not in "".join(cli("replay", tmp_path / "in.csv", "--key", "host"))


@pytest.mark.parametrize("odd", ["plain", "\x1b[2J", "\x7f", "\x9b\u202e", "\ud800", 10**30, 1e-7])
def test_a_json_line_is_printable_ascii_and_loses_nothing(odd):
    line = json_line({"key": odd, "d": 0.1 + 0.2})
    assert line.isascii() and line.removesuffix("\n").isprintable()
    assert json_lines(line) == [{"key": odd, "d": 0.1 + 0.2}]


def test_speed_paces_by_the_time_column(monkeypatch):
    from streamlrd.cli import replay

    clock = [100.0]
    monkeypatch.setattr(replay.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(replay.time, "sleep", lambda seconds: clock.append(seconds))
    pacer, times = replay._Pacer(60), 1e9 + 60.0 * np.arange(10)
    assert pacer.rows_due(times) == 1 and clock[-1] > 0
    clock[0] += 3.5
    assert pacer.rows_due(times[1:]) == 3


def test_inspect(timed):
    found = json_lines(cli("inspect", timed, "--json")[0])[0]
    assert (found["column"], found["time_column"], found["n_valid"], found["last_value"]) == (
        "load",
        "time",
        6000,
        X[-1],
    )
    assert "using column 'load'" in cli("inspect", timed)[0]


def test_demo_tracks_the_truth():
    lines = json_lines(cli("demo", "--json")[0])
    reports = [line for line in lines if "event" not in line][2:]  # Once it has seen three days.
    for name in ("local", "slope"):
        assert (
            np.corrcoef([(line[name]["d"], line["true_d"]) for line in reports], rowvar=False)[0, 1]
            > 0.7
        )
    assert [line["direction"] for line in lines if "event" in line] == ["up"]


def test_the_brief_demo_skips_only_what_it_does_not_show():
    last = json_lines(cli("demo", "-n", "6144", "--json")[0])[-1]
    assert last["wavelet"]
    assert last["ir"]
    rows = [line.split() for line in cli("demo", "-n", "6144")[0].splitlines()]
    figures = [f"{last[name]['d']:.3f}" for name in ("slope", "local")]
    assert [str(last["n"]), "0.40", *figures] in [row[:3] + row[5:6] for row in rows]


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "message"),
    [
        (["estimate", "no-such-file.csv"], "", 1, "no-such-file.csv: No such file"),
        (["estimate", "-"], "1.5\n" * 300, 1, "constant"),
        (["estimate", "-", "-t", "log"], as_lines(X), 1, "negative values"),
        (["estimate", "-", "-t", "sqrt"], "", 1, "transform must be one of"),
        (["estimate", "-", "--method", "guess"], "", 2, "--method"),
        (["estimate", "-", "--plot", "a.gif"], "", 1, ".png or .svg"),
        (["replay", "-", "--window", 5], "", 1, "window must be at least 128"),
        (["replay", "-", "--speed", 2], "1\n5\n2\n", 1, "--speed needs a time column"),
        (["replay", "a.csv", "-o", "a.csv"], "", 1, "would overwrite the input"),
        (["simulate", "-d", 2], "", 1, "d must lie"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_users_error_is_one_line(arguments, stdin, status, message):
    out, err = cli(*arguments, stdin=stdin, status=status)
    assert not out and message in err and len(err.splitlines()) == 1


@pytest.mark.slow
@needs_data
def test_the_heartbeat_replay():
    lines = json_lines(
        cli("replay", DATA / "series" / "rr_intervals_013.csv", "--column", "rr_ms", "--json")[0]
    )
    reports = [line for line in lines if "event" not in line]
    assert len(reports) == 111_521 // 512
    for name in ("local", "wavelet", "ir"):
        assert 0.45 < np.median([report[name]["d"] for report in reports]) < 0.8


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("live_loop", "alarm"),
        ("replay_series", "95% interval"),
        ("river_pipeline", "accuracy"),
        ("group_by", "fleet"),
    ],
)
@pytest.mark.slow
def test_examples_run(name, expected):
    assert expected in subprocess.check_output(
        [sys.executable, ROOT / "examples" / f"{name}.py"], text=True
    )


@pytest.mark.parametrize("name", ["estimate", "scaling", "trend", "multifractal"])
def test_a_command_on_a_whole_series_loads_no_compiler_and_no_river(name, tmp_path):
    (tmp_path / "x").write_text(as_lines(simulate(500, 0.3, seed=1)))
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], name, tmp_path / "x"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "scipy" in done.stderr and "numba" not in done.stderr and " river" not in done.stderr


@pytest.mark.parametrize("command", ["compare", "correlate"])
def test_two_single_files_give_the_librarys_answer(command, tmp_path):
    pair = [simulate(600, d, seed=k) for k, d in enumerate((0.1, 0.4))]
    for name, values in zip("ab", pair, strict=True):
        (tmp_path / name).write_text(as_lines(values))
    (found,) = json_lines(cli(command, tmp_path / "a", tmp_path / "b", "--json")[0])
    assert found["p_value"] == pytest.approx(getattr(streamlrd, command)(*pair).p_value)
