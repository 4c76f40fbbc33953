"""The built package, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from streamlrd import estimate, simulate
from tests.helpers import ROOT, as_lines, json_lines

pytestmark = pytest.mark.slow
RELEASE = "4d19930"
X = simulate(2000, 0.3, seed=31)


def output(*command, **options):
    return subprocess.check_output(list(map(str, command)), text=True, **options)


def test_a_wheel_in_a_new_environment_with_no_extras(tmp_path):
    output(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    output(sys.executable, "-m", "venv", tmp_path / "env")
    output(tmp_path / "env/bin/pip", "install", "--quiet", *tmp_path.glob("*.whl"))
    command = tmp_path / "env/bin/streamlrd"
    replayed = json_lines(output(command, "replay", "-", "--json", input=as_lines(X), cwd=tmp_path))
    assert replayed[0]["ir"]["d"] == pytest.approx(estimate(X[:512], "ir").d)
    refused = subprocess.run(
        [command, "demo", "--plot", "a.png"], capture_output=True, text=True, cwd=tmp_path
    )
    assert refused.stderr == "Error: pictures need matplotlib: install streamlrd's plot extra\n"


def test_a_git_url_install_with_nowhere_to_cache(tmp_path):
    output(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-compile",
        "--target",
        tmp_path,
        f"git+{ROOT.as_uri()}",
    )
    # Permissions do not bind root, so a file stands in the way of every cache folder.
    for blocked in [
        tmp_path / "home",
        *(path.parent / "__pycache__" for path in tmp_path.rglob("__init__.py")),
    ]:
        blocked.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    run = {"cwd": tmp_path, "env": environment}
    assert str(tmp_path) in output(
        sys.executable, "-c", "import streamlrd; print(streamlrd.__file__)", **run
    )
    found = json_lines(
        output(
            sys.executable, "-m", "streamlrd", "estimate", "-", "--json", input=as_lines(X), **run
        )
    )
    assert found[0]["d"] == pytest.approx(estimate(X).d) and not list(tmp_path.rglob("*.nbi"))


def test_an_upgrade_from_the_release_runs_the_new_code(tmp_path):
    """One folder and one cache. Then a constant changes, in a file that holds no kernel."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "streamlrd"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("the released commit is not in this checkout")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    code = "from streamlrd import *; import streamlrd as s; x = simulate(3000, ar=0.5, seed=1)"
    code += "; print(s.__version__, track(x, 1024).d[-1])"
    run = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    old_version, old_d = output(sys.executable, "-c", code, **run).split()
    shutil.rmtree(tmp_path / "streamlrd")
    shutil.copytree(
        ROOT / "streamlrd", tmp_path / "streamlrd", ignore=shutil.ignore_patterns("__py*")
    )
    new_version, new_d = output(sys.executable, "-c", code, **run).split()
    assert new_version != old_version and float(new_d) == pytest.approx(float(old_d))
    tuning = tmp_path / "streamlrd/wavelet/levels.py"
    tuning.write_text(tuning.read_text() + "PRICE_PER_LEVEL = 90.0\n")
    assert abs(float(output(sys.executable, "-c", code, **run).split()[1]) - float(new_d)) > 0.01
