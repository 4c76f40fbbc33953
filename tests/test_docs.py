"""The manual's code runs, and its links and lists are whole."""

import dataclasses
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamlrd
from streamlrd import interval, plot
from streamlrd.analysis.methods import METHODS
from streamlrd.core.warnings import WARNINGS
from streamlrd.integrations.metrics import _FAMILIES
from tests.helpers import ROOT

PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
PAGES.pop("notebook.md", None)  # Made from the notebook, which has its own test.


def blocks(name, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text(), re.S | re.M)
    return [block for block in found if "pyspark" not in block and "pip install" not in block]


def assert_shows_what_is_printed(name, language, printed):
    """Each `text` block after code in this language. Figures may differ between machines."""

    def words(text):
        return re.sub(r"-?\d[\d.,]*\*?", "#", text).split()

    pattern = rf"^```{language}\n(?:(?!```).)*```\n\n```text\n(.*?)^```"
    for shown in re.findall(pattern, PAGES[name].read_text(), re.S | re.M):
        assert " ".join(words(shown)) in " ".join(words(printed))


@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(name, "python")))
@pytest.mark.slow
def test_the_python_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(name, "python")), {})
    assert_shows_what_is_printed(name, "python", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(name, "sh")))
def test_the_commands_run(name, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-eo", "pipefail", "-c", "".join(blocks(name, "sh"))]
    run = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "stderr": subprocess.STDOUT}
    printed = subprocess.check_output(script, text=True, **run)
    assert printed
    assert_shows_what_is_printed(name, "sh", printed)


@pytest.mark.slow
def test_the_notebook_was_run_and_still_runs(tmp_path):
    notebook = shutil.copy(ROOT / "docs" / "notebook.ipynb", tmp_path)
    cells = [c for c in json.loads(Path(notebook).read_text())["cells"] if "outputs" in c]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    subprocess.run([Path(sys.executable).parent / "jupyter-execute", notebook], check=True)


@pytest.mark.parametrize("module", [streamlrd, interval, plot])
def test_every_public_object_has_parameters_returns_and_an_example(module):
    for name in module.__all__:
        public = getattr(module, name)
        is_class, text = inspect.isclass(public), inspect.getdoc(public)
        if is_class and (issubclass(public, tuple | Exception) or dataclasses.is_dataclass(public)):
            assert not text.startswith(f"{name}("), name  # Users are handed these, and make none.
            continue
        assert "\nParameters\n" in text and "\n>>> " in text, name
        assert is_class or "\nReturns\n" in text, name
        listed = re.findall(r"^\w+(?:, \w+)*$", text, re.M)
        parameters = {own for own in inspect.signature(public).parameters if own[0] != "_"}
        assert parameters <= set(", ".join(listed).split(", ")), name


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
        ("api.md", [f"::: streamlrd.{word}\n" for word in streamlrd.__all__]),
        ("choosing.md", [f"`{word}`" for word in METHODS]),
        ("results.md", [f"`{word}`" for word in WARNINGS]),
        ("alerts.md", [f"`streamlrd_{word}" for word in _FAMILIES]),
    ],
)
def test_nothing_public_is_left_out(name, words):
    assert [word for word in words if word not in PAGES[name].read_text()] == []
