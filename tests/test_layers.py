"""Imports point one way, and no test imports another."""

import re

import pytest

from tests.helpers import ROOT

LAYERS = (
    *("core", "simulation", "wavelet", "ratio", "fluctuation", "spectral", "regression"),
    *("tracking", "analysis", "forecasting", "monitoring", "storage", "io", "integrations"),
    *("display", "cli"),
)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_below_it(layer):
    files = list((ROOT / "streamlrd" / layer).rglob("*.py"))
    imported = {
        name for own in files for name in re.findall(r"from streamlrd\.(\w+)", own.read_text())
    }
    assert files and not imported & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_test_imports_another():
    texts = {own.name: own.read_text() for own in (ROOT / "tests").rglob("*.py")}
    assert not [
        name for name, text in texts.items() if re.search(r"^from tests\S*\.test_", text, re.M)
    ]
