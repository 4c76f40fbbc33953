"""Polling a Prometheus keeps its secrets, and waits when it is told to."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from streamlrd.io.reading.options import ReadError
from streamlrd.io.reading.prometheus import PrometheusSeries, public_url
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.settings import ChannelSettings
from streamlrd.storage import to_5
from streamlrd.storage.opening import opened
from tests.helpers import COMMAND, wait_until

EMPTY = json.dumps({"data": {"result": []}})


@contextmanager
def server(*replies):
    """A reply is a status, a body and headers. The last repeats. Gives the host and a log."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, headers = replies[min(len(requests), len(replies) - 1)]
            requests.append((time.monotonic(), self.path, self.headers["Authorization"]))
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body.replace("PATH", self.path).encode())

        def log_message(self, *_):
            """Quiet."""

    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{own.server_port}", requests
        own.shutdown()


@pytest.mark.parametrize("login", ["me:hunter2", "me:hun/ter2", "me:h?un#t@er2", "me:/hunter2"])
def test_no_secret_is_part_of_a_public_url(login):
    assert public_url(f"https://{login}@host:9090/prom/?token=abc#x") == "https://host:9090/prom"


@pytest.mark.parametrize("url", ["http://me:123/ter2@host", "http://me:ter2", "me:ter2@host"])
def test_a_url_that_cannot_be_read_is_not_quoted(url):
    with pytest.raises(ReadError) as refusal:
        public_url(url)
    assert "ter2" not in str(refusal.value)


def test_secrets_reach_the_server_but_not_the_log_or_the_checkpoint(tmp_path):
    state = tmp_path / "state"
    with server((502, "no route for PATH", {}), (200, EMPTY, {})) as (host, requests):
        url = f"http://me:hun/ter2@{host}/?token=t0ken"
        command = [*COMMAND, "watch", "--prometheus", url, "--query", "up", "--checkpoint", state]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as watch:
            wait_until(lambda: len(requests) > 1)
            watch.terminate()
            log = watch.communicate()[1]
    _, path, login = requests[0]
    assert path.startswith("/api/v1/query_range?token=t0ken&") and login == "Basic bWU6aHVuL3RlcjI="
    assert b"no route" in log and host.encode() in state.read_bytes()
    assert not any(own in log + state.read_bytes() for own in (b"ter2", b"t0ken"))


@pytest.mark.parametrize("url", ["http://me:hun/ter2@host/prom", "http://host/prom/?token=ter2"])
def test_a_checkpoint_that_holds_a_secret_resumes_and_drops_it(url):
    settings = ChannelSettings(memory=1024)
    earlier = Pipeline(settings, None, {"prometheus": url}).to_bytes()
    to_5.migrate(snapshot := opened(earlier))
    resumed = Pipeline(settings, None, {"prometheus": public_url(url)})
    resumed.restore(snapshot)
    assert b"ter2" in earlier and b"ter2" not in resumed.to_bytes()


def test_a_server_is_not_asked_again_before_it_said():
    with server((429, "slow down", {"Retry-After": "1"}), (200, EMPTY, {})) as (host, requests):
        batches = PrometheusSeries(f"http://{host}", "up", 15, 10, {}).batches()
        while len(requests) < 2:
            next(batches)
    assert requests[1][0] - requests[0][0] >= 1


def test_a_login_page_is_called_one():
    with (
        server((200, "<html>Sign in</html>", {})) as (host, _),
        pytest.raises(ReadError, match="login page"),
    ):
        next(PrometheusSeries(f"http://{host}", "up", 15, 10, {}).batches())
