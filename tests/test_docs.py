"""The manual's code runs, and its links and lists are whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import streamlrd
from streamlrd.core.warnings import WARNINGS
from streamlrd.integrations.metrics import _FAMILIES
from streamlrd.regression.methods import METHODS
from tests.helpers import ROOT

PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def blocks(name, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text(), re.S | re.M)
    return [block for block in found if "pyspark" not in block and "pip install" not in block]


@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(name, "python")))
def test_the_python_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(name, "python")), {})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(name, "sh")))
def test_the_commands_run(name, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-eo", "pipefail", "-c", "".join(blocks(name, "sh"))]
    assert subprocess.check_output(script, cwd=tmp_path, env=os.environ | {"PATH": path})


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere_and_tables_are_filled(name):
    page = PAGES[name]
    assert "-->\n<!-- end" not in page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("api.md", streamlrd.__all__),
        ("choosing.md", [f"`{word}`" for word in (*METHODS, *WARNINGS)]),
        ("monitoring.md", [f"`streamlrd_{word}" for word in _FAMILIES]),
    ],
)
def test_nothing_public_is_left_out(name, words):
    assert [word for word in words if word not in PAGES[name].read_text()] == []
