"""Live feeds, signals, and resuming after a kill."""

import resource
import signal
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlrd import Monitor, from_bytes, simulate
from streamlrd.display.live import LiveView
from streamlrd.display.terminal import sparkline
from streamlrd.io.reading.feeds import FileFeed
from streamlrd.io.reading.live import LiveSeries
from streamlrd.io.reading.options import ReadOptions
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits
from tests.helpers import COMMAND, as_lines, cli, json_lines, wait_until
from tests.programs import Scripted, running, values_from

X = simulate(4096, [0.0, 0.45], seed=26)


@settings(max_examples=40)
@given(
    st.sampled_from(["{v}", "{t},{v}", '{{"time": {t}, "load": {v}}}']),
    st.lists(st.integers(0, 3000), max_size=9),
    st.integers(1, 64),
)
def test_any_cut_of_a_feed_with_junk_gives_the_same_values(layout, cuts, every):
    lines = [
        layout.format(t=1_700_000_000 + t, v=v).encode() for t, v in enumerate(X[:60].tolist())
    ]
    lines[40:40] = [b"ERROR: link down", b'\xff\xfe"\x00', b""]
    data = b"time,load\r\n" * (layout == "{t},{v}") + b"\r\n".join(lines)
    edges = [0, *sorted(cuts), len(data) + 3000]
    series = LiveSeries(Scripted(data[a:b] for a, b in pairwise(edges)), ReadOptions(), every)
    assert values_from(series.batches()) == X[:60].tolist() and series.junk == 2


def test_an_endless_line_is_dropped_without_being_held():
    series = LiveSeries(
        Scripted([b"1.5\n2.5\n", *[b"9" * 300_000] * 20, b"9\n3.5\n"]), ReadOptions(), 1
    )
    assert values_from(series.batches()) == [1.5, 2.5, 3.5] and series.junk == 1


def test_follow_survives_rotation_truncation_and_a_new_column_order(tmp_path):
    log = tmp_path / "feed.csv"
    log.write_text("t,load\n1,0.5\n2,1.")
    feed = FileFeed(log)
    batches = LiveSeries(feed, ReadOptions(), 1).batches()

    def arrived():
        return values_from(next(batches) for _ in range(3))

    assert arrived() == [0.5]
    with log.open("a") as old:
        log.rename(tmp_path / "feed.csv.1")
        old.write("5\n3,2.5")
    log.write_text("load,t\n3.5,4\n")
    assert arrived() == [1.5, 2.5, 3.5]
    log.write_text("4.5,5\n5.5,6\n6.5,7\n")  # Truncated, and already longer than before.
    assert arrived() == [4.5, 5.5, 6.5]
    feed.close()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_report_comes_while_the_pipe_is_open_and_a_signal_saves(tmp_path, stop):
    fed = np.insert(X[:1024], 100, np.nan)  # The junk keeps its place on the clock.
    with running(tmp_path, "watch", "--checkpoint", tmp_path / "state") as (process, lines):
        process.stdin.write((as_lines(X[:100]) + "junk\n" + as_lines(X[100:512])).encode())
        process.stdin.flush()
        assert (
            wait_until(lines)[0]["wavelet"] == Monitor("auto").update_many(fed)[0].wavelet.to_dict()
        )
        process.send_signal(stop)
        assert process.wait(60) == 0
    out, err = cli(
        "watch",
        "--json",
        "--checkpoint",
        tmp_path / "state",
        stdin=as_lines(X[512:1024]) + "oops\n",
    )
    assert json_lines(out)[0]["local"]["d"] == Monitor("auto").update_many(fed)[1].local.d
    assert "1 junk line(s)" in err and "'oops'" in err


def test_a_closed_output_ends_an_idle_watch():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "watch"], **pipes) as process:
        process.stdout.close()
        assert process.wait(120) == 0 and process.stderr.read() == b""


def merged(*runs):
    """Lines may repeat after a kill, but only word for word."""
    lines = {}
    for line in (line for run in runs for line in run):
        assert lines.setdefault((line.get("key"), line["n"], line.get("event")), line) == line
    return list(lines.values())


@pytest.mark.slow
def test_a_killed_follow_resumes_across_a_rotation(tmp_path):
    rows = [
        f"{1_700_000_000 + t},{'ab'[t % 2]},{value!r}\n"
        for t, value in enumerate(np.cumsum(X).tolist())
    ]
    log, options = tmp_path / "feed.log", ["--key", "host", "--every", 128, "-t", "diff"]
    expected = json_lines(
        cli("watch", "--json", *options, stdin="time,host,load\n" + "".join(rows))[0]
    )
    command = ["watch", "--follow", log, *options, "--checkpoint", tmp_path / "state"]
    log.write_text("time,host,load\n" + "".join(rows[:1500]) + rows[1500][:14])
    with running(tmp_path, *command) as (_, lines):
        wait_until(lambda: len(lines()) >= 10 and (tmp_path / "state").exists())
    first = lines()
    with log.open("a") as file:
        file.write(rows[1500][14:] + "".join(rows[1501:2500]))
    log.rename(tmp_path / "feed.log.1")
    log.write_text("".join(rows[2500:]))
    with running(tmp_path, *command, name="second") as (_, lines):
        wait_until(lambda: expected[-1] in lines())
    assert merged(first, lines()) == expected


@pytest.mark.slow
def test_a_replay_killed_again_and_again_loses_nothing(tmp_path):
    (tmp_path / "in.csv").write_text(as_lines(simulate(60_000, [0.0, 0.4], seed=27)))
    options = ["replay", tmp_path / "in.csv", "--every", 32, "--window", 256]
    whole = cli(*options, "--json")[0]
    options += [
        "--checkpoint",
        tmp_path / "state",
        "--checkpoint-every",
        0,
        "-o",
        tmp_path / "reports.jsonl",
    ]
    runs = []
    for count in (70, 200, 130):
        with running(tmp_path, *options) as (process, lines):
            wait_until(
                lambda count=count: (
                    (tmp_path / "out").read_bytes().count(b"\n") >= count or process.poll() == 0
                )
            )
        runs.append(lines())
    out, err = cli(*options, "--json")
    assert "resuming after row" in err and merged(*runs, json_lines(out)) == json_lines(whole)
    assert (tmp_path / "reports.jsonl").read_text() == whole


@pytest.mark.slow
def test_a_wrong_checkpoint_is_refused_and_left_untouched(tmp_path):
    state = tmp_path / "state"
    cli("replay", "-", "--checkpoint", state, stdin=as_lines(X[:1000]))
    good = state.read_bytes()
    for content, options, values, message in (
        (good, ["--memory", 256], X, "--memory was 'auto', and is now 256"),
        (good, [], -X, "different data"),
        (good[:-9], [], X, "damaged"),
        (good[:8] + b"\x07" + good[9:], [], X, "version 7"),
    ):
        state.write_bytes(content)
        assert (
            message
            in cli(
                "replay", "-", "--checkpoint", state, *options, stdin=as_lines(values), status=1
            )[1]
        )
        assert state.read_bytes() == content


@pytest.mark.slow
def test_a_full_disk_stops_no_reports_and_keeps_the_last_checkpoint(tmp_path):
    command = ["watch", "--json", "--checkpoint", tmp_path / "state"]
    cli(*command, stdin=as_lines(X[:600]))
    done = subprocess.run(
        [*COMMAND, *map(str, command)],
        input=as_lines(X[600:]),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert (
        done.returncode == 1
        and "cannot save" in done.stderr
        and json_lines(done.stdout)[-1]["n"] == 4096
    )
    (tmp_path / "state.lock").unlink(missing_ok=True)
    assert (
        list(tmp_path.iterdir()) == [tmp_path / "state"]
        and from_bytes((tmp_path / "state").read_bytes()).n == 600
    )


@pytest.mark.slow
def test_the_key_limit_is_announced_and_can_be_raised(tmp_path):
    keys = ["a", "b", "total", "c", "#general"]
    feed = "host,load\n" + "".join(f"{keys[k % 5]},{value}\n" for k, value in enumerate(X[:200]))
    feed += "oops\nlink down, retrying\n"
    command = ["watch", "--key", "host", "--checkpoint", tmp_path / "state"]
    err = cli(*command, "--max-keys", 3, stdin=feed)[1]
    assert "more than 3 keys" in err and "3 keys, 197 evicted" in err and "2 junk line" in err
    assert "5 keys, 197 evicted" in cli(*command, stdin=feed)[1]


@pytest.mark.parametrize("keys", [None, ["[red]a\x1b[2J"] * len(X)])
def test_the_live_view_shows_the_figures_and_keys_as_text(keys, capsys):
    run, view = Pipeline(ChannelSettings(), keys and KeyLimits(), {}), LiveView()
    view.show(run.feed(Batch(X, None, keys)), None)
    view.redraw(run)
    view.close()
    screen = capsys.readouterr().out
    assert (
        f"{Monitor('auto').update_many(X)[-1].local.d:.3f}" in screen
        and "ALARM" in screen
        and "█" in screen
    )
    assert "\x1b" not in screen and (not keys or "[red]a\\x1b" in screen)
    assert sparkline([0.0, None, 0.5, 1.0]) == "▁ ▅█"
