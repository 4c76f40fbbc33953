"""Inference kernels against their NumPy twins; the cache."""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import LocalWavelet, simulate
from streamlrd.core import lines as regression
from streamlrd.wavelet import reading
from tests import reference

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(6, 12))
def test_gls_its_test_and_its_bends_equal_plain_algebra(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    (x, y) = rng.normal(size=(2, size))
    ridge = rng.random(size)
    x, covariance = -np.sort(x), root @ root.T
    full, design = covariance + np.diag(ridge), np.column_stack([np.ones(size), x])
    columns = np.vstack([design.T, y, regression.hinges(x)])[None]
    white = regression.whiten(full[None], columns)
    coefficients, spread, form = reference.gls(design, y, full)
    assert np.ravel(regression.fit_lines(white)) == pytest.approx(
        (*coefficients, spread[1, 1], form)
    )
    shorter = reference.gls(design[:-2], y[:-2], full[:-2, :-2])[0][1]
    assert regression.fit_prefixes(white, 3).slope[0, 2] == pytest.approx(shorter)
    precision = np.linalg.inv(full)
    product = (precision - precision @ design @ spread @ design.T @ precision) @ covariance
    dof = max(round(np.trace(product) ** 2 / np.trace(product @ product)), 1)
    found = regression.line_test(covariance[None], ridge[None], columns[:, :3])
    assert np.ravel(found) == pytest.approx((form * dof / np.trace(product), dof))
    scores = [
        reference.departure(white[0, :2].T, white[0, 2], h, np.ones(size)) for h in white[0, 3:]
    ]
    assert regression.largest_bends(white, np.array([size])) == pytest.approx(np.abs(scores).max())
    roots = np.sqrt(ridge)
    scores = [reference.departure(design, y, hinge, ridge) for hinge in regression.hinges(x)]
    bend = reading.largest_bend(roots, roots * x, roots * y, 2, size - 2, np.empty(size))
    assert bend == pytest.approx(np.abs(scores).max())


@pytest.mark.parametrize("ar", [0.0, 0.6])
def test_the_running_estimate_equals_its_twin(ar):
    series, running = simulate(4096, 0.2, ar=ar, seed=8), LocalWavelet(1024)
    running.update_many(series)
    details = reference.interior_details(series, "db2", 8)
    logs = np.log([reference.scalogram(own, j, 1024) for j, own in enumerate(details, 1)])
    weights = [np.exp(-(2**j) / 1024 * np.arange(len(own))) for j, own in enumerate(details, 1)]
    counts = np.array([w.sum() ** 2 / (w @ w) for w in weights])
    expected = reference.running_d(logs, counts, running.engine.model[4:].reshape(21, -1), 2, 5)
    assert (running.get(), running.result().stderr) == pytest.approx(expected)


@pytest.mark.slow
def test_the_cache_is_where_it_is_told_to_be_and_survives_a_full_disk_and_damage(tmp_path):
    code = "from streamlrd.wavelet.fixed_memory import two_sided_scalogram as f; import numpy as n"
    code += "; print(f(n.ones(8), n.ones((1, 8)), 2, 4, True)[0].max())"

    def run(limit=resource.RLIM_INFINITY):
        return subprocess.check_output(
            [sys.executable, "-B", "-c", code],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        )

    assert run(limit=4000) == b"1.0\n" and not list(tmp_path.rglob("*.nbc"))
    assert run() == b"1.0\n"
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run() == b"1.0\n"


def test_a_small_estimate_waits_for_no_compiler(tmp_path):
    code = "import streamlrd as s; x = s.simulate(300, seed=1)\n"
    code += "[s.estimate(x, m) for m in ('auto', 'wavelet', 'ir')]"
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    assert not list(tmp_path.rglob("*.nbc"))
