"""Against real programs, on loopback. `.ci/run` installs them from Debian's packages."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import pytest

from streamlrd import Monitor, estimate, simulate
from tests.helpers import COMMAND, ROOT, as_lines, cli, free_port, json_lines, wait_until

pytestmark = pytest.mark.slow
X = simulate(6144, [0.0, 0.45], seed=30)
EXAMPLES = ROOT / "examples"


def program(name):
    found = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


@contextmanager
def started(*command, **options):
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, 9)


def fetch(port, path):
    try:
        with build_opener(ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}", timeout=5
        ) as reply:
            return reply.read().decode()
    except OSError:
        return ""


def test_prometheus_scrapes_a_watch(tmp_path):
    ours, theirs, key = free_port(), free_port(), 'a"b\\c}'
    scrape = {"job_name": "streamlrd", "static_configs": [{"targets": [f"127.0.0.1:{ours}"]}]}
    config = {
        "global": {"scrape_interval": "1s"},
        "rule_files": [str(EXAMPLES / "alerts.yml")],
        "scrape_configs": [scrape],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    server = [
        program("prometheus"),
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address=127.0.0.1:{theirs}",
    ]
    watch = [*COMMAND, "watch", "--key", "host", "--metrics", ours]
    with started(*watch, stdin=subprocess.PIPE) as process, started(*server):
        process.stdin.write(
            "".join(
                json.dumps({"host": key, "load": value}) + "\n" for value in X.tolist()
            ).encode()
        )
        process.stdin.flush()
        wait_until(lambda: f" {len(X)}.0" in fetch(ours, "/metrics"))
        page = fetch(ours, "/metrics")
        subprocess.run([program("promtool"), "check", "metrics"], input=page, text=True, check=True)

        def query(text):
            return (
                json.loads(fetch(theirs, f"/api/v1/query?query={quote(text)}") or "{}")
                .get("data", {})
                .get("result")
            )

        wait_until(lambda: query(f"streamlrd_observations_total == {len(X)}"))
        (found,) = query('streamlrd_memory_parameter{method="local"}')
        assert found["metric"]["key"] == key
        assert float(found["value"][1]) == Monitor().update_many(X)[-1].local.d
        assert query('streamlrd_drift_alarms_total{direction="up"} > 0')
        assert "MemoryParameterChanged" in fetch(theirs, "/api/v1/rules")
        assert "cannot serve metrics" in cli("watch", "--metrics", ours, status=1)[1]


def test_the_mqtt_example(tmp_path):
    port = free_port()
    (tmp_path / "broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\nlog_dest stderr\n"
    )
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    log, out = tmp_path / "broker.log", tmp_path / "out"
    with (
        log.open("w") as log_file,
        out.open("w") as out_file,
        started(program("mosquitto"), "-c", tmp_path / "broker.conf", stderr=log_file),
    ):
        wait_until(lambda: "running" in log.read_text())
        with started(
            "sh",
            EXAMPLES / "mqtt.sh",
            "127.0.0.1",
            port,
            "--json",
            stdout=out_file,
            env=environment,
        ):
            wait_until(lambda: "SUBACK" in log.read_text())
            publish = [
                program("mosquitto_pub"),
                *f"-h 127.0.0.1 -p {port} -q 1 -t sensors/pump -l".split(),
            ]
            subprocess.run(publish, input=as_lines(X[:512]), text=True, check=True)
            wait_until(lambda: out.read_text().endswith("\n"))
    (report,) = json_lines(out.read_text())
    assert (report["key"], report["ir"]["d"]) == (
        "sensors/pump",
        Monitor().update_many(X[:512])[0].ir.d,
    )


def test_the_report_renders_in_chromium(tmp_path):
    cli("replay", "-", "--report", tmp_path / "report.html", stdin=as_lines(X))
    page = tmp_path / "report.html"
    probe = "<script>onload=()=>document.title=`image ${document.images[0].naturalWidth}`</script>"
    page.write_text(page.read_text() + probe)
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    command = [
        program("chromium"),
        "--headless",
        *quiet,
        f"--user-data-dir={tmp_path}/profile",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    shown = subprocess.check_output([*command, "--dump-dom", page.as_uri()], text=True, timeout=120)
    assert "<title>image 1320</title>" in shown and f"d = {estimate(X).d:.3f}" in shown
