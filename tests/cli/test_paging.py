"""What reaches whoever is paged: few false tickets, each incident, and the right time."""

import subprocess

import numpy as np
import pytest
from scipy.stats import poisson

from replay.accuracy import paging
from streamlrd import simulate
from streamlrd.cli import watch
from tests.helpers import ALPHA, COMMAND, as_lines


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


def test_an_output_file_is_finished_though_nobody_reads_the_screen(tmp_path):
    (tmp_path / "in").write_text(as_lines(simulate(9000, 0.2, seed=1)))
    command = [*COMMAND, "replay", tmp_path / "in", "--every", "32", "--window", "128", "--json"]
    with subprocess.Popen([*command, "-o", tmp_path / "out.csv"], stdout=subprocess.PIPE) as replay:
        replay.stdout.readline()
        replay.stdout.close()
    rows = (tmp_path / "out.csv").read_text().splitlines()
    assert replay.returncode == 0 and rows[-1].split(",")[3] == "8992"
