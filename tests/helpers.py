"""Shared by the tests: running the command, waiting, and Monte Carlo tolerances."""

import json
import math
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import binom, norm

from streamlrd.core import container

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
COMMAND = [sys.executable, "-m", "streamlrd"]
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the real series in ../shared/data are absent"
)
# A correct estimator strays this many standard errors about once in 2000 checks.
Z = 3.5
ALPHA = norm.sf(Z)
# Every test of a rate has this power against odds that are this many times worse.
POWER, WORSE_ODDS = 0.8, 10


def cli(*arguments, stdin="", status=0):
    data = stdin if isinstance(stdin, bytes) else stdin.encode()
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], input=data, capture_output=True, timeout=280
    )
    out, err = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == status, err
    assert "Traceback" not in err
    return out, err


def json_lines(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


def as_lines(values):
    return "".join(f"{value!r}\n" for value in np.asarray(values).tolist())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _assert_at_least(hits, count, rate):
    fewest = binom.ppf(ALPHA, count, rate)
    worse = rate / (rate + WORSE_ODDS * (1 - rate))
    power = binom.cdf(fewest - 1, count, worse)
    assert power >= POWER, f"{count} trials are too few to test a rate of {rate:.3f}"
    assert hits >= fewest, f"{hits / count:.3f} is below {rate:.3f}"


def assert_rate(flags, low=0.0, high=1.0):
    """Exact binomial tests that the true rate lies in [low, high]. Too few trials also fail."""
    hits, count = np.count_nonzero(flags), np.size(flags)
    assert low > 0 or high < 1
    if low > 0:
        _assert_at_least(hits, count, low)
    if high < 1:
        _assert_at_least(count - hits, count, 1 - high)


def assert_rmse(errors, most):
    """The null is that the true RMSE is at most `most`. Wild errors cannot buy a wide margin."""
    squares = np.square(errors)
    margin = min(Z * squares.std() / math.sqrt(len(squares)), 3 * most**2)
    assert squares.mean() - margin <= most**2, squares.mean() ** 0.5


def assert_width(errors, stderrs, most):
    """Intervals must not cover by being wide: the mean stderr is at most `most` times the RMSE."""
    squares = np.square(errors)
    highest = squares.mean() + Z * squares.std() / math.sqrt(len(squares))
    assert np.mean(stderrs) <= most * math.sqrt(highest), np.mean(stderrs) / squares.mean() ** 0.5


def assert_mean(samples, expected, bias=0.0):
    """The null is that each column's true mean is within `bias` of `expected`."""
    samples = np.asarray(samples)
    allowed = bias + Z * samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= allowed), samples.mean(axis=0)


def as_version(version, snapshot):
    with patch.object(container, "VERSION", version):
        return container.pack(snapshot)


def daily(n, period=24.0):
    return 8 * np.sin(2 * np.pi * np.arange(n) / period)
