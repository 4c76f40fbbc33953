"""Programs and feeds that the tests start: the command, and real services on loopback."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from streamlrd.monitoring.rows import Batch
from tests.helpers import COMMAND, json_lines


@contextmanager
def running(tmp_path, *arguments, name="out"):
    """Yields the process, and a function that gives the whole JSON lines it has written."""
    path = tmp_path / name
    with (
        path.open("wb") as out,
        subprocess.Popen(
            [*COMMAND, *map(str, arguments), "--json"], stdin=subprocess.PIPE, stdout=out
        ) as process,
    ):
        try:
            yield process, lambda: json_lines(path.read_text().rpartition("\n")[0])
        finally:
            process.kill()


class Scripted:
    restarts, warnings = 0, ()

    def __init__(self, pieces):
        self.pieces = iter(pieces)

    def read(self):
        return next(self.pieces, None)


def values_from(batches):
    values = Batch.join([batch for batch in batches if batch]).values
    return values[~np.isnan(values)].tolist()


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
