"""`watch` on feeds as they really are: faults in time, rotations, restarts and its own health."""

import gzip
import json
import os
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlrd import Monitor, simulate
from streamlrd.cli.watch import Silence
from streamlrd.core.container import Snapshot
from streamlrd.display.live import LiveView, short_names
from streamlrd.integrations.metrics import Metrics
from streamlrd.io.reading.feeds import FileFeed
from streamlrd.io.reading.live import LiveSeries
from streamlrd.io.reading.options import ReadError, ReadOptions
from streamlrd.io.reading.prometheus import PrometheusSeries
from streamlrd.monitoring.ordering import Timeline
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits
from streamlrd.storage import to_2
from streamlrd.storage.opening import opened
from tests.helpers import cli, json_lines, wait_until
from tests.programs import Scripted, running, values_from

X = simulate(1024, 0.2, seed=51)
TIMES = 1_700_000_000.0 + 15 * np.arange(len(X))
LAST_D = Monitor("auto").update_many(X)[-1].local.d


def rows(order):
    return "".join(f"{TIMES[k]:.0f},{X[k].item()!r}\n" for k in order)


def through(timeline, times, values, cuts):
    parts = [
        timeline.pass_on(*pair)
        for pair in zip(np.split(times, cuts), np.split(values, cuts), strict=True)
    ]
    return np.hstack([*map(np.array, parts), timeline.flush()])


@settings(max_examples=25)
@given(st.lists(st.integers(0, 1200), max_size=6).map(sorted))
def test_lateness_restores_the_order_whatever_the_batches(cuts):
    rng = np.random.default_rng(52)
    order = np.concatenate(
        [rng.permuted(np.arange(1024).reshape(-1, 16), axis=1).ravel()[:600], [3, 590]]
    )
    order = np.concatenate([order, np.setdiff1d(np.arange(1024), order), np.arange(900, 1024)])
    times, timeline = np.insert(TIMES[order], 300, 4e9), Timeline(240, None, "mean")
    found = through(timeline, times, np.insert(X[order], 300, 9.0), cuts)
    np.testing.assert_array_equal(found[:, :-1], [TIMES, X])
    assert timeline.faults["dropped"] == 126 and timeline.faults["disordered"] > 200
    kept = np.delete(np.arange(1024), range(400, 412))
    grid = through(Timeline(None, 60, "mean"), TIMES[kept] - 20, X[kept], cuts)
    expected = np.where(
        np.isin(np.arange(256), [100, 101, 102]), np.nan, X.reshape(-1, 4).mean(axis=1)
    )
    np.testing.assert_allclose(grid[1], expected)


@pytest.mark.slow
def test_faults_in_time_are_told_and_can_be_mended():
    faulty = "t,x\n" + rows(
        [*range(500), *np.repeat(range(500, 1000), 2), 1001, 1000, *range(1002, 1024)]
    )
    err = cli("watch", stdin=faulty + "1700300000,0.5\n1700300015,0.1\n")[1]
    assert all(
        words in err
        for words in ("500 row(s) repeat", "1 row(s) are out of order", "1 gap(s)", "3.295 d")
    )
    assert (
        json_lines(cli("watch", "--json", "--lateness", "30s", stdin=faulty)[0])[-1]["local"]["d"]
        == LAST_D
    )


@pytest.mark.slow
def test_a_restart_keeps_the_column_the_waiting_rows_and_the_mode(tmp_path):
    command = ["watch", "--json", "--lateness", "1min", "--checkpoint", tmp_path / "state"]
    cli(*command, stdin="time,cpu,mem\n" + rows(range(700)).replace("\n", ",5\n"))
    (tmp_path / "state").chmod(0o640)
    rest = "".join(
        f"{1.7e9 + 15 * k:.0f},{k % 7},{X[k % 1024].item()!r}\n" for k in range(700, 1040)
    )
    out, _ = cli(*command, stdin="starting up\ntime,mem,cpu\n" + rest)
    assert json_lines(out)[-1]["local"]["d"] == LAST_D
    (tmp_path / "state.lock").unlink(missing_ok=True)
    assert [(p.name, p.stat().st_mode & 0o777) for p in tmp_path.iterdir()] == [("state", 0o640)]


@pytest.mark.slow
def test_a_second_process_is_refused_and_sighup_saves(tmp_path):
    command = ["watch", "--checkpoint", tmp_path / "state", "--checkpoint-every", 1000]
    with running(tmp_path, *command) as (process, lines):
        process.stdin.write(rows(range(512)).encode())
        process.stdin.flush()
        wait_until(lines)
        assert "another process" in cli(*command, status=1)[1]
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 0
    assert (
        json_lines(cli(*command, "--json", stdin=rows(range(512, 1024)))[0])[-1]["local"]["d"]
        == LAST_D
    )


def drained(feed):
    return b"".join(feed.read() for _ in range(12))


@pytest.mark.parametrize("read_first", [0, 1])
@pytest.mark.parametrize("is_down", [False, True])
def test_every_rotated_file_is_read_in_order(tmp_path, read_first, is_down, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    log, parts = tmp_path / "feed.log", [rows(range(k, k + 50)).encode() for k in range(0, 250, 50)]
    (tmp_path / "feed.log.1").write_bytes(b"history\n")
    log.write_bytes(parts[0] * read_first)
    feed = FileFeed(log)
    seen, place = drained(feed), json.loads(json.dumps(feed.position(0)))
    (tmp_path / "feed.log.4.gz").write_bytes(gzip.compress(b"history\n"))
    (tmp_path / "feed.log.3.gz").write_bytes(gzip.compress(parts[0] + parts[1]))
    (tmp_path / "feed.log.2.gz").write_bytes(gzip.compress(parts[2]))
    (tmp_path / "feed.log.1").write_bytes(parts[3])
    log.write_bytes(parts[4])
    if is_down:
        feed.close()
        feed = FileFeed(log, place)
    assert seen + drained(feed) == b"".join(parts) and not feed.warnings
    feed.close()


def test_a_place_from_version_1_reads_the_files_that_were_rotated_after_it(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    log, parts = tmp_path / "feed.log", [rows(range(k, k + 50)).encode() for k in (0, 50, 100, 150)]
    log.write_bytes(parts[0])
    drained(feed := FileFeed(log))
    place = {name: feed.position(0)[name] for name in ("offset", "fingerprint")}
    feed.close()
    to_2.migrate(Snapshot("Monitor", {}, {"run": {"position": {"place": place}}}))
    (tmp_path / "feed.log.2").write_bytes(parts[0] + parts[1])
    (tmp_path / "feed.log.1").write_bytes(parts[2])
    log.write_bytes(parts[3])
    feed = FileFeed(log, place)
    assert drained(feed) == b"".join(parts[1:])
    feed.close()


@pytest.mark.parametrize("is_fifo", [False, True])
def test_follow_waits_for_its_file(tmp_path, is_fifo):
    feed = FileFeed(tmp_path / "later")
    assert feed.read() == b"" and "waiting" in feed.warnings[0]
    if is_fifo:
        os.mkfifo(tmp_path / "later")
        feed.read()
    (tmp_path / "later").write_text("1.5\n")
    assert drained(feed) == b"1.5\n"
    feed.close()


@pytest.mark.parametrize(
    ("junk", "head", "row", "options"),
    [
        ("2024-01-02 10:00:00 INFO starting worker {k}", "time,load\n", "{t},{v}", {}),
        ("loaded {k} plugins in 12 ms", "", "{v}", {}),
        ('{{"level": "info", "port": {k}}}', "", '{{"load": {v}}}', {"column": "load"}),
        (
            "{t}.1\tsensors/status\tonline",
            "",
            "{t}.1\tsensors/a\t{v}",
            {"separator": "tab", "column": "3", "key": "2"},
        ),
    ],
)
def test_start_up_lines_are_junk_and_it_waits(junk, head, row, options):
    def feed(layout):
        return [
            layout.format(k=k, t=1_700_000_000 + k, v=v).encode() + b"\n"
            for k, v in enumerate(X[:40].tolist())
        ]

    series = LiveSeries(
        Scripted([*feed(junk), head.encode(), *feed(row)]), ReadOptions(**options), 512
    )
    batches = series.batches()
    assert not any(next(batches) for _ in range(40)) and series.junk == 40
    assert values_from(batches) == X[:40].tolist() and series.junk == 40


@pytest.mark.slow
def test_formats_composite_keys_rates_and_history(tmp_path):
    counter = np.cumsum(np.round(X * 100) + 1000) % 400_000
    feed = [
        f"net,host={host},name=eth0 bytes={counter[k]:.0f}i {TIMES[k]:.0f}000000000\n"
        for k in range(1024)
        for host in "ab"
    ]
    (tmp_path / "past").write_text("".join(feed[:1600]))
    options = [
        "--key",
        "host",
        "--key",
        "name",
        "-t",
        "rate",
        "--history",
        tmp_path / "past",
        "--every",
        510,
    ]
    found = json_lines(cli("watch", "--json", *options, stdin="".join(feed[1500:]))[0])
    steps = np.diff(counter)
    expected = Monitor("auto", every=510).update_many(np.where(steps > 0, steps, np.nan))
    assert [(line["key"], line["local"]["d"]) for line in found] == [
        (key, r.local.d) for r in expected for key in ("a,eth0", "b,eth0")
    ]
    log = "".join(f"GET /{'ab'[k % 2]} took {v!r} s\n" for k, v in enumerate(X.tolist()))
    pattern = r"GET /(?P<key>\w+) took (?P<value>\S+)"
    found = json_lines(cli("watch", "--json", "--pattern", pattern, stdin=log)[0])
    assert (
        found[1]["key"] == "b"
        and found[1]["ir"]["d"] == Monitor("auto").update_many(X[1::2])[0].ir.d
    )


def test_a_renamed_field_and_a_silence_are_told(capfd):
    feed = "".join(
        f'{{"{"load" if k < 150 else "cpu"}": {v!r}}}\n' for k, v in enumerate(X[:199].tolist())
    )
    assert "lack the field 'load'" in cli("watch", stdin=feed)[1]
    silence = Silence(0.01)
    time.sleep(0.02)
    silence.check()
    assert "the feed is silent" in capfd.readouterr().err


def test_metrics_after_a_resume_and_idle_eviction():
    first, second = (Pipeline(ChannelSettings(), KeyLimits(), {}) for _ in range(2))
    first.feed(Batch(simulate(6000, [0.0, 0.45], seed=53), None, ["a"] * 6000))
    second.restore(opened(first.to_bytes()))
    metrics = Metrics("127.0.0.1", 0)
    metrics.refresh(second, 3, None, 0)
    found = {
        (s.name, s.labels.get("method")): s.value
        for family in metrics.collect()
        for s in family.samples
    }
    metrics.close()
    assert (
        found["streamlrd_fit_pvalue", "ir"] > 0 and found["streamlrd_junk_lines_total", None] == 3
    )
    assert time.time() - found["streamlrd_last_alarm_timestamp_seconds", None] < 60
    second.evict_idle(60)
    assert len(second.fleet) == 1
    second.evict_idle(0)
    assert (len(second.fleet), second.fleet.n_evicted) == (0, 1)


@pytest.mark.slow
def test_long_keys_differ_and_the_newest_alarm_fits_a_small_screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    keys = [
        f"production/eu-west-{k % 2}/payments/gateway-{k // 2:02}/latency_seconds"
        for k in range(14)
    ]
    assert (
        len(set(short_names(keys).values())) == 14
        and max(map(len, short_names(keys).values())) <= 24
    )
    run, view = Pipeline(ChannelSettings(), KeyLimits(), {}), LiveView()
    events = run.feed(Batch(np.repeat(simulate(4000, [0.0, 0.45], seed=54), 14), None, keys * 4000))
    view.show(events, None)
    view.redraw(run)
    view.close()
    screen = capsys.readouterr().out.splitlines()
    assert len(screen) <= 24 and "ALARM" in "".join(screen[-3:])


@pytest.fixture
def prometheus():
    """Fails once, limits the samples in a reply, and gives each point's time as its value."""

    class Api(BaseHTTPRequestHandler):
        calls = 0

        def do_GET(self):
            Api.calls += 1
            asked = {name: value for name, (value,) in parse_qs(urlsplit(self.path).query).items()}
            times = np.arange(float(asked["start"]), float(asked["end"]) + 1, float(asked["step"]))
            result = [
                {"metric": {"__name__": "x", "job": job}, "values": [[t, str(t)] for t in times]}
                for job in "ab"
            ]
            status, body = 200, json.dumps({"data": {"result": result}})
            if asked["query"] != "x" or len(times) > 3000 or Api.calls == 3:
                status, body = (
                    (400, "parse error")
                    if asked["query"] != "x"
                    else (422, "too many samples")
                    if len(times) > 3000
                    else (503, "")
                )
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            """Quiet."""

    with HTTPServer(("127.0.0.1", 0), Api) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://me:secret@127.0.0.1:{server.server_port}"
        server.shutdown()


def test_polling_fills_in_every_point_once_through_failures(prometheus):
    series, got = PrometheusSeries(prometheus, "x", 60, 12_000, {}), []
    for batch in series.batches():
        got += [batch] if batch else []
        if sum(len(each.values) for each in got) >= 24_000:
            break
    whole = Batch.join(got)
    assert set(whole.keys) == {'x{job="a"}', 'x{job="b"}'} and set(np.diff(whole.values[::2])) == {
        60
    }
    warning, recovery = series.warnings()
    assert "answers again" in recovery
    assert "503" in warning and "secret" not in warning
    with pytest.raises(ReadError, match="parse error"):
        next(PrometheusSeries(prometheus, "x(", 60, 10, {}).batches())
