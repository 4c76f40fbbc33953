"""`watch --prometheus` against the real server, with stored history, TLS and a login."""

import json
import re
import subprocess
import time
from contextlib import contextmanager

import pytest

from streamlrd import simulate
from tests.helpers import COMMAND, cli, free_port, json_lines, wait_until
from tests.programs import fetch, program, started

pytestmark = pytest.mark.slow
X = simulate(6144, [0.0, 0.45], seed=30)
STEP, OVERLAP = 15, (1000, 1001)
JOINED = "latency * on(app) group_left(version) build_info"
HASH = "$2b$04$dJMEoSB7P9S0mNDzBEHAsOwUHh2bC6CJcoQHIyxGxr94bry9DKQdK"  # bcrypt, of "s3cret"


def stored_history(folder):
    """A latency whose d jumps halfway, and a deploy in which two versions overlap."""
    first = (int(time.time()) // STEP - len(X)) * STEP
    rows = [f'latency{{app="a"}} {x!r} {first + STEP * k}' for k, x in enumerate(X.tolist())]
    for version, steps in ((1, range(OVERLAP[1] + 1)), (2, range(OVERLAP[0], len(X)))):
        rows += [f'build_info{{app="a",version="{version}"}} 1 {first + STEP * k}' for k in steps]
    (folder / "history").write_text("\n".join([*rows, "# EOF\n"]))
    load = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=100h"]
    subprocess.run([program("promtool"), *load, folder / "history", folder / "data"], check=True)
    return first


@contextmanager
def prometheus(folder, config, *flags):
    port = free_port()
    (folder / "prometheus.yml").write_text(json.dumps(config))
    places = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"
    listening = f"--web.listen-address=127.0.0.1:{port}", "--query.lookback-delta=10s"
    with (
        (folder / "server.log").open("w") as log,
        started(program("prometheus"), *places, *listening, *flags, stderr=log),
    ):
        wait_until(lambda: "ready to receive" in (folder / "server.log").read_text())
        yield port


@contextmanager
def watching(folder, *arguments):
    """Gives functions that read its output and its log so far."""
    out, err = folder / "out", folder / "err"
    with (
        out.open("w") as out_file,
        err.open("w") as err_file,
        started(*COMMAND, "watch", "--json", *arguments, stdout=out_file, stderr=err_file),
    ):
        yield lambda: json_lines(out.read_text().rpartition("\n")[0]), err.read_text


def test_a_deploy_costs_two_steps_and_an_old_alarm_keeps_its_time(tmp_path):
    first, ours = stored_history(tmp_path), free_port()
    with prometheus(tmp_path, {}) as port:
        query = "--query", f"sum by (app) ({JOINED})", "--window", len(X) + 100, "--metrics", ours
        with watching(tmp_path, "--prometheus", f"http://127.0.0.1:{port}", *query) as (out, err):
            wait_until(lambda: any(line["n"] == 5632 for line in out()))
            pattern = r"^streamlrd_last_alarm_timestamp_seconds\S* (\S+)"
            alarmed = wait_until(lambda: re.search(pattern, fetch(ours, "/metrics"), re.M))
            assert out()[-1]["n_missing"] == len(OVERLAP)
            assert "duplicate series" in err() and "answers again" in err()
    assert len(X) / 2 < (float(alarmed[1]) - first) / STEP < len(X) / 2 + 2000


def test_the_servers_warnings_are_logged(tmp_path):
    stored_history(tmp_path)
    nobody = {"url": f"http://127.0.0.1:{free_port()}/read", "read_recent": True}
    with prometheus(tmp_path, {"remote_read": [nobody]}) as port:
        source = "--prometheus", f"http://127.0.0.1:{port}", "--query", "latency"
        with watching(tmp_path, *source) as (out, err):
            wait_until(out)
            assert "warns" in err() and "remote_read" in err()


def test_a_private_authority_and_a_password_that_is_never_shown(tmp_path):
    stored_history(tmp_path)
    key, certificate, secret, state = (tmp_path / own for own in ("key", "crt", "secret", "state"))
    subject = "-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request, *subject], check=True, capture_output=True)
    tls = {"cert_file": str(certificate), "key_file": str(key)}
    web = {"tls_server_config": tls, "basic_auth_users": {"me": HASH}}
    (tmp_path / "web.yml").write_text(json.dumps(web))
    with prometheus(tmp_path, {}, f"--web.config.file={tmp_path}/web.yml") as port:
        source = "--prometheus", f"https://me@127.0.0.1:{port}", "--query", "latency"
        login = "--secret-file", secret, "--ca-file", certificate
        secret.write_text("wrong")
        assert "401" in cli("watch", *source, *login, status=1)[1]
        secret.write_text("s3cret\n")
        with watching(tmp_path, *source, *login[:2]) as (out, err):
            wait_until(lambda: "certificate verify failed" in err())
            assert not out()
        with watching(tmp_path, *source, *login, "--checkpoint", state) as (out, err):
            wait_until(lambda: out() and state.exists())
            assert "s3cret" not in err() + str(out()) and b"s3cret" not in state.read_bytes()
