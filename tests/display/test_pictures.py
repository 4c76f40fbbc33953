import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from streamlrd import MemoryDrift, correlate, estimate, multifractal, plot, simulate, track
from tests.helpers import cli

X = simulate(9000, [0.0, 0.45], seed=28)
HOSTILE = "<script>alert(1)</script>$\\nope$"


@pytest.mark.parametrize("reports", [True, False])
def test_the_timeline_can_leave_out_the_periodic_estimates(reports):
    bottom = plot.timeline(simulate(1200, 0.3, seed=1), reports=reports).axes[1]
    assert ("wavelet" in [line.get_label() for line in bottom.lines]) == reports


def test_the_timeline_draws_the_running_estimate_and_alarms_on_dates():
    series = pd.Series(X, pd.date_range("2024-01-01", periods=len(X), freq="h", tz="UTC"))
    axes = plot.timeline(series).axes[1]
    path = axes.lines[0]
    assert (
        path.get_ydata()[-1] == track(X).d[-1]
        and path.get_xdata()[-1] == series.index.to_numpy("M8[us]")[-1]
    )
    alarms = next(found for found in axes.collections if found.get_label() == "alarm")
    assert len(alarms.get_segments()) == len(MemoryDrift().update_many(X)) > 0


def test_scalogram_and_diagram_draw_their_points():
    assert [line.get_label() for line in plot.scalogram(X, memory=1024).axes[0].lines] == [
        "4",
        "8",
        "16",
        "32",
        "64",
        "128",
        "256",
    ]
    result = estimate(X, "ir")
    np.testing.assert_array_equal(
        plot.diagram(result).axes[0].lines[0].get_xydata().T, [result.scales, result.observed]
    )


@pytest.mark.parametrize("values", [X[:30], np.ones(2000)])
def test_a_series_with_no_estimate_says_so(values, tmp_path):
    figure = plot.overview(values)
    figure.savefig(tmp_path / "picture.png")
    assert "no estimate" in figure.axes[1].texts[0].get_text()


@pytest.mark.slow
def test_files_are_small_and_self_contained_and_keep_text_as_text(tmp_path):
    series = simulate(400_000, 0.3, seed=29)
    pd.DataFrame({HOSTILE: series}).to_csv(tmp_path / "in.csv", index=False)
    cli(
        "estimate",
        tmp_path / "in.csv",
        "--plot",
        tmp_path / "a.svg",
        "--report",
        tmp_path / "a.html",
    )
    page = (tmp_path / "a.html").read_text()
    assert len(page) < 2_000_000 and f"d = {estimate(series).d:.3f}" in page
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and not re.search(r'(src|href)="(?!data:)', page)
    )
    assert not list(
        ElementTree.parse(tmp_path / "a.svg").iter("{http://www.w3.org/2000/svg}script")
    )


def test_a_title_gives_the_p_value_as_the_summary_does():
    x, y = simulate(1000, 0.2, seed=1), simulate(1000, 0.2, seed=2)
    for found in (multifractal(x), correlate(x, y), correlate(x, x + y)):
        words = plot.diagram(found).axes[0].get_title().rpartition(", ")[2]
        assert words.startswith("p ") and words in found.summary()
