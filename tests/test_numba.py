"""The package gives the same answers with no compiler, and with bounds checked."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import streamlrd as lrd
from tests.helpers import ROOT


def every_kernel():
    x = np.round(lrd.simulate(1500, 0.3, period=9, amplitude=3, ar=0.4, seed=13), 2)
    x[200], x[400:420], x[900:960] = 40, np.nan, 1.0
    dfa, fleet = (
        lrd.RollingDFA(transform="fractional-difference:0.2"),
        lrd.Fleet(lrd.LocalWavelet(1024)),
    )
    dfa.update_many(x[:300])
    fleet.update_many(["a", "b"] * 300, x[:600])
    fixed = lrd.Monitor(128, 256, 128, clip=3, period=7).update_many(x[:700])[-1]
    report = lrd.Monitor("auto", 256, 256).update_many(x)[-1]
    with pytest.warns(UserWarning, match="has a cycle"):
        paths = lrd.track(x, "auto", smooth=True), lrd.track(x, 64), lrd.track(x, 256, smooth=True)
    return [
        *(found.d for each in (fixed, report) for found in each.estimates().values()),
        *(path.d[-1] for path in paths),
        *(dfa.get(), fleet.get("a"), len(lrd.MemoryDrift().update_many(x))),
    ]


def run(code, folder=ROOT, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


EVERY_KERNEL = "import json, tests.test_numba as t; print(json.dumps(t.every_kernel()))"


@pytest.mark.slow
def test_everything_runs_without_the_compiler():
    found = json.loads(run(EVERY_KERNEL, NUMBA_DISABLE_JIT="1"))
    assert found == pytest.approx(every_kernel(), abs=1e-6)


@pytest.mark.slow
def test_no_kernel_leaves_its_arrays(tmp_path):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert json.loads(run(EVERY_KERNEL, **checked)) == pytest.approx(every_kernel(), abs=1e-6)
    suites = (
        "'tests/wavelet/test_accumulators.py', 'tests/tracking/test_kernels.py', '-k', 'not cache'"
    )
    run(f"import pytest; raise SystemExit(pytest.main(['-q', {suites}]))", **checked)


@pytest.mark.slow
def test_code_that_was_imported_before_an_upgrade_is_not_cached(tmp_path):
    shutil.copytree(ROOT / "streamlrd", tmp_path / "streamlrd", ignore=lambda *_: ["__pycache__"])
    code = "import streamlrd as s; f = s.FractionalDifference(0.5); {}; f.learn_one({{'x': 1.0}})"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    upgrade = "import pathlib; pathlib.Path('streamlrd/_newer.py').write_text('#')"
    run(code.format(upgrade), tmp_path, **cache)
    assert not list(tmp_path.rglob("*.nbc"))
    run(code.format("pass"), tmp_path, **cache)
    assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_an_empty_index_of_the_cache_is_written_again(tmp_path):
    code = "import streamlrd as s; s.FractionalDifference(0.5).learn_one({'x': 1.0})"
    hits = "; print(len(s.core.transforms.run_filter.dispatcher().stats.cache_hits))"
    run(code, NUMBA_CACHE_DIR=str(tmp_path))
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run(code + hits, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0\n", "1\n"]
