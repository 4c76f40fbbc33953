"""Polling a Prometheus that refuses, fails or redirects."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from streamlrd.io.reading import prometheus
from streamlrd.io.reading.options import ReadError
from streamlrd.io.reading.prometheus import Login, PrometheusSeries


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


def test_the_environments_proxy_is_used_with_its_login(monkeypatch):
    seen = []

    def answer(steps, headers):
        seen.append((headers["Host"], headers["Proxy-Authorization"]))
        return matrix(steps)

    with server(answer) as proxy:
        monkeypatch.setenv("http_proxy", f"me:s3cret@{proxy}")
        monkeypatch.setenv("no_proxy", "")
        assert len(polled("http://127.0.0.2:1")[0]) == 201
    assert seen == [("127.0.0.2:1", "Basic bWU6czNjcmV0")]


def test_a_server_that_is_down_is_named_without_its_secrets():
    with server(lambda *_: (200, {})) as host:
        series = PrometheusSeries(f"http://{host}/?token=s3cret", "up", 100, 10, {})
    assert next(series.batches()) is None
    (warning,) = series.warnings()
    assert "refused" in warning and "s3cret" not in warning


def test_a_secret_does_not_follow_a_redirect(tmp_path):
    seen = []

    def answer(steps, headers):
        seen.append(headers["Authorization"])
        return matrix(steps)

    (path := tmp_path / "secret").write_text("s3cret")
    with server(answer) as other, server(lambda *_: (302, f"http://{other}")) as host:
        assert len(polled(f"http://{host}", login=Login(path))[0]) == 201
    assert seen == [None]
