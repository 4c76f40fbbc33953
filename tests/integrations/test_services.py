"""Against real programs, on loopback. `.ci/run` installs them from Debian's packages."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest

from streamlrd import Monitor, estimate, simulate
from tests.helpers import COMMAND, ROOT, as_lines, cli, free_port, json_lines, wait_until
from tests.programs import fetch, program, running, started

pytestmark = pytest.mark.slow
X = simulate(6144, [0.0, 0.45], seed=30)
EXAMPLES = ROOT / "examples"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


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
        assert float(found["value"][1]) == Monitor("auto").update_many(X)[-1].local.d
        assert query('streamlrd_drift_alarms_total{direction="up"} > 0')
        for panel in json.loads((EXAMPLES / "dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                assert query(target["expr"].replace("$key", ".*")), target
        assert "MemoryParameterChanged" in fetch(theirs, "/api/v1/rules")
        assert "cannot serve metrics" in cli("watch", "--metrics", ours, status=1)[1]
        poll = ["watch", "--prometheus", f"http://127.0.0.1:{theirs}", "--step", "1s", "--json"]
        assert "parse error" in cli(*poll, "--query", "up(", status=1)[1]
        with (
            (tmp_path / "polled").open("w") as out,
            started(
                *COMMAND,
                *poll,
                "--query",
                "sin(vector(time() ^ 1.5))",
                "--window",
                12_000,
                "--every",
                6000,
                stdout=out,
            ),
        ):
            wait_until(lambda: '"n":12000' in (tmp_path / "polled").read_text())


def test_the_alert_rules():
    subprocess.run([program("promtool"), "test", "rules", EXAMPLES / "alerts_test.yml"], check=True)


@pytest.mark.parametrize(
    "style", ["copytruncate", "copytruncate\ncompress", "create\ncompress\ndelaycompress"]
)
def test_logrotate_loses_nothing_running_or_stopped(tmp_path, style):
    log, pieces = tmp_path / "feed.log", iter(np.split(X, 12))
    (tmp_path / "conf").write_text(f"{log} {{\nrotate 20\n{style}\n}}\n")
    command = ["watch", "--follow", log, "--checkpoint", tmp_path / "state"]

    def write_and_rotate(times):
        for _ in range(times):
            with log.open("a") as file:
                file.write(as_lines(next(pieces)))
            subprocess.run(
                [program("logrotate"), "-f", "-s", tmp_path / "status", tmp_path / "conf"],
                check=True,
            )

    found = []
    log.touch()
    for done in (3, 7, 11):
        with running(tmp_path, *command) as (process, lines):
            wait_until((tmp_path / "state").exists)
            write_and_rotate(3 if done == 3 else 2)
            wait_until(lambda done=done: any(line["n"] == 512 * done for line in lines()))
            process.terminate()
            process.wait(60)
        found += [line["ir"]["d"] for line in lines() if "ir" in line]
        write_and_rotate(2 * (done < 11))
    assert found == [report.ir.d for report in Monitor("auto").update_many(X)][:11]


@pytest.mark.parametrize("has_key", [True, False])
def test_the_kafka_example_on_librdkafkas_mock_broker(has_key, tmp_path):
    """Sent in one go, many messages share a timestamp."""
    mock = [
        program("kcat"),
        *["-C", "-t", "idle", "-b", "127.0.0.1:1", "-X", "test.mock.num.brokers=1"],
    ]
    with (tmp_path / "log").open("w") as log, started(*mock, stderr=log):
        broker = wait_until(
            lambda: re.search(r"replaced with (127\S+)", (tmp_path / "log").read_text())
        )[1]
        messages = "".join(
            "pump|" * has_key + json.dumps({"load": value}) + "\n" for value in X[:1100].tolist()
        )
        subprocess.run(
            [program("kcat"), "-P", "-b", broker, "-t", "load", "-K", "|", "-p", "0"],
            input=messages,
            text=True,
            check=True,
        )
        example = [
            "bash",
            EXAMPLES / "kafka.sh",
            broker,
            "load",
            "--json",
            "--checkpoint",
            tmp_path / "state",
        ]
        first, again = (
            subprocess.check_output(example, env=ENVIRONMENT | {"STOP": "1"}, text=True)
            for _ in range(2)
        )
    assert (
        json_lines(first)[-1]["ir"]["d"] == Monitor("auto").update_many(X[:1024])[-1].ir.d
        and not again
    )


def test_the_mqtt_example_fails_when_the_broker_refuses():
    program("mosquitto_sub")
    assert subprocess.run(
        ["sh", EXAMPLES / "mqtt.sh", "127.0.0.1", str(free_port())], env=ENVIRONMENT
    ).returncode


def test_the_mqtt_example(tmp_path):
    port = free_port()
    (tmp_path / "broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\nlog_dest stderr\n"
    )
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
            env=ENVIRONMENT,
        ):
            wait_until(lambda: "SUBACK" in log.read_text())
            publish = [
                program("mosquitto_pub"),
                *f"-h 127.0.0.1 -p {port} -q 1 -t sensors/pump -l".split(),
            ]
            statuses = "online\n" * 40
            payloads = "".join(
                json.dumps({"id": 7, "unit": "%", "load": value}) + "\n"
                for value in X[:512].tolist()
            )
            subprocess.run(publish, input=statuses + payloads, text=True, check=True)
            wait_until(lambda: out.read_text().endswith("\n"))
    (report,) = json_lines(out.read_text())
    assert (report["key"], report["ir"]["d"]) == (
        "sensors/pump",
        Monitor("auto").update_many(X[:512])[0].ir.d,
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
