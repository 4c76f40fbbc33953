"""What would mislead whoever is paged: feed formats, a failing Prometheus, and old alarms."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from scipy.stats import poisson

from replay import paging
from streamlrd import read
from streamlrd.cli import watch
from streamlrd.io.reading import prometheus
from streamlrd.io.reading.options import ReadError
from streamlrd.io.reading.prometheus import Login, PrometheusSeries
from streamlrd.io.reading.records import FORMATS
from tests.helpers import ALPHA, COMMAND, cli


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["q:5|g", "q:+2|g", "q:-1|g", "q:0|g", "q:-4|g", "q:0|g", "q:3|g"], [5, 7, 6, -4, 0, 3]),
        (["n:1|c|@0.1", "n:2|c", "n:3|c|@0.5|#a:b"], [10, 2, 6]),
        (["t:1|ms|@0.1", "t:-2|ms", "t:5|ms"], [1, -2, 5]),
        (
            ["t:-19.5|g|#env:prod", "t:-19|g|#env", "t:-18|g|#a:b,c", "t:-1|g|c:a1"],
            [-19.5, -19, -18, -1],
        ),
        (["n:1|c|@1e-02", "n:2:3|c|@0.5", "t:-1:-2|g"], [100, 4, 6, -1, -2]),
        (["t:1|ms", "u:765|s", "t:2|ms", "u:anna|s", "t:3|ms"], [1, 2, 3]),
    ],
)
def test_statsd_is_read_by_its_specification(lines, values, tmp_path):
    (tmp_path / "feed").write_text("\n".join(lines))
    assert read(tmp_path / "feed", column="value").values.tolist() == values


def test_a_timestamp_in_dogstatsd_is_the_time(tmp_path):
    (tmp_path / "feed").write_text(
        "".join(f"t:{k * k}|g|#a:b|T{1700000000 + k}\n" for k in range(9))
    )
    assert str(read(tmp_path / "feed").times[1]).startswith("2023-11-14T22:13:21")


def test_a_measurement_may_hold_an_equals_sign():
    parse = FORMATS["InfluxDB line protocol"]
    assert parse("a=b,h=x v=1") == {"measurement": "a=b", "h": "x", "v": "1"}
    assert parse("a=1 b=2") is None  # It is logfmt.


def test_escapes_in_line_protocol_and_logfmt():
    line = r'disk\ io,path=C:\tmp,a\=b=x\,y,used=tag used=3i,note="say \"hi\" \\ \n" 17'
    assert FORMATS["InfluxDB line protocol"](line) == {
        "measurement": "disk io", "path": r"C:\tmp", "a=b": "x,y", "used tag": "tag", "used": "3",
        "note": r'say "hi" \ \n', "timestamp": "17",
    }  # fmt: skip
    assert FORMATS["logfmt"](r'msg="a \"b\"" path=C:\tmp') == {"msg": 'a "b"', "path": r"C:\tmp"}


def test_disorder_does_not_hide_a_named_time_column():
    times = 1_700_000_000 + np.arange(300).reshape(-1, 5)[:, [1, 0, 2, 3, 4]].ravel()
    rows = "".join(f'{{"timestamp": {t}, "load": {np.sin(t):.4f}}}\n' for t in times)
    assert "out of order" in cli("watch", stdin=rows)[1]


@contextmanager
def server(answer):
    """`answer` takes the steps asked for and the headers, and gives a status and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = parse_qs(urlsplit(self.path).query)
            first, last = (round(float(asked[name][0]) / 100) for name in ("start", "end"))
            status, body = answer(range(first, last + 1), self.headers)
            self.send_response(status)
            if status == 302:
                self.send_header("Location", body + self.path)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            """Quiet."""

    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{own.server_port}"
        own.shutdown()


def matrix(steps, **more):
    values = [[100 * step, "1"] for step in steps]
    return 200, {"data": {"result": [{"metric": {}, "values": values}]}, **more}


def polled(url, last=1200, **options):
    series, steps = PrometheusSeries(url, "up", 100, 0, {"next": 1000}, **options), []
    series._newest = lambda: last
    for batch in series.batches():
        steps += [] if batch is None else (batch.times / 100).tolist()
        if series.position()["next"] > last:
            break
    return steps, series.warnings()


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (503, "query timed out in expression evaluation"),
        (400, "the time range exceeds the limit"),
        (503, "context deadline exceeded"),
    ],
)
def test_a_range_that_is_refused_is_split(status, words):
    with server(
        lambda steps, _: matrix(steps) if len(steps) < 30 else (status, {"error": words})
    ) as host:
        assert polled(f"http://{host}") == (list(range(1000, 1201)), [])


def test_a_lasting_failure_is_asked_about_seldom_and_loses_nothing_after_it(monkeypatch):
    now, asked = [0.0], []
    clock = SimpleNamespace(
        time=time.time, monotonic=lambda: now[0], sleep=lambda wait: now.append(now.pop() + wait)
    )
    monkeypatch.setattr(prometheus, "time", clock)

    def answer(steps, _):
        asked.append(now[0])
        return matrix(steps) if steps[0] >= 4321 else (422, {"error": "many-to-many matching"})

    with server(answer) as host:
        steps, warnings = polled(f"http://{host}", last=4400)
    assert steps == list(range(4321, 4401)) and "many-to-many" in warnings[0]
    assert len(asked) < 100 and sum(at < 4 for at in asked) < 20


def test_native_histograms_and_infos_are_told_once():
    result = [{"metric": {}, "histograms": [[100_000, {"count": "3", "sum": "1.5"}]]}]
    reply = {"data": {"result": result}, "infos": ["metric might not be a counter"]}
    with server(lambda steps, _: (200, reply) if len(steps) < 99 else (400, {})) as host:
        steps, (first, second) = polled(f"http://{host}")
    assert not steps and "might not be a counter" in first and "histogram_quantile" in second


def test_steps_that_cannot_be_evaluated_are_skipped_with_the_reason():
    def answer(steps, _):
        if {1050, 1051, 1150} & {*steps}:
            return 422, {"error": "found duplicate series for the match group"}
        return matrix(steps, warnings=["partial data"])

    with server(answer) as host:
        steps, warnings = polled(f"http://{host}")
    assert sorted({*range(1000, 1201)} - {*steps}) == [1050, 1051, 1150] and len(steps) == 198
    for words, count in (("duplicate series", 2), ("answers again", 2), ("partial data", 1)):
        assert sum(words in each for each in warnings) == count


@pytest.mark.parametrize(("user", "header"), [("", "Bearer s3cret"), ("me@", "Basic bWU6czNjcmV0")])
def test_a_secret_comes_from_a_file(user, header, tmp_path):
    def answer(steps, headers):
        return matrix(steps) if headers["Authorization"] == header else (401, {})

    (path := tmp_path / "secret").write_text("s3cret\n")
    with server(answer) as host:
        assert len(polled(f"http://{user}{host}", login=Login(path))[0]) == 201
        with pytest.raises(ReadError, match="401"):
            polled(f"http://{user}{host}")
        path.write_text("s3\ncret")
        with pytest.raises(ReadError, match="one line") as refusal:
            polled(f"http://{user}{host}", login=Login(path))
        assert "s3" not in str(refusal.value)


def test_a_secret_does_not_follow_a_redirect(tmp_path):
    seen = []

    def answer(steps, headers):
        seen.append(headers["Authorization"])
        return matrix(steps)

    (path := tmp_path / "secret").write_text("s3cret")
    with server(answer) as other, server(lambda *_: (302, f"http://{other}")) as host:
        assert len(polled(f"http://{host}", login=Login(path))[0]) == 201
    assert seen == [None]


@pytest.mark.slow
@pytest.mark.parametrize("scrapes", [4, 20])
def test_the_rate_of_a_steady_counter_seldom_pages(scrapes):
    # The null is a Poisson count of pages with a mean of 3 in 60 days.
    assert paging.trial(np.random.default_rng(scrapes), scrapes, 1, 5)[0] <= poisson.isf(ALPHA, 3)


def test_each_incident_is_logged_up_to_a_rate(capfd, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(watch.time, "monotonic", lambda: now[0])
    log = watch.Incidents()
    log.tell(["truncated"] * 25)
    now[0] += 60
    log.tell(["truncated"])
    said = capfd.readouterr().err
    assert said.count("truncated") == 11 and "15 warning(s) were left out" in said


def test_an_old_alarm_keeps_its_own_time():
    assert watch.wall_time(1.68e9, "utc", 1.7e9) == 1.68e9
    assert watch.wall_time(1.68e9, "number", 1.7e9) == watch.wall_time(np.nan, None, 1.7e9) == 1.7e9


def test_a_closed_output_is_no_error():
    done = subprocess.run(
        ["sh", "-c", '"$@" watch >&-', "sh", *COMMAND], input=b"1\n3\n2\n", capture_output=True
    )
    assert done.returncode == 0 and b"Traceback" not in done.stderr
